"""The controller of ``control="forecast"``, for one island.

A few times a day it works out from past days what stored energy is worth in the coming hours. In each step it then
follows the meter: it charges and discharges as that worth says, and always defends the peak and the net's limits.
The flexible loads act first, and the batteries on what is left.
"""

import statistics
from bisect import bisect_right

import numpy as np
from scipy.ndimage import maximum_filter1d

from pp_derplan.operation.control.forecaster import Forecaster, Scenarios
from pp_derplan.operation.control.peak_target import Peaks, PeakTarget
from pp_derplan.operation.control.readings import Readings
from pp_derplan.operation.control.stores import Running
from pp_derplan.operation.control.worth import Lump
from pp_derplan.options import Options
from pp_derplan.profiles import Profiles

#: The target lies above the plan's peak by this share of the power that the stores can take off.
_MARGIN = 0.1
#: Where the plan has no peak, the target is this quantile of what could have been held on so many past days.
_HELD_QUANTILE, _HELD_DAYS = 0.9, 28
#: The reserve meets a net load that lies this share of the target above all scenarios within so many hours. It lasts
#: for as long, and takes at most this share of the energy. Without it, one surprise a year costs the whole peak.
_SURPRISE, _RESERVE_HOURS, _MOST_RESERVE = 0.2, 1, 0.5
#: On top of that, it meets a cloud that takes this share of the sun away.
_CLOUD = 0.7
#: The tiers of a step's cost are: spilling, exporting, importing, passing the peak, and shedding. The first are traded.
_N_TRADED = 3


def control_by_forecast(
    fleets: list[Running], readings: Readings, profiles: Profiles, options: Options, peaks: Peaks, island: int
) -> None:
    """Take an island's stores through the history."""
    forecaster, net_mw = Forecaster(profiles), readings.net_mw
    pilots = []
    for fleet in fleets:
        pilots.append(_Pilot(fleet, readings, net_mw, profiles, options))
        net_mw = pilots[-1].left_mw
    last = pilots[-1]
    target = PeakTarget(peaks, island, _MARGIN * -last.least_mw[0])
    for spell in forecaster.spells:
        horizon = forecaster.horizon(spell)
        scenarios = forecaster.scenarios(horizon, readings.net_mw, readings.generation_mw)
        ahead = forecaster.in_history(horizon)
        for peak, is_measured in target.unplanned(ahead):
            target.aim_at(peak, last.holdable_mw(spell.start, is_measured))
        for pilot in pilots:
            pilot.plan(spell, scenarios, forecaster.priced(horizon), target.at(ahead), target.penalty_per_mwh[ahead])
        for step in spell:
            target_mw = float(target.at(step))
            for pilot in pilots:
                pilot.act(step, target_mw, may_give_way=pilot is last)
            target.record(step, last.left_mw[step])


class _Pilot:
    """Steers one fleet as a lump. Its arrays are by step."""

    def __init__(
        self, fleet: Running, readings: Readings, net_mw: np.ndarray, profiles: Profiles, options: Options
    ) -> None:
        stores, self._fleet, self._options, self._per_day = fleet.stores, fleet, options, profiles.steps_per_day
        weight = -stores.least_mw[0] if stores.least_mw[0].any() else None
        traits = stores.efficiency_in, stores.efficiency_out, stores.op_cost_per_mwh
        self._lump = Lump(profiles.step_hours, *(float(np.average(values, weights=weight)) for values in traits))
        #: The net load before it acts, and after. The latter holds the former until then.
        self._net_mw, self.left_mw = net_mw, net_mw.copy()
        self.least_mw, self._most_mw = stores.least_mw.sum(axis=1), np.maximum(stores.most_mw, 0).sum(axis=1)
        self._floor_mwh, self._max_export_mw = stores.floor_mwh.sum(axis=1), readings.max_export_mw
        self._spills_below_mw = stores.at_share(readings.least_share[:, None]).sum(axis=1)
        self._sheds_above_mw = stores.at_share(readings.most_share[:, None]).sum(axis=1)
        self._price, self._export_price = profiles.price_per_mwh.to_numpy(), profiles.export_price_per_mwh.to_numpy()

    def _traded_prices(self, rows: np.ndarray, exports: np.ndarray | bool) -> np.ndarray:
        """[step, tier]. Where export pays more than import costs, the side that the site is on sets both prices."""
        # Generation is curtailed rather than sold at a loss.
        price, export_price = self._price[rows], np.maximum(self._export_price[rows], 0)
        price = np.where(exports & (self._export_price[rows] > price) & (price >= 0), export_price, price)
        export_price, options = np.minimum(export_price, price), self._options
        spilled = options.unserved_price_per_mwh if options.is_firm else options.curtailment_price_per_mwh
        return np.column_stack([np.minimum(-spilled, export_price), export_price, price])

    def plan(
        self, spell: range, scenarios: Scenarios, priced: np.ndarray, target_mw: np.ndarray, penalty: np.ndarray
    ) -> None:
        """Work out the levels to steer for in a spell. The arrays are for the steps of its horizon."""
        rows = scenarios.rows
        net_mw = self._net_mw[rows] + scenarios.added_mw
        spill_mw = np.maximum(-self._max_export_mw[rows] - net_mw, self._spills_below_mw[rows])
        least, most, shed_mw = self.least_mw[rows], self._most_mw[rows], self._sheds_above_mw[rows]
        edges = np.maximum.accumulate([least, spill_mw, -net_mw, target_mw[:, None] - net_mw, shed_mw])
        edges_mw = np.stack([*np.minimum(edges, shed_mw), most], axis=2)
        traded = self._traded_prices(priced, net_mw.mean(axis=1) < 0)
        beyond = traded[:, -1] + penalty
        prices = np.column_stack([traded, beyond, beyond + self._options.unserved_price_per_mwh])
        present = np.hstack([self._traded_prices(priced[: len(spell)], side) for side in (False, True)])
        last_price = float(np.median(traded[:, -1]))
        reserve_mwh = self._reserve_mwh(net_mw + _CLOUD * scenarios.sun_mw, target_mw, -least)
        floor_mwh = np.minimum(self._floor_mwh[rows] + reserve_mwh, (1 - _MOST_RESERVE) * self._floor_mwh[rows])
        levels = self._lump.levels_to_reach(edges_mw, prices, floor_mwh, last_price, present)
        self._first, self._expected_mw = spell.start, net_mw
        #: Where the target changes in the horizon, as at the end of a charge's hours.
        self._changes = [*(1 + np.flatnonzero(target_mw[1:] != target_mw[:-1])).tolist(), len(target_mw)]
        #: [step, whether it exports, charging or discharging, tier]
        self._levels = levels.reshape(len(spell), 2, 2, _N_TRADED).transpose(0, 2, 1, 3).tolist()

    def _reserve_mwh(self, net_mw: np.ndarray, target_mw: np.ndarray, power_mw: np.ndarray) -> np.ndarray:
        """What is kept from trading: enough to meet a surprise on top of the highest net load that is expected."""
        near = max(round(_RESERVE_HOURS / self._lump.step_hours), 1)
        excess_mw = maximum_filter1d(net_mw.max(axis=1), 2 * near + 1, mode="nearest") - (1 - _SURPRISE) * target_mw
        return np.clip(excess_mw[:, None], 0, power_mw) * _RESERVE_HOURS

    def act(self, step: int, target_mw: float, may_give_way: bool) -> None:
        """On the step's own readings. Only the fleet that acts last can tell that the target cannot be held."""
        lump, net_mw, level_mwh = self._lump, float(self._net_mw[step]), float(self._fleet.level_mwh.sum())
        if may_give_way and net_mw > target_mw:
            target_mw = max(target_mw, self._tenable_mw(step, level_mwh))
        spill_mw = max(-self._max_export_mw[step] - net_mw, self._spills_below_mw[step])
        edges = -np.inf, spill_mw, max(-net_mw, spill_mw), np.inf
        up_to, down_to = self._levels[step - self._first][net_mw < 0]
        gain, loss = lump.efficiency_in * lump.step_hours, lump.step_hours / lump.efficiency_out
        charge = max(min(edges[tier + 1], (up_to[tier] - level_mwh) / gain) for tier in range(_N_TRADED))
        discharge = min(max(edges[tier], (down_to[tier] - level_mwh) / loss) for tier in range(1, _N_TRADED))
        wanted_mw = min(charge if charge > 0 else min(discharge, 0), target_mw - net_mw)
        self.left_mw[step] = net_mw + self._fleet.follow(step, wanted_mw)

    def _tenable_mw(self, step: int, level_mwh: float) -> float:
        """The import that the stored energy probably holds until the target changes. Running empty would cost more."""
        place, lump = step - self._first, self._lump
        expected_mw = self._expected_mw[place : self._changes[bisect_right(self._changes, place)]].copy()
        expected_mw[0] = self._net_mw[step]
        usable_mw = (level_mwh - self._floor_mwh[step]) * lump.efficiency_out / lump.step_hours
        return statistics.median(_lowest_held_mw(expected_mw, usable_mw).tolist())

    def holdable_mw(self, now: int, is_measured: np.ndarray) -> float:
        """A peak that could have been held in the measured steps of most recent days, starting full."""
        n_days = min((now + 1) // self._per_day, _HELD_DAYS)
        if not n_days:
            return 0.0
        rows = np.arange(now + 1 - n_days * self._per_day, now + 1).reshape(n_days, -1).T
        lump, net_mw = self._lump, self._net_mw[rows] * is_measured[rows]
        usable_mw = -self._floor_mwh[rows].mean(axis=0) * lump.efficiency_out / lump.step_hours
        held_mw = np.maximum(
            _lowest_held_mw(-np.sort(-net_mw, axis=0), usable_mw), (net_mw + self.least_mw[rows]).max(axis=0)
        )
        return float(np.quantile(held_mw, _HELD_QUANTILE))


def _lowest_held_mw(net_mw: np.ndarray, usable_mw: np.ndarray | float) -> np.ndarray:
    """For each column of net loads [step, column], the lowest import that an energy holds, given in MW × steps."""
    return ((net_mw.cumsum(axis=0) - usable_mw) / np.arange(1, len(net_mw) + 1)[:, None]).max(axis=0)
