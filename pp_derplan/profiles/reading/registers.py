"""Meter readings that count up, turned into the energy of each interval."""

from dataclasses import replace

import numpy as np

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading.findings import Findings
from pp_derplan.profiles.reading.steps import interval_minutes
from pp_derplan.profiles.reading.timeline import Timeline

# No real demand rises unevenly through this many values without falling once.
MIN_RISING_VALUES = 24


def check_not_register(values: np.ndarray) -> None:
    """``values`` are energies, in the file's order."""
    for column in values.T:
        changes = np.diff(column[~np.isnan(column)])
        one_way = (changes >= 0).all() or (changes <= 0).all()
        moves = changes[changes != 0]
        if one_way and len(moves) >= MIN_RISING_VALUES - 1 and not np.allclose(moves, moves[0]):
            raise InputError(
                "The energy only ever rises, like the count on a meter's register. Pass cumulative=True to take the "
                "differences, or cumulative=False if each value is that of its own interval."
            )


def differences(timeline: Timeline, findings: Findings) -> Timeline:
    """Each reading less the one before. The difference across a gap belongs to no one interval, so it is a gap too."""
    distances = np.diff(timeline.times.to_numpy("datetime64[m]")).astype(int)
    energy = np.diff(timeline.values, axis=0)
    energy[distances != interval_minutes(timeline)[1:]] = np.nan
    if (falls := (energy < 0).any(axis=1)).any():
        raise InputError(
            f"Row {timeline.rows[1:][falls][0]}: the reading falls, which a register cannot. Cut the file where the "
            "meter was changed, or leave out cumulative=True."
        )
    findings.tell("The values are the differences between the readings of a register.")
    lengths = timeline.length_minutes[1:]
    return replace(timeline, times=timeline.times[1:], rows=timeline.rows[1:], values=energy, length_minutes=lengths)
