"""The recommendation. It is decided here once, and every other sentence of the report follows it."""

from dataclasses import dataclass
from enum import Enum, auto

import pandas as pd

from pp_derplan.assessment.evaluation_words import NOTHING, PLAN, curtails_more, is_a_loss
from pp_derplan.assessment.validation import is_history
from pp_derplan.model.extra_constraints import holds_unbuilt
from pp_derplan.operation.curtailed import MOST_CURTAILED, breaks_rule
from pp_derplan.operation.limit_words import N_MINUS_1, curtailable
from pp_derplan.plan.cost_words import ROBUST_METHODS, cost_basis, weighs_growths
from pp_derplan.plan.curtailment_text import counts_on_curtailing
from pp_derplan.plan.plan import Plan, builds_nothing, built
from pp_derplan.plan.works import Works
from pp_derplan.report.controls import control_alerts
from pp_derplan.report.evidence import Evidence
from pp_derplan.report.glossary import capitalised
from pp_derplan.report.wording import counted, deeds, energy, money_text, percent

STOPPED = {
    "stalled": "the search stalled",
    "time_limit": "the search stopped at its time limit",
    "interrupted": "the search was interrupted",
}


class Advice(Enum):
    #: The plan breaks limits in AC that it was meant to keep.
    UNSAFE = auto()
    #: It builds nothing.
    NOTHING_PAYS = auto()
    #: It only opens the loops of a meshed net, so there is nothing to compare it with.
    OPENS = auto()
    #: It lowers the bills by more than it costs.
    PAYS = auto()
    #: It does not, but the net needs it: to serve its load, or to keep a limit that no operation keeps.
    NEEDED = auto()
    #: It costs more than building nothing, for the autonomy that was asked for.
    AUTONOMY = auto()
    #: It costs more than building nothing, which the user's extra constraints forbid.
    REQUIRED = auto()
    #: It costs more than building nothing, and was made for more load than it is judged at.
    RESERVE = auto()
    #: It costs more than building nothing over the history, for none of these reasons.
    LOSES = auto()
    #: It does so on the representative days, and there is no history to judge it by.
    UNTESTED = auto()


@dataclass(frozen=True)
class Recommendation:
    advice: Advice
    headline: str
    #: What must not be read apart from the headline, a sentence each.
    caveats: list[str]

    @property
    def builds(self) -> bool:
        """Whether the plan is recommended as it is, if only for a purpose."""
        return self.advice not in (Advice.UNSAFE, Advice.NOTHING_PAYS, Advice.LOSES, Advice.UNTESTED)

    def __str__(self) -> str:
        return " ".join([self.headline, *self.caveats])


def judge(evidence: Evidence) -> Recommendation:
    advice = _advice(evidence)
    return Recommendation(advice, _headline(advice, evidence), _caveats(advice, evidence))


def _advice(evidence: Evidence) -> Advice:
    plan, costs, evaluation = evidence.plan, evidence.comparison, evidence.evaluation
    if _is_unsafe(evidence):
        return Advice.UNSAFE
    if builds_nothing(plan):
        return Advice.NOTHING_PAYS
    if built(plan).empty and len(works := Works.of(plan)) == len(works.needed_in(evidence.net)):
        return Advice.OPENS
    if not is_a_loss(costs.money_savings) and not is_a_loss(costs.savings):
        return Advice.PAYS
    mends = evaluation is not None and (
        evaluation.n_unmended_steps > evaluation.validation.n_violating_steps
        or breaks_firm_connection(evidence, evaluation.table[NOTHING])
    )
    if mends or evidence.mends_outages or not is_a_loss(costs.savings):
        return Advice.NEEDED
    if plan.options["min_autonomy_percent"]:
        return Advice.AUTONOMY
    if not all(map(holds_unbuilt, plan.options["extra_constraints"] or ())):
        return Advice.REQUIRED
    judged_at = plan.uncertainty.load_growth_percent[1] if evaluation is None else evaluation.load_growth_percent
    if plan.method in ROBUST_METHODS or planned_growth(plan) > judged_at:
        return Advice.RESERVE
    return Advice.UNTESTED if evaluation is None else Advice.LOSES


def breaks_firm_connection(evidence: Evidence, figures: pd.Series) -> bool:
    """Whether another design, with these figures over the history, curtails what the plan must not and does not."""
    evaluation, allowed = evidence.evaluation, evidence.plan.options["max_curtailment_percent"]
    if evaluation is None or allowed is None:
        return False
    if allowed == 0:
        return curtails_more(figures.get("curtailed_mwh", 0), evaluation.table)
    lost = evaluation.unmended_curtailed_percent if figures.name == NOTHING else figures.get(MOST_CURTAILED, 0)
    return breaks_rule(lost, allowed, evaluation.validation.curtailment)


def rivals(evidence: Evidence, alternatives: pd.DataFrame) -> pd.DataFrame:
    """The other remedies that build something, and keep limits, firm connections and outages as well as the plan."""
    others = alternatives.drop([PLAN, NOTHING])
    acts = others.plan.map(lambda plan: pd.notna(plan) and not builds_nothing(plan.load())).astype(bool)
    sound = others[acts & (others.n_violating_steps <= alternatives.n_violating_steps[PLAN])]
    worse = (breaks_firm_connection(evidence, row) or covers_less(evidence, row) for _, row in sound.iterrows())
    return sound.drop([name for name, is_worse in zip(sound.index, worse, strict=True) if is_worse])


def covers_less(evidence: Evidence, row: pd.Series) -> bool:
    """Whether a row of the alternatives loses load in more outages than the plan."""
    if row.name == NOTHING or pd.isna(row.plan):
        return row.name == NOTHING and not builds_nothing(evidence.plan) and evidence.mends_outages
    return bool((~row.plan.load().outages.ok).sum() > (~evidence.plan.outages.ok).sum())


def planned_growth(plan: Plan) -> float:
    """The highest that a plan which is not robust was made for, in percent."""
    growths = plan.uncertainty.load_growth_percent
    return growths[2] if weighs_growths(plan.method, growths) else growths[1]


def _is_unsafe(evidence: Evidence) -> bool:
    """A limit that no design keeps is broken without the plan too, and is no reason against it."""
    unkept = evidence.plan.unkept_limits[evidence.plan.unkept_limits.limit != N_MINUS_1]
    if unkept.empty:
        return evidence.plan.holds_in_ac is False or not all(check.ok for check in evidence.checks)
    given_up = set(zip(unkept.element, unkept["index"], strict=True))
    broken = (zip(check.violations.element, check.violations["index"], strict=True) for check in evidence.checks)
    return any(set(elements) - given_up for elements in broken)


def _headline(advice: Advice, evidence: Evidence) -> str:
    plan, costs = evidence.plan, evidence.comparison
    if builds_nothing(plan):
        if advice is Advice.UNSAFE:
            return "Do not rely on this plan: it builds nothing, and the net breaks its limits in AC."
        return "Build nothing." if plan.status == "optimal" else "Nothing worth building has been found so far."
    do, about = capitalised(deeds(evidence.net, plan)), "about " if evidence.evaluation is None else ""
    loss = money_text(-min(costs.money_savings, costs.savings), plan)
    net = ", after what it saves" * (round(plan.investment_cost + costs.money_savings) > 0)
    purpose = "a worst case" if plan.method in ROBUST_METHODS else f"load growth of {percent(planned_growth(plan))}"
    return {
        Advice.UNSAFE: "Do not build this plan as it stands: it breaks the net's limits in AC.",
        Advice.OPENS: f"{do} to make the net radial.",
        Advice.PAYS: f"{do}. That saves {about}{money_text(costs.money_savings, plan)} a year after its costs.",
        Advice.NEEDED: f"{do} to {_need(evidence)}. That costs {about}{loss} a year{net}.",
        Advice.AUTONOMY: f"{do}, for the autonomy that is required. That costs {about}{loss} a year{net}.",
        Advice.REQUIRED: f"{do}, to keep the extra constraints. That costs {about}{loss} a year{net}.",
        Advice.RESERVE: f"{do} only as a reserve for {purpose}. Short of that, it loses {about}{loss} a year.",
        Advice.LOSES: f"Do not build this plan: over the history, it costs {loss} a year more than building nothing.",
        Advice.UNTESTED: f"Test this plan on recorded data before building it: on its own days it loses {loss} a year.",
    }[advice]


def _need(evidence: Evidence) -> str:
    kinds = set(evidence.unbuilt.violations.kind)
    if evidence.mends_outages:
        return "keep the net within its limits, in single outages too" if kinds else "serve the load in single outages"
    if kinds and kinds <= {"min_vm_pu", "max_vm_pu"}:
        return "keep the voltage within its limits"
    return "relieve the overloads" if kinds == {"max_loading_percent"} else "keep the net within its limits"


def _caveats(advice: Advice, evidence: Evidence) -> list[str]:
    plan, found = evidence.plan, []
    if advice not in (Advice.UNSAFE, Advice.LOSES, Advice.UNTESTED):
        found += _on_shedding(evidence) + on_curtailed_generation(evidence)
        n_firm = len(curtailable(plan.unkept_limits))
        if n_uncovered := int((~plan.outages.ok).sum()):
            found.append(f"Load is still lost in {counted(n_uncovered, 'single outage')}.")
        if n_limits := len(plan.unkept_limits) - n_firm - n_uncovered:
            found.append(f"The net still breaks {counted(n_limits, 'limit')}.")
        if n_firm and (allowed := plan.options["max_curtailment_percent"]):
            found.append(f"That is more than the {percent(allowed)} allowed for {counted(n_firm, 'generator')}.")
        elif n_firm:
            found.append(f"That breaks {counted(n_firm, 'firm connection')}.")
        found += [headline for headline, _ in control_alerts(evidence)]
        if plan.method in ROBUST_METHODS and advice in (Advice.PAYS, Advice.NEEDED, Advice.AUTONOMY):
            found.append("It is sized for a worst case.")
        if cheaper := cheaper_plan(evidence):
            found.append(f"{cheaper[0]} would cost {money_text(cheaper[1], plan)} a year less.")
    if plan.options["extra_constraints"] and advice is not Advice.REQUIRED:
        found.append("Only designs that keep the extra constraints were tried.")
    if plan.status != "optimal":
        found.append(f"A better plan may exist: {STOPPED[plan.status]}, with a gap of {percent(100 * plan.gap)}.")
    return found


def _on_shedding(evidence: Evidence) -> list[str]:
    recorded = [check for check in evidence.checks if is_history(check) and check.unserved_mwh and len(check.shedding)]
    if recorded:
        return [f"{energy(recorded[0].unserved_mwh)} of load a year is still shed."]
    sheds = len(evidence.plan.shedding) or any(len(check.shedding) for check in evidence.checks)
    return ["Load is still shed in the cases that the plan was made for."] if sheds else []


def on_curtailed_generation(evidence: Evidence) -> list[str]:
    """The history's figure, which is what will happen, and only without one that of the plan's own cases."""
    plan, checks, start = evidence.plan, evidence.checks, "It counts on curtailing"
    if recorded := [check for check in checks if is_history(check) and check.curtailed_mwh]:
        return [f"{start} {energy(recorded[0].curtailed_mwh)} a year of existing generation."]
    if plan.curtailed_mwh:
        basis = cost_basis(plan.method, plan.uncertainty.load_growth_percent)
        return [f"{start} {energy(plan.curtailed_mwh)} a year of existing generation {basis}."]
    curtails = any(counts_on_curtailing(check.curtailed_mwh, check.dispatch) for check in checks)
    return [f"{start} existing generation in the cases that the plan was made for."] if curtails else []


def cheaper_plan(evidence: Evidence) -> tuple[str, float] | None:
    """The name of the cheapest other plan that keeps the limits as well, and what it saves a year.

    None within the target gap, where two plans count as equally good.
    """
    found, stress, others = {}, evidence.stress, evidence.alternatives
    if stress is not None and stress.history_plan is not None and not builds_nothing(stress.history_plan):
        steps = stress.table.n_violating_steps[stress.expected_growth_percent]
        if steps.max() == steps[PLAN]:
            found["In an ordinary year, a plan made for the recorded days"] = stress.price
    if others is not None:
        for name, extra in rivals(evidence, others).extra_cost.items():
            found[f"Over the history, a plan of {name} alone"] = -extra
    name = max(found, key=lambda each: found[each], default=None)
    margin = evidence.plan.options["gap"] * abs(evidence.comparison.with_plan)
    return (name, found[name]) if name is not None and found[name] > margin and is_a_loss(-found[name]) else None
