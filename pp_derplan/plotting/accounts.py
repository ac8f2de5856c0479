"""An evaluation's money and energy: by year of the plan's life, and by month of the history."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pp_derplan.assessment.evaluation import Evaluation, recorded_energies
from pp_derplan.assessment.evaluation_words import NOTHING, PLAN
from pp_derplan.money import money_label
from pp_derplan.plotting import style
from pp_derplan.plotting.arguments import require_evaluation
from pp_derplan.plotting.units import DisplayUnit
from pp_derplan.resources.sites import KINDS

_FLOWS = {
    "investment": ("Investment", style.LIMIT),
    "upkeep": ("Upkeep", style.ORANGE),
    "savings": ("Savings", style.GREEN),
    "residual_value": ("Residual value", style.SKY),
}
_SOURCES = {
    "existing_generation_mwh": ("Existing generation", style.GREEN),
    **{f"{kind.name}_mwh": (f"New {kind.mass}", kind.colour) for kind in KINDS if kind.power and not kind.stored},
    "existing_storage_mwh": ("Existing storage", style.PURPLE),
    "import_mwh": ("Import", style.LIGHT_GREY),
    "unserved_mwh": ("Shed load", style.LIMIT),
    "export_mwh": ("Export", style.SKY),
}
#: So many names of months fit under the axis.
_MOST_NAMES = 12


def plot_cash_flow(evaluation: Evaluation) -> Figure:
    """The money that the plan moves in each year against building nothing, and its running sum."""
    require_evaluation(evaluation)
    flow = evaluation.cash_flow
    figure, (axes,) = style.new_figure(height=3.9)
    _stack(axes, flow, _FLOWS)
    # A sum without interest that ends above zero would make a plan that does not pay look as if it did.
    if flow.discounted.sum() > 0:
        axes.plot(flow.net.cumsum(), ":", color=style.INK, label="Running sum")
    axes.plot(flow.discounted.cumsum(), color=style.INK, label="Running sum, discounted")
    axes.set_xlabel("Years after building")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.cost_axis(axes, style.plain(money_label("Cash flow", evaluation.currency)))
    style.legend_below(figure, 3)
    return figure


def plot_months(evaluation: Evaluation) -> Figure:
    """By recorded month: where the energy comes from, and the bill and the highest import beside building nothing."""
    require_evaluation(evaluation)
    energies, bills = recorded_energies(evaluation)[PLAN], evaluation.recorded_bills
    is_billed = bool(bills.xs("bill", axis=1, level="figure").any(axis=None))
    heights = [1.5, *[1] * (1 + is_billed)]
    figure, panels = style.new_figure(len(heights), height=1 + 1.3 * sum(heights), sharex=True, height_ratios=heights)
    unit = DisplayUnit.for_energies(energies)
    shown = unit.factor * energies.assign(export_mwh=-energies.export_mwh)
    _stack(panels[0], shown, _SOURCES)
    panels[0].plot(shown.demand_mwh.to_numpy(), "o", color=style.INK, markersize=4, label="Demand")
    style.cost_axis(panels[0], f"Energy with\nthe plan ({unit.power}h)")
    if is_billed:
        _pairs(panels[1], bills.xs("bill", axis=1, level="figure"))
        style.cost_axis(panels[1], style.plain(money_label("Bill", evaluation.currency)))
    peaks_mw = bills.xs("peak_mw", axis=1, level="figure")
    unit = DisplayUnit.suiting(peaks_mw)
    _pairs(panels[-1], unit.factor * peaks_mw)
    panels[-1].set_ylabel(f"Highest import,\n{'with losses' if evaluation.buys_losses else 'lossless'} ({unit.power})")
    named = np.arange(0, len(bills), -(-len(bills) // _MOST_NAMES))
    panels[-1].set_xticks(named, bills.index[named], fontsize=9)
    # The bars of a few months would otherwise be as wide as the page.
    room = max(0.6, 3 - len(bills) / 2)
    panels[-1].set_xlim(-room, len(bills) - 1 + room)
    figure.align_ylabels()
    style.legend_below(figure, 4)
    return figure


def _stack(axes: Axes, table: pd.DataFrame, looks: dict[str, tuple[str, str]]) -> None:
    """A bar for each row, with gains upwards and losses downwards."""
    top, bottom = np.zeros((2, len(table)))
    for column, (label, colour) in looks.items():
        if (values := np.nan_to_num(table[column].to_numpy(float))).any():
            base = np.where(values < 0, bottom, top)
            axes.bar(np.arange(len(table)), values, 0.7, base, color=colour, label=label)
            top, bottom = top + np.maximum(values, 0), bottom + np.minimum(values, 0)
    axes.axhline(0, color=style.INK, linewidth=0.6)
    axes.use_sticky_edges = False
    axes.grid(False, axis="x")


def _pairs(axes: Axes, table: pd.DataFrame) -> None:
    for shift, column, label in ((-0.18, NOTHING, style.BEFORE), (0.18, PLAN, style.AFTER)):
        axes.bar(np.arange(len(table)) + shift, table[column], 0.35, color=style.SIDE_COLOURS[label], label=label)
    axes.grid(False, axis="x")
