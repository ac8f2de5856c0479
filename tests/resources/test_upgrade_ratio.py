"""A transformer of a new type leaves the voltage at no load as it was, by ``runpp``."""

import cmath
import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.resources.upgrades import read_upgrades

LARGER = "0.4 MVA 20/0.4 kV"
pytestmark = pytest.mark.filterwarnings("ignore:.*Order it so")


@pytest.fixture(scope="module")
def station():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [20, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    for values in net.std_types["trafo"].values():
        values.update(pfe_kw=0, i0_percent=0)
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0
    return net


@pytest.fixture
def net(station):
    return copy.deepcopy(station)


def phasor(net):
    pp.runpp(net, calculate_voltage_angles=True, init="dc", numba=False)
    return cmath.rect(net.res_bus.vm_pu[1], np.radians(net.res_bus.va_degree[1]))


def build(net, **values):
    dp.apply_plan(net, dp.Design(upgrades={"trafo": {0: {"std_type": LARGER} | values}}))


@pytest.mark.parametrize("seed", range(12))
def test_any_tap_ratio_and_shift_keep_their_effect(net, seed):
    rng = np.random.default_rng(seed)
    choices = {
        "tap_side": ["hv", "lv"],
        "tap_changer_type": ["Ratio", "Ratio", "Symmetrical", None],
        "tap_step_percent": [2.5, -2.5, 1.5, 5.0],
        "tap_step_degree": [0.0, 0.0, 30.0],
        "tap_neutral": [0, 1],
        "tap_pos": [-2, -1, 2, 3],
        "vn_hv_kv": [20.0, 21.0],
        "vn_lv_kv": [0.4, 0.42, 0.433],
        "shift_degree": [0.0, 150.0, 330.0],
    }
    for column, values in choices.items():
        net.trafo[column] = values[rng.integers(len(values))]
    before = phasor(net)
    if seed % 2:
        build(net)
    else:
        dp.offer_upgrades(net, trafo_capex=1)
        dp.apply_plan(net, dp.Design(upgrades={"trafo_upgrade": [0]}))
    assert net.trafo.sn_mva[0] == 0.4
    assert phasor(net) == pytest.approx(before, abs=1e-7)


def test_a_tap_table_goes_and_its_ratio_stays(net):
    points = {"id_characteristic": 0, "step": [1], "voltage_ratio": 0.96, "angle_deg": 2.0}
    net["trafo_characteristic_table"] = pd.DataFrame(points | {"vk_percent": 6.0, "vkr_percent": 1.0})
    net.trafo[["tap_pos", "tap_dependency_table", "id_characteristic_table"]] = 1, True, 0
    before = phasor(net)
    build(net)
    assert abs(before) == pytest.approx(1 / 0.96)
    assert not net.trafo.tap_dependency_table[0]
    assert phasor(net) == pytest.approx(before, abs=1e-7)


def test_a_controller_keeps_the_range_that_it_had(net):
    net.trafo[["tap_min", "tap_max"]] = -6, 6
    net.ext_grid.vm_pu = 0.9
    pp.control.DiscreteTapControl(net, 0, 0.98, 1.02)
    build(net)
    pp.runpp(net, run_control=True, numba=False)
    assert 0.98 < net.res_bus.vm_pu[1] < 1.02


def test_what_departs_from_the_type_is_named_and_the_vector_group_follows_the_shift(net):
    net.trafo[["shift_degree", "vn_lv_kv", "vector_group"]] = 0.0, 0.42, "Yyn0"
    with pytest.warns(dp.PlanningWarning, match="trafo_upgrade 0, 1: it keeps .* shift_degree, vn_lv_kv in place"):
        dp.offer_upgrades(net, trafo_capex=1, twins=False)
    build(net)
    assert net.trafo.vector_group[0] == "Yyn0"


def test_a_type_may_be_chosen_for_its_ratio(net):
    pp.create_std_type(net, net.std_types["trafo"][LARGER] | {"vn_lv_kv": 0.42}, "lifting", "trafo")
    dp.create_trafo_upgrades(net, [0, 0, 0], std_type="lifting", keep_ratio=[None, False, True], capex=1)
    for each in (net, pp.from_json_string(pp.to_json(net))):
        with pytest.warns(dp.PlanningWarning) as caught:
            assert read_upgrades(each).vn_lv_kv.tolist() == [0.42, 0.42, 0.4]
        assert "trafo_upgrade 0: the new type's rated ratio changes the voltage below by +5 %" in str(caught[0].message)
    build(net, std_type="lifting", keep_ratio=False)
    assert abs(phasor(net)) == pytest.approx(1.05)
    with pytest.raises(dp.InputError, match="keep_ratio is 'yes'"):
        dp.create_trafo_upgrades(net, [0], std_type="lifting", keep_ratio="yes", capex=1)
