"""Series of different years, zones and steps, joined on the days of the loads."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError, checked_each, warn
from pp_derplan.profiles.clock import day_grid, on_clock, standard_time
from pp_derplan.profiles.days import NO_MATCH, WholeDays, match_days, whole_days
from pp_derplan.profiles.given import Given
from pp_derplan.profiles.meter_calendar import MeterCalendar
from pp_derplan.profiles.series import DAY, TimeSeries, listed
from pp_derplan.profiles.tariff import billed, doubts

# The weather knows no weekdays, so these keep their calendar day. All others follow the working week.
WEATHER_DRIVEN = ("pv_pu", "sgen_p_mw", "sgen_q_mvar")
# With fewer of the loads' days left than this, the plan would be for another period than the user means.
MIN_SHARE_OF_DAYS = 0.5
# Peaks within this share of each other print alike.
SAME_PEAK = 1e-3


def line_up(inputs: Given, zone: tzinfo | None) -> tuple[dict[str, pd.DataFrame], MeterCalendar]:
    """A table for each argument, all on one index of whole days. The first series, the loads', gives the dates."""
    arguments = {series: argument for argument, parts in inputs.series.items() for series in parts}
    if not arguments:
        raise InputError("No argument is a time series. Give at least the loads or pv_pu with a DatetimeIndex.")
    clock, local_zone = _study_clock(list(arguments), zone)
    step = min(series.step for series in arguments)
    days: dict[TimeSeries, WholeDays] = {}

    def cut(series: TimeSeries) -> None:
        days[series] = whole_days(series, clock, local_zone, step, next(iter(days.values())).borrowed if days else ())

    checked_each(cut, arguments)
    calendar = next(iter(days.values()))
    matches = {series: _match(calendar, days[series], argument) for series, argument in arguments.items()}
    kept = _days_in_all(calendar, days, matches)
    index = day_grid(calendar.dates[kept], DAY // step, clock)
    loads = inputs.series.get("load_p_mw", [])
    meter = MeterCalendar(local_zone, min((series.step for series in loads), default=None), calendar.borrowed)
    if loads:
        _warn_about_cut_peak(calendar, clock)

    tables = {name: pd.DataFrame({name: value}, index=index) for name, value in inputs.constants.items()}
    for argument, parts in inputs.series.items():
        blocks = [days[series].values(matches[series][kept]) for series in parts]
        values = blocks[0] if len(blocks) == 1 else np.hstack([np.empty((len(index), 0)), *blocks])
        tables[argument] = pd.DataFrame(values, index=index, columns=inputs.columns(argument))
    for argument, tariff in inputs.tariffs.items():
        for doubt in doubts(tariff, local_zone, zone is not None, calendar.series.typical_year):
            warn(f"{argument}: {doubt}")
        tables[argument] = billed(tariff, tables[argument], meter.as_recorded(index), step, local_zone)
    return tables, meter


def _warn_about_cut_peak(loads: WholeDays, clock: tzinfo | None) -> None:
    """A day that is whole on the loads' own clocks may lose hours in standard time. Say so if the peak is in them."""
    table, step = loads.series.table, loads.series.step
    total_mw, kept = table.to_numpy().sum(axis=1), np.union1d(loads.first_row, loads.last_row)
    if total_mw.max() <= (kept_mw := total_mw[kept].max()) + SAME_PEAK * abs(kept_mw):
        return
    row, own_times = total_mw.argmax(), table.index.tz_localize(None)
    if (midnight := own_times[row].normalize()) in own_times and midnight + DAY - step in own_times:
        warn(
            f"{loads.series.name} is highest at {table.index[row]}, with {total_mw[row]:.4g} MW. In standard time "
            f"that is on {on_clock(table.index, clock)[row].date()}, which it covers only in part. That day is left "
            f"out, so the history peaks at {kept_mw:.4g} MW. Complete the day to keep it."
        )


def _study_clock(all_series: list[TimeSeries], zone: tzinfo | None) -> tuple[tzinfo | None, tzinfo | None]:
    """Standard time, and the zone that it is of: the given one, or else the loads', or else another series'."""
    leader = all_series[0]
    year = leader.table.index[len(leader.table) // 2].year
    if zone is not None:
        return standard_time(zone, year), zone
    zoned = [series for series in all_series if series.table.index.tz is not None]
    if not zoned:
        return None, None
    # Downloads come in UTC wherever the site is, so any other zone says more about the place.
    source = leader if leader in zoned else min(zoned, key=_is_in_utc)
    clock = standard_time(source.table.index.tz, year)
    # A typical year is in local standard time by convention; that is in doubt only if the local zone is.
    guessed = [s.name for s in all_series if s not in zoned and (_is_in_utc(source) or not s.typical_year)]
    if guessed:
        warn(
            f"No time zone is known for {listed(guessed)}; the stamps are read as {clock}, the standard time of "
            f"{source.name}. Pass timezone= with the net's zone to settle it."
        )
    return clock, source.table.index.tz


def _is_in_utc(series: TimeSeries) -> bool:
    return str(series.table.index.tz) == "UTC"


def _match(calendar: WholeDays, days: WholeDays, argument: str) -> np.ndarray:
    # A typical year is put together from several, so the weekdays of its placeholder year mean nothing.
    has_weekdays = not (calendar.series.typical_year or days.series.typical_year)
    return match_days(calendar.dates, days.dates, keep_weekday=has_weekdays and argument not in WEATHER_DRIVEN)


def _days_in_all(
    calendar: WholeDays, days: dict[TimeSeries, WholeDays], matches: dict[TimeSeries, np.ndarray]
) -> np.ndarray:
    """Which days of the calendar every series can supply. Warns about the others, or refuses if they are most."""
    lacking = {series: positions == NO_MATCH for series, positions in matches.items()}
    kept = ~np.any(list(lacking.values()), axis=0)
    findings = [
        f"{series.name} ({_period(days[series])}) has no day to stand for {lacks.sum()} of the {len(kept)} days of "
        f"{calendar.series.name} ({_period(calendar)}): {listed(calendar.dates[lacks].date)}."
        for series, lacks in lacking.items()
        if lacks.any()
    ]
    if kept.mean() < MIN_SHARE_OF_DAYS:
        raise InputError(
            f"The series cannot be lined up: {finding} Give one that covers that season, from any year, "
            f"or cut {calendar.series.name} to the days that all series cover."
            for finding in findings
        )
    for finding in findings:
        warn(f"{finding} Those days are left out of the history.")
    return kept


def _period(days: WholeDays) -> str:
    return f"{days.dates[0].date()} to {days.dates[-1].date()}"
