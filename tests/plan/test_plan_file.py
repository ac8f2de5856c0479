import json
from dataclasses import replace
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from tests.assessment.checking_helpers import flow_at, history, line_net

#: Written by the first release, for ``weak_net`` and ``DAYS``. It must never be written again.
VERSION_1 = Path(__file__).parent / "data" / "plan_version_1.json"
#: Written by the release that began format version 2, from ``remedied_plan``. It must never be written again.
VERSION_2 = VERSION_1.with_name("plan_version_2.json")
DAYS = (1, 1, 1, 5, 1, 2, 1, 6)


def weak_net():
    net = line_net()
    dp.create_pv_candidate(net, 1, max_p_mw=2, capex_per_mw=1e6, name="roof")
    dp.create_storage_candidate(net, 1, max_p_mw=5, max_e_mwh=40, capex_per_mwh=100_000)
    return net


def full_plan():
    """Every table has rows."""
    net = weak_net()
    net.storage_candidate["max_p_mw"] = 1.0
    with pytest.warns(dp.PlanningWarning, match="sheds load"):
        return dp.run_plan(net, history(DAYS), "aro", load_budget=1, min_vm_pu=0.96)


def bare_plan():
    """Nothing is built, shed or corrected."""
    net = line_net()
    dp.create_pv_candidate(net, 1, max_p_mw=1, capex_per_mw=1e9)
    return dp.run_plan(net, history(), "tsso", enforce_ac=False, time_limit_s=None)


def plan_of_two_islands():
    net = weak_net()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_load(net, 2, 1)
    return dp.run_plan(net, history(DAYS), "arso", load_budget=1, min_vm_pu=0.96)


def remedied_net():
    """The line is too weak for the evenings, and the slack too high for the bus behind the transformer."""
    net = line_net(max_i_ka=0.1)
    net.ext_grid["vm_pu"], net.bus["min_vm_pu"] = 1.04, [0.9, 1.012]
    pp.create_load(net, pp.create_bus(net, 0.4, min_vm_pu=0.95), 0.1)
    net.bus["max_vm_pu"] = [1.1, 1.1, 1.03]
    pp.create_transformer(net, 0, 2, "0.25 MVA 20/0.4 kV")
    dp.create_line_upgrades(net, [0], parallel=2, capex_per_km=1e5, name="twin")
    dp.create_trafo_upgrades(net, [0], vm_band_pu=(0.98, 1.02), capex=25_000)
    dp.create_pv_candidate(net, 1, max_p_mw=4, capex_per_mw=5e5, min_power_factor=0.9, q_at_night=True)
    dp.create_storage_candidate(net, 1, max_p_mw=0.2, max_e_mwh=1, capex_per_mwh=1e5, min_power_factor=0.95)
    dp.create_flexible_loads(net, [0], max_delay_hours=6, share_percent=10)
    return net


def remedied_history():
    return history((*DAYS, 1, 1, 1, 8.5))


def remedied_plan():
    """With all that format version 2 added."""
    tariff = {"peak_price_per_mw": 8000, "peak_period": "month", "max_export_percent": 10, "currency": "EUR"}
    days = {"2024-06-01": 0.5, "2024-06-02": 0.5}
    uncertainty = dp.make_uncertainty(
        remedied_history(), days=days, load_growth_percent=2, load_growth_factors=pd.Series({1: 2.0})
    )
    with pytest.warns(dp.PlanningWarning):
        return dp.run_plan(remedied_net(), uncertainty, "tsso", loss_price_per_mwh=70, **tariff)


@pytest.mark.long
@pytest.mark.parametrize("make", [full_plan, bare_plan, plan_of_two_islands, remedied_plan])
def test_every_field_comes_back_exactly(make, tmp_path):
    plan = make()
    plan.to_json(tmp_path / "plan.json")
    opened = dp.Plan.from_json(tmp_path / "plan.json")
    fields = vars(plan) | plan._further
    del fields["_further"]
    for name, value in fields.items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(getattr(opened, name), value, check_exact=True, obj=name)
        elif name != "uncertainty":
            # JSON gives Python's own types, so this also finds a NumPy scalar in the plan.
            assert (getattr(opened, name), type(getattr(opened, name))) == (value, type(value)), name
    pd.testing.assert_frame_equal(opened.uncertainty.days.load_p_mw, plan.uncertainty.days.load_p_mw, check_freq=False)
    assert repr(opened) == repr(plan)


def test_a_plan_of_format_version_1_opens_and_holds_in_its_net():
    plan = dp.Plan.from_json(VERSION_1)
    assert (plan.method, plan.status, plan.pv.p_mw.tolist()) == ("arso", "optimal", [2])
    assert plan.options["run_control"] is False
    validation = dp.validate_plan(weak_net(), plan)
    assert validation.ok
    peak_mw = plan.dispatch["import_mw"].max()
    assert flow_at(line_net(), peak_mw).res_bus.vm_pu[1] == pytest.approx(0.96, abs=5e-4)
    assert dp.validate_plan(weak_net(), plan, history(DAYS)).ok


def test_a_plan_of_format_version_2_opens_whole_and_holds_in_its_net(tmp_path):
    plan = dp.Plan.from_json(VERSION_2)
    plan.to_json(tmp_path / "plan.json")
    saved, again = (json.loads(path.read_text()) for path in (VERSION_2, tmp_path / "plan.json"))
    assert again["uncertainty"] == saved["uncertainty"]
    assert saved["tables"].items() <= again["tables"].items()
    assert saved["values"].pop("options").items() <= again["values"]["options"].items()
    assert saved["values"].items() <= again["values"].items()
    assert (plan.status, plan.currency, plan.added_days) == ("optimal", "EUR", ["2024-06-03"])
    assert (plan.upgrades.parallel.tolist(), plan.upgrades.vm_upper_pu.tolist()[1]) == ([2, 1], 1.02)
    assert (plan.peaks.period.tolist(), plan.flexible_loads.share_percent.tolist()) == (["every month"], [10])
    assert plan.dispatch["pv_q_mvar"].to_numpy().any() and plan.dispatch["flexible_backlog_mwh"].to_numpy().any()
    assert dp.validate_plan(remedied_net(), plan).ok
    assert dp.validate_plan(remedied_net(), plan, remedied_history()).ok


def edited(tmp_path, place, value):
    """The saved plan with one entry changed, or removed if the value is ``...``."""
    content = parent = json.loads(VERSION_1.read_text())
    *path, last = (int(key) if key.isdigit() else key for key in place.split("/"))
    for key in path:
        parent = parent[key]
    parent[last] = value
    if value is ...:
        del parent[last]
    (tmp_path / "plan.json").write_text(json.dumps(content))
    return tmp_path / "plan.json"


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("format_version", 4, "Upgrade pp_derplan"),
        ("format_version", "1", "format version is '1'"),
        ("values/capex", "much", "capex is not a number"),
        ("values/lower_bound", float("nan"), "lower_bound is not a number"),
        ("values/lower_bound", 1e12, "lower_bound, .* is above upper_bound"),
        ("values/upper_bound", 0, "lower_bound, .* is above upper_bound"),
        ("values/operating_cost", 0, "the cost, .* is not between the bounds"),
        ("values/investment_cost", 1e12, "the cost, .* is not between the bounds"),
        ("values/lower_bound", 0, "status is optimal, but"),
        ("values/upper_bound", 1e12, "status is optimal, but"),
        ("values/runtime_s", ..., "runtime_s is not a number"),
        ("values/status", ["optimal"], "status is none of"),
        ("values/holds_in_ac", "no", "holds_in_ac"),
        ("values/provenance", [], "provenance"),
        ("values/options", None, "options is not"),
        ("values/options/method", ..., "options lacks method"),
        ("values/options/gap", "small", "Option gap"),
        ("values/options/method", "aro", "a row for each case and step"),
        ("values/colour", "red", "colour"),
        ("tables/pv", ..., "pv is not a table"),
        ("tables/pv/columns/levels/0/1", "size", "pv lacks the column p_mw"),
        ("tables/pv/types/1", "object", "p_mw of pv is not all numbers"),
        ("tables/pv/data/1/0", "large", "damaged"),
        ("tables/dispatch/data/2/0", None, "of dispatch is not all numbers"),
        ("tables/dispatch/data/2/0", ..., "damaged"),
        ("tables/history/data/0/0", 3, "phase of history is not all text"),
        ("tables/corrections/data/2/0", "colour", "a limit that does not exist"),
        ("tables", [], "damaged"),
        ("uncertainty/probabilities", [1], "damaged"),
    ],
)
def test_a_damaged_or_newer_plan_is_refused(tmp_path, place, value, message):
    with pytest.raises(dp.InputError, match=message):
        dp.Plan.from_json(edited(tmp_path, place, value))


def test_bounds_that_cross_by_rounding_are_no_damage(tmp_path):
    upper = dp.Plan.from_json(VERSION_1).upper_bound
    assert dp.Plan.from_json(edited(tmp_path, "values/lower_bound", upper * (1 + 1e-7))).status == "optimal"


def test_a_wide_gap_is_no_damage_unless_the_plan_claims_to_be_optimal(tmp_path):
    replace(dp.Plan.from_json(VERSION_1), lower_bound=0.0, status="stalled").to_json(tmp_path / "plan.json")
    assert dp.Plan.from_json(tmp_path / "plan.json").gap == 1


def test_other_files_are_refused(tmp_path):
    others = {
        pp.to_json(line_net()).encode(): "is not a plan",
        b"[1, 2]": "is not a plan",
        VERSION_1.read_bytes()[:500]: "is not JSON",
        b"\x80\x04\x95": "is not JSON",
    }
    with pytest.raises(dp.InputError, match="Cannot read"):
        dp.Plan.from_json(tmp_path / "plan.json")
    for content, message in others.items():
        (tmp_path / "plan.json").write_bytes(content)
        with pytest.raises(dp.InputError, match=message):
            dp.Plan.from_json(tmp_path / "plan.json")
