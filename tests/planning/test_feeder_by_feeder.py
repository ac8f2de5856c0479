import copy
import signal
from dataclasses import replace
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.planning import by_island, run
from pp_derplan.planning import prepared as study_module
from tests.assessment.checking_helpers import SUN, series

#: No plan here comes near it, but a limit on capital keeps the net whole.
WHOLE = {"max_capex": 1e12}
#: With no interest and ten years of life, a MW of PV costs 100,000 a year. It yields 2,190 MWh.
PV = {"capex_per_mw": 1e6, "lifetime_years": 10}
BY_HAND = {"discount_rate_percent": 0, "enforce_ac": False, "gap": 1e-6}


@cache
def _islands(count):
    net = pp.create_empty_network()
    pp.create_buses(net, 2 * count, 20)
    for island in range(count):
        pp.create_ext_grid(net, 2 * island)
        pp.create_line_from_parameters(net, 2 * island, 2 * island + 1, 1, 4, 2, 0, 1)
    return net


def islands(count=2, loads_at=(3, 1)):
    """Lines from bus 0 to 1, 2 to 3 and so on. The first load is on the second, so joining the islands must reorder."""
    net = copy.deepcopy(_islands(count))
    pp.create_loads(net, list(loads_at), 1.0)
    return net


def days(*loads_mw, sun=SUN, price=100, **others):
    n_steps = len(loads_mw[0])
    loads = {load: series(values) for load, values in enumerate(loads_mw)}
    return dp.make_uncertainty(dp.Profiles(loads, series(np.resize(sun, n_steps)), price, **others), None)


def weak_case():
    """Each island needs a battery for its evening voltage, and the second still sheds load. No two worst cases tie."""
    net = islands()
    dp.create_pv_candidates(net, [3, 1], max_p_mw=[2, 3], **PV)
    dp.create_storage_candidates(net, [3, 1], max_p_mw=[0.5, 5], max_e_mwh=40, capex_per_mwh=100_000)
    pp.create_sgen(net, 1, 0.1)
    pp.create_storage(net, 3, 0.05, 1)
    return net, days((1, 2, 1, 5, 2, 1, 1, 6), (1, 1, 1, 5, 1, 1.5, 1, 4.5))


@pytest.fixture
def solved(monkeypatch):
    """The (study, clock) of everything that is solved."""
    calls, plan_among_loops = [], run.plan_among_loops

    def noting(*arguments):
        calls.append(arguments)
        return plan_among_loops(*arguments)

    for module in (run, by_island):
        monkeypatch.setattr(module, "plan_among_loops", noting)
    return calls


def n_islands(solved):
    return [len(study.feeder.roots) for study, _ in solved]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The plan sheds load")
@pytest.mark.parametrize("method", ["arso", "tsso", "sro"])
def test_split_equals_whole(method, solved):
    net, data = weak_case()
    # Within a wider gap lies another design, whose worst case is another one.
    options = {"load_budget": 1, "min_vm_pu": 0.96, "gap": 1e-6, "hold_to_history": False}
    split, whole = (dp.run_plan(net, data, method, **options, **extra) for extra in ({}, WHOLE))
    assert n_islands(solved) == [1, 1, 2]
    assert split.status == whole.status == "optimal"
    assert split.lower_bound <= split.cost <= split.upper_bound
    for name in ("cost", "capex", "unserved_mwh", "autonomy_percent"):
        assert getattr(split, name) == pytest.approx(getattr(whole, name), rel=2e-3)
    for name in ("pv", "storage", "pv_candidates", "storage_candidates", "corrections", "shedding"):
        pd.testing.assert_frame_equal(getattr(split, name), getattr(whole, name), rtol=5e-3)
    for name in ("dispatch", "worst_case"):
        pd.testing.assert_frame_equal(getattr(split, name) * 0, getattr(whole, name) * 0)
    for name in ("price_per_mwh", "demand_mw", "existing_storage_p_mw"):
        assert split.dispatch[name].to_numpy() == pytest.approx(whole.dispatch[name].to_numpy())
    assert split.history.dtypes.equals(whole.history.dtypes)
    assert split.history.index.name == whole.history.index.name
    assert split.history.iloc[-1][["lower_bound", "upper_bound"]].tolist() == pytest.approx([split.cost] * 2, rel=1e-4)
    assert split.holds_in_ac is True
    assert dp.validate_plan(net, split).ok


@pytest.mark.parametrize("method", ["arso", "aro", "perfect"])
def test_islands_without_candidates_or_loads(method, solved):
    net = islands(4)
    dp.create_storage_candidate(net, 5, max_p_mw=1, max_e_mwh=1, capex_per_mwh=1e6)
    dp.create_pv_candidate(net, 1, max_p_mw=9, **PV)
    plan = dp.run_plan(net, days([2] * 4, [1] * 4), method, pv_budget=1, discount_rate_percent=0, gap=1e-6)
    assert n_islands(solved) == [1] * 4
    # 2 MW of PV covers the 1 MW load for half of the day. The other 2.5 MW, on average, is bought.
    assert plan.pv.p_mw.tolist() == pytest.approx([2])
    assert plan.storage.empty
    assert plan.cost == pytest.approx(200_000 + 2.5 * 8760 * 100)
    assert plan.autonomy_percent == pytest.approx(100 / 6)
    assert plan.holds_in_ac and dp.validate_plan(net, plan).ok


def test_one_island_that_fails_in_ac_fails_the_plan():
    net = islands()
    dp.create_pv_candidate(net, 1, max_p_mw=1, **PV)
    # A ward's reactive power cannot be shed. It leaves 0.95917 pu in the lossless model, and less than 0.959 in AC.
    pp.create_ward(net, 3, 0, 8, 0, 0)
    with pytest.warns(dp.PlanningWarning, match="does not hold in AC"):
        plan = dp.run_plan(net, days([0] * 4, [1] * 4), "tsso", min_vm_pu=0.959)
    assert plan.holds_in_ac is False
    assert set(dp.validate_plan(net, plan).violations["index"]) == {3}


@pytest.mark.parametrize(
    ("options", "pv_mw"),
    [({"max_pv_sites": 1}, 4), ({"max_capex": 1e6}, 1), ({"min_autonomy_percent": 10, "price": 20}, 1.2)],
)
def test_a_shared_limit_holds_for_the_whole_net(options, pv_mw, solved):
    net, options = islands(), dict(options)
    dp.create_pv_candidates(net, [3, 1], max_p_mw=9, **PV)
    data = days([2] * 4, [1] * 4, price=options.pop("price", 100))
    plan = dp.run_plan(net, data, "tsso", **BY_HAND, **options)
    assert n_islands(solved) == [2]
    assert plan.pv.p_mw.sum() == pytest.approx(pv_mw, rel=1e-4)


def test_a_site_limit_that_cannot_bind_is_not_shared(solved):
    net = islands()
    dp.create_pv_candidates(net, [3, 1], max_p_mw=9, **PV)
    plan = dp.run_plan(net, days([2] * 4, [1] * 4), "tsso", max_pv_sites=2, **BY_HAND)
    assert n_islands(solved) == [1, 1]
    assert plan.pv.p_mw.tolist() == pytest.approx([4, 2])


@pytest.mark.parametrize(
    ("options", "at_once", "moved_mw"),
    [({}, [1, 1], 3), ({"budget_scope": "system"}, [2], 2), ({"joint_budget": 1}, [2], 2)],
)
def test_shared_budgets_give_the_adversary_less(options, at_once, moved_mw, solved):
    # Each load has a mean of 3 MW. One can rise by 2 MW in the first step, the other by 1 MW in the last.
    net = islands()
    dp.create_pv_candidates(net, [3, 1], max_p_mw=1, capex_per_mw=1e9)
    data = days((1, 3, 3, 3, 5, 3, 3, 3), (3, 3, 3, 2, 3, 3, 3, 4))
    plan = dp.run_plan(net, data, "arso", load_budget=1, **BY_HAND, **options)
    assert n_islands(solved) == at_once
    assert plan.cost == pytest.approx((24 + moved_mw) * 6 * 365 * 100)


def test_aro_has_one_sun_for_all_islands(solved):
    net = islands()
    dp.create_pv_candidates(net, [3, 1], max_p_mw=1, min_size_mw=1, capex_per_mw=0, profile=["east", "west"])
    sun = pd.DataFrame({"east": series([0, 0, 0, 0, 0, 1, 0, 0]), "west": series([0, 0, 0, 0, 0, 0, 1, 0])})
    data = dp.make_uncertainty(dp.Profiles({0: series([1] * 8)}, sun, 100), None, pv_percentiles=(0, 100))
    plan = dp.run_plan(net, data, "aro", pv_budget=1, **BY_HAND)
    assert n_islands(solved) == [2]
    # Each plant has 0.5 MW in a step of its own, and the one move can darken only one of them.
    assert plan.cost == pytest.approx((8 - 0.5) * 6 * 365 * 100)


def offsetting_case():
    """One island buys for 876,000 a year, and the other earns 714,000."""
    net = islands(loads_at=[3])
    dp.create_pv_candidate(net, 1, max_p_mw=6, **PV)
    return net, days([1] * 4, export_price_per_mwh=100)


@pytest.mark.parametrize(("floor", "status"), [(0, "optimal"), (0.01, "stalled")])
def test_the_status_is_that_of_the_sum(floor, status, monkeypatch):
    plan_among_loops = by_island.plan_among_loops

    def no_closer_than_asked(study, *arguments):
        plan = plan_among_loops(study, *arguments)
        return replace(plan, lower_bound=plan.cost - 0.9 * max(study.options.gap, floor) * abs(plan.cost))

    monkeypatch.setattr(by_island, "plan_among_loops", no_closer_than_asked)
    plan = dp.run_plan(*offsetting_case(), "tsso", discount_rate_percent=0, gap=0.01)
    assert plan.cost == pytest.approx(876_000 - 714_000)
    assert plan.status == status
    assert (plan.gap <= 0.01) == (status == "optimal")
    assert plan.options["gap"] == 0.01


@pytest.mark.parametrize(
    ("done", "gap"),
    [
        ([], 0.01),
        # Of 10 allowed, 6 are left. The rest is expected to cost 2,000, and 80 % of 6 is 0.24 % of that.
        ([(600, 601, 30), (400, 403, 20)], 0.0124),
        ([(1000, 1050, 50)], 0.01),
        ([(-1000, -999, 50)], 0.01),
        ([(1000, 1000, 1000)], 0.02),
    ],
)
def test_an_island_may_use_the_gap_that_others_have_left(done, gap):
    assert by_island.shared_gap(0.01, done, size_left=100) == pytest.approx(gap)


def test_time_is_shared_by_size_and_what_is_left_is_passed_on(solved):
    net = islands(loads_at=[1, 3, 3, 3, 3, 3, 3, 3, 3, 3, 3])
    dp.create_pv_candidate(net, 1, max_p_mw=1, **PV)
    dp.run_plan(net, days([1] * 4), "tsso", min_vm_pu=0.8, time_limit_s=40_000, **BY_HAND)
    # Nodes and decisions: 2 + 2, which count three times while it is their turn, and 2 + 10.
    assert [clock.remaining_s for _, clock in solved] == pytest.approx([20_000, 40_000], rel=0.03)


@pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
@pytest.mark.parametrize("status", ["interrupted", "time_limit"])
def test_a_run_that_is_cut_short_still_covers_every_island(status, monkeypatch, request):
    # A test run in the background inherits a handler that ignores the signal.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    net, data = weak_case()
    best = dp.run_plan(net, data, "tsso", **BY_HAND)
    plan_among_loops = by_island.plan_among_loops

    def with_ctrl_c_afterwards(*arguments):
        monkeypatch.setattr(by_island, "plan_among_loops", plan_among_loops)
        plan = plan_among_loops(*arguments)
        signal.raise_signal(signal.SIGINT)
        return plan

    if status == "interrupted":
        monkeypatch.setattr(by_island, "plan_among_loops", with_ctrl_c_afterwards)
    plan = dp.run_plan(net, data, "tsso", time_limit_s=1e-9 if status == "time_limit" else None, **BY_HAND)
    assert plan.status == status
    # Two runs may reach the same cost but for its last digit.
    assert plan.lower_bound - 1e-12 * abs(best.cost) <= best.cost < plan.upper_bound
    assert plan.dispatch["load_p_mw"].columns.tolist() == [0, 1]
    assert len(plan.pv) == (status == "interrupted")


def test_size_limits_apply_to_what_is_solved_at_once(monkeypatch):
    monkeypatch.setattr(study_module, "MAX_NODE_STEPS", 2 * 4)
    assert dp.run_plan(*offsetting_case(), "tsso").status == "optimal"
    with pytest.raises(dp.InputError, match="too large"):
        dp.run_plan(*offsetting_case(), "tsso", **WHOLE)


def test_the_limits_given_up_on_all_islands_are_listed():
    net, data = offsetting_case()
    net.ext_grid["vm_pu"] = 1.2
    with pytest.warns(dp.PlanningWarning, match="No design was found"):
        plan = dp.run_plan(net, data, "tsso", **BY_HAND)
    assert {0, 2} <= set(plan.unkept_limits["index"])
