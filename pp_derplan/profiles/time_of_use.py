"""A table of prices by month, weekday and time on the local clock, which must give every minute exactly one."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError, Problems, checked_each, naming, rewording, suggestion
from pp_derplan.profiles.clock import parse_date
from pp_derplan.profiles.series import is_number, listed, runs

# Spelt out, because the names of the module calendar follow the user's locale.
_MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_SUNDAY = _WEEKDAYS.index("Sunday")
_MINUTES = 24 * 60
_KEYS = ("price_per_mwh", "months", "weekdays", "hours", "name")
#: As ``hours``: whatever time of its months and weekdays the other rows leave.
_OTHER = "other"
_DASH = r"\s*[-–]\s*"
_TIME = r"(\d{1,2})(?::([0-5]\d))?"
#: Clocks change on the hour or the half hour, by one or the other.
_CLOCK_CHANGE_MINUTES = 30


@dataclass(frozen=True, eq=False)
class _Period:
    """A row of the table."""

    label: str
    price_per_mwh: float
    #: [month, weekday, minute]
    covers: np.ndarray
    takes_rest: bool


class TimeOfUse:
    def __init__(self, table: object, holidays: object) -> None:
        periods = checked_each(lambda numbered: _period(*numbered), enumerate(_rows(table), start=1))
        Problems([*_overlaps(periods), *_gaps(periods)]).raise_if_any()
        self.n_rows = len(periods)
        #: [month, weekday, minute]
        self.price_per_mwh = np.empty(periods[0].covers.shape)
        for period in sorted(periods, key=lambda period: not period.takes_rest):
            self.price_per_mwh[period.covers] = period.price_per_mwh
        with naming("holidays"):
            dates = _items(holidays)
            self.holidays = pd.DatetimeIndex(checked_each(lambda date: parse_date(date, dates), dates)).as_unit("ns")

    @property
    def knows_weekdays(self) -> bool:
        return bool(np.ptp(self.price_per_mwh, axis=1).any())

    def mean_prices(self, starts: pd.DatetimeIndex, step: pd.Timedelta, zone: tzinfo | None) -> np.ndarray:
        """The mean over each step, taken from pieces so short that neither the price nor the clock changes in one."""
        changes = np.flatnonzero(np.diff(self.price_per_mwh).any(axis=(0, 1))) + 1
        piece_minutes = np.gcd.reduce([_CLOCK_CHANGE_MINUTES, *changes])
        piece_ns = np.gcd(step.value, pd.Timedelta(minutes=piece_minutes).value)
        offsets = pd.to_timedelta(np.arange(0, step.value, piece_ns))
        times = starts.repeat(len(offsets)) + np.tile(offsets, len(starts))
        wall = times if zone is None else times.tz_convert(zone).tz_localize(None)
        weekday = np.where(wall.normalize().isin(self.holidays), _SUNDAY, wall.dayofweek)
        prices = self.price_per_mwh[wall.month - 1, weekday, wall.hour * 60 + wall.minute].reshape(len(starts), -1)
        # Rounding must not move the mean of equal prices off them.
        return np.clip(prices.mean(axis=1), prices.min(axis=1), prices.max(axis=1))


def _rows(table: object) -> list[Mapping[str, Any]]:
    if isinstance(table, pd.DataFrame):
        table = [row.dropna().to_dict() for _, row in table.astype(object).iterrows()]
    if not (isinstance(table, list | tuple) and table and all(isinstance(row, Mapping) for row in table)):
        raise InputError(
            "time_of_use is no list of rows. Give each row a price_per_mwh, and the months, weekdays and hours in "
            "which it applies."
        )
    return list(table)


def _period(number: int, row: Mapping[str, Any]) -> _Period:
    label = f"row {number}" + (f" ({row['name']})" if "name" in row else "")
    problems = Problems(f"There is no key {key!r}. {suggestion(key, _KEYS)}" for key in row if key not in _KEYS)
    if not is_number(price := row.get("price_per_mwh")):
        problems.append(f"price_per_mwh is {'missing' if price is None else repr(price)}. Give a finite number.")
    hours = row.get("hours")
    takes_rest = isinstance(hours, str) and hours.strip().lower() == _OTHER
    axes = (("months", row.get("months")), ("weekdays", row.get("weekdays")), ("hours", None if takes_rest else hours))
    with naming(f"time_of_use {label}"):
        with problems.collect():
            months, weekdays, minutes = checked_each(lambda axis: chosen_times(*axis), axes)
        problems.raise_if_any()
    return _Period(label, float(row["price_per_mwh"]), months[:, None, None] & weekdays[:, None] & minutes, takes_rest)


def chosen_times(key: str, given: object) -> np.ndarray:
    """A flag for each month, weekday or minute of the day, by the ``key`` "months", "weekdays" or "hours"."""
    axes = {"months": (len(_MONTHS), _months), "weekdays": (len(_WEEKDAYS), _weekdays), "hours": (_MINUTES, _minutes)}
    return _chosen(key, given, *axes[key])


def spelt_out(key: str, given: object) -> str | None:
    """The same times in one spelling, such as "Jan-Feb, Dec"; None for all."""
    with rewording(lambda text: text.replace(f', or "{_OTHER}"', "")):
        flags = chosen_times(key, given)
    if flags.all():
        return None
    text = _clock_ranges(flags) if key == "hours" else _ranges(flags, _MONTHS if key == "months" else _WEEKDAYS)
    return text.replace(" and ", ", ")


def _chosen(key: str, given: object, size: int, read_span: Callable[[object], tuple[int, int]]) -> np.ndarray:
    """A flag for each place on a ring. ``read_span`` gives an item's first place and the one after its last."""
    if given is None:
        return np.ones(size, dtype=bool)
    chosen = np.zeros(size, dtype=bool)
    for item in _items(given):
        start, stop = read_span(item)
        chosen[np.arange(start, stop if stop > start else stop + size) % size] = True
    if not chosen.any():
        raise InputError(f"{key} is empty. Name some, or leave the key out for all.")
    return chosen


def _items(given: Any) -> list[Any]:
    entries = list(given) if pd.api.types.is_list_like(given) else [given]
    return [item for entry in entries for item in (entry.split(",") if isinstance(entry, str) else [entry])]


def _months(item: object) -> tuple[int, int]:
    text = f"{item:g}" if is_number(item) else str(item)
    numbers = {str(number): name for number, name in enumerate(_MONTHS, start=1)}
    if span := _named_span(re.sub(r"\d+", lambda digits: numbers.get(digits[0].lstrip("0"), "?"), text), _MONTHS):
        return span
    raise InputError(f'months has {item!r}. Write names or numbers from 1 to 12, such as "Jun-Sep" or [1, 2, 12].')


def _weekdays(item: object) -> tuple[int, int]:
    """Numbers are refused, as weeks begin on Sunday or on Monday, and with 0 or with 1."""
    if span := _named_span(str(item), _WEEKDAYS):
        return span
    raise InputError(f'weekdays has {item!r}. Write English names, such as "Mon-Fri" or "Sat, Sun".')


def _named_span(text: str, names: Sequence[str]) -> tuple[int, int] | None:
    words = re.split(_DASH, text.strip().capitalize())
    places = [at for word in words for at, name in enumerate(names) if word[2:] and name.startswith(word.capitalize())]
    return (places[0], places[-1] + 1) if len(places) == len(words) <= 2 else None


def _minutes(item: object) -> tuple[int, int]:
    if isinstance(item, str) and (match := re.fullmatch(_TIME + _DASH + _TIME, item.strip())):
        start, stop = (60 * int(match[group]) + int(match[group + 1] or 0) for group in (1, 3))
        if start != stop and start < _MINUTES and stop <= _MINUTES:
            return start, stop
    raise InputError(
        f'hours has {item!r}. Write a start and an end from 0 to 24, such as "8-21" or "22:30-06:00", or "{_OTHER}".'
    )


def _overlaps(periods: list[_Period]) -> Iterator[str]:
    for one, other in combinations(periods, 2):
        if one.takes_rest == other.takes_rest and (both := one.covers & other.covers).any():
            yield (
                f"time_of_use {one.label} and {other.label} overlap: {listed(_in_words(both), 3, '; ')}. Shorten one"
                + ("." if one.takes_rest else f', or give the general one hours = "{_OTHER}".')
            )


def _gaps(periods: list[_Period]) -> Iterator[str]:
    uncovered = ~np.any([period.covers for period in periods], axis=0)
    if uncovered.any():
        edges = uncovered != np.roll(uncovered, 1, axis=2)
        edges = (edges | np.roll(edges, -1, axis=2)) & ~uncovered
        # Where whole days are missing, no row ends at the gap, and those of the same months are the likeliest.
        near = edges if edges.any() else uncovered.any(axis=(1, 2), keepdims=True)
        beside = listed(period.label for period in periods if (period.covers & near).any())
        yield (
            f"time_of_use has no price for {listed(_in_words(uncovered), 3, '; ')}. "
            f'Extend {f"a row beside it ({beside})" if beside else "a row"}, or add one with hours = "{_OTHER}".'
        )


def _in_words(flags: np.ndarray) -> list[str]:
    """Such as "Jun-Sep, Mon-Fri, 12:00-13:00", for each set of times that days have in common."""
    months_by_times: dict[tuple[str, str], np.ndarray] = {}
    for month, week in enumerate(flags):
        for day in week[week.any(axis=1)]:
            times = _ranges((week == day).all(axis=1), _WEEKDAYS), _clock_ranges(day)
            months_by_times.setdefault(times, np.zeros(len(_MONTHS), dtype=bool))[month] = True
    return [", ".join([_ranges(months, _MONTHS), *times]) for times, months in months_by_times.items()]


def _clock_ranges(minutes: np.ndarray) -> str:
    return " and ".join("-".join(f"{at // 60:02}:{at % 60:02}" for at in run) for run in runs(minutes))


def _ranges(flags: np.ndarray, names: Sequence[str]) -> str:
    return " and ".join("-".join(dict.fromkeys([names[first][:3], names[stop - 1][:3]])) for first, stop in runs(flags))
