"""The report's tables of results."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment import evaluation, stress, validation
from pp_derplan.assessment.ac_check import DIVERGED
from pp_derplan.grid.marks import before_upgrades
from pp_derplan.plan.plan import Plan, built, chosen
from pp_derplan.plan.remedy_words import equipment, is_statcom, with_reactive_power
from pp_derplan.plan.summary import Summary
from pp_derplan.plotting.units import DisplayUnit, rounded
from pp_derplan.report.decision import scope
from pp_derplan.report.evidence import Evidence, is_history
from pp_derplan.report.wording import element, money_text, power, when
from pp_derplan.resources.upgrade_rows import present_values

#: A list of faults or inputs stops after about half a page, and says how many rows it leaves out.
MOST_ROWS = 20
_KINDS = {
    "min_vm_pu": "Lowest voltage, pu",
    "max_vm_pu": "Highest voltage, pu",
    "max_va_degree": "Voltage angle, degrees",
    "max_loading_percent": "Loading, %",
    "forward_mva": "Rating, MVA",
    "reverse_mva": "Rating in reverse flow, MVA",
    "max_p_mw": "Highest power, MW",
    "min_p_mw": "Lowest power, MW",
    "max_q_mvar": "Highest reactive power, Mvar",
    "min_q_mvar": "Lowest reactive power, Mvar",
}


@dataclass(frozen=True)
class ReportTable:
    caption: str
    columns: list[str]
    rows: list[list[str]]
    #: The places of the columns that hold numbers, which line up on the right.
    numeric: tuple[int, ...] = ()
    note: str = ""


def shortened(caption: str, columns: list[str], rows: list[list[str]], numeric: tuple[int, ...]) -> ReportTable:
    note = f"The first {MOST_ROWS} of {len(rows):,} rows." if len(rows) > MOST_ROWS else ""
    return ReportTable(caption, columns, rows[:MOST_ROWS], numeric, note)


def sites(net: pandapowerNet, plan: Plan) -> ReportTable:
    unit, rows = DisplayUnit.of(built(plan)), []
    for kind, own in with_reactive_power(plan).items():
        names = chosen(plan)[kind]["name"].reindex(own.index)
        for (index, name), statcom in zip(names.items(), is_statcom(kind, own), strict=True):
            place = element(net, "bus", own.bus[index]), str(index) if pd.isna(name) else f"{index} ({name})"
            sizes = {size: unit.size_text(own.at[index, column], size) for size, column in kind.sizes.items()}
            reactive = f"±{unit.reactive_text(own.q_mvar[index])}" if own.q_mvar[index] else ""
            rows.append(["STATCOM" if statcom else kind.plant, *place, sizes["mw"], sizes.get("mwh", ""), reactive])
    columns = ["Plant", "Where", "Candidate", "Power", "Energy", "Reactive power"]
    width = len(columns) - (not any(row[-1] for row in rows))
    return ReportTable("What to build", columns[:width], [row[:width] for row in rows], (3, 4, 5))


def upgrades(net: pandapowerNet, plan: Plan) -> ReportTable:
    before, rows = before_upgrades(net), []
    for row in plan.upgrades.to_dict("records"):
        table, index = row["element"], row["element_index"]
        present = present_values(before, table, np.array([index]))[index]
        length = f"{rounded(row['length_km'])} km" if table == "line" else ""
        becomes = equipment(table, row) + (f" ({row['name']})" if row["name"] else "")
        rows.append(
            [element(net, table, index), equipment(table, present), becomes, length, money_text(row["capex"], plan)]
        )
    return ReportTable("What to upgrade", ["Element", "Today", "Becomes", "Length", "Overnight cost"], rows, (3, 4))


def faults(net: pandapowerNet, plan: Plan, evidence: Evidence) -> list[ReportTable]:
    """Limits given up, broken limits and shed load, a row for each element, the worst first."""
    found = [_unkept(net, plan)]
    for check in evidence.checks:
        found.append(_violations(net, check.violations, scope(check), plan))
        found.append(_shedding(net, check.shedding, scope(check), plan))
    if all(map(is_history, evidence.checks)):
        found.append(_shedding(net, plan.shedding, "the plan's own cases", plan))
    return [table for table in found if table.rows]


def _unkept(net: pandapowerNet, plan: Plan) -> ReportTable:
    rows = [[element(net, table, index), _KINDS[kind]] for table, index, kind in plan.unkept_limits.to_numpy()]
    return shortened("Limits that the plan is made without", ["Element", "Limit"], rows, ())


def _violations(net: pandapowerNet, violations: pd.DataFrame, cases: str, plan: Plan) -> ReportTable:
    excess = ((violations.value - violations.limit) / violations.limit).abs().fillna(float("inf"))
    worst_first = violations.loc[excess.sort_values(ascending=False, kind="stable").index]
    rows = []
    for (table, index, kind), steps in worst_first.groupby(["element", "index", "kind"], sort=False):
        worst = steps.iloc[0]
        what = ["the whole net", "The power flow diverges", "", ""]
        if kind != DIVERGED:
            what = [element(net, table, index), _KINDS[kind], f"{worst.value:.6g}", f"{worst.limit:.6g}"]
        rows.append([*what, f"{len(steps):,}", when(worst, plan)])
    columns = ["Element", "Quantity", "Worst", "Limit", "Steps", "When"]
    return shortened(f"Limits broken in {cases}", columns, rows, (2, 3, 4))


def _shedding(net: pandapowerNet, shedding: pd.DataFrame, cases: str, plan: Plan) -> ReportTable:
    worst_first = shedding.sort_values("unserved_mw", ascending=False, kind="stable")
    rows = []
    for (table, index), steps in worst_first.groupby(["element", "index"], sort=False):
        worst = steps.iloc[0]
        load = f"{element(net, table, index)} at {element(net, 'bus', worst.bus)}"
        rows.append([load, f"{len(steps):,}", power(worst.unserved_mw), when(worst, plan), worst.limit])
    return shortened(f"Load shed in {cases}", ["Load", "Steps", "Most", "When", "Limit that binds"], rows, (1, 2))


def figures(evidence: Evidence) -> list[ReportTable]:
    """The tables that an evaluation and a validation print, so that the report agrees with them."""
    found = [_of(f"AC power flow in {scope(check)}", validation.summarise(check)) for check in evidence.checks]
    if evidence.evaluation is not None:
        found.insert(0, _of("Costs and energies over the history", evaluation.summarise(evidence.evaluation)))
    if evidence.stress is not None:
        found.append(_of("Over the history, by load growth", stress.summarise(evidence.stress)))
    return found


def _of(caption: str, summary: Summary) -> ReportTable:
    columns = ["", *(name.capitalize() for name in summary.table.columns)]
    rows = list(map(list, summary.table.itertuples()))
    return ReportTable(caption, columns, rows, tuple(range(1, len(columns))), " ".join(summary.notes))


def corrections(net: pandapowerNet, plan: Plan) -> ReportTable:
    rows = [
        [element(net, table, index), _KINDS.get(kind, kind), f"{original:.5g}", f"{corrected:.5g}"]
        for table, index, kind, original, corrected in plan.corrections.itertuples(index=False)
    ]
    return shortened("Limits corrected for AC", ["Element", "Limit", "In the net", "In the model"], rows, (2, 3))
