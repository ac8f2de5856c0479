"""Finds the stores among a subproblem's columns and rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_derplan.solve.proof.subproblem import Subproblem


@dataclass(frozen=True)
class Stores:
    """The units that have rivals, as [store, step] arrays of a subproblem's columns and rows."""

    part: Subproblem

    @cached_property
    def _pairs(self) -> np.ndarray:
        tableau = self.part.tableau
        pairs = np.take_along_axis(
            tableau.rivals, np.argsort(-tableau.columns.draw.real[tableau.rivals], axis=1), axis=1
        )
        return pairs.reshape(-1, tableau.n_steps, 2)

    @property
    def takes(self) -> np.ndarray:
        return self._pairs[..., 0]

    @property
    def gives(self) -> np.ndarray:
        return self._pairs[..., 1]

    @property
    def regular(self) -> bool:
        """Whether each has one row and one level for each step, as a battery does."""
        try:
            return self.levels.shape == self.rows.shape
        except ValueError:
            return False

    @cached_property
    def rows(self) -> np.ndarray:
        tableau = self.part.tableau
        own = np.isin(tableau.rows.unit, tableau.columns.unit[self.takes]) & np.isfinite(tableau.rows.lower.factor)
        return np.flatnonzero(own).reshape(self.takes.shape)

    @cached_property
    def levels(self) -> np.ndarray:
        tableau = self.part.tableau
        in_rows = np.unique(tableau.matrix[self.rows.ravel()].indices)
        return in_rows[tableau.columns.rival[in_rows] == 0].reshape(self.takes.shape)

    @property
    def columns(self) -> np.ndarray:
        return np.r_[self._pairs.ravel(), self.levels.ravel()]

    @cached_property
    def other_rows(self) -> np.ndarray:
        """All but the stores' own, and those that hold anyway once rivals exclude each other."""
        return np.setdiff1d(np.flatnonzero(~self.part.tableau.rows.relaxing), self.rows)

    @cached_property
    def losses(self) -> list[sparse.csr_array]:
        """For each store, what the decisions take off its level, [step, column]."""
        flows = sparse.diags_array((self.part.tableau.columns.rival != 0) * 1.0)
        return [(self.part.program.matrix[rows] @ flows).tocsr() for rows in self.rows]

    @property
    def ceilings(self) -> np.ndarray:
        """For each store, the lowest of all steps: a level that it may keep for as long as it gives nothing."""
        return self.part.program.upper[self.levels].min(axis=1)

    @cached_property
    def windows(self) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """Every run of fewer steps than the horizon has, [window, step]; the step before each, and its last."""
        n_steps = self.part.tableau.n_steps
        start, length = np.divmod(np.arange(n_steps**2), n_steps)
        since_start = (np.arange(n_steps) - start[:, None] - 1) % n_steps
        return sparse.csr_array((since_start < length[:, None]) * 1.0), start, (start + length) % n_steps

    @cached_property
    def are_cycles(self) -> bool:
        """Whether each is a plain cycle of levels in which it can rest, and gains nothing by a round trip."""
        tableau, program = self.part.tableau, self.part.program
        if not (len(tableau.rivals) and self.regular):
            return not len(tableau.rivals)
        matrix, levels, rows = program.matrix, self.levels.ravel(), self.rows.ravel()
        own = np.eye(tableau.n_steps)
        cycles = sparse.block_diag([sparse.csr_array(own - np.roll(own, -1, axis=1))] * len(self.levels))
        gained, spent = (matrix[rows][:, columns.ravel()] for columns in (self.takes, self.gives))
        others = matrix[self.other_rows]
        return bool(
            not program.cost[levels].any()
            and not program.lower[tableau.rivals].any()
            and not program.row_upper[rows].any()
            and (matrix[rows][:, levels] - cycles).count_nonzero() == 0
            and matrix[rows].count_nonzero() == cycles.count_nonzero() + 2 * len(rows)
            and ((gained.diagonal() < 0) & (spent.diagonal() >= -gained.diagonal())).all()
            and others[:, levels].count_nonzero() == 0
            and (others[:, self.takes.ravel()] + others[:, self.gives.ravel()]).count_nonzero() == 0
            and (program.lower[self.levels].max(axis=1) <= self.ceilings).all()
        )
