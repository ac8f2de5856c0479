from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from tests.cli.cli_helpers import CANDIDATES, NET, PROFILES, cli, problems_of, tiny_net, write_series, write_study

SUN_AND_PRICE = "[profiles]\npv = 'pv.csv'\nprice_per_mwh = 100"
SITES = "[[pv_candidates]]\nfile = 'sites.csv'\ncapex_per_mw = 800_000"


def test_three_files_of_different_years_zones_and_steps_give_the_plan_worked_out_by_hand(plain_report):
    # Monday 15 January 2024 in Berlin: 2 MW from 06:00 to 12:00 and else 1 MW, as kWh at the ends of quarter-hours.
    ends = pd.date_range("2024-01-15 00:15", periods=96, freq="15min")
    energies = ["250,0"] * 24 + ["500,0"] * 24 + ["250,0"] * 48
    rows = [f"{end:%d.%m.%Y;%H:%M};{kwh}" for end, kwh in zip(ends, energies, strict=True)]
    Path("meter.csv").write_text("\n".join(["Datum;Uhrzeit;Verbrauch (kWh)", *rows]))
    # 2019 in UTC hours: on the 15th alone, a 10 kW plant gives 5 kW from 06:00 to 12:00 Berlin time.
    sun = pd.Series(0, pd.date_range("2019-01-13", periods=120, freq="h", tz="UTC", name="time"), name="P (W)")
    sun["2019-01-15 05:00":"2019-01-15 10:00"] = 5000
    sun.to_csv("sun.csv")
    # 2022 in Helsinki half-hours: Monday the 17th costs 200 from 06:00 to 12:00 Berlin time, else 100; other days 900.
    stamps = pd.date_range("2022-01-13", periods=7 * 48, freq="30min", name="Start")
    price = pd.Series(90.0, stamps, name="Price (ct/kWh)")
    price["2022-01-17 01:00":"2022-01-18 00:30"] = 10
    price["2022-01-17 07:00":"2022-01-17 12:30"] = 20
    price.to_csv("price.csv")
    profiles = """[profiles]
        load = { index = 0, file = "meter.csv", timezone = "Europe/Berlin" }
        pv = { file = "sun.csv", installed_kw = 10 }
        price_per_mwh = { file = "price.csv", timezone = "Europe/Helsinki" }"""
    options = "[uncertainty]\nstep_hours = 6\n[plan]\ndiscount_rate_percent = 0"

    assert cli("run", write_study(NET, profiles, CANDIDATES, options), "--out", "out").exit_code == 0

    # A MW costs 50,000 a year and saves 0.5 × 6 h × 365 × 200 = 219,000, until 4 MW cover the 2 MW of the morning.
    plan = dp.Plan.from_json("out/plan.json")
    assert plan.pv.p_mw.tolist() == pytest.approx([4])
    assert plan.cost == pytest.approx(4 * 50_000 + 18 * 365 * 100)
    assert plan.dispatch["price_per_mwh"].tolist() == pytest.approx([100, 200, 100, 100])


@pytest.mark.parametrize(
    ("keys", "expected_mw"),
    [
        ("unit = 'kW'", [0.25, 0.25, 0.5, 1]),
        ("unit = 'kWh', p_mw_is = 'mean'", [0.5, 0.5, 1, 2]),
        ("unit = 'pu'", [1, 1, 2, 4]),
    ],
)
def test_a_shape_is_scaled_to_each_load(keys, expected_mw):
    write_series("shape.csv", {"value": [1, 1, 2, 4]})
    study = dp.read_study(write_study(NET, SUN_AND_PRICE, f"load_shape = {{ file = 'shape.csv', {keys} }}", CANDIDATES))
    assert study.profiles.load_p_mw[0].tolist() == pytest.approx(expected_mw * 2)


def test_a_list_of_columns_is_added_up():
    write_series("tariffs.csv", {"T1 (kW)": [100, 0, 0, 100], "T2 (kW)": [0, 300, 400, 0]})
    keys = "load = [{ index = 0, file = 'tariffs.csv', column = ['T1', 'T2'] }]"
    profiles = dp.read_study(write_study(NET, SUN_AND_PRICE, keys, CANDIDATES)).profiles
    assert profiles.load_p_mw[0].tolist() == pytest.approx([0.1, 0.3, 0.4, 0.1] * 2)


@pytest.mark.parametrize("start", ["2023-01-01", "'2023-01-01'"])
def test_a_file_without_stamps_takes_a_start(start):
    Path("year.csv").write_text("\n".join(["kW", *["40"] * 8760]))
    Path("sun.csv").write_text("\n".join(["pu", *(["0"] * 9 + ["0.5"] * 6 + ["0"] * 9) * 365]))
    keys = f"""[profiles]
        pv = {{ file = 'sun.csv', start = 2023 }}
        price_per_mwh = 100
        load_shape = {{ file = 'year.csv', start = {start} }}"""
    loads = dp.read_study(write_study(NET, keys, CANDIDATES)).profiles.load_p_mw
    assert list(loads.index[[0, -1]]) == [pd.Timestamp("2023-01-01"), pd.Timestamp("2023-12-31 23:00")]


def test_a_file_overrules_the_table_and_the_table_the_shape():
    net = tiny_net()
    pp.create_loads(net, [2, 2], p_mw=[0.5, 0.3], name=["Barn", "Pump"])
    pp.create_sgens(net, [2, 2], p_mw=0.1, name=["Roof", "Mill"])
    pp.to_json(net, "net.json")
    write_series("table.csv", {"School (MW)": [2] * 4, "Barn (MW)": [3] * 4})
    write_series("one.csv", {"Power (kW)": [700] * 4}, start="2021-06-01")
    write_series("sgens.csv", {"Roof (kW)": [50] * 4})
    keys = """load_shape = 'loads.csv'
        load_table = 'table.csv'
        load = [{ name = 'Barn', file = 'one.csv' }]
        sgen_table = 'sgens.csv'
        sgen = [{ index = 1, file = 'one.csv' }]"""
    profiles = dp.read_study(write_study(NET, SUN_AND_PRICE, keys, CANDIDATES)).profiles
    assert profiles.load_p_mw.mean().to_dict() == pytest.approx({0: 2, 1: 0.7, 2: 0.3})
    assert profiles.sgen_p_mw.mean().to_dict() == pytest.approx({0: 0.05, 1: 0.7})


@pytest.mark.parametrize(
    ("profiles", "message"),
    [
        ("[profiles]\npv = 'pv.csv'", "price_per_mwh is missing"),
        ("[profiles]\nprice_per_mwh = 100", "PV candidates need the output of a plant"),
        (f"{SUN_AND_PRICE}\nload = 'loads.csv'", "exactly one of the keys index, name"),
        (f"{SUN_AND_PRICE}\nload = {{ file = 'loads.csv', name = 'Shool' }}", "Did you mean 'School'?"),
        (f"{SUN_AND_PRICE}\nload_table = ['loads.csv', 'loads.csv']", "load 0 already has a profile"),
        (f"{SUN_AND_PRICE}\nload_shape = 'pv.csv'", "pass unit='pu'"),
        (f"{SUN_AND_PRICE}\nsimbench_pv = 'PV3'", 'only applies to source = "simbench"'),
        (f'{SUN_AND_PRICE}\nload_table = "data\\new.csv"', "Write / between folders"),
    ],
)
def test_faults_in_the_profiles_are_named(profiles, message):
    (problem,) = problems_of(NET, profiles, CANDIDATES)
    assert message in problem


def test_storage_alone_needs_no_sun():
    storage = "[storage_candidates]\nbuses = 'all'\nmax_p_mw = 1\nmax_e_mwh = 1\ncapex_per_mwh = 1"
    study = dp.read_study(write_study(NET, PROFILES.replace('pv = "pv.csv"', ""), storage))
    assert study.net.storage_candidate.bus.tolist() == [1, 2]


def sites():
    table = dp.read_study(write_study(NET, PROFILES, SITES)).net.pv_candidate
    return table[["bus", "max_p_mw", "capex_per_mw", "in_service", "name"]].to_numpy().tolist()


SITE_ROWS = [[1, 2.5, 900_000, True, "Süd"], [2, 1, 800_000, False, None]]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("bus,max_p_mw,capex_per_mw,in_service,name\n1,2.5,900000,,Süd\n2,1,,false,\n", "utf-8"),
        ("Sites\r\n\r\nBus;Max P (MW);CAPEX per MW;in service;Name\r\n1;2,5;900.000;ja;Süd\r\n2;1;-;nein", "cp1252"),
        (
            "\tbus_name\tmax_p_mw\tcapex_per_mw\tin_service\tname\n0\tschool\t2.5\t9e5\t1\tSüd\n1\tFarm\t1\t\t0",
            "utf-16",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:sites.csv is not UTF-8")
def test_a_candidate_table_is_read_as_people_save_it(text, encoding):
    Path("sites.csv").write_bytes(text.encode(encoding))
    assert sites() == SITE_ROWS


def test_a_candidate_table_may_be_a_workbook_with_remarks():
    table = pd.DataFrame(SITE_ROWS, columns=["bus", "max_p_mw", "capex_per_mw", "in_service", "name"])
    with Path("sites.csv").open("wb") as file:
        table.replace(800_000, np.nan).assign(owner="town").to_excel(file, engine="openpyxl")
    with pytest.warns(dp.PlanningWarning, match="'owner' is not used"):
        assert sites() == SITE_ROWS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("node,max_p_mw\n1,2", "No column is headed bus"),
        ("bus,max_p_mw", "no row below"),
        ("bus,max_p_mw,fixed_capx\n1,2,3", "Did you mean 'fixed_capex'?"),
        ("bus,max_p_mw,max_p_mw\n1,2,3", "Two columns"),
        ("bus,max_p_mw\n1,2,5", "Row 2 has more cells"),
        ("bus,max_p_mw\n1,2\n\n2,-1", "Row 4: max_p_mw is -1"),
        ("bus,max_p_mw\n1,2\n9,1", "Row 3: 9 is no index of net.bus"),
        ("bus,max_p_mw\n1,2\n,1", "Row 3: The bus is missing"),
        ("bus,bus_name,max_p_mw\n1,Farm,2", "bus and bus_name differ"),
        ("bus,max_p_mw\n1,2\n2,", "Row 3: max_p_mw is missing"),
        ("bus,max_p_mw,fixed_capex\n1,2,#REF!", "spreadsheet error"),
        ("bus,max_p_mw,in_service\n1,2,maybe", "Write true or false"),
        ("bus;max_p_mw\n1;1.250", "Pass decimal="),
    ],
)
def test_faults_in_a_candidate_table_are_named(text, message):
    Path("sites.csv").write_text(text)
    (problem,) = problems_of(NET, PROFILES, SITES)
    assert message in problem


def test_the_history_is_cut_to_some_days_and_averaged_with_its_new_loads():
    index = pd.date_range("2021-06-01", periods=24, freq="6h", name="Start time")
    pd.Series(range(24), index, name="School (MW)").to_csv("days.csv")
    keys = """[profiles]
        load_table = 'days.csv'
        select_days = [2021-06-01, ['2021-06-04', 2021-06-06]]
        resample_hours = 12"""
    new_load = "[[new_loads]]\nbuses = [2]\nfile = 'days.csv'"
    study = dp.read_study(write_study(NET, keys, new_load, "[offer_upgrades]\nline_capex_per_km = 1"))
    means_mw = [0.5, 2.5, 12.5, 14.5, 16.5, 18.5, 20.5, 22.5]
    assert study.profiles.load_p_mw.to_dict("list") == {0: means_mw, 1: means_mw}
    assert "keeps 4 of 6 days" in str(study) and "averages steps of 6 h to 12 h" in str(study)


@pytest.mark.parametrize(
    ("key", "problem"),
    [
        ("select_days = [2021-07-01]", "The history lacks 2021-07-01"),
        ("select_days = [[2021-06-02, 2021-06-01]]", "runs backwards"),
        ("select_days = [[2021-06-01]]", "Give its first and last"),
        ("select_days = 7", "7 is not a date"),
        ("select_days = []", "No day was chosen"),
        ("resample_hours = 5", "does not divide a day"),
        ("resample_hours = 'one'", "'one'"),
    ],
)
def test_a_history_that_cannot_be_shortened_so_names_the_key(key, problem):
    (found,) = problems_of(NET, PROFILES + key, CANDIDATES)
    assert found.startswith(f"[profiles] {key.split()[0]}") and problem in found


def test_check_says_that_the_plan_has_longer_steps_than_its_history():
    tables = "[uncertainty]\nstep_hours = 12\n[plan]\nmethod = 'history'"
    assert "history, in steps of 12 h." in str(dp.read_study(write_study(NET, PROFILES, CANDIDATES, tables)))


@pytest.mark.parametrize(("offer", "is_said"), [(CANDIDATES, True), ("[offer_upgrades]\nline_capex_per_km = 1", False)])
def test_the_dull_sun_of_a_source_is_named_only_where_pv_can_be_built(offer, is_said, monkeypatch, recwarn):
    index = pd.date_range("2021-01-01", periods=4 * 365, freq="6h")
    dull = {"load_p_mw": {0: pd.Series(1.0, index)}, "pv_pu": pd.Series([0, 0.1, 0.1, 0] * 365, index)}
    monkeypatch.setattr("pp_derplan.study_file.history._source_tables", lambda *_: dull)
    study = dp.read_study(write_study(NET, "[profiles]\nprice_per_mwh = 100", offer))
    for texts in (study.profiles.notes, [str(each.message) for each in recwarn]):
        assert any("yields only 438 kWh" in text for text in texts) == is_said
