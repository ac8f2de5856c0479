"""Holds a method to the history: finds the recorded days on which its design sheds load, or breaks a limit in AC."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_derplan.operation.operate import Operator
from pp_derplan.planning.outcome import Built
from pp_derplan.planning.prepared import Prepared
from pp_derplan.solve.clock import Clock

#: So many days of each kind are tried before a design is proven.
_HARDEST = 4


@dataclass(frozen=True)
class Failures:
    #: By day: the energy shed, in MWh a year, and the largest excess in AC, as a share of its limit.
    shed_mwh: dict[int, float]
    excess: dict[int, float]
    #: Per year, over the days that were operated.
    operating_cost: float

    def worst_first(self, counting_ac: bool) -> list[int]:
        days = self.shed_mwh.keys() | (self.excess.keys() if counting_ac else ())
        return sorted(days, key=lambda day: (-self.shed_mwh.get(day, 0), -self.excess.get(day, 0), day))


def failures(built: Built, days: np.ndarray, clock: Clock, each: Callable) -> Failures:
    """Operate some days as ``evaluate_plan`` does: within the net's own limits, and again where AC finds one broken."""
    system, sites, options = built.system, built.sites, built.system.options
    recording = built.prepared.recording.on(sites)
    operator = Operator(system.feeder, sites, options, system.own_limits, system, clock=clock)

    def operate(numbers: np.ndarray) -> Failures:
        clock.check()
        horizons = recording.horizons(numbers)
        number_of = dict(zip(horizons, numbers.tolist(), strict=True))
        weights = recording.weights[numbers].tolist()
        operation = operator.operate(horizons, recording.profiles.step_hours, weights, options.enforce_ac)
        shed = operation.shedding.groupby("case").unserved_mw.sum() * operation.hours_per_year[0]
        shed_mwh, excess = ({number_of[day]: value for day, value in by.items()} for by in (shed, operation.unmended))
        return Failures(shed_mwh, excess, operation.operating_cost)

    parts = list(each(operate, np.array_split(days, -(-len(days) // len(recording.blocks[0])))))
    return Failures(
        {day: value for part in parts for day, value in part.shed_mwh.items()},
        {day: value for part in parts for day, value in part.excess.items()},
        sum(part.operating_cost for part in parts),
    )


def _hardest(built: Built) -> list[int]:
    """The days with the most demand and with the most surplus, in one step and in all."""
    recording = built.prepared.recording.on(built.sites)
    new_mw = np.concatenate([built.sites.sizes(kind)[:, 0] for kind in built.sites if kind.weathered])
    by_step = [s.customer_mva.real.sum(axis=1) - s.pv_pu @ new_mw for s in map(recording.steps, recording.blocks)]
    demand = np.concatenate(by_step).reshape(len(recording), -1)
    ranks = (-demand.max(axis=1), -demand.sum(axis=1), demand.min(axis=1), demand.sum(axis=1))
    return [day for rank in ranks for day in np.argsort(rank, kind="stable")[:_HARDEST].tolist()]


class Holder:
    """Chooses the days that join next. One often cures the rest, so their number starts at one and triples."""

    def __init__(self, prepared: Prepared, clock: Clock, each: Callable) -> None:
        self._prepared, self._clock, self._each = prepared, clock, each
        self._suspects: list[int] = []
        self._count = 1
        self._latest: tuple[bytes, Failures] | None = None

    def next_days(self, built: Built, joined: set[int], counting_ac: bool, whole: bool) -> list[int]:
        """With ``whole``, empty only after every day has been operated. Else only likely ones are."""
        design = built.design

        def outside(found: Failures) -> list[int]:
            return [day for day in found.worst_first(counting_ac) if day not in joined]

        suspects = np.array(sorted({*self._suspects, *(() if whole else _hardest(built))} - joined), dtype=int)
        start_s = self._clock.elapsed_s
        failing = outside(failures(built, suspects, self._clock, self._each)) if len(suspects) else []
        if not (failing or whole):
            # Hard days take about twice as long as the rest. A pass that would take most of the time is not waited for.
            pass_s = (self._clock.elapsed_s - start_s) * len(self._prepared.recording) / max(2 * len(suspects), 1)
            self._clock.reserve(pass_s * (pass_s < self._clock.limit_s / 4))
        elif not failing:
            if self._latest is None or self._latest[0] != design.tobytes():
                start_s, every = self._clock.elapsed_s, np.arange(len(self._prepared.recording))
                self._latest = design.tobytes(), failures(built, every, self._clock, self._each)
                self._clock.reserve(1.5 * (self._clock.elapsed_s - start_s))
            failing = outside(self._latest[1])
        self._suspects, chosen = failing, failing[: self._count]
        self._count *= 3 if chosen else 1
        return chosen

    def operating_cost(self, design: np.ndarray) -> float | None:
        """Over the history, if this design was operated through all of it."""
        return self._latest[1].operating_cost if self._latest and self._latest[0] == design.tobytes() else None
