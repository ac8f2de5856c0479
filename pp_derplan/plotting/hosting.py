"""The feeder, with what each bus takes."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError
from pp_derplan.grid.q_curves import NAMED
from pp_derplan.grid.table import name_rows
from pp_derplan.plan.design import PlanLike
from pp_derplan.plan.installed import installed_works
from pp_derplan.plan.works import Works
from pp_derplan.plotting import style
from pp_derplan.plotting.canvas import MARGIN_INCHES, draw_bare_feeder, height_inches, number_buses
from pp_derplan.plotting.layout import FEW_BUSES, Drawing, lay_out_both
from pp_derplan.plotting.units import DisplayUnit, rounded

#: Capacities fall steeply with the distance from the substation. Past this ratio, the colours follow their logarithm.
_LINEAR_RATIO = 10
_CAUSES = {
    **dict.fromkeys(("min_vm_pu", "max_vm_pu"), ("Limited by a voltage", "o")),
    "max_loading_percent": ("Limited by a rating", "s"),
    **dict.fromkeys(("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"), ("Limited by the external grid", "^")),
    "diverged": ("Limited by voltage collapse", "v"),
}
_EXTREMES: dict[float, dict[str, Any]] = {
    0: {"label": "Takes nothing", "marker": "X", "color": style.LIMIT, "linewidths": 0},
    np.inf: {"label": "No limit", "color": "white", "edgecolors": style.INK, "linewidths": 0.8},
}
_FIGURE_LOOK: dict[str, Any] = {
    "textcoords": "offset points",
    "size": 7,
    "ha": "center",
    "zorder": 2.5,
    "bbox": {"facecolor": "white", "linewidth": 0, "pad": 0.5},
}
_BROKEN_LOOK: dict[str, Any] = {
    "label": "Broken with nothing added",
    "color": style.LIMIT,
    "alpha": 0.25,
    "zorder": 0.5,
}
_TITLES = {"pv": "Hosting capacity for PV", "load": "Hosting capacity for load"}


def plot_hosting_capacity(
    net: pandapowerNet,
    table: pd.DataFrame,
    *,
    plan: PlanLike | None = None,
    layout: Literal["auto", "geodata", "tree"] = "auto",
) -> Figure:
    """What ``hosting_capacity`` returns, on the net: a colour for each bus's capacity, and a shape for what limits it.

    A flexible capacity gets a second map, in the same colours. ``layout`` is that of ``plot_feeder``. With the ``plan``
    that the table was made for, the net has that plan's switching and new lines.
    """
    if not (isinstance(table, pd.DataFrame) and {"p_mw", "limit"} <= set(table.columns)):
        raise InputError("table has no columns p_mw and limit. Give what hosting_capacity returns.")
    drawing = lay_out_both(net, layout, Works() if plan is None else installed_works(net, plan))[1]
    feeder, shown = drawing.feeder, table[table.limit != "unsupplied"]
    if len(strange := shown.index.difference(feeder.node_of_bus.index)):
        raise InputError(
            f"The table has {name_rows('bus', strange)}, which this net does not supply. Give its own net."
        )
    shown = shown.assign(node=feeder.node_of_bus.loc[shown.index]).drop_duplicates("node")
    maps = _maps(shown, table.attrs)
    figure, panels = style.new_figure(len(maps), height=MARGIN_INCHES + len(maps) * height_inches(drawing))
    sizes_mw = pd.concat([_limited(rows).p_mw for rows in maps.values()])
    unit = DisplayUnit.suiting(sizes_mw.median() if len(sizes_mw) else 0)
    colours = _colour_bar(figure, panels, sizes_mw * unit.factor, unit) if len(sizes_mw) else ScalarMappable()
    broken, entries = table.attrs.get("broken_limits", []), []
    for axes, (title, rows) in zip(panels, maps.items(), strict=True):
        draw_bare_feeder(axes, drawing)
        entries += [each for each in axes.get_legend_handles_labels()[0] if each.get_label() != "Bus"]
        entries += _draw_capacities(axes, drawing, rows, unit, colours) + _draw_broken(axes, drawing, broken)
        axes.set_title(title)
    if broken:
        figure.suptitle("\n".join(map(_broken_text, broken)), color=style.LIMIT, size=9, weight="normal")
    handles = list({entry.get_label(): entry for entry in entries}.values())
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _maps(shown: pd.DataFrame, attrs: Mapping[Any, Any]) -> dict[str, pd.DataFrame]:
    """By title, rows with ``node``, ``p_mw`` and ``limit``."""
    title = _TITLES.get(attrs.get("kind", ""), "Hosting capacity")
    title += ", in any single outage" * bool(attrs.get("n_minus_1"))
    if curve := attrs.get("q_curve"):
        title += f" with {curve if curve in NAMED else 'a Q(U) curve'}"
    if "flexible_p_mw" not in shown:
        return {f"{title}, each bus alone": shown}
    percent = attrs.get("max_curtailment_percent")
    flexible = "Flexible" if percent is None else f"Flexible: it may lose {percent:g} % of its energy"
    return {
        f"{title}, each bus alone: firm": shown,
        flexible: shown.assign(p_mw=shown.flexible_p_mw, limit=shown.flexible_limit),
    }


def _limited(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[(rows.p_mw > 0) & np.isfinite(rows.p_mw)]


def _colour_bar(figure: Figure, panels: list[Axes], sizes: pd.Series, unit: DisplayUnit) -> ScalarMappable:
    is_wide = sizes.max() > _LINEAR_RATIO * sizes.min()
    colours = ScalarMappable(LogNorm(sizes.min(), sizes.max()) if is_wide else Normalize(0, sizes.max()), "viridis")
    bar = figure.colorbar(colours, ax=panels, label=f"Capacity ({unit.power})", aspect=30 * len(panels), pad=0.01)
    if is_wide:
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if sizes.max() < 1000 * sizes.min() else (1,)))
        bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: rounded(value)))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    return colours


def _draw_capacities(
    axes: Axes, drawing: Drawing, rows: pd.DataFrame, unit: DisplayUnit, colours: ScalarMappable
) -> list[Any]:
    """Returns the entries of the legend."""
    limited, few = _limited(rows), len(rows) <= FEW_BUSES
    area = 90 if few else np.clip(4000 / len(rows), 8, 45)
    entries: list[Any] = []
    for (label, marker), own in limited.groupby(limited.limit.map(_CAUSES)):
        (x, y), fill = drawing.points[own.node].T, colours.to_rgba(own.p_mw.to_numpy() * unit.factor)
        axes.scatter(x, y, area, fill, marker=marker, edgecolors=style.INK, linewidths=0.4, zorder=3, label=label)
        entries.append(Line2D([], [], linestyle="", marker=marker, color=style.GREY, label=label))
    for p_mw, look in _EXTREMES.items():
        if len(nodes := rows.node[rows.p_mw == p_mw]):
            x, y = drawing.points[nodes].T
            entries.append(axes.scatter(x, y, s=area / 1.5, zorder=4, **look))
    if few:
        number_buses(axes, drawing, drawing.feeder.node_of_bus if drawing.is_small else rows.node, top_is_free=False)
        for node, p_mw in zip(limited.node, limited.p_mw, strict=True):
            axes.annotate(rounded(p_mw * unit.factor), drawing.points[node], (0, 8), **_FIGURE_LOOK)
    return entries


def _draw_broken(axes: Axes, drawing: Drawing, broken: list[dict[str, Any]]) -> list[Any]:
    """A halo behind each bus, slack and branch whose limit is broken. Returns the entries of the legend."""
    feeder, elements = drawing.feeder, {(one["element"], index) for one in broken for index in one["element_indices"]}
    nodes = [node for bus, node in feeder.node_of_bus.items() if ("bus", bus) in elements]
    nodes += [root for root in feeder.roots if feeder.supply_element[root] in elements]
    branches = {node for node, own in zip(feeder.members.node, feeder.members.element, strict=True) if own in elements}
    points = [*drawing.points[nodes], *(drawing.middles(sorted(branches)) if branches else ())]
    if not points:
        return []
    x, y = np.transpose(points)
    return [axes.scatter(x, y, 350 if drawing.is_small else 150, linewidths=0, **_BROKEN_LOOK)]


def _broken_text(one: dict[str, Any]) -> str:
    return (
        f"With nothing added, {one['limit']} is broken for {one['hours']:,g} h, at worst with "
        f"{one['worst_value']:.4g} at {one['element']} {one['worst_index']}"
    )
