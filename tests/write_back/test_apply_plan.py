import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData

import pp_derplan as dp
from tests.assessment.checking_helpers import history, line_net, replay, series, site

DESIGN = dp.Design(pv={1: 3}, storage={1: (0.5, 4)})


def drive(net, table, elements, values, steps=None):
    source = DFData(pd.DataFrame(dict.fromkeys(elements, values), steps, dtype=float))
    ConstControl(net, table, "p_mw", elements, profile_name=elements, data_source=source)


def reloaded(net):
    return pp.from_json_string(pp.to_json(net))


def test_pv_produces_and_the_battery_idles():
    net = line_net(r_ohm=0)
    pp.create_sgen(net, 1, 0.25, index=7)
    sgens, storages = dp.apply_plan(net, DESIGN)
    assert (sgens.tolist(), storages.tolist()) == ([8], [0])
    columns = ["bus", "p_mw", "max_p_mw", "min_p_mw", "max_e_mwh", "min_e_mwh", "soc_percent", "scaling"]
    assert net.storage.loc[0, columns].tolist() == [1, 0, 0.5, -0.5, 4, 0.4, 10, 1]
    pp.runpp(net, numba=False)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(1 - 0.25 - 3)


def test_a_second_call_replaces_the_first_also_after_json():
    net = line_net()
    pp.create_sgen(net, 1, 0.25)
    drive(net, "sgen", [0], [1, 1, 1, 1])
    dp.attach_operation(net, DESIGN, history((1, 2, 3, 4)))
    pp.create_poly_cost(net, 1, "sgen", 5)
    pp.create_group(net, "sgen", [[0, 1]])
    net = reloaded(net)
    dp.apply_plan(net, dp.Design(pv={0: 2}))
    assert net.sgen[["bus", "p_mw"]].to_numpy().tolist() == [[1, 0.25], [0, 2]]
    assert net.storage.empty
    assert net.poly_cost.empty
    assert net.group.element_index.tolist() == [[0]]
    assert net.controller.index.tolist() == [0]
    dp.apply_plan(net, dp.Design())
    assert net.sgen.index.tolist() == [0]


def test_a_users_controller_lets_go_of_the_replaced_rows():
    net = line_net()
    pp.create_sgen(net, 1, 0.25)
    dp.apply_plan(net, DESIGN)
    drive(net, "sgen", [0, 1], [0.1, 0.2])
    dp.apply_plan(net, dp.Design(pv={1: 2}))
    assert replay(net, [0, 1], ("res_sgen", "p_mw"))["res_sgen.p_mw"].to_numpy().tolist() == [[0.1, 2], [0.2, 2]]


def test_an_error_leaves_the_net_as_it_was():
    net = line_net()
    pp.create_storage(net, 1, 0, 1)
    dp.attach_operation(net, DESIGN, history())
    pp.create_group(net, "sgen", [[0]])
    shared = Controller(net)
    shared.element, shared.element_index = "storage", [0, 1]
    saved = pp.to_json(net)
    for call, message in (
        (lambda: dp.apply_plan(net, {"pv": {1: 1, 9: 1}}), "bus is 9"),
        (lambda: dp.apply_plan(net, {"pv": {1: 1}}), "together with others"),
        (lambda: dp.attach_operation(net, DESIGN, history(), time_steps=[1, 2]), "2 different labels"),
    ):
        with pytest.raises(dp.InputError, match=message):
            call()
        assert pp.to_json(net) == saved


def test_new_pv_produces_on_a_net_whose_sgens_are_scaled_to_zero():
    net = pn.mv_oberrhein()
    design = dp.Design(pv={int(net.load.bus.iloc[0]): 1.5})
    sgens, _ = dp.apply_plan(net, design)
    pp.runpp(net, numba=False)
    assert net.res_sgen.p_mw.sum() == net.res_sgen.p_mw[sgens].sum() == 1.5
    load = net.load.index[0]
    validation = dp.validate_plan(net, design, history([net.load.p_mw[load]] * 4, sun=[1], load=load))
    assert validation.steps.import_mw.tolist() == pytest.approx([net.res_ext_grid.p_mw.sum()] * 4)


def test_simbench_helpers_still_work():
    simbench = pytest.importorskip("simbench")
    net = line_net()
    pp.create_sgen(net, 1, 0.5, type="Wind")
    net.load["profile"], net.sgen["profile"] = "H0", "WP1"
    time = pd.DataFrame({"time": [f"01.01.2016 {hour:02}:00" for hour in (0, 6, 12, 18)]})
    net["profiles"] = {
        "load": time.assign(H0_pload=1.0, H0_qload=1.0),
        "renewables": time.assign(WP1=1.0, PV5=[0, 0.5, 0.25, 0]),
        "powerplants": time,
        "storage": pd.DataFrame(),
    }
    dp.apply_plan(net, DESIGN)
    values = simbench.get_absolute_values(reloaded(net), profiles_instead_of_study_cases=True)
    assert values["sgen", "p_mw"].T.to_numpy().tolist() == [[0.5] * 4, [0, 1.5, 0.75, 0]]
    assert values["storage", "p_mw"][0].tolist() == [0] * 4

    simbench.apply_const_controllers(net, values)
    steps = dp.attach_operation(net, DESIGN, history(sun=(0, 0.1, 0.1, 0)))
    produced = replay(net, steps, ("res_sgen", "p_mw"))["res_sgen.p_mw"]
    assert produced.T.to_numpy() == pytest.approx(np.array([[0.5] * 4, [0, 0.3, 0.3, 0]]))
    assert sum(controller.element == "storage" for controller in net.controller.object) == 1


def test_run_timeseries_replays_what_was_validated_after_json():
    net = line_net()
    net.load.loc[0, ["q_mvar", "scaling"]] = 0.3, 0.5
    pp.create_sgen(net, 1, 1, scaling=2)
    pp.create_storage(net, 1, 0, 1)
    pp.create_motor(net, 1, 3, cos_phi=0.7)
    existing = {"sgen_p_mw": {0: series([0, 1, 2, 0])}, "storage_p_mw": {0: series([0.1, 0, 0, -0.1])}}
    profiles = history((1, 2, 3, 9), price=(10, 50, 50, 200), **existing)
    design = dp.Design(DESIGN.pv, DESIGN.storage, min_vm_pu=0.95)
    validation = dp.validate_plan(net, design, profiles)
    assert "motor" in set(validation.shedding.element)
    dp.attach_operation(net, DESIGN, history())
    steps = dp.attach_operation(net, design, profiles)
    assert steps == [0, 1, 2, 3]
    vm_pu = replay(reloaded(net), steps)["res_bus.vm_pu"]
    assert vm_pu.min(axis=1).tolist() == pytest.approx(validation.steps.min_vm_pu.tolist(), abs=1e-7)
    assert vm_pu.max(axis=1).tolist() == pytest.approx(validation.steps.max_vm_pu.tolist(), abs=1e-7)


@pytest.mark.parametrize("labels", [pd.RangeIndex(10, 14), series([0] * 4).index])
def test_a_load_keeps_its_own_controller_and_gives_the_time_steps(labels):
    net = line_net(r_ohm=0)
    drive(net, "load", [0], [1, 2, 3, 4], labels)
    steps = dp.attach_operation(net, {"pv": {1: 1}}, history((1, 2, 3, 4)))
    assert list(steps) == labels.tolist()
    assert [controller.element for controller in net.controller.object] == ["load", "sgen"]
    supplied_mw = replay(net, steps, ("res_ext_grid", "p_mw"))["res_ext_grid.p_mw"][0]
    assert supplied_mw.tolist() == pytest.approx([1, 1.5, 2.5, 4])


def test_data_sources_of_another_length_need_time_steps():
    net = line_net()
    drive(net, "load", [0], [1] * 8)
    with pytest.raises(dp.InputError, match="controller 0: its data source has 8 time steps"):
        dp.attach_operation(net, DESIGN, history())
    with pytest.raises(dp.InputError, match="lacks some of the time steps 6 to 9"):
        dp.attach_operation(net, DESIGN, history(), time_steps=range(6, 10))
    assert dp.attach_operation(net, DESIGN, history(), time_steps=range(4, 8)) == [4, 5, 6, 7]


def test_shedding_that_will_not_be_replayed_is_warned_about():
    net, design, profiles = line_net(), dp.Design(min_vm_pu=0.98), history((1, 5, 1, 1))
    with pytest.warns(dp.PlanningWarning, match="load 0: .*existing=True"):
        dp.attach_operation(net, design, profiles, existing=False)
    assert net.controller.empty
    drive(net, "load", [0], [1, 5, 1, 1])
    with pytest.warns(dp.PlanningWarning, match="load 0: .*own controllers"):
        dp.attach_operation(net, design, profiles)


def test_attaching_keeps_the_rows_of_an_applied_plan():
    net, design = line_net(), dp.Design(site(p_mw=1 / 3, name="Barn"))
    dp.apply_plan(net, design)
    net.sgen["name"] += " roof"
    net = reloaded(net)
    dp.attach_operation(net, design, history())
    assert net.sgen.name.tolist() == ["Barn roof"]
