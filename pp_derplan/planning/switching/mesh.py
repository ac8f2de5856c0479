"""All layouts of a net as one graph with impedances, whose power flow takes well under a millisecond."""

from dataclasses import dataclass

import numpy as np

from pp_derplan.errors import Problems
from pp_derplan.grid.branches import TwoPort, read_impedances, read_lines
from pp_derplan.grid.circuit import present_circuit
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.layouts import Corridor, RadialLayout
from pp_derplan.grid.limits import LimitOptions
from pp_derplan.grid.source import Source
from pp_derplan.grid.transformers import read_transformers
from pp_derplan.grid.wiring import switched
from pp_derplan.model.program import membership
from pp_derplan.model.steps import Steps
from pp_derplan.planning.switching.rewiring import Rewiring

#: The sweeps of a power flow. Each gains about a digit.
_SWEEPS = 6
#: A layout that would collapse is taken to draw its currents at this voltage, so that it still has a rank.
_COLLAPSED_PU = 0.5
#: With that, it spans every usual band of voltages. The bound on the losses widens it to the net's own band.
_HIGHEST_PU = 1.5


@dataclass(frozen=True)
class MeshFlow:
    """Rows are the vertices but for vertex 0, depth first, and columns are steps."""

    vertex: np.ndarray
    #: The corridor that feeds each, and the row after those below it.
    corridor: np.ndarray
    after: np.ndarray
    voltage: np.ndarray
    current: np.ndarray


class Mesh:
    """It neglects what differs between the layouts in shunts and taps. So it ranks them, and proves nothing."""

    def __init__(self, rewiring: Rewiring, feeder: Feeder) -> None:
        """``feeder`` is that of any layout."""
        self.layouts, options = rewiring.layouts, rewiring.options
        self._limits = LimitOptions(None, None, options.max_loading_percent)
        net = switched(rewiring.whole, {element: True for element in rewiring.offers if element[0] == "line"})
        source, n_vertices = Source(net, Problems()), len(self.layouts.number)
        ports = [*read_lines(source), *read_transformers(source), *read_impedances(source)]
        self._ports = {(port.table, port.index): port for port in ports if port.table != "trafo3w"}
        #: Whether every branch is a mere series impedance, and so is here as it is in the net.
        self.is_exact = all(port.table != "trafo3w" and port.ratio == 1 for port in ports) and not (
            any(end.shunt_mva for port in ports for end in port.ends)
            or feeder.shunt_mva.any()
            or (rewiring.whole.switch.get("z_ohm", np.zeros(1)) > 0).any()
        )
        #: With every element at its rating, or at the current that would turn its voltage around.
        buses = feeder.node_of_bus.to_numpy()
        low_pu = np.clip(feeder.limits.min_vm_pu[buses].min(), np.finfo(float).eps, _COLLAPSED_PU)
        high_pu = feeder.limits.max_vm_pu[buses].max(initial=_HIGHEST_PU, where=feeder.limits.max_vm_pu[buses] < np.inf)
        self.most_lost_mw = sum(
            port.z_pu.real * min(self._permitted_mva(port) / low_pu, 2 * high_pu / abs(port.z_pu)) ** 2
            + high_pu**2 * sum(abs(end.shunt_mva.real) for end in port.ends)
            for port in ports
            if port.z_pu
        )
        self._feeder, self._node = feeder, feeder.node_of_bus.to_dict()
        self._vertex = {bus: self.layouts.number[rewiring.wiring.vertex_of_bus[bus]] for bus in self._node}
        self.no_load_pu = present_circuit(feeder).no_load_pu[:, 0]
        values = np.array([self._values(corridor) for corridor in self.layouts.corridors]).reshape(-1, 4)
        #: By corridor: the impedance, the rating, and the voltage at its second end over that at its first.
        self.z_pu, self.rating_mva, self.gain = values[:, 0], values[:, 1].real, values[:, 2].real
        self._second = np.array([corridor.ends[1] for corridor in self.layouts.corridors], dtype=int)
        #: The voltage of the infeed at which a corridor begins, or else 1.
        self.source_pu = values[:, 3].real
        # A node that is no bus, such as the open end of a line, counts towards the vertex above it.
        vertex = np.full(feeder.n_nodes, -1)
        vertex[list(self._node.values())] = list(self._vertex.values())
        for node in np.flatnonzero(vertex < 0):
            vertex[node] = vertex[feeder.parent[node]]
        self._at_vertices = membership(vertex, n_vertices)
        self.min_vm_pu, self.max_vm_pu = np.zeros(n_vertices), np.full(n_vertices, np.inf)
        np.maximum.at(self.min_vm_pu, vertex, feeder.limits.min_vm_pu)
        np.minimum.at(self.max_vm_pu, vertex, feeder.limits.max_vm_pu)

    def _values(self, corridor: Corridor) -> tuple[complex, float, float, float]:
        first = corridor.links[0]
        at_infeed = [self.no_load_pu[self._node[bus]] for bus in first.buses if self._vertex[bus] == 0]
        source_pu = at_infeed[0] if at_infeed and corridor.ends[0] == 0 else 1
        ports = [self._ports.get(element) for element in corridor.closed[0].closed]
        own = [p if self._vertex[p.ends[0].bus] == corridor.ends[0] else p.reversed() for p in ports if p is not None]
        if len(own) < len(ports) or not all(port.z_pu for port in own):
            return 0, np.inf, 1, source_pu
        z_pu, gain = 1 / sum(1 / port.z_pu for port in own), 1 / own[0].ratio
        rating_mva = min(self._permitted_mva(port) * abs(port.z_pu / z_pu) for port in own)
        for regulator in self._feeder.regulators:
            if first.element in regulator.elements:
                # A controller holds its bus, whatever flows.
                held_pu = (regulator.min_vm_pu + regulator.max_vm_pu) / 2
                z_pu, gain = 0, held_pu / self.no_load_pu[self._feeder.parent[regulator.node]]
                gain **= 1 if self._vertex[self._ports[first.element].ends[0].bus] == corridor.ends[0] else -1
        return z_pu, rating_mva, gain, source_pu

    def _permitted_mva(self, port: TwoPort) -> float:
        return min(end.capacity_mva for end in port.ends) * self._limits.loading_percent(port.max_loading_percent) / 100

    def demand_mva(self, steps: Steps) -> np.ndarray:
        """[vertex, step], with nothing built."""
        feeder = self._feeder
        nodes = np.concatenate([feeder.loads.node, feeder.sgens.node, feeder.storages.node]).astype(int)
        by_node = membership(nodes, feeder.n_nodes) @ np.hstack([steps.customer_mva, steps.existing_storage_mva]).T
        return self._at_vertices @ (by_node + (feeder.fixed_mva + feeder.shunt_mva)[:, None])

    def flow(self, layout: RadialLayout, demand_mva: np.ndarray) -> MeshFlow:
        tree = self.layouts.branching(layout)
        vertex, size = np.array(tree.order[1:], dtype=int), [1] * len(tree.order)
        for each in reversed(tree.order[1:]):
            size[tree.parent[each]] += size[each]
        corridor, rows = np.array(tree.corridor)[vertex], np.arange(len(vertex))
        after = rows + np.array(size)[vertex]

        def above(values: np.ndarray) -> np.ndarray:
            steps = np.vstack([values, np.zeros_like(values[:1])])
            np.subtract.at(steps, after, values)
            return steps.cumsum(axis=0)[:-1]

        is_forward, gain = self._second[corridor] == vertex, self.gain[corridor]
        no_load = np.exp(above(np.log(np.where(is_forward, gain, 1 / gain) * self.source_pu[corridor])[:, None]))
        z_pu = (self.z_pu[corridor] / np.where(is_forward, 1, gain**2))[:, None] / no_load**2
        demand_mva, voltage = demand_mva[vertex], np.ones((len(vertex), 1), dtype=complex)
        sums = np.zeros((len(vertex) + 1, demand_mva.shape[1]), dtype=complex)
        for _ in range(_SWEEPS):
            np.cumsum(
                (demand_mva / np.where(voltage.real > _COLLAPSED_PU, voltage, _COLLAPSED_PU)).conj(), 0, out=sums[1:]
            )
            current = sums[after] - sums[:-1]
            voltage = 1 - above(z_pu * current)
        return MeshFlow(vertex, corridor, after, voltage * no_load, current / no_load)
