"""Whatever plans again, or plans many times, keeps the extra constraints."""

import pyomo.environ as pyo
import pytest

import pp_derplan as dp
from tests.planning.planning_helpers import BY_HAND, by_hand, days, offer_pv, offer_storage, one_bus

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")

BILL, NET_SAVING = 876_000, 119_000


def roof(most_mw):
    def small_roof(model):
        model.roof = pyo.Constraint(expr=model.size["pv", 0, "p_mw"] <= most_mw)

    return small_roof


def with_battery(model):
    model.battery = pyo.Constraint(expr=model.size["storage", 0, "max_e_mwh"] >= 2 * model.size["pv", 0, "p_mw"])


def forced(model):
    model.size["pv", 0, "p_mw"].setlb(1)


def test_a_batch_plans_again_only_when_the_constraints_change(tmp_path):
    def row(most_mw):
        case = dp.Case("a", offer_pv(one_bus()), days(), "tsso", extra_constraints=roof(most_mw), **BY_HAND)
        return dp.run_plans([case], out=tmp_path, workers=1).loc["a"]

    rows = [row(1), row(1), row(0.5)]
    assert [one.reused for one in rows] == [False, True, False]
    assert [one.saving for one in rows] == pytest.approx([NET_SAVING, NET_SAVING, NET_SAVING / 2])


def test_a_batch_varies_them_and_saves_against_building_nothing():
    case = dp.Case("a", offer_pv(one_bus(), capex_per_mw=3e6), days(), "tsso", **BY_HAND)
    table = dp.run_plans(case.vary(extra_constraints=[None, forced]), workers=1)
    assert table.saving.to_dict() == pytest.approx(
        {"a, extra_constraints=None": 0, "a, extra_constraints=forced": 219_000 - 300_000}
    )


@pytest.mark.long
def test_comparisons_keep_them():
    arguments = {"extra_constraints": roof(1), "workers": 1, **BY_HAND}
    net = offer_pv(one_bus())
    assert dp.compare_methods(net, days(), ["tsso"], **arguments).pv_mw.tolist() == pytest.approx([1, 1])
    assert dp.compare_customers(net, days(), [0], ["tsso"], **arguments).pv_mw.tolist() == pytest.approx([1, 1])


def test_a_remedy_alone_keeps_them_without_the_others():
    net = offer_storage(offer_pv(one_bus()), capex_per_mw=1)
    table = dp.compare_remedies(net, days(), "tsso", extra_constraints=with_battery, workers=1, **BY_HAND)
    assert (table.pv_mw["PV"], table.cost["PV"]) == pytest.approx((0, BILL))
    assert table.saving.max() > 2 * (NET_SAVING - 10_000) - 1


@pytest.mark.long
def test_the_stress_test_and_the_report_keep_them(tmp_path):
    net, history = offer_storage(offer_pv(one_bus(), capex_per_mw=3e6)), days()
    plan = by_hand(net, history, "sro", extra_constraints=forced)
    assert dp.stress_plan(net, plan, history).history_plan.pv.p_mw.tolist() == pytest.approx([1])
    others = dp.price_alternatives(net, plan, dp.evaluate_plan(net, plan, history))
    assert "no design keeps bounds of size['pv', 0, 'p_mw']" in others.reason["batteries"]
    dp.write_report(tmp_path / "report.html", net, plan, stress=False, alternatives=False)
    assert "to keep the extra constraints" in (tmp_path / "report.html").read_text(encoding="utf-8")
