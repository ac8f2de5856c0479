from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from tests.cli.cli_helpers import NET, cli, write_series, write_study
from tests.planning.test_outages import weak_ring

PROFILES = '[profiles]\nload_table = { file = "loads.csv", unit = "MW" }\n'
TWINS = "[[line_upgrades]]\nlines = [2]\nparallel = 2\ncapex_per_km = 40_000\n"
PLAN = '[plan]\nmethod = "history"\nn_minus_1 = true\noutage_max_loading_percent = 110\noutage_min_vm_pu = 0.92\n'


@pytest.fixture(autouse=True)
def ring(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    net = weak_ring()
    net.line["name"] = ["<b>Mill</b>", None, None, None, None]
    pp.to_json(net, "net.json")
    write_series("loads.csv", {load: [0.4, 0.4, 0.4, 1] for load in range(4)})


@pytest.mark.long
def test_a_study_without_candidates_gives_a_table_a_map_and_the_status_of_a_failure():
    result = cli("outages", write_study(NET, PROFILES, PLAN))
    assert result.exit_code == 3 and "2 of 4 covered" in result.stdout and "close line 4" in result.stdout
    assert pd.read_csv("study-outages/outages.csv").ok.tolist() == [False, True, False, True]
    assert Path("study-outages/outages.png").read_bytes().startswith(b"\x89PNG")
    assert cli("outages", write_study(NET, PROFILES, PLAN.replace("110", "130"))).exit_code == 0
    result = cli("hosting", "study.toml", "--kind", "load", "--n-minus-1", "--bus", 1)
    assert result.exit_code == 0 and pd.read_csv("study-hosting/hosting_capacity.csv").outage_index.tolist() == [0]


@pytest.mark.long
def test_a_plan_is_reported_with_the_switch_that_mends_each_outage():
    study = write_study(NET, PROFILES + "price_per_mwh = 0\n", TWINS, PLAN)
    assert cli("run", study, "--out", "out").exit_code == 0
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert (
        "Upgrade line 2 to serve the load in single outages" in page
        and "Outages not covered: none (2 with nothing built)" in page
    )
    assert page.count("close switch 0 of line 4") == 3 and page.count(">the other circuits carry on<") == 1
    assert "<b>Mill" not in page and pd.read_csv("out/outages.csv").ok.all()
    assert cli("outages", study, "--plan", "out/plan.json").exit_code == 0


@pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
@pytest.mark.long
def test_a_batch_counts_the_outages_that_are_given_up():
    study = dp.read_study(write_study(NET, PROFILES + "price_per_mwh = 0\n", TWINS, PLAN))
    options = {"free": study.options, "no budget": study.options | {"max_capex": 0}}
    cases = [dp.Case(name, study.net, study.uncertainty, **own) for name, own in options.items()]
    assert dp.run_plans(cases, workers=1).uncovered_outages.tolist() == [0, 2]


@pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
@pytest.mark.long
def test_a_stage_is_checked_under_its_growth_with_what_stands_by_then():
    stages = "[pathway]\nend_year = 2035\nstages = { 2026 = -40, 2031 = { slow = -40, fast = 0 } }\n"
    path = write_study(NET, PROFILES + "price_per_mwh = 0\n", TWINS, PLAN, stages)
    study = dp.read_study(path)
    dp.run_pathway(study.net, study.uncertainty, **study.pathway, **study.options).to_json("pathway.json")
    fast, built = ("--year", 2033, "--future", "fast"), ("--plan", "pathway.json")
    statuses = [cli("outages", path, *each).exit_code for each in (("--year", 2030), fast, (*fast, *built))]
    assert statuses == [0, 3, 0]
    assert "begin in 2026, 2031. Choose one with --year" in cli("outages", path, *built).stderr
    assert "the futures have split" in cli("outages", path, "--year", 2033, *built).stderr
