"""What a finished plan costs on days other than those that it was made for."""

from dataclasses import replace

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.model.steps import representative_days
from pp_derplan.operation.dispatch import Operation
from pp_derplan.operation.limit_words import corrected_limits
from pp_derplan.operation.operate import Operator
from pp_derplan.plan.installed import operator_for
from pp_derplan.plan.plan import Plan
from pp_derplan.uncertainty import Uncertainty


def operate_days(net: pandapowerNet, plan: Plan, uncertainty: Uncertainty, corrections: pd.DataFrame) -> Operation:
    """Each representative day on its own, weighted by its probability, as under method "tsso"."""
    operator = _operator(net, plan, corrections)
    days = representative_days(operator.feeder, uncertainty, operator.sites).days(uncertainty.days.steps_per_day)
    dates = uncertainty.days.dates.strftime("%Y-%m-%d")
    return operator.operate(
        dict(zip(dates, days, strict=True)), uncertainty.step_hours, uncertainty.probabilities.tolist()
    )


def operate_joined(net: pandapowerNet, plan: Plan, uncertainty: Uncertainty) -> Operation:
    """The representative days as one horizon, as under method "perfect"."""
    operator = operator_for(net, plan)
    joined = representative_days(operator.feeder, uncertainty, operator.sites)
    return operator.operate({"joined days": joined}, uncertainty.step_hours)


def _operator(net: pandapowerNet, plan: Plan, corrections: pd.DataFrame) -> Operator:
    operator = operator_for(net, plan)
    return replace(operator, limits=corrected_limits(operator.feeder, operator.options.max_va_degree, corrections))
