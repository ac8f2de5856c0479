"""An export price above the import price is paid as given, on each step's net export."""

import itertools
import warnings
from contextlib import nullcontext

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from campaign import (
    by_cuts,
    check_bounds,
    corrected_limits,
    random_history,
    random_study,
    take_corrections,
    with_remedies,
)
from random_cases import planned, random_case

import pp_derplan as dp

ANNUITY = 0.05 / (1 - 1.05**-25)
#: 1 MW of PV yields so many MWh a year in four hours of sun a day.
YIELD = 4 * 365
LOSSLESS = {"charge_efficiency_percent": 100, "discharge_efficiency_percent": 100}
LOSSLESS |= {"min_soc_percent": 0, "max_soc_percent": 100}


def site(n_substations=1):
    net = pp.create_empty_network()
    for bus in pp.create_buses(net, n_substations, 20):
        pp.create_ext_grid(net, bus)
        pp.create_load(net, bus, 0.1)
    return net


def history(price=100, export_price=150, n_days=2):
    hours = pd.date_range("2024-01-15", periods=12 * n_days, freq="2h", tz="UTC")
    sun = pd.Series(0.0, hours).mask(hours.hour.isin([10, 12]), 1.0)
    price = pd.Series(100.0, hours).mask(sun > 0, price)
    return dp.Profiles({0: pd.Series(0.1, hours)}, sun, price, export_price_per_mwh=export_price)


def offer_pv(net, per_mwh, bus=0, **others):
    dp.create_pv_candidate(net, bus, capex_per_mw=per_mwh * YIELD / ANNUITY, **{"max_p_mw": 0.5, **others})


def test_each_substation_is_billed_for_its_own_side():
    net = site(2)
    offer_pv(net, 120)
    evaluation = dp.evaluate_plan(net, dp.Design(pv={0: 0.5}), history())
    assert evaluation.export_revenue == pytest.approx(0.4 * YIELD * 150)
    assert evaluation.energy_cost == pytest.approx(0.1 * (8760 + 8760 - YIELD) * 100)
    assert evaluation.operating_cost == pytest.approx(evaluation.bill)


@pytest.mark.parametrize(("export_price", "earned"), [(0, 0.1 * 50), (10, 0.1 * 50), (20, 0.4 * 20)])
def test_at_a_negative_price_pv_is_switched_off_unless_its_export_earns_more(export_price, earned):
    net = site()
    offer_pv(net, 120)
    evaluation = dp.evaluate_plan(net, dp.Design(pv={0: 0.5}), history(-50, export_price))
    assert evaluation.bill == pytest.approx(0.1 * (8760 - YIELD) * 100 - earned * YIELD)


@pytest.mark.parametrize("seed", range(3))
def test_a_battery_is_operated_for_the_least_bill(seed):
    """The sizes and loads are whole tenths, so a best schedule has such levels too."""
    rng, net = np.random.default_rng(seed), site()
    dp.create_storage_candidate(net, 0, max_p_mw=0.3, max_e_mwh=2.4, capex_per_mwh=1, **LOSSLESS)
    steps = pd.date_range("2024-01-15", periods=4, freq="6h", tz="UTC")
    load, price, paid = rng.integers(0, 3, 4) / 10, rng.uniform(50, 150, 4), rng.uniform(80, 200, 4)
    series = [pd.Series(values, steps) for values in (load, price, paid)]
    profiles = dp.Profiles({0: series[0]}, 0, series[1], export_price_per_mwh=series[2])
    design = dp.Design(storage=pd.DataFrame({"bus": [0], "max_p_mw": 0.3, "max_e_mwh": 2.4}))

    levels = np.array(list(itertools.product(range(5), repeat=4)))
    charged = levels - np.roll(levels, 1, axis=1)
    bought = load + charged[abs(charged).max(axis=1) <= 3] / 10
    least = 2190 * (bought * np.where(bought > 0, price, paid)).sum(axis=1).min()
    evaluation = dp.evaluate_plan(net, design, profiles)
    assert (evaluation.bill, evaluation.operating_cost) == pytest.approx((least, least))


@pytest.mark.parametrize(
    ("method", "n_days"),
    [("deterministic", 2), ("tsso", 2), ("perfect", 2), ("arso", 2), ("history", 2), ("history", 70)],
)
@pytest.mark.parametrize(("per_mwh", "p_mw"), [(120, 0.5), (145, 0)])
def test_pv_is_sized_for_the_feed_in_tariff(method, n_days, per_mwh, p_mw):
    """The first 0.1 MW earn 100 and the next 0.4 MW earn 150, which makes 140 for the whole."""
    net = site()
    offer_pv(net, per_mwh)
    plan = dp.run_plan(net, history(n_days=n_days), method, enforce_ac=False)
    cost = 0.1 * 8760 * 100 + p_mw * YIELD * (per_mwh - 140)
    assert (plan.status, plan.pv.p_mw.sum(), plan.cost) == ("optimal", pytest.approx(p_mw), pytest.approx(cost))
    assert plan.lower_bound <= cost * (1 + 1e-9) and plan.options["gap"] == 0.001
    assert set(plan.dispatch["export_price_per_mwh"].round(6)) == {150}


def test_a_premium_within_the_gap_is_still_paid_and_bounded():
    net = site()
    offer_pv(net, 50)
    plan = dp.run_plan(net, history(price=59.9, export_price=60), "history")
    least = 0.5 * YIELD * 50 + 0.1 * (8760 - YIELD) * 100 - 0.4 * YIELD * 60
    assert plan.status == "optimal" and plan.cost == pytest.approx(least) and plan.lower_bound <= least + 1e-6


def test_the_size_of_pv_for_a_long_history_is_the_best_of_a_scan():
    rng, net = np.random.default_rng(0), site()
    hours = pd.date_range("2024-01-01", periods=4 * 200, freq="6h", tz="UTC")
    load, sun, price = rng.uniform(0.05, 0.2, 800), rng.uniform(0, 0.33, 800), rng.uniform(20, 300, 800)
    paid = np.where(rng.random(800) < 0.5, price + 20, 0)
    series = [pd.Series(values, hours) for values in (load, sun, price, paid)]
    offer_pv(net, 120, max_p_mw=3)
    with warnings.catch_warnings(action="ignore"):  # The sun shines at midnight.
        profiles = dp.Profiles({0: series[0]}, *series[1:3], export_price_per_mwh=series[3])
        plan = dp.run_plan(net, profiles, "history", enforce_ac=False)

    def cost(p_mw):
        bought = load - p_mw * sun
        return 120 * YIELD * p_mw + 8760 * np.mean(bought * np.where(bought > 0, price, paid))

    least = min(map(cost, np.linspace(0, 3, 3001)))
    assert plan.status == "optimal" and 0.1 < plan.pv.p_mw.sum() < 2.9
    assert plan.lower_bound <= least and plan.cost == pytest.approx(cost(plan.pv.p_mw.sum()))


def test_a_plan_that_is_not_proven_names_the_tariff_and_keeps_a_true_bound(monkeypatch):
    net = site()
    offer_pv(net, 145)
    dp.create_storage_candidate(net, 0, max_p_mw=0.1, max_e_mwh=0.1, capex_per_mwh=1e8)
    monkeypatch.setattr("pp_derplan.planning.feed_in_bounds._EXACT_SIZE", 0)
    monkeypatch.setattr("pp_derplan.planning.feed_in_bounds._LUMPED_STEPS", 1)
    with pytest.warns(dp.PlanningWarning, match="export_price_per_mwh lies above price_per_mwh.*'history'"):
        plan = dp.run_plan(net, history(), "history", enforce_ac=False)
    assert plan.status == "stalled" and plan.lower_bound <= 0.1 * 8760 * 100 <= plan.cost * (1 + 1e-9)


def random_premium(seed):
    """A study of the campaign with a fixed feed-in tariff, a plan for it, and its budgets."""
    rng = np.random.default_rng([seed, 5])
    maker = with_remedies if seed % 3 == 2 else random_case
    case, method, budgets, options = (random_history if seed % 2 else random_study)(seed, maker)
    paid = rng.choice([0.0, 120.0, 220.0])
    for own in (case, case.recorded or case):
        own.max_export_mw, own.export_price = max(own.max_export_mw, 3), np.full(own.price.shape, paid)
    cutting = by_cuts() if options.pop("by_cuts", False) else nullcontext()
    with warnings.catch_warnings(action="ignore"), cutting, corrected_limits() as limits:
        plan = planned(case, method, threads=1, **budgets, **options | {"gap": 1e-3})
    take_corrections(case, plan, limits)
    case.added = tuple(case.dates.get_indexer(pd.to_datetime(plan.added_days)).tolist())
    return case, plan, budgets


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_the_bounds_hold_for_the_second_statement_of_the_model(seed):
    check_bounds(*random_premium(seed))
