"""A linear programme with rows that must hold in every case of the set, under a rule that it chooses."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_derplan.model.program import Builder, Program, membership
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.highs import Infeasible, Lp
from pp_derplan.solve.rules.signals import Signals
from pp_derplan.uncertainty.budgets import BudgetSet

#: A row may be broken by this much.
TOLERANCE = 1e-7
#: The rounds of cuts after which the rule is fixed. Later ones would gain little, and take as long as the first.
_ROUNDS = 25
#: The rows of a family that get a cut in one round.
_PER_FAMILY = 3


@dataclass(frozen=True)
class Terms:
    """A rule is the sum over its terms of a variable × amounts [term, column] × weights [term, move]."""

    amounts: sparse.csr_array
    weights: sparse.csr_array
    variable: np.ndarray

    def rule(self, values: np.ndarray) -> sparse.csr_array:
        return (self.amounts.T @ sparse.diags_array(values[self.variable]) @ self.weights).tocsr()


@dataclass(frozen=True)
class RobustRows:
    """fixed · variables + the most of (ruled · rule − moved) · vertex <= room. A family's rows are much alike."""

    fixed: sparse.csr_array
    ruled: sparse.csr_array
    moved: sparse.csr_array
    room: np.ndarray
    family: np.ndarray


class RobustLp:
    def __init__(self, program: Program, rows: RobustRows, terms: Terms, signals: Signals, budgets: BudgetSet) -> None:
        self._rows, self._terms, self._signals, self._budgets = rows, terms, signals, budgets
        self._lp, self._n_variables = Lp(program, presolve=True), len(program.cost)
        self._by_term = (rows.ruled @ terms.amounts.T).tocsr()
        self._variables = membership(terms.variable, self._n_variables).T.tocsr()

    def solve(self, first: np.ndarray, clock: Clock) -> np.ndarray:
        """The variables. The ``first`` rows are in the LP from the start, and any other once it is broken."""
        rows, budgets = self._rows, self._budgets
        self._cut(first, budgets.best_parts((abs(self._by_term[first]) @ abs(self._terms.weights)).tocsr()))
        n_cuts, rounds = np.zeros(len(rows.room), dtype=int), 0
        values = self._lp.solve(clock).values[: self._n_variables]
        while True:
            dearest = budgets.best_parts((rows.ruled @ self._terms.rule(values) - rows.moved).tocsr())
            excess = rows.fixed @ values + dearest.sum(axis=1) - rows.room
            broken = np.flatnonzero(excess > TOLERANCE)
            if not len(broken):
                return values
            broken = broken[np.lexsort((-excess[broken], rows.family[broken]))]
            rank = np.arange(len(broken)) - np.searchsorted(rows.family[broken], rows.family[broken])
            if (rounds := rounds + 1) == _ROUNDS:
                chosen = np.unique(self._terms.variable)
                self._lp.set_bounds(chosen, values[chosen], values[chosen])
            elif rounds < _ROUNDS:
                stubborn = broken[(rank == 0) & (n_cuts[broken] > 0)]
                self._hold_by_signals(stubborn)
                n_cuts[stubborn] = -_ROUNDS
            broken = broken[rank < _PER_FAMILY]
            n_cuts[broken] += 1
            self._cut(broken, dearest[broken])
            try:
                values = self._lp.solve(clock).values[: self._n_variables]
            except Infeasible:
                if rounds < _ROUNDS:
                    raise
                return values

    def _cut(self, which: np.ndarray, parts: sparse.csr_array) -> None:
        """Hold each row at the vertex that makes the moves of its parts."""
        rows, vertices = self._rows, (parts > 0) * 1.0
        ruled = self._by_term[which].multiply(vertices @ self._terms.weights.T) @ self._variables
        self._lp.add_rows(
            (rows.fixed[which] + ruled).tocsr(), rows.room[which] + rows.moved[which].multiply(vertices).sum(axis=1)
        )

    def _hold_by_signals(self, which: np.ndarray) -> None:
        """Hold rows at all vertices that move whole zones, by the dual of choosing one. Cuts would take many rounds."""
        rows, budgets, members = self._rows, self._signals.budgets, self._signals.members.T
        by_signal, builder = (self._terms.weights @ members).T.tocsr(), Builder()
        variables = builder.add_columns(self._lp.n_columns)[: self._n_variables]
        for row in which.tolist():
            gains = (by_signal @ sparse.diags_array(self._by_term[[row]].toarray()[0]) @ self._variables).tocsr()
            gains.eliminate_zeros()
            moved = (rows.moved[[row]] @ members).toarray()[0]
            signals = np.flatnonzero((np.diff(gains.indptr) > 0) | (moved < 0))
            zones, zone = np.unique(budgets.group[signals], return_inverse=True)
            threshold, beyond = builder.add_columns(len(zones)), builder.add_columns(len(signals))
            builder.add_rows(-np.inf, moved[signals], (gains[signals], variables), (-1, threshold[zone]), (-1, beyond))
            spent = (budgets.budget[None, zones], threshold), (np.ones((1, len(signals))), beyond)
            builder.add_rows(-np.inf, rows.room[row], (rows.fixed[[row]], variables), *spent)
        program = builder.build()
        added = self._lp.add_free_columns(builder.n_columns - self._lp.n_columns)
        self._lp.set_bounds(added, program.lower[added], program.upper[added])
        self._lp.add_rows(program.matrix, program.row_upper)
