"""The report's tables of peaks, bills and flexible loads."""

import math
from dataclasses import replace

from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.bill import AMOUNTS
from pp_derplan.assessment.evaluation import Evaluation
from pp_derplan.assessment.evaluation_words import NOTHING, PLAN
from pp_derplan.money import money, money_label
from pp_derplan.plan.plan import Plan
from pp_derplan.plan.tariff_words import expected_peaks
from pp_derplan.plotting.units import DisplayUnit
from pp_derplan.report.tables import ReportTable, shortened
from pp_derplan.report.wording import element, money_text, percent, power

_CAPTIONS = {PLAN: "The bill with the plan", NOTHING: "The bill with nothing built"}


def monthly_bills(evaluation: Evaluation | None) -> list[ReportTable]:
    """None where nothing has a price."""
    if evaluation is None or not evaluation.bills.drop(columns="peak_mw", level="figure").any(axis=None):
        return []
    unit, tables = DisplayUnit.suiting(evaluation.table.loc["peak_mw"]), []
    columns = ["Month", "Energy", "Peaks", "Less export", "Bill", "AC losses", "Highest import"]
    for name, caption in _CAPTIONS.items():
        *months, year = (
            [label, *(money(row[amount], None) for amount in AMOUNTS), unit.power_text(row["peak_mw"])]
            for label, row in [*evaluation.bills[name].iterrows(), ("A year", evaluation.table[name])]
        )
        table = shortened(money_label(caption, evaluation.currency), columns, months, tuple(range(1, len(columns))))
        scaled = "The months are scaled so that they add up to a year of 365 days. AC losses come on top of the bill."
        tables.append(replace(table, rows=[*table.rows, year], note=f"{table.note} {scaled}".strip()))
    return tables


def planned(net: pandapowerNet, plan: Plan) -> list[ReportTable]:
    return [table for table in (_peaks(net, plan), _flexible_loads(net, plan)) if table.rows]


def _peaks(net: pandapowerNet, plan: Plan) -> ReportTable:
    peaks = expected_peaks(plan.peaks, plan.uncertainty.load_growth_percent[1])
    rows = [
        [element(net, "ext_grid", row.ext_grid), row.period, power(row.peak_mw)]
        for row in peaks.itertuples(index=False)
    ]
    table = shortened("Peaks that the plan pays for", ["Substation", "Period", "Peak"], rows, (2,))
    shown = "These are the peaks at the expected growth." if len(peaks) < len(plan.peaks) else ""
    cost = f"The demand charge is {money_text(plan.peaks.cost.sum(), plan)} a year of the plan's cost."
    return replace(table, note=" ".join(filter(None, (table.note, shown, cost))))


def _flexible_loads(net: pandapowerNet, plan: Plan) -> ReportTable:
    rows = [
        [
            element(net, "load", row.load),
            percent(row.share_percent),
            f"{row.max_delay_hours:g} h",
            f"{power(row.peak_mw)}, growing with the load" if math.isnan(row.max_p_mw) else power(row.max_p_mw),
        ]
        for row in plan.flexible_loads.itertuples(index=False)
    ]
    return shortened("Flexible loads", ["Load", "Share that may wait", "For up to", "Drawn at up to"], rows, (1, 2, 3))
