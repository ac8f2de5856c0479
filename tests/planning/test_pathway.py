"""Stages and futures, against known answers, one plain MILP and hand arithmetic."""

import json
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.planning.pathway import planner
from tests.planning.test_switching import ANNUITY, constant, offered_ring, two_feeders
from tests.support.pathway_oracle import least_cost, planned, random_pathway

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")


def years(first, last):
    return sum(1.05 ** (2026 - year) for year in range(first, last + 1))


def by_year(given):
    return {int(year): value for year, value in given.items()}


def as_arguments(given):
    factors = {kind: by_year(own) for kind, own in given.get("capex_factors", {}).items()}
    return given | {"stages": by_year(given["stages"]), "capex_factors": factors}


@pytest.mark.parametrize("number", [3, 4, *(pytest.param(k, marks=pytest.mark.long) for k in (5, 10))])
def test_the_rings_reach_their_known_cost(number):
    net, profiles, case = offered_ring(number)
    given, least = as_arguments(case["pathway"]), case["answer"]["cost"]
    pathway = dp.run_pathway(net, profiles, **given, gap=1e-5, **case["options"])
    assert pathway.status == "optimal"
    assert pathway.cost == pytest.approx(least, rel=1e-4)
    assert least * (1 - 1e-4) <= pathway.lower_bound <= least + 0.1
    assert all(cost >= least * (1 - 1e-4) for cost in pathway.baselines.values())


@pytest.mark.parametrize(
    "seed",
    [
        0,
        pytest.param(1, marks=pytest.mark.long),
        *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in (2, 3, 4)),
    ],
)
def test_a_random_pathway_costs_what_one_plain_milp_finds(seed):
    case = random_pathway(seed)
    (net, profiles, pathway), least = planned(case, gap=1e-5), least_cost(case)
    assert pathway.cost == pytest.approx(least, rel=2e-5)
    assert least * (1 - 2e-5) <= pathway.lower_bound <= least * (1 + 1e-6)
    assert pathway.spending.capex.max() <= (case["arguments"]["max_capex"] or 1e99) * (1 + 1e-6)
    # A plan carries the prices that were paid for what stands, but not those of settings that were taken back.
    last, builds = pathway.plans[-1], pathway.builds
    changes = builds[(builds.kind == "setting") & (builds.future != "a")]
    undone = ANNUITY * (changes.capex.sum() - last.settings.capex.sum())
    assert dp.evaluate_plan(net, last, profiles).investment_cost + undone == pytest.approx(last.investment_cost)


def weak_line(**switching):
    """Line 1 carries 0.52 MW, which its load of 0.4 MW outgrows at 30 %."""
    net = two_feeders(**switching)
    net.load.loc[1, "p_mw"] = 0.4
    dp.create_line_upgrades(net, [1], parallel=2, capex_per_km=100_000)
    return net


@pytest.fixture(scope="module")
def forked():
    net = weak_line()
    del net["switching_offer"]
    stages = {2026: 0, 2030: {"slow": 10, "fast": 60}, 2035: 60}
    return dp.run_pathway(net, constant(net), stages, 2039, future_weights={"slow": 3, "fast": 1})


def test_a_cable_waits_until_its_future_needs_it(forked):
    assert forked.builds[["year", "future", "capex"]].to_numpy().tolist() == [[2030, "fast", 1e5], [2035, "slow", 1e5]]
    assert forked.cost == pytest.approx(1e5 * ANNUITY * (0.25 * years(2030, 2039) + 0.75 * years(2035, 2039)))
    assert forked.baselines == pytest.approx({"at_once": 1e5 * ANNUITY * years(2026, 2039), "when_due": forked.cost})
    assert forked.no_regret[["year", "element", "element_index"]].to_numpy().tolist() == [[2035, "line", 1]]
    assert [len(forked.plan(2033, future).upgrades) for future in ("slow", "fast")] == [0, 1]
    assert forked.plan(2027, "fast") is forked.plan(2026)
    assert all(plan.holds_in_ac for plan in forked.plans)


@pytest.mark.parametrize(
    ("arguments", "words"), [((2031,), "have split"), ((2040,), "to 2039"), ((2031, "x"), "one of")]
)
def test_a_plan_of_no_stage_is_refused(forked, arguments, words):
    with pytest.raises(dp.InputError, match=words):
        forked.plan(*arguments)


def test_a_pathway_comes_back_from_its_file(forked, tmp_path):
    forked.to_json(path := tmp_path / "pathway.json")
    opened = dp.Pathway.from_json(path)
    pd.testing.assert_frame_equal(opened.builds, forked.builds)
    assert (opened.cost, opened.lower_bound, repr(opened)) == (forked.cost, forked.lower_bound, repr(forked))
    content = json.loads(path.read_text())
    path.write_text(json.dumps(content | {"plans": content["plans"][1:]}))
    with pytest.raises(dp.InputError, match="damaged pathway"):
        dp.Pathway.from_json(path)


@pytest.mark.parametrize("method", ["history", *(pytest.param(k, marks=pytest.mark.long) for k in ("tsso", "arso"))])
def test_an_open_point_moves_in_the_stage_that_needs_it(method):
    net = weak_line(capex=1000)
    pathway = dp.run_pathway(net, constant(net), {2026: 0, 2030: 60}, 2034, method=method)
    assert pathway.builds[["year", "element_index", "value"]].to_numpy().tolist() == [
        [2030, 1, "open"],
        [2030, 2, "closed"],
    ]
    assert pathway.cost == pytest.approx(2000 * ANNUITY * years(2030, 2034))
    assert pathway.status == "optimal"
    assert [len(plan.switching) for plan in pathway.plans] == [0, 2]


@pytest.mark.long
def test_the_bound_covers_the_layouts_that_no_stage_was_given(monkeypatch):
    monkeypatch.setattr(planner, "_FEW_STUDIES", 1)
    net = weak_line(capex=1000)
    pathway = dp.run_pathway(net, constant(net, 50), {2026: 0, 2030: 60}, 2034)
    bills = 1.4 * 8760 * 50 * (years(2026, 2029) + 1.6 * years(2030, 2034))
    assert pathway.lower_bound == pytest.approx(bills)
    assert pathway.cost == pytest.approx(bills + 2000 * ANNUITY * years(2030, 2034))


@pytest.mark.parametrize("method", ["history", "tsso"])
def test_one_stage_of_one_year_is_the_plan(method):
    net, profiles, case = offered_ring(4)
    plan = dp.run_plan(net, profiles, method, **case["options"])
    pathway = dp.run_pathway(net, profiles, {2026: 0}, 2026, method=method, **case["options"])
    assert (pathway.cost, pathway.lower_bound) == (plan.cost, plan.lower_bound)
    assert pathway.builds.capex.sum() == pytest.approx(plan.capex)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stages": {2030: 0, 2026: 5}}, "out of order"),
        ({"stages": {"2026": 0}}, "whole number"),
        ({"stages": {2026: "much"}}, r"stages\[2026\]"),
        ({"stages": {2026: {"a": 0, "b": 1}, 2030: {"a": 0, "c": 1}}}, "Give the same"),
        ({"stages": {2026: {3: 10}}}, "give an Outlook"),
        ({"stages": {year: dict.fromkeys("abcde", 0) for year in range(2026, 2036)}}, "the most is 40"),
        ({"end_year": 2028}, "before the stage of 2030"),
        ({"future_weights": {"a": 1}}, "No stage has futures"),
        ({"stages": {2026: {"a": 0, "b": 1}}, "future_weights": {"a": 1, "b": 0}}, "above 0"),
        ({"capex_factors": {"storge": {2030: 0.8}}}, "storage"),
        ({"capex_factors": {"pv": {2030: -1}}}, "at least 0"),
    ],
)
def test_bad_stages_are_refused(changes, words):
    net = weak_line()
    with pytest.raises(dp.InputError, match=words):
        dp.run_pathway(net, constant(net), **{"stages": {2026: 0, 2030: 10}, "end_year": 2040} | changes)


@pytest.mark.parametrize("number", [4, 10])
def test_a_run_without_time_still_has_true_bounds(number):
    net, profiles, case = offered_ring(number)
    given, least = as_arguments(case["pathway"]), case["answer"]["cost"]
    pathway = dp.run_pathway(net, profiles, **given, time_limit_s=1e-3, **case["options"])
    assert pathway.status == "time_limit"
    assert -1e12 < pathway.lower_bound <= least + 0.1
    assert pathway.upper_bound >= pathway.cost


def test_the_saved_pathway_of_format_1_opens_whole():
    saved = dp.Pathway.from_json(Path(__file__).parents[1] / "plan" / "data" / "pathway_version_1.json")
    assert saved.builds[["year", "future", "capex"]].to_numpy().tolist() == [[2030, "fast", 1e5]]
    assert saved.cost == pytest.approx(1e5 * ANNUITY * 0.25 * years(2030, 2034))
    assert [len(plan.upgrades) for plan in saved.plans] == [0, 0, 1]


@pytest.mark.long
def test_each_stage_builds_for_the_autonomy_asked_or_is_named():
    """The sun is constant and PV far too dear to pay, so each stage has just half its load."""
    net = two_feeders()
    del net["switching_offer"]
    net.load = net.load.loc[:1]
    peak_mw = net.load.p_mw.sum()
    dp.create_pv_candidate(net, 0, max_p_mw=0.8 * peak_mw, capex_per_mw=1e8)
    profiles = dp.Profiles(constant(net).load_p_mw, 1, 50)
    options = {"end_year": 2034, "min_autonomy_percent": 50, "enforce_ac": False, "max_loading_percent": 500}
    pathway = dp.run_pathway(net, profiles, {2026: 0, 2030: 20}, **options)
    assert pathway.builds.size_mw.tolist() == pytest.approx([0.5 * peak_mw, 0.1 * peak_mw], rel=1e-2)
    with pytest.raises(dp.InputError, match=r"the stage 2030 reaches only 40\.00 %"):
        dp.run_pathway(net, profiles, {2026: 0, 2030: 100}, **options)


@pytest.mark.long
def test_a_budget_that_spreads_the_cables_over_the_stages_makes_building_at_once_shed_load():
    """Each line carries 3.46 MW. The first load outgrows that in 2030, and the second in 2035."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 0], [1, 2], 1, 0.2, 0.1, 0, 0.1)
    pp.create_loads(net, [1, 2], [3, 2])
    dp.create_line_upgrades(net, [0, 1], parallel=2, capex_per_km=100_000)
    pathway = dp.run_pathway(net, constant(net), {2026: 0, 2030: 30, 2035: 100}, 2039, max_capex=150_000)
    assert pathway.builds[["year", "element_index"]].to_numpy().tolist() == [[2030, 0], [2035, 1]]
    assert pathway.baselines["at_once"] > 10 * pathway.cost
