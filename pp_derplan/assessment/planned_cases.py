"""A plan's own cases as validation takes them: with their demand, and the hours that each stands for."""

import math

import numpy as np
import pandas as pd

from pp_derplan.assessment.finance import Assets
from pp_derplan.assessment.history import Stretch
from pp_derplan.errors import InputError
from pp_derplan.model.moves import Moves
from pp_derplan.model.steps import Steps
from pp_derplan.operation.dispatch import Operation
from pp_derplan.operation.operator import Operator
from pp_derplan.operation.own_cases import hours_per_year, own_cases
from pp_derplan.plan.plan import Plan
from pp_derplan.plan.works import Works

#: The same sum in another order differs by far less, and an edit by hand by far more.
_SAME_CAPEX = 1e-9


def planned_cases(operator: Operator, plan: Plan) -> tuple[Stretch, Operation]:
    """Only the cases of the plan's dispatch count toward a year. The others are checked, and weigh nothing."""
    _require_planned_sizes(operator, plan)
    # Refuses a net that has gained elements since the plan was made.
    operator.node_demand_mva(plan.dispatch.iloc[:1])
    cases = own_cases(operator, plan.uncertainty, plan.dispatch, plan.shedding)
    formulation, dispatch = cases.formulation, cases.dispatch
    costed = [_in_worst_case(steps, formulation.moves, operator, plan.worst_case) for steps in formulation.horizons]
    hours = np.zeros(len(dispatch))
    hours[: len(plan.dispatch)] = hours_per_year(formulation)
    columns = zip(*(vars(steps).values() for steps in (*costed, *cases.others)), strict=True)
    joined = Steps(*(np.concatenate(column) for column in columns))
    return Stretch(joined, dispatch), Operation(dispatch, hours, plan.operating_cost, cases.shedding)


def _require_planned_sizes(operator: Operator, plan: Plan) -> None:
    """A plan's tables can be edited, which shows in the overnight cost."""
    assets = Assets.of(operator.sites, Works.of(plan).costs, operator.options)
    if not math.isclose(assets.capex.sum(), plan.capex, rel_tol=_SAME_CAPEX):
        raise InputError(
            "plan.pv, plan.storage: the sizes have been edited, so the plan's dispatch is no longer theirs. "
            "The same goes for its other tables. Give profiles to check them over a history."
        )


def _in_worst_case(steps: Steps, moves: Moves, operator: Operator, worst_case: pd.DataFrame) -> Steps:
    loads = [(f"{table}_p_mw", index) for table, index in operator.feeder.loads.index]
    if worst_case.empty or not loads:
        return steps
    return moves.with_loads_at(steps, worst_case[loads].to_numpy(float))
