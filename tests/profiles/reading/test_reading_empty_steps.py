"""What steps without a value stand for, and how much is interpolated."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_derplan import read_profile
from pp_derplan.errors import InputError, PlanningWarning

pytestmark = pytest.mark.filterwarnings("error")

QUARTERS = pd.date_range("2024-05-13", periods=3 * 96, freq="15min")
HOUR = (QUARTERS.hour + QUARTERS.minute / 60).to_numpy()
SUN = np.round(np.clip(0.8 * np.sin((HOUR - 5.9) / 14.2 * np.pi), 0, None), 4)


def written(heading, values, times=QUARTERS, mark=""):
    return [f"time,{heading}", *(f"{t},{mark if np.isnan(v) else v}" for t, v in zip(times, values, strict=True))]


@pytest.mark.parametrize("place", [0, 3])
@pytest.mark.parametrize("unit", ["kWh", "kW"])
def test_hourly_values_among_quarter_hours(read, unit, place):
    hourly = np.arange(72) % 5 + 1.0
    values = np.full(len(QUARTERS), np.nan)
    values[place::4] = hourly
    with pytest.warns(PlanningWarning, match="one value in every 60 min"):
        series = read(written(unit, values, mark="-"))
    assert series.to_numpy() * 1000 == pytest.approx(np.repeat(hourly, 4))


def test_a_meter_that_goes_from_hours_to_quarter_hours(read):
    values = np.r_[np.tile([4, np.nan, np.nan, np.nan], 12), np.ones(240)]
    with pytest.warns(PlanningWarning, match="48 steps of 15 min"):
        assert read(written("kWh", values)).to_numpy() == pytest.approx(0.004)


def test_a_register_that_is_read_on_every_fourth_row(read):
    values = np.where(QUARTERS.minute == 0, 100 + np.arange(len(QUARTERS)) / 2, np.nan)
    assert read(written("kWh", values), cumulative=True).to_numpy() == pytest.approx([0.002] * 71)


def test_many_short_gaps_are_not_filled(read):
    values = np.ones(len(QUARTERS))
    values[96:][np.arange(192) % 5 < 2] = np.nan
    with pytest.raises(InputError, match=r"78 of 288 steps have no value.*max_gap_hours=0, long_gaps='drop'"):
        read(written("kW", values))
    with pytest.warns(PlanningWarning, match="Left out for that: 2 days"):
        assert len(read(written("kW", values), max_gap_hours=0, long_gaps="drop")) == 96


def test_a_limit_that_the_caller_gives_fills_any_share(read):
    values = np.arange(288.0)
    values[100:244] = np.nan
    with pytest.warns(PlanningWarning) as caught:
        assert read(written("MW", values), max_gap_hours=36).to_numpy() == pytest.approx(range(288))
    assert "50% of the series is thus made up" in str(caught[0].message)


@pytest.mark.parametrize("mark", ["", "NaN", "---"])
def test_an_empty_night_is_zero(read, mark):
    series = read(written("pu", np.where(SUN > 0, SUN, np.nan), mark=mark), "pv")
    assert series.to_numpy() == pytest.approx(SUN)
    assert f"{(SUN == 0).sum()} steps without a value lie in the night" in series.attrs["summary"]


def test_nights_without_rows(read):
    series = read(written("pu", SUN[SUN > 0], QUARTERS[SUN > 0]), "pv", stamps="start")
    assert list(series.index) == list(QUARTERS)
    assert series.to_numpy() == pytest.approx(SUN)


def test_the_night_is_found_on_any_clock(tmp_path):
    @settings(max_examples=10, deadline=None, derandomize=True, database=None)
    @given(shift=st.integers(0, 95), n_days=st.integers(1, 3))
    def check(shift, n_days):
        output = np.roll(SUN, shift)[: 96 * n_days]
        path = tmp_path / "pv.csv"
        path.write_text("\n".join(written("pu", np.where(output > 0, output, np.nan), QUARTERS[: 96 * n_days])))
        assert read_profile(path, "pv", quiet=True).to_numpy() == pytest.approx(output)

    check()


@pytest.mark.parametrize(("first", "stop", "n_days"), [(96 + 52, 2 * 96, 3), (96, 2 * 96, 3), (52, 96, 1)])
def test_an_outage_in_daylight_stays_a_gap(read, first, stop, n_days):
    values = np.where(SUN > 0, SUN, np.nan)[: 96 * n_days]
    values[first:stop] = np.nan
    with pytest.raises(InputError, match="Gaps of more than 3 h"):
        read(written("pu", values, QUARTERS[: 96 * n_days]), "pv")


def test_the_same_hour_lost_each_noon_is_no_night(read):
    with pytest.warns(PlanningWarning, match="12 missing values in 3 gaps"):
        series = read(written("pu", np.where((SUN > 0) & (QUARTERS.hour != 12), SUN, np.nan)), "pv")
    assert series.to_numpy() == pytest.approx(SUN, abs=0.02)


def test_the_empty_night_of_a_load_is_a_gap(read):
    with pytest.raises(InputError, match="Gaps of more than 3 h"):
        read(written("kW", np.where(SUN > 0, SUN, np.nan)))
