"""The checks of a design. Each returns a finding that calls for a revision, or None.

None changes the study or a design. Only what is expensive to learn is remembered: verdicts, how long they took, and
the lower bounds that a pass through a long history yields.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pp_derplan.model.limits import LimitIndex
from pp_derplan.model.situation import Physics
from pp_derplan.planning.ac_correction import checked_in_ac
from pp_derplan.planning.history_check import HistoryCheck
from pp_derplan.planning.outage_cover import OutageCover
from pp_derplan.planning.outcome import Built
from pp_derplan.planning.study import (
    ALL_DAYS,
    Correction,
    FailingDays,
    FailingOutages,
    Finding,
    Loose,
    Overstepped,
    Study,
    Uncovered,
)
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.solver import Solver
from pp_derplan.solve.trial import Trial

#: Up to so many decisions in a situation, the AC check is quick enough to make even after the time limit.
_QUICK_AC_COLUMNS = 2000
#: In target gaps: what AC may add to a design's cost in the relaxation, by whether the design is about to be the plan;
#: and how far the relaxation's own bounds may be apart when it is left.
_TOLERATED_LOOSENESS, _MOST_OPEN = {False: 0.5, True: 0.05}, 5


@dataclass(frozen=True)
class Verdict:
    built: Built
    #: None if AC is not asked for, or there was no time for it.
    holds_in_ac: bool | None = None
    correction: Correction | None = None


def out_of_reach(study: Study) -> Overstepped | None:
    """The limits that stay broken with every candidate at its largest. They are given up before any search."""
    if len(study.prepared.alternatives):
        # What no plant can keep, an upgrade may.
        return None
    problem = study.problem
    return _overstepped(
        study, [tableau.out_of_reach(problem.network, problem.investment.largest) for tableau in problem.tableaus]
    )


def _overstepped(study: Study, by_situation: Iterable[np.ndarray]) -> Overstepped | None:
    """From limits of the method's own situations, numbered name × steps + step."""
    index, situations = LimitIndex(study.prepared.feeder), study.prepared.formulation.solved.situations
    pairs = zip(situations, by_situation, strict=False)
    limits: dict = {each.label: index.by_limit(own, len(each.steps)) for each, own in pairs if len(own)}
    return Overstepped(limits) if limits else None


class Checks:
    """For one revision of a study. A finding for whose revision there is no time is passed over."""

    def __init__(self, study: Study, solver: Solver, history: HistoryCheck, clock: Clock) -> None:
        self._study, self._solver, self._history, self._clock = study, solver, history, clock
        self._recorded = solver.search.recorded
        self._verdicts: dict[tuple[Trial, bytes, bool], Verdict] = {}

    def finding(self, trial: Trial, is_final: bool = False, with_survey: bool = True) -> Finding | None:
        """The first that any check makes. A design that ``is_final`` is about to be the plan, so all days are tried.

        None also stands for a fault that no revision can mend, or none in the time left. The plan then reports it.
        Only ``with_survey`` is the design tried in all outages, and not just in those that are known to bind.
        """
        outages = [self._uncovered, *[self._failing_outages] * with_survey]
        checks = *outages, self._overstepped_limits, self._correction, self._failing_days, self._looseness
        return next(filter(None, (check(trial, is_final) for check in checks)), None)

    def is_worth_proving(self, trial: Trial) -> bool:
        """Not if AC calls for a revision, which would void the proof. Where no limit binds, it is quick anyway."""
        if self._uncovered(trial, False) or self._failing_outages(trial, False):
            return False
        if self._study.prepared.options.plans_in_ac:
            return self._looseness(trial, False) is None
        if not (self._study.prepared.options.enforce_ac and self._solver.search.limits_bind):
            return True
        return not (self._correction(trial, False) or (self.verdict(trial, False).holds_in_ac is False and self.sound))

    @property
    def sound(self) -> list[Trial]:
        """The designs that are known to hold in AC, on all their days."""
        latest = {key[0]: found for key, found in self._verdicts.items() if key[2] == self._recorded.is_long_history}
        return [trial for trial, verdict in latest.items() if verdict.holds_in_ac]

    def verdict(self, trial: Trial, whole: bool) -> Verdict:
        """A design operated in its worst case, and checked in AC. The ``whole`` has every day of a long history."""
        clock, whole = self._clock, whole and self._recorded.is_long_history
        if (key := (trial, self._solver.worst_case(trial).tobytes(), whole)) in self._verdicts:
            return self._verdicts[key]
        is_slow = (
            self._solver.problem.layout.n_columns > _QUICK_AC_COLUMNS and not self._study.prepared.options.plans_in_ac
        )
        in_ac = self._study.prepared.options.enforce_ac and (not is_slow or clock.allows_check())
        with clock.reserving(is_ac_check=True):
            built = Built.of(self._study, self._solver, trial, whole, clock)
            self._verdicts[key] = (
                Verdict(built, *checked_in_ac(built, self._solver, clock)) if in_ac else Verdict(built)
            )
        return self._verdicts[key]

    @property
    def _proof_is_slow(self) -> bool:
        return self._solver.search.limits_bind and not self._solver.problem.is_small

    def _uncovered(self, trial: Trial, is_final: bool) -> Uncovered | None:
        cover, search = self._recorded.cover, self._solver.search
        with self._clock.suspended():
            if not (cover.is_active and self._clock.has_time_left and cover.penalty(trial.design)):
                return None
            count = cover.fewest_given_up(search.investment, search.milp)
        return Uncovered(count) if count > cover.n_given_up else None

    def _failing_outages(self, trial: Trial, is_final: bool) -> FailingOutages | None:
        cover, clock = self._recorded.cover, self._clock
        if not isinstance(cover, OutageCover) or not clock.has_time_left:
            return None
        with clock.suspended():
            failing = None if cover.penalty(trial.design) else cover.failing(trial.design)
        return failing if failing and clock.allows_revision(is_needed=True) else None

    def _overstepped_limits(self, trial: Trial, is_final: bool) -> Overstepped | None:
        """Those that the design pays for overstepping. Until it is final, it may keep them by wasting energy."""
        with self._clock.suspended():
            # Nor is a limit given up for a design that only the relaxation of AC took to keep it.
            is_final = is_final and not (self._may_overstep(trial) and self._looseness(trial, is_final))
            on_days = self._recorded.overstepped(trial.design, self._solver.search.milp, is_final)
            are_samples = self._study.prepared.is_long and not self._study.own_share
            own = None if are_samples else _overstepped(self._study, self._solver.overstepped(trial, is_final))
        limits: dict = {**on_days, **(own.limits if own else {})}
        if is_final and (overdrawn := self._recorded.overdrawn(trial.design)) and self._clock.allows_revision():
            limits[ALL_DAYS] = dict.fromkeys(overdrawn, np.empty(0, dtype=int))
        return Overstepped(limits) if limits else None

    def _may_overstep(self, trial: Trial) -> bool:
        prices_oversteps = self._solver.adversary.at(trial.design).problem.prices_oversteps
        return prices_oversteps or bool(self._recorded.days or self._recorded.overdrawn(trial.design))

    def _looseness(self, trial: Trial, is_final: bool) -> Loose | None:
        """The relaxation is left once it has little more to prove, and the design's true cost lies well above it."""
        solver, clock = self._solver, self._clock
        if self._study.physics is not Physics.RELAXED or solver.meets_gap or not clock.has_time_left:
            return None
        with clock.suspended():
            if (looseness := solver.looseness(trial)) <= _TOLERATED_LOOSENESS[is_final]:
                return None
            is_done = (
                is_final or not clock.is_unhurried or solver.openness(trial) <= np.clip(looseness / 4, 1, _MOST_OPEN)
            )
        if not (is_done and clock.allows_revision(is_needed=True)):
            return None
        return Loose(solver.record.lower, solver.search.master.builder(count_sites=False).build())

    def _correction(self, trial: Trial, is_final: bool) -> Correction | None:
        clock, options = self._clock, self._study.prepared.options
        if options.plans_in_ac or not options.enforce_ac:
            return None
        correction = self.verdict(trial, is_final).correction
        if correction and correction.looser and not (is_final or self._proof_is_slow):
            # A quick proof comes first, so that there is a plan to go back to.
            return None
        return correction if correction and clock.allows_revision(is_needed=not self.sound) else None

    def _failing_days(self, trial: Trial, is_final: bool) -> FailingDays | None:
        # Where the proof is quick it comes first, so that no day is added for a design that is not the plan.
        is_due = is_final or (self._proof_is_slow and self._clock.allows_revision())
        if not (self._study.prepared.may_add_days and is_due):
            return None
        verdict = self.verdict(trial, is_final)
        # Where the plan's own cases fail in AC, no limit is left to move, and more days would change nothing.
        days = self._history.failing_days(verdict.built, bool(verdict.holds_in_ac), whole=is_final)
        return FailingDays(days, verdict.built.cost) if days and self._clock.allows_revision() else None
