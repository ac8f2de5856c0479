"""The import that a controller tries to stay below, under a demand charge. All that it knows of the charge is here."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_derplan.model.billing import UNMEASURED, Billing
from pp_derplan.model.recording import Recording

#: The excess over a target is taken to last so many hours of a period. That turns a peak's price into one of energy.
_PEAK_HOURS = 20


@dataclass(frozen=True)
class Peaks:
    """The peaks that are measured, numbered as in ``Billing``."""

    billing: Billing | None
    #: [step, register]: the peak that the step counts towards, or ``UNMEASURED``.
    of_step: np.ndarray
    #: [peak, island]: the highest that the plan pays for, or NaN where it says nothing.
    planned_mw: np.ndarray

    @classmethod
    def of(cls, recording: Recording, planned: pd.DataFrame) -> "Peaks":
        """``planned`` is like ``Plan.peaks``. A month that it lacks takes the same month of another year."""
        billing, feeder, n_steps = recording.billing, recording.feeder, len(recording.profiles.index)
        if billing is None:
            return cls(None, np.empty((n_steps, 0), dtype=int), np.empty((0, len(feeder.roots))))
        billed_mw = np.full((len(billing.lines), len(feeder.roots)), np.inf)
        for island, root in enumerate(feeder.roots):
            own = planned[planned.ext_grid == feeder.supply_element[root][1]]
            billed_mw[:, island] = [_billed_mw(own, line) for line in billing.lines.itertuples()]
        allowed_mw, of_step = billing.allowed_mw(billed_mw), recording.peak_by_step(np.arange(len(recording)))
        return cls(billing, np.concatenate(of_step), np.where(np.isfinite(allowed_mw), allowed_mw, np.nan))


def _billed_mw(planned: pd.DataFrame, line: Any) -> float:
    """The plan's peak for a line of the bill, or infinity. Between the plan's growths, it is interpolated."""
    planned = planned[planned.charge == line.charge]
    names = planned.period.astype(str)
    # A month is named like "2024-01", and a year like "2024" or "2024/25". Other methods have one for "every" period.
    is_alike = names.str[4:] == line.period[4:] if "-" in line.period else names.str[:4].str.isdigit()
    for rows in (planned[names == line.period], planned[is_alike]):
        if len(peaks := rows.groupby("growth_percent").peak_mw.max()):
            return float(np.interp(line.growth_percent, peaks.index, peaks))
    return np.inf


class PeakTarget:
    """One island's. Its arrays by peak have a last entry for the steps that count towards none."""

    def __init__(self, peaks: Peaks, island: int, margin_mw: float) -> None:
        """The plan's peaks need a battery that is never wrong, so the target lies ``margin_mw`` above them."""
        self._billing, self._of_step, self._is_measured = peaks.billing, peaks.of_step, peaks.of_step.T != UNMEASURED
        self._widths = list(peaks.billing.window_steps.values()) if peaks.billing else []
        self._planned_mw = peaks.planned_mw[:, island] + margin_mw
        self._aim_mw = np.append(np.nan_to_num(self._planned_mw), np.inf)
        #: The peaks that have been measured so far, and by register the mean of the present window.
        self._reached_mw, self._window_mw = np.zeros(len(self._planned_mw)), [0.0] * len(self._widths)
        self._paid_mw = self._paid_for_mw()
        per_mw = peaks.billing.lines.groupby("peak").yearly_per_mw.sum() if peaks.billing else []
        #: By step, what a MWh beyond the target costs.
        self.penalty_per_mwh = np.append(per_mw, 0)[peaks.of_step].sum(axis=1) / _PEAK_HOURS

    def _paid_for_mw(self) -> np.ndarray:
        """What is billed anyway, for the peaks reached, a ratchet or a least demand. No target lies below that."""
        if (billing := self._billing) is None:
            return np.array([np.inf])
        return np.append(billing.allowed_mw(billing.billed_mw(self._reached_mw[:, None])), np.inf)

    def at(self, rows: np.ndarray | int) -> np.ndarray:
        return np.maximum(self._paid_mw, self._aim_mw)[self._of_step[rows]].min(axis=-1, initial=np.inf)

    def unplanned(self, rows: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """The peaks of some steps that the plan says nothing of, each with the steps that its register measures."""
        for peaks, is_measured in zip(self._of_step[rows].T, self._is_measured, strict=True):
            for peak in set(peaks.tolist()) - {UNMEASURED}:
                if np.isnan(self._planned_mw[peak]):
                    yield peak, is_measured

    def aim_at(self, peak: int, p_mw: float) -> None:
        self._aim_mw[peak] = p_mw

    def record(self, step: int, import_mw: float) -> None:
        """Take note of what the meter has seen."""
        for register, (peak, width) in enumerate(zip(self._of_step[step].tolist(), self._widths, strict=True)):
            mean_mw = self._window_mw[register] * bool(step % width) + max(import_mw, 0) / width
            self._window_mw[register] = mean_mw
            if peak != UNMEASURED and mean_mw > self._reached_mw[peak]:
                self._reached_mw[peak] = mean_mw
                self._paid_mw = self._paid_for_mw()
