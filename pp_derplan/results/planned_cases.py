"""A plan's own cases, with what validation needs beyond their dispatch: their demand, weights and shedding."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.model.formulations import formulate
from pp_derplan.model.inputs import Steps
from pp_derplan.model.system import HOURS_PER_YEAR
from pp_derplan.results.finance import Assets
from pp_derplan.results.history import Stretch
from pp_derplan.results.operate import Operator
from pp_derplan.results.operation import Operation
from pp_derplan.results.own_cases import own_dispatch
from pp_derplan.results.plan import Plan

#: The same sum in another order differs by far less, and an edit by hand by far more.
_SAME_CAPEX = 1e-9


@dataclass(frozen=True)
class _Witness(Operator):
    """Notes what it is asked to operate, so that the cases are defined in ``own_dispatch`` alone."""

    horizons: list[Steps] = field(default_factory=list)
    shedding: list[pd.DataFrame] = field(default_factory=list)

    def operate(
        self, horizons: Mapping[str, Steps], step_hours: float, weights: Sequence[float] | None = None
    ) -> Operation:
        operation = super().operate(horizons, step_hours, weights)
        self.horizons.extend(horizons.values())
        self.shedding.append(operation.shedding)
        return operation


def planned_cases(operator: Operator, plan: Plan) -> tuple[Stretch, Operation]:
    """Only the cases of the plan's dispatch count toward a year. The others are checked, and weigh nothing."""
    _require_planned_sizes(operator, plan)
    # Refuses a net that has gained elements since the plan was made.
    operator.node_demand_mva(plan.dispatch.iloc[:1])
    witness = _Witness(operator.feeder, operator.sites, operator.options, operator.limits)
    dispatch = own_dispatch(witness, plan.uncertainty, plan.dispatch)
    formulation = formulate(operator.feeder, operator.sites, plan.uncertainty, operator.options)
    costed = [_in_worst_case(steps, operator, plan.worst_case) for steps in formulation.horizons]
    hours = np.zeros(len(dispatch))
    hours[: len(plan.dispatch)] = np.repeat(formulation.weights, len(costed[0])) * HOURS_PER_YEAR / len(costed[0])
    parts = [part for part in (plan.shedding, *witness.shedding) if len(part)]
    shedding = pd.concat(parts or [plan.shedding], ignore_index=True)
    columns = zip(*(vars(steps).values() for steps in (*costed, *witness.horizons)), strict=True)
    joined = Steps(*(np.concatenate(column) for column in columns))
    return Stretch(joined, dispatch), Operation(dispatch, hours, plan.operating_cost, shedding)


def _require_planned_sizes(operator: Operator, plan: Plan) -> None:
    """A plan's tables can be edited, which shows in the overnight cost."""
    assets = Assets.of(operator.sites, operator.options)
    if not math.isclose(assets.capex.sum(), plan.capex, rel_tol=_SAME_CAPEX):
        raise InputError(
            "plan.pv, plan.storage: the sizes have been edited, so the plan's dispatch is no longer theirs. "
            "Give profiles to check them over a history."
        )


def _in_worst_case(steps: Steps, operator: Operator, worst_case: pd.DataFrame) -> Steps:
    loads = [(f"{table}_p_mw", index) for table, index in operator.feeder.loads.index]
    if worst_case.empty or not loads:
        return steps
    return steps.moved(slice(0, len(loads)), worst_case[loads].to_numpy(float))
