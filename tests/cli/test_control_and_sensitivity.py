from pathlib import Path

import pandas as pd
import pytest

from tests.cli.cli_helpers import CANDIDATES, NET, PLAN, PROFILES, cli, problems_of, write_study

BATTERY = (
    "[[storage_candidates]]\nbuses = [1]\nmax_p_mw = 1\nmax_e_mwh = 6\ncapex_per_mwh = 1000\nmin_soc_percent = 0\n"
    "max_soc_percent = 100\ncharge_efficiency_percent = 100\ndischarge_efficiency_percent = 100\n"
)


@pytest.mark.long
@pytest.mark.usefixtures("plain_report")
def test_a_run_operates_by_the_studys_control_or_the_flags():
    study = write_study(NET, PROFILES, CANDIDATES, BATTERY, PLAN, '[evaluation]\ncontrol = "self_consumption"')
    assert "evaluated for self-consumption" in cli("check", study).output
    output = " ".join(cli("run", study, "--out", "out", "--skip-alternatives").output.split())
    assert "controlled for self-consumption" in output
    # 3 MW of PV leave 0.5 MW over by day. The battery starts with 3 MWh.
    assert pd.read_csv("out/schedule.csv")["storage_p_mw 0"].tolist()[:5] == pytest.approx([-0.5, 0.5, 0.5, -1, 0])
    assert pd.read_csv("out/controls.csv").control.tolist() == ["foresight", "forecast", "self_consumption"]
    assert "controlled by forecast" in cli("run", study, "--skip-alternatives", "--control", "forecast").output
    for flags in (["--control", "clever"], ["--skip-history"]):
        assert cli("run", study, "--out", "none", *flags).exit_code == 2
    assert not Path("none").exists()


def test_the_command_writes_the_sensitivities():
    """2 MW of PV cost 2,000,000, and there is no interest."""
    changes = "[sensitivity]\ncapex_percent = [-10, 30]\nprice_percent = 0\nload_percent = 0\nyield_percent = 0"
    result = cli("sensitivity", write_study(NET, PROFILES, CANDIDATES, PLAN, changes), "--out", "out")
    assert result.exit_code == 0 and Path("out/sensitivity.png").stat().st_size > 0
    table = pd.read_csv("out/sensitivity.csv", index_col="input")
    assert set(table.index) == {"capex", "discount_rate"}
    assert (table.loc["capex", ["npv_low", "npv_high"]] - table.npv["capex"]).tolist() == pytest.approx([2e5, -6e5])


def test_both_tables_are_checked_with_the_rest():
    tables = '[evaluation]\ncontrol = "forcast"', "[sensitivity]\nload_percent = 200"
    first, second = problems_of(NET, PROFILES, CANDIDATES, PLAN, *tables)
    assert "evaluation" in first and "forecast" in first and "sensitivity" in second and "load_percent" in second
