"""Finds the recorded days on which a design sheds load or breaks a limit in AC, as an evaluation would."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pp_derplan.planning.outcome import Built
from pp_derplan.solve.clock import Clock, Work

#: So many days of each kind are tried before a design is proven.
_HARDEST = 4


@dataclass(frozen=True)
class Failures:
    #: By day: the energy shed, in MWh a year, and the largest excess in AC, as a share of its limit.
    shed_mwh: dict[int, float]
    excess: dict[int, float]
    #: Per year, over the days that were operated.
    operating_cost: float

    def outside(self, built: Built, counting_ac: bool) -> list[int]:
        """The failing days that a design's study does not have, the worst first."""
        days = (self.shed_mwh.keys() | (self.excess.keys() if counting_ac else ())) - set(built.study.added_days)
        return sorted(days, key=lambda day: (-self.shed_mwh.get(day, 0), -self.excess.get(day, 0), day))


class HistoryCheck:
    """It remembers its last pass through all days, since a revision often leaves the design as it was."""

    def __init__(self, clock: Clock, each: Callable) -> None:
        self._clock, self._each = clock, each
        self._passes: dict[bytes, Failures] = {}

    def passed(self, built: Built) -> Failures | None:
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
            if self.passed(built) is None:
                with self._clock.reserving():
                    self._passes = {built.design.tobytes(): self._failures(built, np.arange(n_days))}
            return self._passes[built.design.tobytes()].outside(built, counting_ac)
        return []

    def _failures(self, built: Built, days: np.ndarray) -> Failures:
        operator = replace(built.operator, margins={})
        recording = built.study.prepared.recording.on(operator.sites, operator.feeder)

        def on_block(numbers: np.ndarray) -> Failures:
            self._clock.check()
            operation = operator.operate(recording.situations(numbers), operator.options.enforce_ac, self._clock)
            shed = operation.shedding.groupby("case").unserved_mw.sum() * operation.hours_per_year[0]
            number_of = {recording.label(day): day for day in numbers.tolist()}
            shed_mwh, excess = ({number_of[day]: each for day, each in by.items()} for by in (shed, operation.unmended))
            return Failures(shed_mwh, excess, operation.operating_cost)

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
