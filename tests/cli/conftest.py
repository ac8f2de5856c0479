import copy
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

from pp_derplan.study_file import nets
from pp_derplan.study_file.net_file import read_net_file
from tests.cli.cli_helpers import tiny_net, write_series


@pytest.fixture(scope="session")
def tiny_json():
    return pp.to_json(tiny_net())


@pytest.fixture(scope="session")
def tiny_loaded(tiny_json, tmp_path_factory):
    path = tmp_path_factory.mktemp("net") / "net.json"
    path.write_text(tiny_json)
    return read_net_file(path)


@pytest.fixture(autouse=True)
def tiny_net_read_once(monkeypatch, tiny_json, tiny_loaded):
    """pandapower takes longer to load the tiny net than most tests take to do the rest."""

    def read(path):
        is_tiny = path.is_file() and path.read_text(errors="replace") == tiny_json
        return copy.deepcopy(tiny_loaded) if is_tiny else read_net_file(path)

    monkeypatch.setattr(nets, "read_net_file", read)


@pytest.fixture
def plain_report(monkeypatch):
    """The pictures, the workbook and the critical cases are most of a tiny run."""
    for name in ("save_report", "save_workbook"):
        monkeypatch.setattr(f"pp_derplan.cli.results.{name}", lambda path, *_, **__: path.write_text("report"))
    monkeypatch.setattr(
        "pp_derplan.cli.results.save_critical_cases",
        lambda path, _: pd.DataFrame({"bytes": [path.write_text("cases")]}),
    )


@pytest.fixture(autouse=True)
def tiny_files(tmp_path, monkeypatch, tiny_json):
    """Each test starts in a folder with the tiny study's data."""
    monkeypatch.chdir(tmp_path)
    Path("net.json").write_text(tiny_json)
    write_series("loads.csv", {"School (kW)": [1000] * 4})
    write_series("pv.csv", {"PV (pu)": [0, 0.5, 0.5, 0]})
