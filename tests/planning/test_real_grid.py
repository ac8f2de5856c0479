"""Plans against the real grid: the limits of AC in both directions, losses, and firm connections."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq, minimize_scalar

import pp_derplan as dp
from tests.planning.planning_helpers import (
    HOURS,
    by_hand,
    days,
    empty_net,
    offer_pv,
    offer_storage,
    one_line,
    read_case,
    series,
)

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
IDEAL = {
    "charge_efficiency_percent": 100,
    "discharge_efficiency_percent": 100,
    "min_soc_percent": 0,
    "max_soc_percent": 100,
}
NOON = (0, 1, 0.5, 0)
FIRM = {"max_curtailment_percent": 0, "enforce_ac": True, "gap": 1e-4}


def ring(number):
    case, net = read_case(f"ring_{number}"), empty_net()
    pp.create_buses(net, 8, case["vn_kv"])
    pp.create_ext_grid(net, 0)
    for index, line in enumerate(case["lines"]):
        pp.create_line_from_parameters(net, **line)
        pp.create_switch(net, line["to_bus"], index, "l", closed=index not in case["open_lines"])
    for load in case["loads"]:
        pp.create_load(net, **load)
    for sgen in case["sgens"]:
        pp.create_sgen(net, **sgen, type="PV")
    for table in ("pv_candidates", "storage_candidates", "line_upgrades"):
        for arguments in case[table]:
            getattr(dp, f"create_{table}")(net, **arguments)
    if "set_points" in case:
        dp.offer_set_points(net, **case["set_points"])
    index = pd.date_range(case["start"], periods=8, freq="6h")
    sun, price = (pd.Series(case[name], index, dtype=float) for name in ("pv_pu", "price_per_mwh"))
    loads = pd.DataFrame(np.transpose(case["load_p_mw"]), index)
    return net, dp.Profiles(loads, sun, price, export_price_per_mwh=case["export_price_per_mwh"]), case


@pytest.mark.parametrize("number", [0, 1, 2, 12, 13, 14])
def test_the_rings_reach_their_known_cost_and_their_evaluation_finds_it(number):
    net, profiles, case = ring(number)
    plan, least = dp.run_plan(net, profiles, "history", gap=1e-5, **case["options"]), case["answer"]["cost"]
    assert plan.cost == pytest.approx(least, rel=1e-4)
    assert least * (1 - 1e-4) <= plan.lower_bound <= least + 0.1
    if case["options"]["enforce_ac"]:
        evaluation = dp.evaluate_plan(net, plan, profiles)
        assert evaluation.validation.ok
        assert evaluation.yearly_cost == pytest.approx(plan.cost, rel=1e-5)


def long_line(pv_mw):
    """At 4.9 MW of PV, runpp finds 1.047 pu, and the lossless model more than the limit of 1.05."""
    net = empty_net()
    pp.create_buses(net, 2, 20, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 24, 0.19, 0.36, 0, 0.47)
    pp.create_load(net, 1, 0.2)
    pp.create_sgen(net, 1, pv_mw, type="PV")
    return net


def sunny(price=0, sun=NOON, **others):
    return days(load=[0.2] * len(sun), sun=sun, price=price, **others)


def flow(net, load_mw, sgen_mw=0):
    net = copy.deepcopy(net)
    net.load["p_mw"], net.sgen["p_mw"] = float(load_mw), float(sgen_mw)
    pp.runpp(net, numba=False)
    return net


def most_pv_mw():
    return brentq(lambda p_mw: flow(long_line(1), 0.2, p_mw).res_bus.vm_pu[1] - 1.05, 4, 7, xtol=1e-7)


@pytest.mark.parametrize("method", ["history", "deterministic", "aro", "arso"])
def test_no_cable_is_bought_and_nothing_is_curtailed_for_an_overvoltage_that_does_not_exist(method):
    net = long_line(4.9)
    dp.create_line_upgrades(net, [0], parallel=2, capex_per_km=50_000)
    assert flow(net, 0.2, 4.9).res_bus.vm_pu[1] < 1.049
    options = {"curtailment_price_per_mwh": 100, "gap": 1e-4}
    assert len(by_hand(net, sunny(), method, **options).upgrades) == 1
    plan = by_hand(net, sunny(), method, enforce_ac=True, **options)
    assert (plan.status, plan.holds_in_ac, plan.cost, plan.curtailed_mwh) == ("optimal", True, 0, 0)
    assert dp.evaluate_plan(net, dp.Design(), sunny()).curtailed_mwh == 0


@pytest.mark.parametrize("rule", [{"curtailment_price_per_mwh": 1000}, {"max_curtailment_percent": 0}])
def test_a_battery_takes_only_what_runpp_does_not_accept(rule):
    net, excess_mw = offer_storage(long_line(5.7), 1, capex_per_mw=0, **IDEAL), 5.7 - most_pv_mw()
    plan = by_hand(net, sunny(), "history", enforce_ac=True, gap=1e-4, **rule)
    assert plan.storage.max_e_mwh.item() == pytest.approx(6 * excess_mw, rel=1e-3)
    assert plan.lower_bound <= 6 * excess_mw * 5e4 / 10 * (1 + 1e-5)
    assert (plan.holds_in_ac, plan.unkept_limits.empty) == (True, True)
    assert plan.status == "optimal" or any("is loose here" in note for note in plan.notes)


def test_a_step_that_needs_no_margin_gets_none_under_an_adversary_either():
    """With 3 Mvar the lossless model errs far more in the second step than in the last."""
    net, load_q_mvar = offer_pv(one_line(), capex_per_mw=1e10), {0: series((0, 3, 0, 0))}
    data = days(load=(1, 3, 1, 5), load_q_mvar=load_q_mvar)
    plan = by_hand(net, data, "aro", min_vm_pu=0.92, enforce_ac=True, hold_to_history=False)
    assert dp.validate_plan(net, plan).steps.min_vm_pu.iloc[[1, 3]].tolist() == pytest.approx([0.92] * 2, abs=5e-5)


@pytest.mark.parametrize("method", ["history", "tsso", "arso"])
@pytest.mark.parametrize("enforce_ac", [False, True])
def test_a_firm_connection_buys_the_cable_that_free_curtailment_does_not(method, enforce_ac):
    net = long_line(6)
    dp.create_line_upgrades(net, [0], parallel=2, capex_per_km=50_000)
    options = FIRM | {"enforce_ac": enforce_ac}
    assert by_hand(net, sunny(), method, **options | {"max_curtailment_percent": None}).curtailed_mwh > 0
    plan = by_hand(net, sunny(), method, **options)
    assert (plan.status, plan.capex, plan.curtailed_mwh) == ("optimal", 24 * 50_000, 0)
    assert plan.cost == pytest.approx(24 * 50_000 / 40)


def test_a_firm_generator_runs_at_a_negative_price_in_plan_evaluation_and_extensive_form():
    net, profiles = offer_pv(long_line(2), capex_per_mw=1e10), sunny(-10, export_price_per_mwh=-10)
    plan, bill = by_hand(net, profiles, "history", **FIRM), -10 * HOURS * (0.8 - 3)
    assert (plan.cost, dp.evaluate_plan(net, plan, profiles).operating_cost) == pytest.approx((bill, bill))
    model = dp.to_pyomo(net, profiles, "history", max_curtailment_percent=0)
    pyo.SolverFactory("appsi_highs").solve(model)
    assert pyo.value(model.cost) == pytest.approx(bill)


@pytest.mark.long
def test_a_firm_connection_that_nothing_keeps_is_given_up_for_that_generator_alone(tmp_path):
    net = offer_pv(long_line(6), capex_per_mw=1e10)
    pp.create_sgen(net, 0, 1, type="PV")
    profiles = sunny(sun=(0, 1, 0, 0))
    with pytest.warns(dp.PlanningWarning, match="max_curtailment_percent=0, so that is given up for sgen 0"):
        plan = by_hand(net, profiles, "history", curtailment_price_per_mwh=50, **FIRM)
    assert plan.unkept_limits.to_numpy().tolist() == [["sgen", 0, "max_curtailment_percent"]]
    assert plan.cost == pytest.approx(50 * HOURS * (6 - most_pv_mw()), rel=1e-5)
    plan.to_json(tmp_path / "plan.json")
    assert dp.evaluate_plan(net, dp.Plan.from_json(tmp_path / "plan.json"), profiles).operating_cost == pytest.approx(
        plan.cost
    )
    checked = dp.validate_plan(net, dp.Design(max_curtailment_percent=0), profiles)
    assert checked.ok and "max_curtailment_percent=0 is not kept: the limits hold only if sgen 0" in repr(checked)


def test_a_day_that_curtails_a_firm_generator_joins_the_study():
    net = long_line(6)
    dp.create_line_upgrades(net, [0], parallel=2, capex_per_km=50_000)
    data = dp.make_uncertainty(sunny(sun=(0, 0.5, 0.5, 0, *NOON)), days={"2021-06-01": 1})
    plan = by_hand(net, data, "tsso", **FIRM)
    assert (plan.added_days, len(plan.upgrades), plan.held_to_history) == (["2021-06-02"], 1, True)


def with_transformer():
    net = empty_net()
    pp.create_bus(net, 110)
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_line(net, 1, 2, 8, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_load(net, 2, 1)
    return offer_pv(net, capex_per_mw=1e10)


@pytest.mark.parametrize("loss_price", [None, 70])
def test_losses_are_bought_and_raise_the_peak_or_are_paid_at_their_own_price(loss_price):
    net, load_mw, price = with_transformer(), np.array([1, 2, 5, 3]), np.array([50, -20, 100, 80])
    import_mw = np.array([flow(net, p_mw).res_ext_grid.p_mw[0] for p_mw in load_mw])
    billed_mw = import_mw if loss_price is None else load_mw
    cost = HOURS * (price @ billed_mw + (loss_price or 0) * (import_mw - load_mw).sum()) + 1e4 * billed_mw.max()
    options = {"count_losses": True, "loss_price_per_mwh": loss_price, "peak_price_per_mw": 1e4}
    profiles = days(load=load_mw, price=price)
    plan = by_hand(net, profiles, "history", enforce_ac=True, gap=1e-4, **options)
    assert plan.lower_bound <= cost * (1 + 1e-7) and plan.cost == pytest.approx(cost, rel=2e-5)
    assert plan.dispatch.import_mw.to_numpy() == pytest.approx(billed_mw)
    assert "operation, with losses" in repr(plan)
    for design in (plan, dp.Design(**options)):
        evaluation = dp.evaluate_plan(net, design, profiles)
        assert (evaluation.yearly_cost, evaluation.loss_cost) == (pytest.approx(cost), 0)


def test_a_capacitor_bank_is_sized_for_least_losses():
    net = one_line()
    net.load["q_mvar"] = 0.8
    dp.create_capacitor_candidate(net, 1, max_q_mvar=2, capex_per_mvar=20_000, lifetime_years=10)

    def cost(q_mvar):
        banked = copy.deepcopy(net)
        pp.create_shunt(banked, 1, -q_mvar)
        return 2000 * q_mvar + 100 * 8760 * flow(banked, 1).res_line.pl_mw[0]

    least = minimize_scalar(cost, bounds=(0, 2), options={"xatol": 1e-3}).fun
    plan = by_hand(net, days(price=0), "history", enforce_ac=True, count_losses=True, loss_price_per_mwh=100, gap=1e-4)
    assert plan.lower_bound <= least and plan.cost == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize(("buses", "losses_kw"), [([5], 103.966), ([12, 29], 85.910), ([13, 23, 29], 71.457)])
def test_generators_are_sited_for_the_least_losses_that_are_published(buses, losses_kw):
    net = pn.case33bw()
    dp.create_pv_candidates(net, range(1, 33), max_p_mw=4, capex_per_mw=0)
    profiles = dp.Profiles.from_shapes(net, series([1] * 4), 1, 0)
    plan = dp.run_plan(net, profiles, "history", count_losses=True, loss_price_per_mwh=100, max_pv_sites=len(buses))
    assert (plan.status, plan.pv.bus.tolist()) == ("optimal", buses)
    assert plan.lower_bound <= (losses_kw + 0.001) * 876
    dp.apply_plan(net, plan)
    pp.runpp(net, numba=False)
    assert 1000 * net.res_line.pl_mw.sum() == pytest.approx(losses_kw, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count_losses": True}, "count_losses does not apply to method 'arso'"),
        ({"count_losses": True, "method": "history", "enforce_ac": False}, "count_losses needs enforce_ac=True"),
        ({"max_curtailment_percent": 3}, "max_curtailment_percent can only be 0 under method 'arso'"),
    ],
)
def test_what_cannot_be_planned_is_refused(options, message):
    with pytest.raises(dp.InputError, match=message):
        dp.run_plan(offer_pv(one_line()), days(), **options)
