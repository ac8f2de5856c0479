"""The feeder, with what a plan builds on it."""

from typing import Literal

import pandas as pd
from matplotlib.figure import Figure
from pandapower.auxiliary import pandapowerNet

from pp_derplan.plan.plan import Plan, built
from pp_derplan.plan.remedy_words import changed, laid, switched_counts, upgraded
from pp_derplan.plotting import measures
from pp_derplan.plotting.canvas import MARGIN_INCHES, bare_feeder, legend_below, number_buses
from pp_derplan.plotting.labels import label_points, thin_out_texts
from pp_derplan.plotting.layout import lay_out
from pp_derplan.plotting.units import DisplayUnit
from pp_derplan.resources.kind import Kind

#: In a large net, so many sites without a label still have room for their bus's number.
_MOST_NUMBERED = 30
#: For a second row of labels.
_HEADROOM_INCHES = 0.6


def plot_feeder(
    net: pandapowerNet, plan: Plan | None = None, *, layout: Literal["auto", "geodata", "tree"] = "auto"
) -> Figure:
    """The supplied part of the net, with its open points, what the plan builds and changes, and where it sheds load.

    The net is switched as in the plan.
    ``layout="auto"`` uses the net's geodata if it has enough, and otherwise draws a tree. It also prefers the tree
    where the map would be a sliver or its branches would cross, as generated coordinates often make them. A marker's
    area grows with the size of its plant.
    """
    drawing = lay_out(net, layout) if plan is None else measures.drawings_for(net, plan, layout)[1]
    figure, labels = bare_feeder(drawing), {}
    axes = figure.axes[0]
    if plan is not None:
        measures.mark_sites(axes, plan, drawing)
        measures.mark_upgrades(axes, plan.upgrades, drawing, width=7)
        measures.mark_new_lines(axes, plan.new_lines, drawing, width=7)
        measures.mark_switching(axes, net, plan, drawing)
        measures.mark_settings(axes, net, plan.settings, drawing)
        measures.mark_shedding(axes, plan.shedding, drawing)
        axes.set_title(_title(plan))
        labels = _labels(plan, measures.most_sites(drawing))
    if labels and drawing.is_tree:
        _make_headroom(figure)
    legend_below(figure, 5 if drawing.open_paths else 6)
    if drawing.is_small:
        number_buses(axes, drawing, drawing.feeder.node_of_bus.drop(list(labels)))
    elif plan is not None and len(others := sorted(set(built(plan).column("bus")) - set(labels))) <= _MOST_NUMBERED:
        number_buses(axes, drawing, drawing.feeder.node_of_bus[others])
        thin_out_texts(figure)
    if labels:
        placed = list(zip(drawing.at_buses(labels), labels.values(), strict=True))
        label_points(figure, placed, drawing.points, list(drawing.paths.values()))
    return figure


def _make_headroom(figure: Figure) -> None:
    """Above a tree's top row, a label hides nothing."""
    (low, high), inches = figure.axes[0].get_ylim(), figure.get_figheight()
    figure.axes[0].set_ylim(low, high + (high - low) * _HEADROOM_INCHES / (inches - MARGIN_INCHES))
    figure.set_figheight(inches + _HEADROOM_INCHES)


def _title(plan: Plan) -> str:
    (sizes, q_mvar), unit = measures.sites_by_bus(plan), DisplayUnit.of(built(plan))
    totals = [
        f"{unit.size_text(rows[kind.main_size].sum(), kind.main_unit)} of {kind.mass}" for kind, rows in sizes.items()
    ]
    totals += [f"{unit.reactive_text(q_mvar.sum())} of STATCOMs"] * bool(len(q_mvar))
    deeds = {"builds": totals + laid(plan.new_lines), "upgrades": upgraded(plan.upgrades)}
    deeds["changes"] = changed(plan.settings) + switched_counts(plan.switching)
    told = [f"{verb} {' and '.join(what)}" for verb, what in deeds.items() if what] or ["builds nothing"]
    return "The plan " + ",\nand ".join(told)


def _labels(plan: Plan, most: int) -> dict[int, str]:
    """By bus. The kinds with the fewest sites come first, and a kind whose labels would hide the feeder has none."""
    (sizes, q_mvar), unit = measures.sites_by_bus(plan), DisplayUnit.of(built(plan))
    texts = [{bus: _sizes(kind, site, unit) for bus, site in rows.iterrows()} for kind, rows in sizes.items()]
    texts.append({bus: f"STATCOM {unit.reactive_text(most_mvar)}" for bus, most_mvar in q_mvar.items()})
    buses: set[int] = set()
    for by_bus in sorted(texts, key=len):
        if len(buses | by_bus.keys()) <= most:
            buses |= by_bus.keys()
    return {bus: "\n".join([f"Bus {bus}", *(each[bus] for each in texts if bus in each)]) for bus in sorted(buses)}


def _sizes(kind: Kind, site: pd.Series, unit: DisplayUnit) -> str:
    """An energy says by itself what kind of plant it is."""
    sizes = ", ".join(unit.size_text(site[column], name) for name, column in kind.sizes.items())
    return sizes if kind.stored else f"{kind.plant} {sizes}"
