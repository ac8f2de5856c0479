"""Open points and new lines, against known answers and an enumeration in runpp."""

import copy
from itertools import combinations, product

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.grid.layouts import Layouts
from pp_derplan.grid.wiring import Wiring
from pp_derplan.planning.switching import search
from tests.planning.planning_helpers import empty_net
from tests.planning.test_real_grid import ring

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
#: The annuity of 1 over 40 years at 5 %.
ANNUITY = 0.05 / (1 - 1.05**-40)
LOSSES = {"count_losses": True, "loss_price_per_mwh": 100, "threads": 1}
CABLE = {"r_ohm_per_km": 0.3, "x_ohm_per_km": 0.15, "max_i_ka": 0.2}


def constant(net, price=0.0):
    index = pd.date_range("2026-01-01", periods=2, freq="12h")
    return dp.Profiles(pd.DataFrame([net.load.p_mw] * 2, index), pd.Series(0.0, index), pd.Series(price, index))


def offered_ring(number):
    net, profiles, case = ring(number)
    for arguments in case["line_candidates"]:
        dp.create_line_candidates(net, **arguments)
    for offer in case["switching"]:
        dp.offer_switching(net, switches=offer["lines"], capex=offer["capex"])
    return net, profiles, case


@pytest.mark.parametrize("number", [7, *(pytest.param(k, marks=pytest.mark.long) for k in (8, 9))])
def test_the_rings_reach_their_known_cost(number):
    net, profiles, case = offered_ring(number)
    plan, least = dp.run_plan(net, profiles, "history", gap=1e-5, **case["options"]), case["answer"]["cost"]
    assert plan.status == "optimal"
    assert plan.cost == pytest.approx(least, rel=1e-4)
    assert least * (1 - 1e-4) <= plan.lower_bound <= least + 0.1
    closed = net.switch.closed.to_dict() | dict(zip(plan.switching.element_index, plan.switching.closed, strict=True))
    assert [line for line, is_closed in closed.items() if not is_closed] == case["answer"]["open_lines"]
    assert plan.new_lines.closed.tolist() == {7: [False], 8: [True], 9: []}[number]


def random_ring(seed):
    """Five buses and two loops, in every other one through a second infeed; and every third has charged cables."""
    rng, net = np.random.default_rng(seed), empty_net()
    pp.create_buses(net, 6, 10)
    pp.create_ext_grid(net, 0)
    ends = [(0, 1), (1, 2), (0, 3), (3, 4), (2, 4), (5, 4)]
    if seed % 2:
        pp.create_ext_grid(net, 5, vm_pu=1.01)
    for line, (first, second) in enumerate(ends):
        values = CABLE | {"c_nf_per_km": 300 * (seed % 3 == 0), "max_i_ka": rng.uniform(0.13, 0.3)}
        pp.create_line_from_parameters(net, first, second, rng.uniform(1, 4), **values)
        pp.create_switch(net, second, line, "l", closed=line != 4 and not (line == 5 and seed % 2))
    pp.create_loads(net, [1, 2, 3, 4], p_mw := rng.uniform(0.2, 1.4, 4), 0.3 * p_mw)
    dp.offer_switching(net, switches=[1, 3, 4, 5], capex=rng.uniform(0, 3e4))
    dp.create_line_upgrades(net, [0], parallel=2, capex_per_km=rng.uniform(1e4, 1e5))
    dp.create_line_candidates(net, [0], [2], length_km=3, capex_per_km=rng.uniform(1e4, 1e5), **CABLE)
    return net


def cheapest_in_runpp(net, min_vm_pu):
    """Over all states of the offered switches, the upgrade and the new line that leave a tree within its limits."""
    offered, costs, new = net.switching_offer.element_index.tolist(), [], net.line_candidate.iloc[0]
    for *states, twin, is_built in product([False, True], repeat=len(offered) + 2):
        closed = net.switch.closed.to_dict() | dict(zip(offered, states, strict=True))
        edges = [(row.from_bus, row.to_bus) for row in net.line.itertuples() if closed[row.Index]]
        graph = nx.MultiGraph([*edges, *[(0, 2)] * is_built, *(("grid", bus) for bus in net.ext_grid.bus)])
        if len(graph) < 7 or not nx.is_tree(graph):
            continue
        own = copy.deepcopy(net)
        own.switch["closed"] = list(closed.values())
        own.line.loc[0, "parallel"] += twin
        if is_built:
            pp.create_line_from_parameters(own, 0, 2, 3, c_nf_per_km=0, **CABLE)
        pp.runpp(own, numba=False)
        capex = net.switching_offer.capex.iloc[0] * (own.switch.closed != net.switch.closed).sum()
        capex += twin * net.line_upgrade.capex_per_km.iloc[0] * net.line.length_km[0] + is_built * 3 * new.capex_per_km
        if own.res_bus.vm_pu.min() >= min_vm_pu and own.res_line.loading_percent.max() <= 100:
            costs.append(ANNUITY * capex + 8760 * 100 * own.res_line.pl_mw.sum())
    return min(costs)


@pytest.mark.parametrize(
    "seed",
    [
        0,
        pytest.param(2, marks=pytest.mark.long),
        *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in (1, 3)),
    ],
)
def test_a_random_ring_gets_the_cheapest_plan_that_runpp_accepts(seed):
    net = random_ring(seed)
    plan = dp.run_plan(net, constant(net), "history", gap=1e-5, min_vm_pu=0.97, unserved_price_per_mwh=1e5, **LOSSES)
    least = cheapest_in_runpp(net, 0.97)
    assert plan.holds_in_ac
    assert plan.cost == pytest.approx(least, rel=1e-4)
    assert plan.lower_bound <= least * (1 + 1e-6)


@pytest.mark.parametrize(
    "price", [pytest.param(80, marks=pytest.mark.long), pytest.param(-20, marks=pytest.mark.exhaustive)]
)
def test_the_bound_covers_the_layouts_that_are_not_planned(monkeypatch, price):
    net, options = random_ring(1), {"min_vm_pu": 0.97, "count_losses": True, "threads": 1}
    dp.create_storage_candidates(net, [2], max_p_mw=1, max_e_mwh=2, capex_per_mwh=3e5)
    best = dp.run_plan(net, constant(net, price), "history", **options)
    monkeypatch.setattr(search, "_FEW_LAYOUTS", 1)
    plan = dp.run_plan(net, constant(net, price), "history", **options)
    assert plan.lower_bound <= best.cost
    assert plan.status == "stalled"
    assert any("neglects the net's limits" in note for note in plan.notes)


def test_the_33_bus_net_gets_its_published_open_points_with_a_proof():
    net = pn.case33bw()
    dp.offer_switching(net, lines=net.line.index)
    plan = dp.run_plan(net, constant(net), "history", **LOSSES)
    net.line.loc[plan.switching.element_index, "in_service"] = plan.switching.closed.to_numpy()
    pp.runpp(net, numba=False)
    assert net.line.index[~net.line.in_service].tolist() == [6, 8, 13, 31, 36]
    assert net.res_line.pl_mw.sum() == pytest.approx(0.139551, abs=1e-6)
    assert plan.status == "optimal"
    assert plan.lower_bound <= 876_000 * net.res_line.pl_mw.sum() * (1 + 1e-6)


def two_feeders(**switching):
    """Bus 2 hangs on a weak line, and a strong one from bus 1 is open."""
    net = empty_net()
    pp.create_buses(net, 4, 10)
    pp.create_ext_grid(net, 0)
    for line, (first, second, max_i_ka) in enumerate([(0, 1, 0.3), (0, 2, 0.03), (1, 2, 0.3), (2, 3, 0.3)]):
        pp.create_line_from_parameters(net, first, second, 1, c_nf_per_km=0, **CABLE | {"max_i_ka": max_i_ka})
        pp.create_switch(net, second, line, "l", closed=line < 2)
    pp.create_loads(net, [1, 2, 3], [1, 1, 1])
    dp.offer_switching(net, **switching)
    return net


@pytest.mark.parametrize("method", ["history", "deterministic", "tsso", "sro", "aro", "arso", "perfect"])
def test_moving_an_open_point_costs_two_changes_and_supplies_no_new_bus(method):
    net = two_feeders(capex=1000)
    plan = dp.run_plan(net, constant(net), method, threads=1)
    assert plan.switching[["element_index", "closed"]].to_numpy().tolist() == [[1, False], [2, True]]
    assert (plan.capex, plan.status) == (2000, "optimal")
    assert plan.cost == pytest.approx(2000 * ANNUITY)
    assert any("switch 3 is left as it stands" in note for note in plan.notes)


def test_max_capex_counts_the_changes():
    net = two_feeders(capex=1000)
    plan = dp.run_plan(net, constant(net), "history", max_capex=1999)
    assert plan.switching.empty
    assert plan.unserved_mwh > 0
    assert plan.options["max_capex"] == 1999


def test_nothing_is_switched_for_nothing():
    net = two_feeders()
    net.line["max_i_ka"] = 1.0
    plan = dp.run_plan(net, constant(net, 50), "history")
    assert plan.switching.empty
    assert plan.status == "optimal"
    assert plan.cost == pytest.approx(2 * 8760 * 50)


def test_a_meshed_net_is_made_radial():
    net = two_feeders(capex=1000)
    net.switch.loc[2, "closed"] = True
    plan = dp.run_plan(net, constant(net), "history")
    assert plan.switching[["element_index", "closed"]].to_numpy().tolist() == [[1, False]]


@pytest.mark.parametrize("seed", range(8))
def test_the_layouts_are_the_spanning_trees(seed):
    rng, net = np.random.default_rng(seed), empty_net()
    pp.create_buses(net, 6, 10)
    pp.create_ext_grid(net, 0)
    ends = [(int(rng.integers(bus)), bus) for bus in range(1, 6)] + [tuple(rng.permutation(6)[:2]) for _ in range(3)]
    pp.create_lines_from_parameters(net, *zip(*ends, strict=True), 1, c_nf_per_km=0, **CABLE)
    net.line["in_service"] = net.line.index < 5
    offered = [int(line) for line in net.line.index if line >= 5 or rng.random() < 0.8]
    costs = {("line", line): 1.0 for line in offered}
    layouts = Layouts(Wiring(net, costs), costs, set())
    found = [{line for _, line in layouts.changed(each)} ^ {5, 6, 7} for each in layouts.all_up_to(100)]
    graphs = {own: nx.MultiGraph(ends[k] for k in range(8) if k not in own) for own in combinations(offered, 3)}
    trees = [own for own, graph in graphs.items() if len(graph) == 6 and nx.is_tree(graph)]
    assert sorted(tuple(sorted(own)) for own in found) == trees
    assert layouts.all_up_to(len(trees) - 1) is None


def test_a_run_without_time_still_has_true_bounds():
    net, profiles, case = offered_ring(8)
    plan = dp.run_plan(net, profiles, "history", time_limit_s=1e-3, **case["options"])
    assert plan.status == "time_limit"
    assert plan.lower_bound <= case["answer"]["cost"] <= plan.cost + 0.1
