"""The curtailment of new PV that a plan counts on."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.model.steps import representative_days
from pp_derplan.notes import unsaid
from pp_derplan.operation.curtailment import pv_curtailment
from pp_derplan.operation.own_cases import hours_per_year
from pp_derplan.plan.curtailment_text import no_curtailment
from pp_derplan.plan.installed import operator_for
from pp_derplan.plan.plan import Plan
from pp_derplan.planning.prepared import Prepared

#: These are costed on one day of mean or low sun, which may need no curtailment where a clear day does.
_WITHOUT_CLEAR_DAYS = ("deterministic", "sro", "aro")


def planned_curtailment(net: pandapowerNet, prepared: Prepared, plan: Plan) -> pd.DataFrame:
    """The energy is that of the plan's dispatch. The highest power also covers the representative days as recorded."""
    if plan.pv.empty:
        return no_curtailment()
    uncertainty, options = prepared.uncertainty, prepared.options
    with unsaid():
        operator = operator_for(net, plan)
    feeder, sites = operator.feeder, operator.sites
    dispatch = plan.dispatch
    hours = hours_per_year((prepared.parts or [prepared])[0].formulation)
    if options.method in _WITHOUT_CLEAR_DAYS and plan.status != "interrupted":
        days = representative_days(feeder, uncertainty, sites).days(uncertainty.days.steps_per_day)
        horizons = dict(zip(uncertainty.days.dates.strftime("%Y-%m-%d"), days, strict=True))
        dispatch = pd.concat([dispatch, operator.operate_by_island(horizons, uncertainty.step_hours).dispatch])
    return pv_curtailment(operator, dispatch, np.pad(hours, (0, len(dispatch) - len(hours))))
