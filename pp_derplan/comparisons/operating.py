"""What a finished plan costs on days other than those that it was made for."""

from pandapower.auxiliary import pandapowerNet

from pp_derplan.model.steps import representative_days
from pp_derplan.operation.dispatch import Operation
from pp_derplan.operation.operator import Operator
from pp_derplan.operation.peaks import operate_with_one_peak
from pp_derplan.plan.installed import operator_for
from pp_derplan.plan.plan import Plan
from pp_derplan.uncertainty import Uncertainty


def operate_days(operator: Operator, uncertainty: Uncertainty) -> Operation:
    """Each representative day on its own, weighted by its probability, as under method "tsso"."""
    days = representative_days(operator.feeder, uncertainty, operator.sites).days(uncertainty.days.steps_per_day)
    dates = uncertainty.days.dates.strftime("%Y-%m-%d")
    horizons, weights = dict(zip(dates, days, strict=True)), uncertainty.probabilities.tolist()
    return operate_with_one_peak(operator, operator.situations(horizons, uncertainty.step_hours, weights))


def operate_joined(net: pandapowerNet, plan: Plan, uncertainty: Uncertainty) -> Operation:
    """The representative days as one horizon, as under method "perfect"."""
    operator = operator_for(net, plan, uncertainty)
    joined = representative_days(operator.feeder, uncertainty, operator.sites)
    return operate_with_one_peak(operator, operator.situations({"joined days": joined}, uncertainty.step_hours))
