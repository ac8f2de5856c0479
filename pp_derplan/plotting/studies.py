"""Pictures of the studies' tables."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pp_derplan.errors import InputError
from pp_derplan.plotting import style
from pp_derplan.plotting.units import DisplayUnit, rounded

_METHOD_COLOURS = {"tsso": style.GREEN, "sro": style.VERMILION, "aro": style.ORANGE, "arso": style.BLUE}
_SIZES = (("pv_mw", "PV", ""), ("storage_mwh", "Storage", "h"))


def plot_methods(table: pd.DataFrame) -> Figure:
    """The table of ``compare_methods``: each plan's capacity, as a step up or down from perfect information."""
    require_table(table, "compare_methods", "pv_deviation_mw", ["name"])
    if "perfect" not in table.index:
        raise InputError("The table has no row 'perfect', from which the steps start. Keep that row.")
    figure, panels = style.new_figure(2, height=6, sharex=True)
    unit = DisplayUnit.suiting(table.pv_mw, table.storage_mwh)
    for axes, (column, resource, hours) in zip(panels, _SIZES, strict=True):
        _waterfall(axes, table[column] * unit.factor)
        axes.set_ylabel(f"{resource} installed ({unit.power}{hours})")
    panels[-1].set_xticks(range(len(table)), map(_label, table.index))
    panels[-1].set_xlabel("Method and budget")
    style.legend_below(figure)
    return figure


def plot_customers(table: pd.DataFrame) -> Figure:
    """The table of ``compare_customers``: for each load, each plan's capacity beside that of perfect information."""
    require_table(table, "compare_customers", "pv_deviation_mw", ["load", "offer", "name"])
    loads, names = table.index.unique("load"), table.index.unique("name")
    figure, panels = style.new_figure(len(loads), 2, height=1.3 + 2 * len(loads), sharex=True, sharey="col")
    unit, offers = DisplayUnit.suiting(table.pv_mw, table.storage_mwh), table.index.unique("offer")
    for row, load in enumerate(loads):
        for axes, (column, resource, hours) in zip(panels[2 * row : 2 * row + 2], _SIZES, strict=True):
            for offer, sizes in (table.loc[load, column] * unit.factor).groupby("offer", sort=False):
                _bars_by_offer(axes, sizes.droplevel("offer").reindex(names), offers.get_loc(offer), offer)
            axes.set(title=f"Load {load}", ylabel=f"{resource} ({unit.power}{hours})")
    for axes, (column, _, _) in zip(panels[-2:], _SIZES, strict=True):
        axes.set_xticks(range(len(names)), map(_label, names), rotation=45, ha="right")
        axes.set(xlabel="Method and budget", ylim=(0, 1.1 * unit.factor * table[column].max() or 1))
    style.legend_below(figure, 2)
    return figure


def plot_budgets(table: pd.DataFrame) -> Figure:
    """The table of ``sweep_budgets``: costs and capacities against the budget."""
    require_table(table, "sweep_budgets", "robustness_cost", ["budget"])
    figure, (costs, premium, *panels) = style.new_figure(2, 2, height=6, sharex=True)
    costs.plot(table.cost, "o-", color=style.VERMILION, label="If every day were the worst case")
    costs.plot(table.expected_cost, "s--", color=style.GREEN, label="On the representative days")
    style.cost_axis(costs, f"Cost ({money_unit_of(table)} per 365 days)")
    premium.plot(table.robustness_cost, "s--", color=style.GREEN)
    style.cost_axis(premium, f"Cost of robustness\n({money_unit_of(table)} per year)")
    unit = DisplayUnit.suiting(table.pv_mw, table.storage_mwh)
    for axes, (column, resource, hours), colour in zip(panels, _SIZES, (style.PV, style.STORAGE), strict=True):
        sizes = table[column] * unit.factor
        axes.plot(sizes, "o-", color=colour, clip_on=False)
        axes.set(xlabel="Budget (moves)", ylabel=f"{resource} installed ({unit.power}{hours})")
        axes.set_ylim(0, 1.1 * sizes.max() or 1)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend_below(figure)
    return figure


def plot_autonomy(table: pd.DataFrame) -> Figure:
    """The table of ``autonomy_curve``: investment and total cost against autonomy, with each method's plan."""
    require_table(table, "autonomy_curve", "on_curve", ["name"])
    figure, panels = style.new_figure(1, 2, height=4.8, sharex=True)
    solved = table.dropna(subset="autonomy_percent")
    curve, plans = solved[solved.on_curve].sort_values("autonomy_percent"), solved[~solved.on_curve]
    for axes, column, label in zip(
        panels, ("investment_cost", "cost"), ("Investment", "Total on those days"), strict=True
    ):
        axes.plot(curve.autonomy_percent, curve[column], ".-", color=style.INK, label="Perfect information")
        for (name, row), look in zip(plans.iterrows(), _looks(plans.method), strict=True):
            axes.plot(row.autonomy_percent, row[column], linestyle="", markersize=8, label=_label(name), **look)
        axes.set_xlabel("Autonomy on the representative days (%)")
        style.cost_axis(axes, f"{label} ({money_unit_of(table)} per year)")
    style.legend_below(figure, 5)
    return figure


def plot_regret(table: pd.DataFrame) -> Figure:
    """The table of ``measure_regret``: each plan's regret, with a bar for each load growth."""
    require_table(table, "measure_regret", "regret_percent", ["load_growth_percent", "name"])
    names = table.index.unique("name").drop("hindsight", errors="ignore")
    regret = table.regret_percent.unstack("load_growth_percent").reindex(names)
    figure, (axes,) = style.new_figure(height=4.5)
    width = 0.8 / regret.shape[1]
    # Growth is ordered, so it takes shades from light to dark, which also survive a print in grey.
    shades = colormaps["Blues"](np.linspace(1, 0.35, regret.shape[1])[::-1])
    for place, (growth, percent) in enumerate(regret.items()):
        centres = np.arange(len(names)) - 0.4 + (place + 0.5) * width
        bars = axes.bar(centres, percent, width, color=shades[place], label=f"Load growth {growth:g} %")
        axes.bar_label(bars, fmt="{:z.1f}", fontsize=7, padding=1)
    axes.set_xticks(range(len(names)), map(_label, names))
    axes.set(xlabel="Method and budget", ylabel="Regret (% of the cost in hindsight)")
    style.legend_below(figure)
    return figure


def require_table(table: pd.DataFrame, study: str, column: str, index_names: Sequence[str]) -> None:
    if not isinstance(table, pd.DataFrame) or column not in table or table.index.names != index_names or table.empty:
        raise InputError(f"This is not a table of {study}. Give what {study} returns, with its index and columns.")


def money_unit_of(table: pd.DataFrame) -> str:
    return style.money_unit(next(iter(table.currency.dropna()), None) if "currency" in table else None)


def _label(name: object) -> str:
    method, _, budget = str(name).partition(" ")
    return style.plain(f"{method.upper()} {budget}" if method in _METHOD_COLOURS else name)


def _waterfall(axes: Axes, sizes: pd.Series) -> None:
    perfect, place = sizes["perfect"], np.arange(len(sizes))
    step = (sizes - perfect).to_numpy()
    is_perfect = sizes.index == "perfect"
    axes.bar(place[is_perfect], perfect, color=style.GREY, label="Perfect information")
    axes.axhline(perfect, color=style.INK, linewidth=0.8)
    for chosen, colour, label in ((step > 0, style.ORANGE, "More"), (step < 0, style.SKY, "Less")):
        if chosen.any():
            axes.bar(place[chosen], step[chosen], bottom=perfect, color=colour, label=label)
    for x, size, change in zip(place, sizes, step, strict=True):
        if np.isfinite(change):
            text = rounded(size) if is_perfect[x] else f"{change:+z.2f}"
            axes.annotate(text, (x, size), (0, 3), textcoords="offset points", ha="center", va="bottom")
    axes.set_ylim(0, 1.15 * sizes.max() or 1)


def _bars_by_offer(axes: Axes, sizes: pd.Series, place: int, offer: str) -> None:
    colour = (style.PV, style.STORAGE)[place]
    name = offer.replace("pv", "PV")
    axes.bar(np.arange(len(sizes)) - 0.2 + 0.4 * place, sizes, 0.4, color=colour, label=f"{name} on offer")
    if "perfect" in sizes:
        label = f"Perfect information, {name}"
        axes.axhline(sizes["perfect"], color=colour, linewidth=0.8, linestyle=("-", "--")[place], label=label)


def _looks(methods: pd.Series) -> Iterator[dict]:
    """A colour for each method and a shape for each plan, hollow because plans often coincide."""
    for place, method in enumerate(methods):
        yield {
            "marker": (*style.MARKERS, "*", "<", ">")[place % (len(style.MARKERS) + 3)],
            "color": _METHOD_COLOURS.get(method, style.PURPLE),
            "markerfacecolor": "none",
            "markeredgewidth": 1.5,
        }
