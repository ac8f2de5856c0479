"""The limits that a design's operation can break at all, step by step."""

from dataclasses import dataclass, replace

import numpy as np

from pp_derplan.model.network import LIMIT_TOLERANCE
from pp_derplan.solve.proof.subproblem import Subproblem

#: An excess of a scaled row below this is the LP's rounding.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Exposed:
    """One step's limits, as ``rows @ decisions[columns] <= room``."""

    columns: np.ndarray
    rows: np.ndarray
    room: np.ndarray
    #: Their numbers, row × steps + step.
    limits: np.ndarray

    def excess(self, box: np.ndarray) -> np.ndarray:
        """The most that decisions in a box [2, column] overstep each limit by."""
        low, high = box[:, self.columns]
        return np.minimum(self.rows, 0) @ low + np.maximum(self.rows, 0) @ high - self.room


def exposed(part: Subproblem) -> list[Exposed]:
    tableau, found = part.tableau, []
    limits = _suspects(part)
    for step in np.unique(limits % tableau.n_steps):
        at_step = limits[limits % tableau.n_steps == step]
        rows, room, _ = tableau.limit_values(part.network, at_step)
        real = Exposed(tableau.connected[step], rows, room, at_step).excess(part.full_box) > ROUNDING
        if real.any():
            found.append(Exposed(tableau.connected[step], rows[real], room[real], at_step[real]))
    return found


def with_ties(part: Subproblem, steps: list[Exposed]) -> list[Exposed]:
    """Those steps' limits, followed by the rows that tie Q to the output. Any other step needs no Q."""
    ties = np.flatnonzero(part.tableau.rows.ties)
    matrix, room, found = part.tableau.matrix[ties], part.program.row_upper[ties], []
    for step in steps:
        rows = matrix[:, step.columns]
        own = np.flatnonzero(np.diff(rows.indptr))
        found.append(replace(step, rows=np.vstack([step.rows, rows[own].toarray()]), room=np.r_[step.room, room[own]]))
    return found if len(ties) else steps


def _suspects(part: Subproblem) -> np.ndarray:
    """Every limit that can be broken and some more, found without working out any row."""
    low, high = np.where(part.tableau.columns.node >= 0, part.full_box, 0)
    return np.flatnonzero(part.tableau.excess_bound(part.network, (low + high) / 2, high - low) > LIMIT_TOLERANCE)
