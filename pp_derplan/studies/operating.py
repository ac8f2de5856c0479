"""What a finished plan costs on days other than those that it was made for."""

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.model.inputs import representative_days
from pp_derplan.model.system import Sites
from pp_derplan.options import read_options
from pp_derplan.results.limits import corrected_limits
from pp_derplan.results.operate import Operator, feeder_for, on_feeder
from pp_derplan.results.operation import Operation
from pp_derplan.results.plan import Plan
from pp_derplan.uncertainty import Uncertainty


def operate_days(net: pandapowerNet, plan: Plan, uncertainty: Uncertainty, corrections: pd.DataFrame) -> Operation:
    """Each representative day on its own, weighted by its probability, as under method "tsso"."""
    operator = _operator(net, plan, corrections)
    days = representative_days(operator.feeder, uncertainty, operator.sites.pv).days(uncertainty.days.steps_per_day)
    dates = uncertainty.days.dates.strftime("%Y-%m-%d")
    return operator.operate(
        dict(zip(dates, days, strict=True)), uncertainty.step_hours, uncertainty.probabilities.tolist()
    )


def operate_joined(net: pandapowerNet, plan: Plan, uncertainty: Uncertainty) -> Operation:
    """The representative days as one horizon, as under method "perfect"."""
    operator = _operator(net, plan, plan.corrections)
    joined = representative_days(operator.feeder, uncertainty, operator.sites.pv)
    return operator.operate({"joined days": joined}, uncertainty.step_hours)


def _operator(net: pandapowerNet, plan: Plan, corrections: pd.DataFrame) -> Operator:
    options = read_options(plan.options)
    feeder = feeder_for(net, options)
    pv = plan.pv_candidates.assign(p_mw=plan.pv.p_mw)
    storage = plan.storage_candidates.assign(max_e_mwh=plan.storage.max_e_mwh, max_p_mw=plan.storage.max_p_mw)
    sites = Sites(on_feeder(pv, feeder), on_feeder(storage, feeder))
    return Operator(feeder, sites, options, corrected_limits(feeder, options.max_va_degree, corrections))
