"""Where a feeder's nodes and branches are drawn: by the net's geodata, or as a tree."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import is_among, require_net
from pp_derplan.errors import InputError, suggestion
from pp_derplan.grid.build import build_feeder
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.marks import before_upgrades
from pp_derplan.grid.wiring import Element, Link, switched
from pp_derplan.notes import unsaid
from pp_derplan.plan.open_points import rewired
from pp_derplan.plan.works import Works
from pp_derplan.plotting.geodata import coordinates, in_degrees
from pp_derplan.resources.switching import open_points, states_of

#: With coordinates for this share of the buses a map is still true; the others are drawn at the bus that feeds them.
_LEAST_LOCATED = 0.9
#: Up to so many buses, a net is small: each has room for its number.
FEW_BUSES = 50
#: A map that is this many times as high as wide leaves most of a page empty, and crowds more buses than this.
_SLIVER_RATIO, _SLIVER_BUSES = 3, 20
#: Of a tree's width, what a transformer takes at least.
_TRANSFORMER_SHARE = 0.09
#: In a tree, a link that is open or closes a loop may bow out by so many columns and rows, the preferred first, to
#: pass between other buses.
_BOWS = np.array([(0, 0), (0, 0.45), (0.45, 0), (-0.45, 0), (0, -0.45), (0.9, 0), (-0.9, 0), (0, 0.75), (0, -0.75)])
#: In columns and rows: a bus that is this far from a link does not seem to lie on it.
_CLEAR = 0.25
_LAYOUTS = ("auto", "geodata", "tree")


@dataclass(frozen=True)
class Drawing:
    feeder: Feeder
    #: [node, (x, y)]
    points: np.ndarray
    #: By each node but the slacks, the branch above it as [point, (x, y)].
    paths: dict[int, np.ndarray]
    is_tree: bool = False
    #: Whether the points are longitude and latitude.
    on_earth: bool = False
    #: The path of each open point, which is no part of the feeder.
    open_paths: dict[Element, np.ndarray] = field(default_factory=dict)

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

    def paths_by_element(self) -> dict[Element, np.ndarray]:
        """Of the branches and the open points."""
        members = zip(self.feeder.members.element, self.feeder.members.node.tolist(), strict=True)
        return {element: self.paths[node] for element, node in members} | self.open_paths

    def middles(self, nodes: Iterable[int]) -> np.ndarray:
        """Of the last stretch of the branch above each node, or of its bow."""
        bowed = self.feeder.loops.end if self.is_tree else ()
        middles = [halfway(self.paths[n]) if n in bowed else self.paths[n][-2:].mean(axis=0) for n in nodes]
        return np.array(middles).reshape(-1, 2)


def lay_out(net: pandapowerNet, layout: str) -> Drawing:
    """The net as it stands."""
    require_net(net)
    return _laid_out(before_upgrades(net), layout)


def lay_out_both(net: pandapowerNet, layout: str, works: Works) -> tuple[Drawing, Drawing]:
    """With nothing built, and with a plan's switching and new lines. Both are maps, or both are trees."""
    require_net(net)
    if works.switching.empty and works.new_lines.empty:
        return (same := lay_out(net, layout)), same
    planned, switched_lines = rewired(net, works), states_of(works.switching)
    before = _laid_out(works.needed_in(net).done_in(net), layout, switched_lines)
    return before, _laid_out(planned, "tree" if before.is_tree else "geodata", switched_lines)


def _laid_out(net: pandapowerNet, layout: str, switched_lines: Iterable[Element] = ()) -> Drawing:
    if not is_among(layout, _LAYOUTS):
        raise InputError(f"layout is {layout!r}. {suggestion(layout, _LAYOUTS)}")
    # What the model simplifies does not show in a picture.
    with unsaid():
        feeder = build_feeder(net)
        links = open_points(net, switched_lines)
        # A branch that is open at one end would be drawn as a spur of the other.
        if spurs := {link.element for link in links}.intersection(feeder.members.element):
            feeder = build_feeder(switched(net, dict.fromkeys(spurs, False)))
    drawing = _map_or_tree(net, feeder, layout)
    return replace(drawing, open_paths={link.element: _open_path(net, drawing, link) for link in links})


def _open_path(net: pandapowerNet, drawing: Drawing, link: Link) -> np.ndarray:
    (table, index), ends = link.element, drawing.at_buses(link.buses[:2])
    if not drawing.is_tree:
        route = coordinates(net.line, index) if table == "line" else None
        return ends if route is None else route
    return _bowed(drawing.points, ends)


def _bowed(points: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """In a tree, the path of a link that is no part of it."""
    along = np.linspace(0, 1, 65)[:, None]
    others = points[~(points[:, None] == ends).all(axis=2).any(axis=1)]

    def clearance(path: np.ndarray) -> float:
        """From other buses, and half as much for its marker from the rows, on which the branches run."""
        marker_y = halfway(path)[1]
        from_buses = np.linalg.norm(path[:, None] - others, axis=2).min(initial=_CLEAR)
        return from_buses + min(abs(marker_y - round(marker_y)), _CLEAR) / 2

    return max((ends[0] + along * (ends[1] - ends[0] + 4 * (1 - along) * bow) for bow in _BOWS), key=clearance)


def halfway(path: np.ndarray) -> np.ndarray:
    """The point in the middle of its length."""
    walked = np.r_[0, np.hypot(*np.diff(path, axis=0).T).cumsum()]
    return np.array([np.interp(walked[-1] / 2, walked, axis) for axis in path.T])


def _map_or_tree(net: pandapowerNet, feeder: Feeder, layout: str) -> Drawing:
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
    points[feeder.loops.end] = points[feeder.loops.joined]
    # No branch leads to a further slack.
    paths = {node: _route(net, feeder, points, node) for node in np.setdiff1d(fed, feeder.slack_nodes).tolist()}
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
    parent, slacks = feeder.parent.copy(), feeder.slack_nodes
    parent[np.r_[slacks, feeder.loops.end]] = -1
    depth, children = np.zeros(feeder.n_nodes, int), _children_longest_first(parent)
    fed = np.flatnonzero(parent >= 0)
    for node in fed:
        depth[node] = depth[parent[node]] + 1
    row, lowest_row = np.zeros(feeder.n_nodes), np.full(depth.max() + 1, -1.0)
    waiting = list(slacks[::-1])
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
    points[feeder.loops.end] = points[feeder.loops.joined]
    paths |= {end: _bowed(points, points[[feeder.parent[end], end]]) for end in feeder.loops.end.tolist()}
    return Drawing(feeder, points, dict(sorted(paths.items())), is_tree=True)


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
