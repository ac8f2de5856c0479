"""The feeder, with the outages that it survives and the open points that mend them."""

from dataclasses import replace
from typing import Literal

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError
from pp_derplan.grid.table import require_net
from pp_derplan.notes import unsaid
from pp_derplan.operation.outage_table import on_outages
from pp_derplan.plan.design import PlanLike
from pp_derplan.plan.installed import installed_works
from pp_derplan.plotting import style
from pp_derplan.plotting.canvas import bare_feeder, legend_below, mark_transformers, number_buses
from pp_derplan.plotting.geodata import coordinates
from pp_derplan.plotting.layout import Drawing, lay_out, transformer_nodes

#: By verdict, from best to worst: the label, the colour and the width in points.
_LOOKS = (
    ("Stub: exempt", style.LIGHT_GREY, 4),
    ("Covered", style.GREEN, 4),
    ("Covered by curtailing or shifting", style.SKY, 4),
    ("Not covered", style.LIMIT, 7),
)
_ENDS = {"line": ["from_bus", "to_bus"], "trafo": ["hv_bus", "lv_bus"], "switch": ["bus", "element"]}
_ENDS["impedance"] = _ENDS["line"]
#: An open point bows by this share of its length, so that it does not hide behind the branches of a tree.
_BOW = 0.15
#: More open points than these have no room for their names.
_MOST_NAMED = 12


def plot_outages(
    net: pandapowerNet,
    table: pd.DataFrame,
    plan: PlanLike | None = None,
    *,
    layout: Literal["auto", "geodata", "tree"] = "auto",
) -> Figure:
    """What ``check_outages`` returns, or ``plan.outages``: each branch in the colour of its outage's verdict.

    The open points that the table closes are dashed. Give the ``plan`` if it moves open points or builds lines.
    ``layout`` is that of ``plot_feeder``.
    """
    needed = {"element", "element_index", "stub", "ok", "operated", "close_element", "close_index"}
    if not (isinstance(table, pd.DataFrame) and needed <= set(table.columns)):
        raise InputError("table lacks the columns of outages. Give what check_outages returns, or plan.outages.")
    require_net(net)
    with unsaid():
        net = net if plan is None else installed_works(net, plan).done_in(net)
    drawing = lay_out(net, layout)
    members = drawing.feeder.members
    node_of = dict(zip(reversed(members.element), members.node[::-1].tolist(), strict=True))
    verdicts: dict[int, int] = {}
    for row in table.itertuples():
        if (node := node_of.get((str(row.element), row.element_index))) is None:  # type: ignore[arg-type]
            raise InputError(
                f"The table has {row.element} {row.element_index}, through which this net supplies nothing. Give its "
                "own net, and its plan."
            )
        verdicts[node] = max(verdicts.get(node, 0), 0 if row.stub else 1 + bool(row.operated) if row.ok else 3)
    # A line that is open at one end is a branch of the feeder too, but is drawn as an open point.
    ties = {("line", index) for index in table.close_index[table.close_element == "line"]}
    shown = {node: path for node, path in drawing.paths.items() if drawing.feeder.supply_element[node] not in ties}
    figure = bare_feeder(replace(drawing, paths=shown))
    axes = figure.axes[0]
    for verdict, (label, colour, width) in enumerate(_LOOKS):
        if paths := [drawing.paths[node] for node, own in verdicts.items() if own == verdict]:
            look: dict = {"colors": colour, "linewidths": width * (1.4 if drawing.is_small else 1), "zorder": 0.5}
            axes.add_collection(LineCollection(paths, label=label, **look))
    colours = [_LOOKS[verdicts[k]][1] if verdicts.get(k) else style.GREY for k in transformer_nodes(drawing.feeder)]
    mark_transformers(axes, drawing, colours)
    _draw_open_points(axes, net, table, drawing)
    axes.set_title(f"Single outages: {on_outages(table)}")
    legend_below(figure, 4)
    if drawing.is_small:
        number_buses(axes, drawing, drawing.feeder.node_of_bus)
    return figure


def _draw_open_points(axes: Axes, net: pandapowerNet, table: pd.DataFrame, drawing: Drawing) -> None:
    ties = table[["close_element", "close_index"]].dropna().drop_duplicates()
    look: dict = {"color": style.INK, "linestyle": (0, (3, 2)), "linewidth": 1.1, "zorder": 1.5}
    for name, index in zip(ties.close_element, ties.close_index.astype(int), strict=True):
        if name not in _ENDS or index not in net[name].index:
            raise InputError(f"The table closes {name} {index}, which this net lacks. Give its own net, and its plan.")
        start, end = drawing.at_buses(net[name].loc[index, _ENDS[name]].astype(int))
        if not drawing.is_tree and name == "line" and (route := coordinates(net.line, index)) is not None:
            at = axes.plot(*route.T, **look)[0]
        else:
            bow = f"arc3,rad={_BOW * drawing.is_tree}"
            at = axes.add_patch(FancyArrowPatch(start, end, arrowstyle="-", connectionstyle=bow, **look))  # type: ignore[assignment]
        if len(ties) <= _MOST_NAMED:
            text: dict = {"size": 7, "va": "center", "bbox": {"facecolor": "white", "linewidth": 0, "pad": 0.5}}
            # On a map an open point is short, so its name stands aside.
            pointer = None if drawing.is_tree else {"arrowstyle": "-", "linewidth": 0.6}
            aside: dict = {"xytext": (0, 0) if drawing.is_tree else (16, 12), "textcoords": "offset points"}
            ha = "center" if drawing.is_tree else "left"
            axes.annotate(f"{name} {index}", (0.5, 0.5), xycoords=at, ha=ha, arrowprops=pointer, **aside, **text)
    if len(ties):
        axes.plot([], [], label="Open point to close", **look)
