"""Files without stamps, or with stamps that have no year, given those that ``start`` implies."""

import calendar
import itertools
import re

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading.day_parts import INTERVALS_PER_DAY
from pp_derplan.profiles.reading.delimited import SAMPLE_ROWS, Rows, Sheet
from pp_derplan.profiles.reading.number_text import is_missing, is_number
from pp_derplan.profiles.reading.remedies import Remedy, either, refusal
from pp_derplan.profiles.reading.request import Reading
from pp_derplan.profiles.reading.stamp_text import MINUTES_PER_DAY, WORD, is_date, is_time
from pp_derplan.profiles.reading.vocabulary import TOTAL, month_number

# Any year without a 29 February would do.
TYPICAL_YEAR = 2001
# Tried in place of the start that only the user knows: a common year and a leap year.
STAND_IN_STARTS = ("2023-01-01", "2024-01-01")
STEPS_PER_DAY_BY_COUNT = {days * n: n for days in (365, 366) for n in (*INTERVALS_PER_DAY, MINUTES_PER_DAY)}
# As in "01/31  24:00:00", "31.01." or "Jan 31, 1:00 pm".
WITHOUT_YEAR = re.compile(
    rf"(?P<date>\d\d?(?P<mark>[-/.])\d\d?|\d\d?[-. ]*(?P<late>{WORD})|(?P<early>{WORD})[-. ]+\d\d?)\.?"
    r"(?:[T, ]+(?P<time>(?:kl\.? ?\d|\d\d?(?::\d\d| ?[ap]m)).*))?",
    re.I,
)


def placeholder_year(start: pd.Timestamp | None) -> int:
    """The year in which dates are parsed. It has a 29 February if the twelve months from ``start`` have one."""
    if start is None:
        return TYPICAL_YEAR
    return start.year + 1 if start.month > 2 and calendar.isleap(start.year + 1) else start.year


def with_years(rows: Rows, reading: Reading) -> Rows | None:
    """The rows with a placeholder year in their stamps. None unless the stamps lack one."""
    year = placeholder_year(reading.start)
    top = list(itertools.islice(rows.values(), SAMPLE_ROWS))
    row = top[len(top) * 3 // 4] if top else []
    column = next((column for column in range(len(row)) if _with_year(row, column, year)), None)
    if column is None or any(map(is_date, row[:column] + row[column + 1 :])):
        return None
    if reading.start is None:
        raise _needs_start(f"Stamps such as {row[column]!r} have no year.")
    return {number: _with_year(row, column, year) or row for number, row in rows.items()}


def _with_year(row: list[str], column: int, year: int) -> list[str] | None:
    cell, following = [*row[column : column + 2], "", ""][:2]
    found = WITHOUT_YEAR.fullmatch(cell)
    if not found or not (found["mark"] or month_number(found["late"] or found["early"])):
        return None
    # 12.01 is a number and 01-02 a range of hours, unless a time follows.
    if not found["time"] and (is_number(cell) or is_time(cell)) and not is_time(following):
        return None
    stamp = f"{found['date']}{found['mark'] or ' '}{year} {found['time'] or ''}".strip()
    return [*row[:column], stamp, *row[column + 1 :]]


def with_stamps(sheet: Sheet, reading: Reading) -> Sheet | None:
    """The sheet with a last column of stamps, on a clock that never changes. None unless it holds a year's values."""
    numbers = _of_a_year(sheet.rows, rows_of_values(sheet.rows))
    if not numbers:
        return None
    per_day = STEPS_PER_DAY_BY_COUNT[len(numbers)]
    step = pd.Timedelta(days=1) / per_day
    if reading.start is None:
        raise _needs_start(
            f"The file has no stamps, and {len(numbers):,} values: one for every {step.seconds // 60} min of a year."
        )
    sheet = _with_commas_in_numbers(sheet, numbers, reading)
    rows: Rows = {number: [] for number in numbers} | sheet.rows
    width = max(len(rows[number]) for number in [*numbers, *(n for n in rows if n == numbers[0] - 1)])
    stamps = pd.date_range(reading.start, periods=len(numbers), freq=step).strftime("%Y-%m-%d %H:%M")
    for number, stamp in zip(numbers, stamps, strict=True):
        rows[number] = [*rows[number], *[""] * (width - len(rows[number])), stamp]
    return Sheet(dict(sorted(rows.items())), sheet.separator)


def rows_of_values(rows: Rows) -> list[int]:
    """The numbers of the rows in the longest run that holds values."""
    filled = {number: [cell for cell in row if cell] for number, row in rows.items()}
    is_data = [
        (any(map(is_number, cells)) or all(map(is_missing, cells))) and not TOTAL.within(cells[0])
        for cells in filled.values()
    ]
    runs = [list(run) for flag, run in itertools.groupby(zip(rows, is_data, strict=True), lambda x: x[1]) if flag]
    return [number for number, _ in max(runs, key=len, default=[])]


def _of_a_year(rows: Rows, numbers: list[int]) -> list[int]:
    """The rows of values, if they are as many as a year has steps."""
    if not numbers:
        return []
    first = rows[numbers[0]]
    # The indices of loads, the ",0" that pandas writes, or a "-" in a row of units, belong to the header.
    has_indices = len(set(first)) == len(first) > 1 and all(cell.isdecimal() or not cell for cell in first)
    is_header = has_indices or not any(map(is_number, first))
    # In a single column, a missing value is an empty line.
    choices = [numbers, numbers[1:] if is_header else [], list(range(numbers[0], numbers[-1] + 1))]
    return next((choice for choice in choices if len(choice) in STEPS_PER_DAY_BY_COUNT), [])


def _with_commas_in_numbers(sheet: Sheet, numbers: list[int], reading: Reading) -> Sheet:
    """A single column has no separator, so its decimal commas were taken for one."""
    body = {number: sheet.rows[number] for number in numbers if number in sheet.rows}
    joined = {number: [",".join(row)] for number, row in body.items()}
    header = [row for number, row in sheet.rows.items() if number < numbers[0]][-1:]
    if sheet.separator != "," or any(len(row) > 1 for row in header) or max(map(len, body.values())) == 1:
        return sheet
    if not all(is_number(cell) or is_missing(cell) for (cell,) in joined.values()):
        return sheet
    leading = pd.to_numeric([row[0] for row in body.values()], errors="coerce")
    if reading.decimal == "." or (np.diff(leading) == 1).all():
        return sheet
    if not header and reading.decimal is None:
        cause = f"Row {numbers[0]}: {joined[numbers[0]][0]!r} may be one number with a decimal comma, or two columns."
        raise refusal(cause, either("decimal", ",", "."))
    return Sheet(sheet.rows | joined, ";")


def _needs_start(cause: str) -> InputError:
    return refusal(
        cause,
        Remedy(
            "Pass start= with the date on which the first step begins, such as {}.",
            {repr(start): {"start": start} for start in STAND_IN_STARTS},
            " or ",
        ),
    )
