"""Days as they were recorded. No adversary moves them, so their cost depends on the design alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_derplan.model.fleet import Layout
from pp_derplan.solve.cuts import Cut, Pricer
from pp_derplan.solve.exclusion import operate_exclusively
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.recourse import Outcome, Recourse


@dataclass
class Day:
    #: What turns the stage's cost into its part of the problem's.
    weight: float
    layout: Layout
    recourse: Recourse

    @cached_property
    def pricer(self) -> Pricer:
        return Pricer(self.recourse.stage)

    def cut(self, outcome: Outcome, design: np.ndarray, largest: np.ndarray) -> Cut:
        """On the weighted cost."""
        cut = self.pricer.cut(outcome, design, outcome.stage.columns.available, largest)
        return Cut(self.weight * cut.constant, self.weight * cut.slope)


class RecordedDays:
    """Days that are operated for every design. The master bounds their cost in parts, here one for each day."""

    #: Whether there are further days, which only an examination or a proof operates.
    has_others = False

    def __init__(self, each: Callable = map) -> None:
        self.days: dict[int, Day] = {}
        #: Rises whenever something is learnt that may raise ``cost``.
        self.version = 0
        self._each = each
        self._latest: tuple[tuple[bytes, int], dict[int, Outcome]] = (b"", -1), {}

    def part_of(self, day: int) -> int:
        return day

    def at(self, design: np.ndarray) -> "RecordedDays":
        """Turn the days' LPs to the upgrades of a design."""
        return self

    def outcomes(self, design: np.ndarray) -> dict[int, Outcome]:
        """With charging and discharging at once allowed."""
        if (key := (design.tobytes(), self.version)) != self._latest[0]:
            outcomes = self._each(lambda day: day.recourse.solve(design), self.at(design).days.values())
            self._latest = key, dict(zip(self.days, outcomes, strict=True))
        return self._latest[1]

    def exclusive(self, design: np.ndarray, milp: MilpSolver | None, prefer: bool = False) -> dict[int, Outcome]:
        days = self.at(design).days
        return {n: operate_exclusively(day.recourse, milp, design, prefer=prefer) for n, day in days.items()}

    def weighted(self, outcomes: dict[int, Outcome]) -> float:
        return sum(self.days[number].weight * outcome.cost for number, outcome in outcomes.items())

    def cost(self, design: np.ndarray) -> float:
        """No more than the true cost."""
        return self.weighted(self.outcomes(design)) + self.cost_of_others(design)

    def cuts(self, design: np.ndarray, largest: np.ndarray) -> dict[int, Cut]:
        """By part. At the design they add up to ``cost``."""
        cuts, outcomes = self.cuts_of_others(design), self.outcomes(design)
        own = self._each(lambda number: self.days[number].cut(outcomes[number], design, largest), self.days)
        for part, cut in zip(map(self.part_of, self.days), own, strict=True):
            cuts[part] = cuts[part] + cut if part in cuts else cut
        return cuts

    def cost_of_others(self, design: np.ndarray) -> float:
        """A lower bound for any days besides ``days``."""
        return 0.0

    def cuts_of_others(self, design: np.ndarray) -> dict[int, Cut]:
        return {}

    def examine(self, design: np.ndarray, slack: float, limits_bind: bool) -> bool:
        """Look at the other days under a design. Returns whether that raised its cost by more than the slack."""
        return False

    def proven(self, design: np.ndarray, milp: MilpSolver | None, quickly: bool = False) -> float:
        """An upper bound on the cost. If it is wanted ``quickly``, it may be infinite."""
        return self.weighted(self.exclusive(design, milp))
