"""Stamps given as numbers, or by a date above each day's times, written out so that one set of rules reads them."""

import itertools
import re
from datetime import datetime, timedelta

from pp_derplan.profiles.reading import vocabulary
from pp_derplan.profiles.reading.delimited import SAMPLE_ROWS, Rows
from pp_derplan.profiles.reading.stamp_text import STAMP, is_date, is_time

CALENDAR_FIELDS = ("year", "month", "day", "hour", "minute")
FROM_GERMAN = {"jahr": "year", "monat": "month", "tag": "day", "stunde": "hour"}
# The ranges hold the years from about 1980 to 2100, and no count of one kind falls in the range of another.
SPREADSHEET_DAYS = (29_000, 73_000)
UNIX_SECONDS = (3e8, 4.1e9)
UNIX_MILLISECONDS = (3e11, 4.1e12)
SPREADSHEET_EPOCH = datetime(1899, 12, 30)
UNIX_EPOCH = datetime(1970, 1, 1)


def with_written_stamps(rows: Rows, year: int) -> tuple[Rows, bool]:
    """The rows with such stamps written out, and whether they lack a year, for which ``year`` stands in."""
    top = list(itertools.islice(rows.items(), SAMPLE_ROWS))
    middle = top[len(top) * 3 // 4][1] if top else []
    # Digits that read as a date and are the same in the last row are a meter's number.
    if any(is_date(cell) and not (cell.isalnum() and cell in rows[max(rows)]) for cell in middle):
        return rows, False
    for (number, header), (_, below) in itertools.pairwise(top):
        names = [FROM_GERMAN.get(name.lower(), name.lower()) for name in header]
        fields = {name: column for column, name in enumerate(names) if name in CALENDAR_FIELDS}
        if {"month", "day", "hour"} <= fields.keys():
            joined = {n: _join_date(row, fields, year) for n, row in rows.items() if n > number}
            return rows | joined, "year" not in fields
        counts = [
            column
            for column, (name, cell) in enumerate(zip(header, below, strict=False))
            if _written_count(cell) and vocabulary.TIME.within(name)
        ]
        if counts:
            return rows | {n: _write_counts(row, counts) for n, row in rows.items() if n > number}, False
    return rows, False


def _join_date(row: list[str], fields: dict[str, int], year: int) -> list[str]:
    """The date goes into the day's column, and hour and minute into the hour's. A lone hour stays a number."""
    parts = {field: row[column].removesuffix(".0") for field, column in fields.items() if column < len(row)}
    if len(parts) == len(fields) and all(map(str.isdecimal, parts.values())):
        row = ["" if column in fields.values() else cell for column, cell in enumerate(row)]
        row[fields["day"]] = f"{parts.get('year', year)}-{parts['month']}-{parts['day']}"
        row[fields["hour"]] = parts["hour"] + (f":{parts['minute']:0>2}" if "minute" in parts else "")
    return row


def _write_counts(row: list[str], columns: list[int]) -> list[str]:
    return [(_written_count(cell) or cell) if column in columns else cell for column, cell in enumerate(row)]


def _written_count(cell: str) -> str | None:
    if not re.fullmatch(r"\d+(?:[.,]\d+)?", cell):
        return None
    count = float(cell.replace(",", "."))
    if SPREADSHEET_DAYS[0] < count < SPREADSHEET_DAYS[1]:
        return (SPREADSHEET_EPOCH + timedelta(minutes=round(count * 1440))).isoformat()
    for (low, high), per_second in ((UNIX_SECONDS, 1), (UNIX_MILLISECONDS, 1000)):
        if low < count < high:
            return (UNIX_EPOCH + timedelta(seconds=round(count / per_second))).isoformat() + "Z"
    return None


def with_dates_in_rows(rows: Rows) -> Rows:
    """For reports that give each day's date once, as a title: the rows without those, each time after its date."""
    if not any(map(_undated_time, itertools.islice(rows.values(), SAMPLE_ROWS))):
        return rows
    written, date = {}, ""
    for number, row in rows.items():
        filled = [cell for cell in row if cell]
        if len(filled) == 1 and (title := STAMP.fullmatch(filled[0])):
            date = title["date"]
        elif date and (time := _undated_time(row)):
            column = row.index(time)
            written[number] = [*row[:column], f"{date} {time}", *row[column + 1 :]]
        else:
            written[number] = row
    # Where other rows bring their own dates, a lone date is the day of the export.
    has_own_dates = any(written[n] is rows[n] and _has_date_and_time(rows[n]) for n in written)
    return rows if has_own_dates else written


def _undated_time(row: list[str]) -> str | None:
    first = next(cell for cell in row if cell)
    return first if is_time(first) and not any(map(is_date, row)) else None


def _has_date_and_time(row: list[str]) -> bool:
    return any(map(is_date, row)) and any(map(is_time, row))
