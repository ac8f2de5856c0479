"""The demand charges of a study as arrays: the peaks that are measured, and the lines of the bill that rest on them.

A *register* is what a meter keeps for one choice of period, times and window. It measures a peak in each period, and
charges that make the same choice share it. A *line* is what one charge bills in one period.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from pp_derplan.profiles import Profiles
from pp_derplan.profiles.demand_charge import DemandCharge, period_of_step, ratchet_shares, window_steps
from pp_derplan.profiles.periods import PERIODS_A_YEAR, Periods

#: Going beyond a peak in one step costs so many times as much as a higher peak.
DETERRENCE = 2
#: In place of a peak's number: the step counts towards none of the register's.
UNMEASURED = -1


@dataclass(frozen=True, eq=False)
class Billing:
    """What each substation pays. ``Steps.billing`` says which peak of each register a step counts towards."""

    #: By line: its ``charge``, ``period`` and ``growth_percent`` or NaN; the ``peak`` that is its own, its ``min_mw``,
    #: and the ``yearly_per_mw`` that it adds to the operating cost.
    lines: pd.DataFrame
    #: [line, peak]: the line bills at least this share of the peak. That is 1 of its own, and a ratchet's of others.
    shares: np.ndarray
    #: By register, under the name of its first charge: a peak is the highest mean over so many steps.
    window_steps: dict[str, int]
    #: Import and shed load beyond a peak cost this for each MWh. So every design has a cost, and none gains by it.
    penalty_per_mwh: float
    #: Of a history, ``Steps.billing`` as [day, step, register].
    peak_of_step: np.ndarray | None = None

    @property
    def n_peaks(self) -> int:
        return self.shares.shape[1]

    @cached_property
    def is_floored(self) -> np.ndarray:
        """By line, whether it may bill more than its own peak. Its billed peak is then a variable of its own."""
        return (self.lines.min_mw.to_numpy() > 0) | (np.count_nonzero(self.shares, axis=1) > 1)

    @cached_property
    def prices_per_mw(self) -> np.ndarray:
        """The yearly cost of the billed peak of each floored line, then that of each measured peak."""
        prices = self.lines.yearly_per_mw.to_numpy()
        return np.r_[prices[self.is_floored], prices[~self.is_floored] @ self.shares[~self.is_floored]]

    def measured_mw(self, import_mw: np.ndarray, peak_of_step: np.ndarray) -> np.ndarray:
        """[peak, island], from an import [step, island] and ``Steps.billing``."""
        highest = np.zeros((self.n_peaks, import_mw.shape[1]))
        for width, peak in zip(self.window_steps.values(), peak_of_step.T, strict=True):
            counts = peak != UNMEASURED
            np.maximum.at(highest, peak[counts], as_metered(import_mw, width)[counts])
        return highest

    def billed_mw(self, measured_mw: np.ndarray) -> np.ndarray:
        """From [peak, island] to [line, island]."""
        line, peak = np.nonzero(self.shares)
        billed = np.tile(self.lines.min_mw.to_numpy(float)[:, None], measured_mw.shape[1])
        np.maximum.at(billed, line, self.shares[line, peak][:, None] * measured_mw[peak])
        return billed

    def allowed_mw(self, billed_mw: np.ndarray) -> np.ndarray:
        """The reverse: the highest measured peaks that raise none of the billed ones."""
        line, peak = np.nonzero(self.shares)
        allowed = np.full((self.n_peaks, billed_mw.shape[1]), np.inf)
        np.minimum.at(allowed, peak, billed_mw[line] / self.shares[line, peak][:, None])
        return allowed

    def table(self, measured_mw: np.ndarray, sources: Sequence[int]) -> pd.DataFrame:
        """By line and ``ext_grid``: the ``measured_mw``, the billed ``peak_mw`` and its yearly ``cost``."""
        billed = self.billed_mw(measured_mw)
        return self.lines.loc[self.lines.index.repeat(len(sources)), ["charge", "period", "growth_percent"]].assign(
            ext_grid=np.tile(sources, len(self.lines)),
            measured_mw=measured_mw[self.lines.peak].ravel(),
            peak_mw=billed.ravel(),
            cost=(billed * self.lines.yearly_per_mw.to_numpy()[:, None]).ravel(),
        )


def as_metered(import_mw: np.ndarray, window_steps: int) -> np.ndarray:
    """[step, island]: in each step, the mean over the meter's interval that it lies in."""
    return np.repeat(import_mw.reshape(-1, window_steps, import_mw.shape[1]).mean(axis=1), window_steps, axis=0)


def one_peak(charges: Sequence[DemandCharge], hours: float) -> Billing:
    """One peak for all days and cases. Going beyond it for ``hours`` a year costs as much as a higher peak."""
    lines = pd.DataFrame(
        _lines(charge, f"every {charge.period}", 0, PERIODS_A_YEAR[charge.period]) for charge in charges
    )
    return Billing(lines, np.ones((len(lines), 1)), {str(charges[0].name): 1}, lines.yearly_per_mw.sum() / hours)


def billing_of_history(charges: Sequence[DemandCharge], profiles: Profiles, hours_per_step: float) -> Billing | None:
    """A peak for each register and period, or None if no window counts. A step stands for so many hours a year."""
    first_peaks: dict[bytes, int] = {}
    n_peaks, lines, blocks, widths, peak_of_step = 0, [], [], {}, []
    for charge in charges:
        periods, width = Periods.of(profiles, charge.period), window_steps(charge, profiles)
        of_step = period_of_step(charge, profiles, periods)
        if not len(billed := np.unique(of_step[of_step != UNMEASURED])):
            continue
        if (register := np.append(of_step, width).tobytes()) not in first_peaks:
            first_peaks[register], widths[str(charge.name)] = n_peaks, width
            peak_of_step.append(np.where(of_step == UNMEASURED, UNMEASURED, n_peaks + billed.searchsorted(of_step)))
            n_peaks += len(billed)
        own = first_peaks[register] + np.arange(len(billed))
        lines.append(pd.DataFrame(_lines(charge, [periods.names[at] for at in billed], own, periods.weights[billed])))
        blocks.append((own, ratchet_shares(charge, profiles, periods)[np.ix_(billed, billed)]))
    if not lines:
        return None
    table = pd.concat(lines, ignore_index=True)
    shares = np.vstack([block @ np.eye(n_peaks)[own] for own, block in blocks])
    # A higher peak costs the most where it raises every line that has a share of it.
    dearest_per_mw = float((table.yearly_per_mw.to_numpy() @ shares).max())
    return Billing(table, shares, widths, DETERRENCE * dearest_per_mw / hours_per_step, np.stack(peak_of_step, axis=2))


def under_each_growth(billing: Billing, growth_percent: Sequence[float], weights: Sequence[float]) -> Billing:
    """Each growth has peaks and lines of its own. The penalty stays, since its days weigh less as its lines do."""
    lines, of_step = billing.lines, billing.peak_of_step
    assert of_step is not None
    firsts = billing.n_peaks * np.arange(len(weights))
    tables = (
        lines.assign(growth_percent=percent, peak=lines.peak + first, yearly_per_mw=lines.yearly_per_mw * weight)
        for percent, weight, first in zip(growth_percent, weights, firsts, strict=True)
    )
    return replace(
        billing,
        lines=pd.concat(tables, ignore_index=True),
        shares=block_diag(*[billing.shares] * len(weights)),
        peak_of_step=np.vstack([np.where(of_step == UNMEASURED, UNMEASURED, of_step + first) for first in firsts]),
    )


def _lines(charge: DemandCharge, period: object, peak: object, times_a_year: float | np.ndarray) -> dict[str, object]:
    """The columns of ``Billing.lines``."""
    own = {"period": period, "growth_percent": np.nan, "peak": peak, "min_mw": float(charge.min_mw)}
    return {"charge": charge.name, **own, "yearly_per_mw": float(charge.price_per_mw) * times_a_year}
