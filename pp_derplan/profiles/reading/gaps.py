"""Missing values: their markers found, short gaps filled, long ones refused or their days dropped."""

import math

import numpy as np
import pandas as pd

from pp_derplan.profiles.reading.remedies import passing, refusal
from pp_derplan.profiles.reading.request import Reading
from pp_derplan.profiles.series import HOUR, listed, runs

DEFAULT_MAX_GAP_HOURS = 3
# Beyond this share, the series would show the interpolation more than the site. Only a caller's own limit allows it.
MAX_FILLED_SHARE = 0.2

# What loggers write for no value: a row of nines, or the largest number of a data type.
NINES = [float("9" * whole + "." + "9" * decimals) for whole in range(2, 13) for decimals in range(5)]
MARKERS = [*NINES, 2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1]
MIN_HUGE_MARKER = 1e15
# Such a number is a value unless it is this many times all others of its sign. One below 1000 is met by chance more
# often.
MIN_MARKER_RATIO, MIN_SHORT_MARKER_RATIO = 2, 10


def without_markers(values: np.ndarray, name: str, reading: Reading) -> np.ndarray:
    """One column, with NaN for numbers such as -9999 that lie far from all its others."""
    size = np.abs(values)
    suspect = np.isin(size, MARKERS) | (size >= MIN_HUGE_MARKER) | (values == -1)
    others = values[~suspect & ~np.isnan(values)]
    # Markets have caps such as 9999, and their own files have other marks for no value.
    if not suspect.any() or (reading.kind == "price" and reading.provider.name):
        return values
    ratio = np.where((size < 1000) & (values > 0), MIN_SHORT_MARKER_RATIO, MIN_MARKER_RATIO)
    farthest = np.where(values > 0, others.max(initial=0), -others.min(initial=0))
    marked = (size >= 999) & (size > ratio * farthest) & ((values < 0) | (others > 0).any())
    if reading.kind != "price" and len(others):
        # A series that truly falls below 0 has other values there. A true -1 comes with a 0, or is PV on standby.
        is_alone = np.where(values == -1, others.min() > 0 and reading.kind == "load", others.min() >= 0)
        marked |= (values < 0) & is_alone
    if (marked := marked & suspect).any():
        markers = listed(f"{marker:.12g}" for marker in np.unique(values[marked]))
        reading.warn(f"{markers} in {name!r} is read as a marker for no value ({_counted(marked.sum(), 'row')}).")
    return np.where(marked, np.nan, values)


def close_gaps(grid: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    step = pd.Timedelta(grid.index.freq)
    max_hours = DEFAULT_MAX_GAP_HOURS if reading.max_gap_hours is None else reading.max_gap_hours
    missing = grid.isna().to_numpy()
    in_long_gap = np.zeros_like(missing)
    for column in np.flatnonzero(missing.any(axis=0)):
        for first, stop in runs(missing[:, column]):
            in_long_gap[first:stop, column] = (stop - first) * step / HOUR > max_hours
    kept = _outside_long_gaps(grid, in_long_gap, max_hours, reading)
    filled = missing & kept[:, None]
    if (n_filled := filled.sum(axis=0).max()) > MAX_FILLED_SHARE * kept.sum():
        worst = filled.sum(axis=0).argmax()
        first = grid.index[filled[:, worst]][0]
        whose = "" if reading.net is None else f" of {reading.element} {grid.columns[worst]}"
        empty = f"{n_filled} of {kept.sum()} steps{whose} have no value, the first at {first:%Y-%m-%d %H:%M}."
        if reading.max_gap_hours is None:
            again = "For a whole series, export the data again, at the step at which it was measured."
            raise refusal(
                f"{empty} By default, no more than {MAX_FILLED_SHARE:.0%} of a series is interpolated.",
                passing("Pass {} to leave out every day with a gap.", max_gap_hours=0, long_gaps="drop"),
                by_hand=" ".join([again, *reading.warnings]),
            )
        reading.warn(f"{empty} With max_gap_hours, {n_filled / kept.sum():.0%} of the series is thus made up.")
    if filled.any():
        firsts = [first for column in filled.T for first, _ in runs(column)]
        reading.warn(
            f"{_counted(filled.sum(), 'missing value')} in {_counted(len(firsts), 'gap')} filled by interpolation, "
            f"at {listed(grid.index[sorted(set(firsts))].strftime('%Y-%m-%d %H:%M'))}."
        )
        grid = grid.interpolate(limit_direction="both")
    return grid if kept.all() else grid[kept]


def _outside_long_gaps(grid: pd.DataFrame, in_gap: np.ndarray, max_hours: float, reading: Reading) -> np.ndarray:
    """Which steps lie on days without a long gap."""
    days = grid.index.tz_localize(None).normalize()
    in_any = np.asarray(in_gap.any(axis=1))
    kept = ~days.isin(days[in_any])
    if kept.all():
        return kept
    where = "" if reading.net is None else f" for {reading.element} {listed(grid.columns[in_gap.any(axis=0)])}"
    gaps = f"Gaps of more than {max_hours:g} h{where}: {listed(_periods(grid, in_any))}"
    n_days = _counted(days[~kept].nunique(), "day")
    if reading.long_gaps == "refuse" or not kept.any():
        longest = max(stop - first for first, stop in runs(in_any)) * pd.Timedelta(grid.index.freq)
        how = "with the register's energy, spread evenly" if reading.cumulative else "by interpolation"
        filling = passing(f"Pass {{}} to fill them {how}.", max_gap_hours=math.ceil(longest / HOUR))
        raise refusal(
            f"{gaps}." if kept.any() else f"{gaps}. They touch every day.",
            passing(f"Pass {{}} to leave out {n_days}.", long_gaps="drop"),
            *([filling] if grid.isna().mean().max() <= MAX_FILLED_SHARE else []),
            by_hand=" ".join(["For the true values, export the data again.", *reading.warnings]),
        )
    reading.warn(f"{gaps}. Left out for that: {n_days}.")
    return kept


def _periods(grid: pd.DataFrame, in_gap: np.ndarray) -> list[str]:
    times = grid.index
    return [
        f"{times[first]:%Y-%m-%d %H:%M} to {times[stop - 1] + times.freq:%Y-%m-%d %H:%M} "
        f"({_counted(stop - first, 'step')})"
        for first, stop in runs(in_gap)
    ]


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
