"""Safe-side boxes: a range for each decision, such that the network's limits hold wherever in its range each one lies.

Keeping to the boxes can only raise the cost. It also takes the network out of the operation, and leaves one price for
each island and step.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from pp_derplan.model.program import Builder, Program
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.highs import Lp
from pp_derplan.solve.proof.exposure import ROUNDING, Exposed
from pp_derplan.solve.proof.subproblem import Subproblem

#: Each pass shares out what the rows have left; the rest after these many is too little to matter.
_WIDENING_PASSES = 6
#: The limits that enter for one step at a time.
_LIMITS_PER_ROUND = 4
#: Keeps the boxes from asking for Q, or for a battery's cycling, that no limit needs.
_NEEDLESS = 1e-5


def safe_box(
    part: Subproblem, steps: Sequence[Exposed], references: Sequence[tuple[Program, float]], clock: Clock
) -> np.ndarray:
    """[2, column]: boxes that suit some cases, given as programmes with weights."""
    if not steps:
        return part.full_box.copy()
    program, forgone = part.program, part.tableau.columns.forgone
    boxed = np.concatenate([step.columns for step in steps])
    costly = boxed[forgone[boxed] > 0]
    least, most = part.upper_range
    builder, reactive = Builder(), part.tableau.reactive
    cost = program.cost + _NEEDLESS * (reactive | (part.tableau.columns.rival != 0))
    operations = [builder.add_program(replace(case, cost=cost), weight) for case, weight in references]
    ends = np.zeros((2, len(least)), dtype=int)
    ends[0, boxed] = builder.add_columns(len(boxed), 0, program.lower[boxed], least[boxed])
    # The adversary may raise any one step to its edge, so a ceiling below that edge costs in full.
    ends[1, boxed] = builder.add_columns(len(boxed), -forgone[boxed], program.lower[boxed], most[boxed])
    for operation in operations:
        builder.add_rows(0, np.inf, (1, operation[boxed]), (-1, ends[0, boxed]))
        builder.add_rows(0, np.inf, (1, ends[1, boxed]), (-1, operation[boxed]))
    lp = Lp(builder.build(), presolve=True)
    loaded = [np.zeros(len(step.room), dtype=bool) for step in steps]
    while True:
        values = lp.solve(clock).values
        cases = values[operations]
        box = np.array([np.minimum(cases.min(axis=0), least), cases.max(axis=0)])
        box[1, costly] = values[ends[1, costly]]
        box = np.clip(box, *part.full_box)
        # Any one Q in a box will do, and the least asks for the least output.
        box[1, reactive] = box[0, reactive]
        if not sum(_load_broken(lp, step, mask, box, ends) for step, mask in zip(steps, loaded, strict=True)):
            return _widened(part, steps, box, reactive)


def _load_broken(lp: Lp, step: Exposed, loaded: np.ndarray, box: np.ndarray, ends: np.ndarray) -> int:
    """Add the limits that the box breaks most, on the ends of the ranges, and count them."""
    excess = np.where(loaded, 0, step.excess(box) - ROUNDING) / (abs(step.room) + ROUNDING)
    broken = np.argsort(-excess, kind="stable")[: min((excess > 0).sum(), _LIMITS_PER_ROUND)]
    if len(broken):
        loaded[broken] = True
        rows = sparse.csr_array(step.rows[broken])
        columns = ends[(rows.data > 0) * 1, step.columns[rows.indices]]
        lp.add_rows(
            sparse.csr_array((rows.data, columns, rows.indptr), shape=(len(broken), lp.n_columns)), step.room[broken]
        )
    return len(broken)


def _widened(part: Subproblem, steps: Sequence[Exposed], box: np.ndarray, reactive: np.ndarray) -> np.ndarray:
    """Share each row's spare room equally among the decisions that can use it."""
    columns, goal = part.tableau.columns, part.full_box.copy()
    # Nothing is gained by freedom to shed more than any of the reference cases does.
    loads = (columns.forgone > 0) & (columns.draw.real > 0)
    goal[0, loads] = box[0, loads]
    goal[:, reactive] = box[:, reactive]
    wide = part.full_box.copy()
    for step in steps:
        harm = np.hstack([np.maximum(-step.rows, 0), np.maximum(step.rows, 0)])
        spare = np.maximum(-step.excess(box), 0)
        wanted = abs(goal - box)[:, step.columns].ravel()
        grown = np.zeros_like(wanted)
        for _ in range(_WIDENING_PASSES):
            short = harm @ (wanted - grown) > spare
            tight = harm[short]
            share = spare[short] / ((tight > 0) @ (wanted > grown).astype(float))
            allowed = np.divide(share[:, None], tight, out=np.full(tight.shape, np.inf), where=tight > 0)
            growth = np.clip(wanted - grown, 0, allowed.min(axis=0, initial=np.inf))
            grown += growth
            spare = np.maximum(spare - harm @ growth, 0)
            if not short.any():
                break
        wide[:, step.columns] = box[:, step.columns] + grown.reshape(2, -1) * [[-1], [1]]
    return np.clip(wide, *part.full_box)
