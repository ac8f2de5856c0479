"""Free curtailment is cheaper than any cable, but no remedy where the generators have a firm connection."""

import re

import pytest

import pp_derplan as dp
from tests.planning.planning_helpers import by_hand, offer_storage
from tests.planning.test_outages import N_1, evenings, weak_ring
from tests.planning.test_real_grid import FIRM, long_line, sunny

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")


@pytest.mark.long
def test_the_cable_is_recommended_though_curtailing_would_be_cheaper(report):
    net = offer_storage(long_line(6), 1, max_p_mw=0.01, capex_per_mwh=1)
    dp.create_line_upgrades(net, [0], parallel=2, capex_per_km=500_000)
    profiles = sunny(100)
    plan = by_hand(net, profiles, "history", **FIRM)
    evaluation = dp.evaluate_plan(net, plan, profiles)
    assert evaluation.savings < 0
    assert "BUILDING NOTHING" not in repr(evaluation) and "max_curtailment_percent=0 forbids" in repr(evaluation)
    page = " ".join(report(net, plan, evaluation=evaluation).values())
    assert "to keep the voltage within its limits" in page
    assert page.count("kept by curtailing, against the firm connection") == 2
    assert "Do not build" not in page and "a year less" not in page


@pytest.mark.long
def test_a_firm_connection_that_is_given_up_is_not_called_a_limit_of_the_net(report):
    net, profiles = offer_storage(long_line(6), 1, max_p_mw=0.01, capex_per_mwh=1), sunny(100)
    page = " ".join(report(net, by_hand(net, profiles, "history", **FIRM), profiles).values())
    assert "That breaks 1 firm connection" in page and "still breaks" not in page


@pytest.mark.long
def test_an_alternative_that_sheds_load_also_names_its_outages(report):
    net, profiles = weak_ring(), dp.Profiles(2 * evenings().load_p_mw)
    dp.create_line_upgrades(net, net.line.index, parallel=3, capex_per_km=1000)
    offer_storage(net, 1, max_p_mw=0.01, capex_per_mwh=1e9)
    page = " ".join(report(net, dp.run_plan(net, profiles, "history", **N_1), profiles).values())
    assert re.search(r"kept by shedding \S+ MWh a year; load is lost in more outages", page)
