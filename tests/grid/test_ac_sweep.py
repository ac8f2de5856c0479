import tracemalloc

import numpy as np
import pandapower as pp
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pp_derplan.grid.ac import solve_ac
from pp_derplan.grid.build import build_feeder
from pp_derplan.grid.judge import confirm_with_runpp
from pp_derplan.grid.private import converges, private_copy
from pp_derplan.grid.sweep import CHUNK_VALUES
from tests.grid.grid_helpers import (
    CABLE,
    add_trafo,
    assert_matches_runpp,
    assert_same_results,
    chain,
    own_demand_mva,
    shipped,
    three_winding,
)


@pytest.fixture(scope="module")
def ieee33():
    net = shipped("case33bw")
    return net, build_feeder(net)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("hopeless_mw", [50, 1e200, np.nan])
def test_a_diverging_step_leaves_the_others_alone(ieee33, hopeless_mw, caplog):
    net, feeder = ieee33
    demand_mva = own_demand_mva(feeder).repeat(4, axis=0)
    demand_mva.real[:, feeder.loads.node["load", 16]] = [0.1, hopeless_mw, 0.1, 0.1]
    result = solve_ac(feeder, demand_mva)
    assert result.converged.tolist() == [True, False, True, True]
    assert result.vm_pu[[0, 2, 3]].min(axis=1) == pytest.approx(0.9123, abs=1e-4)
    assert np.isnan([result.vm_pu[1], result.loading_percent[1], result.flow_mva[1]]).all()
    assert_same_results(result, confirm_with_runpp(net, feeder, demand_mva))
    assert "numba" not in caplog.text


def test_half_and_full_load_across_chunks(ieee33):
    _, feeder = ieee33
    scaling = np.tile([0.5, 1, 9], CHUNK_VALUES // feeder.n_nodes)
    result = solve_ac(feeder, scaling[:, None] * own_demand_mva(feeder))
    expected_pu = np.resize([0.95826, 0.91309, np.nan], len(scaling))
    assert result.vm_pu.min(axis=1) == pytest.approx(expected_pu, abs=1e-5, nan_ok=True)


def test_converges_up_to_voltage_collapse(ieee33):
    net, feeder = ieee33
    # The feeder collapses at 3.622 times its load.
    demand_mva = np.array([[3.618], [3.63]]) * own_demand_mva(feeder)
    result = solve_ac(feeder, demand_mva)
    assert result.converged.tolist() == [True, False]
    assert_same_results(result, confirm_with_runpp(net, feeder, demand_mva))


@pytest.mark.parametrize(("limit_mw", "step_mw"), [(3.681, 0.001), (-4.175, -0.001)])
def test_cable_reaches_80_percent_at_its_known_load_and_export(limit_mw, step_mw):
    net = shipped("empty")
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 10, "NAYY 4x50 SE", max_loading_percent=80)
    feeder = build_feeder(net)
    below, above = solve_ac(feeder, [[0, limit_mw - step_mw], [0, limit_mw + step_mw]]).loading_percent[:, 1]
    assert below < feeder.max_loading_percent[1] < above


def test_deep_feeder_agrees_with_runpp_and_needs_little_memory_besides_its_results():
    feeder, _ = assert_matches_runpp(chain(900), judge=False)
    demand_mva = own_demand_mva(feeder).repeat(1000, axis=0)
    tracemalloc.start()
    result = solve_ac(feeder, demand_mva)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert result.converged.all()
    assert peak - kept < demand_mva.nbytes


def test_judge_copes_with_a_line_without_reactance():
    net = chain()
    net.line.loc[1, "x_ohm_per_km"] = 0
    feeder = build_feeder(net)
    result = solve_ac(feeder, own_demand_mva(feeder))
    assert_same_results(result, confirm_with_runpp(net, feeder, own_demand_mva(feeder)))


def test_shape_of_the_demand(ieee33):
    _, feeder = ieee33
    assert solve_ac(feeder, np.zeros((0, 33))).vm_pu.shape == (0, 33)
    with pytest.raises(ValueError, match="33 nodes"):
        solve_ac(feeder, np.zeros((33, 2)))


def test_judge_refuses_demand_at_a_star_point():
    net = three_winding()
    with pytest.raises(ValueError, match="inside an element"):
        confirm_with_runpp(net, build_feeder(net), np.ones((1, 4)))


def random_tree(rng):
    net = shipped("empty")
    indices = iter(rng.sample(range(200), 200))
    buses = [pp.create_bus(net, 20, index=next(indices))]
    pp.create_ext_grid(net, buses[0], vm_pu=rng.uniform(0.98, 1.04))
    for _ in range(rng.randint(2, 9)):
        bus = pp.create_bus(net, 20, index=next(indices))
        join(net, rng, indices, rng.choice(buses), bus)
        buses.append(bus)
    for _ in range(rng.randint(0, 2)):
        tie = rng.sample(buses, 2)
        pp.create_switch(net, rng.choice(tie), pp.create_line(net, *tie, 3, CABLE, index=next(indices)), "l", False)
    powers = [[rng.uniform(-0.4, 0.6) for _ in buses] for _ in "pq"]
    pp.create_loads(net, buses, *powers, scaling=rng.uniform(0.5, 1), index=[next(indices) for _ in buses])
    return net


def join(net, rng, indices, *buses):
    kind = rng.choice(["line", "lines", "trafo", "coupler", "resistive coupler"])
    if kind.endswith("coupler"):
        pp.create_switch(net, *rng.sample(buses, 2), "b", z_ohm=0 if kind == "coupler" else 0.5)
    elif kind == "trafo":
        tap = {"tap_side": rng.choice(["hv", "lv"]), "tap_pos": rng.randint(-2, 4), "shift_degree": 30}
        add_trafo(net, *rng.sample(buses, 2), vn_hv_kv=20.5, index=next(indices), **tap)
    else:
        for _ in range(2 if kind == "lines" else 1):
            pp.create_line(net, *rng.sample(buses, 2), rng.uniform(0.5, 4), CABLE, index=next(indices))


@settings(max_examples=15, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(st.randoms(use_true_random=True))
def test_random_tree_agrees_with_runpp(rng):
    assert_matches_runpp(random_tree(rng))


@pytest.mark.parametrize("percent, allowed", [(0, True), (100, True), (100, False)])
def test_a_private_copy_treats_voltage_dependence_as_runpp_does(percent, allowed):
    """Where no load has any, runpp then skips its search of all loads for each bus."""
    net = shipped("case33bw")
    net.load["const_z_p_percent"] = percent
    net.user_pf_options = {} if allowed else {"voltage_depend_loads": False}
    private = private_copy(net)
    pp.runpp(net, numba=False)
    assert converges(private)
    assert private.res_bus.vm_pu.to_numpy() == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-9)
    assert private._options["voltage_depend_loads"] == (allowed and percent > 0)
