"""Safe-side boxes: a range for each decision, such that the network's limits hold wherever in its range each one lies.

Keeping to the boxes can only raise the cost. It also takes the network out of the operation, and leaves one price for
each island and step.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from pp_derplan.model.program import Builder
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.highs import Lp
from pp_derplan.solve.proof.subproblem import Subproblem

#: An excess of a scaled row below this is the LP's rounding.
_ROUNDING = 1e-9
#: Each pass shares out what the rows have left; the rest after these many is too little to matter.
_WIDENING_PASSES = 6
#: The limits that enter for one step at a time.
_LIMITS_PER_ROUND = 4


class Exposure:
    """The limits that some decisions can break, step by step, as dense rows over the connected columns."""

    def __init__(self, part: Subproblem) -> None:
        self._part = part
        self.full = np.array([part.program.lower, part.upper_range[1]])
        stage, limits = part.stage, part.exposed_limits(*self.full)
        self.steps: list[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]] = []
        for step in np.unique(limits % stage.n_steps):
            at_step = limits[limits % stage.n_steps == step]
            rows, room, _ = stage.limit_values(part.network, at_step)
            columns = stage.connected[step]
            real = _worst(rows, self.full[:, columns]) > room + _ROUNDING
            if real.any():
                self.steps.append((columns, rows[real], room[real], at_step[real]))

    @property
    def limits(self) -> np.ndarray:
        return np.concatenate([np.empty(0, dtype=int)] + [limits for *_, limits in self.steps])

    def broken(self, box: np.ndarray, held: set[int]) -> list[int]:
        """For each step, the limits that the box breaks most, other than those held."""
        found = []
        for columns, rows, room, limits in self.steps:
            excess = (_worst(rows, box[:, columns]) - room - _ROUNDING) / (room + _ROUNDING)
            order = np.argsort(-excess)[: (excess > 0).sum()]
            found += [limit for limit in limits[order].tolist() if limit not in held][:_LIMITS_PER_ROUND]
        return found

    def widened(self, box: np.ndarray) -> np.ndarray:
        """Share each row's spare room equally among the decisions that can use it."""
        goal = self.full.copy()
        # Nothing is gained by freedom to shed or curtail more than any of the reference cases does.
        costly = self._part.stage.columns.forgone > 0
        wide = goal.copy()
        goal[0, costly] = box[0, costly]
        for columns, rows, room, _ in self.steps:
            ends, target = box[:, columns], goal[:, columns]
            harm = np.hstack([np.maximum(-rows, 0), np.maximum(rows, 0)])
            spare = np.maximum(room - _worst(rows, ends), 0)
            wanted = abs(target - ends).ravel()
            grown = np.zeros_like(wanted)
            for _ in range(_WIDENING_PASSES):
                asked = harm * (wanted - grown)
                short = asked.sum(axis=1) > spare
                share = spare[short] / (asked[short] > 0).sum(axis=1)
                allowed = np.divide(
                    share[:, None], harm[short], out=np.full(asked[short].shape, np.inf), where=harm[short] > 0
                )
                growth = np.minimum(wanted - grown, allowed.min(axis=0, initial=np.inf))
                grown += growth
                spare = np.maximum(spare - harm @ growth, 0)
                if not short.any():
                    break
            wide[:, columns] = ends + grown.reshape(2, -1) * [[-1], [1]]
        return wide


def _worst(rows: np.ndarray, box: np.ndarray) -> np.ndarray:
    return np.minimum(rows, 0) @ box[0] + np.maximum(rows, 0) @ box[1]


def safe_box(
    part: Subproblem, exposure: Exposure, references: Sequence[tuple[np.ndarray, float]], clock: Clock
) -> np.ndarray:
    """[2, column]: boxes that suit some cases, given as upper bounds with weights."""
    if not exposure.steps:
        return exposure.full
    program, stage = part.program, part.stage
    boxed = np.concatenate([columns for columns, *_ in exposure.steps])
    least, most = part.upper_range
    builder = Builder()
    operations = [builder.add_program(replace(program, upper=upper), weight) for upper, weight in references]
    low, high = np.zeros((2, len(least)), dtype=int)
    low[boxed] = builder.add_columns(len(boxed), 0, program.lower[boxed], least[boxed])
    # The adversary may raise any one step to its edge, so a ceiling below that edge costs in full.
    high[boxed] = builder.add_columns(len(boxed), -stage.columns.forgone[boxed], program.lower[boxed], most[boxed])
    for operation in operations:
        builder.add_rows(0, np.inf, (1, operation[boxed]), (-1, low[boxed]))
        builder.add_rows(0, np.inf, (1, high[boxed]), (-1, operation[boxed]))
    lp = Lp(builder.build(), presolve=True)
    held: set[int] = set()
    while True:
        values = lp.solve(clock).values
        cases = values[operations]
        box = np.array([np.minimum(cases.min(axis=0), least), cases.max(axis=0)])
        costly = boxed[stage.columns.forgone[boxed] > 0]
        box[1, costly] = values[high[costly]]
        box = np.clip(box, *exposure.full)
        if not (broken := exposure.broken(box, held)):
            return exposure.widened(box)
        held.update(broken)
        rows, room, _ = stage.limit_rows(part.network, np.array(broken))
        columns = np.where(rows.data > 0, high[rows.indices], low[rows.indices])
        lp.add_rows(sparse.csr_array((rows.data, columns, rows.indptr), shape=(len(room), lp.n_columns)), room)
