"""Series of different years, zones and steps. Each value spells its own stamp, so a test sees where it came from."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_derplan import Profiles
from pp_derplan.errors import InputError, PlanningWarning

# A stamp is an implausible price.
pytestmark = pytest.mark.filterwarnings("error::pp_derplan.errors.PlanningWarning", "ignore:price_per_mwh is typically")


def stamped(start, end, zone=None, step="h"):
    """The value at 2023-06-01 14:00, on the series' own clock, is 2023060114."""
    index = pd.date_range(start, end, freq=step, tz=zone, inclusive="left")
    stamps = [part.to_numpy(dtype=float) for part in (index.year, index.month, index.day, index.hour)]
    return pd.Series(np.dot([1e6, 1e4, 100, 1], stamps), index=index)


def year_of(year, zone=None, step="h"):
    return stamped(str(year), str(year + 1), zone, step)


def lined_up(load, weather=None, price=100, **keywords):
    """Existing generation is matched like PV, and may hold any value without a warning."""
    return Profiles({0: load}, 0, price, sgen_p_mw=None if weather is None else {0: weather}, **keywords)


@pytest.mark.parametrize(
    ("zone", "offset", "summer_noon", "value"),
    [
        ("Europe/Berlin", "UTC+01:00", "2024-07-01 12:00", 2024070113),
        ("Europe/Dublin", "UTC", "2024-07-01 12:00", 2024070113),
        ("Australia/Sydney", "UTC+10:00", "2024-01-15 12:00", 2024011513),
    ],
)
def test_days_are_cut_in_standard_time(zone, offset, summer_noon, value):
    profiles = lined_up(year_of(2024, zone))
    assert str(profiles.index.tz) == offset
    assert len(profiles.index) == 366 * 24
    assert profiles.load_p_mw.at[summer_noon, 0] == value


def test_three_years_zones_and_steps():
    profiles = lined_up(year_of(2024, "Europe/Vienna", "15min"), year_of(2023, "UTC"), year_of(2022, "Europe/Helsinki"))
    assert (len(profiles.dates), profiles.step_hours) == (366, 0.25)
    weather = profiles.sgen_p_mw[0]
    assert weather["2024-06-05 12:00":"2024-06-05 13:00"].tolist() == [2023060511] * 4 + [2023060512]
    assert weather["2024-02-29 12:00"] == weather["2024-02-28 12:00"] == 2023022811
    assert weather["2024-03-01 12:00"] == 2023030111
    # The hour that the year in UTC lacks at its start is the one that it has to spare at its end.
    assert weather["2024-01-01 00:00"] == 2023123123
    # Wednesday 5 June 2024 takes Wednesday 8 June 2022; noon in UTC+1 is 14:00 in Helsinki's summer.
    assert profiles.price_per_mwh["2024-06-05 12:00"] == 2022060814


def test_pv_keeps_its_calendar_day_and_an_unneeded_leap_day_is_skipped():
    pv = year_of(2020)
    pv = (pv % 1e6 // 100 / 1e4).where(pv.index.hour == 12, 0)
    with pytest.warns(PlanningWarning, match="pv_pu yields only"):
        noon = Profiles({0: year_of(2023)}, pv, 100).pv_pu.at_time("12:00").iloc[:, 0]
    assert (noon * 1e4).round().tolist() == (noon.index.month * 100 + noon.index.day).tolist()


@settings(derandomize=True, max_examples=15, deadline=None, database=None)
@given(st.integers(2012, 2026), st.integers(2012, 2026), st.sampled_from([None, "UTC", "Europe/Berlin"]))
def test_prices_keep_the_weekday_and_the_season(load_year, price_year, price_zone):
    profiles = lined_up(year_of(load_year), price=year_of(price_year, price_zone), timezone="Europe/Berlin")
    days = (profiles.price_per_mwh.at_time("12:00") // 100).astype(int).astype(str)
    source = pd.DatetimeIndex(pd.to_datetime(days, format="%Y%m%d"))
    assert profiles.dates.equals(pd.date_range(f"{load_year}-01-01", f"{load_year}-12-31"))
    assert source.dayofweek.tolist() == profiles.dates.dayofweek.tolist()
    days_apart = np.abs(source.dayofyear - profiles.dates.dayofyear)
    # Three days to the weekday and one for a leap day; up to a week at the year's ends.
    assert days_apart[4:-4].max() <= 4
    assert days_apart.max() <= 7


def test_the_same_date_is_used_where_it_exists():
    profiles = lined_up(stamped("2022-07-01", "2023-07-01"), year_of(2023))
    assert profiles.sgen_p_mw[0][["2022-08-01 10:00", "2023-02-01 10:00"]].tolist() == [2023080110, 2023020110]


def test_several_years_meet_as_many_different_years():
    profiles = lined_up(stamped("2021", "2024", step="6h"), stamped("2010", "2015", step="6h"))
    years = (profiles.sgen_p_mw[0] // 1e6).groupby(profiles.index.year).unique()
    assert [list(found) for found in years] == [[2012], [2013], [2014]]


def test_a_typical_year_is_local_standard_time_and_has_no_weekdays():
    typical = year_of(2001)
    typical.attrs["typical_year"] = True
    profiles = lined_up(year_of(2024, "America/Denver"), typical, typical)
    assert profiles.sgen_p_mw.at["2024-07-04 12:00-07:00", 0] == 2001070412
    assert profiles.price_per_mwh["2024-07-04 12:00-07:00"] == 2001070412
    assert lined_up(typical, price=year_of(2024)).price_per_mwh["2001-07-04 12:00"] == 2024070412


def test_each_load_may_come_from_another_year():
    profiles = Profiles({0: year_of(2024), 5: year_of(2022)}, 0, 100)
    assert profiles.load_p_mw.loc["2024-06-05 12:00"].to_dict() == {0: 2024060512, 5: 2022060812}


def test_offset_grids_are_averaged_by_overlap():
    profiles = lined_up(year_of(2023, "Asia/Kolkata"), year_of(2023, "UTC"))
    # Noon to 13:00 in India is 06:30 to 07:30 in UTC.
    assert profiles.sgen_p_mw.at["2023-06-01 12:00", 0] == 2023060106.5


def test_steps_that_are_no_multiples_of_each_other():
    index = pd.date_range("2023-06-01", periods=96, freq="15min")
    profiles = lined_up(stamped("2023-06-01", "2023-06-02", step="10min"), pd.Series(np.arange(96.0), index))
    assert profiles.sgen_p_mw[0].iloc[:4].tolist() == [0, 0.5, 1, 2]


def test_a_guessed_zone_draws_a_warning_that_timezone_settles():
    series = (year_of(2023), year_of(2023, "UTC"), year_of(2023, "Europe/Berlin"))
    with pytest.warns(PlanningWarning, match=r"load_p_mw\[0\]; the stamps are read as UTC\+01:00"):
        assert lined_up(*series).sgen_p_mw.at["2023-06-01 12:00", 0] == 2023060111
    settled = lined_up(*series, timezone="Europe/Athens")
    assert settled.sgen_p_mw.at["2023-06-01 12:00", 0] == 2023060110
    assert settled.load_p_mw.at["2023-06-01 12:00", 0] == 2023060112


def test_local_stamps_without_their_zone_are_refused_with_the_remedy():
    with pytest.raises(InputError, match="tz_localize"):
        lined_up(year_of(2023, "Europe/Berlin").tz_localize(None))


def test_days_dropped_in_local_time_leave_whole_standard_days():
    load = year_of(2023, "Europe/Berlin")
    load = load[~load.index.strftime("%m-%d").isin(["02-10", "03-26", "07-10"])]
    missing = pd.date_range("2023-01-01", "2023-12-31").difference(lined_up(load).dates)
    assert missing.strftime("%m-%d").tolist() == ["02-10", "03-26", "07-10"]


def test_days_that_a_series_cannot_supply_are_left_out_with_a_warning():
    with pytest.warns(PlanningWarning, match="92 of the 365 days"):
        profiles = lined_up(year_of(2023), price=stamped("2023-01-01", "2023-10-01"))
    assert profiles.dates[-1] == pd.Timestamp("2023-09-30")


def test_series_of_other_seasons_are_refused():
    with pytest.raises(InputError, match=r"(?s)cannot be lined up: sgen_p_mw.*cannot be lined up: price_per_mwh"):
        lined_up(
            stamped("2023-01-01", "2023-02-01"),
            stamped("2023-06-01", "2023-07-01"),
            stamped("2020-08-01", "2020-09-01"),
        )
