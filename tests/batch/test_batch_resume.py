import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import pp_derplan as dp
from pp_derplan.batch import rows
from pp_derplan.batch.case import Inputs
from pp_derplan.batch.digest import former_digests, input_digest
from tests.batch.batch_helpers import OPTIONS, STEP_COST, tiny_case, tiny_days, tiny_net, tiny_profiles


@pytest.mark.long
def test_an_interrupted_batch_resumes_with_nothing_lost_or_done_twice(tmp_path, monkeypatch):
    solved, stop_at = [], [2]

    def counting(net, data, **options):
        plan = dp.run_plan(net, data, **options)
        if len(solved) in stop_at:
            stop_at.clear()
            plan.status = "interrupted"
        else:
            solved.append(net.pv_candidate.capex_per_mw[0])
        return plan

    monkeypatch.setattr(rows, "run_plan", counting)
    # PV is too dear to build, so each case takes one solve.
    costs = [1e6, 2e6, 3e6, 4e6]
    cases = [tiny_case(str(cost), cost) for cost in costs]
    with pytest.raises(KeyboardInterrupt):
        dp.run_plans(cases, workers=1, out=tmp_path)
    assert pd.read_csv(tmp_path / "summary.csv").status.tolist() == ["optimal", "optimal", "pending", "pending"]

    table = dp.run_plans(cases, workers=1, out=tmp_path)
    assert solved == costs
    assert table.reused.tolist() == [True, True, False, False]
    assert [cell.load().cost for cell in table.plan] == pytest.approx([8 * STEP_COST] * 4)


@pytest.mark.long
def test_changed_and_damaged_cases_are_planned_again(tmp_path):
    names = ["same", "changed", "damaged"]
    first = dp.run_plans([tiny_case(name) for name in names], workers=1, out=tmp_path)
    (tmp_path / "plans" / str(first.plan["damaged"])).write_text("{")
    again = dp.run_plans([tiny_case("same"), tiny_case("changed", 1e6), tiny_case("damaged")], workers=1, out=tmp_path)
    assert again.reused.tolist() == [True, False, False]
    assert [cell.load().pv.p_mw.sum() for cell in again.plan] == pytest.approx([1, 0, 1])
    pd.testing.assert_series_equal(again.loc["same"].drop("reused"), first.loc["same"].drop("reused"))


def test_the_digest_follows_what_can_change_a_plan():
    def digest(net=None, days=None, **options):
        return input_digest(Inputs(net or tiny_net(), days or tiny_days(), {**OPTIONS, **options}))

    solved, longer = tiny_net(), tiny_net()
    pp.runpp(solved, numba=False)
    longer.line["length_km"] += 1e-12
    assert digest(solved) == digest(threads=3, load_budget=10.0, unserved_price_per_mwh=1e4) == digest()
    assert len({digest(), digest(longer), digest(days=tiny_days([1, 3.001])), digest(load_budget=9)}) == 4


def with_third_day(p_mw, method, **options):
    days = dp.make_uncertainty(tiny_profiles([1, 3, p_mw]), days={"2024-06-01": 0.5, "2024-06-02": 0.5})
    return dp.Case("case", tiny_net(1e6), days, method, **OPTIONS | options)


def test_a_changed_history_is_planned_again(tmp_path):
    tables = [dp.run_plans([with_third_day(p_mw, "history")], workers=1, out=tmp_path) for p_mw in (2, 2, 2.6)]
    assert [table.reused["case"] for table in tables] == [False, True, False]
    assert tables[2].plan["case"].load().cost == pytest.approx(4 * 2.2 * STEP_COST)


@pytest.mark.parametrize("options", [{"enforce_ac": True}, {"hold_to_history": True}, {}], ids=str)
def test_the_history_counts_where_a_plan_is_held_to_it(options):
    cases = [with_third_day(p_mw, "tsso", **options) for p_mw in (2, 2.6)]
    assert len({input_digest(Inputs(*case.load(), case.options)) for case in cases}) == (2 if options else 1)


def test_a_result_from_before_holding_is_kept_unless_that_is_asked_for(tmp_path, monkeypatch):
    def reused(**options):
        return dp.run_plans([with_third_day(2, "tsso", **options)], workers=1, out=tmp_path).reused["case"]

    with monkeypatch.context() as before:
        before.setattr("pp_derplan.batch.run.input_digest", lambda inputs: [*former_digests(inputs)][-1])
        reused()
    assert reused()
    assert reused(storage_cycle="day")
    assert not reused(storage_cycle="history")
    assert not reused(hold_to_history=True)


def test_the_digest_reads_controllers_by_value():
    def digest(p_mw):
        net = tiny_net()
        ConstControl(net, "load", "p_mw", [0], profile_name=[0], data_source=DFData(pd.DataFrame({0: [p_mw]})))
        return input_digest(Inputs(net, tiny_days(), {}))

    assert digest(1.0) == digest(1.0) != digest(2.0)
