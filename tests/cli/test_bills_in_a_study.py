from pathlib import Path

import pandas as pd
import pytest

from tests.cli.cli_helpers import CANDIDATES, NET, PLAN, PROFILES, cli, write_study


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
