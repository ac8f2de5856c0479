"""The warnings, and the answers to a client's questions."""

import math

import pandas as pd

from pp_derplan.assessment.control_words import under_control
from pp_derplan.assessment.energy import total_mw
from pp_derplan.assessment.evaluation import Evaluation
from pp_derplan.assessment.evaluation_words import NOTHING, PLAN, is_a_loss, losses_move_peak
from pp_derplan.assessment.stress import calls_for_stress, findings
from pp_derplan.assessment.validation import Validation, count_steps, is_history, scope
from pp_derplan.model.steps import ZERO_MW
from pp_derplan.operation.control.schedule import FORESIGHT
from pp_derplan.plan.cost_words import ROBUST_METHODS, cost_basis, day_noun, weighs_growths, with_growth
from pp_derplan.plan.curtailment_text import counts_on_curtailing, on_curtailment
from pp_derplan.plan.plan import Plan, bounded_model, builds_nothing, on_counted_losses
from pp_derplan.plotting.units import DisplayUnit
from pp_derplan.report import outages
from pp_derplan.report.controls import control_alerts, control_answer
from pp_derplan.report.evidence import Evidence
from pp_derplan.report.glossary import capitalised, in_words, lowered
from pp_derplan.report.recommendation import STOPPED, Advice, Recommendation, cheaper_plan, on_curtailed_generation
from pp_derplan.report.wording import counted, energy, money_text, percent, power, share_of
from pp_derplan.resources.sites import KINDS

#: A highest import that grows by less than this share raises no question.
_MORE_IMPORT = 0.01


def alerts(evidence: Evidence, verdict: Recommendation) -> list[tuple[str, str]]:
    """What nobody may miss, each as a headline and a sentence."""
    plan, found = evidence.plan, []
    fails = "The plan fails in AC." if verdict.advice is Advice.UNSAFE else "The net still breaks limits in AC."
    for check in evidence.checks:
        if not check.ok:
            found.append((fails, f"Limits are broken in {share_of(check.n_violating_steps, check)}."))
        if len(check.shedding):
            basis = "" if is_history(check) else f" {measure(plan)}"
            amount = f": {energy(check.unserved_mwh)} a year{basis}" if check.unserved_mwh else ""
            found.append(("Load is shed.", f"Demand goes unserved in {_shed_steps(check)}{amount}."))
    # A history need not contain the cases that the plan was made for.
    own = [check for check in evidence.checks if not is_history(check)]
    if plan.holds_in_ac is False and all(check.ok for check in evidence.checks):
        found.append((fails, "Limits are broken in the cases that it was made for."))
    if len(plan.shedding) and not own and not is_planned_history(evidence):
        found.append(("Load is shed.", f"{energy(plan.unserved_mwh)} a year goes unserved {measure(plan)}."))
    if plan.held_to_history is False:
        found.append(("The plan is not held to the history.", "The run stopped before every failing day had joined."))
    if n_uncovered := int((~plan.outages.ok).sum()):
        found.append(("Outages are given up.", f"Not all load is served in {counted(n_uncovered, 'single outage')}."))
    if n_unkept := len(plan.unkept_limits) - n_uncovered:
        given_up = f"No design was found that keeps {counted(n_unkept, 'limit')} in every step."
        found.append(("Limits are given up.", f"{given_up} The plan and its bounds are for the other limits."))
    found += control_alerts(evidence)
    if plan.status != "optimal":
        gap = f"a gap of {percent(100 * plan.gap)}, against a target of {percent(100 * plan.options['gap'])}"
        found.append(("The plan is not proven optimal.", f"{capitalised(STOPPED[plan.status])} with {gap}."))
    return found


def is_planned_history(evidence: Evidence) -> bool:
    """Whether the first check sheds in the very history that the plan was made for, so that one figure says it."""
    plan, check = evidence.plan, evidence.checks[0]
    is_alike = set(plan.uncertainty.load_growth_percent) == {check.load_growth_percent}
    is_alike &= plan.uncertainty.generation_growth_percent == check.generation_growth_percent
    return plan.method == "history" and is_alike and is_history(check) and not check.shedding.empty


def measure(plan: Plan) -> str:
    return cost_basis(plan.method, plan.uncertainty.load_growth_percent)


def _shed_steps(check: Validation) -> str:
    """A plan's shedding can be on recorded days whose steps it does not keep."""
    if is_history(check) or check.shedding.case.isin(check.steps.index.unique("case")).all():
        return share_of(count_steps(check.shedding), check)
    return "the days that the plan was made for"


def years_text(years: float) -> str:
    return f"{years:.1f} years" if math.isfinite(years) else "never"


def verdicts(evidence: Evidence, verdict: Recommendation) -> dict[str, str]:
    """The answers that the first page has."""
    return {
        "Does it hold in AC?": " ".join(map(_in_ac, evidence.checks)),
        **outages.answer(evidence),
        "Is it the best plan?": _best(evidence, verdict),
    }


def answers(evidence: Evidence, verdict: Recommendation) -> dict[str, str]:
    """Those that follow later."""
    return {
        "What does it cost?": _cost(evidence),
        "What does it save?": _savings(evidence, verdict),
        **control_answer(evidence),
        **_peak(evidence),
        **_higher_import(evidence),
        **_curtailment(evidence),
        **_reactive_power(evidence),
        **_under_growth(evidence),
    }


def _cost(evidence: Evidence) -> str:
    plan, outlay = evidence.plan, "Nothing is invested."
    if not builds_nothing(plan):
        rate = percent(plan.options["discount_rate_percent"])
        overnight, yearly = money_text(plan.capex, plan), money_text(plan.investment_cost, plan)
        outlay = f"{overnight} to build, which is {yearly} a year with upkeep, at {rate} interest."
    if evidence.evaluation is not None or plan.history_cost is None:
        return outlay
    growth, amount = with_growth(plan.uncertainty.load_growth_percent[1]), money_text(plan.history_cost, plan)
    return f"{outlay} Over the history{growth}, a year costs {amount} in all, {on_counted_losses(plan)}."


def _savings(evidence: Evidence, verdict: Recommendation) -> str:
    plan, costs, evaluation = evidence.plan, evidence.comparison, evidence.evaluation
    if builds_nothing(plan):
        return f"Nothing. {basis(evidence)}, supplying the net costs {money_text(costs.with_plan, plan)} a year."
    result = f"{money_text(costs.money_savings, plan)} a year, after paying for the investment."
    if is_a_loss(costs.money_savings):
        gross = plan.investment_cost + costs.money_savings
        start = f"Only {money_text(gross, plan)} a year in operation, so" if round(gross) > 0 else "No money:"
        result = f"{start} it costs {money_text(-costs.money_savings, plan)} a year more than building nothing."
    elif verdict.advice is Advice.UNSAFE:
        result = f"Only on paper: {result}"
    amounts = f"{money_text(costs.with_plan, plan)} with the plan and {money_text(costs.with_nothing, plan)} without"
    sentences = [result, f"{basis(evidence)}, a year costs {amounts}."]
    if round(costs.shedding_savings):
        sentences[0] += _load_served(evidence)
        price = money_text(plan.options["unserved_price_per_mwh"], plan)
        sentences[1] = (
            f"{basis(evidence)}, and with shed load at {price} per MWh, a year costs {amounts}. Shed load is a "
            "valuation, not money on a bill."
        )
    if evaluation is None:
        left_out = ", and losses are left out" * (not plan.options["count_losses"])
        sentences.append(f"This is an estimate: the plan was fitted to these days{left_out}.")
    elif verdict.advice is not Advice.UNSAFE:
        sentences += _returns(evaluation, plan, verdict)
    return " ".join(sentences)


def _load_served(evidence: Evidence) -> str:
    served_mwh = evidence.comparison.shedding_savings / evidence.plan.options["unserved_price_per_mwh"]
    return f" It serves {energy(served_mwh)} of load a year that would be shed." if served_mwh > 0 else ""


def _returns(evaluation: Evaluation, plan: Plan, verdict: Recommendation) -> list[str]:
    """A payback leaves out interest, so it is given only where the plan pays with interest too."""
    irr_percent, rate_percent = evaluation.irr_without_shedding_percent, plan.options["discount_rate_percent"]
    if verdict.advice is Advice.PAYS:
        rate = "" if math.isnan(irr_percent) else f", an internal rate of return of {irr_percent:z.1f} %"
        years = evaluation.payback_without_shedding_years
        return [f"The outlay is earned back in {years_text(years)}{rate}."] if math.isfinite(years) else []
    if 0 < irr_percent < rate_percent:
        return [f"It returns {irr_percent:.1f} % on the outlay, less than the {percent(rate_percent)} interest."]
    return []


def basis(evidence: Evidence) -> str:
    plan, evaluation = evidence.plan, evidence.evaluation
    planned_growth = plan.uncertainty.load_growth_percent[1]
    if evaluation is None:
        return f"On {counted(len(plan.uncertainty.probabilities), day_noun(plan.method))}{with_growth(planned_growth)}"
    ungrown = ", without the load growth that was planned for" if planned_growth else ""
    grown = with_growth(evaluation.load_growth_percent) or ungrown
    if plan.uncertainty.generation_growth_percent and not evaluation.validation.generation_growth_percent:
        grown += ", without the growth of generation that was planned for"
    grown += under_control(evaluation.control)
    return f"Over the history of {counted(len(evaluation.profiles.dates), 'day')}{grown}"


def _peak(evidence: Evidence) -> dict[str, str]:
    plan, evaluation = evidence.plan, evidence.evaluation
    if plan.peaks.empty:
        return {}
    text = f"As planned, {money_text(plan.peaks.cost.sum(), plan)} a year."
    if evaluation is not None:
        cost = evaluation.table.loc["peak_cost"]
        text = f"{money_text(cost[PLAN], plan)} a year, against {money_text(cost[NOTHING], plan)} with nothing built."
        if evaluation.control == FORESIGHT:
            text += " That takes a control which knows the peak in advance and never misses."
        if losses_move_peak(evaluation.table):
            text += " Both amounts leave out what losses add to the peaks, which the yearly cost counts."
    elif plan.method != "history":
        text += " That covers the study's days and cases only, and the history may peak higher."
    return {"What do the peaks cost?": text}


def _higher_import(evidence: Evidence) -> dict[str, str]:
    """Only where the highest import grows with the plan."""
    if (evaluation := evidence.evaluation) is None:
        return {}
    peak_mw, shed_mwh = evaluation.table.loc["ac_peak_mw"], evaluation.table.loc["unserved_mwh"]
    if peak_mw[PLAN] <= (1 + _MORE_IMPORT) * peak_mw[NOTHING]:
        return {}
    dispatch = evaluation.validation.dispatch
    step = evaluation.validation.steps.import_mw.fillna(dispatch["import_mw"]).argmax()
    charging_mw = sum(kind.sign * total_mw(dispatch, kind.power)[step] for kind in KINDS if kind.stored)
    if charging_mw > _MORE_IMPORT * peak_mw[NOTHING]:
        text = f"In the step of the highest import, new storage is charging with {power(charging_mw)}."
        text += " The study puts no price on the peak." * evidence.plan.peaks.empty
    elif shed_mwh[NOTHING] > shed_mwh[PLAN]:
        text = "The plan serves load that would be shed without it."
    else:
        return {}
    rise = f"The highest import rises from {power(peak_mw[NOTHING])} to {power(peak_mw[PLAN])}."
    return {"Why a higher peak?": f"{text} {rise}"}


def _in_ac(check: Validation) -> str:
    if not check.ok:
        start = f"No: limits are broken in {share_of(check.n_violating_steps, check)}."
    elif len(check.shedding):
        start = f"Only by shedding load, in {_shed_steps(check)}."
    else:
        curtailed = ", with existing generation curtailed" * bool(
            counts_on_curtailing(check.curtailed_mwh, check.dispatch)
        )
        start = f"Yes, in all {len(check.steps):,} steps of {scope(check)}{curtailed}."
    return f"{start} {extremes(check)}".strip()


def extremes(check: Validation) -> str:
    if not check.steps.converged.any() or len(check.buses) == 1:
        return ""
    # Branches without a real rating show no loading worth a sentence.
    highest = round(check.max_loading_percent, 1)
    loading = f", and the highest loading is {highest:.1f} %" if highest else ""
    return f"Voltages lie between {check.min_vm_pu:.3f} and {check.max_vm_pu:.3f} pu{loading}."


def _curtailment(evidence: Evidence) -> dict[str, str]:
    """The history's, which is what will happen, and only without one that of the plan's own cases."""
    plan, checks = evidence.plan, evidence.checks
    found: list[tuple[str, pd.DataFrame]] = [
        *((f"Over {scope(check)}", check.pv_curtailment) for check in checks if is_history(check)),
        (f"As planned, {measure(plan)}", plan.pv_curtailment),
        *((f"In {scope(check)}", check.pv_curtailment) for check in checks if not is_history(check)),
    ]
    texts = [f"{where}, {lowered(in_words(text))}" for where, table in found for text in on_curtailment(table, shown=2)]
    lead = "Yes: the new PV needs a control that lowers its output, or limits are broken."
    sentences = [lead, texts[0]] if texts else []
    if existing := on_curtailed_generation(evidence):
        sentences += [f"{'The' if texts else 'Yes: the'} existing plants need a control that lowers their output."]
    return {"Does it count on curtailing?": " ".join(sentences + existing)} if sentences else {}


def _reactive_power(evidence: Evidence) -> dict[str, str]:
    check, needs = evidence.checks[0], []
    for plants, deed in dict.fromkeys(kind.q_control for kind in KINDS):
        quantities = [kind.reactive for kind in KINDS if kind.q_control == (plants, deed)]
        q_mvar = check.dispatch.loc[:, check.dispatch.columns.isin(quantities, level=0)].abs()
        if n_steps := int((q_mvar > ZERO_MW).any(axis=1).sum()):
            most_mvar = q_mvar.sum(axis=1).max()
            amount = f"up to {DisplayUnit.suiting(most_mvar).reactive_text(most_mvar)} in all"
            needs.append(f"the new {plants} need a control that {deed} {amount}, in {share_of(n_steps, check)}")
    return {"Does it count on reactive power?": f"Yes: {'; and '.join(needs)}."} if needs else {}


def _under_growth(evidence: Evidence) -> dict[str, str]:
    question = "What does robustness cost?" if evidence.plan.method in ROBUST_METHODS else "What if loads grow more?"
    if (stress := evidence.stress) is not None:
        return {question: in_words(" ".join([*findings(stress), *stress.warnings]))}
    return {question: "That was not worked out."} if calls_for_stress(evidence.plan) else {}


def _best(evidence: Evidence, verdict: Recommendation) -> str:
    """Only method "history" looks for the plan that is best over the history."""
    plan = evidence.plan
    unproven = "" if plan.status == "optimal" else f" By its own measure it is not proven: {STOPPED[plan.status]}."
    if verdict.advice is Advice.UNSAFE:
        return f"No: it breaks limits in AC.{unproven}"
    if verdict.advice in (Advice.LOSES, Advice.UNTESTED, Advice.RESERVE):
        return f"Not for these loads: {lowered(basis(evidence))}, building nothing is cheaper.{unproven}"
    if cheaper := cheaper_plan(evidence):
        is_robust = plan.method in ROBUST_METHODS and not unproven
        start = "Only for the worst case that it guards against" if is_robust else "No"
        return f"{start}. {cheaper[0]} costs {money_text(cheaper[1], plan)} less.{unproven}"
    if unproven:
        return f"That is not proven: {STOPPED[plan.status]}."
    if plan.method == "history":
        made_for = " and its three load growths" * weighs_growths(plan.method, plan.uncertainty.load_growth_percent)
        made_for += ", and for the limits that can be kept" * bool(len(plan.unkept_limits))
        if bounded_model(plan) == "linearised":
            return (
                f"As far as a linear model of the meshed net can tell, for the history that it was made from"
                f"{made_for}: of what was on offer, no plan in that model is more than "
                f"{percent(100 * max(plan.gap, plan.options['gap']))} cheaper. That is no proof for the real net."
            )
        where = "and holds in AC" if bounded_model(plan) == "AC" else "in the planning model"
        tightened = " Its limits were corrected for AC, so in the real net another plan may be cheaper."
        return (
            f"Yes, for the history that it was made from{made_for}: of what was on offer, no plan is more than "
            f"{percent(100 * max(plan.gap, plan.options['gap']))} cheaper {where}."
            f"{tightened * bool(len(plan.corrections))} The report's appendix has the proof."
        )
    if evidence.stress is not None and evidence.stress.history_plan is not None:
        return "In an ordinary year it is no dearer than a plan made for the recorded days, within the target gap."
    return f"Only by its own measure, the cost {measure(plan)}. Another plan may be cheaper over the whole history."
