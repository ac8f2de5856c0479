"""Where the tap controllers can come to rest in AC. Arrays of gains are [regulator, step].

A controller rests at any position that puts its bus inside the band, so the position depends on the steps before. The
lowest and the highest such position bound every voltage below it, unless another controller lies there: that one may
come closest to the edge of its own band at any of them, so all are tried.
"""

from collections.abc import Iterator

import numpy as np

from pp_derplan.grid.feeder import Regulator
from pp_derplan.grid.sweep import TOLERANCE_PU, Sweep, fixed_point


def resting_gains(sweep: Sweep, node_demand_mva: np.ndarray) -> list[np.ndarray]:
    """The states to check for demands [step, node]. The first has every tap low, and the last every tap high."""
    regulators, n_steps = sweep.feeder.regulators, len(node_demand_mva)
    least, most = (np.repeat([[regulator.gain[end]] for regulator in regulators], n_steps, axis=1) for end in (0, -1))
    return list(_Search(sweep, node_demand_mva).states(least, most, depth=0))


class _Search:
    def __init__(self, sweep: Sweep, node_demand_mva: np.ndarray) -> None:
        self._sweep, self._demand_mva, self._regulators = sweep, node_demand_mva, sweep.feeder.regulators
        nodes = [regulator.node for regulator in self._regulators]
        over = [[k for k in range(own) if node < sweep.after[nodes[k]]] for own, node in enumerate(nodes)]
        #: For each regulator, how many lie on its path from the slack, and the nearest of them or -1.
        self._depth, self._above = np.array([len(path) for path in over]), [max(path, default=-1) for path in over]

    def states(self, least: np.ndarray, most: np.ndarray, depth: int) -> Iterator[np.ndarray]:
        """Those within bounds on the gains, which have fixed the regulators above a depth."""
        level = np.flatnonzero(self._depth == depth).tolist()
        low = self._holding([regulator.min_vm_pu for regulator in self._regulators], least, most)
        high = self._holding([regulator.max_vm_pu for regulator in self._regulators], least, most)
        for k in level:
            low[k], high[k] = _positions_between(self._regulators[k], low[k], high[k])
        if depth == self._depth.max():
            yield from (low, high)
            return
        for gain in self._each_position(low, high, [k for k in level if k in self._above]):
            least, most = least.copy(), most.copy()
            least[level] = most[level] = gain[level]
            yield from self.states(least, most, depth + 1)

    def _each_position(self, low: np.ndarray, high: np.ndarray, chosen: list[int]) -> Iterator[np.ndarray]:
        """From ``low`` to ``high``, moving the chosen regulators that have steps by one position at a time."""
        stepped = [k for k in chosen if not self._regulators[k].stepless]
        gain = low
        yield low
        while True:
            gain = gain.copy()
            for k in stepped:
                gains = self._regulators[k].gain
                gain[k] = np.minimum(np.append(gains, np.inf)[np.searchsorted(gains, gain[k], side="right")], high[k])
            if (gain[stepped] == high[stepped]).all():
                break
            yield gain
        yield high

    def _holding(self, target_pu: list[float], least: np.ndarray, most: np.ndarray) -> np.ndarray:
        """The gains within their bounds that bring each bus nearest to its target, as if the taps had no steps.

        A step without a solution keeps the gains that would do so at no load.
        """
        sweep, inverters = self._sweep, self._sweep.feeder.inverters
        n_swept = sweep.feeder.n_nodes + len(inverters)
        buses = [regulator.bus_node for regulator in self._regulators]

        def update(state: np.ndarray, demand_mva: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
            circuit, power_mva = sweep.taps.circuit(gain := state[n_swept:].real).switched(demand_mva)
            voltage = sweep.once(state[:n_swept], power_mva, *circuit.swept, circuit.no_load_pu[inverters.node])
            vm_pu = abs(voltage[buses]) * circuit.no_load_pu[buses]
            return np.vstack([voltage, self._corrected(gain, vm_pu, target_pu, least, most)])

        present = 1 / sweep.present.ratio[[regulator.node for regulator in self._regulators]]
        gain = self._corrected(present, sweep.present.no_load_pu[buses], target_pu, least, most)
        for steps, demand_mva in sweep.chunks(self._demand_mva):
            start = np.vstack([sweep.start(demand_mva), gain[:, steps]])
            found = fixed_point(update, start, demand_mva, least[:, steps], most[:, steps])[n_swept:].real
            gain[:, steps] = np.where(np.isnan(found), gain[:, steps], found)
        return gain

    def _corrected(
        self, gain: np.ndarray, vm_pu: np.ndarray, target_pu: list[float], least: np.ndarray, most: np.ndarray
    ) -> np.ndarray:
        """A voltage is about proportional to each gain on its path."""
        corrected = np.empty(least.shape)
        # The last row answers for the slack, which is regulator -1.
        change = np.ones((len(least) + 1, least.shape[1]))
        for k, above in enumerate(self._above):
            corrected[k] = np.clip(gain[k] * target_pu[k] / (vm_pu[k] * change[above]), least[k], most[k])
            change[k] = change[above] * corrected[k] / gain[k]
        return corrected


def _positions_between(regulator: Regulator, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and highest gain that the tap has from ``low`` to ``high``.

    Where it has none, the controller hunts between the two positions around them, and those are given.
    """
    if regulator.stepless:
        return low, high
    first = regulator.gain[np.searchsorted(regulator.gain, low - TOLERANCE_PU)]
    last = regulator.gain[np.searchsorted(regulator.gain, high + TOLERANCE_PU) - 1]
    return np.minimum(first, last), np.maximum(first, last)
