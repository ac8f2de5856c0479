"""The adversary's problem for an operation that keeps to safe-side boxes."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pp_derplan.model.program import Program
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.exclusion import IDLE
from pp_derplan.solve.highs import Infeasible
from pp_derplan.solve.proof.boxes import safe_box
from pp_derplan.solve.proof.dual import DualProblem
from pp_derplan.solve.proof.exposure import Exposed, exposed, with_ties
from pp_derplan.solve.proof.flow import Flow
from pp_derplan.solve.proof.following import following
from pp_derplan.solve.proof.responses import Responses
from pp_derplan.solve.proof.subproblem import Subproblem
from pp_derplan.uncertainty.budgets import BudgetSet

#: The weight of a corner in choosing boxes: enough to keep it feasible and its prices sensible.
_CORNER_WEIGHT = 0.02


@dataclass(frozen=True)
class Pooled:
    """The dual problem over the moves that are still open, and the moves that a worst case is known to make."""

    dual: DualProblem
    flows: list[Flow]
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
    rules: Sequence[sparse.csr_array | None],
) -> Pooled | None:
    """Restrict the operation around that at some dear vertices. None if no boxes were found that suit every case.

    ``losers`` names the rival to close, in the steps where closing one is needed.
    """

    def restricted(part: Subproblem, rule: sparse.csr_array | None, closed: np.ndarray) -> Flow:
        if rule is not None:
            free, steps = following(part, with_ties(part, exposed(part)), rule, budgets)
            with suppress(Infeasible):
                return _restricted(free, steps, budgets, vertices, closed[part.places], clock)
        return _restricted(part, None, budgets, vertices, closed[part.places], clock)

    try:
        flows = list(each(restricted, parts, rules, losers))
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
            return Pooled(DualProblem(scenarios, budgets), flows, made, remaining)
        made[remaining[now_made]] = True
        remaining, budgets = remaining[~(now_made | now_left)], budgets.after(now_made, now_left)
        for flow in flows:
            flow.settle(now_made, now_left)


def _restricted(
    part: Subproblem,
    steps: list[Exposed] | None,
    budgets: BudgetSet,
    vertices: Sequence[np.ndarray],
    losers: np.ndarray,
    clock: Clock,
) -> Flow:
    """Close rivals until no case of the boxed operation uses both of a pair. ``steps`` are the limits under a rule."""
    rivals = part.tableau.rivals
    while True:
        try:
            flow, clashing = _boxed(
                part, with_ties(part, exposed(part)) if steps is None else steps, budgets, vertices, clock
            )
        except Infeasible:
            clashing = (part.program.upper[rivals] > 0).all(axis=1)
            if not clashing.any():
                raise
        if not clashing.any():
            return flow
        # What a rule needs of a column cannot be closed.
        needed = part.program.lower[rivals] > 0
        closed = np.where(needed.any(axis=1, keepdims=True), needed[:, ::-1], losers[rivals])
        part = _closed(part, rivals[closed & clashing[:, None]])


def _closed(part: Subproblem, columns: np.ndarray) -> Subproblem:
    upper = part.program.upper.copy()
    upper[columns] = 0
    return replace(part, program=replace(part.program, upper=upper))


def _boxed(
    part: Subproblem, steps: list[Exposed], budgets: BudgetSet, vertices: Sequence[np.ndarray], clock: Clock
) -> tuple[Flow, np.ndarray]:
    """The operation in boxes that suit the vertices, and the pairs of rivals that it may use together."""
    rivals, responses = part.tableau.rivals, Responses(part, steps, vertices)
    references = _references(part, budgets, vertices)
    while True:
        box = safe_box(part, responses.credited(), references, clock)
        forced = box[0, rivals] > IDLE
        yielding = rivals[forced[:, ::-1] & ~forced]
        box[1, yielding] = box[0, yielding]
        if (response := responses.effect(box)) is None:
            continue
        flow = Flow(part, box, response, budgets, clock)
        try:
            return flow, forced.all(axis=1) | flow.may_overlap(rivals)
        except Infeasible:
            if part.added is not None and (part.program.upper[yielding] > IDLE).any():
                # A corner has used a rival that its box then gave up.
                return _boxed(_closed(part, yielding), steps, budgets, vertices, clock)
            if not responses.distrust():
                raise


def _references(part: Subproblem, budgets: BudgetSet, vertices: Sequence[np.ndarray]) -> list[tuple[Program, float]]:
    """The cases that the boxes must suit: the vertices, and each corner that they could otherwise make infeasible."""
    program, rows, (least, most) = part.program, part.tableau.rows, part.upper_range
    takes, flows = part.tableau.columns.draw.real > 0, ~(rows.relaxing | rows.ties)
    # A rule's own limits hold the ties, and netting keeps what holds anyway once rivals exclude each other.
    row_upper = np.where(flows | (part.added is None), program.row_upper, np.inf)

    def case(upper: np.ndarray, added: np.ndarray) -> Program:
        return replace(program, upper=upper, row_lower=program.row_lower + added, row_upper=row_upper + added)

    cases = [(case(part.upper_at(vertex), part.row_effect @ vertex), 1 / len(vertices)) for vertex in vertices]
    cases.append((case(np.where(takes, least, most), budgets.most(part.row_effect)), _CORNER_WEIGHT))
    if part.added is not None:
        cases.append((case(np.where(takes, most, least), -budgets.most(-part.row_effect)), _CORNER_WEIGHT))
    return cases
