"""What a bill has besides energy: charges on each substation's peaks, and a cap on what it feeds in.

Both are rows that an island's units share in each step, beside its power balance. Their room is an entry of the design:
the peak that is paid for, and the power of the island's new PV.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pp_derplan.model.billing import UNMEASURED, Billing
from pp_derplan.model.fleet import NO_ROW, Fleet
from pp_derplan.model.template import Statement, compile_statement
from pp_derplan.options import Options

#: Holding ``asked`` below its bound saves at most the penalties beyond the peaks. At so many times that, it never pays.
_UNDERSTATING = 2


def beyond_peak(b: pyo.Block, step_hours: float) -> None:
    b.given.penalty = pyo.Var()
    b.mw = pyo.Var(b.steps, within=pyo.NonNegativeReals)
    b.cost = pyo.Expression(expr=b.given.penalty * sum(b.mw.values()))
    b.metered = pyo.Expression(b.steps, rule=lambda b, t: -b.mw[t])


def asked(b: pyo.Block, step_hours: float) -> None:
    """All that the loads ask for. Less what they get, that is the shed load, which counts towards the peak.

    The adversary moves bounds, so this is a decision, and one that it never pays to hold below its bound.
    """
    _up_to_available(b)
    b.given.penalty = pyo.Var()
    b.cost = pyo.Expression(expr=sum(b.given.penalty * (b.given.available[t] - b.mw[t]) for t in b.steps))
    b.metered = pyo.Expression(b.steps, rule=lambda b, t: b.mw[t])


def peak(b: pyo.Block, step_hours: float) -> None:
    """Each step has a size of its own, since a month may end within a horizon."""
    b.size.mw, b.given.share = pyo.Var(b.steps), pyo.Var()
    _up_to_share(b, b.size.mw)
    b.metered = pyo.Expression(b.steps, rule=lambda b, t: -b.mw[t])


def existing_feed_in(b: pyo.Block, step_hours: float) -> None:
    _up_to_available(b)
    b.cost = pyo.Expression(expr=0)
    b.fed_in = pyo.Expression(b.steps, rule=lambda b, t: -b.mw[t])


def new_feed_in(b: pyo.Block, step_hours: float) -> None:
    b.size.mw, b.given.share = pyo.Var(), pyo.Var()
    _up_to_share(b, dict.fromkeys(b.steps, b.size.mw))
    b.fed_in = pyo.Expression(b.steps, rule=lambda b, t: -b.mw[t])


def _up_to_available(b: pyo.Block) -> None:
    b.given.available = pyo.Var(b.steps)
    b.mw = pyo.Var(b.steps, within=pyo.NonNegativeReals)
    b.room = pyo.Constraint(b.steps, rule=lambda b, t: b.mw[t] <= b.given.available[t])


def _up_to_share(b: pyo.Block, size: Mapping[int, pyo.Var]) -> None:
    b.mw = pyo.Var(b.steps, within=pyo.NonNegativeReals)
    b.room = pyo.Constraint(b.steps, rule=lambda b, t: b.mw[t] <= b.given.share * size[t])
    b.cost = pyo.Expression(expr=0)


@dataclass(frozen=True)
class Meter:
    """A study's demand charges and feed-in cap. The penalty is in units of the system's base price."""

    billing: Billing | None
    penalty: float
    export_share: float
    base_mw: float
    #: The entries of the design: the new PV by island, the billed peaks [floored line, island], and the measured
    #: peaks [peak, island]. Each may be empty. Only the last limit the operation.
    new_pv: np.ndarray
    billed: np.ndarray
    peaks: np.ndarray

    @classmethod
    def of(
        cls, options: Options, billing: Billing | None, base_mw: float, base_price: float, n_islands: int, first: int
    ) -> "Meter":
        new_pv = first + np.arange(0 if options.max_export_percent is None else n_islands)
        n_billed, n_peaks = (billing.is_floored.sum(), billing.n_peaks) if billing else (0, 0)
        charged = first + len(new_pv) + np.arange((n_billed + n_peaks) * n_islands).reshape(-1, n_islands)
        penalty = billing.penalty_per_mwh / base_price if billing else 0
        export_share = (options.max_export_percent or 0) / 100
        return cls(billing, penalty, export_share, base_mw, new_pv, charged[:n_billed], charged[n_billed:])

    def for_share(self, share: float, base_price: float) -> "Meter":
        """For horizons that keep only this share of their weight."""
        if self.billing is None or not share:
            return self
        return replace(self, penalty=self.billing.penalty_per_mwh / base_price / share)

    @property
    def entries(self) -> np.ndarray:
        return np.r_[self.new_pv, self.charged.ravel()]

    @property
    def charged(self) -> np.ndarray:
        """The billed peaks, then the measured ones."""
        return np.vstack([self.billed, self.peaks])

    @property
    def prices(self) -> np.ndarray:
        """The yearly cost of a unit of each of those."""
        per_mw = self.billing.prices_per_mw if self.billing else np.empty(0)
        return np.outer(per_mw, np.full(self.peaks.shape[1], self.base_mw))

    @property
    def floors(self) -> list[tuple[int, int, float]]:
        """As (row of ``billed``, row of ``peaks``, share): the first is at least that share of the second."""
        shares = self.billing.shares[self.billing.is_floored] if self.billing else np.empty((0, 0))
        return [(line, peak, float(shares[line, peak])) for line, peak in np.argwhere(shares).tolist()]

    def with_billed(self, peaks: np.ndarray | float) -> np.ndarray:
        """The values of ``charged``, for measured peaks that broadcast to [peak, island]."""
        peaks = np.broadcast_to(peaks, self.peaks.shape)
        if self.billing is None or not len(self.billed):
            return peaks
        return np.vstack([self.billing.billed_mw(peaks * self.base_mw)[self.billing.is_floored] / self.base_mw, peaks])

    def fleets(
        self, asked_for: np.ndarray, offered: np.ndarray, peak_of: np.ndarray, shifts: np.ndarray, step_hours: float
    ) -> dict[str, Fleet]:
        """For islands whose loads ask, and whose existing generation offers, [horizon × island, step].

        ``peak_of`` is ``Steps.billing`` of all horizons. Each horizon finds the meter's entries in the design at their
        own place plus its shift.
        """
        (n_units, n_steps), fleets = asked_for.shape, {}

        def fleet(statement: Statement, given: dict, n_each: int = 1, /, **others: Any) -> Fleet:
            template, island = compile_statement(statement, n_steps, step_hours), np.arange(n_units).repeat(n_each)
            return Fleet(template, np.full(len(island), -1), island, given, **others)

        if self.billing is not None:
            widths = np.array(list(self.billing.window_steps.values()))
            horizon, island = np.divmod(np.arange(n_units), self.peaks.shape[1])
            # All of these are [horizon × island, register, step].
            number = peak_of.reshape(len(shifts), n_steps, len(widths)).transpose(0, 2, 1)[horizon]
            entries = self.peaks[number, island[:, None, None]] + shifts[horizon, None, None]
            first_step = np.where(number == UNMEASURED, NO_ROW, np.arange(n_steps) // widths[:, None] * widths[:, None])
            register = np.tile(np.arange(len(widths)), n_units)
            windows = {"sizes": entries.reshape(-1, n_steps), "summed_in": first_step.reshape(-1, n_steps)}
            understating = _UNDERSTATING * len(widths) * self.penalty
            fleets["beyond_peak"] = fleet(beyond_peak, {"penalty": self.penalty}, len(widths), register=register)
            fleets["asked"] = fleet(asked, {"available": asked_for, "penalty": understating})
            fleets["peak"] = fleet(peak, {"share": 1}, len(widths), register=register, **windows)
        if len(self.new_pv):
            new_pv = (shifts[:, None] + self.new_pv).reshape(-1, 1)
            fleets["existing_feed_in"] = fleet(existing_feed_in, {"available": offered})
            fleets["new_feed_in"] = fleet(new_feed_in, {"share": self.export_share}, sizes=new_pv)
        return fleets
