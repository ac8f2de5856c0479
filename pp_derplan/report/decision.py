"""The decision in plain words: what to build, what it costs and saves, whether it holds, and how sure that is."""

import math

from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.validation import Validation, count_steps
from pp_derplan.plan.curtailment_text import on_curtailment
from pp_derplan.plan.plan import Plan, built
from pp_derplan.plotting.units import DisplayUnit
from pp_derplan.report.evidence import Evidence, is_history
from pp_derplan.report.wording import counted, element, energy, listed, money, percent

#: Of more sites than this, the lead gives the number and leaves the buses to the table.
_MOST_NAMED = 4
_STOPPED = {
    "stalled": "The search stalled",
    "time_limit": "The search stopped at its time limit",
    "interrupted": "The search was interrupted",
}
#: What ``Plan.cost`` is the cost of.
_CASE = {
    "deterministic": "on the average day",
    "tsso": "on average over the representative days",
    "sro": "if every day had all loads high and the sun low",
    "aro": "if every day were the worst that the budgets allow",
    "arso": "if every day had the worst loads that the budget allows",
    "perfect": "over the representative days, joined and counted equally",
}


def lead(net: pandapowerNet, plan: Plan) -> str:
    unit = DisplayUnit.of(built(plan))
    parts = [
        f"{unit.size_text(rows[kind.main_size].sum(), kind.main_unit)} of {kind.plural} "
        f"at {_places(net, sorted(set(rows.bus)))}"
        for kind, rows in built(plan).items()
        if len(rows)
    ]
    return f"Build {', and '.join(parts) or 'nothing'}."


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
            basis = "" if is_history(check) else f" {_CASE[plan.method]}"
            amount = f": {energy(check.unserved_mwh)} a year{basis}" if check.unserved_mwh else ""
            found.append(
                ("Load is shed.", f"Demand goes unserved in {_share(count_steps(check.shedding), check)}{amount}.")
            )
    # A history need not contain the cases that the plan was made for.
    if all(map(is_history, evidence.checks)):
        if plan.holds_in_ac is False:
            found.append(("The plan fails in AC.", "Limits are broken in the cases that it was made for."))
        if len(plan.shedding):
            found.append(("Load is shed.", f"{energy(plan.unserved_mwh)} a year goes unserved {_CASE[plan.method]}."))
    if n_unkept := len(plan.unkept_limits):
        given_up = f"No design was found that keeps {counted(n_unkept, 'limit')} in every step."
        found.append(("Limits are given up.", f"{given_up} The plan and its bounds are for the other limits."))
    if plan.status != "optimal":
        gap = f"a gap of {percent(100 * plan.gap)}, against a target of {percent(100 * plan.options['gap'])}"
        found.append(("The plan is not proven optimal.", f"{_STOPPED[plan.status]} with {gap}."))
    return found


def scope(check: Validation) -> str:
    return "the history" if is_history(check) else "the plan's own cases"


def _share(n_steps: int, check: Validation) -> str:
    return f"{n_steps:,} of the {len(check.steps):,} steps of {scope(check)}"


def answers(plan: Plan, evidence: Evidence) -> dict[str, str]:
    return {
        "What does it cost?": _cost(plan),
        "What does it save?": _savings(plan, evidence),
        "Does it hold in AC?": " ".join(map(_verdict, evidence.checks)),
        **_curtailment(plan, evidence),
        "Is it the best plan?": _certainty(plan),
    }


def _curtailment(plan: Plan, evidence: Evidence) -> dict[str, str]:
    found = [(f"Over {scope(check)}", check.pv_curtailment) for check in evidence.checks if is_history(check)]
    found.append((f"As planned, {_CASE[plan.method]}", plan.pv_curtailment))
    if plan.pv_curtailment.empty:
        found += [(f"In {scope(check)}", check.pv_curtailment) for check in evidence.checks if not is_history(check)]
    texts = [f"{basis}: {text}" for basis, table in found for text in on_curtailment(table)]
    lead = "Yes: the new PV needs a control that lowers its output, or limits are broken."
    return {"Does it count on curtailing?": " ".join([lead, *texts])} if texts else {}


def _cost(plan: Plan) -> str:
    if built(plan).empty:
        return "Nothing is invested."
    rate = percent(plan.options["discount_rate_percent"])
    return (
        f"{money(plan.capex)} to build, which is {money(plan.investment_cost)} a year with upkeep, at {rate} interest."
    )


def _savings(plan: Plan, evidence: Evidence) -> str:
    costs, evaluation = evidence.comparison, evidence.evaluation
    basis = _basis(plan, evidence)
    if built(plan).empty:
        return f"Nothing. {basis}, supplying the net costs {money(costs.with_plan)} a year."
    result = f"{money(costs.savings)} a year, after paying for the investment."
    if costs.savings < 0:
        result = f"Nothing: it costs {money(-costs.savings)} a year more than building nothing."
    sentences = [
        result,
        f"{basis}, a year costs {money(costs.with_plan)} with the plan and {money(costs.with_nothing)} without.",
    ]
    if round(costs.shedding_savings) > 0:
        sentences.append(
            f"That counts {money(costs.shedding_savings)} a year for load that is no longer shed, at "
            f"{money(plan.options['unserved_price_per_mwh'])} per MWh: a valuation, not money on a bill."
        )
    if evaluation is None:
        sentences.append("This is an estimate: the plan was fitted to these days, and losses are left out.")
    elif math.isfinite(evaluation.payback_years):
        sentences.append(f"The outlay is earned back in {evaluation.payback_years:.1f} years.")
    return " ".join(sentences)


def _basis(plan: Plan, evidence: Evidence) -> str:
    planned_growth = plan.uncertainty.load_growth_percent
    if evidence.evaluation is None:
        grown = f", with loads grown by {percent(planned_growth[1])}" if planned_growth[1] else ""
        return f"On {counted(len(plan.uncertainty.probabilities), 'representative day')}{grown}"
    growth, times = evidence.evaluation.load_growth_percent, evidence.evaluation.validation.steps.index
    grown = ", without the load growth that was planned for" if any(planned_growth) else ""
    grown = f", with loads grown by {percent(growth)}" if growth else grown
    return f"Over the history of {counted(times.normalize().nunique(), 'day')}{grown}"


def _verdict(check: Validation) -> str:
    if not check.ok:
        start = f"No: limits are broken in {_share(check.n_violating_steps, check)}."
    elif len(check.shedding):
        start = f"Only by shedding load, in {_share(count_steps(check.shedding), check)}."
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


def _certainty(plan: Plan) -> str:
    robust = " That is the case it guards against, not a forecast." if len(plan.worst_case) else ""
    limits = " with the limits corrected for AC" if len(plan.corrections) else ""
    verdict = "Yes, within the target gap." if plan.status == "optimal" else "That is not proven."
    return (
        f"{verdict} The plan was chosen for its cost {_CASE[plan.method]}: {money(plan.cost)} a year.{robust} "
        f"By that measure, in the lossless model{limits}, it is proven that no plan costs less than "
        f"{money(plan.lower_bound)} and that this one costs at most {money(plan.upper_bound)}: a gap of "
        f"{percent(100 * plan.gap)}."
    )
