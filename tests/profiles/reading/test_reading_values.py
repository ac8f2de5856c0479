"""Numbers, units, gaps and the summary."""

import numpy as np
import pandas as pd
import pytest

from pp_derplan.errors import InputError, PlanningWarning

pytestmark = pytest.mark.filterwarnings("error")


def quarter_hours(heading, value):
    return [f"time;{heading}", *(f"{time};{value}" for time in pd.date_range("2024-01-15", periods=96, freq="15min"))]


def three_days():
    times = pd.date_range("2024-01-15", periods=72, freq="h")
    return ["time,MW", *(f"{time},{n}" for n, time in enumerate(times))]


@pytest.mark.parametrize(
    ("kind", "heading", "expected"),
    [
        ("load", "W", 2e-6),
        ("load", "P [kW]", 0.002),
        ("load", "Energy (kWh)", 0.008),
        ("load", "Energy (kWh/h)", 0.002),
        ("load", "load_mwh", 8),
        ("pv", "Yield (W/kWp)", 0.002),
        ("pv", "Yield (Wh/kWp)", 0.008),
        ("pv", "Capacity factor (%)", 0.02),
        ("price", "price_per_mwh", 2),
        ("price", "SpotPrice (DKK/kWh)", 2000),
        ("price", "Preis in Cent/kWh", 20),
        ("price", "Unit rate (p/kWh)", 20),
    ],
)
def test_units(read, kind, heading, expected):
    assert read(quarter_hours(heading, 2), kind).to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("heading", ["Value", "Block W", "Wert"])
def test_no_unit_is_guessed(read, heading):
    with pytest.raises(InputError, match=r"states no unit.*Pass unit="):
        read(["Contracted power;30 kW", "", *quarter_hours(heading, 2)])


def test_passed_unit_overrules_the_file_and_says_so(read):
    series = read(quarter_hours("kWh", 2), unit="kW")
    assert series.iloc[0] == pytest.approx(0.002)
    assert "though the file says kWh" in series.attrs["summary"]


def test_prices_with_a_currency_sign(read):
    assert set(read(quarter_hours("EUR/MWh", "-€81.20"), "price")) == {-81.2}


def test_a_meters_number_does_not_stand_in_for_missing_values(read, day):
    with pytest.raises(InputError, match="No column looks like kind='load'"):
        read(day("meter,time,value", "123456789012,2024-01-15 {hour}:00,"), unit="kW")


def test_a_price_is_no_load(read):
    with pytest.raises(InputError, match="No column looks like kind='load'"):
        read(quarter_hours("EUR/MWh", 2))


def test_open_questions_come_in_one_error(read, day):
    with pytest.raises(InputError) as caught:
        read(day("time,value", "01/02/2024 {hour}:00,{value}"))
    assert ["unit=" in problem for problem in caught.value.problems] == [True, False]
    assert "date_order='dmy' (day first: 2024-02-01" in caught.value.problems[1]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1\u00a0234,5", 1234.5),
        ("1'234.5", 1234.5),
        ("0,125", 0.125),
        ("−2,5", -2.5),
        ("(2.5)", -2.5),
        ("2,5-", -2.5),
        ("1,5E+02", 150),
    ],
)
def test_spellings_of_numbers(read, text, expected):
    assert read(quarter_hours("MW", text)).iloc[0] == expected


def test_a_point_before_three_digits(read):
    lines = quarter_hours("MW", "1.250")
    with pytest.raises(InputError, match=r"Row 2: '1.250' is 1.25 with a decimal point and 1250 .* Pass decimal="):
        read(lines)
    assert read(lines, decimal=",").iloc[0] == 1250
    assert read([line.replace(";", ",") for line in lines]).iloc[0] == 1.25
    lines[50] = lines[50].replace("1.250", "980,5")
    assert read(lines).iloc[0] == 1250


@pytest.mark.parametrize("text", ["about 5", "inf", "1e999", "1.2.3"])
def test_what_is_no_number_is_named(read, day, text):
    lines = day()
    lines[7] = f"2024-01-15 06:00,{text}"
    with pytest.raises(InputError, match=f"Row 8: '{text}' in 'load \\(kW\\)' is not a finite number"):
        read(lines)


def test_decimal_commas_between_commas_are_refused(read, day):
    with pytest.raises(InputError, match="Row 2 has more cells than the header"):
        read(day(row="2024-01-15 {hour}:00,{value},5"))


def test_pv_needs_its_size(read):
    lines = quarter_hours("Yield (kWh)", "0,5")
    with pytest.raises(InputError, match="Pass installed_kw="):
        read(lines, "pv")
    assert read(lines, "pv", installed_kw=8).iloc[0] == pytest.approx(0.25)
    assert read(["Plant;Roof, 2,5 kWp", "", *lines], "pv").iloc[0] == pytest.approx(0.8)
    with pytest.warns(PlanningWarning, match="reaches 250 times"):
        read(lines, "pv", installed_kw=0.008)


def test_pv_standby_is_clipped_but_a_wrong_sign_is_refused(read):
    assert read(quarter_hours("pu", "-0,001"), "pv").min() == 0
    with pytest.raises(InputError, match=r"falls to -0.5 per unit"):
        read(quarter_hours("pu", "-0,5"), "pv")


def test_register_readings(read):
    energy = [1, 3] * 12
    readings = 5000 + np.cumsum([0, *energy])
    times = pd.date_range("2024-01-15", periods=25, freq="h")
    lines = ["time,kWh", *(f"{time},{reading}" for time, reading in zip(times, readings, strict=True))]
    with pytest.raises(InputError, match="Pass cumulative=True"):
        read(lines)
    series = read(lines, cumulative=True)
    assert list(series.index) == list(times[:-1])
    assert series.to_numpy() * 1000 == pytest.approx(energy)


def test_short_gaps_are_filled_and_counted(read):
    lines = three_days()
    lines[41] = "2024-01-16 16:00,#N/A"
    del lines[11:14]
    with pytest.warns(PlanningWarning, match="4 missing values in 2 gaps filled.*2024-01-15 10:00, 2024-01-16 16:00"):
        series = read(lines)
    assert series.to_numpy() == pytest.approx(range(72))
    assert "4 missing values" in series.attrs["summary"]


def test_long_gaps_are_refused_dropped_or_filled(read):
    lines = three_days()
    del lines[31:35]
    with pytest.raises(InputError, match=r"2024-01-16 06:00 to 2024-01-16 10:00 \(4 steps\). Pass long_gaps='drop'"):
        read(lines)
    with pytest.warns(PlanningWarning, match="Left out for that: 1 day"):
        assert read(lines, long_gaps="drop").tolist() == [*range(24), *range(48, 72)]
    with pytest.warns(PlanningWarning, match="4 missing values in 1 gap"):
        assert read(lines, max_gap_hours=4).to_numpy() == pytest.approx(range(72))


def test_no_day_left(read, day):
    lines = day()
    del lines[5:12]
    with pytest.raises(InputError, match="They touch every day"):
        read(lines, long_gaps="drop")


def test_summary_is_printed_unless_quiet(read, day, capsys):
    summary = read(day(), timezone="Europe/Paris").attrs["summary"]
    assert capsys.readouterr().out == ""
    read(day(), timezone="Europe/Paris", quiet=False)
    assert capsys.readouterr().out == summary + "\n"
    # 1 + 2 + ... + 24 kWh are 0.3 MWh, and 365 such days 109.5.
    for part in ("'load (kW)'", "Unit kW", "Europe/Paris", "24 steps of 1 h", "mark the start", "109.5 a year"):
        assert part in summary
