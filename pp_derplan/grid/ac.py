"""Exact AC power flow of many steps at once, by a backward/forward sweep."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_derplan.grid.feeder import Feeder

#: A step has converged when a sweep moves no voltage by more than this. Even next to voltage collapse, where a sweep
#: gains only a few percent, that leaves less error than the 1e-5 pu to which results are compared with runpp.
TOLERANCE_PU = 1e-9
#: Enough for a load within 0.1 % of voltage collapse. An ordinary step takes under ten.
MAX_SWEEPS = 500
#: A step whose sweeps move the voltages no less than they did this many sweeps ago has no solution.
PATIENCE_SWEEPS = 10
#: Steps times nodes worked on at once: the working arrays then fit the processor's cache.
CHUNK_VALUES = 2**15


@dataclass(frozen=True)
class AcResult:
    """Power flows, by [step] or [step, node]. A step that did not converge holds NaN."""

    converged: np.ndarray
    vm_pu: np.ndarray
    #: Of the branch above the node, as ``runpp`` defines it; 0 at a root and where there is no rating. Of parallel
    #: elements the worst counts, on the scale of ``Feeder.max_loading_percent``. Each winding of a three-winding
    #: transformer has its own, and ``runpp`` reports the highest.
    loading_percent: np.ndarray
    #: MW + j Mvar sent into the branch above the node; at a root, what the slack delivers.
    flow_mva: np.ndarray
    losses_mw: np.ndarray

    @classmethod
    def unsolved(cls, n_steps: int, n_nodes: int) -> "AcResult":
        return cls(
            converged=np.zeros(n_steps, dtype=bool),
            vm_pu=np.full((n_steps, n_nodes), np.nan),
            loading_percent=np.full((n_steps, n_nodes), np.nan),
            flow_mva=np.full((n_steps, n_nodes), complex(np.nan, np.nan)),
            losses_mw=np.full(n_steps, np.nan),
        )


def solve_ac(feeder: Feeder, node_demand_mva: np.ndarray) -> AcResult:
    """Solve each step of a complex array [step, node] of constant-power consumption.

    The demand includes ``feeder.fixed_mva``, but not ``feeder.shunt_mva``, which depends on the voltage.
    """
    demand_mva = checked_demand(feeder, node_demand_mva)
    result = AcResult.unsolved(*demand_mva.shape)
    sweep = _Sweep(feeder)
    chunk_steps = max(CHUNK_VALUES // feeder.n_nodes, 1)
    # A diverging step overflows, which is how it is recognised.
    with np.errstate(all="ignore"):
        for start in range(0, len(demand_mva), chunk_steps):
            chunk_mva = np.array(demand_mva[start : start + chunk_steps].T, dtype=complex, order="C")
            solved, voltage_pu, current_pu = sweep.solve(chunk_mva)
            _record(feeder, result, start + solved, voltage_pu, current_pu)
    return result


def checked_demand(feeder: Feeder, node_demand_mva: np.ndarray) -> np.ndarray:
    demand_mva = np.asarray(node_demand_mva)
    if demand_mva.ndim != 2 or demand_mva.shape[1] != feeder.n_nodes:
        raise ValueError(f"The demand has the shape {demand_mva.shape}, not (steps, {feeder.n_nodes} nodes).")
    return demand_mva


def worst_of_members(feeder: Feeder, loading_percent: np.ndarray) -> np.ndarray:
    """From [member, step] to [node, step]."""
    members = feeder.members
    weighted = loading_percent * members.weight[:, None]
    is_first = np.diff(members.node, prepend=-1) > 0
    by_node = np.zeros((feeder.n_nodes, weighted.shape[1]))
    by_node[members.node[is_first]] = weighted[is_first]
    np.maximum.at(by_node, members.node[~is_first], weighted[~is_first])
    return by_node


class _Sweep:
    """Arrays are [node, step].

    Voltages are divided by their value at no load, and currents multiplied by it, which removes all ratios and set
    points. Since a subtree is a run of consecutive nodes, the sums along the tree are then running sums down an array,
    whatever its depth.
    """

    def __init__(self, feeder: Feeder) -> None:
        self._no_load_pu = _no_load_pu(feeder)[:, None]
        self._z_pu = (feeder.r_pu + 1j * feeder.x_pu)[:, None] / self._no_load_pu**2
        self._y_pu = feeder.shunt_mva.conj()[:, None] * self._no_load_pu**2
        self._has_shunts = bool(feeder.shunt_mva.any())
        self._runs = _subtree_runs(feeder.parent)
        self._runs_transposed = self._runs.T.tocsr()

    def solve(self, demand_mva: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The steps that converge, with their voltages and the series currents that arrive at each node."""
        solution = np.full_like(demand_mva, np.nan)
        steps, open_mva, voltage = np.arange(demand_mva.shape[1]), demand_mva, np.ones_like(demand_mva)
        earlier_change = np.full(len(steps), np.inf)
        for sweep in range(MAX_SWEEPS):
            previous, voltage = voltage, self._forward(self._backward(open_mva, voltage))
            change = abs(voltage - previous).max(axis=0)
            converged = change < TOLERANCE_PU
            carry_on = ~converged & np.isfinite(change)
            if sweep % PATIENCE_SWEEPS == 0:
                carry_on &= change < earlier_change
                earlier_change = change
            if not carry_on.all():
                solution[:, steps[converged]] = voltage[:, converged]
                steps, earlier_change = steps[carry_on], earlier_change[carry_on]
                open_mva, voltage = open_mva.compress(carry_on, axis=1), voltage.compress(carry_on, axis=1)
            if not len(steps):
                break
        solved = np.flatnonzero(~np.isnan(solution[0]))
        voltage = solution.take(solved, axis=1)
        current = self._backward(demand_mva.take(solved, axis=1), voltage)
        return solved, voltage * self._no_load_pu, current / self._no_load_pu

    def _backward(self, demand_mva: np.ndarray, voltage: np.ndarray) -> np.ndarray:
        """Each branch carries the currents drawn below it."""
        drawn = demand_mva / voltage
        np.conjugate(drawn, out=drawn)
        if self._has_shunts:
            drawn += self._y_pu * voltage
        np.cumsum(drawn[::-1], axis=0, out=drawn[::-1])
        return _times(self._runs, drawn)

    def _forward(self, current: np.ndarray) -> np.ndarray:
        """Each node lies below the drops of the branches above it."""
        drops = _times(self._runs_transposed, self._z_pu * current)
        return 1 - np.cumsum(drops, axis=0, out=drops)


def _times(matrix: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """The matrix is real, so treating the values as twice as many real columns halves the work."""
    return (matrix @ values.view(float)).view(complex)


def _no_load_pu(feeder: Feeder) -> np.ndarray:
    vm_pu, ratio = feeder.slack_vm_pu.tolist(), feeder.ratio.tolist()
    for node, parent in enumerate(feeder.parent.tolist()):
        if parent >= 0:
            vm_pu[node] = vm_pu[parent] / ratio[node]
    return np.array(vm_pu)


def _subtree_runs(parent: np.ndarray) -> sparse.csr_array:
    """Row n has 1 at node n, and -1 at the first node after its subtree."""
    n_nodes = len(parent)
    after = list(range(1, n_nodes + 1))
    for node, above in reversed(list(enumerate(parent.tolist()))):
        if above >= 0:
            after[above] = max(after[above], after[node])
    ends = sparse.csr_array((np.ones(n_nodes), (np.arange(n_nodes), after)), shape=(n_nodes, n_nodes + 1))
    return sparse.csr_array(sparse.identity(n_nodes)) - ends[:, :n_nodes]


def _record(
    feeder: Feeder, result: AcResult, steps: np.ndarray, voltage_pu: np.ndarray, current_pu: np.ndarray
) -> None:
    vm_pu = abs(voltage_pu)
    result.converged[steps] = True
    result.vm_pu[steps] = vm_pu.T
    result.loading_percent[steps] = _loading_percent(feeder, voltage_pu, current_pu).T
    result.flow_mva[steps] = _flow_mva(feeder, voltage_pu, current_pu).T
    result.losses_mw[steps] = (feeder.r_pu[:, None] * abs(current_pu) ** 2).sum(axis=0)
    result.losses_mw[steps] += (feeder.shunt_loss_mw[:, None] * vm_pu**2).sum(axis=0)


def _loading_percent(feeder: Feeder, voltage_pu: np.ndarray, current_pu: np.ndarray) -> np.ndarray:
    """The higher of each member's two ends, where its own shunts add to its share of the series current."""
    members = feeder.members
    series_pu = members.share[:, None] * current_pu[members.node]
    into_ends_pu = series_pu / feeder.ratio[members.node, None], -series_pu
    percent = np.zeros(series_pu.shape)
    for end, nodes in enumerate((feeder.parent[members.node], members.node)):
        end_pu = voltage_pu[nodes]
        load_pu = abs(into_ends_pu[end] + members.shunt_mva[end, :, None].conj() * end_pu)
        load_pu[members.by_power] *= abs(end_pu[members.by_power])
        np.maximum(percent, load_pu * (100 / members.capacity_mva[end, :, None]), out=percent)
    return worst_of_members(feeder, percent)


def _flow_mva(feeder: Feeder, voltage_pu: np.ndarray, current_pu: np.ndarray) -> np.ndarray:
    sending_mva = np.zeros(feeder.n_nodes, dtype=complex)
    np.add.at(sending_mva, feeder.members.node, feeder.members.shunt_mva[0])
    sending_pu = voltage_pu[np.where(feeder.parent < 0, np.arange(feeder.n_nodes), feeder.parent)]
    return sending_pu * (current_pu.conj() / feeder.ratio[:, None] + sending_mva[:, None] * sending_pu.conj())
