"""The radial layouts that switching can give a net.

The net is a graph whose vertex 0 stands for all infeeds, and a layout is one of its spanning trees.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product

import networkx as nx
import numpy as np

from pp_derplan.grid.wiring import INFEED, Element, Link, Wiring

#: Of elements side by side, no more switches than this are combined one by one. More all stay, or all change.
_COMBINED = 8


@dataclass(frozen=True)
class Position:
    """One way to switch a corridor."""

    changed: tuple[Element, ...]
    #: The links that then carry power.
    closed: tuple[Element, ...]
    yearly_cost: float


@dataclass(frozen=True)
class Corridor:
    """An edge of the graph: a link, or those that are closed side by side today."""

    ends: tuple[int, int]
    links: tuple[Link, ...]
    #: The positions in which it is open, and those in which it is closed; each with the cheapest first.
    opened: tuple[Position, ...]
    closed: tuple[Position, ...]


@dataclass(frozen=True)
class RadialLayout:
    #: The corridors that are open; and (corridor, place of its position) where that is not the first.
    opened: frozenset[int]
    picks: tuple[tuple[int, int], ...] = ()

    def exchanged(self, closing: int, opening: int) -> "RadialLayout":
        return RadialLayout(self.opened - {closing} | {opening})


@dataclass(frozen=True)
class Branching:
    """A layout's tree. Lists are by vertex, and -1 at vertex 0."""

    parent: list[int]
    corridor: list[int]
    #: The vertices, depth first.
    order: list[int]

    def paths(self, ends: tuple[int, int]) -> tuple[list[int], list[int]]:
        """From each end up to where the two meet, without that vertex. Their corridors are a loop with the ends'."""
        first, second, parent = [ends[0]], [ends[1]], self.parent
        while first[-1]:
            first.append(parent[first[-1]])
        above = set(first)
        while second[-1] not in above:
            second.append(parent[second[-1]])
        return first[: first.index(second[-1])], second[:-1]


class Layouts:
    def __init__(self, wiring: Wiring, yearly_costs: Mapping[Element, float], charged: set[Element]) -> None:
        """``yearly_costs`` are those of a change of all that is on offer.

        For links that are ``charged``, it matters at which end they are open.
        """
        self._yearly_costs, self._charged = yearly_costs, charged
        #: The number of each of the wiring's vertices that is supplied.
        self.number = {INFEED: 0}
        self.number |= {vertex: 1 + k for k, vertex in enumerate(sorted(wiring.supplied - {INFEED}, key=str))}
        beside: dict[tuple, list[Link]] = defaultdict(list)
        for link in (link for link in wiring.links if wiring.supplied >= set(link.vertices)):
            for first, second in link.edges:
                ends = tuple(sorted((self.number[first], self.number[second])))
                beside[ends, None if link.is_closed else link.element].append(link)
        corridors = (self._corridor(ends, links) for (ends, _), links in beside.items())
        #: One that leads back to its own vertex is left out, unless it can be opened and has to be.
        self.corridors = [each for each in corridors if each.closed and (each.opened or len(set(each.ends)) == 2)]
        self._at_vertex: list[list[tuple[int, int]]] = [[] for _ in self.number]
        for place, corridor in enumerate(self.corridors):
            for near, far in (corridor.ends, corridor.ends[::-1]):
                self._at_vertex[near].append((far, place))

    def _corridor(self, ends: tuple[int, int], links: Sequence[Link]) -> Corridor:
        offered = [e for link in links for e in (*link.opened_by, *link.closed_switches) if e in self._yearly_costs]
        sizes = range(len(offered) + 1) if len(offered) <= _COMBINED else (0, len(offered))
        positions = []
        for changed in (each for size in sizes for each in combinations(offered, size)):
            closed = (
                k for k in links if set(k.opened_by) <= set(changed) and set(k.closed_switches).isdisjoint(changed)
            )
            cost = sum(self._yearly_costs[each] for each in changed)
            positions.append(Position(changed, tuple(link.element for link in closed), cost))
        positions.sort(key=lambda position: position.yearly_cost)
        if not any(link.element in self._charged for link in links):
            positions = [
                first for k, first in enumerate(positions) if all(p.closed != first.closed for p in positions[:k])
            ]
        opened, closed_ones = (
            tuple(each for each in positions if bool(each.closed) == is_so) for is_so in (False, True)
        )
        return Corridor(ends, tuple(links), opened, closed_ones)

    def position(self, layout: RadialLayout, place: int) -> Position:
        corridor = self.corridors[place]
        return (corridor.opened if place in layout.opened else corridor.closed)[dict(layout.picks).get(place, 0)]

    def changed(self, layout: RadialLayout) -> list[Element]:
        return [each for place in range(len(self.corridors)) for each in self.position(layout, place).changed]

    def yearly_cost(self, layout: RadialLayout) -> float:
        return sum(self.position(layout, place).yearly_cost for place in range(len(self.corridors)))

    def cheapest(self) -> RadialLayout:
        """Today's, if that is radial. Corridors that cannot be opened are closed, even in a loop."""

        def regret(place: int) -> tuple:
            corridor = self.corridors[place]
            if not corridor.opened:
                return (-math.inf,)
            closed, opened = corridor.closed[0], corridor.opened[0]
            return closed.yearly_cost - opened.yearly_cost, len(closed.changed) - len(opened.changed)

        joined, opened = nx.utils.UnionFind(), set()
        for place in sorted(range(len(self.corridors)), key=regret):
            first, second = self.corridors[place].ends
            if joined[first] == joined[second] and self.corridors[place].opened:
                opened.add(place)
            joined.union(first, second)
        return RadialLayout(frozenset(opened))

    def branching(self, layout: RadialLayout) -> Branching:
        parent, corridor, order, waiting = [-1] * len(self.number), [-1] * len(self.number), [], [0]
        while waiting:
            order.append(vertex := waiting.pop())
            for other, place in self._at_vertex[vertex]:
                if place != corridor[vertex] and place not in layout.opened:
                    parent[other], corridor[other] = vertex, place
                    waiting.append(other)
        return Branching(parent, corridor, order)

    def exchanges(self, layout: RadialLayout, closing: int, reach: int | None = None) -> list[RadialLayout]:
        """With an open point moved along its loop, by up to so many switches each way."""
        tree = self.branching(layout)
        sides = ([tree.corridor[vertex] for vertex in path] for path in tree.paths(self.corridors[closing].ends))
        sides = ([place for place in side if self.corridors[place].opened][:reach] for side in sides)
        return [layout.exchanged(closing, opening) for side in sides for opening in side]

    def all_up_to(self, most: int) -> list[RadialLayout] | None:
        """None if there are more. Exchanges lead from any spanning tree to every other."""
        if self._log_of_trees() > math.log(most + 0.5):
            return None
        trees = [self.cheapest()]
        for layout in trees:
            found = (other for closing in sorted(layout.opened) for other in self.exchanges(layout, closing))
            trees += [other for other in found if other not in trees]
        layouts: list[RadialLayout] = []
        for layout in (each for tree in trees for each in self.with_any_picks(tree)):
            if len(layouts) == most:
                return None
            layouts.append(layout)
        return layouts

    def with_any_picks(self, layout: RadialLayout) -> Iterator[RadialLayout]:
        counts = [len(each.opened if k in layout.opened else each.closed) for k, each in enumerate(self.corridors)]
        several = [place for place, count in enumerate(counts) if count > 1]
        for picks in product(*(range(counts[place]) for place in several)):
            yield RadialLayout(layout.opened, tuple(pair for pair in zip(several, picks, strict=True) if pair[1]))

    def _log_of_trees(self) -> float:
        """By Kirchhoff's theorem, on the graph in which the corridors that cannot be opened are drawn together."""
        joined = nx.utils.UnionFind(range(len(self.number)))
        for corridor in (each for each in self.corridors if not each.opened):
            joined.union(*corridor.ends)
        graph = nx.MultiGraph([joined[end] for end in each.ends] for each in self.corridors if each.opened)
        graph.remove_edges_from(list(nx.selfloop_edges(graph)))
        core = nx.k_core(nx.Graph(graph), 2)
        graph.remove_edges_from([edge for edge in nx.bridges(graph) if not core.has_edge(*edge)])
        pieces = (graph.subgraph(piece) for piece in nx.connected_components(graph) if len(piece) > 1)
        return sum(np.linalg.slogdet(nx.laplacian_matrix(piece).toarray()[1:, 1:])[1] for piece in pieces)
