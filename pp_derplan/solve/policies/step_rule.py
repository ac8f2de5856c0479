"""The linear rule of one scenario in one step: the cheapest on average, at given chances of its events.

An answer is the column's share of its own event, plus something more, less something less. So the bounds hold for all θ
if they do with every "more" or with every "less". A row needs a variable for what each event takes of its room, and
gets those only once it is broken.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse

from pp_derplan.model.program import Program
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.highs import FEASIBILITY, Infeasible, Lp
from pp_derplan.solve.policies.step_model import StepModel

#: Keeps a rule from answering where nothing needs it.
_RELUCTANCE = 1e-6
#: The rows that enter at a time. Neighbouring limits are alike, so a few cure the rest.
_ROWS_PER_ROUND = 2
#: Rows are ranked by their excess over their room, or over this where they have none.
_LEAST_ROOM = 1e-3

#: Rows, variables and values.
_Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


class StepRule:
    def __init__(self, model: StepModel) -> None:
        self.model = model
        self._build(model.answering)

    def solve(self, chances: np.ndarray, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
        """The base [column] and the answers [column, event]."""
        with suppress(Infeasible):
            return self._solve(chances, clock)
        self._build(np.ones(self.model.answering.shape, dtype=bool))
        return self._solve(chances, clock)

    def _build(self, answering: np.ndarray) -> None:
        """The variables are the base, the terms of the answers, and what each fall costs."""
        m = self.model
        (n_columns, n_events), n_equal, falls = m.effect.shape, len(m.right), np.flatnonzero(m.falls)
        kind, column, event = np.nonzero([m.effect != 0, *(answering & (m.effect >= 0))])
        sign = np.choose(kind, [np.sign(m.effect[column, event]), 1, -1])
        self._column, self._event, self._sign, self._is_own = column, event, sign, kind == 0
        term, paid = n_columns + np.arange(len(kind)), n_columns + len(kind) + np.arange(len(falls))
        # A column's own fall makes room under its upper bound, and its own rise needs none.
        high, low, pays = (sign > 0) != self._is_own, kind == 2, m.falls[event]
        base = np.arange(n_columns), np.arange(n_columns), np.ones(n_columns)
        fallen, zeros = m.upper + np.minimum(m.effect, 0).sum(axis=1), np.zeros(n_events)
        fall_costs = np.searchsorted(falls, event[pays]), term[pays], (sign * m.cost[column])[pays]
        blocks: list[tuple[np.ndarray | float, np.ndarray, list[_Entries]]] = [
            (-np.inf, fallen, [base, (column[high], term[high], sign[high])]),
            (m.lower, np.full(n_columns, np.inf), [base, (column[low], term[low], sign[low])]),
            (m.right, m.right, [_entries(m.equal)]),
            *((0, zeros, [(event, term, sign * m.equal[row, column])]) for row in range(n_equal)),
            (-np.inf, zeros[falls], [fall_costs, (np.arange(len(falls)), paid, -np.ones(len(falls)))]),
            (-np.inf, m.room, [_entries(m.rows)]),
        ]
        first = np.cumsum([0, *(len(upper) for _, upper, _ in blocks)])
        placed = [(at + row, *rest) for at, (*_, parts) in zip(first, blocks, strict=False) for row, *rest in parts]
        upper = np.r_[m.upper, np.where(self._is_own, abs(m.effect[column, event]), np.inf), zeros[falls] + np.inf]
        self._lp = Lp(
            Program(
                np.zeros(len(upper)),
                np.r_[m.lower, np.zeros(len(upper) - n_columns)],
                upper,
                _matrix(placed, (first[-1], len(upper))),
                np.concatenate([np.broadcast_to(low, len(high)) for low, high, _ in blocks]),
                np.concatenate([high for _, high, _ in blocks]),
                np.zeros(len(upper), dtype=bool),
            )
        )
        self._first_row, self._watched = first[-2], np.zeros(m.straining.shape, dtype=bool)
        self._watch(m.straining)

    def _solve(self, chances: np.ndarray, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
        m, column, event = self.model, self._column, self._event
        of_terms = self._sign * m.cost[column] * (chances * ~m.falls)[event] + _RELUCTANCE * ~self._is_own
        self._lp.set_costs(np.r_[m.cost, of_terms, chances[m.falls]])
        while True:
            base, terms, _ = np.split(self._lp.solve(clock).values, np.cumsum([len(m.cost), len(column)]))
            answers = np.bincount(column * len(chances) + event, self._sign * terms, m.effect.size)
            answers = answers.reshape(m.effect.shape).astype(float)
            taken = np.maximum(m.rows @ answers - m.allowed, 0)
            excess = m.rows @ base + taken.sum(axis=1) - m.room
            unseen = (taken > 0) & ~self._watched & (excess > FEASIBILITY)[:, None]
            if not unseen.any():
                return base, answers
            excess *= unseen.any(axis=1) / np.maximum(abs(m.room), _LEAST_ROOM)
            unseen[np.argsort(-excess, kind="stable")[_ROWS_PER_ROUND:]] = False
            # With only these events watched, the LP would shift the same strain to others like them.
            self._watch(unseen @ (m.lowering[:, None] == m.lowering) & ~self._watched)

    def _watch(self, pairs: np.ndarray) -> None:
        """Let some events take room from some rows, [row, event], as far as their answers strain those."""
        m, lp, (row, event) = self.model, self._lp, np.nonzero(pairs)
        self._watched |= pairs
        pair, zeros = np.arange(len(row)), np.zeros(len(row))
        taken = lp.n_columns + pair
        lp.add_fixed_columns(zeros, pair, self._first_row + row, zeros + 1)
        lp.set_bounds(taken, zeros, zeros + np.inf)
        watched = np.unique(row)
        place, term = np.nonzero(pairs[watched][:, self._event])
        numbered = np.zeros(pairs.shape, dtype=int)
        numbered[row, event] = pair
        strain = m.rows[watched[place], self._column[term]] * self._sign[term]
        entries = [(numbered[watched[place], self._event[term]], len(m.cost) + term, strain), (pair, taken, zeros - 1)]
        lp.add_rows(_matrix(entries, (len(row), lp.n_columns)), m.allowed[row, event])


def _entries(dense: np.ndarray) -> _Entries:
    row, column = np.nonzero(dense)
    return row, column, dense[row, column]


def _matrix(parts: list, shape: tuple[int, int]) -> sparse.csr_array:
    row, column, value = map(np.concatenate, zip(*parts, strict=True))
    return sparse.csr_array((value[value != 0], (row[value != 0], column[value != 0])), shape=shape)
