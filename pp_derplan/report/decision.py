"""The decision in plain words: what to build, what it costs and saves, whether it holds, and how sure that is."""

import math

from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.evaluation import Evaluation
from pp_derplan.assessment.evaluation_words import NOTHING, PLAN, is_a_loss
from pp_derplan.assessment.stress import calls_for_stress, findings
from pp_derplan.assessment.validation import Validation, count_steps
from pp_derplan.model.steps import ZERO_MW
from pp_derplan.plan.cost_words import ROBUST_METHODS, cost_basis, day_noun, with_growth
from pp_derplan.plan.curtailment_text import on_curtailment
from pp_derplan.plan.plan import Plan, builds_nothing, built
from pp_derplan.plan.remedy_words import plants_and_statcoms, upgraded
from pp_derplan.plan.tariff_words import on_peaks
from pp_derplan.plotting.units import DisplayUnit
from pp_derplan.report.evidence import Evidence, is_history
from pp_derplan.report.wording import counted, element, energy, listed, money_text, percent, power
from pp_derplan.resources.sites import KINDS

#: Of more sites than this, the lead gives the number and leaves the buses to the table.
_MOST_NAMED = 4
_STOPPED = {
    "stalled": "The search stalled",
    "time_limit": "The search stopped at its time limit",
    "interrupted": "The search was interrupted",
}


def lead(net: pandapowerNet, plan: Plan) -> str:
    unit, (plants, statcoms) = DisplayUnit.of(built(plan)), plants_and_statcoms(plan)
    parts = [
        f"{unit.size_text(rows[kind.main_size].sum(), kind.main_unit)} of {kind.plural} "
        f"at {_places(net, sorted(set(rows.bus)))}"
        for kind, rows in plants.items()
        if len(rows)
    ]
    if len(statcoms):
        parts.append(
            f"{unit.reactive_text(statcoms.q_mvar.sum())} of STATCOMs at {_places(net, sorted(set(statcoms.bus)))}"
        )
    sentences = [f"Build {', and '.join(parts)}."] if parts else []
    sentences += [f"Upgrade {listed(upgraded(plan.upgrades))}."] if len(plan.upgrades) else []
    return " ".join(sentences) or "Build nothing."


def _places(net: pandapowerNet, buses: list[int]) -> str:
    if len(buses) > _MOST_NAMED:
        return f"{len(buses)} buses"
    names = listed([element(net, "bus", bus).removeprefix("bus ") for bus in buses])
    return f"{'bus' if len(buses) == 1 else 'buses'} {names}"


def alerts(plan: Plan, evidence: Evidence) -> list[tuple[str, str]]:
    """What nobody may miss, each as a headline and a sentence."""
    found = []
    for check in evidence.checks:
        if not check.ok:
            found.append(("The plan fails in AC.", f"Limits are broken in {_share(check.n_violating_steps, check)}."))
        if len(check.shedding):
            basis = "" if is_history(check) else f" {_measure(plan)}"
            amount = f": {energy(check.unserved_mwh)} a year{basis}" if check.unserved_mwh else ""
            found.append(("Load is shed.", f"Demand goes unserved in {_shed_steps(check)}{amount}."))
    # A history need not contain the cases that the plan was made for.
    own = [check for check in evidence.checks if not is_history(check)]
    if plan.holds_in_ac is False and all(check.ok for check in own):
        found.append(("The plan fails in AC.", "Limits are broken in the cases that it was made for."))
    if len(plan.shedding) and not own:
        found.append(("Load is shed.", f"{energy(plan.unserved_mwh)} a year goes unserved {_measure(plan)}."))
    if plan.held_to_history is False:
        found.append(("The plan is not held to the history.", "The run stopped before every failing day had joined."))
    if n_unkept := len(plan.unkept_limits):
        given_up = f"No design was found that keeps {counted(n_unkept, 'limit')} in every step."
        found.append(("Limits are given up.", f"{given_up} The plan and its bounds are for the other limits."))
    if _loses(evidence):
        costs = evidence.comparison
        amounts = (
            f"{money_text(costs.with_nothing, plan)} without the plan and {money_text(costs.with_plan, plan)} with it"
        )
        found.append(("Building nothing is cheaper.", f"{_basis(plan, evidence)}, a year costs {amounts}."))
    if plan.status != "optimal":
        gap = f"a gap of {percent(100 * plan.gap)}, against a target of {percent(100 * plan.options['gap'])}"
        found.append(("The plan is not proven optimal.", f"{_STOPPED[plan.status]} with {gap}."))
    return found


def _loses(evidence: Evidence) -> bool:
    return evidence.evaluation is not None and is_a_loss(evidence.comparison.savings)


def _measure(plan: Plan) -> str:
    return cost_basis(plan.method, plan.uncertainty.load_growth_percent)


def scope(check: Validation) -> str:
    return f"the history{with_growth(check.load_growth_percent)}" if is_history(check) else "the plan's own cases"


def _share(n_steps: int, check: Validation) -> str:
    return f"{n_steps:,} of the {len(check.steps):,} steps of {scope(check)}"


def _shed_steps(check: Validation) -> str:
    """A plan's shedding can be on recorded days whose steps it does not keep."""
    if is_history(check) or check.shedding.case.isin(check.steps.index.unique("case")).all():
        return _share(count_steps(check.shedding), check)
    return "the days that the plan was made for"


def answers(plan: Plan, evidence: Evidence) -> dict[str, str]:
    return {
        "What does it cost?": _cost(plan, evidence),
        "What does it save?": _savings(plan, evidence),
        **_peak(plan, evidence),
        "Does it hold in AC?": " ".join(map(_verdict, evidence.checks)),
        **_curtailment(plan, evidence),
        **_reactive_power(evidence),
        **_under_growth(plan, evidence),
        "Is it the best plan?": f"{_best(plan, evidence)} {_certainty(plan)}",
    }


def _peak(plan: Plan, evidence: Evidence) -> dict[str, str]:
    if plan.peaks.empty:
        return {}
    paid, *caveat = on_peaks(plan.peaks, plan.method, plan.currency)
    sentences = [f"As planned, {paid}.", *caveat]
    if (evaluation := evidence.evaluation) is not None:
        peak_mw, cost = evaluation.table.loc["peak_mw"], evaluation.table.loc["peak_cost"]
        sentences[1:] = ["That covers the study's days and cases only."] * len(caveat)
        sentences.append(
            f"{_basis(plan, evidence)}, the highest import is {power(peak_mw[PLAN])} with the plan and "
            f"{power(peak_mw[NOTHING])} without, and the peaks cost {money_text(cost[PLAN], plan)} a year against "
            f"{money_text(cost[NOTHING], plan)}. That takes a control which knows the peak in advance and never misses."
        )
    return {"What do the peaks cost?": " ".join(sentences)}


def _under_growth(plan: Plan, evidence: Evidence) -> dict[str, str]:
    question = "What does robustness cost?" if plan.method in ROBUST_METHODS else "What if loads grow more?"
    if (stress := evidence.stress) is not None:
        return {question: " ".join([*findings(stress), *stress.warnings, *stress.notes])}
    if not calls_for_stress(plan):
        return {}
    return {question: "That was not worked out. It takes the history, and stress_plan gives it."}


def _curtailment(plan: Plan, evidence: Evidence) -> dict[str, str]:
    found = [(f"Over {scope(check)}", check.pv_curtailment) for check in evidence.checks if is_history(check)]
    if not (found and plan.method == "history"):
        found.append((f"As planned, {_measure(plan)}", plan.pv_curtailment))
    if plan.pv_curtailment.empty:
        found += [(f"In {scope(check)}", check.pv_curtailment) for check in evidence.checks if not is_history(check)]
    texts = [f"{basis}: {text}" for basis, table in found for text in on_curtailment(table)]
    lead = "Yes: the new PV needs a control that lowers its output, or limits are broken."
    return {"Does it count on curtailing?": " ".join([lead, *texts])} if texts else {}


def _reactive_power(evidence: Evidence) -> dict[str, str]:
    check = evidence.checks[0]
    q_mvar = check.dispatch.loc[:, check.dispatch.columns.isin([kind.reactive for kind in KINDS], level=0)].abs()
    if not (n_steps := int((q_mvar > ZERO_MW).any(axis=1).sum())):
        return {}
    most_mvar = q_mvar.sum(axis=1).max()
    amount = f"up to {DisplayUnit.suiting(most_mvar).reactive_text(most_mvar)} in all, in {_share(n_steps, check)}"
    return {
        "Does it count on reactive power?": f"Yes: the new inverters need a control that gives or absorbs {amount}."
    }


def _cost(plan: Plan, evidence: Evidence) -> str:
    if evidence.evaluation is not None or plan.history_cost is None:
        return _outlay(plan)
    growth = with_growth(plan.uncertainty.load_growth_percent[1])
    amount = money_text(plan.history_cost, plan)
    return f"{_outlay(plan)} Over the history{growth}, a year costs {amount} in all, without losses."


def _outlay(plan: Plan) -> str:
    if builds_nothing(plan):
        return "Nothing is invested."
    rate = percent(plan.options["discount_rate_percent"])
    overnight, yearly = money_text(plan.capex, plan), money_text(plan.investment_cost, plan)
    return f"{overnight} to build, which is {yearly} a year with upkeep, at {rate} interest."


def _savings(plan: Plan, evidence: Evidence) -> str:
    costs, evaluation = evidence.comparison, evidence.evaluation
    basis = _basis(plan, evidence)
    if builds_nothing(plan):
        return f"Nothing. {basis}, supplying the net costs {money_text(costs.with_plan, plan)} a year."
    result = f"{money_text(costs.savings, plan)} a year, after paying for the investment."
    if is_a_loss(costs.savings):
        result = f"Nothing: it costs {money_text(-costs.savings, plan)} a year more than building nothing."
    sentences = [
        result,
        f"{basis}, a year costs {money_text(costs.with_plan, plan)} with the plan and "
        f"{money_text(costs.with_nothing, plan)} without.",
    ]
    if round(costs.shedding_savings) > 0:
        sentences.append(
            f"That counts {money_text(costs.shedding_savings, plan)} a year for load that is no longer shed, at "
            f"{money_text(plan.options['unserved_price_per_mwh'], plan)} per MWh: a valuation, not money on a bill."
        )
    if evaluation is None:
        sentences.append("This is an estimate: the plan was fitted to these days, and losses are left out.")
    else:
        sentences += _returns(evaluation)
    return " ".join(sentences)


def _returns(evaluation: Evaluation) -> list[str]:
    found = [f"The outlay is {_earned_back(evaluation.payback_years, evaluation.irr_percent)}."]
    if round(evaluation.shedding_savings) > 0:
        on_bills = _earned_back(evaluation.payback_without_shedding_years, evaluation.irr_without_shedding_percent)
        found.append(f"Without the value of avoided shedding, it is {on_bills}.")
    return found


def _earned_back(years: float, irr_percent: float) -> str:
    rate = "" if math.isnan(irr_percent) else f", an internal rate of return of {irr_percent:z.1f} %"
    return f"earned back in {years:.1f} years{rate}" if math.isfinite(years) else "never earned back"


def _basis(plan: Plan, evidence: Evidence) -> str:
    planned_growth = plan.uncertainty.load_growth_percent[1]
    if evidence.evaluation is None:
        return f"On {counted(len(plan.uncertainty.probabilities), day_noun(plan.method))}{with_growth(planned_growth)}"
    growth, times = evidence.evaluation.load_growth_percent, evidence.evaluation.validation.steps.index
    grown = with_growth(growth) or (", without the load growth that was planned for" if planned_growth else "")
    return f"Over the history of {counted(times.normalize().nunique(), 'day')}{grown}"


def _verdict(check: Validation) -> str:
    if not check.ok:
        start = f"No: limits are broken in {_share(check.n_violating_steps, check)}."
    elif len(check.shedding):
        start = f"Only by shedding load, in {_shed_steps(check)}."
    else:
        start = f"Yes, in all {len(check.steps):,} steps of {scope(check)}."
    if not check.steps.converged.any():
        return start
    sentences = [start, f"Voltages lie between {check.min_vm_pu:.3f} and {check.max_vm_pu:.3f} pu."]
    # Branches without a real rating show no loading worth a sentence.
    if round(check.max_loading_percent, 1):
        sentences.append(f"The highest loading is {check.max_loading_percent:.1f} %.")
    if check.baseline is not None and not check.baseline.ok:
        steps = counted(check.baseline.n_violating_steps, "step")
        sentences.append(f"With nothing built and no load shed, limits are broken in {steps}.")
    return " ".join(sentences)


def _best(plan: Plan, evidence: Evidence) -> str:
    """Only method "history" looks for the plan that is best over the history."""
    stress = evidence.stress
    if plan.method == "history":
        if plan.status != "optimal":
            return "That is not proven."
        if _loses(evidence):
            return "Only by the measure that it was made for: here, building nothing is cheaper."
        return "Yes, for the history that it was made from, within the target gap."
    proven = "" if plan.status == "optimal" else " By its own measure, too, that is not proven."
    if _loses(evidence):
        return f"No: over the history, building nothing is cheaper.{proven}"
    if stress is not None and stress.history_plan is not None:
        if stress.price > plan.options["gap"] * abs(stress.history_plan.cost):
            amount = money_text(stress.price, plan)
            return f"Not in an ordinary year: the plan of method history costs {amount} less.{proven}"
        return f"In an ordinary year it is no dearer than the plan of method history, within the target gap.{proven}"
    if proven:
        return "That is not proven."
    return "Only by its own measure. Another may be cheaper over the whole history, and method history finds that one."


def _certainty(plan: Plan) -> str:
    robust = " That is the case it guards against, not a forecast." if len(plan.worst_case) else ""
    added = f", with {counted(len(plan.added_days), 'day')} of the history added" if plan.added_days else ""
    limits = " with the limits corrected for AC" if len(plan.corrections) else ""
    return (
        f"The plan was chosen for its cost {_measure(plan)}{added}: {money_text(plan.cost, plan)} a year.{robust} "
        f"By that measure, in the lossless model{limits}, it is proven that no plan costs less than "
        f"{money_text(plan.lower_bound, plan)} and that this one costs at most "
        f"{money_text(plan.upper_bound, plan)}: a gap of {percent(100 * plan.gap)}."
    )
