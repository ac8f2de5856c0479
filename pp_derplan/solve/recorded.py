"""Days as they were recorded. No adversary moves them, so their cost depends on the design alone."""

from collections.abc import Callable

import numpy as np

from pp_derplan.model.limits import Limit, LimitSteps
from pp_derplan.solve.cover import Cover
from pp_derplan.solve.cuts import Cut
from pp_derplan.solve.exclusion import operate_exclusively
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.recourse import Outcome, looseness
from pp_derplan.solve.situation_lp import SituationLp


class RecordedDays:
    """Days that are operated for every design. The master bounds their cost in parts, here one for each day."""

    #: Whether there are other days too, too many to operate for every design. Cuts stand in for those until a proof.
    is_long_history = False

    def __init__(self, n_steps: int = 1, each: Callable = map) -> None:
        """Costs are in the units of a scenario of so many steps."""
        self._n_steps = n_steps
        #: By its first day, each day or run of days that has joined; and its days.
        self.days: dict[int, SituationLp] = {}
        self.runs: dict[int, list[int]] = {}
        #: Rises when the cuts by part no longer hold. ``total_cuts``, on the sum of all parts, then stand in for them.
        self.epoch, self.total_cuts = 0, list[Cut]()
        #: Cuts on the whole operating cost, with that of the problem's own scenarios, from a rule that ties all days.
        self.overall_cuts: list[Cut] = []
        #: That rule, once a proof has met it: the weighted sum of what each generator may lose, [growth, customer].
        self.allowed: np.ndarray | None = None
        self.cover = Cover()
        #: Rises whenever something is learnt that may raise ``cost``.
        self.version = 0
        self._each = each
        self._latest: tuple[tuple[bytes, int], dict[int, Outcome]] = (b"", -1), {}

    def part_of(self, day: int) -> int:
        return day

    def weight(self, day: SituationLp) -> float:
        """What turns a day's cost into its part of the problem's."""
        return day.situation.weight * self._n_steps / len(day.situation.steps)

    def cut(self, day: SituationLp, outcome: Outcome, design: np.ndarray, largest: np.ndarray) -> Cut:
        """On a day's weighted cost."""
        cut = day.pricer.cut(outcome, design, outcome.tableau.columns.available, largest)
        return Cut(self.weight(day) * cut.constant, self.weight(day) * cut.slope)

    def at(self, design: np.ndarray) -> "RecordedDays":
        """Turn the days' LPs to the upgrades of a design."""
        return self

    def outcomes(self, design: np.ndarray) -> dict[int, Outcome]:
        """With charging and discharging at once allowed."""
        if (key := (design.tobytes(), self.version)) != self._latest[0]:
            outcomes = self._each(lambda day: day.recourse.solve(design), self.at(design).days.values())
            self._latest = key, dict(zip(self.days, outcomes, strict=True))
        return self._latest[1]

    def exclusive(self, design: np.ndarray, milp: MilpSolver | None) -> dict[int, Outcome]:
        days = self.at(design).days
        return {n: operate_exclusively(day.recourse, milp, design) for n, day in days.items()}

    def overstepped(self, design: np.ndarray, milp: MilpSolver, is_final: bool) -> dict[int, LimitSteps]:
        """By day, the limits that a design pays for overstepping. Unless it ``is_final``, it may waste energy."""
        if not any(
            "overstep" in day.layout.units or len(day.recourse.tableau.roles.firm)
            for day in self.at(design).days.values()
        ):
            return {}
        outcomes = self.exclusive(design, milp) if is_final else self.outcomes(design)
        found: dict = {}
        for first, outcome in outcomes.items():
            lp, days = self.days[first], self.runs[first]
            n_steps = len(lp.situation.steps) // len(days)
            for limit, steps in lp.by_limit(outcome.unkept).items():
                for place in np.unique(steps // n_steps).tolist():
                    found.setdefault(days[place], {})[limit] = steps[steps // n_steps == place] % n_steps
        return found

    def looseness(self, design: np.ndarray) -> float:
        """What the days cost in AC beyond their cost in its relaxation, as far as that is known."""
        pairs = zip(self.at(design).days.values(), self.outcomes(design).values(), strict=True)
        return sum(self.weight(day) * looseness(day.recourse, outcome, design) for day, outcome in pairs)

    def weighted(self, outcomes: dict[int, Outcome]) -> float:
        return sum(self.weight(self.days[number]) * outcome.cost for number, outcome in outcomes.items())

    def cost(self, design: np.ndarray) -> float:
        """No more than the true cost."""
        return self.weighted(self.outcomes(design)) + self.cost_of_others(design)

    def overall(self, design: np.ndarray, scenarios_cost: float) -> float:
        """The same for the whole operating cost, given that of the problem's own scenarios."""
        return max([scenarios_cost + self.cost(design), *(cut.at(design) for cut in self.overall_cuts)])

    def cuts(self, design: np.ndarray, largest: np.ndarray) -> dict[int, Cut]:
        """By part. At the design they add up to ``cost``."""
        cuts, outcomes = self.cuts_of_others(design), self.outcomes(design)
        own = self._each(lambda number: self.cut(self.days[number], outcomes[number], design, largest), self.days)
        for part, cut in zip(map(self.part_of, self.days), own, strict=True):
            cuts[part] = cuts[part] + cut if part in cuts else cut
        return cuts

    def cost_of_others(self, design: np.ndarray) -> float:
        """A lower bound for any days besides ``days``."""
        return 0.0

    def costs_of_others(self, design: np.ndarray, milp: MilpSolver | None = None) -> dict[int, float]:
        """By day, the true weighted cost of those that are not among the problem's own scenarios."""
        return {}

    def cuts_of_others(self, design: np.ndarray) -> dict[int, Cut]:
        return {}

    def overdrawn(self, design: np.ndarray) -> list[Limit]:
        """The generators that a design's proof has found to lose more than ``max_curtailment_percent``."""
        return []

    def examine(self, design: np.ndarray, slack: float) -> bool:
        """Look at the other days under a design. Returns whether that raised its cost by more than the slack."""
        return False

    def equate(self, sizes: np.ndarray, design: np.ndarray) -> None:
        """Some sizes operate as a design does, so the cuts of the other days must not make them look cheaper."""

    def cut_again(self) -> None:
        """Cut the other days where the latest proof found them dear, now with other rows for the limits of AC."""

    def learn_more(self) -> None:
        """From the proofs so far, if that can raise the cuts. It is slow, and for when the search finds nothing new."""

    def proven(self, design: np.ndarray, milp: MilpSolver | None, quickly: bool = False) -> float:
        """An upper bound on the cost. If it is wanted ``quickly``, it may be infinite."""
        return self.weighted(self.exclusive(design, milp))
