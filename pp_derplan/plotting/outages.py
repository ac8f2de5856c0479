"""The feeder, with the outages that it survives and the open points that mend them."""

from typing import Literal

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError
from pp_derplan.notes import unsaid
from pp_derplan.operation.outage_table import on_outages
from pp_derplan.plan.design import PlanLike
from pp_derplan.plan.installed import installed_works
from pp_derplan.plan.open_points import rewired
from pp_derplan.plan.works import Works
from pp_derplan.plotting import callouts, style
from pp_derplan.plotting.canvas import bare_feeder, legend_below, mark_transformers, number_buses
from pp_derplan.plotting.layout import Drawing, halfway, lay_out_both, transformer_nodes

#: By verdict, from best to worst: the label, the colour and the width in points.
_LOOKS = (
    ("Stub: exempt", style.LIGHT_GREY, 4),
    ("Covered", style.GREEN, 4),
    ("Covered by curtailing or shifting", style.SKY, 4),
    ("Not covered", style.LIMIT, 7),
)
#: More open points than these have no room for their names.
_MOST_NAMED = 12
#: And of the outages that are not covered, in a large net.
_MOST_FAILING = 8


def plot_outages(
    net: pandapowerNet,
    table: pd.DataFrame,
    plan: PlanLike | None = None,
    *,
    layout: Literal["auto", "geodata", "tree"] = "auto",
) -> Figure:
    """What ``check_outages`` returns, or ``plan.outages``: each branch in the colour of its outage's verdict.

    The open points that the table closes are named. Give the ``plan`` if it moves open points or builds lines.
    ``layout`` is that of ``plot_feeder``.
    """
    needed = {"element", "element_index", "stub", "ok", "operated", "close_element", "close_index"}
    if not (isinstance(table, pd.DataFrame) and needed <= set(table.columns)):
        raise InputError("table lacks the columns of outages. Give what check_outages returns, or plan.outages.")
    with unsaid():
        works = Works() if plan is None else installed_works(net, plan)
        drawing = lay_out_both(net, layout, works)[1]
    members = drawing.feeder.members
    node_of = dict(zip(reversed(members.element), members.node[::-1].tolist(), strict=True))
    verdicts: dict[int, int] = {}
    for row in table.itertuples():
        if (node := node_of.get((str(row.element), row.element_index))) is None:
            raise InputError(
                f"The table has {row.element} {row.element_index}, through which this net supplies nothing. Give its "
                "own net, and its plan."
            )
        verdicts[node] = max(verdicts.get(node, 0), 0 if row.stub else 1 + bool(row.operated) if row.ok else 3)
    figure = bare_feeder(drawing)
    axes = figure.axes[0]
    for verdict, (label, colour, width) in enumerate(_LOOKS):
        if paths := [drawing.paths[node] for node, own in verdicts.items() if own == verdict]:
            look: dict = {"colors": colour, "linewidths": width * (1.4 if drawing.is_small else 1), "zorder": 0.5}
            axes.add_collection(LineCollection(paths, label=label, **look))
    colours = [_LOOKS[verdicts[k]][1] if verdicts.get(k) else style.GREY for k in transformer_nodes(drawing.feeder)]
    mark_transformers(axes, drawing, colours)
    if drawing.is_small:
        _name_open_points(axes, table, drawing)
    else:
        axes.set_axis_off()
        callouts.call_out(axes, _names(rewired(net, works), table, drawing))
    axes.set_title(f"Single outages: {on_outages(table)}")
    legend_below(figure, 4)
    if drawing.is_small:
        number_buses(axes, drawing, drawing.feeder.node_of_bus)
    return figure


def _names(net: pandapowerNet, table: pd.DataFrame, drawing: Drawing) -> list[callouts.Callout]:
    """For a large net: the open points, and the worst outages that are not covered."""
    failing, paths = table[~table.ok], drawing.paths_by_element()
    if "max_loading_percent" in failing:
        failing = failing.sort_values("max_loading_percent", ascending=False, na_position="first")
    worst = zip(failing.element[:_MOST_FAILING], failing.element_index[:_MOST_FAILING], strict=True)
    named = [(halfway(paths[each]), callouts.titled(net, *each, "not covered"), style.LIMIT) for each in worst]
    return named + callouts.of_open_points(net, drawing)


def _name_open_points(axes: Axes, table: pd.DataFrame, drawing: Drawing) -> None:
    ties = table[["close_element", "close_index"]].dropna().drop_duplicates()
    look: dict = {"textcoords": "offset points", "size": 7, "bbox": {"facecolor": "white", "linewidth": 0, "pad": 0.5}}
    for name, index in zip(ties.close_element, ties.close_index.astype(int), strict=True):
        if (path := drawing.open_paths.get((name, index))) is not None and len(ties) <= _MOST_NAMED:
            axes.annotate(f"{name} {index}", tuple(halfway(path)), (6, 4), **look)
