"""The report's chapter on single outages."""

from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.operation.outage_table import on_outages
from pp_derplan.report.evidence import Evidence
from pp_derplan.report.parts import Block, ReportTable
from pp_derplan.report.wording import counted, element, power

_COLUMNS = ["Outage", "Covered", "Way out", "Lowest voltage, pu", "Highest loading, %", "At"]


def answer(evidence: Evidence) -> dict[str, str]:
    if not evidence.plan.options["n_minus_1"]:
        return {}
    outages, unbuilt = evidence.plan.outages, evidence.unbuilt_outages
    text = f"{'Yes' if outages.ok.all() else 'Not every one'}: {on_outages(outages)}."
    if unbuilt is not None:
        text += f" With nothing built, load is lost in {counted(int((~unbuilt.ok).sum()), 'outage')}."
    return {"Does it survive an outage?": text}


def reason(evidence: Evidence) -> str:
    if (unbuilt := evidence.unbuilt_outages) is None or not evidence.mends_outages:
        return ""
    failing = unbuilt[~unbuilt.ok]
    text = f"With nothing built, no way out serves all load in {counted(len(failing), 'single outage')}."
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
    """Every outage has its row, since the control room looks each one up. Those that are not covered come first."""
    net, outages = evidence.net, evidence.plan.outages
    if outages.empty:
        return []
    text = (
        "An outage takes one line, transformer or circuit away. It is covered if one way out serves all load in every "
        "step: one open point is closed, or the other circuits carry on. Generation may then be curtailed, and "
        "batteries and flexible loads are run for that outage. A stub is the only way to its buses, and is exempt."
    )
    rows = [_row(net, row) for row in outages.sort_values(["ok", "stub"], kind="stable").itertuples()]
    note = "An outage that is not covered shows the way that fails by least." * (not outages.ok.all())
    return [text, ReportTable("Each outage, and the switch that mends it", _COLUMNS, rows, (3, 4), note)]


def _row(net: pandapowerNet, row: Any) -> list[str]:
    verdict = "stub" if row.stub else "no" if not row.ok else "yes, if operated" if row.operated else "yes"
    cells = [element(net, row.element, row.element_index), verdict, _way_out(net, row)]
    if pd.isna(row.min_vm_pu):
        return [*cells, "", "", "" if pd.isna(row.min_vm_time) else "the power flow diverges"]
    where = element(net, row.loading_element, int(row.loading_index))
    return [*cells, f"{row.min_vm_pu:.3f}", f"{row.max_loading_percent:.1f}", where]


def _way_out(net: pandapowerNet, row: Any) -> str:
    if pd.isna(row.min_vm_time):
        return f"none: it drops up to {power(row.dropped_mw)}" if row.dropped_mw > 0 else "none"
    if pd.isna(row.close_index):
        return "the other circuits carry on"
    tie = element(net, row.close_element, int(row.close_index))
    if row.close_element == "switch" or pd.isna(row.close_switches):
        return f"close {tie}"
    return f"close switch {row.close_switches} of {tie}"
