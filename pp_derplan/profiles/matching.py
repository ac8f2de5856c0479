"""Which day of a series stands for which day of the study."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

NO_MATCH = -1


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
