"""A first design for a study with many scenarios, from a few of them, so that a run cut short has a good one."""

from dataclasses import replace

import numpy as np

from pp_derplan.model.problem import Problem
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock, Work
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.record import Record
from pp_derplan.solve.search import Search

_SAMPLED = 16
#: The sample errs by about this much, so a closer search gains nothing; and the master's solves for that.
_GAP, _ROUNDS = 0.005, 2


def sampled_design(problem: Problem, milp: MilpSolver, clock: Clock) -> np.ndarray | None:
    """None for a study with few scenarios, an adversary, or a target that all scenarios share."""
    if not problem.has_many_scenarios or len(problem.budgets) or len(problem.investment.caps):
        return None
    # The scenarios are ranked by what their demand would cost, and each equal share of the weight gives its middle one.
    bills, peaks = np.array([_bill_and_peak(problem, place) for place in range(len(problem.tableaus))]).T
    order, highest = np.argsort(bills, kind="stable"), int(peaks.argmax())
    middles = order[np.searchsorted(np.cumsum(problem.shares[order]), (np.arange(_SAMPLED) + 0.5) / _SAMPLED)]
    places = np.append(middles, highest)
    weights = np.append(
        np.full(_SAMPLED, (problem.weights.sum() - problem.weights[highest]) / _SAMPLED), problem.weights[highest]
    )

    def sampled(whole: Problem) -> Problem:
        # No bound is wanted here, and a relaxation of AC would favour the designs that it misjudges.
        return replace(whole, tableaus=[replace(whole.tableaus[k], is_relaxed=False) for k in places], weights=weights)

    search = Search(Adversary(problem.changed(sampled), clock), milp, Record(clock), clock)
    with clock.suspended():
        search.restart(keeps_cuts=False)
    with clock.share(Work.POLISH):
        search.run(_GAP, _ROUNDS)
    return search.best.design


def _bill_and_peak(problem: Problem, place: int) -> tuple[float, float]:
    columns, layout = problem.tableaus[place].columns, problem.layout
    demand = columns.available[layout.columns("demand", "used")].sum(axis=1)
    return float(demand @ columns.cost[layout.columns("substation", "bought")].mean(axis=1)), float(demand.max())
