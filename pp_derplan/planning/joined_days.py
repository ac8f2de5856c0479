"""Recorded days that have joined a study's search: each is operated for every design that is tried."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from pp_derplan.model.system import System
from pp_derplan.operation.operate import operate
from pp_derplan.planning.study import Study
from pp_derplan.planning.tally import Passed
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.recorded import RecordedDays
from pp_derplan.solve.situation_lp import SituationLp


class JoinedDays(RecordedDays):
    """They have the data's own step, and the study's limits."""

    def __init__(self, study: Study, clock: Clock, each: Callable) -> None:
        super().__init__(len(study.prepared.formulation.horizons[0]), each)
        self.study, self._clock = study, clock
        #: A design with the upgrades that the days' programmes are made for.
        self._design = np.zeros(study.problem.investment.n_design)

    def follow(self, study: Study, keeps_cuts: bool) -> None:
        """Take over a revised study's limits and added days."""
        self.study = study
        self.join(dict.fromkeys([*self.days, *study.added_days]))

    def join(self, numbers: Iterable[int]) -> None:
        if numbers := list(numbers):
            system, situations = self._system(self._design), self.study.recorded(numbers)
            self.days |= dict(zip(numbers, (SituationLp.of(system, s, self._clock) for s in situations), strict=True))
            self.version += 1

    def at(self, design: np.ndarray) -> "JoinedDays":
        choice = self.study.system.choice
        if choice is not None and self.days and (design != self._design)[choice.entries].any():
            self._design, system = design, self._system(design)
            for day in self.days.values():
                upgraded = SituationLp.of(system, day.situation, self._clock, like=day)
                upgraded.recourse.take_over(day.recourse)
                day.layout, day.recourse = upgraded.layout, upgraded.recourse
        return self

    def operated(self, design: np.ndarray, milp: MilpSolver, whole: bool) -> tuple[list[Passed], bool]:
        """The days' operation, and whether that covers all the study's. It must if the ``whole`` is asked for."""
        if not (days := sorted(self.at(design).days)):
            return [], not self.has_others
        system, lps = self._system(design), [self.days[day] for day in days]
        situations = [replace(lp.situation, label=f"{lp.situation.label} of the history") for lp in lps]
        operation = operate(system, design, situations, milp, lps=lps)
        return [Passed.of(operation, days, system.demand_mva(operation.demand))], not self.has_others

    def _system(self, design: np.ndarray | None = None) -> System:
        """For the recorded steps, with the upgrades of a design."""
        system, recording = self.study.system, self.study.prepared.recording
        system = system if design is None else system.upgraded(design)
        return system.for_steps([recording.extremes], recording.profiles.step_hours)
