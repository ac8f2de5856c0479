"""Branch and bound on the master, by how many sites are built in a group of like ones.

Neighbouring sites are nearly the same, so forbidding one only moves the plant next door. Deciding how many stand on a
branch, and then on which half of it, needs a small share of those nodes. The tree lives on while cuts are added: they
only raise its bounds, so a node is solved again only once it is the lowest.
"""

import heapq
import itertools
import math
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import linkage

from pp_derplan.solve.clock import Clock
from pp_derplan.solve.highs import Basis, Infeasible, Lp, LpSolution
from pp_derplan.solve.master import Master
from pp_derplan.solve.milp import MilpSolution

#: A count this close to a whole number is one.
_WHOLE = 1e-6
#: A slope below this, over a site's whole size, tells no sites apart.
_FLAT = 1e-3


@dataclass(order=True)
class _Node:
    bound: float
    order: int
    #: The least and the most sites in each group, [2, group].
    counts: np.ndarray = field(compare=False)
    #: Where its solve starts: its own last basis or its parent's, and the cuts that were the LP's rows then.
    start: tuple[Basis, np.ndarray] | None = field(default=None, compare=False)
    #: The side, group and distance of the branching that made it, until it is first solved.
    branching: tuple[int, int, float] | None = field(default=None, compare=False)


class SiteTree:
    def __init__(self, master: Master, clock: Clock) -> None:
        self._master, self._clock = master, clock
        self._groups, self._apart = _groups(master)
        self._order = itertools.count()
        self._open = [_Node(-math.inf, 0, np.tile([[0], [np.inf]], len(self._apart)))]
        #: By side and group, what branching has raised the bound by for each unit of distance, and how often.
        self._gains, self._tries = np.zeros((2, 2, len(self._apart)))

    def solve(self, enough: float, nodes: int) -> MilpSolution:
        """Stops at the master's optimum or a bound that is enough. After so many nodes, it dives for a solution."""
        self._lp, self._cuts = Lp(self._master.builder(count_sites=False).build()), self._master.serials
        self._lp.tune_for_jumps()
        self._rows = self._lp.n_rows + np.arange(len(self._apart))
        groups = self._groups.copy()
        groups.resize((len(self._rows), self._lp.n_columns))
        self._lp.add_rows(groups, np.full(len(self._rows), np.inf))
        for _ in range(nodes):
            if not self._open:
                raise Infeasible
            if self._open[0].bound >= enough:
                return MilpSolution(None, self._open[0].bound)
            node = self._open[0]
            solution = self._solved(node)
            heapq.heappop(self._open)
            if solution is None:
                continue
            node.bound = max(node.bound, solution.objective)
            children = self._children(node, solution)
            for each in children or [node]:
                heapq.heappush(self._open, each)
            if not children and self._open[0].bound >= node.bound and node.bound < enough:
                return MilpSolution(solution.values, node.bound)
        if not self._open:
            raise Infeasible
        return MilpSolution(self._dive(self._open[0]), self._open[0].bound)

    def _dive(self, start: _Node) -> np.ndarray | None:
        """The tree is left as it is."""
        children = [start]
        while children:
            node = children.pop(0)
            if (solution := self._solved(node)) is not None and not (children := self._children(node, solution)):
                return solution.values
        return None

    def _solved(self, node: _Node) -> LpSolution | None:
        self._clock.check()
        self._lp.set_row_bounds(self._rows, *node.counts)
        if node.start:
            self._start_from(*node.start)
        try:
            solution = self._lp.solve(self._clock)
        except Infeasible:
            return None
        self._master.note_prices(solution.row_duals)
        # Only with the same cuts is the rise of the bound the branching's.
        if node.branching and node.start and node.start[1] is self._cuts:
            side, group, distance = node.branching
            self._gains[side, group] += max(solution.objective - node.bound, 0) / distance
            self._tries[side, group] += 1
        node.start, node.branching = (self._lp.basis, self._cuts), None
        return solution

    def _start_from(self, basis: Basis, cuts: np.ndarray) -> None:
        """The rows are the master's own, its cuts, and the groups. Cuts may have come and gone since."""
        if cuts is self._cuts:
            self._lp.basis = basis
            return
        n_own = self._rows[0] - len(self._cuts)
        kept = np.where(np.isin(self._cuts, cuts), n_own + np.searchsorted(cuts, self._cuts), -1)
        self._lp.start_near(basis, np.r_[np.arange(n_own), kept, n_own + len(cuts) + np.arange(len(self._rows))])

    def _children(self, node: _Node, solution: LpSolution) -> list[_Node]:
        """The nearer first. Until a group has been tried, it is taken to gain by how far it lies from its twin."""
        counts = self._groups @ solution.values[: self._groups.shape[1]]
        distance = np.array([np.ceil(counts) - counts, counts - np.floor(counts)])
        if not (split := distance.min(axis=0) > _WHOLE).any():
            return []
        usual = self._gains.sum() / (self._tries * self._apart).sum() if self._gains.any() else 1
        scores = (distance * (self._gains + usual * self._apart) / (self._tries + 1)).prod(axis=0)
        group, children = int(np.where(split, scores, -1).argmax()), []
        for side in np.argsort(distance[:, group], kind="stable").tolist():
            narrower = node.counts.copy()
            narrower[side, group] = math.floor(counts[group]) + 1 - side
            bound, branching = max(node.bound, solution.objective), (side, group, distance[side, group])
            children.append(_Node(bound, -next(self._order), narrower, node.start, branching))
        return children


def _groups(master: Master) -> tuple[sparse.csr_array, np.ndarray]:
    """Nested groups of each resource's sites as [group, column], by their slopes in the cuts so far; and how far each
    lies from the group that it joins.
    """
    investment, slopes = master.investment, master.slopes()
    groups, apart = list[np.ndarray](), list[float]()
    for flags, sizes in zip(investment.flags_by_resource, investment.sizes, strict=True):
        members, heights = [flags[[site]] for site in range(len(flags))], np.zeros(max(2 * len(flags) - 1, 0))
        if len(flags) > 1:
            points = np.hstack([(slopes[:, own].toarray() * investment.program.upper[own]).T for own in sizes.T])
            # A few cuts from designs that shed are far steeper than the rest.
            points /= np.sqrt(np.maximum(abs(points).max(axis=0), _FLAT) * slopes.shape[0])
            for first, second, height, _ in linkage(points, "average"):
                members.append(np.r_[members[int(first)], members[int(second)]])
                heights[[int(first), int(second)]] = height
        heights[-1:] = max(2 * heights.max(initial=0), _FLAT)
        groups, apart = groups + members, apart + (heights + _WHOLE * heights[-1:]).tolist()
    entries = np.ones(sum(map(len, groups))), np.concatenate(groups), np.cumsum([0, *map(len, groups)])
    return sparse.csr_array(entries, shape=(len(groups), len(investment.program.cost))), np.array(apart)
