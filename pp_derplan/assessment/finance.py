"""What an investment costs and returns.

Assets of different lifetimes are compared by their equivalent yearly costs, which is to say that each is replaced like
for like when it wears out. With one lifetime of whole years, every figure is the textbook's.

A ``benefit_per_year`` is that of the first year. Later ones are less by what fade costs, and rise with the prices.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from pp_derplan.model.investment import levelised_factor, offers, recovery_factor
from pp_derplan.options import Options
from pp_derplan.resources.kind import fade_percent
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
    fade_percent: np.ndarray | float = 0
    escalation_percent: float = 0
    #: By year from the first, and at its prices: by how much the benefit is less because the sites have faded.
    fade_cost: np.ndarray | float = 0

    @classmethod
    def of(cls, sites: Sites, upgrades: pd.DataFrame, options: Options) -> "Assets":
        pairs = zip(offers(sites, options), sites, strict=True)
        capex = np.concatenate([*(offer.overnight(sites.sizes(kind)) for offer, kind in pairs), upgrades.capex])
        lifetime_years, om_percent = (
            np.concatenate([sites.column(name), upgrades[name]], dtype=float, casting="unsafe")
            for name in ("lifetime_years", "om_percent")
        )
        fade = np.concatenate([fade_percent(rows) for rows in (*sites.values(), upgrades)])
        return cls(capex, lifetime_years, capex * om_percent / 100, fade, options.price_escalation_percent)

    @property
    def horizon_years(self) -> float:
        return float(self.lifetime_years.max(initial=0))

    @property
    def _year_ends(self) -> np.ndarray:
        """From year 0. The last year may be a part of one."""
        return np.minimum(np.arange(math.ceil(self.horizon_years) + 1), self.horizon_years)

    def ages(self, lifetime_years: np.ndarray) -> np.ndarray:
        """[year from the first, asset]: the whole years since an asset of that lifetime was bought, or replaced."""
        return np.floor((self._year_ends[:-1, None] + _SAME_YEAR) % lifetime_years)

    def _benefits(self, benefit_per_year: float) -> np.ndarray:
        """By year from the first, as if each were whole."""
        return (benefit_per_year - self.fade_cost) * (1 + self.escalation_percent / 100) ** self._year_ends[:-1]

    def _level_costs(self, rate_percent: float) -> np.ndarray:
        """By asset, capital recovery and upkeep as a constant yearly amount."""
        with np.errstate(over="ignore"):
            return self.capex * recovery_factor(rate_percent, self.lifetime_years) + self.upkeep_per_year

    def yearly_cost(self, rate_percent: float) -> float:
        """Capital recovery and upkeep in the first year, levelised as in a plan."""
        factors = levelised_factor(rate_percent, self.lifetime_years, self.escalation_percent, self.fade_percent)
        return float((self._level_costs(rate_percent) / factors).sum())

    def npv(self, benefit_per_year: float, rate_percent: float) -> float:
        """Over the longest lifetime. A replacement that outlasts it is charged for the years within it."""
        if not len(self.capex):
            return 0.0
        by_year = self._benefits(benefit_per_year) - self._level_costs(rate_percent).sum()
        return float(by_year @ np.diff(_annuity(rate_percent, self._year_ends)))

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
        ends, benefits = self._year_ends, np.r_[0, self._benefits(benefit_per_year)]
        share = np.diff(ends, prepend=0)
        investment, residual, discounted = np.zeros((3, len(ends)))
        for capex, lifetime in zip(self.capex, self.lifetime_years, strict=True):
            bought = lifetime * np.arange(math.ceil(horizon / lifetime - _SAME_YEAR))
            years = np.ceil(bought - _SAME_YEAR).astype(int)
            np.add.at(investment, years, -capex)
            np.add.at(discounted, years, -capex * growth**-bought)
            left = max(bought[-1] + lifetime - horizon, 0)
            residual[-1] += capex * _annuity(rate_percent, left) / _annuity(rate_percent, lifetime)
        upkeep, savings = -self.upkeep_per_year.sum() * share, benefits * share
        yearly = benefits - self.upkeep_per_year.sum()
        discounted += yearly * np.diff(_annuity(rate_percent, ends), prepend=0) + residual * growth**-horizon
        table = pd.DataFrame(
            {"investment": investment, "upkeep": upkeep, "savings": savings, "residual_value": residual}
        ).rename_axis("year")
        return table.assign(net=table.sum(axis=1, skipna=False), discounted=discounted) + 0.0

    def payback_years(self, benefit_per_year: float) -> float:
        """When the benefits less upkeep, undiscounted, have made up the first outlay; infinite if they never do.

        Years beyond the longest lifetime are like its last.
        """
        cash = self._benefits(benefit_per_year) - self.upkeep_per_year.sum()
        if not len(self.capex) or np.isnan(cash).any():
            return math.nan
        owed = self.capex.sum() - (np.cumsum(cash) - cash)
        repaying = np.flatnonzero((cash > 0) & (cash >= owed))
        year = repaying[0] if len(repaying) else len(cash) - 1
        return float(year + owed[year] / cash[year]) if cash[year] > 0 else math.inf


def _annuity(rate_percent: float, years: ArrayLike) -> np.ndarray:
    """What 1 a year is worth today. Over no years the recovery factor is infinite, and the worth 0."""
    with np.errstate(divide="ignore"):
        return 1 / recovery_factor(rate_percent, np.asarray(years, dtype=float))
