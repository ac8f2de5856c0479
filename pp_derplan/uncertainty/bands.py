"""The bands within which loads and sun may move, for each step of the day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_derplan.profiles import Profiles
from pp_derplan.uncertainty.growth import GrowthFactors, multipliers

# A total that lies on the band's edge is covered, in whichever order its loads were added up.
COVERAGE_TOLERANCE_MW = 1e-9


@dataclass(frozen=True, eq=False)
class Band:
    """``low <= mean <= high``, each with a row for each step of the day and a column for each load or PV profile."""

    low: pd.DataFrame
    mean: pd.DataFrame
    high: pd.DataFrame

    def __repr__(self) -> str:
        totals = pd.DataFrame({name: getattr(self, name).sum(axis=1) for name in ("low", "mean", "high")})
        return f"Band, summed over its {self.mean.shape[1]} columns:\n{totals}"


def by_day(table: pd.DataFrame, steps_per_day: int) -> np.ndarray:
    """The values as days × steps × columns."""
    return table.to_numpy().reshape(len(table) // steps_per_day, steps_per_day, table.shape[1])


def by_step(values: np.ndarray, columns: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(values, index=pd.RangeIndex(len(values), name="step"), columns=columns)


def mean_day(table: pd.DataFrame, weights: np.ndarray) -> pd.DataFrame:
    """The mean of each step over the days, with a weight for each day."""
    days = by_day(table, len(table) // len(weights))
    # Rounding must not move the mean of equal values off them, or a certain load would seem to have a band.
    return by_step(np.clip(np.tensordot(weights, days, axes=1), days.min(axis=0), days.max(axis=0)), table.columns)


def make_load_band(
    loads: pd.DataFrame, weights: np.ndarray, growths_percent: tuple[float, ...], factors: GrowthFactors
) -> Band:
    """The minimum, weighted mean and maximum of each load and step, under its least, expected and most growth."""
    least, expected, most = np.sort([multipliers(factors, loads.columns, each) for each in growths_percent], axis=0)
    values = by_day(loads, len(loads) // len(weights))
    low, high = values.min(axis=0), values.max(axis=0)
    # A negative load is lowest when it grows most.
    return _band(
        low * np.where(low < 0, most, least),
        mean_day(loads, weights) * expected,
        high * np.where(high < 0, least, most),
    )


def make_pv_band(history: Profiles, percentiles: tuple[float, ...]) -> Band:
    """The plain mean and two percentiles of each step."""
    low, high = np.percentile(by_day(history.pv_pu, history.steps_per_day), percentiles, axis=0)
    return _band(low, mean_day(history.pv_pu, equal_weights(history)), high)


def equal_weights(history: Profiles) -> np.ndarray:
    return np.full(len(history.dates), 1 / len(history.dates))


def coverage_percent(band: Band, history: Profiles, growth_percent: float, factors: GrowthFactors) -> float:
    """The share of the history's steps whose total load, once grown, lies between the totals of the band's edges."""
    loads = history.load_p_mw
    total_mw = by_day(loads, history.steps_per_day) @ multipliers(factors, loads.columns, growth_percent)
    above_low = total_mw >= band.low.to_numpy().sum(axis=1) - COVERAGE_TOLERANCE_MW
    below_high = total_mw <= band.high.to_numpy().sum(axis=1) + COVERAGE_TOLERANCE_MW
    return float(100 * np.mean(above_low & below_high))


def _band(low: np.ndarray, mean: pd.DataFrame, high: np.ndarray) -> Band:
    """Widens an edge to the mean where it lies on the wrong side of it, as a percentile can."""
    middle = mean.to_numpy()
    return Band(by_step(np.minimum(low, middle), mean.columns), mean, by_step(np.maximum(high, middle), mean.columns))
