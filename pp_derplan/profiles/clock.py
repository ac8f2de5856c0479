"""Standard time, and the grid of equal steps from midnight to midnight."""

import math
from datetime import timezone, tzinfo
from numbers import Real

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.series import DAY

# Lets a step of ten minutes be typed as 0.1667 hours.
STEP_TOLERANCE = 1e-3
SECONDS_PER_DAY = 86_400


def parse_zone(zone: str | tzinfo) -> tzinfo:
    try:
        if isinstance(zone, str | tzinfo):
            return pd.Timestamp("2000-01-01", tz="UTC").tz_convert(zone).tz
    except (LookupError, ValueError):
        pass
    raise InputError(f"timezone={zone!r} is unknown. Give a name such as 'Europe/Berlin', or an offset: 'UTC+01:00'.")


def standard_time(zone: tzinfo, year: int) -> timezone:
    """The zone's offset without daylight saving: the smaller of January's and July's, on either hemisphere."""
    return timezone(min(pd.Timestamp(year, month, 15, tz="UTC").tz_convert(zone).utcoffset() for month in (1, 7)))


def on_clock(index: pd.DatetimeIndex, clock: tzinfo | None) -> pd.DatetimeIndex:
    """What the clock shows at these stamps. Stamps without a zone are taken to be on it already."""
    return (index if index.tz is None else index.tz_convert(clock).tz_localize(None)).as_unit("ns")


def day_grid(dates: pd.DatetimeIndex, steps_per_day: int, clock: tzinfo | None = None) -> pd.DatetimeIndex:
    """The start of every step of these days."""
    since_midnight = np.arange(steps_per_day) * (DAY / steps_per_day).to_timedelta64()
    starts = dates.as_unit("ns").to_numpy()[:, None] + since_midnight
    return pd.DatetimeIndex(starts.ravel(), name="time").tz_localize(clock)


def steps_in_day(step_hours: float) -> int:
    """How many steps of this length make a day."""
    if isinstance(step_hours, Real) and not isinstance(step_hours, bool) and 24 / SECONDS_PER_DAY <= step_hours <= 24:
        count = round(24 / step_hours)
        if math.isclose(count * step_hours, 24, rel_tol=STEP_TOLERANCE) and SECONDS_PER_DAY % count == 0:
            return count
    raise InputError(f"step_hours={step_hours!r} does not divide a day. Give a number such as 0.25, 1 or 6.")


def resampled(values: np.ndarray, old_steps_per_day: int, new_steps_per_day: int) -> np.ndarray:
    """Rows of whole days at another step: each new row is the mean over its interval, so energy is kept."""
    common = math.lcm(old_steps_per_day, new_steps_per_day)
    fine = values if common == old_steps_per_day else np.repeat(values, common // old_steps_per_day, axis=0)
    group = common // new_steps_per_day
    return fine.reshape(len(fine) // group, group, values.shape[1]).mean(axis=1)


def parse_date(date: object) -> pd.Timestamp:
    """A calendar day, as midnight without a zone."""
    try:
        # pandas would read a number as nanoseconds since 1970.
        stamp = pd.NaT if isinstance(date, Real) else pd.Timestamp(date)
    except (TypeError, ValueError):
        stamp = pd.NaT
    if stamp is pd.NaT or stamp != stamp.normalize():
        raise InputError(f"{date!r} is not a date. Write it like '2016-03-01', without a time of day.")
    return stamp.tz_localize(None)
