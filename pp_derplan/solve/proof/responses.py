"""Lets generation give way when a load falls, so that the boxes need not allow for a fall that does not happen.

Under reverse flow a falling load takes room from a limit. Plain boxes would curtail for that in every case. Here the
boxes count on the loads of the dear cases found, and a load that is lower takes enough off the ceilings of nearby
generation to make up for it. That costs only in the cases where it is lower, and the operation remains a flow.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from pp_derplan.solve.proof.exposure import ROUNDING, Exposed
from pp_derplan.solve.proof.subproblem import Subproblem

#: A limit counts on a response where generation can relieve it by this many times what the loads can take.
_COVER = 1.5
#: A limit calls on a supply in proportion to a power of the relief that it gives. The mix that curtails least counts.
_FOCUSES = (0.25, 0.5, 1)
#: The mixes of supplies that are tried for a step. Each asks less of those that the last one overdrew.
_MIXES = 8


class Responses:
    def __init__(self, part: Subproblem, steps: Sequence[Exposed], vertices: Sequence[np.ndarray]) -> None:
        self._part, self._steps = part, steps
        self._anchor = np.max([part.upper_at(vertex) for vertex in vertices], axis=0)
        columns, program = part.tableau.columns, part.program
        rows = part.tableau.rows
        simple = ~np.isin(columns.unit, rows.unit[~rows.ties]) & (columns.node >= 0)
        self._supplies = simple & (columns.draw.real < 0)
        # Only a load that is dearer to shed than to buy for is certain to draw all that it may.
        dearest = program.cost[(columns.node < 0) & (columns.draw.real < 0)].max()
        self._loads = simple & (columns.draw.real > 0) & (columns.forgone > dearest)
        #: For each step, whether it counts on a response.
        self._trusted = [True] * len(steps)

    def _fall(self, step: Exposed, ceiling: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The loads' draw in the dear cases, under their ceilings, and how far each can fall below it."""
        drawn, least = (np.minimum(upper, ceiling)[step.columns] for upper in (self._anchor, self._part.upper_range[0]))
        return drawn, (drawn - least) * self._loads[step.columns]

    def credited(self) -> list[Exposed]:
        """The limits, with the room that falling loads would take given back where generation can give way."""
        least, most = self._part.upper_range
        result = []
        for step, trusted in zip(self._steps, self._trusted, strict=True):
            taken = np.maximum(-step.rows, 0) @ self._fall(step, most)[1]
            relief = np.maximum(step.rows, 0) @ np.where(self._supplies, least, 0)[step.columns] if trusted else 0
            result.append(replace(step, room=step.room + taken * (relief >= _COVER * taken)))
        return result

    def distrust(self) -> bool:
        """Stop counting on any response. Returns whether that changes a limit."""
        changed = any((new.room > old.room).any() for new, old in zip(self.credited(), self._steps, strict=True))
        self._trusted = [False] * len(self._steps)
        return changed

    def effect(self, box: np.ndarray) -> sparse.csr_array | None:
        """What each move adds to the ceilings, [column, move], and in a last column what is added without any move.

        None if some step's boxes must be made again, without a response.
        """
        falls = self._shares_fallen(box[1])
        total, complete = sparse.csr_array(falls.shape), True
        for index, step in enumerate(self._steps):
            if not self._trusted[index] or (step.excess(box) <= 10 * ROUNDING).all():
                continue
            if (curtailment := self._curtailment(step, box)) is None:
                self._trusted[index] = complete = False
            else:
                block = -(sparse.csr_array(curtailment) @ falls[step.columns]).tocoo()
                total += sparse.csr_array((block.data, (step.columns[block.row], block.col)), shape=falls.shape)
        return total if complete else None

    def _shares_fallen(self, ceiling: np.ndarray) -> sparse.csr_array:
        """How far each load is on its way down, by move and at the mean. That is convex, so its chords bound it."""
        part, moves = self._part, self._part.effect.tocoo()
        loads = np.flatnonzero(self._loads)
        top, bottom = np.ones((2, len(ceiling)))
        top[loads], bottom[loads] = (np.minimum(upper, ceiling)[loads] for upper in (self._anchor, part.upper_range[0]))
        per_unit = np.divide(1, top - bottom, out=np.zeros(len(top)), where=top > bottom)
        at_mean = np.maximum(top - part.program.upper, 0) * per_unit
        moved = np.maximum(top[moves.row] - part.program.upper[moves.row] - moves.data, 0) * per_unit[moves.row]
        by_move = sparse.coo_array((moved - at_mean[moves.row], moves.coords), shape=moves.shape)
        return sparse.hstack([by_move, sparse.coo_array(at_mean[:, None])], format="csr")

    def _curtailment(self, step: Exposed, box: np.ndarray) -> np.ndarray | None:
        """[supply, load] over the step's columns: enough for every limit, whichever loads fall and however far."""
        drawn, fall = self._fall(step, box[1])
        calm = box.copy()
        calm[0, step.columns] = np.where(self._loads[step.columns], drawn, box[0, step.columns])
        spare, taken = -step.excess(calm), np.maximum(-step.rows, 0) * fall
        if spare.min() < -10 * ROUNDING:
            return None
        excess = taken.sum(axis=1) - np.maximum(spare, 0)
        broken = excess > ROUNDING
        # The excess is convex in the falls and zero without them, so its chord bounds it.
        needed = taken[broken] * (excess[broken] / taken[broken].sum(axis=1))[:, None]
        ceiling = np.minimum(box[1], self._part.upper_range[0])
        reserve = np.where(self._supplies, np.maximum(ceiling - box[0], 0), 0)[step.columns]
        relief = np.maximum(step.rows[broken], 0)
        if ((relief @ reserve) < needed.sum(axis=1)).any():
            return None
        mixes = (_mix(relief, needed, reserve, focus) for focus in _FOCUSES)
        return min((mix for mix in mixes if mix is not None), key=np.sum, default=None)


def _mix(relief: np.ndarray, needed: np.ndarray, reserve: np.ndarray, focus: float) -> np.ndarray | None:
    """Each limit calls on the supplies that relieve it most. A load's mix of these is then scaled to satisfy all."""
    favour = reserve
    for _ in range(_MIXES):
        calls = relief**focus * favour
        mix = (calls / (calls * relief).sum(axis=1, keepdims=True)).T @ needed
        given = relief @ mix
        scale = np.divide(needed, given, out=np.zeros_like(given), where=needed > 0).max(axis=0, initial=0)
        asked = mix @ scale
        if (asked <= reserve).all():
            return mix * scale
        favour = favour * np.divide(0.8 * reserve, asked, out=np.ones(len(asked)), where=asked > reserve)
    return None
