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


def printed_table(output):
    """The evaluation's figures for the plan, by their labels."""
    rows = re.findall(
        r"^ *(\S.*?)  +(\S+) +\S+$", output[output.index("Yearly cost   ", output.index("Operated")) :], re.M
    )
    return dict(rows)


def assert_workbook_has_the_csv_files(folder):
    sheets = pd.read_excel(folder / "plan.xlsx", sheet_name=None)
    for path in folder.glob("*.csv"):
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
    tiles = {tile.text.strip(): tile.find("strong").text for tile in page.xpath("//ul[@class='tiles']/li")}
    assert_workbook_has_the_csv_files(out)

    printed, shown = printed_table(result.stdout), page_table(page, "Costs and energies")["Plan"]
    assert shown.to_dict() == {label: printed[label] for label in shown.index}
    assert number(tiles["Yearly cost"]) == number(printed["Yearly cost"]) == round(figures.yearly_cost)

    net.load["p_mw"] = 2.0
    pp.runpp(net, numba=False)
    metered_mw = net.res_ext_grid.p_mw[0]
    assert [figures.ac_peak_mw, pd.read_csv(out / "ac_steps.csv").import_mw.max()] == pytest.approx([metered_mw] * 2)
    assert (tiles["Highest import"], printed["without AC losses"]) == (f"{metered_mw:.3g} MW", "2")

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

    flow = pd.read_csv(out / "cash_flow.csv")
    assert flow.discounted.sum() == pytest.approx(figures.npv)
    assert (flow.net / (1 + figures.irr_percent / 100) ** flow.year).sum() == pytest.approx(0, abs=1e-2)

    said = result.stdout + result.stderr
    assert [said.count(text) for text in ("New PV is curtailed to keep", "exports at most")] == [1, 1]
    assert page.text_content().count("exports at most") == 1


@pytest.mark.long
def test_where_shedding_is_avoided_one_label_still_has_one_value():
    net = tiny_net()
    net.ext_grid["max_p_mw"], net.line["r_ohm_per_km"] = 1.5, 0.0
    pp.to_json(net, "net.json")
    write_series("loads.csv", {"School (kW)": [1000, 2000, 1000, 1000]})
    result = cli("run", write_study(), "--out", "out")
    figures = pd.read_csv("out/evaluation.csv", index_col="figure")["plan"]
    printed = printed_table(result.stdout)
    shown = page_table(html.parse("out/report.html").getroot(), "Costs and energies")["Plan"]
    assert all(printed[label] == value for label, value in shown.items() if label in printed)
    assert number(shown["Savings a year without avoided shedding"]) == round(figures.savings_without_shedding)
    assert number(printed["Savings a year with avoided shedding"]) == round(figures.savings)
    # 0.5 MW for 6 h a day, at 10,000 per MWh.
    assert figures.savings - figures.savings_without_shedding == pytest.approx(0.5 * 6 * 365 * 10_000)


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
