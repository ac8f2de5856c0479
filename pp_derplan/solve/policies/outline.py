"""One scenario's operation in a few states of each step. It settles all that joins the steps, and prices the moves.

The adversary is taken to make each move with some chance, and the likelier moves of a step whenever it makes a less
likely one. The states are then points on one path from all moves to none.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_derplan.model.program import Builder, membership
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.highs import Lp
from pp_derplan.solve.proof.exposure import ROUNDING, exposed
from pp_derplan.solve.proof.policy import Events, reserves
from pp_derplan.solve.proof.stores import Stores
from pp_derplan.uncertainty.budgets import BudgetSet

#: How often each state occurs, from all moves to none. The ends must be feasible, but are rare.
_SHARES = np.array([0.02, *[0.16] * 6, 0.02])
#: The limits that enter for one step and state at a time.
_LIMITS_PER_ROUND = 2
#: Keeps a store from cycling, or from keeping a reserve, for nothing.
_NEEDLESS = 1e-5


@dataclass(frozen=True)
class Sketch:
    """What an outline has found."""

    #: The decisions and their upper bounds, [state, column].
    operations: np.ndarray
    uppers: np.ndarray
    #: What each store may lose in any case, [store, step], and for each event, [store, event].
    losses: np.ndarray
    spare: np.ndarray
    #: What each move gains at the point of the path where it is made.
    gains: np.ndarray


def spanning_steps(stores: Stores) -> tuple[np.ndarray, np.ndarray]:
    """The rows other than the stores' that join steps, as a flexible load's do; and the columns of their units."""
    tableau = stores.part.tableau
    entries = tableau.matrix[stores.other_rows].tocoo()
    by_step = np.unique(entries.row * tableau.n_steps + tableau.columns.step[entries.col]) // tableau.n_steps
    rows = stores.other_rows[np.bincount(by_step, minlength=len(stores.other_rows)) > 1]
    return rows, np.flatnonzero(np.isin(tableau.columns.unit, tableau.rows.unit[rows]))


class Outline:
    def __init__(
        self, stores: Stores, raising: np.ndarray, claims: np.ndarray, budgets: BudgetSet, priced: np.ndarray
    ) -> None:
        """The moves share a store's reserve in proportion to their ``claims`` [store, move].

        ``raising`` are the moves that raise the demand, and ``priced`` the limits that are known to bind.
        """
        part = stores.part
        self.stores, self.events, self.steps, self._raising = stores, Events.of(part), exposed(part), raising
        program, n_steps, by_move = part.program, part.tableau.n_steps, self.events.by_move
        self._claims = (claims / np.maximum(by_move.sum(axis=1), 1)) @ by_move
        by_step = [membership(self.events.step, n_steps) @ sparse.diags_array(own) for own in self._claims]
        #: What each move takes of a reserve, [store × step, move].
        self._taken = sparse.vstack([sparse.csr_array((0, by_move.shape[1])), *by_step]) @ by_move.T

        builder = Builder()
        self._losses = builder.add_columns(stores.takes.size, 0, -np.inf)
        self._rates = builder.add_columns(len(claims), _NEEDLESS)
        self._hold_levels(builder, reserves(self._claims, self.events, budgets))
        lost, rows = sparse.vstack([sparse.csr_array((0, len(program.cost))), *stores.losses]), stores.other_rows
        cost, common = part.most_cost + _NEEDLESS * (part.tableau.columns.rival != 0), spanning_steps(stores)[1]
        operations, allowed = [], []
        for share in _SHARES:
            operations.append(own := builder.add_columns(len(cost), share * cost, program.lower, program.upper))
            builder.add_rows(program.row_lower[rows], program.row_upper[rows], (program.matrix[rows], own))
            allowed.append(
                builder.add_rows(-np.inf, 0, (lost, own), (-1, self._losses), (-1, np.repeat(self._rates, n_steps)))
            )
            if len(operations) > 1:
                builder.add_rows(0, 0, (1, own[common]), (-1, operations[0][common]))
        self._operations, self._allowed, self._lp = np.array(operations), np.array(allowed), Lp(builder.build())
        self._loaded = [np.tile(np.isin(step.limits, priced), (len(_SHARES), 1)) for step in self.steps]
        self._hold(self._loaded)

    def _hold_levels(self, builder: Builder, reserve_per_rate: np.ndarray) -> None:
        """The levels with the reserve untouched. What a step gains beyond those makes up for the reserve."""
        stores, n_steps = self.stores, self.stores.part.tableau.n_steps
        store = np.repeat(np.arange(len(self._rates)), n_steps)
        level, beyond = builder.add_columns(len(store), 0, 0, stores.ceilings[store]), builder.add_columns(len(store))
        before = np.roll(level.reshape(-1, n_steps), 1, axis=1).ravel()
        builder.add_rows(0, 0, (1, level), (-1, before), (1, self._losses), (1, beyond))
        floors = stores.part.program.lower[stores.levels.ravel()]
        builder.add_rows(floors, np.inf, (1, level), (-reserve_per_rate[store], self._rates[store]))
        builder.add_rows(0, np.inf, (membership(store, len(self._rates)), beyond), (-reserve_per_rate, self._rates))

    def solve(self, chances: np.ndarray, clock: Clock) -> Sketch:
        part, lp, starts = self.stores.part, self._lp, np.cumsum(_SHARES) - _SHARES
        states = np.clip((chances - starts[:, None]) / _SHARES[:, None], 0, 1) * self._raising
        states[0], states[-1] = self._raising, 0
        uppers, rates = np.array(list(map(part.upper_at, states))), np.repeat(self._rates, part.tableau.n_steps)
        lp.set_bounds(self._operations.ravel(), np.tile(part.program.lower, len(states)), uppers.ravel())
        lp.set_entries(self._allowed.ravel(), np.tile(rates, len(states)), -(states @ self._taken.T).ravel())
        solution = lp.solve(clock)
        while self._load_broken(solution.values[self._operations]):
            solution = lp.solve(clock)
        values, saved = solution.values, np.minimum(solution.column_duals[self._operations], 0) @ part.effect
        saved += (solution.row_duals[self._allowed] * values[rates]) @ self._taken
        nearness = np.array([np.interp(chances, starts + _SHARES / 2, one) for one in np.eye(len(states))])
        gains = part.offset_effect + (nearness * saved / _SHARES[:, None]).sum(axis=0)
        spare = np.maximum(values[self._rates], 0)[:, None] * self._claims
        return Sketch(
            values[self._operations], uppers, values[self._losses].reshape(self.stores.takes.shape), spare, gains
        )

    def _load_broken(self, operations: np.ndarray) -> bool:
        """Returns whether any limit was."""
        broken = []
        for step, loaded in zip(self.steps, self._loaded, strict=True):
            excess = (operations[:, step.columns] @ step.rows.T - step.room - ROUNDING) / (abs(step.room) + ROUNDING)
            excess[loaded] = 0
            broken.append((excess > 0) & (excess >= np.sort(excess, axis=1)[:, -_LIMITS_PER_ROUND:][:, :1]))
            loaded |= broken[-1]
        self._hold(broken)
        return any(mask.any() for mask in broken)

    def _hold(self, masks: list[np.ndarray]) -> None:
        """For each step, some limits in some states, [state, limit]."""
        for step, mask in zip(self.steps, masks, strict=True):
            state, limit = np.nonzero(mask)
            if len(limit):
                columns, starts = (
                    self._operations[:, step.columns][state],
                    np.arange(len(limit) + 1) * len(step.columns),
                )
                entries = step.rows[limit].ravel(), columns.ravel(), starts
                self._lp.add_rows(sparse.csr_array(entries, shape=(len(limit), self._lp.n_columns)), step.room[limit])
