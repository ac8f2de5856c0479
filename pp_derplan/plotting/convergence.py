"""How the bounds on a plan's cost closed."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from pp_derplan.plan.cost_words import cost_basis, cost_name
from pp_derplan.plan.plan import Plan, bounded_model
from pp_derplan.plotting import style
from pp_derplan.plotting.arguments import require_plan

#: The first bounds can be off by orders of magnitude, so the axis spans at most this share of the cost either way,
#: or twice the final gap.
_WINDOW = 0.15
#: A logarithmic axis has no zero: a closed gap is drawn here.
_CLOSED_PERCENT = 1e-4
#: A bound that moves the wrong way by less than this share of the cost has been rounded, not restarted.
_ROUNDING = 1e-6
_SERIES: dict[str, dict[str, Any]] = {
    "best_cost": {"label": "Best plan so far, not proven", "color": style.GREY, "marker": "."},
    "lower_bound": {"label": "Proven lower bound", "color": style.BLUE, "marker": "^"},
    "upper_bound": {"label": "Proven upper bound", "color": style.VERMILION, "marker": "v"},
}
_STEPS: dict[str, Any] = {"drawstyle": "steps-post", "markersize": 4}


def plot_convergence(plan: Plan) -> Figure:
    """The proven bounds and their gap by iteration, with the cost of the best plan found so far.

    The cost axis stays near the result, so the first bounds may lie outside it. Where the limits were corrected for
    AC, what had been proven no longer held, and the bounds start again.
    """
    require_plan(plan)
    history = plan.history[list(_SERIES)].replace([np.inf, -np.inf], np.nan)
    history.index = pd.RangeIndex(1, len(history) + 1)
    figure, (costs, gaps) = style.new_figure(2, height=5, sharex=True, height_ratios=[2, 1])
    _draw_costs(costs, plan, history)
    _draw_gap(gaps, plan, history)
    noise = _ROUNDING * abs(plan.cost)
    restarts = (history.lower_bound.diff() < -noise) | (history.upper_bound.diff() > noise)
    for iteration in history.index[restarts] if plan.options["enforce_ac"] else ():
        for axes in (costs, gaps):
            axes.axvline(iteration, color=style.GREY, linestyle=":", label="Restart after a check in AC")
    style.legend_below(figure, 3)
    return figure


def _draw_costs(axes: Axes, plan: Plan, history: pd.DataFrame) -> None:
    for column, look in _SERIES.items():
        if column == "lower_bound" and bounded_model(plan) == "linearised":
            look = look | {"label": "Lower bound of the linear model"}
        axes.plot(history[column], **look, **_STEPS)
    reach = max(_WINDOW, 2 * plan.gap if np.isfinite(plan.gap) else 0) * max(abs(plan.cost), 1)
    near = np.append(history.to_numpy()[(abs(history - plan.cost) <= reach).to_numpy()], plan.cost)
    margin = max(0.08 * np.ptp(near), reach / 100)
    top = near.max() + 2 * margin
    axes.set_ylim(near.min() - margin, top)
    measure = plan.method, plan.uncertainty.load_growth_percent
    beyond = history.index[history.upper_bound > top]
    if len(beyond):
        label = "Upper bound still above the axis"
        axes.plot(beyond, [top] * len(beyond), "v", c=style.VERMILION, ms=4, mfc="none", clip_on=False, label=label)
    style.cost_axis(axes, f"{cost_name(*measure)}\n({style.money_unit(plan.currency)} per 365 days)")
    axes.set_title(f"The cost {cost_basis(*measure)}", pad=10)


def _draw_gap(axes: Axes, plan: Plan, history: pd.DataFrame) -> None:
    lower = history.lower_bound
    axes.axhline(max(100 * plan.options["gap"], _CLOSED_PERCENT), color=style.GREEN, ls="--", label="Target gap")
    for column in ("best_cost", "upper_bound"):
        upper = history[column]
        percent = 100 * (upper - lower) / np.maximum(np.maximum(abs(upper), abs(lower)), 1)
        axes.plot(percent.clip(lower=_CLOSED_PERCENT), **_SERIES[column], **_STEPS)
    axes.set(yscale="log", ylabel="Gap to the\nlower bound (%)", xlabel="Iteration")
    axes.yaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
