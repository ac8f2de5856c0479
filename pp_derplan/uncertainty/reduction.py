"""Simultaneous backward reduction (Heitsch and Römisch, 2003) of equally likely curves."""

import numpy as np
from scipy.spatial.distance import cdist

# Sums that are equal on paper differ in their last digits; within this share they count as a tie.
TIE_TOLERANCE = 1e-12
# Distances are computed for this many curves at a time: 7 MB for ten years, where the full matrix takes 107 MB.
BLOCK_SIZE = 256


def backward_reduction(curves: np.ndarray, n_kept: int) -> np.ndarray:
    """The rows that remain, ascending, after removing again and again the one whose loss adds least distance.

    Removing a row sends the curves nearest to it to their second nearest, so those two distances are all that a step
    needs, and only the curves that had the removed row as one of the two need new ones. Of equals, the earliest goes.
    """
    kept = np.arange(len(curves))
    if n_kept >= len(curves):
        return kept
    curves = np.ascontiguousarray(curves[:, np.ptp(curves, axis=0) > 0])  # The night adds nothing to any distance.
    neighbours, extra_distance = np.empty((len(curves), 2), dtype=int), np.empty(len(curves))
    outdated = kept
    while len(kept) > n_kept:
        kept_curves = curves[kept]
        for block in _blocks(outdated):
            nearest_two, extra_distance[block] = _nearest_two(cdist(curves[block], kept_curves))
            neighbours[block] = kept[nearest_two]
        added = np.bincount(neighbours[:, 0], weights=extra_distance, minlength=len(curves))[kept]
        removed = kept[_first_minimum(added)]
        kept = kept[kept != removed]
        outdated = np.flatnonzero((neighbours[:, 0] == removed) | (neighbours[:, 1] == removed))
    return kept


def assign_to_kept(curves: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each curve, the position in ``kept`` of the nearest kept row (of equals, the earliest), and its distance."""
    position, distance = np.empty(len(curves), dtype=int), np.zeros(len(curves))
    # A kept row stands for itself even beside an identical one, so that none is left with no probability.
    position[kept] = np.arange(len(kept))
    for block in _blocks(np.setdiff1d(np.arange(len(curves)), kept)):
        distances = cdist(curves[block], curves[kept])
        position[block], distance[block] = _first_minimum(distances), distances.min(axis=1)
    return position, distance


def total_distances(curves: np.ndarray, others: np.ndarray) -> np.ndarray:
    """For each curve, the sum of its distances from the others."""
    return np.concatenate([cdist(block, others).sum(axis=1) for block in _blocks(curves)])


def _nearest_two(distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's two smallest columns, and how much larger the second is. Overwrites ``distances``."""
    # Of equal neighbours take the latest, which is removed last; else identical days are all updated at every step.
    backwards, rows = distances[:, ::-1], np.arange(len(distances))
    nearest = backwards.argmin(axis=1)
    least = backwards[rows, nearest]
    backwards[rows, nearest] = np.inf
    second = backwards.argmin(axis=1)
    return distances.shape[1] - 1 - np.column_stack([nearest, second]), backwards[rows, second] - least


def _first_minimum(values: np.ndarray) -> np.ndarray:
    return np.argmax(values <= values.min(axis=-1, keepdims=True) * (1 + TIE_TOLERANCE), axis=-1)


def _blocks(rows: np.ndarray) -> list[np.ndarray]:
    return [rows[start : start + BLOCK_SIZE] for start in range(0, len(rows), BLOCK_SIZE)]
