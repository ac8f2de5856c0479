"""Recorded days that have joined a study's search: each is operated for every design that is tried."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pp_derplan.model.limits import Limit
from pp_derplan.model.ration import Ration
from pp_derplan.model.situation import Situation
from pp_derplan.model.system import System
from pp_derplan.operation.operate import operate
from pp_derplan.planning.allowances import Allowances
from pp_derplan.planning.study import Study
from pp_derplan.planning.tally import PassPart
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.cuts import Cut
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.recorded import RecordedDays
from pp_derplan.solve.situation_lp import SituationLp

#: In gaps: the share of what a generator may lose that the search leaves unused, once it has left the relaxation.
_INSIDE = 0.25


class JoinedDays(RecordedDays):
    """They have the data's own step, and the study's limits."""

    def __init__(self, study: Study, clock: Clock, each: Callable) -> None:
        super().__init__(len(study.prepared.formulation.horizons[0]), each)
        self.study, self._clock = study, clock
        #: A design with the upgrades that the days' programmes are made for.
        self._design = np.zeros(study.problem.investment.n_design)
        self.allowances = Allowances(study, self, clock) if study.prepared.is_rationed else None
        self._postponed: set[bytes] = set()

    def follow(self, study: Study, keeps_cuts: bool) -> None:
        """Take over a revised study's limits and added days."""
        # Cuts on all days together hold only for the same days.
        self.overall_cuts = self.overall_cuts if keeps_cuts and study.added_days == self.study.added_days else []
        self.allowed = self.allowed if self.overall_cuts else None
        self.study, self.allowances = study, self.allowances and Allowances(study, self, self._clock, self.allowances)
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
        return self._joined_operated(design, milp, None), not self.is_long_history

    def _joined_operated(self, design: np.ndarray, milp: MilpSolver, ration: Ration | None) -> list[PassPart]:
        parts, system = [], self._system(design) if self.days else self.study.system
        for first, lp in sorted(self.at(design).days.items()):
            labels = tuple(f"{case} of the history" for case in lp.situation.day_labels)
            situation = replace(lp.situation, days=labels, ration=ration)
            operation = operate(system, design, [situation], milp, lps=[] if ration else [lp])
            parts.append(PassPart.of(operation, self.runs[first]))
        return parts

    def operated_under(self, design: np.ndarray, milp: MilpSolver, ration: Ration | None) -> list[PassPart]:
        """That of all the study's recorded days, on some terms for curtailing."""
        return self._joined_operated(design, milp, ration)

    def cut_under(self, design: np.ndarray, ration: Ration, curtailing: set[str]) -> Cut:
        """On their cost at some prices. Those matter on the days whose labels are ``curtailing``."""
        return self._cut_runs(list(self.runs.values()), design, ration)

    def _cut_runs(self, runs: Sequence[list[int]], design: np.ndarray, ration: Ration) -> Cut:
        system, largest = self._system(design) if runs else self.study.system, self.study.problem.investment.largest

        def cut(days: list[int]) -> Cut:
            lp = SituationLp.of(system, replace(self._situation(days), ration=ration), self._clock)
            return self.cut(lp, lp.recourse.solve(design), design, largest)

        return sum(map(cut, runs), Cut(0, 0 * design))

    def proven(self, design: np.ndarray, milp: MilpSolver | None, quickly: bool = False) -> float:
        if self.allowances is None:
            return self._proven_freely(design, milp, quickly)
        if quickly:
            return math.inf
        estimate = self.cost(design)
        cost = self._proven_freely(design, milp, quickly)
        milp = milp or MilpSolver("highs", self._clock)
        # Sharing out takes several passes. A design that the search has underrated may lose its lead, so it waits.
        is_underrated = self.is_long_history and cost - estimate > self.study.prepared.options.gap * abs(cost)
        if is_underrated and design.tobytes() not in self._postponed and self.allowances.binds(design, milp):
            self._postponed.add(design.tobytes())
            self.version += 1
            return math.inf
        found = self.allowances.operated(design, milp)
        self._cut_overall(self.allowances, design)
        return cost + found.surcharge * self.study.problem.cost_floor

    def _cut_overall(self, allowances: Allowances, design: np.ndarray) -> None:
        found, per_currency = allowances.known(design), self.study.problem.cost_floor
        if found is None or not found.price_per_mwh.any() or design.tobytes() in allowances.looseness:
            return
        cut = allowances.cut(design, found)
        allowances.looseness[design.tobytes()] = missed = max(found.cost * per_currency - cut.at(design), 0)
        if self.study.loose is not None:
            # Cuts then prove nothing. Each has to lead away from its design, and to one that keeps the rule with ease.
            inside = _INSIDE * self.study.prepared.options.gap * (found.price_per_mwh * found.allowed_mwh).sum()
            cut += Cut(missed + inside * per_currency * bool(found.unkept), 0 * design)
        self.overall_cuts.append(cut)
        self.allowed = found.allowed_mwh * self.study.system.base_price * per_currency
        self.version += 1

    def cut_again(self) -> None:
        if self.allowances is not None:
            for design in self.allowances.designs:
                self._cut_overall(self.allowances, design)

    def _proven_freely(self, design: np.ndarray, milp: MilpSolver | None, quickly: bool) -> float:
        return super().proven(design, milp, quickly)

    def looseness(self, design: np.ndarray) -> float:
        return super().looseness(design) + (
            self.allowances.looseness.get(design.tobytes(), 0) if self.allowances else 0
        )

    def overdrawn(self, design: np.ndarray) -> list[Limit]:
        found = self.allowances and self.allowances.known(design)
        return found.unkept if found else []

    def _system(self, design: np.ndarray | None = None) -> System:
        """For the recorded steps, with the upgrades of a design."""
        system, recording = self.study.system, self.study.prepared.recording
        system = system if design is None else system.upgraded(design)
        return system.for_steps([recording.extremes], recording.profiles.step_hours).within({}, self.study.physics)
