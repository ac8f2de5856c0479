"""A series cut into whole days of the study's clock and step, and which of them stands for which day of the study."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.clock import day_grid, on_clock
from pp_derplan.profiles.meter_calendar import Borrowed
from pp_derplan.profiles.series import DAY, HOUR, TimeSeries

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
    borrowed: tuple[Borrowed, ...]

    def values(self, positions: np.ndarray) -> np.ndarray:
        """A row for each step of the days at these positions in ``dates``."""
        source = self.series.table.to_numpy(dtype=float)
        values = source[self.first_row[positions].ravel()]
        share = self.last_share[positions].reshape(-1, 1)
        if share.any():
            values += share * (source[self.last_row[positions].ravel()] - values)
        return values


def whole_days(
    series: TimeSeries, clock: tzinfo | None, zone: tzinfo | None, step: pd.Timedelta, like: Sequence[Borrowed] = ()
) -> WholeDays:
    """Find the days that the series covers from midnight to midnight, in standard time or on the clocks of the zone.

    ``like`` are the hours that the loads have borrowed. The series gives its values of the same time, if it has them.
    """
    stamps = on_clock(series.table.index, clock)
    # Rounding leaves out an end day of which the series has less than half, even if it could be completed.
    first, end = ((stamp + DAY / 2).floor("D") for stamp in (stamps[0], stamps[-1] + series.step))
    dates = pd.date_range(first, end, unit="ns")[:-1]
    borrowed = tuple(_lacking_in_summer(series, stamps, zone))
    row_starts, rows = _completed(stamps, series.step, borrowed)

    starts = day_grid(dates, DAY // step).asi8.reshape(len(dates), DAY // step).copy()
    for hour in like:
        recorded = starts[lacking := hour.covers(starts)] - hour.earlier.value
        starts[lacking] = np.where(_row_at(recorded, stamps.asi8, series.step)[1], recorded, starts[lacking])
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
    return WholeDays(series, dates[whole], rows[first_row[whole]], rows[last_row[whole]], last_share[whole], borrowed)


def _lacking_in_summer(series: TimeSeries, stamps: pd.DatetimeIndex, zone: tzinfo | None) -> Iterator[Borrowed]:
    """A run of days that ends at midnight in summer time lacks the last hour of its last day in standard time.

    If it also starts in summer time, its first hour is to spare, and closes the cycle. Else the last day's own first
    hour on the clocks stands in, which cannot raise a peak.
    """
    index = series.table.index
    if index.tz is None:
        return

    def is_summer_midnight(stamp: pd.Timestamp, standard: pd.Timestamp) -> bool:
        times = (stamp.tz_convert(own).tz_localize(None) for own in (index.tz, zone or index.tz))
        is_early = pd.Timedelta(0) < standard.ceil("D") - standard <= HOUR
        return is_early and any(time == standard.ceil("D") for time in times)

    lasts = np.flatnonzero(np.r_[np.diff(stamps.asi8) != series.step.value, True])
    for first, last in zip(np.r_[0, lasts[:-1] + 1], lasts, strict=True):
        end = stamps[last] + series.step
        if is_summer_midnight(index[last] + series.step, end):
            start = 0 if last == lasts[-1] and _is_whole_years(stamps[0], end) else first
            if is_summer_midnight(index[start], stamps[start]):
                yield Borrowed(end, end - stamps[start], repeats=False)
            elif end - DAY >= stamps[first]:
                yield Borrowed(end, DAY, repeats=True)


def _completed(
    stamps: pd.DatetimeIndex, step: pd.Timedelta, borrowed: Sequence[Borrowed]
) -> tuple[np.ndarray, np.ndarray]:
    """Starts in nanoseconds and their rows, with those that stand in where the series lacks some."""
    starts, rows = _closed_to_a_ring(stamps, step)
    for hour in borrowed:
        added = np.setdiff1d(np.arange(hour.start.value, hour.start.ceil("D").value, step.value), starts)
        places, source = np.searchsorted(starts, added), _row_at(added - hour.earlier.value, stamps.asi8, step)[0]
        starts, rows = np.insert(starts, places, added), np.insert(rows, places, source)
    return starts, rows


def _is_whole_years(first: pd.Timestamp, end: pd.Timestamp) -> bool:
    return first + pd.DateOffset(years=end.year - first.year) == end


def _closed_to_a_ring(stamps: pd.DatetimeIndex, step: pd.Timedelta) -> tuple[np.ndarray, np.ndarray]:
    """Starts in nanoseconds and their rows. A series of whole years continues at each end with its other end.

    A year in UTC lacks the first hour of 1 January in Berlin and has one to spare at its end; so no day is lost.
    """
    starts, rows = stamps.asi8, np.arange(len(stamps))
    first, end = stamps[0], stamps[-1] + step
    if not _is_whole_years(first, end):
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
