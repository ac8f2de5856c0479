"""One island's history, taken a stretch at a time, and the capacities of its nodes over all of it."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pandas as pd

from pp_derplan.assessment.hosting.margins import Margins
from pp_derplan.assessment.hosting.search import Capacity, Demands, SizeSearch
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.table import name_rows
from pp_derplan.model.ac_values import TOLERANCE

#: Steps times nodes that are searched together. Each takes about 0.15 kB meanwhile.
_SEARCHED_VALUES = 2**20


class HostingIsland:
    def __init__(self, feeder: Feeder) -> None:
        self.margins = Margins(feeder)
        n_limits = len(self.margins.node)
        self._parts: list[Demands] = []
        #: With a linear model, each limit binds in the step that has the least room for each MW that the plant draws,
        #: whichever bus the plant is at. These hold that room and that step so far; the last entry is for divergence.
        self._least_room, self._likely = np.full(n_limits + 1, np.inf), np.full(n_limits + 1, -1)
        #: With nothing added: each limit's largest excess and its step, and the steps that diverge.
        self._worst, self._worst_step = np.full(n_limits, -np.inf), np.zeros(n_limits, dtype=int)
        self._diverged: list[int] = []

    def add(self, demands: Demands) -> None:
        """The next steps of the history, with those in which the plant does not run."""
        excess = self.margins.excess(demands.demand_mva)
        diverged = np.isnan(excess[:, 0])
        self._diverged += demands.step[diverged].tolist()
        excess[diverged] = -np.inf
        worse = excess.max(axis=0) > self._worst
        self._worst[worse], self._worst_step[worse] = excess.max(axis=0)[worse], demands.step[excess.argmax(0)][worse]
        if not (runs := demands.draw_mva != 0).any():
            return
        demands = demands[runs]
        room = np.column_stack([np.maximum(-excess[runs], TOLERANCE), ~diverged[runs]]) / abs(demands.draw_mva)[:, None]
        less = room.min(axis=0) < self._least_room
        self._least_room[less], self._likely[less] = room.min(axis=0)[less], demands.step[room.argmin(axis=0)][less]
        if self._parts and self._parts[-1].demand_mva.size + demands.demand_mva.size <= _SEARCHED_VALUES:
            demands = Demands.joined([self._parts.pop(), demands])
        self._parts.append(demands)

    def capacities(self, nodes: list[int]) -> dict[int, Capacity]:
        likely = Demands.joined([part[np.isin(part.step, self._likely)] for part in self._parts])
        search = SizeSearch(self.margins, likely)
        found = {node: search.estimated(node) for node in nodes}
        #: For each part, the size at which it last held for each node.
        held_mw: list[dict[int, float]] = [{} for _ in self._parts]
        while True:
            before = dict(found)
            for part, held in zip(self._parts, held_mw, strict=True):
                if due := [node for node in nodes if found[node].p_mw not in (0, held.get(node))]:
                    search = SizeSearch(self.margins, part)
                    held |= {node: found[node].p_mw for node in due}
                    found |= {node: search.verified(node, found[node]) for node in due}
            # Without tap controllers, what holds for a size has been verified for all smaller ones.
            if found == before or not self.margins.feeder.regulators:
                return found

    def broken_limits(self, times: pd.DatetimeIndex) -> Iterator[str]:
        """What is broken with nothing added."""
        broken = np.flatnonzero(self._worst > TOLERANCE).tolist()
        for (column, table), group in groupby(
            sorted(broken, key=self.margins.name), lambda k: self.margins.name(k)[:2]
        ):
            limits = list(group)
            worst = limits[self._worst[limits].argmax()]
            indices = list(dict.fromkeys(self.margins.name(limit)[2] for limit in limits))
            yield (
                f"{name_rows(table, indices)}: {column} is broken with nothing added, at worst with "
                f"{self.margins.value(worst, self._worst[worst]):.5g} at {table} {self.margins.name(worst)[2]} on "
                f"{times[self._worst_step[worst]]:%Y-%m-%d %H:%M}. A bus takes nothing if its plant would make that "
                "worse by however little, and otherwise it is not held against the bus. To see the room behind it, "
                "widen the limit or give a plan that mends it."
            )
        if self._diverged:
            yield (
                "{} {}: ".format(*self.margins.feeder.supply_element[0])
                + f"the power flow of its net diverges with nothing added in {len(self._diverged):,} steps, first on "
                f"{times[self._diverged[0]]:%Y-%m-%d %H:%M}. If the plant runs in one, no bus there takes anything. "
                "Check the units of the loads."
            )
