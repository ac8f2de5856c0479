import re
from dataclasses import fields

import pytest

import pp_derplan as dp
from pp_derplan.options import INCIDENTAL_OPTIONS, Options
from pp_derplan.report import glossary
from pp_derplan.resources.sites import KINDS
from pp_derplan.resources.upgrade_rows import COSTS
from tests.plotting.small_plans import planned, small_profiles


def test_every_option_and_every_column_of_an_offer_has_words():
    keys = {field.name for field in fields(Options)} - set(INCIDENTAL_OPTIONS)
    keys |= {key for kind in KINDS for key in (*kind.numbers, *kind.switches)} | {*COSTS["line"], *COSTS["trafo"]}
    assert keys - glossary._TERMS.keys() == set()


@pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
@pytest.mark.parametrize(
    "has_history", [pytest.param(True, marks=pytest.mark.exhaustive), pytest.param(False, marks=pytest.mark.long)]
)
def test_the_page_has_no_key_of_the_program(report, has_history):
    net, plan = planned("aro", peak_price_per_mw=500, max_export_percent=50, min_vm_pu=0.972)
    sections = report(net, plan, small_profiles(net) if has_history else None, alternatives=False)
    assert "The demand charge is only 500." in sections["notes"]
    keys = re.compile(r"\w+_\w+|\baro\b|method history").findall
    # That appendix tells a colleague what to type.
    assert set(keys(sections.pop("cases"))) == {"critical_cases", "write_critical_cases", "from_json"}
    assert set(keys(" ".join(sections.values()))) == {"pp_derplan"}


def test_a_source_is_quoted_but_for_the_study_files_key(report):
    sources = ["profiles.price_per_mwh: fees of 150.", "meters.csv: read from 'the trafo'."]
    assert (
        "Import price: fees of 150. meters.csv: read from 'the trafo'." in report(*planned(), sources=sources)["inputs"]
    )


@pytest.mark.long
def test_a_script_s_report_names_the_files_that_its_series_were_read_from(report, tmp_path):
    net, plan = planned()
    given = small_profiles(net)
    read = {}
    for name, series, unit in (("sun", given.pv_pu.iloc[:, 0], "pu"), ("prices", given.price_per_mwh, "EUR/MWh")):
        series.rename_axis("time").to_csv(tmp_path / f"{name}.csv")
        read[name] = dp.read_profile(
            tmp_path / f"{name}.csv", "pv" if name == "sun" else "price", unit=unit, quiet=True
        )
    profiles = dp.Profiles(given.load_p_mw, read["sun"], dp.Tariff(read["prices"] + 20, tax_percent=10))
    sections = report(net, plan, profiles.select_days(profiles.dates), alternatives=False, stress=False)
    assert "Series were read from prices.csv and sun.csv." in " ".join(sections.values())
    assert "prices.csv sun.csv" in sections["inputs"]


def test_a_key_is_spelled_out_but_not_within_a_name():
    message = "ext_grid 0: its max_p_mw is low. price_per_mwh comes from price_per_mwh.csv, and not from net.trafo."
    assert glossary.in_words(message) == (
        "Grid connection 0: its highest power is low. The import price comes from price_per_mwh.csv, and not from "
        "net.trafo."
    )
