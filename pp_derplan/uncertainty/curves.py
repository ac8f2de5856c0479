"""A history's days as curves of sun, load and price, and what tells one day from another."""

from dataclasses import dataclass

import numpy as np

from pp_derplan.profiles import Profiles
from pp_derplan.profiles.clock import resampled
from pp_derplan.uncertainty.bands import by_day

# Values that agree to this many decimals of their scale are the same: a repeated day that was computed has noise.
DECIMALS = 7
# Distances are taken between hourly means. Finer steps cost time in proportion, and add mostly noise.
MAX_STEPS_COMPARED = 24
# The sizes are not known yet, so the sun is valued for PV that yields this share of the load's energy.
TRIAL_PV_SHARE = 0.5
# Where trade earns nothing, a plan is built for the few hours in which the net load passes a limit. The energy above
# this quantile stands in for them. It leads the distances by the first weight, and enters the figures by the second,
# which is small because a few days make all of it.
PEAK_QUANTILE, PEAK_DISTANCE_WEIGHT, PEAK_FIGURE_WEIGHT = 0.98, 3, 0.1


@dataclass(frozen=True, eq=False)
class DayCurves:
    """Each array is days × steps. ``pv_pu`` has a third axis, for its columns."""

    pv_pu: np.ndarray
    load_mw: np.ndarray
    #: Existing generation, less what existing storage charges.
    generation_mw: np.ndarray
    price_per_mwh: np.ndarray
    export_price_per_mwh: np.ndarray

    @classmethod
    def of(cls, history: Profiles) -> "DayCurves":
        steps = history.steps_per_day
        load, sgen, storage = (
            by_day(table, steps).sum(axis=2) for table in (history.load_p_mw, history.sgen_p_mw, history.storage_p_mw)
        )
        prices = (
            price.to_numpy().reshape(-1, steps) for price in (history.price_per_mwh, history.export_price_per_mwh)
        )
        return cls(by_day(history.pv_pu, steps), load, sgen - storage, *prices)

    @property
    def sun(self) -> np.ndarray:
        """A row for each day, with all columns of the sun side by side."""
        return self.pv_pu.reshape(len(self.pv_pu), -1)

    def points(self) -> np.ndarray:
        """A row for each day, to which sun, net load and prices each add a variance of 1, unless they never change."""
        prices = np.dstack([self.price_per_mwh, self.export_price_per_mwh])
        net_load_mw = (self.load_mw - self.generation_mw)[:, :, None]
        peaks = PEAK_DISTANCE_WEIGHT * _standardised(self._deciding_peaks_mw()[:, None, None])
        return np.hstack([*(_standardised(curves) for curves in (self.pv_pu, net_load_mw, prices)), peaks])

    def figures(self) -> np.ndarray:
        """Days × the figures whose yearly means decide what pays, each as a share of its usual size."""
        price, sun = self.price_per_mwh, self.pv_pu.mean(axis=2)
        above_lowest = price - price.min(axis=1, keepdims=True)
        trial_pv_mw = TRIAL_PV_SHARE * abs(self.load_mw).mean() * _relative(sun)
        used_mw = np.minimum(trial_pv_mw, np.maximum(self.load_mw - self.generation_mw, 0))
        yields = _relative(self.pv_pu.mean(axis=1)) / np.sqrt(self.pv_pu.shape[2])
        return np.column_stack(
            [
                yields,
                _relative(self.load_mw.mean(axis=1)),
                _relative(self.generation_mw.mean(axis=1), beside=self.load_mw),
                _relative(price.mean(axis=1)),
                _relative(self.export_price_per_mwh.mean(axis=1), beside=price),
                # What a battery earns: a short one the spread, a long one the mean distance from the day's mean.
                _relative(above_lowest.max(axis=1)),
                _relative(abs(above_lowest - above_lowest.mean(axis=1, keepdims=True)).mean(axis=1)),
                # What PV saves.
                _relative((used_mw * price).mean(axis=1)),
                PEAK_FIGURE_WEIGHT * _relative(self._deciding_peaks_mw()),
            ]
        )

    def extremes(self) -> list[int]:
        """The days of the peak load, the highest price, the greatest surplus and the lowest price, in that order.

        The surplus is that of existing generation and of PV as large as the peak load. An extreme needs no day of its
        own if an earlier one's day reaches it too, or if every day does.
        """
        supply_mw = self.generation_mw + abs(self.load_mw).max() * self.pv_pu.mean(axis=2)
        surplus_mw = supply_mw - self.load_mw if supply_mw.any() else supply_mw
        days: list[int] = []
        for curves in (self.load_mw, self.price_per_mwh, surplus_mw, -self.price_per_mwh):
            highest = _relative(curves.max(axis=1))
            reached = highest >= highest.max() - 10.0**-DECIMALS
            if not (reached.all() or reached[days].any()):
                days.append(int(reached.argmax()))
        return days

    def _deciding_peaks_mw(self) -> np.ndarray:
        """Each day's mean net load above ``PEAK_QUANTILE``; or zeros, if PV or a battery can earn by trade."""
        net_load_mw, price = self.load_mw - self.generation_mw, self.price_per_mwh
        if np.ptp(price, axis=1).any() or (price.any() and self.pv_pu.any()):
            return np.zeros(len(price))
        return np.maximum(net_load_mw - np.quantile(net_load_mw, PEAK_QUANTILE), 0).mean(axis=1)


def kinds_of(rows: np.ndarray) -> np.ndarray:
    """A number from 0 for each row, the same for equal rows."""
    # Adding zero turns −0 into 0, whose bytes differ.
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows.round(DECIMALS) + 0.0])


def _relative(values: np.ndarray, beside: np.ndarray | None = None) -> np.ndarray:
    """As a share of their mean size, or of that of ``beside`` if it is larger."""
    return values / (max(abs(values).mean(), 0 if beside is None else abs(beside).mean()) or 1)


def _standardised(curves: np.ndarray) -> np.ndarray:
    """Days × steps × columns as a row for each day, without the values that are the same on all days."""
    n_days, steps, n_columns = curves.shape
    rows = resampled(curves.reshape(-1, n_columns), steps, min(steps, MAX_STEPS_COMPARED)).reshape(n_days, -1)
    rows = _relative(rows)
    rows = rows[:, np.ptp(rows, axis=0) > 10.0**-DECIMALS]
    return rows / (np.sqrt(rows.var(axis=0).sum()) or 1)
