"""Plans, checks and hosting capacities of meshed nets, against runpp and enumeration."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.model import alternatives
from pp_derplan.planning import loop_choices
from tests.grid.grid_helpers import CABLE, add_trafo, shipped, substation
from tests.support.random_meshes import OPTIONS, cheapest, holds, planned, random_mesh

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
HOURS = pd.date_range("2024-01-01", periods=4, freq="6h")


def ring(p_mw, max_i_ka=(0.1, 0.1, 0.1)):
    """A load at bus 2, fed by line 0 directly, and by lines 1 and 2 in a row. 0.1 kA are 3.46 MVA."""
    net = shipped("empty")
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 0, 1], [2, 1, 2], 1, 0.2, 0.1, 0, list(max_i_ka))
    pp.create_load(net, 2, p_mw)
    return net


def constant(net, price_per_mwh=0):
    return dp.Profiles.from_shapes(net, pd.Series(1.0, HOURS), 1, price_per_mwh)


@pytest.mark.parametrize("seed", [2, *(pytest.param(seed, marks=pytest.mark.long) for seed in (1, 3, 4, 5))])
def test_the_plan_is_the_cheapest_that_runpp_accepts(seed):
    net, capex = random_mesh(seed)
    assert sorted(planned(net).upgrades.element_index) == cheapest(net, capex)


@pytest.mark.long
def test_estimates_alone_give_a_plan_that_holds_and_claims_no_proof(monkeypatch):
    monkeypatch.setattr(alternatives, "MOST_LOOP_CHOICES", 0)
    monkeypatch.setattr(loop_choices, "MOST_CHEAPER_CHOICES", 0)
    net, _ = random_mesh(2)
    plan = planned(net)
    assert holds(net, plan.upgrades.element_index)
    assert (plan.status, plan.lower_bound) == ("stalled", pytest.approx(0, abs=1e-6))
    assert loop_choices.ESTIMATED in plan.notes
    pathway = dp.run_pathway(net, constant(net), {2026: -50, 2030: 0}, 2034, **OPTIONS)
    assert holds(net, pathway.plan(2030).upgrades.element_index)
    assert (pathway.status, pathway.lower_bound) == ("stalled", pytest.approx(0, abs=1e-6))


@pytest.mark.long
def test_a_plate_that_costs_nothing_is_not_taken_for_crossed_bounds(monkeypatch):
    monkeypatch.setattr(loop_choices, "MOST_CHEAPER_CHOICES", 0)
    net, _ = random_mesh(1, is_large=True)
    assert planned(net).lower_bound == pytest.approx(0, abs=0.01)


@pytest.mark.long
def test_after_estimates_the_few_cheaper_choices_are_tried(monkeypatch):
    monkeypatch.setattr(alternatives, "MOST_LOOP_CHOICES", 0)
    net, capex = random_mesh(2)
    plan = planned(net)
    assert (sorted(plan.upgrades.element_index), plan.status) == (cheapest(net, capex), "optimal")


@pytest.mark.parametrize("options", [{}, {"enforce_ac": False}, {"method": "aro"}])
def test_an_upgrade_that_would_overload_its_neighbour_is_not_built(options):
    # Of 5.7 MW, line 0 takes two thirds: too much. Doubling line 1 relieves it, but sends 40 % through line 2.
    net = ring(5.7, (0.1, 0.1, 0.06))
    dp.create_line_upgrades(net, [1], parallel=2, capex_per_km=10_000)
    dp.create_line_upgrades(net, [0], parallel=2, capex_per_km=50_000)
    plan = planned(net, **options)
    assert plan.upgrades.element_index.tolist() == [0]
    assert plan.shedding.empty


@pytest.mark.long
def test_pv_is_sized_to_the_line_that_fills_first_and_the_bounds_are_named(tmp_path):
    net = ring(0.1)
    dp.create_pv_candidate(net, 2, max_p_mw=20, capex_per_mw=100_000)
    profiles = dp.Profiles.from_shapes(net, pd.Series(1.0, HOURS), 1, 100, export_price_per_mwh=100)
    plan = dp.run_plan(net, profiles, "history", gap=1e-5)
    assert dp.validate_plan(net, plan, profiles).ok
    built = copy.deepcopy(net)
    pp.create_sgen(built, 2, plan.pv.p_mw.sum())
    pp.runpp(built, numba=False)
    assert built.res_line.loading_percent[0] == pytest.approx(100, abs=1e-2)
    assert "Proven bounds" not in repr(plan)
    assert any("do not prove that no plan is cheaper" in note for note in plan.notes)
    plan.to_json(tmp_path / "plan.json")
    assert "linear model of the meshed net" in repr(dp.Plan.from_json(tmp_path / "plan.json"))
    dp.write_report(tmp_path / "report.html", net, plan, profiles)
    page = (tmp_path / "report.html").read_text()
    assert "no proof for AC" in page
    assert "it is proven that" not in page


def test_a_transformer_a_tap_apart_may_be_upgraded_or_set_like_the_other():
    net = substation()
    net.load.loc[1, "p_mw"] = 19
    add_trafo(net, tap_pos=-1)
    dp.create_trafo_upgrades(net, [0], parallel=2, capex=100_000)
    dp.create_trafo_upgrades(net, [1], parallel=2, capex=200_000)
    net.trafo[["tap_min", "tap_max"]] = -9, 9
    dp.offer_taps(net, [1], tap_pos=[-2, -1], capex=1e6)
    plan = planned(net, max_vm_pu=1.2)
    assert plan.shedding.empty
    dp.apply_plan(net, plan)
    pp.runpp(net, numba=False)
    assert net.res_trafo.loading_percent.max() <= 100
    assert plan.upgrades.element_index.tolist() == [0]


@pytest.mark.parametrize("kind", ["pv", "load"])
def test_hosting_capacity_just_keeps_the_limits_in_runpp(kind):
    net = shipped("create_cigre_network_mv")
    net.switch["closed"] = True
    pp.create_ext_grid(net, 8, vm_pu=0.98, va_degree=-36.5)
    index = pd.date_range("2024-01-01", periods=24, freq="h")
    shape = pd.Series(np.linspace(0.85, 1, 24), index)
    found = dp.hosting_capacity(net, dp.Profiles.from_shapes(net, shape, 1, 0), kind=kind).p_mw

    def is_broken(bus, p_mw):
        broken = False
        for share in (0.85, 1):
            tried = copy.deepcopy(net)
            tried.load["scaling"] = share
            (pp.create_sgen if kind == "pv" else pp.create_load)(tried, bus, p_mw)
            pp.runpp(tried, numba=False)
            loading = max(tried.res_line.loading_percent.max(), tried.res_trafo.loading_percent.max())
            broken |= loading > 100.001 or not tried.res_bus.vm_pu.between(0.89999, 1.10001).all()
        return broken

    for bus in (5, 13):
        assert not is_broken(bus, found[bus])
        assert is_broken(bus, 1.01 * found[bus])


def test_an_outage_in_a_closed_ring_needs_no_switching():
    # The ring carries 4 MW, but neither way does alone.
    net = ring(4)
    for line, price in enumerate([10_000, 20_000, 30_000]):
        dp.create_line_upgrades(net, [line], parallel=2, capex_per_km=price)
    plan = planned(net, n_minus_1=True)
    assert plan.outages.element_index.tolist() == [0, 1, 2]
    assert plan.outages.ok.all()
    assert plan.outages.close_index.isna().all()
    # With line 0 doubled, it carries all alone; and with one of its circuits out, the ring is as it was.
    assert plan.upgrades.element_index.tolist() == [0]


@pytest.mark.long
def test_a_pathway_upgrades_a_ring_when_it_fills():
    net = ring(4)
    dp.create_line_upgrades(net, [0, 1, 2], parallel=2, capex_per_km=50_000)
    pathway = dp.run_pathway(net, constant(net), {2026: 0, 2031: 50}, 2040, **OPTIONS)
    assert pathway.builds.year.tolist() == [2031]
    assert "in a linear model of the meshed net" in repr(pathway)


def test_what_needs_a_tree_says_so():
    net = ring(1)
    dp.create_pv_candidate(net, 2, max_p_mw=1, capex_per_mw=100_000)
    with pytest.raises(dp.NotRadialError, match=r"extensive form.*line"):
        dp.to_pyomo(net, constant(net, 100), "tsso")
    dp.create_line_candidates(net, [0], [2], length_km=1, std_type=CABLE, capex_per_km=1)
    with pytest.raises(dp.NotRadialError, match=r"(?s)loop 1 of 1.*New lines are planned for a radial net"):
        dp.run_plan(net, constant(net, 100))
