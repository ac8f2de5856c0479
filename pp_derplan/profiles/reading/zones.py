"""The zone of a file's stamps: stated in it, passed by the user, or proven by where its clock changes."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.clock import standard_time
from pp_derplan.profiles.reading.clock_changes import Convention, Placement, place, wall_clock
from pp_derplan.profiles.reading.findings import Findings
from pp_derplan.profiles.reading.request import Request
from pp_derplan.profiles.reading.zone_text import CHANGING_ZONES, fixed_zone
from pp_derplan.profiles.series import listed

# A zero is only a placeholder in a series that is hardly ever zero, unlike PV at night.
MAX_SHARE_OF_ZEROS = 0.01


def place_by_offsets(stamps: pd.DataFrame, findings: Findings) -> Placement:
    """For stamps that all carry an offset. The zone is one that has those offsets at those times."""
    wall, offsets = wall_clock(stamps), stamps.offset_minutes.to_numpy()
    times = (wall - pd.to_timedelta(offsets, "min")).tz_localize("UTC")
    zone = fixed_zone(offsets.min())
    if np.ptp(offsets):
        # The stamp at the very moment of a change may be written with either offset.
        n_changes = np.count_nonzero(np.diff(offsets[times.argsort()]))
        misses = {zone: (times.tz_convert(zone).tz_localize(None) != wall).sum() for zone in CHANGING_ZONES}
        best = min(misses, key=misses.__getitem__)
        zone = best if misses[best] <= n_changes else zone
    findings.tell(f"Zone {zone}, or one with the same clock, from the offsets of the stamps.")
    return Placement(zone, Convention.NEW_CLOCK, times.tz_convert(zone), 0)


def place_in_one_of(stamps: pd.DataFrame, zones: list[tzinfo], conventions: list[Convention]) -> Placement:
    """The reading with the fewest faults; among equals, the first."""
    placements = [place(stamps, zone, convention) for zone in zones for convention in conventions]
    return min(placements, key=lambda placement: placement.n_faults)


def place_by_clock_changes(stamps: pd.DataFrame, conventions: list[Convention], findings: Findings) -> Placement:
    """For stamps of no stated zone. Europe changes at one instant, so the hour on the clock tells the zone."""
    naive = place(stamps, None, Convention.NEW_CLOCK)
    placements = [place_in_one_of(stamps, [zone], conventions) for zone in CHANGING_ZONES if naive.n_faults]
    fewest = min(placement.n_faults for placement in [naive, *placements])
    if fewest == naive.n_faults:
        findings.tell("The zone is not stated and no clock change shows; pass timezone= to set it.")
        return naive
    best = [placement for placement in placements if placement.n_faults == fewest]
    if len(best) > 1:
        raise InputError(
            "The stamps skip or repeat an hour at a clock change, which fits several zones. Pass timezone=, such as "
            f"{listed(repr(str(placement.zone)) for placement in best)}."
        )
    findings.tell(f"Zone {best[0].zone}, or one with the same clock, from where the clock changes.")
    return best[0]


def warn_if_clock_is_steady(placement: Placement, stamps: pd.DataFrame, findings: Findings) -> None:
    """Without the repeated hour, the file has either lost it or keeps standard time."""
    if placement.zone is None or placement.times.hasnans:
        return
    if placement.n_faults > place(stamps, None, Convention.NEW_CLOCK).n_faults:
        findings.warn(
            f"The stamps do not show the clock change of {placement.zone}. If the file keeps standard time all year, "
            f"pass timezone='{standard_time(placement.zone, stamps.day.iloc[0].year)}'."
        )


def check_skipped_hour(
    placement: Placement, stamps: pd.DataFrame, values: np.ndarray, request: Request, findings: Findings
) -> None:
    """Rows in an hour that did not exist are placeholders, unless they show that the file's clock never changes."""
    skipped = placement.times.isna()
    if not skipped.any() or placement.zone is None:
        return
    wall = wall_clock(stamps)
    others = values[~skipped]
    zeros_stand_out = (others == 0).mean() < MAX_SHARE_OF_ZEROS
    blank = np.isnan(values[skipped]) | ((values[skipped] == 0) & zeros_stand_out)
    repeats_hour = wall.duplicated().sum() > placement.times[~skipped].duplicated().sum()
    if not (blank.all() or repeats_hour or request.skipped_hour == "drop"):
        raise InputError(
            f"Row {stamps.index[skipped][0]} has a value at {wall[skipped][0]:%Y-%m-%d %H:%M}, a time that "
            f"{placement.zone} skipped. If the file keeps standard time all year, pass "
            f"timezone='{standard_time(placement.zone, wall[0].year)}'; if it follows the clock and made up that "
            "hour, pass skipped_hour='drop'."
        )
    findings.tell(f"Rows in the hour that the clock skipped are left out ({skipped.sum()}).")
