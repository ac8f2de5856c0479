"""The report's tables of money and energy: the cash flow, the months and the peaks."""

from collections.abc import Callable
from itertools import groupby

import numpy as np

from pp_derplan.assessment.evaluation import Evaluation, charge_lines, recorded_energies
from pp_derplan.assessment.evaluation_words import NOTHING, PLAN, losses_move_peak
from pp_derplan.money import money, money_label
from pp_derplan.options import Options
from pp_derplan.plan.plan import builds_nothing, chosen
from pp_derplan.plan.tariff_words import expected_peaks, has_named_charges
from pp_derplan.plan.year_words import changes_by_year
from pp_derplan.plotting.units import DisplayUnit
from pp_derplan.report.decision import measure
from pp_derplan.report.evidence import Evidence
from pp_derplan.report.parts import ReportTable, numeric_from
from pp_derplan.report.wording import counted, element, money_text, percent, power
from pp_derplan.resources.sites import KINDS

#: Of a table by month: the plan or nothing built, and the figure.
Column = tuple[str, str]
_FLOWS = {
    "investment": "Investment",
    "upkeep": "Upkeep",
    "savings": "Savings",
    "residual_value": "Residual value",
    "net": "Net",
}
_ENERGIES = {
    "demand_mwh": "Demand",
    "standing_mwh": "Standing use",
    "existing_generation_mwh": "Existing generation",
    **{f"{kind.name}_mwh": f"New {kind.mass}" + ", net" * bool(kind.stored) for kind in KINDS if kind.power},
    "existing_storage_mwh": "Existing storage, net",
    "unserved_mwh": "Shed",
    "export_mwh": "Export",
    "import_mwh": "Import",
}
_BILL = {"energy_cost": "Energy", "peak_cost": "Demand charge", "export_revenue": "Less export"}
_PEAKS = {(PLAN, "peak_mw"): "Highest import", (NOTHING, "peak_mw"): "Highest, nothing built"}
#: A column of energies that reaches this has enough digits without a decimal.
_WHOLE_FROM = 1000
#: Years that differ each have a row, and those of a cable's life still fit a page.
_MOST_YEARS = 41
#: Three years of months still fit a page.
_MOST_MONTHS = 36


def cash_flow(evidence: Evidence) -> list[ReportTable]:
    """Years that are alike share a row."""
    plan, evaluation = evidence.plan, evidence.evaluation
    if evaluation is None or builds_nothing(plan):
        return []
    flow, rows = evaluation.cash_flow, []
    shown = [column for column in _FLOWS if flow[column].round().any()]
    for amounts, group in groupby(flow.index, lambda year: [money(each, None) for each in flow.loc[year, shown]]):
        years = list(group)
        label = f"{years[0]} to {years[-1]}, each" if len(years) > 1 else str(years[0])
        rows.append([label, *amounts, money(flow.discounted[years].sum(), None)])
    rows.append(["In all", *(money(total, None) for total in flow[[*shown, "discounted"]].sum())])
    columns = ["Year", *(_FLOWS[column] for column in shown), "Present value"]
    changes = changes_by_year(plan.options["price_escalation_percent"], chosen(plan))
    notes = [
        f"Against building nothing, at {percent(plan.options['discount_rate_percent'])} interest, with every year "
        f"like the history{f', but that {changes}' * bool(changes)}. A row's present value is that of all its years, "
        "and their sum is the net present value.",
        *["Savings are those in operation, before the investment is paid for."] * ("savings" in shown),
        *["What wears out earlier is bought again at today's price."] * bool(flow.investment.iloc[1:].any()),
        *["Load that is no longer shed is not counted: it is no money."] * bool(round(evaluation.shedding_savings)),
    ]
    caption = money_label("Cash flow", plan.currency)
    return [
        ReportTable(caption, columns, rows, numeric_from(1, columns), " ".join(notes), n_totals=1).shortened(
            _MOST_YEARS
        )
    ]


def months(evaluation: Evaluation | None) -> list[ReportTable]:
    """The highest import stands beside the bill or, where nothing has a price, beside the energies."""
    if evaluation is None:
        return []
    if evaluation.bills.drop(columns=["peak_mw", "loss_cost"], level="figure").any(axis=None):
        return [_energies(evaluation, {}), _bills(evaluation), *_charges(evaluation)]
    return [_energies(evaluation, _PEAKS)]


def _energies(evaluation: Evaluation, peaks: dict[Column, str]) -> ReportTable:
    own = evaluation.energies[PLAN]
    headings = {(PLAN, figure): heading for figure, heading in _ENERGIES.items() if own[figure].round(6).any()}
    headings |= {(NOTHING, "import_mwh"): "Import, nothing built", **peaks}
    most_mwh = recorded_energies(evaluation).abs().max()
    unit = DisplayUnit.for_energies(most_mwh)

    def text(e_mwh: float, column: Column) -> str:
        return f"{e_mwh * unit.factor:z,.{int(most_mwh[column] * unit.factor < _WHOLE_FROM)}f}"

    has_store = any((PLAN, f"{kind.name}_mwh") in headings for kind in KINDS if kind.stored)
    notes = [
        f"Without the net's losses under load{', in the highest import too' * bool(peaks)}.",
        *["Standing use is what it draws at no load, such as iron losses."] * ((PLAN, "standing_mwh") in headings),
    ]
    if evaluation.buys_losses:
        notes = ["Standing use is all that the net itself draws: its losses, and any shunts."]
    notes += [
        *["New storage gives back less than it takes."] * has_store,
        *["With nothing built, load is shed to keep the limits."] * bool(evaluation.table.at["unserved_mwh", NOTHING]),
    ]
    return _by_month(evaluation, headings, f"Energy by month, {unit.power}h", " ".join(notes), text)


def _bills(evaluation: Evaluation) -> ReportTable:
    bills = evaluation.bills
    headings = {(PLAN, figure): heading for figure, heading in _BILL.items() if bills[PLAN, figure].any()}
    # A single part would only repeat the bill.
    headings = headings if len(headings) > 1 else {}
    headings |= {(PLAN, "bill"): "Bill", (NOTHING, "bill"): "Bill, nothing built", **_PEAKS}
    lost = [money(amount, evaluation.currency) for amount in evaluation.table.loc["loss_cost", [PLAN, NOTHING]]]
    note = "Losses add {} a year with the plan, and {} with nothing built.".format(*lost)
    note = note if evaluation.table.loc["loss_cost"].round().any() else ""
    note = "The bill and the highest import are without losses. " * losses_move_peak(evaluation.table) + note
    caption = money_label("The bill by month", evaluation.currency)
    return _by_month(evaluation, headings, caption, note, lambda amount, _: money(amount, None))


def _charges(evaluation: Evaluation) -> list[ReportTable]:
    if not (lines := charge_lines(evaluation)):
        return []
    headings = {(PLAN, figure): name for figure, name in lines.items()}
    headings |= {(PLAN, "peak_cost"): "In all", (NOTHING, "peak_cost"): "In all, nothing built"}
    caption = money_label("The demand charges by month", evaluation.currency)
    return [_by_month(evaluation, headings, caption, "", lambda amount, _: money(amount, None))]


def _by_month(
    evaluation: Evaluation,
    headings: dict[Column, str],
    caption: str,
    note: str,
    text: Callable[[float, Column], str],
) -> ReportTable:
    unit, n_days = DisplayUnit.suiting(evaluation.table.loc["peak_mw"]), len(evaluation.profiles.dates)
    recorded = recorded_energies(evaluation).join(evaluation.recorded_bills)
    whole, yearly = recorded.sum(), evaluation.energies.join(evaluation.bills).sum()
    is_a_year = n_days == 365 and np.allclose(whole[list(headings)], yearly[list(headings)])
    sums = {"A year": yearly} if is_a_year else {f"All {counted(n_days, 'day')}": whole, "A year": yearly}
    rows = []
    for label, row in [*recorded.iterrows(), *sums.items()]:
        if label in sums:
            row[list(_PEAKS)] = evaluation.table.loc["peak_mw", [PLAN, NOTHING]].to_numpy()
        cells = (unit.power_text(row[key]) if key in _PEAKS else text(row[key], key) for key in headings)
        rows.append([label, *cells])
    note = f"{note} A year has 365 days like the recorded ones." if len(sums) > 1 else note
    columns = ["Month", *headings.values()]
    return ReportTable(caption, columns, rows, numeric_from(1, columns), note.strip(), len(sums)).shortened(
        _MOST_MONTHS
    )


def planned_peaks(evidence: Evidence) -> ReportTable:
    net, plan = evidence.net, evidence.plan
    peaks = expected_peaks(plan.peaks, plan.uncertainty.load_growth_percent[1])
    is_named = has_named_charges(peaks)
    columns = ["Where", *["Charge"] * is_named, "Period", "Peak"]
    rows = [
        [element(net, "ext_grid", row.ext_grid), *[row.charge] * is_named, row.period, power(row.peak_mw)]
        for row in peaks.itertuples(index=False)
    ]
    shown = "These are the peaks at the expected growth. " * (len(peaks) < len(plan.peaks))
    charge = money_text(plan.peaks.cost.sum(), plan)
    bought = "with losses" if Options(**plan.options).buys_losses else "without losses"
    note = f"{shown}As planned and {bought}, the demand charge is {charge} a year of the cost {measure(plan)}."
    return ReportTable("Peaks that the plan pays for", columns, rows, (len(columns) - 1,), note).shortened()
