"""The new load that each bus takes if the net must also survive every single outage."""

from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any

import networkx as nx
import numpy as np

from pp_derplan.assessment.hosting.island import HostingIsland
from pp_derplan.assessment.hosting.margins import Margins
from pp_derplan.assessment.hosting.search import Capacity
from pp_derplan.assessment.hosting.trials import UNLIMITED_MW, Demands
from pp_derplan.errors import warn
from pp_derplan.grid.ac import by_part
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.outages import Outage
from pp_derplan.grid.table import name_rows
from pp_derplan.model.program import membership
from pp_derplan.operation.outage_table import Survey

#: A bus's row of the table, with ``p_mw`` among its cells.
Row = dict[str, Any]


def row_of(found: Capacity, margins: Margins) -> Row:
    if found.step is None:
        return {"p_mw": np.inf, "limit": "none", "already_broken": False}
    name = ("diverged", None, None) if found.limit is None else margins.name(found.limit)
    cells = dict(zip(("limit", "element", "element_index"), name, strict=True))
    return {"p_mw": found.p_mw, **cells, "already_broken": found.already_broken, "step": found.step}


def within_outages(
    rows: Mapping[int, Row], survey: Survey, outages: Sequence[Outage], stretches: Sequence[Demands]
) -> dict[int, Row]:
    """The ``rows`` of the normal net, each lowered to what its best way out takes in its worst outage.

    The ``stretches`` are the history on the normal feeder.
    """
    rows, normal, uncovered = dict(rows), survey.nets.normal, list[Outage]()
    for outage in (each for each in outages if not each.is_stub):
        # The buses for which no way so far takes as much as they have, and the best that one does take.
        short: dict[int, Row | None] = {bus: None for bus, row in rows.items() if row["p_mw"] > 0}
        for feeder in _feeders_of(survey, outage, uncovered):
            lower = _lower_rows(feeder, normal, {bus: rows[bus]["p_mw"] for bus in short}, stretches) if short else {}
            short = {bus: max(row, short[bus] or row, key=itemgetter("p_mw")) for bus, row in lower.items()}
            if not short:
                break
        named = dict(zip(("outage_element", "outage_index"), outage.element, strict=True))
        beyond = _buses_beyond(normal, outage) if None in short.values() else set()
        for bus, row in short.items():
            if row or bus in beyond:
                rows[bus] = (row or {"p_mw": 0, "limit": "n_minus_1", "already_broken": True}) | named
    for table in dict.fromkeys(outage.element[0] for outage in uncovered):
        warn(
            f"{name_rows(table, [each.element[1] for each in uncovered if each.element[0] == table])}: the outage is "
            "not covered with nothing added, and a bus takes no load that would make it worse. See check_outages.",
            4,
        )
    return rows


def _feeders_of(survey: Survey, outage: Outage, uncovered: list[Outage]) -> Iterator[Feeder]:
    """Of the ways that serve today's load. If none does, the outage joins the ``uncovered``, and all ways count."""
    failing, is_covered = [], False
    for way in survey.likeliest_first(outage.ways):
        for attempt in survey.attempts([way]):
            if attempt.is_ok:
                is_covered = True
                yield attempt.feeder
            else:
                failing.append(attempt.feeder)
    if not is_covered:
        uncovered.append(outage)
        yield from failing


def _lower_rows(
    feeder: Feeder, normal: Feeder, sizes_mw: Mapping[int, float], stretches: Sequence[Demands]
) -> dict[int, Row]:
    """Of the buses that take less on this feeder than their sizes."""
    island, moved = HostingIsland(feeder), membership(_nodes_in(feeder, normal), feeder.n_nodes)
    for own in stretches:
        parts = by_part(normal, own.demand_mva)
        demand_mva = (moved @ parts.reshape(-1, normal.n_nodes).T).T.reshape(len(parts), -1)
        island.add(Demands(own.step, demand_mva, own.draw_mva))
    nodes, most_mw = feeder.node_of_bus[list(sizes_mw)].to_dict(), dict[int, float]()
    for bus, node in nodes.items():
        most_mw[node] = max(most_mw.get(node, 0), min(sizes_mw[bus], UNLIMITED_MW))
    found = island.capacities(list(most_mw), most_mw)
    rows = {bus: row_of(found[node], island.margins) for bus, node in nodes.items()}
    return {bus: row for bus, row in rows.items() if row["p_mw"] < sizes_mw[bus]}


def _nodes_in(feeder: Feeder, normal: Feeder) -> np.ndarray:
    """By node of the normal feeder. Only buses and inverters draw anything."""
    node_of = {element: node for node, element in enumerate(feeder.supply_element) if element[0] == "sgen"}
    nodes = np.array([node_of.get(element, 0) for element in normal.supply_element])
    nodes[normal.node_of_bus.to_numpy()] = feeder.node_of_bus[normal.node_of_bus.index].to_numpy()
    return nodes


def _buses_beyond(normal: Feeder, outage: Outage) -> set[int]:
    node = int(normal.members.node[normal.members.element.index(outage.element)])
    tree = nx.DiGraph((parent, own) for own, parent in enumerate(normal.parent.tolist()))
    return set(normal.node_of_bus.index[normal.node_of_bus.isin({node, *nx.descendants(tree, node)})])
