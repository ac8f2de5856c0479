"""Input that is refused before any solving, and input that earns a warning."""

import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from tests.planning.planning_helpers import SUN, by_hand, days, offer_pv, offer_storage, one_bus, one_line, series


def problems(net, data, *method, **options):
    with pytest.raises(dp.InputError) as caught:
        dp.run_plan(net, data, *method, **options)
    return caught.value.problems


def assert_each_is_named(found, *expected):
    assert [words for words in expected if not any(all(word in text for word in words) for text in found)] == [], found


def test_one_error_lists_the_problems_of_net_candidates_profiles_and_options():
    net = offer_storage(offer_pv(offer_pv(offer_pv(one_line()))))
    net.line.loc[0, "r_ohm_per_km"] = np.nan
    net.pv_candidate.loc[0, "bus"] = 99
    net.pv_candidate.loc[1, "min_size_mw"] = 20
    net.pv_candidate.loc[2, "capex_per_mw"] = -1
    net.storage_candidate.loc[0, "max_e_mwh"] = np.inf
    profiles = dp.Profiles(pd.DataFrame({0: series([1] * 4), 7: series([1] * 4)}), series(SUN), 100)
    found = problems(net, profiles, load_budget=-1, max_pv_site=1)
    assert_each_is_named(
        found,
        ("line 0", "r_ohm_per_km"),
        ("pv_candidate 0", "99"),
        ("pv_candidate 1", "min_size_mw", "above max_p_mw"),
        ("pv_candidate 2", "capex_per_mw"),
        ("storage_candidate 0", "max_e_mwh"),
        ("load_p_mw", "7"),
        ("load_budget", "negative"),
        ("max_pv_site", "Did you mean 'max_pv_sites'?"),
    )
    assert len(found) == 8


def test_no_candidates_is_listed_with_the_rest():
    assert_each_is_named(problems(one_bus(), days(), "tso"), ("no candidates", "create_pv_candidates"), ("'tsso'",))


def test_an_unknown_pv_profile_is_listed_with_the_rest():
    found = problems(offer_pv(one_bus(), profile="south"), days(), gap=-1)
    assert_each_is_named(found, ("pv_candidate 0", "south"), ("gap",))


def test_an_unknown_solver_is_listed_with_the_rest():
    assert_each_is_named(problems(offer_pv(one_bus()), days(), solver="hihgs", gap=-1), ("hihgs",), ("gap",))


def test_series_and_weights_are_refused_where_they_are_given():
    with pytest.raises(dp.InputError) as caught:
        dp.Profiles(series([1, np.inf, 1, 1]).to_frame(0), pd.Series(SUN), np.nan)
    assert_each_is_named(caught.value.problems, ("load_p_mw",), ("pv_pu", "DatetimeIndex"), ("price_per_mwh",))
    with pytest.raises(dp.InputError, match="add up"):
        dp.make_uncertainty(days([1] * 8), days={"2021-06-01": 0.5, "2021-06-02": 0.3})


def test_arguments_of_the_wrong_type_are_named():
    net = offer_pv(one_bus())
    assert_each_is_named(problems(days(), net), ("net is a Profiles",))
    assert_each_is_named(problems(net, series(SUN)), ("data is a Series",))


def test_a_loop_keeps_its_error_type_beside_other_problems():
    net = offer_pv(one_line())
    pp.create_ext_grid(net, 0, vm_pu=1.05)
    with pytest.raises(dp.NotRadialError) as caught:
        dp.run_plan(net, days(), gap=-1)
    assert_each_is_named(caught.value.problems, ("two slacks",), ("gap",))


@pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
def test_candidates_that_no_slack_supplies_are_refused():
    net = one_bus()
    assert_each_is_named(problems(offer_pv(net, pp.create_bus(net, 20)), days()), ("No candidate", "slack"))


def test_a_study_that_is_too_large_says_what_to_reduce():
    net = one_bus()
    dp.create_storage_candidates(net, [0] * 400, max_p_mw=1, max_e_mwh=1, capex_per_mwh=1e5)
    index = pd.date_range("2021-01-01", periods=8760, freq="h")
    year = dp.make_uncertainty(dp.Profiles(pd.DataFrame({0: 1.0}, index), 0.2, 100), n_days=None)
    assert_each_is_named(problems(net, year), ("too large", "365 days × 24 steps", "n_days"))


@pytest.mark.parametrize(("price", "curtailment_price"), [((-20, 100, 100, 100), 0), (100, 30)])
def test_sro_warns_where_another_corner_may_be_dearer(price, curtailment_price):
    net = offer_pv(one_bus())
    pp.create_sgen(net, 0, 0.5)
    with pytest.warns(dp.PlanningWarning, match="another corner"):
        by_hand(net, days(price=price), "sro", curtailment_price_per_mwh=curtailment_price)


@pytest.mark.parametrize(("method", "price"), [("sro", 100), ("aro", (-20, 100, 100, 100))])
def test_no_warning_where_the_bounds_cover_every_corner(method, price):
    net, history = offer_pv(one_bus()), days(price=price)
    with warnings.catch_warnings(action="error"):
        assert by_hand(net, history, method).status == "optimal"


@pytest.mark.filterwarnings("ignore:The plan sheds load")
def test_a_price_above_that_of_unserved_energy_is_warned_of():
    with pytest.warns(dp.PlanningWarning, match="Raise unserved_price_per_mwh"):
        plan = by_hand(offer_pv(one_bus()), days(price=(100, 100, 100, 900)), unserved_price_per_mwh=500)
    assert plan.shedding.step.tolist() == [3]
