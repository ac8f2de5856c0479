"""Cuts on each day of a history. The master gets only the sums of the best ones, so it stays small."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_derplan.model.investment import Investment
from pp_derplan.model.program import membership
from pp_derplan.solve.benders import Point, converge
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.cuts import Cut
from pp_derplan.solve.master import Master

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


def size_by_cuts(cuts: DayCuts, investment: Investment, add_layer: Callable, gap: float, clock: Clock) -> None:
    """Benders on the days' cuts alone, with the flags relaxed. ``add_layer`` adds one that is tight at a design."""
    master, n_design, n_sites = Master(investment, np.empty(0), clock), investment.n_design, len(investment.flags)
    latest = investment.columns(investment.start)

    def estimated(values: np.ndarray) -> Point:
        return Point(values, float(investment.program.cost @ values + cuts.values(values[:n_design]).sum()))

    def solve_master(best: Point | None) -> Point:
        """It has only sums of cuts, so it gets those that are highest at its solution, until that stays."""
        nonlocal latest
        for _ in range(_MASTER_SOLVES):
            master.add_recorded_cuts(cuts.sums(latest[:n_design], np.ones(len(cuts.part), dtype=bool)))
            latest, bound = master.solve(np.zeros(n_sites), np.ones(n_sites))
            if best and estimated(latest).cost - bound <= max(gap * abs(best.cost), best.cost - bound) / 10:
                break
        return Point(latest, bound)

    def cut_at(values: np.ndarray, *_: object) -> Point:
        nonlocal latest
        add_layer((latest := values)[:n_design])
        return estimated(values)

    converge(solve_master, cut_at, lambda cost: gap * abs(cost), _PATIENCE, estimated(latest), _DAMPED_ABOVE)
