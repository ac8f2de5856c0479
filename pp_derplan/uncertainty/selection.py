"""Which days represent a history, and how many of its days each stands for."""

import numpy as np

from pp_derplan.uncertainty.curves import DayCurves, kinds_of
from pp_derplan.uncertainty.reduction import assign_to_kept, backward_reduction, total_distances

# In an exchange, missing the year's figures by 1 % counts as much as days that lie this many percent farther from their
# representatives. From 1 to 10, plans came out about equally good.
FIGURE_WEIGHT = 3
# Recorded sun has a few equal days, dark under snow. It tells days apart unless more than this share has an equal.
MAX_REPEATED_SHARE = 0.1
# An exchange must gain more than rounding can, so that equal days never take each other's place.
MIN_GAIN = 1e-9


def choose_days(curves: DayCurves, n_days: int, select: str) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the representative days, ascending, and the number of days that each stands for."""
    n_history = len(curves.load_mw)
    if n_days >= n_history:
        return np.arange(n_history), np.ones(n_history, dtype=int)
    representative = _by_sun(curves, n_days) if select == "sun" else _by_all(curves, curves.points(), n_days, 1)
    return np.unique(representative, return_counts=True)


def _by_sun(curves: DayCurves, n_days: int) -> np.ndarray:
    """Each day's representative. Load and price decide only between days of the same sun."""
    sun_kind = kinds_of(curves.sun)
    if (np.bincount(sun_kind)[sun_kind] > 1).mean() <= MAX_REPEATED_SHARE and sun_kind.max() + 1 >= n_days:
        return _reduced(curves.sun, n_days)
    n_kinds, points = sun_kind.max() + 1, curves.points()
    if kinds_of(np.column_stack([sun_kind, points])).max() + 1 == n_kinds:  # Nor do load and price tell more.
        return _reduced(curves.sun, n_days)
    if n_kinds < n_days:
        # No day of another sun is as near as all days of the same sun together, so each sun keeps a day.
        apart = len(points) * (1 + np.linalg.norm(np.ptp(points, axis=0)))
        return _by_all(curves, np.column_stack([points, apart * sun_kind]), n_days, n_kinds)
    representative = _reduced(curves.sun, n_days)
    return _exchanged(representative, points, curves.figures(), sun_kind == sun_kind[representative])


def _by_all(curves: DayCurves, points: np.ndarray, n_days: int, min_ordinary_days: int) -> np.ndarray:
    """Each day's representative. An extreme day stands only for itself and its equals; they are at most half."""
    kind = kinds_of(points)
    representative = np.full(len(points), -1)
    for day in curves.extremes()[: min(n_days // 2, n_days - min_ordinary_days)]:
        representative[(kind == kind[day]) & (representative < 0)] = day
        representative[day] = day
    ordinary = np.flatnonzero(representative < 0)
    if len(ordinary):
        n_left = n_days - len(np.unique(representative[representative >= 0]))
        representative[ordinary] = ordinary[_reduced(points[ordinary], n_left)]
    return _exchanged(representative, points, curves.figures(), np.isin(np.arange(len(points)), ordinary))


def _reduced(points: np.ndarray, n_days: int) -> np.ndarray:
    kept = backward_reduction(points, n_days)
    return kept[assign_to_kept(points, kept)[0]]


def _exchanged(representative: np.ndarray, points: np.ndarray, figures: np.ndarray, eligible: np.ndarray) -> np.ndarray:
    """Replace representatives by eligible days of their own groups, one at a time, while that lowers

        (the days' total distance from their representatives) / (the same at the start)
        + FIGURE_WEIGHT × |mean figures of the representatives − mean figures of all days|.

    The middle of a group is calmer than the group: it has less price spread and less surplus. Distance alone would
    therefore understate what a battery earns, and overstate what PV saves.
    """
    kept, group, counts = np.unique(representative, return_inverse=True, return_counts=True)
    shares, distance = counts / len(points), np.zeros(len(points))
    choices = {}
    for position in np.unique(group[eligible]):
        members = np.flatnonzero(group == position)
        choices[position] = days = members[eligible[members]]
        distance[days] = total_distances(points[days], points[members])
    distance /= distance[kept].sum() or 1
    target, improved = figures.mean(axis=0), True
    while improved:
        improved = False
        for position, days in choices.items():
            error = shares @ figures[kept] - target + shares[position] * (figures[days] - figures[kept[position]])
            score = distance[days] + FIGURE_WEIGHT * np.linalg.norm(error, axis=1)
            if score.min() < score[days == kept[position]].item() - MIN_GAIN:
                kept[position], improved = days[score.argmin()], True
    return kept[group]
