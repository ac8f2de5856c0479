import re
from pathlib import Path

import pandas as pd
import pytest

from tests.cli.cli_helpers import CANDIDATES, NET, PLAN, PROFILES, cli, write_study


@pytest.mark.long
def test_a_run_writes_the_peaks_and_the_bills():
    """PV covers the school's 1 MW by day. The night's 12 h are bought, and set the peak."""
    tariff = 'peak_price_per_mw = 5000\npeak_period = "month"\nmax_export_percent = 0\nenforce_ac = false\n'
    study = write_study(NET, PROFILES, CANDIDATES, PLAN + tariff)
    assert "5,000 per MW of its highest import in each calendar month" in " ".join(cli("check", study).output.split())
    assert cli("run", study, "--out", "out").exit_code == 0
    assert pd.read_csv("out/peaks.csv")[["peak_mw", "cost"]].values.tolist() == [pytest.approx([1, 60_000])]
    bills = pd.read_csv("out/bills.csv", index_col="month").loc["2021-06"]
    # Two days of energy, at 100 per MWh.
    assert [bills["plan energy_cost"], bills["nothing built energy_cost"]] == pytest.approx([2400, 4800])
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("What do the peaks cost?", "Bill, nothing built", "936,000"))


@pytest.mark.long
def test_each_demand_charge_has_its_line_in_the_results():
    """The school draws 1 MW at night, and nothing by day, when PV covers it."""
    tariff = """max_export_percent = 0
price_escalation_percent = 2
demand_charges = [
    { name = "<b>night</b>", price_per_mw = 5000, hours = "22-4" },
    { name = "=noon", price_per_mw = 2000, hours = "11-13", min_mw = 0.25 },
]
"""
    plan = re.sub(r"method = .*", 'method = "history"', PLAN)
    study = write_study(NET, PROFILES, CANDIDATES, plan + tariff)
    assert "counting only 11:00-13:00. It pays for at least 0.25 MW" in " ".join(cli("check", study).output.split())
    assert cli("run", study, "--out", "out").exit_code == 0
    lines = pd.read_csv("out/demand_charges.csv")
    assert lines[["plan cost", "nothing built cost"]].to_numpy().ravel() == pytest.approx([60e3, 60e3, 6e3, 24e3])
    assert not lines.charge[1].startswith("=")
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "The demand charges by month" in page and "prices rise by 2\N{NO-BREAK SPACE}% a year" in page
    assert "&lt;b&gt;night" in page and "<b>night" not in page
