import math

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_derplan import create_pv_candidate
from pp_derplan.errors import PlanningWarning
from pp_derplan.grid.build import build_feeder
from pp_derplan.profiles.elements import PLAN_COLUMN
from tests.grid.grid_helpers import CABLE, assert_matches_runpp, chain, shipped

pytestmark = pytest.mark.filterwarnings("error::pp_derplan.errors.PlanningWarning")


def test_line_in_per_unit_of_one_mva_whatever_the_nets_base():
    net = chain(2)
    net.sn_mva, net.f_hz = 100, 60
    columns = ["length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km", "max_i_ka", "df", "parallel"]
    net.line[columns] = [10, 0.4, 0.2, 100, 3, 0.2, 0.8, 2]
    feeder, _ = assert_matches_runpp(net)
    assert (feeder.r_pu[1], feeder.x_pu[1]) == pytest.approx((2 / 400, 1 / 400))
    assert feeder.shunt_mva.sum() == pytest.approx(400 * 20 * (3e-6 - 2j * math.pi * 60 * 100e-9))
    assert feeder.limits.rating_mva[1] == pytest.approx(math.sqrt(3) * 20 * 0.2 * 0.8 * 2)


@pytest.mark.parametrize("alpha", [None, 0.002])
@pytest.mark.filterwarnings("ignore:'alpha' is assumed")
def test_line_temperature(alpha):
    net = chain()
    cold_pu = build_feeder(net).r_pu[1]
    net.line["temperature_degree_celsius"] = 80.0
    if alpha:
        net.line["alpha"] = alpha
    pp.set_user_pf_options(net, consider_line_temperature=True)
    feeder, _ = assert_matches_runpp(net)
    assert feeder.r_pu[1] > 1.1 * cold_pu


@pytest.mark.parametrize("opened_by", ["switch", "bus"])
def test_line_open_at_one_end_stays_charged(opened_by):
    net = chain()
    far_bus = 0 if opened_by == "switch" else pp.create_bus(net, 20, in_service=False)
    line = pp.create_line(net, far_bus, 2, 15, CABLE)
    if opened_by == "switch":
        pp.create_switch(net, far_bus, line, "l", closed=False)
    feeder, result = assert_matches_runpp(net)
    node = feeder.node_element.index(("line", line))
    assert result.flow_mva[0, node].imag < -0.3
    assert (feeder.limits.min_vm_pu[node], feeder.limits.max_vm_pu[node]) == (0, np.inf)


def test_open_line_is_dropped_on_request():
    net = chain()
    pp.create_switch(net, 0, pp.create_line(net, 0, 2, 15, CABLE), "l", closed=False)
    pp.set_user_pf_options(net, neglect_open_switch_branches=True)
    assert assert_matches_runpp(net)[0].n_nodes == 3


def test_closed_switch_fuses_buses_and_a_bridged_line_keeps_its_capacitance():
    net = chain(4)
    pp.create_switch(net, 1, 2, "b")
    pp.create_switch(net, 0, 3, "b", closed=False)
    feeder, _ = assert_matches_runpp(net)
    assert feeder.node_of_bus.tolist() == [0, 1, 1, 2]
    assert feeder.shunt_mva.sum() == pytest.approx(build_feeder(chain(4)).shunt_mva.sum())


@pytest.mark.parametrize(("options", "z_ohm"), [({}, 2 + 1j), ({"switch_rx_ratio": 0.5}, 1 + 2j)])
def test_switch_with_impedance_is_a_branch(options, z_ohm):
    net = chain()
    net.load["bus"] = pp.create_bus(net, 20)
    pp.create_switch(net, 3, 2, "b", z_ohm=math.sqrt(5))
    pp.set_user_pf_options(net, **options)
    feeder, _ = assert_matches_runpp(net)
    assert feeder.r_pu[3] + 1j * feeder.x_pu[3] == pytest.approx(z_ohm / 400)
    assert feeder.supply_element[3] == ("switch", 0)


def test_impedance_with_shunts_drawn_against_the_flow():
    net = chain()
    net.load["bus"] = pp.create_bus(net, 20)
    pp.create_impedance(net, 3, 2, 0.02, 0.05, sn_mva=5, gf_pu=0.01, bf_pu=0.03, gt_pu=0.002, bt_pu=-0.01)
    feeder, _ = assert_matches_runpp(net)
    assert feeder.limits.rating_mva[3] == np.inf


def test_parallel_lines_are_rated_by_the_first_to_fill():
    net = chain(2)
    pp.create_line(net, 1, 0, 3, CABLE)
    feeder, _ = assert_matches_runpp(net)
    # The line of half the length takes two thirds of the flow.
    assert feeder.limits.rating_mva[1] == pytest.approx(1.5 * math.sqrt(3) * 20 * net.line.max_i_ka[1])
    assert feeder.supply_element[1] == ("line", 1)


def test_every_kind_of_injection():
    net = chain()
    net.load["scaling"] = 0.5
    pp.create_load(net, 1, 99, in_service=False)
    pp.create_asymmetric_load(net, 1, 0.1, 0.2, 0.3, 0.01, 0.02, 0.03, scaling=2)
    pp.create_motor(net, 2, 0.9, cos_phi=0.8, efficiency_percent=90, loading_percent=40, scaling=0.7)
    pp.create_sgen(net, 1, 0.7, -0.1, scaling=0.9)
    pp.create_asymmetric_sgen(net, 2, 0.05, 0.1, 0, scaling=0.4)
    pp.create_storage(net, 2, -0.3, max_e_mwh=1, q_mvar=0.1, scaling=0.8)
    pp.create_ward(net, 1, 0.2, 0.1, 0.3, -0.2)
    pp.create_shunt(net, 2, q_mvar=-0.2, p_mw=0.01, vn_kv=22, step=2, max_step=3)
    feeder, _ = assert_matches_runpp(net)
    assert feeder.loads.index.tolist() == [("load", 0), ("asymmetric_load", 0), ("motor", 0)]
    assert feeder.loads.to_numpy() == pytest.approx(np.array([[2, 2, 0.5, 0.5], [1, 0.6, 0.06, 2], [2, 0.4, 0.3, 0.7]]))
    assert feeder.sgens.p_mw.to_dict() == pytest.approx({("sgen", 0): 0.7, ("asymmetric_sgen", 0): 0.15})
    assert feeder.storages.loc["storage", 0].to_dict() == {"node": 2, "p_mw": -0.3, "q_mvar": 0.1, "scaling": 0.8}
    assert feeder.fixed_mva.tolist() == [0, 0.2 + 0.1j, 0]


def test_shunt_with_a_step_table():
    net = chain()
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-0.3, -0.9], "p_mw": [0.001, 0.004]}
    )
    pp.create_shunt(net, 2, q_mvar=-5, step=2, max_step=2, step_dependency_table=True, id_characteristic_table=0)
    feeder, _ = assert_matches_runpp(net)
    assert feeder.shunt_mva[2].real == pytest.approx(0.004)


def test_sgen_is_clipped_where_the_net_enforces_its_limits():
    net = chain()
    pp.create_sgen(net, 2, 3, -1, max_p_mw=1, min_q_mvar=-0.2)
    pp.set_user_pf_options(net, enforce_p_lims=True, enforce_q_lims=True)
    feeder, _ = assert_matches_runpp(net)
    assert feeder.sgens[["p_mw", "q_mvar"]].to_numpy().tolist() == [[1, -0.2]]


def test_rows_of_an_applied_plan_are_left_out():
    net = chain()
    pp.create_sgens(net, [1, 1, 2, 2], 1)
    net.sgen[PLAN_COLUMN] = [None, "pv_candidate 0", "", np.nan]
    pp.create_storage(net, 1, 0.5, 1, **{PLAN_COLUMN: "storage_candidate 0"})
    feeder = build_feeder(net)
    assert feeder.sgens.loc["sgen"].index.tolist() == [0, 2, 3]
    assert feeder.storages.empty


def test_slack_gen_feeds_a_second_island():
    net = chain(5)
    net.line.loc[2, "in_service"] = False
    pp.create_gen(net, 3, 0, vm_pu=0.99, slack=True, max_p_mw=3, min_q_mvar=-1)
    feeder, _ = assert_matches_runpp(net)
    assert [feeder.supply_element[root] for root in feeder.roots] == [("ext_grid", 0), ("gen", 0)]
    assert feeder.limits.max_p_mw[feeder.roots].tolist() == [np.inf, 3]
    assert feeder.limits.min_q_mvar[feeder.roots].tolist() == [-np.inf, -1]


def test_net_of_one_bus():
    net = shipped("empty")
    pp.create_ext_grid(net, pp.create_bus(net, 0.4))
    pp.create_load(net, 0, 0.01, 0.002)
    _, result = assert_matches_runpp(net)
    assert result.flow_mva[0, 0] == pytest.approx(0.01 + 0.002j)


def test_dead_part_is_left_out_with_a_warning_if_it_carries_something():
    net = chain(4)
    net.line.loc[1, "in_service"] = False
    create_pv_candidate(net, 2, max_p_mw=1, capex_per_mw=1)
    with pytest.warns(PlanningWarning, match="no path to a slack: load 0; pv_candidate 0"):
        feeder, _ = assert_matches_runpp(net)
    assert feeder.loads.empty
    net.load["bus"] = net.pv_candidate["bus"] = 1
    assert build_feeder(net).node_of_bus.index.tolist() == [0, 1]


def test_voltage_dependent_load_gets_a_warning_unless_runpp_ignores_it_too():
    net = chain()
    net.load["const_z_p_percent"] = 40.0
    with pytest.warns(PlanningWarning, match="load 0: voltage-dependent"):
        build_feeder(net)
    pp.set_user_pf_options(net, voltage_depend_loads=False)
    assert_matches_runpp(net)
