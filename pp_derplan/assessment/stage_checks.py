"""Each stage of a pathway in AC, under its own growth."""

from dataclasses import dataclass, replace

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.binding_steps import binding_steps
from pp_derplan.assessment.evaluation import Evaluation, evaluate_plan
from pp_derplan.assessment.validation import Validation, validate_plan
from pp_derplan.errors import PlanningError, warn
from pp_derplan.operation.control.schedule import FORESIGHT
from pp_derplan.plan.pathway import Pathway
from pp_derplan.plan.pathway_words import PlannedStage, planned_stages
from pp_derplan.profiles import Profiles
from pp_derplan.uncertainty import Uncertainty
from pp_derplan.uncertainty.growth import grown

FIGURES = ["min_vm_pu", "max_vm_pu", "max_loading_percent", "n_violating_steps", "unserved_mwh", "curtailed_mwh"]


@dataclass(frozen=True)
class StageCheck:
    stage: PlannedStage
    #: Of a history's dispatch it keeps only a few steps, since many histories' operations would fill the memory.
    validation: Validation
    #: Over the stage's history, beside building nothing. None if only its own cases were checked.
    evaluation: Evaluation | None

    @property
    def figures(self) -> dict[str, float]:
        return {name: getattr(self.validation, name) for name in FIGURES}

    @property
    def is_sound(self) -> bool:
        plan = self.stage.plan
        is_whole = plan.shedding.empty and plan.unkept_limits.empty and bool(plan.outages.ok.all())
        return is_whole and not self.validation.warnings and plan.holds_in_ac is not False


def check_stages(
    net: pandapowerNet,
    pathway: Pathway,
    profiles: Profiles | None,
    *,
    with_history: bool = True,
    control: str = FORESIGHT,
) -> list[StageCheck]:
    """Over the history that each stage was planned on, where that is at hand, and else in its plan's own cases."""
    return [
        _checked(net, stage, _history_of(stage, profiles) if with_history else None, control)
        for stage in planned_stages(pathway)
    ]


def _checked(net: pandapowerNet, stage: PlannedStage, history: Profiles | None, control: str) -> StageCheck:
    plan = stage.plan
    if history is not None:
        growth = plan.uncertainty.load_growth_percent[1]
        try:
            evaluation = evaluate_plan(
                net, plan, history, load_growth_percent=growth, generation_growth_percent=None, control=control
            )
        except PlanningError as error:
            warn(f"Stage {stage.label} cannot be operated over the history, so only its own cases are checked. {error}")
        else:
            dispatch = evaluation.dispatch
            kept = dispatch[dispatch.index.isin(list(binding_steps(evaluation.validation).values()))]
            validation = replace(evaluation.validation, dispatch=kept)
            return StageCheck(stage, validation, replace(evaluation, validation=validation))
    return StageCheck(stage, validate_plan(net, plan), None)


def _history_of(stage: PlannedStage, profiles: Profiles | None) -> Profiles | None:
    """A stage may have profiles of its own. Its plan keeps them, perhaps at a longer step, until it is saved."""
    uncertainty = stage.plan.uncertainty
    own = uncertainty.history
    if profiles is None or (own is not None and own.step_hours <= profiles.step_hours):
        return own
    if _has_days_of(profiles, uncertainty):
        return profiles
    if own is None:
        warn(f"Stage {stage.label} was planned on other profiles than those given, so only its own cases are checked.")
    return own


def _has_days_of(profiles: Profiles, uncertainty: Uncertainty) -> bool:
    days = uncertainty.days
    if not days.dates.isin(profiles.dates).all():
        return False
    tables = profiles.select_days(days.dates).resample(days.step_hours)._tables()
    for name in ("load_p_mw", "load_q_mvar"):
        tables[name] = grown(tables[name], uncertainty.load_growth_factors, uncertainty.load_growth_percent[1])
    return all(
        own.shape == tables[name].shape and np.allclose(own, tables[name]) for name, own in days._tables().items()
    )
