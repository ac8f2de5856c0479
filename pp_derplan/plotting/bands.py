"""The bands of load and sun, with the representative days in them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pp_derplan.errors import InputError
from pp_derplan.plan.cost_words import day_noun
from pp_derplan.plan.plan import Plan, has_tied_cases
from pp_derplan.plotting.style import BLUE, INK, SKY, VERMILION, legend_below, new_figure, plain
from pp_derplan.plotting.units import DisplayUnit
from pp_derplan.profiles.elements import element_of
from pp_derplan.uncertainty import Uncertainty
from pp_derplan.uncertainty.bands import Band, by_day

#: More PV profiles than this would leave each panel too small to read.
_MOST_PV_PANELS = 5
_DAYS = "Representative days"


def plot_bands(data: Uncertainty | Plan) -> Figure:
    """The bands of the total load and of each PV profile over the day, and the representative days.

    A day's line is the thicker the more probable it is. For a robust plan, the worst case found is drawn too.
    A study without sun has no panel for it.
    """
    if not isinstance(data, Uncertainty | Plan):
        raise InputError(f"data is of type {type(data).__name__}. Give a Plan, or what make_uncertainty returns.")
    uncertainty = data.uncertainty if isinstance(data, Plan) else data
    worst = data.worst_case if isinstance(data, Plan) and not has_tied_cases(data) else pd.DataFrame()
    loads, suns = uncertainty.load_band.mean.columns, uncertainty.pv_band.mean.columns
    if len(loads) and not uncertainty.pv_band.high.any(axis=None):
        suns = suns[:0]
    n_panels = bool(len(loads)) + min(len(suns), _MOST_PV_PANELS)
    rows, columns = (n_panels + 1) // 2, min(n_panels, 2)
    figure, panels = new_figure(rows, columns, height=1 + 2.8 * rows)
    if rows * columns > n_panels:
        panels.pop().remove()
    if len(loads):
        _draw_load(panels.pop(0), uncertainty, worst)
    for axes, name in zip(panels, suns, strict=False):
        _draw_band(axes, uncertainty, uncertainty.pv_band, uncertainty.days.pv_pu[[name]], 1)
        axes.set(title="Sun" if len(suns) == 1 else f"Sun: {plain(name)}", ylabel="PV output (pu of installed power)")
        if ("pv_pu", str(name)) in worst:
            _draw_worst(axes, worst["pv_pu", str(name)].to_numpy())
    if isinstance(data, Plan):
        for line in figure.findobj(lambda artist: artist.get_label() == _DAYS):
            line.set_label(f"{day_noun(data.method).capitalize()}s")
    legend_below(figure)
    return figure


def _draw_load(axes: Axes, uncertainty: Uncertainty, worst: pd.DataFrame) -> None:
    band = uncertainty.load_band
    unit = DisplayUnit.suiting(band.high.sum(axis=1), band.low.sum(axis=1))
    _draw_band(axes, uncertainty, band, uncertainty.days.load_p_mw, unit.factor)
    axes.set(title="Load", ylabel=f"Sum of the load profiles ({unit.power})")
    elements = (element_of("load", label) for label in band.mean.columns)
    if columns := [(f"{table}_p_mw", index) for table, index in elements if (f"{table}_p_mw", index) in worst]:
        _draw_worst(axes, worst[columns].sum(axis=1).to_numpy() * unit.factor)


def _draw_band(axes: Axes, uncertainty: Uncertainty, band: Band, days: pd.DataFrame, factor: float) -> None:
    low, mean, high = (line[days.columns].sum(axis=1).to_numpy() * factor for line in (band.low, band.mean, band.high))
    hours = np.linspace(0, 24, len(mean) + 1)
    axes.use_sticky_edges = False
    axes.stairs(high, hours, baseline=low, fill=True, color=SKY, alpha=0.35, linewidth=0, label="Band")
    shares = uncertainty.probabilities / uncertainty.probabilities.max()
    for day, share in zip(by_day(days, len(mean)).sum(axis=2) * factor, shares, strict=True):
        axes.stairs(day, hours, baseline=None, color=BLUE, alpha=0.6, lw=0.4 + share, label=_DAYS)
    axes.stairs(mean, hours, baseline=None, color=INK, linewidth=2.2, label="Mean")
    axes.set(xlabel="Time of day (h, standard time)", xlim=(0, 24), xticks=range(0, 25, 6))


def _draw_worst(axes: Axes, values: np.ndarray) -> None:
    hours = np.linspace(0, 24, len(values) + 1)
    axes.stairs(values, hours, baseline=None, color=VERMILION, linewidth=2, linestyle="--", label="Worst case found")
