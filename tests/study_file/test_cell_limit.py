"""A small file can describe a huge rectangle. It is refused before anything fills that."""

import json
from pathlib import Path

import openpyxl
import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.profiles.reading import size_limits
from pp_derplan.study_file.candidate_table import read_candidate_table
from pp_derplan.study_file.net_file import read_net_file


@pytest.fixture(autouse=True)
def no_loading(monkeypatch):
    for module, name in [(pd, "read_excel"), (pp, "from_json_string")]:
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("It began to load."))


def workbook(*sheets):
    """Each sheet is the addresses of its filled cells. All but the first are hidden."""
    book = openpyxl.Workbook()
    for number, addresses in enumerate(sheets):
        sheet = book.create_sheet(f"table {number}") if number else book.active
        sheet.sheet_state = "hidden" if number else "visible"
        for address in addresses:
            sheet[address] = "bus"
    book.save("book.xlsx")
    return Path("book.xlsx")


@pytest.mark.parametrize(
    ("sheets", "place"),
    [
        ([["XFD1048576"]], "'Sheet' reaches to XFD1048576"),
        ([["XFD1", "A2000"]], "'Sheet' reaches to XFD2000"),
        # 16.4 million cells each.
        ([["XFD1000"], ["XFD1000"]], "'table 1' reaches to XFD1000"),
    ],
)
def test_a_net_workbook_is_held_to_the_limit(sheets, place):
    with pytest.raises(dp.InputError, match=f"book.xlsx: The sheet {place}.*25,000,000 cells"):
        read_net_file(workbook(*sheets))


@pytest.mark.parametrize(
    ("orient", "content"),
    [
        ("split", {"index": list(range(20)), "columns": list(range(20)), "data": []}),
        ("split", {"data": [[0] * 20] + [[]] * 19}),
        ("columns", {number: {number: 0} for number in range(20)}),
        ("records", [{number: 0} for number in range(20)]),
    ],
)
def test_a_table_of_a_json_net_is_held_to_the_limit(orient, content, tiny_json, monkeypatch):
    monkeypatch.setattr(size_limits, "MAX_CELLS", 399)
    table = json.loads(tiny_json)["_object"]["bus"] | {"_object": json.dumps(content), "orient": orient}
    Path("net.json").write_text(json.dumps({"bus": table}))
    with pytest.raises(dp.InputError, match="a table of 400 cells"):
        read_net_file(Path("net.json"))


def test_a_table_of_candidates_is_held_to_the_limit():
    with pytest.raises(dp.InputError, match="25,000,000 cells"):
        read_candidate_table(workbook(["A1", "B2", "XFD1", *(f"A{row}" for row in range(2, 2000))]), ["max_p_mw"])
