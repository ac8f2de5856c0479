"""Plans for an export price above the import price, which makes the bill concave.

Once it is settled which of those steps export, the study is an ordinary one, whose upper bound holds for the tariff as
given. Its lower bound holds only for that choice. So a relaxation proposes the choice and gives the lower bound.
"""

from collections.abc import Callable
from dataclasses import asdict, replace
from functools import wraps

import numpy as np

from pp_derplan.model.steps import Selling
from pp_derplan.plan.cost_words import weighs_growths
from pp_derplan.plan.plan import Plan
from pp_derplan.planning.feed_in_bounds import Relaxations, best_selling, design_of, selling_most, unclaimed_premium
from pp_derplan.planning.outcome import with_lower_bound
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.provenance import provenance
from pp_derplan.planning.standing import best_of, status_of
from pp_derplan.solve import highs
from pp_derplan.solve.clock import Clock

Planner = Callable[[Prepared, Clock], Plan]

#: The most choices that are planned for. Each later one gains far less than the one before.
_ROUNDS = 4
#: The share of the gap that the study of one choice may use. The rest is the relaxation's.
_GAP_SHARE = 0.8
_NOT_EXACT = (
    "export_price_per_mwh lies above price_per_mwh in some steps, and method {method!r} could not plan for that "
    "feed-in tariff exactly here. It is paid as given, and both bounds hold for it, but another choice of the steps "
    "that export may be cheaper. evaluate_plan bills the plan as given."
)


def choosing_exports(plan_convex: Planner) -> Planner:
    """Extend a planner that takes ``Prepared.selling`` as given to one that chooses it."""

    @wraps(plan_convex)
    def plan(prepared: Prepared, clock: Clock) -> Plan:
        if not has_premium(prepared):
            return plan_convex(prepared, clock)
        with clock.catching_interrupts():
            best = _best_of_rounds(plan_convex, prepared, clock)
        if best.method == "history" and not weighs_growths(best.method, best.uncertainty.load_growth_percent):
            best.history_cost = best.cost
        best.runtime_s, best.provenance = clock.elapsed_s, provenance(prepared)
        return best

    return plan


def has_premium(prepared: Prepared) -> bool:
    """In any step that the plan's cost may count."""
    if prepared.may_add_days or prepared.options.method == "history":
        history = prepared.recording.profiles
        if (history.export_price_per_mwh > history.price_per_mwh).any():
            return True
    return any(steps.premium_per_mwh.any() for steps in prepared.formulation.horizons)


def _is_slight(prepared: Prepared) -> bool:
    """Whether the premium is within the gap of all prices, as with a few cheap hours. Any choice then mostly does."""
    profiles = prepared.recording.profiles if prepared.options.method == "history" else prepared.uncertainty.days
    premium = (profiles.export_price_per_mwh - profiles.price_per_mwh).clip(lower=0)
    return bool(premium.sum() <= prepared.options.gap * profiles.price_per_mwh.abs().sum())


def _best_of_rounds(plan_convex: Planner, prepared: Prepared, clock: Clock) -> Plan:
    options, relaxations, plans, tried = prepared.options, Relaxations(clock), list[Plan](), list[Selling]()
    inner = replace(prepared, options=replace(options, gap=_GAP_SHARE * options.gap))
    with highs.threads(options.threads):
        proposed = None if _is_slight(prepared) else relaxations.solve(prepared, None).selling
    proposals = [proposed or selling_most(prepared)]
    while proposals:
        study = replace(inner, selling=proposals.pop())
        tried.append(study.selling)
        plan = replace(plan_convex(study, clock), options=asdict(options))
        plans.append(judged := _with_bound(plan, plan.lower_bound - unclaimed_premium(study, plan), clock))
        if judged.status == "optimal":
            return judged
        with highs.threads(options.threads):
            relaxed = relaxations.solve(study, plan)
            plans[-1] = judged = _with_bound(plan, max(judged.lower_bound, relaxed.bound), clock)
            if judged.status == "optimal":
                return judged
            # A study that has not met its own gap would gain too little from another choice.
            is_last = len(plans) == _ROUNDS or plan.status != "optimal"
            if is_last or not clock.allows_revision():
                break
            proposals += [best_selling(study, design_of(study, plan), plan), relaxed.selling or Selling()]
        proposals = [one for one in proposals if not any(_same(one, other) for other in tried)]
    best = best_of(plans)
    best.status = "interrupted" if clock.interrupted else best.status
    best.notes = [*best.notes, _NOT_EXACT.format(method=best.method)]
    return best


def _with_bound(plan: Plan, lower_bound: float, clock: Clock) -> Plan:
    """The plan with a lower bound for the tariff as given, and the status that goes with it."""
    plan = with_lower_bound(plan, lower_bound)
    return replace(plan, status=status_of(plan, clock.stop_reason if plan.status == "optimal" else plan.status))


def _same(one: Selling, other: Selling) -> bool:
    pairs = zip(vars(one).values(), vars(other).values(), strict=True)
    return not any(np.any((False if own is None else own) != (False if its is None else its)) for own, its in pairs)
