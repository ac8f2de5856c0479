"""Recorded days that have joined a study, each at its own share of the history."""

from collections.abc import Callable, Iterable

import numpy as np

from pp_derplan.model.recording import Recording
from pp_derplan.model.staging import build_stage
from pp_derplan.model.steps import Steps
from pp_derplan.model.strain import NO_WAIVER, Waiver
from pp_derplan.model.system import System
from pp_derplan.operation.dispatch import Tabulator
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.tally import Tally
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.recorded import Day, RecordedDays
from pp_derplan.solve.recourse import Recourse

_NONE = np.empty(0, dtype=int)


class JoinedDays(RecordedDays):
    """They are operated at the data's own step, within the study's limits."""

    def __init__(self, prepared: Prepared, largest: np.ndarray, clock: Clock, each: Callable) -> None:
        super().__init__(each)
        self._prepared, self._largest, self._clock = prepared, largest, clock
        #: The limits that are given up on all days; and by day those given up in a step, as in ``Waiver``.
        self._waived, self._overstepped = _NONE, dict[int, np.ndarray]()
        #: The steps of each day, and a design with the upgrades that their LPs are made for.
        self._steps, self._design = dict[int, Steps](), np.zeros(len(largest))

    @property
    def recording(self) -> Recording:
        return self._prepared.recording

    @property
    def own_share(self) -> float:
        """The factor on the weights of the study's own horizons."""
        return 1 - len(self.days) / len(self.recording) if self.days else 1

    @property
    def unkept(self) -> np.ndarray:
        by_step = [limits // self.recording.profiles.steps_per_day for limits in self._overstepped.values()]
        return np.unique(np.concatenate([self._waived, *by_step]))

    def join(self, numbers: Iterable[int]) -> None:
        if numbers := list(numbers):
            self._steps |= dict(zip(numbers, self.recording.horizons(numbers).values(), strict=True))
            system = self._system(self._design)
            self.days |= {number: self._day(system, number, self._steps[number]) for number in numbers}
            self.version += 1

    def at(self, design: np.ndarray) -> "JoinedDays":
        choice = self._prepared.system.choice
        if choice is not None and self.days and (design != self._design)[choice.entries].any():
            self._design, system = design, self._system(design)
            for number, day in self.days.items():
                upgraded = self._day(system, number, self._steps[number], day)
                upgraded.recourse.take_over(day.recourse)
                day.layout, day.recourse = upgraded.layout, upgraded.recourse
        return self

    def follow_limits(self, waived: np.ndarray, looser: bool) -> None:
        """Take over the study's limits as they now are."""
        self._waived = np.union1d(self._waived, waived)
        self.join(self.days)

    def give_way(self, design: np.ndarray, milp: MilpSolver | None, may_waste: bool) -> bool:
        """Give up the limits that a design pays for overstepping. Returns whether there are any."""
        strained = any("overstep" in day.layout.units for day in self.at(design).days.values())
        outcomes = {} if not strained else self.outcomes(design) if may_waste else self.exclusive(design, milp)
        found = {number: outcome.overstepped for number, outcome in outcomes.items() if len(outcome.overstepped)}
        for number, limits in found.items():
            self._overstepped[number] = np.union1d(self._overstepped[number], limits)
        if found:
            self._waived = self.unkept
        return bool(found)

    def operated(self, design: np.ndarray, milp: MilpSolver | None, whole: bool) -> tuple[list[Tally], np.ndarray]:
        """Their figures, and what the nodes draw in the steps that AC must judge.

        Only if the ``whole`` is asked for need these cover the days that have not joined.
        """
        if not self.days:
            return [], np.empty((0, self._prepared.feeder.n_nodes))
        numbers, recording, system = sorted(self.days), self.recording, self._system(design)
        tabulator = Tabulator(system, design, recording.steps(numbers), recording.profiles.steps_per_day)
        for number, outcome in self.exclusive(design, milp, prefer=True).items():
            tabulator.put(numbers.index(number), self.days[number].layout, outcome)
        labels = [f"{recording.label(number)} of the history" for number in numbers]
        return [Tally.of(tabulator.operation(labels, recording.weights[numbers]))], system.demand_mva(tabulator.demand)

    def _system(self, design: np.ndarray | None = None) -> System:
        """With the upgrades of a design."""
        system = self._prepared.system if design is None else self._prepared.system.upgraded(design)
        return system.for_steps([self.recording.extremes], self.recording.profiles.step_hours)

    def _weights(self, numbers: np.ndarray | int) -> np.ndarray:
        """What turns the days' costs into their parts of the study's, whose horizons may have other steps."""
        steps = len(self._prepared.formulation.horizons[0]) / self.recording.profiles.steps_per_day
        return self.recording.weights[numbers] * steps

    def _day(self, system: System, number: int, steps: Steps, like: Day | None = None) -> Day:
        """The system may have only some of the sites."""
        strain, waiver = system.strain([steps]), NO_WAIVER
        if len(strain.limits):
            if len(self._prepared.alternatives):
                self._overstepped.setdefault(number, _NONE)
            elif number not in self._overstepped:
                with_all_sites = build_stage(self._system(), self.recording.steps([number]), strain)[0]
                self._overstepped[number] = with_all_sites.out_of_reach(system.network, self._largest)
            own = self._overstepped[number]
            waiver = Waiver((own,), np.union1d(self._waived, own // len(steps)))
        stage, layout = build_stage(
            system, steps, strain, waiver, like=(like.recourse.stage, like.layout) if like else None
        )
        return Day(float(self._weights(number)), layout, Recourse(stage, system.network, self._clock))
