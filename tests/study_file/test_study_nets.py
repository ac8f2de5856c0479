import json
import pickle
import sys
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.io_utils import to_dict_of_dfs
from pandapower.timeseries import DFData

import pp_derplan as dp
from pp_derplan.study_file.net_file import read_net_file
from tests.cli.cli_helpers import CANDIDATES, NET, PROFILES, problems_of, tiny_net, write_series, write_study

ROOT = Path(__file__).parents[2]
FOREIGN = {"_module": "users_module", "_class": "Thing", "_object": "{}"}


def table_of(cell):
    content = json.dumps({"columns": ["a"], "index": [0], "data": [[cell]]})
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": content, "orient": "split"}


def net_of(content):
    return {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": content}


@pytest.fixture
def users_module(tmp_path, monkeypatch):
    """A module that pandapower could import."""
    Path("users_module.py").write_text("class Thing: ...")
    monkeypatch.syspath_prepend(tmp_path)
    yield
    assert sys.modules.pop("users_module", None) is None


@pytest.mark.parametrize(
    "part",
    [
        FOREIGN,
        {"_module": "users_module", "_class": "function", "_object": "Thing"},
        table_of(FOREIGN),
        net_of(json.dumps({"a": FOREIGN}).replace("_module", "\\u005fmodule", 1)),
        net_of(json.dumps({"a": FOREIGN})[:-1] + ", damaged"),
        net_of({"_module": "numpy", "_class": "array", "_object": []}),
        {"_module": "pandapower.control.basic_controller", "_class": "Controller", "_object": json.dumps([FOREIGN])},
        table_of(1) | {"_object": "/data/other.json"},
        table_of(1) | {"engine": "pyarrow"},
        table_of({"_mod\ud800ule": "users_module", "_class": "Thing"}),
    ],
)
def test_a_json_net_imports_and_opens_nothing(part, users_module, tiny_json):
    saved = json.loads(tiny_json)
    saved["_object"]["extra"] = part
    Path("net.json").write_text(json.dumps(saved))
    with pytest.raises(dp.InputError, match="could run code"):
        read_net_file(Path("net.json"))


def test_an_excel_net_imports_nothing(users_module):
    pd.DataFrame({"object": [json.dumps(FOREIGN)]}).to_excel("net.xlsx", sheet_name="controller")
    with pytest.raises(dp.InputError, match=r"users_module\.Thing"):
        read_net_file(Path("net.xlsx"))


@pytest.mark.parametrize("name", ["net.p", "net.json"])
def test_a_pickle_is_refused_whatever_its_name(name):
    Path(name).write_bytes(pickle.dumps({"bus": []}))
    assert "pickled net is refused" in problems_of(f"[net]\nfile = '{name}'", PROFILES, CANDIDATES)[0]


@pytest.mark.filterwarnings("ignore:This net is saved in older format")
@pytest.mark.parametrize("content", [b"", b"bus,name", b"[1]", b'{"bus": 1}', b"PK\x03\x04", b"[" * 100_000], ids=len)
def test_a_file_that_is_no_net_gets_a_message(content):
    Path("net.json").write_bytes(content)
    with pytest.raises(dp.InputError, match=r"net\.json: .*to_json or to_excel"):
        read_net_file(Path("net.json"))


def to_excel(net, path):
    """The sheets that ``pandapower.to_excel`` writes, without the XlsxWriter that it needs."""
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(book, sheet_name=name)


@pytest.mark.parametrize(("name", "save"), [("net.json", pp.to_json), ("net.xlsx", to_excel)])
def test_a_saved_net_brings_its_candidates_and_controllers(name, save):
    net = tiny_net()
    dp.create_pv_candidates(net, [2], max_p_mw=3, capex_per_mw=1e6)
    ConstControl(net, "load", "p_mw", [0], profile_name=["a"], data_source=DFData(pd.DataFrame({"a": [1, 2, 3, 4.0]})))
    save(net, name)
    profiles = "[profiles]\nsource = 'controllers'\nstart = 2021-06-01\nsource_step_hours = 6\npv = 'pv.csv'"
    study = dp.read_study(write_study(NET.replace("net.json", name), profiles, "price_per_mwh = 100", CANDIDATES))
    assert study.net.pv_candidate[["bus", "max_p_mw"]].to_numpy().tolist() == [[2, 3], [1, 5]]
    assert study.profiles.load_p_mw[0].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("builtin = 'case33'", "Did you mean 'case33bw'?"),
        ("builtin = 'os.getcwd'", "Use one of: ieee33"),
        ("builtin = 'case33bw'\nfile = 'net.json'", "It has file and builtin"),
        ("", "exactly one of the keys file, builtin, simbench"),
    ],
)
def test_the_net_is_one_of_the_known_sources(table, message):
    assert message in problems_of(f"[net]\n{table}", PROFILES, CANDIDATES)[0]


@pytest.mark.long
def test_a_simbench_grid_brings_its_profiles_and_a_file_replaces_one():
    pytest.importorskip("simbench")
    text = (ROOT / "networks" / "simbench_lv_rural.toml").read_text().replace("format_version = 1", "")
    write_series("meter.csv", {"Load (kW)": [2] * 4}, start="2016-06-01 00:00+01:00")
    study = dp.read_study(write_study(text, "[[profiles.load]]\nindex = 3\nfile = 'meter.csv'"))
    assert study.profiles.load_p_mw.shape == (2 * 96, 13)
    assert study.profiles.load_p_mw[3].unique().tolist() == [0.002]
    assert set(study.net.load.index) - set(study.profiles.load_q_mvar) == {3}
    assert study.profiles.sgen_p_mw.shape[1] == 4
    assert "Did you mean '1-LV-rural1--0-sw'?" in problems_of(text.replace("--0-sw", "-0-sw"))[0]
