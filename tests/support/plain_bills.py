"""Demand charges stated a second time, with no code in common: as a bill in pandas, and as one linear programme."""

from dataclasses import dataclass, field

import numpy as np
import pandapower as pp
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

import pp_derplan as dp

PV = {"max_p_mw": 1.0, "capex_per_mw": 900_000, "lifetime_years": 20}
BATTERY = {"max_p_mw": 0.6, "max_e_mwh": 3.0, "capex_per_mwh": 200_000, "capex_per_mw": 100_000, "lifetime_years": 10}
EXPORT_PRICE = 20


@dataclass
class Terms:
    """A charge in numbers. ``given`` are the same times as a user spells them."""

    price: float
    period: str = "month"
    months: tuple = tuple(range(1, 13))
    weekdays: tuple = tuple(range(7))
    hours: tuple = (0, 24)
    window: int | None = None
    ratchet: float = 0
    looks_back: int = 11
    least: float = 0
    given: dict = field(default_factory=dict)

    def charge(self):
        floors = {"ratchet_percent": self.ratchet, "ratchet_months": self.looks_back, "min_mw": self.least}
        return dp.DemandCharge(self.price, period=self.period, window_minutes=self.window, **floors, **self.given)

    def windows(self, index):
        """By step that counts: the start of its window, and its period."""
        start = index.floor(f"{self.window}min") if self.window else index
        hour, (first, last) = start.hour + start.minute / 60, self.hours
        in_hours = (hour >= first) & (hour < last) if first < last else (hour >= first) | (hour < last)
        counts = start.month.isin(self.months) & start.dayofweek.isin(self.weekdays) & in_hours
        return pd.DataFrame({"start": start, "period": self._periods(start)})[counts]

    def _periods(self, index):
        """The histories here lie within twelve months."""
        return 12 * index.year + index.month if self.period == "month" else np.zeros(len(index), dtype=int)

    def times_a_year(self, index):
        if self.period == "year":
            return pd.Series({0: 1.0})
        days = index[~index.normalize().duplicated()]
        share = pd.Series(1 / days.days_in_month).groupby(np.asarray(self._periods(days))).sum()
        return 12 * share / share.sum()

    def looked_at(self, month, index):
        """The months whose peaks a ratchet holds a month to."""
        months = sorted(set(self._periods(index)))
        before = [month - back for back in range(1, self.looks_back + 1)] if self.ratchet else []
        return [each + 12 * (each < months[0] and months[-1] - months[0] == 11) for each in before]

    def billed_mw(self, import_mw):
        windows = self.windows(import_mw.index)
        means = windows.assign(mw=import_mw.to_numpy()[windows.index]).groupby(["period", "start"]).mw.mean()
        peak = means.groupby("period").max()
        earlier = [
            max([0, *(peak.get(each, 0) for each in self.looked_at(month, import_mw.index))]) for month in peak.index
        ]
        return np.maximum(peak.clip(lower=self.least), np.array(earlier) * self.ratchet / 100)

    def yearly_cost(self, import_mw):
        return self.price * (self.billed_mw(import_mw) * self.times_a_year(import_mw.index)).sum()


def site(offers=False):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, 0, 1)
    if offers:
        dp.create_pv_candidate(net, 0, **PV)
        dp.create_storage_candidate(net, 0, **BATTERY)
    return net


def history(start, n_days, freq, seed=0):
    """The load, the sun and the price. The load has spikes, and is highest in summer afternoons."""
    first, rng = pd.Timestamp(start), np.random.default_rng(seed)
    index = pd.date_range(first, first + pd.Timedelta(days=n_days), freq=freq, inclusive="left")
    hour, season = (index.hour + index.minute / 60).to_numpy(), -np.cos(index.dayofyear.to_numpy() / 58)
    shape = (0.6 + 0.25 * np.sin((hour - 9) / 24 * 2 * np.pi)) * (1 + 0.35 * season)
    load = shape * rng.uniform(0.8, 1.2, len(index)) + 0.4 * (rng.random(len(index)) < 0.02)
    sun = np.maximum(np.sin((hour - 6) / 12 * np.pi), 0) * rng.uniform(0.3, 0.9, len(index))
    return pd.DataFrame({"load": load, "sun": sun, "price": np.where((hour >= 8) & (hour < 20), 95.0, 80.0)}, index)


def profiles_of(table):
    return dp.Profiles({0: table.load}, table.sun, table.price, export_price_per_mwh=EXPORT_PRICE)


def least_cost(table, charges, sizes=None, factors=(1, 1), daily=False):
    """Without interest: the yearly cost, and the sizes of PV, battery energy and battery power.

    With ``sizes``, only the least bill. The yearly costs of PV and of the battery are divided by ``factors``.
    """
    n, index = len(table), table.index
    hours, t = (index[1] - index[0]) / pd.Timedelta("1h"), np.arange(n)
    pv, energy, power = range(3)
    bought, sold, output, charge, discharge, stored = 3 + np.arange(6 * n).reshape(6, n)
    cost = [PV["capex_per_mw"] / 20 / factors[0], *(BATTERY[f"capex_per_{u}"] / 10 / factors[1] for u in ("mwh", "mw"))]
    bounds = [(0, PV["max_p_mw"]), (0, BATTERY["max_e_mwh"]), (0, BATTERY["max_p_mw"])]
    if sizes is not None:
        cost, bounds = [0, 0, 0], [(size, size) for size in sizes]
    cost += [*table.price * 8760 / n, *[-EXPORT_PRICE * 8760 / n] * n, *[0] * (4 * n)]
    bounds += [(0, None)] * (6 * n)
    per_cycle = round(24 / hours) if daily else n
    before = stored[t // per_cycle * per_cycle + (t - 1) % per_cycle]
    equal = [{bought[k]: 1, sold[k]: -1, output[k]: 1, charge[k]: -1, discharge[k]: 1} for k in t]
    equal += [{stored[k]: 1, before[k]: -1, charge[k]: -0.95 * hours, discharge[k]: hours / 0.95} for k in t]
    at_most = [{output[k]: 1, pv: -sun} for k, sun in enumerate(table.sun)]
    at_most += [{charge[k]: 1, discharge[k]: 1, power: -1} for k in t]
    at_most += [row for k in t for row in ({stored[k]: 1, energy: -0.9}, {stored[k]: -1, energy: 0.1})]
    for terms in charges:
        windows, weights = terms.windows(index), terms.times_a_year(index)
        periods = windows.period.unique()
        measured = dict(zip(periods, len(cost) + np.arange(len(periods)), strict=True))
        cost += [*[0] * len(periods), *terms.price * weights[periods]]
        bounds += [(0, None)] * len(periods) + [(terms.least, None)] * len(periods)
        for (period, _), steps in windows.groupby(["period", "start"]).groups.items():
            at_most.append({**dict.fromkeys(bought[steps], 1 / len(steps)), measured[period]: -1})
        for period, own in measured.items():
            earlier = [measured[each] for each in terms.looked_at(period, index) if each in measured]
            at_most += [{own: 1, own + len(periods): -1}]
            at_most += [{other: terms.ratchet / 100, own + len(periods): -1} for other in earlier]

    def matrix(rows):
        row, column, value = zip(*((k, *entry) for k, own in enumerate(rows) for entry in own.items()), strict=True)
        return sparse.csr_array((value, (row, column)), shape=(len(rows), len(cost)))

    result = linprog(cost, matrix(at_most), np.zeros(len(at_most)), matrix(equal), [*table.load, *[0] * n], bounds)
    assert result.status == 0
    return result.fun, result.x[:3]
