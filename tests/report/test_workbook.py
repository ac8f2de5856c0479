import zipfile
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest

import pp_derplan as dp
from pp_derplan.report import workbook
from tests.report.report_helpers import operators_study


def written(path, net, plan, evaluation, **keywords):
    dp.write_workbook(path, net, plan, evaluation=evaluation, alternatives=False, **keywords)
    return openpyxl.load_workbook(path)


def records(sheet):
    headings, *rows = sheet.values
    return [dict(zip(headings, row, strict=True)) for row in rows]


def test_it_opens_on_the_recommendation_and_keeps_numbers_and_times_as_such(tmp_path):
    book = written(tmp_path / "plan.xlsx", *operators_study())
    summary = dict(book.active.values)
    assert summary["Recommendation"] == "Upgrade line 0 to relieve the overloads. That costs 2,000 EUR a year."
    assert [f"Sheet {name}" for name in book.sheetnames[1:]] == [key for key in summary if key and "Sheet" in key]
    assert "pv_sites" not in book
    # Excel reserves that name, and repairs a file that has it.
    assert "history" not in book
    assert "lower_bound" in records(book["search"])[0]
    assert records(book["upgrades"])[0]["capex"] == 80_000
    assert [row["net"] for row in records(book["cash_flow"])] == [-80_000] + [0] * 40
    (line,) = records(book["ac_branches"])
    # 1 MW at 20 kV is 28.9 A, of 1 kA and then of 2 kA.
    loadings = [line["nothing built max_loading_percent"], line["max_loading_percent"]]
    assert loadings == pytest.approx([2.887, 1.443], abs=0.001)
    assert records(book["ac_steps"])[1]["time"] == datetime(2024, 6, 1, 6)
    assert summary["Sheet ac_steps"].endswith("Times are in UTC+01:00.")
    figures = {row["figure"]: row for row in records(book["evaluation"])}
    assert (figures["payback_without_shedding_years"]["plan"], figures["npv"]["nothing built"]) == ("inf", None)
    assert figures["savings"]["meaning"] == "Savings a year: with avoided shedding at its value"
    assert book["energies"].print_title_cols == "$A:$A"


def test_a_users_text_stays_text(tmp_path):
    net, plan, evaluation = operators_study()
    net.bus["name"], net.line["name"] = ["#N/A", "007"], "@Mühle\x07"
    book = written(tmp_path / "plan.xlsx", net, plan, evaluation, title="=SUM(1,2)")
    assert (book.active["B1"].value, book.active["B1"].quotePrefix) == ("=SUM(1,2)", True)
    assert [row["name"] for row in records(book["ac_buses"])] == ["#N/A", "007"]
    (upgrade,) = records(book["upgrades"])
    assert (upgrade["name"], upgrade["element_name"]) == ("=1+1", "@Mühle\ufffd")
    with zipfile.ZipFile(tmp_path / "plan.xlsx") as archive:
        sheets = b"".join(archive.read(name) for name in archive.namelist() if "worksheets/" in name)
    assert b"<f>" not in sheets
    assert b't="e"' not in sheets


def test_a_table_that_is_cut_short_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "_MOST_CELLS", 70)
    book = written(tmp_path / "plan.xlsx", *operators_study())
    assert len(records(book["cash_flow"])) == 10
    assert "CUT SHORT to 10 rows and 7 columns, of 41 and 7." in dict(book.active.values)["Sheet cash_flow"]


def test_a_workbook_that_is_open_elsewhere_stays_and_the_new_one_lands_beside_it(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "In use")

    study = operators_study()
    (tmp_path / "plan.xlsx").write_text("earlier")
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(dp.InputError, match=r"the new one is \S*plan-2\.xlsx"):
        written(tmp_path / "plan.xlsx", *study)
    assert (tmp_path / "plan.xlsx").read_text() == "earlier"
    assert "upgrades" in openpyxl.load_workbook(tmp_path / "plan-2.xlsx")
    assert len(list(tmp_path.iterdir())) == 2


def test_it_can_be_read_and_printed_as_it_opens(tmp_path):
    book = written(tmp_path / "plan.xlsx", *operators_study())
    summary, figures = book.active, {row[0].value: row for row in book["evaluation"]}
    width = summary.column_dimensions["B"].width
    for heading, text in summary.iter_rows():
        if heading.value:
            assert summary.row_dimensions[text.row].height >= 15 * len(text.value) / width
            assert heading.font.name == text.font.name
    # 80,000, and 1 MW beside 0.69282 MW.
    assert [figures[name][1].number_format for name in ("capex", "peak_mw")] == ["#,##0", "#,##0.0000"]
    hidden = {cell.value: book["upgrades"].column_dimensions[cell.column_letter].hidden for cell in book["upgrades"][1]}
    assert (hidden["length_km"], hidden["tap_side"]) == (False, True)
    assert figures["loss_cost"][3].value == "Yearly cost: AC losses"
    assert {sheet.page_setup.orientation for sheet in book} == {"landscape"}
