"""Finds dear cases by alternation: operate, move to the vertex that is dearest at those prices, and repeat.

Any case gives valid cuts. None found here is proven to be the worst.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pp_derplan.model.problem import Problem
from pp_derplan.solve.ac_recourse import recourse_for
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.recorded import RecordedDays
from pp_derplan.solve.recourse import Outcome, Recourse

#: For each scenario, the columns that fixed modes keep at zero.
Modes = Sequence[np.ndarray]

#: Starts that favour random steps, beside those from the two corners.
_RANDOM_STARTS = 3
#: Each operation that is kept takes as much memory as the problem's columns.
_KEPT = 8
#: The choices of upgrades whose LPs are kept.
_CHOICES_KEPT = 3
#: From about this share of the demand on, policies prove a closer bound than rules, and sooner.
_HEAVY_SHARE = 0.005


@dataclass(frozen=True)
class Operated:
    """A design's operation at one vertex."""

    vertex: np.ndarray
    shift: np.ndarray
    outcomes: list[Outcome]
    cost: float
    #: What each move adds to the cost, at these outcomes' prices.
    gains: np.ndarray

    def shed_share(self, weights: np.ndarray) -> float:
        """Of the energy that the loads ask for."""
        served, asked = np.zeros(2)
        for weight, outcome in zip(weights, self.outcomes, strict=True):
            columns = outcome.tableau.columns
            served += weight * outcome.decisions[columns.sheddable].sum()
            asked += weight * np.maximum(columns.available + self.shift, 0)[columns.sheddable].sum()
        return float(1 - served / asked) if asked else 0.0


class Adversary:
    def __init__(
        self, problem: Problem, clock: Clock, each: Callable = map, recorded: RecordedDays | None = None
    ) -> None:
        """``each`` maps a function over the scenarios. The cost of the ``recorded`` days adds to that of any case."""
        self._clock, self.each, self.recorded = clock, each, recorded or RecordedDays()
        #: The vertices that have been the dearest for some design. It starts at the expected values.
        self.cases = [np.zeros(len(problem.budgets), dtype=bool)]
        raises_demand = problem.moves.T @ problem.tableaus[0].columns.draw.real > 0
        #: All moves that raise the demand, and all that lower it. These lie outside the budgets.
        self.corners = [raises_demand, ~raises_demand]
        self.aim_at(problem)

    def aim_at(self, problem: Problem) -> None:
        self.as_it_stands, self._choice = problem, np.zeros(len(problem.investment.upgrades)).tobytes()
        self._design, self._operated = b"", dict[bytes, Operated]()
        self._take(problem, [recourse_for(tableau, problem.network, self._clock) for tableau in problem.tableaus])
        self._choices = {self._choice: (problem, self.recourses)}

    def at(self, design: np.ndarray) -> "Adversary":
        """Turn ``problem`` and ``recourses`` to the upgrades of a design."""
        choice, upgraded = (design[self.problem.investment.upgrades] + 0.0).tobytes(), self.as_it_stands.upgraded
        if upgraded is not None and choice != self._choice:
            if choice not in self._choices:
                problem = upgraded(design)
                self._choices[choice] = (
                    problem,
                    [recourse_for(tableau, problem.network, self._clock) for tableau in problem.tableaus],
                )
                for recourse, before in zip(self._choices[choice][1], self.recourses, strict=True):
                    recourse.take_over(before)
            self._choice, latest = choice, self._choices.pop(choice)
            self._choices = {**dict(list(self._choices.items())[1 - _CHOICES_KEPT :]), choice: latest}
            self._take(*latest)
        return self

    def _take(self, problem: Problem, recourses: list[Recourse]) -> None:
        self.problem, self.recourses, self._by_move = problem, recourses, problem.moves.T.tocsr()
        self._movable = np.unique(self._by_move.indices)

    def index_of(self, vertex: np.ndarray) -> int:
        """The vertex's place among the cases, which it joins if it is new."""
        for index, case in enumerate(self.cases):
            if np.array_equal(case, vertex):
                return index
        self.cases.append(vertex)
        return len(self.cases) - 1

    def evaluate(self, design: np.ndarray, vertex: np.ndarray, modes: Modes | None = None) -> Operated:
        """The latest design's operations are kept, since the search, the siting and the polish all ask for them."""
        self._clock.check()
        self.at(design)
        if modes is not None:
            return self._operate(design, vertex, modes)
        if design.tobytes() != self._design or len(self._operated) > _KEPT:
            self._design, self._operated = design.tobytes(), {}
        if vertex.tobytes() not in self._operated:
            self._operated[vertex.tobytes()] = self._operate(design, vertex, None)
        return self._operated[vertex.tobytes()]

    def _operate(self, design: np.ndarray, vertex: np.ndarray, modes: Modes | None) -> Operated:
        shift = self.problem.moves @ vertex
        closed = [None] * len(self.recourses) if modes is None else modes
        outcomes = list(self.each(lambda recourse, own: recourse.solve(design, shift, own), self.recourses, closed))
        worth = np.zeros(len(shift))
        for weight, outcome in zip(self.problem.weights, outcomes, strict=True) if len(vertex) else ():
            columns, at = outcome.tableau.columns, self._movable
            used = np.minimum(outcome.reduced_cost[at], 0) * columns.upper[at].at(design)
            worth[at] += weight * (columns.forgone[at] + used)
        cost = float(self.problem.weights @ [outcome.cost for outcome in outcomes])
        return Operated(vertex, shift, outcomes, cost, self._by_move @ worth)

    def climb(self, design: np.ndarray, vertex: np.ndarray, slack: float, modes: Modes | None = None) -> Operated:
        """Alternate from a vertex. A known case is preferred to a new one that gains less than the slack on it."""
        current = self.evaluate(design, vertex, modes)
        while len(vertex):
            gains = current.gains
            known = max(self.cases, key=lambda case: gains @ case)
            best = self.problem.budgets.best_vertex(gains)
            vertex = known if gains @ known >= gains @ best - slack else best
            if gains @ vertex <= gains @ current.vertex + slack / 10:
                break
            following = self.evaluate(design, vertex, modes)
            if following.cost <= current.cost:
                break
            current = following
        return current

    def hunt(
        self, design: np.ndarray, slack: float, starts: Iterable[np.ndarray] = (), modes: Modes | None = None
    ) -> Operated:
        """The dearest end of climbs from the given starts and from some of its own."""
        own = [self.cases[0]] if not len(self.problem.budgets) else self._starts(design, modes)
        climbs = (self.climb(design, start, slack, modes) for start in distinct([*starts, *own]))
        return max(climbs, key=lambda operated: operated.cost)

    def sheds_heavily(self, design: np.ndarray, vertex: np.ndarray) -> bool:
        """Whether so much is shed that nearly every load must answer the others' moves. Small studies are exempt."""
        return (
            not self.problem.is_small and self.evaluate(design, vertex).shed_share(self.problem.weights) > _HEAVY_SHARE
        )

    def overstepping(self, design: np.ndarray, vertex: np.ndarray) -> list[Operated]:
        """The operations that pay for an overstep, among those at a vertex, the known cases and the corners' best."""
        if not self.at(design).problem.prices_oversteps:
            return []
        starts = self._starts(design, None) if len(vertex) else []
        operations = (self.evaluate(design, case) for case in distinct([vertex, *self.cases, *starts]))
        return [operated for operated in operations if any(len(outcome.unkept) for outcome in operated.outcomes)]

    def _starts(self, design: np.ndarray, modes: Modes | None) -> list[np.ndarray]:
        """The best vertices at the prices of the two corners, which reveal the limits that can bind."""
        at_corners = [self.evaluate(design, corner, modes).gains for corner in self.corners]
        step = self.problem.move_steps
        random = np.random.default_rng(len(self.cases))
        favoured = [at_corners[0] * random.exponential(size=step.max() + 1)[step] ** 3 for _ in range(_RANDOM_STARTS)]
        return [self.problem.budgets.best_vertex(gains) for gains in at_corners + favoured]


def distinct(vertices: Iterable[np.ndarray]) -> Iterable[np.ndarray]:
    return {vertex.tobytes(): vertex for vertex in vertices}.values()
