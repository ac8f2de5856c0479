"""AC voltages with the plan and with nothing built, against the limits."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from pp_derplan.assessment.evaluation import Evaluation
from pp_derplan.assessment.validation import Validation, is_history
from pp_derplan.plotting import style
from pp_derplan.plotting.arguments import sides_of

#: Up to this many buses each has a bar of its own; beyond, the bars would merge, and are drawn as areas.
_MOST_BARS = 60
_LIMIT: dict[str, Any] = {"color": style.LIMIT, "linestyle": "--", "linewidth": 1.5, "label": "Limits"}


def plot_voltages(validation: Validation | Evaluation) -> Figure:
    """The range of each bus's voltage in AC, and for how many steps the net's lowest and highest are how far out.

    Takes the result of ``validate_plan`` or ``evaluate_plan``. Steps whose power flow diverged are left out.
    """
    sides = sides_of(validation)
    *_, validation = sides.values()
    figure, (by_bus, by_step) = style.new_figure(1, 2, height=4.2, sharey=True, width_ratios=[5, 2])
    for place, (label, side) in enumerate(sides.items()):
        _draw_ranges(by_bus, side.buses, label, shift=0.36 * place - 0.18)
        _draw_durations(by_step, side.steps, label)
    _draw_limits(by_bus, by_step, validation.buses)
    _number_buses(by_bus, validation.buses.index)
    scope = "the history" if is_history(validation) else "the plan's own cases"
    if growth := validation.load_growth_percent:
        scope += f", loads {growth:+g} %"
    diverged = [f"{n:,} {label.lower()}" for label, side in sides.items() if (n := (~side.steps.converged).sum())]
    left_out = f"\nLeft out, as they diverge: {', '.join(diverged)}" if diverged else ""
    by_bus.set(title=f"Range over {len(validation.steps):,} steps of {scope}{left_out}", ylabel="AC voltage (pu)")
    by_step.set(title="Lowest and highest", xlabel="Share of the steps (%)", xlim=(-2, 102))
    by_bus.ticklabel_format(axis="y", useOffset=False)
    style.legend_below(figure)
    return figure


def _draw_ranges(axes: Axes, buses: pd.DataFrame, label: str, shift: float) -> None:
    x, colour = np.arange(len(buses)), style.SIDE_COLOURS[label]
    if len(buses) <= _MOST_BARS:
        width = min(130 / len(buses), 8)
        axes.vlines(x + shift, buses.min_vm_pu, buses.max_vm_pu, colour, lw=width, capstyle="butt", label=label)
        # A voltage that never changes has a bar of no height.
        axes.plot(x + shift, buses.min_vm_pu, "_", color=colour, markersize=width)
    else:
        axes.fill_between(x, buses.min_vm_pu, buses.max_vm_pu, step="mid", color=colour, alpha=0.45, lw=1, label=label)


def _draw_durations(axes: Axes, steps: pd.DataFrame, label: str) -> None:
    """Each curve starts with its worst step."""
    for vm_pu in (np.sort(steps.min_vm_pu.dropna()), np.sort(steps.max_vm_pu.dropna())[::-1]):
        line = ":" if label == style.BEFORE else "-"
        axes.plot(
            np.linspace(0, 100, len(vm_pu)), vm_pu, line, color=style.SIDE_COLOURS[label], linewidth=1.8, label=label
        )


def _draw_limits(by_bus: Axes, by_step: Axes, buses: pd.DataFrame) -> None:
    for column in ("min_limit_pu", "max_limit_pu"):
        # pandapower's defaults of 0 and 2 pu mean no limit, and would flatten the picture.
        limits = buses[column].where(buses[column].between(0.5, 1.5))
        by_bus.plot(np.arange(len(buses) * 2) // 2 + np.tile([-0.5, 0.5], len(buses)), limits.repeat(2), **_LIMIT)
        # The slack's own band aside, one limit for all buses is also one for the net's extreme.
        if limits.value_counts().to_numpy().max(initial=0) >= max(len(buses) - 1, 1):
            by_step.axhline(limits.mode()[0], **_LIMIT)


def _number_buses(axes: Axes, buses: pd.Index) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: str(buses[int(x)]) if 0 <= x < len(buses) else ""))
    axes.set(xlabel="Bus", xlim=(-0.8, len(buses) - 0.2))
