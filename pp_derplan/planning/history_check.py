"""Finds the recorded days on which a design sheds load or breaks a limit in AC, as an evaluation would."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_derplan.operation.dispatch import Operation
from pp_derplan.planning.outcome import Built
from pp_derplan.solve.clock import Clock, Work

#: So many days of each kind are tried before a design is proven.
_HARDEST = 4
#: Two operations that shed within this share of each other differ only in how closely they meet AC's limits.
_SAME_SHEDDING = 0.01


@dataclass(frozen=True)
class Failures:
    #: By day: the energy shed, in MWh a year, and the largest excess in AC, as a share of its limit.
    shed_mwh: dict[int, float]
    excess: dict[int, float]
    #: Per year, over the days that were operated.
    operating_cost: float

    def outside(self, built: Built, counting_ac: bool) -> list[int]:
        """The days that a design's study lacks, the worst first.

        Those are the days that fail; and the neighbours of added days that shed more in the history than as a cycle.
        """
        study, recording = built.study, built.study.prepared.recording
        days = (self.shed_mwh.keys() | (self.excess.keys() if counting_ac else ())) - set(study.added_days)
        lacking = sorted(days, key=lambda day: (-self.shed_mwh.get(day, 0), -self.excess.get(day, 0), day))
        for run, part in (
            zip(sorted(study.added_runs), built.recorded, strict=True) if study.prepared.links_days else ()
        ):
            if (
                sum(self.shed_mwh.get(day, 0) for day in run)
                > (1 + _SAME_SHEDDING) * part.tally.energy_mwh["unserved_mw"]
            ):
                lacking += [day for day in recording.around(run, 1) if day not in {*study.added_days, *lacking}]
        return lacking


class HistoryCheck:
    """It remembers its last pass through all days, since a revision often leaves the design as it was."""

    def __init__(self, clock: Clock, each: Callable) -> None:
        self._clock, self._each = clock, each
        self._passes: dict[bytes, Failures] = {}

    def of_all_days(self, built: Built) -> Failures | None:
        """Those of all days, if this design was operated through them."""
        return self._passes.get(built.design.tobytes())

    def failing_days(self, built: Built, counting_ac: bool, whole: bool) -> list[int]:
        """Among the days that are likeliest to fail. If none does and the ``whole`` is asked for, among all."""
        study, n_days = built.study, len(built.study.prepared.recording)
        likely = sorted({*study.failing_days, *(() if whole else _hardest(built))} - set(study.added_days))
        with self._clock.share(Work.REST, is_needed=True):
            # A hard day takes about twice as long as the rest.
            with self._clock.reserving(times=0 if whole else n_days / max(2 * len(likely), 1)):
                failing = self._failures(built, np.array(likely)).outside(built, counting_ac) if likely else []
            if failing or not whole:
                return failing
            if self.of_all_days(built) is None:
                with self._clock.reserving():
                    self._passes = {built.design.tobytes(): self._failures(built, np.arange(n_days), whole=True)}
            return self._passes[built.design.tobytes()].outside(built, counting_ac)
        return []

    def _failures(self, built: Built, days: np.ndarray, whole: bool = False) -> Failures:
        """All days are operated as an evaluation would, and only some of them each on its own."""
        operator = built.operator.in_ac(built.prepared.options.enforce_ac)
        recording = built.study.prepared.recording.on(operator.sites, operator.feeder)

        def of(numbers: np.ndarray, operation: Operation) -> Failures:
            shed = operation.shedding.groupby("case").unserved_mw.sum() * operation.hours_per_year[0]
            number_of = {recording.label(day): day for day in numbers.tolist()}
            shed_mwh, excess = ({number_of[day]: each for day, each in by.items()} for by in (shed, operation.unmended))
            # A day that curtails a firm generator fails like one that sheds, though by no amount that ranks it.
            shed_mwh = dict.fromkeys(map(number_of.__getitem__, operation.unkept), 0.0) | shed_mwh
            return Failures(shed_mwh, excess, operation.operating_cost)

        def on_block(numbers: np.ndarray) -> Failures:
            self._clock.check()
            return of(numbers, operator.operate(recording.situations(numbers), self._clock))

        if whole and operator.links_days(recording):
            parts = [of(*part) for part in operator.operate_history(recording, self._clock)]
        else:
            parts = list(self._each(on_block, np.array_split(days, -(-len(days) // len(recording.blocks[0])))))
        return Failures(
            {day: value for part in parts for day, value in part.shed_mwh.items()},
            {day: value for part in parts for day, value in part.excess.items()},
            sum(part.operating_cost for part in parts),
        )


def _hardest(built: Built) -> list[int]:
    """The days with the most demand and with the most surplus, in one step and in all."""
    recording = built.study.prepared.recording.on(built.sites)
    new_mw = np.concatenate([built.sites.sizes(kind)[:, 0] for kind in built.sites if kind.weathered])
    by_step = [s.customer_mva.real.sum(axis=1) - s.pv_pu @ new_mw for s in map(recording.steps, recording.blocks)]
    demand = np.concatenate(by_step).reshape(len(recording), -1)
    ranks = (-demand.max(axis=1), -demand.sum(axis=1), demand.min(axis=1), demand.sum(axis=1))
    return [day for rank in ranks for day in np.argsort(rank, kind="stable")[:_HARDEST].tolist()]
