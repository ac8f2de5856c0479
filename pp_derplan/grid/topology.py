"""From buses, switches and two-ports to a graph whose edges are bundles of parallel elements."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import networkx as nx

from pp_derplan.grid.branches import STAR, End, TwoPort
from pp_derplan.grid.slacks import Slack
from pp_derplan.grid.source import Source
from pp_derplan.grid.switches import Switches

#: ("bus", lowest index) for fused buses, or (table, index, side) for a star point or the open end of an element.
Vertex = tuple[Any, ...]


@dataclass(frozen=True)
class Topology:
    """The supplied part of a net."""

    #: An edge's ``ports`` are its elements, each with the vertex of its first end. Both ends may be the same vertex.
    graph: nx.Graph
    vertex_of_bus: dict[int, Vertex]

    def bundle(self, start: Vertex, end: Vertex) -> list[TwoPort]:
        """The elements between two vertices, each turned so that its first end is at ``start``."""
        return [port if first == start else port.reversed() for first, port in self.graph[start][end]["ports"]]

    def ports(self) -> list[TwoPort]:
        return [port for _, _, ports in self.graph.edges(data="ports") for _, port in ports]

    def cycles(self) -> list[list[Vertex]]:
        # An element with both ends at one vertex is a shunt, not a loop.
        return [cycle for cycle in nx.cycle_basis(self.graph) if len(cycle) > 1]

    def by_island(self, slacks: list[Slack]) -> list[list[Slack]]:
        """The slacks, grouped by the island that they feed."""
        island_of = {vertex: k for k, island in enumerate(nx.connected_components(self.graph)) for vertex in island}
        groups = defaultdict(list)
        for slack in slacks:
            groups[island_of[self.vertex_of_bus[slack.bus]]].append(slack)
        return list(groups.values())

    def sources(self, slacks: list[Slack]) -> list[list[Slack]]:
        """The slacks, grouped by vertex and set point."""
        groups = defaultdict(list)
        for slack in slacks:
            groups[self.vertex_of_bus[slack.bus], slack.set_point].append(slack)
        return list(groups.values())


def connect(source: Source, ports: list[TwoPort], switches: Switches, slacks: list[Slack]) -> Topology:
    """Slacks of one island and one set point have the same voltage, so their buses are one vertex. That is left
    undone where it would close a loop, which then runs through two slacks."""
    fused = switches.fusing
    topology = _connect(source, ports, switches, slacks, fused)
    islands = nx.connected_components(topology.graph)
    island_of = {vertex: number for number, island in enumerate(islands) for vertex in island}
    buses = defaultdict(list)
    for slack in slacks:
        buses[island_of[topology.vertex_of_bus[slack.bus]], slack.set_point].append(slack.bus)
    for twins in (twins for twins in buses.values() if len(twins) > 1):
        joined = nx.compose(fused, nx.path_graph(twins, nx.MultiGraph))
        merged = _connect(source, ports, switches, slacks, joined)
        if len(merged.cycles()) <= len(topology.cycles()):
            topology, fused = merged, joined
    return topology


def _connect(
    source: Source, ports: list[TwoPort], switches: Switches, slacks: list[Slack], fused: nx.MultiGraph
) -> Topology:
    vertex_of_bus: dict[int, Vertex] = {}
    for buses in nx.connected_components(fused):
        vertex_of_bus.update(dict.fromkeys(buses, ("bus", min(buses))))
    graph = nx.Graph()
    graph.add_nodes_from(vertex_of_bus.values())
    for port in ports:
        first, second = (_vertex(source, switches, vertex_of_bus, port, end) for end in port.ends)
        if first and second:
            graph.add_edge(first, second)
            graph[first][second].setdefault("ports", []).append((first, port))
    roots = {vertex_of_bus[slack.bus] for slack in slacks}
    for island in list(nx.connected_components(graph)):
        if roots.isdisjoint(island):
            graph.remove_nodes_from(island)
    return Topology(graph, {bus: vertex for bus, vertex in sorted(vertex_of_bus.items()) if vertex in graph})


def _vertex(
    source: Source, switches: Switches, vertex_of_bus: dict[int, Vertex], port: TwoPort, end: End
) -> Vertex | None:
    """Where an end is attached, or None if ``runpp`` drops the element for it."""
    own_point = (port.table, port.index, end.side)
    if end.side == STAR:
        return own_point
    if (port.table, port.index, end.bus) in switches.open_at:
        return None if source.options.neglect_open_switch_branches else own_point
    if end.bus in vertex_of_bus:
        return vertex_of_bus[end.bus]
    # The bus is out of service. Only a line stays energised from its other end.
    return own_point if port.table == "line" else None
