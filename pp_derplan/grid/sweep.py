"""The backward/forward sweep, for many steps at once. Arrays are [node, step]; one column stands for all steps."""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from pp_derplan.grid.circuit import Circuit, TapChanger, present_circuit
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.meshes import Compensation

#: A step has converged when a sweep moves no voltage by more than this. Even next to voltage collapse, where a sweep
#: gains only a few percent, that leaves less error than the 1e-5 pu to which results are compared with runpp.
TOLERANCE_PU = 1e-9
#: Enough for a load within 0.1 % of voltage collapse. An ordinary step takes under ten.
MAX_SWEEPS = 500
#: A step whose sweeps move the voltages no less than they did this many sweeps ago has no solution.
PATIENCE_SWEEPS = 10
#: Steps times nodes worked on at once: the working arrays then fit the processor's cache.
CHUNK_VALUES = 2**15


class Sweep:
    """Voltages are divided by their value at no load, and currents multiplied by it, which removes all ratios and set
    points. Since a subtree is a run of consecutive nodes, the sums along the tree are then running sums down an array,
    whatever its depth. In a meshed feeder, each sweep adds the currents that close the loops.
    """

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        self.present = present_circuit(feeder)
        #: The first node after each node's subtree.
        self.after = _subtree_ends(feeder.parent)
        self._runs, self._runs_transposed = _subtree_runs(tuple(self.after))
        self.loops = Compensation(feeder, self.present.no_load_pu, self.present.swept[0]) if feeder.is_meshed else None

    @cached_property
    def taps(self) -> TapChanger:
        return TapChanger(self.feeder, self.after)

    def chunks(self, node_demand_mva: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Runs of the steps of an array [step, node], each with its demand as [node, step]."""
        # Each regulator costs some calls for each chunk, whatever its size.
        n_steps = max(CHUNK_VALUES // self.feeder.n_nodes, len(self.feeder.regulators), 1)
        for start in range(0, len(node_demand_mva), n_steps):
            steps = slice(start, start + n_steps)
            yield steps, np.array(node_demand_mva[steps].T, dtype=complex, order="C")

    def solve(self, circuit: Circuit, demand_mva: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The voltages, and the series currents that arrive at each node. NaN in a step that does not converge."""
        z_pu, y_pu = circuit.swept
        at_inverters = circuit.no_load_pu[self.feeder.inverters.node]
        state = fixed_point(self.once, self.start(demand_mva), demand_mva, z_pu, y_pu, at_inverters)
        voltage, demand_mva = self._split(state, demand_mva)
        current = self.divided(self._backward(voltage, demand_mva, y_pu), z_pu)
        return voltage * circuit.no_load_pu, current / circuit.no_load_pu

    def start(self, demand_mva: np.ndarray) -> np.ndarray:
        """The first state. A state is the voltages, followed by the Q that each inverter draws."""
        state = np.ones((self.feeder.n_nodes + len(self.feeder.inverters), demand_mva.shape[1]), dtype=complex)
        state[self.feeder.n_nodes :] = 0
        return state

    def once(
        self, state: np.ndarray, demand_mva: np.ndarray, z_pu: np.ndarray, y_pu: np.ndarray, at_inverters: np.ndarray
    ) -> np.ndarray:
        """The next state: each node lies below the drops above it. ``at_inverters`` are their voltages at no load."""
        voltage, demand_mva = self._split(state, demand_mva)
        voltage = 1 - self.above(z_pu * self.divided(self._backward(voltage, demand_mva, y_pu), z_pu))
        if not len(inverters := self.feeder.inverters):
            return voltage
        drawn = demand_mva[inverters.node]
        wanted_mvar = inverters.drawn_mvar(abs(voltage[inverters.node]) * at_inverters, drawn.real)
        return np.vstack([voltage, drawn.imag + (wanted_mvar - drawn.imag) / self.damping])

    @cached_property
    def damping(self) -> float:
        """An inverter goes 1 / this of the way to its curve at a time, or steep curves on a weak net would swing."""
        inverters, slopes = self.feeder.inverters, np.zeros((self.feeder.n_nodes, 1), dtype=complex)
        slopes[inverters.node, 0] = inverters.steepest_mvar
        flows = self._backward(np.ones_like(slopes), slopes, np.zeros(1))
        return 1 + float(self.above(abs(self.present.z_pu.imag) * flows).real.max()) / 2

    def _split(self, state: np.ndarray, demand_mva: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The voltages, and the demand with the inverters' Q."""
        if len(inverters := self.feeder.inverters):
            demand_mva = demand_mva.copy()
            demand_mva.imag[inverters.node] = state[self.feeder.n_nodes :].real
        return state[: self.feeder.n_nodes], demand_mva

    def below(self, drawn: np.ndarray) -> np.ndarray:
        """Each node's sum of its own value and those below it. The array is overwritten."""
        np.cumsum(drawn[::-1], axis=0, out=drawn[::-1])
        return _times(self._runs, drawn)

    def divided(self, current: np.ndarray, z_pu: np.ndarray) -> np.ndarray:
        """The branches' currents as the loops divide them, from those of the tree. The array is overwritten."""
        return current if self.loops is None else self.loops.closed(current, z_pu)

    def lossless(self, demand_mva: np.ndarray) -> np.ndarray:
        """The power that enters each node, at the voltages of no load. The array is overwritten."""
        flow_mva = self.below(demand_mva)
        return flow_mva if self.loops is None else self.loops.closed(flow_mva.conj(), self.present.swept[0]).conj()

    def above(self, drops: np.ndarray) -> np.ndarray:
        """Each node's sum of its own value and those above it."""
        drops = _times(self._runs_transposed, drops)
        return np.cumsum(drops, axis=0, out=drops)

    def _backward(self, voltage: np.ndarray, demand_mva: np.ndarray, y_pu: np.ndarray) -> np.ndarray:
        """Each branch carries the currents drawn below it."""
        drawn = demand_mva / voltage
        np.conjugate(drawn, out=drawn)
        if y_pu.any():
            drawn += y_pu * voltage
        return self.below(drawn)


def fixed_point(update: Callable[..., np.ndarray], state: np.ndarray, *data: np.ndarray) -> np.ndarray:
    """Repeat ``state = update(state, *data)`` for each step until it stands still, or give NaN for that step."""
    solution = np.full_like(state, np.nan)
    steps, earlier_change = np.arange(state.shape[1]), np.full(state.shape[1], np.inf)
    for sweep in range(MAX_SWEEPS):
        previous, state = state, update(state, *data)
        change = abs(state - previous).max(axis=0)
        converged = change < TOLERANCE_PU
        carry_on = ~converged & np.isfinite(change)
        if sweep % PATIENCE_SWEEPS == 0:
            carry_on &= change < earlier_change
            earlier_change = change
        if not carry_on.all():
            solution[:, steps[converged]] = state[:, converged]
            steps, earlier_change, state = steps[carry_on], earlier_change[carry_on], state.compress(carry_on, axis=1)
            data = tuple(array if array.shape[1] == 1 else array.compress(carry_on, axis=1) for array in data)
        if not len(steps):
            break
    return solution


def _times(matrix: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """The matrix is real, so treating the values as twice as many real columns halves the work."""
    return (matrix @ values.view(values.real.dtype)).view(values.dtype)


def _subtree_ends(parent: np.ndarray) -> list[int]:
    after = list(range(1, len(parent) + 1))
    for node, above in reversed(list(enumerate(parent.tolist()))):
        if above >= 0:
            after[above] = max(after[above], after[node])
    return after


@lru_cache(maxsize=16)
def _subtree_runs(after: tuple[int, ...]) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Row n has 1 at node n, and -1 at the first node after its subtree; and the transpose."""
    n_nodes = len(after)
    ends = sparse.csr_array((np.ones(n_nodes), (np.arange(n_nodes), after)), shape=(n_nodes, n_nodes + 1))
    # Single precision is exact for these, and leaves the product that of the values.
    runs = (sparse.csr_array(sparse.identity(n_nodes)) - ends[:, :n_nodes]).astype(np.float32)
    return runs, runs.T.tocsr()
