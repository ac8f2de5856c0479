import math
import re
import shutil
import tomllib
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.study_file.layout import TABLES, TOP_KEYS
from pp_derplan.study_file.nets import BUILTIN
from pp_derplan.study_file.series import READING_KEYS
from pp_derplan.study_file.study import checked, load
from pp_derplan.study_file.vary import read_variants
from tests.cli.cli_helpers import CANDIDATES, NET, PLAN, PROFILES, problems_of, write_study

ROOT = Path(__file__).parents[2]


def test_a_file_of_version_1_keeps_its_meaning():
    study = dp.read_study(shutil.copy(Path(__file__).with_name("study_version_1.toml"), "."))
    assert study.title == "Version 1"
    assert study.net.pv_candidate[["bus", "max_p_mw", "profile"]].to_numpy().tolist() == [
        [1, 5, "south"],
        [2, 1, "south"],
    ]
    assert study.net.storage_candidate.bus.tolist() == [1]
    assert study.profiles.index[0] == pd.Timestamp("2021-06-01 00:00+01:00")
    assert study.profiles.export_price_per_mwh.unique().tolist() == [5]
    assert study.uncertainty.days.load_p_mw[0].tolist() == pytest.approx([1.1] * 4)
    assert study.options == {"method": "aro", "load_budget": 1, "max_capex": None, "time_limit_s": math.inf}


def test_paths_are_relative_to_the_study_file_and_may_have_backslashes():
    Path("studies").mkdir()
    profiles = PROFILES.replace('"loads', '"../loads').replace('"pv.csv"', r"'..\pv.csv'")
    path = write_study(NET.replace("net.json", "../net.json"), profiles, CANDIDATES, name="studies/a.toml")
    assert dp.read_study(path).profiles.pv_pu.max().item() == 0.5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_encodings_of_windows_editors_are_read(encoding, recwarn):
    path = write_study('title = "Süd"', NET, PROFILES, CANDIDATES)
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert dp.read_study(path).title == "Süd"
    assert any("read as cp1252" in str(warning.message) for warning in recwarn) == (encoding == "cp1252")


def test_every_problem_is_in_one_error():
    problems = problems_of(
        "[net]\nfile = 'lost.json'",
        "[profiles]\npv = { file = 'pv.csv', colum = 2 }\nprice_per_mwh = 'lost.csv'\nmax_capex = 1",
        "[[pv_candidates]]\nbuses = [1]\nmax_p_kw = 5\ncapex_per_mw = 1",
        "[uncertainty]\nn_days = 0",
        "[plan]\nmethod = 'arso2'\nenforce_ac = 'no'\n[plans]",
    )
    expected = [
        "There is no key 'plans' here. Did you mean 'plan'?",
        "[profiles] There is no key 'max_capex' here. Move it to [plan].",
        "[net] lost.json: The file cannot be opened",
        "[pv_candidates] There is no key 'max_p_kw' here. Did you mean 'max_p_mw'?",
        "[pv_candidates] max_p_mw is missing",
        "[profiles.price_per_mwh] lost.csv: The file cannot be opened",
        "[profiles.pv] There is no key 'colum' here. Did you mean 'column'?",
        '[uncertainty] n_days=0 is no number of days. Give a whole number from 1, or "all".',
        "[plan] Option method is 'arso2'. Did you mean 'arso'?",
        "[plan] Option enforce_ac is 'no'. Give true or false",
    ]
    assert [problem[: len(start)] for problem, start in zip(problems, expected, strict=True)] == expected


def test_a_closed_ring_is_read_as_it_is_and_open_switches_opens_it():
    tables = ["[profiles]\nprice_per_mwh = 100\nload_shape = 'loads.csv'\npv = 'pv.csv'", CANDIDATES]
    ring = "[net]\nbuiltin = 'simple_mv_open_ring_net'\n"
    net = dp.read_study(write_study(ring, *tables)).net
    (opened,) = net.switch.index[~net.switch.closed]
    net.switch["closed"] = True
    pp.to_json(net, "net.json")
    assert dp.read_study(write_study(NET, *tables)).net.switch.closed.all()
    assert not dp.read_study(write_study(f"{NET}open_switches = [{opened}]", *tables)).net.switch.closed[opened]


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("", "format_version is missing"),
        ("format_version = '1'", "Make format_version = 1"),
        ("format_version = 2", "Upgrade pp_derplan"),
        ('a = 1\nfile = "C:\\Users\\net.json"', "line 2.*Write / between folders"),
        ("method = arso", "Put text in quotes"),
        ("enforce_ac = False", "lower case"),
        ("gap = 0,01", "Write numbers as 2.5"),
        ("title = “A”", "straight quotes"),
    ],
)
def test_a_slip_in_the_text_gets_its_remedy(text, remedy):
    Path("study.toml").write_text(text, encoding="utf-8")
    with pytest.raises(dp.InputError, match=remedy):
        dp.read_study("study.toml")


@pytest.mark.parametrize("value", ["true", "[[1]]", "2021-06-01", "{ a = 1 }", "nan", "''"])
def test_a_value_of_the_wrong_type_is_a_message_for_every_key(value):
    tables = [
        f"[{table}]\n" + "\n".join(f"{key} = {value}" for key in keys if key != "file" or "candidates" not in table)
        for table, keys in TABLES.items()
    ]
    for net_table in (tables[0], f"{NET}open_switches = {value}"):
        problems = problems_of(f"title = {value}", net_table, *tables[1:])
        assert {re.split(r"[.\] ]", problem)[0] for problem in problems} >= {"[net", "[profiles", "[plan"}


def test_the_planners_own_checks_are_made():
    (problem,) = problems_of(NET, PROFILES)
    assert "Add some with [[pv_candidates]], [[storage_candidates]], [[line_upgrades]] or [offer_upgrades]" in problem


def test_vary_makes_every_combination():
    vary = "[vary]\nmethod = ['sro', 'aro']\npv_candidates.max_p_mw = [1, 2]\nprofiles.pv.unit = ['%']"
    variants = read_variants(write_study(NET, PROFILES, CANDIDATES, CANDIDATES, PLAN, vary))
    assert [variant.label for variant in variants] == [
        f"method={method}, pv_candidates.max_p_mw={size}, profiles.pv.unit=%"
        for method in ("sro", "aro")
        for size in (1, 2)
    ]
    study = load(variants[2])
    assert study.options == {"method": "aro", "discount_rate_percent": 0}
    assert study.net.pv_candidate.max_p_mw.tolist() == [1, 1]
    assert study.profiles.pv_pu.max().item() == 0.005


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("load_budgets = [1]", "Did you mean 'load_budget'?"),
        ("gap = 0.1", "Give a list"),
        ("gap = [0.1, 0.1]", "given twice"),
        ("gap = [0.1]\nplan.gap = [0.2]", "given twice"),
        (f"load_budget = {list(range(101))}\npv_budget = {list(range(100))}", "10,100 combinations"),
        ("gap = [0.1, 0.2]", "Use pp-derplan batch"),
    ],
)
def test_vary_is_checked(vary, message):
    assert message in problems_of(NET, PROFILES, CANDIDATES, f"[vary]\n{vary}")[0]


@pytest.mark.parametrize(("name", "weak"), [("ieee33", False), ("ieee33_weak", True)])
def test_the_example_studies_are_the_packaged_case(name, weak):
    study, net = dp.read_study(ROOT / "networks" / f"{name}.toml"), dp.examples.ieee33_net(weak)
    for table in ("bus", "pv_candidate", "storage_candidate"):
        pd.testing.assert_frame_equal(study.net[table], net[table])
    assert study.options == {"method": "arso", **dp.examples.ieee33_options()}
    assert study.profiles.load_p_mw.shape == (8784, 32)


def test_the_example_of_variants_can_be_planned():
    variants = read_variants(ROOT / "networks" / "ieee33_variants.toml")
    assert len(variants) == 6
    assert checked(load(variants[-1])).uncertainty.load_growth_percent == (10, 10, 10)


@pytest.mark.parametrize("page", ["study-file.md", "command-line.md"])
def test_the_examples_in_the_docs_parse_and_have_known_keys(page):
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "reference" / page).read_text("utf-8"), re.S)
    assert blocks
    for block in blocks:
        document = tomllib.loads(block)
        assert set(document) <= set(TOP_KEYS)
        for name in set(document) & set(TABLES):
            for table in document[name] if isinstance(document[name], list) else [document[name]]:
                assert set(table) <= set(TABLES[name])
        assert read_variants(write_study(block.replace("format_version = 1", "")))


def test_the_reference_names_every_key():
    page = (ROOT / "docs" / "reference" / "study-file.md").read_text("utf-8")
    keys = {*TOP_KEYS, *READING_KEYS, *BUILTIN, *(key for keys in TABLES.values() for key in keys)}
    assert {key for key in keys if not re.search(rf'`[\["]*{key}[\]"]*`', page)} == set()
