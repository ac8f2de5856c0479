import math
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from tests.assessment.checking_helpers import IDEAL, flow_at, history, line_net, series, site

#: What 1 MW of PV saves in a year at a price of 100.
PV_BENEFIT = 6 * 365 * 100


def lossless():
    return line_net(r_ohm=0)


def present_value(cash_by_year, rate_percent):
    return sum(cash / (1 + rate_percent / 100) ** year for year, cash in enumerate(cash_by_year))


def test_one_plant_has_the_textbook_returns():
    design = dp.Design(site(p_mw=1, capex_per_mw=1e6, om_percent=1, lifetime_years=10), discount_rate_percent=4)
    evaluation = dp.evaluate_plan(lossless(), design, history())
    cash = [-1e6] + [PV_BENEFIT - 10_000] * 10
    assert evaluation.investment_cost == pytest.approx(123_290.94 + 10_000)
    assert evaluation.operating_cost == pytest.approx(876_000 - PV_BENEFIT)
    assert evaluation.table.at["yearly_cost", "nothing built"] == pytest.approx(876_000)
    assert evaluation.savings == pytest.approx(PV_BENEFIT - 133_290.94)
    assert evaluation.npv == pytest.approx(present_value(cash, 4))
    assert present_value(cash, evaluation.irr_percent) == pytest.approx(0, abs=1e-3)
    assert evaluation.payback_years == pytest.approx(1e6 / 209_000)
    assert evaluation.autonomy_percent == pytest.approx(25)
    assert "saves 85,709 a year" in repr(evaluation)
    assert not evaluation.warnings


@pytest.mark.parametrize("rate_percent", [0, 5])
def test_a_shorter_lived_site_is_replaced(rate_percent):
    pv = pd.DataFrame({"bus": 1, "p_mw": 0.5, "capex_per_mw": [2e6, 1e6], "lifetime_years": [20, 10]})
    evaluation = dp.evaluate_plan(lossless(), dp.Design(pv, discount_rate_percent=rate_percent), history())
    cash = [-1.5e6] + [PV_BENEFIT] * 20
    cash[10] -= 0.5e6
    assert evaluation.npv == pytest.approx(present_value(cash, rate_percent))
    assert present_value(cash, evaluation.irr_percent) == pytest.approx(0, abs=1e-3)
    assert "replaced like for like" in repr(evaluation)


def test_a_plant_that_does_not_pay_has_a_negative_return_or_none():
    design = dp.Design(site(p_mw=1, capex_per_mw=2 * PV_BENEFIT, lifetime_years=1))
    poor = dp.evaluate_plan(lossless(), design, history())
    assert poor.irr_percent == pytest.approx(-50)
    assert "more than building nothing" in repr(poor)
    assert poor.warnings == ["BUILDING NOTHING IS CHEAPER over this history: 876,000 a year, against 1,116,900."]
    assert "wears out" in repr(poor)
    useless = dp.evaluate_plan(lossless(), dp.Design(site(p_mw=1, capex_per_mw=1e6, om_percent=1)), history(sun=[0]))
    assert math.isnan(useless.irr_percent)
    assert useless.payback_years == math.inf


def test_a_battery_earns_the_spread_once_a_day():
    battery = site(max_p_mw=1, max_e_mwh=3, capex_per_mwh=0, **IDEAL | {"discharge_efficiency_percent": 80})
    evaluation = dp.evaluate_plan(lossless(), {"storage": battery}, history(price=(10, 20, 20, 200)))
    assert evaluation.battery_cycles == pytest.approx(365)
    assert evaluation.savings == pytest.approx(365 * (2.4 * 200 - 3 * 10))


def test_losses_cost_the_import_price_or_the_export_price():
    design = dp.Design(site(p_mw=6, capex_per_mw=0))
    evaluation = dp.evaluate_plan(line_net(), design, history(export_price_per_mwh=30))
    importing_mw, exporting_mw = (flow_at(line_net(), p_mw).res_line.pl_mw[0] for p_mw in (1, -2))
    assert evaluation.loss_cost == pytest.approx(4380 * (100 * importing_mw + 30 * exporting_mw), rel=1e-4)
    assert evaluation.table.at["loss_cost", "nothing built"] == pytest.approx(876_000 * importing_mw, rel=1e-4)


def test_the_yearly_cost_is_the_bill_at_the_substation_with_iron_losses_counted_once():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [20, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.4 MVA 20/0.4 kV")
    pp.create_load(net, 1, 0.2)
    evaluation = dp.evaluate_plan(net, dp.Design(), history([0.2] * 4))
    assert evaluation.yearly_cost == pytest.approx(flow_at(net, 0.2).res_ext_grid.p_mw[0] * 876_000)
    assert (evaluation.savings, evaluation.npv, evaluation.capex) == (0, 0, 0)


def test_an_unknown_cost_is_not_taken_for_free():
    with pytest.warns(dp.PlanningWarning, match="cost is unknown.*capex_per_mw.*bus 1"):
        evaluation = dp.evaluate_plan(lossless(), {"pv": {1: 1}}, history())
    figures = ["capex", "investment_cost", "yearly_cost", "savings", "npv", "irr_percent", "payback_years"]
    assert np.isnan([getattr(evaluation, name) for name in figures]).all()
    assert evaluation.operating_savings == pytest.approx(PV_BENEFIT)
    assert "unknown" in evaluation._repr_html_()


def test_savings_from_avoided_shedding_are_named():
    net = lossless()
    net.ext_grid["max_p_mw"] = 1.5
    design = dp.Design(site(p_mw=1, capex_per_mw=0), unserved_price_per_mwh=1000)
    evaluation = dp.evaluate_plan(net, design, history((1, 2, 1, 1)))
    assert evaluation.table.loc["unserved_mwh"].tolist() == pytest.approx([0, 3 * 365])
    assert evaluation.shedding_savings == pytest.approx(3 * 365 * 1000)
    assert "Avoided shedding makes up 1,095,000 a year" in repr(evaluation)


def test_the_returns_are_also_given_without_avoided_shedding():
    # Of the 6 MWh of PV a day, 3 MWh replace shed load and 3 MWh replace purchases.
    net = lossless()
    net.ext_grid["max_p_mw"] = 1.5
    design = dp.Design(site(p_mw=1, capex_per_mw=5e5, lifetime_years=10), unserved_price_per_mwh=1000)
    evaluation = dp.evaluate_plan(net, design, history((1, 2, 1, 1)))
    # In AC, an operation keeps a fraction of a watt inside its limit.
    shed = evaluation.table.loc["unserved_mwh", "nothing built"]
    assert shed == pytest.approx(3 * 365)
    on_bills, valued = (6 * 365 - shed) * 100, shed * 1000
    assert evaluation.payback_years == pytest.approx(5e5 / (on_bills + valued))
    assert evaluation.payback_without_shedding_years == pytest.approx(5e5 / on_bills)
    cash = [-5e5] + [on_bills] * 10
    assert present_value(cash, evaluation.irr_without_shedding_percent) == pytest.approx(0, abs=1e-2)
    assert evaluation.npv_without_shedding == pytest.approx(present_value(cash, 5))
    assert evaluation.savings_without_shedding == pytest.approx(evaluation.savings - valued)
    assert re.search(
        r"Payback with avoided shedding, years +0.4 +-\n +without avoided shedding +4.6 ", repr(evaluation)
    )
    assert "without avoided" not in repr(dp.evaluate_plan(lossless(), design, history()))


def test_a_battery_that_only_avoids_shedding_never_pays_back_on_the_bills():
    design = dp.Design(storage=site(max_p_mw=1, max_e_mwh=9, capex_per_mwh=1e5), min_vm_pu=0.96)
    evaluation = dp.evaluate_plan(line_net(), design, history((1, 1, 1, 4.3, 1, 4.1, 1, 1), price=0))
    assert evaluation.payback_years < 1
    assert evaluation.payback_without_shedding_years == math.inf
    assert math.isnan(evaluation.irr_without_shedding_percent)


@pytest.mark.long
def test_equipment_costs_the_same_however_it_was_planned_and_so_does_nothing():
    net = line_net()
    dp.create_storage_candidate(net, 1, max_p_mw=5, max_e_mwh=40, capex_per_mwh=100_000)
    # With 3 Mvar the lossless model errs much, so the plan's corrections are needlessly tight for other days.
    planned_on = history((1, 1, 1, 3), load_q_mvar={0: series((0, 0, 0, 3))})
    plan, lossless_plan = (dp.run_plan(net, planned_on, "arso", min_vm_pu=0.96, enforce_ac=on) for on in (True, False))
    assert len(plan.corrections) and len(plan.storage)
    profiles = history((1, 1, 1, 3.8, 1, 1, 1, 6))
    design, nothing = dp.Design(plan.pv, plan.storage, min_vm_pu=0.96), dp.Design(min_vm_pu=0.96)
    tables = [dp.evaluate_plan(net, each, profiles).table for each in (plan, design, lossless_plan, nothing)]
    pd.testing.assert_frame_equal(tables[0], tables[1])
    for table in tables[1:]:
        pd.testing.assert_series_equal(table["nothing built"], tables[0]["nothing built"])
    # Only the last step sheds, and only down to what runpp allows.
    served_mw = 6 - tables[0].at["unserved_mwh", "nothing built"] / (8760 / 8)
    assert flow_at(net, served_mw).res_bus.vm_pu[1] == pytest.approx(0.96, abs=3e-4)


def test_checking_without_the_growth_that_was_planned_for_is_said():
    net = lossless()
    dp.create_pv_candidate(net, 1, max_p_mw=1, capex_per_mw=1e6)
    plan = dp.run_plan(net, dp.make_uncertainty(history(), load_growth_percent=(0, 10, 30)), "tsso")
    assert "Give load_growth_percent=10" in repr(dp.evaluate_plan(net, plan, history()))
    assert "Give load_growth" not in repr(dp.validate_plan(net, plan, history(), load_growth_percent=10))


def test_growth_raises_every_load_and_no_generation():
    net = lossless()
    pp.create_load(net, 1, 2)
    pp.create_sgen(net, 1, 0.5)
    evaluation = dp.evaluate_plan(net, {}, history(), load_growth_percent=50)
    assert evaluation.operating_cost == pytest.approx((3 * 1.5 - 0.5) * 876_000)
    assert evaluation.validation.baseline.steps.import_mw.tolist() == pytest.approx([4] * 4)


def test_a_plan_costs_on_its_own_days_what_the_planner_found_even_once_applied():
    net = line_net()
    dp.create_pv_candidate(net, 1, max_p_mw=5, capex_per_mw=5e5, fixed_capex=1000, om_percent=2)
    dp.create_storage_candidate(net, 1, max_p_mw=2, max_e_mwh=4, capex_per_mwh=1e5, capex_per_mw=1e4)
    profiles = history((1, 2, 1, 2, 2, 1, 1, 3))
    plan = dp.run_plan(net, dp.make_uncertainty(profiles, None), "tsso")
    assert len(plan.pv) == len(plan.storage) == 1
    dp.apply_plan(net, plan)
    evaluation = dp.evaluate_plan(net, plan, profiles)
    found = evaluation.investment_cost, evaluation.operating_cost, evaluation.capex, evaluation.autonomy_percent
    assert found == pytest.approx((plan.investment_cost, plan.operating_cost, plan.capex, plan.autonomy_percent))


def test_the_schedule_has_every_step_and_adds_up_to_the_bill():
    profiles = history()
    evaluation = dp.evaluate_plan(lossless(), dp.Design(site(p_mw=1, capex_per_mw=1e6)), profiles)
    schedule = evaluation.dispatch
    assert schedule.index.equals(profiles.index)
    assert 8760 * (schedule["import_mw"] * schedule["price_per_mwh"]).mean() == pytest.approx(876_000 - PV_BENEFIT)
    assert 8760 * schedule["pv_p_mw", 0].mean() == pytest.approx(6 * 365)
