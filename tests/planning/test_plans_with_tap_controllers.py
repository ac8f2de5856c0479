"""Plans for nets with tap controllers, judged by ``run_timeseries`` with the net's own controllers."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.control import ContinuousTapControl, DiscreteTapControl
from pandapower.timeseries import OutputWriter, run_timeseries

import pp_derplan as dp
from pp_derplan.batch.case import Inputs
from pp_derplan.batch.digest import input_digest
from tests.cli.cli_helpers import CANDIDATES, NET, PLAN, PROFILES, cli, write_series, write_study
from tests.planning.planning_helpers import by_hand, days, empty_net, offer_pv, offer_storage, series

#: The line's 1 ohm per km over 10 km, on 20 kV and 1 MVA.
R_PU = 0.025
EXPORT = {"load": [0] * 4, "sun": (0, 1, 0.5, 0), "export_price_per_mwh": 90}


def most_fed_in_mw(busbar_pu, z_pu=R_PU * (1 + 0.5j)):
    """What takes a line's end to 1.1 pu: the lower root of |1.1 − z P / 1.1| = the busbar's voltage."""
    return np.roots([abs(z_pu / 1.1) ** 2, -2 * z_pu.real, 1.1**2 - busbar_pu**2]).min()


def substation(band=(1.04, 1.06), slack_pu=1.0, **limits):
    """A transformer with ±9 taps of 1.5 % and next to no losses, its busbar 1, and a line to a load at bus 2."""
    net = empty_net()
    pp.create_bus(net, 110, min_vm_pu=0.8, max_vm_pu=1.3)
    pp.create_buses(net, 2, 20, **{"min_vm_pu": 0.9, "max_vm_pu": 1.1} | limits)
    pp.create_ext_grid(net, 0, vm_pu=slack_pu)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    net.trafo[["pfe_kw", "i0_percent", "vkr_percent"]] = 0.0
    pp.create_line_from_parameters(net, 1, 2, 10, 1, 0.5, 0, 1)
    pp.create_load(net, 2, p_mw=1)
    if band:
        DiscreteTapControl(net, 0, *band)
    return net


def replayed(net, plan, profiles, start=None):
    """The voltages [step, bus] and the highest loading, with the first transformer's tap starting at a position."""
    net = copy.deepcopy(net)
    if start is not None:
        net.trafo.loc[0, "tap_pos"] = start
    steps = dp.attach_operation(net, plan, profiles)
    logged = [("res_bus", "vm_pu"), ("res_line", "loading_percent"), ("res_trafo", "loading_percent")]
    writer = OutputWriter(net, steps, output_path=None, log_variables=logged)
    run_timeseries(net, steps, verbose=False, numba=False)
    loading = max(writer.output[f"{table}.{column}"].max().max() for table, column in logged[1:])
    return writer.output["res_bus.vm_pu"], loading


def assert_replay_holds(net, plan, profiles, start=None):
    """Within the limits, and in each step within the extremes that the validation reports."""
    validation = dp.validate_plan(net, plan, profiles)
    vm_pu, loading_percent = replayed(net, plan, profiles, start)
    assert plan.holds_in_ac and validation.ok
    limits = validation.buses
    assert (vm_pu.min() >= limits.min_limit_pu - 1e-6).all() and (vm_pu.max() <= limits.max_limit_pu + 1e-6).all()
    assert (vm_pu.min(axis=1).to_numpy() >= validation.steps.min_vm_pu - 1e-5).all()
    assert (vm_pu.max(axis=1).to_numpy() <= validation.steps.max_vm_pu + 1e-5).all()
    assert loading_percent <= min(validation.max_loading_percent, 100) + 1e-2
    return vm_pu


@pytest.mark.parametrize(
    ("band", "slack_pu", "busbar_pu"),
    [
        ((1.04, 1.06), 1.0, 1.06),
        # The band lies below the reach of the lowering end, or above that of the raising end.
        ((1.0, 1.02), 1.2, 1.2 / 1.135),
        ((1.04, 1.06), 0.85, 0.85 / 0.865),
    ],
)
def test_pv_fills_the_room_above_the_highest_resting_voltage(band, slack_pu, busbar_pu):
    net = offer_pv(substation(band, slack_pu), 2, capex_per_mw=2e6)
    plan = by_hand(net, days(**EXPORT))
    assert plan.pv.p_mw.sum() == pytest.approx((1.1**2 - busbar_pu**2) / (2 * R_PU), rel=1e-5)


@pytest.mark.parametrize(
    ("band", "slack_pu", "busbar_pu"),
    [((1.04, 1.06), 1.0, 1.04), ((1.04, 1.06), 0.85, 0.85 / 0.865), ((0.92, 0.95), 1.2, 1.2 / 1.135)],
)
@pytest.mark.filterwarnings("ignore:The plan sheds load")
def test_load_fills_the_room_below_the_lowest_resting_voltage(band, slack_pu, busbar_pu):
    plan = by_hand(offer_pv(substation(band, slack_pu), 1), days(load=(1, 1, 1, 8)))
    served_mw = 8 - plan.dispatch["unserved_mw"].max()
    assert served_mw == pytest.approx((busbar_pu**2 - 0.9**2) / (2 * R_PU), rel=1e-5)


@pytest.mark.long
def test_a_plan_holds_in_its_replay_and_one_without_control_does_not():
    net, profiles = offer_pv(substation(), 2, capex_per_mw=2e6), days(**EXPORT)
    plan = by_hand(net, profiles, enforce_ac=True)
    assert plan.pv.p_mw.sum() == pytest.approx(most_fed_in_mw(1.06), rel=1e-4)
    assert_replay_holds(net, plan, profiles, start=-5)

    with pytest.warns(dp.PlanningWarning, match=r"controller 0 \(DiscreteTapControl\).*run_control is False"):
        blind = by_hand(net, profiles, enforce_ac=True, run_control=False)
        assert dp.validate_plan(net, dp.Design(blind.pv, run_control=False), profiles).pv_curtailed_mwh == 0
        highest_pu = replayed(net, blind, profiles)[0].max().max()
    assert blind.pv.p_mw.sum() == pytest.approx(most_fed_in_mw(1, R_PU * (1 + 0.5j) + 0.12j / 25), rel=1e-4)
    assert highest_pu > 1.13
    assert dp.validate_plan(net, dp.Design(blind.pv), profiles).pv_curtailed_mwh > 1000


@pytest.mark.long
def test_no_battery_is_bought_against_an_undervoltage_that_the_tap_removes():
    profiles = days(load=(1, 1, 1, 4.2), sun=0)
    fixed, net = offer_storage(substation(band=None), 2), offer_storage(substation(), 2)
    assert len(by_hand(fixed, profiles, enforce_ac=True).storage) == 1
    plan = by_hand(net, profiles, enforce_ac=True)
    assert plan.storage.empty and plan.unserved_mwh == 0
    assert dp.evaluate_plan(net, plan, profiles).unserved_mwh == 0
    assert_replay_holds(net, plan, profiles)


@pytest.mark.long
def test_a_limit_at_the_edge_of_the_band_is_kept_where_the_range_ends():
    """At the peak the tap stands at its raising end, and the busbar sags below the band unless the battery helps."""
    net = offer_storage(substation((1.0, 1.03), slack_pu=0.875), 1, max_p_mw=20)
    net.bus.loc[1, ["min_vm_pu", "max_vm_pu"]] = 1.0, 1.03
    net.load["bus"], net.trafo["vkr_percent"] = 1, 1.0
    profiles = days(load=(2, 2, 2, 21), sun=0)
    plan = by_hand(net, profiles, enforce_ac=True)
    assert len(plan.storage) == 1
    assert_replay_holds(net, plan, profiles, start=-8)
    assert dp.validate_plan(net, plan).baseline.buses.min_vm_pu[1] < 0.999


def test_a_band_beyond_the_limits_of_its_bus_is_reported_and_nothing_is_spent_on_it():
    net = offer_storage(substation((0.97, 1.06)), 2)
    net.bus.loc[1, "min_vm_pu"] = 0.99
    with pytest.warns(dp.PlanningWarning) as told:
        plan = by_hand(net, days(sun=0), enforce_ac=True)
        violations = dp.validate_plan(net, plan).violations
    assert any("controller 0: its band, 0.97 to 1.06 pu, reaches beyond" in str(w.message) for w in told)
    assert plan.holds_in_ac is False and plan.storage.empty and plan.unserved_mwh == 0 and plan.corrections.empty
    assert set(zip(violations["index"], violations.kind, strict=True)) == {(1, "min_vm_pu")}


@pytest.mark.exhaustive
def test_a_regulated_distribution_transformer_below_a_regulated_substation():
    net = substation((1.02, 1.04))
    pp.create_buses(net, 2, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_transformer(net, 2, 3, "0.63 MVA 20/0.4 kV")
    net.trafo.loc[1, ["tap_min", "tap_max"]] = -4, 4
    DiscreteTapControl(net, 1, 0.98, 1.02)
    pp.create_line_from_parameters(net, 3, 4, 0.2, 0.2, 0.08, 0, 1)
    offer_pv(net, 4, capex_per_mw=2e6)
    profiles = days(**EXPORT)
    plan = by_hand(net, profiles, enforce_ac=True)
    assert plan.pv.p_mw.sum() == pytest.approx(most_fed_in_mw(1.02, (0.04 + 0.016j) / 0.4**2), rel=1e-4)
    assert_replay_holds(net, plan, profiles)


@pytest.mark.parametrize("control", [(DiscreteTapControl, 1.03, 1.05), (ContinuousTapControl, 1.04)])
def test_the_winding_that_is_not_held_moves_with_the_tap(control):
    net = substation(band=None)
    net.trafo = net.trafo.iloc[:0]
    pp.create_bus(net, 10, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_transformer3w(net, 0, 1, 3, "63/25/38 MVA 110/20/10 kV")
    control[0](net, 0, *control[1:], side="lv", element="trafo3w")
    offer_pv(net, 2, capex_per_mw=2e6)
    profiles = days(**EXPORT)
    plan = by_hand(net, profiles, enforce_ac=True)
    assert assert_replay_holds(net, plan, profiles)[2].max() > 1.08


@pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")
@pytest.mark.exhaustive
def test_mv_oberrhein_with_its_substations():
    net = pn.mv_oberrhein(scenario="load", include_substations=True)
    for index in net.trafo.index[net.trafo.vn_hv_kv == 110]:
        DiscreteTapControl(net, index, 1.02, 1.04)
    buses = net.trafo.hv_bus[net.trafo.vn_hv_kv < 110].unique()[::40]
    dp.create_pv_candidates(net, buses, max_p_mw=20, capex_per_mw=6e5)
    profiles = dp.Profiles.from_shapes(
        net, series((0.3, 0.4, 0.6, 0.8)), series((0, 0.9, 0.5, 0)), 140, export_price_per_mwh=90
    )
    plan = dp.run_plan(net, profiles, "deterministic", gap=0.01)
    assert plan.pv.p_mw.sum() > 10
    assert_replay_holds(net, plan, profiles)


@pytest.mark.exhaustive
def test_a_simbench_mv_grid_with_parallel_transformers():
    net = pytest.importorskip("simbench").get_simbench_net("1-MV-rural--0-sw")
    net.trafo["tap_changer_type"] = "Ratio"
    DiscreteTapControl(net, net.trafo.index.tolist(), 1.0, 1.02)
    dp.create_pv_candidates(net, net.load.bus.unique()[::20], max_p_mw=10, capex_per_mw=6e5)
    year = dp.Profiles.from_simbench(net, 140, export_price_per_mwh=90)
    profiles = year.select_days(["2016-01-15", "2016-07-15"]).resample(6)
    del net["profiles"]
    plan = dp.run_plan(net, profiles, "tsso", gap=0.01)
    assert plan.pv.p_mw.sum() > 1
    assert_replay_holds(net, plan, profiles)


def test_the_band_and_the_option_change_the_digests():
    uncertainty = dp.make_uncertainty(days())
    plain, regulated = substation(band=None), substation()
    on, off = (
        [input_digest(Inputs(net, uncertainty, {"run_control": flag})) for net in (plain, regulated)]
        for flag in (True, False)
    )
    assert on[0] == off[0] and on[1] != off[1]
    plans = [by_hand(offer_pv(substation(band), 2), uncertainty) for band in ((1.0, 1.02), (1.0, 1.03))]
    assert plans[0].provenance["input_sha256"] != plans[1].provenance["input_sha256"]


def test_a_controller_left_out_is_named_by_check_and_in_the_notes_that_the_report_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.to_json(substation(), "net.json")
    write_series("loads.csv", {"0 [MW]": [1, 1, 1, 1]})
    write_series("pv.csv", {"PV [pu]": [0, 0.5, 0.5, 0]})
    named = "controller 0 (DiscreteTapControl): not followed"
    path = write_study(NET, PROFILES, CANDIDATES, PLAN + "run_control = false")
    assert " ".join(cli("check", path).output.split()).count(named) == 1
    net = offer_pv(substation(), 2)
    with pytest.warns(dp.PlanningWarning, match="not followed"):
        plan = by_hand(net, days(), run_control=False)
    assert any(named in note for note in plan.notes)
