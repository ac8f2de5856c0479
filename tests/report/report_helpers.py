"""Studies whose reports can be worked out by hand. The first is that of ``batch_helpers``, without losses."""

import copy
import functools
import re

import pandas as pd

import pp_derplan as dp
from tests.batch.batch_helpers import OPTIONS, PV_COST, tiny_net

#: 2 % of the line's 1 kA at 20 kV, and what the first six hours of the operator's day need beyond that.
RATING_MW = 0.02 * 20 * 3**0.5
LACKING_MWH = 6 * (1 - RATING_MW)


def amounts(pattern, text):
    return [float(number.replace(",", "")) for number in re.search(pattern, text).groups()]


def lossless_net(pv_cost=PV_COST):
    net = tiny_net(pv_cost)
    net.line["r_ohm_per_km"] = 0.0
    return net


def operators_study():
    """A net, its plan and the evaluation. A twin costs 80,000 / 40 a year, and a MWh of battery 100,000 / 10."""
    return copy.deepcopy(_operators_study())


@functools.cache
def _operators_study():
    net = lossless_net()
    del net["pv_candidate"]
    dp.create_line_upgrades(net, [0], parallel=2, capex_per_km=80_000, name="=1+1")
    ideal = {"charge_efficiency_percent": 100, "discharge_efficiency_percent": 100}
    ideal |= {"min_soc_percent": 0, "max_soc_percent": 100}
    dp.create_storage_candidate(net, 1, max_p_mw=1, max_e_mwh=5, capex_per_mwh=100_000, lifetime_years=10, **ideal)
    index = pd.date_range("2024-06-01", periods=8, freq="6h", tz="Europe/Berlin") + pd.Timedelta(hours=1)
    profiles = dp.Profiles({0: pd.Series([1, 0.2, 0.2, 0.2] * 2, index)})
    plan = dp.run_plan(net, profiles, "history", **OPTIONS, max_loading_percent=2, currency="EUR")
    return net, plan, dp.evaluate_plan(net, plan, profiles)
