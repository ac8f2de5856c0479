"""A proof for studies that shed much load: every decision follows a linear rule of its own step's events.

    x = base + answers · θ,        θ in [0, 1] for each event

A move's rise of upper bounds is one event, with θ = 1 where the move is made. Each upper bound that a move lowers is an
event too, but its θ is only as large as that bound requires: a load that the rule already sheds need not fall any more.
A store has such an event in each step, for being too full to take what the rule gives it. Every row must hold for all
θ, so no budget matters here, and the cost is linear.

A store's level follows no rule. It keeps a reserve, from which each move that is made may take its ``spare``. Whatever
else a step can lose, it is taken to lose in every case. The store does only the net of what it takes and gives, which
loses no more, and takes less only at its ceiling. So it stays above its floor if the reserve and the losses of any
window of steps fit between the two, and a whole horizon makes up for them.

The falls' θ and the levels depend on each other continuously, so by Brouwer's theorem they have a common solution.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_derplan.model.program import membership
from pp_derplan.solve.highs import FEASIBILITY
from pp_derplan.solve.proof.exposure import exposed
from pp_derplan.solve.proof.stores import Stores
from pp_derplan.solve.proof.subproblem import Proof, Subproblem
from pp_derplan.uncertainty.budgets import BudgetSet

#: In ``Events.move``: a store is full, which no budget limits.
FULL = -1
#: A row sums the rounding of many of the LP's.
_ROUNDING = 10 * FEASIBILITY


@dataclass(frozen=True)
class Events:
    #: What each adds to the upper bounds, [column, event].
    effect: sparse.csr_array
    move: np.ndarray
    step: np.ndarray
    falls: np.ndarray
    #: Sums the events' values by move, [move, event].
    by_move: sparse.csr_array

    @classmethod
    def of(cls, part: Subproblem) -> "Events":
        n_columns, takes = len(part.program.cost), Stores(part).takes.ravel()
        rises, moved = part.effect.maximum(0).tocsc(), part.effect.tocoo()
        rising, lowered = np.flatnonzero(rises.sum(axis=0) > 0), moved.data < 0
        fallen, by = np.r_[moved.row[lowered], takes], np.r_[moved.data[lowered], -part.program.upper[takes]]
        effect = sparse.hstack([rises[:, rising], membership(fallen, n_columns) @ sparse.diags_array(by)], format="csr")
        move = np.r_[rising, moved.col[lowered], np.full(len(takes), FULL)]
        step, entries = np.zeros(len(move), dtype=int), effect.tocoo()
        step[entries.col[entries.data != 0]] = part.tableau.columns.step[entries.row[entries.data != 0]]
        n_moves = part.effect.shape[1]
        by_move = membership(np.where(move == FULL, n_moves, move), n_moves + 1)[:n_moves]
        return cls(effect, move, step, np.arange(len(move)) >= len(rising), by_move)


@dataclass(frozen=True)
class Policy:
    """One scenario's ``base`` [column], its ``answers`` [column, event], and each store's ``spare`` [store, event]."""

    base: np.ndarray
    answers: sparse.csr_array
    spare: np.ndarray


def policy_bound(parts: Sequence[Subproblem], policies: Sequence[Policy], budgets: BudgetSet) -> Proof:
    """On the operating cost. It is infinite unless every policy can be followed in every case."""
    cost, gains = 0.0, np.zeros(len(budgets))
    for part, policy in zip(parts, policies, strict=True):
        events, stores = Events.of(part), Stores(part)
        fits = stores.are_cycles and _keeps_bounds(stores, events, policy) and _keeps_rows(stores, policy)
        if not (fits and _keeps_levels(stores, events, policy, budgets)):
            return Proof(math.inf)
        added = added_cost(part.most_cost @ policy.answers, events.falls)
        cost += part.weight * (part.most_cost @ policy.base + part.program.offset + added[events.move == FULL].sum())
        gains += part.weight * (part.offset_effect + events.by_move @ added)
    vertex = budgets.best_vertex(gains)
    return Proof(float(cost + gains @ vertex), (vertex,))


def added_cost(of_answers: np.ndarray, falls: np.ndarray) -> np.ndarray:
    """The most that each event adds, given the cost of its answers. A fall's θ may stay at zero."""
    return np.where(falls, np.maximum(of_answers, 0), of_answers)


def reserves(spare: np.ndarray, events: Events, budgets: BudgetSet) -> np.ndarray:
    """For each store, the most that the moves of one case take."""
    return budgets.most(sparse.csr_array(spare) @ events.by_move.T)


def _most(changes: sparse.csr_array) -> np.ndarray:
    """Of each row [row, event], over all θ."""
    return changes.maximum(0).sum(axis=1)


def _keeps_bounds(stores: Stores, events: Events, policy: Policy) -> bool:
    """A column's own falls count in full against its upper bound, and end at its lower one."""
    program = stores.part.program
    lowest = policy.base - _most(policy.answers.multiply(events.effect < 0) - policy.answers)
    highest = policy.base + _most(policy.answers - events.effect)
    kept = (lowest >= program.lower - _ROUNDING) & (highest <= program.upper + _ROUNDING)
    return bool(np.delete(kept, stores.levels.ravel()).all())


def _keeps_rows(stores: Stores, policy: Policy) -> bool:
    program, own, steps = stores.part.program, stores.other_rows, exposed(stores.part)
    limits = [sparse.csr_array(step.rows) @ membership(step.columns, len(policy.base)).T for step in steps]
    rows = sparse.vstack([program.matrix[own], -program.matrix[own], *limits], format="csr")
    room = np.concatenate([program.row_upper[own], -program.row_lower[own], *(step.room for step in steps)])
    return bool((rows @ policy.base + _most(rows @ policy.answers) <= room + _ROUNDING).all())


def _keeps_levels(stores: Stores, events: Events, policy: Policy, budgets: BudgetSet) -> bool:
    if (policy.spare < 0).any() or policy.spare[:, events.move == FULL].any():
        return False
    program, (windows, _, ends) = stores.part.program, stores.windows
    for store, reserve in enumerate(reserves(policy.spare, events, budgets)):
        changes = (stores.losses[store] @ policy.answers).toarray()
        changes[events.step, np.arange(len(events.step))] -= policy.spare[store]
        # In a step that ends at the ceiling, it does not matter what was lost.
        changes[events.effect[stores.takes[store]].toarray() < 0] = 0
        lost = stores.losses[store] @ policy.base + np.maximum(changes, 0).sum(axis=1)
        room = stores.ceilings[store] - program.lower[stores.levels[store, ends]]
        if max((windows @ lost - room).max(), lost.sum()) + reserve > len(lost) * _ROUNDING:
            return False
    return True
