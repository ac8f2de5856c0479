"""A price on the highest import, as a tariff states it: when it is measured, over how long, and what is billed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError, Problems, checked_each, naming, suggestion
from pp_derplan.profiles.periods import PERIODS_A_YEAR, Periods
from pp_derplan.profiles.profiles import Profiles
from pp_derplan.profiles.series import is_number
from pp_derplan.profiles.time_of_use import chosen_times, spelt_out

#: The name of the charge that the options ``peak_price_per_mw`` and ``peak_period`` stand for.
PEAK_PRICE = "peak price"
_TIMES = ("months", "weekdays", "hours")
_MINUTES_A_DAY = 24 * 60
#: A name heads a line of the bill, and stands in a picture's legend.
_LONGEST_NAME = 60


@dataclass(frozen=True)
class DemandCharge:
    """A price on each substation's highest import in a period. The option ``demand_charges`` takes a list of them.

    The measured peak of a period is the highest mean import over a window. The billed peak is the largest of that,
    ``min_mw`` and the ratchet. Windows, times and ratchets need ``method="history"``.

    Args:
        price_per_mw: Paid in each period, on the billed peak. 12 per kW are 12,000.
        period: ``"month"``, or ``"year"`` for twelve months from the history's start.
        months: Only windows that start in these count, such as ``"Jun-Sep"`` or ``[1, 2, 12]``. A month without any
            window that counts is not billed.
        weekdays: Likewise, such as ``"Mon-Fri"``.
        hours: Likewise on the local clock, such as ``"12-18"`` or ``"8-12, 18:30-23"``.
        window_minutes: The length of the fixed blocks, from midnight on, that the import is averaged over. It is a
            whole number of steps, and by default the meter's one.
        ratchet_percent: A month is billed for at least this share of the highest measured peak of the months before.
        ratchet_months: How many months that looks back. Twelve months of history are a cycle for this.
        min_mw: The least demand that is billed.
        name: For its line of the bill. By default "charge 1", "charge 2" and so on.
    """

    price_per_mw: float
    _: KW_ONLY
    period: str = "month"
    months: str | int | Sequence[str | int] | None = None
    weekdays: str | Sequence[str] | None = None
    hours: str | Sequence[str] | None = None
    window_minutes: float | None = None
    ratchet_percent: float = 0
    ratchet_months: int = 11
    min_mw: float = 0
    name: str | None = None

    def __post_init__(self) -> None:
        """Checks all values, and keeps them as plain numbers and text, which a saved plan can hold."""
        plain = {key: value.item() for key, value in vars(self).items() if isinstance(value, np.generic)}
        vars(self).update(plain)
        problems = Problems(self._faults())
        for key in _TIMES:
            with problems.collect():
                vars(self)[key] = spelt_out(key, getattr(self, key))
        problems.raise_if_any()
        vars(self)["ratchet_months"] = int(self.ratchet_months)

    def _faults(self) -> Iterator[str]:
        for key in ("price_per_mw", "min_mw"):
            if not (is_number(value := getattr(self, key)) and value >= 0):
                yield f"{key} is {value!r}. Give a finite number, 0 or more."
        if not (isinstance(self.period, str) and self.period in PERIODS_A_YEAR):
            yield f"period is {self.period!r}. {suggestion(self.period, PERIODS_A_YEAR)}"
        minutes, percent, months = self.window_minutes, self.ratchet_percent, self.ratchet_months
        if minutes is not None and not (is_number(minutes) and minutes > 0 and _MINUTES_A_DAY % minutes == 0):
            yield f"window_minutes is {minutes!r}. Give a number that divides a day, such as 15, 30 or 60."
        if not (is_number(percent) and 0 <= percent <= 100):
            yield f"ratchet_percent is {percent!r}. Give a number from 0 to 100."
        elif percent and self.period == "year":
            yield "A ratchet needs monthly periods. Give period='month', or leave out ratchet_percent."
        if not (is_number(months) and months >= 1 and months % 1 == 0):
            yield f"ratchet_months is {months!r}. Give a whole number, 1 or more."
        name = self.name
        if name is not None and not (isinstance(name, str) and name.isprintable() and name.strip()):
            yield f"name is {name!r}. Give one line of text."
        elif name is not None and len(name) > _LONGEST_NAME:
            yield f"name has {len(name)} characters. Give at most {_LONGEST_NAME}."

    @property
    def is_timed(self) -> bool:
        """Whether only some windows count."""
        return any(getattr(self, key) is not None for key in _TIMES)


def read_charges(given: object) -> list[dict[str, Any]] | None:
    """The option as plain data, with a name for each charge; None if there is none."""
    entries = [given] if isinstance(given, DemandCharge | Mapping) else given
    if not isinstance(entries, list | tuple):
        raise InputError(f"Option demand_charges is {given!r}. Give a list of DemandCharge.")
    charges = checked_each(lambda numbered: _charge(*numbered), enumerate(entries, start=1))
    names = [PEAK_PRICE, *(charge.name for charge in charges)]
    Problems(
        f"demand_charges: the name {name!r} is taken. Give each charge its own."
        for name in dict.fromkeys(names)
        if names.count(name) > 1
    ).raise_if_any()
    return [asdict(charge) for charge in charges] or None


def _charge(number: int, given: object) -> DemandCharge:
    with naming(f"demand_charges {number}"):
        if isinstance(given, Mapping):
            keys = [field.name for field in fields(DemandCharge)]
            problems = Problems(f"There is no key {key!r}. {suggestion(key, keys)}" for key in given if key not in keys)
            problems.extend(["price_per_mw is missing. Give it."] * ("price_per_mw" not in given))
            problems.raise_if_any()
            given = DemandCharge(**given)
        if not isinstance(given, DemandCharge):
            raise InputError(f"It is {given!r}. Give a DemandCharge, or a table of its arguments.")
    return replace(given, name=given.name or f"charge {number}")


def charges_of(options: Mapping[str, Any]) -> tuple[DemandCharge, ...]:
    """All that have a price, from options that are checked. ``peak_price_per_mw`` comes first."""
    first = DemandCharge(options["peak_price_per_mw"], period=options["peak_period"], name=PEAK_PRICE)
    charges = first, *(DemandCharge(**values) for values in options["demand_charges"] or ())
    return tuple(charge for charge in charges if charge.price_per_mw)


def needing_a_history(charges: Sequence[DemandCharge], method: str) -> Iterator[str]:
    """A problem for each charge that a few representative days cannot bill."""
    for charge in charges if method != "history" else ():
        if keys := [key for key in (*_TIMES, "window_minutes", "ratchet_percent") if getattr(charge, key)]:
            yield (
                f"demand_charges, {charge.name}: method {method!r} has no calendar, so it cannot bill "
                f"{' or '.join(keys)}. Use method 'history'."
            )


def window_steps(charge: DemandCharge, profiles: Profiles) -> int:
    """Raises ``InputError`` unless the window is a whole number of steps."""
    if charge.window_minutes is None:
        return profiles._calendar.window_steps(profiles.steps_per_day)
    count, rest = divmod(charge.window_minutes * profiles.steps_per_day, _MINUTES_A_DAY)
    if rest:
        raise InputError(
            f"demand_charges, {charge.name}: window_minutes is {charge.window_minutes:g}, which is no whole number of "
            f"the history's steps of {60 * profiles.step_hours:g} minutes. Give finer data, or a window of whole steps."
        )
    return int(count)


def period_of_step(charge: DemandCharge, profiles: Profiles, periods: Periods) -> np.ndarray:
    """[day, step]: which of the charge's ``periods`` each step is measured in, or -1 if its window does not count.

    All steps of a window go with the first.
    """
    of_step = periods.of_step
    if charge.is_timed:
        in_months, on_weekdays, at_minutes = (chosen_times(key, getattr(charge, key)) for key in _TIMES)
        clock, months = profiles._calendar.local_times(profiles.index), Periods.of(profiles, "month")
        # The month is the one that bills the step, so that an hour at the history's end makes no month a summer one.
        month = pd.PeriodIndex(months.names, freq="M").month.to_numpy()[months.of_step.ravel()]
        counts = in_months[month - 1] & on_weekdays[clock.dayofweek] & at_minutes[60 * clock.hour + clock.minute]
        of_step = np.where(counts.reshape(of_step.shape), of_step, -1)
    width = window_steps(charge, profiles)
    return of_step[:, np.arange(profiles.steps_per_day) // width * width]


def ratchet_shares(charge: DemandCharge, profiles: Profiles, periods: Periods) -> np.ndarray:
    """[period, period]: the first is billed for at least this share of the peak that is measured in the second."""
    own = np.eye(len(periods.names))
    if not charge.ratchet_percent:
        return own
    month, dates = pd.PeriodIndex(periods.names, freq="M").asi8, profiles.dates
    months_before = month[:, None] - month
    # Twelve months that begin in the middle of one touch thirteen.
    if month[-1] - month[0] == 11 or dates[0] + pd.DateOffset(months=12) == dates[-1] + pd.DateOffset(days=1):
        months_before = (months_before - 1) % 12 + 1
    looks_back = (months_before > 0) & (months_before <= charge.ratchet_months)
    return np.maximum(own, looks_back * charge.ratchet_percent / 100)
