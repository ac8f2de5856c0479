"""``max_curtailment_percent`` above 0 and ``min_p_mw``, against one plain LP and against arithmetic."""

from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest
from campaign import by_cuts
from scipy.optimize import brentq

import pp_derplan as dp
from tests.planning.planning_helpers import HOURS, by_hand, days, offer_pv, offer_storage, one_bus, series
from tests.planning.test_real_grid import IDEAL, flow, long_line, most_pv_mw, sunny

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
EXPORT_MW, PRICES = 1.5, {"curtailment_price_per_mwh": 5, "unserved_price_per_mwh": 1000}


def yard(seed, n_days, battery=True, min_p_mw=None):
    """Two generators behind an export limit, at a price that is negative in some steps."""
    rng, net = np.random.default_rng(seed), one_bus(min_p_mw=-EXPORT_MW if battery else -50)
    pp.create_sgens(net, [0, 0], 1.0)
    net = offer_storage(net, **IDEAL, capex_per_mwh=4e5) if battery else offer_pv(net, max_p_mw=0)
    if min_p_mw is not None:
        dp.create_flexible_loads(net, [0], max_delay_hours=6, max_p_mw=3, min_p_mw=min_p_mw)
    sun = np.tile([0, 1, 0.6, 0], n_days) * np.repeat(rng.uniform(0.2, 1, n_days), 4)
    offered = {0: series(3 * sun), 1: series(rng.uniform(0, 1.2, 4 * n_days))}
    price = series(rng.uniform(-30, 80, 4 * n_days))
    load = rng.uniform(0.2, 1, 4 * n_days)
    return net, days(load, 0, price, sgen_p_mw=offered, export_price_per_mwh=price)


def least_cost(net, profiles, percent, cycle, growths=None):
    """``cycle`` is the number of steps after which energy and backlog are as before."""
    m, n, growths = pyo.ConcreteModel(), len(profiles.index), growths or {0: 1}
    has_battery, waits = "storage_candidate" in net, "flexible_load" in net
    offered, price, hours = profiles.sgen_p_mw.to_numpy(), profiles.price_per_mwh.to_numpy(), 8760 / n
    m.p, m.e = pyo.Var(bounds=(0, 5 * has_battery)), pyo.Var(bounds=(0, 50 * has_battery))
    for name in ("stored", "backlog", "shed", "lost0", "lost1"):
        m.add_component(name, pyo.Var(list(growths), range(n), bounds=(0, None)))
    m.rows, cost = pyo.ConstraintList(), (1e5 * m.p + 4e5 * m.e) / 10
    for growth, weight in growths.items():
        load = profiles.load_p_mw[0].to_numpy() * (1 + growth / 100)
        for t in range(n):
            now, before = (growth, t), (growth, t - 1 + cycle * (t % cycle == 0))
            charge, lost = (m.stored[now] - m.stored[before]) / 6, m.lost0[now] + m.lost1[now]
            drawn = load[t] - m.shed[now] - (m.backlog[now] - m.backlog[before]) / 6
            imported = drawn + charge - offered[t].sum() + lost
            least = min(net.flexible_load.min_p_mw[0], load[t]) if waits else 0
            for row in (
                *(charge <= m.p, -charge <= m.p, m.stored[now] <= m.e, imported >= net.ext_grid.min_p_mw[0]),
                *(m.lost0[now] <= offered[t, 0], m.lost1[now] <= offered[t, 1], m.shed[now] <= load[t]),
                *(m.backlog[now] <= 6 * load[t] * waits, drawn >= 0, drawn <= 3, drawn + m.shed[now] >= least),
            ):
                m.rows.add(row)
            cost += weight * hours * (price[t] * imported + 5 * lost + 1000 * m.shed[now])
        for lost, own in zip((m.lost0, m.lost1), offered.T, strict=True):
            m.rows.add(sum(lost[growth, :]) <= percent / 100 * own.sum())
    m.cost = pyo.Objective(expr=cost)
    pyo.assert_optimal_termination(pyo.SolverFactory("appsi_highs").solve(m))
    return pyo.value(m.cost)


def assert_least(plan, least, percent, within=1e-3):
    assert plan.unkept_limits.empty and plan.curtailment.curtailed_percent.max() <= percent + 1e-4
    assert plan.lower_bound <= least + 1e-6 * abs(least) + 0.1
    assert least - 1e-5 * abs(least) - 1 <= plan.cost <= least + within * abs(least)


@pytest.mark.parametrize(
    ("seed", "battery", "cycle", "enforce_ac"),
    [(0, False, "history", False), (1, True, "history", False), (2, True, "day", False), (3, True, "day", True)],
)
def test_each_generator_loses_its_share_at_the_least_cost(seed, battery, cycle, enforce_ac):
    net, profiles = yard(seed, 3, battery)
    options = {"max_curtailment_percent": 3, "storage_cycle": cycle, **PRICES}
    least = least_cost(net, profiles, 3, 12 if cycle == "history" else 4)
    assert least > least_cost(net, profiles, 100, 12 if cycle == "history" else 4) + 100
    plan = by_hand(net, profiles, "history", gap=1e-4, enforce_ac=enforce_ac, **options)
    assert_least(plan, least, 3)
    evaluation = dp.evaluate_plan(net, plan, profiles)
    assert evaluation.yearly_cost == pytest.approx(plan.cost, rel=1e-3)
    lost = 100 * (1 - evaluation.dispatch.sgen_p_mw.sum() / profiles.sgen_p_mw.sum())
    table = evaluation.validation.curtailment.set_index("index").curtailed_percent
    assert table.reindex(lost.index, fill_value=0).to_numpy() == pytest.approx(lost.to_numpy(), abs=1e-6)
    assert lost.max() == pytest.approx(3, abs=1e-3)
    model = dp.to_pyomo(net, profiles, "history", discount_rate_percent=0, **options)
    pyo.SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": 1e-8})
    assert pyo.value(model.cost) == pytest.approx(least, rel=1e-6)


def test_the_share_is_that_of_the_weighted_days():
    """A day that weighs twice as much is two such days."""
    net, profiles = yard(4, 2)
    data = dp.make_uncertainty(profiles, days={"2021-06-01": 2 / 3, "2021-06-02": 1 / 3})
    plan = by_hand(net, data, "tsso", gap=1e-4, max_curtailment_percent=5, hold_to_history=False, **PRICES)
    # This method takes the mean load and the mean price of the days.
    order = np.r_[0:4, 0:8]
    load, price = (plan.dispatch[name].to_numpy().ravel()[order] for name in ("demand_mw", "price_per_mwh"))
    offered = {sgen: series(own.to_numpy()[order]) for sgen, own in profiles.sgen_p_mw.items()}
    assert_least(plan, least_cost(net, days(load, 0, price, sgen_p_mw=offered), 5, 4), 5)


def test_the_share_holds_under_each_growth():
    net, profiles = yard(5, 2)
    growths = {-30: 0.3, 0: 0.4, 40: 0.3}
    data = dp.make_uncertainty(profiles, 2, load_growth_percent=tuple(growths), growth_weights=(0.3, 0.4, 0.3))
    options = {"max_curtailment_percent": 4, **PRICES}
    least = least_cost(net, profiles, 4, 8, growths)
    assert_least(by_hand(net, data, "history", gap=1e-4, **options), least, 4)
    model = dp.to_pyomo(net, data, "history", discount_rate_percent=0, **options)
    pyo.SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": 1e-8})
    assert pyo.value(model.cost) == pytest.approx(least, rel=1e-6)


@pytest.mark.long
@pytest.mark.parametrize(("battery", "cycle"), [(False, "day"), (True, "day"), (True, "history")])
def test_a_long_history_shares_it_out_too(battery, cycle):
    net, profiles = yard(6, 12, battery)
    with by_cuts():
        plan = by_hand(net, profiles, "history", gap=3e-3, max_curtailment_percent=3, storage_cycle=cycle, **PRICES)
    assert_least(plan, least_cost(net, profiles, 3, 48 if cycle == "history" else 4), 3, within=0.01)


@pytest.mark.long
def test_in_ac_the_cable_is_bought_just_where_the_share_would_be_exceeded():
    net, lost_percent = long_line(6), 100 * (6 - most_pv_mw()) / 9
    dp.create_line_upgrades(net, [0], parallel=2, capex_per_km=50_000)
    enough, short = (
        by_hand(net, sunny(), "history", enforce_ac=True, gap=1e-4, max_curtailment_percent=lost_percent + more)
        for more in (0.05, -0.05)
    )
    assert (enough.cost, enough.curtailment.curtailed_percent[0]) == (0, pytest.approx(lost_percent, abs=0.05))
    assert (short.cost, short.unkept_limits.empty) == (pytest.approx(24 * 50_000 / 40), True)
    warned = dp.evaluate_plan(net, short, sunny()).warnings
    assert any(f"With nothing built, a generator loses {lost_percent:.3g} %" in text for text in warned)


@pytest.mark.long
def test_in_ac_a_battery_takes_what_separate_days_may_not_lose():
    net, sun = offer_storage(long_line(6.5), 1, capex_per_mw=0, **IDEAL), np.array([0, 1, 0.5, 0, 0, 0.9, 0.4, 0])
    excess_mw = 6.5 * sun - most_pv_mw()
    taken_mw = brentq(lambda mw: np.maximum(excess_mw - mw, 0).sum() - 0.03 * 6.5 * sun.sum(), 0, 5)
    options = {"enforce_ac": True, "gap": 1e-3, "max_curtailment_percent": 3, "storage_cycle": "day"}
    plan = by_hand(net, sunny(sun=sun), "history", **options)
    assert_least(plan, 6 * taken_mw * 5e4 / 10, 3, within=5e-3)
    assert (
        flow(
            net, 0.2 + plan.dispatch.storage_p_mw.iloc[1].item(), plan.dispatch.sgen_p_mw.iloc[1].item()
        ).res_bus.vm_pu[1]
        < 1.05 + 1e-5
    )


def test_a_share_that_nothing_keeps_is_given_up_and_named():
    net = offer_pv(long_line(7), capex_per_mw=1e10)
    with pytest.warns(dp.PlanningWarning, match="max_curtailment_percent=3, so that is given up for sgen 0"):
        plan = by_hand(net, sunny(), "history", enforce_ac=True, max_curtailment_percent=3, curtailment_price_per_mwh=1)
    assert plan.unkept_limits.to_numpy().tolist() == [["sgen", 0, "max_curtailment_percent"]]
    assert plan.curtailment.curtailed_mwh[0] == pytest.approx(HOURS * (7 - most_pv_mw()), rel=1e-4)


@pytest.mark.parametrize("cycle", ["day", "history"])
def test_a_load_is_dimmed_no_further_than_its_least_power(cycle, tmp_path):
    net, profiles = yard(7, 3, min_p_mw=0.45)
    options, n_steps = {"storage_cycle": cycle, **PRICES}, 12 if cycle == "history" else 4
    plan, least = by_hand(net, profiles, "history", **options), least_cost(net, profiles, 100, n_steps)
    assert least > least_cost(yard(7, 3, min_p_mw=0)[0], profiles, 100, n_steps) + 100
    assert (plan.cost, plan.lower_bound) == pytest.approx((least, least), rel=1e-5)
    plan.to_json(tmp_path / "plan.json")
    evaluation = dp.evaluate_plan(net, dp.Plan.from_json(tmp_path / "plan.json"), profiles)
    assert evaluation.yearly_cost == pytest.approx(least, rel=1e-5)
    assert (evaluation.dispatch.load_p_mw[0] >= np.minimum(0.45, profiles.load_p_mw[0]) - 1e-7).all()


@pytest.mark.parametrize("method", ["aro", "arso"])
def test_the_least_power_holds_under_an_adversary(method):
    """Load 0 is certain and may wait. Load 1 may rise in one step, beyond what the import limit leaves it."""
    net, price = one_bus(max_p_mw=2), np.array([40, 100, 50, 20])
    pp.create_load(net, 0, 1)
    dp.create_flexible_loads(offer_pv(net, max_p_mw=0), [0], max_delay_hours=6, max_p_mw=2, min_p_mw=0.6)
    low, high = np.array([0.2, 0.9, 0.2, 0.1]), np.array([0.4, 1.7, 1.2, 0.3])
    loads = pd.DataFrame({0: series([1] * 8), 1: series([low, high])})
    data = dp.make_uncertainty(dp.Profiles(loads, 0, series([price] * 2)), 2)
    plan = by_hand(net, data, method, load_budget=1, pv_budget=0, hold_to_history=False, gap=1e-5, **PRICES)

    def cost(other):
        m = pyo.ConcreteModel()
        m.waits, m.shed = pyo.Var(range(4), bounds=(0, 1)), pyo.Var(range(4), bounds=(0, None))
        m.rows, drawn = pyo.ConstraintList(), [1 - m.waits[t] + m.waits[(t - 1) % 4] for t in range(4)]
        for t in range(4):
            m.rows.add(drawn[t] >= 0.6)
            m.rows.add(drawn[t] + other[t] - m.shed[t] <= 2)
        m.cost = pyo.Objective(
            expr=sum(price[t] * (drawn[t] + other[t] - m.shed[t]) + 1000 * m.shed[t] for t in range(4))
        )
        pyo.assert_optimal_termination(pyo.SolverFactory("appsi_highs").solve(m))
        return HOURS * pyo.value(m.cost)

    worst = max(cost(np.where(np.arange(4) == t, edge, (low + high) / 2)) for t, edge in product(range(4), (low, high)))
    assert plan.lower_bound <= worst * (1 + 1e-6) and worst <= plan.upper_bound * (1 + 1e-6)
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(worst, rel=1e-5))


def test_a_least_power_above_the_highest_is_refused():
    with pytest.raises(dp.InputError, match="flexible_load 0: min_p_mw is above max_p_mw"):
        dp.create_flexible_loads(one_bus(), [0], max_delay_hours=6, max_p_mw=1, min_p_mw=2)
