"""Branch and bound on the adversary's prices: narrow the channel whose envelope errs most, and solve again, warm."""

import heapq
import itertools
import math
from contextlib import suppress

import numpy as np

from pp_derplan.solve.clock import Clock, OutOfTime
from pp_derplan.solve.highs import Infeasible, Lp
from pp_derplan.solve.proof.dual import DualProblem
from pp_derplan.solve.proof.subproblem import Proof
from pp_derplan.solve.stalling import Progress

#: A split keeps at least this share of the interval on each side, so that every branch narrows it.
_LEAST_SHARE = 0.15
#: The branchings within which the gap must close noticeably.
_PATIENCE = 250


def branch_on_prices(dual: DualProblem, enough: float, slack: float, clock: Clock) -> Proof:
    """Bound the problem from above, until the bound is enough or within the slack of a cost that is reached."""
    tree = _Tree(dual, clock)
    tree.visit(dual.bounds, math.inf)
    bound, progress = tree.bound, Progress(_PATIENCE)
    with suppress(OutOfTime):
        while bound > max(enough, tree.reached + slack) and progress.made(bound - tree.reached):
            tree.branch()
            bound = tree.bound
    return Proof(bound, (tree.vertex,))


class _Tree:
    def __init__(self, dual: DualProblem, clock: Clock) -> None:
        self._dual, self._clock = dual, clock
        self._lp, self._bounds = Lp(dual.program, presolve=True), dual.bounds
        self._open: list[tuple] = []
        self._order = itertools.count()
        self.reached, self.vertex = -math.inf, np.zeros(len(dual.budgets), dtype=bool)

    @property
    def bound(self) -> float:
        return max(-self._open[0][0], self.reached) if self._open else self.reached

    def branch(self) -> None:
        negative_bound, _, bounds, channel, price = heapq.heappop(self._open)
        low, high = bounds[:, channel]
        split = np.clip(price, low + _LEAST_SHARE * (high - low), high - _LEAST_SHARE * (high - low))
        for side in (0, 1):
            child = bounds.copy()
            child[side, channel] = split
            with suppress(Infeasible):
                self.visit(child, -negative_bound)

    def visit(self, bounds: np.ndarray, parent_bound: float) -> None:
        self._move_to(bounds)
        solution = self._lp.solve(self._clock)
        vertex, cost = self._dual.best_response(solution.values)
        if cost > self.reached:
            self.reached, self.vertex = cost, vertex
        bound = min(-solution.objective, parent_bound)
        if not len(self._dual.prices):
            self.reached = max(self.reached, bound)
        elif bound > self.reached:
            channel = int(self._dual.errors(solution.values).argmax())
            price = solution.values[self._dual.prices[channel]]
            heapq.heappush(self._open, (-bound, next(self._order), bounds, channel, price))

    def _move_to(self, bounds: np.ndarray) -> None:
        dual, changed = self._dual, (bounds != self._bounds).any(axis=0)
        self._lp.set_bounds(dual.prices[changed], *bounds[:, changed])
        new, old, moves = dual.gain_bounds(bounds), dual.gain_bounds(self._bounds), dual.moves[dual.products]
        least, most = new != old
        self._lp.set_entries(dual.made_rows[most], moves[most], -new[1, most])
        self._lp.set_entries(dual.left_rows[least], moves[least], -new[0, least])
        self._lp.set_row_bounds(dual.left_rows[least], np.full(least.sum(), -np.inf), -new[0, least])
        self._bounds = bounds
