"""What a rule may do in a step: discharge more, charge less, or shed a load."""

import numpy as np
from scipy import sparse

from pp_derplan.solve.proof.stores import Stores
from pp_derplan.solve.proof.subproblem import Subproblem

#: A store this close to its floor is empty.
_EMPTY = 1e-7
#: The steps at which a store may be billed for what it gave earlier.
_DUE_DATES = 2
#: A load may answer where the limits price it above this share of its shedding.
_NEARLY_SHED = 0.3
#: The most loads that answer in a step.
_LOADS = 3


def by_stores(
    stores: Stores, allowed: np.ndarray, strained: np.ndarray, may_wait: bool
) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """Each answer's step, columns and amounts, for a mask of the columns and the decisions with every move made.

    The free part makes up for an answer's energy at once, or when the store next refills. Until then the answer keeps
    the level lower, and so the budget limits what all those answers can take together.
    """
    part, found = stores.part, []
    for takes, gives, rows, levels in zip(stores.takes, stores.gives, stores.rows, stores.levels, strict=True):
        stored, own = strained[levels], part.program.matrix[rows].toarray()
        refills = np.flatnonzero(
            (stored <= part.program.lower[levels] + _EMPTY) & (np.roll(stored, -1) > stored + _EMPTY)
        )
        height = [-np.roll(stored, -step)[: max(len(stored) // 3, 2)].max() for step in refills]
        due = refills[np.argsort(height, kind="stable")[: _DUE_DATES * may_wait]] + 1
        for columns, sign in ((takes, -1), (gives, 1)):
            for step in np.flatnonzero(allowed[columns]).tolist():
                spent = -sign * own[step, columns[step]] / own[step, levels[step]]
                for wait in sorted({0, *((due - step) % len(rows)).tolist()}):
                    lowered = np.roll(levels, -step)[:wait]
                    found.append((step, np.r_[columns[step], lowered], np.r_[sign, np.full(wait, spent)]))
    return found


def by_loads(part: Subproblem, price: np.ndarray) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """The same for the loads of each step whose price, from the limits, is nearest to that of shedding them."""
    columns, found = part.tableau.columns, []
    loads = np.flatnonzero(columns.sheddable & (price > _NEARLY_SHED * columns.forgone))
    loads = loads[np.argsort(abs(np.log(price[loads] / columns.forgone[loads])), kind="stable")]
    for step in np.unique(columns.step[loads]).tolist():
        found += [(step, np.array([load]), -np.ones(1)) for load in loads[columns.step[loads] == step][:_LOADS]]
    return found


def as_matrix(answers: list[tuple[int, np.ndarray, np.ndarray]], n_columns: int) -> tuple[np.ndarray, sparse.csr_array]:
    """The answers' steps, and their amounts as [answer, column]."""
    if not answers:
        return np.empty(0, dtype=int), sparse.csr_array((0, n_columns))
    steps, columns, amounts = zip(*answers, strict=True)
    entries = np.concatenate(amounts), np.concatenate(columns), np.cumsum([0, *map(len, columns)])
    return np.array(steps), sparse.csr_array(entries, shape=(len(steps), n_columns))
