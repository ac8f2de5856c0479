"""The currents that circulate in a feeder's loops, and the branches that they flow through.

A meshed feeder is a tree in which each loop is cut at one end of a branch. A current that is drawn at that end and fed
in at the node that it joins makes both voltages equal again. Units and arrays are those of the sweep.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pp_derplan.grid.feeder import Feeder


class Compensation:
    """Adds the loops' currents to those of the tree. ``no_load_pu`` and ``z_pu`` are those of the present taps."""

    def __init__(self, feeder: Feeder, no_load_pu: np.ndarray, z_pu: np.ndarray) -> None:
        loops = feeder.loops
        # Around a loop the ratios need not cancel. No tap within a loop moves, so what is left is a constant.
        ratio = no_load_pu[loops.end, 0] / no_load_pu[loops.joined, 0] * np.exp(1j * loops.lead_rad)
        through = _paths(feeder.parent, loops.end) * ratio.conj() - _paths(feeder.parent, loops.joined)
        #: The branches that carry any loop's current, and how much of each: [branch, loop].
        self._nodes = np.flatnonzero(through.any(axis=1))
        self._through = through[self._nodes]
        self._around, self._driving_pu = self._through.conj().T, ratio[:, None] - 1
        self._present_z_pu = z_pu
        #: [loop, loop], with the taps where they stand.
        self.admittance = np.linalg.inv(self._impedance(z_pu[self._nodes])[0])

    def closed(self, current: np.ndarray, z_pu: np.ndarray) -> np.ndarray:
        """The branches' currents with the loops closed, from those with the loops cut. The array is overwritten."""
        own_z_pu = z_pu[self._nodes]
        across_pu = self._driving_pu - self._around @ (own_z_pu * current[self._nodes])
        if z_pu.shape[1] == 1 and np.array_equal(z_pu, self._present_z_pu):
            circulating = self.admittance @ across_pu
        else:
            circulating = np.linalg.solve(self._impedance(own_z_pu), across_pu.T[..., None])[..., 0].T
        current[self._nodes] += self._through @ circulating
        return current

    def own_admittance(self) -> np.ndarray:
        """By node, the current that a voltage in the branch above it would drive through that branch."""
        by_node = np.zeros(len(self._present_z_pu), dtype=complex)
        by_node[self._nodes] = (self._through @ self.admittance * self._around.T).sum(axis=1)
        return by_node

    def _impedance(self, z_pu: np.ndarray) -> np.ndarray:
        """[step, loop, loop]"""
        return (self._around * z_pu.T[:, None]) @ self._through


def in_loops(feeder: Feeder) -> np.ndarray:
    """By node, whether the branch above it lies in a loop. Any other carries just what is drawn below it."""
    return (_paths(feeder.parent, feeder.loops.end) ^ _paths(feeder.parent, feeder.loops.joined)).any(axis=1)


def feeder_of(feeder: Feeder) -> np.ndarray:
    """By node, a number that is shared by all that hangs together without the roots. A root has its own."""
    fed = np.flatnonzero(feeder.parent >= 0)
    one, other = np.r_[fed, feeder.loops.end], np.r_[feeder.parent[fed], feeder.loops.joined]
    kept = feeder.parent[other] >= 0
    links = sparse.csr_array((np.ones(kept.sum()), (one[kept], other[kept])), shape=(feeder.n_nodes,) * 2)
    return connected_components(links, directed=False)[1]


def _paths(parent: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """[node, end]: whether the node is the end, or lies above it."""
    on_path, place = np.zeros((len(parent), len(ends)), dtype=bool), np.arange(len(ends))
    while len(ends):
        on_path[ends, place] = True
        ends, place = parent[ends][parent[ends] >= 0], place[parent[ends] >= 0]
    return on_path
