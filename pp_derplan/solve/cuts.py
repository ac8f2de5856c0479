"""Benders cuts from a scenario's prices.

At given prices for the shared rows and the network, the units operate on their own, and the sum of their costs bounds
the operating cost of every design from below. So a candidate need not be in the LP to get its slope: it is operated
alone at the prices of its node. Candidates that are alike and see the same prices get the same slope, which keeps the
master from trying them one after the other.
"""

from dataclasses import dataclass, replace

import numpy as np

from pp_derplan.model.tableau import Tableau
from pp_derplan.model.template import ONE
from pp_derplan.solve import upgrade_cuts
from pp_derplan.solve.highs import Lp, LpSolution
from pp_derplan.solve.recourse import Outcome

#: Prices and proportions that agree to this many decimals share one solve. The LP's own tolerance is coarser.
_DECIMALS = 10
#: Remembered slopes of one kind of unit; the memory is emptied when it is full.
_MEMORY = 1000


@dataclass(frozen=True)
class Cut:
    """A scenario's operating cost is at least constant + slope · design."""

    constant: float
    slope: np.ndarray

    def at(self, design: np.ndarray) -> float:
        return float(self.constant + self.slope @ design)

    def __add__(self, other: "Cut") -> "Cut":
        return Cut(self.constant + other.constant, self.slope + other.slope)


class Pricer:
    """It serves any tableau that has the same units, but for oversteps."""

    def __init__(self, tableau: Tableau) -> None:
        columns = tableau.columns
        sited, with_rows = np.isin(columns.unit, tableau.sited_units), np.isin(columns.unit, tableau.rows.unit)
        self._sited, self._simple = np.flatnonzero(sited), np.flatnonzero(sited & ~with_rows)
        self._twins = [_Twins(tableau, units) for units in tableau.alike(np.unique(columns.unit[sited & with_rows]))]

    def cut(self, outcome: Outcome, design: np.ndarray, available: np.ndarray, largest: np.ndarray) -> Cut:
        cost = outcome.priced_cost
        slope, reduced_cost = self._slopes(outcome, cost, design, available, largest)
        earned = cost[self._sited] @ outcome.decisions[self._sited]
        on_caps = outcome.tableau.rows.upper[np.arange(len(outcome.shared_duals))].slope(
            outcome.shared_duals, len(design)
        )
        cut = Cut(outcome.cost - earned - on_caps @ design, slope + on_caps)
        if (choice := outcome.tableau.choice) is None:
            return cut
        losses = Cut(*upgrade_cuts.by_losses(outcome, choice, len(design)))
        if not len(outcome.limits):
            return cut + losses
        cut += Cut(*upgrade_cuts.by_limits(outcome, choice, reduced_cost, available, len(design)))
        if (voiding := upgrade_cuts.voiding(outcome, choice)).any():
            free = self._without_limits(outcome, design, available, largest) + Cut(0, on_caps)
            most = max(cut.constant - free.constant + np.maximum(cut.slope - free.slope, 0) @ largest[: len(design)], 0)
            constant, slope = upgrade_cuts.changes(choice, voiding, len(design))
            cut += Cut(-most * constant, -most * slope)
        return cut + losses

    def _slopes(
        self, outcome: Outcome, cost: np.ndarray, design: np.ndarray, available: np.ndarray, largest: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the sites at some costs of the columns, and the columns' reduced costs."""
        columns, simple = outcome.tableau.columns, self._simple
        slope = columns.upper[simple].slope(np.minimum(cost[simple], 0) * available[simple], len(design))
        slope = slope + columns.lower[simple].slope(np.maximum(cost[simple], 0), len(design))
        reduced_cost = outcome.reduced_cost
        reduced_cost[simple] = cost[simple]
        for twins in self._twins:
            slope[twins.entries], reduced_cost[twins.columns] = twins.priced(cost, available, design, largest)
        return slope, reduced_cost

    def _without_limits(self, outcome: Outcome, design: np.ndarray, available: np.ndarray, largest: np.ndarray) -> Cut:
        """At the same prices of the shared rows, less what those give the design's caps."""
        tableau, cost = outcome.tableau, outcome.priced_cost - outcome.network_cost
        program = tableau.program(np.zeros(len(design)), available)
        bound = np.where((cost < 0) & np.isfinite(program.upper), program.upper, program.lower)
        constant = program.offset + cost @ bound + outcome.shared_duals @ program.row_upper[: len(outcome.shared_duals)]
        return Cut(float(constant), self._slopes(outcome, cost, design, available, largest)[0])


class _Twins:
    """Units that are alike and have rows of their own, with one small LP to operate any of them."""

    def __init__(self, tableau: Tableau, units: list[int]) -> None:
        columns = tableau.columns
        self.columns = np.flatnonzero(np.isin(columns.unit, units)).reshape(len(units), -1)
        self.entries = np.array([np.unique(index[index != ONE]) for index in columns.upper.index[self.columns]])
        part = tableau.select(np.arange(columns.unit[-1] + 1) == units[0])[0]
        own = np.flatnonzero(part.rows.unit >= 0)
        self._unit = replace(part, rows=part.rows.select(own), matrix=part.matrix[own])
        self._n_design = int(self.entries.max()) + 1
        self._lp = Lp(self._unit.program(np.zeros(self._n_design), part.columns.available))
        self._bounded_by = np.empty(0)
        self._known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def priced(
        self, cost: np.ndarray, available: np.ndarray, design: np.ndarray, largest: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The slopes, and the columns' reduced costs.

        A unit's cost is convex and homogeneous in its sizes, so its slope at any proportions is a bound for all.
        """
        sizes = design[self.entries]
        usual = sizes.sum(axis=0) if sizes.any() else largest[self.entries].sum(axis=0)
        sizes = np.where(sizes.any(axis=1, keepdims=True), sizes, usual)
        total = sizes.sum(axis=1, keepdims=True)
        cases = np.hstack([sizes / np.where(total > 0, total, 1), available[self.columns], cost[self.columns]])
        if len(self._known) > _MEMORY:
            self._known.clear()
        found = []
        for case, rounded in zip(cases, cases.round(_DECIMALS), strict=True):
            key = rounded.tobytes()
            if key not in self._known:
                self._known[key] = self._solve(*np.split(case, [len(case) - self.columns.shape[1]]))
            found.append(self._known[key])
        slopes, reduced_costs = zip(*found, strict=True)
        return np.array(slopes), np.array(reduced_costs)

    def _solve(self, bounded_by: np.ndarray, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not np.array_equal(bounded_by, self._bounded_by):
            design, self._bounded_by = np.zeros(self._n_design), bounded_by
            design[self.entries[0]], available = np.split(bounded_by, [self.entries.shape[1]])
            self._unit = replace(self._unit, columns=replace(self._unit.columns, available=available))
            program = self._unit.program(design, available)
            self._lp.set_bounds(np.arange(len(cost)), program.lower, program.upper)
            self._lp.set_row_bounds(np.arange(len(program.row_upper)), program.row_lower, program.row_upper)
        self._lp.set_costs(cost)
        solution = self._lp.solve()
        return slope_from_duals(self._unit, solution, self._n_design)[self.entries[0]], solution.column_duals


def slope_from_duals(tableau: Tableau, solution: LpSolution, n_design: int) -> np.ndarray:
    """That of a tableau's optimal cost with respect to the design."""
    columns, rows = tableau.columns, tableau.rows
    priced = (
        (columns.lower, np.maximum(solution.column_duals, 0)),
        (columns.upper, np.minimum(solution.column_duals, 0) * columns.available),
        (rows.lower, np.maximum(solution.row_duals, 0)),
        (rows.upper, np.minimum(solution.row_duals, 0)),
    )
    return np.sum([bound.slope(price, n_design) for bound, price in priced], axis=0)
