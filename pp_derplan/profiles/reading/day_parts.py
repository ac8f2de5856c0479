"""Tables that split a day by numbering its intervals, or by giving each a column."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading import vocabulary
from pp_derplan.profiles.reading.stamp_text import MINUTES_PER_DAY, is_time, split_stamps
from pp_derplan.profiles.reading.table import Content, ParsedTable
from pp_derplan.profiles.reading.units import units_in, without_unit
from pp_derplan.profiles.reading.zone_text import PASS_MARKS

# Hours, half-hours, quarter-hours, and ten and five minutes.
INTERVALS_PER_DAY = (24, 48, 96, 144, 288)
# The shortest day has 23 hours. Fewer columns than that are not the parts of one.
MIN_COLUMNS = 23
# As in 7, 7.0, HE07, 2* or, for an hour's quarter, H7Q3.
INTERVAL_LABEL = re.compile(
    rf"^(?:[hpq]|he|qh)? ?(\d{{1,3}})(?:[.,]0+)? ?(?:q([1-4]))?(?:{'|'.join(PASS_MARKS)}|[*])?$", re.I
)
NUMBERED_HEADING = re.compile(r"[^\W\d_]{0,8}[ _]?(\d{1,3})")


def with_times_of_day(table: ParsedTable) -> ParsedTable:
    """The table with a row for each interval and a time in it. One that has times already is left as it is."""
    if table.holding(Content.TIME) or any(has_times(table.cells[column]) for column in table.holding(Content.DATE)):
        return table
    table = _stacked(table)
    numbers = interval_numbers(table)
    # Of an hour and its quarter, or an hour and the quarter of the day, the one with more values is wanted.
    column = max(numbers, key=lambda column: numbers[column].nunique(), default=None)
    return table if column is None else _with_numbers_as_times(table, column, numbers[column])


def interval_numbers(table: ParsedTable) -> dict[int, pd.Series]:
    """The columns that number intervals. A mark on the repeated hour, as in 2*, is left to the order of the rows."""
    numbers = {}
    for column in table.holding(Content.NUMBER) + table.holding(Content.TEXT):
        if vocabulary.INTERVAL_NUMBER.within(table.heading(column)):
            found = table.cells[column].str.extract(INTERVAL_LABEL).astype(float)
            if found[0].notna().all():
                numbers[column] = (found[0] if found[1].hasnans else 4 * (found[0] - 1) + found[1]).astype(int)
    return numbers


def has_times(dates: pd.Series) -> bool:
    """A workbook gives midnight for a plain date, so that alone is no time."""
    return split_stamps(dates.drop_duplicates().head(MINUTES_PER_DAY)).minute.fillna(0).nunique() > 1


def _interval_headings(table: ParsedTable) -> dict[int, str]:
    headings = {column: without_unit(table.name(column)) for column in table.cells if table.heading(column)}
    times = {column: heading for column, heading in headings.items() if is_time(heading)}
    numbers = {c: match[1] for c, heading in headings.items() if (match := NUMBERED_HEADING.fullmatch(heading))}
    return max(times, numbers, key=len)


def _stacked(table: ParsedTable) -> ParsedTable:
    """A row for each day becomes a row for each interval."""
    headings = _interval_headings(table)
    if len(headings) < MIN_COLUMNS:
        return table
    # Other numbers in a day's row are its totals.
    kept = [c for c in table.cells if c not in headings and not vocabulary.TOTAL.within(table.heading(c))]
    kept = [c for c in kept if c not in table.holding(Content.NUMBER) or not units_in(table.heading(c))]
    cells = table.cells[kept].loc[table.cells.index.repeat(len(headings))]
    time, value = list(headings)[:2]
    cells[time] = np.tile(list(headings.values()), len(table.cells))
    cells[value] = table.cells[list(headings)].to_numpy().ravel()
    # The columns for a 25th hour are empty on all days but one.
    n_usual = min(INTERVALS_PER_DAY, key=lambda count: abs(count - len(headings)))
    is_spare = np.tile(np.arange(len(headings)) >= n_usual, len(table.cells)) & (cells[value] == "").to_numpy()
    unit = " ".join(unit.name for unit in units_in(table.heading(time)))
    names = table.names | {time: "interval", value: f"values {unit}".strip()}
    subheadings = table.subheadings | {time: "", value: ""}
    return replace(table, cells=cells[~is_spare].sort_index(axis=1), names=names, subheadings=subheadings)


def _with_numbers_as_times(table: ParsedTable, column: int, numbers: pd.Series) -> ParsedTable:
    first = min(numbers.min(), 1)
    count = numbers.max() - first + 1
    # The days of the clock changes have an hour less or more.
    per_day = next((n for n in INTERVALS_PER_DAY if abs(count - n) <= n // 24), None)
    if per_day is None:
        raise InputError(
            f"{table.name(column)!r} runs from {numbers.min()} to {numbers.max()}, which are not the hours, "
            "half-hours or quarter-hours of whole days. Export whole days, or give each row a time such as 13:00."
        )
    minutes = (numbers - first) * (MINUTES_PER_DAY // per_day)
    cells = table.cells.copy()
    cells[column] = [f"{minute // 60}:{minute % 60:02}" for minute in minutes]
    return replace(table, cells=cells, numbered_intervals=True)
