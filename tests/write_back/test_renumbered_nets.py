"""Plans, and the marks and controllers that they leave, in nets that pandapower has renumbered, merged or saved."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import toolbox
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.control.controller.DERController import DERController
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import pp_derplan as dp
from pp_derplan.grid.replays import before_run

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning", "ignore::FutureWarning")
STEPS = pd.date_range("2024-01-15", periods=4, freq="6h", tz="Europe/Berlin")
SHAPE, SUN = pd.Series([0.2, 0.6, 1.0, 0.5], STEPS), pd.Series([0, 0.5, 1.0, 0], STEPS)
REGULATED = dp.Design(upgrades={"trafo": {1: {"vm_band_pu": (1.0, 1.03)}}})
_NET = pp.create_empty_network()
pp.create_buses(_NET, 4, [20, 0.4, 0.4, 0.4], index=[1, 2, 3, 4], name=["Grid", "Station", "School", "Farm"])
pp.create_ext_grid(_NET, 1)
pp.create_transformer(_NET, 1, 2, "0.25 MVA 20/0.4 kV", index=1)
pp.create_lines(_NET, [2, 2], [3, 4], 0.05, "NAYY 4x50 SE", index=[1, 2], name=["Mill Road", "High Street"])
pp.create_loads(_NET, [3, 4], [0.13, 0.02], index=[1, 2])


@pytest.fixture
def net():
    return copy.deepcopy(_NET)


@pytest.fixture(scope="module")
def planned():
    """One cable carries 0.098 MVA, and the little PV does not make up for that."""
    net = copy.deepcopy(_NET)
    dp.create_pv_candidate(net, 3, max_p_mw=0.01, capex_per_mw=900_000)
    dp.create_line_upgrades(net, [1], parallel=2, capex_per_km=60_000)
    return net, dp.run_plan(net, profiles_of(net), "history", threads=1)


def profiles_of(net):
    return dp.Profiles.from_shapes(net, SHAPE, SUN, 140)


def saved(net):
    return pp.from_json_string(pp.to_json(net))


def bands(net):
    return [
        (int(row.object.element_index), row.object.vm_lower_pu, row.in_service)
        for row in net.controller.itertuples()
        if isinstance(row.object, DiscreteTapControl)
    ]


def replayed(net, steps, variable=("res_load", "p_mw")):
    writer = OutputWriter(net, steps, output_path=None, log_variables=[variable])
    run_timeseries(net, steps, verbose=False, numba=False)
    return writer.output[".".join(variable)].to_numpy()


@pytest.mark.parametrize("has_tags", [True, False])
def test_a_saved_plan_follows_tags_or_else_names(planned, net, has_tags, tmp_path):
    planned[1].to_json(tmp_path / "plan.json")
    plan, net = dp.Plan.from_json(tmp_path / "plan.json"), copy.deepcopy(planned[0]) if has_tags else net
    if has_tags:
        net.bus["name"] = net.line["name"] = None
    toolbox.create_continuous_elements_index(net)
    assert dp.validate_plan(net, plan, profiles_of(net)).unserved_mwh == 0
    with pytest.warns(dp.PlanningWarning, match="bus 3 is now 2, line 1 is now 0"):
        dp.apply_plan(net, plan)
    assert (net.sgen.bus.tolist(), net.line.parallel.tolist(), plan.pv.bus.tolist()) == ([2], [2, 1], [3])


def test_what_reads_a_plans_records_refuses_new_numbers(planned, tmp_path):
    net, plan = copy.deepcopy(planned[0]), planned[1]
    dp.create_pv_candidate(net, pp.create_bus(net, 0.4, in_service=False), max_p_mw=1, capex_per_mw=1)
    assert dp.validate_plan(net, plan).n_violating_steps == 0
    toolbox.reindex_buses(net, {3: 4, 4: 3})
    for call in (dp.validate_plan, dp.plotting.plot_feeder, lambda *both: dp.write_report(tmp_path / "a.html", *both)):
        with pytest.raises(dp.InputError, match=r"renumbered since the plan was made \(bus 3, 4\)"):
            call(net, plan)


def test_a_plan_for_a_dropped_element_is_refused(planned):
    net = copy.deepcopy(planned[0])
    toolbox.drop_buses(net, [3])
    toolbox.create_continuous_elements_index(net, start=1)
    with pytest.raises(dp.InputError, match="bus 3, for which the plan was made, has been dropped"):
        dp.apply_plan(net, planned[1])
    assert net.sgen.empty


def test_a_design_made_of_candidates_follows_them(planned):
    net = copy.deepcopy(planned[0])
    design = dp.Design(pv=net.pv_candidate.assign(p_mw=0.01), upgrades={"line_upgrade": net.line_upgrade.line == 1})
    toolbox.create_continuous_elements_index(net)
    dp.apply_plan(net, design)
    assert (net.sgen.bus.tolist(), net.line.parallel.tolist()) == ([2], [2, 1])


def test_the_users_tap_controller_comes_back(net):
    unrelated = ConstControl(net, "load", "p_mw", [1]).index
    DiscreteTapControl(net, 1, 0.95, 1.05)
    columns = list(net.controller), list(net.trafo)
    dp.apply_plan(net, REGULATED)
    net.controller = net.controller.drop(unrelated).reset_index(drop=True)
    toolbox.create_continuous_elements_index(net)
    net = saved(net)
    dp.apply_plan(net, dp.Design())
    assert bands(net) == [(0, 0.95, True)]
    assert (list(net.controller), list(net.trafo)) == columns


def test_merged_copies_keep_their_regulated_transformers(net):
    DiscreteTapControl(net, 1, 0.95, 1.05)
    dp.apply_plan(net, REGULATED)
    net = toolbox.merge_nets(net, net, validate=False)
    dp.refresh_net(net)
    assert bands(net) == [(1, 0.95, False), (1, 1.0, True), (2, 0.95, False), (2, 1.0, True)]
    net.trafo.loc[1, "derplan"] = None
    dp.apply_plan(net, dp.Design())
    assert bands(net) == [(1, 0.95, False), (1, 1.0, True), (2, 0.95, True)]


def test_a_replay_follows_its_elements(net):
    steps = dp.attach_operation(net, dp.Design(pv={3: 0.05}), profiles_of(net))
    right = replayed(net, steps)
    net = toolbox.merge_nets(net, net, validate=False, merge_results=False)
    toolbox.reindex_elements(net, "load", [4, 3, 2, 1])
    assert before_run(net, "load").p_mw.tolist() == [0.13, 0.02] * 2
    dp.refresh_net(net)
    toolbox.drop_elements(net, "load", [4])
    with pytest.warns(dp.PlanningWarning, match="lost rows of net.load"):
        dp.refresh_net(net)
    assert replayed(net, steps) == pytest.approx(right[:, [1, 0, 1]])
    dp.apply_plan(net, dp.Design())
    assert net.load.p_mw.tolist() == [0.02, 0.13, 0.02]
    assert list(net.load) == list(_NET.load)


@pytest.mark.parametrize("steps", [STEPS, STEPS.tz_localize(None)], ids=["zoned", "naive"])
def test_a_replays_stamps_survive_files(net, steps):
    net.load["p_mw"] = 0.02
    steps = dp.attach_operation(net, dp.Design(), profiles_of(net), time_steps=steps)
    assert "pp_derplan" not in pp.to_json(net) and b"pp_derplan" not in pickle.dumps(net)
    once = saved(copy.deepcopy(net))
    twice = saved(once)
    dp.refresh_net(twice)
    for loaded in (once, twice):
        assert replayed(loaded, steps)[:, 0] == pytest.approx(0.02 * SHAPE.to_numpy())


def driven(net):
    ConstControl(net, "load", "p_mw", [2], ["farm"], DFData((0.02 * SHAPE).to_frame("farm")))
    return net


def test_the_users_stamps_are_restored_with_a_replays(net):
    with pytest.warns(dp.PlanningWarning, match="After from_json, refresh_net"):
        steps = dp.attach_operation(driven(net), dp.Design(pv={3: 0.05}), profiles_of(net))
    net = saved(net)
    dp.refresh_net(net)
    assert replayed(net, steps)[:, 1] == pytest.approx(0.02 * SHAPE.to_numpy())


def test_profiles_come_from_a_saved_nets_controllers(net):
    right, net = dp.Profiles.from_controllers(driven(net)), saved(net)
    pd.testing.assert_frame_equal(dp.Profiles.from_controllers(net, start=STEPS[0]).load_p_mw, right.load_p_mw)
    with pytest.raises(dp.InputError, match=r"milliseconds .* The first is 2024-01-14 23:00"):
        dp.Profiles.from_controllers(net)
    with pytest.raises(dp.InputError, match="6 h apart"):
        dp.Profiles.from_controllers(net, start=STEPS[0], step_hours=1)


@pytest.mark.parametrize("source_of_q", ["controller", "net"])
def test_a_der_controller_has_the_reactive_power_of_a_run(net, source_of_q):
    pp.create_sgen(net, 3, 0.01, q_mvar=0.004, sn_mva=0.05)
    source = DFData(pd.DataFrame({"p": [0.01, 0.03, 0.02, 0.01], "q": [0, -0.001, -0.002, -0.003]}))
    DERController(net, [0], data_source=source, p_profile=["p"])
    net.sgen["q_mvar"] = 0.002
    if source_of_q == "controller":
        ConstControl(net, "sgen", "q_mvar", [0], ["q"], source)
    found = dp.Profiles.from_controllers(net, start="2024-01-15", step_hours=6).sgen_q_mvar.to_numpy()
    assert found == pytest.approx(replayed(net, range(4), ("res_sgen", "q_mvar")), abs=1e-5)


def test_a_q_profile_that_a_run_ignores_is_named(net):
    pp.create_sgen(net, 3, 0.01, sn_mva=0.05)
    source = DFData(pd.DataFrame({"p": 0.01, "q": 0.002}, STEPS))
    DERController(net, [0], data_source=source, p_profile=["p"]).set_q_profile(["q"], False)
    with pytest.warns(dp.PlanningWarning, match="its q_profile is taken"):
        assert dp.Profiles.from_controllers(net).sgen_q_mvar.to_numpy() == pytest.approx(0.002)


def test_a_net_from_before_the_tags_opens_whole():
    net = pp.from_json(str(Path(__file__).parent / "data" / "net_before_tags.json"))
    assert bands(net) == [(0, 0.95, False), (0, 1.0, True)]
    dp.refresh_net(net)
    toolbox.create_continuous_elements_index(net)
    dp.refresh_net(net)
    assert replayed(net, range(4)).sum() == pytest.approx(0.03 * 2.3)
    dp.apply_plan(net, dp.Design())
    assert (bands(net), net.line.parallel.tolist(), len(net.sgen)) == ([(0, 0.95, True)], [1], 0)
    assert net.bus.name[[*net.pv_candidate.bus, *net.storage_candidate.bus]].tolist() == ["School", "Station"]
    assert (net.line_upgrade.line[0], net.trafo_upgrade.trafo[0], net.flexible_load.load[0]) == (0, 0, 0)


@pytest.mark.parametrize(("column", "kind"), [("wind", "WP"), ("river", None)])
def test_a_plant_that_does_not_follow_the_sun_is_not_written_as_pv(net, column, kind):
    hours = pd.date_range("2024-06-03", periods=24, freq="h", tz="UTC")
    output_pu = pd.DataFrame({"south": np.sin((hours.hour - 6) * np.pi / 12).to_numpy().clip(0)}, hours)
    output_pu[column] = 0.35 + 0.1 * np.cos(hours.hour * np.pi / 12)
    with pytest.warns(dp.PlanningWarning, match="taken for wind") as caught:
        profiles = dp.Profiles.from_shapes(net, pd.Series(0.2, hours), output_pu, 140)
    assert not any("time zone" in str(each.message) for each in caught)
    sites = pd.DataFrame({"bus": [3, 4], "p_mw": 0.01, "profile": ["south", column]})
    dp.attach_operation(net, dp.Design(pv=sites), profiles)
    assert net.sgen.type.tolist() == ["PV", kind]
