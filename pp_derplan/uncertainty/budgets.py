"""The budgeted set: which moves away from the mean the adversary may combine."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class BudgetSet:
    """Moves, each made by a share between 0 and 1. A vertex of the set is a boolean array over the moves."""

    #: The value that each move changes. The moves of one cell (up and down) add up to at most one.
    cell: np.ndarray
    #: The budget that each move counts against; the same for all moves of a cell.
    group: np.ndarray
    #: The moves that each group allows.
    budget: np.ndarray

    def __len__(self) -> int:
        return len(self.cell)

    def select(self, keep: np.ndarray) -> "BudgetSet":
        return BudgetSet(self.cell[keep], self.group[keep], self.budget)

    def best_vertex(self, gain: np.ndarray) -> np.ndarray:
        """The vertex with the largest sum of gains."""
        order = np.lexsort((-gain, self.group))
        order = order[gain[order] > 0]
        order = order[np.sort(np.unique(self.cell[order], return_index=True)[1])]
        group = self.group[order]
        rank = np.arange(len(order)) - np.searchsorted(group, group)
        vertex = np.zeros(len(self), dtype=bool)
        vertex[order[rank < self.budget[group]]] = True
        return vertex

    def best_parts(self, gains: sparse.csr_array) -> sparse.csr_array:
        """Of each row of gains [row, move], the largest that the budgets allow. No vertex gains more than their sum."""
        entries = gains.tocoo()
        row, move, gain = (values[entries.data > 0] for values in (entries.row, entries.col, entries.data))
        pot = row.astype(np.int64) * len(self.budget) + self.group[move]
        kept = np.bincount(pot)[pot] <= self.budget[self.group[move]]
        order = np.flatnonzero(~kept)
        order = order[np.lexsort((-gain[order], pot[order]))]
        kept[order] = (
            np.arange(len(order)) - np.searchsorted(pot[order], pot[order]) < self.budget[self.group[move[order]]]
        )
        return sparse.csr_array((gain[kept], (row[kept], move[kept])), shape=gains.shape)

    def most(self, gains: sparse.csr_array) -> np.ndarray:
        """For each row of gains [row, move], at least what any vertex gains."""
        return self.best_parts(gains).sum(axis=1)

    def decided(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The moves that a best vertex makes, and those that it leaves, whatever the gains between low and high."""
        made, left = np.zeros(len(self), dtype=bool), high <= 0
        order = np.argsort(self.group, kind="stable")
        for moves in np.split(order, np.flatnonzero(np.diff(self.group[order])) + 1) if len(self) else []:
            budget = self.budget[self.group[moves[0]]]
            cell = np.unique(self.cell[moves], return_inverse=True)[1]
            sure, possible = np.full((2, cell.max() + 1), -np.inf)
            np.maximum.at(sure, cell, low[moves])
            np.maximum.at(possible, cell, high[moves])
            surely_better = len(sure) - np.searchsorted(np.sort(sure), high[moves], side="right")
            left[moves] |= (surely_better >= budget) | (sure[cell] > high[moves])
            # The move's own cell is among those that may be as good.
            maybe_as_good = len(possible) - np.searchsorted(np.sort(possible), low[moves], side="left")
            alone = np.bincount(cell, ~left[moves])[cell] == 1
            made[moves] = ~left[moves] & alone & (low[moves] >= 0) & (maybe_as_good <= budget)
        return made, left

    def after(self, made: np.ndarray, left: np.ndarray) -> "BudgetSet":
        """What remains to choose once some moves are made and some are left."""
        rest = ~(made | left)
        spent = np.bincount(self.group[made], minlength=len(self.budget))
        return BudgetSet(self.cell[rest], self.group[rest], self.budget - spent)
