"""An autonomy target is priced, not imposed, so that every design has a cost. This is what makes it a constraint."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_derplan.errors import InputError, PlanningWarning
from pp_derplan.model.problem import Problem
from pp_derplan.plan.plan import Plan
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.study import Study
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.record import Record
from pp_derplan.solve.solver import Solver

#: The prices of missed autonomy that are tried in turn, in units of the tariff. Any gives a valid lower bound.
PENALTIES = (30, 3e3, 3e5)
#: Autonomy that is missed by less than this share of the demand is met.
_TOLERANCE = 1e-7
#: The most attainable autonomy is found to within this share of the demand.
_ACCURACY = 1e-4


def meeting_target(prepared: Prepared, plan_at: Callable[[float], Plan], clock: Clock) -> Plan:
    """Plan at ever higher penalties until the target is met. Raises ``InputError`` if it cannot be."""
    for penalty in PENALTIES:
        plan = plan_at(penalty)
        if not (missed_percent := missed_by(plan)):
            return plan
        if penalty == PENALTIES[0]:
            _require_attainable(prepared, Study(prepared, penalty).problem, clock)
        if clock.stop_reason != "stalled":
            return _cut_short(plan, clock)
    raise _unattainable(prepared, missed_percent)


def missed_by(plan: Plan) -> float:
    """In percent, how far its autonomy lies below the target."""
    missed_percent = (plan.options["min_autonomy_percent"] or -np.inf) - plan.autonomy_percent
    return missed_percent if missed_percent > 100 * _TOLERANCE else 0


def _require_attainable(prepared: Prepared, problem: Problem, clock: Clock) -> None:
    """Minimise the shortfall alone, and refuse the target if the lower bound proves one."""
    program = problem.investment.program
    free = replace(problem.investment, program=replace(program, cost=np.zeros_like(program.cost)))
    demand = float(
        problem.weights @ [tableau.columns.available[tableau.columns.sheddable].sum() for tableau in problem.tableaus]
    )

    def with_shortfall_alone(one: Problem) -> Problem:
        cost = np.zeros(one.moves.shape[0])
        cost[one.layout.columns("shortfall", "missed")] = 1
        tableaus = [tableau.priced_at(cost) for tableau in one.tableaus]
        return replace(one, investment=free, tableaus=tableaus, surplus_costs=False, cost_floor=demand)

    shortfall_only = problem.changed(with_shortfall_alone)

    record = Record(clock)
    solver = Solver(
        Adversary(shortfall_only, clock), MilpSolver(prepared.options.solver, clock), record, clock, _ACCURACY
    )
    missed = next(solver.drafts()).cost / demand
    if record.lower > _TOLERANCE * demand:
        raise _unattainable(prepared, 100 * missed, 100 * record.lower / demand)


def _cut_short(plan: Plan, clock: Clock) -> Plan:
    """A plan that misses the target, because the work was stopped before one was found or ruled out."""
    warnings.warn(
        f"The run stopped at an autonomy of {plan.autonomy_percent:.2f} %, below min_autonomy_percent. Its operating "
        "cost includes a penalty for that. Give it more time.",
        PlanningWarning,
        stacklevel=2,
    )
    return replace(plan, status=clock.stop_reason)


def _unattainable(prepared: Prepared, missed_percent: float, least_missed_percent: float = 0) -> InputError:
    target = prepared.options.min_autonomy_percent or 0
    found, bound = np.floor(100 * (target - missed_percent)) / 100, target - least_missed_percent
    most = f"the most attainable is {found:.2f} %"
    if bound - found > 200 * _ACCURACY:
        most = f"the most found attainable is {found:.2f} %, and at most {bound:.2f} % is possible"
    return InputError(
        f"Option min_autonomy_percent is {target:g}, but {most}. Lower it, or allow more sites, sizes or capital."
    )
