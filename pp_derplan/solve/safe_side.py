"""A second design: the best for an operation that keeps every limit at both corners of every step.

That is nearly the restriction that the proof by boxes makes, so this design's bound comes close to its cost. Nothing
here is a bound itself.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pp_derplan.model.network import Network
from pp_derplan.model.problem import Problem
from pp_derplan.model.program import Program
from pp_derplan.model.stage import Stage
from pp_derplan.model.template import ONE
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.recourse import Outcome, Recourse
from pp_derplan.solve.search import Search
from pp_derplan.solve.second_design import second_design
from pp_derplan.solve.trial import Trial


def safe_side_trial(search: Search, gap: float) -> Trial | None:
    """None if it finds no other design than the search's."""
    problem = search.adversary.as_it_stands.changed(_with_firm_parts)
    return second_design(search, _SafeSideAdversary(problem, search.clock, search.adversary.each, search.recorded), gap)


def _with_firm_parts(problem: Problem) -> Problem:
    """Split each built supply that the adversary can lower: only the part that is always there relieves a limit."""
    columns = problem.stages[0].columns
    fall = problem.moves.minimum(0).sum(axis=1)
    split = np.isin(columns.unit, columns.unit[(fall < 0) & (columns.upper.index != ONE)])
    origin = np.repeat(np.arange(len(split)), 1 + split)
    second = np.diff(origin, prepend=-1) == 0
    stages = []
    for stage in problem.stages:
        least = (stage.columns.available + fall)[origin]
        available = np.where(second, -fall[origin], np.where(split[origin], least, stage.columns.available[origin]))
        parts = replace(stage.columns.select(origin), available=available, firm=~second)
        stages.append(replace(stage, columns=parts, matrix=stage.matrix[:, origin]))
    moves = sparse.diags_array((second | ~split[origin]) * 1.0) @ problem.moves[origin]
    return replace(problem, stages=stages, moves=moves.tocsr())


class _SafeSideAdversary(Adversary):
    def _recourse(self, stage: Stage, problem: Problem) -> Recourse:
        shifts = [problem.moves @ corner for corner in self.corners]
        return _SafeSideRecourse(stage, problem.network, self._clock, shifts)


class _SafeSideRecourse(Recourse):
    """Each limit gives up the room that the way from the case at hand to the worse corner would take."""

    def __init__(self, stage: Stage, network: Network, clock: Clock, corner_shifts: list[np.ndarray]) -> None:
        super().__init__(stage, network, clock)
        self._corner_shifts = corner_shifts

    def solve(
        self, design: np.ndarray, shift: np.ndarray | float = 0, closed: np.ndarray | None = None, prefer: bool = False
    ) -> Outcome:
        columns = self.stage.columns
        # More generation can be curtailed, so it takes no room. Demand yet to come can be shed in advance.
        counted = [columns.firm & ((columns.draw.real > 0) | (corner < shift)) for corner in self._corner_shifts]
        ways = [(corner - shift) * counts for corner, counts in zip(self._corner_shifts, counted, strict=True)]
        self._to_come = np.maximum(ways[0], 0)
        self._margin = np.maximum(*(self._taken(self.stage, way) for way in ways))
        outcome = super().solve(design, shift, closed, prefer)
        # A load that moves uses up the margin that was kept for it, so the limits charge nothing for the move.
        return replace(outcome, extra_worth=-outcome.network_cost * (columns.upper.index == ONE))

    def _taken(self, stage: Stage, decisions: np.ndarray) -> np.ndarray:
        return self.network.excess(stage.by_node(stage.columns.draw * decisions)) + self.network.room[:, None]

    def _excess(self, decisions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        firm = self._part.columns.firm
        unsure = 0 if firm.all() else np.maximum(self._taken(self._part, decisions * ~firm), 0)
        return np.arange(len(self.network)), self._part.excess(self.network, decisions * firm) + unsure + self._margin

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
