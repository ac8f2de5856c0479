"""Recorded days that have joined a study's search: each is operated for every design that is tried."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pp_derplan.model.situation import Situation
from pp_derplan.model.system import System
from pp_derplan.operation.operate import operate
from pp_derplan.planning.study import Study
from pp_derplan.planning.tally import PassPart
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
        runs = study.added_runs or list(self.runs.values())
        self.days, self.runs = {}, {}
        self.join(runs)

    def join(self, runs: Sequence[list[int]]) -> None:
        system = self._system(self._design) if runs else self.study.system
        for days in runs:
            self.days[days[0]], self.runs[days[0]] = SituationLp.of(system, self._situation(days), self._clock), days
        self.version += bool(runs)

    def _situation(self, days: Sequence[int]) -> Situation:
        return self.study.run_situation(days)

    def at(self, design: np.ndarray) -> "JoinedDays":
        choice = self.study.system.choice
        if choice is not None and self.days and (design != self._design)[choice.entries].any():
            self._design, system = design, self._system(design)
            for day in self.days.values():
                upgraded = SituationLp.of(system, day.situation, self._clock, like=day)
                upgraded.recourse.take_over(day.recourse)
                day.layout, day.recourse = upgraded.layout, upgraded.recourse
        return self

    def operated(self, design: np.ndarray, milp: MilpSolver, whole: bool) -> tuple[list[PassPart], bool]:
        """The days' operation, and whether that covers all the study's. It must if the ``whole`` is asked for."""
        parts, system = [], self._system(design) if self.days else self.study.system
        for first, lp in sorted(self.at(design).days.items()):
            situation = replace(lp.situation, days=tuple(f"{case} of the history" for case in lp.situation.day_labels))
            operation = operate(system, design, [situation], milp, lps=[lp])
            parts.append(PassPart.of(operation, self.runs[first]))
        return parts, not self.is_long_history

    def _system(self, design: np.ndarray | None = None) -> System:
        """For the recorded steps, with the upgrades of a design."""
        system, recording = self.study.system, self.study.prepared.recording
        system = system if design is None else system.upgraded(design)
        return system.for_steps([recording.extremes], recording.profiles.step_hours).within({}, self.study.physics)
