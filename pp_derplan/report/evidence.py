"""What a report rests on: the AC checks, and the plan's cost beside building nothing and beside other remedies."""

import math
import os
import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.evaluation import Evaluation, evaluate_plan, is_of
from pp_derplan.assessment.evaluation_words import NOTHING, PLAN
from pp_derplan.assessment.failures import (
    failure_table,
    first_failing_parts,
    first_uncovered_part,
    has_grown,
    unbuilt_outages,
)
from pp_derplan.assessment.outages import planned_growths
from pp_derplan.assessment.stress import StressTest, calls_for_stress, stress_beside
from pp_derplan.assessment.validation import Validation, checks_plan, validate_plan
from pp_derplan.comparisons.alternatives import FIGURES, price_alternatives
from pp_derplan.comparisons.controls import COLUMNS as CONTROL_COLUMNS
from pp_derplan.comparisons.controls import compare_controls
from pp_derplan.comparisons.operating import operate_days
from pp_derplan.errors import InputError, PlanningError, PlanningWarning, Problems
from pp_derplan.notes import noting
from pp_derplan.operation.control.schedule import FORECAST, FORESIGHT
from pp_derplan.plan.installed import operator_for
from pp_derplan.plan.numbering import require_same_numbers
from pp_derplan.plan.pathway import Pathway
from pp_derplan.plan.plan import Plan, builds_nothing, built, chosen, site_fields
from pp_derplan.plan.works import Works
from pp_derplan.plotting.arguments import require_plan
from pp_derplan.profiles import Profiles
from pp_derplan.resources import flexible
from pp_derplan.resources.storage import KIND as BATTERY


@dataclass(frozen=True)
class Costs:
    """Yearly costs on the same days, investment included."""

    with_plan: float
    with_nothing: float
    #: The part of the difference that is avoided shedding, at the unserved-energy price.
    shedding_savings: float

    @property
    def savings(self) -> float:
        return self.with_nothing - self.with_plan

    @property
    def money_savings(self) -> float:
        return self.savings - self.shedding_savings


@dataclass(frozen=True)
class Evidence:
    net: pandapowerNet
    plan: Plan
    #: At least one. A history comes before the plan's own cases.
    checks: list[Validation]
    evaluation: Evaluation | None
    #: Over the evaluation's history if there is one, and else on the representative days.
    comparison: Costs
    stress: StressTest | None
    #: As ``price_alternatives`` returns them.
    alternatives: pd.DataFrame | None
    #: As ``compare_controls`` returns them.
    controls: pd.DataFrame | None
    #: What was left out, guessed or doubted.
    notes: list[str]

    @property
    def unbuilt(self) -> Validation:
        """The steps of the first check with nothing built, shed or curtailed."""
        return self.checks[0].baseline or self.checks[0]

    @property
    def is_network_plan(self) -> bool:
        """Whether it changes only the grid, and energy has no price: then the months and the sun tell nothing."""
        has_bill = self.evaluation is not None and self.evaluation.table.loc["bill"].any()
        return built(self.plan).empty and bool(Works.of(self.plan)) and not has_bill

    @cached_property
    def unbuilt_outages(self) -> pd.DataFrame | None:
        """Under ``n_minus_1``, those of the net with nothing built, if there is a history to try them in."""
        plan = self.plan
        if not plan.options["n_minus_1"] or builds_nothing(plan) or self.evaluation is None:
            return None
        grown = {"generation_growth_percent": plan.uncertainty.generation_growth_percent}
        return unbuilt_outages(
            self.net, plan, self.evaluation.profiles, load_growth_percent=planned_growths(plan), **grown
        )

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The limits that are broken with nothing built. Under growth, each has the ``growth_part`` that breaks it."""
        table = failure_table(self.unbuilt)
        if self.evaluation is None or table.empty or not has_grown(self.unbuilt):
            return table
        return table.assign(
            growth_part=first_failing_parts(self.net, self.plan, self.unbuilt, self.evaluation.profiles)
        )

    @cached_property
    def uncovered_from_part(self) -> int | None:
        """With nothing built, the part of the growth from which an outage is not covered; None if that is not known."""
        outages, evaluation = self.unbuilt_outages, self.evaluation
        if outages is None or evaluation is None or outages.ok.all():
            return None
        if not (has_grown(self.unbuilt) or any(planned_growths(self.plan))):
            return 0
        return first_uncovered_part(self.net, self.plan, self.unbuilt, evaluation.profiles, outages)

    @property
    def uncovered_unbuilt(self) -> pd.DataFrame | None:
        """The outages that are not covered with nothing built, the worst first. None if that was not tried."""
        is_known = builds_nothing(self.plan) or not self.plan.options["n_minus_1"]
        if (outages := self.plan.outages if is_known else self.unbuilt_outages) is None:
            return None
        return outages[~outages.ok].sort_values("max_loading_percent", ascending=False, na_position="first")

    @property
    def mends_outages(self) -> bool:
        """Whether the plan covers outages that the net does not by itself. Without a history, that is assumed."""
        if (unbuilt := self.unbuilt_outages) is None:
            return bool(self.plan.options["n_minus_1"])
        return bool((~unbuilt.ok).sum() > (~self.plan.outages.ok).sum())


def require_subject(path: object, net: object, plan: object) -> None:
    """The first three arguments of what writes a plan to a file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is of type {type(path).__name__}. Give the file's name first, then the net.")
    if not isinstance(net, pandapowerNet):
        raise InputError(f"net is of type {type(net).__name__}. Give the pandapower net that the plan was made for.")
    first = plan.plans[0] if isinstance(plan, Pathway) else plan
    require_plan(first)
    require_same_numbers(net, first)


def gather(
    net: pandapowerNet,
    plan: Plan,
    profiles: Profiles | None,
    validation: Validation | None,
    evaluation: Evaluation | None,
    stress: StressTest | bool,
    alternatives: pd.DataFrame | bool,
    controls: pd.DataFrame | bool = True,
) -> Evidence:
    """Computes what the caller has not."""
    _check_arguments(plan, validation, evaluation, stress, alternatives, controls)
    if plan.method == "history" and profiles is None and validation is None:
        profiles = plan.uncertainty.history
    with noting() as found:
        if evaluation is None and profiles is not None:
            growth = plan.uncertainty.load_growth_percent[1]
            evaluation = evaluate_plan(net, plan, profiles, load_growth_percent=growth, generation_growth_percent=None)
        checks = _checks(net, plan, validation, evaluation)
        costs = costs_of(net, plan, evaluation)
        tested = _stressed(net, plan, evaluation) if stress is True else stress or None
        if alternatives is True and evaluation is not None:
            alternatives = priced(net, plan, evaluation)
        if controls is True and evaluation is not None:
            controls = _controlled(net, plan, evaluation)
    notes = list(dict.fromkeys([*plan.notes, *(evaluation.profiles.notes if evaluation else ()), *found]))
    others = None if isinstance(alternatives, bool) else alternatives
    return Evidence(
        net, plan, checks, evaluation, costs, tested, others, None if isinstance(controls, bool) else controls, notes
    )


def _checks(
    net: pandapowerNet, plan: Plan, validation: Validation | None, evaluation: Evaluation | None
) -> list[Validation]:
    if evaluation is None:
        return [validation or validate_plan(net, plan)]
    if validation is None or validation.steps.equals(evaluation.validation.steps):
        return [evaluation.validation]
    return [evaluation.validation, validation]


def _stressed(net: pandapowerNet, plan: Plan, evaluation: Evaluation | None) -> StressTest | None:
    """A yardstick that cannot be planned, as in a net that has lost its candidates, must not cost the report."""
    if evaluation is None or not calls_for_stress(plan):
        return None
    try:
        return stress_beside(net, plan, evaluation)
    except PlanningError as error:
        warnings.warn(f"The plan was not tested under high growth. {error}", PlanningWarning, stacklevel=4)
        return None


def priced(net: pandapowerNet, plan: Plan, evaluation: Evaluation) -> pd.DataFrame | bool:
    """Offers that have been spoilt since the plan was made must not cost the report."""
    try:
        return price_alternatives(net, plan, evaluation)
    except PlanningError as error:
        warnings.warn(f"The other remedies were not priced. {error}", PlanningWarning, stacklevel=4)
        return False


def needs_control(evaluation: Evaluation, plan: Plan) -> bool:
    """Whether what the plan saves depends on what a controller knows."""
    is_steered = any(names[0] in evaluation.dispatch for names in (BATTERY.quantities, flexible.QUANTITIES))
    return is_steered and not builds_nothing(plan)


def beside_forecast(net: pandapowerNet, plan: Plan, evaluation: Evaluation) -> pd.DataFrame:
    """The controls that a report shows."""
    return compare_controls(net, plan, evaluation, [FORECAST, evaluation.control])


def _controlled(net: pandapowerNet, plan: Plan, evaluation: Evaluation) -> pd.DataFrame | bool:
    """A kind of plant that no controller knows must not cost the report."""
    try:
        return needs_control(evaluation, plan) and beside_forecast(net, plan, evaluation)
    except PlanningError as error:
        warnings.warn(f"The plan was not operated without foresight. {error}", PlanningWarning, stacklevel=4)
        return False


def _check_arguments(
    plan: Plan, validation: object, evaluation: object, stress: object, alternatives: object, controls: object
) -> None:
    problems = Problems()
    is_table = isinstance(controls, pd.DataFrame) and set(CONTROL_COLUMNS) <= set(controls.columns)
    if not (isinstance(controls, bool) or (is_table and FORESIGHT in controls.index)):  # type: ignore[attr-defined]
        problems.append("controls is not what compare_controls returns. Give that, or leave it out.")
    for name, given, kind, source in (
        ("validation", validation, Validation, "validate_plan"),
        ("evaluation", evaluation, Evaluation, "evaluate_plan"),
        ("stress", None if isinstance(stress, bool) else stress, StressTest, "stress_plan"),
        ("alternatives", None if isinstance(alternatives, bool) else alternatives, pd.DataFrame, "price_alternatives"),
    ):
        if given is not None and not isinstance(given, kind):
            problems.append(f"{name} is of type {type(given).__name__}. Give what {source} returns, or leave it out.")
        elif given is not None and not _belongs_to(plan, given):
            problems.append(f"{name} is of another plan. Give what {source} returns for this one, or leave it out.")
    problems.raise_if_any()


def _belongs_to(plan: Plan, result: Validation | Evaluation | StressTest | pd.DataFrame) -> bool:
    if isinstance(result, Validation):
        return checks_plan(result, plan)
    if isinstance(result, Evaluation):
        return is_of(result, plan)
    if isinstance(result, StressTest):
        return math.isclose(result.table.capex[result.high_growth_percent, PLAN], plan.capex, rel_tol=1e-6)
    is_whole = {*FIGURES, "status", "plan"} <= set(result.columns) and {PLAN, NOTHING} <= set(result.index)
    return is_whole and math.isclose(result.capex[PLAN], plan.capex, rel_tol=1e-6)


def costs_of(net: pandapowerNet, plan: Plan, evaluation: Evaluation | None) -> Costs:
    if evaluation is None:
        return _on_representative_days(net, plan)
    cost = evaluation.table.loc["yearly_cost"]
    return Costs(cost[PLAN], cost[NOTHING], evaluation.shedding_savings)


def _on_representative_days(net: pandapowerNet, plan: Plan) -> Costs:
    """Not from ``plan.cost``: that is of a worst case or of a mean day, and has no counterpart with nothing built."""
    no_sites = site_fields(built(plan).each(lambda rows: rows.iloc[:0]), chosen(plan))
    nothing = replace(plan, **no_sites, **vars(Works.of(plan).needed_in(net)))
    with_it, unbuilt = (
        operate_days(operator_for(net, each, plan.uncertainty).in_ac(), plan.uncertainty) for each in (plan, nothing)
    )
    avoided_mwh = unbuilt.energy_mwh("unserved_mw") - with_it.energy_mwh("unserved_mw")
    return Costs(
        with_plan=plan.investment_cost + with_it.operating_cost,
        with_nothing=unbuilt.operating_cost,
        shedding_savings=avoided_mwh * plan.options["unserved_price_per_mwh"],
    )
