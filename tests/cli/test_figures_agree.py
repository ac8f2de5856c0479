"""The printout, the page, the workbook and the CSV files of one run tell the same, and can be handed on."""

import re
import zipfile
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from lxml import html

from pp_derplan.report import pictures
from tests.cli.cli_helpers import CANDIDATES, NET, PLAN, PROFILES, cli, tiny_net, write_series, write_study


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr(pictures, "images", lambda *_: [])


def number(text):
    return float(re.search(r"-?[\d,.]+", text)[0].replace(",", ""))


def page_table(page, caption):
    (table,) = page.xpath(f"//table[starts-with(caption, '{caption}')]")
    head, *rows = [[" ".join(cell.text_content().split()) for cell in row] for row in table.iter("tr")]
    return pd.DataFrame(rows, columns=head).set_index(head[0])


def first_page(folder, printout):
    """Its key figures as numbers, and all its text. The printout has the same."""
    page = html.parse(f"{folder}/report.html").getroot()
    tiles = {tile.text.strip(): tile.find("strong").text for tile in page.xpath("//ul[@class='tiles']/li")}
    assert all(re.search(f"^{name} +{value} ", printout, re.M) for name, value in tiles.items())
    text = " ".join(
        " ".join(page.get_element_by_id(name).text_content().split()) for name in ("recommendation", "decision")
    )
    return {name: number(value) for name, value in tiles.items()}, text


def assert_workbook_has_the_csv_files(folder):
    sheets = pd.read_excel(folder / "plan.xlsx", sheet_name=None)
    for path in set(folder.glob("*.csv")) - {folder / "critical_cases.csv"}:
        table = pd.read_csv(path)
        assert len(table.columns) > 1, path.name
        if len(table):
            numbers = table.select_dtypes("number")
            sheet = sheets[{"history": "search"}.get(path.stem, path.stem)]
            assert sheet[numbers.columns].to_numpy(float) == pytest.approx(numbers.to_numpy(), nan_ok=True), path.name


@pytest.mark.long
def test_a_site_with_losses_a_demand_charge_and_a_feed_in_cap():
    """31 January and 1 February. PV is built for the 1 MW of the morning, and the noon's surplus is curtailed."""
    net = tiny_net()
    net.line["r_ohm_per_km"] = 8.0
    pp.to_json(net, "net.json")
    write_series("loads.csv", {"School (kW)": [2000, 1000, 500, 1000]}, "2021-01-31")
    write_series("pv.csv", {"PV (pu)": [0, 0.5, 0.5, 0]}, "2021-01-31")
    options = 'peak_price_per_mw = 8680\npeak_period = "month"\nmax_export_percent = 0\n'
    profiles = PROFILES + "export_price_per_mwh = 10\n"
    result = cli(
        "run", write_study(NET, profiles, CANDIDATES, PLAN.replace("tsso", "history") + options), "--out", "out"
    )
    out, page = Path("out"), html.parse("out/report.html").getroot()
    figures = pd.read_csv(out / "evaluation.csv", index_col="figure")["plan"]
    assert_workbook_has_the_csv_files(out)
    assert number(page_table(page, "Costs and energies")["Plan"]["Yearly cost"]) == round(figures.yearly_cost)

    tiles, text = first_page(out, result.stdout)
    both, flow = pd.read_csv(out / "evaluation.csv", index_col="figure"), pd.read_csv(out / "cash_flow.csv")
    costs, capex = both.loc["yearly_cost"] - both.loc["unserved_cost"], pd.read_csv(out / "measures.csv").capex.sum()
    # At no interest, and with the same saving in every year.
    recomputed = {"Investment": capex, "Saving a year": costs["nothing built"] - costs["plan"]}
    recomputed |= {"Net present value": flow.net.sum(), "Payback": round(capex / flow.net[1], 1)}
    assert tiles == {name: value if name == "Payback" else round(value) for name, value in recomputed.items()}
    steps = pd.read_csv(out / "ac_steps.csv")
    assert f"That saves {tiles['Saving a year']:,.0f} a year" in text and f"over {flow.year.max()} years" in text
    assert f"between {steps.min_vm_pu.min():.3f} and {steps.max_vm_pu.max():.3f} pu" in text
    assert f"all {len(steps)} steps" in text and f"loading is {steps.max_loading_percent.max():.1f} %" in text

    net.load["p_mw"] = 2.0
    pp.runpp(net, numba=False)
    metered_mw = net.res_ext_grid.p_mw[0]
    assert [figures.ac_peak_mw, pd.read_csv(out / "ac_steps.csv").import_mw.max()] == pytest.approx([metered_mw] * 2)
    assert pd.read_csv(out / "critical_cases.csv").import_mw.max() == pytest.approx(metered_mw)

    bills, months = pd.read_csv(out / "bills.csv", index_col="month"), page_table(page, "The bill by month")
    schedule = pd.read_csv(out / "schedule.csv")
    bought = (6 * schedule.import_mw * schedule.price_per_mwh).groupby(schedule.time.str[:7]).sum()
    assert bills["plan energy_cost"].tolist() == pytest.approx([1800, 1800]) == bought.tolist()
    # One day of 31 and one of 28, each of a month's charge for 2 MW.
    assert bills["plan peak_cost"].tolist() == pytest.approx([2 * 8680 / 31, 2 * 8680 / 28])
    assert months["Bill"][bills.index].map(number).tolist() == bills["plan bill"].round().tolist()
    assert number(months["Bill"]["A year"]) == round(figures.bill)
    energies, months = pd.read_csv(out / "energies.csv", index_col="month"), page_table(page, "Energy by month")
    assert energies["plan import_mwh"].tolist() == pytest.approx([18, 18])
    assert months["Import"][energies.index].map(number).tolist() == [18, 18]

    assert flow.discounted.sum() == pytest.approx(figures.npv)
    assert (flow.net / (1 + figures.irr_percent / 100) ** flow.year).sum() == pytest.approx(0, abs=1e-2)

    assert page.text_content().count("exports at most") == 1


@pytest.mark.long
def test_where_shedding_is_avoided_one_label_still_has_one_value():
    net = tiny_net()
    net.ext_grid["max_p_mw"], net.line["r_ohm_per_km"] = 1.5, 0.0
    pp.to_json(net, "net.json")
    write_series("loads.csv", {"School (kW)": [1000, 2000, 1000, 1000]})
    result = cli("run", write_study(), "--out", "out")
    figures = pd.read_csv("out/evaluation.csv", index_col="figure")["plan"]
    tiles, text = first_page("out", result.stdout)
    shown = page_table(html.parse("out/report.html").getroot(), "Costs and energies")["Plan"]
    assert number(shown["Savings a year without avoided shedding"]) == round(figures.savings_without_shedding)
    assert tiles["Saving a year"] == round(figures.savings_without_shedding) and f"{figures.savings:,.0f}" not in text
    assert "Load shed a year: none (1,095 MWh with nothing built)." in text
    # 0.5 MW for 6 h a day, at 10,000 per MWh.
    assert figures.savings - figures.savings_without_shedding == pytest.approx(0.5 * 6 * 365 * 10_000)


@pytest.mark.long
def test_a_pathways_first_page_follows_from_its_csv_files(monkeypatch):
    monkeypatch.setattr("pp_derplan.report.pathway_chapters.drawn", lambda *_: "")
    stages = "[pathway]\nend_year = 2035\nstages.2026 = 0\nstages.2031 = { slow = 0, fast = 100 }\n"
    study = write_study(NET, PROFILES, CANDIDATES, "[plan]\nthreads = 1\nmax_loading_percent = 5\n", stages)
    tiles, text = first_page("out", cli("run", study, "--out", "out", "--skip-cases").stdout)
    assert_workbook_has_the_csv_files(Path("out"))
    keys = ["year", "future"]
    stages, measures, figures, failures = (
        pd.read_csv(f"out/{name}.csv").fillna({"future": ""}).set_index(keys)
        for name in ("stages", "measures", "evaluation", "failures")
    )
    row = {name: rows.drop(columns="figure") for name, rows in figures.groupby("figure")}
    bills = row["yearly_cost"] - row["unserved_cost"]
    ways = pd.read_csv("out/baselines.csv", index_col="way").present_cost
    recomputed = {
        "Investment": (measures.capex * stages.future_weight).sum(),
        "Net present value": ((bills["nothing built"] - bills["plan"]) * stages.weight).sum(),
        "Saving by planning ahead": ways[["at_once", "when_due"]].min() - ways["pathway"],
    }
    assert tiles == pytest.approx(recomputed, abs=1)
    # The line takes 1.73 MW, and the nights of the fast future ask for 2 MW.
    assert (
        list(failures.index) == [(2031, "fast")]
        and "first fails in 2031 (fast), at line 0. It holds throughout in slow" in text
    )
    shed_mwh, capex = row["unserved_mwh"].plan[2031, "fast"], measures.capex[2031, "fast"]
    assert f"2031 (fast) PV {capex:,.0f} {shed_mwh:,.0f} MWh none none" in text
    assert not Path("out/critical_cases.zip").exists()


def everything_in(folder):
    def content(path):
        if path.suffix != ".xlsx":
            return path.read_bytes()
        with zipfile.ZipFile(path) as book:
            return b"".join(map(book.read, book.namelist()))

    return b"".join(content(path) for path in Path(folder).rglob("*") if path.is_file()).decode(errors="replace")


@pytest.fixture
def study_with_full_paths(tmp_path):
    """Two of its files have one name, and one of those has a gap, which gives a warning."""
    hours = pd.date_range("2021-06-01", periods=48, freq="h", name="Start time")
    for folder, heading, value in (("meter", "School (kW)", 1000), ("sun", "PV (pu)", 0.5)):
        Path(folder).mkdir()
        pd.Series(value, hours, name=heading).mask(hours == hours[9]).to_csv(f"{folder}/data.csv")
    profiles = PROFILES.replace("loads.csv", "meter/data.csv").replace("pv.csv", f"{tmp_path.as_posix()}/sun/data.csv")
    return write_study(
        NET.replace("net.json", f"{tmp_path.as_posix()}/net.json"), profiles, CANDIDATES, PLAN
    ).absolute()


@pytest.mark.long
def test_results_name_no_folder_of_the_machine(study_with_full_paths, tmp_path):
    assert cli("run", study_with_full_paths, "--out", tmp_path / "out", "--skip-history").exit_code == 0
    results = everything_in("out")
    assert tmp_path.name not in results
    assert "meter/data.csv: " in results


def test_nor_does_a_batch_even_for_a_case_that_fails(study_with_full_paths, tmp_path):
    broken = write_study(NET, PROFILES.replace("pv.csv", "none.csv"), CANDIDATES, PLAN, name="broken.toml").absolute()
    cli("batch", study_with_full_paths, broken, tmp_path / "absent.toml", "--out", tmp_path / "out", "--workers", 1)
    results = everything_in("out")
    assert tmp_path.name not in results
    assert all(f"{name}: " in results for name in ("meter/data.csv", "none.csv", "absent.toml"))
