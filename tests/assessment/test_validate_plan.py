import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pp_derplan as dp
from pp_derplan.assessment import ac_check
from tests.assessment.checking_helpers import IDEAL, flow_at, history, line_net, series, site

TWO_DAYS = (1, 2, 3, 1, 2, 2, 5, 1)


@pytest.fixture(scope="module")
def case33():
    return pn.case33bw()


def test_the_33_bus_feeder_has_its_published_losses_and_voltage(case33):
    validation = dp.validate_plan(case33, dp.Design(pv={5: 2.575}), history([0.1] * 4, sun=[1]))
    assert validation.ok
    assert validation.losses_mwh == pytest.approx(0.10397 * 8760, rel=1e-4)
    baseline = validation.baseline
    assert baseline.losses_mwh == pytest.approx(0.202677 * 8760, rel=1e-5)
    assert baseline.min_vm_pu == pytest.approx(0.91309, abs=1e-5)
    assert baseline.buses.min_vm_pu.idxmin() == 17
    assert baseline.buses.loc[17, ["min_limit_pu", "max_limit_pu"]].tolist() == [0.9, 1.1]
    assert baseline.baseline is None


def test_a_diverged_step_is_a_violation_and_leaves_the_others_alone(case33):
    profiles = history([0.1, 50, 0.1, 0.1], load=16, load_q_mvar={16: series([case33.load.q_mvar[16]] * 4)})
    with pytest.warns(dp.PlanningWarning, match="thousand times"):
        validation = dp.validate_plan(case33, dp.Design(), profiles)
    baseline = validation.baseline
    assert baseline.steps.converged.tolist() == [True, False, True, True]
    assert baseline.steps.min_vm_pu.dropna().tolist() == pytest.approx([0.9123] * 3, abs=1e-4)
    assert baseline.violations[["element", "step", "kind"]].to_numpy().tolist() == [["net", 1, "diverged"]]
    assert not baseline.ok
    assert "diverges in 1 step, first on 2024-06-01 at 06:00" in repr(baseline)
    assert set(validation.shedding.step) == {1}


def test_controllers_on_scaling_give_the_history(case33):
    net = copy.deepcopy(case33)
    source = DFData(pd.DataFrame({"all": [0.5, 1.0]}))
    ConstControl(net, "load", "scaling", net.load.index, profile_name="all", data_source=source)
    profiles = dp.Profiles.from_controllers(net, 0, 100, start="2024-01-01", step_hours=12)
    assert dp.validate_plan(net, {}, profiles).steps.min_vm_pu.tolist() == pytest.approx([0.95826, 0.91309], abs=1e-5)


def test_every_step_matches_runpp_and_the_worst_are_confirmed():
    profiles = history(TWO_DAYS, export_price_per_mwh=10)
    steps = dp.validate_plan(line_net(), dp.Design(pv={1: 6}), profiles).steps
    assert steps.index.equals(profiles.index)
    net = line_net()
    for row, p_mw in zip(steps.itertuples(), (1, -1, 0, 1, 2, -1, 2, 1), strict=True):
        flow_at(net, p_mw)
        expected = net.res_bus.vm_pu.min(), net.res_bus.vm_pu.max(), net.res_line.pl_mw[0], net.res_ext_grid.p_mw[0]
        found = row.min_vm_pu, row.max_vm_pu, row.losses_mw, row.import_mw - row.export_mw
        assert found == pytest.approx(expected, abs=1e-7)
        assert row.max_loading_percent == pytest.approx(net.res_line.loading_percent[0], abs=1e-5)
    assert np.flatnonzero(steps.confirmed).tolist() == [1, 4]


def test_violations_name_the_element_step_value_and_limit():
    net = line_net(max_i_ka=0.15)
    net.bus["min_vm_pu"], net.line["max_loading_percent"], net.ext_grid["max_p_mw"] = 0.96, 80.0, 4.5
    violations = dp.validate_plan(net, {}, history(TWO_DAYS)).baseline.violations.set_index("kind")
    flow_at(net, 5)
    assert violations[["element", "index", "step", "limit"]].T.to_dict("list") == {
        "min_vm_pu": ["bus", 1, 6, 0.96],
        "max_loading_percent": ["line", 0, 6, 80],
        "max_p_mw": ["ext_grid", 0, 6, 4.5],
    }
    expected = net.res_bus.vm_pu[1], net.res_line.loading_percent[0], net.res_ext_grid.p_mw[0]
    assert violations.value.tolist() == pytest.approx(expected)
    assert set(violations.time) == {pd.Timestamp("2024-06-02 12:00")}


def test_shedding_keeps_the_verdict_but_is_loud():
    # The lossless model sheds down to the import limit, and a line without resistance adds nothing to it.
    net = line_net(r_ohm=0)
    net.ext_grid["max_p_mw"] = 4.0
    validation = dp.validate_plan(net, {}, history(TWO_DAYS))
    assert validation.ok
    assert validation.unserved_mwh == pytest.approx(8760 / 8)
    assert validation.baseline.unserved_mwh == 0
    for text in (repr(validation), validation._repr_html_()):
        assert "LOAD IS SHED" in text
        assert "import limit of ext_grid 0" in text


def test_curtailment_of_new_and_existing_generation_is_told_apart():
    net = line_net()
    net.ext_grid["min_p_mw"] = 0.0
    pp.create_sgen(net, 1, 1)
    validation = dp.validate_plan(net, {"pv": {1: 2}}, history(sgen_p_mw={0: series([0, 4, 0.5, 0])}))
    assert validation.curtailed_mwh == pytest.approx(3 * 6 * 365)
    assert validation.pv_curtailed_mwh == pytest.approx(1.5 * 6 * 365)
    assert validation.baseline.violations.kind.tolist() == ["min_p_mw"]


def test_a_battery_delivers_only_what_it_has_stored():
    profiles = history(price=(10, 10, 10, 500))
    full = dp.validate_plan(line_net(), {"storage": site(max_p_mw=1, max_e_mwh=3, **IDEAL)}, profiles)
    assert full.dispatch["storage_p_mw"].iloc[-1, 0] == pytest.approx(-3 / 6)
    for empty in (site(max_p_mw=1, max_e_mwh=0), site(max_p_mw=1, max_e_mwh=3, min_soc_percent=0, max_soc_percent=0)):
        validation = dp.validate_plan(line_net(), {"storage": empty}, profiles)
        assert validation.dispatch["import_mw"].tolist() == pytest.approx([1] * 4)


def test_stretches_of_any_length_give_the_same_result(monkeypatch):
    arguments = line_net(), dp.Design(pv={1: 1}, min_vm_pu=0.987), history(TWO_DAYS)
    whole = dp.validate_plan(*arguments)
    monkeypatch.setattr("pp_derplan.operation.operator.STRETCH_VALUES", 1)
    daily = dp.validate_plan(*arguments)
    assert whole.shedding.step.unique().tolist() == [1, 2, 4, 5, 6]
    for name in ("dispatch", "violations", "shedding", "buses"):
        pd.testing.assert_frame_equal(getattr(daily, name), getattr(whole, name), atol=1e-6)
    assert daily.baseline.steps.confirmed.iloc[6]
    assert daily.unserved_mwh == pytest.approx(whole.unserved_mwh)


def test_runpp_overrules_the_sweep(monkeypatch):
    solve_ac = ac_check.solve_ac
    monkeypatch.setattr(ac_check, "solve_ac", lambda feeder, demand_mva: solve_ac(feeder, demand_mva * 0.9))
    with pytest.warns(dp.PlanningWarning, match="runpp does not confirm"):
        validation = dp.validate_plan(line_net(), {}, history(TWO_DAYS))
    assert validation.min_vm_pu == pytest.approx(flow_at(line_net(), 5).res_bus.vm_pu[1])


def weak_plan(method, **options):
    """Only a battery keeps the voltage up in the evening."""
    net = line_net()
    dp.create_storage_candidate(net, 1, max_p_mw=5, max_e_mwh=40, capex_per_mwh=100_000)
    uncertainty = dp.make_uncertainty(history((1, 1, 1, 5, 1, 2, 1, 6)), None)
    return net, dp.run_plan(net, uncertainty, method, load_budget=1, min_vm_pu=0.96, **options)


@pytest.mark.parametrize("method", ["perfect", "sro", "arso"])
def test_a_corrected_plan_holds_in_its_own_cases_and_building_nothing_does_not(method):
    net, plan = weak_plan(method)
    validation = dp.validate_plan(net, plan)
    assert plan.holds_in_ac
    assert validation.ok
    assert validation.min_vm_pu == pytest.approx(0.96, abs=5e-4)
    assert validation.baseline.min_vm_pu == pytest.approx(flow_at(net, 6).res_bus.vm_pu[1])
    first = validation.baseline.violations.iloc[0]
    assert (first["case"], first["step"]) == plan.dispatch.index[3]


def test_an_uncorrected_plan_fails_in_ac():
    validation = dp.validate_plan(*weak_plan("tsso", enforce_ac=False))
    assert not validation.ok
    assert set(validation.violations.limit) == {0.96}


def test_only_the_worst_case_counts_toward_a_robust_plans_year():
    net, plan = weak_plan("aro")
    baseline = dp.validate_plan(net, plan).baseline
    assert len(baseline.steps) > 4
    losses_mw = [flow_at(net, p_mw).res_line.pl_mw[0] for p_mw in (1, 1.5, 1, 6)]
    assert baseline.losses_mwh == pytest.approx(np.mean(losses_mw) * 8760)


def test_representative_days_count_by_their_probability():
    net = line_net()
    dp.create_pv_candidate(net, 1, max_p_mw=1, capex_per_mw=1e9)
    uncertainty = dp.make_uncertainty(history([1] * 4 + [3] * 4), days={"2024-06-01": 0.75, "2024-06-02": 0.25})
    validation = dp.validate_plan(net, dp.run_plan(net, uncertainty, "tsso"))
    low_mw, high_mw = (flow_at(net, p_mw).res_line.pl_mw[0] for p_mw in (1, 3))
    assert validation.losses_mwh == pytest.approx((0.75 * low_mw + 0.25 * high_mw) * 8760)


def test_a_saved_and_applied_plan_counts_once_and_the_net_is_left_alone(tmp_path):
    net, plan = weak_plan("tsso")
    before = dp.validate_plan(net, plan)
    plan.to_json(tmp_path / "plan.json")
    dp.apply_plan(net, dp.Design(pv={1: 3}))
    saved = pp.to_json(net)
    after = dp.validate_plan(net, dp.Plan.from_json(tmp_path / "plan.json"))
    pd.testing.assert_frame_equal(after.steps, before.steps)
    pd.testing.assert_frame_equal(after.baseline.steps, before.baseline.steps)
    assert pp.to_json(net) == saved


def test_own_cases_are_refused_once_they_no_longer_describe_the_plan_or_the_net():
    net, plan = weak_plan("aro")
    edited = copy.deepcopy(plan)
    edited.storage["max_e_mwh"] /= 2
    with pytest.raises(dp.InputError, match="sizes have been edited"):
        dp.validate_plan(net, edited)
    pp.create_load(net, 1, 0.1)
    with pytest.raises(dp.InputError, match="net has changed"):
        dp.validate_plan(net, plan)


def test_text_in_a_notebook_is_escaped():
    validation = dp.validate_plan(line_net(), dp.Design(min_vm_pu=0.98), history(TWO_DAYS))
    validation.shedding["limit"] = "<script>"
    assert "&lt;script&gt;" in validation._repr_html_()
