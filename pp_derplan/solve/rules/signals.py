"""What a rule watches: in each step, how far the loads of each zone have risen, and the sun has fallen."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_derplan.model.program import membership
from pp_derplan.model.template import ONE
from pp_derplan.solve.proof.subproblem import Subproblem
from pp_derplan.uncertainty.budgets import BudgetSet

#: The most zones of loads. The sun has one of its own.
_ZONES = 4
#: One more zone must take away this share of all sensitivity from the error of treating a zone's loads as alike.
_WORTH_A_ZONE = 0.01
#: So many of a zone's possible centres are tried.
_CENTRES = 60


@dataclass(frozen=True)
class Signals:
    #: [signal, move]: each row adds up to one.
    weights: sparse.csr_array
    step: np.ndarray
    #: The set in which all the moves of a signal are made together.
    budgets: BudgetSet

    @property
    def members(self) -> sparse.csr_array:
        return (self.weights > 0) * 1.0


def watch(
    part: Subproblem, effect: sparse.csr_array, budgets: BudgetSet, rows: np.ndarray, steps: np.ndarray
) -> Signals:
    """The signals of some steps. The moves of a zone strain the network's ``rows`` in about the same way."""
    n_steps = part.tableau.n_steps
    limits = (rows[:, None] * n_steps + steps).ravel()
    by_limit = (part.tableau.limit_rows(part.network, limits)[0] @ effect).maximum(0)
    harm = (membership(np.repeat(np.arange(len(rows)), len(steps)), len(rows)) @ by_limit).toarray()
    owner, step = np.divmod(budgets.cell, n_steps)
    owner = np.unique(owner, return_inverse=True)[1]
    size = abs(effect).sum(axis=0) * np.isin(step, steps)
    by_owner = membership(owner, owner.max() + 1)
    is_sun = by_owner @ (abs(effect).T @ (part.tableau.columns.upper.index != ONE)) > 0
    zone = np.full(len(is_sun), _ZONES)
    sizes = (by_owner @ size)[~is_sun]
    zone[~is_sun] = _zones((by_owner @ harm.T)[~is_sun] / np.maximum(sizes, 1e-300)[:, None], sizes)

    moves = np.flatnonzero(size)
    cell, first, signal = np.unique((zone[owner] * n_steps + step)[moves], return_index=True, return_inverse=True)
    strain = np.linalg.norm(harm, axis=0)[moves] + 1e-6 * size[moves]
    weights = sparse.csr_array((strain / np.bincount(signal, strain)[signal], (signal, moves)), (len(cell), len(size)))
    # A budget that several owners share takes fewer whole zones than single moves.
    owners = np.bincount(budgets.group[np.unique(owner, return_index=True)[1]], minlength=len(budgets.budget))
    budget = np.ones(_ZONES + 1, dtype=int)
    budget[cell // n_steps] = np.ceil(budgets.budget / np.maximum(owners, 1))[budgets.group[moves[first]]]
    return Signals(weights, cell % n_steps, BudgetSet(cell, cell // n_steps, budget))


def _zones(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each point's nearest centre. Each new centre is the point that brings the others nearest."""
    if not len(points):
        return np.empty(0, dtype=int)
    tried = np.argsort(np.linalg.norm(points, axis=1), kind="stable")[:: -(-len(points) // _CENTRES)]
    distance = np.linalg.norm(points[:, None] - points[tried], axis=2)
    centres, nearest = list[int](), np.full(len(points), np.inf)
    worthwhile = _WORTH_A_ZONE * weights @ np.linalg.norm(points, axis=1)
    while len(centres) < _ZONES:
        errors = weights @ np.minimum(distance, nearest[:, None])
        if centres and errors.min() >= weights @ nearest - worthwhile:
            break
        centres.append(int(errors.argmin()))
        nearest = distance[:, centres].min(axis=1)
    return distance[:, centres].argmin(axis=1)
