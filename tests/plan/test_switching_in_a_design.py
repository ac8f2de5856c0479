"""Switching and new lines, typed by hand or planned: checked, priced and written into the net, against ``runpp``."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.timeseries import OutputWriter, run_timeseries
from pandapower.toolbox import reindex_buses, reindex_elements

import pp_derplan as dp
from tests.plan.ring_helpers import CABLE, LOADS_MW, MOVE, SHAPE, history, offer_shortcut, planned, ring

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
SHORTCUT = {"switching": {"switch": {1: False}}, "new_lines": {0: True}}


def solved(net, share=1):
    net = copy.deepcopy(net)
    net.load["p_mw"] = share * np.array(LOADS_MW)
    pp.runpp(net, numba=False)
    return net


def with_shortcut_by_hand():
    net = ring()
    pp.create_line_from_parameters(net, 0, 2, 1.5, **CABLE)
    net.switch.loc[1, "closed"] = False
    return net


def test_a_moved_open_point_is_checked_beside_the_net_as_it_stands():
    net, moved = ring(), ring()
    moved.switch["closed"] = [True, True, False, True, True]
    check = dp.validate_plan(net, dp.Design(switching=MOVE), history())
    assert check.ok and not check.baseline.ok and check.unserved_mwh == 0
    for side, by_hand in ((check, solved(moved)), (check.baseline, solved(net))):
        assert side.buses.min_vm_pu.tolist() == pytest.approx(by_hand.res_bus.vm_pu.tolist(), abs=1e-7)
        assert side.max_loading_percent == pytest.approx(by_hand.res_line.loading_percent.max(), abs=1e-3)


def test_changes_cost_what_the_net_offers_them_for():
    net = ring()
    dp.offer_switching(net, switches=[1, 4], capex=400)
    offer_shortcut(net, fixed_capex=2000, lifetime_years=20, om_percent=1)
    # Switch 4 is closed already.
    design = dp.Design(switching={"switch": {1: False, 4: True}}, new_lines={0: True}, discount_rate_percent=0)
    result = dp.evaluate_plan(net, design, history())
    assert result.capex == 32_400
    assert result.investment_cost == pytest.approx(400 / 40 + 32_000 * (1 / 20 + 0.01))
    assert result.unserved_mwh == 0 < result.table.at["unserved_mwh", "nothing built"]
    losses_mw = [solved(with_shortcut_by_hand(), share).res_line.pl_mw.sum() for share in SHAPE]
    assert result.validation.losses_mwh == pytest.approx(8760 * np.mean(losses_mw), rel=1e-5)
    assert "Switching:" in repr(design) and "New lines:" in repr(design)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"switching": {"switch": {3: True}}}, "design's switching.*not radial: loop 1 of 1"),
        ({"new_lines": {0: True}}, "not radial.*line 5"),
        ({"switching": {"switch": {1: False}}, "new_lines": [0]}, "bus 2, 3 would not be supplied"),
        ({"switching": {"switch": {9: False}}}, "element_index is 9. Set it to an index of net.switch"),
        ({"switching": {"switch": {1: "open"}}}, "closed is 'open'"),
        ({"switching": {"switches": {1: False}}}, "Did you mean 'switch'"),
        ({"switching": [1]}, "design.switching is a list"),
        ({"new_lines": [3]}, "net.line_candidate has no such row"),
        ({"new_lines": [0, 0]}, "built twice"),
        ({"new_lines": [True]}, "Give indices of net.line_candidate"),
        ({"new_lines": [{"candidate": 0, "length_km": 1}]}, "both a candidate and values"),
        ({"new_lines": [{"from_bus": 0, "to_bus": 2, "length_km": 1, **CABLE}]}, "capex_per_km is missing"),
        ({"new_lines": [{"candidate": 0, "close": True}]}, "Did you mean 'closed'"),
    ],
)
def test_a_bad_design_is_refused_and_nothing_is_written(design, message):
    net = ring()
    offer_shortcut(net)
    with pytest.raises(dp.InputError, match=message):
        dp.apply_plan(net, design)
    assert len(net.line) == 5 and net.switch.equals(ring().switch)


def test_a_design_may_not_connect_what_is_cut_off():
    net = ring()
    net.switch.loc[2, "closed"] = False
    with pytest.raises(dp.InputError, match="bus 3 would be supplied, and today is not"):
        dp.validate_plan(net, {"switching": {"switch": {2: True}}}, history())


def test_a_plan_is_written_and_taken_back_through_a_file():
    net = ring()
    net.line["voltLvl"], net.line["max_loading_percent"] = 5, 100.0
    offer_shortcut(net, name="Shortcut")
    original = copy.deepcopy(net)
    spare = {"from_bus": 1, "to_bus": 4, "length_km": 2, "capex_per_km": 1, "std_type": "NA2XS2Y 1x95 RM/25 12/20 kV"}
    design = dp.Design(switching={"line": {1: False}}, new_lines=[{"candidate": 0, "closed": True}, spare])
    for _ in range(2):
        dp.apply_plan(net, design)
    assert net.line.index.tolist() == [*range(7)] and net.line.name[5] == "Shortcut" and net.line.type[6] == "cs"
    assert net.switch.loc[5:, ["bus", "element", "closed"]].to_numpy().tolist() == [[2, 5, True], [4, 6, False]]
    by_hand = with_shortcut_by_hand()
    by_hand.line.loc[1, "in_service"] = False
    pp.create_switch(by_hand, 4, pp.create_line(by_hand, 1, 4, 2, spare["std_type"]), "l", closed=False)
    assert solved(net).res_bus.vm_pu.tolist() == pytest.approx(solved(by_hand).res_bus.vm_pu.tolist(), abs=1e-10)
    # The checks leave out what was applied.
    assert not dp.validate_plan(net, dp.Design(), history()).baseline.ok
    pp.create_switch(net, 0, 5, "l", name="The user's own, on the new line")
    for own in (net, pp.from_json_string(pp.to_json(net))):
        dp.apply_plan(own, dp.Design())
        for table in ("line", "switch"):
            assert own[table].dtypes.equals(original[table].dtypes) and own[table].to_csv() == original[table].to_csv()


def test_the_operation_is_replayed_on_the_new_line():
    net = ring()
    offer_shortcut(net)
    steps = dp.attach_operation(net, SHORTCUT, history())
    writer = OutputWriter(net, steps, output_path=None, log_variables=[("res_line", "loading_percent")])
    run_timeseries(net, steps, verbose=False, numba=False)
    expected = [solved(with_shortcut_by_hand(), share).res_line.loading_percent[5] for share in SHAPE]
    assert writer.output["res_line.loading_percent"][5].tolist() == pytest.approx(expected)


def test_hosting_capacity_is_that_of_the_net_as_the_design_switches_it():
    net = ring()
    offer_shortcut(net)
    found = dp.hosting_capacity(net, history(), kind="load", plan=SHORTCUT)
    by_hand = dp.hosting_capacity(with_shortcut_by_hand(), history(), kind="load")
    assert found.p_mw.tolist() == pytest.approx(by_hand.p_mw.tolist(), rel=1e-4)
    assert found.element_index[2] == 5


def test_a_load_that_moves_to_another_substation_is_billed_there():
    net = ring()
    net.line.loc[4, "to_bus"] = net.switch.loc[4, "bus"] = second = pp.create_bus(net, 20)
    pp.create_ext_grid(net, second)
    net.line["max_i_ka"] = 1.0
    result = dp.evaluate_plan(net, dp.Design(switching=MOVE, peak_price_per_mw=1000), history())
    assert result.peaks["plan"].tolist() == pytest.approx([4, 2.5], abs=1e-3)
    assert result.peaks["nothing built"].tolist() == pytest.approx([6, 0.5], abs=1e-3)


def test_with_nothing_built_a_meshed_net_has_only_the_openings_that_it_needs():
    net, opened = ring(meshed=True), ring(meshed=True)
    offer_shortcut(net)
    opened.switch.loc[1, "closed"] = False
    design = dp.Design(switching={"switch": {1: False, 2: False}}, new_lines={0: True})
    result = dp.evaluate_plan(net, design, history())
    vm_pu = result.validation.baseline.buses.min_vm_pu
    assert vm_pu.tolist() == pytest.approx(solved(opened).res_bus.vm_pu.tolist(), abs=1e-7)
    assert any('"nothing built" is the net with switch 1 opened' in note for note in result.notes)
    assert result.table.loc["capex"].tolist() == [30_000, 0]


@pytest.fixture(scope="module")
def shortcut_plan():
    """Only line 1 may be opened, so the new line has to relieve line 0."""
    net = ring()
    dp.offer_switching(net, switches=[1], capex=400)
    offer_shortcut(net)
    return net, planned(net)


def test_a_saved_plan_keeps_its_lines_and_needs_no_candidates(shortcut_plan, tmp_path):
    _, plan = shortcut_plan
    plan.to_json(tmp_path / "plan.json")
    saved = dp.Plan.from_json(tmp_path / "plan.json")
    pd.testing.assert_frame_equal(saved.new_lines, plan.new_lines)
    pd.testing.assert_frame_equal(saved.switching, plan.switching)
    assert "Switching:" in repr(saved) and "New lines:" in repr(saved)
    assert dp.validate_plan(ring(), saved).ok
    assert dp.evaluate_plan(ring(), saved, history()).capex == plan.capex == 30_400


@pytest.mark.long
def test_planning_again_leaves_out_the_applied_plan(shortcut_plan):
    net, plan = copy.deepcopy(shortcut_plan)
    dp.apply_plan(net, plan)
    dp.refresh_net(net)
    again = planned(net)
    assert again.new_lines.equals(plan.new_lines) and again.switching.equals(plan.switching)
    dp.apply_plan(net, again)
    assert len(net.line) == 6 and dp.validate_plan(net, again).ok and dp.validate_plan(net, plan).ok


def test_a_plan_and_the_offers_follow_a_renumbered_net(shortcut_plan):
    net, plan = copy.deepcopy(shortcut_plan)
    reindex_buses(net, {bus: 20 - bus for bus in range(5)})
    reindex_elements(net, "switch", lookup={switch: 10 + switch for switch in range(5)})
    reindex_elements(net, "line", lookup={line: line + 1 for line in range(5)})
    with pytest.raises(dp.InputError, match="renumbered"):
        dp.validate_plan(net, plan)
    with pytest.warns(dp.PlanningWarning, match="its column line is taken, so it becomes line 6"):
        dp.apply_plan(net, plan)
    assert net.line.loc[6, ["from_bus", "to_bus"]].tolist() == [20, 18]
    assert net.switch.index[~net.switch.closed].tolist() == [11, 13]
    dp.refresh_net(net)
    assert net.switching_offer.element_index.tolist() == [11]
    assert net.line_candidate[["from_bus", "to_bus"]].to_numpy().tolist() == [[20, 18]]


@pytest.mark.parametrize("seed", range(3))
def test_any_tree_of_lines_and_couplers_is_checked_as_runpp_has_it(seed):
    """The links are taken in a random order, and closed unless that makes a loop."""
    rng, net = np.random.default_rng(seed), ring()
    net.line["max_i_ka"] = 1.0
    offer_shortcut(net, max_i_ka=1.0)
    couplers = [pp.create_switch(net, *buses, "b", closed=False) for buses in ((1, 3), (2, 4))]
    links = {("line", line): (line, (line + 1) % 5) for line in (0, 1, 2, 4)} | {("switch", 3): (3, 4)}
    links |= {("switch", couplers[0]): (1, 3), ("switch", couplers[1]): (2, 4), ("new", 0): (0, 2)}
    part, states = list(range(5)), {"line": {}, "switch": {}, "new": {}}
    for place in rng.permutation(len(links)):
        (table, index), ends = list(links.items())[place]
        one, other = (part[bus] for bus in ends)
        states[table][index], part = one != other, [one if own == other else own for own in part]
    design = dp.Design(new_lines=states.pop("new"), switching=states)
    check = dp.validate_plan(net, design, history())
    dp.apply_plan(net, design)
    assert check.buses.min_vm_pu.tolist() == pytest.approx(solved(net).res_bus.vm_pu.tolist(), abs=1e-7)
