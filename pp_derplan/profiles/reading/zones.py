"""Wall-clock stamps placed in a zone, through the skipped and the repeated hour.

The zone is stated in the file, passed by the user, or proven by the file's clock changes or its daylight.
"""

from dataclasses import dataclass
from datetime import tzinfo
from enum import Enum, auto

import numpy as np
import pandas as pd

from pp_derplan.profiles.clock import standard_time
from pp_derplan.profiles.reading.remedies import one_of, passing, refusal
from pp_derplan.profiles.reading.request import Reading
from pp_derplan.profiles.reading.zone_text import CHANGING_ZONES, fixed_zone
from pp_derplan.profiles.series import listed

# A zero is only a placeholder in a series that is hardly ever zero, unlike PV at night.
MAX_SHARE_OF_ZEROS = 0.01
# More stamps than this with another offset are meant so, and are no slips.
MAX_SHARE_OF_ODD_OFFSETS = 0.05
# Solar noon wanders by a quarter of an hour through the seasons, and averages out only over a whole year.
MIN_DAYS = 360
# The estimate is good to about a tenth of an hour; further from any half hour than this, it names no zone.
MAX_ERROR_HOURS = 0.2
DEGREES_PER_HOUR = 15
# No zone is further than this from the solar time of a place within it.
MAX_NOON_SHIFT_HOURS = 3.5
SECOND = pd.Timedelta(seconds=1)


class Convention(Enum):
    """How a file labels the moments at which the clock changes; 02:00 becomes 03:00 in the examples."""

    NEW_CLOCK = auto()  # 01:45, 03:00, 03:15
    OLD_CLOCK = auto()  # 01:45, 02:00, 03:15: an interval's end, on the clock that ran during it
    ELAPSED = auto()  # 01:45, 02:00, 02:15: the time since midnight, so that this day ends at 23:00


@dataclass(frozen=True, eq=False)
class Placement:
    """``times`` is NaT for stamps in the skipped hour. ``n_faults`` counts what speaks against this reading."""

    zone: tzinfo | None
    convention: Convention
    times: pd.DatetimeIndex
    n_faults: int


def wall_clock(stamps: pd.DataFrame) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(stamps.day.to_numpy() + pd.to_timedelta(stamps.minute.to_numpy(), "min")).as_unit("ns")


def place(stamps: pd.DataFrame, zone: tzinfo | None, convention: Convention) -> Placement:
    """``stamps`` are oldest first, and their column ``has_value`` tells data from empty rows."""
    wall = wall_clock(stamps)
    if zone is None:
        times = wall
    elif convention is Convention.ELAPSED:
        days = pd.DatetimeIndex(stamps.day).as_unit("ns")
        first = np.ones(len(days), bool)
        times = days.tz_localize(zone, ambiguous=first, nonexistent="shift_forward") + (wall - days)
    else:
        early = SECOND if convention is Convention.OLD_CLOCK else pd.Timedelta(0)
        times = _localized(wall - early, zone, stamps.winter.to_numpy()) + early
    return Placement(zone, convention, times, _count_faults(times[stamps.has_value.to_numpy()]))


def _localized(wall: pd.DatetimeIndex, zone: tzinfo, marked_winter: np.ndarray) -> pd.DatetimeIndex:
    unclear = np.flatnonzero(wall.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").isna())
    winter = np.zeros(len(wall), bool)
    for _, positions in pd.Series(unclear).groupby(wall[unclear].normalize()):
        winter[positions] = _second_pass(wall[positions])
    # Where only one of two equal stamps is marked, the other is the other pass.
    winter = (winter | wall.isin(wall[marked_winter == 0])) & ~wall.isin(wall[marked_winter == 1])
    winter = np.where(np.isnan(marked_winter), winter, marked_winter == 1)
    return wall.tz_localize(zone, ambiguous=~winter, nonexistent="NaT")


def _second_pass(hour: pd.DatetimeIndex) -> np.ndarray:
    """A stamp's second appearance is the second pass. One that appears once is, if the clock has gone back."""
    gone_back = np.logical_or.accumulate(np.r_[False, hour[1:] < hour[:-1]])
    return np.where(hour.duplicated(keep=False), hour.duplicated(), gone_back)


def _count_faults(times: pd.DatetimeIndex) -> int:
    """Stamps that do not exist or repeat, and changes of step. A gap counts the same however long it is."""
    distances = np.diff(np.unique(times.dropna().asi8))
    n_repeated = times.dropna().duplicated().sum()
    return int(times.hasnans + n_repeated + np.count_nonzero(np.diff(distances)))


def place_by_offsets(stamps: pd.DataFrame, reading: Reading) -> Placement:
    """For stamps that all carry an offset. The zone is one that has those offsets at those times."""
    wall, offsets = wall_clock(stamps), stamps.offset_minutes.to_numpy()
    times = (wall - pd.to_timedelta(offsets, "min")).tz_localize("UTC")
    zone = fixed_zone(offsets.min())
    if np.ptp(offsets) and (mended := _without_odd_offsets(stamps, times, reading)):
        zone, times = mended.zone or zone, mended.times
    elif np.ptp(offsets):
        # The stamp at the very moment of a change may be written with either offset.
        n_changes = np.count_nonzero(np.diff(offsets[times.argsort()]))
        misses = {zone: (times.tz_convert(zone).tz_localize(None) != wall).sum() for zone in CHANGING_ZONES}
        best = min(misses, key=misses.__getitem__)
        zone = best if misses[best] <= n_changes else zone
    reading.tell(f"Zone {zone}, or one with the same clock, from the offsets of the stamps.")
    return Placement(zone, Convention.NEW_CLOCK, times.tz_convert(zone), 0)


def _without_odd_offsets(stamps: pd.DataFrame, times: pd.DatetimeIndex, reading: Reading) -> Placement | None:
    """The wall clock in a zone, if that closes gaps and repeats which a few offsets cause."""
    n_faults = _count_faults(times[stamps.has_value.to_numpy()])
    if not n_faults:
        return None
    usual = fixed_zone(stamps.offset_minutes.mode().iloc[0])
    placements = [place(stamps, zone, Convention.NEW_CLOCK) for zone in [usual, *CHANGING_ZONES]]
    best = min(placements, key=lambda placement: (placement.times != times).sum())
    odd = best.times != times
    if best.n_faults >= n_faults or best.times.hasnans or odd.mean() > MAX_SHARE_OF_ODD_OFFSETS:
        return None
    reading.warn(
        f"The offset in row {listed(stamps.index[odd])} does not fit the other rows, though the time on the clock "
        f"does. It is read in {best.zone}."
    )
    return best


def place_in_one_of(stamps: pd.DataFrame, zones: list[tzinfo], conventions: list[Convention]) -> Placement:
    """The reading with the fewest faults; among equals, the first."""
    placements = [place(stamps, zone, convention) for zone in zones for convention in conventions]
    return min(placements, key=lambda placement: placement.n_faults)


def place_by_clock_changes(stamps: pd.DataFrame, conventions: list[Convention], reading: Reading) -> Placement:
    """For stamps of no stated zone. Europe changes at one instant, so the hour on the clock tells the zone."""
    naive = place(stamps, None, Convention.NEW_CLOCK)
    placements = [place_in_one_of(stamps, [zone], conventions) for zone in CHANGING_ZONES if naive.n_faults]
    fewest = min(placement.n_faults for placement in [naive, *placements])
    if fewest == naive.n_faults:
        reading.tell("The zone is not stated and no clock change shows; pass timezone= to set it.")
        return naive
    best = [placement for placement in placements if placement.n_faults == fewest]
    if len(best) > 1:
        raise refusal(
            "The stamps skip or repeat an hour at a clock change, which fits several zones.",
            one_of("timezone", [str(placement.zone) for placement in best], "Pass timezone=, such as {}."),
        )
    reading.tell(f"Zone {best[0].zone}, or one with the same clock, from where the clock changes.")
    return best[0]


def warn_if_clock_is_steady(placement: Placement, stamps: pd.DataFrame, stated: list[tzinfo], reading: Reading) -> None:
    """Where the file may keep standard time: it lacks the repeated hour, or is headed EST and lies in summer."""
    if placement.zone is None or placement.times.hasnans:
        return
    standard = standard_time(placement.zone, stamps.day.iloc[0].year)
    steady = place(stamps, standard, Convention.NEW_CLOCK)
    if placement.n_faults > steady.n_faults:
        doubt = f"The stamps do not show the clock change of {placement.zone}."
    elif standard in stated and placement.n_faults == steady.n_faults and (placement.times != steady.times).any():
        doubt = f"The file names standard time, but is read with the summer time of {placement.zone}."
    else:
        return
    reading.warn(f"{doubt} If the file keeps standard time all year, pass timezone='{standard}'.")


def check_skipped_hour(placement: Placement, stamps: pd.DataFrame, values: np.ndarray, reading: Reading) -> None:
    """Rows in an hour that did not exist are placeholders, unless they show that the file's clock never changes."""
    skipped = placement.times.isna()
    if not skipped.any() or placement.zone is None:
        return
    wall = wall_clock(stamps)
    others = values[~skipped]
    zeros_stand_out = (others == 0).mean() < MAX_SHARE_OF_ZEROS
    blank = np.isnan(values[skipped]) | ((values[skipped] == 0) & zeros_stand_out)
    repeats_hour = wall.duplicated().sum() > placement.times[~skipped].duplicated().sum()
    if not (blank.all() or repeats_hour or reading.skipped_hour == "drop"):
        standard = str(standard_time(placement.zone, wall[0].year))
        raise refusal(
            f"Row {stamps.index[skipped][0]} has a value at {wall[skipped][0]:%Y-%m-%d %H:%M}, a time that "
            f"{placement.zone} skipped.",
            passing("If the file keeps standard time all year, pass {}.", timezone=standard),
            passing("If it follows the clock and made up that hour, pass {}.", skipped_hour="drop"),
        )
    reading.tell(f"Rows in the hour that the clock skipped are left out ({skipped.sum()}).")


def zone_from_daylight(starts: pd.DatetimeIndex, output: np.ndarray, longitude_degree: float) -> tzinfo | None:
    """For hourly output. The middle of the lit hours is solar noon, whichever way the modules face."""
    lit = starts[output > 0]
    if starts.normalize().nunique() < MIN_DAYS or lit.empty:
        return None
    noon_shift_hours = float(np.mean(lit.hour + 0.5)) - 12
    offset_hours = noon_shift_hours + longitude_degree / DEGREES_PER_HOUR
    nearest = round(offset_hours * 2) / 2
    plausible = abs(noon_shift_hours) < MAX_NOON_SHIFT_HOURS and abs(longitude_degree) <= 180
    return fixed_zone(nearest * 60) if plausible and abs(offset_hours - nearest) < MAX_ERROR_HOURS else None
