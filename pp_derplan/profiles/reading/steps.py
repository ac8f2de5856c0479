"""The length of each row's interval, and the values on one grid of interval starts."""

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading import size_limits
from pp_derplan.profiles.reading.request import Reading
from pp_derplan.profiles.reading.stamp_text import MINUTES_PER_DAY
from pp_derplan.profiles.reading.timeline import Timeline, check_enough_stamps

# A distance between stamps that holds for most of a day is a step of the file, and not a row of gaps.
MIN_MINUTES_AT_STEP = 22 * 60
# Markets and meters change between steps of up to an hour. Longer regular distances are gaps, such as nights.
MAX_MIXED_STEP_MINUTES = 60


def interval_minutes(timeline: Timeline) -> np.ndarray:
    check_enough_stamps(timeline.times)
    distances = np.diff(_minutes(timeline))
    # The room that each interval has before it would overlap its neighbour.
    room = np.r_[distances[0], distances] if timeline.marks_end else np.r_[distances, distances[-1]]
    # A range across a clock change is an hour too long or short on the wall clock.
    stated = pd.Series(timeline.length_minutes).where(lambda length: (length > 0) & (length <= room))
    if stated.notna().any():
        return np.minimum(stated.ffill().bfill().to_numpy(int), room)
    return _lengths_from_distances(room)


def on_grid(timeline: Timeline, is_energy: np.ndarray, reading: Reading) -> pd.DataFrame:
    """Mean values at the finest step, NaN in gaps. Energy becomes power; a longer interval repeats its value."""
    lengths = interval_minutes(timeline)
    starts = _minutes(timeline) - (lengths if timeline.marks_end else 0)
    step = int(np.gcd.reduce(lengths))
    _check_regular(timeline, starts, lengths, step)
    n_steps = (starts[-1] + lengths[-1] - starts[0]) // step
    _check_span(timeline, n_steps)
    values = timeline.values / np.where(is_energy, lengths[:, None] / 60, 1)
    counts = lengths // step
    within = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    grid = np.full((n_steps, values.shape[1]), np.nan)
    grid[np.repeat((starts - starts[0]) // step, counts) + within] = np.repeat(values, counts, axis=0)
    if len(used := np.unique(lengths)) > 1:
        reading.tell(f"The file mixes steps of {' and '.join(map(str, used))} min; the longer ones are split.")
    first = timeline.times[0] - pd.Timedelta(minutes=lengths[0] * timeline.marks_end)
    return pd.DataFrame(grid, pd.date_range(first, periods=n_steps, freq=pd.Timedelta(minutes=step), name="time"))


def _minutes(timeline: Timeline) -> np.ndarray:
    return timeline.times.to_numpy("datetime64[m]").astype(np.int64)


def _lengths_from_distances(room: np.ndarray) -> np.ndarray:
    distance = pd.Series(room)
    run_minutes = distance.groupby((distance != distance.shift()).cumsum()).transform("sum")
    steady = distance.where((run_minutes >= MIN_MINUTES_AT_STEP) & (distance <= MAX_MIXED_STEP_MINUTES))
    if steady.nunique() < 2:
        usual = steady.dropna() if steady.notna().any() else distance.mode()
        return np.full(len(room), int(usual.iloc[0]))
    before, after = steady.ffill().bfill(), steady.bfill().ffill()
    return np.where((room == before) | (room == after), room, np.minimum(before, after)).astype(int)


def _check_regular(timeline: Timeline, starts: np.ndarray, lengths: np.ndarray, step: int) -> None:
    usual = int(pd.Series(lengths).mode().iloc[0])
    phases = starts % step
    off_grid = (phases != pd.Series(phases).mode().iloc[0]) | np.r_[False, np.diff(starts) < lengths[:-1]]
    if step < lengths.min():
        off_grid |= lengths % usual != 0
    if off_grid.any():
        raise InputError(
            f"Row {timeline.rows[off_grid][0]}: {timeline.times[off_grid][0]:%Y-%m-%d %H:%M} does not fit the step of "
            f"{usual} min that most rows have. Correct or remove it, or average the file to one step."
        )
    if MINUTES_PER_DAY % step or step == MINUTES_PER_DAY:
        raise InputError(
            f"The stamps are {step} min apart, which does not split a day into equal steps. Export hours or "
            "quarter-hours."
        )


def _check_span(timeline: Timeline, n_steps: int) -> None:
    """A mistyped year would otherwise fill the memory with a gap."""
    if n_steps > size_limits.MAX_ROWS or n_steps * timeline.values.shape[1] > size_limits.MAX_CELLS:
        raise InputError(
            f"The stamps run from {timeline.times[0]:%Y-%m-%d} (row {timeline.rows[0]}) to "
            f"{timeline.times[-1]:%Y-%m-%d} (row {timeline.rows[-1]}), which is {n_steps:,} steps and too many. "
            "Correct those dates, or keep fewer years."
        )
