"""Settings in the net, against pandapower's own controllers."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.control.controller.DERController import DERController, PQArea4105, QModelConstQ
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from pandapower.toolbox import reindex_elements

import pp_derplan as dp
from pp_derplan.grid.marks import before_upgrades, mark_added, set_cells
from pp_derplan.grid.q_curves import NAMED
from pp_derplan.write_back import curves
from tests.planning.planning_helpers import days, empty_net, series

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
POINTS = [(1.0, 0.1), (1.06, -0.4)]
SUN = (0, 1, 0.7, 0.1)
TABLES = ("ext_grid", "trafo", "line", "switch", "sgen", "controller")


def village():
    net = empty_net()
    pp.create_buses(net, 4, [20, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    for bus in (1, 2):
        pp.create_line(net, bus, bus + 1, 0.25, "NAYY 4x150 SE")
    pp.create_load(net, 3, 0.01, 0.003)
    pp.create_sgen(net, 2, 0.05, 0.004, type="PV")
    pp.create_sgen(net, 3, 0.1, sn_mva=0.11, scaling=0.7, type="PV")
    return net


def sunny():
    return days(load=[0.05, 0.01, 0.01, 0.07], sun=SUN)


def with_curve(curve, **options):
    return dp.Design(settings={"sgen": {0: curve, 1: curve}}, **options)


def replayed(net, steps, **keywords):
    logged = [("res_bus", "vm_pu"), ("res_sgen", "p_mw"), ("res_sgen", "q_mvar")]
    writer = OutputWriter(net, steps, output_path=None, log_variables=logged)
    run_timeseries(net, steps, verbose=False, numba=False, **keywords)
    del net["output_writer"]
    return [writer.output[".".join(name)].to_numpy() for name in logged]


def assert_replays(net, steps, design, profiles):
    validation = dp.validate_plan(net, design, profiles)
    vm_pu, p_mw, q_mvar = replayed(net, steps)
    assert p_mw == pytest.approx(validation.dispatch.sgen_p_mw.to_numpy(), abs=1e-8)
    assert q_mvar == pytest.approx(validation.dispatch.sgen_q_mvar.to_numpy(), abs=3e-6)
    assert vm_pu.max(axis=1) == pytest.approx(validation.steps.max_vm_pu.to_numpy(), abs=3e-6)
    return vm_pu, p_mw, q_mvar


def assert_same(net, other):
    for name in TABLES:
        # pandapower adds this column with the first controller.
        tables = (each[name].drop(columns="name", errors="ignore") for each in (net, other))
        pd.testing.assert_frame_equal(*tables, check_index_type=False)


@pytest.mark.parametrize("curve", [*NAMED, POINTS])
def test_pandapowers_controller_gives_the_power_that_was_operated(curve):
    net, design = village(), with_curve(curve, max_vm_pu=1.05)
    vm_pu, p_mw, q_mvar = assert_replays(net, dp.attach_operation(net, design, sunny()), design, sunny())
    assert q_mvar.min() < -0.01
    assert vm_pu.max() < 1.05 + 1e-5
    assert p_mw[1].sum() < 0.1199, "it is curtailed"


def test_the_curves_have_the_values_of_their_definitions():
    vm_pu, p = np.array([0.9, 0.95, 1, 1.05, 1.1]), np.ones(5)
    assert NAMED["ieee_1547_b"].at(vm_pu, 0 * p) == pytest.approx([0.44, 0.22, 0, -0.22, -0.44])
    assert NAMED["vde_4105"].at(vm_pu, p) == pytest.approx([0.484, 0.242, 0, -0.242, -0.484])
    assert NAMED["vde_4105"].at(vm_pu, 0.1 * p) == pytest.approx(0.0484322 * np.array([1, 1, 0, -1, -1]))
    cos_phi = np.array([1, 1, 0.95, 0.9, 0.9])
    p = np.array([0.2, 0.5, 0.75, 1, 1.2])
    assert NAMED["cos_phi_p"].at(vm_pu, p) == pytest.approx(-p * np.sqrt(1 - cos_phi**2) / cos_phi)


def test_the_area_is_pandapowers_and_allows_no_q_above_the_rating():
    pytest.importorskip("shapely")
    p = pd.Series([0, 0.3, 1, 1.001])
    allowed = PQArea4105(2).q_flexibility(p)
    assert curves._Area4105().q_flexibility(p) == pytest.approx(allowed)
    assert NAMED["vde_4105"].at(np.full(4, 1.1), p.to_numpy()) == pytest.approx(np.maximum(allowed[:, 0], -0.484))


@pytest.mark.long
def test_a_profile_above_the_rating_is_warned_of_and_gets_no_q():
    net, profiles = village(), days(load=[0.01] * 4, sun=(0, 1.05, 0.7, 0))
    with pytest.warns(dp.PlanningWarning, match="sgen 0: the profile exceeds the rated power"):
        steps = dp.attach_operation(net, design := with_curve("vde_4105", max_vm_pu=1.2), profiles)
    q_mvar = assert_replays(net, steps, design, profiles)[2]
    assert q_mvar[1, 0] == pytest.approx(0, abs=1e-6)
    dp.apply_plan(net, dp.Design())
    dp.offer_q_curves(net, curves="vde_4105")
    with pytest.warns(dp.PlanningWarning, match="sgen 0: the profile exceeds the rated power"):
        dp.run_plan(net, profiles, "history", max_vm_pu=1.2)


@pytest.mark.long
def test_a_steep_curve_settles_with_the_iterations_that_the_warning_asks_for():
    net, steep = village(), [(1.07, 0.5), (1.075, -0.5)]
    with pytest.warns(dp.PlanningWarning, match="max_iter") as caught:
        dp.apply_plan(net, with_curve(steep))
    pp.runpp(net, run_control=True, numba=False, max_iter=int(str(caught[0].message).split("=")[1][:-1]))
    wanted = np.interp(net.res_bus.vm_pu[[2, 3]], *zip(*steep, strict=True)) * [0.05, 0.11]
    assert net.sgen.q_mvar.to_numpy() == pytest.approx(wanted, abs=1e-5)


def test_a_curve_settles_together_with_a_tap_controller():
    net = village()
    DiscreteTapControl(net, 0, 0.98, 1.01, level=2)
    design = with_curve("ieee_1547_b", max_vm_pu=1.2)
    vm_pu, _, q_mvar = replayed(net, dp.attach_operation(net, design, sunny()))
    assert ((vm_pu[:, 1] > 0.98) & (vm_pu[:, 1] < 1.01)).all()
    wanted = np.interp(vm_pu[:, 2:], (0.92, 0.98, 1.02, 1.08), (0.44, 0, 0, -0.44)) * [0.05, 0.077]
    assert q_mvar == pytest.approx(wanted, abs=3e-6)


@pytest.mark.parametrize("through_file", [False, True])
def test_settings_are_written_with_upgrades_and_taken_back(through_file):
    net = village()
    original = pp.from_json_string(pp.to_json(net)) if through_file else copy.deepcopy(net)
    settings = {"ext_grid": {0: 1.01}, "trafo": {0: 1}, "sgen": {0: "cos_phi_p"}}
    design = dp.Design(upgrades={"trafo": {0: {"std_type": "0.4 MVA 20/0.4 kV"}}}, settings=settings)
    for _ in range(2):
        dp.apply_plan(net, design)
    pp.runpp(net, run_control=True, numba=False)
    assert (net.ext_grid.vm_pu[0], net.trafo.tap_pos[0], net.trafo.sn_mva[0], len(net.controller)) == (1.01, 1, 0.4, 1)
    assert (net.sgen.sn_mva[0], net.sgen.q_mvar[0]) == pytest.approx((0.05, -0.05 * np.tan(np.arccos(0.9))))
    net = pp.from_json_string(pp.to_json(net)) if through_file else net
    found, expected = (dp.validate_plan(each, dp.Design(), sunny()).steps for each in (net, original))
    pd.testing.assert_frame_equal(found, expected)
    dp.apply_plan(net, dp.Design())
    assert_same(net, original)


@pytest.mark.parametrize(
    ("create", "band"),
    [
        (lambda net: DiscreteTapControl(net, 0, 1.01, 1.05), {"vm_lower_pu": 0.97, "vm_upper_pu": 1.01}),
        (
            lambda net: DiscreteTapControl.from_tap_step_percent(net, 0, 1.03),
            {"vm_lower_pu": 0.9765, "vm_upper_pu": 1.0035, "vm_set_pu": 0.99},
        ),
        (lambda net: ContinuousTapControl(net, 0, 1.03), {"vm_set_pu": 0.99}),
    ],
)
def test_a_controllers_band_is_moved_and_moved_back(create, band):
    net = village()
    own = create(net)
    was = {name: getattr(own, name) for name in band}
    dp.apply_plan(net, dp.Design(settings={"controller": {0: 0.99}}))
    pp.runpp(net, run_control=True, numba=False)
    assert {name: getattr(net.controller.object[0], name) for name in band} == pytest.approx(band)
    assert net.res_bus.vm_pu[1] == pytest.approx(0.99, abs=0.02)
    net = pp.from_json_string(pp.to_json(net))
    dp.apply_plan(net, dp.Design())
    assert {name: getattr(net.controller.object[0], name) for name in band} == pytest.approx(was)


def test_cells_and_rows_of_any_table_are_taken_back():
    net = village()
    pp.create_switch(net, 2, 1, "l")
    original = copy.deepcopy(net)
    set_cells(net, "switch", {0: {"closed": False}})
    set_cells(net, "line", {1: {"in_service": False}})
    set_cells(net, "line", {1: {"in_service": True, "parallel": 2}})
    mark_added(net, "line", [line := pp.create_line(net, 1, 3, 1, "NAYY 4x50 SE")])
    mark_added(net, "switch", [pp.create_switch(net, 3, line, "l")])
    pp.runpp(net, numba=False)
    assert_same(before := before_upgrades(net), original)
    assert before.res_line.index.tolist() == [0, 1]


def test_a_damaged_mark_is_named():
    net = village()
    dp.apply_plan(net, dp.Design(settings={"ext_grid": {0: 1}}))
    net.ext_grid["derplan_setting"] = "{"
    with pytest.raises(dp.InputError, match=r"net.ext_grid: a mark of apply_plan in the column derplan_setting"):
        dp.apply_plan(net, dp.Design())


def driven_village():
    net = village()
    ConstControl(net, "sgen", "p_mw", [0], ["pv"], DFData(pd.DataFrame({"pv": 0.05 * series(SUN)})))
    ConstControl(net, "sgen", "scaling", [1], ["pv"], DFData(pd.DataFrame({"pv": 0.7 * series(SUN)})))
    ConstControl(net, "load", "p_mw", [0], ["load"], DFData(pd.DataFrame({"load": series([0.01] * 4)})))
    return net


@pytest.mark.long
def test_the_users_own_controllers_are_warned_of_and_keep_their_profiles():
    net, design = driven_village(), with_curve("vde_4105", max_vm_pu=1.05)
    profiles = dp.Profiles.from_controllers(net)
    with pytest.warns(dp.PlanningWarning, match="controller 0: .* overwrites the P and Q that this gives sgen 0,"):
        dp.apply_plan(net, design)
    pp.runpp(net, run_control=True, numba=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error", dp.PlanningWarning)
        again = dp.Profiles.from_controllers(net)
        dp.validate_plan(net, design, again)
    pd.testing.assert_frame_equal(again.sgen_p_mw, profiles.sgen_p_mw)
    pd.testing.assert_frame_equal(again.sgen_q_mvar, profiles.sgen_q_mvar)
    expected = dp.validate_plan(net, design, profiles).dispatch
    _, p_mw, q_mvar = replayed(net, dp.attach_operation(net, design, profiles))
    assert p_mw + 1j * q_mvar == pytest.approx((expected.sgen_p_mw + 1j * expected.sgen_q_mvar).to_numpy(), abs=3e-6)


def test_the_users_der_controller_gives_way_until_the_plan_is_taken_out():
    net = village()
    DERController(net, [1], q_model=QModelConstQ(0.2))
    with pytest.warns(dp.PlanningWarning, match="controller 0: taken out of service"):
        dp.apply_plan(net, with_curve("cos_phi_p"))
    pp.runpp(net, run_control=True, numba=False)
    assert net.sgen.q_mvar[1] < 0
    dp.apply_plan(net, dp.Design())
    assert net.controller.in_service.tolist() == [True]
    net.controller.object[0].element_index = [0, 1]
    with pytest.raises(dp.InputError, match="controller 0: it acts on sgens that get a Q curve, together with others"):
        dp.apply_plan(net, dp.Design(settings={"sgen": {0: "cos_phi_p"}}))
    assert "derplan_setting" not in net.sgen


@pytest.mark.parametrize("labels", [None, series(SUN).index])
def test_refresh_net_restores_the_curves_after_a_file_and_new_indices(labels):
    net = village()
    steps = dp.attach_operation(net, with_curve("vde_4105", max_vm_pu=1.05), sunny(), time_steps=labels)
    saved = pp.from_json_string(pp.to_json(net))
    reindex_elements(saved, "sgen", [7, 8])
    dp.refresh_net(saved)
    for found, expected in zip(replayed(saved, steps), replayed(net, steps), strict=True):
        assert found == pytest.approx(expected, abs=1e-8)
