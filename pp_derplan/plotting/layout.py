"""Where a feeder's nodes and branches are drawn: by the net's geodata, or as a tree."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import is_among
from pp_derplan.errors import InputError, suggestion
from pp_derplan.grid.build import build_feeder
from pp_derplan.grid.feeder import Feeder
from pp_derplan.notes import unsaid
from pp_derplan.plotting.geodata import coordinates, in_degrees

#: With coordinates for this share of the buses a map is still true; the others are drawn at the bus that feeds them.
_LEAST_LOCATED = 0.9
#: Up to so many buses, a net is small: each has room for its number.
FEW_BUSES = 50
#: A map that is this many times as high as wide leaves most of a page empty, and crowds more buses than this.
_SLIVER_RATIO, _SLIVER_BUSES = 3, 20
#: Of a tree's width, what a transformer takes at least.
_TRANSFORMER_SHARE = 0.09
_LAYOUTS = ("auto", "geodata", "tree")


@dataclass(frozen=True)
class Drawing:
    feeder: Feeder
    #: [node, (x, y)]
    points: np.ndarray
    #: By each node but the roots, the branch above it as [point, (x, y)].
    paths: dict[int, np.ndarray]
    is_tree: bool = False
    #: Whether the points are longitude and latitude.
    on_earth: bool = False

    @property
    def is_small(self) -> bool:
        return len(self.feeder.node_of_bus) <= FEW_BUSES

    @property
    def aspect(self) -> float:
        """How much longer a unit of y is than one of x, on a map."""
        return 1 / np.cos(np.radians(self.points[:, 1].mean())) if self.on_earth else 1

    @property
    def extent(self) -> np.ndarray:
        """The width and the height, in units of x."""
        return np.ptp(self.points, axis=0) * (1, self.aspect)

    def at_buses(self, buses: Iterable[int]) -> np.ndarray:
        return self.points[self.feeder.node_of_bus[list(buses)].to_numpy(int)]

    def middles(self, nodes: Iterable[int]) -> np.ndarray:
        """Of the last stretch of the branch above each node."""
        return np.array([self.paths[node][-2:].mean(axis=0) for node in nodes]).reshape(-1, 2)


def lay_out(net: pandapowerNet, layout: str) -> Drawing:
    if not is_among(layout, _LAYOUTS):
        raise InputError(f"layout is {layout!r}. {suggestion(layout, _LAYOUTS)}")
    # What the model simplifies does not show in a picture.
    with unsaid():
        feeder = build_feeder(net)
    on_map = None if layout == "tree" else _map_drawing(net, feeder)
    if on_map is None and layout == "geodata":
        raise InputError("Too few buses have coordinates in net.bus.geo. Add them, or use layout='tree'.")
    if on_map is None or (layout == "auto" and (_is_sliver(on_map) or (on_map.is_small and _is_tangled(on_map)))):
        return _tree_drawing(feeder)
    return on_map


def _map_drawing(net: pandapowerNet, feeder: Feeder) -> Drawing | None:
    """None if the net's geodata is too sparse for a map."""
    points = np.full((feeder.n_nodes, 2), np.nan)
    for bus, node in feeder.node_of_bus.items():
        if (place := coordinates(net.bus, bus)) is not None:
            points[node] = place[0]
    located = np.isfinite(points[:, 0])
    if located[feeder.node_of_bus].mean() < _LEAST_LOCATED or not np.ptp(points[located], axis=0).any():
        return None
    fed = np.flatnonzero(feeder.parent >= 0)
    # Upwards first, for the sake of a substation without coordinates.
    for node in fed[::-1]:
        if feeder.parent[feeder.parent[node]] < 0 and np.isnan(points[feeder.parent[node], 0]):
            points[feeder.parent[node]] = points[node]
    for node in fed[~located[fed]]:
        points[node] = points[feeder.parent[node]]
    paths = {node: _route(net, feeder, points, node) for node in fed.tolist()}
    return Drawing(feeder, points, paths, on_earth=in_degrees(net, points[located]))


def _is_sliver(drawing: Drawing) -> bool:
    width, height = drawing.extent
    return drawing.feeder.n_nodes > _SLIVER_BUSES and height > _SLIVER_RATIO * width


def _is_tangled(drawing: Drawing) -> bool:
    """Whether a bus hides another, or two branches cross as straight lines. The work is quadratic in their number."""
    buses = drawing.points[drawing.feeder.node_of_bus.unique()]
    if len(np.unique(buses, axis=0)) < len(buses):
        return True
    fed = list(drawing.paths)
    start, end = (drawing.points[nodes] @ (1, 1j) for nodes in (drawing.feeder.parent[fed], fed))
    # [branch, other]: on which side of the branch an end of the other lies. A shared bus lies on neither.
    along = np.conj(end - start)[:, None]
    first, second = (np.sign((along * (ends - start[:, None])).imag) * (ends != end[:, None]) for ends in (start, end))
    straddles = first * second < 0
    return bool((straddles & straddles.T).any())


def _route(net: pandapowerNet, feeder: Feeder, points: np.ndarray, node: int) -> np.ndarray:
    table, index = feeder.supply_element[node]
    route = coordinates(net.line, index) if table == "line" else None
    return points[[feeder.parent[node], node]] if route is None else route


def _tree_drawing(feeder: Feeder) -> Drawing:
    """As in a one-line diagram: the longest run goes straight to the right, and each lateral hangs below its run."""
    parent = feeder.parent
    depth, children = np.zeros(feeder.n_nodes, int), _children_longest_first(parent)
    fed = np.flatnonzero(parent >= 0)
    for node in fed:
        depth[node] = depth[parent[node]] + 1
    row, lowest_row = np.zeros(feeder.n_nodes), np.full(depth.max() + 1, -1.0)
    waiting = list(feeder.roots[::-1])
    while waiting:
        run = [waiting.pop()]
        while children[run[-1]]:
            run.append(children[run[-1]][0])
        span = slice(depth[run[0]] - 1, depth[run[-1]] + 1) if parent[run[0]] >= 0 else slice(None)
        row[run] = lowest_row[span] = lowest_row[span].max() + 1
        # The farthest lateral is placed first, so that nearer ones pass to its left and none cross.
        waiting += [lateral for node in run for lateral in children[node][1:]]
    points = np.column_stack([_column_places(feeder, depth)[depth], -row])
    paths = {n: np.array([points[parent[n]], (points[parent[n], 0], -row[n]), points[n]]) for n in fed.tolist()}
    return Drawing(feeder, points, paths, is_tree=True)


def _column_places(feeder: Feeder, depth: np.ndarray) -> np.ndarray:
    """By depth. A transformer's symbol needs more room than a branch of a long run has."""
    widths = np.ones(depth.max() + 1)
    widths[depth[transformer_nodes(feeder)]] = max(1, _TRANSFORMER_SHARE * depth.max())
    return widths.cumsum() - 1


def transformer_nodes(feeder: Feeder) -> list[int]:
    return [node for node, (table, _) in enumerate(feeder.supply_element) if table in ("trafo", "trafo3w")]


def _children_longest_first(parent: np.ndarray) -> list[list[int]]:
    reach = np.zeros(len(parent), int)
    children: list[list[int]] = [[] for _ in parent]
    for node in np.flatnonzero(parent >= 0)[::-1]:
        reach[parent[node]] = max(reach[parent[node]], reach[node] + 1)
        children[parent[node]].append(node)
    return [sorted(nodes, key=lambda node: (-reach[node], node)) for nodes in children]
