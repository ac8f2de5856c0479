"""Dates from their text, once the order of day, month and year is settled."""

import re
from datetime import date

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading.remedies import Remedy, refusal
from pp_derplan.profiles.reading.request import Reading
from pp_derplan.profiles.reading.stamp_text import not_a_stamp
from pp_derplan.profiles.reading.vocabulary import month_number

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Two-digit years from here on are of the last century, as in C's strptime.
FIRST_SHORT_YEAR = 69
# Measurements lie well within these; a year outside is a typing error.
YEARS = range(1900, 2200)
# A day taken for a two-digit year moves the date by a year for each day of data.
DAYS_PER_YEAR = 365


def parse_dates(cells: pd.Series, reading: Reading) -> np.ndarray:
    order = reading.date_order or reading.provider.date_order
    codes, texts = pd.factorize(cells.to_numpy())
    readings = {name: [date_from_text(text, name) for text in texts] for name in ([order] if order else ORDERS)}
    valid = {name: np.array(dates, "datetime64[D]") for name, dates in readings.items() if None not in dates}
    if not valid:
        bad = texts[min(readings.values(), key=lambda dates: dates.count(None)).index(None)]
        error = not_a_stamp(cells.index[cells == bad][0], bad)
        raise InputError(f"{error} Dates are read with the {ORDERS[order]}.") if order else error
    chosen = order or _only_order(valid, texts[0], cells.index[0])
    if len({tuple(dates) for dates in readings.values()}) > 1:
        reading.tell(f"Dates have the {ORDERS[chosen]}.")
    return valid[chosen][codes].astype("datetime64[m]")


def _only_order(valid: dict[str, np.ndarray], example: str, row: int) -> str:
    spans = {name: np.ptp(dates).astype(int) for name, dates in valid.items()}
    orders = [name for name in valid if spans[name] < min(spans.values()) + DAYS_PER_YEAR]
    # No country writes the month first with dots.
    if "dmy" in orders and re.match(r"\d+\.", example):
        return "dmy"
    if all((valid[name] == valid[orders[0]]).all() for name in orders):
        return orders[0]
    choices = {
        f"date_order={name!r} ({ORDERS[name]}: {valid[name].min()} to {valid[name].max()})": {"date_order": name}
        for name in orders
    }
    cause = f"Dates such as {example!r} in row {row} can be read in more than one way."
    raise refusal(cause, Remedy("Pass {}.", choices, " or "))


def in_years_from(start: pd.Timestamp, days: np.ndarray) -> np.ndarray:
    """For dates whose year is a placeholder. The earliest is on or after ``start``, and January follows December."""
    dates = pd.DatetimeIndex(days)
    month = np.unwrap(dates.month.to_numpy() - 1, period=12)
    first = dates[np.lexsort((dates.day, month))[0]]
    year = start.year + ((first.month, first.day) < (start.month, start.day)) + month // 12 - month.min() // 12
    moved = pd.to_datetime(pd.DataFrame({"year": year, "month": dates.month, "day": dates.day}), errors="coerce")
    if moved.hasnans:
        raise InputError(f"The file has a 29 February, which {year[moved.isna()][0]} has not. Check start=.")
    return moved.to_numpy("datetime64[m]")


def date_from_text(text: str, order: str) -> date | None:
    """None if the text is no date. ``order``, a key of ``ORDERS``, counts where the text leaves it open."""
    fields = re.findall(r"\d+", text)
    if word := re.search(r"[^\W\d_]{3,}", text):
        order, fields = "mdy", [str(month_number(word[0])), *fields]
    elif len(fields) == 1:
        order, fields = "ymd", [text[:4], text[4:6], text[6:]]
    elif fields and len(fields[0]) == 4:
        order = "ymd"
    try:
        year, month, day = (int(fields[order.index(letter)]) for letter in "ymd")
        if year < 100:
            year += 1900 if year >= FIRST_SHORT_YEAR else 2000
        return date(year, month, day) if year in YEARS else None
    except (ValueError, IndexError):
        return None
