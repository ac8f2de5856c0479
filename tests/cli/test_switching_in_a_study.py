"""Switching and new lines from the study file to the files that are handed in."""

import json
from pathlib import Path

import openpyxl
import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from tests.cli.cli_helpers import NET, cli, problems_of, write_series, write_study
from tests.plan.ring_helpers import CABLE, LOADS_MW, SHAPE, ring

PROFILES = '[profiles]\nload_table = "ring.csv"\n'
PLAN = '[plan]\nmethod = "history"\ndiscount_rate_percent = 0\nthreads = 1\n'
SWITCHING = "[[offer_switching]]\nswitches = [1]\ncapex = 400\n"
LINES = '[[line_candidates]]\nfrom_buses = ["Station A"]\nto_buses = [2]\nlength_km = 1.5\ncapex_per_km = 20_000\n'
LINES += 'name = "=<b>"\n' + "".join(f"{key} = {value}\n" for key, value in CABLE.items())


def write_ring(**keywords):
    pp.to_json(ring(**keywords), "net.json")
    write_series("ring.csv", {f"{load} [MW]": [p_mw * each for each in SHAPE] for load, p_mw in enumerate(LOADS_MW)})


@pytest.mark.long
def test_a_run_hands_in_the_new_line_and_the_open_points():
    write_ring(located=True)
    result = cli("run", write_study(NET, PROFILES, SWITCHING, LINES, PLAN), "--out", "out")
    assert result.exit_code == 0, result.output
    net = pp.from_json("out/net.json")
    pp.runpp(net, numba=False)
    # Buses 2 and 3 hang on the new line.
    assert net.res_line.p_from_mw[5] == pytest.approx(4, abs=0.03)
    points = pd.read_csv("out/open_points.csv")[["element_index", "today", "with_plan"]]
    assert points.to_numpy().tolist() == [[1, "closed", "open"], [3, "open", "open"]]
    book = openpyxl.load_workbook("out/plan.xlsx")
    assert {"switching", "new_lines", "open_points"} <= set(book.sheetnames)
    assert [cell.data_type for row in book["new_lines"] for cell in row if cell.value == "=<b>"] == ["s"]
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "Lay 1 new line (1.5 km), and open switch 1 to" in page
    assert "closed (=&lt;b&gt;)" in page and "line 1 at Station C" in page and "line 5, new" in page
    features = json.loads(Path("out/plan.geojson").read_text(encoding="utf-8"))["features"]
    places = {feature["id"]: feature["geometry"]["coordinates"] for feature in features}
    assert list(places) == ["new line 5", "state of switch 1", "open line 1", "open line 3"]
    assert places["new line 5"] == [[7.8, 48.4], [7.795, 48.42]] and places["state of switch 1"] == [7.795, 48.42]


def test_a_meshed_net_is_checked_if_the_plan_may_open_it():
    write_ring(meshed=True)
    result = cli("check", write_study(NET, PROFILES, '[[offer_switching]]\nlines = "all"\n', LINES, PLAN))
    assert result.exit_code == 0 and "5 in switching_offer, 1 in line_candidate" in result.output
    (problem,) = problems_of(NET, PROFILES, SWITCHING, LINES.replace("Station A", "Station X"), PLAN)
    assert "line_candidates" in problem and "No row of net.bus is named 'Station X'" in problem
    assert "not radial" in problems_of(NET, PROFILES, LINES, PLAN)[0]


@pytest.mark.long
def test_offer_upgrades_reaches_the_lines_that_switching_names_further_down():
    write_ring(meshed=True)
    net = pp.from_json("net.json")
    net.line.loc[3, "in_service"] = False
    pp.to_json(net, "net.json")
    offers = "[offer_upgrades]\nline_capex_per_km = 1\nlarger_types = 0\n[[offer_switching]]\nlines = [2, 3]\n"
    assert dp.read_study(write_study(NET, PROFILES, offers, PLAN)).net.line_upgrade.line.tolist() == [0, 1, 2, 3, 4]
