"""Benders' loop over continuous variables. The sizes at given sites, the relaxed sites and the peaks all use it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pp_derplan.solve.stalling import Progress


class Point(NamedTuple):
    values: np.ndarray
    cost: float


def converge(
    solve_master: Callable[[Point | None], Point],
    cut_at: Callable[[np.ndarray, Point | None, float], Point],
    slack: Callable[[float], float],
    patience: int,
    best: Point | None = None,
    damped_above: float = 1,
) -> tuple[Point | None, float]:
    """Cut until the best point's cost is within its ``slack`` of the bound, or the gap stalls. Returns the two.

    The master gives a point and a lower bound. ``cut_at`` adds a cut at or near some values, and gives the true cost
    there. Both are told the best point so far, and the latter the bound. While the gap is over ``damped_above`` times
    the slack, cuts are taken halfway to the best point, which damps the master's swings.
    """
    progress = Progress(patience)
    while True:
        values, bound = solve_master(best)
        cost = math.inf if best is None else best.cost
        if bound >= cost - slack(cost) or not progress.made(cost - bound):
            return best, bound
        if best is not None and cost - bound > damped_above * slack(cost):
            values = (values + best.values) / 2
        if (point := cut_at(values, best, bound)).cost < cost:
            best = point
