"""The remedies side by side."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from pp_derplan.plotting import style
from pp_derplan.plotting.studies import money_unit_of, require_table
from pp_derplan.plotting.units import rounded


def plot_remedies(table: pd.DataFrame) -> Figure:
    """The table of ``compare_remedies``: each remedy's yearly cost, its capital, and the energy shed and curtailed."""
    require_table(table, "compare_remedies", "keeps_limits", ["remedy"])
    figure, (yearly, capital, shed, curtailed) = style.new_figure(
        1, 4, height=1.7 + 0.42 * len(table), sharey=True, width_ratios=[2, 1.4, 1, 1]
    )
    unit = money_unit_of(table)
    place, operation = np.arange(len(table)), table.operating_cost.to_numpy(float)
    yearly.barh(place, table.investment_cost, color=style.BLUE, label="Investment")
    # What operation earns reaches to the left of zero.
    left = np.where(operation < 0, 0, table.investment_cost)
    yearly.barh(place, operation, left=left, color=style.SKY, label="Operation, with shedding and curtailment")
    _finish(yearly, table.cost, np.maximum(table.cost, table.investment_cost), f"Cost\n({unit} per year)")
    for axes, column, colour, label in (
        (capital, "capex", style.GREY, f"Capital\n({unit})"),
        (shed, "unserved_mwh", style.LIMIT, "Load shed\n(MWh a year)"),
        (curtailed, "curtailed_mwh", style.GREEN, "Curtailed\n(MWh a year)"),
    ):
        axes.barh(place, table[column], color=colour)
        _finish(axes, table[column], table[column], label)
    yearly.set_yticks(place, [_name(name, row) for name, row in table.iterrows()])
    yearly.set_ylim(len(table) - 0.5, -0.5)
    style.legend_below(figure)
    return figure


def _name(name: object, row: pd.Series) -> str:
    remark = "" if row.keeps_limits else "\n(no plan)" if pd.isna(row.cost) else "\n(breaks limits)"
    text = style.plain(name)
    return text[:1].upper() + text[1:] + remark


def _finish(axes: Axes, values: pd.Series, ends: pd.Series, label: str) -> None:
    """Write each value at the end of its bar, with room for it."""
    for place, (value, end) in enumerate(zip(values, ends, strict=True)):
        if np.isfinite(value):
            axes.annotate(rounded(value), (end, place), (3, 0), textcoords="offset points", va="center", fontsize=8)
    lowest, highest = min(axes.dataLim.x0, 0), max(ends.max(), 0)
    axes.set(xlabel=label, xlim=(1.05 * lowest, highest + 0.55 * (highest - lowest) or 1))
    axes.xaxis.set_major_locator(MaxNLocator(2))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.12g}"))
    axes.tick_params(axis="x", labelsize=8)
    axes.grid(False, axis="y")
