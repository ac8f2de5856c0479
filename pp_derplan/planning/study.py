"""A study as the planner currently states it, and the findings that revise it. A revision is a new value."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_derplan.grid.outages import Outage, WayOut
from pp_derplan.model.ends import Ends
from pp_derplan.model.formulations import Formulation, build_problem
from pp_derplan.model.limits import Limit, LimitSteps, Margins, united
from pp_derplan.model.problem import Problem
from pp_derplan.model.program import Program
from pp_derplan.model.recording import Recording
from pp_derplan.model.situation import Physics, Situation
from pp_derplan.model.system import System
from pp_derplan.operation.resupply import Window
from pp_derplan.planning.prepared import Prepared

#: The key of limits that are given up for no day in particular.
ALL_DAYS = "all days"
#: An autonomy target counts only the method's own days, so they keep this weight even if every recorded day is added.
_LEAST_SHARE_FOR_AUTONOMY = 1e-3


@dataclass(frozen=True)
class Overstepped:
    """Limits that even the best design pays for overstepping, so that they are to be given up.

    They are keyed by the label of a method's situation, or by recorded day.
    """

    limits: Mapping[str | int, LimitSteps]


@dataclass(frozen=True)
class Correction:
    """New margins for an adversary's cases: tighter where AC finds a limit broken, or ``looser`` where it has room."""

    margins: Margins
    #: How often AC has found each limit broken.
    failures: Counter[Limit]
    looser: bool
    #: The design that was checked, and its yearly cost.
    design: np.ndarray
    cost: float


@dataclass(frozen=True)
class FailingDays:
    """Recorded days on which a design sheds load or breaks a limit in AC, the worst first; and its yearly cost."""

    days: Sequence[int]
    cost: float


@dataclass(frozen=True)
class FailingOutages:
    """Windows of steps in which a design fails on a way out of an outage, and which the search does not have."""

    windows: Sequence[tuple[Outage, WayOut, Window]]


@dataclass(frozen=True)
class Uncovered:
    """Every design leaves so many outages uncovered, of those that have any way out."""

    count: int


class Loose(NamedTuple):
    """The relaxation of AC is too kind to its best design."""

    #: What it has proven, in the solver's units, and the master with its cuts.
    bound: float
    master: Program


Finding = Overstepped | Correction | FailingDays | FailingOutages | Uncovered | Loose


@dataclass(frozen=True)
class Study:
    prepared: Prepared
    #: The price of missing ``min_autonomy_percent``, in units of the tariff.
    shortfall_penalty: float = 0
    given_up: Mapping[str | int, LimitSteps] = field(default_factory=dict)

    margins: Margins = field(default_factory=dict)
    failures: Counter[Limit] = field(default_factory=Counter)
    #: The corrections since days were last added, and the loosenings in all.
    n_corrections: int = 0
    n_loosenings: int = 0
    #: The yearly cost before the first of those corrections, and what earlier ones had added to it.
    uncorrected_cost: float = 0
    earlier_correction_cost: float = 0

    #: Recorded days that are situations of the study; and those that failed last, on which a design is tried first.
    added_days: tuple[int, ...] = ()
    failing_days: Sequence[int] = ()

    outage_windows: Sequence[tuple[Outage, WayOut, Window]] = ()
    n_uncovered: int = 0

    #: Once this is found, the search leaves the relaxation for AC's own tangents, which prove nothing.
    loose: Loose | None = None
    #: The largest sizes that the relaxation has to allow for, if those are less than what is on offer.
    largest: np.ndarray | None = None

    def revised(self, finding: Finding) -> "Study":
        # More windows only raise the cost. Any other revision changes what is to be bounded.
        loose = self.loose if isinstance(finding, FailingOutages) else None
        return replace(self._revised(finding), loose=finding if isinstance(finding, Loose) else loose)

    def _revised(self, finding: Finding) -> "Study":
        match finding:
            case Loose():
                return self
            case FailingOutages(windows):
                return replace(self, outage_windows=(*self.outage_windows, *windows))
            case Uncovered(count):
                return replace(self, n_uncovered=count)
            case Overstepped(limits):
                merged = {where: united(self.given_up.get(where, {}), own) for where, own in limits.items()}
                return replace(self, given_up={**self.given_up, **merged})
            case Correction():
                return replace(
                    self,
                    margins=finding.margins,
                    failures=finding.failures,
                    n_corrections=self.n_corrections + 1,
                    n_loosenings=self.n_loosenings + finding.looser,
                    uncorrected_cost=self.uncorrected_cost if self.n_corrections else finding.cost,
                )
            case FailingDays(days, cost):
                # One day often cures the rest, so one is added first, then three, then nine.
                added = (*self.added_days, *days[: 2 * len(self.added_days) + 1])
                earlier = self.correction_cost(cost)
                return replace(
                    self, added_days=added, failing_days=days, n_corrections=0, earlier_correction_cost=earlier
                )

    def correction_cost(self, cost: float) -> float:
        """What the margins have added to the yearly cost of the best design, if that is now ``cost``."""
        return self.earlier_correction_cost + (cost - self.uncorrected_cost if self.n_corrections else 0)

    @cached_property
    def unkept(self) -> list[Limit]:
        return list(united(*self.given_up.values()))

    @property
    def own_share(self) -> float:
        """The share of the year that the added days leave to the method's own situations."""
        if self.prepared.is_long and self.prepared.links_days:
            # The sample days are cycles, as no day of this history is. They only tell sites apart by their losses.
            return 0
        left = 1 - len(self.added_days) / len(self.prepared.recording) if self.added_days else 1
        return left or (0 if self.prepared.options.min_autonomy_percent is None else _LEAST_SHARE_FOR_AUTONOMY)

    @property
    def physics(self) -> Physics:
        """That of the situations in which no adversary moves."""
        if not self.prepared.options.enforce_ac:
            return Physics.LOSSLESS
        # A meshed net has no relaxation, so it is planned on AC's tangents from the start.
        return Physics.RELAXED if self.loose is None and not self.prepared.feeder.is_meshed else Physics.AC

    @cached_property
    def system(self) -> System:
        """For the method's own situations."""
        physics = self.physics if self.prepared.options.plans_in_ac else Physics.LOSSLESS
        system = self.prepared.system.within(self.margins, physics).for_share(self.own_share)
        system.largest_sizes = system.largest_sizes if self.largest is None else self.largest
        return system

    def own(self, situation: Situation) -> Situation:
        """One of the method's own situations, with their flow and their margins."""
        return replace(situation, physics=self.system.physics, margins=self.margins)

    def own_situations(self, formulation: Formulation, share: float) -> list[Situation]:
        """With their limits, and this share of their weight."""
        return [self.own(self._stated(each, [each.label], share)) for each in formulation.situations]

    @cached_property
    def problem(self) -> Problem:
        """That of the method's own situations."""
        formulation, share = self.prepared.formulation.solved, self.own_share
        situations = self.own_situations(formulation, share)
        penalty = self.shortfall_penalty and self.shortfall_penalty / share
        return build_problem(self.system, replace(formulation, situations=situations), penalty)

    @property
    def added_runs(self) -> list[list[int]]:
        """Where energy runs on, added days that follow each other are one cycle."""
        return (
            self.prepared.recording.cycles_among(self.added_days, self.prepared.links_days) if self.added_days else []
        )

    def day_situations(self, days: Sequence[int] | np.ndarray, recording: Recording | None = None) -> list[Situation]:
        """The situations of some recorded days, each a cycle: by default with all candidates and no upgrade."""
        recording = self.prepared.recording if recording is None else recording
        return [self._stated(each, [int(day)]) for day, each in zip(days, recording.situations(days), strict=True)]

    def run_situation(
        self, days: Sequence[int] | np.ndarray, ends: Ends | None = None, recording: Recording | None = None
    ) -> Situation:
        """The same for consecutive days as one situation."""
        recording = self.prepared.recording if recording is None else recording
        return self._stated(recording.run(days, ends), [int(day) for day in days])

    def _stated(self, situation: Situation, parts: Sequence[str | int], share: float | None = None) -> Situation:
        """With the limits of a recorded day. ``parts`` are the keys of ``given_up`` for equal parts of its steps."""
        if share is None:
            share = 1 - self.own_share if len(self.added_days) == len(self.prepared.recording) else 1
        length = len(situation.steps) // len(parts)
        own = (
            {limit: place * length + steps for limit, steps in self.given_up.get(part, {}).items()}
            for place, part in enumerate(parts)
        )
        # A limit that is given up anywhere gives way wherever else the net breaks it as it stands.
        given_up = united(dict.fromkeys(self.unkept, np.empty(0, dtype=int)), *own)
        return replace(situation, weight=share * situation.weight, physics=self.physics, given_up=given_up)
