"""Wall-clock stamps placed in a zone, through the skipped and the repeated hour."""

from dataclasses import dataclass
from datetime import tzinfo
from enum import Enum, auto

import numpy as np
import pandas as pd

SECOND = pd.Timedelta(seconds=1)


class Convention(Enum):
    """How a file labels the moments at which the clock changes; 02:00 becomes 03:00 in the examples."""

    NEW_CLOCK = auto()  # 01:45, 03:00, 03:15
    OLD_CLOCK = auto()  # 01:45, 02:00, 03:15: an interval's end, on the clock that ran during it
    ELAPSED = auto()  # 01:45, 02:00, 02:15: the time since midnight, so that this day ends at 23:00


@dataclass(frozen=True, eq=False)
class Placement:
    """``times`` is NaT for stamps in the skipped hour. ``n_faults`` counts what speaks against this reading."""

    zone: tzinfo | None
    convention: Convention
    times: pd.DatetimeIndex
    n_faults: int


def wall_clock(stamps: pd.DataFrame) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(stamps.day.to_numpy() + pd.to_timedelta(stamps.minute.to_numpy(), "min")).as_unit("ns")


def place(stamps: pd.DataFrame, zone: tzinfo | None, convention: Convention) -> Placement:
    """``stamps`` are oldest first, and their column ``has_value`` tells data from empty rows."""
    wall = wall_clock(stamps)
    if zone is None:
        times = wall
    elif convention is Convention.ELAPSED:
        days = pd.DatetimeIndex(stamps.day).as_unit("ns")
        first = np.ones(len(days), bool)
        times = days.tz_localize(zone, ambiguous=first, nonexistent="shift_forward") + (wall - days)
    else:
        early = SECOND if convention is Convention.OLD_CLOCK else pd.Timedelta(0)
        times = _localized(wall - early, zone, stamps.winter.to_numpy()) + early
    return Placement(zone, convention, times, count_faults(times[stamps.has_value.to_numpy()]))


def _localized(wall: pd.DatetimeIndex, zone: tzinfo, marked_winter: np.ndarray) -> pd.DatetimeIndex:
    unclear = np.flatnonzero(wall.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna())
    winter = np.zeros(len(wall), bool)
    for _, positions in pd.Series(unclear).groupby(wall[unclear].normalize()):
        winter[positions] = _second_pass(wall[positions])
    # Where only one of two equal stamps is marked, the other is the other pass.
    winter = (winter | wall.isin(wall[marked_winter == 0])) & ~wall.isin(wall[marked_winter == 1])
    winter = np.where(np.isnan(marked_winter), winter, marked_winter == 1)
    return wall.tz_localize(zone, ambiguous=~winter, nonexistent="NaT")


def _second_pass(hour: pd.DatetimeIndex) -> np.ndarray:
    """A stamp's second appearance is the second pass. One that appears once is, if the clock has gone back."""
    gone_back = np.logical_or.accumulate(np.r_[False, hour[1:] < hour[:-1]])
    return np.where(hour.duplicated(keep=False), hour.duplicated(), gone_back)


def count_faults(times: pd.DatetimeIndex) -> int:
    """Stamps that do not exist or repeat, and changes of step. A gap counts the same however long it is."""
    distances = np.diff(np.unique(times.dropna().asi8))
    n_repeated = times.dropna().duplicated().sum()
    return int(times.hasnans + n_repeated + np.count_nonzero(np.diff(distances)))
