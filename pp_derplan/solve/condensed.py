"""A tableau's LP, solved exactly by a far smaller one.

A large feeder has thousands of decisions in a day, and few of them are in doubt. So the solver is given only those:

- A decision with no rows of its own, such as a load or a PV plant, *rests* at its upper bound, outside the solver.
  It is woken once its reduced cost, cost − matrixᵀ · prices, says that less of it would be cheaper.
- Units with rows of their own, such as batteries, *follow* one leader while they differ only in scale and have the same
  coefficients in all shared rows. The leader has the sum of their bounds, and each takes its share of the leader's
  decisions. They see the same prices, so the leader's duals are optimal for each.
- The rows that relax the exclusion of rivals stay out until one of them is broken.

The values and duals that come back meet the optimality conditions of the whole programme.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_derplan.model.program import Builder, Program
from pp_derplan.model.tableau import NO_LIMIT, Tableau
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.highs import FEASIBILITY, Infeasible, Lp, LpSolution

#: Costs, coefficients and bounds per unit of scale that differ by less than this are the same number, rounded twice.
_SAME = 1e-12
#: Sums of such numbers agree to so many decimals.
_DECIMALS = 9
#: A row that was left out counts as broken beyond this, which is well inside the solver's own tolerance.
_ROUNDING = 1e-10
#: While decisions rest, the rows may have no solution. So each step has a column that relieves its rows at so many
#: times the highest cost, and the prices that it causes show which decisions to wake.
_RELIEF_PRICE = 100
#: A round wakes so many decisions of a step, and as many again as are awake there.
_WOKEN = 6


@dataclass(frozen=True)
class _Family:
    """Units with the same entries in the tableau's matrix: their columns [unit, column] and own rows [unit, row]."""

    columns: np.ndarray
    rows: np.ndarray


class CondensedLp:
    """It stands in for an ``Lp`` of a tableau's programme. Each row that is added must lie within one step."""

    def __init__(self, tableau: Tableau, program: Program) -> None:
        columns = tableau.columns
        self.n_rows, self.n_columns = program.matrix.shape
        self._step, self._n_steps, self._offset = columns.step, tableau.n_steps, program.offset
        self._cost, self._bounds = program.cost, np.array([program.lower, program.upper])
        self._row_bounds = np.array([program.row_lower, program.row_upper])
        self._families = _families(tableau)
        #: For each column and row, the one that stands for it in the solver; and each column's share of that one.
        self._lead, self._row_lead = np.arange(self.n_columns), np.arange(self.n_rows)
        self._share, self._has_rows = np.ones(self.n_columns), np.zeros(self.n_columns, dtype=bool)
        for family in self._families:
            self._lead[family.columns], self._row_lead[family.rows] = family.columns[0], family.rows[0]
            self._has_rows[family.columns] = True
        self._resting = ~self._has_rows & (columns.node >= 0) & (columns.oversteps == NO_LIMIT)
        self._resting &= np.isfinite(program.upper) & (columns.draw.real != 0)
        self._is_own = tableau.rows.unit >= 0
        self._left_out = tableau.rows.relaxing & np.isinf(program.row_lower)
        #: The matrix's rows, columns and values. The reliefs follow the programme's columns.
        self._entries: tuple[np.ndarray, ...] = np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0)
        balances = np.arange(tableau.n_balances)
        self._enter(program.matrix, 0, balances, balances % self._n_steps, relief=1)

        builder = Builder()
        builder.add_columns(self._n_steps, cost=_RELIEF_PRICE * max(abs(program.cost).max(), 1), lower=0)
        self._lp, self._has_reliefs = Lp(builder.build()), True
        #: What the solver holds besides the reliefs, in its order, and the bounds that it has for them.
        self._columns, self._rows = np.empty(0, dtype=int), np.empty(0, dtype=int)
        self._sent: np.ndarray = np.empty((2, 0))
        self._sent_rows: np.ndarray = np.empty((2, 0))
        #: Whether the groups' bounds and costs have been compared, and up to which row their coefficients have.
        self._compared, self._n_compared = False, self.n_rows

    def set_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self._bounds[0, columns], self._bounds[1, columns] = lower, upper
        self._compared &= not self._has_rows[columns].any()

    def set_row_bounds(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self._row_bounds[0, rows], self._row_bounds[1, rows] = lower, upper
        self._compared &= not self._is_own[rows[rows < len(self._is_own)]].any()

    def set_costs(self, cost: np.ndarray) -> None:
        self._cost, self._compared = cost, False
        self._lp.set_costs(cost[self._columns], first=self._n_steps)

    def add_rows(self, matrix: sparse.csr_array, upper: np.ndarray) -> None:
        filled = np.flatnonzero(np.diff(matrix.indptr))
        first, self.n_rows = self.n_rows, self.n_rows + len(upper)
        self._enter(matrix, first, filled, self._step[matrix.indices[matrix.indptr[filled]]], relief=-1)
        self._row_bounds = np.hstack([self._row_bounds, [np.full(len(upper), -np.inf), upper]])
        self._row_lead = np.append(self._row_lead, np.arange(first, self.n_rows))
        self._left_out = np.append(self._left_out, np.zeros(len(upper), dtype=bool))

    def start_like(self, other: "CondensedLp") -> None:
        """Before the first solve, take over the groups and the basis of a solved programme, if it has the same form."""
        pairs = zip(self._families, other._families, strict=False)
        alike = len(self._families) == len(other._families) and all(np.array_equal(a.rows, b.rows) for a, b in pairs)
        if alike and (self.n_rows, self.n_columns) == (other.n_rows, other.n_columns) and not len(self._rows):
            self._lead, self._row_lead = other._lead.copy(), other._row_lead.copy()
            self._resting[other._columns] = self._left_out[other._rows] = False
            self._hand_over(other._columns, other._rows)
            self._lp.basis = other._lp.basis

    def solve(self, clock: Clock | None = None) -> LpSolution:
        """As ``Lp.solve``."""
        self._regroup()
        while True:
            at_rest = np.where(self._resting, self._bounds[1], 0)
            self._send(at_rest)
            try:
                small = self._lp.solve(clock)
            except Infeasible:
                if not self._resting.any():
                    raise
                self._resting[:] = False
                continue
            whole = self._expanded(small, at_rest)
            if not (self._woke(whole.column_duals) or self._dropped_reliefs(small) or self._took_in(whole.values)):
                return whole

    def _enter(self, matrix: sparse.csr_array, first: int, rows: np.ndarray, steps: np.ndarray, relief: int) -> None:
        """Append a matrix from the row ``first`` on. Some of its rows get the coefficient on their step's relief."""
        own = np.repeat(np.arange(first, self.n_rows), np.diff(matrix.indptr)), matrix.indices, matrix.data
        reliefs = first + rows, self.n_columns + steps, np.full(len(rows), relief)
        row, column, value = (np.concatenate([self._entries[k], own[k], reliefs[k]]) for k in range(3))
        self._entries, shape = (row, column, value), (self.n_rows, self.n_columns + self._n_steps)
        self._matrix = sparse.coo_array((value, (row, column)), shape=shape)
        self._transposed = sparse.coo_array((value, (column, row)), shape=shape[::-1])

    def _times(self, values: np.ndarray) -> np.ndarray:
        # SciPy gives a number for a matrix of one row.
        return np.atleast_1d(self._matrix @ np.append(values, np.zeros(self._n_steps)))

    def _regroup(self) -> None:
        """Part the units that no longer operate alike, and share out what their leaders do."""
        for family in self._families:
            leads = self._lead[family.columns[:, 0]]
            if (leads == family.columns[:, 0]).all() and (self._share[leads] == 1).all():
                continue
            if self._n_compared < self.n_rows:
                self._part(family, self._new_coefficients(family))
            if self._compared and (leads == self._lead[family.columns[:, 0]]).all():
                continue
            bounds = np.hstack([*self._bounds[:, family.columns], *self._row_bounds[:, family.rows]])
            finite = np.where(np.isfinite(bounds), bounds, 0)
            scale = abs(finite).sum(axis=1)
            if not self._compared:
                self._part(family, np.hstack([self._cost[family.columns], np.isfinite(bounds)]))
                self._part(family, finite / np.where(scale > 0, scale, 1)[:, None], counted=scale > 0)
            group = np.searchsorted(family.columns[:, 0], self._lead[family.columns[:, 0]])
            scale = np.where(np.bincount(group, scale)[group] > 0, scale, 1)
            self._share[family.columns] = (scale / np.bincount(group, scale)[group])[:, None]
        self._compared, self._n_compared = True, self.n_rows

    def _new_coefficients(self, family: _Family) -> np.ndarray:
        """[unit, row]: for each row that was added and each decision, the coefficient in the row's step."""
        row, column, value = self._entries
        place = np.full(self.n_columns + self._n_steps, -1)
        place[family.columns.ravel()] = np.arange(family.columns.size) // self._n_steps
        new = np.flatnonzero((row >= self._n_compared) & (place[column] >= 0))
        table = np.zeros((family.columns.size // self._n_steps, self.n_rows - self._n_compared))
        table[place[column[new]], row[new] - self._n_compared] = value[new]
        return table.reshape(len(family.columns), -1)

    def _part(self, family: _Family, traits: np.ndarray, counted: np.ndarray | None = None) -> None:
        """Split the groups until the ``counted`` units of each agree in their traits [unit, trait]."""
        first = family.columns[:, 0]
        counted = np.ones(len(first), dtype=bool) if counted is None else counted
        while True:
            group = np.searchsorted(first, self._lead[first])
            # A leader of size zero fits any group, so the first unit that counts sets the standard.
            standard = np.zeros(len(first), dtype=int)
            standard[group[counted][::-1]] = np.flatnonzero(counted)[::-1]
            odd = np.flatnonzero(counted & (abs(traits - traits[standard[group]]) > _SAME).any(axis=1))
            if not len(odd):
                return
            # A weighted sum sorts most of them at once, and the next round checks it.
            sums = (traits[odd] @ np.sqrt(np.arange(traits.shape[1]) + 2)).round(_DECIMALS)
            _, earliest, which = np.unique(group[odd] + 1j * sums, return_index=True, return_inverse=True)
            leader = odd[earliest][which]
            self._lead[family.columns[odd]] = family.columns[leader]
            self._row_lead[family.rows[odd]] = family.rows[leader]

    def _send(self, at_rest: np.ndarray) -> None:
        """Bring the solver's programme up to date."""
        columns = ~self._resting & (self._lead == np.arange(self.n_columns))
        rows = ~self._left_out & (self._row_lead == np.arange(self.n_rows))
        columns[self._columns] = rows[self._rows] = False
        self._hand_over(np.flatnonzero(columns), np.flatnonzero(rows))
        bounds = np.array([np.bincount(self._lead, side)[self._columns] for side in self._bounds])
        changed = np.flatnonzero((bounds != self._sent).any(axis=0))
        self._lp.set_bounds(self._n_steps + changed, *bounds[:, changed])
        left = self._row_bounds - self._times(at_rest)
        row_bounds = np.array([np.bincount(self._row_lead, side)[self._rows] for side in left])
        changed = np.flatnonzero((row_bounds != self._sent_rows).any(axis=0))
        self._lp.set_row_bounds(changed, *row_bounds[:, changed])
        self._sent, self._sent_rows = bounds, row_bounds

    def _hand_over(self, columns: np.ndarray, rows: np.ndarray) -> None:
        """Add columns and rows to the solver's programme, with bounds of zero."""
        if not (len(columns) or len(rows)):
            return
        n_columns, n_rows = self._lp.n_columns, self._lp.n_rows
        self._columns, self._rows = np.append(self._columns, columns), np.append(self._rows, rows)
        column_place, row_place = np.full(self.n_columns + self._n_steps, -1), np.full(self.n_rows, -1)
        column_place[self.n_columns :] = np.arange(self._n_steps)
        column_place[self._columns] = self._n_steps + np.arange(len(self._columns))
        row_place[self._rows] = np.arange(len(self._rows))
        row, column, value = row_place[self._entries[0]], column_place[self._entries[1]], self._entries[2]
        if len(columns):
            own = (column >= n_columns) & (row >= 0) & (row < n_rows)
            self._lp.add_fixed_columns(self._cost[columns], column[own] - n_columns, row[own], value[own])
        if len(rows):
            own = (row >= n_rows) & (column >= 0)
            self._lp.add_fixed_rows(len(rows), row[own] - n_rows, column[own], value[own])
        self._sent = np.hstack([self._sent, np.zeros((2, len(columns)))])
        self._sent_rows = np.hstack([self._sent_rows, np.zeros((2, len(rows)))])

    def _expanded(self, small: LpSolution, at_rest: np.ndarray) -> LpSolution:
        """The solver's solution in the places of the whole programme."""
        values, prices = at_rest.copy(), np.zeros(self.n_rows)
        values[self._columns], prices[self._rows] = small.values[self._n_steps :], small.row_duals
        values, prices = values[self._lead] * self._share, prices[self._row_lead]
        reduced_cost = self._cost - (self._transposed @ prices)[: self.n_columns]
        reduced_cost[self._columns] = small.column_duals[self._n_steps :]
        return LpSolution(float(self._cost @ values + self._offset), values, prices, reduced_cost[self._lead])

    def _woke(self, reduced_cost: np.ndarray) -> bool:
        """Wake the resting decisions that gain most from being less. Returns whether any gains."""
        gaining = np.flatnonzero(self._resting & (reduced_cost > FEASIBILITY) & (self._bounds[0] < self._bounds[1]))
        if not len(gaining):
            return False
        gaining = gaining[np.lexsort((-reduced_cost[gaining], self._step[gaining]))]
        step = self._step[gaining]
        awake = np.bincount(self._step[self._columns[~self._has_rows[self._columns]]], minlength=self._n_steps)
        self._resting[gaining[np.arange(len(step)) - np.searchsorted(step, step) < _WOKEN + awake[step]]] = False
        return True

    def _dropped_reliefs(self, small: LpSolution) -> bool:
        """A relief that no decision can replace must have no part in the solution, nor in its prices."""
        reliefs = np.arange(self._n_steps)
        if not self._has_reliefs or (small.column_duals[reliefs] > FEASIBILITY).all():
            return False
        self._has_reliefs = False
        self._lp.set_bounds(reliefs, *np.zeros((2, self._n_steps)))
        self._lp.set_costs(np.zeros(self._n_steps))
        return True

    def _took_in(self, values: np.ndarray) -> bool:
        """Take in the rows that were left out, if one is broken. Returns whether one is."""
        if not (self._left_out & (self._times(values) > self._row_bounds[1] + _ROUNDING)).any():
            return False
        self._left_out[:] = False
        return True


def _families(tableau: Tableau) -> list[_Family]:
    """All units that have rows of their own."""
    matrix, shared, units = tableau.matrix, tableau.shared, np.unique(tableau.rows.unit[tableau.rows.unit >= 0])
    spans = np.hstack([np.searchsorted(of.unit, [units, units + 1]).T for of in (tableau.columns, tableau.rows)])
    families: dict[tuple[bytes, ...], list[tuple[int, int, int, int]]] = {}
    for column, end_column, row, end_row in spans.tolist():
        key: list[np.ndarray] = []
        for part, starts, offset in (
            (matrix, matrix.indptr[row : end_row + 1], column),
            (shared, shared.indptr[column : end_column + 1], 0),
        ):
            key += [
                starts - starts[0],
                part.indices[starts[0] : starts[-1]] - offset,
                part.data[starts[0] : starts[-1]],
            ]
        families.setdefault(tuple(part.tobytes() for part in key), []).append((column, end_column, row, end_row))
    return [
        _Family(own[:, :1] + np.arange(own[0, 1] - own[0, 0]), own[:, 2:3] + np.arange(own[0, 3] - own[0, 2]))
        for own in map(np.array, families.values())
    ]
