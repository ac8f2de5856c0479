"""A load with a reactive profile of its own takes no more Q at an edge of its band than the history records."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pp_derplan as dp
from pp_derplan.planning.prepared import prepare
from tests.planning.planning_helpers import HOURS, by_hand, days, offer_pv, one_line, series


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
