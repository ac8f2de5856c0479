"""How the elements of a net are supplied, for a net that may still have loops or other faults."""

from contextlib import suppress

import networkx as nx
import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import NotRadialError, Problems
from pp_derplan.grid.build import read_topology
from pp_derplan.grid.loops import require_radial
from pp_derplan.grid.slacks import read_slacks
from pp_derplan.grid.source import Source
from pp_derplan.grid.switches import read_switches
from pp_derplan.grid.tap_controls import TapControl, Unfollowable, read_tap_controls, tap_controllers
from pp_derplan.grid.topology import Vertex

Element = tuple[str, int]


class Supply:
    """What is wrong with the net is not reported here, but where its feeder is built."""

    def __init__(self, net: pandapowerNet) -> None:
        with np.errstate(invalid="ignore", divide="ignore"):
            source = Source(net, Problems())
            slacks = read_slacks(source)
            self._topology = topology = read_topology(source, slacks)[0]
        self._source, self._slacks = source, slacks
        self.is_fed = bool(slacks)
        #: Those that are supplied.
        self.buses = set(topology.vertex_of_bus)
        self._parent: dict[Vertex, Vertex] = {}
        for slack in slacks:
            root = topology.vertex_of_bus[slack.bus]
            self._parent |= dict(nx.bfs_predecessors(topology.graph, root)) if root not in self._parent else {}
        for slack in slacks:
            self._parent.pop(topology.vertex_of_bus[slack.bus], None)
        #: The ends of each element through which power can flow, with the one towards the slack first.
        self._ends: dict[Element, tuple[Vertex, Vertex]] = {}
        buses = set(topology.vertex_of_bus.values())
        for start, end, ports in topology.graph.edges(data="ports"):
            if start != end and {start, end} <= buses:
                ends = (end, start) if self._parent.get(start) == end else (start, end)
                self._ends |= {(port.table, port.index): ends for _, port in ports}

    def require_radial(self) -> None:
        sources = [twins[0] for twins in self._topology.sources(self._slacks)]
        with np.errstate(invalid="ignore", divide="ignore"):
            require_radial(self._topology, read_switches(self._source), sources)

    @property
    def is_radial(self) -> bool:
        try:
            self.require_radial()
        except NotRadialError:
            return False
        return True

    def carries_flow(self, element: Element) -> bool:
        return element in self._ends

    def is_alone(self, element: Element) -> bool:
        """Whether nothing runs in parallel with it, also by way of closed switches."""
        return element not in self._ends or len(self._topology.bundle(*self._ends[element])) == 1

    def feeds(self, element: Element, bus: int) -> bool:
        """Whether the bus is at the element's far end, seen from the slack."""
        return element not in self._ends or self._ends[element][1] == self._topology.vertex_of_bus.get(bus)

    def path(self, element: Element) -> set[Element]:
        """The element, those beside it, and all between them and the slack."""
        found: set[Element] = set()
        vertex = self._ends[element][1] if element in self._ends else None
        while vertex in self._parent:
            found |= {(port.table, port.index) for port in self._topology.bundle(self._parent[vertex], vertex)}
            vertex = self._parent[vertex]
        return found


def control_levels(net: pandapowerNet, trafos: list[int]) -> list[float]:
    """The level at which a new controller of each transformer works: none earlier than a tap controller above it.

    ``run_control`` does not go back to a level, so a later tap above would move the voltage out of the band again.
    """
    controls: list[TapControl] = []
    for index, controller in tap_controllers(net).items():
        # One that cannot be read is not followed, and has its own warning.
        with suppress(Unfollowable):
            controls += read_tap_controls(net, index, controller)
    levels = [(control.element, control.rule.level) for control in controls]
    if not any(level for _, level in levels):
        return [0] * len(trafos)
    supply, earliest = Supply(net), min(0, *(level for _, level in levels))
    paths = [supply.path(("trafo", trafo)) for trafo in trafos]
    return [max((level for element, level in levels if element in path), default=earliest) for path in paths]
