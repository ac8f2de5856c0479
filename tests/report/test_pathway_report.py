"""A battery puts a cable off, and wears out. Only the fast future needs the cable, and it has profiles of its own."""

import copy
import json
import re

import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan import plotting

TIMES = pd.date_range("2025-01-15", periods=12, freq="2h")


@pytest.fixture(scope="module")
def net():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 8, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, 1, 8)
    pp.create_sgen(net, 1, 1, type="PV")
    dp.offer_upgrades(net, line_capex_per_km=150_000, larger_types=0)
    dp.create_storage_candidate(net, 1, max_p_mw=2, max_e_mwh=4, capex_per_mwh=100_000, lifetime_years=6)
    return net


@pytest.fixture(scope="module")
def profiles(net):
    sun = pd.Series(0.0, TIMES).mask(TIMES.hour == 12, 0.8)
    return dp.Profiles.from_shapes(net, pd.Series(0.6, TIMES).mask(TIMES.hour == 18, 1), sun, 50)


@pytest.fixture(scope="module")
def later(profiles):
    return dp.Profiles(1.8 * profiles.load_p_mw, profiles.pv_pu, 50)


@pytest.fixture(scope="module")
def pathway(net, profiles, later):
    futures = {"slow": dp.Outlook(12, 100), "fast": dp.Outlook(profiles=later)}
    return dp.run_pathway(net, profiles, {2026: 10, 2032: futures}, 2037, threads=1, currency="EUR")


@pytest.fixture(scope="module")
def saved(pathway, tmp_path_factory):
    pathway.to_json(path := tmp_path_factory.mktemp("pathway") / "pathway.json")
    return dp.Pathway.from_json(path)


def text_of(path):
    return " ".join(re.sub(r"<[^>]*>", " ", path.read_text(encoding="utf-8")).split())


@pytest.mark.parametrize(("year", "future"), [(2026, None), (2032, "slow"), (2032, "fast")])
def test_a_stages_plan_is_checked_evaluated_and_written_back_as_any_plan(net, profiles, later, saved, year, future):
    plan, history = saved.plan(year, future), later if future == "fast" else profiles
    assert dp.validate_plan(net, plan).ok
    growth = plan.uncertainty.load_growth_percent[1]
    evaluation = dp.evaluate_plan(net, plan, history, load_growth_percent=growth, generation_growth_percent=None)
    assert evaluation.validation.ok and evaluation.unserved_mwh == 0
    assert evaluation.investment_cost + evaluation.operating_cost == pytest.approx(plan.cost, rel=1e-5)
    built = copy.deepcopy(net)
    dp.attach_operation(built, plan, history)
    assert (built.line.parallel[0], len(built.storage)) == ((2, 0) if future == "fast" else (1, 1))


@pytest.mark.long
def test_a_stages_plan_has_a_report_of_its_own(net, profiles, saved, tmp_path):
    dp.write_report(tmp_path / "r.html", net, saved.plan(2035, "slow"), profiles, alternatives=False, controls=False)
    assert "what stands in the stage 2032 (slow) of a pathway" in text_of(tmp_path / "r.html")


@pytest.mark.long
def test_the_report_has_the_baselines_the_no_regret_list_and_each_stage(net, pathway, tmp_path):
    dp.write_report(tmp_path / "r.html", net, pathway)
    text = text_of(tmp_path / "r.html")
    assert f"In 2026, spend {pathway.builds.capex[0]:,.0f} EUR on a battery" in text
    for cost in (pathway.cost, *pathway.baselines.values()):
        assert f"{cost:,.0f} EUR" in text
    assert "Every future has a battery" in text and "New in 2032: the upgrade of line 0." in text
    assert "The net first fails in 2026, at line 0." in text and "priced for one stage only: 2032 (fast)" in text
    assert "2032 (fast) history" in text and "2032 (slow) 2037 50 % 12 % 100 %" in text


@pytest.mark.long
def test_a_saved_stage_is_not_checked_over_profiles_that_are_not_its_own(net, profiles, saved, tmp_path):
    with pytest.warns(dp.PlanningWarning, match=r"Stage 2032 \(fast\) was planned on other profiles"):
        dp.write_report(tmp_path / "r.html", net, saved, profiles, alternatives=False)
    text = text_of(tmp_path / "r.html")
    assert "2032 (slow) history" in text and "2032 (fast) own cases" in text


def test_the_timeline_has_a_bar_only_where_a_measure_stands(pathway):
    bars = [bar for bar in plotting.plot_timeline(pathway).axes[0].patches if bar.get_width()]
    spans = [(round(bar.get_center()[1]), bar.get_x(), bar.get_width()) for bar in bars]
    # The battery's row has the first stage and the slow future, and the cable's the fast one.
    assert spans == [(0, 2026, 6), (0, 2032, 6), (1, 2032, 6)]


def test_the_spending_is_that_of_each_stage(pathway):
    outlay, yearly = ([bar.get_height() for bar in axes.patches] for axes in plotting.plot_spending(pathway).axes)
    assert outlay == pytest.approx(pathway.spending.capex.tolist()) and outlay[2] == pytest.approx(8 * 150_000)
    assert yearly == pytest.approx([plan.cost for plan in pathway.plans])


@pytest.mark.long
def test_a_pathway_that_builds_nothing_has_a_report(net, profiles, tmp_path):
    idle = dp.run_pathway(net, profiles, {2026: 0, 2030: 1}, 2035, threads=1)
    dp.write_report(tmp_path / "r.html", net, idle)
    assert "Build nothing in any stage." in text_of(tmp_path / "r.html")
    assert plotting.plot_timeline(idle).axes[0].get_title() == "The pathway builds nothing"


@pytest.mark.long
def test_outages_that_a_stage_does_not_cover_are_counted_and_warned_of(net, profiles, tmp_path):
    net = copy.deepcopy(net)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.1, 0.1, 0, max_i_ka=0.26)
    pp.create_switch(net, 1, 1, "l", closed=False)
    net.line_upgrade = net.line_upgrade.iloc[:0]
    with pytest.warns(dp.PlanningWarning):
        pathway = dp.run_pathway(net, profiles, {2026: 0, 2030: 60}, 2035, n_minus_1=True, threads=1)
    dp.write_report(tmp_path / "r.html", net, pathway, alternatives=False)
    text = text_of(tmp_path / "r.html")
    assert re.search(
        r"Outages not covered Limits given up 2026( \S+)+? none none 2030 \S+ \S+ [\d,.]+ MWh none 1 none ", text
    )
    assert "a limit is not kept in 2030." in text and re.search(r"outage of line 0 2030 1\d\d\.\d %", text)


def test_what_takes_one_plan_says_how_to_get_it(net, profiles, pathway, tmp_path):
    for use in (
        lambda: dp.validate_plan(net, pathway, profiles),
        lambda: dp.apply_plan(copy.deepcopy(net), pathway),
        lambda: plotting.plot_feeder(net, pathway),
        lambda: dp.write_report(tmp_path / "r.html", net, pathway, validation=dp.validate_plan(net, pathway.plans[0])),
    ):
        with pytest.raises(dp.InputError, match=r"pathway\.plan\(year"):
            use()


@pytest.mark.long
def test_the_workbook_and_the_geojson_have_each_stage(net, pathway, tmp_path):
    net = copy.deepcopy(net)
    net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": [7.8, y]}) for y in (48.4, 48.45)]
    dp.write_geojson(tmp_path / "plan.geojson", net, pathway)
    found = [each["properties"] for each in json.loads((tmp_path / "plan.geojson").read_text())["features"]]
    stands = [(2026, None, "storage"), (2032, "slow", "storage"), (2032, "fast", "line")]
    assert [(each["year"], each["future"], each["kind"]) for each in found] == stands
    dp.write_workbook(tmp_path / "book.xlsx", net, pathway, alternatives=False)
    sheets = pd.read_excel(tmp_path / "book.xlsx", sheet_name=None)
    cable = sheets["measures"].iloc[-1]
    assert (cable.future, cable.becomes[:4], cable.length_km, cable.capex) == ("fast", "2 × ", 8, 8 * 150_000)
    assert sheets["failures"].query("element == 'line'").year.tolist() == [2026, 2032, 2032]
