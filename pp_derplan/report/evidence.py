"""What a report rests on: the AC checks, and the plan's cost beside building nothing."""

import math
import warnings
from dataclasses import dataclass, replace

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.evaluation import Evaluation, evaluate_plan
from pp_derplan.assessment.evaluation_words import NOTHING, PLAN
from pp_derplan.assessment.stress import StressTest, calls_for_stress, stress_beside
from pp_derplan.assessment.validation import Validation, validate_plan
from pp_derplan.comparisons.operating import operate_days
from pp_derplan.errors import PlanningError, PlanningWarning, Problems
from pp_derplan.plan.installed import operator_for
from pp_derplan.plan.plan import Plan, built, chosen, site_fields
from pp_derplan.plotting.arguments import require_plan
from pp_derplan.profiles import Profiles
from pp_derplan.resources.sites import KINDS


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


@dataclass(frozen=True)
class Evidence:
    #: At least one. A history comes before the plan's own cases.
    checks: list[Validation]
    evaluation: Evaluation | None
    #: Over the evaluation's history if there is one, and else on the representative days.
    comparison: Costs
    stress: StressTest | None


def gather(
    net: pandapowerNet,
    plan: Plan,
    profiles: Profiles | None,
    validation: Validation | None,
    evaluation: Evaluation | None,
    stress: StressTest | bool,
) -> Evidence:
    """Computes what the caller has not."""
    _check_arguments(plan, validation, evaluation, stress)
    if plan.method == "history" and profiles is None and validation is None:
        profiles = plan.uncertainty.history
    if evaluation is None and profiles is not None:
        evaluation = evaluate_plan(net, plan, profiles, load_growth_percent=plan.uncertainty.load_growth_percent[1])
    tested = _stressed(net, plan, evaluation) if stress is True else stress or None
    if evaluation is None:
        return Evidence([validation or validate_plan(net, plan)], None, _on_representative_days(net, plan), tested)
    checks = [evaluation.validation]
    if validation is not None and not validation.steps.equals(evaluation.validation.steps):
        checks.append(validation)
    cost = evaluation.table.loc["yearly_cost"]
    return Evidence(checks, evaluation, Costs(cost[PLAN], cost[NOTHING], evaluation.shedding_savings), tested)


def _stressed(net: pandapowerNet, plan: Plan, evaluation: Evaluation | None) -> StressTest | None:
    """A yardstick that cannot be planned, as in a net that has lost its candidates, must not cost the report."""
    if evaluation is None or not calls_for_stress(plan):
        return None
    try:
        return stress_beside(net, plan, evaluation)
    except PlanningError as error:
        warnings.warn(f"The plan was not tested under high growth. {error}", PlanningWarning, stacklevel=4)
        return None


def is_history(check: Validation) -> bool:
    return isinstance(check.steps.index, pd.DatetimeIndex)


def _check_arguments(plan: Plan, validation: object, evaluation: object, stress: object) -> None:
    require_plan(plan)
    problems = Problems()
    for name, given, kind, source in (
        ("validation", validation, Validation, "validate_plan"),
        ("evaluation", evaluation, Evaluation, "evaluate_plan"),
        ("stress", None if isinstance(stress, bool) else stress, StressTest, "stress_plan"),
    ):
        if given is not None and not isinstance(given, kind):
            problems.append(f"{name} is of type {type(given).__name__}. Give what {source} returns, or leave it out.")
        elif isinstance(given, Validation | Evaluation | StressTest) and not _belongs_to(plan, given):
            problems.append(f"{name} is of another plan. Give what {source} returns for this one, or leave it out.")
    problems.raise_if_any()


def _belongs_to(plan: Plan, result: Validation | Evaluation | StressTest) -> bool:
    if isinstance(result, StressTest):
        return math.isclose(result.table.capex[result.high_growth_percent, PLAN], plan.capex, rel_tol=1e-6)
    if isinstance(result, Evaluation):
        return math.isclose(result.capex, plan.capex, rel_tol=1e-6) and _belongs_to(plan, result.validation)
    return result.baseline is not None and _sites(result.dispatch) == _sites(plan.dispatch)


def _sites(dispatch: pd.DataFrame) -> set[tuple[str, int]]:
    return {column for column in dispatch.columns if column[0] in [kind.quantities[0] for kind in KINDS]}


def _on_representative_days(net: pandapowerNet, plan: Plan) -> Costs:
    """Not from ``plan.cost``: that is of a worst case or of a mean day, and has no counterpart with nothing built."""
    no_sites = site_fields(built(plan).each(lambda rows: rows.iloc[:0]), chosen(plan))
    nothing = replace(plan, **no_sites, upgrades=plan.upgrades.iloc[:0])
    with_it, unbuilt = (
        operate_days(operator_for(net, each, plan.uncertainty), plan.uncertainty, True) for each in (plan, nothing)
    )
    avoided_mwh = unbuilt.energy_mwh("unserved_mw") - with_it.energy_mwh("unserved_mw")
    return Costs(
        with_plan=plan.investment_cost + with_it.operating_cost,
        with_nothing=unbuilt.operating_cost,
        shedding_savings=avoided_mwh * plan.options["unserved_price_per_mwh"],
    )
