"""A lower bound on a history through which energy runs on, from its lumped operation in stretches of many days.

A price on the levels at a midnight is right for one design only, and errs for any other. Within a stretch no midnight
needs one, so these cuts err far less than those of single days. But they know nothing of the network's limits.
"""

from collections.abc import Callable

import numpy as np

from pp_derplan.model.ends import Boundary, ByFleet
from pp_derplan.model.lumps import Lumps, Totals
from pp_derplan.model.recording import Recording
from pp_derplan.model.system import System
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.cuts import Cut
from pp_derplan.solve.day_cuts import DayCuts, Layer
from pp_derplan.solve.lumped import Block

#: Longer stretches have fewer midnights with a price, but the simplex takes longer for each step.
_STEPS = 1500
#: The search takes their cuts as one sum, with which sizes and peaks converge slowly. With fewer than so many
#: stretches, single days do better.
_FEWEST = 3


def suits_stretches(recording: Recording) -> bool:
    return len(recording) * recording.profiles.steps_per_day >= _FEWEST * _STEPS


class Stretches:
    def __init__(self, system: System, recording: Recording, prices: ByFleet, each: Callable) -> None:
        """``prices`` are those of the levels at the start of each day, [day, unit]."""
        self._system, self._recording, self._each = system, recording, each
        n_days = max(_STEPS // recording.profiles.steps_per_day, 1)
        self._days = [days for cycle in recording.cycles for days in np.array_split(cycle, -(-len(cycle) // n_days))]
        self._blocks = [Block(len(days) * recording.profiles.steps_per_day) for days in self._days]
        self._ends = []
        for days in self._days:
            first, following = days[:1], recording.following[days[-1:]]
            ends = (Boundary({fleet: own[day] for fleet, own in prices.items()}) for day in (first, following))
            self._ends.append(None if first == following else recording.ends(first, *ends))
        self._totals = [
            Totals.of(system, steps, len(steps), ends)
            for steps, ends in zip(map(recording.steps, self._days), self._ends, strict=True)
        ]
        self.cuts = DayCuts(np.arange(len(self._days)))
        self._lumped: set[bytes] = set()

    def cut_at(self, design: np.ndarray, clock: Clock | None, keeps_tableaus: bool = False) -> None:
        lumps = Lumps(self._system, design, traces=True)
        if lumps.key in self._lumped:
            return
        found = self._each(
            lambda block, totals, ends: block.cuts(lumps, totals, clock, keeps_tableaus, ends),
            self._blocks,
            self._totals,
            self._ends,
        )
        constants, slopes = (np.concatenate(part) for part in zip(*found, strict=True))
        weights = self._recording.weights[[days[0] for days in self._days]]
        self.cuts.layers.append(
            Layer(self.cuts.part, weights * constants, weights[:, None] * slopes, lumps.columns(len(design)))
        )
        self._lumped.add(lumps.key)

    def total(self, design: np.ndarray) -> Cut:
        """The best cut at a design on the cost of all days."""
        return sum(self.cuts.sums(design, np.ones(len(self._days), dtype=bool)).values(), Cut(0, 0 * design))
