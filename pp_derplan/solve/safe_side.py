"""The second incumbent: the best design for an operation that keeps every limit at both corners of every step.

That is nearly the restriction that the proof by boxes makes, so this design's bound comes close to its cost. Nothing
here is a bound itself.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pp_derplan.model.network import Network
from pp_derplan.model.program import Program
from pp_derplan.model.stage import Stage
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.highs import Infeasible
from pp_derplan.solve.recourse import Outcome, Recourse
from pp_derplan.solve.search import Candidate, Search

#: The first search's latest sets of cuts, which hold here too since this operation is dearer.
_LESSONS = 30
#: The master solves spent on it. Only the design counts, and the first few find it.
_ROUNDS = 3


def safe_side_candidate(search: Search, gap: float) -> Candidate | None:
    """None if it finds no other design than the search's."""
    clock = search.clock
    adversary = _SafeSideAdversary(search.problem, clock, search.adversary.each)
    safe = Search(adversary, search.milp, search.record.aside("safe side"), clock)
    safe.candidates.append(search.best)
    with suppress(Infeasible), clock.share(0.5):
        safe.restart(keep_cuts=True)
        for lesson in search.lessons[search.first_lesson :][-_LESSONS:]:
            safe.learn(*lesson)
        safe.run(gap, _ROUNDS)
    if not safe.candidates or safe.best.design is search.best.design:
        return None
    return Candidate(safe.best.design, -np.inf, safe.best.vertex)


class _SafeSideAdversary(Adversary):
    def _recourse(self, stage: Stage) -> Recourse:
        shifts = [self.problem.moves @ corner for corner in self.corners]
        return _SafeSideRecourse(stage, self.problem.network, self._clock, shifts)


class _SafeSideRecourse(Recourse):
    """Each limit gives up the room that the way from the case at hand to the worse corner would take."""

    def __init__(self, stage: Stage, network: Network, clock: Clock, corner_shifts: list[np.ndarray]) -> None:
        super().__init__(stage, network, clock)
        self._corner_shifts = corner_shifts

    def solve(
        self, design: np.ndarray, shift: np.ndarray | float = 0, closed: np.ndarray | None = None, prefer: bool = False
    ) -> Outcome:
        columns = self.stage.columns
        size = np.nan_to_num(columns.upper.at(design), posinf=0)
        # More generation can be curtailed, so it takes no room. Demand yet to come can be shed in advance.
        ways = [
            np.where((columns.draw.real < 0) & (corner > shift), 0, corner - shift) for corner in self._corner_shifts
        ]
        self._to_come = np.maximum(ways[0], 0) * size
        taken = [self.network.excess(self.stage.by_node(columns.draw * size * way)) for way in ways]
        self._margin = np.maximum(*taken) + self.network.room[:, None]
        outcome = super().solve(design, shift, closed, prefer)
        first = taken[0].flat[outcome.limits] >= taken[1].flat[outcome.limits]
        paid = [outcome.network_cost(first), outcome.network_cost(~first)]
        slope = columns.upper.slope(paid[0] * ways[0] + paid[1] * ways[1], len(design))
        return replace(outcome, extra_slope=slope, extra_worth=-(paid[0] + paid[1]) * size)

    def _excess(self, decisions: np.ndarray) -> np.ndarray:
        return super()._excess(decisions) + self._margin

    def _update(self, program: Program) -> None:
        super()._update(replace(program, lower=program.lower - self._to_come[self._columns]))
        self._take_margins()

    def _add_limits(self, limits: np.ndarray) -> None:
        super()._add_limits(limits)
        self._take_margins()

    def _take_margins(self) -> None:
        rows = np.arange(self._lp.n_rows - len(self._limits), self._lp.n_rows)
        room = self._rooms - self._margin.flat[self._limits] * self._scales
        self._lp.set_row_bounds(rows, np.full(len(rows), -np.inf), room)
