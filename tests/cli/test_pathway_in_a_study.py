"""The tiny study for ten years, at no interest. In one future the load doubles after five, when PV costs half."""

import html
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from tests.cli.cli_helpers import CANDIDATES, COST, NET, PROFILES, PV_MW, cli, problems_of, write_series, write_study

STUDY = NET, PROFILES, CANDIDATES, "[plan]\ndiscount_rate_percent = 0\nthreads = 1\n"
FAST = "../<b>fast"
PATHWAY = f"""[pathway]
end_year = 2035
future_weights = {{ slow = 3, "{FAST}" = 1 }}
capex_factors.pv.2031 = 0.5
stages.2026 = 0
stages.2031 = {{ slow = 0, "{FAST}" = {{ load_growth_percent = {{ School = 100 }} }} }}
"""
DOUBLED_COST = 2 * COST - PV_MW * 25_000
PATHWAY_COST = 5 * COST + 5 * (0.75 * COST + 0.25 * DOUBLED_COST)


def with_stages(stages):
    return *STUDY, f"[pathway]\nend_year = 2035\n[pathway.stages]\n{stages}\n"


@pytest.mark.long
def test_run_writes_the_pathway_its_tables_a_net_for_each_stage_and_the_report():
    result = cli("run", write_study(*STUDY, PATHWAY), "--out", "out")
    assert result.exit_code == 0, result.output
    assert dp.Pathway.from_json("out/pathway.json").cost == pytest.approx(PATHWAY_COST, rel=1e-3)
    stages, builds = (pd.read_csv(f"out/{name}.csv") for name in ("stages", "builds"))
    assert stages.capex.tolist() == pytest.approx([2e6, 0, 1e6], rel=1e-2)
    assert stages.ac_checked_in.tolist() == ["history"] * 3
    assert builds.year.tolist() == [2026, 2031]
    assert pd.read_csv("out/no_regret.csv").size_mw.tolist() == pytest.approx([PV_MW], rel=1e-2)
    sizes = {path.name: pp.from_json(str(path)).sgen.p_mw.sum() for path in Path("out").glob("net-*")}
    assert sizes == pytest.approx({"net-2026.json": 2, "net-2031-slow.json": 2, "net-2031-____b_fast.json": 4}, 1e-2)
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert html.escape(FAST) in page and "<b>" not in page and "multiplied by 0.5 from 2031" in page
    assert page.count("<img") == 2 + 3
    cases = pd.read_csv("out/critical_cases.csv", index_col="file").import_mw
    files = [f"{folder}/nothing-built/highest-import.json" for folder in ("2026", "2031-slow", "2031-____b_fast")]
    assert cases[files].tolist() == pytest.approx([1, 1, 2], rel=1e-3)


@pytest.mark.long
def test_overwriting_leaves_no_file_of_the_earlier_run(plain_report):
    study = write_study(*with_stages("2026 = 0\n2030 = 10"))
    assert cli("run", study, "--out", "out", "--skip-history").exit_code == 0
    assert pd.read_csv("out/stages.csv").ac_checked_in.tolist() == ["own cases"] * 2
    assert cli("run", study, "--out", "out").exit_code == 2
    assert cli("run", write_study(), "--out", "out", "--overwrite", "--skip-history").exit_code == 0
    assert Path("out/plan.json").exists()
    assert not [*Path("out").glob("net-*"), *Path("out").glob("pathway.json"), *Path("out").glob("builds.csv")]


@pytest.mark.long
def test_a_stage_that_sheds_load_is_named_and_gives_the_status_3():
    result = cli("run", write_study(*with_stages("2026 = 0\n2030 = 5000")), "--out", "out", "--skip-cases")
    assert result.exit_code == 3 and "Stage 2030: LOAD IS SHED" in result.output
    assert "a limit is not kept in 2030." in Path("out/report.html").read_text(encoding="utf-8")


def test_check_says_what_each_stage_is():
    output = cli("check", write_study(*STUDY, PATHWAY)).output
    assert f"2031 ({FAST}): through 2035, weight 0.25, load growth 100 % for load 0; 0 % for all others" in output
    assert "method = history" in output


def test_a_stages_profiles_replace_keys_of_the_studys_and_keep_the_new_loads():
    write_series("later.csv", {"School (kW)": [3000] * 4})
    write_series("charger.csv", {"Charger (kW)": [11] * 4})
    new_loads = '[[new_loads]]\nbuses = [2]\nfile = "charger.csv"\n'
    study = dp.read_study(write_study(new_loads, *with_stages('2026 = 0\n2030.profiles.load_table = "later.csv"')))
    own = study.pathway["stages"][2030].profiles
    assert own.load_p_mw.mean().to_dict() == pytest.approx({0: 3, 1: 0.011})
    assert own.price_per_mwh.mean() == 100 and len(study.net.load) == 2 and "later.csv" in study.sha256


@pytest.mark.long
def test_generation_growth_goes_by_name_in_a_single_plan(plain_report):
    net = pp.from_json("net.json")
    pp.create_sgen(net, 1, 0.5, type="PV", name="Roof")
    pp.to_json(net, "net.json")
    study = write_study(*STUDY, "[uncertainty]\ngeneration_growth_percent = { Roof = 200 }\n")
    assert cli("run", study, "--out", "out").exit_code == 0
    assert dp.Plan.from_json("out/plan.json").pv.p_mw.sum() == pytest.approx(PV_MW - 1.5, rel=1e-2)
    evaluation = pd.read_csv("out/evaluation.csv", index_col=0)
    assert evaluation.loc["bill", "plan"] == pytest.approx(12 * 365 * 100, rel=1e-2)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (with_stages("2030 = 0\n2026 = 5"), "[pathway] stages: the years 2030, 2026 are out of order"),
        (with_stages("soon = 0"), "stages has the key 'soon'"),
        (with_stages("2026 = { a = 1, b = 2 }\n2030 = { a = 1, c = 2 }"), "has the futures ['a', 'c']"),
        (with_stages("2026 = { load_growth = 5 }"), "[pathway.stages.2026] There is no key 'load_growth'"),
        (with_stages("2026.a.load_growth_percent = -200"), "[pathway.stages.2026.a] load_growth_percent=-200"),
        (with_stages("2026.load_growth_percent.Mill = 5"), "Mill"),
        (with_stages('2026.profiles.pv = "none.csv"'), "none.csv"),
        (with_stages('2026.generation_growth_percent."gen 4" = 5'), "stage 2026: generation_growth_percent names"),
        ((*STUDY, "[pathway]\nstages.2026 = 0\n"), "The key end_year is missing"),
        ((*STUDY, PATHWAY, "[uncertainty]\nload_growth_percent = 5\n"), "has no effect beside [pathway]"),
    ],
)
def test_a_fault_is_named_before_any_solve(tables, message):
    (problem,) = problems_of(*tables)
    assert message in problem


def test_the_sensitivity_refuses_a_pathway_by_name():
    result = cli("sensitivity", write_study(*STUDY, PATHWAY), "--out", "out")
    assert result.exit_code == 2 and "[pathway]" in result.output and "Choose a stage with --year" in result.output


@pytest.mark.long
def test_a_batch_plans_each_variant_in_stages_and_again_only_what_changed():
    def batch(end_years):
        study = write_study(*with_stages("2026 = 0\n2031 = 100"), f"[vary]\npathway.end_year = {end_years}\n")
        result = cli("batch", study, "--workers", 1, "--out", "out")
        assert result.exit_code == 0 and "expected present values of 2026 through 2035" in result.output
        return pd.read_csv("out/summary.csv")

    assert batch([2035]).reused.tolist() == [False]
    table = batch([2035, 2032])
    assert table.reused.tolist() == [True, False]
    assert table.cost.tolist() == pytest.approx([15 * COST, 9 * COST], rel=1e-3)
    assert table.pv_mw.tolist() == pytest.approx([PV_MW] * 2, rel=1e-2)
    assert table.expected_capex.tolist() == pytest.approx([4e6] * 2, rel=1e-2)
    assert dp.Pathway.from_json(Path("out/plans", table.plan[1])).stages.last_year.tolist() == [2030, 2032]


@pytest.mark.long
def test_a_case_is_planned_again_when_the_profiles_of_a_stage_change():
    study = dp.read_study(write_study(*STUDY))
    history = study.profiles

    def row(factor):
        later = dp.Outlook(profiles=dp.Profiles(factor * history.load_p_mw, history.pv_pu, history.price_per_mwh))
        case = dp.Case("a", study.net, history, stages={2026: 0, 2031: later}, end_year=2035, **study.options)
        return dp.run_plans([case], out="out", workers=1).iloc[0]

    first, again, doubled = row(1), row(1), row(2)
    assert [first.reused, again.reused, doubled.reused] == [False, True, False]
    assert [again.cost, doubled.plan.load().cost] == pytest.approx([10 * COST, 15 * COST], rel=1e-3)
