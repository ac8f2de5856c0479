"""Chooses where to cut, among the points that the cuts so far can hardly tell apart. Any point gives a valid cut.

The master's own solution jumps between interchangeable sites and gives them odd proportions. Each new site rebuilds the
LPs, and each odd proportion yields a cut that says nothing about the other sites.
"""

import math
from collections.abc import Iterator

import numpy as np

from pp_derplan.solve.master import Master

#: A site with less than this share of a relaxed design is left out of it.
_NEGLIGIBLE_SHARE = 1e-3
#: So is one with less than this part of an equal share among as many sites as may be built.
_OF_AN_EQUAL_SHARE = 0.1


def tidied(master: Master, point: np.ndarray, last: np.ndarray | None, leeway: float, relaxed: bool) -> np.ndarray:
    """A point with the same totals, whose estimate is higher by at most the leeway for each resource.

    Sizes in whole steps stay as they are, unless the point is ``relaxed``.
    """
    investment = master.investment
    for sizes, flags, most in zip(investment.sizes, investment.flags_by_resource, investment.max_sites, strict=True):
        totals = point[sizes].sum(axis=0)
        if not totals.any() or (not relaxed and np.isin(sizes, investment.steps.sizes).any()):
            continue
        enough = master.estimate(point) + leeway
        for shares, own_flags in _spreads(point[sizes], point[flags], None if last is None else last[flags], relaxed):
            tidy = point.copy()
            tidy[sizes], tidy[flags] = np.outer(shares / shares.sum(), totals), own_flags
            tidy = investment.completed(tidy)
            if investment.program.allows(tidy) and master.estimate(tidy) <= enough:
                point = tidy
                break
        if relaxed:
            negligible = (point[sizes] <= max(_NEGLIGIBLE_SHARE, _OF_AN_EQUAL_SHARE / max(most, 1)) * totals).all(
                axis=1
            )
            point[sizes[negligible]] = point[flags[negligible]] = 0
    return investment.completed(point)


def _spreads(
    sizes: np.ndarray, flags: np.ndarray, last_flags: np.ndarray | None, relaxed: bool
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Ways to spread the totals over the sites, with their flags; the tidiest first."""
    used = flags * sizes.any(axis=1)
    if relaxed:
        count = max(math.ceil(used.sum() - _NEGLIGIBLE_SHARE), 1)
        gathered = np.zeros(len(flags))
        order = np.arange(len(flags)) if last_flags is None else np.argsort(-last_flags, kind="stable")
        gathered[order[:count]] = used.sum() / count
        if gathered.any():
            yield gathered, gathered
    if sizes.shape[1] > 1:
        for shares in (sizes[:, 0], used):
            if shares.any():
                yield shares, used.sum() * shares / shares.sum() if relaxed else flags
