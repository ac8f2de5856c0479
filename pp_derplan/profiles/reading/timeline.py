"""The rows of a table in order of time, each at one instant in the right zone."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.clock import parse_zone, standard_time
from pp_derplan.profiles.reading import zones
from pp_derplan.profiles.reading.interval_side import proven_side, side_from_edges, stated_side
from pp_derplan.profiles.reading.remedies import one_of, refusal
from pp_derplan.profiles.reading.request import Reading
from pp_derplan.profiles.reading.stamp_text import MINUTES_PER_DAY
from pp_derplan.profiles.reading.table import Content, ParsedTable
from pp_derplan.profiles.reading.time_columns import TimeColumns, read_stamps, stated_zones
from pp_derplan.profiles.reading.undated import STEPS_PER_DAY_BY_COUNT
from pp_derplan.profiles.reading.zone_text import CHANGING_ZONES
from pp_derplan.profiles.reading.zones import SECOND, Convention, Placement, place, wall_clock
from pp_derplan.profiles.series import listed


@dataclass(frozen=True, eq=False)
class Timeline:
    """Rising times without repeats, each with its row in the file, its values and the length of its range, if any."""

    times: pd.DatetimeIndex
    rows: np.ndarray
    values: np.ndarray
    length_minutes: np.ndarray
    marks_end: bool

    def at(self, kept: np.ndarray | slice) -> "Timeline":
        return Timeline(self.times[kept], self.rows[kept], self.values[kept], self.length_minutes[kept], self.marks_end)


def build_timeline(table: ParsedTable, columns: TimeColumns, values: np.ndarray, reading: Reading) -> Timeline:
    if table.stamps_lack == "all":
        return _from_start(table, values, reading)
    stamps = read_stamps(table, columns, reading)
    if (is_total := stamps.is_total.to_numpy()).any():
        reading.tell(f"Rows that cover a day or more are totals, and are left out: {listed(stamps.index[is_total])}.")
        stamps, values = stamps[~is_total].copy(), values[~is_total]
    if reading.provider.samples_within_hour:
        stamps["minute"] = stamps.minute // 60 * 60
    stamps["has_value"] = ~np.isnan(values).all(axis=1)
    if np.sign(np.diff(wall_clock(stamps).asi8)).sum() < 0:  # The newest row is first.
        stamps, values = stamps.iloc[::-1], values[::-1]
    stamps = _with_closing_midnights(stamps)
    numbered = table.numbered_intervals or columns.part is not None
    side = stated_side(stamps, columns.stamp.heading(table), numbered, reading)
    conventions = _conventions(stamps, side or side_from_edges(wall_clock(stamps)), table.numbered_intervals)
    if table.typical_year:
        placement = _place_typical_year(stamps, values, reading)
    else:
        placement = _place(stamps, table, columns, conventions, reading)
    zones.check_skipped_hour(placement, stamps, values, reading)
    times = placement.times if table.typical_year else _on_local_clock(placement, reading)
    check_enough_stamps(times)
    marks, reason = side or proven_side(stamps, placement, times)
    reading.tell(f"Stamps mark the {marks} of each interval ({reason}).")
    timeline = Timeline(times, stamps.index.to_numpy(), values, stamps.length_minutes.to_numpy(), marks == "end")
    return timeline.at(_one_row_each(times, stamps, values, table, reading))


def _from_start(table: ParsedTable, values: np.ndarray, reading: Reading) -> Timeline:
    """The rows of a file without stamps follow each other at one step, whatever the clocks do."""
    zone = None if reading.timezone is None else parse_zone(reading.timezone)
    minutes = MINUTES_PER_DAY // STEPS_PER_DAY_BY_COUNT[len(values)]
    start = reading.start.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    times = pd.date_range(start, periods=len(values), freq=pd.Timedelta(minutes=minutes))
    reading.tell(f"The rows have no stamps, and follow each other from start={reading.start:%Y-%m-%d %H:%M}.")
    reading.tell(f"Zone {zone}, as passed." if zone else "The zone is not stated; pass timezone= to set it.")
    n_days = len(values) * minutes // MINUTES_PER_DAY
    n_due = (reading.start + pd.DateOffset(years=1) - reading.start).days
    if n_days != n_due:
        reading.warn(f"The file has {n_days} days, but the year from start= has {n_due}. No day is skipped or added.")
    return Timeline(times, table.cells.index.to_numpy(), values, np.full(len(values), float(minutes)), False)


def check_enough_stamps(times: pd.DatetimeIndex) -> None:
    if times.nunique() < 2:
        raise InputError("There are too few stamps to tell the step. Export at least one whole day.")


def _with_closing_midnights(stamps: pd.DataFrame) -> pd.DataFrame:
    """Some files close a day with 00:00 under that same day's date. That is 24:00."""
    day, minute = stamps.day.to_numpy(), stamps.minute.to_numpy()
    closes = np.r_[False, (minute[1:] == 0) & (day[1:] == day[:-1]) & (minute[:-1] >= MINUTES_PER_DAY - 60)]
    if closes.sum() * 2 <= (minute == 0).sum():
        return stamps
    return stamps.assign(minute=np.where(minute == 0, MINUTES_PER_DAY, minute))


def _conventions(stamps: pd.DataFrame, side: tuple[str, str] | None, numbered: bool) -> list[Convention]:
    conventions = [Convention.NEW_CLOCK]
    if side is None or side[0] == "end":
        conventions.append(Convention.OLD_CLOCK)
    if numbered or stamps.minute.max() >= MINUTES_PER_DAY:
        conventions.append(Convention.ELAPSED)
    return conventions


def _place(
    stamps: pd.DataFrame, table: ParsedTable, columns: TimeColumns, conventions: list[Convention], reading: Reading
) -> Placement:
    """What the file states about its own stamps overrules ``timezone``, which then only sets the result's clock."""
    if stamps.offset_minutes.notna().all():
        return zones.place_by_offsets(stamps, reading)
    passed = [] if reading.timezone is None else [parse_zone(reading.timezone)]
    stated = stated_zones(table, columns, stamps, passed)
    stated = [reading.provider.zone] if reading.provider.zone else stated
    if not stated and not passed:
        return zones.place_by_clock_changes(stamps, conventions, reading)
    # Where the file's words allow several clocks, the user's zone picks among them.
    picked = [zone for zone in stated if passed and _same_clock(stamps, zone, passed[0])]
    # Stamps without a year mostly come from a simulation, which knows no summer time.
    steady = [standard_time(zone, stamps.day.iloc[0].year) for zone in passed if table.stamps_lack]
    placement = zones.place_in_one_of(stamps, picked + stated + passed + steady, conventions)
    reading.tell(f"Zone {placement.zone}, {'from the file' if placement.zone in stated else 'as passed'}.")
    zones.warn_if_clock_is_steady(placement, stamps, [] if reading.provider.name else stated, reading)
    return placement


def _same_clock(stamps: pd.DataFrame, one: tzinfo, other: tzinfo) -> bool:
    days = pd.DatetimeIndex(stamps.day.unique()).tz_localize("UTC")
    return days.tz_convert(one).tz_localize(None).equals(days.tz_convert(other).tz_localize(None))


def _place_typical_year(stamps: pd.DataFrame, values: np.ndarray, reading: Reading) -> Placement:
    """A typical year is in local standard time."""
    wall = wall_clock(stamps)
    zone: tzinfo | None = None
    source = "of a zone that is not stated"
    if reading.timezone is not None:
        zone = standard_time(parse_zone(reading.timezone), pd.Timestamp.now().year)
        source = f"{zone}, as passed"
    elif reading.provider.longitude_degree is not None and (
        zone := zones.zone_from_daylight(wall, values[:, 0], reading.provider.longitude_degree)
    ):
        source = f"{zone}, from the longitude and the hours of daylight"
    reading.tell(f"A typical year, dated {wall[0].year}, in standard time {source}.")
    return place(stamps, zone, Convention.NEW_CLOCK)


def _on_local_clock(placement: Placement, reading: Reading) -> pd.DatetimeIndex:
    local = reading.provider.local_zone if reading.timezone is None else parse_zone(reading.timezone)
    if local is None or str(local) == str(placement.zone):
        return placement.times
    reading.tell(f"Converted to {local}.")
    return placement.times.tz_convert(local)


def _one_row_each(
    times: pd.DatetimeIndex, stamps: pd.DataFrame, values: np.ndarray, table: ParsedTable, reading: Reading
) -> np.ndarray:
    """The positions of the rows to keep, in order of time. Repeats are dropped if they are empty or agree."""
    order = np.lexsort((~stamps.has_value.to_numpy(), times.asi8))
    order = order[times[order].notna()]
    repeats = np.flatnonzero(times[order].duplicated())
    earlier, later = order[repeats - 1], order[repeats]
    agree = np.isclose(values[earlier], values[later], rtol=0, atol=0, equal_nan=True).all(axis=1)
    clash = ~agree & stamps.has_value.to_numpy()[later]
    if clash.any():
        first, second = earlier[clash][0], later[clash][0]
        hour = wall_clock(stamps)[[first]]
        repeating = [
            zone
            for zone in CHANGING_ZONES
            if any(
                (hour - early).tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").hasnans
                for early in (0 * SECOND, SECOND)
            )
        ]
        usual = [
            table.cells[column].mode()[0] for column in table.holding(Content.TEXT) if table.cells[column].nunique() > 1
        ]
        raise refusal(
            f"Rows {stamps.index[first]} and {stamps.index[second]} give different values for "
            f"{wall_clock(stamps)[first]:%Y-%m-%d %H:%M} (repeats in all: {clash.sum()}).",
            one_of("rows", filter(None, usual), "To read only the rows with the usual label, pass rows= with it: {}."),
            one_of("timezone", map(str, repeating), "If a clock change repeats that hour, pass timezone=, such as {}."),
            by_hand="To mend the file, keep one row for each stamp.",
        )
    if len(repeats):
        reading.tell(f"Rows that repeat another are left out ({len(repeats)}).")
    return np.delete(order, repeats)
