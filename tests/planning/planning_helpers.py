"""Studies whose answers are known: the small cases, and one bus with four steps a day."""

import copy
import json
from functools import cache
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

import pp_derplan as dp

CASES = Path(__file__).parent / "cases"
#: The hours of a year that each of a day's four steps stands for.
HOURS = 8760 / 4
SUN = (0, 0.5, 0.5, 0)
#: With no discounting and ten years of life, a tenth of the overnight cost falls due each year.
BY_HAND = {"discount_rate_percent": 0, "gap": 1e-7, "enforce_ac": False}


def read_case(name):
    return json.loads((CASES / f"{name}.json").read_text())


@cache
def _empty():
    return pp.create_empty_network()


def empty_net():
    """A copy is several times quicker than a new net."""
    return copy.deepcopy(_empty())


def small_case(number, family="case", method=None):
    """The net, the uncertainty and the options."""
    case, net = read_case(f"{family}_{number}"), empty_net()
    pp.create_buses(net, 5, case["vn_kv"], min_vm_pu=case["min_vm_pu"], max_vm_pu=case["max_vm_pu"])
    pp.create_ext_grid(net, **case["ext_grid"])
    for line in case["lines"]:
        pp.create_line_from_parameters(net, **line)
    for load in case["loads"]:
        pp.create_load(net, **load)
    dp.create_pv_candidates(net, **case["pv_candidates"])
    dp.create_storage_candidates(net, **case["storage_candidates"])
    for upgrades in case.get("line_upgrades", ()):
        dp.create_line_upgrades(net, **upgrades)
    for flexible in case.get("flexible_loads", ()):
        dp.create_flexible_loads(net, **flexible)
    index = pd.date_range(case["start"], periods=len(case["pv_pu"]), freq=f"{case['step_hours']}h")
    profiles = dp.Profiles(
        pd.DataFrame(np.transpose(case["load_p_mw"]), index),
        pd.Series(case["pv_pu"], index),
        pd.Series(case["price_per_mwh"], index),
        export_price_per_mwh=case["export_price_per_mwh"],
    )
    if method == "history":
        growth = case["history_load_growth_percent"]
        return net, dp.make_uncertainty(profiles, load_growth_percent=growth), case["options"]
    return net, dp.make_uncertainty(profiles, days=case["days"]), case["options"]


def small_answers(number, family="case"):
    """Pairs of ``run_plan``'s arguments and the optimal cost."""
    answers = read_case(f"{family}_{number}")["answers"]
    return [({name: value for name, value in answer.items() if name != "cost"}, answer["cost"]) for answer in answers]


def one_bus(**ext_grid):
    net = empty_net()
    pp.create_bus(net, 20)
    pp.create_ext_grid(net, 0, **ext_grid)
    pp.create_load(net, 0, p_mw=1)
    return net


def one_line(length_km=10, max_i_ka=1, load_mw=1, **ext_grid):
    """A load at bus 1, behind a 20 kV line of 1 + 0.5j ohm per km."""
    net = empty_net()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0, **ext_grid)
    pp.create_line_from_parameters(net, 0, 1, length_km, 1, 0.5, 0, max_i_ka)
    pp.create_load(net, 1, p_mw=load_mw)
    return net


def offer_pv(net, bus=0, **changes):
    """Under SUN and at 100 per MWh, each MW costs 100,000 a year and saves 219,000 until the load is covered."""
    dp.create_pv_candidate(net, bus, **{"max_p_mw": 10, "capex_per_mw": 1e6, "lifetime_years": 10} | changes)
    return net


def offer_storage(net, bus=0, **changes):
    values = {"max_p_mw": 5, "max_e_mwh": 50, "capex_per_mwh": 5e4, "capex_per_mw": 1e5, "lifetime_years": 10}
    dp.create_storage_candidate(net, bus, **values | changes)
    return net


def series(values):
    """Four values for each day from 1 June 2021."""
    flat = np.ravel(values).astype(float)
    return pd.Series(flat, pd.date_range("2021-06-01", periods=len(flat), freq="6h"))


def days(load=(1, 1, 1, 1), sun=SUN, price=100, **others):
    """A single day of sun or prices repeats on each day of the load."""
    load_mw = series(load)
    sun_pu, prices = (series(np.resize(values, len(load_mw))) for values in (sun, price))
    return dp.Profiles(load_mw.to_frame(0), sun_pu, prices, **others)


def by_hand(net, data, method="deterministic", **options):
    return dp.run_plan(net, data, method, **BY_HAND | options)
