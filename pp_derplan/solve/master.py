"""The master problem: the investment, and cuts that bound its worst operating cost from below."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from pp_derplan.model.investment import Investment
from pp_derplan.model.program import Builder, membership
from pp_derplan.solve.branch_losses import BranchLosses
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.cover import Cover
from pp_derplan.solve.cuts import Cut
from pp_derplan.solve.highs import Lp

#: A slope this close to its resource's usual one is taken as equal, and the constant lowered to keep the cut valid.
_SAME_SLOPE = 1e-8


@dataclass
class _Row:
    """values · columns <= upper"""

    columns: np.ndarray
    values: np.ndarray
    upper: float
    #: The last solve in which the row had a price; infinite for one that is never retired.
    used: float
    #: If not, it is a tangent to a branch's losses.
    is_cut: bool = True
    serial: int = field(default_factory=itertools.count().__next__)


class Master:
    """Columns: the investment's, the total of each size over a resource's sites, the worst operating cost, and then
    each case's operating cost in each scenario, and the parts of the recorded days' cost. Most sites share their slope,
    so cuts on the totals are sparse.
    """

    def __init__(
        self,
        investment: Investment,
        weights: np.ndarray,
        clock: Clock,
        losses: BranchLosses | None = None,
        cover: Cover | None = None,
    ) -> None:
        """Only the integer master has the ``cover``."""
        self.cover = cover or Cover()
        self.investment, self.weights, self._clock = investment, weights, clock
        self._sizes = [entries for sizes in investment.sizes if len(sizes) for entries in sizes.T]
        builder = Builder()
        self._n_invested = len(builder.add_program(investment.program))
        self._totals = builder.add_columns(len(self._sizes))
        for total, entries in zip(self._totals, self._sizes, strict=True):
            builder.add_rows(0, 0, (np.ones((1, len(entries))), entries), (-1, np.array([total])))
        # Without scenarios, the recorded days are all there is.
        self.worst = builder.add_columns(1, cost=1, lower=-np.inf if len(weights) else 0)
        self.losses = losses
        if losses is not None:
            losses.add_to(builder, self.worst)
        self._core = builder.build()
        self._lp = Lp(self._core)
        self._rows: list[_Row] = []
        self._case_costs: dict[int, np.ndarray] = {}
        self.parts: dict[int, int] = {}
        self._solves, self._n_totals = 0, {False: 0, True: 0}
        self._cuts: tuple[sparse.csr_array, np.ndarray, np.ndarray] | None = None

    def add_cuts(self, case: int, cuts: Sequence[Cut]) -> None:
        """One cut for each scenario. They share a case, so the adversary can cause their weighted sum."""
        rows = []
        if case not in self._case_costs:
            costs = self._case_costs[case] = self._lp.add_free_columns(len(cuts))
            rows.append(_Row(np.r_[costs, self.worst], np.r_[self.weights, -1], 0, np.inf))
        rows += [self._row(cut, cost) for cut, cost in zip(cuts, self._case_costs[case], strict=True)]
        self._add(rows)

    def add_cut(self, case: int, scenario: int, cut: Cut) -> None:
        """One more, for a case that has cuts for all its scenarios."""
        self._add([self._row(cut, self._case_costs[case][scenario])])

    def add_recorded_cuts(self, cuts: Mapping[int, Cut]) -> None:
        for part in sorted(cuts.keys() - self.parts.keys()):
            self.parts[part] = int(self._lp.add_free_columns(1, cost=1)[0])
        if cuts:
            self._add([self._row(cut, self.parts[part]) for part, cut in cuts.items()])

    def add_total_cuts(self, cuts: Sequence[Cut], overall: bool = False) -> None:
        """Those of a growing list that it does not have yet. The recorded days must have had their first cuts.

        Each bounds the sum of all parts of their cost; and if it is ``overall``, of the scenarios' cost with that.
        """
        parts = [*self.parts.values(), *self.worst.tolist() * overall]
        rows = [self._row(cut, 0) for cut in cuts[self._n_totals[overall] :]]
        for row in rows:
            row.columns, row.values = np.r_[row.columns[:-1], parts], np.r_[row.values[:-1], -np.ones(len(parts))]
            row.used = np.inf
        if rows:
            self._add(rows)
        self._n_totals[overall] = len(cuts)

    def _add(self, rows: list[_Row]) -> None:
        self._lp.add_rows(*self._matrix(rows))
        self._rows += rows
        self._cuts = None

    def _row(self, cut: Cut, cost_column: int) -> _Row:
        slope = cut.slope.copy()
        usual = [np.sort(slope[entries])[len(entries) // 2] for entries in self._sizes]
        for entries, value in zip(self._sizes, usual, strict=True):
            slope[entries] -= value
        own = abs(slope) > _SAME_SLOPE
        program = self.investment.program
        reach = np.maximum(abs(program.lower), abs(program.upper))[: len(slope)]
        constant = cut.constant - abs(slope[~own]) @ reach[~own]
        columns = np.r_[np.flatnonzero(own), self._totals, cost_column]
        return _Row(columns, np.r_[slope[own], usual, -1], -constant, self._solves)

    def _matrix(self, rows: Sequence[_Row]) -> tuple[sparse.csr_array, np.ndarray]:
        starts = np.cumsum([0] + [len(row.columns) for row in rows])
        entries = (np.concatenate([row.values for row in rows]), np.concatenate([row.columns for row in rows]), starts)
        return sparse.csr_array(entries, shape=(len(rows), self._lp.n_columns)), np.array([row.upper for row in rows])

    @property
    def serials(self) -> np.ndarray:
        """A number for each row of the cuts, which stays while others are retired. They ascend."""
        return np.array([row.serial for row in self._rows])

    def slopes(self) -> sparse.csr_array:
        """[cut, column], each less the usual one of its resource."""
        return self._matrix([row for row in self._rows if row.is_cut])[0]

    def solve(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, float]:
        """The relaxation with the flags between bounds: the investment's columns and the objective."""
        flags = self.investment.flags
        self._lp.set_bounds(flags, lower, upper)
        solution = self._lp.solve(self._clock)
        while self.losses and (tangents := self.losses.tangents(solution.values)):
            self._add([_Row(columns, factors, 0, self._solves, is_cut=False) for columns, factors in tangents])
            solution = self._lp.solve(self._clock)
        self._solves += 1
        self.note_prices(solution.row_duals)
        program = self.investment.program
        point = np.clip(solution.values[: self._n_invested], program.lower, program.upper)
        return self._without_idle_sizes(point, solution.values), solution.objective

    def _without_idle_sizes(self, point: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A size that costs nothing is no larger than the master's own operation needs, if it has one."""
        if self.losses is None or not self._sizes:
            return point
        sizes, trimmed = np.concatenate(self._sizes), point.copy()
        trimmed[sizes] = np.minimum(point, self.losses.used_sizes(values, len(point)))[sizes]
        trimmed = self.investment.completed(trimmed)
        return trimmed if self.investment.program.allows(trimmed) else point

    def note_prices(self, row_duals: np.ndarray) -> None:
        """Those of an LP that begins with this one's rows. A cut with a price is not retired soon."""
        for index in np.flatnonzero(row_duals[len(self._core.row_upper) :][: len(self._rows)]):
            self._rows[index].used = max(self._rows[index].used, self._solves)

    def estimate(self, point: np.ndarray) -> float:
        """The cuts' value of some investment columns."""
        columns = np.zeros(self._lp.n_columns)
        columns[: self._n_invested] = point
        columns[self._totals] = [point[entries].sum() for entries in self._sizes]
        if self._cuts is None:
            cuts = [row for row in self._rows if row.is_cut and np.isfinite(row.used)]
            self._cuts = (*self._matrix(cuts), np.array([row.columns[-1] for row in cuts]))
        matrix, upper, cost_columns = self._cuts
        costs = np.full(len(columns), -np.inf)
        np.maximum.at(costs, cost_columns, matrix @ columns - upper)
        worst = max(self.weights @ costs[case] for case in self._case_costs.values())
        return float(self.investment.program.cost @ point + worst + costs[list(self.parts.values())].sum())

    def retire(self, keep: int) -> None:
        """Drop the cuts that have been slack the longest, down to about so many."""
        used = np.array([row.used for row in self._rows])
        cuts = np.flatnonzero(np.isfinite(used))
        stale = cuts[np.argsort(-used[cuts], kind="stable")[keep:]]
        stale = np.sort(stale[used[stale] < self._solves])
        if len(stale):
            self._lp.delete_rows(stale + len(self._core.row_upper))
            self._cuts = None
            gone = set(stale.tolist())
            self._rows = [row for index, row in enumerate(self._rows) if index not in gone]

    def builder(self, count_sites: bool = True) -> Builder:
        """The integer master, open for more columns and rows.

        With ``count_sites``, binaries say "at least k sites" and carry the fixed cost that all sites share. Branching
        on them settles how many to build, without going through interchangeable sites one by one.
        """
        builder, cost, counted = Builder(), self._core.cost.copy(), []
        for flags, most in zip(self.investment.flags_by_resource, self.investment.max_sites, strict=True):
            if count_sites and most > 0 and cost[flags].min() > 0:
                counted.append((flags, most, cost[flags].min()))
                cost[flags] -= cost[flags].min()
        builder.add_program(replace(self._core, cost=cost))
        added = np.arange(builder.n_columns, self._lp.n_columns)
        builder.add_columns(len(added), cost=np.isin(added, list(self.parts.values())), lower=-np.inf)
        matrix, upper = self._matrix(self._rows)
        builder.add_rows(-np.inf, upper, (matrix, np.arange(builder.n_columns)))
        for flags, most, shared_cost in counted:
            at_least = builder.add_columns(most, cost=shared_cost, upper=1, integer=True)
            every = (membership(np.zeros(count, dtype=int), 1) for count in (len(flags), most))
            builder.add_rows(-np.inf, 0, (next(every), flags), (-next(every), at_least))
            builder.add_rows(0, np.inf, (1, at_least[:-1]), (-1, at_least[1:]))
        self.cover.add_to(builder, self.investment)
        return builder
