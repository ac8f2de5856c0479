"""Which columns tell the time, and the stamps that they hold."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.clock import standard_time
from pp_derplan.profiles.reading import vocabulary
from pp_derplan.profiles.reading.dates import in_years_from, parse_dates
from pp_derplan.profiles.reading.day_parts import has_times, interval_numbers
from pp_derplan.profiles.reading.remedies import refusal
from pp_derplan.profiles.reading.request import Reading
from pp_derplan.profiles.reading.stamp_text import MINUTES_PER_DAY, not_a_stamp, split_stamps
from pp_derplan.profiles.reading.table import Content, ParsedTable
from pp_derplan.profiles.reading.zone_text import zones_named

# A column with far fewer different stamps than another tells when the data was exported or billed.
MIN_SHARE_OF_STAMPS = 0.75
# Two columns are the start and end of intervals if this share of the ends is also a start. Gaps lower it.
MIN_SHARE_ADJOINING = 0.5
# This many rows are enough to compare two columns of stamps.
N_COMPARED = 500
PARTS_OF_HOUR = (2, 4, 6, 12)
# A column splits the hours if they have this many of its values on average. Half-hours have two, less their gaps.
MIN_PARTS_PER_STAMP = 1.5
# The day on which clocks go forward is the shortest that a total can cover.
MIN_MINUTES_OF_TOTAL = 23 * 60 - 1


@dataclass(frozen=True)
class StampColumns:
    """A column of dates, and the column of times that goes with it unless it has its own."""

    date: int
    time: int | None = None

    @property
    def positions(self) -> list[int]:
        return [self.date] if self.time is None else [self.date, self.time]

    def heading(self, table: ParsedTable) -> str:
        return " ".join(table.heading(column) for column in self.positions).strip()

    def parts(self, cells: pd.DataFrame) -> pd.DataFrame:
        parts = split_stamps(cells[self.date])
        if self.time is not None:
            parts = split_stamps(cells[self.time]).assign(date=parts.date.to_numpy())
        # Spreadsheets leave out the time at midnight.
        return parts.fillna({"minute": 0})


@dataclass(frozen=True)
class TimeColumns:
    """``part`` numbers the intervals within the hour that ``stamp`` gives."""

    stamp: StampColumns
    end: StampColumns | None = None
    part: int | None = None

    @property
    def positions(self) -> list[int]:
        return self.stamp.positions + ([] if self.part is None else [self.part])


def find_time_columns(table: ParsedTable, reading: Reading) -> TimeColumns:
    found = _candidates(table)
    if not found:
        raise InputError(
            f"The dates, from row {table.cells.index[0]} on, have no time of day. Daily or monthly values are too "
            "coarse: export hours or quarter-hours."
        )
    wanted = reading.time_column
    named = reading.provider.time_column if wanted is None else table.find(wanted, "time_column")
    if named is not None:
        if not any(named in columns.positions for columns in found):
            choice = table.choice("time_column", [columns.positions[-1] for columns in found])
            raise refusal(f"{table.name(named)!r} holds no stamps.", choice)
        found = [columns for columns in found if named in columns.positions]
    # UTC has no clock changes to puzzle over.
    found = [columns for columns in found if "utc" in columns.heading(table).lower()] or found
    chosen = _start_and_end(table, found)
    return replace(chosen, part=_part_of_hour(table, chosen.stamp))


def _part_of_hour(table: ParsedTable, stamp: StampColumns) -> int | None:
    """The column that counts 1, 2, 3, 4 or 0, 15, 30, 45 while the stamp stays at one full hour."""
    for column, numbers in interval_numbers(table).items():
        counted = np.unique(numbers)
        if len(counted) in PARTS_OF_HOUR and not (stamp.parts(table.cells.head(N_COMPARED)).minute % 60).any():
            counts = any(
                (counted == (np.arange(len(counted)) + first) * size).all()
                for first in (0, 1)
                for size in (1, 60 // len(counted))
            )
            n_stamps = len(table.cells[stamp.positions].drop_duplicates())
            if (
                counts
                and len(table.cells[[*stamp.positions, column]].drop_duplicates()) > MIN_PARTS_PER_STAMP * n_stamps
            ):
                return column
    return None


def read_stamps(table: ParsedTable, columns: TimeColumns, reading: Reading) -> pd.DataFrame:
    """For each row its ``day``, ``minute``, ``offset_minutes``, ``winter`` and, in a range, ``length_minutes``.

    ``is_total`` marks a range of a day or more among shorter ones.
    """
    parts = columns.stamp.parts(table.cells)
    if (undated := parts.date == "").any():
        raise not_a_stamp(parts.index[undated][0], table.cells[columns.stamp.date][undated.to_numpy()].iloc[0])
    ends = None if columns.end is None else columns.end.parts(table.cells)
    end_date, end_minute = (parts.end_date, parts.end_minute) if ends is None else (ends.date, ends.minute)
    end_minute = end_minute.to_numpy()
    length = (end_minute - parts.minute.to_numpy()) % MINUTES_PER_DAY
    # Some ranges end with their last minute, as in 00:00 to 00:14.
    length = np.where(length % 5 == 4, length + 1, length)
    dates = pd.concat([parts.date, end_date.where(end_date != "", parts.date.to_numpy())])
    day, end_day = np.split(parse_dates(dates, reading), 2)
    is_long = (end_day - day).astype(int) + end_minute - parts.minute.to_numpy() >= MIN_MINUTES_OF_TOTAL
    if table.stamps_lack == "year" and reading.start is not None:
        day = in_years_from(reading.start, day)
    stamps = parts[["minute", "offset_minutes", "winter"]]
    stamps = stamps.assign(day=day, length_minutes=length, is_total=is_long & (is_long.mean() < 0.5))
    return stamps if columns.part is None else _with_parts(stamps, table, columns, reading)


def _with_parts(stamps: pd.DataFrame, table: ParsedTable, columns: TimeColumns, reading: Reading) -> pd.DataFrame:
    """Each row at the start of its part of the hour."""
    counted, part = np.unique(interval_numbers(table)[columns.part or 0], return_inverse=True)
    minute, length = stamps.minute.to_numpy(), 60 // len(counted)
    shows_end = (
        says_end(columns.stamp.heading(table)) or minute.max() >= MINUTES_PER_DAY or (minute[0], minute[-1]) == (60, 0)
    )
    is_start = table.numbered_intervals or stamps.length_minutes.notna().any()
    is_end = not is_start and (reading.stamps == "end" if reading.stamps else shows_end)
    return stamps.assign(minute=minute - 60 * is_end + part * length, length_minutes=float(length))


def stated_zones(table: ParsedTable, columns: TimeColumns, stamps: pd.DataFrame, passed: list[tzinfo]) -> list[tzinfo]:
    """The zones that the heading of the stamps names, or else a column or a remark about the zone.

    Where the file says that it keeps standard time, they are the offsets of those zones, or of the passed one.
    """
    about_zone = [table.cells[c].iloc[0] for c in table.cells if vocabulary.ZONE.within(table.heading(c))]
    remarks = [text for row in table.surroundings if vocabulary.ZONE.within(text := " ".join(row))]
    texts = [columns.stamp.heading(table), *about_zone, *remarks]
    zones = next((zones for text in texts if (zones := zones_named(text))), [])
    says_standard = any(map(vocabulary.STANDARD_TIME.within, texts)) and not any(
        map(vocabulary.SUMMER_TIME.within, texts)
    )
    if says_standard or (stamps.winter == 1).all():
        return [standard_time(zone, stamps.day.iloc[0].year) for zone in zones or passed]
    return zones


def _candidates(table: ParsedTable) -> list[StampColumns]:
    dates = table.holding(Content.DATE)
    found = [StampColumns(column) for column in dates if has_times(table.cells[column])]
    plain = [column for column in dates if StampColumns(column) not in found]
    plain = [column for column in plain if table.cells[column].nunique() > 1] or plain
    for time in table.holding(Content.TIME) if plain else []:
        found.append(StampColumns(_date_of(table, time, plain), time))
    counts = {columns: len(table.cells[columns.positions].drop_duplicates()) for columns in found}
    return [columns for columns in found if counts[columns] >= MIN_SHARE_OF_STAMPS * max(counts.values())]


def _date_of(table: ParsedTable, time: int, dates: list[int]) -> int:
    """The date column whose heading is on the same side of the interval, or else the nearest, left before right."""
    is_end = vocabulary.END.within(table.heading(time))
    return min(dates, key=lambda d: (vocabulary.END.within(table.heading(d)) != is_end, abs(d - time), d > time))


def _start_and_end(table: ParsedTable, found: list[StampColumns]) -> TimeColumns:
    ends = [columns for columns in found if says_end(columns.heading(table))]
    starts = [columns for columns in found if columns not in ends]
    if len(starts) == 2 and not ends and _adjoin(table, *starts):
        return TimeColumns(starts[0], starts[1])
    choices = starts or ends
    minutes = {tuple(columns.parts(table.cells.head(N_COMPARED)).minute) for columns in choices}
    if len(minutes) > 1:
        choice = table.choice("time_column", [columns.positions[-1] for columns in choices])
        raise refusal("Several columns hold different stamps.", choice)
    return TimeColumns(choices[0], ends[0] if starts and ends else None)


def says_end(heading: str) -> bool:
    return vocabulary.END.within(heading) and not vocabulary.START.within(heading)


def _adjoin(table: ParsedTable, first: StampColumns, second: StampColumns) -> bool:
    """Whether the second holds the ends of the first. With headings, it could as well be another zone's clock."""
    if first.heading(table) and not vocabulary.START.within(first.heading(table)):
        return False
    starts, ends = (columns.parts(table.cells.head(N_COMPARED)).minute.to_numpy() for columns in (first, second))
    ends = ends % MINUTES_PER_DAY
    return max((ends[:-1] == starts[1:]).mean(), (ends[1:] == starts[:-1]).mean()) > MIN_SHARE_ADJOINING
