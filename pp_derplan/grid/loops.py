"""Finding what is no tree, and refusing the loops that cannot be planned in words that say where to open them."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise, product

import networkx as nx
import numpy as np

from pp_derplan.errors import NotRadialError
from pp_derplan.grid.branches import STAR, TwoPort
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.slacks import Slack
from pp_derplan.grid.switches import Switches
from pp_derplan.grid.topology import Topology, Vertex
from pp_derplan.grid.tree import Splitting

#: Parallel ratios closer than this are equal but for rounding; the current that they circulate is below runpp's notice.
RATIO_TOLERANCE = 1e-9
SHIFT_TOLERANCE_DEGREE = 1e-7
#: Beyond this many, the net is a transmission grid, and the list would only hide the other problems.
MAX_LOOPS_NAMED = 100
#: The loops' equations are dense, so the work grows with the square of their number. A meshed town has some dozens.
MAX_LOOPS = 500
#: Half the step between two vector groups. Such an angle across a loop is a short circuit, and not a way to run a net.
MAX_LEAD_DEGREE = 15

Bundle = list[TwoPort]


def require_radial(topology: Topology, switches: Switches, slacks: list[Slack]) -> None:
    finder = _LoopFinder(topology, switches)
    if problems := [*finder.loops(), *finder.unequal_parallels(), *finder.joined_slacks(slacks)]:
        raise NotRadialError(problems)


def read_loops(topology: Topology, switches: Switches, slacks: list[Slack], like: Feeder | None) -> Splitting | None:
    """None for a radial net, and else the bundles that form loops. Raises ``NotRadialError`` if it is too meshed.

    Those are the bundles whose ratios differ; or with a feeder that this one must be ``like``, the same as there.
    """
    finder, splits = _LoopFinder(topology, switches), _is_unequal if like is None else _split_in(like)
    n_loops = len(topology.cycles())
    n_loops += sum(len(bundle) - 1 for bundle in _bundles(topology) if splits(bundle) or _is_unequal(bundle))
    n_loops += len(slacks) - len(topology.by_island(slacks))
    if not n_loops:
        return None
    problems = [*finder.unequal_parallels(splits), *finder.joined_slacks(slacks, only_fused=True)]
    if n_loops > MAX_LOOPS:
        problems.append(f"The net has {n_loops} loops, and at most {MAX_LOOPS} can be planned. Open some.")
        problems += finder.loops()
    if problems:
        raise NotRadialError(problems)
    return splits


def require_plannable(feeder: Feeder, like: Feeder | None) -> None:
    """Raises ``NotRadialError`` for the loops of a feeder that no net is run with, or that differ from its ``like``."""
    loops, lead_degree = feeder.loops, abs(np.degrees(feeder.loops.lead_rad))
    if problems := [
        "{} {} closes a loop ".format(*feeder.supply_element[end])
        + f"around which the phase shifts add up to {degree:.4g}°, which is a short circuit. Open the loop, or correct "
        "the shift_degree of its transformers and the va_degree of its slacks."
        for end, degree in zip(loops.end, lead_degree, strict=True)
        if degree > MAX_LEAD_DEGREE
    ]:
        raise NotRadialError(problems)
    if like is not None and like.is_meshed and like.node_element != feeder.node_element:
        raise NotRadialError(
            "Slacks or parallel transformers would become equal, or cease to be, which changes the net's loops. "
            "Offer the same for all that work side by side."
        )


def _bundles(topology: Topology) -> Iterator[Bundle]:
    """Those of several elements."""
    for start, end, ports in topology.graph.edges(data="ports"):
        if start != end and len(ports) > 1:
            yield topology.bundle(start, end)


def _is_unequal(bundle: Bundle) -> bool:
    return any(_differ(bundle[0], port) for port in bundle[1:])


def _split_in(feeder: Feeder) -> Splitting:
    members = feeder.members
    node_of = dict(zip(zip(members.element, map(frozenset, members.side.T), strict=True), members.node, strict=True))

    def splits(bundle: Bundle) -> bool:
        keys = (((port.table, port.index), frozenset(end.side for end in port.ends)) for port in bundle)
        return len({node_of.get(key) for key in keys}) > 1

    return splits


class _LoopFinder:
    def __init__(self, topology: Topology, switches: Switches) -> None:
        self._topology = topology
        self._switches = switches

    def loops(self) -> Iterator[str]:
        cycles = self._topology.cycles()
        for number, cycle in enumerate(cycles[:MAX_LOOPS_NAMED], start=1):
            path = self._bundles([*cycle, cycle[0]])
            if switches := self._openers(path, _buses(path[-1], 1), _buses(path[0], 0)):
                remedy = f"Open one of: {_switch_names(switches)}; or take one of its branches out of service."
            else:
                remedy = "No single switch opens it: take one of its branches out of service."
            yield f"The net is not radial: loop {number} of {len(cycles)} runs through {_names(path)}. {remedy}"
        if len(cycles) > MAX_LOOPS_NAMED:
            yield f"The net has {len(cycles) - MAX_LOOPS_NAMED} more loops. Open them too."

    def unequal_parallels(self, splits: Splitting = lambda _: False) -> Iterator[str]:
        for bundle in _bundles(self._topology):
            if _is_unequal(bundle) and not splits(bundle):
                switches = sorted(index for port in bundle for index in self._own_switches(port))
                yield (
                    f"{' and '.join(port.name for port in bundle)} are parallel but differ in ratio or phase shift, "
                    "so they form a loop in which current circulates. Give them the same ratio, tap position and "
                    f"shift, or disconnect all but one{f' (at {_switch_names(switches)})' if switches else ''}."
                )

    def joined_slacks(self, slacks: list[Slack], only_fused: bool = False) -> Iterator[str]:
        """With ``only_fused``, those with no impedance between them."""
        graph = self._topology.graph
        islands = [{vertex} for vertex in graph] if only_fused else nx.connected_components(graph)
        island_of = {vertex: number for number, island in enumerate(islands) for vertex in island}
        first_in: dict[int, Slack] = {}
        for slack in slacks:
            vertex = self._topology.vertex_of_bus[slack.bus]
            first = first_in.setdefault(island_of[vertex], slack)
            if first is not slack:
                route = nx.shortest_path(self._topology.graph, self._topology.vertex_of_bus[first.bus], vertex)
                yield self._joined(first, slack, self._bundles(route))

    def _joined(self, first: Slack, second: Slack, path: list[Bundle]) -> str:
        through = f", through {_names(path)}" if path else ""
        switches = self._openers(path, {first.bus}, {second.bus})
        return (
            f"{first.name} and {second.name} are two slacks in one island{through}. Take one out of service"
            f"{f', or open one of: {_switch_names(switches)}' if switches else ''}. Slacks count as one source "
            "only if they have the same vm_pu and va_degree, and each feeds one busbar through one branch."
        )

    def _bundles(self, route: list[Vertex]) -> list[Bundle]:
        return [self._topology.bundle(start, end) for start, end in pairwise(route)]

    def _openers(self, path: list[Bundle], start_buses: set[int], end_buses: set[int]) -> list[int]:
        """The switches that each cut the path alone."""
        switches = {index for bundle in path if len(bundle) == 1 for index in self._own_switches(bundle[0])}
        arrivals = [start_buses, *(_buses(bundle, 1) for bundle in path)]
        departures = [*(_buses(bundle, 0) for bundle in path), end_buses]
        for arrival, departure in zip(arrivals, departures, strict=True):
            if cuts := [self._couplers_between(*pair) for pair in product(arrival, departure)]:
                switches |= set.intersection(*cuts)
        return sorted(switches)

    def _own_switches(self, port: TwoPort) -> list[int]:
        if port.table == "switch":
            return [port.index]
        places = [(port.table, port.index, end.bus) for end in port.ends if end.side != STAR]
        return [index for place in places for index in self._switches.closed_at.get(place, [])]

    def _couplers_between(self, one: int, other: int) -> set[int]:
        fusing = self._switches.fusing
        # The buses of slacks that are one source share a vertex without any coupler.
        steps = pairwise(nx.shortest_path(fusing, one, other) if nx.has_path(fusing, one, other) else [])
        keys = (key for a, b in steps if frozenset((a, b)) in self._sole_couplings for key in fusing[a][b])
        return {key for key in keys if isinstance(key, int)}

    @cached_property
    def _sole_couplings(self) -> set[frozenset[int]]:
        return {frozenset(edge) for edge in nx.bridges(self._switches.fusing)}


def _differ(one: TwoPort, other: TwoPort) -> bool:
    shift_degree = (one.shift_degree - other.shift_degree + 180) % 360 - 180
    return abs(one.ratio - other.ratio) > RATIO_TOLERANCE or abs(shift_degree) > SHIFT_TOLERANCE_DEGREE


def _buses(bundle: Bundle, end: int) -> set[int]:
    return {port.ends[end].bus for port in bundle if port.ends[end].side != STAR}


def _names(path: list[Bundle]) -> str:
    return ", ".join(dict.fromkeys(" beside ".join(port.name for port in bundle) for bundle in path))


def _switch_names(indices: list[int]) -> str:
    return ", ".join(f"switch {index}" for index in indices)
