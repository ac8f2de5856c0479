"""Turns the solver's pathway into a table of builds, and a plan for each stage."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_derplan.model.alternatives import SETTING
from pp_derplan.model.investment import offers
from pp_derplan.options import Options
from pp_derplan.plan.pathway import BASELINES, Pathway, as_builds
from pp_derplan.plan.pathway_file import STAGE_COLUMNS
from pp_derplan.plan.plan import Plan, built, chosen
from pp_derplan.plan.plan_schema import HISTORY_COSTS
from pp_derplan.plan.remedy_words import equipment
from pp_derplan.planning.pathway.items import NEW_LINE, SWITCHING, UPGRADE, Item
from pp_derplan.planning.pathway.joint import Builds
from pp_derplan.planning.pathway.joint_search import Itinerary
from pp_derplan.planning.pathway.stages import Stage
from pp_derplan.resources.kind import Kind
from pp_derplan.resources.sites import Sites
from pp_derplan.resources.upgrades import as_upgrades

#: In MW or MWh. A smaller build is the solver's rounding.
_NO_BUILD = 1e-7


def tidied(builds: Builds, itinerary: Itinerary) -> Itinerary:
    """With no build that has no size, and each change paid for exactly when it is made."""
    values = itinerary.builds.copy()
    for stage, own in builds.columns.items():
        values[own.sizes] *= values[own.sizes] > _NO_BUILD
        values[own.flags] = np.bincount(builds.site, values[own.sizes], len(own.flags)) > 0
        now = values[own.states] = values[own.states].round()
        before = 0 * now if stage.before is None else values[builds.columns[stage.before].states]
        in_force = {item.element for item, state in zip(builds.items, now, strict=True) if state}
        values[own.made] = now > before
        values[own.undone] = before * [item.element not in in_force for item in builds.items]
    return Itinerary(values, itinerary.designs)


def table_of(builds: Builds, itinerary: Itinerary) -> pd.DataFrame:
    rows = (
        row
        for stage in builds.columns
        for row in (*_plants(builds, itinerary, stage), *_items(builds, itinerary, stage))
    )
    return as_builds(list(rows))


def _overnight(builds: Builds, itinerary: Itinerary, stage: Stage) -> np.ndarray:
    """By column, what a stage spends."""
    spent, own = np.zeros(len(itinerary.builds)), builds.columns[stage].all
    spent[own] = builds.overnight(stage) * itinerary.builds[own]
    return spent


def _plants(builds: Builds, itinerary: Itinerary, stage: Stage) -> Iterator[dict]:
    own, spent, planner = builds.columns[stage], _overnight(builds, itinerary, stage), itinerary.designs[stage][0]
    design_mw = itinerary.designs[stage][1][: len(builds.site)] * planner.prepared.system.base_mw
    sizes = np.where(builds.adds_up, itinerary.builds[own.sizes], design_mw)
    for kind, rows in builds.sites.items():
        for row, entries in zip(rows.itertuples(), builds.sites.entries[kind], strict=True):
            if itinerary.builds[flag := own.flags[builds.site[entries[0]]]]:
                capex = spent[own.sizes[entries]].sum() + spent[flag]
                yield {"year": stage.year, "future": stage.future, "capex": capex} | _of_a_plant(
                    kind, row, sizes[entries]
                )


def _items(builds: Builds, itinerary: Itinerary, stage: Stage) -> Iterator[dict]:
    own, spent = builds.columns[stage], _overnight(builds, itinerary, stage)
    for columns, is_made in ((own.made, True), (own.undone, False)):
        for item, column in zip(builds.items, columns, strict=True):
            if itinerary.builds[column]:
                for cells in _cells(item, is_made):
                    yield {
                        "year": stage.year,
                        "future": stage.future,
                        "kind": item.kind,
                        "capex": spent[column],
                        **cells,
                    }


def _cells(item: Item, is_made: bool) -> Iterator[dict]:
    row = item.row
    if item.kind == SETTING:
        for change in row["changes"]:
            value = change["new" if is_made else "old"]
            yield {key: change[key] for key in ("element", "element_index", "capex")} | {
                "value": f"{change['setting']} = {value}"
            }
    elif item.kind == SWITCHING:
        value = "closed" if row["closed"] == is_made else "open"
        yield {"element": row["element"], "element_index": row["element_index"], "value": value}
    elif item.kind == NEW_LINE:
        cells = {key: row[key] for key in ("candidate", "name", "length_km")}
        yield cells | {
            "element": "line",
            "element_index": row["line"],
            "value": f"bus {row['from_bus']} to {row['to_bus']}",
        }
    else:
        cells = {key: row[key] for key in ("element", "element_index", "candidate", "name", "length_km")}
        yield cells | {"value": equipment(row["element"], row)}


def with_what_stands(plan: Plan, builds: Builds, itinerary: Itinerary, stage: Stage) -> Plan:
    """A stage's plan with its layout, with what stands idle, and with all at the prices that were paid."""
    planner, own = itinerary.designs[stage][0], builds.columns[stage]
    assert planner.prepared.remedies is not None
    rewiring = planner.prepared.remedies.rewiring
    plan = plan if planner.layout is None else rewiring.completed(plan, planner.layout)
    spent = sum(_overnight(builds, itinerary, each) for each in stage.lineage) * _stands(builds, stage)

    def paid_for(columns: str) -> np.ndarray:
        return np.sum([spent[getattr(builds.columns[each], columns)] for each in stage.lineage], axis=0)

    paid = paid_for("made")
    standing = [
        (item, capex)
        for item, capex, state in zip(builds.items, paid, itinerary.builds[own.states], strict=True)
        if state
    ]
    plan.upgrades = as_upgrades(item.row | {"capex": capex} for item, capex in standing if item.kind == UPGRADE)
    lines = {item.row["candidate"]: capex for item, capex in standing if item.kind == NEW_LINE}
    rows = rewiring.lines.loc[sorted(lines)]
    closed = rows.index.isin(plan.new_lines.index[plan.new_lines.closed])
    plan.new_lines = rows.assign(closed=closed, capex=np.array([lines[index] for index in rows.index], dtype=float))
    _price_plants(plan, builds, paid_for("sizes"), paid_for("flags"))
    more = float(builds.yearly(stage) @ itinerary.builds) - plan.investment_cost
    costs = {name: getattr(plan, name) + more for name in ("investment_cost", "lower_bound", "upper_bound")}
    history_cost = None if plan.history_cost is None else plan.history_cost + more
    return replace(plan, **costs, capex=float(spent.sum()), history_cost=history_cost)


def _stands(builds: Builds, stage: Stage) -> np.ndarray:
    """By column."""
    stands = np.ones(len(builds.program.cost))
    for each in stage.lineage:
        own, sites = builds.columns[each], builds.stands(each, stage)
        stands[own.sizes], stands[own.flags] = sites[builds.site], sites
    return stands


def _price_plants(plan: Plan, builds: Builds, by_size: np.ndarray, by_site: np.ndarray) -> None:
    """A site that was built on several times gets the mean of its prices, and the sum of its fixed costs."""
    for kind, rows in chosen(plan).items():
        entries, sizes = (
            builds.sites.entries[kind][builds.sites[kind].index.get_indexer(rows.index)],
            built(plan).sizes(kind),
        )
        columns = [f"capex_per_{unit}" for unit in kind.sizes]
        if len(rows):
            rows[columns] = np.divide(
                by_size[entries], sizes, out=rows[columns].to_numpy(float, copy=True), where=sizes > 0
            )
            rows["fixed_capex"] = by_site[builds.site[entries[:, 0]]]


def stage_table(stages: Sequence[Stage], discount_rate_percent: float) -> pd.DataFrame:
    rows = [(s.year, s.last_year, s.future, float(s.future_weight), s.weight(discount_rate_percent)) for s in stages]
    return pd.DataFrame(rows, columns=STAGE_COLUMNS).astype({"future": object})


def of_one_stage(plan: Plan, stage: Stage) -> Pathway:
    """All of a plan is built at its start."""
    stages, rows = stage_table([stage], rate := plan.options["discount_rate_percent"]), list[dict]()
    weight, sites = (
        stage.weight(rate),
        Sites({kind: own.assign(**built(plan)[kind]) for kind, own in chosen(plan).items()}),
    )
    for (kind, own), offer in zip(sites.items(), offers(sites, Options()), strict=True):
        for row, sizes, capex in zip(
            own.itertuples(), sites.sizes(kind), offer.overnight(sites.sizes(kind)), strict=True
        ):
            rows.append(_of_a_plant(kind, row, sizes) | {"capex": capex})
    tables = {
        UPGRADE: plan.upgrades,
        NEW_LINE: plan.new_lines.assign(candidate=plan.new_lines.index),
        SWITCHING: plan.switching,
    }
    items = [Item(kind, None, None, row) for kind, table in tables.items() for row in table.to_dict("records")]
    items.append(Item(SETTING, None, None, {"changes": plan.settings.to_dict("records"), "capex": 0}))
    rows += [{"kind": item.kind, "capex": item.row["capex"], **cells} for item in items for cells in _cells(item, True)]
    return Pathway(
        stages=stages,
        plans=[plan],
        builds=as_builds([row | {"year": stage.year, "future": stage.future} for row in rows]),
        lower_bound=weight * plan.lower_bound,
        upper_bound=weight * plan.upper_bound,
        status=plan.status,
        baselines=dict.fromkeys(BASELINES, weight * plan.cost),
        history=plan.history.assign(**(weight * plan.history[HISTORY_COSTS])),
        runtime_s=plan.runtime_s,
    )


def _of_a_plant(kind: Kind, row: Any, sizes: np.ndarray) -> dict:
    cells = {"kind": kind.name, "element": "bus", "element_index": row.bus, "candidate": row.Index, "name": row.name}
    return cells | {f"size_{unit}": size for unit, size in zip(kind.sizes, sizes, strict=True)}
