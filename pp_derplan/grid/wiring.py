"""Which buses the elements of a net join, and which they would join if their switches were closed."""

import copy
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems
from pp_derplan.grid.slacks import read_slacks
from pp_derplan.grid.source import Source

Element = tuple[str, int]
#: What changes its state: switches, and lines that are switched by ``in_service``. True is closed.
States = Mapping[Element, bool]

#: The vertex of all slacks, since any of them may supply a bus.
INFEED = -1
#: For each table of branches, what a switch calls it, and its columns of buses.
_BRANCHES = {
    "line": ("l", ["from_bus", "to_bus"]),
    "trafo": ("t", ["hv_bus", "lv_bus"]),
    "trafo3w": ("t3", ["hv_bus", "mv_bus", "lv_bus"]),
    "impedance": ("", ["from_bus", "to_bus"]),
}


@dataclass(frozen=True)
class Link:
    """A branch or a coupler. A vertex is the lowest of some buses that closed couplers fuse."""

    element: Element
    buses: tuple[int, ...]
    vertices: tuple[int, ...]
    #: What keeps it open, and what could open it.
    opened_by: tuple[Element, ...]
    closed_switches: tuple[Element, ...]
    circuits: float = 1

    @property
    def is_closed(self) -> bool:
        return not self.opened_by

    @property
    def edges(self) -> list[tuple]:
        """A three-winding transformer is a vertex itself."""
        return [self.vertices] if len(self.vertices) == 2 else [(self.element, vertex) for vertex in self.vertices]


class Wiring:
    def __init__(self, net: pandapowerNet, on_offer: Collection[Element] = ()) -> None:
        """Of what is ``on_offer`` for switching, a line counts even out of service, and a coupler fuses nothing.

        The net must have passed the checks of ``build_feeder``, but for its loops.
        """
        source, switches = Source(net, Problems()), net.switch
        at_element, couplers = defaultdict(list), []
        columns = (switches[name].tolist() for name in ("et", "element", "bus", "closed"))
        for index, kind, element, bus, closed in zip(switches.index.tolist(), *columns, strict=True):
            if kind != "b":
                at_element[kind, element].append((("switch", index), bus, bool(closed)))
            elif {bus, element} <= source.buses_in_service:
                couplers.append((("switch", index), (int(bus), int(element)), bool(closed)))
        fused = nx.Graph((INFEED, slack.bus) for slack in read_slacks(source))
        fused.add_nodes_from(source.buses_in_service)
        fused.add_edges_from(buses for switch, buses, closed in couplers if closed and switch not in on_offer)
        self.vertex_of_bus = {bus: min(buses) for buses in nx.connected_components(fused) for bus in buses if bus >= 0}
        self.links = [
            self._link(switch, buses, [(switch, buses[0], closed)])
            for switch, buses, closed in couplers
            if not closed or switch in on_offer
        ]
        for table, (kind, bus_columns) in _BRANCHES.items():
            rows = source.table(table)
            values = rows.flags("in_service", default=True).tolist(), rows.numbers("parallel", default=1).tolist()
            ends = rows.rows.reindex(columns=bus_columns).to_numpy().tolist()
            for index, buses, in_service, circuits in zip(rows.index.tolist(), ends, *values, strict=True):
                own = at_element[kind, index] + [((table, index), -1, in_service)] * ((table, index) in on_offer)
                live = [int(bus) for bus in buses if bus in source.buses_in_service]
                if table == "trafo3w":
                    live, own = [bus for bus in live if all(closed or at != bus for _, at, closed in own)], []
                if len(live) >= 2 and (in_service or (table, index) in on_offer):
                    self.links.append(self._link((table, index), tuple(live), own, circuits))

    def _link(self, element: Element, buses: tuple[int, ...], switches: list[tuple], circuits: float = 1) -> Link:
        opened_by, closed = (tuple(each for each, _, state in switches if state == wanted) for wanted in (False, True))
        return Link(element, buses, tuple(self.vertex_of_bus[bus] for bus in buses), opened_by, closed, circuits)

    @cached_property
    def supplied(self) -> set:
        return nx.node_connected_component(graph_of(link for link in self.links if link.is_closed), INFEED)

    @cached_property
    def live_links(self) -> list[Link]:
        """Those between different vertices that are all supplied."""
        return [each for each in self.links if self.supplied >= set(each.vertices) and len(set(each.vertices)) > 1]


def graph_of(links: Iterable[Link]) -> nx.Graph:
    """Each edge has the ``links`` that lie side by side on it."""
    graph = nx.Graph()
    graph.add_node(INFEED)
    for link in links:
        for edge in link.edges:
            graph.add_edge(*edge)
            graph.edges[edge].setdefault("links", []).append(link)
    return graph


def switched(net: pandapowerNet, states: States) -> pandapowerNet:
    """A net that shares the tables that stay. A branch's state is its ``in_service``."""
    changed = copy.copy(net)
    for table in {table for table, _ in states}:
        column, own = "closed" if table == "switch" else "in_service", [key for key in states if key[0] == table]
        values = net[table][column].to_numpy(bool, copy=True)
        values[net[table].index.get_indexer([index for _, index in own])] = np.array([states[key] for key in own])
        changed[table] = net[table].assign(**{column: values})
    return changed
