"""Limits such as 1e6 and 99999, which stand for none."""

import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
STEPS = pd.date_range("2024-01-15", periods=4, freq="6h", tz="UTC")
SHAPE, SUN = pd.Series([0.2, 0.6, 0.5, 1.0], STEPS), pd.Series([0, 0.5, 1.0, 0], STEPS)
#: 12 kW of PV cover the morning's 6 kW, and more would only be exported.
PV_COST = 0.05 / (1 - 1.05**-25) * (2_000 + 0.012 * 900_000) + 140 * 8760 * (0.002 + 0.01) / 4


def village():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [20, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, 0.25, 20, 0.4, 1.4, 6, pfe_kw=0, i0_percent=0)
    pp.create_lines(net, [1, 2], [2, 3], [0.2, 0.3], "NAYY 4x50 SE")
    pp.create_load(net, 3, 0.01)
    return net


def planned(net, method="history", price=140, export=0, **options):
    profiles = dp.Profiles.from_shapes(net, SHAPE, SUN, price, export_price_per_mwh=export)
    return dp.run_plan(net, profiles, method, threads=1, **options)


def assumed(plan):
    return [note for note in plan.notes if "stands for no limit" in note]


@pytest.mark.parametrize(("limit", "method"), [(1e6, "history"), (99999, "arso"), (1e12, "tsso"), (998, "history")])
def test_pv_without_a_limit_is_proven(limit, method):
    net = village()
    dp.create_pv_candidates(net, [2, 3], max_p_mw=limit, capex_per_mw=900_000, fixed_capex=2_000)
    net.ext_grid[["max_p_mw", "max_q_mvar", "min_p_mw", "min_q_mvar"]] = [limit, limit, -limit, -limit]
    plan = planned(net, method, max_capex=1e6 * limit, max_pv_sites=int(limit), max_export_percent=limit)
    assert (plan.status, assumed(plan), plan.pv_candidates.max_p_mw.tolist()) == ("optimal", [], [limit])
    assert plan.cost == pytest.approx(PV_COST, rel=1e-3)
    assert plan.lower_bound <= PV_COST * (1 + 1e-6)


@pytest.mark.parametrize("capex_per_mw", [0, 100_000])
def test_a_battery_without_limits_costs_what_a_roomy_one_does(capex_per_mw):
    plans = []
    for limit in (0.5, 1e6):
        net, costs = village(), {"capex_per_mwh": 100_000, "capex_per_mw": capex_per_mw, "fixed_capex": 1_000}
        dp.create_storage_candidates(net, [2, 3], max_p_mw=limit, max_e_mwh=limit, **costs)
        dp.create_flexible_loads(net, [0], share_percent=10, max_delay_hours=1e6, max_p_mw=limit)
        plans.append(planned(net, price=pd.Series([50, 50, 300, 300], STEPS), peak_price_per_mw=10_000))
    assert len(plans[1].storage) == 1
    assert plans[1].cost == pytest.approx(plans[0].cost, rel=1e-3)
    assert ["max_p_mw" in note for note in assumed(plans[1])] == [True] * (capex_per_mw == 0)


def test_where_export_earns_the_assumed_limit_is_named():
    net = village()
    dp.create_pv_candidates(net, [2, 3], max_p_mw=99999, capex_per_mw=900_000, fixed_capex=2_000)
    assert assumed(planned(net, export=10))[0].startswith("pv_candidate 0, 1: max_p_mw stands for no limit")
    assert assumed(planned(net, export=10, max_capex=50_000)) == []


def test_a_large_limit_that_binds_is_kept():
    net = village()
    dp.create_pv_candidate(net, 0, max_p_mw=1000, capex_per_mw=900_000)
    plan = planned(net, export=100)
    assert (plan.pv.p_mw.tolist(), assumed(plan)) == ([pytest.approx(1000)], [])
