"""Empty steps that are no gaps: the rest of an hour with one value, an inverter's night, and an idle tariff."""

import numpy as np
import pandas as pd

from pp_derplan.profiles.reading.request import Reading
from pp_derplan.profiles.series import DAY, HOUR, runs

LONGER_STEPS_MINUTES = (60, 30, 15, 10)
# Lost values do not fall by chance so that just one is left, at the same place, in each of this many longer steps.
MIN_LONGER_STEPS = 6
# Dawn and dusk move by less than half an hour in a week, and one of its days is likely to be bright.
NEARBY_DAYS = 7
# Shares of the nearby peak. Below the first it is twilight; a day's last value above the second is cut off.
MAX_TWILIGHT_SHARE = 0.1
MAX_LAST_SHARE = 0.5
# On this many days, a fault would not start and end at the same times.
MIN_DAYS_ALIKE = 3
# A night reaches at least this far from noon; a dark spell in the daytime does not.
MIN_HOURS_FROM_NOON = 10
# Tariffs take turns if this share of the rows with any value has just one. The rest straddle a change of tariff.
MIN_SHARE_ALONE = 0.8


def with_longer_steps_spread(grid: pd.DataFrame, is_energy: np.ndarray, reading: Reading) -> pd.DataFrame:
    """Hourly values on every fourth row of quarter-hours hold for their hour. ``grid`` is in power."""
    if not grid.isna().any(axis=None):
        return grid
    step = pd.Timedelta(grid.index.freq) // pd.Timedelta(minutes=1)
    values, minute = grid.to_numpy(copy=True), grid.index.minute.to_numpy()
    for length in (length for length in LONGER_STEPS_MINUTES if length > step and length % step == 0):
        place = minute % length // step
        block = np.cumsum(np.r_[False, place[1:] == 0])
        for column, energy in zip(values.T, is_energy, strict=True):
            known = ~np.isnan(column)
            alone = np.bincount(block, known) == 1
            places, sums = np.bincount(block, known * place), np.bincount(block, np.nan_to_num(column))
            regular = np.zeros_like(alone)
            for first, stop in (run for at in np.unique(places[alone]) for run in runs(alone & (places == at))):
                regular[first:stop] = stop - first >= MIN_LONGER_STEPS
            if (spread := regular[block]).any():
                column[spread] = sums[block][spread] * (step / length if energy else 1)
                reading.warn(
                    f"From {grid.index[spread][0]:%Y-%m-%d %H:%M}, {spread.sum()} steps of {step} min have one value "
                    f"in every {length} min. It is read as the {'energy' if energy else 'mean'} of those {length} min."
                )
    return pd.DataFrame(values, grid.index, grid.columns)


def with_nights_at_zero(output: pd.Series, reading: Reading) -> pd.Series:
    """A sleeping inverter writes nothing. The first and the last night are added if their rows are absent too."""
    if not output.isna().any() or not output.max() > 0:
        return output
    step = pd.Timedelta(output.index.freq)
    wall = output.index[[0, -1]].tz_localize(None)
    n_before, n_after = (wall[0] - wall[0].normalize()) // step, (wall[1].normalize() + DAY - wall[1]) // step - 1
    times = pd.date_range(output.index[0] - n_before * step, output.index[-1] + n_after * step, freq=step, name="time")
    padded = output.reindex(times)
    asleep = _is_night(padded.to_numpy(), step) & padded.isna().to_numpy()
    first, stop = n_before, n_before + len(output)
    if not asleep[first:stop].any():
        return output
    kept = slice(0 if asleep[:first].all() else first, None if asleep[stop:].all() else stop)
    reading.tell(f"{asleep[kept].sum():,} steps without a value lie in the night and are set to 0.")
    return padded.mask(asleep, 0.0).iloc[kept]


def _is_night(output: np.ndarray, step: pd.Timedelta) -> np.ndarray:
    """The times of day, joined to midnight, at which no nearby day has output to speak of."""
    per_day = DAY // step
    days = pd.DataFrame(np.r_[output, np.full(-len(output) % per_day, np.nan)].reshape(-1, per_day))
    window = {"window": 2 * NEARBY_DAYS + 1, "center": True, "min_periods": 1}
    best = days.rolling(**window).max()
    share = pd.Series(best.div(best.max(axis=1), axis=0).to_numpy().ravel())
    fades = np.fmax(share.ffill(), share.bfill()) <= MAX_LAST_SHARE
    recurs = np.repeat(days.notna().any(axis=1).rolling(**window).sum().to_numpy() >= MIN_DAYS_ALIKE, per_day)
    dark = ((share <= MAX_TWILIGHT_SHARE) | (share.isna() & (fades | recurs))).to_numpy()[: len(output)]
    # Noon is the mean time of the output on the dial of a day, which holds in any zone.
    dial = np.exp(2j * np.pi * np.arange(len(output)) / per_day)
    hours_from_noon = np.abs(np.angle(dial / np.nansum(dial * output))) / (2 * np.pi) * (DAY / HOUR)
    night = np.zeros_like(dark)
    for first, stop in runs(dark):
        night[first:stop] = first == 0 or stop == len(dark) or hours_from_noon[first:stop].max() >= MIN_HOURS_FROM_NOON
    return night


def with_idle_tariffs_at_zero(values: np.ndarray, reading: Reading) -> np.ndarray:
    """Where the columns take turns, an empty cell is a tariff that is not in force. Elsewhere it is a gap."""
    known = ~np.isnan(values)
    n_known = known.sum(axis=1)
    alone = known[n_known == 1]
    if len(alone) < MIN_SHARE_ALONE * np.count_nonzero(n_known) or alone.any(axis=0).sum() < 2:
        return values
    reading.tell("The series take turns, so an empty cell beside a value counts as 0.")
    return np.where(n_known[:, None] > 0, np.nan_to_num(values), np.nan)
