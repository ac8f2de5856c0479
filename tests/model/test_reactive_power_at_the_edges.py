"""A load with a reactive profile of its own keeps to the recorded Q at its band's edges, and draws none when shed."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pp_derplan as dp
from pp_derplan.planning.prepared import prepare
from tests.planning.planning_helpers import HOURS, by_hand, days, offer_pv, one_bus, one_line, series


@pytest.mark.parametrize("method", ["sro", "aro", "arso"])
def test_a_prosumer_whose_mean_is_near_zero(method):
    net = offer_pv(one_line(1, max_i_ka=0.15), capex_per_mw=1e8)
    profiles = days(load=[(1, -0.98, 1, 1), (1, 1, 1, 1)], load_q_mvar=series([0.2] * 8).to_frame(0))
    plan = by_hand(net, profiles, method, load_budget=1)
    assert plan.cost == pytest.approx(4 * HOURS * 100)
    assert plan.dispatch["load_q_mvar"].to_numpy() == pytest.approx(0.2)


@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.sampled_from(["days", "history"]), st.sampled_from([0, (10, 20, 50)]))
def test_q_at_both_edges_is_on_record(seed, load_band, growth):
    rng = np.random.default_rng(seed)
    p, q = rng.uniform(-1, 1, (5, 4)), rng.uniform(0.1, 0.4, (5, 4))
    profiles = days(load=p, load_q_mvar=series(q).to_frame(0))
    data = dp.make_uncertainty(profiles, 2, load_band=load_band, load_growth_percent=growth)
    bands = prepare(offer_pv(one_line()), data, {}).formulation.bands
    least, _, most = 1 + np.broadcast_to(growth, 3) / 100
    for high in (False, True):
        at_edge = bands.corner(high).customer_mva.imag[:, 0]
        assert (at_edge >= least * q.min(axis=0) - 1e-9).all()
        assert (at_edge <= most * q.max(axis=0) + 1e-9).all()


def test_q_that_was_in_proportion_stays_so():
    p = np.array([(1, 2, 3, 4), (2, 1, 5, 4.5)])
    profiles = days(load=p, load_q_mvar=series(0.3 * p).to_frame(0))
    bands = prepare(offer_pv(one_line()), profiles, {}).formulation.bands
    assert bands.corner(True).customer_mva[:, 0] == pytest.approx(p.max(axis=0) * (1 + 0.3j))


@pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
@pytest.mark.parametrize("flexible", [False, True])
@pytest.mark.parametrize(
    "method, p_mw",
    [("deterministic", 1.1), ("sro", 1.2), ("aro", 1.2), ("arso", 1.2), ("tsso", None), ("history", None)],
)
def test_load_that_is_shed_draws_no_q(method, p_mw, flexible):
    """The load always asks for 0.6 Mvar, and gets half of that. So it is served by half, and waiting gains nothing."""
    net = offer_pv(one_bus(max_q_mvar=0.3), capex_per_mw=1e9)
    if flexible:
        dp.create_flexible_loads(net, [0], max_delay_hours=6, share_percent=70)
        p_mw = 1.1 + 0.3 * (p_mw - 1.1) if p_mw else None
    profiles = days(load=[[1] * 4, [1.2] * 4], load_q_mvar=series([0.6] * 8).to_frame(0))
    plan = by_hand(net, profiles, method, load_budget=4)
    assert plan.unkept_limits.empty
    assert plan.dispatch.load_q_mvar[0].to_numpy() == pytest.approx(0.3)
    assert plan.cost == pytest.approx(8760 * (p_mw or 1.1) / 2 * (100 + 10_000))


@pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
@pytest.mark.parametrize("method", ["aro", "arso"])
@pytest.mark.parametrize("seed", range(3))
def test_the_worst_case_of_a_band_that_crosses_zero(method, seed):
    """Q is 0.6 Mvar at both edges, so at either the load loses half its P. The steps are independent."""
    low, high = np.random.default_rng(seed).uniform(0.2, 1, (2, 4)) * [[-1], [1]]
    net = offer_pv(one_bus(max_q_mvar=0.3), capex_per_mw=1e9)
    profiles = days(load=[low, high], load_q_mvar=series([0.6] * 8).to_frame(0), export_price_per_mwh=0)
    plan = by_hand(net, profiles, method, load_budget=2, curtailment_price_per_mwh=10_000)

    def cost(p_mw):
        """The mean has the ratio of its side's edge, so it is less than half of that edge, and nothing is lost."""
        kept_mw = np.clip(p_mw, low / 2, high / 2)
        return HOURS * (10_000 * abs(p_mw - kept_mw) + 100 * np.maximum(kept_mw, 0)).sum()

    moves = (np.array(z) for z in itertools.product((-1, 0, 1), repeat=4) if np.count_nonzero(z) <= 2)
    worst = max(cost((low + high + z * (high - low)) / 2) for z in moves)
    assert plan.unkept_limits.empty
    assert (plan.lower_bound, plan.upper_bound) == pytest.approx((worst, worst), rel=1e-5)
    assert plan.dispatch.load_q_mvar[0].max() == pytest.approx(0.3)


@pytest.mark.parametrize("seed", range(6))
def test_a_moved_load_has_one_ratio_and_stays_on_record_where_it_can(seed):
    rng = np.random.default_rng(seed)
    p, q = rng.uniform(-1, 1, (3, 4)) + rng.uniform(-2, 2, 4), rng.uniform(-0.1, 0.4, (3, 4))
    formulation = prepare(offer_pv(one_line()), days(load=p, load_q_mvar=series(q).to_frame(0)), {}).formulation
    mean = formulation.horizons[0]
    edges = formulation.moves.extremes(mean)
    for steps in (mean, *edges):
        assert steps.customer_mva.imag == pytest.approx(steps.customer_mva.real * steps.q_per_p)
    for step, at_edges in enumerate(np.hstack([steps.customer_mva for steps in edges])):
        least, most = q[:, step].min() - 1e-9, q[:, step].max() + 1e-9
        on_record = (least <= at_edges.imag) & (at_edges.imag <= most)
        assert on_record[abs(at_edges.real).argmax()]
        tried = np.outer(np.linspace(least, most, 1001) / at_edges.real[0], at_edges.real)
        if at_edges.real.prod() < 0 or ((least <= tried) & (tried <= most)).all(axis=1).any():
            assert on_record.all()


def test_load_that_waits_for_a_step_without_demand_takes_its_q_along():
    net = offer_pv(one_bus(), capex_per_mw=1e9)
    net.load["q_mvar"] = 0.5
    dp.create_flexible_loads(net, [0], max_delay_hours=6)
    for method in ("deterministic", "tsso"):
        plan = by_hand(net, days(load=(1, 0, 0, 0), price=(100, 50, 100, 100)), method)
        assert plan.dispatch.load_q_mvar[0].tolist() == pytest.approx([0, 0.5, 0, 0])
