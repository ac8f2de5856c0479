"""Files without stamps, and stamps without a year."""

import datetime

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_derplan.errors import InputError, PlanningWarning

pytestmark = pytest.mark.filterwarnings("error")

VALUES = np.arange(8760) % 7 + 0.25


@pytest.mark.parametrize(
    ("above", "row", "below"),
    [
        ([], "{value}", []),
        (["Exported on,2024-03-01", "", "Hour,Load (MW)"], "{hour},{value}", ["Total,28000"]),
        (["Load", "-"], "{comma}", []),
        ([",0"], "{hour},{value}", []),
    ],
)
def test_a_year_of_values_without_stamps(read, above, row, below):
    rows = [row.format(hour=n, value=value, comma=str(value).replace(".", ",")) for n, value in enumerate(VALUES)]
    series = read([*above, *rows, *below], unit="MW", start="2022-07-01", timezone="Europe/Berlin")
    assert series.index.equals(pd.date_range("2022-07-01", periods=8760, freq="h", tz="Europe/Berlin"))
    assert series.tolist() == list(VALUES)


def test_the_start_is_asked_for(read):
    with pytest.raises(InputError, match=r"8,760 values: one for every 60 min of a year. Pass start="):
        read(["kW", *map(str, VALUES)])


def test_a_count_that_is_no_year_is_named(read):
    with pytest.raises(InputError, match="there are 8,759, in rows 2 to 8760"):
        read(["kW", *map(str, VALUES[1:])], start=2023)


def test_the_number_of_the_hour_does_not_stand_in_for_missing_values(read):
    with pytest.raises(InputError, match="No column looks like"):
        read(["Hour,Load (kW)", *(f"{hour}," for hour in range(8760))], start=2023)


def test_the_count_gives_the_step_and_an_empty_line_is_a_gap(read):
    lines = ["kWh", *["2"] * 17520]
    lines[100] = ""
    with pytest.warns(PlanningWarning) as caught:
        series = read(lines, start=2024)
    assert "The file has 365 days, but the year from start= has 366" in str(caught[0].message)
    assert series.index[-1] == pd.Timestamp("2024-12-30 23:30")
    assert series.to_numpy() == pytest.approx(0.004)


def test_a_lone_comma_is_asked_about(read):
    lines = [str(value).replace(".", ",") for value in VALUES]
    with pytest.raises(InputError, match="one number with a decimal comma, or two columns"):
        read(lines, unit="MW", start=2023)
    assert read(lines, unit="MW", start=2023, decimal=",").tolist() == list(VALUES)


def test_a_column_for_each_load(read):
    net = pp.create_empty_network()
    pp.create_loads(net, [pp.create_bus(net, 0.4)] * 2, 0.01)
    table = read(["1,0", *["5,7"] * 8760], unit="MW", net=net, start=datetime.date(2023, 1, 1))
    assert table.mean().to_dict() == {1: 5, 0: 7}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "form", [" %m/%d  %H:%M:%S", "%d.%m. %H:%M:%S", "%d.%m.;%H:%M", "%b %d, %I:%M %p", "%d %b %H:%M", "%m-%dT%H:%M"]
)
def test_stamps_without_a_year_run_into_the_next(read, form, order):
    times = pd.date_range("2023-12-30", periods=96, freq="h")
    header = "Date;Time;MW" if ";" in form else "Time;MW"
    lines = [header, *[f"{time:{form}};{n}" for n, time in enumerate(times)][::order]]
    series = read(lines, start="2023-12-30")
    assert list(series.index) == list(times)
    assert series.tolist() == list(range(96))


def test_a_simulation_keeps_standard_time_and_a_meter_follows_the_clock(read):
    for zone in ("UTC+01:00", "Europe/Berlin"):
        times = pd.date_range("2023-03-25", "2023-03-28", freq="h", tz=zone, inclusive="left")
        lines = ["Time,MW", *(f"{time:%m/%d %H:%M},1" for time in times)]
        assert list(read(lines, start=2023, timezone="Europe/Berlin").index) == list(times)
    with pytest.raises(InputError, match=r"'03/27 0.:00' have no year. Pass start="):
        read(lines)


def test_columns_for_month_day_and_hour_take_the_year_of_the_start(read):
    times = pd.date_range("2024-02-28", periods=72, freq="h")
    lines = ["Month,Day,Hour,MW", *(f"{time.month},{time.day},{time.hour},1" for time in times)]
    series = read(lines, start="2023-07-01")
    assert list(series.index) == list(times)
    assert not series.attrs["typical_year"]
    with pytest.raises(InputError, match="'2023-2-29' is not a valid date"):
        read(lines, start=2023)


@pytest.mark.parametrize("start", ["01/07/2023", "2023-13-01", True, 5, [2023], pd.NaT])
def test_a_start_that_is_no_clear_date(read, day, start):
    with pytest.raises(InputError, match=r"cannot be used. Give a date"):
        read(day(), start=start)


def test_a_start_does_not_move_stamps_that_have_a_year(read, day):
    with pytest.raises(InputError, match="start= does not apply"):
        read(day(), start=2023)
