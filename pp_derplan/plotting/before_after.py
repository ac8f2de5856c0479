"""The net with nothing built and with the plan: branches coloured by loading, and buses by voltage."""

from typing import Literal

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.evaluation import Evaluation
from pp_derplan.assessment.validation import Validation
from pp_derplan.errors import InputError
from pp_derplan.plan.open_points import rewired
from pp_derplan.plan.plan import Plan
from pp_derplan.plan.works import Works
from pp_derplan.plotting import callouts, canvas, measures, style
from pp_derplan.plotting.arguments import sides_of
from pp_derplan.plotting.layout import Drawing, halfway, transformer_nodes

#: Both scales darken towards the limit, so that they read alike in grey. Red is kept for a limit that is broken.
_LOADING = ListedColormap(colormaps["Blues"](np.linspace(0.3, 1, 10))).with_extremes(bad=style.LIGHT_GREY)
_VOLTAGE = colormaps["viridis"].with_extremes(bad="white")
#: Two maps that are this many times as wide as high are larger one above the other.
_WIDE = 1.2
#: A narrower range of voltages is widened to this, or a flat profile would take all the colours.
_LEAST_RANGE_PU = 0.01
#: The height of each map of a large net. Two fill a page.
_LARGE_INCHES = 5.2
#: Of the branches that are loaded most on each side, and of the upgrades.
_MOST_NAMED = 3


def plot_before_after(
    net: pandapowerNet,
    plan: Plan,
    validation: Validation | Evaluation,
    *,
    layout: Literal["auto", "geodata", "tree"] = "auto",
) -> Figure:
    """Two maps: each branch's highest loading and each bus's worst voltage in AC, with nothing built and with the plan.

    ``validation`` is what ``validate_plan`` or ``evaluate_plan`` returned for the plan. The voltage is the lowest or
    the highest, whichever comes nearer to a limit. Broken limits are red. ``layout`` is that of ``plot_feeder``.
    Each map has its own open points. In a large net, or if the plan changes the grid, the margins name them, the
    branches that are loaded most, and the bus with the worst voltage.
    """
    sides, (before, after) = sides_of(validation), measures.drawings_for(net, plan, layout)
    if any(set(side.buses.index) != set(after.feeder.node_of_bus.index) for side in sides.values()):
        raise InputError("validation has other buses than this net supplies. Give the net that was checked.")
    buses = pd.concat(side.buses for side in sides.values())
    is_low = not (buses.max_limit_pu - buses.max_vm_pu).min() < (buses.min_vm_pu - buses.min_limit_pu).min()
    column = "min_vm_pu" if is_low else "max_vm_pu"
    voltage = ScalarMappable(_voltage_range(buses[column]), _VOLTAGE if is_low else _VOLTAGE.reversed())
    loading = ScalarMappable(Normalize(0, 100), _LOADING)
    has_names = not after.is_small or bool(Works.of(plan))
    figure, panels = _panels(max(before, after, key=canvas.height_inches), len(sides), has_names)
    named_net, watched = (rewired(net, Works.of(plan)), _watched(sides, plan)) if has_names else (net, [])
    for axes, (label, side) in zip(panels, sides.items(), strict=True):
        drawing = before if side.baseline is None else after
        _draw_branches(axes, drawing, side, loading)
        canvas.draw_open_points(axes, drawing)
        _draw_buses(axes, drawing, side, column, voltage)
        if side.baseline is not None:
            measures.mark_sites(axes, plan, drawing, beside=True)
            measures.mark_upgrades(axes, plan.upgrades, drawing, width=11)
            measures.mark_new_lines(axes, plan.new_lines, drawing, width=11)
            measures.mark_switching(axes, net, plan, drawing)
            measures.mark_settings(axes, net, plan.settings, drawing)
            measures.mark_shedding(axes, side.shedding, drawing)
        canvas.frame(axes, drawing)
        if has_names:
            callouts.call_out(axes, _names(named_net, drawing, side, watched, column))
        # Scales of longitude and latitude would take a quarter of each map's room.
        axes.set_axis_off()
        axes.set_title(f"{label}\n{_extremes(side, column)}", fontsize=11)
    bars: dict = {"ax": panels, "aspect": 35, "pad": 0.015, "fraction": 0.035, "shrink": 0.85}
    if has_names:
        bars |= {"location": "bottom", "aspect": 50, "fraction": 0.015, "shrink": 0.7}
    bar = figure.colorbar(voltage, label=f"Buses: {'lowest' if is_low else 'highest'} voltage (pu)", **bars)
    bar.locator = MaxNLocator(6)
    bar.ax.ticklabel_format(useOffset=False)
    if any(len(side.branches) for side in sides.values()):
        figure.colorbar(loading, label="Branches: highest loading (%)", **bars)
    canvas.legend_below(figure, 4)
    return figure


def _panels(drawing: Drawing, count: int, has_names: bool) -> tuple[Figure, list[Axes]]:
    """A tree, a wide map and one with names in its margins need the figure's whole width."""
    width, height = drawing.extent
    if has_names:
        inches = max(0.7 * canvas.height_inches(drawing), 2.6) if drawing.is_small else _LARGE_INCHES
        return style.new_figure(count, height=1.8 + count * inches)
    if drawing.is_tree or width > _WIDE * height:
        return style.new_figure(count, height=0.9 + count * (0.3 + 0.7 * canvas.height_inches(drawing)))
    return style.new_figure(1, count, height=5.6)


def _watched(sides: dict[str, Validation], plan: Plan) -> list[tuple[str, int]]:
    """The branches that both maps name: those loaded most on either side, and the dearest upgrades."""
    loadings = (side.branches.max_loading_percent for side in sides.values())
    loaded = [each for percent in loadings for each in percent[percent.round() > 0].nlargest(_MOST_NAMED).index]
    dearest = plan.upgrades.sort_values("capex", ascending=False, kind="stable").head(_MOST_NAMED)
    return list(dict.fromkeys([*loaded, *zip(dearest.element, dearest.element_index, strict=True)]))


def _names(
    net: pandapowerNet, drawing: Drawing, side: Validation, watched: list[tuple[str, int]], column: str
) -> list[callouts.Callout]:
    paths, found = drawing.paths_by_element(), callouts.of_open_points(net, drawing)
    broken = set(zip(side.violations.element, side.violations["index"], strict=True))

    def add(point: np.ndarray, table: str, index: int, fact: str) -> None:
        found.append(
            (point, callouts.titled(net, table, index, fact), style.LIMIT if (table, index) in broken else style.INK)
        )

    percents = side.branches.max_loading_percent.dropna().to_dict()
    for branch in watched:
        if branch in percents and branch in paths and branch not in drawing.open_paths:
            add(halfway(paths[branch]), *branch, f"{percents[branch]:.0f} %")
    if len(vm_pu := side.buses[column].dropna()):
        bus = int(vm_pu.idxmin() if column == "min_vm_pu" else vm_pu.idxmax())
        add(drawing.at_buses([bus])[0], "bus", bus, f"{vm_pu[bus]:.3f} pu")
    return found


def _voltage_range(vm_pu: pd.Series) -> Normalize:
    low, high = (vm_pu.min(), vm_pu.max()) if vm_pu.notna().any() else (1, 1)
    room = max(_LEAST_RANGE_PU - (high - low), 0) / 2
    return Normalize(low - room, high + room)


def _draw_branches(axes: Axes, drawing: Drawing, side: Validation, loading: ScalarMappable) -> None:
    members, nodes = drawing.feeder.members, list(drawing.paths)
    # An upgrade can change which of two parallel elements names their branch.
    node_of = dict(zip(members.element, members.node.tolist(), strict=True))
    by_node = {node_of.get(element): value for element, value in side.branches.max_loading_percent.items()}
    percent = np.array([by_node.get(node, np.nan) for node in nodes], float)
    overloads = side.violations[side.violations.kind == "max_loading_percent"].drop_duplicates(["element", "index"])
    is_over = np.isin(
        nodes, [node_of.get(each, -1) for each in zip(overloads.element, overloads["index"], strict=True)]
    )
    paths, width = list(drawing.paths.values()), 3.5 if drawing.is_small else 2.4
    colours = loading.to_rgba(percent)
    # The laterals of one bus share a stretch of a tree, which must show the highest loading among them.
    order = np.argsort(np.nan_to_num(percent), kind="stable")
    axes.add_collection(LineCollection([paths[i] for i in order], colors=colours[order], linewidths=width, zorder=1))
    if set(nodes) - by_node.keys():
        axes.plot([], [], color=style.LIGHT_GREY, linewidth=width, label="No rating")
    if is_over.any():
        over = [drawing.paths[node] for node in np.array(nodes)[is_over]]
        red = LineCollection(over, colors=style.LIMIT, linewidths=1.5 * width, zorder=1.2, label="Overloaded")
        axes.add_collection(red)
        colours[is_over] = to_rgba(style.LIMIT)
    canvas.mark_transformers(axes, drawing, colours[np.isin(nodes, transformer_nodes(drawing.feeder))])


def _draw_buses(axes: Axes, drawing: Drawing, side: Validation, column: str, voltage: ScalarMappable) -> None:
    area = 60 if drawing.is_small else float(np.clip(2800 / drawing.feeder.n_nodes, 5, 30))
    (x, y), colours = drawing.at_buses(side.buses.index).T, voltage.to_rgba(side.buses[column].to_numpy())
    axes.scatter(x, y, area, colours, edgecolors=style.INK, linewidths=0.3, zorder=3, gid="buses")
    broken = side.violations[side.violations.element == "bus"]["index"].unique()
    if len(broken):
        x, y = drawing.at_buses(broken).T
        look: dict = {"facecolors": "white", "edgecolors": style.LIMIT, "linewidths": 1.6 if drawing.is_small else 1}
        axes.scatter(x, y, 2.4 * area, zorder=2.9, label="Voltage out of limits", **look)
    if drawing.is_small:
        canvas.number_buses(axes, drawing, drawing.feeder.node_of_bus, top_is_free=False)


def _extremes(side: Validation, column: str) -> str:
    if not side.steps.converged.any():
        return "the power flow diverges"
    parts = [f"{side.min_vm_pu:.3f} pu at the lowest" if column == "min_vm_pu" else f"up to {side.max_vm_pu:.3f} pu"]
    parts += [f"loading up to {side.max_loading_percent:.0f} %"] * bool(round(side.max_loading_percent))
    return ", ".join(parts) + ("" if side.steps.converged.all() else ", and some steps diverge")
