"""Reactive power, upgrades, tariffs and flexible load, where the answer is plain arithmetic.

Behind ``one_line``, the squared voltage falls by 0.05 for each MW and by 0.025 for each Mvar. At 0.95 pu, that leaves
room for 1.95 MW.
"""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from campaign import by_cuts, check

import pp_derplan as dp
from pp_derplan.assessment.history import History
from tests.planning.planning_helpers import HOURS, by_hand, days, offer_pv, offer_storage, one_bus, one_line, series
from tests.solve.test_cuts_under_upgrades import random_offer

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")

WEAK = {"min_vm_pu": 0.95, "unserved_price_per_mwh": 1000}
METHODS = ("deterministic", "tsso", "sro", "aro", "arso", "perfect", "history")


def column(plan, quantity):
    return plan.dispatch[quantity].to_numpy().ravel()


def in_steps(load_mw, sun_pu, hours, **others):
    """At 100 per MWh."""
    index = pd.date_range("2021-06-01", periods=len(load_mw), freq=pd.Timedelta(hours=hours))
    return dp.Profiles(pd.DataFrame(load_mw, index), pd.Series(sun_pu, index), pd.Series(100.0, index), **others)


def test_a_statcom_pays_its_fixed_cost_and_gives_the_least_q():
    net = offer_storage(one_line(), 1, capex_per_mwh=1e8, fixed_capex=2e5, min_power_factor=0.8)
    plan = by_hand(net, days(load=(1, 1, 2.5, 2.2)), **WEAK)
    assert column(plan, "storage_q_mvar") == pytest.approx([0, 0, -1.1, -0.5], abs=1e-5)
    assert plan.storage[["max_p_mw", "max_e_mwh"]].to_numpy().ravel() == pytest.approx([1.1 / 0.75, 0], abs=1e-5)
    assert plan.investment_cost == pytest.approx((2e5 + 1e5 * 1.1 / 0.75) / 10)


@pytest.mark.parametrize("day", ["2021-06-01", "2021-06-02"], ids=["on its own day", "on an added day"])
def test_a_statcom_is_sized_to_keep_a_limit_without_wasting_energy(day):
    net = offer_storage(one_line(), 1, capex_per_mwh=1e8, min_power_factor=0.8)
    pp.create_shunt(net, 1, q_mvar=-1)
    uncertainty = dp.make_uncertainty(days(load=(0, 1, 1, 1, 1, 1, 1, 1)), days={day: 1})
    plan = by_hand(net, uncertainty, max_vm_pu=1.005, enforce_ac=True, gap=1e-4)
    # The bound cannot rule out that the losses of a heavy load keep the voltage down.
    assert (len(plan.unkept_limits), plan.holds_in_ac) == (0, True) and plan.gap < 1e-3
    # AC differs a little from the lossless model.
    assert plan.storage.max_p_mw.item() == pytest.approx((1 - (1.005**2 - 1) / 0.025) / 0.75, rel=0.03)


@pytest.mark.parametrize(("at_night", "shed_mw"), [(False, 0.55), (True, 0)])
def test_pv_gives_q_in_the_dark_only_if_it_may(at_night, shed_mw):
    net = offer_pv(one_line(), 1, max_p_mw=2, min_power_factor=0.8, q_at_night=at_night)
    plan = by_hand(net, days(load=(1, 1, 3.2, 2.5)), **WEAK)
    assert column(plan, "pv_q_mvar") == pytest.approx([0, 0, 0.5, 1.1 * at_night], abs=1e-5)
    assert column(plan, "unserved_mw") == pytest.approx([0, 0, 0, shed_mw], abs=1e-5)


@pytest.mark.parametrize("hours", [6, 0.25])
def test_flexible_load_waits_no_longer_than_it_must(hours):
    net, load_mw = offer_pv(one_bus(max_p_mw=2), capex_per_mw=1e9), np.ones(int(24 / hours))
    dp.create_flexible_loads(net, [0], max_delay_hours=18)
    load_mw[1] = 3.5
    plan = by_hand(net, in_steps(load_mw, 0.1, hours), "history")
    assert column(plan, "flexible_p_mw") == pytest.approx([1, 2, 2, 1.5, *load_mw[4:]], abs=1e-5)
    assert column(plan, "flexible_backlog_mwh") / hours == pytest.approx([0, 1.5, 0.5, 0, *0 * load_mw[4:]], abs=1e-5)


def test_no_load_waits_without_a_reason_where_many_days_are_operated_at_once():
    net = offer_pv(one_bus(), capex_per_mw=1e9)
    dp.create_flexible_loads(net, [0], max_delay_hours=18)
    load_mw = np.random.default_rng(0).uniform(0.5, 1.5, 96 * 10)
    with by_cuts():
        plan = by_hand(net, in_steps(load_mw, 0.1, 0.25), "history")
    history = History.checked(net, plan, in_steps(load_mw, 0.1, 0.25), 0, False)
    list(history)
    assert history.operation.dispatch.flexible_p_mw.to_numpy().ravel() == pytest.approx(load_mw, abs=1e-6)


@pytest.mark.parametrize("hours", [6, 1, 0.25])
def test_q_is_given_before_load_waits(hours):
    net, load_mw = offer_pv(one_line(), 1, max_p_mw=2, min_power_factor=0.8, q_at_night=True), np.ones(int(24 / hours))
    dp.create_flexible_loads(net, [0], max_delay_hours=12)
    load_mw[1] = 2.75
    plan = by_hand(net, in_steps(load_mw, 0.125, hours), "history", **WEAK)
    assert column(plan, "flexible_backlog_mwh") == pytest.approx(0 * load_mw, abs=1e-5)
    assert column(plan, "pv_q_mvar") == pytest.approx(1.1 * (load_mw > 1), abs=1e-5)


def test_q_is_given_before_generation_is_curtailed_however_little_it_does():
    net = offer_pv(one_line(min_p_mw=-10), 1, max_p_mw=2, min_power_factor=0.5, q_at_night=True)
    net.line["x_ohm_per_km"] = 0.04
    pp.create_sgen(net, 1, 0)
    history = days(load=(0, 1, 1, 0), sgen_p_mw=series((2.1, 0, 0, 0)).to_frame(0))
    plan = by_hand(net, history, max_vm_pu=1.05)
    # 2.1 MW raise the squared voltage by 0.105, and a Mvar lowers it by 0.002.
    assert plan.curtailed_mwh == pytest.approx(0, abs=1e-3)
    assert column(plan, "pv_q_mvar") == pytest.approx([-1.25, 0, 0, 0], abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_an_upgrade_may_be_the_only_candidate(method):
    net = one_line()
    dp.create_line_upgrades(net, [0], parallel=2, capex_per_km=1e4, fixed_capex=2e4, om_percent=1)
    plan = by_hand(net, days(load=(1, 1, 1, 2.5), price=0), method, **WEAK)
    assert (plan.status, plan.capex, plan.upgrades.parallel.tolist()) == ("optimal", 1.2e5, [2])
    assert plan.cost == pytest.approx(1.2e5 / 40 + 1.2e3)


def test_a_limit_on_capital_leaves_the_lesser_upgrade():
    net = one_line()
    dp.create_line_upgrades(net, [0, 0], r_ohm_per_km=[0.5, 0.9], capex_per_km=[1e4, 5e3])
    plan = by_hand(net, days(load=(1, 1, 1, 2.5), price=0), max_capex=6e4, **WEAK)
    assert plan.upgrades.r_ohm_per_km.tolist() == [0.9]
    assert plan.cost == pytest.approx(5e4 / 40 + (2.5 - 1.95 / 0.9) * HOURS * 1000)


@pytest.mark.parametrize("r_ohm_per_km", [(0.3, 0.6), (0.6, 0.3)], ids=str)
def test_of_equal_upgrades_that_with_the_lower_losses_is_built(r_ohm_per_km):
    net = one_line()
    dp.create_line_upgrades(net, [0, 0], r_ohm_per_km=r_ohm_per_km, capex_per_km=1e4)
    plan = by_hand(net, days(load=(1, 1, 1, 2.5), price=0), loss_price_per_mwh=70, gap=1e-3, **WEAK)
    assert plan.upgrades.r_ohm_per_km.tolist() == [0.3]


def test_an_upgraded_rating_is_corrected_until_ac_just_holds():
    net = one_line(max_i_ka=1 / (20 * 3**0.5))
    dp.create_line_upgrades(net, [0], parallel=2, capex_per_km=1e4)
    plan = by_hand(net, days(load=(1, 1, 1, 2.5)), "aro", enforce_ac=True, gap=1e-5, **WEAK)
    assert plan.holds_in_ac
    assert plan.corrections[["limit", "original"]].to_numpy().tolist() == [["forward_mva", pytest.approx(2)]]
    net.line["parallel"], net.load["p_mw"] = 2, column(plan, "load_p_mw").max()
    pp.runpp(net, numba=False)
    assert 99.5 < net.res_line.loading_percent[0] <= 100.001


def test_a_limit_that_no_upgrade_keeps_is_given_up():
    """One of the twins nearly cures the angle, so its cuts pass what the other choices pay for overstepping."""
    case = random_offer(5)
    case.upgrades, case.options = case.upgrades[:2], case.options | {"max_pv_sites": 0, "max_storage_sites": 0}
    assert len(check(case, "deterministic", {}, {}).unkept_limits)


def test_the_peak_covers_a_representative_day_that_added_days_leave_little_weight():
    net = offer_pv(one_line(), capex_per_mw=1e9)
    pp.create_load(net, 0, 1)
    behind, in_front = np.ones((2, 10, 4))
    behind[2:, 3], in_front[0, 0] = 2.5, 10
    history = dp.Profiles(pd.DataFrame({0: series(behind), 1: series(in_front)}))
    uncertainty = dp.make_uncertainty(history, days={"2021-06-01": 0.1, "2021-06-02": 0.9})
    plan = by_hand(net, uncertainty, "tsso", hold_to_history=True, peak_price_per_mw=1e5, **WEAK)
    assert (len(plan.added_days), plan.peaks.peak_mw.tolist()) == (8, [pytest.approx(11)])
    assert plan.cost == pytest.approx(11e5 + 0.8 * 0.55 * HOURS * 1000)


def test_transformers_side_by_side_cannot_be_offered_another_ratio():
    net = one_bus()
    pp.create_load(net, pp.create_bus(net, 0.4), 0.1)
    pp.create_std_type(net, net.std_types["trafo"]["0.4 MVA 20/0.4 kV"] | {"vn_lv_kv": 0.42}, "raised", "trafo")
    for _ in range(2):
        pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    dp.create_trafo_upgrades(net, [0, 1], std_type="raised", capex=1e4)
    with pytest.raises(dp.InputError, match=r"With the upgrades on offer: .* are parallel but differ in ratio"):
        by_hand(net, days())


def two_islands():
    """Their evening loads are 2.5 and 3 MW, and each may get a twin for 100,000."""
    net = one_line()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 2)
    pp.create_line_from_parameters(net, 2, 3, 10, 1, 0.5, 0, 1)
    pp.create_load(net, 3, 1)
    dp.create_line_upgrades(net, [0, 1], parallel=2, capex_per_km=1e4)
    history = days(load=(1, 1, 1, 2.5))
    return net, dp.Profiles(history.load_p_mw.reindex(columns=[0, 0]).set_axis([0, 1], axis=1) * [1, 1.2])


@pytest.mark.parametrize("method", ["tsso", "history"])
@pytest.mark.parametrize(("max_capex", "twins"), [(None, [0, 1]), (2e5, [0, 1]), (1.5e5, [1])])
def test_each_island_has_its_own_upgrades_and_peak(max_capex, twins, method):
    net, history = two_islands()
    dp.create_flexible_loads(net, [1], max_delay_hours=6, share_percent=10)
    plan = by_hand(net, history, method, max_capex=max_capex, peak_price_per_mw=1e5, **WEAK)
    assert plan.upgrades.element_index.tolist() == twins
    # Shed load counts towards the peak, and a tenth of the second load waits.
    assert plan.peaks.set_index("ext_grid").peak_mw.to_dict() == pytest.approx({0: 2.5, 1: 2.7})
    assert plan.cost == pytest.approx(2500 * len(twins) + 5.2e5 + (len(twins) == 1) * 0.55 * HOURS * 1000)


@pytest.mark.parametrize("method", ["deterministic", "history"])
def test_load_waits_for_the_sun_to_meet_a_target_for_autonomy(method):
    net = offer_pv(one_line(), 1, capex_per_mw=1e7)
    dp.create_line_upgrades(net, [0], parallel=2, capex_per_km=1e4)
    dp.create_flexible_loads(net, [0], max_delay_hours=24, max_p_mw=2)
    plan = by_hand(net, days(), method, min_autonomy_percent=75, peak_price_per_mw=1e5, max_export_percent=0, **WEAK)
    # Three of the day's four MW come from the sun, and the fourth is bought evenly.
    assert (plan.status, plan.pv.p_mw.tolist(), len(plan.upgrades)) == ("optimal", [pytest.approx(3)], 0)
    assert plan.cost == pytest.approx(3e6 + 100 * HOURS + 0.25 * 1e5)
