"""The report's tables of results."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment import evaluation, stress, validation
from pp_derplan.assessment.ac_check import DIVERGED, worst_first
from pp_derplan.assessment.validation import Validation, is_history, scope
from pp_derplan.grid.marks import before_upgrades
from pp_derplan.plan.open_points import open_point_table
from pp_derplan.plan.plan import Plan, built, chosen
from pp_derplan.plan.remedy_words import (
    SETTING_NOUNS,
    equipment,
    is_statcom,
    setting_text,
    state_text,
    with_reactive_power,
)
from pp_derplan.plan.summary import Summary
from pp_derplan.plan.tariff_words import on_tariff
from pp_derplan.plan.works import Works
from pp_derplan.plotting.units import DisplayUnit, rounded
from pp_derplan.report.decision import is_planned_history
from pp_derplan.report.evidence import Evidence
from pp_derplan.report.glossary import capitalised, in_words, label
from pp_derplan.report.parts import Block, ReportTable, numeric_from
from pp_derplan.report.recommendation import Advice, Recommendation
from pp_derplan.report.wording import duration, element, money_text, when
from pp_derplan.resources.settings import SETTING_COLUMNS
from pp_derplan.resources.upgrade_rows import present_values

#: The lines that the table of loadings shows, besides the transformers and what is upgraded.
_MOST_LINES = 8
#: A row of these cells is left out, unless it says that no step fails.
_EMPTY, _KEPT = {"0", "0.0", "-"}, "Steps"
#: A validation's other side differs from an evaluation's, which sheds and curtails to keep the limits.
_UNOPERATED = ["", "Plan", "Nothing built, left to itself"]


def measures(evidence: Evidence, verdict: Recommendation) -> list[ReportTable]:
    net, plan, start = evidence.net, evidence.plan, "What to" if verdict.builds else "What the plan would"
    parts = {"build": _sites, "lay": _new_lines, "upgrade": _upgrades, "set": _settings, "switch": _switching}
    return [table for verb, part in parts.items() if (table := part(net, plan, f"{start} {verb}"))]


def _sites(net: pandapowerNet, plan: Plan, caption: str) -> ReportTable:
    unit, rows = DisplayUnit.of(built(plan)), []
    for kind, own in with_reactive_power(plan).each(lambda sites: sites.sort_values("bus", kind="stable")).items():
        names = chosen(plan)[kind]["name"].reindex(own.index)
        steps = kind.steps(chosen(plan)[kind].reindex(own.index))
        for (index, name), statcom, own_steps in zip(names.items(), is_statcom(kind, own), steps, strict=True):
            sizes = {
                size: unit.size_text(own.at[index, column], size)
                + (f", in steps of {unit.size_text(step, size)}" if step > 0 else "")
                for (size, column), step in zip(kind.sizes.items(), own_steps, strict=True)
            }
            either_way = f"±{unit.reactive_text(own.q_mvar[index])}" if own.q_mvar[index] else ""
            rows.append(
                {
                    "Plant": "STATCOM" if statcom else kind.plant,
                    "Where": element(net, "bus", own.bus[index]),
                    "Name": "" if pd.isna(name) else str(name),
                    "Power": sizes.get("mw", ""),
                    "Energy": sizes.get("mwh", ""),
                    "Reactive power": sizes.get("mvar", either_way),
                }
            )
    columns = [column for column in (rows[0] if rows else ()) if any(row[column] for row in rows)]
    cells = [[row[column] for column in columns] for row in rows]
    return ReportTable(caption, columns, cells, numeric_from(2 + ("Name" in columns), columns))


def _upgrades(net: pandapowerNet, plan: Plan, caption: str) -> ReportTable:
    before, rows = before_upgrades(net), []
    for row in plan.upgrades.to_dict("records"):
        table, index = row["element"], row["element_index"]
        present = present_values(before, table, np.array([index]))[index]
        length = _length(row["length_km"]) if table == "line" else ""
        becomes = equipment(table, row) + (f" ({row['name']})" if row["name"] else "")
        rows.append(
            [element(net, table, index), equipment(table, present), becomes, length, money_text(row["capex"], plan)]
        )
    return ReportTable(caption, ["Element", "Today", "Becomes", "Length", "Investment"], rows, (3, 4))


def _settings(net: pandapowerNet, plan: Plan, caption: str) -> ReportTable:
    rows = [
        [
            element(net, table, index),
            capitalised(SETTING_NOUNS[table]),
            setting_text(table, old),
            setting_text(table, new),
            money_text(capex, plan),
        ]
        for table, index, _, old, new, capex in plan.settings[SETTING_COLUMNS].itertuples(index=False)
    ]
    return ReportTable(caption, ["Element", "Setting", "Today", "Becomes", "Investment"], rows, (4,))


def _new_lines(net: pandapowerNet, plan: Plan, caption: str) -> ReportTable:
    rows = [
        [
            f"line {row['line']}" + (f" ({row['name']})" if row["name"] else ""),
            _between(net, row["from_bus"], row["to_bus"]),
            equipment("line", row | {"parallel": 1}),
            "closed" if row["closed"] else f"open at bus {row['to_bus']}",
            _length(row["length_km"]),
            money_text(row["capex"], plan),
        ]
        for row in plan.new_lines.to_dict("records")
    ]
    return ReportTable(caption, ["New line", "Between", "Type", "Is run", "Length", "Investment"], rows, (4, 5))


def _switching(net: pandapowerNet, plan: Plan, caption: str) -> ReportTable:
    rows = [
        [
            element(net, row.element, row.element_index),
            _switched_at(net, row.element, row.element_index),
            *(state_text(row.element, closed) for closed in (not row.closed, row.closed)),
            money_text(row.capex, plan),
        ]
        for row in plan.switching.itertuples()
    ]
    return ReportTable(caption, ["Element", "Where", "Today", "Becomes", "Investment"], rows, (4,))


def _switched_at(net: pandapowerNet, table: str, index: int) -> str:
    row = net[table].loc[index]
    if table == "line":
        return _between(net, row.from_bus, row.to_bus)
    if row.et == "b":
        return _between(net, row.bus, row.element)
    branch = {"l": "line", "t": "trafo", "t3": "trafo3w"}[row.et]
    return f"{element(net, branch, row.element)} at {element(net, 'bus', row.bus)}"


def _between(net: pandapowerNet, one: int, other: int) -> str:
    return f"{element(net, 'bus', one)} – {element(net, 'bus', other)}"


def open_points(evidence: Evidence) -> ReportTable:
    net, points = evidence.net, open_point_table(evidence.net, Works.of(evidence.plan))
    rows = [
        [element(net, table, index), _between(net, one, other), today, planned]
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


def _length(length_km: float) -> str:
    return f"{rounded(length_km)} km" if length_km >= 0.1 else f"{rounded(1000 * length_km)} m"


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
