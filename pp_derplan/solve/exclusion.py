"""Operation in which rival decisions, such as charging and discharging, exclude each other."""

import itertools
from contextlib import suppress

import numpy as np

from pp_derplan.model.program import Builder
from pp_derplan.solve.highs import Infeasible
from pp_derplan.solve.milp import Effort, MilpSolver
from pp_derplan.solve.recourse import Outcome, Recourse

#: A decision below this, in units of the base power, is the LP's rounding.
IDLE = 1e-9
#: Costs that differ by less than this are the same. A tableau's cost is of the order of its number of steps.
_SAME_COST = 1e-7
#: A day with a few batteries needs a handful. The cap only bounds the time for a fleet of them.
_NODES = 2000
_MILPS_IN_AC = 2


def overlapping(outcome: Outcome) -> bool:
    return bool((outcome.solution.values[outcome.part.rivals] > IDLE).all(axis=1).any())


def losers(outcome: Outcome, *others: Outcome) -> np.ndarray:
    """Of each pair of rivals the one to close: the smaller in the first outcome that uses either of them, or where
    none does the less attractive.
    """
    rivals = outcome.part.rivals
    side = outcome.solution.column_duals[rivals].argmax(axis=1)
    for using in (*reversed(others), outcome):
        values = using.decisions[outcome.columns[rivals]]
        side = np.where(values.max(axis=1) > IDLE, values.argmin(axis=1), side)
    return _mask(outcome, rivals[np.arange(len(rivals)), side])


def operate_exclusively(
    recourse: Recourse, milp: MilpSolver | None, design: np.ndarray, shift: np.ndarray | float = 0, prefer: bool = False
) -> Outcome:
    """The cheapest operation without overlap; or, with no MILP solver, a good one."""
    relaxed = recourse.solve(design, shift, prefer=prefer, real=True)
    if not overlapping(relaxed):
        return relaxed
    best, n_rows = None, 0
    # Where the last levels are given, these modes may not reach them.
    with suppress(Infeasible):
        best = recourse.solve(design, shift, losers(relaxed), prefer)
    # Each MILP may meet new limits. The lossless network has finitely many, and AC has rows without end.
    for _ in itertools.count() if recourse.tableau.ac is None else range(_MILPS_IN_AC):
        if milp is None or (best is not None and best.cost <= relaxed.cost + _SAME_COST):
            break
        relaxed = recourse.solve(design, shift, prefer=prefer, real=True)
        program, rivals = recourse.last_program(), relaxed.part.rivals
        if len(program.row_upper) == n_rows:
            break
        n_rows = len(program.row_upper)
        builder = Builder()
        modes = add_modes(builder, builder.add_program(program)[rivals], program.upper[rivals])
        solution = milp.solve(builder.build(), Effort(_SAME_COST, _NODES))
        if solution.values is None:
            break
        closed = _mask(relaxed, closed_by(solution.values[modes], rivals))
        best = min(
            filter(None, (best, recourse.solve(design, shift, closed, prefer))), key=lambda outcome: outcome.cost
        )
    if best is None:
        raise Infeasible
    return best


def add_modes(builder: Builder, rivals: np.ndarray, largest: np.ndarray, modes: np.ndarray | None = None) -> np.ndarray:
    """Tie each pair of columns to a binary that is 1 where the first may be positive, and 0 where the second may."""
    if modes is None:
        modes = builder.add_columns(len(rivals), upper=1, integer=True)
    builder.add_rows(-np.inf, 0, (1, rivals[:, 0]), (-largest[:, 0], modes))
    builder.add_rows(-np.inf, largest[:, 1], (1, rivals[:, 1]), (largest[:, 1], modes))
    return modes


def closed_by(modes: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    return np.where(modes > 0.5, rivals[:, 1], rivals[:, 0])


def _mask(outcome: Outcome, part_columns: np.ndarray) -> np.ndarray:
    closed = np.zeros(len(outcome.tableau.columns.cost), dtype=bool)
    closed[outcome.columns[part_columns]] = True
    return closed
