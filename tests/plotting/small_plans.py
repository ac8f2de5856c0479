"""A small net and its plans, shared by the tests of the pictures and of the report."""

import copy
import functools
import warnings

import pandapower as pp
import pandas as pd

import pp_derplan as dp

#: Of the peak, in the four 6-hour steps of three days.
LOAD_PU = [0.3, 0.6, 0.7, 1.0, 0.2, 0.5, 0.6, 0.8, 0.3, 0.4, 0.5, 0.6]
PV_PU = [0, 0.2, 0.3, 0, 0, 0.4, 0.5, 0, 0, 0.6, 0.7, 0]
PRICE = [50, 150, 120, 300] * 3
DATES = ["2024-01-01", "2024-01-02", "2024-01-03"]


def small_net(scale=1.0):
    """Buses 10 - 11 - 12 - 13, with 14 off 11. Loads of 2 and 1 MW at 13 and 14; PV may go to 12, a battery to 13."""
    net = pp.create_empty_network()
    pp.create_buses(net, 5, vn_kv=20 * scale**0.5, index=range(10, 15))
    pp.create_ext_grid(net, 10)
    pp.create_lines_from_parameters(net, [10, 11, 12, 11], [11, 12, 13, 14], 4, 0.6, 0.3, 0, 1)
    pp.create_loads(net, [13, 14], p_mw=[2 * scale, scale])
    dp.create_pv_candidate(net, 12, max_p_mw=1.5 * scale, capex_per_mw=500_000)
    dp.create_storage_candidate(net, 13, max_p_mw=0.5 * scale, max_e_mwh=2 * scale, capex_per_mwh=100_000)
    return net


def small_profiles(net, pv_names=("pv",)):
    index = pd.date_range(DATES[0], periods=len(LOAD_PU), freq="6h")
    pv_pu = pd.DataFrame(dict.fromkeys(pv_names, PV_PU), index)
    return dp.Profiles.from_shapes(net, pd.Series(LOAD_PU, index), pv_pu, pd.Series(PRICE, index))


def planned(method="tsso", scale=1.0, **options):
    """A net and its plan, which the caller may change."""
    return copy.deepcopy(_planned(method, scale, **options))


@functools.cache
def _planned(method, scale, **options):
    net = small_net(scale)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dp.PlanningWarning)
        return net, dp.run_plan(net, small_profiles(net), method, load_budget=1, pv_budget=1, **options)


def shedding_plan():
    """Nothing may be built, and the evening peak takes bus 13 to 0.955 pu."""
    return planned(max_capex=0, min_vm_pu=0.965)
