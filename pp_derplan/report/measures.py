"""What a plan or a stage does, as one table: a row for each measure, with its place, type, length and price."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.grid.marks import before_upgrades
from pp_derplan.model.investment import offers
from pp_derplan.money import money, money_label
from pp_derplan.options import Options
from pp_derplan.plan.installed import installed_sites
from pp_derplan.plan.pathway_words import PlannedStage, is_plant, measure_name
from pp_derplan.plan.plan import Plan, built, chosen
from pp_derplan.plan.remedy_words import (
    SETTING_NOUNS,
    equipment,
    is_statcom,
    setting_text,
    state_text,
    with_reactive_power,
)
from pp_derplan.plotting.pathway import size_text
from pp_derplan.plotting.units import DisplayUnit, rounded
from pp_derplan.report.glossary import capitalised
from pp_derplan.report.parts import ReportTable
from pp_derplan.report.wording import between, counted, element
from pp_derplan.resources.settings import SETTING_COLUMNS
from pp_derplan.resources.upgrade_rows import present_values

COLUMNS = ["measure", "element", "element_index", "where", "between", "name", "today", "becomes", "length_km", "capex"]
#: The first page has room for so many.
FIRST_PAGE_ROWS = 6


def of_plan(net: pandapowerNet, plan: Plan) -> pd.DataFrame:
    parts = (_sites, _new_lines, _upgrades, _settings, _switching)
    return _as_table([row for part in parts for row in part(net, plan)])


def of_stage(net: pandapowerNet, stage: PlannedStage, before: Plan | None) -> pd.DataFrame:
    """What is done at its start. ``before`` is the plan of what stands until then."""
    now = _by_key([*_new_lines(net, stage.plan), *_upgrades(net, stage.plan)])
    earlier = {} if before is None else _by_key(list(_upgrades(net, before)))
    rows = []
    for build in stage.builds.itertuples():
        if (key := (measure_name(str(build.kind)), build.element, build.element_index)) in now:
            rows.append(now[key] | {"today": earlier[key]["becomes"] if key in earlier else now[key]["today"]})
        else:
            rows.append(_of_build(net, build))
        rows[-1]["capex"] = build.capex
    return _as_table(rows)


def _by_key(rows: list[dict[str, Any]]) -> dict[tuple, dict[str, Any]]:
    return {(row["measure"], row["element"], row["element_index"]): row for row in rows}


def _of_build(net: pandapowerNet, build: Any) -> dict[str, Any]:
    """From a row of ``Pathway.builds`` alone."""
    if build.kind == "switching":
        return _switched(net, build.element, build.element_index, build.value == "closed", build.capex)
    becomes = size_text(build) if is_plant(build) else build.value
    row = _row(net, measure_name(build.kind), build.element, build.element_index, becomes, build.capex)
    return row | {"name": _text(getattr(build, "name", None))}


def _as_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=COLUMNS).astype({"length_km": float, "capex": float})


def _row(net: pandapowerNet, measure: str, table: str, index: int, becomes: str, capex: float) -> dict[str, Any]:
    cells = measure, table, index, element(net, table, index), "", "", "", becomes, np.nan, capex
    return dict(zip(COLUMNS, cells, strict=True))


def _text(name: object) -> str:
    return "" if pd.isna(name) is True else str(name)


def _sites(net: pandapowerNet, plan: Plan) -> Iterator[dict[str, Any]]:
    unit, sites = DisplayUnit.of(built(plan)), installed_sites(net, plan)
    prices = {
        kind: pd.Series(offer.overnight(sites.sizes(kind)), sites[kind].index)
        for kind, offer in zip(sites, offers(sites, Options()), strict=True)
    }
    for kind, own in with_reactive_power(plan).each(lambda rows: rows.sort_values("bus", kind="stable")).items():
        offered = chosen(plan)[kind].reindex(own.index)
        for index, statcom, steps in zip(own.index, is_statcom(kind, own), kind.steps(offered), strict=True):
            sizes = [
                unit.size_text(own.at[index, column], size)
                + f", in steps of {unit.size_text(step, size)}" * bool(step > 0)
                for (size, column), step in zip(kind.sizes.items(), steps, strict=True)
                if not statcom
            ]
            if own.q_mvar[index] and "mvar" not in kind.sizes:
                sizes.append(f"±{unit.reactive_text(own.q_mvar[index])}")
            plant, capex = "STATCOM" if statcom else kind.plant, prices[kind].get(index, 0.0)
            yield _row(net, plant, "bus", own.bus[index], ", ".join(sizes), capex) | {
                "name": _text(offered["name"][index])
            }


def _upgrades(net: pandapowerNet, plan: Plan) -> Iterator[dict[str, Any]]:
    before = before_upgrades(net)
    for row in plan.upgrades.to_dict("records"):
        table, index = row["element"], row["element_index"]
        cells = {"name": _text(row["name"])}
        cells["today"] = equipment(table, present_values(before, table, np.array([index]))[index])
        if table == "line":
            cells |= {"between": _ends(net, table, index), "length_km": row["length_km"]}
        yield _row(net, measure_name("upgrade"), table, index, equipment(table, row), row["capex"]) | cells


def _new_lines(net: pandapowerNet, plan: Plan) -> Iterator[dict[str, Any]]:
    for row in plan.new_lines.to_dict("records"):
        state = "closed" if row["closed"] else f"open at bus {row['to_bus']}"
        becomes = f"{equipment('line', row | {'parallel': 1})}, {state}"
        cells = {"where": f"line {row['line']}", "between": between(net, row["from_bus"], row["to_bus"])}
        cells |= {"name": _text(row["name"]), "length_km": row["length_km"]}
        yield _row(net, measure_name("new_line"), "line", row["line"], becomes, row["capex"]) | cells


def _settings(net: pandapowerNet, plan: Plan) -> Iterator[dict[str, Any]]:
    for table, index, _, old, new, capex in plan.settings[SETTING_COLUMNS].itertuples(index=False):
        row = _row(net, capitalised(SETTING_NOUNS[table]), table, index, setting_text(table, new), capex)
        yield row | {"today": setting_text(table, old)}


def _switching(net: pandapowerNet, plan: Plan) -> Iterator[dict[str, Any]]:
    for row in plan.switching.to_dict("records"):
        yield _switched(net, row["element"], row["element_index"], row["closed"], row["capex"])


def _switched(net: pandapowerNet, table: str, index: int, closed: bool, capex: float) -> dict[str, Any]:
    row = _row(net, measure_name("switching"), table, index, state_text(table, closed), capex)
    return row | {"between": _ends(net, table, index), "today": state_text(table, not closed)}


def _ends(net: pandapowerNet, table: str, index: int) -> str:
    """Of a line or a switch. A new line and its switch are not in the net."""
    if index not in net[table].index:
        return ""
    row = net[table].loc[index]
    if table == "line":
        return between(net, row.from_bus, row.to_bus)
    if row.et == "b":
        return between(net, row.bus, row.element)
    branch = {"l": "line", "t": "trafo", "t3": "trafo3w"}[row.et]
    return f"{element(net, branch, row.element)} at {between(net, row.bus)}"


def length_text(length_km: float) -> str:
    if not length_km > 0:
        return ""
    return f"{rounded(length_km)} km" if length_km >= 0.1 else f"{rounded(1000 * length_km)} m"


def in_kinds(measures: pd.DataFrame) -> str:
    """Such as "Upgrade (3), Battery"."""
    counts = measures.measure.value_counts(sort=False)
    return ", ".join(f"{name}" + f" ({count})" * (count > 1) for name, count in counts.items()) or "none"


def shown(measures: pd.DataFrame, caption: str, currency: str | None, most: int | None = None) -> ReportTable:
    """Of more than ``most``, the dearest are shown in brief, and the others share a row."""
    is_cut = most is not None and len(measures) > most
    own = measures.nlargest(most - 1, "capex") if most and is_cut else measures
    records: Iterator[Any] = own.itertuples()
    rows = [
        [
            row.measure,
            "\n".join(filter(None, [row.where, "" if is_cut else row.between])),
            row.today,
            row.becomes + f" ({row.name})" * bool(row.name),
            length_text(row.length_km),
            money(row.capex, None),
        ]
        for row in records
    ]
    sums = [(f"{len(measures) - len(own)} more", measures.drop(own.index))] * is_cut
    sums += [("In all", measures)] * (len(measures) > 1)
    for label, part in sums:
        what = counted(len(part), "measure") if part is measures else in_kinds(part)
        rows.append([label, what, "", "", length_text(part.length_km.sum()), money(part.capex.sum(), None)])
    headings = ["Measure", "Where", "Today", "Becomes" if own.today.any() else "Size", "Length"]
    headings.append(money_label("Investment", currency))
    places = [place for place in range(len(headings)) if any(row[place] for row in rows)]
    return ReportTable(
        caption,
        [headings[place] for place in places],
        [[row[place] for place in places] for row in rows],
        tuple(new for new, place in enumerate(places) if place >= 4),
        'These are the dearest. "The measures" has them all.' * is_cut,
        n_totals=int(len(measures) > 1),
    )
