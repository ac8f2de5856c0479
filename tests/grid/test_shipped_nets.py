import json
import random
from pathlib import Path

import pandapower as pp
import pandapower.networks as pn
import pytest

from pp_derplan.errors import NotRadialError, PlanningWarning
from pp_derplan.grid.build import build_feeder
from tests.grid.grid_helpers import assert_matches_runpp, lossless_vm_pu, refusal, shipped

SAMPLES = Path(__file__).parents[3] / "shared" / "samples"

pytestmark = pytest.mark.filterwarnings("ignore:tap_dependency_table is missing:DeprecationWarning")

# Each net with the most by which lossless DistFlow may miss a voltage, to three decimals.
RADIAL = {
    "case33bw": (lambda: shipped("case33bw"), 0.003),
    "cigre_mv": (lambda: shipped("create_cigre_network_mv"), 0.014),
    "cigre_mv_der": (lambda: pn.create_cigre_network_mv("all"), 0.010),
    "cigre_lv": (pn.create_cigre_network_lv, 0.004),
    "oberrhein": (lambda: shipped("mv_oberrhein"), 0.009),
    "oberrhein_substations": (lambda: pn.mv_oberrhein(include_substations=True), 0.017),
    "kerber": (pn.create_kerber_landnetz_kabel_1, 0.003),
    "dickert": (lambda: pn.create_dickert_lv_network("middle", "cable", "multiple", "bad"), 0.003),
    "synthetic": (pn.create_synthetic_voltage_control_lv_network, 0.003),
    "european_lv": (pn.ieee_european_lv_asymmetric, 0.000),
    "open_ring": (pn.simple_mv_open_ring_net, 0.003),
}


@pytest.mark.parametrize("name", RADIAL)
def test_radial_net_agrees_with_runpp(name):
    create, error_pu = RADIAL[name]
    random.seed(0)
    feeder, result = assert_matches_runpp(create(), judge=name.startswith(("cigre", "oberrhein")))
    assert round(abs(lossless_vm_pu(feeder) - result.vm_pu[0]).max(), 3) <= error_pu


@pytest.mark.parametrize(("code", "is_merged"), [("1-LV-rural1--2-sw", False), ("1-MV-comm--0-sw", True)])
@pytest.mark.long
def test_simbench_net_agrees_with_runpp(code, is_merged):
    feeder, _ = assert_matches_runpp(pytest.importorskip("simbench").get_simbench_net(code))
    assert (len(set(feeder.members.node)) < len(feeder.members.node)) == is_merged


def test_case33bw_has_its_published_losses_and_lowest_voltage():
    feeder, result = assert_matches_runpp(shipped("case33bw"))
    assert result.losses_mw[0] == pytest.approx(0.202677, abs=1e-6)
    assert result.vm_pu.min() == pytest.approx(0.91309, abs=1e-5)
    assert feeder.node_element[result.vm_pu.argmin()] == ("bus", 17)


def test_oberrhein_is_two_trees_whose_sgens_are_scaled_to_nothing():
    feeder, result = assert_matches_runpp(shipped("mv_oberrhein"), judge=False)
    assert len(feeder.roots) == 2
    assert feeder.sgens.p_mw.sum() > 20
    load_mw = (feeder.loads.p_mw * feeder.loads.scaling).sum()
    assert result.flow_mva[0, feeder.roots].real.sum() == pytest.approx(load_mw + result.losses_mw[0])


def test_cigre_tap_without_a_neutral_position_does_nothing():
    net = shipped("create_cigre_network_mv")
    net.trafo["tap_pos"] = 5.0
    _, result = assert_matches_runpp(net, judge=False)
    assert result.vm_pu.min() == pytest.approx(0.92298, abs=1e-5)


def test_schutterwald_has_one_loop_as_it_ships():
    net = pn.lv_schutterwald()
    feeder, _ = assert_matches_runpp(net, judge=False)
    assert len(feeder.loops) == 1
    error = refusal(net, radial=True)
    assert isinstance(error, NotRadialError)
    assert len(error.problems) == 1
    assert "line 8823" in str(error)
    assert "switch 273" in str(error)
    net.switch.loc[273, "closed"] = False
    assert not build_feeder(net).is_meshed


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="no folder of sample files beside the checkout")
def test_nets_saved_by_older_versions():
    expected = json.loads((SAMPLES / "expected.json").read_text())
    nets = sorted(SAMPLES.glob("net_*.json"))
    assert nets
    for path in nets:
        net = pp.from_json(str(path))
        if not expected[path.name]["runpp_converges"]:
            (line,) = net.line.index[net.line.length_km == 0]
            with pytest.warns(PlanningWarning, match=f"line {line}: a line of zero length or impedance joins"):
                assert build_feeder(net).node_of_bus[net.line.loc[line, ["from_bus", "to_bus"]]].nunique() == 1
            net.line.loc[line, "length_km"] = 1e-4
        feeder, _ = assert_matches_runpp(net, judge=False)
        assert len(feeder.roots) == expected[path.name]["n_islands"]
