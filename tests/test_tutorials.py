"""Runs each tutorial in an empty folder, and then checks what its prose says about its results."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

TUTORIALS = Path(__file__).parents[1] / "tutorials"
CLAIMS = {
    "1_first_plan": """
assert plan.status == "optimal" and len(plan.pv) == len(plan.storage) == 3
assert evaluation.savings > 0 and evaluation.yearly_cost < 0.9 * plan.cost and evaluation.validation.ok
assert dp.Plan.from_json("plan.json").cost == plan.cost
""",
    "2_existing_study": """
assert first.unserved_mwh > 0 and first.storage.max_e_mwh.sum() < plan.storage.max_e_mwh.sum()
assert first_check.ok and first_check.unserved_mwh > 0
assert plan.storage.query("bus >= 10").max_e_mwh.sum() > 0.75 * plan.storage.max_e_mwh.sum()
assert validation.ok and validation.shedding.empty
assert abs(validation.min_vm_pu - 0.94) < 1e-5 and 0 < len(validation.reoperated_days) < 183
assert (lowest.validate_plan - lowest.run_timeseries).abs().max() < 1e-5
""",
    "3_your_own_data": """
assert abs(load_p_mw.sum().sum() / 4 - kwh.sum() / 1000) < 0.1
assert uncertainty.pv_band.mean.iloc[:, 0].idxmax() in (11, 12)
assert 8 <= uncertainty.load_band.mean.sum(axis=1).idxmax() <= 16
assert plan.status == "optimal" and len(plan.pv)
""",
    "4_method_and_budget": """
moved = plan.worst_case.load_p_mw.sum(axis=1) / uncertainty.load_band.mean.sum(axis=1)
assert set(moved.nlargest(3).index) == {2, 5, 6} and set(moved.nsmallest(3).index) == {0, 1, 7}
assert sweep.robustness_cost.max() < 0.1 * (sweep.cost[8] - sweep.cost[0])
steady, grown = regret.loc[0], regret.loc[30]
trusting, careful, gloomy = ["tsso", "arso 0"], ["arso 4", "arso 8"], ["sro", "aro 4", "aro 8"]
assert steady.regret_percent[trusting].max() < 1 and steady.regret_percent[careful].between(0.4, 2).all()
assert grown.unserved_mwh[careful].max() < grown.unserved_mwh[trusting].min()
assert grown.regret_percent[careful].max() < grown.regret_percent[trusting].min() / 2
for rows in (steady, grown):
    assert set(rows.regret_percent.nlargest(3).index) == set(gloomy)
    assert rows.pv_mw[gloomy].max() < rows.pv_mw["hindsight"] / 2
""",
    "5_paper_comparison": """
apart = table[["pv_deviation_mw", "storage_deviation_mwh"]].abs()
assert all((apart.loc[f"arso {budget}"] < apart.loc[f"aro {budget}"]).all() for budget in (0, 10, 20))
assert apart.pv_deviation_mw.drop("perfect").idxmin() == "tsso"
assert table.cost.idxmax() == "sro" and (table.capex[["sro", "aro 10", "aro 20"]] == 0).all()
assert table.storage_mwh["aro 0"] > 0 and table.storage_mwh["arso 10"] > table.storage_mwh["arso 0"]
arso = curve.loc[["arso 0", "arso 10", "arso 20"]]
assert (arso.autonomy_percent > curve.autonomy_percent["perfect"]).all()
assert arso.cost.max() < 1.03 * curve.cost["perfect"] < curve.cost["aro 0"] < curve.cost["sro"]
""",
    "6_battery_or_cable": """
assert set(as_it_stands.violations.kind) == {"min_vm_pu"} and set(as_it_stands.violations["index"]) <= set(range(3, 12))
assert 8 < table.cost["batteries"] / table.cost["lines"] < 12
assert abs(table.cost["reactive power"] / table.cost["lines"] - 1) < 0.15
assert evaluations["lines"].yearly_cost < evaluations["reactive power"].yearly_cost
assert net.res_bus.vm_pu.min() >= 0.95
""",
    "7_network_plan": """
assert net.line.name[failing.element_index].tolist() == ["Substation-Northgate"]
assert net.line.name[failing.loading_index].tolist() == ["Substation-Market"]
built = pathway.builds.groupby("year").kind.agg(list).to_dict()
assert built == {2027: ["switching"] * 2, 2031: ["storage"], 2038: ["upgrade"] * 2}
assert pathway.plan(2038, "low").upgrades.empty and pathway.baselines["at_once"] > 2 * pathway.cost
assert net.res_bus.vm_pu.min() >= 0.9 and net.res_line.loading_percent.max() <= 100
""",
}
each_tutorial = pytest.mark.parametrize("path", sorted(TUTORIALS.glob("*.ipynb")), ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def assert_pictures_are_shown(cells):
    for cell in cells:
        pictures = [output for output in cell.outputs if "image/png" in output.get("data", {})]
        assert len(pictures) == cell.source.count("dp.plotting."), cell.source


@each_tutorial
def test_tutorial_is_stored_with_the_small_outputs_of_one_run(path):
    """``tutorials/refresh.py`` stores it so."""
    cells = code_cells(nbformat.read(path, as_version=4))
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert_pictures_are_shown(cells)
    assert "ipykernel" not in path.read_text(encoding="utf-8")
    assert path.stat().st_size < 150_000


@pytest.mark.exhaustive
@each_tutorial
def test_tutorial_runs_and_its_prose_is_true(path, tmp_path, monkeypatch):
    # Each further worker spends seconds on its imports, while the other cores are busy with tests.
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    notebook = nbformat.read(path, as_version=4)
    cells = code_cells(notebook)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[path.stem]))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert_pictures_are_shown(cells)
