"""Cuts on each day of a history. The master gets only the sums of the best ones, so it stays small."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_derplan.model.investment import Investment
from pp_derplan.model.program import membership
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.cuts import Cut
from pp_derplan.solve.master import Master
from pp_derplan.solve.stalling import Progress

#: The layers within which the gap must close noticeably, and the most master solves between two of them.
_PATIENCE, _MASTER_SOLVES = 3, 20
#: While the gap is so many times its target, a layer is taken halfway to the best point, which damps the swings.
_DAMPED_ABOVE = 5


@dataclass(frozen=True)
class Layer:
    """One cut for each of some days."""

    days: np.ndarray
    constants: np.ndarray
    #: [day, column], and the column of each entry of the design. Alike sites share one.
    slopes: np.ndarray
    columns: np.ndarray

    def at(self, design: np.ndarray) -> np.ndarray:
        return self.constants + self.slopes @ np.bincount(self.columns, design, self.slopes.shape[1])


class DayCuts:
    def __init__(self, part: np.ndarray) -> None:
        """``part`` is, for each day, the sum that it belongs to."""
        self.part = part
        self.layers: list[Layer] = []

    def _best(self, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each day, the highest of its cuts at a design, and the layer that has it."""
        values, best = np.full(len(self.part), -np.inf), np.full(len(self.part), -1)
        for index, layer in enumerate(self.layers):
            own = layer.at(design)
            higher = own > values[layer.days]
            values[layer.days[higher]], best[layer.days[higher]] = own[higher], index
        return values, best

    def values(self, design: np.ndarray) -> np.ndarray:
        return self._best(design)[0]

    def sums(self, design: np.ndarray, counted: np.ndarray) -> dict[int, Cut]:
        """By part, for a mask of the days. Each of those must have a cut."""
        best, n_parts = np.where(counted, self._best(design)[1], -1), self.part.max() + 1
        constants, slopes = np.zeros(n_parts), np.zeros((n_parts, len(design)))
        for index in np.unique(best[counted]).tolist():
            layer = self.layers[index]
            rows = np.flatnonzero(best[layer.days] == index)
            by_part = membership(self.part[layer.days[rows]], n_parts)
            constants += by_part @ layer.constants[rows]
            slopes += (by_part @ layer.slopes[rows])[:, layer.columns]
        return dict(enumerate(map(Cut, constants.tolist(), slopes)))


def converge(cuts: DayCuts, investment: Investment, cut_at: Callable, gap: float, clock: Clock) -> None:
    """Benders on the days' cuts alone, with the flags relaxed. ``cut_at`` adds a layer that is tight at a design."""
    master, n_design, n_sites = Master(investment, np.empty(0), clock), investment.n_design, len(investment.flags)

    def estimate(point: np.ndarray) -> float:
        return float(investment.program.cost @ point + cuts.values(point[:n_design]).sum())

    point = centre = investment.columns(investment.start)
    every, progress = np.ones(len(cuts.part), dtype=bool), Progress(_PATIENCE)
    while True:
        slack = gap * abs(estimate(centre))
        for _ in range(_MASTER_SOLVES):
            master.add_recorded_cuts(cuts.sums(point[:n_design], every))
            point, bound = master.solve(np.zeros(n_sites), np.ones(n_sites))
            if estimate(point) - bound <= max(slack, estimate(centre) - bound) / 10:
                break
        if estimate(centre) - bound <= slack or not progress.made(estimate(centre) - bound):
            return
        point = (point + centre) / 2 if estimate(centre) - bound > _DAMPED_ABOVE * slack else point
        cut_at(point[:n_design])
        centre = min(centre, point, key=estimate)
