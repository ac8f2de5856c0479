"""Reports that give each day's date once, as a title above the times of that day."""

import itertools

from pp_derplan.profiles.reading.delimited import SAMPLE_ROWS, Rows
from pp_derplan.profiles.reading.stamp_text import STAMP, is_date, is_time


def with_dates_in_rows(rows: Rows) -> Rows:
    """The rows without those titles, each time preceded by its date."""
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
