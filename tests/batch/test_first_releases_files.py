"""A net with candidate tables and a batch's folder, as version 0.1.0 wrote them."""

import shutil
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp

SAVED = Path(__file__).parent / "first_release"
#: Two MW of PV cover the load for half the day. Each costs 100,000 a year, and the nights cost 100 per MWh.
COST = 200_000 + 100 * 8760 / 2


def saved_study():
    sun = pd.Series([0, 0.5, 0.5, 0], pd.date_range("2021-06-01", periods=4, freq="6h"))
    return pp.from_json(SAVED / "net.json"), dp.Profiles(None, sun, 100)


def test_its_candidates_are_planned_and_can_be_added_to():
    net, profiles = saved_study()
    dp.create_pv_candidate(net, 0, max_p_mw=1, capex_per_mw=9e6, min_power_factor=0.9)
    assert net.pv_candidate.min_power_factor.tolist() == [1, 0.9]
    assert dp.run_plan(net, profiles, "tsso", discount_rate_percent=0).cost == pytest.approx(COST, rel=1e-3)


def test_its_results_are_reused(tmp_path):
    out = shutil.copytree(SAVED / "out", tmp_path / "out")
    table = dp.run_plans([dp.Case("a", *saved_study(), "tsso", discount_rate_percent=0)], out=out, workers=1)
    assert table.reused["a"]
    assert table.cost["a"] == table.plan["a"].load().cost == pytest.approx(COST, rel=1e-3)
