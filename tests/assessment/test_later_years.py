"""Prices that escalate and plants that fade: in the cash flow, and in the sizing."""

import numpy as np
import pandas as pd
import pytest
from plain_bills import BATTERY, PV, Terms, history, least_cost, profiles_of, site

import pp_derplan as dp

DAYS = history("2023-06-01", 3, "2h")


def design(pv=None, battery=None, **options):
    tables = (pd.DataFrame([{**own, "bus": 0}]) if own else None for own in (pv, battery))
    return dp.Design(*tables, **options)


def levelised(rate, years, growth):
    return sum(growth**year / (1 + rate) ** year for year in range(years)) / sum((1 + rate) ** -y for y in range(years))


def test_the_cash_flow_of_pv_that_is_all_used_on_site():
    pv = {"p_mw": 0.2, "capex_per_mw": 1e6, "lifetime_years": 20, "om_percent": 1, "fade_percent_per_year": 0.8}
    evaluation = dp.evaluate_plan(site(), design(pv, price_escalation_percent=3), profiles_of(DAYS))
    first = 0.2 * 8760 * (DAYS.sun * DAYS.price).mean()
    savings = first * (1.03 * 0.992) ** np.arange(20)
    net = np.r_[-200_000, savings - 2000]
    assert evaluation.cash_flow.savings.tolist() == pytest.approx([0, *savings])
    assert evaluation.npv == pytest.approx(net @ 1.05 ** -np.arange(21.0))
    assert evaluation.cash_flow.discounted.sum() == pytest.approx(evaluation.npv)
    assert net @ (1 + evaluation.irr_percent / 100) ** -np.arange(21.0) == pytest.approx(0, abs=1e-3)
    assert evaluation.payback_years == pytest.approx(np.interp(0, net.cumsum(), np.arange(21)))
    # The first year's savings, carried through the years as the earnings are, make up the net present value.
    assert evaluation.savings * (savings / first) @ 1.05 ** -np.arange(1.0, 21) == pytest.approx(evaluation.npv)
    assert any("prices rise by 3 % a year and new PV fades by 0.8 % a year" in note for note in evaluation.notes)


def test_a_battery_saves_what_is_left_of_it_and_is_new_again_when_replaced():
    terms, battery = [Terms(14_000)], {**BATTERY, "max_p_mw": 0.3, "max_e_mwh": 0.6, "fade_percent_per_year": 3}
    built = design({**PV, "p_mw": 0.2}, battery, demand_charges=[terms[0].charge()], price_escalation_percent=-1)
    flow = dp.evaluate_plan(site(), built, profiles_of(DAYS)).cash_flow
    nothing = least_cost(DAYS, terms, (0, 0, 0))[0]
    by_age = np.array([nothing - least_cost(DAYS, terms, (0.2, 0.6 * 0.97**age, 0.3))[0] for age in range(10)])
    found = (flow.savings[1:] / 0.99 ** np.arange(20)).to_numpy().reshape(2, 10)
    assert found[0] == pytest.approx(found[1]) and flow.investment[10] == -150_000
    assert found[0, [0, 9]] == pytest.approx(by_age[[0, 9]])
    # The years between those that are operated are interpolated, and never too kindly.
    assert (found[0] <= by_age + 0.01).all() and (by_age - found[0]).max() < 0.1 * (by_age[0] - by_age[9])


def test_the_feed_in_cap_goes_by_the_nameplate_of_pv_that_fades():
    pv = {"p_mw": 5, "capex_per_mw": 1e5, "lifetime_years": 3, "fade_percent_per_year": 10}
    flow = dp.evaluate_plan(site(), design(pv, max_export_percent=20), profiles_of(DAYS)).cash_flow
    output = 5 * 0.81 * DAYS.sun
    saved = np.minimum(output, DAYS.load) * DAYS.price + 20 * (output - DAYS.load).clip(0, 1)
    assert flow.savings[3] == pytest.approx(8760 * saved.mean())


@pytest.mark.long
def test_the_sizes_are_those_of_one_lp_with_levelised_costs(tmp_path):
    net, terms = site(offers=True), [Terms(8000)]
    net.pv_candidate["fade_percent_per_year"], net.storage_candidate["fade_percent_per_year"] = 0.5, 2
    options = {"demand_charges": [terms[0].charge()], "price_escalation_percent": 4, "discount_rate_percent": 0}
    plan = dp.run_plan(net, profiles_of(DAYS), "history", gap=1e-6, **options)
    cost, sizes = least_cost(DAYS, terms, factors=(levelised(0, 20, 1.04 * 0.995), levelised(0, 10, 1.04 * 0.98)))
    assert plan.cost == pytest.approx(cost, rel=2e-6) and plan.lower_bound <= cost * (1 + 1e-7)
    assert [plan.pv.p_mw.sum(), plan.storage.max_e_mwh.sum()] == pytest.approx(sizes[:2], abs=2e-3)
    assert "the cost is that of the first year" in repr(plan) and "not for a present value" in repr(plan)
    plan.to_json(tmp_path / "plan.json")
    evaluation = dp.evaluate_plan(net, dp.Plan.from_json(tmp_path / "plan.json"), profiles_of(DAYS))
    assert evaluation.investment_cost == pytest.approx(plan.investment_cost)


def test_under_escalation_the_plan_has_the_best_net_present_value():
    net, profiles = site(), profiles_of(DAYS)
    dp.create_pv_candidate(net, 0, max_p_mw=10, capex_per_mw=1.3e6, om_percent=1)
    best_mw = dp.run_plan(net, profiles, "history", price_escalation_percent=3, gap=1e-6).pv.p_mw[0]
    sizes = np.linspace(0, 10, 10_001)[:, None]
    output, years = sizes * DAYS.sun.to_numpy(), np.arange(1.0, 26)
    used = np.minimum(output, DAYS.load.to_numpy())
    saved = 8760 * (used * DAYS.price.to_numpy() + 20 * (output - used)).mean(axis=1)
    npv = saved * (1.03 ** (years - 1) / 1.05**years).sum() - 1.3e6 * sizes[:, 0] * (1 + (0.01 / 1.05**years).sum())
    assert best_mw == pytest.approx(sizes[npv.argmax(), 0], abs=2e-3) and 0 < best_mw < 10


def test_a_candidate_table_without_the_column_does_not_fade():
    net = site(offers=True)
    expected = dp.run_plan(net, profiles_of(DAYS), "history")
    for table in ("pv_candidate", "storage_candidate"):
        net[table] = net[table].drop(columns="fade_percent_per_year")
    assert dp.run_plan(net, profiles_of(DAYS), "history").cost == expected.cost
    dp.create_pv_candidate(net, 0, **PV, fade_percent_per_year=1)
    assert net.pv_candidate.fade_percent_per_year.tolist() == [0, 1]


def test_impossible_rates_are_refused():
    with pytest.raises(dp.InputError, match="price_escalation_percent is -100"):
        dp.Design(price_escalation_percent=-100)
    with pytest.raises(dp.InputError, match="fade_percent_per_year"):
        dp.create_storage_candidate(site(), 0, **BATTERY, fade_percent_per_year=100)
