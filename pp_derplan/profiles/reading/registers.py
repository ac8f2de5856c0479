"""The readings of a register that counts energy up: how they are recognised, and the power between them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading.gaps import DEFAULT_MAX_GAP_HOURS
from pp_derplan.profiles.reading.remedies import passing, refusal
from pp_derplan.profiles.reading.request import Reading
from pp_derplan.profiles.reading.stamp_text import MINUTES_PER_DAY
from pp_derplan.profiles.reading.steps import interval_minutes, on_grid
from pp_derplan.profiles.reading.timeline import Timeline
from pp_derplan.profiles.series import listed, runs

# No real demand rises unevenly this often and hardly ever falls.
MIN_RISES = 23
# Falls for each rise. A counter of the day's PV restarts after as few as five hours; other faults are rare.
MAX_SHARE_OF_RESTARTS, MAX_SHARE_OF_FAULTS = 0.25, 0.02
# Twice the rise that this share of the steps stay below is the most that a count holds one step after a restart.
USUAL_QUANTILE = 0.95
# A lone step with this many times the power of nearly all others is pointed out, or is taken for another meter's count.
SUSPECT_JUMP, IMPOSSIBLE_JUMP = 10, 50
NEARLY_ALL = 0.99
# After a stall of one step the count rises by twice the usual; this leaves room for a load that varies.
MIN_CATCH_UP = 1.5
# A register that is updated less often than it is logged moves at least this often.
MAX_UPDATE_MINUTES = 60
# The energy in a register's gap is known, so by default it is filled for longer than others.
MAX_SPREAD_HOURS = 24


def check_not_register(values: np.ndarray, is_energy: np.ndarray, is_named_so: bool) -> None:
    """``values`` are in order of time or of the file. For energy, the heading or the shape is enough; else both."""
    for column, energy in zip(values.T, is_energy, strict=True):
        counts = column[~np.isnan(column)]
        changes = np.diff(counts)
        if (changes <= 0).all():
            counts, changes = counts[::-1], -changes[::-1]
        rises, n_falls = changes[changes > 0], (changes < 0).sum()
        if len(rises) < (MIN_RISES // 2 if is_named_so else MIN_RISES):
            continue
        n_faults = ((changes < 0) & (counts[1:] > _most_in_a_step(changes))).sum()
        counts_up = n_falls <= MAX_SHARE_OF_RESTARTS * len(rises)
        has_the_shape = n_faults <= max(1, MAX_SHARE_OF_FAULTS * len(rises)) and not np.allclose(
            rises, rises[0], atol=0
        )
        if counts_up and is_named_so + has_the_shape + int(energy) >= 2:
            how = "rises but for a few restarts or faults" if n_falls else "only ever rises"
            raise refusal(
                f"The energy {how}, like the count on a meter's register.",
                passing("Pass {} to take the differences.", cumulative=True),
                passing("If each value is that of its own interval, pass {}.", cumulative=False),
            )


def power_of_registers(timeline: Timeline, reading: Reading) -> pd.DataFrame:
    """The mean power in each step, NaN in gaps. Each reading is the count at the end of its row's interval."""
    read = ~np.isnan(timeline.values).all(axis=1)
    if read.sum() > 1 and not (read[1:] & read[:-1]).any():
        # The register is read less often than the file has rows.
        timeline = timeline.at(read)
    if timeline.marks_end and _is_stamped_at_start(timeline):
        reading.tell("The count at 00:00 holds the day's first step, so the stamps are taken for starts after all.")
        timeline = replace(timeline, marks_end=False)
    grid = on_grid(timeline, np.ones(timeline.values.shape[1], bool), reading)
    lengths = interval_minutes(timeline)
    ends = timeline.times + pd.to_timedelta(0 * lengths if timeline.marks_end else lengths, "min")
    reading.tell("The values are the differences between the readings of a register.")
    power = np.column_stack(
        [
            _power(pd.DataFrame({"count": counts, "row": timeline.rows, "length": lengths}, ends), grid.index, reading)
            for counts in timeline.values.T
        ]
    )
    first = grid.index.searchsorted(ends[0]) if np.isnan(power[0]).any() else 0
    return pd.DataFrame(power, grid.index).iloc[first:]


def _is_stamped_at_start(timeline: Timeline) -> bool:
    """Whether a daily counter has a whole step's energy at 00:00, where it would show 0 or the day's total."""
    counts = timeline.values.sum(axis=1)
    changes = np.diff(counts)
    at_midnight = np.flatnonzero(_is_midnight(timeline.times[1:-1]) & ~np.isnan(changes[:-1] + changes[1:]))
    restarted, following = counts[at_midnight + 1], changes[at_midnight + 1]
    holds_a_step = (changes[at_midnight] < 0) & (restarted > following / 4) & (restarted <= _most_in_a_step(changes))
    return bool(holds_a_step.sum() > len(at_midnight) / 2)


def _power(readings: pd.DataFrame, steps: pd.DatetimeIndex, reading: Reading) -> np.ndarray:
    """``readings`` have the ``count``, the ``row`` in the file and the ``length`` of its interval, by its end."""
    readings = readings.dropna()
    for is_faulty, fault in ((_strays, "breaks with the count before and after"), (_stalls, "stalls, then catches up")):
        if (faulty := is_faulty(readings, reading)).any():
            reading.warn(f"The register's reading {fault}, and is left out: {_places(readings, faulty)}.")
            readings = readings[~faulty]
    if len(readings) < 2:
        return np.full(len(steps), np.nan)
    energy = _energies(readings, reading)
    ends, lengths = readings.index, readings.length.to_numpy()
    minutes = np.r_[lengths[0], _minutes_between(readings)]
    if reading.kind == "pv":
        # An inverter sleeps through the night, and what it has counted by its first reading is that of the dawn.
        overnight = np.r_[False, (np.diff(_days(ends)) != 0) | (readings["count"].iloc[:-1] == 0)] & (minutes > lengths)
        dawn = overnight & (np.where(np.isnan(energy), readings["count"], energy) <= _most_in_a_step(energy))
        energy, minutes = np.where(dawn & np.isnan(energy), readings["count"], energy), np.where(dawn, lengths, minutes)
    power = _without_jumps(energy / minutes * 60, readings, reading)
    usual_hours = MAX_SPREAD_HOURS if reading.long_gaps == "refuse" else DEFAULT_MAX_GAP_HOURS
    max_hours = usual_hours if reading.max_gap_hours is None else reading.max_gap_hours
    power[(minutes > lengths) & (minutes > max_hours * 60)] = np.nan
    if (spread := (minutes > lengths) & ~np.isnan(power)).any():
        reading.warn(
            f"The register lacks readings for {minutes[spread].sum() / 60:g} h in all, before "
            f"{_places(readings, spread)}. The energy that it counted meanwhile is spread evenly over that time."
        )
    following = np.minimum(ends.searchsorted(steps, side="right"), len(ends) - 1)
    starts = ends - pd.to_timedelta(minutes, "min")
    return np.where((steps >= starts[following]) & (steps < ends[following]), power[following], np.nan)


def _strays(readings: pd.DataFrame, reading: Reading) -> np.ndarray:
    """Readings after which the count goes on where it was, such as the 0 of a logger that restarts."""
    counts = readings["count"].to_numpy()
    most = _most_in_a_step(np.diff(counts))
    firsts = np.flatnonzero(np.r_[True, np.diff(counts) != 0])
    levels = pd.Series(counts[firsts])
    before, after = levels.shift(1), levels.shift(-1)
    # From one day to the next, a count that one step can reach may as well have restarted.
    day = pd.Series(_days(readings.index[firsts]))
    dips = (levels < before) & (after >= before) & ((before > most) | ((levels == 0) & (day.shift(1) == day.shift(-1))))
    peaks = (levels > after) & (after >= before) & (after > most)
    # Of the two readings around a fall, the first is the stray if the second is none, or if it is far off.
    peaks &= ~dips.shift(-1, fill_value=False) | (levels - before > SUSPECT_JUMP * most)
    stray = np.array(peaks | (dips & ~peaks.shift(1, fill_value=False)))
    if len(levels) > 1:
        stray[0] = levels[0] == 0 and levels[1] > SUSPECT_JUMP * most > 0
    return np.repeat(stray, np.diff(np.r_[firsts, len(counts)]))


def _stalls(readings: pd.DataFrame, reading: Reading) -> np.ndarray:
    """Readings that repeat the last one, where the next makes up for them. Without that, nothing was drawn."""
    minutes = _minutes_between(readings)
    n_steps = minutes / readings.length.to_numpy()[1:]
    changes = np.diff(readings["count"].to_numpy()) / n_steps
    still = runs(changes == 0)
    first, stop = still.T
    padded = np.r_[changes.clip(min=0), np.nan, np.nan]
    before, rise, after = padded[first - 1], padded[stop], padded[stop + 1]
    steady = changes[1:][(changes[1:] > 0) & (changes[:-1] > 0)]
    elapsed = np.r_[0, minutes.cumsum()]
    if len(steady) < len(still) * (1 - USUAL_QUANTILE):
        is_stall = (rise > 0) & (elapsed[stop] - elapsed[first] < MAX_UPDATE_MINUTES)
    else:
        low, high = np.fmin(before, after), np.fmax(before, after)
        excess = (rise - high) * np.r_[n_steps, 1][stop]
        is_stall = (rise > MIN_CATCH_UP * high) & (excess > (stop - first) * low / 2)
        is_peak = rise > MIN_CATCH_UP * steady.max(initial=0)
        # Where a register often rests, as for PV or one tariff, a high step after a rest may be true.
        is_stall &= is_peak | ((low > 0) & (is_stall.sum() > len(still) / 2))
    # A rest is worth a word where rests are no habit of the register.
    is_rare = len(still) <= max(1, elapsed[-1] / MINUTES_PER_DAY / 7) and (stop - first).sum() < len(changes) / 4
    max_idle_minutes = DEFAULT_MAX_GAP_HOURS * 60 if is_rare else MINUTES_PER_DAY
    stalled, idle = np.zeros((2, len(readings)), bool)
    for (start, end), stalls in zip(still, is_stall, strict=True):
        stalled[start + 1 : end + 1] = stalls
        idle[start + 1] = not stalls and elapsed[end] - elapsed[start] > max_idle_minutes
    if idle.any() and (is_rare or len(still) == 1):
        reading.warn(f"The register stands still for hours, which is read as no energy: {_places(readings, idle)}.")
    return stalled


def _energies(readings: pd.DataFrame, reading: Reading) -> np.ndarray:
    """For each reading, the energy since the one before. NaN where the count fell and does not show it."""
    counts, lengths = readings["count"].to_numpy(), readings.length.to_numpy()
    energy = np.r_[np.nan, np.diff(counts)]
    falls = energy < 0
    restarts = falls & (counts <= _most_in_a_step(energy))
    if (falls & ~restarts).sum() > max(1, MAX_SHARE_OF_RESTARTS * (energy > 0).sum()) or (
        falls.sum() > max(1, (energy > 0).sum() / 2)
    ):
        raise InputError(
            f"Row {readings.row[falls].iloc[0]}: the reading falls, as {falls.sum()} do in all, which a register "
            "cannot. Check that these are readings which count up, or leave out cumulative=."
        )
    opens_day = _is_midnight(readings.index - pd.to_timedelta(lengths, "min"))
    adjoins = np.r_[True, _minutes_between(readings) == lengths[1:]]
    n_days = np.count_nonzero(np.diff(_days(readings.index))) + 1
    # A counter of the day or the month restarts at midnight; an inverter's may do so when it wakes.
    regular = restarts & (opens_day | _is_midnight(readings.index) | (restarts.sum() >= max(2, n_days / 2)))
    # One restart alone is a change of meter, unless the file begins with a count as low.
    regular &= restarts.sum() > 1 or counts[0] <= _most_in_a_step(energy)
    if regular.any():
        reading.tell(f"The count restarts from 0 ({regular.sum()} times), like that of a day's or a month's energy.")
        # With a reading at the very restart, what came since the one before is lost.
        known = regular & adjoins & (opens_day | ((counts > 0) & ~_is_midnight(readings.index)))
        known[0] = opens_day[0] and counts[0] <= _most_in_a_step(energy)
        rested = regular & (counts == 0) & (np.roll(energy, 1) == 0)
        energy = np.where(known | rested, counts, energy)
    if (changed := falls & ~regular).any():
        reading.warn(
            f"The reading falls, as at a change of meter: {_places(readings, changed)}. The energy since the reading "
            "before is not known, and is a gap."
        )
    return np.where(energy < 0, np.nan, energy)


def _without_jumps(power: np.ndarray, readings: pd.DataFrame, reading: Reading) -> np.ndarray:
    """A new meter may as well start above the old one's count."""
    if (power > 0).sum() < MIN_RISES // 2:
        return power
    neighbours = np.fmax(np.roll(power, 1), np.roll(power, -1))
    ratio = power / np.fmax(neighbours, np.quantile(power[power > 0], NEARLY_ALL, method="lower"))
    impossible = ratio > IMPOSSIBLE_JUMP
    for jumps, outcome in ((impossible, "is a gap"), ((ratio > SUSPECT_JUMP) & ~impossible, "is kept; check it")):
        if jumps.any():
            reading.warn(
                f"The reading jumps by {ratio[jumps].max():.0f} times a usual peak, as at a change of meter: "
                f"{_places(readings, jumps)}. That step {outcome}."
            )
    return np.where(impossible, np.nan, power)


def _most_in_a_step(changes: np.ndarray) -> float:
    """The rises next to a fall are left out, since they may be the other half of a fault."""
    moves = changes[np.abs(changes) > 0]
    rises = moves[(moves > 0) & (np.r_[1, moves[:-1]] > 0) & (np.r_[moves[1:], 1] > 0)] if len(moves) else moves
    return 2 * float(np.quantile(rises, USUAL_QUANTILE, method="lower")) if len(rises) else 0.0


def _minutes_between(readings: pd.DataFrame) -> np.ndarray:
    return np.diff(readings.index.to_numpy("datetime64[m]")).astype(int)


def _days(ends: pd.DatetimeIndex) -> np.ndarray:
    """The day of the year on which each interval lies; one that ends at midnight is of the day before."""
    return np.asarray((ends - pd.Timedelta(minutes=1)).dayofyear)


def _is_midnight(times: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray((times.hour == 0) & (times.minute == 0))


def _places(readings: pd.DataFrame, flags: np.ndarray) -> str:
    """Where each run of flags begins."""
    firsts = readings.iloc[runs(flags)[:, 0]]
    return listed(f"row {row} ({end:%Y-%m-%d %H:%M})" for end, row in firsts.row.items())
