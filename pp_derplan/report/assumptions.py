"""The report's account of what was assumed, and of what is proven under that."""

from pp_derplan.assessment.control_words import NAMES
from pp_derplan.assessment.validation import scope
from pp_derplan.grid.tap_controls import tap_controllers
from pp_derplan.operation.control.schedule import FORESIGHT
from pp_derplan.options import ADVERSARIAL_METHODS
from pp_derplan.plan.cost_words import cost_basis, weighs_growths
from pp_derplan.plan.plan import Plan, bounded_model, built, chosen, has_tied_cases, on_counted_losses
from pp_derplan.plan.tariff_words import on_tariff, on_waiting
from pp_derplan.plan.year_words import changes_by_year
from pp_derplan.report.evidence import Evidence
from pp_derplan.report.wording import counted, listed, money_text, percent
from pp_derplan.resources.reactive import has_inverter
from pp_derplan.uncertainty.generation import on_generation
from pp_derplan.uncertainty.growth import on_factors

_METHODS = {
    "deterministic": "The plan is made for one average day. It allows for no uncertainty.",
    "tsso": "The plan is chosen for its expected cost over the representative days (two-stage stochastic "
    "optimisation).",
    "sro": "The plan is made for a day with every load at the top of its band and the sun at the bottom of its own "
    "(static robust optimisation).",
    "aro": "The plan is chosen for its cost on the worst day that the budgets allow for loads and sun (adaptive robust "
    "optimisation).",
    "arso": "The plan is chosen for its cost under the worst loads that the budget allows, averaged over the sun and "
    "prices of the representative days (adaptive robust stochastic optimisation).",
    "perfect": "The plan is made for the representative days in a row, all known in advance (perfect information).",
    "history": "The plan is chosen for its mean cost over every day of the history, each with its own loads, sun and "
    "prices.",
}
_OWN_CASES = (
    "The plan's own cases are the days that it was costed on, the representative days as recorded and, where there is "
    "a budget, each step's highest and lowest load."
)
_CYCLES = {
    "day": "A battery ends each day with the charge that it began it with, and carries no energy into the next.",
    "history": "In the history, a battery's charge runs on through midnight. With foresight, it ends as it began.",
}
_SINGLE_DAYS = "In the days that the plan was costed on, a battery ends with the charge that it began with."


def assumptions(evidence: Evidence) -> list[str]:
    plan, uncertainty = evidence.plan, evidence.plan.uncertainty
    found = [_METHODS[plan.method]]
    if plan.method in ADVERSARIAL_METHODS:
        found.append(_budgets(plan))
    if plan.method != "history" and len(uncertainty.load_band.mean.columns):
        found.append(f"The load band covers the total load in {uncertainty.coverage_percent:.1f} % of the history.")
    if plan.added_days:
        found.append(
            f"{counted(len(plan.added_days), 'day')} of the history joined the study, because the plan would have shed "
            f"load or broken a limit in AC there: {listed(plan.added_days)}. Each counts as recorded, at its own share "
            "of the history."
        )
    switches = "as the plan sets them" if len(plan.switching) else "as they stand"
    return [
        *found,
        " ".join([_growth(plan), *on_factors(uncertainty.load_growth_factors)]),
        *on_generation(uncertainty.generation_growth_percent),
        *on_tariff(plan.options),
        *on_waiting(plan.flexible_loads.load.tolist()),
        f"Load may be shed to keep a limit, valued at {money_text(plan.options['unserved_price_per_mwh'], plan)} "
        "per MWh.",
        "All customers below a substation share one bill.",
        _ac_correction(plan),
        *[_OWN_CASES] * (plan.method != "history"),
        f"Planning works in steps of {uncertainty.step_hours:g} h. {_foresight(evidence)}",
        *_cycles(plan),
        f"The net is balanced, with switches {switches}. {_power_factor(plan)}".strip(),
        *_taps(evidence),
        _years(plan),
    ]


def _years(plan: Plan) -> str:
    escalation_percent = plan.options["price_escalation_percent"]
    if not (changes := changes_by_year(escalation_percent, chosen(plan))):
        return "Everything is built at one date, and prices stay as they are."
    others = "Investments and upkeep" if escalation_percent else "Prices"
    return f"Everything is built at one date. From then on, {changes}. {others} stay as they are."


def _foresight(evidence: Evidence) -> str:
    if evidence.evaluation is None or (control := evidence.evaluation.control) == FORESIGHT:
        return "Operation has foresight of the loads, sun and prices; a real controller knows less, and saves less."
    return f"The plan was sized with foresight of the loads, sun and prices. The history is operated {NAMES[control]}."


def has_store(plan: Plan) -> bool:
    return any(kind.stored and rows[kind.main_size].any() for kind, rows in built(plan).items())


def _cycles(plan: Plan) -> list[str]:
    cycle = plan.options["storage_cycle"]
    if not has_store(plan) or (cycle, plan.method) == ("day", "perfect"):
        return []
    return [*[_SINGLE_DAYS] * (cycle == "history" and plan.method not in ("history", "perfect")), _CYCLES[cycle]]


def _taps(evidence: Evidence) -> list[str]:
    net, plan = evidence.net, evidence.plan
    taps = "stay as the plan sets them" if (plan.settings.element == "trafo").any() else "stay as they stand"
    if (plan.options["run_control"] and tap_controllers(net)) or plan.upgrades.vm_lower_pu.notna().any():
        return [f"A tap controller may rest anywhere in its band, within the tap's range. Other taps {taps}."]
    return [f"Taps {taps}."] * bool(len(net.trafo) + len(net.trafo3w))


def _power_factor(plan: Plan) -> str:
    if not any(len(rows) for kind, rows in built(plan).items() if kind.power):
        return ""
    if not any(has_inverter(rows).any() for rows in chosen(plan).values()):
        return "New plants run at unity power factor."
    return "New inverters give reactive power on demand, within their power factor and without lowering their output."


def _growth(plan: Plan) -> str:
    growths = plan.uncertainty.load_growth_percent
    low, expected, high = map(percent, growths)
    if weighs_growths(plan.method, growths):
        weights = listed([f"{weight:.3g}" for weight in plan.uncertainty.growth_weights])
        return f"The history is operated with loads grown by {low}, {expected} and {high}, with the weights {weights}."
    band = "" if low == high else f", within a band from {low} to {high}"
    return f"Loads grow by {expected}{band}." if any(growths) else "Loads do not grow."


def _budgets(plan: Plan) -> str:
    options, n_steps = plan.options, plan.uncertainty.days.steps_per_day
    if options["joint_budget"] is not None:
        return f"In a day, at most {options['joint_budget']} values in all move from their mean to their band's edge."
    who = "Each load" if options["budget_scope"] == "load" else "The loads, all together,"
    sun = f", and the sun in {min(options['pv_budget'], n_steps)}" if plan.method == "aro" else ""
    steps = f"{min(options['load_budget'], n_steps)} of the day's {n_steps} steps"
    return f"{who} may move from the mean to an edge of the band in {steps}{sun}."


def _ac_correction(plan: Plan) -> str:
    # A meshed net keeps the limits that its options ask for, whatever its bounds are worth.
    limits = bounded_model(plan)
    if limits == "linearised":
        limits = "corrected" if plan.method in ADVERSARIAL_METHODS else "AC"
        limits = limits if plan.options["enforce_ac"] else "lossless"
    if limits == "AC":
        return "Planning kept the net's own limits as AC power flow has them, step by step."
    if limits == "lossless":
        return "Planning used a lossless model of the net, without correcting it for AC."
    if plan.corrections.empty:
        return "Planning used a lossless model of the net, and corrected none of its limits for AC."
    price = f" That raises the cost in the model by {money_text(plan.correction_cost, plan)} a year."
    return (
        f"Planning used a lossless model of the net, and corrected {counted(len(plan.corrections), 'limit')} by the "
        f"error that AC power flow found.{price * (plan.correction_cost >= 0.5)}"
    )


def proof(evidence: Evidence) -> list[str]:
    plan, evaluation = evidence.plan, evidence.evaluation
    if evaluation is None or round(evaluation.yearly_cost) == round(plan.cost):
        return [_bounds(plan)]
    tighter = " The corrected limits fit the cases that the plan guards against, and are too strict for most others."
    return [
        _bounds(plan),
        f"The report has {money_text(evaluation.yearly_cost, plan)} instead. That is the same equipment operated "
        f"through {scope(evaluation.validation)}, with the losses of AC power flow, and within the net's own limits."
        + tighter
        * bool(len(plan.corrections)),
    ]


def _bounds(plan: Plan) -> str:
    robust = " That is the case it guards against, not a forecast." if len(plan.worst_case) else ""
    if has_tied_cases(plan):
        robust = " No case was found that costs anything to operate, so none stands out as the worst."
    added = f", with {counted(len(plan.added_days), 'day')} of the history added" if plan.added_days else ""
    model = "in the lossless model" + " with the limits corrected for AC" * bool(len(plan.corrections))
    model = "among all operations that AC power flow accepts" if bounded_model(plan) == "AC" else model
    cost, lower, upper = (money_text(amount, plan) for amount in (plan.cost, plan.lower_bound, plan.upper_bound))
    found = "it is proven that"
    if bounded_model(plan) == "linearised":
        model, found = "in a linear model of the meshed net's power flow, which is no proof for AC", "it was found that"
    return (
        f"The plan was chosen for its cost {cost_basis(plan.method, plan.uncertainty.load_growth_percent)}{added}: "
        f"{cost} a year, {on_counted_losses(plan)}.{robust} By that measure, {model}, {found} no "
        f"plan costs less than {lower} and that this one costs at most {upper}: a gap of {percent(100 * plan.gap)}."
    )
