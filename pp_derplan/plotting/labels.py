"""Labels beside points, each placed where it covers least."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from pp_derplan.plotting.style import INK, LIGHT_GREY

#: The places tried, in typographic points from the labelled point: eight directions, the nearest ring first.
_OFFSETS = [
    (distance * x, distance * y)
    for distance in (18, 36, 60, 90)
    for x, y in ((0, 1), (0, -1), (0.8, 0.8), (-0.8, 0.8), (0.8, -0.8), (-0.8, -0.8), (1, 0), (-1, 0))
]
_LEADERS = np.linalg.norm(_OFFSETS, axis=1)
#: Hiding another label, or leaving the axes, is as bad as hiding this many buses.
_COLLISION = 500
#: To cover a line or a bus's number, or to lead through another label, is as bad as hiding so many.
_COVERING = 12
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
    figure: Figure, labels: Sequence[tuple[np.ndarray, str]], buses: np.ndarray, branches: Sequence[np.ndarray]
) -> None:
    """Call it last: it measures the finished figure. The buses, the branches and the texts so far stay visible.

    Where that hides less, a label is made narrower by a new line at each comma.
    """
    figure.draw_without_rendering()
    axes, scale = figure.axes[0], figure.dpi / 72
    anchors = [axes.transData.transform(point) for point, _ in labels]
    scene = _Scene(
        frame=axes.get_window_extent(),
        buses=axes.transData.transform(buses),
        lines=[Path(axes.transData.transform(branch)) for branch in branches],
        texts=[text.get_window_extent() for text in axes.texts],
        points=[Bbox([anchor, anchor]).padded(_CLEARANCE / 2) for anchor in anchors],
    )
    for (point, text), anchor in zip(labels, anchors, strict=True):
        label = axes.annotate(text, tuple(point), (0, 0), textcoords="offset points", **_LOOK)
        reach = scale * _LEADERS.max() + max(label.get_window_extent().size) + _CLEARANCE
        near, places = scene.within(Bbox([anchor, anchor]).padded(reach)), []
        for form in dict.fromkeys([text, text.replace(", ", "\n")]):
            label.set_text(form)
            half = np.array(label.get_window_extent().size) / 2
            for offset, leader in zip(_OFFSETS, _LEADERS, strict=True):
                centre = anchor + scale * np.array(offset) + np.sign(offset) * half
                box = Bbox([centre - half, centre + half])
                places.append((near.harm(box, anchor) + _DISTANCE * leader, form, centre, box))
        _, form, centre, box = min(places, key=lambda place: place[0])
        label.set_text(form)
        label.xyann = tuple((centre - anchor) / scale)
        scene.labels.append(box.padded(_CLEARANCE / 2))
        scene.lines.append(Path([anchor, centre]))


def thin_out_texts(figure: Figure) -> None:
    """Of texts that run into each other, the first stays."""
    figure.draw_without_rendering()
    kept: list[Bbox] = []
    for text in list(figure.axes[0].texts):
        if (box := text.get_window_extent()).count_overlaps(kept):
            text.remove()
        else:
            kept.append(box)


@dataclass
class _Scene:
    """What a label may hide, in pixels."""

    frame: Bbox
    buses: np.ndarray
    #: The branches, and the leaders of the labels.
    lines: list[Path]
    texts: list[Bbox]
    #: Those that are labelled, and the labels that have been placed.
    points: list[Bbox]
    labels: list[Bbox] = field(default_factory=list)

    def within(self, box: Bbox) -> "_Scene":
        """A large net has too many lines to try each place against them all."""
        return replace(self, lines=[line for line in self.lines if line.intersects_bbox(box, filled=False)])

    def harm(self, box: Bbox, anchor: np.ndarray) -> float:
        """Of a label for the point ``anchor``, counted in hidden buses."""
        roomy, framed = box.padded(_CLEARANCE), box.padded(_CLEARANCE / 2)
        outside = not (self.frame.contains(*roomy.min) and self.frame.contains(*roomy.max))
        leader = Path([anchor, box.get_points().mean(axis=0)])
        covered = any(line.intersects_bbox(framed, filled=False) for line in self.lines)
        crossed = sum(leader.intersects_bbox(label, filled=False) for label in self.labels)
        points = np.vstack([anchor, self.buses])
        distances = np.linalg.norm(points - points.clip(box.min, box.max), axis=1)
        return (
            _COLLISION * (outside + roomy.count_overlaps(self.points + self.labels))
            + _COVERING * (covered + crossed + framed.count_overlaps(self.texts))
            + _MISLEADING * bool(distances.min() < distances[0])
            + roomy.count_contains(self.buses)
        )
