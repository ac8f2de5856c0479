"""Real exports, which belong to others and so lie outside the project. Skipped where they are absent."""

import json
from pathlib import Path

import pandas as pd
import pytest

from pp_derplan import read_profile
from pp_derplan.errors import InputError, PlanningWarning

FOLDER = Path(__file__).resolve().parents[4] / "shared" / "samples"
if not FOLDER.is_dir():
    pytest.skip("the real exports are not at hand", allow_module_level=True)

EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
# The files that need an argument, with the cause for which they are refused without it.
NEEDS = {
    "price_smard_2024.csv": ({"column": "Deutschland"}, "several price zones"),
    "load_de_company_2012_noheader.csv": ({"unit": "kW"}, "states no unit"),
    "price_entsoe_old_fi_2022_unfinished.csv": ({"long_gaps": "drop"}, r"2022-09-27 00:00 to .* \(2305 steps\)"),
    "load_esb_hdf_2022_2024.csv": ({"max_gap_hours": 30}, "Gaps of more than 3 h"),
}
ESB = "load_esb_hdf_2022_2024.csv"


@pytest.mark.parametrize("name", NEEDS)
def test_refused_for_its_cause(name):
    with pytest.raises(InputError, match=NEEDS[name][1]):
        read_profile(FOLDER / name, EXPECTED[name]["kind"])


@pytest.mark.parametrize("name", [name for name, expected in EXPECTED.items() if expected["kind"] != "net"])
def test_read_to_its_expected_value(name, recwarn):
    expected = EXPECTED[name]
    series = read_profile(FOLDER / name, expected["kind"], quiet=True, **NEEDS.get(name, [{}])[0])
    messages = [str(warning.message) for warning in recwarn if warning.category is PlanningWarning]
    assert [f"{expected['n_missing']} " in message for message in messages] == [True] * (expected["n_missing"] > 0)
    assert len(series) == expected["n_steps"] - (0 if name == ESB else expected["n_missing"])
    assert series.index[1] - series.index[0] == pd.Timedelta(minutes=expected["step_minutes"])
    assert series.index.tz_localize(None).equals(series.index.tz_convert(expected["timezone"]).tz_localize(None))
    if expected["first_start_utc"]:
        assert series.index[0] == pd.Timestamp(expected["first_start_utc"])
    if name == ESB:
        # The expected energy leaves out the gaps.
        series = series[stamped_in_esb_file(series)]
    energy = series.sum() * expected["step_minutes"] / 60
    figures = {
        "pv": {"yield_kwh_per_kwp": energy, "peak_pu": series.max()},
        "load": {"energy_mwh": energy, "peak_mw": series.max()},
        "price": {"mean_per_mwh": series.mean(), "min_per_mwh": series.min(), "max_per_mwh": series.max()},
    }[expected["kind"]]
    assert figures == pytest.approx({key: expected[key] for key in figures}, rel=1e-6)


def stamped_in_esb_file(series):
    rows = pd.read_csv(FOLDER / ESB)
    ends = pd.to_datetime(rows.iloc[:, -1][rows["Read Type"].str.contains("Import")], format="%d-%m-%Y %H:%M")
    return (series.index + pd.Timedelta(minutes=30)).tz_localize(None).isin(ends)
