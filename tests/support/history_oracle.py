"""Method "history" as one sparse programme over all steps, sharing no code with the package.

``enumeration.py`` states a day term by term, which is too slow for a year. Here each statement covers all steps at
once, so a store's energy and a backlog can also run through midnight. ``storage_cycle`` is "day", or "history" for one
cycle over each run of consecutive days, under each growth.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import highspy
import numpy as np
import pandas as pd
from enumeration import annuity, branches, choices, yearly_cost
from random_cases import SERIES, TAP_STEP, TAPS, upgraded
from scipy import sparse

_STATUS = highspy.HighsModelStatus
#: Costs are solved for in thousands, which keeps a step's price and a plant's within the solver's range.
_COST_UNIT = 1e3
#: HiGHS's own tolerance: a smaller excess, power or share of a site counts as none.
_ROUNDING = 1e-7


class Answer(NamedTuple):
    """The optimum lies between the two costs, which are equal unless it pays to charge and discharge at once."""

    #: With that allowed. Infinite if the limits cannot be kept.
    relaxed: float
    #: That of ``design`` in an operation that never does it, though perhaps not in the best such.
    exclusive: float
    design: dict | None = None


class Programme:
    """A term is a pair of factors and columns. Arrays are broadcast, and each entry gives a row."""

    def __init__(self):
        self.lower, self.upper, self.cost = np.empty((3, 0))
        #: The binaries, and pairs of columns of which only one may be positive.
        self.whole, self.rivals = [], np.empty((0, 2), dtype=int)
        self._entries, self._sides, self._n_rows = [], [], 0

    def variables(self, count, low=0, high=np.inf, cost=0):
        new = (np.broadcast_to(value, count) for value in (low, high, cost))
        self.lower, self.upper, self.cost = map(np.append, (self.lower, self.upper, self.cost), new)
        return np.arange(len(self.cost) - count, len(self.cost))

    def binaries(self, count, cost=0):
        self.whole += (columns := self.variables(count, 0, 1, cost)).tolist()
        return columns

    def require(self, low, high, *terms, lazy=False):
        """Few of a net's limits bind, so a ``lazy`` row reaches the solver only once a solution breaks it."""
        low, high, *flat = np.broadcast_arrays(np.atleast_1d(low), high, *itertools.chain(*terms))
        rows = self._n_rows + np.arange(len(low))
        pairs = zip(flat[::2], flat[1::2], strict=True)
        self._entries += [(factors, rows, columns) for factors, columns in pairs if factors.any()]
        self._sides.append((low, high, np.full(len(low), lazy)))
        self._n_rows += len(low)

    def load(self):
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        self._matrix = sparse.csr_array((values, (rows, columns)), shape=(self._n_rows, len(self.cost)))
        self._low, self._high, self._lazy = map(np.concatenate, zip(*self._sides, strict=True))
        self._highs = highspy.Highs()
        for option, value in {"output_flag": False, "mip_rel_gap": 1e-9}.items():
            self._highs.setOptionValue(option, value)
        self._highs.addVars(len(self.cost), self.lower, self.upper)
        self._highs.changeColsCost(len(self.cost), np.arange(len(self.cost)), self.cost / _COST_UNIT)
        self._hand_over(~self._lazy)

    def _hand_over(self, mask):
        rows, self._lazy = self._matrix[mask], self._lazy & ~mask
        sides = self._low[mask], self._high[mask]
        self._highs.addRows(rows.shape[0], *sides, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)

    def _bound(self, columns, low, high):
        self._highs.changeColsBounds(len(columns), columns, np.full(len(columns), low), np.full(len(columns), high))

    def _solve(self, enough=np.inf):
        """The cost and the values; or a lower bound of at least ``enough``, and None."""
        while True:
            self._highs.run()
            if self._highs.getModelStatus() not in (_STATUS.kOptimal, _STATUS.kInfeasible):
                # A warm start can end in numerical trouble.
                self._highs.clearSolver()
                self._highs.run()
            if (status := self._highs.getModelStatus()) == _STATUS.kInfeasible:
                return np.inf, None
            assert status == _STATUS.kOptimal, f"the oracle ended as {status}"
            if (cost := _COST_UNIT * self._highs.getObjectiveValue()) >= enough:
                return cost, None
            values = np.array(self._highs.getSolution().col_value)
            activity = self._matrix @ values
            broken = self._lazy & (np.maximum(activity - self._high, self._low - activity) > _ROUNDING)
            if not broken.any():
                return cost, values
            self._hand_over(broken)

    def minimise(self, enough):
        """Branch on the binaries. They are so few that warm starts are far quicker than HiGHS's own search."""
        cost, values = self._solve(enough)
        if values is None or (fraction := np.minimum(values, 1 - values)[self.whole]).max(initial=0) < _ROUNDING:
            return cost, values
        column, best = [self.whole[fraction.argmax()]], (np.inf, None)
        for side in (1.0, 0.0):
            self._bound(column, side, side)
            best = min(best, self.minimise(min(enough, best[0])), key=lambda found: found[0])
        self._bound(column, 0.0, 1.0)
        return best

    def minimise_as_milp(self, enough):
        self._highs.changeColsIntegrality(len(self.whole), self.whole, np.ones(len(self.whole), dtype=np.uint8))
        return self._solve(enough)

    def without_waste(self, cost, values):
        """Of two rivals that are both positive, forbid the smaller, until there are none."""
        while values is not None and len(both := self.rivals[values[self.rivals].min(axis=1) > _ROUNDING]):
            for column in self.whole:
                self._bound([column], *[values[column].round()] * 2)
            self._bound(both[np.arange(len(both)), values[both].argmin(axis=1)], 0.0, 0.0)
            cost, values = self._solve()
        return cost, values


def optimum(case, storage_cycle, design=None, enough=np.inf, exact=False):
    """The least yearly cost, investment included, over all designs or of one that ``design_of`` gives.

    A design's upgrades must be part of the case, and are not paid for here. Its peaks are hard caps, unless it has
    none. Once the cost is known to be at least ``enough``, only such a bound is returned. With ``exact``, each battery
    has a binary in each step, which suits only a few days.
    """
    best = Answer(np.inf, np.inf)
    for chosen in choices(case):
        built, cost = upgraded(case, chosen), yearly_cost(case, chosen)
        if "max_capex" in case.options:
            left = case.options["max_capex"] - sum(one.capex for one in chosen)
            built = replace(built, options=case.options | {"max_capex": left})
        found = _optimum(built, storage_cycle, design, min(enough, best.relaxed) - cost, exact)
        if cost + found.relaxed < best.relaxed:
            with_upgrades = found.design and found.design | {"upgrades": chosen}
            best = Answer(cost + found.relaxed, cost + found.exclusive, with_upgrades)
    return best


def _optimum(case, storage_cycle, design, enough, exact):
    model = Programme()
    sizes = _invest(model, case, design)
    for percent, weight in growths(case).items():
        _operate(model, case, sizes, percent, weight, _previous(case, storage_cycle), (design or {}).get("peaks"))
    if exact:
        charging, most = model.binaries(len(model.rivals)), case.storage["max_p_mw"]
        model.require(-np.inf, 0, (1, model.rivals[:, 0]), (-most, charging))
        model.require(-np.inf, most, (1, model.rivals[:, 1]), (most, charging))
    model.load()
    relaxed, values = model.minimise_as_milp(enough) if exact else model.minimise(enough)
    exclusive, values = model.without_waste(relaxed, values)
    if values is None:
        return Answer(relaxed, np.inf)
    found = {kind: {bus: values[columns] for bus, columns in own.items()} for kind, own in sizes.items()}
    return Answer(relaxed, exclusive, found)


def growths(case):
    """Their weights."""
    weights = pd.Series(case.growth_weights).groupby(list(case.growth_percent)).sum()
    return weights[weights > 0].to_dict()


def _previous(case, storage_cycle):
    """For each step, the one before it in its cycle."""
    n_days, per_day = case.price.shape
    after_gap = np.r_[True, np.diff(case.dates) > pd.Timedelta(days=1)]
    first = per_day * {"day": np.arange(n_days), "history": np.flatnonzero(after_gap)}[storage_cycle]
    previous = np.arange(case.price.size) - 1
    previous[first] = np.r_[first[1:], case.price.size] - 1
    return previous


def _invest(model, case, design):
    """By kind and bus, the column of PV's power, or those of a battery's energy and power."""
    sizes, overnight = {"pv": {}, "storage": {}}, []
    for kind, table, years in (("pv", case.pv, 25), ("storage", case.storage, 15)):
        least = table.get("min_size_mw", 0 if table["capex_per_mw"] else table["max_p_mw"])
        ranges = [(0, table["max_e_mwh"], table["capex_per_mwh"])] if kind == "storage" else []
        ranges.append((least, table["max_p_mw"], table["capex_per_mw"]))
        flags = []
        for bus in table["buses"] if design is None else design[kind]:
            yearly = annuity(years) * table["fixed_capex"]
            built = model.binaries(1, yearly) if design is None else model.variables(1, 1, 1, yearly)
            low, high, capex = np.transpose(ranges)
            given = (0, np.inf) if design is None else [design[kind][bus]] * 2
            columns = model.variables(len(ranges), *given, annuity(years) * capex)
            model.require(-np.inf, _ROUNDING, (1, columns), (-high, built))
            model.require(-_ROUNDING, np.inf, (1, columns), (-low, built))
            sizes[kind][bus] = columns if kind == "storage" else columns[0]
            flags.append((1, built))
            overnight += [(1e-6 * table["fixed_capex"], built), *zip(1e-6 * capex, columns, strict=True)]
        model.require(0, case.options[f"max_{kind}_sites"], *flags)
    if design is None:
        model.require(-np.inf, 1e-6 * case.options.get("max_capex", np.inf), *overnight)
    return sizes


def _operate(model, case, sizes, percent, weight, previous, peaks):
    """Add the history under one growth."""
    n_steps, options, growth = case.price.size, case.options, 1 + percent / 100
    load, sgen, sun, price, export_price = (getattr(case, name).reshape(n_steps, -1).T for name in SERIES)
    load, hours_a_year = growth * load, weight * 8760 / n_steps
    assert (export_price <= price).all(), "the oracle has no binaries for export that pays more than import costs"

    def variables(low=0, high=np.inf, cost=0):
        return model.variables(n_steps, low, high, hours_a_year * cost)

    # What is drawn at a bus: (bus, MVA for each unit, columns). Given powers are multiples of a column that is 1.
    draws, shed, one = [], [], model.variables(1, 1, 1)
    offered = np.maximum(sgen[0], 0) + np.maximum(-load, 0).sum(axis=0) + max(-case.ward_mw, 0)
    if case.flexible and (delay := int(min(case.flexible.delay_hours, 24) // case.step_hours)):
        which, share, _, most_mw = case.flexible
        asked = share * np.maximum(load[which], 0)
        load[which] -= asked
        waiting, step = 0, np.arange(n_steps)
        for _ in range(delay):
            waiting, step = waiting + asked[step], previous[step]
        backlog, drawn = variables(0, waiting), variables(0, asked.max() if np.isnan(most_mw) else most_mw)
        lost = variables(0, asked, options["unserved_price_per_mwh"])
        model.require(asked, asked, (1, backlog), (-1, backlog[previous]), (1, drawn), (1, lost))
        draws.append((case.load_buses[which], 1 + 1j * case.q_per_p[which], drawn))
        shed.append((1, lost))
    customers = [*zip(case.load_buses, case.q_per_p, load, strict=True), (case.sgen_bus, case.sgen_q_per_p, -sgen[0])]
    for bus, q_per_p, power in customers:
        penalty = np.where(power > 0, options["unserved_price_per_mwh"], options.get("curtailment_price_per_mwh", 0))
        lost, mva = variables(0, abs(power), penalty), 1 + 1j * q_per_p
        draws += [(bus, mva * power, one), (bus, -mva * np.sign(power), lost)]
        shed.append((1.0 * (power > 0), lost))

    def give_q(bus, table, allowing):
        if "min_power_factor" in table:
            draws.append((bus, 1j, q := variables(-np.inf)))
            for sign in (1, -1):
                model.require(-np.inf, 0, (sign, q), (-np.tan(np.arccos(table["min_power_factor"])), allowing))

    for bus, size in sizes["pv"].items():
        draws.append((bus, -1, output := variables(cost=case.pv["op_cost_per_mwh"])))
        model.require(-np.inf, 0, (1, output), (-sun[0], size))
        give_q(bus, case.pv, size if case.pv.get("q_at_night") else output)
    for bus, (energy, power) in sizes["storage"].items():
        # The level at a step's end, above the lowest tenth.
        level, charge, discharge = variables(), variables(), variables(cost=case.storage["op_cost_per_mwh"])
        flows = (-0.95 * case.step_hours, charge), (case.step_hours / 0.95, discharge)
        model.require(0, 0, (1, level), (-1, level[previous]), *flows)
        model.require(-np.inf, 0, (1, level), (-0.8, energy))
        model.require(-np.inf, 0, (1, charge), (1, discharge), (-1, power))
        if not np.isnan(soc_percent := case.storage["soc_percent"]):
            model.require(0, 0, (1, level.reshape(case.price.shape)[:, -1]), (0.1 - soc_percent / 100, energy))
        model.rivals = np.r_[model.rivals, np.c_[charge, discharge]]
        draws += [(bus, 1, charge), (bus, -1, discharge)]
        give_q(bus, case.storage, power)

    def require(low, high, form, *terms, lazy=True):
        own = [(form[bus] * np.real(mva) + form[5 + bus] * np.imag(mva), columns) for bus, mva, columns in draws]
        model.require(low - form[-1], high - form[-1], *own, *terms, lazy=lazy)

    imported, limits = _network(case)
    for limit in limits:
        require(*limit)
    bought, sold = variables(cost=price[0]), variables(cost=-export_price[0])
    require(0, 0, imported, (-1, bought), (1, sold), lazy=False)
    if (cap := options.get("max_export_percent")) is not None:
        model.require(-np.inf, offered, (1, sold), *[(-cap / 100, size) for size in sizes["pv"].values()])
    if peak_price := options.get("peak_price_per_mw"):
        period, times_a_year = _periods(case)
        given = np.array([mw for (own, _), mw in sorted((peaks or {}).items()) if own == percent])
        bounds = (given, given + _ROUNDING) if peaks else (0, np.inf)
        peak = model.variables(len(times_a_year), *bounds, weight * peak_price * times_a_year)
        model.require(-np.inf, 0, (1, bought), *shed, (-1, peak[np.repeat(period, case.price.shape[1])]))


def _periods(case):
    """Each day's billing period, and how often each period is billed in a year: by the share of it that is present."""
    monthly, dates = case.options["peak_period"] == "month", case.dates
    first, months = (dates[0].replace(day=1), 1) if monthly else (dates[0], 12)
    starts = pd.DatetimeIndex([first + pd.DateOffset(months=months * number) for number in range(len(dates) // 14 + 3)])
    present, period, n_days = np.unique(starts.searchsorted(dates, "right"), return_inverse=True, return_counts=True)
    share = n_days / (starts[present] - starts[present - 1]).days.to_numpy()
    return period, 12 / months * share / share.sum()


def _network(case):
    """The import, and the limits as (low, high, form). A form has factors on the buses' P, on their Q, and on 1."""
    (z, ratio, fixed), unit = branches(case), np.eye(11)
    one, flow = unit[-1], unit[:5] + 1j * unit[5:10] + np.outer(fixed, unit[-1])
    for bus in range(4, 0, -1):
        flow[case.parent[bus]] += flow[bus]

    limits = [
        (-case.max_export_mw, case.max_import_mw, flow[0].real),
        (-case.max_q_mvar, case.max_q_mvar, flow[0].imag),
    ]
    squared, angle, most = [case.slack_vm_pu**2 * one], [0], np.radians(case.options.get("max_va_degree", np.inf))
    for bus in range(1, 5):
        drop = z[bus] * flow[bus].conj()
        squared.append(squared[case.parent[bus]] / ratio[bus] ** 2 - 2 * drop.real)
        angle.append(angle[case.parent[bus]] - drop.imag)
        low, high = case.min_vm_pu**2, case.max_vm_pu**2
        small = [(-most, most, angle[bus])]
        if case.band is None:
            small.append((low, high, squared[bus]))
        else:
            # Bus 1 rests within the band, or else at an end of the taps. The others follow it.
            ends = (case.slack_vm_pu / (ratio[1] * (1 + TAPS[end] * TAP_STEP / 100)) for end in (0, -1))
            small.append((low - next(ends) ** 2, high - next(ends) ** 2, squared[bus] - squared[0] / ratio[1] ** 2))
            small += [(low - case.band[0] ** 2, high - case.band[1] ** 2, squared[bus] - squared[1])] * (bus > 1)
        # In per cent, since a MW moves these by about a hundredth.
        limits += [tuple(100 * part for part in each) for each in small]
        for normal in np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16) if case.rating_mva[bus] < 20 else ():
            rating = case.rating_mva[bus]
            limits.append((-np.inf, rating * np.cos(np.pi / 16), (flow[bus] / normal).real))
    return flow[0].real, [each for each in limits if np.isfinite(each[:2]).any()]
