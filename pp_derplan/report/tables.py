"""The report's tables of results."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_derplan.assessment import evaluation, stress, validation
from pp_derplan.assessment.ac_check import DIVERGED, worst_first
from pp_derplan.assessment.validation import Validation, is_history, scope
from pp_derplan.plan.open_points import open_point_table
from pp_derplan.plan.summary import Summary
from pp_derplan.plan.tariff_words import on_tariff
from pp_derplan.plan.works import Works
from pp_derplan.plotting.units import DisplayUnit
from pp_derplan.report.decision import is_planned_history
from pp_derplan.report.evidence import Evidence
from pp_derplan.report.glossary import capitalised, in_words, label
from pp_derplan.report.parts import Block, ReportTable, numeric_from
from pp_derplan.report.recommendation import Advice, Recommendation
from pp_derplan.report.wording import between, duration, element, when

#: The lines that the table of loadings shows, besides the transformers and what is upgraded.
_MOST_LINES = 8
#: A row of these cells is left out, unless it says that no step fails.
_EMPTY, _KEPT = {"0", "0.0", "-"}, "Steps"
#: A validation's other side differs from an evaluation's, which sheds and curtails to keep the limits.
_UNOPERATED = ["", "Plan", "Nothing built, left to itself"]


def open_points(evidence: Evidence) -> ReportTable:
    net, points = evidence.net, open_point_table(evidence.net, Works.of(evidence.plan))
    rows = [
        [element(net, table, index), between(net, one, other), today, planned]
        for table, index, one, other, today, planned in points.itertuples(index=False)
    ]
    return ReportTable("Open points", ["Element", "Between", "Today", "With the plan"], rows).shortened()


def curtailment(evidence: Evidence) -> ReportTable:
    """What each existing generator loses, the most first."""
    check, allowed = evidence.checks[0], evidence.plan.options["max_curtailment_percent"]
    lost = check.curtailment.sort_values("curtailed_percent", ascending=False, kind="stable")
    unit = DisplayUnit.suiting(lost.offered_mwh / 24)
    rows = [
        [
            element(evidence.net, table, index),
            element(evidence.net, "bus", bus),
            unit.energy_text(offered_mwh),
            unit.energy_text(lost_mwh),
            f"{percent:.2f} %",
        ]
        for table, index, bus, offered_mwh, lost_mwh, percent in lost.itertuples(index=False)
    ]
    note = f"In {scope(check)}, scaled to a year." + ("" if allowed is None else f" Each may lose {allowed:g} %.")
    columns = ["Generator", "Where", "Offered", "Curtailed", "Share"]
    return ReportTable("What each existing generator loses", columns, rows, (2, 3, 4), note).shortened()


def loadings(evidence: Evidence) -> list[Block]:
    """Every transformer, upgrade and new line, and the lines that are loaded most."""
    check, upgrades = evidence.checks[0], evidence.plan.upgrades
    percent = pd.concat([side.branches.max_loading_percent for side in (evidence.unbuilt, check)], axis=1)
    percent = percent.loc[percent.max(axis=1).sort_values(ascending=False, kind="stable").index]
    percent = percent[percent.max(axis=1).round(1) > 0]
    if percent.empty:
        return ["There is no loading to show: no line or transformer has a real rating."] * (len(check.buses) > 1)
    works = dict.fromkeys(zip(upgrades.element, upgrades.element_index, strict=True), ", upgraded")
    works |= {("line", line): ", new" for line in evidence.plan.new_lines.line}
    is_line = percent.index.get_level_values("element") == "line"
    is_shown = ~is_line | (is_line.cumsum() <= _MOST_LINES) | percent.index.isin(list(works))
    limit_percent = check.branches.limit_percent.combine_first(evidence.unbuilt.branches.limit_percent)
    rows = [
        [
            element(evidence.net, *branch) + works.get(branch, ""),
            *("-" if np.isnan(value) else f"{value:.1f}" for value in (*values, limit_percent[branch])),
        ]
        for branch, values in percent[is_shown].iterrows()
    ]
    note = f"The highest in {scope(check)}, in AC."
    note += " The other lines are loaded less." * (len(percent) > len(rows))
    columns = ["Branch", "Nothing built", "With the plan", "Limit"]
    return [ReportTable("Loading of lines and transformers, %", columns, rows, (1, 2, 3), note).shortened()]


def faults(evidence: Evidence) -> list[ReportTable]:
    """Limits given up, broken limits and shed load, a row for each element, the worst first."""
    net, plan = evidence.net, evidence.plan
    unkept = [[element(net, table, index), label(kind)] for table, index, kind in plan.unkept_limits.to_numpy()]
    found = [ReportTable("Limits that the plan is made without", ["Element", "Limit"], unkept)]
    for check in evidence.checks:
        found += [violations(evidence, check, f"Limits broken in {scope(check)}"), _shedding(evidence, check)]
    if all(map(is_history, evidence.checks)) and not is_planned_history(evidence):
        found.append(_shedding(evidence, None))
    return [table.shortened() for table in found]


def violations(evidence: Evidence, check: Validation, caption: str) -> ReportTable:
    rows = []
    for (table, index, kind), steps in worst_first(check.violations).groupby(["element", "index", "kind"], sort=False):
        worst = steps.iloc[0]
        what = ["the whole net", "The power flow diverges", "", ""]
        if kind != DIVERGED:
            what = [element(evidence.net, table, index), label(kind), *_told_apart(worst.value, worst.limit)]
        rows.append([*what, duration(len(steps), check), when(worst, evidence.plan)])
    columns = ["Element", "Quantity", "Worst", "Limit", "Hours" if is_history(check) else "Steps", "Worst on"]
    return ReportTable(caption, columns, rows, (2, 3, 4))


def _told_apart(value: float, limit: float) -> list[str]:
    """With the fewest digits, from four, in which they differ."""
    digits = next((n for n in range(4, 18) if f"{value:.{n}g}" != f"{limit:.{n}g}"), 4)
    return [f"{value:#.{digits}g}".rstrip("."), f"{limit:.{digits}g}"]


def _shedding(evidence: Evidence, check: Validation | None) -> ReportTable:
    """Without a check, that of the plan's own cases."""
    net, plan, rows = evidence.net, evidence.plan, []
    largest_first = (check or plan).shedding.sort_values("unserved_mw", ascending=False, kind="stable")
    unit = DisplayUnit.suiting(largest_first.unserved_mw)
    for (table, index), steps in largest_first.groupby(["element", "index"], sort=False):
        worst, often = steps.iloc[0], duration(len(steps), check) if check else f"{len(steps):,}"
        load = f"{element(net, table, index)} at {element(net, 'bus', worst.bus)}"
        limit = in_words(f"the {worst.limit}").removeprefix("the ")
        rows.append([load, often, unit.power_text(worst.unserved_mw), when(worst, plan), limit])
    columns = ["Load", "Hours" if check and is_history(check) else "Steps", "Most", "Most on", "Limit that binds"]
    cases = scope(check) if check else "the plan's own cases"
    return ReportTable(f"Load shed in {cases}", columns, rows, (1, 2))


def figures(evidence: Evidence, verdict: Recommendation) -> list[ReportTable]:
    """The tables that an evaluation and a validation print, so that the report agrees with them."""
    found = [
        replace(_of(f"AC power flow in {scope(check)}", validation.summarise(check)), columns=_UNOPERATED)
        for check in evidence.checks
    ]
    if evidence.evaluation is not None:
        found.insert(0, _over_history(evidence.evaluation, verdict, on_tariff(evidence.plan.options)))
    if evidence.stress is not None:
        found.append(_of("Over the history, by load growth", stress.summarise(evidence.stress)))
    return found


def _over_history(result: evaluation.Evaluation, verdict: Recommendation, assumed: list[str]) -> ReportTable:
    """The returns are money, as on the first page. What the assumptions have said is not repeated."""
    # A payback leaves out interest, and would make a plan that does not pay look as if it did.
    summary = evaluation.summarise(result, ["payback_years"] * (verdict.advice is not Advice.PAYS), money_only=True)
    valued = "The savings and the returns leave out the value of shed load, which the yearly cost counts."
    below_zero = "Autonomy is below zero where the import also covers what the net draws at no load."
    notes = [valued] * bool(round(result.shedding_savings)) + [note for note in summary.notes if note not in assumed]
    notes += [below_zero] * bool((result.table.loc["autonomy_percent"].round(1) < 0).any())
    return _of("Costs and energies over the history", replace(summary, notes=notes))


def _of(caption: str, summary: Summary) -> ReportTable:
    """Without the rows of zeros, and a note's advice on what to call next, which is for the programmer."""
    columns = ["", *map(capitalised, summary.table.columns)]
    rows = [list(row) for row in summary.table.itertuples() if set(row[1:]) - _EMPTY or row[0].startswith(_KEPT)]
    notes = [in_words(note.partition(" Give ")[0]) for note in summary.notes]
    return ReportTable(caption, columns, rows, numeric_from(1, columns), " ".join(notes))


def corrections(evidence: Evidence) -> ReportTable:
    rows = [
        [element(evidence.net, table, index), label(kind), f"{original:.5g}", f"{corrected:.5g}"]
        for table, index, kind, original, corrected in evidence.plan.corrections.itertuples(index=False)
    ]
    columns = ["Element", "Limit", "In the net", "In the model"]
    return ReportTable("Limits corrected for AC", columns, rows, (2, 3)).shortened()
