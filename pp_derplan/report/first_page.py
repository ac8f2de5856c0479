"""The first page, which decides. The report, the workbook's summary and the terminal all show this one."""

from dataclasses import dataclass

from pp_derplan.assessment.evaluation_words import NOTHING, is_a_loss
from pp_derplan.assessment.validation import is_history
from pp_derplan.operation.limit_words import N_MINUS_1
from pp_derplan.plan.plan import builds_nothing
from pp_derplan.report import decision, inputs, measures, reasons
from pp_derplan.report.controls import on_control
from pp_derplan.report.evidence import Evidence
from pp_derplan.report.parts import ReportTable
from pp_derplan.report.recommendation import Advice, Recommendation, judge
from pp_derplan.report.wording import counted, energy, money_text, percent

#: What a plan asks of others, by its column in the CSV files.
ASKED = {
    "unserved_mwh": "Load shed a year",
    "curtailed_mwh": "Existing generation curtailed a year",
    "uncovered_outages": "Outages not covered",
    "unkept_limits": "Limits given up",
}


@dataclass(frozen=True)
class FirstPage:
    verdict: Recommendation
    #: What nobody may miss, each as a headline and a sentence.
    alerts: list[tuple[str, str]]
    #: Each a name, the figure and a remark.
    key_figures: list[tuple[str, str, str]]
    tables: list[ReportTable]
    answers: dict[str, str]

    def as_text(self) -> str:
        width = max(len(name) for name, _, _ in self.key_figures)
        parts = [
            str(self.verdict),
            "\n".join(f"WARNING: {headline} {text}" for headline, text in self.alerts),
            "\n".join(f"{name:<{width}}  {value}  ({remark})" for name, value, remark in self.key_figures),
            *(table.as_text() for table in self.tables),
            "\n".join(f"{question} {answer}" for question, answer in self.answers.items()),
        ]
        return "\n\n".join(filter(None, parts))


def first_page(evidence: Evidence, sources: list[str]) -> FirstPage:
    plan, verdict = evidence.plan, judge(evidence)
    caption = "What to do" if verdict.builds else "What the plan would do"
    todo = measures.shown(measures.of_plan(evidence.net, plan), caption, plan.currency, measures.FIRST_PAGE_ROWS)
    answers = {"When?": reasons.due(evidence, verdict)} if verdict.builds else {}
    answers["What does it ask of others?"] = _asked_text(evidence)
    answers |= decision.verdicts(evidence, verdict)
    answers["What does it rest on?"] = inputs.in_brief(evidence, sources)
    alerts, figures = decision.alerts(evidence, verdict), _key_figures(evidence, verdict)
    return FirstPage(verdict, alerts, figures, [todo] if todo else [], answers)


def _key_figures(evidence: Evidence, verdict: Recommendation) -> list[tuple[str, str, str]]:
    """The one saving is money on bills, after the investment is paid for. Avoided shedding is no part of it."""
    plan, costs, evaluation = evidence.plan, evidence.comparison, evidence.evaluation
    if builds_nothing(plan):
        return [("Yearly cost", money_text(costs.with_plan, plan), "of supplying the net as it is")]
    rate, saved = percent(plan.options["discount_rate_percent"]), costs.money_savings
    basis = "an estimate, " * (evaluation is None) + "against building nothing, with the investment paid for"
    basis = "only on paper" if verdict.advice is Advice.UNSAFE else basis + on_control(evidence)
    found = [
        ("Investment", money_text(plan.capex, plan), "at the start"),
        ("Net cost a year" if is_a_loss(saved) else "Saving a year", money_text(abs(saved), plan), basis),
    ]
    if evaluation is not None and verdict.advice is not Advice.UNSAFE:
        years = counted(len(evaluation.cash_flow) - 1, "year")
        found.append(
            ("Net present value", money_text(evaluation.npv_without_shedding, plan), f"at {rate}, over {years}")
        )
        if verdict.advice is Advice.PAYS:
            found.append(("Payback", decision.years_text(evaluation.payback_without_shedding_years), "before interest"))
    return found


def asked(evidence: Evidence) -> dict[str, float]:
    """By the keys of ``ASKED``. Without ``n_minus_1``, no outage was tried."""
    plan, check = evidence.plan, evidence.checks[0]
    figures = {
        "unserved_mwh": check.unserved_mwh,
        "curtailed_mwh": check.curtailed_mwh if is_history(check) else plan.curtailed_mwh,
        "uncovered_outages": int((~plan.outages.ok).sum()),
        "unkept_limits": int((plan.unkept_limits.limit != N_MINUS_1).sum()),
    }
    return {name: value for name, value in figures.items() if name != "uncovered_outages" or plan.options["n_minus_1"]}


def asked_cell(name: str, value: float) -> str:
    return "none" if not value else energy(value) if name.endswith("_mwh") else f"{value:,.0f}"


def _asked_text(evidence: Evidence) -> str:
    evaluation, otherwise = evidence.evaluation, dict[str, float]()
    if evaluation is not None and not builds_nothing(evidence.plan):
        otherwise = {name: evaluation.table[NOTHING][name] for name in ("unserved_mwh", "curtailed_mwh")}
    if evidence.unbuilt_outages is not None:
        otherwise["uncovered_outages"] = (~evidence.unbuilt_outages.ok).sum()
    return " ".join(
        f"{ASKED[name]}: {asked_cell(name, value)}"
        + (f" ({asked_cell(name, otherwise[name])} with nothing built)." if otherwise.get(name) else ".")
        for name, value in asked(evidence).items()
    )
