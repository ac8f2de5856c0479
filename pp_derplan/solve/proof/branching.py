"""Branch and bound on the adversary's prices: narrow the channel whose envelope errs most, and solve again, warm."""

import heapq
import itertools
import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pp_derplan.solve.clock import Clock, OutOfTime
from pp_derplan.solve.highs import Infeasible, Lp
from pp_derplan.solve.proof.dual import DualProblem, span
from pp_derplan.solve.proof.pooled import Pooled
from pp_derplan.solve.proof.subproblem import Proof
from pp_derplan.solve.stalling import Progress

#: A split keeps at least this share of the interval on each side, so that every branch narrows it.
_LEAST_SHARE = 0.15
#: The branchings within which the gap must close noticeably. One by rows takes longer, and tells more.
_PATIENCE, _PATIENCE_BY_ROWS = 250, 60
#: The share of what the boxes themselves cost, above the dearest case found, that is not worth closing.
_BESIDE_BOXES = 0.1


@dataclass(frozen=True)
class Aim:
    #: The cost in the dearest case found, a bound that is all the caller needs, and a difference that does not matter.
    found: float
    enough: float
    slack: float
    #: Whether a bound that cannot be enough may be far from the least.
    roughly: bool = False


def branch_on_prices(pooled: Pooled, aim: Aim, clock: Clock, by_rows: bool) -> tuple[Proof, float]:
    """Bound the problem from above, until that is enough or near a cost that is reached. Also returns that cost."""
    tree = _RowTree(pooled, clock) if by_rows else _Tree(pooled.dual, clock)
    tree.visit(tree.root, math.inf)
    bound, progress = tree.bound, Progress(_PATIENCE_BY_ROWS if by_rows else _PATIENCE)

    def near() -> float:
        out_of_reach = tree.reached > aim.enough
        if out_of_reach and aim.roughly:
            return math.inf
        return tree.reached + max(aim.slack, _BESIDE_BOXES * (tree.reached - aim.found) * out_of_reach)

    with suppress(OutOfTime):
        while bound > max(aim.enough, near()) and progress.made(bound - tree.reached):
            tree.branch()
            bound = tree.bound
    return Proof(bound, (pooled.vertex(tree.vertex),)), tree.reached


class _Tree:
    def __init__(self, dual: DualProblem, clock: Clock) -> None:
        self._dual, self._clock = dual, clock
        self._lp, self._bounds, self.root = Lp(dual.program, presolve=True), dual.bounds, dual.bounds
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
            child = self._narrowed(child, channel, side)
            with suppress(Infeasible):
                self.visit(child, -negative_bound)

    def _narrowed(self, bounds: np.ndarray, place: int, side: int) -> np.ndarray:
        return bounds

    def _choice(self, bounds: np.ndarray, values: np.ndarray) -> tuple[int, float]:
        """The place among the bounds to split next, and the price there."""
        channel = int(self._dual.errors(values).argmax())
        return channel, values[self._dual.prices[channel]]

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
            heapq.heappush(self._open, (-bound, next(self._order), bounds, *self._choice(bounds, solution.values)))

    def _move_to(self, bounds: np.ndarray) -> None:
        dual, changed = self._dual, (bounds != self._bounds).any(axis=0)
        self._lp.set_bounds(dual.prices[changed], *bounds[:, changed])
        new, old, moves = dual.gain_bounds(bounds), dual.gain_bounds(self._bounds), dual.moves[dual.products]
        least, most = new != old
        self._lp.set_entries(dual.made_rows[most], moves[most], -new[1, most])
        self._lp.set_entries(dual.left_rows[least], moves[least], -new[0, least])
        self._lp.set_row_bounds(dual.left_rows[least], np.full(least.sum(), -np.inf), -new[0, least])
        self._bounds = bounds


class _RowTree(_Tree):
    """Splits the price of one row, which narrows all that depend on it. Under a rule, few moves share a channel."""

    def __init__(self, pooled: Pooled, clock: Clock) -> None:
        super().__init__(pooled.dual, clock)
        self._flows, self.root = pooled.flows, pooled.dual.dual_bounds
        self._duals, self._spread = self.root, abs(pooled.dual.channels)

    def _narrowed(self, bounds: np.ndarray, place: int, side: int) -> np.ndarray:
        for own, flow, scenario in zip(self._dual.spans, self._flows, self._dual.scenarios, strict=True):
            if own.start <= place < own.stop:
                rows = bounds[:, own][:, : len(scenario.program.row_upper)]
                bounds[:, own] = scenario.dual_bounds(flow.narrowed(rows, side))
        return bounds

    def _choice(self, bounds: np.ndarray, values: np.ndarray) -> tuple[int, float]:
        dual, spread, width = self._dual, self._spread, bounds[1] - bounds[0]
        blame = spread.T @ (np.maximum(dual.errors(values), 0) / np.maximum(spread @ width, 1e-300))
        inside = np.minimum(values[: len(width)] - bounds[0], bounds[1] - values[: len(width)])
        scores = np.zeros(len(width))
        for own, scenario in zip(dual.spans, dual.scenarios, strict=True):
            on_rows = scenario.on_rows(blame[own])
            rows = slice(own.start, own.start + len(on_rows))
            scores[rows] = on_rows * (inside + _LEAST_SHARE * width)[rows]
        return int(scores.argmax()), values[scores.argmax()]

    def _move_to(self, bounds: np.ndarray) -> None:
        changed = np.flatnonzero((bounds != self._duals).any(axis=0))
        self._lp.set_bounds(changed, *bounds[:, changed])
        self._duals = bounds
        super()._move_to(span(self._dual.channels, bounds))
