"""Which columns tell the time, and the stamps that they hold."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading import vocabulary
from pp_derplan.profiles.reading.dates import parse_dates
from pp_derplan.profiles.reading.day_parts import has_times
from pp_derplan.profiles.reading.findings import Findings
from pp_derplan.profiles.reading.providers import Provider
from pp_derplan.profiles.reading.request import Request
from pp_derplan.profiles.reading.stamp_text import MINUTES_PER_DAY, not_a_stamp, split_stamps
from pp_derplan.profiles.reading.table import Content, Table
from pp_derplan.profiles.reading.zone_text import zones_named

# A column with far fewer different stamps than another tells when the data was exported or billed.
MIN_SHARE_OF_STAMPS = 0.75
# Two columns are the start and end of intervals if this share of the ends is also a start. Gaps lower it.
MIN_SHARE_ADJOINING = 0.5
# This many rows are enough to compare two columns of stamps.
N_COMPARED = 500


@dataclass(frozen=True)
class StampColumns:
    """A column of dates, and the column of times that goes with it unless it has its own."""

    date: int
    time: int | None = None

    @property
    def positions(self) -> list[int]:
        return [self.date] if self.time is None else [self.date, self.time]

    def heading(self, table: Table) -> str:
        return " ".join(table.heading(column) for column in self.positions).strip()

    def parts(self, cells: pd.DataFrame) -> pd.DataFrame:
        parts = split_stamps(cells[self.date])
        if self.time is not None:
            parts = split_stamps(cells[self.time]).assign(date=parts.date.to_numpy())
        # Spreadsheets leave out the time at midnight.
        return parts.fillna({"minute": 0})


@dataclass(frozen=True)
class TimeColumns:
    stamp: StampColumns
    end: StampColumns | None = None


def find_time_columns(table: Table, request: Request, provider: Provider) -> TimeColumns:
    found = _candidates(table)
    if not found:
        raise InputError(
            f"The dates, from row {table.cells.index[0]} on, have no time of day. Daily or monthly values are too "
            "coarse: export hours or quarter-hours."
        )
    named = provider.time_column if request.time_column is None else table.find(request.time_column, "time_column")
    if named is not None:
        found = [columns for columns in found if named in columns.positions]
        if not found:
            raise InputError(f"{table.name(named)!r} holds no stamps. Pass time_column= with a column that does.")
    # UTC has no clock changes to puzzle over.
    found = [columns for columns in found if "utc" in columns.heading(table).lower()] or found
    return _start_and_end(table, found)


def read_stamps(table: Table, columns: TimeColumns, date_order: str | None, findings: Findings) -> pd.DataFrame:
    """For each row its ``day``, ``minute``, ``offset_minutes``, ``winter`` and, in a range, ``length_minutes``."""
    parts = columns.stamp.parts(table.cells)
    if (undated := parts.date == "").any():
        raise not_a_stamp(parts.index[undated][0], table.cells[columns.stamp.date][undated.to_numpy()].iloc[0])
    end_minute = (parts.end_minute if columns.end is None else columns.end.parts(table.cells).minute).to_numpy()
    length = (end_minute - parts.minute.to_numpy()) % MINUTES_PER_DAY
    # Some ranges end with their last minute, as in 00:00 to 00:14.
    length = np.where(length % 5 == 4, length + 1, length)
    day = parse_dates(parts.date, date_order, findings)
    return parts[["minute", "offset_minutes", "winter"]].assign(day=day, length_minutes=length)


def stated_zones(table: Table, columns: TimeColumns) -> list[tzinfo]:
    """The zones that the heading of the stamps names, or else a column or a remark about the zone."""
    about_zone = [table.cells[c].iloc[0] for c in table.cells if vocabulary.ZONE.within(table.heading(c))]
    remarks = [text for row in table.surroundings if vocabulary.ZONE.within(text := " ".join(row))]
    texts = [columns.stamp.heading(table), *about_zone, *remarks]
    return next((zones for text in texts if (zones := zones_named(text))), [])


def _candidates(table: Table) -> list[StampColumns]:
    dates = table.holding(Content.DATE)
    found = [StampColumns(column) for column in dates if has_times(table.cells[column])]
    plain = [column for column in dates if StampColumns(column) not in found]
    plain = [column for column in plain if table.cells[column].nunique() > 1] or plain
    for time in table.holding(Content.TIME) if plain else []:
        found.append(StampColumns(_date_of(table, time, plain), time))
    counts = {columns: len(table.cells[columns.positions].drop_duplicates()) for columns in found}
    return [columns for columns in found if counts[columns] >= MIN_SHARE_OF_STAMPS * max(counts.values())]


def _date_of(table: Table, time: int, dates: list[int]) -> int:
    """The date column whose heading is on the same side of the interval, or else the nearest, left before right."""
    is_end = vocabulary.END.within(table.heading(time))
    return min(dates, key=lambda d: (vocabulary.END.within(table.heading(d)) != is_end, abs(d - time), d > time))


def _start_and_end(table: Table, found: list[StampColumns]) -> TimeColumns:
    ends = [columns for columns in found if says_end(columns.heading(table))]
    starts = [columns for columns in found if columns not in ends]
    if len(starts) == 2 and not ends and _adjoin(table, *starts):
        return TimeColumns(*starts)
    choices = starts or ends
    minutes = {tuple(columns.parts(table.cells.head(N_COMPARED)).minute) for columns in choices}
    if len(minutes) > 1:
        offered = table.offered([columns.positions[-1] for columns in choices])
        raise InputError(f"Several columns hold different stamps. Pass time_column= with one of: {offered}.")
    return TimeColumns(choices[0], ends[0] if starts and ends else None)


def says_end(heading: str) -> bool:
    return vocabulary.END.within(heading) and not vocabulary.START.within(heading)


def _adjoin(table: Table, first: StampColumns, second: StampColumns) -> bool:
    """Whether the second holds the ends of the first. With headings, it could as well be another zone's clock."""
    if first.heading(table) and not vocabulary.START.within(first.heading(table)):
        return False
    starts, ends = (columns.parts(table.cells.head(N_COMPARED)).minute.to_numpy() for columns in (first, second))
    ends = ends % MINUTES_PER_DAY
    return max((ends[:-1] == starts[1:]).mean(), (ends[1:] == starts[:-1]).mean()) > MIN_SHARE_ADJOINING
