"""Elements without a profile, and the warnings on all that is left out."""

import re
import warnings

import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandapower.control import CharacteristicControl, ConstControl
from pandapower.timeseries import DFData

import pp_derplan as dp
from pp_derplan.planning.prepared import prepare
from tests.assessment.checking_helpers import SUN, history, line_net, replay, series
from tests.cli.cli_helpers import CANDIDATES, NET, PLAN, cli, write_series, write_study

SHAPE = (0.2, 0.5, 1, 0)
pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.errors.PlanningWarning")


def offered(net):
    dp.create_pv_candidate(net, 1, max_p_mw=1, capex_per_mw=1e6)
    return net


def notes(net, profiles):
    return " ".join(prepare(offered(net), profiles, {}).notes)


def other_loads():
    """0.6 MW of asymmetric load, scaled by a half, and a motor that draws 0.5 MW."""
    net = line_net()
    net.load = net.load.iloc[:0]
    pp.create_asymmetric_load(net, 1, 0.1, 0.2, 0.3, q_a_mvar=0.1, scaling=0.5, index=3)
    pp.create_motor(net, 1, 0.9, 0.8, efficiency_percent=90, loading_percent=50)
    return net


def test_asymmetric_loads_and_motors_follow_a_shape_and_have_a_band(tmp_path):
    net = offered(other_loads())
    profiles = dp.Profiles.from_shapes(net, series([*SHAPE, 0.4, 0.5, 1, 0]), series(SUN * 2), 100)
    plan = dp.run_plan(net, profiles, "sro")
    assert_allclose(plan.dispatch["demand_mw"], [0.32, 0.4, 0.8, 0])
    plan.to_json(tmp_path / "plan.json")
    low = dp.Plan.from_json(tmp_path / "plan.json").uncertainty.load_band.low
    assert low.iloc[0].to_dict() == pytest.approx({"asymmetric_load 3": 0.12, "motor 0": 0.1})


@pytest.mark.long
def test_existing_pv_and_other_loads_are_replayed_and_survive_the_run():
    net = other_loads()
    pp.create_sgen(net, 1, 0.4, 0.1, type="pv", scaling=0.5)
    pp.create_asymmetric_sgen(net, 1, 0.1, 0.1, type="Rooftop PV")
    pp.create_sgen(net, 1, 0.05, type="WP")
    profiles = dp.Profiles.from_shapes(net, series(SHAPE), series(SUN), 100)
    for _ in range(2):
        validation = dp.validate_plan(net, dp.Design(), profiles)
        assert_allclose(validation.dispatch["generation_mw"], [0.05, 0.25, 0.25, 0.05])
        assert_allclose(validation.dispatch["demand_mw"], [0.16, 0.4, 0.8, 0])
        vm_pu = replay(net, dp.attach_operation(net, dp.Design(), profiles))["res_bus.vm_pu"]
        assert_allclose(vm_pu.min(axis=1), validation.steps.min_vm_pu, atol=1e-7)


def test_what_is_held_constant_is_named_with_its_total():
    net = line_net()
    pp.create_sgens(net, [1] * 4, [0.5, 0.25, 2, 3], type=["WP", "CHP", "PV", "WP"], scaling=[1, 2, 1, 1])
    pp.create_storage(net, 1, -0.3, 1)
    pp.create_motor(net, 1, 0.2, 0.9)
    told = notes(net, history(sgen_p_mw={3: series(SHAPE)}))
    assert "sgen 0, 1: generation without a profile is held constant, at 1 MW" in told
    assert "storage 0: existing storage without a profile is held constant, at -0.3 MW" in told
    assert "motor 0: demand without a profile is held constant, at 0.2 MW" in told
    assert "sgen 2: existing PV without a profile follows the sun" in told
    assert "sgen 2: existing PV of 2 MW follows pv_pu, which is 0" in notes(net, history(sun=[0]))


def test_reactive_power_that_a_tiny_p_mw_inflates_is_named():
    net, profiles = line_net(), history(SHAPE)
    net.load[["p_mw", "q_mvar"]] = 0.02, 0.4
    assert re.search(r"load 0: q_mvar exceeds p_mw .* reaches 20 Mvar", notes(net, profiles))
    with pytest.warns(dp.PlanningWarning, match="load 0: q_mvar exceeds p_mw"):
        dp.validate_plan(net, dp.Design(), profiles)
    assert notes(net, history(SHAPE, load_q_mvar={0: series(SHAPE)})) == ""
    assert notes(net, dp.Profiles.from_shapes(net, series(SHAPE), series(SUN), 100)) == ""
    for p_mw in (0, 0.45):
        net.load["p_mw"] = p_mw
        assert notes(net, profiles) == ""


def test_a_plain_net_has_no_notes_even_with_a_plans_controllers():
    net = line_net()
    dp.attach_operation(net, dp.Design({1: 1}), history(SHAPE))
    assert notes(net, history(SHAPE)) == ""


def test_controllers_are_named_unless_the_profiles_hold_their_data():
    net = line_net()
    ConstControl(net, "load", "p_mw", [0], profile_name=["a"], data_source=DFData(pd.DataFrame({"a": SHAPE})))
    ConstControl(net, "ext_grid", "vm_pu", [0], "a", DFData(pd.DataFrame({"a": [1.0] * 4})), in_service=False)
    assert "controller 0 (ConstControl on load.p_mw): not run" in notes(net, history())
    profiles = dp.Profiles.from_controllers(net, series(SUN), 100, start="2024-06-01", step_hours=6)
    assert notes(net, dp.make_uncertainty(profiles)) == ""
    net.controller["in_service"] = True
    with pytest.warns(dp.PlanningWarning, match=r"^controller 1 \(ConstControl on ext_grid.vm_pu\): not run"):
        dp.validate_plan(net, dp.Design(), profiles)


@pytest.mark.parametrize(("column", "peak"), [("max_p_mw", "2 MW"), ("max_q_mvar", "1 Mvar")])
def test_a_slack_limit_below_the_load_is_named(column, peak):
    net = line_net()
    net.load["q_mvar"], net.ext_grid[column] = 0.5, 0.8
    assert f"its {column} (0.8) lies below the load, which reaches {peak}" in notes(net, history((1, 2, 1, 1)))
    assert notes(net, history((0.5,) * 4)) == ""


def test_a_warning_on_the_profiles_reaches_run_plan_and_the_file(tmp_path):
    net, profiles = offered(line_net()), history(price=0.2)
    with pytest.warns(dp.PlanningWarning, match="price per kWh"):
        dp.run_plan(net, profiles, "deterministic").to_json(tmp_path / "plan.json")
    plan = dp.Plan.from_json(tmp_path / "plan.json")
    (note,) = plan.notes
    assert "price per kWh" in note and note in str(plan)


def test_check_names_them_and_finds_all_kinds_of_load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    net = other_loads()
    net.ext_grid["max_p_mw"] = 0.5
    pp.create_sgen(net, 1, 0.1, type="PV")
    CharacteristicControl(net, "motor", "scaling", 0, "res_bus", "vm_pu", 1, 0)
    pp.to_json(net, "net.json")
    write_series("shape.csv", {"Factor": list(SHAPE)})
    write_series("pv.csv", {"PV (pu)": list(SUN)})
    profiles = '[profiles]\nload_shape = {file = "shape.csv", unit = "pu"}\npv = "pv.csv"\nprice_per_mwh = 100\n'
    result = cli("check", write_study(NET, profiles, CANDIDATES.replace("[1]", '"loads"'), PLAN))
    assert result.exit_code == 0
    for told in ("controller 0 (CharacteristicControl)", "reaches 0.75 MW", "sgen 0: existing PV", "1 for PV"):
        assert told in result.stdout + result.stderr


def test_a_line_without_impedance_is_bridged_for_the_replay():
    net = line_net()
    pp.create_line_from_parameters(net, 1, pp.create_bus(net, 20), 0, 0.2, 0.1, 200, 1)
    net.load["bus"], design = 2, dp.Design({2: 1})
    expected = dp.validate_plan(line_net(), dp.Design({1: 1}), history(SHAPE)).steps.min_vm_pu
    with pytest.warns(dp.PlanningWarning, match="line 1: runpp cannot solve"):
        dp.apply_plan(net, design)
    assert net.switch.empty
    vm_pu = replay(net, dp.attach_operation(net, design, history(SHAPE)))["res_bus.vm_pu"]
    assert_allclose(vm_pu.min(axis=1), expected, atol=1e-7)


def test_the_tolerance_advised_for_a_stiff_branch_works():
    net = line_net()
    pp.create_line_from_parameters(net, 1, pp.create_bus(net, 20), 0.001, 1e-4, 1e-4, 0, 1)
    with pytest.warns(dp.PlanningWarning, match=r"line 1: .* tolerance_mva=0.0001\)"):
        dp.apply_plan(net, dp.Design({2: 2}))
    pp.set_user_pf_options(net, tolerance_mva=0.0001)
    with warnings.catch_warnings(action="error", category=dp.PlanningWarning):
        dp.apply_plan(net, dp.Design({2: 2}))
    pp.runpp(net, numba=False)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(-1, abs=0.02)
