"""Standard time, and the grid of equal steps from midnight to midnight."""

import math
import re
from collections.abc import Iterable
from datetime import datetime, timezone, tzinfo
from numbers import Real

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.series import DAY

# Lets a step of ten minutes be typed as 0.1667 hours.
STEP_TOLERANCE = 1e-3
SECONDS_PER_DAY = 86_400
_YEAR_LAST = re.compile(
    r"(?:[^\W\d]+\.?,? )?(?P<first>\d\d?)(?P<mark>[./ -]) *(?P<second>\d\d?)(?P=mark) *"
    r"(?P<year>\d{4}|\d\d)(?P<time> .*)?"
)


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


def parse_date(date: object, beside: Iterable[object] = ()) -> pd.Timestamp:
    """A calendar day, as midnight without a zone.

    With dots, the day comes first. With slashes or dashes and the year last, the order is the only one that suits the
    date and those ``beside`` it.
    """
    try:
        # pandas would read a number as nanoseconds since 1970.
        stamp = pd.NaT if isinstance(date, Real) else pd.Timestamp(_year_first(date, beside))
    except InputError:
        raise
    except (TypeError, ValueError):
        stamp = pd.NaT
    if stamp is pd.NaT or stamp != stamp.normalize():
        raise InputError(f"{date!r} is not a date. Write it like '2016-03-01', without a time of day.")
    return stamp.tz_localize(None)


def _year_first(date: object, beside: Iterable[object]) -> object:
    """pandas takes the month first wherever it can, so it is given no date with the year last."""
    if not (match := _year_last(date)):
        return date
    first, second, year = (int(match[part]) for part in ("first", "second", "year"))
    if match["mark"] == ".":
        day_first = True
    elif len(match["year"]) == 2:
        raise InputError(f"{date!r} does not say which part is the year. Write it like '2016-03-01'.")
    else:
        others = [other for other in map(_year_last, [date, *beside]) if other and other["mark"] == match["mark"]]
        day_first, month_first = (any(int(other[part]) > 12 for other in others) for part in ("first", "second"))
        if day_first == month_first and first != second and max(first, second) <= 12:
            raise InputError(
                f"{date!r} may have the day or the month first. Write '{year}-{second:02}-{first:02}' or "
                f"'{year}-{first:02}-{second:02}'."
            )
        day_first = first > 12 or (day_first and second <= 12)
    day, month = (first, second) if day_first else (second, first)
    year = datetime.strptime(match["year"], "%y").year if len(match["year"]) == 2 else year
    return f"{datetime(year, month, day):%Y-%m-%d}{match['time'] or ''}"


def _year_last(date: object) -> re.Match[str] | None:
    return _YEAR_LAST.fullmatch(date.strip()) if isinstance(date, str) else None
