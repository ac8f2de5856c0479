"""The adversary's problem for an operation that keeps to safe-side boxes.

What remains of the operation is a flow of energy through the steps: each column takes from at most one row and gives to
at most one. In such a programme the prices rise with every demand and fall with every supply (Topkis, 1978). So two
solves, at the two corners of the set, bound all prices in all cases, whatever the sign of the tariff.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pp_derplan.model.program import Program
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.exclusion import IDLE
from pp_derplan.solve.highs import Infeasible, Lp
from pp_derplan.solve.proof.boxes import Exposure, safe_box
from pp_derplan.solve.proof.dual import DualProblem, Priced, span
from pp_derplan.solve.proof.subproblem import Subproblem, upper_range
from pp_derplan.uncertainty.budgets import BudgetSet

#: Added to the cost of rivals, so that using both at once is dearer than not, even where energy is worthless.
_WEAR = 1e-6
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
        scenarios = list(each(_Flow.priced, flows))
        now_made, now_left = budgets.decided(*np.sum([scenario.gain_range() for scenario in scenarios], axis=0))
        if not (now_made | now_left).any():
            return Pooled(DualProblem(scenarios, budgets), made, remaining)
        made[remaining[now_made]] = True
        remaining, budgets = remaining[~(now_made | now_left)], budgets.after(now_made, now_left)
        for flow in flows:
            flow.settle(now_made, now_left)


def _restricted(part: Subproblem, vertices: Sequence[np.ndarray], losers: np.ndarray, clock: Clock) -> "_Flow":
    """Close rivals until no case of the boxed operation uses both of a pair."""
    rivals = part.stage.rivals
    while True:
        least, most = part.upper_range
        surplus = np.where(part.stage.columns.draw.real > 0, least, most)
        references = [(part.upper_at(vertex), 1 / len(vertices)) for vertex in vertices]
        exposure = Exposure(part)
        box = safe_box(part, exposure, [*references, (surplus, _SURPLUS_WEIGHT)], clock)
        forced = box[0, rivals] > IDLE
        clashing = forced.all(axis=1)
        box[1, rivals[forced[:, ::-1] & ~forced]] = box[0, rivals[forced[:, ::-1] & ~forced]]
        flow = _Flow(part, box, clock)
        try:
            clashing |= flow.may_overlap(rivals)
        except Infeasible:
            clashing = (part.program.upper[rivals] > 0).all(axis=1)
            if not clashing.any():
                raise
        if not clashing.any():
            return flow
        upper = part.program.upper.copy()
        upper[rivals[clashing][losers[rivals[clashing]]]] = 0
        part = replace(part, program=replace(part.program, upper=upper))


class _Flow:
    """One scenario inside its boxes."""

    def __init__(self, part: Subproblem, box: np.ndarray, clock: Clock) -> None:
        program, rows = part.program, np.flatnonzero(~part.stage.rows.relaxing)
        self._weight, self._clock, self._draw = part.weight, clock, part.stage.columns.draw.real
        self._n_balances = part.stage.n_balances
        self._program = Program(
            program.cost + _WEAR * (part.stage.columns.rival != 0),
            box[0],
            np.maximum(np.minimum(program.upper, box[1]), box[0]),
            program.matrix[rows],
            program.row_lower[rows],
            program.row_upper[rows],
            program.integer,
            program.offset,
        )
        # Between a mean and an edge the capped bound is concave, so the straight line restricts a little more.
        effect = part.effect.tocoo()
        at_edge = np.clip(program.upper[effect.row] + effect.data, *box[:, effect.row])
        self._effect = sparse.csr_array((at_edge - self._program.upper[effect.row], effect.coords), shape=effect.shape)
        self._effect.eliminate_zeros()
        self._offset_effect = part.offset_effect
        self._by_column = self._program.matrix.T.tocsr()
        self._lp = Lp(self._program)

    def is_flow(self) -> bool:
        entries = (self._by_column > 0).sum(axis=1), (self._by_column < 0).sum(axis=1)
        return bool(np.max(entries) <= 1 and (self._program.row_lower == self._program.row_upper).all())

    def settle(self, made: np.ndarray, left: np.ndarray) -> None:
        program, rest = self._program, np.flatnonzero(~(made | left))
        upper = np.maximum(program.upper + self._effect @ made, program.lower)
        self._program = replace(program, upper=upper, offset=program.offset + self._offset_effect @ made)
        self._effect, self._offset_effect = self._effect[:, rest], self._offset_effect[rest]

    def _corner_duals(self) -> np.ndarray:
        """[2, row], sorted."""
        least, most = upper_range(self._program, self._effect)
        duals = []
        for upper in (np.where(self._draw > 0, least, most), np.where(self._draw > 0, most, least)):
            self._lp.set_bounds(np.arange(len(upper)), self._program.lower, upper)
            duals.append(self._lp.solve(self._clock).row_duals)
        return np.sort(duals, axis=0)

    def may_overlap(self, rivals: np.ndarray) -> np.ndarray:
        """For each pair, whether raising both, in the proportion that leaves their own rows alone, can pay."""
        program, duals = self._program, self._corner_duals()
        first, second = (self._by_column[rivals[:, side]] for side in (0, 1))
        amounts = [abs(other[:, self._n_balances :]).sum(axis=1) for other in (second, first)]
        both = sparse.diags_array(amounts[0]) @ first + sparse.diags_array(amounts[1]) @ second
        cost = amounts[0] * program.cost[rivals[:, 0]] + amounts[1] * program.cost[rivals[:, 1]]
        pays = cost - span(both.tocsr(), duals)[1] < _WEAR * (amounts[0] + amounts[1]) / 2
        return pays & (program.upper[rivals] > np.maximum(program.lower[rivals], IDLE)).all(axis=1)

    def priced(self) -> Priced:
        """The programme without the columns whose prices keep them at one bound in every case."""
        program, effect, duals = self._program, self._effect, self._corner_duals()
        reduced_cost = program.cost - span(self._by_column, duals)[::-1]
        full = (reduced_cost[1] <= 0) & np.isfinite(program.upper)
        kept = np.flatnonzero(~full & (reduced_cost[0] < 0))
        settled = np.where(full, program.upper, program.lower)
        settled[kept] = 0
        follows = sparse.diags_array(full * 1.0) @ effect
        right = program.row_upper - program.matrix @ settled
        rest = Program(
            *(values[kept] for values in (program.cost, program.lower, program.upper)),
            program.matrix[:, kept],
            right,
            right,
            program.integer[kept],
            program.offset + program.cost @ settled,
        )
        savings = np.maximum(-reduced_cost[::-1, kept], 0)
        row_effect, offset_effect = -(program.matrix @ follows), self._offset_effect + follows.T @ program.cost
        return Priced(rest, self._weight, duals, savings, row_effect.tocsr(), effect[kept], offset_effect)
