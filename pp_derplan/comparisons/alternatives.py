"""What the other remedies would cost in a plan's place, over the history that it was evaluated on."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.evaluation import Evaluation, is_of, operated_figures
from pp_derplan.assessment.evaluation_words import NOTHING, PLAN
from pp_derplan.assessment.history import History
from pp_derplan.assessment.stress import planned_like
from pp_derplan.batch.case import Inputs
from pp_derplan.batch.offers import offering
from pp_derplan.batch.rows import PlanRef
from pp_derplan.comparisons.remedies import kinds_on_offer
from pp_derplan.errors import InputError, PlanningError
from pp_derplan.grid.references import refreshed
from pp_derplan.grid.table import require_net
from pp_derplan.notes import unsaid
from pp_derplan.operation.curtailed import MOST_CURTAILED, most_percent
from pp_derplan.plan.numbering import require_same_numbers
from pp_derplan.plan.plan import Plan, builds_nothing, built, chosen
from pp_derplan.resources.kind import LARGEST
from pp_derplan.resources.new_lines import TABLE as LINE_CANDIDATES
from pp_derplan.resources.reactive import POWER_FACTOR
from pp_derplan.resources.setting_offers import TABLE as SETTING_OFFERS
from pp_derplan.resources.switching import TABLE as SWITCHING_OFFERS
from pp_derplan.resources.switching import needs_switching

FIGURES = ["yearly_cost", "extra_cost", "capex", "unserved_mwh", "n_violating_steps"]
#: An alternative is an aside. Its search gets as long as the plan's took, but within these seconds.
_LEAST_S, _MOST_S = 30, 120


def price_alternatives(
    net: pandapowerNet, plan: Plan, evaluation: Evaluation, *, on_start: Callable[[str], object] | None = None
) -> pd.DataFrame:
    """Plan with each other kind of remedy alone, and operate that over the evaluation's history, in AC.

    The rows are "plan", the kinds of ``compare_remedies`` but one that could build the plan by itself, and "nothing
    built". Each is planned with the plan's method and options. ``yearly_cost`` is that of an evaluation, with
    investment, losses and shed load, and ``extra_cost`` what it lies above the plan's. ``capex``, ``unserved_mwh`` and
    ``n_violating_steps`` follow, then the search's ``status`` and ``gap``, the ``reason`` if it failed, ``plan``,
    the ``curtailed_mwh`` of existing generation, and the ``most_curtailed_percent`` that any one generator loses.

    A search stops after as long as the plan's took, but after 30 to 120 seconds. ``on_start`` is called with each
    kind's name before its search. The net is not changed.
    """
    if not (isinstance(plan, Plan) and isinstance(evaluation, Evaluation) and is_of(evaluation, plan)):
        raise InputError("plan and evaluation do not belong together. Give a Plan, and what evaluate_plan made of it.")
    if not (on_start is None or callable(on_start)):
        raise InputError(f"on_start is {on_start!r:.60}. Give a function that takes a name, or leave it out.")
    require_net(net)
    require_same_numbers(net, plan)
    net = refreshed(net)
    nothing = {**evaluation.table[NOTHING], "n_violating_steps": evaluation.n_unmended_steps}
    nothing[MOST_CURTAILED] = evaluation.unmended_curtailed_percent
    own = {**evaluation.table[PLAN], "n_violating_steps": evaluation.validation.n_violating_steps}
    own[MOST_CURTAILED] = most_percent(evaluation.validation.curtailment)
    rows = {PLAN: own | _search(plan)}
    with unsaid():
        for name, tables in other_offers(net, plan).items():
            if on_start is not None:
                on_start(name)
            alone = offering(Inputs(net, plan.uncertainty, plan.options), tables)
            rows[name] = _priced(alone, plan, evaluation, nothing)
    found = pd.DataFrame.from_dict({**rows, NOTHING: nothing}, orient="index").rename_axis("remedy")
    found["extra_cost"] = found.yearly_cost - found.yearly_cost[PLAN]
    return found.reindex(columns=[*FIGURES, "status", "gap", "reason", "plan", "curtailed_mwh", MOST_CURTAILED]).fillna(
        {"status": "", "reason": ""}
    )


def other_offers(net: pandapowerNet, plan: Plan) -> dict[str, dict[str, pd.DataFrame]]:
    """By each kind of remedy that cannot build the plan by itself, the net's tables with only that on offer."""
    # What is doubtful about the offers was said when the plan was made.
    with unsaid():
        kinds = kinds_on_offer(net)
    is_meshed = needs_switching(net)
    return {name: tables for name, tables in kinds.items() if not _could_build(plan, tables, is_meshed)}


def _could_build(plan: Plan, tables: dict[str, pd.DataFrame], is_meshed: bool) -> bool:
    """Whether one kind's tables offer all that the plan builds, so that the plan is their best too."""
    table, offered = next(iter(tables.items()))
    may_switch = is_meshed or SWITCHING_OFFERS in tables
    if (len(plan.switching) and not may_switch) or (len(plan.new_lines) and LINE_CANDIDATES not in tables):
        return False
    if not ((plan.upgrades.element + "_upgrade" == table) & plan.upgrades.candidate.isin(offered.index)).all():
        return False
    if not plan.settings.element.isin(offered.element if table == SETTING_OFFERS else []).all():
        return False
    for kind, rows in built(plan).items():
        if rows.empty:
            continue
        if kind.table != table or not rows.index.isin(offered.index).all():
            return False
        terms = chosen(plan)[kind].filter([POWER_FACTOR, LARGEST[kind.main_unit]]).reindex(rows.index)
        if not (terms == offered.loc[rows.index, terms.columns]).all(axis=None):
            return False
    return True


def _priced(alone: Inputs, plan: Plan, evaluation: Evaluation, nothing: dict[str, float]) -> dict[str, Any]:
    seconds = min(max(plan.runtime_s, _LEAST_S), _MOST_S, plan.options["time_limit_s"] or math.inf)
    growth, factors = evaluation.load_growth_percent, evaluation.validation.load_growth_factors
    net, constraints = alone.net, alone.options["extra_constraints"]
    try:
        other = planned_like(net, plan, evaluation.profiles, time_limit_s=seconds, extra_constraints=constraints)
        if builds_nothing(other):
            return nothing | _search(other)
        generation = evaluation.validation.generation_growth_percent
        history = History.checked(
            net,
            other,
            evaluation.profiles,
            growth,
            growth_factors=factors,
            generation_growth=generation,
            control=evaluation.control,
        )
        return operated_figures(net, history) | _search(other)
    except PlanningError as error:
        return {"status": "failed", "reason": str(error)}


def _search(plan: Plan) -> dict[str, Any]:
    return {"status": plan.status, "gap": plan.gap, "reason": "", "plan": PlanRef(plan)}
