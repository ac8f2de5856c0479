"""What only looks like the wanted series: other quantities, other units, markers, and the other sign."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_derplan import Profiles
from pp_derplan.errors import InputError, PlanningWarning
from pp_derplan.profiles import check_against_net

pytestmark = pytest.mark.filterwarnings("error")

HALF_HOURS = pd.date_range("2024-01-15", periods=96, freq="30min")


@pytest.mark.parametrize(
    ("kind", "wanted", "other"),
    [
        ("load", "Electricity", "Gas consumption (kWh)"),
        ("load", "Strom", "Wärmeverbrauch (kWh)"),
        ("load", "Heat pump (kWh)", "Erdgas (kWh)"),
        ("price", "Day-ahead (EUR/MWh)", "Imbalance price (EUR/MWh)"),
        ("price", "DE", "Ausgleichsenergiepreis (EUR/MWh)"),
        ("price", "Power", "Gas day-ahead price (EUR/MWh)"),
        ("price", "LBMP ($/MWHr)", "Marginal Cost Losses ($/MWHr)"),
    ],
)
def test_another_quantity_is_passed_over(read, day, kind, wanted, other):
    unit = {"load": "MWh", "price": "EUR/MWh"}[kind]
    assert set(read(day(f"time;{other};{wanted}", "2024-01-15 {hour}:00;30;4"), kind, unit=unit)) == {4}
    with pytest.warns(PlanningWarning, match="does not sound like"):
        read(day(f"time;{other}", "2024-01-15 {hour}:00;30"), kind)


def test_gas_in_the_rows_is_passed_over(read, day):
    lines = day("time,type,MWh", "2024-01-15 {hour}:00,Natural gas usage,30\n2024-01-15 {hour}:00,Electric usage,4")
    assert set(read(lines)) == {4}


@pytest.mark.parametrize(
    ("kind", "headings"),
    [
        ("price", "Spot price;Grid fee (EUR/MWh)"),
        ("price", "Import price;Export price (EUR/MWh)"),
        ("price", "Day-ahead price (EUR/MWh);Feed-in tariff (EUR/MWh)"),
        ("load", "Electricity;Chiller (kW)"),
        ("load", "Value;Gas (kWh)"),
        ("load", "School (kW);Water works (kW)"),
    ],
)
def test_a_fuller_heading_does_not_decide(read, day, kind, headings):
    with pytest.raises(InputError, match="Pass column="):
        read(day(f"time;{headings}", "2024-01-15 {hour}:00;30;4"), kind)


@pytest.mark.parametrize(
    ("kind", "heading", "expected"),
    [
        ("price", "LBMP ($/MWHr)", 0.5),
        ("price", "Cents per kilowatt-hour", 5),
        ("load", "Usage(Real energy in kilowatt-hours)", 0.001),
        ("load", "Verbrauch in Kilowattstunden", 0.001),
        ("load", "Demand (megawatts)", 0.5),
        ("load", "Power (Watts)", 5e-7),
        ("pv", "PV Gen (kW/rated kW)", 0.5),
        ("pv", "kW per installed kW", 0.5),
        ("pv", "kWh/installed kWp", 1),
        ("pv", "Output (kW/kWdc)", 0.5),
    ],
)
def test_units_in_words(read, kind, heading, expected):
    size = {"installed_kw": 500} if kind == "pv" else {}
    series = read([f"time,{heading}", *(f"{time},0.5" for time in HALF_HOURS)], kind, **size)
    assert series.to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize(("unit", "value"), [("Wh", 2000), ("kW", 4), ("W", 4000)])
@pytest.mark.parametrize(
    ("above", "row"),
    [
        (["time,Load ({unit})"], "{time},{value}"),
        (["time,Load", ",{unit}"], "{time},{value}"),
        (["Unit: {unit}", "time,Load"], "{time},{value}"),
        (["time,Load,Unit"], "{time},{value},{unit}"),
        (["time,Load"], "{time},{value} {unit}"),
    ],
)
def test_each_block_has_its_own_unit(read, above, row, unit, value):
    lines = []
    for times, own_unit, own_value in ((HALF_HOURS[:48], "kWh", 2), (HALF_HOURS[48:], unit, value)):
        lines += [line.format(unit=own_unit) for line in above]
        lines += [row.format(time=time, value=own_value, unit=own_unit) for time in times]
    assert read(lines).tolist() == pytest.approx([0.004] * 96)
    with pytest.warns(PlanningWarning, match=f"changes from kWh to {unit} in row .* unit= is not used"):
        assert read(lines, unit="kWh").tolist() == pytest.approx([0.004] * 96)


def test_nem12_blocks_and_channels_have_their_own_units(read):
    def block(suffix, unit, day, value):
        return [f"200,4000000001,E1E2,1,{suffix},N1,M1,{unit},30,", f"300,202401{day},{f'{value},' * 48}A,,,"]

    assert read([*block("E1", "kWh", 15, 2), *block("E1", "Wh", 16, 2000)]).tolist() == pytest.approx([0.004] * 96)
    added = read([*block("E1", "kWh", 15, 2), *block("E2", "WH", 15, 500)], rows=["E1", "E2"])
    assert added.tolist() == pytest.approx([0.005] * 48)


@pytest.mark.parametrize("between", ["Total,300 kWh", "Energy of the day in kWh", "Billed,300 kWh"])
def test_a_remark_between_days_does_not_change_the_unit(read, between):
    rows = [f"{time},4" for time in HALF_HOURS]
    assert read(["time,kW", *rows[:48], between, *rows[48:]]).tolist() == pytest.approx([0.004] * 96)


def test_an_unknown_unit_among_known_ones_is_asked_for(read, day):
    lines = day("time,value,unit", "2024-01-15 {hour}:00,2,kWh")
    lines[13:] = [line.replace("2,kWh", "2000,Whs") for line in lines[13:]]
    with pytest.raises(InputError, match=r"'Whs' is in doubt. Pass unit="):
        read(lines)
    with pytest.warns(PlanningWarning, match="only used for 'Whs'"):
        assert read(lines, unit="Wh").to_numpy() == pytest.approx(0.002)


def test_a_change_of_money_is_pointed_out(read, day):
    lines = [*day("time,EUR/MWh"), *day("time,DKK/MWh", "2024-01-16 {hour}:00,{value}")]
    with pytest.warns(PlanningWarning, match="Currencies are not converted"):
        read(lines, "price")


def test_a_second_header_in_another_order_is_refused(read, day):
    lines = day("time,Import (kW),Export (kW)", "2024-01-15 {hour}:00,5,1")
    lines += day("time,Export (kW),Import (kW)", "2024-01-16 {hour}:00,1,5")
    with pytest.raises(InputError, match="header in row 26"):
        read(lines)


@pytest.mark.parametrize(
    ("kind", "marker"),
    [
        *(("load", marker) for marker in ("-9999", "-999.9", "-99", "-1", "99999", "65535", "3.4e38")),
        *(("price", marker) for marker in ("-9999", "9999.99")),
    ],
)
def test_a_marker_is_a_gap(read, day, kind, marker):
    lines = day("time,MW" if kind == "load" else "time,EUR/MWh")
    lines[7] = f"2024-01-15 06:00,{marker}"
    with pytest.warns(PlanningWarning) as caught:
        assert read(lines, kind).tolist() == pytest.approx(range(1, 25))
    assert "is read as a marker for no value (1 row)" in str(caught[0].message)


def test_a_price_spike_does_not_hide_a_marker(read, day):
    lines = day("time,EUR/MWh")
    lines[7], lines[20] = "2024-01-15 06:00,-9999", "2024-01-15 19:00,6000"
    with pytest.warns(PlanningWarning):
        assert read(lines, "price").iloc[[6, 19]].tolist() == [7, 6000]


def test_a_refusal_for_gaps_names_the_marker(read, day):
    lines = day()
    lines[7:12] = [line.split(",")[0] + ",-9999" for line in lines[7:12]]
    with pytest.raises(InputError, match=r"Gaps of more than 3 h.*-9999 in 'load \(kW\)' is read as a marker"):
        read(lines)


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("load", [9999, 8000]),
        ("load", [-999, -700, 500]),
        ("load", [-1, 0, 3]),
        ("price", [-99, 20]),
        ("price", [-1, 5]),
    ],
)
def test_nines_among_their_like_are_values(read, kind, values):
    values = np.resize(values, 96)
    lines = ["time,MW" if kind == "load" else "time,EUR/MWh", *map("{},{}".format, HALF_HOURS, values)]
    assert read(lines, kind).tolist() == list(values)


def test_demand_that_is_negative_throughout(read, day):
    with pytest.warns(PlanningWarning, match="negative throughout, which is read as generation"):
        load = read(day(row="2024-01-15 {hour}:00,-{value}"))
    net = pp.create_empty_network()
    pp.create_load(net, pp.create_bus(net, 0.4), 0.02)
    profiles = Profiles({0: load}, 0.0, 100)
    with pytest.warns(PlanningWarning, match="load_p_mw is negative throughout for load 0"):
        check_against_net(profiles, net)
    net.load.p_mw = -0.02
    check_against_net(profiles, net)
