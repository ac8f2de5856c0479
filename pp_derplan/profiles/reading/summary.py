"""The paragraph that tells the user what was read."""

import pandas as pd

from pp_derplan.profiles.reading.request import Reading
from pp_derplan.profiles.series import HOUR, HOURS_PER_YEAR, duration_text

# From 365 to 366 days, the sum is the yearly total itself.
WHOLE_YEAR_HOURS = (8760, 8784)


def summarise(title: str, values: pd.DataFrame, step: pd.Timedelta, reading: Reading) -> str:
    period = f"{values.index[0]:%Y-%m-%d %H:%M} to {values.index[-1] + step:%Y-%m-%d %H:%M}"
    extent = f"{len(values):,} steps of {duration_text(step)}, {period}."
    total = _total(values.sum(axis=1), step / HOUR, reading.kind)
    return " ".join([title, extent, total, *reading.facts, *reading.warnings])


def _total(values: pd.Series, step_hours: float, kind: str) -> str:
    if kind == "price":
        return f"Mean {_figure(values.mean())} per MWh, from {_figure(values.min())} to {_figure(values.max())}."
    unit, peak_unit = ("kWh per kW installed", "per unit") if kind == "pv" else ("MWh", "MW")
    hours, energy = len(values) * step_hours, values.sum() * step_hours
    peak = f"peak {_figure(values.max())} {peak_unit}"
    if WHOLE_YEAR_HOURS[0] <= hours <= WHOLE_YEAR_HOURS[1]:
        return f"{_figure(energy)} {unit} a year, {peak}."
    return f"{_figure(energy)} {unit} in all, {_figure(energy * HOURS_PER_YEAR / hours)} a year at that rate, {peak}."


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
