"""A CSV or Excel table with a row for each candidate."""

import csv
import difflib
import math
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from pp_derplan.errors import InputError, Problems, checked_each, warn
from pp_derplan.profiles.reading import size_limits
from pp_derplan.profiles.reading.delimited import SEPARATORS, Sheet, plain, split_text
from pp_derplan.profiles.reading.number_text import decimal_mark, is_missing, parse_numbers
from pp_derplan.profiles.reading.source import ZIP_MARK, read_bytes, read_sheets
from pp_derplan.resources.sites import KINDS
from pp_derplan.study_file.sources import as_text

BUS_COLUMNS = ("bus", "bus_name")
_TEXTS = ("bus_name", "name", "profile")
_SWITCHES = ("in_service", *(name for kind in KINDS for name in kind.switches))
_TRUTH = dict.fromkeys(("true", "yes", "y", "1", "1.0", "wahr", "ja", "vrai"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "0.0", "falsch", "nein", "faux"), False
)


def read_candidate_table(
    path: Path,
    columns: Collection[str],
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> dict[int, dict[str, Any]]:
    """By row number, the values of the cells that are filled."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal={decimal!r} is unknown. Give '.' or ','.")
    content = read_bytes(path)
    is_workbook = content.startswith(ZIP_MARK)
    found = _the_sheet(read_sheets(content, sheet) if is_workbook else {"": _split(as_text(content, path, encoding))})
    cells = _known_columns(path, _cells(found), [*BUS_COLUMNS, *columns])
    numeric = cells.drop(columns=[*_TEXTS, *_SWITCHES], errors="ignore")
    mark = decimal or decimal_mark(numeric, numeric.iloc[:, :0], found.separator)
    values = checked_each(lambda column: _values(cells[column], mark), cells.columns)
    return {
        number: {column: value for column, value in zip(cells, row, strict=True) if value is not None}
        for number, *row in zip(cells.index, *values, strict=True)
    }


def _split(text: str) -> Sheet:
    """``split_text`` tells the separator by the numbers, which a table of names may lack. Then the header tells it."""
    sheet = split_text(text)
    for separator in SEPARATORS:
        if _header_row(sheet) is None:
            with suppress(csv.Error):
                rows = enumerate(csv.reader(plain(text).splitlines(), delimiter=separator), start=1)
                sheet = Sheet({number: [cell.strip() for cell in row] for number, row in rows if any(row)}, separator)
    return sheet


def _key(heading: str) -> str:
    """The heading "Max P (MW)" is max_p_mw."""
    return re.sub(r"[\W_]+", "_", heading.casefold().replace("%", " percent")).strip("_")


def _header_row(sheet: Sheet) -> int | None:
    return next((number for number, row in sheet.rows.items() if set(map(_key, row)) & set(BUS_COLUMNS)), None)


def _the_sheet(sheets: dict[str, Sheet]) -> Sheet:
    names = [name for name, sheet in sheets.items() if _header_row(sheet) is not None]
    if not names:
        raise InputError("No column is headed bus (for indices) or bus_name. Add a row of headings with one of them.")
    if len(names) > 1:
        raise InputError(f"Several sheets hold candidates: {', '.join(map(repr, names))}. Name one with sheet=.")
    return sheets[names[0]]


def _cells(sheet: Sheet) -> pd.DataFrame:
    """The rows below the header, without comments and repeats of the header."""
    first = _header_row(sheet) or 0
    header = sheet.rows[first]
    rows = {
        number: row
        for number, row in sheet.rows.items()
        if number > first and row != header and not row[0].startswith("# ")
    }
    if not rows:
        raise InputError("There is no row below the headings. Add one for each candidate.")
    width = max(position for position, heading in enumerate(header, start=1) if heading)
    if long := [number for number, row in rows.items() if any(row[width:])]:
        raise InputError(f"Row {long[0]} has more cells than there are headings. Look for a stray {sheet.separator!r}.")
    if len(rows) * width > size_limits.MAX_CELLS:
        raise InputError(
            f"The headings reach to column {width:,}, which takes the {len(rows):,} rows past the limit of "
            f"{size_limits.MAX_CELLS:,} cells. Delete the columns outside the table."
        )
    padded = [(row + [""] * width)[:width] for row in rows.values()]
    return pd.DataFrame(padded, index=list(rows), columns=[_key(heading) for heading in header[:width]])


def _known_columns(path: Path, cells: pd.DataFrame, known: list[str]) -> pd.DataFrame:
    """A column of remarks is passed over. A misspelt one is not, or its default would apply unnoticed."""
    problems = Problems()
    for heading in filter(None, cells.columns.difference(known)):
        if nearest := difflib.get_close_matches(heading, known, n=1):
            problems.append(f"The column {heading!r} is unknown. Did you mean {nearest[0]!r}? If not, remove it.")
        else:
            warn(f"{path}: The column {heading!r} is not used.")
    kept = cells.loc[:, cells.columns.isin(known)]
    problems.extend(f"Two columns are headed {name}. Keep one." for name in kept.columns[kept.columns.duplicated()])
    problems.raise_if_any()
    return kept


def _values(cells: pd.Series, decimal: str) -> list[Any]:
    """None for an empty cell."""
    if cells.name in _TEXTS:
        return [cell or None for cell in cells]
    for number, cell in cells.items():
        if cell.startswith("#"):
            raise InputError(f"Row {number}: {cells.name} is the spreadsheet error {cell}. Correct its formula.")
        if cells.name in _SWITCHES and not (cell.casefold() in _TRUTH or is_missing(cell)):
            raise InputError(f"Row {number}: {cells.name} is {cell!r}. Write true or false.")
    if cells.name in _SWITCHES:
        return [_TRUTH.get(cell.casefold()) for cell in cells]
    if str(cells.name).endswith("_percent"):
        cells = cells.str.removesuffix("%").str.strip()
    numbers = parse_numbers(cells, decimal, str(cells.name)).tolist()
    return [None if math.isnan(number) else int(number) if number.is_integer() else number for number in numbers]
