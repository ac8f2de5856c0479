"""Operation under a demand charge and a feed-in cap, by hand. A step is 6 h, and stands for 2,190 h of a year."""

from dataclasses import replace

import pandapower as pp
import pytest

import pp_derplan as dp
from pp_derplan.comparisons.operating import operate_days
from pp_derplan.plan.installed import operator_for
from tests.assessment.checking_helpers import IDEAL, history, line_net, series, site

HOURS, CHARGE = 6 * 365, 100_000
COSTS = {"capex_per_mwh": 1000, "lifetime_years": 1}


def battery(p_mw, e_mwh, **options):
    storage = site(max_p_mw=p_mw, max_e_mwh=e_mwh, **IDEAL, **COSTS)
    return dp.Design(storage=storage, peak_price_per_mw=CHARGE, **options)


def lossless_net():
    return line_net(r_ohm=1e-4, x_ohm=1e-4)


def test_the_other_days_use_the_peak_that_a_limit_forces_on_one():
    """The battery's line passes 0.5 MW, so the first day needs 3.5 MW. Below that, the second day's night is free."""
    net = line_net(1e-4, 1e-4, max_i_ka=0.5 / 20 / 3**0.5)
    net.load.bus = 0
    profiles = history((0, 0, 0, 4, 3, 1, 1, 1), price=(100, 100, 100, 100, 90, 100, 100, 100))
    energy = (4 * 100 + 3.5 * 90 + 2.5 * 100) * HOURS / 2
    cost = dp.evaluate_plan(net, battery(4, 24), profiles).operating_cost
    assert cost == pytest.approx(energy + 3.5 * CHARGE, rel=1e-4)


def test_each_substation_pays_for_its_own_peak():
    """The battery levels its island at 1 MW, and is of no help to the other, which peaks at 3 MW at another time."""
    net = lossless_net()
    pp.create_ext_grid(net, bus := pp.create_bus(net, 20), index=7)
    pp.create_load(net, bus, 1)
    profiles = dp.Profiles({0: series((0, 0, 0, 4)), 1: series((3, 0, 0, 0))}, 0, 100)
    table = dp.evaluate_plan(net, battery(4, 24), profiles).table
    assert table.loc["operating_cost"].tolist() == pytest.approx([700 * HOURS + peak * CHARGE for peak in (4, 7)])


def test_a_day_that_weighs_nothing_sets_no_peak():
    net = lossless_net()
    dp.create_storage_candidate(net, 1, max_p_mw=4, max_e_mwh=24, **IDEAL, **COSTS)
    days = dp.make_uncertainty(history((0, 0, 0, 4, 9, 9, 9, 9)), n_days=None, step_hours=6)
    days = replace(days, probabilities=days.probabilities * [2, 0])
    plan = dp.run_plan(net, days, "tsso", peak_price_per_mw=CHARGE, enforce_ac=False, gap=0)
    operated = operate_days(operator_for(net, plan, days), days)
    assert [plan.operating_cost, operated.operating_cost] == pytest.approx([400 * HOURS + CHARGE] * 2)


def test_existing_storage_can_set_the_peak():
    net = lossless_net()
    pp.create_storage(net, 1, 0, 10)
    dp.create_pv_candidate(net, 1, max_p_mw=1, capex_per_mw=1e9)
    charging = series((0, 0, 0, 0) * 15 + (0, 5, 0, 0) + (0, 0, 0, 0) * 15)
    profiles = history((1.1, 1, 0.9, 1) * 31, storage_p_mw={0: charging})
    plan = dp.run_plan(net, profiles, "history", peak_price_per_mw=CHARGE, enforce_ac=False, gap=0)
    assert plan.peaks.peak_mw.tolist() == pytest.approx([6])
    assert plan.cost == pytest.approx((4 + 5 / 31) * 100 * HOURS + 6 * CHARGE)


@pytest.mark.long
def test_the_sample_days_keep_to_the_peak():
    """With no regard for it, the battery would draw all 4 MW in the night, which is a little cheaper."""
    net = lossless_net()
    dp.create_storage_candidate(net, 1, max_p_mw=4, max_e_mwh=24, **IDEAL, **COSTS)
    loads = [p_mw for day in range(40) for p_mw in (0, 0, 0, 4 - day / 100)]
    options = {"peak_price_per_mw": CHARGE, "gap": 1e-5, "storage_cycle": "day"}
    plan = dp.run_plan(net, history(loads, price=(99, 100, 100, 100)), "history", **options)
    assert [plan.peaks.peak_mw.item(), plan.dispatch["import_mw"].max()] == pytest.approx([1, 1], rel=1e-3)


def test_regret_counts_the_peak_of_the_unseen_days():
    """18 MWh level the seen day at 1 MW, and leave 5 MW of the unseen one. Hindsight builds 36 MWh, for 2 MW."""
    net = lossless_net()
    dp.create_storage_candidate(net, 1, max_p_mw=10, max_e_mwh=100, **IDEAL, **COSTS)
    both = history((0, 0, 0, 4, 0, 0, 0, 8))
    seen, unseen = (both.select_days([date]) for date in both.dates)
    options = {"peak_price_per_mw": CHARGE, "discount_rate_percent": 0, "enforce_ac": False, "gap": 0}
    table = dp.measure_regret(net, seen, [0], ["tsso"], unseen=unseen, workers=1, **options)
    assert table.regret[0, "tsso"] == pytest.approx(3 * CHARGE - 18 * 1000)


def test_curtailment_for_the_feed_in_cap_is_named_so():
    """4 MW give 2 MW for twelve hours. The load takes 0.5, and 25 % of 4 MW may leave, besides the sgen's 0.3."""
    net = line_net()
    pp.create_sgen(net, 1, 0.3)
    profiles = history((0.5,) * 4, export_price_per_mwh=50, sgen_p_mw={0: series((0.3,) * 4)})
    check = dp.validate_plan(net, dp.Design({1: 4}, max_export_percent=25), profiles)
    assert check.dispatch["export_mw"].tolist() == pytest.approx([0, 1.3, 1.3, 0])
    assert check.pv_curtailment.limit.tolist() == ["feed-in cap at ext_grid 0"]
    assert check.pv_curtailment.curtailed_mwh.item() == pytest.approx(2 * 0.5 * HOURS)
