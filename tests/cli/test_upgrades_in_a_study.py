"""Upgrades from the study file to the results. The school draws 1 MW through a line that is rated for 0.69 MVA."""

from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from tests.cli.cli_helpers import NET, PROFILES, cli, problems_of, write_study

LOADS = '[profiles]\nload_table = "loads.csv"\n'
PLAN = '[plan]\nmethod = "tsso"\ndiscount_rate_percent = 0\nmax_loading_percent = 2\n'
TWIN = '[[line_upgrades]]\nlines = [0]\nparallel = 2\ncapex_per_km = 80_000\nname = "=<b>twin"\n'


@pytest.mark.long
def test_a_study_of_upgrades_alone_needs_no_price_and_lists_what_it_builds():
    assert cli("run", write_study(NET, LOADS, TWIN, PLAN), "--out", "out").exit_code == 0
    assert dp.Plan.from_json("out/plan.json").cost == pytest.approx(80_000 / 40)
    table = pd.read_csv("out/upgrades.csv")
    assert table[["element", "element_index", "parallel", "capex"]].values.tolist() == [["line", 0, 2, 80_000]]
    assert not table.name[0].startswith("=")
    assert pp.from_json("out/net.json").line.parallel.tolist() == [2, 1]
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "Upgrade line 0 to relieve the overloads. That costs 2,000 a year." in page
    assert "2 × 0.1 + j0.1 Ω/km (=&lt;b&gt;twin)" in page


def test_a_batch_sums_the_upgrades_and_saves_against_the_net_as_it_stands():
    study = dp.read_study(write_study(NET, LOADS, "[offer_upgrades]\nline_capex_per_km = { mv = 60_000 }\n", PLAN))
    row = dp.run_plans([dp.Case("school", study.net, study.profiles, **study.options)], workers=1).loc["school"]
    assert row[["line_upgrades", "trafo_upgrades", "upgraded_km", "upgrade_capex"]].tolist() == [1, 0, 1, 60_000]
    assert row.baseline_unserved_mwh == pytest.approx((1 - 0.02 * 20 * 3**0.5) * 8760, rel=0.02)


@pytest.mark.long
def test_the_remedies_are_compared_alone_and_together():
    battery = "[[storage_candidates]]\nbuses = [1]\nmax_p_mw = 1\nmax_e_mwh = 1\ncapex_per_mwh = 1e5\n"
    study = dp.read_study(write_study(NET, LOADS + "price_per_mwh = 0\n", TWIN, battery, PLAN))
    table = dp.compare_remedies(study.net, study.profiles, workers=1, enforce_ac=False, **study.options)
    assert table.index.tolist() == ["nothing", "batteries", "lines", "best mix"]
    # A battery is of no use to a load that never falls.
    assert table.unserved_mwh.batteries == pytest.approx(table.unserved_mwh.nothing)
    assert table.cost.tolist() == pytest.approx([10_000 * table.unserved_mwh.nothing] * 2 + [2000] * 2)
    assert table.capex.tolist() == [0, 0, 80_000, 80_000]
    names = [label.get_text() for label in dp.plotting.plot_remedies(table).axes[0].get_yticklabels()]
    assert names == ["Nothing", "Batteries", "Lines", "Best mix"]


def test_bad_upgrades_are_named_by_their_table_and_element():
    lines = "[[line_upgrades]]\nlines = [1]\nparallel = 1\ncapex_per_km = 1\n"
    others = "[[trafo_upgrades]]\ntrafos = [0]\n[offer_upgrades]\nline_capex_per_km = { 0.4 = 1 }\n"
    problems = " ".join(problems_of(NET, PROFILES, lines, others))
    assert "[line_upgrades] line 1: it changes nothing" in problems
    assert "[trafo_upgrades] capex is missing" in problems
    assert 'a voltage in kV such as "0.4"' in problems


def test_a_table_of_candidates_has_power_factors():
    Path("sites.csv").write_text("Bus;Min power factor;Q at night\n1;0,9;yes\n2;;\n")
    sites = '[[pv_candidates]]\nfile = "sites.csv"\nmax_p_mw = 1\ncapex_per_mw = 1\n'
    rows = dp.read_study(write_study(NET, PROFILES, sites)).net.pv_candidate
    assert rows[["min_power_factor", "q_at_night"]].values.tolist() == [[0.9, True], [1, False]]
