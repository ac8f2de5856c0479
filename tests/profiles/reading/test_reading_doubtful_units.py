"""No unit is guessed, and no column of another quantity is taken for a price."""

import pytest

from pp_derplan import Profiles
from pp_derplan.errors import InputError, PlanningWarning

pytestmark = pytest.mark.filterwarnings("error")

ROW = "2024-01-15 {hour}:00;2"


@pytest.mark.parametrize(
    ("kind", "heading", "expected"),
    [
        ("price", "Prijs (€ct/kWh)", 20),
        ("price", "Preis (Rappen/kWh)", 20),
        ("price", "Prix (c€/kWh)", 20),
        ("price", "Precio (céntimos/kWh)", 20),
        ("price", "Rate (GBp/kWh)", 20),
        ("price", "Price per kWh (cents)", 20),
        ("price", "Price per kWh (EUR)", 2000),
        ("price", "Rate (GBP/kWh)", 2000),
        ("price", "Price (A$/kWh)", 2000),
        ("price", "Cena (zł/kWh)", 2000),
        ("price", "Price (JPY/kWh)", 2000),
        ("price", "Price (ETB/kWh)", 2000),
        ("price", "Tariff (Rand/kWh)", 2000),
        ("load", "Consumption (K Wh)", 0.002),
        ("load", "Consumption [M Wh]", 2),
        ("load", "Consumption in kilo Wh", 0.002),
        ("load", "Consumption (kWh/15min)", 0.002),
    ],
)
def test_spellings(read, day, kind, heading, expected):
    assert read(day(f"time;{heading}", ROW), kind).to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "heading"),
    [
        ("price", "Cijena (lipa/kWh)"),
        ("price", "price_per_kwh"),
        ("price", "Price (ct EUR/kWh)"),
        ("price", "Price (0.01 EUR/kWh)"),
        ("price", "Price (kEUR/MWh)"),
        ("load", "Block K Wh"),
        ("load", "Usage k(Wh)"),
        ("load", "Usage (T Wh)"),
        ("load", "Energy (1000 kWh)"),
        ("load", "Energy x1000 (Wh)"),
        ("load", "Verbrauch (Tsd. kWh)"),
        ("load", "Energy (kWh/day)"),
        ("load", "Usage (kW/h)"),
        ("load", "Power (mW)"),
    ],
)
def test_a_doubtful_unit_is_asked_for(read, day, kind, heading):
    lines = day(f"time;{heading}", ROW)
    with pytest.raises(InputError, match=r"is in doubt.*Pass unit="):
        read(lines, kind)
    unit, expected = {"price": ("ct/kWh", 20), "load": ("kW", 0.002)}[kind]
    assert read(lines, kind, unit=unit).to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("heading", ["price_per_kwh", "Price per kWh", "Preis/kWh", "Price (/kWh)"])
def test_prices_too_low_for_cents_need_no_named_money(read, day, heading):
    lines = day(f"time;{heading}", "2024-01-15 {hour}:00;0.25")
    with pytest.warns(PlanningWarning, match="names no money"):
        assert set(read(lines, "price")) == {250}
    for unit in ("per kWh", "/kWh", "price/kWh"):
        assert set(read(lines, "price", unit=unit)) == {250}


@pytest.mark.parametrize("heading", ["Cijena (lipa/kWh)", "Price per kWh in cents", "Price per kWh x100"])
def test_low_prices_do_not_settle_other_doubts(read, day, heading):
    with pytest.raises(InputError, match=r"is in doubt.*Pass unit="):
        read(day(f"time;{heading}", "2024-01-15 {hour}:00;0.25"), "price")


def test_a_passed_unit_of_unknown_money_is_refused(read, day):
    with pytest.raises(InputError, match="unit='lipa/kWh' is no unit"):
        read(day("time;price", ROW), "price", unit="lipa/kWh")


@pytest.mark.parametrize("other", ["NL_load_actual", "NL_wind_generation_day_ahead", "TOTALDEMAND", "Netzlast"])
def test_a_load_is_no_price(read, day, other):
    lines = day(f"time;{other};NL_price", "2024-01-15 {hour}:00;9000;70")
    assert set(read(lines, "price", unit="EUR/MWh")) == {70}
    assert set(read(lines, "load", unit="MW", column=other)) == {9000}
    with pytest.warns(PlanningWarning, match="does not sound like a price"):
        read(lines, "price", unit="EUR/MWh", column=other)
    with pytest.raises(InputError, match="No column looks like kind='price'"):
        read(day(f"time;{other}", ROW), "price", unit="EUR/MWh")


def test_a_price_is_no_load(read, day):
    lines = day("time;NL_price_day_ahead;NL", "2024-01-15 {hour}:00;70;9000")
    assert set(read(lines, unit="MW")) == {9000}


def test_a_few_hours_of_scarcity_are_not_implausible(read, day):
    lines = day("time;USD/MWh", "2024-01-15 {hour}:00;60")
    lines[15:22] = [line.replace(";60", ";9000") for line in lines[15:22]]
    price = read(lines, "price")
    assert Profiles(price.to_frame(0) * 0 + 1, price * 0, price).price_per_mwh.max() == 9000
