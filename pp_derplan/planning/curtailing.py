"""The curtailment of new PV that a plan counts on."""

import numpy as np
import pandas as pd

from pp_derplan.model.inputs import representative_days
from pp_derplan.model.system import Sites
from pp_derplan.planning.study import Study
from pp_derplan.results.curtailment import pv_curtailment
from pp_derplan.results.curtailment_text import no_curtailment
from pp_derplan.results.limits import corrected_limits
from pp_derplan.results.operate import Operator
from pp_derplan.results.own_cases import hours_per_year
from pp_derplan.results.plan import Plan

#: These are costed on one day of mean or low sun, which may need no curtailment where a clear day does.
_WITHOUT_CLEAR_DAYS = ("deterministic", "sro", "aro")


def planned_curtailment(study: Study, plan: Plan) -> pd.DataFrame:
    """The energy is that of the plan's dispatch. The highest power also covers the representative days as recorded."""
    if plan.pv.empty:
        return no_curtailment()
    feeder, uncertainty, options = study.feeder, study.uncertainty, study.options
    pv, storage = (
        offered.loc[built.index].assign(**built)
        for offered, built in ((study.sites.pv, plan.pv), (study.sites.storage, plan.storage))
    )
    limits = corrected_limits(feeder, options.max_va_degree, plan.corrections)
    operator, dispatch = Operator(feeder, Sites(pv, storage), options, limits), plan.dispatch
    hours = hours_per_year((study.parts or [study])[0].formulation)
    if options.method in _WITHOUT_CLEAR_DAYS and plan.status != "interrupted":
        days = representative_days(feeder, uncertainty, pv).days(uncertainty.days.steps_per_day)
        horizons = dict(zip(uncertainty.days.dates.strftime("%Y-%m-%d"), days, strict=True))
        dispatch = pd.concat([dispatch, operator.operate_by_island(horizons, uncertainty.step_hours).dispatch])
    return pv_curtailment(operator, dispatch, np.pad(hours, (0, len(dispatch) - len(hours))))
