"""A series cut into whole days of the study's clock and step, and which of them stands for which day of the study."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.clock import day_grid, on_clock
from pp_derplan.profiles.series import DAY, TimeSeries

NO_MATCH = -1


@dataclass(frozen=True, eq=False)
class WholeDays:
    """Where each step of each whole day lies in a series; the arrays are days × steps.

    The study's step is no longer than the series', so it overlaps at most two rows: ``first_row``, and ``last_row``
    for the share ``last_share`` of its length. They differ where the grids are offset, as UTC hours are in India.
    """

    series: TimeSeries
    dates: pd.DatetimeIndex
    first_row: np.ndarray
    last_row: np.ndarray
    last_share: np.ndarray

    def values(self, positions: np.ndarray) -> np.ndarray:
        """A row for each step of the days at these positions in ``dates``."""
        source = self.series.table.to_numpy(dtype=float)
        values = source[self.first_row[positions].ravel()]
        share = self.last_share[positions].reshape(-1, 1)
        if share.any():
            values += share * (source[self.last_row[positions].ravel()] - values)
        return values


def whole_days(series: TimeSeries, clock: tzinfo | None, step: pd.Timedelta) -> WholeDays:
    """Find the days that the series covers from midnight to midnight."""
    stamps = on_clock(series.table.index, clock)
    # Rounding leaves out an end day of which the series has less than half, even if it could be completed.
    first, end = ((stamp + DAY / 2).floor("D") for stamp in (stamps[0], stamps[-1] + series.step))
    dates = pd.date_range(first, end, unit="ns")[:-1]
    row_starts, rows = _closed_to_a_ring(stamps, series.step)

    starts = day_grid(dates, DAY // step).asi8.reshape(len(dates), DAY // step)
    ends = starts + step.value
    first_row, starts_inside = _row_at(starts, row_starts, series.step)
    last_row, ends_inside = _row_at(ends - 1, row_starts, series.step)
    last_share = np.where(last_row == first_row, 0.0, (ends - row_starts[last_row]) / step.value)
    whole = (starts_inside & ends_inside).all(axis=1)
    if not whole.any():
        raise InputError(
            f"{series.name} holds no whole day: in standard time it runs from {stamps[0]} to "
            f"{stamps[-1] + series.step}. Give at least one day from midnight to midnight, stamped at the start "
            "of each interval."
        )
    return WholeDays(series, dates[whole], rows[first_row[whole]], rows[last_row[whole]], last_share[whole])


def _closed_to_a_ring(stamps: pd.DatetimeIndex, step: pd.Timedelta) -> tuple[np.ndarray, np.ndarray]:
    """Starts in nanoseconds and their rows. A series of whole years continues at each end with its other end.

    A year in UTC lacks the first hour of 1 January in Berlin and has one to spare at its end; so no day is lost.
    """
    starts, rows = stamps.asi8, np.arange(len(stamps))
    first, end = stamps[0], stamps[-1] + step
    if first + pd.DateOffset(years=end.year - first.year) != end:
        return starts, rows
    span, head, tail = (end - first).value, rows[: DAY // step], rows[-(DAY // step) :]
    return np.concatenate([starts[tail] - span, starts, starts[head] + span]), np.concatenate([tail, rows, head])


def _row_at(instants: np.ndarray, row_starts: np.ndarray, step: pd.Timedelta) -> tuple[np.ndarray, np.ndarray]:
    """The last row that starts by each instant, and whether the instant lies inside it."""
    row = np.searchsorted(row_starts, instants, side="right") - 1
    return row, (row >= 0) & (instants < row_starts[row] + step.value)


def match_days(wanted: pd.DatetimeIndex, available: pd.DatetimeIndex, *, keep_weekday: bool) -> np.ndarray:
    """For each wanted date, the position in ``available`` of the day that stands for it, or ``NO_MATCH``.

    That is the date itself, or else the same calendar day of another year; with ``keep_weekday``, the nearest day
    to it that falls on the wanted weekday.
    """
    positions = available.get_indexer(wanted)
    if NO_MATCH in positions:
        for stand_ins in _stand_ins(wanted, available, keep_weekday):
            positions = np.where(positions == NO_MATCH, available.get_indexer(stand_ins), positions)
    return positions


def _stand_ins(wanted: pd.DatetimeIndex, available: pd.DatetimeIndex, keep_weekday: bool) -> Iterator[pd.DatetimeIndex]:
    """The dates to try, best first."""
    calendar_days = _in_other_years(wanted, available)
    if not keep_weekday:
        yield from calendar_days
        return
    # The nearest such weekday is at most three days off. At the edge of the data, the one on the other side serves.
    offsets = [(wanted.dayofweek - days.dayofweek + 3).to_numpy() % 7 - 3 for days in calendar_days]
    for weeks_back in (0, 1):
        for days, offset in zip(calendar_days, offsets, strict=True):
            yield days + pd.to_timedelta(offset - 7 * weeks_back * np.sign(offset), unit="D")


def _in_other_years(wanted: pd.DatetimeIndex, available: pd.DatetimeIndex) -> list[pd.DatetimeIndex]:
    """The wanted dates moved by whole years; 29 February becomes the 28th where it must.

    The move that finds most days comes first, so that ten years of load meet ten years of sun and not the nearest
    one ten times. Among equals, the shortest does.
    """
    moves = range(available[0].year - wanted[-1].year, available[-1].year - wanted[0].year + 1)
    moved = [wanted + pd.DateOffset(years=years) for years in sorted(moves, key=abs) if years]
    return sorted(moved, key=lambda days: -days.isin(available).sum())
