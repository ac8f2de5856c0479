"""Whether a stamp marks the start or the end of its interval."""

import pandas as pd

from pp_derplan.profiles.reading import vocabulary
from pp_derplan.profiles.reading.remedies import either, refusal
from pp_derplan.profiles.reading.request import Reading
from pp_derplan.profiles.reading.stamp_text import MINUTES_PER_DAY
from pp_derplan.profiles.reading.time_columns import says_end
from pp_derplan.profiles.reading.zones import Convention, Placement, wall_clock

# "start" or "end", and how that is known.
Side = tuple[str, str]


def stated_side(stamps: pd.DataFrame, heading: str, numbered: bool, reading: Reading) -> Side | None:
    """What is known before the stamps are placed in a zone."""
    if numbered:
        return "start", "the intervals are numbered"
    if stamps.length_minutes.notna().any():
        return "start", "the file gives both ends"
    if passed := "end" if reading.cumulative else reading.stamps:
        return passed, "as passed"
    if says_end(heading):
        return "end", "the heading says so"
    if vocabulary.START.within(heading) and not vocabulary.END.within(heading):
        return "start", "the heading says so"
    if reading.provider.name:
        return reading.provider.side, f"{reading.provider.name}'s format"
    if (stamps.minute == MINUTES_PER_DAY).any():
        return "end", "days close with 24:00"
    return None


def side_from_edges(times: pd.DatetimeIndex) -> Side | None:
    """An export covers whole days, so its first and last stamp show which side they mark."""
    times = times.dropna().unique().sort_values()
    if len(times) < 2:
        return None
    first, last = times[0], times[-1]
    if _is_midnight(first) and _is_midnight(last + (last - times[-2])):
        return "start", "the first is at midnight and the last one step before"
    if _is_midnight(last) and _is_midnight(first - (times[1] - first)):
        return "end", "the first is one step after midnight and the last at midnight"
    return None


def proven_side(stamps: pd.DataFrame, placement: Placement, times: pd.DatetimeIndex) -> Side:
    """What the placed stamps prove. ``times`` are those of the placement, on the local clock."""
    if placement.convention is Convention.OLD_CLOCK:
        return "end", "the clock changes after the full hour"
    wall = wall_clock(stamps)
    # Hourly ends in Berlin and hourly starts in UTC have the same edges, so the two clocks must not disagree.
    sides = {side for side in map(side_from_edges, (times, wall)) if side}
    if len(sides) == 1:
        return sides.pop()
    raise refusal(
        f"The stamps run from {wall.min():%Y-%m-%d %H:%M} to {wall.max():%Y-%m-%d %H:%M}, which does not show whether "
        "each marks the start or the end of its interval.",
        either("stamps", "start", "end"),
    )


def _is_midnight(time: pd.Timestamp) -> bool:
    return time.hour == time.minute == 0
