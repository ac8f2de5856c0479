"""A study small enough to solve by hand.

One load draws 1 MW on one day and 3 MW on another, equally likely. A day has four steps, the middle two in full sun.
At 100 per MWh, 1 MW in one step costs STEP_COST a year. 1 MW of PV costs 300,000 a year, so it pays where it is used
in both sunny steps (438,000), and not where it is used in one of them, or on one of the days (219,000).
"""

import copy
import os
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

import pp_derplan as dp

STEP_COST = 100 * 8760 / 4
PV_COST = 300_000
OPTIONS = {"discount_rate_percent": 0, "enforce_ac": False, "gap": 1e-6}
# Copying is much quicker than creating.
_EMPTY = pp.create_empty_network()


def tiny_net(pv_cost=PV_COST, n_loads=1):
    net = copy.deepcopy(_EMPTY)
    slack, *buses = pp.create_buses(net, 1 + n_loads, 20)
    pp.create_ext_grid(net, slack)
    for bus in buses:
        pp.create_line_from_parameters(net, slack, bus, 1, 0.1, 0.1, 0, 1)
        pp.create_load(net, bus, 1)
    dp.create_pv_candidates(net, buses, max_p_mw=10, capex_per_mw=pv_cost, lifetime_years=1)
    return net


def tiny_profiles(*daily_mw, start="2024-06-01"):
    """Each argument is a load: its power on each day."""
    index = pd.date_range(start, periods=4 * len(daily_mw[0]), freq="6h")
    loads = pd.DataFrame(np.repeat(daily_mw, 4, axis=1).T.astype(float), index)
    return dp.Profiles(loads, pd.Series(np.tile([0.0, 1, 1, 0], len(daily_mw[0])), index), 100)


def tiny_days(*daily_mw):
    return dp.make_uncertainty(tiny_profiles(*(daily_mw or [[1, 3]])), days={"2024-06-01": 0.5, "2024-06-02": 0.5})


def tiny_case(name, pv_cost=PV_COST, **options):
    return dp.Case(name, tiny_net(pv_cost), tiny_days(), **{"method": "tsso", **OPTIONS, **options})


class Crash:
    """Ends the worker that unpacks it, as a lack of memory would: every time, or only until ``marker`` exists."""

    def __init__(self, marker: Path | None = None):
        self.marker = marker

    def __deepcopy__(self, memo):
        return self

    def __reduce__(self):
        def crash(marker):
            if marker is None or not marker.exists():
                if marker is not None:
                    marker.touch()
                os._exit(1)

        return crash, (self.marker,)


def crashing_case(name, marker=None):
    net = tiny_net()
    net["crash"] = Crash(marker)
    return dp.Case(name, net, tiny_days(), "tsso", **OPTIONS)
