"""The net itself, on which the maps are drawn."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from pp_derplan.plotting import style
from pp_derplan.plotting.layout import Drawing, halfway, transformer_nodes

#: Two rings that overlap, as in a one-line diagram.
TRANSFORMER = MarkerStyle(Path.make_compound_path(Path.circle((-0.55, 0)), Path.circle((0.55, 0))))
#: Of a figure's height, what the title and the legend take.
MARGIN_INCHES = 1.3
#: Where a bus's number may stand, the preferred first: below, on either side, and above.
_SIDES = np.exp(1j * np.radians([-90, -45, -135, 0, 180, 45, 135, 90]))
#: From a bus to the middle of its number, in typographic points.
_NUMBER_DISTANCE = 12


def bare_feeder(drawing: Drawing) -> Figure:
    """A figure with the branches, the transformers, the buses and the external grids, to draw on."""
    figure, (axes,) = style.new_figure(height=MARGIN_INCHES + height_inches(drawing))
    draw_bare_feeder(axes, drawing)
    return figure


def draw_bare_feeder(axes: Axes, drawing: Drawing) -> None:
    small, feeder = drawing.is_small, drawing.feeder
    paths = list(drawing.paths.values())
    axes.add_collection(LineCollection(paths, colors=style.GREY, linewidths=1.4 if small else 0.9, zorder=1))
    mark(axes, drawing.points[feeder.node_of_bus.unique()], "Bus", "o", style.GREY, 16 if small else 5)
    mark_transformers(axes, drawing, style.GREY)
    draw_open_points(axes, drawing)
    frame(axes, drawing)


def draw_open_points(axes: Axes, drawing: Drawing) -> None:
    """Each is a dashed link with a hollow square."""
    if paths := list(drawing.open_paths.values()):
        axes.add_collection(LineCollection(paths, colors=style.GREY, linewidths=1, linestyles=(0, (3, 2)), zorder=0.9))
        (x, y), area = np.transpose([halfway(path) for path in paths]), 36 if drawing.is_small else 20
        axes.scatter(x, y, area, "white", marker="s", edgecolors=style.INK, zorder=3.2, label="Open point")


def height_inches(drawing: Drawing) -> float:
    """What the net needs at the figure's full width."""
    width, height = drawing.extent
    if drawing.is_tree:
        return float(np.clip(1.6 + 0.45 * height, 1.6, 6.5))
    return float(np.clip(style.WIDTH_INCHES * height / width, 2.5, 5)) if width else 5


def mark(
    axes: Axes,
    points: np.ndarray,
    label: str,
    marker: str | MarkerStyle,
    colour: str,
    area: ArrayLike,
    zorder: float = 2,
) -> None:
    x, y = points.T
    axes.scatter(x, y, s=area, marker=marker, color=colour, linewidths=0, label=label, zorder=zorder)


def mark_transformers(axes: Axes, drawing: Drawing, colours: ArrayLike) -> None:
    """The colours are in the order of ``transformer_nodes``."""
    if nodes := transformer_nodes(drawing.feeder):
        (x, y), area = drawing.middles(nodes).T, 260 if drawing.is_small else 200
        look: dict = {"facecolors": "white", "edgecolors": colours, "linewidths": 1.6}
        axes.scatter(x, y, area, marker=TRANSFORMER, zorder=1.8, label="Transformer", **look)


def frame(axes: Axes, drawing: Drawing) -> None:
    """Marks the external grids and sets the view. Only longitude and latitude are worth axes."""
    points = drawing.points
    mark(axes, points[drawing.feeder.slack_nodes], "External grid", "D", style.INK, 70 if drawing.is_small else 40, 3.5)
    axes.grid(False)
    if drawing.is_tree:
        room = np.array([max(0.04 * drawing.extent[0], 0.5), max(0.08 * drawing.extent[1], 1)])
    else:
        room = 0.06 * drawing.extent.max() / np.array([1, drawing.aspect])
        axes.set_aspect(drawing.aspect, adjustable="datalim")
    points = np.vstack([points, *(drawing.paths[end] for end in drawing.feeder.loops.end)])
    axes.update_datalim([points.min(axis=0) - room, points.max(axis=0) + room])
    axes.margins(0)
    if not drawing.on_earth:
        axes.set_axis_off()
        return
    axes.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.xaxis.set_major_locator(MaxNLocator(5))


def legend_below(figure: Figure, columns: int) -> None:
    """A marker that stands beside its bus stands in line in the legend, and a transformer has no loading there."""
    style.legend_below(figure, columns)
    legend = figure.legends[0]
    for handle, text in zip(legend.legend_handles, legend.texts, strict=True):
        if isinstance(handle, PathCollection):
            path = handle.get_paths()[0]
            handle.set_paths([Path(path.vertices - path.get_extents().get_points().mean(axis=0), path.codes)])
            if text.get_text() == "Transformer":
                handle.set_edgecolor(style.GREY)


def number_buses(axes: Axes, drawing: Drawing, node_of_bus: pd.Series, *, top_is_free: bool = True) -> None:
    """Each number stands on the side of its bus that is farthest from the branches there."""
    taken: dict[int, list[complex]] = {node: [] if top_is_free else [1j] for node in node_of_bus}
    links = [({node, drawing.feeder.parent[node]}, path) for node, path in drawing.paths.items()]
    for path in drawing.open_paths.values():
        nearest = np.linalg.norm(drawing.points[:, None] - path[[0, -1]], axis=2).argmin(axis=0)
        links.append((set(nearest.tolist()), path))
    for ends, path in links:
        for end in taken.keys() & ends:
            ways = (path - drawing.points[end]) @ (1, 1j * drawing.aspect)
            taken[end] += sorted(ways[ways != 0], key=abs)[:1]
    for bus, node in node_of_bus.drop_duplicates().items():
        # A right angle is room enough, so that the preferred side wins among those that have it.
        angles = abs(np.angle(np.divide.outer(_SIDES, np.array(taken[node], complex)))).min(axis=1, initial=np.pi / 2)
        offset = _NUMBER_DISTANCE * _SIDES[angles.round(2).argmax()]
        look: dict = {"textcoords": "offset points", "ha": "center", "va": "center", "size": 8, "color": style.INK}
        axes.annotate(str(bus), drawing.points[node], (offset.real, offset.imag), **look)
