"""Shares out among the days what each generator may lose in a year, under ``max_curtailment_percent``.

Every operation of a day, at whatever prices or caps, is a way to run it. A small programme mixes the ways found so
far into the cheapest year that keeps the rule (Dantzig–Wolfe). Its mix gives the next caps, and its duals the next
prices.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.limits import Limit
from pp_derplan.model.network import FIRM
from pp_derplan.model.program import Builder, membership
from pp_derplan.model.ration import Ration
from pp_derplan.model.steps import customers
from pp_derplan.model.strain import PRICE_OVER_SHEDDING
from pp_derplan.model.system import HOURS_PER_YEAR
from pp_derplan.operation.curtailed import Curtailed
from pp_derplan.options import SOLVER_GAP, Options
from pp_derplan.solve.highs import Lp
from pp_derplan.solve.stalling import Progress

T = TypeVar("T")
#: Operates all days, and returns that together with what it curtails.
Run = Callable[[Ration], tuple[T, Curtailed]]

#: The rule is kept within this share of a generator's energy, as a limit is in AC.
_TOLERANCE = 1e-6
#: The most rounds, by whether more than so many days curtail. Each operates those twice.
_ROUNDS, _MANY_DAYS = {False: 40, True: 6}, 30
#: The rounds within which the bounds must close noticeably.
_PATIENCE = 5
#: The share of the gap that the search may leave.
_GAP_SHARE = 0.1
#: Where the rule cannot be kept, the search ends once it has shown this share of the excess to be needed.
_SHOWN_EXCESS = 0.5


@dataclass(frozen=True)
class Rationed(Generic[T]):
    operation: T
    curtailed: Curtailed
    #: A year's cost, with a high price on what is lost beyond the rule; and the part of it that is the rule's.
    cost: float
    surcharge: float
    #: The prices [growth, customer] that gave the best lower bound, and what the generators may lose, in MWh a year.
    price_per_mwh: np.ndarray
    allowed_mwh: np.ndarray
    #: The generators that lose more.
    unkept: list[Limit]

    def losing_cases(self, feeder: Feeder) -> dict[str, list[Limit]]:
        """Those generators, by the cases in which they lose anything."""
        lost_mw = self.curtailed.lost_mw[:, [_limits(feeder).index(limit) for limit in self.unkept]]
        rows = zip(self.curtailed.case.tolist(), lost_mw, strict=True)
        return {case: [self.unkept[place] for place in np.flatnonzero(own)] for case, own in rows if own.any()}


def _limits(feeder: Feeder) -> list[Limit]:
    return [Limit(str(table), int(index), FIRM) for table, index in customers(feeder).index]


def rationed(
    run: Run[T],
    free: tuple[T, Curtailed],
    feeder: Feeder,
    options: Options,
    exempt: Collection[Limit],
    fixed: float = 0,
) -> Rationed[T]:
    """From the ``free`` operation, which knows no rule. The gap is a share of its cost plus the ``fixed`` one."""
    limits = _limits(feeder)
    mixer = _Mixer(free[1], options, np.array([limit in exempt for limit in limits], dtype=bool))
    best, prices, lower = free, np.zeros(mixer.allowed_mwh.shape), _cost(free[1])
    caps, progress = mixer.filled_up(np.zeros(free[1].lost_mw.shape)), Progress(_PATIENCE)
    for _ in range(_ROUNDS[free[1].lost_mw.any(axis=1).sum() > _MANY_DAYS] * mixer.is_exceeded(free[1]).any()):
        within_caps = run(Ration(0 * prices, dict(zip(free[1].case, caps, strict=True))))
        best = min(best, within_caps, key=lambda each: mixer.penalised(each[1]))
        slack = _GAP_SHARE * max(options.gap, SOLVER_GAP) * max(abs(_cost(best[1]) + fixed), 1)
        if mixer.is_settled(best[1], lower, slack):
            break
        tried = mixer.add(within_caps[1])[1]
        priced = run(Ration(tried))
        best = min(best, priced, key=lambda each: mixer.penalised(each[1]))
        if (bound := mixer.lagrangian(priced[1], tried)) > lower:
            prices, lower = tried, bound
        if mixer.is_settled(best[1], lower, slack) or not progress.made(mixer.penalised(best[1]) - lower):
            break
        caps = mixer.add(priced[1])[0]
    unkept = [limits[place] for place in np.flatnonzero(mixer.is_exceeded(best[1]).any(axis=0))]
    cost = mixer.penalised(best[1])
    return Rationed(*best, cost, cost - _cost(free[1]), prices, mixer.allowed_mwh, unkept)


def _cost(curtailed: Curtailed) -> float:
    return float(HOURS_PER_YEAR * curtailed.weight @ curtailed.cost)


class _Mixer:
    def __init__(self, free: Curtailed, options: Options, is_exempt: np.ndarray) -> None:
        self._ways, self._is_exempt = [free], is_exempt
        self._penalty = PRICE_OVER_SHEDDING * options.unserved_price_per_mwh
        self._offered_mwh = free.by_growth_mwh(free.offered_mw)
        self.allowed_mwh = self._offered_mwh * np.where(is_exempt, 1, (options.max_curtailment_percent or 0) / 100)
        #: By day. Those of one situation are mixed as one, since energy passes between them.
        self._group = pd.factorize(free.first)[0]

    def _excess_mwh(self, way: Curtailed) -> np.ndarray:
        return way.by_growth_mwh(way.lost_mw) - self.allowed_mwh

    def is_exceeded(self, way: Curtailed) -> np.ndarray:
        return self._excess_mwh(way) > _TOLERANCE * self._offered_mwh

    def penalised(self, way: Curtailed) -> float:
        return _cost(way) + self._penalty * float(np.maximum(self._excess_mwh(way), 0).sum())

    def lagrangian(self, way: Curtailed, prices: np.ndarray) -> float:
        return _cost(way) + float((prices * self._excess_mwh(way)).sum())

    def is_settled(self, best: Curtailed, lower: float, slack: float) -> bool:
        penalty = self.penalised(best) - _cost(best)
        if self.is_exceeded(best).any():
            return lower - _cost(best) >= _SHOWN_EXCESS * penalty
        return _cost(best) - lower <= slack

    def filled_up(self, caps_mw: np.ndarray) -> np.ndarray:
        """Caps that add up to the allowances. What is left of those goes to the days as they curtail without a rule."""
        free = self._ways[0]
        need_mw = free.lost_mw.sum(axis=1, keepdims=True) * (free.offered_mw > 0)
        used_mwh, need_mwh = free.by_growth_mwh(caps_mw), free.by_growth_mwh(need_mw)
        kept = np.divide(self.allowed_mwh, used_mwh, out=np.ones(used_mwh.shape), where=used_mwh > self.allowed_mwh)
        left = np.divide(self.allowed_mwh - kept * used_mwh, need_mwh, out=0 * kept, where=need_mwh > 0)
        caps_mw = caps_mw * kept[free.growth] + need_mw * left[free.growth]
        return np.where(self._is_exempt | (free.weight == 0)[:, None], np.inf, caps_mw)

    def add(self, way: Curtailed) -> tuple[np.ndarray, np.ndarray]:
        """Returns the caps and the prices of the best mix."""
        self._ways.append(way)
        free, groups = self._ways[0], membership(self._group, self._group.max() + 1)
        hours, (n_growths, n_customers) = HOURS_PER_YEAR * free.weight, self.allowed_mwh.shape
        # A row is in shares of what its generator offers, and a cost in those of the dearest change.
        unit_mwh = np.maximum(self._offered_mwh, self._offered_mwh.max() * _TOLERANCE).ravel()
        costs = np.array([groups @ (hours * (each.cost - free.cost)) for each in self._ways])
        unit = max(abs(costs).max(), _TOLERANCE * self._penalty * unit_mwh.max())
        builder = Builder()
        shares = builder.add_columns(costs.size, costs.ravel() / unit).reshape(costs.shape)
        excess = builder.add_columns(len(unit_mwh), self._penalty * unit_mwh / unit)
        terms = [(self._rows(groups, hours, each, unit_mwh), own) for each, own in zip(self._ways, shares, strict=True)]
        builder.add_rows(-np.inf, self.allowed_mwh.ravel() / unit_mwh, *terms, (-1, excess))
        builder.add_rows(1, 1, *((1, own) for own in shares))
        solution = Lp(builder.build()).solve()
        mix = solution.values[shares][:, self._group, None]
        caps_mw = np.sum(mix * [each.lost_mw for each in self._ways], axis=0)
        prices = np.clip(-solution.row_duals[: len(unit_mwh)] * unit / unit_mwh, 0, self._penalty)
        return self.filled_up(caps_mw), prices.reshape(n_growths, n_customers) * ~self._is_exempt

    @staticmethod
    def _rows(groups: sparse.csr_array, hours: np.ndarray, way: Curtailed, unit_mwh: np.ndarray) -> sparse.csr_array:
        """[growth × customer, group]"""
        day, customer = np.nonzero(way.lost_mw)
        row = way.growth[day] * way.lost_mw.shape[1] + customer
        values = hours[day] * way.lost_mw[day, customer] / unit_mwh[row]
        return sparse.csr_array((values, (row, day)), shape=(len(unit_mwh), len(hours))) @ groups.T


def in_order(parts: Sequence[Curtailed]) -> Curtailed:
    """Sorted by their labels, so that every operation of the same days lists them alike."""
    joined = Curtailed.of_all(parts)
    order = np.argsort(joined.case, kind="stable")
    return Curtailed(*(values[order] for values in vars(joined).values()))
