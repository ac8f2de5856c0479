"""Ordering a graph from its roots, cutting its loops, and merging each bundle of parallel elements into a branch."""

import cmath
import math
from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import networkx as nx
import numpy as np

from pp_derplan.grid.branches import STAR, TwoPort
from pp_derplan.grid.feeder import Loops, Members
from pp_derplan.grid.limits import LimitOptions
from pp_derplan.grid.slacks import Slack, as_one
from pp_derplan.grid.topology import Topology, Vertex


@dataclass(frozen=True)
class Branch:
    """What feeds a node: parallel elements of one ratio, or none at a slack and at an sgen's own node."""

    element: tuple[str, int]
    ports: tuple[TwoPort, ...] = ()
    permitted_percent: tuple[float, ...] = ()
    z_pu: complex = 0j
    ratio: float = 1.0
    rating_mva: float = math.inf
    max_loading_percent: float = math.inf
    shift_degree: float = 0.0


@dataclass(frozen=True)
class Tree:
    """The nodes of all trees, depth first."""

    node_of: dict[Vertex, int]
    parent: np.ndarray
    branches: list[Branch]
    #: For each root. The slacks of one island count as one, with the sums of their limits.
    slacks: list[Slack]
    loops: Loops


#: Whether the elements of a bundle are each a branch of their own, so that they form loops.
Splitting = Callable[[list[TwoPort]], bool]


def grow_tree(
    topology: Topology, slacks: list[Slack], options: LimitOptions, apart: Mapping[int, int], splits: Splitting | None
) -> Tree:
    """``apart`` has the bus of each sgen that gets a node of its own, which no impedance parts from that bus.

    ``splits`` is None for a radial net.
    """
    sgens_at = defaultdict(list)
    for sgen, bus in apart.items():
        sgens_at[topology.vertex_of_bus.get(bus)].append(sgen)
    node_of: dict[Vertex, int] = {}
    parent, branches = list[int](), list[Branch]()

    def add(vertex: Vertex, above: int, branch: Branch) -> None:
        node_of[vertex] = len(node_of)
        parent.append(above)
        branches.append(branch)
        for sgen in sgens_at.get(vertex, ()):
            add((*vertex, sgen), node_of[vertex], Branch(("sgen", sgen)))

    if splits is not None:
        islands, joins = topology.by_island(slacks), dict[Vertex, Vertex]()
        for first, *others in islands:
            below = _spanned(topology, first, others, options, splits, joins)
            waiting = [(topology.vertex_of_bus[first.bus], -1, Branch(first.element))]
            while waiting:
                add(*(placed := waiting.pop()))
                waiting += [(vertex, node_of[placed[0]], branch) for vertex, branch in reversed(below[placed[0]])]
        loops = _loops(parent, branches, {node_of[end]: node_of[joined] for end, joined in joins.items()})
        return Tree(node_of, np.array(parent), branches, [as_one(own) for own in islands], loops)
    for slack in slacks:
        add(root := topology.vertex_of_bus[slack.bus], -1, Branch(slack.element))
        for above, below in nx.dfs_edges(topology.graph, root):
            add(below, node_of[above], _merge(topology.bundle(above, below), options))
    return Tree(node_of, np.array(parent), branches, slacks, Loops.none())


def _spanned(
    topology: Topology,
    first: Slack,
    others: list[Slack],
    options: LimitOptions,
    splits: Splitting,
    joins: dict[Vertex, Vertex],
) -> dict[Vertex, list[tuple[Vertex, Branch]]]:
    """What hangs from each vertex of one island. Each cut end is entered in ``joins``, with the vertex that it joins.

    A vertex hangs by the fewest branches from a slack. That asks for no impedance, so no upgrade changes the tree.
    """
    root, below = topology.vertex_of_bus[first.bus], defaultdict(list)
    for slack in others:
        to_slack = Branch(
            slack.element, ratio=first.vm_pu / slack.vm_pu, shift_degree=first.va_degree - slack.va_degree
        )
        below[root].append((topology.vertex_of_bus[slack.bus], to_slack))
    waiting, done = deque([root, *(vertex for vertex, _ in below[root])]), set()
    reached = set(waiting)
    while waiting:
        done.add(above := waiting.popleft())
        for vertex in (vertex for vertex in topology.graph[above] if vertex not in done):
            bundle = topology.bundle(above, vertex)
            for ports in [[port] for port in bundle] if splits(bundle) else [bundle]:
                end = vertex
                if vertex in reached:
                    joins[end := (ports[0].table, ports[0].index, "cut", len(joins))] = vertex
                else:
                    reached.add(vertex)
                    waiting.append(vertex)
                below[above].append((end, _merge(ports, options)))
    return below


def _loops(parent: list[int], branches: list[Branch], joins: Mapping[int, int]) -> Loops:
    lag_degree = np.zeros(len(parent))
    for node, above in enumerate(parent):
        lag_degree[node] = 0 if above < 0 else lag_degree[above] + branches[node].shift_degree
    end, joined = np.array(sorted(joins.items())).T
    return Loops(end, joined, np.radians((lag_degree[joined] - lag_degree[end] + 180) % 360 - 180))


def _merge(ports: list[TwoPort], options: LimitOptions) -> Branch:
    """Flow divides by admittance, so the rating is the total at which the first member reaches its limit."""
    z_pu = ports[0].z_pu if len(ports) == 1 else 1 / sum(1 / port.z_pu for port in ports)
    permitted = tuple(options.loading_percent(port.max_loading_percent) for port in ports)
    ratings_mva = [
        min(end.capacity_mva for end in port.ends) * percent / 100 * abs(port.z_pu / z_pu)
        if port.is_rated
        else math.inf
        for port, percent in zip(ports, permitted, strict=True)
    ]
    first = ratings_mva.index(min(ratings_mva))
    element, ratio, shift_degree = (ports[first].table, ports[first].index), ports[0].ratio, ports[0].shift_degree
    return Branch(element, tuple(ports), permitted, z_pu, ratio, ratings_mva[first], permitted[first], shift_degree)


def list_members(tree: Tree, trafo_loading: str) -> Members:
    nodes = [node for node, branch in enumerate(tree.branches) for _ in branch.ports]
    ports = [port for branch in tree.branches for port in branch.ports]

    def pair(field: str, dtype: type) -> np.ndarray:
        return np.array([[getattr(port.ends[end], field) for port in ports] for end in (0, 1)], dtype=dtype)

    weights = [
        1.0 if own == branch.max_loading_percent else branch.max_loading_percent / own
        for branch in tree.branches
        for own in branch.permitted_percent
    ]
    return Members(
        node=np.array(nodes, dtype=int),
        element=[(port.table, port.index) for port in ports],
        side=pair("side", str),
        share=np.array([branch.z_pu / port.z_pu for branch in tree.branches for port in branch.ports], dtype=complex),
        shunt_mva=pair("shunt_mva", complex),
        capacity_mva=pair("capacity_mva", float),
        by_power=np.array([trafo_loading == "power" and port.table.startswith("trafo") for port in ports], dtype=bool),
        weight=np.nan_to_num(weights, posinf=1.0),
    )


def branch_shunts_mva(topology: Topology, tree: Tree, members: Members, star_mva: dict[int, complex]) -> np.ndarray:
    """What lines and transformers consume at each node at 1 pu, besides the losses of the flow through them."""
    shunt_mva = np.zeros(len(tree.parent), dtype=complex)
    np.add.at(shunt_mva, np.stack([tree.parent[members.node], members.node]), members.shunt_mva)
    for vertex in nx.nodes_with_selfloops(topology.graph):
        shunt_mva[tree.node_of[vertex]] += sum(map(_bridged_mva, topology.bundle(vertex, vertex)))
    for index, mva in star_mva.items():
        if (node := tree.node_of.get(("trafo3w", index, STAR))) is not None:
            shunt_mva[node] += mva
    return shunt_mva


def _bridged_mva(port: TwoPort) -> complex:
    """An element with fused ends carries no flow, but is still charged, and an off-nominal ratio drives current."""
    across_pu = 1 / cmath.rect(port.ratio, math.radians(port.shift_degree)) - 1
    return sum(end.shunt_mva for end in port.ends) + abs(across_pu) ** 2 / port.z_pu.conjugate()
