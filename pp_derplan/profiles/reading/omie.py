"""The day files of OMIE, the Iberian market, as a table with a row for each period. Several may be joined."""

import itertools
import re
from collections.abc import Iterator

import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading.day_parts import MIN_COLUMNS
from pp_derplan.profiles.reading.delimited import SAMPLE_ROWS, Rows
from pp_derplan.profiles.reading.stamp_text import is_date
from pp_derplan.profiles.reading.table import ParsedTable

TITLE = re.compile(r"OM(?:IE|EL) - Mercado|MARGINALPDBC", re.I)
PRICES = ("Portugal (EUR/MWh)", "Spain (EUR/MWh)")
# The day on which clocks go back has 25 hours. Higher periods are quarter-hours.
MAX_HOURS = 25
# The row in the file, the date, the number of the period, and the values by their heading.
Period = tuple[int, str, int, dict[str, str]]


def omie_table(rows: Rows) -> ParsedTable | None:
    """None for another file, and for those of OMIE that are plain tables."""
    title = next((row for row in itertools.islice(rows.values(), SAMPLE_ROWS) if TITLE.match(row[0])), None)
    if title is None:
        return None
    periods = list(_listed(rows) if title[0].upper().startswith("MARGINAL") else _across(rows))
    if not periods:
        return None
    numbers, dates, counts, values = zip(*periods, strict=True)
    count = pd.Series(counts)
    minutes = (count - 1) * count.groupby(list(dates)).transform(lambda day: 15 if day.max() > MAX_HOURS else 60)
    clock = [f"{minute // 60}:{minute % 60:02}" for minute in minutes]
    cells = pd.DataFrame({"Date": dates, "Period": clock}).join(pd.DataFrame(list(values))).fillna("").astype(object)
    names = dict(enumerate(cells.columns))
    cells = cells.set_axis(list(names), axis=1).set_axis(list(numbers))
    return ParsedTable(cells, names, surroundings=[title], separator=";", numbered_intervals=True)


def _listed(rows: Rows) -> Iterator[Period]:
    """marginalpdbc has no header. Its rows are year, month, day, period and the two prices."""
    for number, row in rows.items():
        if row[0][:1].isdecimal():
            fields = [cell.removesuffix(".0") for cell in row[:4]]
            if len(row) < 5 or not all(map(str.isdecimal, fields)) or not int(fields[3]):
                raise InputError(f"Row {number} is not OMIE's year, month, day, period and prices. Download it again.")
            yield number, "-".join(fields[:3]), int(fields[3]), dict(zip(PRICES, row[4:], strict=False))


def _across(rows: Rows) -> Iterator[Period]:
    """A report has the day in its title, then a row that numbers the periods, and a row for each series."""
    titles = [number for number, row in rows.items() if TITLE.match(row[0])]
    for first, stop in itertools.pairwise([*titles, max(rows) + 1]):
        date = next(filter(is_date, rows[first]), "")
        wide = [rows[number] for number in range(first + 1, stop) if len(rows.get(number, [])) > MIN_COLUMNS]
        if date and wide and not wide[0][0]:
            for period in range(1, sum(map(bool, wide[0])) + 1):
                yield first, date, period, {row[0]: row[period] for row in wide[1:] if period < len(row)}
