"""A recorded week as the plan operates it, beside the same week with nothing built."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pp_derplan.assessment.ac_check import worst_first
from pp_derplan.assessment.energy import total_mw
from pp_derplan.assessment.evaluation import Evaluation
from pp_derplan.errors import InputError
from pp_derplan.operation.waiting import total_put_off_mw
from pp_derplan.plotting import style
from pp_derplan.plotting.arguments import require_evaluation, sides_of
from pp_derplan.plotting.dispatch import draw_balance, draw_price, mark_days
from pp_derplan.plotting.units import DisplayUnit
from pp_derplan.resources.sites import KINDS

_DAYS = 7
_LIMITED = {
    "min_vm_pu": "Lowest\nvoltage (pu)",
    "max_vm_pu": "Highest\nvoltage (pu)",
    "max_loading_percent": "Highest\nloading (%)",
}


def plot_week(evaluation: Evaluation, week: str | pd.Timestamp = "hardest") -> Figure:
    """Seven recorded days: the power balance, the stored energy, the import, the limits that bind, and the price.

    ``week`` is the first date, or one of two words. The ``"hardest"`` lies around the step that breaks a limit worst
    with nothing built or, if none does, around the highest import. The ``"sunniest"`` has the most sun.
    """
    dates, profiles, sides = dates_of(evaluation, week), evaluation.profiles, sides_of(evaluation)
    within = np.repeat(profiles.dates.isin(dates), profiles.steps_per_day)
    dispatch, hours = evaluation.validation.dispatch[within], np.arange(within.sum() + 1) * profiles.step_hours
    steps = {label: side.steps[within] for label, side in sides.items()}
    stored_mwh = sum(total_mw(dispatch, kind.stored) for kind in KINDS if kind.stored)
    broken = pd.concat(side.violations for side in sides.values())
    limits = broken[broken.kind.isin(_LIMITED) & broken.time.isin(dispatch.index)].groupby("kind").limit.unique()
    is_priced = dispatch["price_per_mwh"].nunique() > 1
    heights = [2.1, *[1] * (1 + bool(np.any(stored_mwh)) + len(limits)), *[0.8] * is_priced]
    figure, panels = style.new_figure(
        len(heights), height=1.1 + 0.85 * sum(heights), sharex=True, height_ratios=heights
    )
    free = iter(panels)
    draw_balance(next(free), dispatch, total_put_off_mw(dispatch).to_numpy(), hours)
    if np.any(stored_mwh):
        _draw_stored(next(free), np.asarray(stored_mwh), hours)
    supply_mw = {label: rows.import_mw - rows.export_mw for label, rows in steps.items()}
    unit = DisplayUnit.suiting(*supply_mw.values())
    _draw_sides(next(free), {k: v * unit.factor for k, v in supply_mw.items()}, hours, f"From the\ngrid ({unit.power})")
    for (kind, values), axes in zip(limits.items(), free, strict=False):
        _draw_sides(axes, {label: rows[kind] for label, rows in steps.items()}, hours, _LIMITED[kind])
        # Elements with different limits have no line in common.
        if len(values) == 1:
            axes.axhline(values[0], color=style.LIMIT, linestyle="--", linewidth=1, label="Limit")
    if is_priced:
        draw_price(panels[-1], dispatch, hours, evaluation.currency)
    mark_days(panels, list(dates.strftime("%a %Y-%m-%d")), "recorded day")
    figure.align_ylabels()
    style.legend_below(figure, 5)
    return figure


def dates_of(evaluation: Evaluation, week: str | pd.Timestamp) -> pd.DatetimeIndex:
    """Seven days that follow each other in the history, or all that it has."""
    require_evaluation(evaluation)
    profiles = evaluation.profiles
    dates, count = profiles.dates, min(_DAYS, len(profiles.dates))
    week = f"a {type(week).__name__}" if pd.api.types.is_list_like(week) else week
    if week == "sunniest":
        sun = profiles.pv_pu.to_numpy().reshape(len(dates), -1).sum(axis=1)
        first = int(np.convolve(sun, np.ones(count), "valid").argmax())
    elif week == "hardest":
        first = _hardest_step(evaluation) // profiles.steps_per_day - count // 2
    else:
        days = list(dates.strftime("%Y-%m-%d"))
        if (day := str(week)[:10]) not in days:
            raise InputError(f"week is {week!r}. Give 'hardest', 'sunniest' or a date from {days[0]} to {days[-1]}.")
        first = days.index(day)
    first = max(min(first, len(dates) - count), 0)
    return dates[first : first + count]


def _hardest_step(evaluation: Evaluation) -> int:
    unbuilt = sides_of(evaluation)[style.BEFORE]
    return int(unbuilt.steps.import_mw.argmax() if unbuilt.ok else worst_first(unbuilt.violations).step.iloc[0])


def _draw_stored(axes: Axes, stored_mwh: np.ndarray, hours: np.ndarray) -> None:
    unit = DisplayUnit.suiting(stored_mwh)
    axes.fill_between(hours[1:], stored_mwh * unit.factor, color=style.SKY, alpha=0.6, linewidth=0)
    axes.set(ylabel=f"Stored\n({unit.power}h)", ylim=(0, None))


def _draw_sides(axes: Axes, sides: dict[str, pd.Series], hours: np.ndarray, label: str) -> None:
    for name, values in sides.items():
        axes.stairs(values.to_numpy(), hours, baseline=None, color=style.SIDE_COLOURS[name], linewidth=1.1, label=name)
    axes.set_ylabel(label)
    axes.ticklabel_format(axis="y", useOffset=False)
