"""Where the table is in a file, below its preamble and above its footer, and how its columns are headed."""

import itertools
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading import size_limits, vocabulary
from pp_derplan.profiles.reading.delimited import SAMPLE_ROWS, Rows, Sheet
from pp_derplan.profiles.reading.nem12 import is_nem12, nem12_table
from pp_derplan.profiles.reading.number_text import is_number
from pp_derplan.profiles.reading.omie import omie_table
from pp_derplan.profiles.reading.remedies import one_of, refusal
from pp_derplan.profiles.reading.request import Reading
from pp_derplan.profiles.reading.stamp_text import is_date, is_time, not_a_stamp
from pp_derplan.profiles.reading.table import Content, ParsedTable, content_of
from pp_derplan.profiles.reading.undated import placeholder_year, rows_of_values, with_stamps, with_years
from pp_derplan.profiles.reading.units import is_bare_unit, without_unit
from pp_derplan.profiles.reading.written_stamps import with_dates_in_rows, with_written_stamps
from pp_derplan.profiles.series import runs

# A preamble may give a few dates below one another (from, to, exported on). This many in a row are data.
MIN_RUN = 4


def find_table(sheets: dict[str, Sheet], facts: list[str], reading: Reading) -> ParsedTable:
    """The table of the only sheet that has one."""
    records = {name: nem12_table(s.rows) if is_nem12(s.rows) else omie_table(s.rows) for name, s in sheets.items()}
    if tables := [table for table in records.values() if table]:
        if len(sheets) == 1:
            return tables[0]
        raise refusal("One of several sheets holds NEM12 or OMIE records.", one_of("sheet", sheets))
    dated = {name: found for name, sheet in sheets.items() if (found := _with_dates(sheet, reading))}
    # A cover sheet has a date or two as well, and so may the preamble of a file without stamps.
    names = [name for name, found in dated.items() if sum(_are_dated(found.sheet.rows, found.anchor)) >= MIN_RUN]
    if not names:
        stamped = {name: whole for name, sheet in sheets.items() if (whole := with_stamps(sheet, reading))}
        dated = {name: _Dated(sheet, _date_column(sheet.rows) or 0, "all") for name, sheet in stamped.items()} or dated
        names = list(dated)
    if not names:
        raise _no_table(sheets)
    if len(names) > 1:
        raise refusal("Several sheets hold a time series.", one_of("sheet", names))
    if len(sheets) > 1:
        facts.append(f"Sheet {names[0]!r}.")
    sheet, anchor, lacking, typical_year = dated[names[0]]
    return replace(_table(sheet.rows, anchor, sheet.separator), stamps_lack=lacking, typical_year=typical_year)


class _Dated(NamedTuple):
    """A sheet with its dates written out in the column ``anchor``. The rest is as in ``ParsedTable``."""

    sheet: Sheet
    anchor: int
    stamps_lack: str
    typical_year: bool = False


def _with_dates(sheet: Sheet, reading: Reading) -> _Dated | None:
    rows, typical_year = with_written_stamps(with_dates_in_rows(sheet.rows), placeholder_year(reading.start))
    completed = with_years(rows, reading)
    anchor = _date_column(rows := completed or rows)
    lacking = "year" if typical_year or completed else ""
    return None if anchor is None else _Dated(Sheet(rows, sheet.separator), anchor, lacking, typical_year)


def _no_table(sheets: dict[str, Sheet]) -> InputError:
    if not any(sheet.rows for sheet in sheets.values()):
        return InputError("The file is empty. Export it again.")
    values = max((rows_of_values(sheet.rows) for sheet in sheets.values()), key=len)
    found = f" Here there are {len(values):,}, in rows {values[0]} to {values[-1]}." if values else ""
    return InputError(
        "No rows with a date and a value were found. Each row needs a stamp such as 2024-01-31 13:00, and cells set "
        "apart by commas, semicolons or tabs. Monthly totals cannot be read, and bare lists of values only with "
        f"start= and one value for each step of a year, such as 8,760 or 35,040.{found}"
    )


def _date_column(rows: Rows) -> int | None:
    """The column with the most different dates; a meter's number may look like one, but it does not change."""
    dates = defaultdict(list)
    for row in itertools.islice(rows.values(), SAMPLE_ROWS):
        for column, cell in enumerate(row):
            if is_date(cell) and sum(map(bool, row)) > 1:
                dates[column].append(cell)
    scores = {column: (len(cells) >= MIN_RUN, len(set(cells)), len(cells)) for column, cells in sorted(dates.items())}
    return max(scores, key=scores.__getitem__, default=None)


def _are_dated(rows: Rows, anchor: int) -> list[bool]:
    """Which rows have a date. A row with a time alone takes the date from above, as under merged cells."""
    dated, last_date = [], ""
    for row in rows.values():
        if last_date and not _cell_at(row, anchor) and is_time(_cell_at(row, anchor + 1)):
            row[anchor] = last_date
        last_date = row[anchor] if is_date(_cell_at(row, anchor)) else ""
        dated.append(bool(last_date))
    return dated


def _table(rows: Rows, anchor: int, separator: str) -> ParsedTable:
    numbered, dated = list(rows.items()), _are_dated(rows, anchor)
    # The data begins with the first run of dates that is long enough, or else with the longest.
    starts, stops = runs(np.array(dated)).T
    first = starts[np.argmax(np.minimum(stops - starts, MIN_RUN))]
    body = dict(itertools.compress(numbered[first:], dated[first:]))
    size_limits.check_shape(len(body), len(body) * max(map(len, body.values())))
    cells = pd.DataFrame(list(body.values()), index=list(body), dtype=object).fillna("")
    if anchor + 1 in cells and content_of(times := cells[anchor + 1].unique()) is Content.TIME:
        # A day's total may have the date, and a word in place of the time.
        cells = cells[~cells[anchor + 1].isin(list(filter(vocabulary.TOTAL.within, times)))]
    values = [column for column in cells if content_of(cells[column].unique()) is Content.NUMBER]
    preamble = _without_totals(numbered[:first], anchor, values)
    above = [row for _, row in preamble]
    header = _header_rows(above, anchor, values)
    others = [item for item, has_date in zip(numbered[first:], dated[first:], strict=True) if not has_date]
    _check_left_out([item for item in others if item[1] not in header], anchor, values, cells.index[-1])
    if header and separator == ",":
        _check_width(cells, max(map(len, header)))
    names, subheadings = _headings(above, header, anchor, values)
    surroundings = [row for _, row in preamble + others if row not in header]
    breaks = {number: row for number, row in others if number < cells.index[-1]}
    _check_order(breaks, names, values)
    return ParsedTable(cells, names, subheadings, surroundings, separator, breaks=breaks)


def _check_order(breaks: Rows, names: dict[int, str], values: list[int]) -> None:
    """Exports that were joined each bring their header, and need not agree."""
    columns = {without_unit(name): column for column, name in names.items() if name}
    for number, row in breaks.items():
        for column in values:
            name = without_unit(_cell_at(row, column))
            if name in columns and name != without_unit(names.get(column, "")):
                raise InputError(
                    f"The header in row {number} has {row[column]!r} in another column than the first header. Give "
                    "the columns one order throughout the file."
                )


def _has_values(row: list[str], values: list[int]) -> bool:
    return any(is_number(_cell_at(row, column)) for column in values)


def _is_total(row: list[str]) -> bool:
    return vocabulary.TOTAL.within(next(cell for cell in row if cell))


def _without_totals(above: list[tuple[int, list[str]]], anchor: int, values: list[int]) -> list[tuple[int, list[str]]]:
    """The rows above the data, less the totals that stand right under the header."""
    while above and _is_total(above[-1][1]) and _has_values(above[-1][1], values):
        above = above[:-1]
    if above and _has_values(above[-1][1], values):
        number, row = above[-1]
        follows_data = len(above) > 1 and is_date(_cell_at(above[-2][1], anchor))
        follows_header = len(above) > 1 and _names_time(above[-2][1], anchor) and _is_header(above[-2][1], values)
        is_heading = _names_time(row, anchor) or (not follows_data and _cell_at(row, anchor) == "")
        if not is_heading and (follows_data or follows_header or _cell_at(row, anchor)[:1].isdigit()):
            raise not_a_stamp(number, _cell_at(row, anchor))
    return above


def _check_left_out(rows: list[tuple[int, list[str]]], anchor: int, values: list[int], last_row: int) -> None:
    """Rows without a date are remarks or totals. One that looks like data has a broken stamp."""
    for number, row in rows:
        is_among_data = number < last_row or _cell_at(row, anchor)[:1].isdigit()
        if is_among_data and _has_values(row, values) and not _is_total(row):
            raise not_a_stamp(number, _cell_at(row, anchor))


def _check_width(cells: pd.DataFrame, n_headings: int) -> None:
    if n_headings in cells and (spilled := cells[n_headings].str.isdecimal()).any():
        raise InputError(
            f"Row {spilled.idxmax()} has more cells than the header, as when a comma is both the separator and part "
            "of a number. Export the file with semicolons or decimal points, or give every column a heading."
        )


def _cell_at(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _names_time(row: list[str], anchor: int) -> bool:
    return vocabulary.TIME.within(_cell_at(row, anchor))


def _is_header(row: list[str], values: list[int]) -> bool:
    covers_values = any(_cell_at(row, column) for column in values) if values else sum(map(bool, row)) > 1
    return covers_values and not any(is_date(cell) for cell in row)


def _header_rows(above: list[list[str]], anchor: int, values: list[int]) -> list[list[str]]:
    """No row, the row of names, or that and a second one. ``anchor`` is the column of dates."""
    upper, lower = (above[-n] if len(above) >= n else [] for n in (2, 1))
    if not _is_header(lower, values):
        return [upper] if _names_time(upper, anchor) and _is_header(upper, values) else []
    if not _is_header(upper, values):
        return [lower]
    below = [_cell_at(lower, column) for column in values]
    if _names_time(lower, anchor):
        # Names above units that repeat are all that tells those columns apart.
        continues = any(map(is_bare_unit, below)) and len(set(below)) < len(below)
    else:
        continues = _names_time(upper, anchor) or (not _cell_at(lower, anchor) and not all(map(is_number, below)))
    return [upper, lower] if continues else [lower]


def _headings(above: list[list[str]], header: list[list[str]], anchor: int, values: list[int]) -> list[dict[int, str]]:
    """The names and the subheadings. Where ``header`` does not name the values, the rows above it are taken in."""
    names, subheadings = ({n: " ".join(cell.split()) for n, cell in enumerate(row)} for row in [*header, [], []][:2])
    tall = list(itertools.takewhile(lambda row: row in header or _heads(row, anchor, values), reversed(above)))[::-1]
    given = [names.get(column, "") for column in values]
    lacks_names = len(set(given)) < len(given) or any(map(is_bare_unit, given))
    timed = [row for row in tall if _names_time(row, anchor)]
    lacks_time = bool(timed) and not any(row in header for row in timed)
    if not header or len(tall) <= len(header) or not (lacks_names or lacks_time):
        return [names, subheadings]
    if lacks_time:
        names, subheadings = dict(enumerate(timed[-1])), {}
    units = next((row for row in reversed(tall) if any(is_bare_unit(_cell_at(row, c)) for c in values)), [])
    naming = [row for row in tall if row is not units]
    # A row that says the same of every column, such as the type of the device, tells none apart.
    naming = [row for row in naming if len({_cell_at(row, column) for column in values}) > 1] or naming
    for column in values:
        names[column] = " ".join(word for row in naming for word in _cell_at(row, column).split())
        subheadings[column] = _cell_at(units, column)
    return [names, subheadings]


def _heads(row: list[str], anchor: int, values: list[int]) -> bool:
    """A preamble has a key and one value in each row; a row of the header has no key, or several values."""
    n_filled = sum(bool(_cell_at(row, column)) for column in values)
    return _is_header(row, values) and (n_filled > 1 or not _cell_at(row, anchor) or _names_time(row, anchor))
