"""Finds the stores among a subproblem's columns and rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_derplan.solve.proof.subproblem import Subproblem


@dataclass(frozen=True)
class Stores:
    """The units that have rivals, as [store, step] arrays of a subproblem's columns and rows."""

    part: Subproblem

    @cached_property
    def _pairs(self) -> np.ndarray:
        stage = self.part.stage
        pairs = np.take_along_axis(stage.rivals, np.argsort(-stage.columns.draw.real[stage.rivals], axis=1), axis=1)
        return pairs.reshape(-1, stage.n_steps, 2)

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
        stage = self.part.stage
        own = np.isin(stage.rows.unit, stage.columns.unit[self.takes]) & np.isfinite(stage.rows.lower.factor)
        return np.flatnonzero(own).reshape(self.takes.shape)

    @cached_property
    def levels(self) -> np.ndarray:
        stage = self.part.stage
        held = np.unique(stage.matrix[self.rows.ravel()].indices)
        return held[stage.columns.rival[held] == 0].reshape(self.takes.shape)

    @property
    def columns(self) -> np.ndarray:
        return np.r_[self._pairs.ravel(), self.levels.ravel()]
