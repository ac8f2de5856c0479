"""Exact AC power flow of many steps at once, in each state in which the tap controllers can rest."""

from dataclasses import dataclass, replace

import numpy as np

from pp_derplan.grid.circuit import Circuit
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.resting import resting_gains
from pp_derplan.grid.sweep import Sweep

#: The arrays of a power flow.
FLOW_FIELDS = ("converged", "vm_pu", "loading_percent", "flow_mva", "losses_mw")


@dataclass(frozen=True)
class AcResult:
    """Power flows, by [step] or [step, node]. A step that did not converge holds NaN.

    With regulators, these have every tap at the lowest position at which it can rest, and ``others`` has the rest.
    """

    converged: np.ndarray
    vm_pu: np.ndarray
    #: Of the branch above the node, as ``runpp`` defines it; 0 at a root and where there is no rating. Of parallel
    #: elements the worst counts, on the scale of ``Feeder.max_loading_percent``. Each winding of a three-winding
    #: transformer has its own, and ``runpp`` reports the highest.
    loading_percent: np.ndarray
    #: MW + j Mvar sent into the branch above the node; at a root, what the slack delivers.
    flow_mva: np.ndarray
    losses_mw: np.ndarray
    #: Where the taps stand, as ``Regulator.gain`` by [step, regulator]. None if they are as in the net.
    gain: np.ndarray | None = None
    #: The same steps in the other resting states, of which the last has every tap high.
    others: tuple["AcResult", ...] = ()

    @classmethod
    def unsolved(cls, n_steps: int, n_nodes: int, gain: np.ndarray | None = None) -> "AcResult":
        return cls(
            converged=np.zeros(n_steps, dtype=bool),
            vm_pu=np.full((n_steps, n_nodes), np.nan),
            loading_percent=np.full((n_steps, n_nodes), np.nan),
            flow_mva=np.full((n_steps, n_nodes), complex(np.nan, np.nan)),
            losses_mw=np.full(n_steps, np.nan),
            gain=gain,
        )

    @classmethod
    def of_states(cls, states: list["AcResult"]) -> "AcResult":
        """A step counts as converged only if it does in every state."""
        failed = ~np.all([state.converged for state in states], axis=0)
        for state in states:
            state.forget(failed)
        return replace(states[0], others=tuple(states[1:]))

    @property
    def states(self) -> tuple["AcResult", ...]:
        return (self, *self.others)

    def forget(self, steps: np.ndarray) -> None:
        self.converged[steps] = False
        self.vm_pu[steps] = self.loading_percent[steps] = self.losses_mw[steps] = np.nan
        self.flow_mva[steps] = complex(np.nan, np.nan)


def solve_ac(feeder: Feeder, node_demand_mva: np.ndarray, sweep: Sweep | None = None) -> AcResult:
    """Solve each step of a complex array [step, node] of constant-power consumption.

    The demand includes ``feeder.fixed_mva``, but not ``feeder.shunt_mva``, which depends on the voltage.
    Where shunts are switched by step, the array has a second column for each node, after all the first ones: what
    those shunts consume at 1 pu. A caller that solves often may keep the feeder's ``sweep``.
    """
    demand_mva = checked_demand(feeder, node_demand_mva)
    sweep = sweep or Sweep(feeder)
    # A diverging step overflows, which is how it is recognised.
    with np.errstate(all="ignore"):
        if not feeder.regulators:
            return _solve(sweep, demand_mva, None)
        return AcResult.of_states([_solve(sweep, demand_mva, gain) for gain in resting_gains(sweep, demand_mva)])


def by_part(feeder: Feeder, node_demand_mva: np.ndarray) -> np.ndarray:
    """A demand as [step, part, node]. The first part is constant power, and any second one the switched shunts."""
    return node_demand_mva.reshape(len(node_demand_mva), node_demand_mva.shape[1] // feeder.n_nodes, feeder.n_nodes)


def at_one_pu(feeder: Feeder, node_demand_mva: np.ndarray) -> np.ndarray:
    """A demand as the lossless model has it, [step, node]."""
    return by_part(feeder, node_demand_mva).sum(axis=1)


def checked_demand(feeder: Feeder, node_demand_mva: np.ndarray) -> np.ndarray:
    demand_mva = np.asarray(node_demand_mva)
    if demand_mva.ndim != 2 or demand_mva.shape[1] not in (feeder.n_nodes, 2 * feeder.n_nodes):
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


def _solve(sweep: Sweep, demand_mva: np.ndarray, gain: np.ndarray | None) -> AcResult:
    feeder = sweep.feeder
    result = AcResult.unsolved(len(demand_mva), feeder.n_nodes, None if gain is None else gain.T)
    for steps, chunk_mva in sweep.chunks(demand_mva):
        circuit = sweep.present if gain is None else sweep.taps.circuit(gain[:, steps])
        circuit, power_mva = circuit.switched(chunk_mva)
        voltage_pu, current_pu = sweep.solve(circuit, power_mva)
        vm_pu = abs(voltage_pu)
        result.converged[steps] = ~np.isnan(vm_pu[0])
        result.vm_pu[steps] = vm_pu.T
        result.loading_percent[steps] = _loading_percent(feeder, circuit, voltage_pu, current_pu).T
        result.flow_mva[steps] = _flow_mva(feeder, circuit, voltage_pu, current_pu).T
        result.losses_mw[steps] = (circuit.z_pu.real * abs(current_pu) ** 2).sum(axis=0)
        result.losses_mw[steps] += (circuit.shunt_loss_mw * vm_pu**2).sum(axis=0)
    result.forget(~result.converged)
    return result


def _loading_percent(feeder: Feeder, circuit: Circuit, voltage_pu: np.ndarray, current_pu: np.ndarray) -> np.ndarray:
    """The higher of each member's two ends, where its own shunts add to its share of the series current."""
    members = feeder.members
    series_pu = circuit.share * current_pu[members.node]
    into_ends_pu = series_pu / circuit.ratio[members.node], -series_pu
    percent = np.zeros(series_pu.shape)
    for end, nodes in enumerate((feeder.parent[members.node], members.node)):
        end_pu = voltage_pu[nodes]
        load_pu = abs(into_ends_pu[end] + circuit.member_shunt_mva[end].conj() * end_pu)
        load_pu[members.by_power] *= abs(end_pu[members.by_power])
        np.maximum(percent, load_pu * (100 / members.capacity_mva[end, :, None]), out=percent)
    return worst_of_members(feeder, percent)


def _flow_mva(feeder: Feeder, circuit: Circuit, voltage_pu: np.ndarray, current_pu: np.ndarray) -> np.ndarray:
    sending_mva = np.zeros_like(circuit.shunt_mva)
    np.add.at(sending_mva, feeder.members.node, circuit.member_shunt_mva[0])
    sending_pu = voltage_pu[np.where(feeder.parent < 0, np.arange(feeder.n_nodes), feeder.parent)]
    return sending_pu * (current_pu.conj() / circuit.ratio + sending_mva * sending_pu.conj())
