"""Puts a tableau into a programme in which the design is a variable too."""

import numpy as np
from scipy import sparse

from pp_derplan.model.program import Builder
from pp_derplan.model.tableau import Bound, Tableau
from pp_derplan.model.template import ONE


def add_tableau(builder: Builder, tableau: Tableau, available: np.ndarray) -> np.ndarray:
    """A tableau whose bounds follow the design, which lies in the builder's first columns."""
    lower, upper = tableau.columns.lower, Bound(tableau.columns.upper.factor * available, tableau.columns.upper.index)
    columns = builder.add_columns(len(available), 0, *_constants(lower, upper))
    builder.add_rows(*_constants(tableau.rows.lower, tableau.rows.upper), (tableau.matrix, columns))
    identity = sparse.eye_array(len(columns), format="csr")
    for matrix, bounds in ((identity, (lower, upper)), (tableau.matrix, (tableau.rows.lower, tableau.rows.upper))):
        for bound, span in zip(bounds, ((0, np.inf), (-np.inf, 0)), strict=True):
            sized = np.flatnonzero(bound.index != ONE)
            builder.add_rows(*span, (matrix[sized], columns), (-bound.factor[sized], bound.index[sized]))
    return columns


def _constants(lower: Bound, upper: Bound) -> tuple[np.ndarray, np.ndarray]:
    return np.where(lower.index == ONE, lower.factor, -np.inf), np.where(upper.index == ONE, upper.factor, np.inf)
