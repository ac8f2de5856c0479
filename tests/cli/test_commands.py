import hashlib
import re
import signal
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.cli import run
from pp_derplan.cli.results import NAMES
from pp_derplan.solve.record import Record
from tests.cli.cli_helpers import (
    CANDIDATES,
    COST,
    NET,
    PLAN,
    PROFILES,
    PV_MW,
    cli,
    tiny_net,
    write_series,
    write_study,
)

#: The files for a net without coordinates, and the tables that take the history.
PLAIN = set(NAMES) - {"plan.geojson", "capacitor_sites.csv", "controls.csv", "demand_charges.csv", "outages.csv"}
PLAIN -= {"outages_nothing_built.csv"}
OF_THE_HISTORY = ("evaluation", "bills", "energies", "cash_flow", "alternatives", "stress", "schedule")


def contents(folder="."):
    return {path.name: path.is_file() and path.read_bytes() for path in Path(folder).iterdir()}


@pytest.fixture
def no_solving(monkeypatch):
    monkeypatch.setattr("pp_derplan.planning.run.plan_among_loops", lambda *_: pytest.fail("It began to solve."))


def test_the_module_runs_as_the_command():
    done = subprocess.run([sys.executable, "-m", "pp_derplan", "--version"], capture_output=True, text=True, check=True)
    assert re.fullmatch(r"pp-derplan \d+\.\d+\S* \(pandapower \S+\)\n", done.stdout)


def test_help_lists_the_commands():
    commands = ["demo", "init", "check", "run", "batch", "hosting", "sensitivity", "outages"]
    assert re.findall(r"(?m)^  ([a-z]+)  ", cli("--help").stdout) == commands


@pytest.mark.long
def test_init_writes_a_study_that_check_accepts_and_keeps_what_is_there(no_solving):
    assert cli("init", "new/study").exit_code == 0
    before = contents("new/study")
    result = cli("check", "new/study/study.toml")
    assert (result.exit_code, result.stderr) == (0, "")
    assert "950 kWh per kW installed a year" in result.stdout
    assert "method = history" in result.stdout
    assert "representative days" not in result.stdout
    assert "Candidates: 32 for PV, 4 for storage" in result.stdout
    assert cli("init", "new/study").exit_code == 2
    assert contents("new/study") == before


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize("study", ["lost.toml", ".", "net.json"])
def test_bad_input_is_a_message_and_status_2(command, study):
    before = contents()
    result = cli(command, study)
    assert result.exit_code == 2
    assert result.stderr.startswith(f"Error: {study}: ")
    assert contents() == before


def test_a_warning_is_one_plain_line(no_solving):
    result = cli("check", write_study(NET, PROFILES.replace("100", "0.3"), CANDIDATES))
    assert result.exit_code == 0
    assert re.fullmatch(r"Warning: price_per_mwh [^\n]*kWh[^\n]*\n", result.stderr)


def test_check_shows_the_representative_days_of_a_method_that_has_them(no_solving):
    assert "representative days" in cli("check", write_study(NET, PROFILES, CANDIDATES, PLAN)).stdout


def test_check_names_the_variant_that_is_at_fault(no_solving):
    result = cli("check", write_study(NET, PROFILES, CANDIDATES, "[vary]\nload_budget = [1, -1]"))
    assert result.exit_code == 2
    assert "With load_budget=-1: [plan] Option load_budget is -1" in result.stderr


def test_run_writes_the_plan_the_net_the_tables_and_the_report():
    study = write_study('title = "Hill farm"', NET, PROFILES, CANDIDATES + 'name = "=1+1"', PLAN)
    result = cli("run", study)
    assert result.exit_code == 0
    first, *_, last = result.stdout.splitlines()
    assert first.startswith("Build 2 MW of PV at bus 1 (School). That saves 338,")
    assert last == f"Start with {Path('study-results', 'report.html')}"
    out = Path("study-results")
    assert set(contents(out)) == PLAIN - {"stress.csv"}
    plan = dp.Plan.from_json(out / "plan.json")
    assert plan.cost == pytest.approx(COST)
    assert plan.provenance["files_sha256"] == {
        name: hashlib.sha256(Path(name).read_bytes()).hexdigest()
        for name in ("study.toml", "net.json", "loads.csv", "pv.csv")
    }
    assert pp.from_json(out / "net.json").sgen.p_mw.tolist() == pytest.approx([PV_MW])
    assert pd.read_csv(out / "pv_sites.csv").to_dict("records") == [
        {"candidate": 0, "bus": 1, "p_mw": pytest.approx(PV_MW), "name": "'=1+1", "bus_name": "School"}
    ]
    assert pd.read_csv(out / "dispatch.csv")["pv_p_mw 0"].tolist() == pytest.approx([0, 1, 1, 0] * 2)
    schedule = pd.read_csv(out / "schedule.csv", index_col="time")
    assert schedule.index.tolist() == pd.read_csv(out / "ac_steps.csv").time.tolist()
    assert schedule["pv_p_mw 0"].tolist() == pytest.approx([0, 1, 1, 0] * 2)
    assert pd.read_csv(out / "ac_steps.csv").time.iloc[-1] == "2021-06-02 18:00:00"
    book = openpyxl.load_workbook(out / "plan.xlsx")
    assert (book["summary"]["B1"].value, book["pv_sites"]["D2"].value) == ("Hill farm", "=1+1")
    assert "alternatives" in book
    page = (out / "report.html").read_text("utf-8")
    assert all(text in page for text in ("Hill farm", "The input is study.toml, net.json, loads.csv and pv.csv."))
    assert len(dp.read_study(write_study(NET.replace("net.json", f"{out}/net.json"), PROFILES)).net.sgen) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "earlier"], "already has plan.json"),
        (["--out", ".", "--overwrite"], "would replace the input net.json"),
        (["--out", "pv.csv"], "is a file"),
        (["--out", "pv.csv/out"], "Cannot write"),
    ],
)
def test_a_folder_that_cannot_take_the_results_is_refused_before_solving(arguments, message, no_solving):
    Path("earlier").mkdir()
    Path("earlier/plan.json").write_text("earlier")
    result = cli("run", write_study(), *arguments)
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.long
def test_overwrite_replaces_all_results_or_none_and_nothing_else(monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    Path("out").mkdir()
    for name in ("plan.json", "evaluation.csv", "notes.txt"):
        Path("out", name).write_text("earlier")
    before, command = contents("out"), ["run", write_study(), "--out", "out", "--overwrite", "--skip-history"]
    monkeypatch.setattr("pp_derplan.cli.results.save_report", full_disk)
    assert "No space left" in cli(*command).stderr
    assert contents("out") == before
    monkeypatch.setattr("pp_derplan.cli.results.save_report", lambda path, *_, **__: path.touch())
    assert cli(*command).exit_code == 0
    assert set(contents("out")) == {*PLAIN, "notes.txt"} - {f"{name}.csv" for name in OF_THE_HISTORY}
    assert dp.Plan.from_json("out/plan.json").cost == pytest.approx(COST)


@pytest.mark.long
def test_results_that_appear_during_the_run_are_kept_too(monkeypatch, plain_report):
    def plan_beside_another_run(*arguments, **options):
        Path("out").mkdir()
        Path("out/plan.json").write_text("the other's")
        return dp.run_plan(*arguments, **options)

    monkeypatch.setattr(run, "run_plan", plan_beside_another_run)
    assert "out-2" in cli("run", write_study(), "--out", "out").stdout
    assert contents("out") == {"plan.json": b"the other's"}
    assert set(contents("out-2")) == PLAIN - {"stress.csv"}


@pytest.mark.parametrize(
    ("options", "flags", "table"),
    [
        # The line carries 34.6 MVA, so 2 % of that cannot supply the night's 1 MW.
        ("max_loading_percent = 2", [], "shedding"),
        # 1 MW is 2.88675 % of it without losses, and 2.8875 % with them.
        ("max_loading_percent = 2.887\nenforce_ac = false", [], "ac_shedding"),
        ("max_loading_percent = 2.887\nenforce_ac = false", ["--skip-history"], "ac_violations"),
    ],
)
def test_shedding_or_an_ac_violation_is_status_3_with_the_results_written(options, flags, table, plain_report):
    assert cli("run", write_study(NET, PROFILES, CANDIDATES, PLAN + options), "--out", "out", *flags).exit_code == 3
    assert len(pd.read_csv(f"out/{table}.csv")) == 4


@pytest.mark.long
def test_the_history_is_checked_at_the_growth_that_was_planned_for(plain_report):
    # 4 % of the line is 1.39 MW. The day that is planned on stays below it; the other does so only without growth.
    loads = pd.read_csv("loads.csv", index_col=0)
    loads.iloc[-1] = 1300
    loads.to_csv("loads.csv")
    growth = "[uncertainty]\ndays = { 2021-06-01 = 1 }\nload_growth_percent = 20"
    study = write_study(NET, PROFILES, CANDIDATES, growth, PLAN + "max_loading_percent = 4\nenforce_ac = false")
    result = cli("run", study, "--out", "out")
    assert result.exit_code == 3
    assert "48 hours of the history, with loads grown by 20 %" in result.stdout
    assert pd.read_csv("out/shedding.csv").empty
    assert pd.read_csv("out/ac_shedding.csv").unserved_mw.tolist() == pytest.approx([1.56 - 0.8 * 3**0.5], abs=1e-3)


@pytest.mark.long
def test_a_history_plan_that_sheds_only_under_high_growth_says_so(plain_report):
    growth = "[uncertainty]\nload_growth_percent = [0, 10, 50]"
    options = PLAN.replace("tsso", "history") + "max_loading_percent = 4"
    result = cli("run", write_study(NET, PROFILES, CANDIDATES, growth, options), "--out", "out")
    assert result.exit_code == 3
    assert "Yes, in all 8 steps of the history, with loads grown by 10 %." in result.stdout
    assert "WARNING: With loads grown by 50 %, the plan sheds" in result.stdout
    # The line takes 1.386 MW, and the nights need 1.5 MW.
    assert pd.read_csv("out/stress.csv").unserved_mwh.tolist() == pytest.approx(
        [0, (1.5 - 0.8 * 3**0.5) * 4380], rel=0.01
    )


@pytest.mark.long
def test_a_worst_case_is_not_called_the_yearly_cost_and_ctrl_c_skips_its_price(monkeypatch, plain_report):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(run, "stress_beside", stop)
    growth = "[uncertainty]\nload_growth_percent = [0, 0, 50]"
    result = cli("run", write_study(NET, PROFILES, CANDIDATES, growth, PLAN.replace("tsso", "sro")), "--out", "out")
    assert result.exit_code == 0
    # With 3 MW of PV, the nights' 1 MW are bought in the history, and 1.5 MW in the worst case.
    costs = pd.read_csv("out/costs.csv").iloc[0]
    assert [costs.with_plan, costs.planned_cost] == pytest.approx([588_000, 807_000], rel=1e-3)
    assert "It is sized for a worst case." in result.stdout and "807," not in result.stdout
    assert set(contents("out")) == PLAIN - {"stress.csv"}


def test_ctrl_c_in_the_search_writes_the_best_plan_so_far(monkeypatch, plain_report):
    original = Record.__init__

    def interrupted(self, *arguments):
        original(self, *arguments)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Record, "__init__", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert cli("run", write_study(), "--out", "out").exit_code == 0
    finally:
        signal.signal(signal.SIGINT, previous)
    plan = dp.Plan.from_json("out/plan.json")
    assert plan.status == "interrupted"
    # A bound that meets the cost may do so from either side of its last digit.
    assert plan.lower_bound * (1 - 1e-12) <= COST <= plan.upper_bound * (1 + 1e-12)


@pytest.mark.long
@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt(), 0), (dp.InputError("A day fails."), 3)])
def test_an_unfinished_history_does_not_cost_the_plan(error, status, monkeypatch, plain_report):
    def stop(*_, **__):
        raise error

    monkeypatch.setattr(run, "evaluate_plan", stop)
    result = cli("run", write_study(), "--out", "out")
    assert result.exit_code == status
    assert "own cases" in result.stdout
    assert dp.Plan.from_json("out/plan.json").cost == pytest.approx(COST)


@pytest.mark.long
def test_the_demo_runs_twice_in_one_folder(monkeypatch, plain_report):
    net, profiles = tiny_net(), dp.read_study(write_study()).profiles
    dp.create_pv_candidate(net, 1, max_p_mw=5, capex_per_mw=1e6)
    monkeypatch.setattr(dp.examples, "ieee33_net", lambda: net)
    monkeypatch.setattr(dp.examples, "ieee33_profiles", lambda: profiles)
    for folder in ("pp-derplan-demo", "pp-derplan-demo-2"):
        result = cli("demo")
        assert result.exit_code == 0
        assert result.stdout.startswith("Build 2 MW of PV") and "8 steps of the history" in result.stdout
        assert set(contents(folder)) == PLAIN


def batch(*studies):
    result = cli("batch", *studies, "--out", "out", "--workers", 1)
    return result, pd.read_csv("out/summary.csv", index_col="case")


@pytest.mark.long
def test_batch_plans_each_variant_and_then_only_what_changed():
    vary = "[vary]\nprofiles.price_per_mwh = [100, 20]\nmax_capex = ['none', 1e6]"
    result, table = batch(write_study(NET, PROFILES, CANDIDATES, PLAN, vary))
    assert result.exit_code == 0
    assert table["profiles.price_per_mwh"].tolist() == [100, 100, 20, 20]
    # At a price of 20, a MW of PV saves 43,800 a year, less than it costs.
    assert table.pv_mw.tolist() == pytest.approx([PV_MW, 1, 0, 0])
    assert table.cost.iloc[0] == pytest.approx(COST)
    result, _ = batch(write_study(NET, PROFILES, CANDIDATES, PLAN, vary.replace("1e6", "5e5")))
    assert "2 planned, 2 unchanged, 0 failed" in result.stdout


def test_a_bad_study_costs_only_its_row():
    Path("north").mkdir()
    Path("north/study.toml").write_text("no TOML")
    write_study(NET, PROFILES, CANDIDATES, PLAN + "gapp = 1", name="=typo.toml")
    write_study()
    result, table = batch("north/study.toml", "*.toml")
    assert result.exit_code == 2
    assert table.status.to_dict() == {"north/study": "failed", "'=typo": "failed", "study": "optimal"}
    assert "Error: =typo: [plan] There is no key 'gapp' here. Did you mean 'gap'?" in result.stderr


def test_a_batch_that_sheds_load_is_status_3():
    write_series("loads.csv", {"School (MW)": [40] * 4})
    assert batch(write_study())[0].exit_code == 3


def test_batch_keeps_a_summary_that_is_not_its_own(no_solving):
    Path("summary.csv").write_text("mine")
    assert cli("batch", write_study(), "--out", ".", "--workers", 1).exit_code == 2
    assert Path("summary.csv").read_text() == "mine"


def test_batch_runs_on_a_scheduler():
    distributed = pytest.importorskip("distributed")
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **loopback) as cluster:
        assert cli("batch", write_study(), "--out", "out", "--scheduler", cluster.scheduler_address).exit_code == 0
        assert cluster.scheduler.n_tasks == 1
    assert pd.read_csv("out/summary.csv").cost.tolist() == pytest.approx([COST])
