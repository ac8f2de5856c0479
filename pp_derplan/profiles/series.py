"""One time series as a user gives it, checked and brought to one form."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError, checked_both

DAY = pd.Timedelta(days=1)
HOUR = pd.Timedelta(hours=1)
# A gap counts as days left out if it is as long as the shortest local day, the one on which clocks go forward.
SHORTEST_DAY = pd.Timedelta(hours=23)
HOURS_PER_YEAR = 8760
# Enough examples to find the place in the data, few enough to read.
N_LISTED = 5


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Finite numbers at sorted, regular interval starts; whole days may be missing. ``name`` is used in messages."""

    name: str
    table: pd.DataFrame
    step: pd.Timedelta
    typical_year: bool


def checked_series(name: str, data: object) -> TimeSeries:
    """Check a Series or DataFrame, and raise one ``InputError`` with all that is wrong with it."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        raise InputError(
            f"{name} is of type {type(data).__name__}. Give a pandas Series or DataFrame with a DatetimeIndex."
        )
    table = data.to_frame() if isinstance(data, pd.Series) else data
    if isinstance(table.index, pd.DatetimeIndex) and not table.index.is_monotonic_increasing:
        table = table.sort_index()
    step, numbers = checked_both(lambda: _regular_step(name, table.index), lambda: _finite_numbers(name, table))
    return TimeSeries(name, numbers, step, bool(data.attrs.get("typical_year")))


def element_index(label: Hashable) -> Hashable:
    """A column label as an element index. A CSV file's header turns the index 7 into the text "7"."""
    if isinstance(label, Integral):
        return int(label)
    if isinstance(label, float) and label.is_integer():
        return int(label)
    return int(label) if isinstance(label, str) and label.strip().isdecimal() else label


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def listed(items: Iterable[object], most: int = N_LISTED, joint: str = ", ") -> str:
    """The first few items, and how many more there are."""
    items = list(items)
    return joint.join(map(str, items[:most])) + (f" and {len(items) - most} more" if len(items) > most else "")


def runs(flags: np.ndarray) -> np.ndarray:
    """The first position of each run of true flags, and the position after its last."""
    return np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)


def duration_text(duration: pd.Timedelta) -> str:
    hours = duration / HOUR
    return f"{hours:g} h" if hours >= 1 else f"{hours * 60:g} min"


def _regular_step(name: str, index: pd.Index) -> pd.Timedelta:
    _check_stamps(name, index)
    distances = pd.Series(index[1:] - index[:-1])
    step = distances.mode().iloc[0]
    if DAY % step:
        raise InputError(
            f"{name} has steps of {duration_text(step)}, which do not divide a day. "
            "Resample it to a step that does, such as 15 min or 1 h."
        )
    leaves_out_days = (distances - step >= SHORTEST_DAY) & (distances % step == pd.Timedelta(0))
    irregular = ((distances != step) & ~leaves_out_days).to_numpy()
    if irregular.any():
        raise InputError(
            f"{name} has irregular steps: most are {duration_text(step)}, but not those after "
            f"{listed(index[:-1][irregular])}. Fill the gaps, leave out those days whole, or resample it to one step."
            + _clock_change_hint(index)
        )
    return step


def _check_stamps(name: str, index: pd.Index) -> None:
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(
            f"{name} has no DatetimeIndex. Index it by the start of each interval, for example with "
            f"pd.date_range('2024-01-01', periods={len(index)}, freq='h')."
        )
    if index.hasnans:
        raise InputError(f"{name} has {index.isna().sum()} rows without a time stamp (NaT). Remove them.")
    if index.has_duplicates:
        raise InputError(
            f"{name} has duplicate time stamps: {listed(index[index.duplicated()].unique())}. Keep one row for each."
            + _clock_change_hint(index)
        )
    if len(index) < 2:
        raise InputError(f"{name} has {len(index)} rows, too few to tell its step. Give at least one whole day.")


def _clock_change_hint(index: pd.DatetimeIndex) -> str:
    if index.tz is not None:
        return ""
    return " If the cause is a clock change, give the series its time zone: tz_localize(zone, ambiguous='infer')."


def _finite_numbers(name: str, table: pd.DataFrame) -> pd.DataFrame:
    not_numbers = [label for label, dtype in table.dtypes.items() if dtype.kind in "mMc"]
    if not_numbers:
        raise InputError(f"{name} has columns that hold no real numbers: {listed(not_numbers)}. Drop them.")
    if any(dtype != np.float64 for dtype in table.dtypes):
        table = table.apply(pd.to_numeric, errors="coerce").astype(float)
    bad = ~np.isfinite(table.to_numpy(dtype=float))
    if bad.any():
        columns = f" in columns {listed(table.columns[bad.any(axis=0)])}" if table.shape[1] > 1 else ""
        raise InputError(
            f"{name} has {bad.sum()} values that are NaN, infinite or not numbers{columns}, the first at "
            f"{table.index[bad.any(axis=1)][0]}. Fill them, for example with interpolate(), or leave out those days."
        )
    return table
