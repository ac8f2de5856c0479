"""Plans with the upgrades on offer, checked by ``runpp``, and what they say of the offers."""

import copy

import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp

SHAPE = pd.Series([0.5, 1.0], pd.date_range("2024-01-15", periods=2, freq="12h"))


@pytest.fixture(scope="module")
def street():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [20, 0.4, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    pp.create_line(net, 1, 2, 0.05, "NAYY 4x50 SE")
    pp.create_load(net, 2, 0.12)
    return net


@pytest.fixture
def net(street):
    return copy.deepcopy(street)


def planned(net):
    return dp.run_plan(net, dp.Profiles.from_shapes(net, SHAPE), "history")


def assert_cured(net):
    plan = planned(net)
    assert plan.unserved_mwh == pytest.approx(0, abs=1e-6)
    dp.apply_plan(net, plan)
    pp.runpp(net, run_control=True, calculate_voltage_angles=True, init="dc", numba=False)
    assert net.res_bus.vm_pu.min() > 0.9 - 1e-6
    assert max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max()) < 100 + 1e-4
    return plan


@pytest.mark.parametrize(("p_mw", "length_km"), [(0.5, 0.05), (0.9, 0.02), (0.09, 1.6)])
def test_the_default_offers_cure_a_net_that_is_far_too_weak(net, p_mw, length_km):
    net.load.p_mw, net.line.length_km = p_mw, length_km
    dp.offer_upgrades(net, line_capex_per_km=60_000, trafo_capex=10_000)
    assert_cured(net)
    assert net.line.parallel[0] > 1


def test_transformers_on_coupled_busbars_stay_in_step(net):
    busbar = pp.create_bus(net, 0.4)
    pp.create_switch(net, 1, busbar, "b")
    pp.create_transformer(net, 0, busbar, "0.25 MVA 20/0.4 kV")
    net.trafo.shift_degree, net.load.bus, net.load.p_mw = 0.0, 1, 0.6
    offered = dp.offer_upgrades(net, trafo_capex=10_000, regulated_trafo_capex=1)
    assert offered.vm_lower_pu.isna().all()
    assert assert_cured(net).capex == 10_000


@pytest.mark.parametrize(("p_mw", "length_km"), [(0.24, 0.02), (0.09, 1.0)], ids=["rating", "voltage"])
def test_a_plan_says_that_it_sheds_with_the_largest_offer(net, p_mw, length_km):
    net.load.p_mw, net.line.length_km = p_mw, length_km
    dp.offer_upgrades(net, line_capex_per_km=60_000, larger_types=1)
    with pytest.warns(dp.PlanningWarning) as caught:
        plan = planned(net)
    (note,) = (note for note in plan.notes if "although line 0 got the largest upgrade on offer" in note)
    assert note in [str(each.message) for each in caught]


def test_an_offer_that_is_large_enough_is_not_blamed(net):
    net.load.p_mw, net.line.length_km = 0.3, 0.02
    dp.create_line_upgrades(net, [0], parallel=4, capex_per_km=1)
    with pytest.warns(dp.PlanningWarning, match="rating of trafo 0"):
        plan = planned(net)
    assert len(plan.upgrades) == 1
    assert not any("largest" in note for note in plan.notes)


@pytest.mark.parametrize("max_i_ka", [99999, 1e6, float("inf")])
def test_an_upgrade_may_have_no_limit(net, max_i_ka):
    dp.create_line_upgrades(net, [0], max_i_ka=max_i_ka, capex_per_km=50_000)
    assert assert_cured(net).capex == 2500
    assert net.line.max_i_ka[0] >= 99999


def test_a_regulated_offer_runs_no_earlier_than_the_controller_above(net):
    net.ext_grid.bus = source = pp.create_bus(net, 110)
    substation = pp.create_transformer(net, source, 0, "25 MVA 110/20 kV")
    net.ext_grid.vm_pu, net.line.length_km, net.load.p_mw = 0.93, 0.15, 0.08
    pp.control.DiscreteTapControl(net, substation, 0.92, 0.94, level=2)
    dp.create_trafo_upgrades(net, [0], vm_band_pu=(0.98, 1.02), capex=25_000)
    assert assert_cured(net).capex == 25_000
    assert net.controller.level.tolist() == [2, 2]


def test_the_faults_of_an_offered_controller_are_told_by_the_offer(net):
    net.load.p_mw = 0.05
    dp.create_trafo_upgrades(net, [0] * 3, vm_band_pu=[(0.98, 1.02), (0.995, 1.005), (1.05, 1.15)], capex=25_000)
    with pytest.warns(dp.PlanningWarning, match="The tap controller of"):
        hunting, beyond = (note for note in planned(net).notes if "trafo_upgrade" in note)
    assert "trafo_upgrade 1: its band, 0.995 to 1.005 pu, is narrower than a step" in hunting
    assert "trafo_upgrade 2: its band, 1.05 to 1.15 pu, reaches beyond the limits" in beyond
