"""Where a feeder's nodes and branches are drawn: by the net's geodata, or as a tree."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.grid.feeder import Feeder

#: With coordinates for this share of the buses a map is still true; the others are drawn at the bus that feeds them.
_LEAST_LOCATED = 0.9


@dataclass(frozen=True)
class Drawing:
    #: [node, (x, y)]
    points: np.ndarray
    #: A path of points for each node but the roots: the branch above it.
    paths: list[np.ndarray]


def map_drawing(net: pandapowerNet, feeder: Feeder) -> Drawing | None:
    """None if the net's geodata is too sparse for a map."""
    points = np.full((feeder.n_nodes, 2), np.nan)
    for bus, node in feeder.node_of_bus.items():
        if (place := _coordinates(net.bus, bus)) is not None:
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
    return Drawing(points, [_route(net, feeder, points, node) for node in fed.tolist()])


def is_tangled(feeder: Feeder, drawing: Drawing) -> bool:
    """Whether any two branches cross, taken as straight lines. The work grows with the square of their number."""
    fed = np.flatnonzero(feeder.parent >= 0)
    start, end = (drawing.points[nodes] @ (1, 1j) for nodes in (feeder.parent[fed], fed))
    # [branch, other]: on which side of the branch an end of the other lies. A shared bus lies on neither.
    along = np.conj(end - start)[:, None]
    first, second = (np.sign((along * (ends - start[:, None])).imag) * (ends != end[:, None]) for ends in (start, end))
    straddles = first * second < 0
    return bool((straddles & straddles.T).any())


def _route(net: pandapowerNet, feeder: Feeder, points: np.ndarray, node: int) -> np.ndarray:
    table, index = feeder.supply_element[node]
    route = _coordinates(net.line, index) if table == "line" else None
    return points[[feeder.parent[node], node]] if route is None else route


def _coordinates(table: pd.DataFrame, index: int) -> np.ndarray | None:
    """The points of an element's GeoJSON, or None if it has none that can be drawn."""
    try:
        geo = table.geo[index]
        points = np.atleast_2d(np.array((json.loads(geo) if isinstance(geo, str) else geo)["coordinates"], float))
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        return None
    return points[:, :2] if points.ndim == 2 and points.shape[1] >= 2 and np.isfinite(points).all() else None


def tree_drawing(feeder: Feeder) -> Drawing:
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
    points = np.column_stack([depth, -row])
    return Drawing(points, [np.array([points[parent[n]], (depth[parent[n]], -row[n]), points[n]]) for n in fed])


def _children_longest_first(parent: np.ndarray) -> list[list[int]]:
    reach = np.zeros(len(parent), int)
    children: list[list[int]] = [[] for _ in parent]
    for node in np.flatnonzero(parent >= 0)[::-1]:
        reach[parent[node]] = max(reach[parent[node]], reach[node] + 1)
        children[parent[node]].append(node)
    return [sorted(nodes, key=lambda node: (-reach[node], node)) for nodes in children]
