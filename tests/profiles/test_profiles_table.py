"""Profiles from series that share one index: what is kept, what is refused, and what draws a warning."""

import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_derplan import Profiles
from pp_derplan.errors import InputError, PlanningWarning
from pp_derplan.profiles import check_against_net

pytestmark = pytest.mark.filterwarnings("error::pp_derplan.errors.PlanningWarning")

HOURS = pd.date_range("2021-06-01", periods=72, freq="h")
LOAD = pd.DataFrame({3: np.arange(72.0), 1: 0.5}, index=HOURS)
PV = pd.Series(np.where(HOURS.hour == 12, 0.8, 0.0), index=HOURS)
PRICE = pd.Series(100.0 + HOURS.hour, index=HOURS)


def problems_of(*arguments, **keywords):
    with pytest.raises(InputError) as caught:
        Profiles(*arguments, **keywords)
    return caught.value.problems


def test_series_on_one_index_are_taken_as_they_are():
    profiles = Profiles(LOAD, PV, PRICE, load_q_mvar=LOAD[[1]] / 2, storage_p_mw=-LOAD[[3]])
    assert profiles.index.equals(HOURS)
    assert (profiles.step_hours, profiles.steps_per_day) == (1, 24)
    assert profiles.dates.tolist() == list(pd.date_range("2021-06-01", periods=3))
    assert profiles.load_p_mw.to_dict() == LOAD.to_dict()
    assert profiles.pv_pu.to_dict() == {"pv_pu": PV.to_dict()}
    assert profiles.price_per_mwh.tolist() == PRICE.tolist()
    assert profiles.load_q_mvar[1].tolist() == [0.25] * 72
    assert profiles.storage_p_mw[3].iloc[5] == -5
    assert profiles.sgen_p_mw.shape == (72, 0)


def test_numbers_stand_for_constant_series():
    profiles = Profiles(LOAD, 1, 80, export_price_per_mwh=30, sgen_p_mw=pd.DataFrame())
    assert profiles.pv_pu.to_numpy().tolist() == [[1.0]] * 72
    assert (set(profiles.price_per_mwh), set(profiles.export_price_per_mwh)) == ({80}, {30})


def test_without_load_profiles_another_series_gives_the_dates():
    assert Profiles(None, PV, 80).load_p_mw.shape == (72, 0)


def test_inputs_are_neither_changed_nor_shared():
    load = LOAD.rename(columns=str).iloc[::-1].copy()
    before = load.copy()
    profiles = Profiles(load, PV, PRICE)
    assert profiles.load_p_mw.to_dict() == LOAD.to_dict()
    profiles.load_p_mw.iloc[:] = -1
    pd.testing.assert_frame_equal(load, before)


def test_days_covered_in_part_are_cut_and_whole_days_may_be_missing():
    assert Profiles(LOAD.iloc[5:-1], PV, PRICE).dates.tolist() == [pd.Timestamp("2021-06-02")]
    with_gap = Profiles(LOAD[HOURS.day != 2], PV, PRICE)
    assert with_gap.dates.day.tolist() == [1, 3]
    assert with_gap.resample(12).load_p_mw[3].tolist() == [5.5, 17.5, 53.5, 65.5]


def test_resampling_averages_or_repeats():
    coarse = Profiles(LOAD, PV, PRICE).resample(6)
    assert coarse.load_p_mw[3].iloc[:2].tolist() == [2.5, 8.5]
    assert coarse.resample(3).load_p_mw[3].iloc[:3].tolist() == [2.5, 2.5, 8.5]
    # Hours 4 to 8 lie half in the first step of six hours and half in the second.
    assert coarse.resample(4).load_p_mw[3].iloc[:3].tolist() == [2.5, 5.5, 8.5]
    assert coarse.index[1] == pd.Timestamp("2021-06-01 06:00")


@settings(derandomize=True, max_examples=20, deadline=None, database=None)
@given(st.lists(st.sampled_from([1 / 6, 0.25, 0.75, 1, 1.5, 8, 24]), min_size=1, max_size=3))
def test_resampling_keeps_each_days_energy(steps):
    profiles = Profiles(LOAD, PV, PRICE)
    for step_hours in steps:
        profiles = profiles.resample(step_hours)
    daily_mwh = profiles.load_p_mw[3].groupby(profiles.index.day).sum() * profiles.step_hours
    assert daily_mwh.tolist() == pytest.approx([276, 276 + 576, 276 + 1152])


@pytest.mark.parametrize("step_hours", [5, 0, -1, 48, np.nan, "1h"])
def test_a_step_must_divide_a_day(step_hours):
    with pytest.raises(InputError, match="does not divide a day"):
        Profiles(LOAD, PV, PRICE).resample(step_hours)


def test_days_are_selected_in_date_order():
    profiles = Profiles(LOAD, PV, PRICE)
    assert profiles.select_days(["2021-06-03", "2021-06-01"]).load_p_mw[3].tolist() == [*range(24), *range(48, 72)]
    assert profiles.select_days("2021-06-02").steps_per_day == 24
    with pytest.raises(InputError, match=r"(?s)'soon' is not a date.*lacks 2021-07-01"):
        profiles.select_days(["2021-07-01", "soon"])
    with pytest.raises(InputError, match="at least one date"):
        profiles.select_days([])


def test_profiles_print_and_pickle():
    profiles = pickle.loads(pickle.dumps(Profiles(LOAD, PV, PRICE)))
    assert "3 days from 2021-06-01 to 2021-06-03, steps of 1 h" in repr(profiles)
    assert "292 MWh per MW and year" in repr(profiles)


def test_the_default_export_price_stays_zero_beside_a_negative_price():
    assert Profiles(LOAD, PV, PRICE - 102).export_price_per_mwh.iloc[:4].tolist() == [0, 0, 0, 0]


def test_an_export_price_above_the_price_is_kept_as_given():
    profiles = Profiles(LOAD, PV, PRICE, export_price_per_mwh=102)
    assert (profiles.export_price_per_mwh == 102).all() and not profiles.notes


@pytest.mark.parametrize(
    ("pv", "price", "message"),
    [
        (pd.Series(np.roll(PV, 12), index=HOURS), 100, "produces at midnight"),
        (PV * 100, 100, "Divide it by the plant's size"),
        (PV, PRICE / 1000, "per kWh"),
        (PV, 0.3, "per kWh"),
        (PV, 22_000, "typically 22,000, or 22.0 per kWh.*JPY"),
    ],
)
def test_what_looks_wrong_draws_a_warning(pv, price, message):
    with pytest.warns(PlanningWarning, match=message):
        Profiles(LOAD, pv, price)


@pytest.mark.parametrize(
    ("load", "message"),
    [
        (LOAD.to_numpy(), "Give a pandas Series or DataFrame"),
        (LOAD.reset_index(drop=True), "no DatetimeIndex"),
        (LOAD.set_axis(HOURS.where(HOURS.hour != 3)), "3 rows without a time stamp"),
        (LOAD.iloc[:0], "0 rows"),
        (LOAD.replace(7.0, np.inf), "columns 3, the first at 2021-06-01 07:00"),
        (LOAD.astype(str).replace("7.0", "n/a"), "not numbers"),
        (LOAD.assign(time=HOURS), "no real numbers: time"),
        (pd.concat([LOAD, LOAD.iloc[[2]]]), "duplicate time stamps: 2021-06-01 02:00"),
        (LOAD.drop(HOURS[5]), "not those after 2021-06-01 04:00"),
        (LOAD.iloc[::7], "7 h, which do not divide a day"),
        (LOAD.iloc[1:25], "no whole day"),
        (LOAD.set_axis([1, "1"], axis=1), "repeats the columns 1"),
        (LOAD[3].rename("meter"), "which load it belongs to"),
        ({0: [1, 2]}, "Give a pandas Series"),
    ],
)
def test_a_bad_series_is_refused_with_its_cause(load, message):
    (problem,) = problems_of(load, PV, PRICE)
    assert "load_p_mw" in problem
    assert message in problem


def test_all_problems_come_in_one_error():
    pv = (PV - 0.01).replace(0.79, np.nan)
    problems = problems_of(
        LOAD, pv, np.nan, load_q_mvar=LOAD.rename(columns={3: 9}), export_price_per_mwh=LOAD, timezone="Berlin"
    )
    expected = ["price_per_mwh is nan", "2 columns", "pv_pu has 3 values", "69 negative", "lacks: 9", "'Berlin'"]
    assert [text in problem for text, problem in zip(expected, problems, strict=True)] == [True] * 6


def test_numbers_alone_are_no_history():
    assert "No argument is a time series" in problems_of(None, 1, 80)[0]


def test_profiles_are_checked_against_the_net():
    net = pp.create_empty_network()
    pp.create_loads(net, [pp.create_bus(net, 20)] * 3, p_mw=0.1)
    fitting = pd.DataFrame({0: 0.03, 1: 0.0, 2: 0.3}, index=HOURS)
    check_against_net(Profiles(fitting, PV, PRICE), net)
    with pytest.warns(PlanningWarning, match="a thousand times net.load.p_mw for loads 0, 2"):
        check_against_net(Profiles(fitting * 1000, PV, PRICE), net)
    with pytest.warns(PlanningWarning, match="a thousandth of net.load.p_mw for loads 0, 2"):
        check_against_net(Profiles(fitting / 1000, PV, PRICE), net)
    unknown = Profiles(fitting.rename(columns={2: "farm"}), PV, PRICE, sgen_p_mw={0: PV}, storage_p_mw={4: PV})
    with pytest.raises(InputError, match=r"(?s)net.load: 'farm'.*net.sgen: 0.*net.storage: 4"):
        check_against_net(unknown, net)
