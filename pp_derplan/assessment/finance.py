"""What an investment costs and returns.

Assets of different lifetimes are compared by their equivalent yearly costs, which is to say that each is replaced like
for like when it wears out. With one lifetime of whole years, every figure is the textbook's.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from pp_derplan.model.investment import offers, recovery_factor
from pp_derplan.options import Options
from pp_derplan.resources.sites import Sites

#: The search for the internal rate of return ends where a year leaves this share of the outlay: at -100 %, to any digit
#: that is printed.
_LEAST_GROWTH = 1e-11
#: It looks for a change of sign at so many rates, which are then a few points apart.
_RATES_TRIED = 1000
#: Lifetimes that add up to within this many years of a whole one have only been rounded.
_SAME_YEAR = 1e-9


@dataclass(frozen=True)
class Assets:
    """Arrays by site and upgrade. A cost that is not known is NaN, and so is every figure that needs it."""

    capex: np.ndarray
    lifetime_years: np.ndarray
    upkeep_per_year: np.ndarray

    @classmethod
    def of(cls, sites: Sites, upgrades: pd.DataFrame, options: Options) -> "Assets":
        pairs = zip(offers(sites, options), sites, strict=True)
        capex = np.concatenate([*(offer.overnight(sites.sizes(kind)) for offer, kind in pairs), upgrades.capex])
        lifetime_years, om_percent = (
            np.concatenate([sites.column(name), upgrades[name]], dtype=float, casting="unsafe")
            for name in ("lifetime_years", "om_percent")
        )
        return cls(capex, lifetime_years, capex * om_percent / 100)

    @property
    def horizon_years(self) -> float:
        return float(self.lifetime_years.max(initial=0))

    def yearly_cost(self, rate_percent: float) -> float:
        """Capital recovery and upkeep."""
        with np.errstate(over="ignore"):
            return float(self.capex @ recovery_factor(rate_percent, self.lifetime_years) + self.upkeep_per_year.sum())

    def npv(self, benefit_per_year: float, rate_percent: float) -> float:
        """Over the longest lifetime. A replacement that outlasts it is charged for the years within it."""
        if not len(self.capex):
            return 0.0
        return float((benefit_per_year - self.yearly_cost(rate_percent)) * _annuity(rate_percent, self.horizon_years))

    def irr_percent(self, benefit_per_year: float, rate_percent: float) -> float:
        """The rate at which the column ``net`` of the cash flow is worth zero, as by a spreadsheet; NaN if none is.

        Replacements can give a cash flow several. This is the first above the discount rate if the flow is worth more
        than zero there, and else the first below, so that it tells the same as the net present value.
        """
        if not (self.capex.sum() > 0 and math.isfinite(self.yearly_cost(rate_percent) - benefit_per_year)):
            return math.nan
        net = self.cash_flow(benefit_per_year, rate_percent).net.to_numpy()
        net = net[: np.flatnonzero(net)[-1] + 1]
        years = np.arange(len(net))

        def worth(growth: float) -> float:
            """At the start or, for a negative rate, at the end: the sign is the same, and no power overflows."""
            return net @ growth ** (years[-1] * (growth < 1) - years)

        start = 1 + rate_percent / 100
        sign = np.sign(worth(start))
        # By Cauchy's bound on the roots of a polynomial, the outlay outweighs all later years at this growth.
        end = 2 + abs(net).max() / -net[0] if sign > 0 else _LEAST_GROWTH
        for near, far in pairwise(np.geomspace(start, end, _RATES_TRIED)):
            if sign * worth(far) <= 0:
                return 100 * (brentq(worth, near, far) - 1)
        return math.nan

    def cash_flow(self, benefit_per_year: float, rate_percent: float) -> pd.DataFrame:
        """By year, from the outlay in year 0 to the end of the longest lifetime. What is paid is negative.

        ``net`` is the sum of ``investment``, ``upkeep``, ``savings`` and ``residual_value``, and ``discounted`` adds up
        to ``npv``. The residual value of a replacement is that of its yearly payments beyond the horizon.
        """
        horizon, growth = self.horizon_years, 1 + rate_percent / 100
        ends = np.minimum(np.arange(math.ceil(horizon) + 1), horizon)
        share = np.diff(ends, prepend=0)
        investment, residual, discounted = np.zeros((3, len(ends)))
        for capex, lifetime in zip(self.capex, self.lifetime_years, strict=True):
            bought = lifetime * np.arange(math.ceil(horizon / lifetime - _SAME_YEAR))
            years = np.ceil(bought - _SAME_YEAR).astype(int)
            np.add.at(investment, years, -capex)
            np.add.at(discounted, years, -capex * growth**-bought)
            left = max(bought[-1] + lifetime - horizon, 0)
            residual[-1] += capex * _annuity(rate_percent, left) / _annuity(rate_percent, lifetime)
        upkeep, savings = -self.upkeep_per_year.sum() * share, benefit_per_year * share
        yearly = benefit_per_year - self.upkeep_per_year.sum()
        discounted += yearly * np.diff(_annuity(rate_percent, ends), prepend=0) + residual * growth**-horizon
        table = pd.DataFrame(
            {"investment": investment, "upkeep": upkeep, "savings": savings, "residual_value": residual}
        ).rename_axis("year")
        return table.assign(net=table.sum(axis=1, skipna=False), discounted=discounted) + 0.0

    def payback_years(self, benefit_per_year: float) -> float:
        """The first outlay over the yearly benefit less upkeep, undiscounted; infinite if it is never earned back."""
        cash_per_year = benefit_per_year - self.upkeep_per_year.sum()
        if not len(self.capex) or math.isnan(cash_per_year):
            return math.nan
        return float(self.capex.sum() / cash_per_year) if cash_per_year > 0 else math.inf


def _annuity(rate_percent: float, years: ArrayLike) -> np.ndarray:
    """What 1 a year is worth today. Over no years the recovery factor is infinite, and the worth 0."""
    with np.errstate(divide="ignore"):
        return 1 / recovery_factor(rate_percent, np.asarray(years, dtype=float))
