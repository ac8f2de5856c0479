"""The adversary's problem for an operation that keeps to safe-side boxes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pp_derplan.solve.clock import Clock
from pp_derplan.solve.exclusion import IDLE
from pp_derplan.solve.highs import Infeasible
from pp_derplan.solve.proof.boxes import safe_box
from pp_derplan.solve.proof.dual import DualProblem
from pp_derplan.solve.proof.exposure import exposed, with_ties
from pp_derplan.solve.proof.flow import Flow
from pp_derplan.solve.proof.responses import Responses
from pp_derplan.solve.proof.subproblem import Subproblem
from pp_derplan.uncertainty.budgets import BudgetSet

#: The weight of the case with most surplus in choosing boxes: enough to keep it feasible and its prices sensible.
_SURPLUS_WEIGHT = 0.02


@dataclass(frozen=True)
class Pooled:
    """The dual problem over the moves that are still open, and the moves that a worst case is known to make."""

    dual: DualProblem
    made: np.ndarray
    open: np.ndarray

    def vertex(self, open_moves: np.ndarray) -> np.ndarray:
        vertex = self.made.copy()
        vertex[self.open] = open_moves
        return vertex


def pool(
    parts: list[Subproblem],
    budgets: BudgetSet,
    vertices: Sequence[np.ndarray],
    losers: list[np.ndarray],
    clock: Clock,
    each: Callable,
) -> Pooled | None:
    """Restrict the operation around that at some dear vertices. None if no boxes were found that suit every case.

    ``losers`` names the rival to close, in the steps where closing one is needed.
    """
    try:
        flows = list(each(lambda part, closed: _restricted(part, vertices, closed[part.places], clock), parts, losers))
    except Infeasible:
        return None
    if not all(flow.is_flow() for flow in flows):
        return None
    made, remaining = np.zeros(len(budgets), dtype=bool), np.arange(len(budgets))
    # Each move that is settled brings the corners closer, and with them the prices, which may settle more.
    while True:
        scenarios = list(each(Flow.priced, flows))
        now_made, now_left = budgets.decided(*np.sum([scenario.gain_range() for scenario in scenarios], axis=0))
        if not (now_made | now_left).any():
            return Pooled(DualProblem(scenarios, budgets), made, remaining)
        made[remaining[now_made]] = True
        remaining, budgets = remaining[~(now_made | now_left)], budgets.after(now_made, now_left)
        for flow in flows:
            flow.settle(now_made, now_left)


def _restricted(part: Subproblem, vertices: Sequence[np.ndarray], losers: np.ndarray, clock: Clock) -> Flow:
    """Close rivals until no case of the boxed operation uses both of a pair."""
    rivals = part.stage.rivals
    while True:
        try:
            flow, clashing = _boxed(part, vertices, clock)
        except Infeasible:
            clashing = (part.program.upper[rivals] > 0).all(axis=1)
            if not clashing.any():
                raise
        if not clashing.any():
            return flow
        upper = part.program.upper.copy()
        upper[rivals[clashing][losers[rivals[clashing]]]] = 0
        part = replace(part, program=replace(part.program, upper=upper))


def _boxed(part: Subproblem, vertices: Sequence[np.ndarray], clock: Clock) -> tuple[Flow, np.ndarray]:
    """The operation in boxes that suit the vertices, and the pairs of rivals that it may use together."""
    rivals, (least, most) = part.stage.rivals, part.upper_range
    references = [(part.upper_at(vertex), 1 / len(vertices)) for vertex in vertices]
    references.append((np.where(part.stage.columns.draw.real > 0, least, most), _SURPLUS_WEIGHT))
    responses = Responses(part, with_ties(part, exposed(part)), vertices)
    while True:
        box = safe_box(part, responses.credited(), references, clock)
        forced = box[0, rivals] > IDLE
        yielding = rivals[forced[:, ::-1] & ~forced]
        box[1, yielding] = box[0, yielding]
        if (response := responses.effect(box)) is None:
            continue
        flow = Flow(part, box, response, clock)
        try:
            return flow, forced.all(axis=1) | flow.may_overlap(rivals)
        except Infeasible:
            if not responses.distrust():
                raise
