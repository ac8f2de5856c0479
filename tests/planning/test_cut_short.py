"""What a run returns when its time is up. The clock counts LPs, so that no test depends on a machine's speed."""

from contextlib import contextmanager
from functools import cache

import numpy as np
import pytest
from campaign import by_cuts

import pp_derplan as dp
from pp_derplan.planning.study import Study
from pp_derplan.solve.clock import Clock, OutOfTime
from pp_derplan.solve.highs import Lp
from pp_derplan.solve.proof.prover import Prover
from tests.planning.planning_helpers import HOURS, by_hand, days, offer_pv, one_bus
from tests.planning.test_plans_in_ac import by_runpp, weak_uncertainty

pytestmark = pytest.mark.filterwarnings(
    "ignore::pp_derplan.PlanningWarning", "ignore:tap_dependency_table is missing:DeprecationWarning"
)


@contextmanager
def counting_lps():
    """Each LP takes a minute, so that no solver's own limit comes first."""
    solved, solve = [], Lp.solve
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Lp, "solve", lambda *arguments: solved.append(1) or solve(*arguments))
        patch.setattr(Clock, "elapsed_s", property(lambda _: 60.0 * len(solved)))
        yield


def weak_plan(limit=None):
    options = {"min_vm_pu": 0.96, "load_budget": 2, "gap": 0.01, "hold_to_history": False, "time_limit_s": limit}
    with counting_lps():
        return dp.run_plan(dp.examples.ieee33_net(), weak_uncertainty(), **dp.examples.ieee33_options() | options)


@cache
def whole_run():
    events = []

    def noted(method):
        return lambda *arguments: events.append(method.__name__) or method(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Prover, "by_branching", noted(Prover.by_branching))
        patch.setattr(Study, "revised", noted(Study.revised))
        return weak_plan(), events


@pytest.mark.long
def test_the_limits_are_corrected_before_a_proof_is_spent():
    plan, events = whole_run()
    assert plan.holds_in_ac
    assert events.index("revised") < events.index("by_branching")


@pytest.mark.long
def test_a_run_that_ends_within_a_third_of_its_limit_is_the_run_without_one():
    unlimited = whole_run()[0]
    plan = weak_plan(3.01 * unlimited.runtime_s)
    assert (plan.lower_bound, plan.cost, plan.upper_bound) == (
        unlimited.lower_bound,
        unlimited.cost,
        unlimited.upper_bound,
    )
    assert plan.runtime_s == unlimited.runtime_s


@pytest.mark.long
def test_a_run_that_is_cut_short_holds_in_ac_and_keeps_its_limit():
    # A whole run takes 4,000 to 6,000 LPs, by the solver's path. In a hurry, 1,500 are enough to hold in AC.
    limit = 60 * 2400
    plan = weak_plan(limit)
    assert plan.holds_in_ac
    assert by_runpp(dp.examples.ieee33_net(), plan).min_vm_pu.min() >= 0.96 - 1e-5
    assert plan.runtime_s <= 1.1 * limit
    assert plan.lower_bound <= plan.cost <= plan.upper_bound
    assert plan.status == ("optimal" if plan.gap <= 0.01 else "time_limit")


@pytest.mark.long
def test_a_run_with_no_time_for_its_last_proof_has_a_rough_one(monkeypatch):
    """Where a limit cuts in depends on the solver's path. So there is none, but each full proof runs out of time."""
    by_branching = Prover.by_branching

    def only_roughly(prover, enough, slack, roughly=False):
        if roughly:
            return by_branching(prover, enough, slack, roughly)
        prover._clock.note_cut_short()
        raise OutOfTime

    monkeypatch.setattr(Prover, "by_branching", only_roughly)
    plan = weak_plan()
    assert plan.holds_in_ac
    assert plan.status == ("optimal" if plan.gap <= 0.01 else "time_limit")
    assert plan.cost <= plan.upper_bound < 1.1 * plan.cost


@pytest.mark.long
def test_a_history_that_is_cut_short_builds_nothing_that_costs_more_than_it_saves(monkeypatch):
    """The first cuts know nothing of the load's end, and promise a saving from all 100 MW."""
    monkeypatch.setattr("pp_derplan.planning.whole_history.size_by_cuts", lambda *_: None)
    net, history = offer_pv(one_bus(), max_p_mw=100), days([1] * 80)
    for n_lps in range(2, 40, 2):
        with by_cuts(), counting_lps():
            assert by_hand(net, history, "history", time_limit_s=60 * n_lps).cost <= 8760 * 100 * (1 + 1e-9)


def test_the_first_upper_bound_serves_the_load_that_the_net_can_carry():
    plan = by_hand(offer_pv(one_bus(max_p_mw=2)), days((1, 2, 3, 1)))
    assert plan.history.upper_bound.iloc[0] == pytest.approx(HOURS * np.dot([6, 1], [100, 10_000]))


def test_a_plan_that_fails_in_ac_says_so_where_it_says_optimal():
    plan = by_hand(offer_pv(one_bus()), days())
    plan.holds_in_ac = False
    assert "optimal, but it breaks a limit in AC" in str(plan).splitlines()[0]
