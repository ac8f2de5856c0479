"""Meter readings that count up, turned into the energy of each interval."""

from dataclasses import replace

import numpy as np

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading.remedies import passing, refusal
from pp_derplan.profiles.reading.request import Reading
from pp_derplan.profiles.reading.steps import interval_minutes
from pp_derplan.profiles.reading.timeline import Timeline

# No real demand rises unevenly through this many values without falling once.
MIN_RISING_VALUES = 24


def check_not_register(values: np.ndarray) -> None:
    """``values`` are energies, in order of time or of the file."""
    for column in values.T:
        changes = np.diff(column[~np.isnan(column)])
        one_way = (changes >= 0).all() or (changes <= 0).all()
        moves = changes[changes != 0]
        if one_way and len(moves) >= MIN_RISING_VALUES - 1 and not np.allclose(moves, moves[0]):
            raise refusal(
                "The energy only ever rises, like the count on a meter's register.",
                passing("Pass {} to take the differences.", cumulative=True),
                passing("If each value is that of its own interval, pass {}.", cumulative=False),
            )


def differences(timeline: Timeline, reading: Reading) -> Timeline:
    """Each reading less the one before. The difference across a gap belongs to no one interval, so it is a gap too."""
    read = ~np.isnan(timeline.values).all(axis=1)
    if read.sum() > 1 and not (read[1:] & read[:-1]).any():
        # The register is read less often than the file has rows.
        timeline = timeline.at(read)
    distances = np.diff(timeline.times.to_numpy("datetime64[m]")).astype(int)
    energy = np.diff(timeline.values, axis=0)
    energy[distances != interval_minutes(timeline)[1:]] = np.nan
    if (falls := (energy < 0).any(axis=1)).any():
        raise InputError(
            f"Row {timeline.rows[1:][falls][0]}: the reading falls, which a register cannot. Cut the file where the "
            "meter was changed, or check that these are readings which count up."
        )
    reading.tell("The values are the differences between the readings of a register.")
    return replace(timeline.at(slice(1, None)), values=energy)
