"""The coordinates in a net's ``geo`` columns, and whether they are places on the earth."""

import json

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

_KM_PER_DEGREE = 111
#: Generated sketches lie around the origin, where the earth has only sea.
_SKETCH_DEGREES = 2


def coordinates(table: pd.DataFrame, index: int) -> np.ndarray | None:
    """The points of an element's GeoJSON as [point, (x, y)], or None if it has none that can be drawn."""
    try:
        geo = table.geo[index]
        points = np.atleast_2d(np.array((json.loads(geo) if isinstance(geo, str) else geo)["coordinates"], float))
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        return None
    return points[:, :2] if points.ndim == 2 and points.shape[1] >= 2 and np.isfinite(points).all() else None


def bus_points(net: pandapowerNet) -> np.ndarray:
    """[bus, (x, y)] of those that have coordinates."""
    found = (coordinates(net.bus, bus) for bus in net.bus.index)
    return np.array([points[0] for points in found if points is not None]).reshape(-1, 2)


def in_degrees(net: pandapowerNet, points: np.ndarray) -> bool:
    """Whether points of the net are longitude and latitude, which pandapower does not record.

    They are taken for that if, read so, they lie on the earth and span under a degree, or no more than the net's lines.
    """
    span_km = _KM_PER_DEGREE * np.ptp(points, axis=0).max()
    on_earth = (abs(points) <= (180, 85)).all() and abs(points).max() > _SKETCH_DEGREES
    return bool(on_earth and span_km < max(_KM_PER_DEGREE, net.line.length_km.sum()))
