"""The user's clocks and meter, by which a history in standard time is billed."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_derplan.profiles.series import DAY, listed


class Borrowed(NamedTuple):
    """The end of a day in standard time that the data lacks, since it stops at midnight in summer time."""

    #: Where the data stops, in standard time without a zone, and how long before that the values were recorded.
    start: pd.Timestamp
    earlier: pd.Timedelta
    #: Whether they also serve at their own time. If not, they are the hour by which the data starts too early.
    repeats: bool

    def covers(self, starts_ns: np.ndarray) -> np.ndarray:
        return (starts_ns >= self.start.value) & (starts_ns < self.start.ceil("D").value)


@dataclass(frozen=True)
class MeterCalendar:
    #: The zone whose clocks the bill follows. Without one, the stamps are read as they are.
    zone: tzinfo | None = None
    #: The interval that the meter takes a mean over: the loads' own step. Without one, it is the history's.
    step: pd.Timedelta | None = None
    borrowed: tuple[Borrowed, ...] = ()

    def as_recorded(self, index: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """When the values of these steps were recorded."""
        starts_ns, earlier_ns = index.tz_localize(None).as_unit("ns").asi8, np.zeros(len(index), dtype="int64")
        for hour in self.borrowed:
            earlier_ns[hour.covers(starts_ns)] = hour.earlier.value
        return index - pd.to_timedelta(earlier_ns)

    def local_times(self, index: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """What the user's clocks showed at the start of each step."""
        times = self.as_recorded(index)
        return (times if self.zone is None else times.tz_convert(self.zone)).tz_localize(None)

    def local_dates(self, index: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return self.local_times(index).normalize()

    def averaged_to(self, step: pd.Timedelta) -> "MeterCalendar":
        return self if self.step is None else replace(self, step=max(self.step, step))

    def on_repeats(self, dates: pd.DatetimeIndex) -> list[str]:
        """A sentence on the hours of these days that the data does not have, if there are any."""
        days = [hour.start.date() for hour in self.borrowed if hour.repeats and hour.start.normalize() in dates]
        text = "ends an hour early in standard time, so the first hour on its clocks also stands for its last."
        return [f"The data of {listed(days)} {text}"] if days else []

    def window_steps(self, steps_per_day: int) -> int:
        """How many steps the meter takes a mean over: the most that fit into its interval, and that divide a day."""
        most = 1 if self.step is None else max(self.step * steps_per_day // DAY, 1)
        return next(count for count in range(most, 0, -1) if steps_per_day % count == 0)
