import copy
import math

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from tests.assessment.hosting_helpers import assert_binds, day, flow, one_line, series
from tests.grid.grid_helpers import CABLE, chain, shipped

pytestmark = pytest.mark.filterwarnings("ignore:pv_pu:pp_derplan.PlanningWarning")


def at(net, profiles, bus, kind="pv", **arguments):
    return dp.hosting_capacity(net, profiles, bus, kind, **arguments).loc[bus]


def test_the_33_bus_feeder_at_low_load():
    net = shipped("case33bw")
    net.ext_grid["min_p_mw"] = np.nan
    before = copy.deepcopy(net)
    table = dp.hosting_capacity(net, day(net, (0.3, 0.3)), [17, 5, 32], max_vm_pu=1.05)
    assert pp.toolbox.nets_equal(net, before)
    assert table.p_mw.round(3).to_dict() == {17: 1.151, 5: 5.040, 32: 1.891}
    assert list(table.index) == list(table.element_index) == [17, 5, 32]
    for _, row in table.iterrows():
        assert assert_binds(net, row, 1.05, load_pu=0.3).res_bus.vm_pu.max() <= 1.05 + 1e-8
        assert flow(net, row.name, -1.0001 * row.p_mw, 0.3).res_bus.vm_pu.max() > 1.05


def test_the_external_grids_limits_bind():
    net = shipped("case33bw")
    profiles = day(net, (0.3, 0.3))
    export = at(net, profiles, 5)
    assert (export.limit, export.element) == ("min_p_mw", "ext_grid")
    assert_binds(net, export, 0, load_pu=0.3)
    net.ext_grid["max_q_mvar"] = 1
    reactive = at(net, profiles, 1, "load", power_factor=0.8)
    assert reactive.limit == "max_q_mvar"
    assert_binds(net, reactive, 1, 1 + 0.75j, 0.3)


def test_the_step_that_binds_has_neither_most_sun_nor_least_load():
    net = chain()
    load_pu, sun_pu = (0, 0.2, 1.5, 0.1), (0, 0.9, 1, 0.5)
    row = at(net, day(net, load_pu, sun_pu), 2, max_vm_pu=1.04)
    assert row.time == pd.Timestamp("2021-06-01 06:00")
    assert_binds(net, row, 1.04, -0.9, 0.2)
    assert all(flow(net, 2, -row.p_mw * sun_pu[t], load_pu[t]).res_bus.vm_pu[2] < 1.04 for t in (2, 3))


@pytest.mark.parametrize(
    ("kind", "power_factor", "drawn_pu"), [("pv", 0.8, -1 + 0.75j), ("pv", -0.8, -1 - 0.75j), ("load", 0.8, 1 + 0.75j)]
)
def test_a_rating_binds_at_a_power_factor(kind, power_factor, drawn_pu):
    net = chain(2)
    row = at(net, day(net), 1, kind, power_factor=power_factor, max_loading_percent=60)
    assert (row.limit, row.element, row.element_index) == ("max_loading_percent", "line", 0)
    assert_binds(net, row, 60, drawn_pu)


def test_load_meets_the_grown_peak_unless_it_has_a_profile():
    net = one_line(1, 0, load_mw=2)
    profiles = day(net, (0.5, 1), 0)
    # With R alone, P = v (1 − v) / R, which is 4.75 MW at 0.95 pu.
    options = {"min_vm_pu": 0.95, "load_growth_percent": 50}
    assert at(net, profiles, 1, "load", **options).p_mw == pytest.approx(4.75 - 3, rel=1e-5)
    assert at(net, profiles, 1, "load", profile=series([1, 0]), **options).p_mw == pytest.approx(4.75 - 1.5, rel=1e-5)


def test_the_size_is_installed_power_under_the_chosen_sun():
    net = one_line(1, 0)
    sun = pd.DataFrame({"south": series([0, 0.75]), "east": series([0.5, 0])})
    profiles = dp.Profiles(None, sun, 100)
    table = dp.hosting_capacity(net, profiles, 1, max_vm_pu=1.05)
    assert table.p_mw[1] == pytest.approx(5.25 / 0.75, rel=1e-5)
    assert "up to 75 %" in table.attrs["notes"][-1]
    assert at(net, profiles, 1, max_vm_pu=1.05, profile="east").p_mw == pytest.approx(5.25 / 0.5, rel=1e-5)


def test_voltage_collapse_is_a_limit():
    net = one_line(3, 4)
    row = at(net, day(net), 1, "load", min_vm_pu=0)
    assert row.limit == "diverged" and pd.isna(row.element)
    assert row.p_mw == pytest.approx(1 / (2 * (0.03 + 0.05)), rel=2e-3)


@pytest.mark.parametrize("max_vm_pu", [1.02, 1.0307, 1.030775])
def test_a_voltage_that_rises_and_then_falls_binds_on_its_way_up(max_vm_pu):
    """It peaks at |Z| / X = 1.0307764 pu. The size at a voltage solves v⁴ − v² (1 + 2 R P) + |Z|² P² = 0."""
    net = one_line(1, 4)
    squared = max_vm_pu**2
    row = at(net, day(net), 1, max_vm_pu=max_vm_pu)
    assert row.p_mw == pytest.approx(min(np.roots([0.0017, -0.02 * squared, squared**2 - squared])), rel=1e-4)
    assert_binds(net, row, max_vm_pu)


def test_a_voltage_that_peaks_below_its_limit_binds_on_its_way_down():
    net = one_line(1, 4)
    row = at(net, day(net), 1, max_vm_pu=1.031)
    assert row.limit == "min_vm_pu"
    assert_binds(net, row, 0.9)


def test_a_broken_limit_counts_only_where_the_plant_worsens_it():
    net = one_line(1, 0, load_mw=6)
    pp.create_bus(net, 10)
    pp.create_line_from_parameters(net, 0, 2, 1, 1, 0, 0, 1e6)
    profiles, band = day(net), {"min_vm_pu": 0.95, "max_vm_pu": 1.05}
    with pytest.warns(dp.PlanningWarning, match="bus 1: min_vm_pu is broken with nothing added, at worst with 0.93589"):
        pv, load = (dp.hosting_capacity(net, profiles, [1, 2], kind, **band) for kind in ("pv", "load"))
    assert pv.p_mw.tolist() == pytest.approx([6 + 5.25, 5.25], rel=1e-5)
    assert load.p_mw.tolist() == [0, pytest.approx(4.75, rel=1e-5)]
    assert load.already_broken.tolist() == [True, False]
    assert "bus 1: min_vm_pu" in load.attrs["notes"][0]


def test_an_overload_excuses_none_in_the_other_direction():
    net = one_line(0.1, 0.1, load_mw=3, max_i_ka=0.1)
    with pytest.warns(dp.PlanningWarning, match="line 0: max_loading_percent is broken"):
        row = at(net, day(net), 1)
    assert assert_binds(net, row, 100).res_ext_grid.p_mw[0] < 0


def test_islands_fused_buses_and_buses_without_supply_or_limit():
    net = one_line(1, 0)
    pp.create_buses(net, 5, 10, in_service=[True] * 4 + [False])
    pp.create_switch(net, 1, 2, "b")
    pp.create_ext_grid(net, 3)
    pp.create_line_from_parameters(net, 3, 4, 1, 1, 0, 0, 1e6)
    pp.create_load(net, 4, 100)
    with pytest.warns(dp.PlanningWarning) as caught:
        table = dp.hosting_capacity(net, day(net), max_vm_pu=1.05)
    assert table.limit.tolist() == ["none", "max_vm_pu", "max_vm_pu", "diverged", "diverged", "unsupplied"]
    assert table.p_mw.tolist() == pytest.approx([math.inf, 5.25, 5.25, 0, 0, 0], rel=1e-5)
    assert table.time.isna().tolist() == [True, False, False, False, False, True]
    said = " ".join(str(each.message) for each in caught)
    assert "bus 5: out of service or not supplied" in said and "ext_grid 1: the power flow of its net diverges" in said
    with pytest.warns(dp.PlanningWarning):
        assert at(net, day(net), 6).limit == "unsupplied"


def regulated():
    net = shipped("empty")
    pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, 0, vm_pu=1.04)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_line(net, 1, 2, 15, CABLE)
    pp.create_load(net, 2, 1, 0.3)
    pp.control.DiscreteTapControl(net, 0, 0.99, 1.01)
    return net


def test_a_tap_controller_makes_room_wherever_it_rests():
    net = regulated()
    profiles = day(net, (1, 0.2))
    row = at(net, profiles, 2, max_vm_pu=1.05)
    with pytest.warns(dp.PlanningWarning, match="run_control is False"):
        assert at(net, profiles, 2, max_vm_pu=1.05, run_control=False).p_mw < row.p_mw / 2
    highest_pu = []
    for start in (-9, 9):
        net.trafo["tap_pos"] = start
        highest_pu.append(flow(net, 2, -row.p_mw, 0.2, run_control=True).res_bus.vm_pu[2])
    assert max(highest_pu) == pytest.approx(1.05, abs=1e-6)


def test_a_designs_plants_run_as_they_are_operated():
    net = one_line(1, 0, load_mw=1)
    profiles = dp.Profiles.from_shapes(net, series([1, 1]), series([0, 1]), series([200, 50]))
    design = dp.Design(pv={1: 2}, max_vm_pu=1.05)
    assert at(net, profiles, 1, plan=design).p_mw == pytest.approx(5.25 + 1 - 2, rel=1e-5)
    assert at(net, profiles, 1, plan=design, max_vm_pu=1.04).p_mw == pytest.approx(4.16 + 1 - 2, rel=1e-5)
    assert design.options["max_vm_pu"] == 1.05
    # The battery charges at its full 0.5 MW while the sun shines and power is cheap.
    battery = {"storage": {1: (0.5, 20)}, "max_vm_pu": 1.05}
    assert at(net, profiles, 1, plan=battery).p_mw == pytest.approx(5.25 + 1 + 0.5, rel=1e-5)


def test_upgrades_count_once_and_only_if_their_plan_is_given():
    net = one_line(1, 0, load_mw=1)
    pp.create_sgen(net, 1, 0)
    profiles, design = day(net), dp.Design(pv={1: 2}, upgrades={"line": {0: {"parallel": 2}}}, max_vm_pu=1.05)
    assert at(net, profiles, 1, plan=design).p_mw == pytest.approx(2 * 5.25 + 1 - 2, rel=1e-5)
    dp.apply_plan(net, design)
    assert at(net, profiles, 1, plan=design).p_mw == pytest.approx(2 * 5.25 + 1 - 2, rel=1e-5)
    with pytest.warns(dp.PlanningWarning, match="sgen 1; line 0: what apply_plan built or changed is left out"):
        assert at(net, profiles, 1, max_vm_pu=1.05).p_mw == pytest.approx(5.25 + 1, rel=1e-5)


def test_flexible_load_waits_only_with_a_plan():
    net = one_line(1, 0, load_mw=1)
    dp.create_flexible_loads(net, [0], max_delay_hours=12, share_percent=50, max_p_mw=2)
    profiles = dp.Profiles.from_shapes(net, series([1, 1]), series([0, 1]), series([200, 50]))
    table = dp.hosting_capacity(net, profiles, 1, max_vm_pu=1.05)
    assert table.p_mw[1] == pytest.approx(5.25 + 1, rel=1e-5)
    assert "Flexible loads draw as recorded" in table.attrs["notes"][-1]
    assert at(net, profiles, 1, plan=dp.Design(max_vm_pu=1.05)).p_mw == pytest.approx(5.25 + 1.5, rel=1e-5)


def test_a_plan_brings_its_plants_and_limits():
    net = one_line(1, 0, load_mw=1)
    dp.create_pv_candidate(net, 1, max_p_mw=0.5, capex_per_mw=1000)
    profiles = day(net, sun_pu=(0, 1))
    plan = dp.run_plan(net, profiles, "history", max_vm_pu=1.05)
    assert at(net, profiles, 1, plan=plan).p_mw == pytest.approx(5.25 + 1 - 0.5, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"kind": "PV"}, "kind is 'PV'"),
        ({"buses": [1, 7, "a", 1.5]}, "buses has 7, 'a', 1.5"),
        ({"buses": []}, "buses is empty"),
        ({"buses": [True, False, True]}, "mask"),
        ({"power_factor": 0}, "power_factor is 0"),
        ({"power_factor": 95}, "power_factor is 95"),
        ({"power_factor": math.nan}, "power_factor is nan"),
        ({"profile": "west"}, "'west' is no column of pv_pu"),
        ({"profile": [1, 1]}, "profile is a list"),
        ({"profile": series([1, -1])}, "first for 2021-06-01 12:00"),
        ({"profile": pd.Series([1, 1])}, "no number of 0 or more for 2 steps"),
        ({"profile": series([0, 0])}, "profile is 0 throughout"),
        ({"min_vm_pu": 1.1, "max_vm_pu": 1.0}, "above max_vm_pu"),
        ({"run_control": "no"}, "Give True or False"),
        ({"load_growth_percent": -100}, "load_growth_percent is -100"),
        ({"plan": "plan.json"}, "plan is a str"),
        ({"profiles": None}, "Give the history as Profiles"),
        ({"net": None}, "Give a pandapower net"),
    ],
)
def test_bad_arguments(arguments, words):
    net = one_line(1, 1)
    with pytest.raises(dp.InputError, match=words):
        dp.hosting_capacity(**{"net": net, "profiles": day(net), **arguments})


def test_pv_without_sun_is_refused_beside_the_other_problems():
    net = one_line(1, 1)
    with pytest.raises(dp.InputError, match="pv_pu is 0 throughout") as caught:
        dp.hosting_capacity(net, day(net, sun_pu=0), [9], max_vm_pu=-1)
    assert len(caught.value.problems) == 3
