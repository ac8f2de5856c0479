"""The report's chapter on single outages."""

from dataclasses import replace
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.operation.outage_table import on_outages
from pp_derplan.report.evidence import Evidence
from pp_derplan.report.parts import Block, ReportTable
from pp_derplan.report.wording import counted, element, numbered, power

_COLUMNS = ["Outage", "Covered", "Way out", "Voltage, pu", "Loading, %", "At"]
_MEANING = (
    "An outage takes one line, transformer or circuit away. It is covered if one way out serves all load in every "
    "step: one open point is closed, or the other circuits carry on. Generation may then be curtailed, and "
    "batteries and flexible loads are run for that outage. A stub is the only way to its buses, and is exempt."
)
NOT_COVERED = "✗ marks an outage that is not covered."
#: A longer table goes to the appendix.
MOST_OUTAGES = 10


def answer(evidence: Evidence) -> dict[str, str]:
    if not evidence.plan.options["n_minus_1"]:
        return {}
    outages = evidence.plan.outages
    return {"Does it survive an outage?": f"{'Yes' if outages.ok.all() else 'Not every one'}: {on_outages(outages)}."}


def reason(evidence: Evidence) -> str:
    if (unbuilt := evidence.unbuilt_outages) is None or not evidence.mends_outages:
        return ""
    failing = unbuilt[~unbuilt.ok]
    text = f"No way out serves all load in {counted(len(failing), 'single outage')}."
    if failing.max_loading_percent.isna().all():
        return text
    worst = failing.loc[failing.max_loading_percent.idxmax()]
    out = element(evidence.net, worst.element, worst.element_index)
    loaded = element(evidence.net, worst.loading_element, int(worst.loading_index))
    return (
        f"{text} With {out} out, {loaded} would be loaded to {worst.max_loading_percent:.1f} %, and the lowest voltage "
        f"would be {worst.min_vm_pu:.3f} pu."
    )


def chapter(evidence: Evidence) -> list[Block]:
    """The outages that are not covered, and those that come nearest to that."""
    return head_of(full_table(evidence), "The hardest outages")


def head_of(table: ReportTable, caption: str) -> list[Block]:
    """The chapter for a table with the hardest first. It takes the caption if it has to be shortened."""
    if len(table.rows) > MOST_OUTAGES:
        table = replace(table, caption=caption, note=f"The appendix has them all. {table.note}")
    return [_MEANING, table.shortened(MOST_OUTAGES)] if table else []


def by_hardness(outages: pd.DataFrame) -> pd.DataFrame:
    return outages.sort_values(["ok", "stub", "max_loading_percent"], ascending=[True, True, False])


def appendix(evidence: Evidence) -> list[Block]:
    """Every outage has its row, since the control room looks each one up."""
    table = full_table(evidence, hardest_first=False)
    return [table] * (len(table.rows) > MOST_OUTAGES)


def full_table(evidence: Evidence, hardest_first: bool = True) -> ReportTable:
    net, outages, unbuilt = evidence.net, evidence.plan.outages, evidence.unbuilt_outages
    outages = by_hardness(outages) if hardest_first else outages
    rows, columns = [_row(net, row) for row in outages.itertuples()], _COLUMNS
    note = "The lowest voltage and the highest loading in each."
    note += ' "Operated" is covered, but by curtailing or shifting.' * bool(outages.operated.any())
    note += " An outage that is not covered shows the way that fails by least." * (not outages.ok.all())
    if unbuilt is not None:
        before, columns = in_brief(unbuilt), [*columns, "Nothing built, %"]
        for row, key in zip(rows, zip(outages.element, outages.element_index, strict=True), strict=True):
            row.append(before.get(key, ""))
        note += f" {NOT_COVERED}" * (not unbuilt.ok.all())
    return ReportTable("Each outage, and the switch that mends it", columns, rows, (3, 4, 6), note)


def in_brief(outages: pd.DataFrame) -> dict[tuple, str]:
    """By element: the highest loading in its outage, and a cross if that is not covered."""
    keys = zip(outages.element, outages.element_index, strict=True)
    loadings = outages.max_loading_percent.map(lambda percent: "" if pd.isna(percent) else f"{percent:.1f}")
    cells = zip(outages.stub, outages.ok, loadings, strict=True)
    return {
        key: "stub" if stub else f"{'' if ok else '✗'} {text}".strip()
        for key, (stub, ok, text) in zip(keys, cells, strict=True)
    }


def _row(net: pandapowerNet, row: Any) -> list[str]:
    """Only the outage is named, or each row would take three lines. The maps name the open points."""
    verdict = "stub" if row.stub else "no" if not row.ok else "operated" if row.operated else "yes"
    cells = [element(net, row.element, row.element_index), verdict, way_out(row)]
    if pd.isna(row.min_vm_pu):
        return [*cells, "", "", "" if pd.isna(row.min_vm_time) else "the power flow diverges"]
    where = numbered(row.loading_element, int(row.loading_index))
    return [*cells, f"{row.min_vm_pu:.3f}", f"{row.max_loading_percent:.1f}", where]


def way_out(row: Any) -> str:
    if pd.isna(row.min_vm_time):
        return f"none: it drops up to {power(row.dropped_mw)}" if row.dropped_mw > 0 else "none"
    if pd.isna(row.close_index):
        return "the other circuits carry on"
    tie = numbered(row.close_element, int(row.close_index))
    if row.close_element == "switch" or pd.isna(row.close_switches):
        return f"close {tie}"
    return f"close switch {row.close_switches} of {tie}"
