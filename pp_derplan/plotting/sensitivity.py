"""The tornado chart."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from pp_derplan.assessment.sensitivity import COLUMNS
from pp_derplan.errors import InputError
from pp_derplan.money import money, money_label
from pp_derplan.plotting import style

_NAMES = {
    "price": "Energy prices",
    "demand_charge": "Demand charge",
    "load": "Load",
    "yield": "PV yield",
    "capex": "Overnight costs",
    "discount_rate": "Discount rate",
}
_UNITS = {"percent": "%", "points": "points"}
_ENDS = {"low": ("The input is low", style.ORANGE), "high": ("The input is high", style.BLUE)}


def plot_sensitivity(table: pd.DataFrame) -> Figure:
    """For each input, bars from the net present value to those at its low and its high. The widest is on top."""
    if not (isinstance(table, pd.DataFrame) and set(COLUMNS) <= set(table.columns) and len(table)):
        raise InputError("table is not a table of sensitivities, or has no rows. Give what sensitivity returns.")
    figure, (axes,) = style.new_figure(height=1.7 + 0.45 * len(table))
    npv, currency, places = table.npv.iloc[0], table.attrs.get("currency"), np.arange(len(table))
    # Where both ends lie on one side, each bar takes half the height, so that neither hides the other.
    one_sided = ((table.npv_low - npv) * (table.npv_high - npv) > 0).to_numpy()
    for shift, (end, (label, colour)) in zip((-0.15, 0.15), _ENDS.items(), strict=True):
        widths, heights = table[f"npv_{end}"] - npv, np.where(one_sided, 0.3, 0.6)
        axes.barh(places + shift * one_sided, widths, heights, npv, color=colour, label=label)
    axes.axvline(npv, color=style.INK, linewidth=1, label=style.plain(f"As evaluated: {money(npv, currency)}"))
    values = table[["npv_low", "npv", "npv_high"]].to_numpy()
    if values.min() < 0 < values.max():
        axes.axvline(0, color=style.LIMIT, linestyle="--", linewidth=1, label="Break-even")
    labels = [
        f"{_NAMES.get(name, name)}\n{row.low:+zg} to {row.high:+zg} {_UNITS[row.unit]}"
        for name, row in table.iterrows()
    ]
    axes.set_yticks(places, [label.replace("-", "\N{MINUS SIGN}") for label in labels])
    axes.invert_yaxis()
    axes.use_sticky_edges = False
    axes.grid(False, axis="y")
    axes.set_xlabel(style.plain(money_label("Net present value", currency)))
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.12g}"))
    style.legend_below(figure, 4)
    return figure
