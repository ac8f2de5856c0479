"""What is built on one bus with a load of 1 MW, worked out by hand."""

import pandas as pd
import pytest

import pp_derplan as dp
from tests.planning.planning_helpers import HOURS, SUN, by_hand, days, offer_pv, offer_storage, one_bus, series

NOTHING_BUILT = 8760 * 100
#: What is still bought when PV covers both steps of daylight.
NIGHTS = 2 * HOURS * 100


# The factors are those of any table of compound interest.
@pytest.mark.parametrize(("rate", "years", "factor"), [(5, 25, 0.0709525), (8, 10, 0.1490295), (0, 20, 0.05)])
def test_annuity_and_upkeep_apply_to_fixed_and_size_costs(rate, years, factor):
    net = offer_pv(one_bus(), fixed_capex=1e5, lifetime_years=years, om_percent=2, op_cost_per_mwh=3)
    plan = by_hand(net, days(), discount_rate_percent=rate)
    assert plan.pv.p_mw.tolist() == pytest.approx([2])
    assert plan.capex == pytest.approx(2.1e6)
    assert plan.investment_cost == pytest.approx(2.1e6 * (factor + 0.02))
    assert plan.operating_cost == pytest.approx(NIGHTS + 2 * HOURS * 3)
    assert plan.autonomy_percent == pytest.approx(50)


@pytest.mark.parametrize(
    ("changes", "size_mw", "cost"),
    [
        ({"max_p_mw": 1}, 1, 100_000 + 3 * HOURS * 100),
        ({"min_size_mw": 4}, 4, 400_000 + NIGHTS),
        ({"min_size_mw": 4.5}, 0, NOTHING_BUILT),
        ({"fixed_capex": 2.3e6}, 2, 430_000 + NIGHTS),
        ({"fixed_capex": 2.4e6}, 0, NOTHING_BUILT),
    ],
)
def test_pv_is_built_only_while_it_costs_less_than_it_saves(changes, size_mw, cost):
    plan = by_hand(offer_pv(one_bus(), **changes), days())
    assert plan.pv.p_mw.tolist() == pytest.approx([size_mw] if size_mw else [])
    assert plan.cost == pytest.approx(cost)


@pytest.mark.parametrize(("min_size_mwh", "built"), [(40, [40]), (200, [])])
def test_storage_is_at_least_its_minimum_or_is_not_built(min_size_mwh, built):
    net = offer_storage(one_bus(), min_size_mwh=min_size_mwh, max_e_mwh=200)
    plan = by_hand(net, days(price=(50, 50, 200, 200)))
    assert plan.storage.max_e_mwh.tolist() == pytest.approx(built)


def test_max_capex_counts_the_fixed_cost():
    plan = by_hand(offer_pv(one_bus(), fixed_capex=1e5), days(), max_capex=1.3e6)
    assert plan.pv.p_mw.tolist() == pytest.approx([1.2])
    assert plan.cost == pytest.approx(130_000 + NOTHING_BUILT - 1.2 * HOURS * 100)


@pytest.mark.parametrize(("most", "built"), [(0, []), (1, [2]), (2, [0, 2]), (None, [0, 1, 2])])
def test_site_limit_keeps_the_cheapest_candidates_in_service(most, built):
    net = one_bus()
    for capex_per_mw in (1.1e6, 1.2e6, 1e6):
        offer_pv(net, max_p_mw=0.5, capex_per_mw=capex_per_mw)
    offer_pv(net, capex_per_mw=1, in_service=False)
    assert by_hand(net, days(), max_pv_sites=most).pv.index.tolist() == built


def test_each_candidate_follows_its_own_pv_profile():
    net = offer_pv(offer_pv(one_bus(), profile="west", capex_per_mw=4e5), profile="east", capex_per_mw=4e5)
    sun = pd.DataFrame({"east": series((0, 0.5, 0, 0)), "west": series((0, 0, 0.25, 0))})
    plan = by_hand(net, dp.Profiles(series((1, 1, 1, 1)).to_frame(0), sun, 100))
    assert plan.pv.p_mw.tolist() == pytest.approx([4, 2])
    assert plan.cost == pytest.approx(6 * 40_000 + NIGHTS)


@pytest.mark.parametrize(("method", "load_mw"), [("deterministic", 1.2), ("tsso", 1.2), ("sro", 1.5), ("arso", 1.5)])
def test_load_growth_scales_the_plan(method, load_mw):
    plan = by_hand(offer_pv(one_bus()), dp.make_uncertainty(days(), load_growth_percent=(0, 20, 50)), method)
    assert plan.pv.p_mw.tolist() == pytest.approx([2 * load_mw])
    assert plan.cost == pytest.approx(load_mw * (200_000 + NIGHTS))


@pytest.mark.parametrize(
    ("method", "sun_pu"), [("deterministic", 0.375), ("tsso", 0.4375), ("sro", 0.2875), ("perfect", 0.375)]
)
def test_autonomy_is_met_exactly(method, sun_pu):
    """The sun is 0.5 or 0.25: each method counts on its mean, its expectation or its 15th percentile."""
    history = days(load=[1] * 8, sun=[SUN, (0, 0.25, 0.25, 0)])
    uncertainty = dp.make_uncertainty(history, days={"2021-06-01": 0.75, "2021-06-02": 0.25})
    plan = by_hand(offer_pv(one_bus(), capex_per_mw=5e6), uncertainty, method, min_autonomy_percent=30, gap=1e-5)
    assert plan.autonomy_percent == pytest.approx(30)
    assert plan.pv.p_mw.tolist() == pytest.approx([0.6 / sun_pu])
    assert plan.cost == pytest.approx(500_000 * 0.6 / sun_pu + 0.7 * NOTHING_BUILT)
    assert plan.status == "optimal"


def test_full_autonomy_stores_the_night():
    lossless = {"charge_efficiency_percent": 100, "discharge_efficiency_percent": 100}
    net = offer_storage(offer_pv(one_bus(), capex_per_mw=5e6), min_soc_percent=0, max_soc_percent=100, **lossless)
    plan = by_hand(net, days(), min_autonomy_percent=100, gap=1e-5)
    assert plan.cost == pytest.approx(4 * 500_000 + 12 * 5000 + 10_000)
    assert plan.autonomy_percent == pytest.approx(100)


@pytest.mark.parametrize("method", ["deterministic", "tsso", "sro", "perfect"])
def test_unattainable_autonomy_gives_the_most_attainable(method):
    # 1.2345 MW cover 30.8625 % of the demand.
    with pytest.raises(dp.InputError, match=r"min_autonomy_percent is 60, but the most attainable is 30\.86 %"):
        by_hand(offer_pv(one_bus(), max_p_mw=1.2345), days(), method, min_autonomy_percent=60)
