from pathlib import Path

import pandas as pd
import pytest

import pp_derplan as dp
from tests.assessment.hosting_helpers import flow
from tests.cli.cli_helpers import NET, PROFILES, PV_MW, cli, tiny_net, write_study

LIMITS = "[plan]\nmax_loading_percent = 10\n"


def test_a_study_without_candidates_or_price_gives_a_table_and_a_map():
    study = write_study(NET, PROFILES.replace("price_per_mwh = 100\n", ""), LIMITS)
    result = cli("hosting", study)
    assert result.exit_code == 0 and "max_loading_percent" in result.stdout and "up to 50 %" in result.stdout
    table = pd.read_csv("study-hosting/hosting_capacity.csv", index_col="bus_name")
    assert table.limit.tolist() == ["none", "max_loading_percent", "max_loading_percent"]
    assert flow(tiny_net(), 1, -0.5 * table.p_mw["School"]).res_line.loading_percent[0] == pytest.approx(10, rel=1e-5)
    assert Path("study-hosting/hosting_capacity.png").read_bytes().startswith(b"\x89PNG")
    again = cli("hosting", study, "--out", "study-hosting")
    assert again.exit_code == 2 and "--overwrite" in again.stderr


def test_load_at_one_bus_beside_a_plan_under_the_studys_growth():
    study = dp.read_study(write_study())
    dp.run_plan(study.net, study.uncertainty, **study.options).to_json("plan.json")
    path = write_study(NET, PROFILES, LIMITS, "[uncertainty]\nload_growth_percent = 50\n")
    assert cli("hosting", path, "--bus", 1, "--plan", "plan.json", "--out", "pv").exit_code == 0
    [pv_mw] = pd.read_csv("pv/hosting_capacity.csv").p_mw
    assert flow(tiny_net(), 1, -0.5 * (pv_mw + PV_MW), 1.5).res_line.loading_percent[0] == pytest.approx(10, rel=1e-4)
    assert cli("hosting", path, "--bus", 1, "--kind", "load", "--power-factor", 0.8, "--out", "load").exit_code == 0
    [load_mw] = pd.read_csv("load/hosting_capacity.csv").p_mw
    assert flow(tiny_net(), 1, load_mw * (1 + 0.75j), 1.5).res_line.loading_percent[0] == pytest.approx(10, rel=1e-5)


@pytest.mark.parametrize(
    ("growth", "arguments"),
    [
        ("[uncertainty]\nload_growth_percent = 20\nload_growth_factors = { School = 3 }\n", ()),
        ("[pathway]\nend_year = 2040\nstages = { 2026 = 0, 2031 = 60, 2036 = 90 }\n", ("--year", 2035)),
    ],
)
def test_the_loads_grow_by_their_factors_or_as_in_the_chosen_stage(growth, arguments):
    result = cli("hosting", write_study(NET, PROFILES, LIMITS, growth), "--bus", 1, "--out", "pv", *arguments)
    assert result.exit_code == 0 and "left out" not in result.stdout
    [pv_mw] = pd.read_csv("pv/hosting_capacity.csv").p_mw
    assert flow(tiny_net(), 1, -0.5 * pv_mw, 1.6).res_line.loading_percent[0] == pytest.approx(10, rel=1e-4)


@pytest.mark.parametrize(
    ("tables", "arguments", "words"),
    [
        ((NET, PROFILES), ("--kind", "wind"), "kind is 'wind'"),
        ((NET, PROFILES), ("--year", 2030), "the study has no [pathway]"),
        ((NET, PROFILES), ("--future", "fast"), "Give --year too"),
        ((NET, PROFILES, "[pathway]\nend_year = 2030\nstages.2026 = 0\n"), ("--year", 2031), "from 2026 to 2030"),
        ((NET, PROFILES), ("--bus", 9), "buses has 9"),
        ((NET, PROFILES), ("--plan", "missing.json"), "missing.json"),
        ((NET, PROFILES.replace('pv = "pv.csv"\n', "")), (), "pv in [profiles]"),
        ((NET, PROFILES, "[vary]\nmax_vm_pu = [1.05, 1.1]\n"), (), "Remove [vary]"),
    ],
)
def test_bad_input_writes_nothing(tables, arguments, words):
    result = cli("hosting", write_study(*tables), *arguments)
    assert result.exit_code == 2 and words in result.stderr
    assert not Path("study-hosting").exists()


@pytest.mark.parametrize("curve", ["cos_phi_p", "[[1.03, 0], [1.07, -0.3]]"])
def test_the_firm_and_the_flexible_figure_stand_side_by_side(curve):
    """The sun stays at half of the rated power and the voltage below 1.03 pu, so neither curve sets in."""
    study = write_study(NET, PROFILES, LIMITS)
    result = cli("hosting", study, "--bus", 1, "--max-curtailment-percent", 20, "--q-curve", curve)
    assert result.exit_code == 0 and "may lose 20 %" in result.stdout and "p_mw flexible_p_mw" in result.stdout
    [row] = pd.read_csv("study-hosting/hosting_capacity.csv").itertuples()
    assert flow(tiny_net(), 1, -0.5 * row.p_mw).res_line.loading_percent[0] == pytest.approx(10, rel=1e-5)
    assert row.flexible_p_mw == pytest.approx(row.p_mw / 0.8, rel=5e-4)
