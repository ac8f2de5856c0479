"""``offer_upgrades`` in a ring."""

import warnings

import pytest

import pp_derplan as dp
from tests.plan.ring_helpers import history, planned, ring


def most_mva(offers, line):
    own = offers[offers.element_index == line]
    return (3**0.5 * 20 * own.max_i_ka * own.parallel).max()


def test_the_offers_carry_the_neighbours_feeder():
    """The first feeder has 6 MW, and the second 0.5. The open line and the second feeder's are rated for 1 MVA."""
    net = ring()
    net.line.loc[[3, 4], "max_i_ka"] = 0.03
    net.std_types["line"].clear()
    offers = dp.offer_upgrades(net, line_capex_per_km=1000)
    assert most_mva(offers, 3) >= 6 and most_mva(offers, 4) >= 6.5
    chosen = offers.sort_values("parallel").groupby("element_index").tail(1)
    # With line 0 out, all load comes the other way round.
    design = dp.Design(upgrades=chosen, switching={"switch": {0: False, 3: True}})
    assert dp.validate_plan(net, design, history()).unserved_mwh == 0


def test_a_line_out_of_service_is_reached_only_if_it_is_on_offer():
    net = ring(meshed=True)
    net.line.loc[3, "in_service"] = False
    assert 3 not in set(dp.offer_upgrades(net, line_capex_per_km=1000).element_index)
    dp.offer_switching(net, lines=[3])
    assert 3 in set(dp.offer_upgrades(net, line_capex_per_km=1000).element_index)


def test_offers_for_an_open_line_are_no_cause_for_a_warning():
    net = ring()
    dp.offer_upgrades(net, line_capex_per_km=1000, larger_types=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dp.PlanningWarning)
        plan = planned(net)
    assert not any("left out" in note for note in plan.notes)
    assert plan.upgrades.element_index.tolist() == [0] and plan.capex == pytest.approx(1000)
