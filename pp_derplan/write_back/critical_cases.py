"""The steps that bind a plan, in normal operation and in each outage, as nets for ``runpp``."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.binding_steps import HIGH, LOADING, LOW, binding_steps, step_text
from pp_derplan.assessment.evaluation import without_anything
from pp_derplan.assessment.history import History
from pp_derplan.assessment.outages import outages_with, planned_growths, survey_of
from pp_derplan.assessment.planned_cases import planned_cases
from pp_derplan.assessment.validation import Validation
from pp_derplan.grid.ac import AcResult
from pp_derplan.grid.outages import Outage, WayOut
from pp_derplan.model.recording import Recording
from pp_derplan.operation.operator import Operator, on_feeder
from pp_derplan.operation.outage_table import Survey
from pp_derplan.operation.resupply import Stint, in_outage
from pp_derplan.operation.screening import Screen
from pp_derplan.plan.installed import installed_works, operator_for
from pp_derplan.plan.plan import Plan
from pp_derplan.profiles import Profiles
from pp_derplan.write_back.snapshots import left_to_itself, snapshot

_BADNESS: dict[str, Callable[[AcResult], float]] = {
    LOADING: lambda state: state.loading_percent.max(),
    LOW: lambda state: -state.vm_pu.min(),
    HIGH: lambda state: state.vm_pu.max(),
}


@dataclass(frozen=True)
class CriticalCase:
    #: Such as "highest loading" or "outage of line 3".
    name: str
    has_plan: bool
    #: The step's time, or its place in the plan's own cases.
    when: str
    net: pandapowerNet
    #: In an outage: what is switched, and whether the outage table calls it covered.
    way_out: str = ""
    covered: bool | None = None
    #: The load that the operation has shed in this step, and that the net therefore lacks.
    shed_mw: float = 0


def critical_cases(
    net: pandapowerNet,
    plan: Plan,
    validation: Validation,
    profiles: Profiles | None,
    unbuilt_outages: pd.DataFrame | None,
    with_nothing: bool,
) -> Iterator[CriticalCase]:
    """One at a time, since a net may be large. ``profiles`` are those of the validation, if that is of a history.

    Of the ``unbuilt_outages``, only those that are not covered are cases: they are what the plan is for.
    """
    history, stint = _checked_steps(net, plan, validation, profiles)
    unbuilt = without_anything(net, history)
    for name, label in binding_steps(validation).items():
        dispatch = validation.dispatch.loc[[label]]
        yield _normal(net, history, name, label, dispatch, has_plan=True)
    if with_nothing and (baseline := validation.baseline) is not None:
        for name, label in binding_steps(baseline).items():
            step = stint.steps[baseline.steps.index.get_indexer([label])]
            yield _normal(net, unbuilt, name, label, left_to_itself(unbuilt.operator, step), has_plan=False)
    failing = None if unbuilt_outages is None else unbuilt_outages[~unbuilt_outages.ok]
    for side, table in ((history, plan.outages[~plan.outages.stub]), (unbuilt, failing)):
        if table is not None and len(table):
            survey = survey_of(net, side, tuple(dict.fromkeys(planned_growths(plan))))
            survey = replace(survey, stints=[stint]) if profiles is None else survey
            outages = {outage.element: outage for outage in outages_with(net, side.works)}
            for row in table.itertuples():
                outage = outages[str(row.element), int(row.element_index)]
                yield _in_outage(survey, side.operator, outage, row, has_plan=side is history)


def _checked_steps(
    net: pandapowerNet, plan: Plan, validation: Validation, profiles: Profiles | None
) -> tuple[History, Stint]:
    """The plan in its net, and what the loads and the weather ask of it in the validation's steps."""
    if profiles is None:
        operator, index = operator_for(net, plan), validation.steps.index
        history = History(operator, plan.uncertainty.days, 0, works=installed_works(net, plan), growth_factors={})
        steps, cases = planned_cases(operator, plan)[0].steps, index.get_level_values("case")
        cycles = [(case, steps[np.flatnonzero(cases == case)]) for case in cases.unique()]
        return history, Stint.of_cycles(cycles, plan.uncertainty.step_hours)
    growth, factors = validation.load_growth_percent, validation.load_growth_factors
    generation = validation.generation_growth_percent
    history = History.checked(net, plan, profiles, growth, growth_factors=factors, generation_growth=generation)
    operator = history.operator
    recording = Recording(operator.feeder, operator.sites, profiles, (growth,), (1,), factors)
    return history, Stint.of_history(recording, operator.options)


def _normal(
    net: pandapowerNet, side: History, name: str, label: Any, dispatch: pd.DataFrame, has_plan: bool
) -> CriticalCase:
    case = snapshot(side.works.done_in(net), side.operator, dispatch, _BADNESS.get(name, _BADNESS[LOADING]))
    return CriticalCase(name, has_plan, step_text(label), case, shed_mw=_shed_mw(dispatch))


def _shed_mw(dispatch: pd.DataFrame) -> float:
    return float(dispatch["unserved_mw"].iloc[0]) if "unserved_mw" in dispatch else 0.0


def _in_outage(survey: Survey, normal: Operator, outage: Outage, row: Any, has_plan: bool) -> CriticalCase:
    """With the way out that the outage table names, in the step that comes nearest to a limit."""
    name, (stint,) = "outage of {} {}".format(*outage.element), survey.stints
    tie = None if pd.isna(row.close_index) else (row.close_element, int(row.close_index))
    attempts = survey.attempts(way for way in outage.ways if (way.closed and way.closed.element) == tie)
    if not attempts:
        step = int(stint.dark_mva.real.sum(axis=0).argmax())
        dispatch = left_to_itself(normal, stint.steps[np.array([step])])
        case = snapshot(WayOut((outage.element,)).in_net(survey.net), normal, dispatch, _BADNESS[LOADING])
        return CriticalCase(
            name, has_plan, step_text(stint.labels[step]), case, "none: buses are cut off", bool(row.ok)
        )
    best = min(attempts, key=lambda attempt: (not attempt.is_ok, attempt.severity))
    figures = survey.table({outage: [best]}).iloc[0]
    respect = _nearest_limit(survey.net, figures)
    label = figures.min_vm_time if respect == LOW else figures.loading_time
    sites, options = on_feeder(normal.sites, best.feeder), in_outage(normal.options)
    operator = Operator(best.feeder, sites, options).in_ac(options.enforce_ac)
    dispatch = _served(operator, stint, list(stint.labels).index(label), may_operate=best.is_ok)
    case = snapshot(best.way.in_net(survey.net), operator, dispatch, _BADNESS[respect])
    way_out = "the other circuits carry on" if tie is None else "close {} {}".format(*tie)
    return CriticalCase(name, has_plan, step_text(label), case, way_out, bool(row.ok), _shed_mw(dispatch))


def _nearest_limit(net: pandapowerNet, figures: pd.Series) -> str:
    """Of a row of an outage table. The voltage is measured by its drop from 1 pu, so that both are 0 at no load."""
    if pd.isna(figures.min_vm_pu):
        return LOW
    limit_pu = net.bus.min_vm_pu[int(figures.min_vm_bus)]
    limit_percent = net[figures.loading_element].get("max_loading_percent", {}).get(int(figures.loading_index), np.inf)
    is_low = figures.min_vm_pu < 1 - (1 - limit_pu) * figures.max_loading_percent / limit_percent
    return LOW if is_low else LOADING


def _served(operator: Operator, stint: Stint, step: int, may_operate: bool) -> pd.DataFrame:
    """One step's dispatch. If the net does not hold by itself, the step's day is operated for the outage."""
    dispatch = left_to_itself(operator, stint.steps[np.array([step])])
    screen = Screen(operator.feeder, operator.options.enforce_ac)
    if not (may_operate and screen.strains(operator.node_demand_mva(dispatch), np.array([step])).severity.any()):
        return dispatch
    day, place = divmod(step, stint.steps_per_day)
    steps = stint.steps[stint.steps_of(np.array([day]))]
    return operator.operate(operator.situations({"outage": steps}, stint.step_hours)).dispatch.iloc[[place]]
