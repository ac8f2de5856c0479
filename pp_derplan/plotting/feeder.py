"""The feeder, with what a plan builds on it."""

import warnings
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D
from numpy.typing import ArrayLike
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, PlanningWarning, Problems, suggestion
from pp_derplan.grid.build import build_feeder
from pp_derplan.grid.feeder import Feeder
from pp_derplan.plan.plan import Plan, built
from pp_derplan.plan.remedy_words import plants_and_statcoms, upgraded
from pp_derplan.plotting import style
from pp_derplan.plotting.arguments import require_plan
from pp_derplan.plotting.labels import label_points
from pp_derplan.plotting.layout import Drawing, is_tangled, map_drawing, tree_drawing
from pp_derplan.plotting.units import DisplayUnit
from pp_derplan.resources.kind import Kind

_LAYOUTS = ("auto", "geodata", "tree")
#: Beyond these counts, labels would hide the feeder. The markers' areas still show the sizes.
_MOST_SITE_LABELS, _MOST_BUS_NUMBERS = 12, 50
#: The area of the marker of the largest plant, and the least for any, in square points.
_LARGEST_AREA, _SMALLEST_AREA = 200, 30


def plot_feeder(
    net: pandapowerNet, plan: Plan | None = None, *, layout: Literal["auto", "geodata", "tree"] = "auto"
) -> Figure:
    """The supplied part of the net, with the plan's PV, batteries and upgrades, and the buses where it sheds load.

    ``layout="auto"`` uses the net's geodata if it has enough, and otherwise draws a tree. It also prefers the tree
    for a small net whose branches would cross, as generated coordinates often make them. A marker's area grows with
    the size of its plant.
    """
    figure, feeder, drawing = bare_feeder(net, layout)
    axes = figure.axes[0]
    labels = {} if plan is None else _draw_plan(axes, plan, feeder, drawing)
    style.legend_below(figure, 5)
    if len(labels) > _MOST_SITE_LABELS:
        labels = {}
    if len(feeder.node_of_bus) <= _MOST_BUS_NUMBERS:
        number_buses(axes, feeder.node_of_bus.drop(list(labels)), drawing.points)
    if labels:
        along = [np.linspace(path[:-1], path[1:], 6).reshape(-1, 2) for path in drawing.paths]
        placed = [(drawing.points[feeder.node_of_bus[bus]], text) for bus, text in labels.items()]
        label_points(figure, placed, np.vstack([drawing.points, *along]))
    return figure


def bare_feeder(net: pandapowerNet, layout: str) -> tuple[Figure, Feeder, Drawing]:
    """A figure with the branches, the buses and the external grids, to draw on."""
    if layout not in _LAYOUTS:
        raise InputError(f"layout is {layout!r}. {suggestion(layout, _LAYOUTS)}")
    with warnings.catch_warnings():
        # What the model simplifies does not show in a picture.
        warnings.simplefilter("ignore", PlanningWarning)
        feeder = build_feeder(net)
    on_map = None if layout == "tree" else map_drawing(net, feeder)
    if on_map is None and layout == "geodata":
        raise InputError("Too few buses have coordinates in net.bus.geo. Add them, or use layout='tree'.")
    if layout == "auto" and on_map and feeder.n_nodes <= _MOST_BUS_NUMBERS and is_tangled(feeder, on_map):
        on_map = None
    drawing = on_map or tree_drawing(feeder)
    figure, (axes,) = style.new_figure(height=6 if on_map else np.clip(3.1 - 0.5 * drawing.points[:, 1].min(), 3, 8))
    _draw_net(axes, feeder, drawing)
    (_frame_map if on_map else _frame_tree)(axes, drawing.points)
    return figure, feeder, drawing


def _draw_net(axes: Axes, feeder: Feeder, drawing: Drawing) -> None:
    few = len(feeder.node_of_bus) <= _MOST_BUS_NUMBERS
    axes.add_collection(LineCollection(drawing.paths, colors=style.GREY, linewidths=1.4 if few else 0.8, zorder=1))
    nodes = feeder.node_of_bus.drop_duplicates()
    _mark(axes, drawing.points[nodes], "Bus", "o", style.GREY, 16 if few else 3)
    _mark(axes, drawing.points[feeder.roots], "External grid", "D", style.INK, 110)
    axes.grid(False)


def number_buses(axes: Axes, node_of_bus: pd.Series, points: np.ndarray) -> None:
    for bus, node in node_of_bus.drop_duplicates().items():
        axes.annotate(str(bus), points[node], (4, -12), textcoords="offset points", size=7, color=style.GREY)


def _mark(
    axes: Axes, points: np.ndarray, label: str, marker: str | MarkerStyle, colour: str, area: ArrayLike, zorder: int = 2
) -> None:
    x, y = points.T
    axes.scatter(x, y, s=area, marker=marker, color=colour, linewidths=0, label=label, zorder=zorder)


def _frame_map(axes: Axes, points: np.ndarray) -> None:
    # Geodata names no projection. A feeder spans under a degree, and a sketch that small would lie at the origin.
    in_degrees = np.ptp(points, axis=0).max() < 1 and (abs(points) < (180, 85)).all() and abs(points).max() > 2
    if in_degrees:
        axes.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
    else:
        axes.set(xlabel="x (units of the net's geodata)", ylabel="y (units of the net's geodata)")
    axes.set_aspect(1 / np.cos(np.radians(points[:, 1].mean())) if in_degrees else 1, adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    room = 0.08 * np.ptp(points, axis=0).max()
    axes.update_datalim([points.min(axis=0) - room, points.max(axis=0) + room])


def _frame_tree(axes: Axes, points: np.ndarray) -> None:
    lowest = points[:, 1].min()
    room = max(1.8, -0.1 * lowest)
    axes.set(xlabel="Distance from the external grid (branches)", yticks=[], ylim=(lowest - room, room))
    axes.spines["left"].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.margins(x=0.08)


def _draw_plan(axes: Axes, plan: Plan, feeder: Feeder, drawing: Drawing) -> dict[int, str]:
    """Returns a label for each bus where something is built."""
    require_plan(plan)
    plants, statcoms = plants_and_statcoms(plan)
    by_bus, q_mvar = plants.each(lambda rows: rows.groupby("bus").sum()), statcoms.groupby("bus").q_mvar.sum()
    kinds_at = {
        bus: [k for k, rows in by_bus.items() if bus in rows.index] for bus in np.unique(built(plan).column("bus"))
    }
    shed = plan.shedding.bus.unique()
    Problems(
        f"The plan names bus {bus}, which this net does not supply. Give the net that the plan was made for."
        for bus in (*kinds_at, *shed)
        if bus not in feeder.node_of_bus.index
    ).raise_if_any()
    place = pd.DataFrame(drawing.points[feeder.node_of_bus], feeder.node_of_bus.index)
    largest = _LARGEST_AREA * min(1, _MOST_SITE_LABELS / max(len(kinds_at), 1))
    for kind, rows in by_bus.items():
        areas = (largest * rows[kind.main_size] / rows[kind.main_size].max()).clip(lower=_SMALLEST_AREA)
        # At a bus that has several kinds, they stand side by side, or the larger would hide the others.
        shifts = [kinds_at[bus].index(kind) - (len(kinds_at[bus]) - 1) / 2 for bus in rows.index]
        for shift, own in areas.groupby(np.array(shifts)):
            marker = MarkerStyle(kind.marker, transform=Affine2D().translate(shift, 0))
            _mark(axes, place.loc[own.index].to_numpy(), f"New {kind.noun}", marker, kind.colour, own, zorder=4)
    if len(q_mvar):
        # One that shares its bus stands above the plant. The legend takes the first marker, which must be unmoved.
        is_shared = np.array([bool(kinds_at[bus]) for bus in q_mvar.index])
        for own, shift in ((~is_shared, 0), (is_shared, 1.5)):
            marker = MarkerStyle("h", transform=Affine2D().translate(0, shift))
            _mark(axes, place.loc[q_mvar.index[own]].to_numpy(), "New STATCOM", marker, style.STATCOM, 130, zorder=4)
    _draw_upgrades(axes, plan.upgrades, feeder, drawing)
    if len(shed):
        _mark(axes, place.loc[shed].to_numpy(), "Shed load", "X", style.LIMIT, 110, zorder=5)
    unit = DisplayUnit.of(built(plan))
    totals = [
        f"{unit.size_text(rows[kind.main_size].sum(), kind.main_unit)} of {kind.mass}"
        for kind, rows in by_bus.items()
        if len(rows)
    ]
    totals += [f"{unit.reactive_text(q_mvar.sum())} of STATCOMs"] * bool(len(q_mvar))
    deeds = {"builds": totals, "upgrades": upgraded(plan.upgrades)}
    told = [f"{verb} {' and '.join(what)}" for verb, what in deeds.items() if what] or ["builds nothing"]
    axes.set_title("The plan " + ",\nand ".join(told))
    labels = {
        bus: [f"Bus {bus}", *(_sizes(kind, by_bus[kind].loc[bus], unit) for kind in kinds)]
        for bus, kinds in kinds_at.items()
    }
    for bus, most_mvar in q_mvar.items():
        labels[bus].append(f"STATCOM {unit.reactive_text(most_mvar)}")
    return {bus: "\n".join(lines) for bus, lines in labels.items()}


def _draw_upgrades(axes: Axes, upgrades: pd.DataFrame, feeder: Feeder, drawing: Drawing) -> None:
    node_of = dict(zip(feeder.members.element, feeder.members.node.tolist(), strict=True))
    path_to = dict(zip(np.flatnonzero(feeder.parent >= 0).tolist(), drawing.paths, strict=True))
    elements = list(zip(upgrades.element, upgrades.element_index, strict=True))
    Problems(
        "The plan upgrades {} {}, which this net does not supply. Give the net that it was made for.".format(*element)
        for element in elements
        if element not in node_of
    ).raise_if_any()
    paths = [path_to[node_of[element]] for element in elements]
    if lines := [path for path, (table, _) in zip(paths, elements, strict=True) if table == "line"]:
        axes.add_collection(
            LineCollection(lines, colors=style.UPGRADE, linewidths=4, zorder=1.5, label="Upgraded line")
        )
    is_trafo, is_regulated = (upgrades.element == "trafo").to_numpy(), upgrades.vm_lower_pu.notna().to_numpy()
    middles = np.array([path[-2:].mean(axis=0) for path in paths])
    for own, label, marker in (
        (is_trafo & ~is_regulated, "Upgraded transformer", "P"),
        (is_regulated, "Regulated transformer", "*"),
    ):
        if own.any():
            _mark(axes, middles[own], label, marker, style.UPGRADE, 200, zorder=4)


def _sizes(kind: Kind, site: pd.Series, unit: DisplayUnit) -> str:
    """An energy says by itself what kind of plant it is."""
    sizes = ", ".join(unit.size_text(site[column], name) for name, column in kind.sizes.items())
    return sizes if kind.stored else f"{kind.plant} {sizes}"
