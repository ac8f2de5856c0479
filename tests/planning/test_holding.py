"""The paper's methods, held to the history."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from campaign import SETS, check
from random_cases import in_longer_steps, random_case

import pp_derplan as dp
from tests.planning.planning_helpers import HOURS, by_hand, days, offer_pv, offer_storage, one_bus, one_line, series

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")

IDEAL = {"charge_efficiency_percent": 100, "discharge_efficiency_percent": 100}
IDEAL |= {"min_soc_percent": 0, "max_soc_percent": 100}
#: The yearly cost of 1 MW for one step of six hours.
BATTERY = 40_000
FIRST_DAY = {"2021-06-01": 1}


def limited_substation():
    return offer_storage(one_bus(max_p_mw=2), **IDEAL)


def evening_load(peaks):
    """Ten days of 1 MW, but for the last step of some."""
    load = np.ones((10, 4))
    load[list(peaks), 3] = list(peaks.values())
    return load


def evenings(peaks):
    return days(evening_load(peaks))


def two_substations():
    """Each needs a battery of 1 MW, on another day."""
    net = limited_substation()
    pp.create_ext_grid(net, pp.create_bus(net, 20), max_p_mw=2)
    pp.create_load(net, 1, p_mw=1)
    loads = {load: series(evening_load({day: 3})) for load, day in enumerate((3, 6))}
    return offer_storage(net, 1, **IDEAL), dp.Profiles(loads, 0, 100)


def held(net, profiles, method="deterministic", growth=0, **options):
    uncertainty = dp.make_uncertainty(profiles, days=FIRST_DAY, load_growth_percent=growth)
    return by_hand(net, uncertainty, method, **{"hold_to_history": True} | options)


@pytest.mark.parametrize(
    ("method", "budgets", "options"),
    [("perfect", {}, {}), ("tsso", {}, {}), (*SETS[0], {"charge_modes": "fixed"})],
)
def test_the_bounds_are_those_of_the_study_with_its_added_days(method, budgets, options):
    case = in_longer_steps(random_case(3, ("import", "voltage"), n_steps=4, n_loads=1, n_days=4))
    assert check(case, method, budgets, options | {"hold_to_history": True}).added_days


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("method", ["deterministic", "arso"])
def test_the_worst_day_joins_at_its_share_and_cures_the_rest(method, accelerate):
    plan = held(limited_substation(), evenings({2: 2.5, 6: 3}), method, accelerate=accelerate)
    assert (plan.added_days, plan.held_to_history, plan.status) == (["2021-06-07"], True, "optimal")
    assert plan.cost == pytest.approx(BATTERY + (0.9 * 4 + 0.1 * 6) * HOURS * 100)
    assert plan.history_cost == pytest.approx(BATTERY + 4.35 * HOURS * 100)


def test_days_join_at_the_expected_growth():
    plan = held(limited_substation(), evenings({6: 2}), growth=(0, 25, 60))
    assert plan.storage.max_p_mw.sum() == pytest.approx(0.5)


def test_a_peak_that_the_hours_hide_joins_in_its_own_step():
    load = pd.Series(1.0, pd.date_range("2021-06-01", periods=3 * 48, freq="30min"))
    load.iloc[30] = 3
    plan = held(limited_substation(), dp.Profiles({0: load}, 0, 100), "tsso")
    assert (plan.uncertainty.step_hours, plan.added_days) == (1, ["2021-06-01"])
    assert plan.storage[["max_p_mw", "max_e_mwh"]].to_numpy().ravel() == pytest.approx([1, 0.5])


def test_where_shedding_is_cheapest_every_such_day_joins():
    plan = held(limited_substation(), evenings(dict.fromkeys(range(10), 3)), "aro", unserved_price_per_mwh=110)
    assert (len(plan.added_days), len(plan.storage), plan.status) == (10, 0, "optimal")
    assert plan.unserved_mwh == pytest.approx(HOURS)
    assert plan.cost == pytest.approx((5 * 100 + 110) * HOURS)


def test_a_day_that_fails_only_in_ac_joins():
    # The line keeps 0.96 pu up to 1.53 MW, and up to 1.568 MW in the lossless model.
    net, profiles = offer_storage(one_line(), 1, **IDEAL), evenings({6: 1.56})
    plan = held(net, profiles, min_vm_pu=0.96, enforce_ac=True)
    assert (plan.added_days, plan.holds_in_ac) == (["2021-06-07"], True)
    net.load.p_mw = 1.56 - plan.storage.max_p_mw.sum()
    pp.runpp(net, numba=False)
    assert 0.96 <= net.res_bus.vm_pu[1] < 0.9603


@pytest.mark.parametrize("method", ["tsso", "aro"])
def test_where_no_day_fails_the_plan_is_unchanged(method):
    net, profiles = offer_pv(limited_substation()), evenings({6: 2})
    plan, unheld = (held(net, profiles, method, hold_to_history=flag) for flag in (True, False))
    assert (plan.added_days, plan.held_to_history, unheld.held_to_history) == ([], True, None)
    assert (plan.lower_bound, plan.cost, plan.upper_bound) == (unheld.lower_bound, unheld.cost, unheld.upper_bound)
    pd.testing.assert_frame_equal(plan.dispatch, unheld.dispatch)


@pytest.mark.parametrize("enforce_ac", [True, False])
def test_the_default_follows_enforce_ac(enforce_ac):
    uncertainty = dp.make_uncertainty(evenings({6: 3}), days=FIRST_DAY)
    assert len(by_hand(limited_substation(), uncertainty, enforce_ac=enforce_ac).added_days) == enforce_ac


@pytest.mark.parametrize("max_capex", [None, 1e9])
def test_islands_apart_and_together(max_capex):
    plan = held(*two_substations(), max_capex=max_capex)
    assert plan.added_days == ["2021-06-04", "2021-06-07"]
    assert [plan.cost, plan.history_cost] == pytest.approx([2 * BATTERY + 8.4 * HOURS * 100] * 2)


def test_an_autonomy_target_counts_the_methods_own_days():
    net = offer_pv(limited_substation(), capex_per_mw=3e6)
    plan = held(net, evenings({6: 3}), min_autonomy_percent=25)
    assert plan.added_days == ["2021-06-07"]
    assert (plan.pv.p_mw.sum(), plan.autonomy_percent, plan.unserved_mwh) == pytest.approx((1, 25, 0))


def test_a_limit_that_an_added_day_cannot_keep_is_given_up():
    net = offer_storage(one_bus(max_p_mw=2, min_q_mvar=-0.2), **IDEAL)
    net.load.q_mvar = 0.5
    pp.create_shunt(net, 0, q_mvar=-0.5)
    load = evening_load({6: 3})
    load[6, 0] = 0.1
    plan = held(net, days(load))
    assert plan.unkept_limits.limit.tolist() == ["min_q_mvar"]
    assert plan.cost == pytest.approx(BATTERY + (0.9 * 4 + 0.1 * 5.1) * HOURS * 100)


def test_with_no_time_the_plan_says_that_it_is_not_held():
    plan = held(limited_substation(), evenings({6: 3}), time_limit_s=1e-6)
    assert (plan.status, plan.held_to_history, plan.history_cost) == ("time_limit", False, None)
    assert "stopped before the plan was held to the history" in str(plan)


def test_a_saved_plan_keeps_its_added_days_and_cannot_hold_another(tmp_path):
    held(limited_substation(), evenings({6: 3})).to_json(tmp_path / "plan.json")
    saved = dp.Plan.from_json(tmp_path / "plan.json")
    assert (saved.added_days, saved.held_to_history) == (["2021-06-07"], True)
    with pytest.warns(dp.PlanningWarning, match="not held to the history"):
        assert by_hand(limited_substation(), saved.uncertainty, hold_to_history=True).held_to_history is None


def test_an_autonomy_target_still_counts_once_every_recorded_day_is_added():
    """The one day sheds 1 MW in its last step. A MW of PV covers 1 of its 6 MW, and the largest has 2 MW."""
    net, profiles = offer_pv(one_bus(max_p_mw=2), max_p_mw=2, capex_per_mw=4e6), days((1, 1, 1, 3))
    plan = held(net, profiles, min_autonomy_percent=25)
    assert plan.added_days == ["2021-06-01"]
    assert (plan.pv.p_mw.sum(), plan.autonomy_percent) == pytest.approx((1.5, 25), rel=1e-5)
    with pytest.raises(dp.InputError, match=r"min_autonomy_percent is 50, but the most attainable is 33\.3"):
        held(net, profiles, min_autonomy_percent=50)
