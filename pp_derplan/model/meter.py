"""What a bill has besides energy: a charge on each substation's peak, and a cap on what it feeds in.

Both are rows that an island's units share in each step, beside its power balance. Their room is an entry of the design:
the peak that is paid for, and the power of the island's new PV.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pp_derplan.model.fleet import Fleet
from pp_derplan.model.template import Statement, compile_statement
from pp_derplan.options import Options
from pp_derplan.profiles.periods import PERIODS_A_YEAR

#: Going beyond a peak in one step costs so many times as much as a higher peak.
DETERRENCE = 2
#: Holding ``asked`` below its bound saves at most the penalty beyond a peak. At so many times that, it never pays.
_UNDERSTATING = 2


@dataclass(frozen=True)
class Billing:
    """The peaks that are paid for, at each substation. ``Steps.billing`` says which one a step counts towards."""

    #: By peak: its period, its growth or NaN, and how often its price is paid in a year.
    period: list[str]
    growth_percent: np.ndarray
    weights: np.ndarray
    #: Import and shed load beyond a peak cost this for each MWh. So every design has a cost, and none gains by it.
    penalty_per_mwh: float
    #: A peak is the highest mean over so many steps, in fixed blocks from midnight on.
    window_steps: int = 1

    def __len__(self) -> int:
        return len(self.weights)


def one_peak(options: Options, hours: float) -> Billing:
    """One peak for all days and cases. Going beyond it for ``hours`` a year costs as much as a higher peak."""
    weight = PERIODS_A_YEAR[options.peak_period]
    penalty = options.peak_price_per_mw * weight / hours
    return Billing([f"every {options.peak_period}"], np.array([np.nan]), np.array([weight], dtype=float), penalty)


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
    """A study's demand charge and feed-in cap. The penalty is in units of the system's base price."""

    billing: Billing | None
    penalty: float
    export_share: float
    #: The entries of the design: the new PV by island, and the peaks [peak, island]. Either may be empty.
    new_pv: np.ndarray
    peaks: np.ndarray

    @classmethod
    def of(cls, options: Options, billing: Billing | None, base_price: float, n_islands: int, first: int) -> "Meter":
        new_pv = first + np.arange(0 if options.max_export_percent is None else n_islands)
        peaks = first + len(new_pv) + np.arange(len(billing or ()) * n_islands).reshape(-1, n_islands)
        penalty = billing.penalty_per_mwh / base_price if billing else 0
        return cls(billing, penalty, (options.max_export_percent or 0) / 100, new_pv, peaks)

    def for_share(self, share: float, base_price: float) -> "Meter":
        """For horizons that keep only this share of their weight."""
        if self.billing is None or not share:
            return self
        return replace(self, penalty=self.billing.penalty_per_mwh / base_price / share)

    @property
    def entries(self) -> np.ndarray:
        return np.r_[self.new_pv, self.peaks.ravel()]

    def fleets(
        self, asked_for: np.ndarray, offered: np.ndarray, new_pv: np.ndarray, peaks: np.ndarray, step_hours: float
    ) -> dict[str, Fleet]:
        """For islands whose loads ask, and whose existing generation offers, [island, step].

        The design's entries are given by island for the new PV, and as [island, step] for the peaks.
        """
        islands, fleets = np.arange(len(asked_for)), {}

        def fleet(statement: Statement, given: dict, **others: Any) -> Fleet:
            template = compile_statement(statement, asked_for.shape[1], step_hours)
            return Fleet(template, np.full(len(islands), -1), islands, given, **others)

        if self.billing is not None:
            fleets["beyond_peak"] = fleet(beyond_peak, {"penalty": self.penalty})
            fleets["asked"] = fleet(asked, {"available": asked_for, "penalty": _UNDERSTATING * self.penalty})
            fleets["peak"] = fleet(peak, {"share": 1}, sizes=peaks, window_steps=self.billing.window_steps)
        if len(new_pv):
            fleets["existing_feed_in"] = fleet(existing_feed_in, {"available": offered})
            fleets["new_feed_in"] = fleet(new_feed_in, {"share": self.export_share}, sizes=new_pv[:, None])
        return fleets
