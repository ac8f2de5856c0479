"""Labels beside points, each placed where it covers least."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from pp_derplan.plotting.style import INK, LIGHT_GREY

#: The places tried, in typographic points from the labelled point: eight directions, the nearest ring first.
_OFFSETS = [
    (distance * x, distance * y)
    for distance in (18, 36, 60, 90)
    for x, y in ((0, 1), (0, -1), (0.8, 0.8), (-0.8, 0.8), (0.8, -0.8), (-0.8, -0.8), (1, 0), (-1, 0))
]
_LEADERS = np.linalg.norm(_OFFSETS, axis=1)
#: Hiding another label, or leaving the axes, is as bad as hiding this many points.
_COLLISION = 500
#: A long leader is hard to follow, so each typographic point of it is as bad as hiding this many.
_DISTANCE = 0.04
#: A label that is nearer to another bus than to its own may be taken for that one's: as bad as hiding so many.
_MISLEADING = 8
#: The room that a label leaves around itself, in pixels: about a marker's radius.
_CLEARANCE = 9
_LOOK: dict[str, Any] = {
    "ha": "center",
    "va": "center",
    "fontsize": 9,
    "color": INK,
    "in_layout": False,
    "zorder": 3,
    "bbox": {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": LIGHT_GREY},
    "arrowprops": {
        "arrowstyle": "-|>",
        "mutation_scale": 7,
        "color": INK,
        "linewidth": 0.8,
        "shrinkA": 0,
        "shrinkB": 6,
    },
}


def label_points(
    figure: Figure, labels: Sequence[tuple[np.ndarray, str]], buses: np.ndarray, obstacles: np.ndarray
) -> None:
    """Call it last: it measures the finished figure. ``buses`` and ``obstacles`` are points to keep visible."""
    figure.draw_without_rendering()
    axes, scale = figure.axes[0], figure.dpi / 72
    others, frame = axes.transData.transform(buses), axes.get_window_extent()
    pixels = np.vstack([others, axes.transData.transform(obstacles)])
    anchors = [axes.transData.transform(point) for point, _ in labels]
    taken = [Bbox([anchor, anchor]).padded(_CLEARANCE / 2) for anchor in anchors]
    for (point, text), anchor in zip(labels, anchors, strict=True):
        label = axes.annotate(text, tuple(point), (0, 0), textcoords="offset points", **_LOOK)
        half = np.array(label.get_window_extent().size) / 2
        centres = [anchor + scale * np.array(offset) + np.sign(offset) * half for offset in _OFFSETS]
        boxes = [Bbox([centre - half, centre + half]).padded(_CLEARANCE) for centre in centres]
        harms = np.array([_harm(box, frame, taken, pixels) for box in boxes])
        misleads = np.array([_misleads(box.padded(-_CLEARANCE), anchor, others) for box in boxes])
        best = int(np.argmin(harms + _DISTANCE * _LEADERS + _MISLEADING * misleads))
        label.xyann = tuple((centres[best] - anchor) / scale)
        taken.append(boxes[best].padded(-_CLEARANCE / 2))


def _harm(box: Bbox, frame: Bbox, taken: list[Bbox], pixels: np.ndarray) -> int:
    outside = not (frame.contains(*box.min) and frame.contains(*box.max))
    return _COLLISION * (outside + box.count_overlaps(taken)) + box.count_contains(pixels)


def _misleads(box: Bbox, own: np.ndarray, others: np.ndarray) -> bool:
    points = np.vstack([own, others])
    distances = np.linalg.norm(points - points.clip(box.min, box.max), axis=1)
    return bool(distances.min() < distances[0])
