"""Lossless DistFlow and its limits, stated for one step, and compiled to sensitivities."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.program import membership
from pp_derplan.model.regulation import VoltageBound, voltage_bounds

#: The values of each kind of limit, by node.
LimitValues = Mapping[str, np.ndarray]

#: An excess below this is rounding. It is in squared per-unit voltage, or in units of the base power.
LIMIT_TOLERANCE = 1e-9

#: Steps times nodes worked on at once: the states then fit the processor's cache.
_CHUNK_VALUES = 2**13

#: A limit's name is the place of its kind here × nodes + its node. Names mean the same whatever is upgraded.
LIMIT_KINDS: tuple[str, ...] = ("min_vm_pu", "max_vm_pu", "forward_mva", "reverse_mva", "max_va_degree", "max_p_mw")
LIMIT_KINDS += ("min_q_mvar", "max_q_mvar", "min_p_mw")
#: A generator's claim not to be curtailed. Its name follows all those, by its place among the customers.
FIRM = "max_curtailment_percent"

#: The outward normals of the regular 16-gon with corners on the axes, and its inner radius.
_NORMALS = np.exp(1j * np.pi * (2 * np.arange(16) + 1) / 16)
_APOTHEM = np.cos(np.pi / 16)


def firm_names(customers: np.ndarray, n_nodes: int) -> np.ndarray:
    return len(LIMIT_KINDS) * n_nodes + customers


def limit_values(feeder: Feeder, max_va_degree: float | None) -> dict[str, np.ndarray]:
    """The net's own limits. A rating counts once for each direction, since AC corrects the two differently."""
    values = asdict(feeder.limits)
    rating = values.pop("rating_mva")
    angle = np.full(feeder.n_nodes, np.inf if max_va_degree is None else float(max_va_degree))
    angle[np.setdiff1d(np.arange(feeder.n_nodes), feeder.node_of_bus)] = np.inf
    return {**values, "forward_mva": rating, "reverse_mva": rating.copy(), "max_va_degree": angle}


def rating_needed(flow_mva: np.ndarray) -> np.ndarray:
    """The least rating whose polygon holds each flow."""
    off_normal = np.angle(flow_mva) % (np.pi / 8) - np.pi / 16
    return abs(flow_mva) * np.cos(off_normal) / _APOTHEM


def _distflow(feeder: Feeder, bounds: list[VoltageBound], base_mw: float) -> tuple[sparse.csr_array, np.ndarray]:
    """The equations ``matrix @ (states, demands) = constant``, each of which defines the state in its place.

    ``flow`` enters a node from above, in units of the base. ``squared_vm`` has the taps where they stand. Below a
    regulator, the limits apply to ``bound`` instead. Each name is the matrix that picks those variables, so that one
    line states an equation for all nodes: a Pyomo constraint for each takes seconds on a large net.

    The last states are the power that passes each loop's cut. Their equations give its two sides one voltage and angle.
    """
    n, loops, diag = feeder.n_nodes, feeder.loops, sparse.diags_array
    ends = np.cumsum([0, n, n, n, n, len(bounds), len(loops), len(loops), n, n])
    variables = sparse.eye_array(ends[-1], format="csr")
    flow_p, flow_q, squared_vm, angle, bound, loop_p, loop_q, demand_p, demand_q = (
        variables[a:b] for a, b in pairwise(ends)
    )
    if len(loops):
        across = membership(loops.end, n) - membership(loops.joined, n)
        demand_p, demand_q = demand_p + across @ loop_p, demand_q + across @ loop_q
    fed = np.flatnonzero(feeder.parent >= 0)
    of_parent = sparse.csr_array((np.ones(len(fed)), (fed, feeder.parent[fed])), shape=(n, n))
    r, x = diag(feeder.r_pu * base_mw), diag(feeder.x_pu * base_mw)
    equations = [
        flow_p - demand_p - of_parent.T @ flow_p,
        flow_q - demand_q - of_parent.T @ flow_q,
        squared_vm - diag(1 / feeder.ratio**2) @ of_parent @ squared_vm + 2 * (r @ flow_p + x @ flow_q),
        angle - of_parent @ angle + (x @ flow_p - r @ flow_q),
    ]
    constant = np.zeros(4 * n + len(bounds))
    constant[2 * n + feeder.roots] = feeder.slack_vm_pu[feeder.roots] ** 2
    if bounds:
        _, _, _, constant[4 * n :], gain, z_pu, flow_node = map(np.array, zip(*bounds, strict=True))
        # A bound continues the one of its anchor at the parent, or else the parent's own voltage.
        place, parent = {(b.kind, b.anchor, b.node): 4 * n + k for k, b in enumerate(bounds)}, feeder.parent.tolist()
        above = variables[[place.get((b.kind, b.anchor, parent[b.node]), 2 * n + parent[b.node]) for b in bounds]]
        drop = 2 * base_mw * (diag(z_pu.real) @ flow_p[flow_node] + diag(z_pu.imag) @ flow_q[flow_node])
        equations.append(bound - diag(gain**2) @ above + drop)
    if len(loops):
        equations += [across.T @ squared_vm, across.T @ angle]
        constant = np.r_[constant, np.zeros(len(loops)), -loops.lead_rad]
    return sparse.vstack(equations, format="csr").sorted_indices(), constant


def _limited() -> dict[str, list[np.ndarray]]:
    """What each kind of limit caps, as factors on a node's states; ``_caps`` gives the caps.

    The export limit is the substation's.
    """
    flow_p, flow_q, squared_vm, angle = np.eye(4)
    return {
        "min_vm_pu": [-squared_vm],
        "max_vm_pu": [squared_vm],
        "forward_mva": [normal.real * flow_p + normal.imag * flow_q for normal in _NORMALS if normal.real > 0],
        "reverse_mva": [normal.real * flow_p + normal.imag * flow_q for normal in _NORMALS if normal.real < 0],
        "max_va_degree": [angle, -angle],
        "max_p_mw": [flow_p],
        "min_q_mvar": [-flow_q],
        "max_q_mvar": [flow_q],
    }


def _caps(values: LimitValues, base_mw: float) -> dict[str, np.ndarray]:
    return {
        "min_vm_pu": np.where(values["min_vm_pu"] > 0, -(values["min_vm_pu"] ** 2), np.inf),
        "max_vm_pu": values["max_vm_pu"] ** 2,
        "forward_mva": values["forward_mva"] * _APOTHEM / base_mw,
        "reverse_mva": values["reverse_mva"] * _APOTHEM / base_mw,
        "max_va_degree": np.radians(values["max_va_degree"]),
        "max_p_mw": values["max_p_mw"] / base_mw,
        "min_q_mvar": -values["min_q_mvar"] / base_mw,
        "max_q_mvar": values["max_q_mvar"] / base_mw,
    }


def _terms(rows: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The rows' states and factors, both [term, row]. A row with fewer terms than the longest has factors of 0."""
    count = np.diff(rows.indptr)
    row = np.repeat(np.arange(len(count)), count)
    place = np.arange(len(row)) - rows.indptr[row], row
    state, factor = np.zeros((2, count.max(initial=0), len(count)))
    state[place], factor[place] = rows.indices, rows.data
    return state.astype(int), factor


def _radii(
    states: sparse.csr_array, inputs: sparse.csr_array, n_loop_states: int
) -> Callable[[np.ndarray], np.ndarray]:
    """A function from how far each demand may move, to at least how far each state then does."""
    n = states.shape[0] - n_loop_states
    # A tree's equations are triangular, so the inverse of this matrix bounds the size of each entry of theirs.
    tree = splu((2 * sparse.diags_array(abs(states.diagonal()[:n])) - abs(states[:n, :n])).tocsc())
    if not n_loop_states:
        return lambda radius: tree.solve(abs(inputs) @ radius)
    # What passes the loops' cuts moves by no more than its own sensitivities allow, and is a demand on the tree.
    of_loops = abs(inputs.T @ splu(states.tocsc()).solve(np.eye(n + n_loop_states, n_loop_states, -n), trans="T")).T

    def radii(radius: np.ndarray) -> np.ndarray:
        passing = of_loops @ radius
        return np.vstack([tree.solve(abs(inputs[:n]) @ radius + abs(states[:n, n:]) @ passing), passing])

    return radii


class Network:
    """The limits as rows over the nodes' demands, which are complex arrays [step, node] in units of the base.

    Flows and voltages follow from the demands, so they are eliminated, and a row is worked out only when it is needed.
    """

    def __init__(self, feeder: Feeder, values: LimitValues, base_mw: float) -> None:
        self.n_nodes, self._base_mw = feeder.n_nodes, base_mw
        bounds = voltage_bounds(feeder, base_mw)
        matrix, constant = _distflow(feeder, bounds, base_mw)
        n_states = len(constant)
        states = matrix[:, :n_states]
        self._inputs, self._constant = -matrix[:, n_states:], constant[:, None]
        self._matrix, self._roots, self._n_loop_states = states, feeder.roots, 2 * len(feeder.loops)
        self._factorise(states)
        # The equations that hold a branch's drop: its node's own, and those of the bounds that follow the branch.
        plain = [(k, b.node) for k, b in enumerate(bounds) if b.gain and b.flow_node == b.node]
        nodes = np.flatnonzero(feeder.parent >= 0)
        self._drop_rows = np.r_[2 * feeder.n_nodes + nodes, [4 * feeder.n_nodes + k for k, _ in plain]].astype(int)
        self._drop_nodes = np.r_[nodes, [node for _, node in plain]].astype(int)

        # Every node has the same rows, so one node's are repeated for all.
        caps = _caps(values, base_mw)
        named = [(kind, row) for kind, rows in _limited().items() for row in rows]
        pattern = sparse.csr_array(np.array([row for _, row in named]))
        present = np.concatenate([np.isfinite(caps[kind]) for kind, _ in named])
        self._rows = sparse.kron(pattern, sparse.eye_array(feeder.n_nodes), format="csr")[present]
        self.kind = np.repeat([kind for kind, _ in named], feeder.n_nodes)[present]
        self.node = np.tile(np.arange(feeder.n_nodes), len(named))[present]
        self._bounds: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        if bounds:
            self._limit_bounds(feeder, bounds, caps)
        self._rows.resize(len(self.node), n_states)
        self._terms = _terms(self._rows)
        self._kind_place = pd.Index(LIMIT_KINDS).get_indexer(self.kind)
        self._sensitivities: dict[int, np.ndarray] = {}
        self._unchanged: Network | None = None
        self._set(values)

    def _factorise(self, states: sparse.csr_array) -> None:
        self._states = splu(states.tocsc())
        # Only proofs need it, so it is factorised when they ask.
        inputs, n_loop_states = self._inputs, self._n_loop_states
        self._state_radii = cache(lambda: _radii(states, inputs, n_loop_states))

    def _limit_bounds(self, feeder: Feeder, bounds: list[VoltageBound], caps: LimitValues) -> None:
        """Replace the voltage rows of the nodes below regulators by rows on their bounds."""
        kind, node = np.array([b.kind for b in bounds]), np.array([b.node for b in bounds])
        state = 4 * self.n_nodes + np.arange(len(bounds))
        # No demand moves a bus off its band's edge, so a row there could only block the correction of its other rows.
        held = {(regulator.node, regulator.bus_node) for regulator in feeder.regulators}
        moves = np.array([(b.anchor, b.node) not in held for b in bounds])
        self._bounds = {name: (node[moves & (kind == name)], state[moves & (kind == name)]) for name in set(kind)}
        new = np.flatnonzero(moves & np.isfinite([caps[b.kind][b.node] for b in bounds]))
        entries = np.where(kind[new] == "max_vm_pu", 1.0, -1.0), (np.arange(len(new)), state[new])
        kept = ~(np.isin(self.kind, kind) & np.isin(self.node, node))
        rows = sparse.hstack([self._rows[kept], sparse.csr_array((kept.sum(), len(bounds)))])
        self._rows = sparse.vstack([rows, sparse.csr_array(entries, shape=(len(new), rows.shape[1]))], format="csr")
        self.kind, self.node = np.append(self.kind[kept], kind[new]), np.append(self.node[kept], node[new])

    def __len__(self) -> int:
        return len(self.node)

    def with_limits(self, values: LimitValues) -> "Network":
        """The same rows with other caps."""
        network = copy.copy(self)
        network._set(values)
        return network

    def with_impedances(self, added_pu: np.ndarray, values: LimitValues) -> "Network":
        """The same rows, with more impedance above some nodes. No regulator's branch may be among them."""
        network = copy.copy(self)
        network._factorise(self._matrix + self.impedance_terms(added_pu))
        network._sensitivities, network._unchanged = {}, self
        network._set(values)
        return network

    def impedance_terms(self, added_pu: np.ndarray) -> sparse.csr_array:
        """What more impedance above some nodes adds to the matrix of the ``equations``."""
        n, z = self.n_nodes, added_pu * self._base_mw
        drops, nodes, angles = 2 * z[self._drop_nodes], self._drop_nodes, np.arange(n)
        entries = np.r_[drops.real, drops.imag, z.imag, -z.real]
        places = (
            np.r_[self._drop_rows, self._drop_rows, 3 * n + angles, 3 * n + angles],
            np.r_[nodes, n + nodes, : 2 * n],
        )
        return sparse.csr_array((entries, places), shape=self._matrix.shape)

    @property
    def equations(self) -> tuple[sparse.csr_array, sparse.csr_array, np.ndarray, sparse.csr_array]:
        """A, B, c and L of A states = B demands + c and L states ≤ caps, before any impedance is added."""
        return self._matrix, self._inputs, self._constant[:, 0], self._rows

    def impedance_prices(self, rows: np.ndarray, steps: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """Complex [step, node]: an added impedance z adds Re(this × conj(z) × flow) to the rows' priced excess."""
        priced = sparse.csr_array((prices, (steps, rows)), shape=(steps.max() + 1, len(self)))
        adjoint = -self._base_mw * self._states.solve((priced @ self._rows).toarray().T, trans="T")
        by_drop = membership(self._drop_nodes, self.n_nodes) @ adjoint[self._drop_rows]
        return (2 * by_drop + 1j * adjoint[3 * self.n_nodes : 4 * self.n_nodes]).T

    def caps(self, row: np.ndarray, step: np.ndarray) -> np.ndarray:
        return self._cap[row, step % self._cap.shape[1]]

    def stands_for(self, rows: np.ndarray) -> np.ndarray:
        """The rows whose oversteps relieve these."""
        return rows

    def on_losses(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As in ``AcRows``. No lossless row has them."""
        return 0 * rows, np.zeros(len(rows))

    def names(self, rows: np.ndarray) -> np.ndarray:
        """Of the rows, which are followed by each island's export limit."""
        kind = np.r_[self._kind_place, np.full(len(self._roots), LIMIT_KINDS.index("min_p_mw"))]
        return (kind * self.n_nodes + np.r_[self.node, self._roots])[rows]

    def scales(self, rows: np.ndarray) -> np.ndarray:
        """The factors that turn an excess into power at the most effective node, before any impedance is changed."""
        largest = abs((self if self._unchanged is None else self._unchanged).sensitivity(rows)).max(axis=1, initial=0)
        return 1 / np.where(largest > 0, largest, 1)

    def _set(self, values: LimitValues) -> None:
        """Some values may be [step, node]. Those apply to whole horizons, and the tightest to other demands."""
        self.by_step = values
        #: By node; of limits that differ by step, the tightest.
        self.values = {
            kind: own if own.ndim == 1 else own.max(axis=0) if kind.startswith("min") else own.min(axis=0)
            for kind, own in values.items()
        }
        self._cap = self._caps_of(values)
        self._room = self._cap - self._rows @ self._solve(np.zeros((1, self.n_nodes), dtype=complex))
        #: Each row's least room when nothing is connected.
        self.room = self._room.min(axis=1)

    def _caps_of(self, values: LimitValues) -> np.ndarray:
        """[row, step], with one step for values that are the same in all."""
        caps = {kind: np.atleast_2d(cap) for kind, cap in _caps(values, self._base_mw).items()}
        by_row = np.empty((len(self), max(map(len, caps.values()))))
        for kind, cap in caps.items():
            rows = self._kind_place == LIMIT_KINDS.index(kind)
            by_row[rows] = cap[:, self.node[rows]].T
        return by_row

    def room_at(self, row: np.ndarray, step: np.ndarray) -> np.ndarray:
        return self._room[row, step % self._room.shape[1]]

    def _solve(self, demand: np.ndarray) -> np.ndarray:
        return self._states.solve(self._inputs @ np.vstack([demand.real.T, demand.imag.T]) + self._constant)

    def _chunks(self, demand: np.ndarray) -> list[slice]:
        length = max(_CHUNK_VALUES // self.n_nodes, 1)
        return [slice(first, first + length) for first in range(0, len(demand), length)]

    def flows_and_voltages(self, demand: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The complex flow into each node and its voltage with the taps where they stand, both [step, node]."""
        flow, squared_vm = np.empty(demand.shape, dtype=complex), np.empty(demand.shape)
        for steps in self._chunks(demand):
            states = self._solve(demand[steps])[: 3 * self.n_nodes].T
            flow.real[steps], flow.imag[steps], squared_vm[steps] = np.split(states, 3, axis=1)
        return flow, np.sqrt(np.maximum(squared_vm, 0))

    def regulated_voltages(self, demand: np.ndarray) -> dict[str, np.ndarray]:
        """For "min_vm_pu" and "max_vm_pu", the voltage [step, node] that the limit's rows see: the worst of them.

        Empty for a feeder without regulators, where both see that of ``flows_and_voltages``.
        """
        states, voltages = self._solve(demand) if self._bounds else np.empty(0), {}
        for kind, (node, state) in self._bounds.items():
            squared_vm = states[2 * self.n_nodes : 3 * self.n_nodes].copy()
            squared_vm[node] = states[state]
            (np.maximum if kind == "max_vm_pu" else np.minimum).at(squared_vm, node, states[state])
            voltages[str(kind)] = np.sqrt(np.maximum(squared_vm.T, 0))
        return voltages

    def excess(self, demand: np.ndarray) -> np.ndarray:
        """How far each limit is overstepped, [row, step]."""
        return self._rows @ self._solve(demand) - self._caps_for(demand)

    def _caps_for(self, demand: np.ndarray) -> np.ndarray:
        n_horizons, rest = divmod(len(demand), self._cap.shape[1])
        if self._cap.shape[1] == 1 or (n_horizons, rest) == (1, 0):
            return self._cap
        return self._cap.min(axis=1, keepdims=True) if rest else np.tile(self._cap, n_horizons)

    def near_excess(self, demand: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows that may be overstepped in some step, in order, and their ``excess`` [row, step]. The others hold.

        A row is left out if it holds with each of its states at the worse end of its range over the steps.
        """
        states, (state, factor) = self._solve(demand), self._terms
        ends = np.concatenate([states.min(axis=1), states.max(axis=1)])
        most = (factor * ends[state + len(states) * (factor > 0)]).sum(axis=0)
        rows = np.flatnonzero(most > self._cap.min(axis=1))
        return rows, (factor[:, rows, None] * states[state[:, rows]]).sum(axis=0) - self._caps_for(demand)[rows]

    def largest_excess(self, demand: np.ndarray) -> np.ndarray:
        """By step; 0 where every limit holds."""
        by_chunk = [self.near_excess(demand[steps])[1].max(axis=0, initial=0) for steps in self._chunks(demand)]
        return np.concatenate(by_chunk)

    def excess_bound(self, centre: np.ndarray, radius: np.ndarray) -> np.ndarray:
        """At least the largest excess for demands whose P and Q each lie within a radius of a centre."""
        spread = self._state_radii()(np.vstack([radius.real.T, radius.imag.T]))
        return self.excess(centre) + abs(self._rows) @ spread

    def sensitivity(self, rows: np.ndarray) -> np.ndarray:
        """Complex [row, node], such that a row's excess is Re(sensitivity · demand) − room."""
        if missing := [row for row in np.unique(rows).tolist() if row not in self._sensitivities]:
            adjoint = self._states.solve(self._rows[missing].toarray().T, trans="T")
            by_p, by_q = np.split((self._inputs.T @ adjoint).T, 2, axis=1)
            self._sensitivities.update(zip(missing, by_p - 1j * by_q, strict=True))
        return np.array([self._sensitivities[row] for row in rows.tolist()]).reshape(len(rows), self.n_nodes)
