"""The feeder, with what each bus takes."""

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
from pp_derplan.grid.table import name_rows
from pp_derplan.plotting import style
from pp_derplan.plotting.canvas import bare_feeder, number_buses
from pp_derplan.plotting.layout import FEW_BUSES, lay_out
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
_TITLES = {"pv": "Hosting capacity for PV", "load": "Hosting capacity for load"}


def plot_hosting_capacity(
    net: pandapowerNet, table: pd.DataFrame, *, layout: Literal["auto", "geodata", "tree"] = "auto"
) -> Figure:
    """What ``hosting_capacity`` returns, on the net: a colour for each bus's capacity, and a shape for what limits it.

    ``layout`` is that of ``plot_feeder``.
    """
    if not (isinstance(table, pd.DataFrame) and {"p_mw", "limit"} <= set(table.columns)):
        raise InputError("table has no columns p_mw and limit. Give what hosting_capacity returns.")
    drawing = lay_out(net, layout)
    figure, feeder = bare_feeder(drawing), drawing.feeder
    axes, shown = figure.axes[0], table[table.limit != "unsupplied"]
    if len(strange := shown.index.difference(feeder.node_of_bus.index)):
        raise InputError(
            f"The table has {name_rows('bus', strange)}, which this net does not supply. Give its own net."
        )
    shown = shown.assign(node=feeder.node_of_bus.loc[shown.index]).drop_duplicates("node")
    limited = shown[(shown.p_mw > 0) & np.isfinite(shown.p_mw)]
    unit, few = DisplayUnit.suiting(limited.p_mw.median() if len(limited) else 0), len(shown) <= FEW_BUSES
    area = 90 if few else np.clip(4000 / len(shown), 8, 45)
    entries = [each for each in axes.get_legend_handles_labels()[0] if each.get_label() != "Bus"]
    if len(limited):
        entries += _draw_limited(axes, limited, drawing.points, unit, area)
    for p_mw, look in _EXTREMES.items():
        if len(nodes := shown.node[shown.p_mw == p_mw]):
            x, y = drawing.points[nodes].T
            entries.append(axes.scatter(x, y, s=area / 1.5, zorder=4, **look))
    if few:
        number_buses(axes, drawing, feeder.node_of_bus if drawing.is_small else shown.node, top_is_free=False)
        for node, p_mw in zip(limited.node, limited.p_mw, strict=True):
            axes.annotate(rounded(p_mw * unit.factor), drawing.points[node], (0, 8), **_FIGURE_LOOK)
    axes.set_title(f"{_TITLES.get(table.attrs.get('kind', ''), 'Hosting capacity')}, each bus alone")
    figure.legend(handles=entries, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _draw_limited(axes: Axes, rows: pd.DataFrame, points: np.ndarray, unit: DisplayUnit, area: float) -> list[Any]:
    """Returns the entries of the legend."""
    sizes = rows.p_mw * unit.factor
    is_wide = sizes.max() > _LINEAR_RATIO * sizes.min()
    colours = ScalarMappable(LogNorm(sizes.min(), sizes.max()) if is_wide else Normalize(0, sizes.max()), "viridis")
    bar = axes.figure.colorbar(colours, ax=axes, label=f"Capacity ({unit.power})", aspect=30, pad=0.01)
    if is_wide:
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if sizes.max() < 1000 * sizes.min() else (1,)))
        bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: rounded(value)))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    entries = []
    for (label, marker), own in rows.groupby(rows.limit.map(_CAUSES)):
        (x, y), fill = points[own.node].T, colours.to_rgba(sizes[own.index].to_numpy())
        axes.scatter(x, y, area, fill, marker=marker, edgecolors=style.INK, linewidths=0.4, zorder=3, label=label)
        entries.append(Line2D([], [], linestyle="", marker=marker, color=style.GREY, label=label))
    return entries
