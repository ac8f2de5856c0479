"""Meshed nets against runpp, and the linear models of them against their own power flow."""

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose
from pandapower.control import DiscreteTapControl

from pp_derplan.errors import NotRadialError, PlanningWarning
from pp_derplan.grid import loops
from pp_derplan.grid.ac import solve_ac
from pp_derplan.grid.build import build_feeder
from pp_derplan.grid.judge import confirm_with_runpp
from pp_derplan.model.ac_limits import AcLimits
from pp_derplan.model.network import Network, limit_values
from pp_derplan.options import Options
from tests.grid.grid_helpers import (
    CABLE,
    add_trafo,
    assert_matches_runpp,
    assert_same_results,
    chain,
    own_demand_mva,
    refusal,
    shipped,
    substation,
    three_winding,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*feed one meshed net")


def cigre():
    net = shipped("create_cigre_network_mv")
    net.switch["closed"] = True
    return net


def ties():
    net = shipped("case33bw")
    net.line["in_service"] = True
    return net


def a_tap_apart():
    net = substation()
    add_trafo(net, tap_pos=-1)
    return net


def a_few_degrees_apart():
    net = substation()
    add_trafo(net, shift_degree=153, sn_mva=16)
    return net


def two_slacks():
    net = chain(5)
    pp.create_load(net, 2, 3, 1)
    pp.create_ext_grid(net, 4, vm_pu=1.01, va_degree=-0.4)
    return net


def around_a_winding():
    net = three_winding()
    add_trafo(net, 0, 1, shift_degree=0)
    return net


def ring_below_a_controller():
    net = substation(tap_min=-9, tap_max=9)
    buses = pp.create_buses(net, 3, 20)
    pp.create_lines(net, [1, *buses], [*buses, 1], [1, 2, 3, 4], CABLE)
    pp.create_loads(net, buses, 1, 0.3)
    DiscreteTapControl(net, 0, 0.99, 1.02)
    return net


NETS = [cigre, ties, a_tap_apart, a_few_degrees_apart, two_slacks, around_a_winding]


@pytest.mark.parametrize("build", NETS)
def test_voltages_loadings_and_flows_are_those_of_runpp(build):
    feeder, _ = assert_matches_runpp(build())
    assert feeder.is_meshed


def test_each_tie_is_one_loop():
    assert len(build_feeder(ties()).loops) == 5


def test_a_controller_above_a_ring_is_followed():
    feeder = build_feeder(net := ring_below_a_controller())
    demand_mva = own_demand_mva(feeder) * [[0.2], [1]]
    ours = solve_ac(feeder, demand_mva)
    theirs = confirm_with_runpp(net, feeder, demand_mva, [state.gain for state in ours.states])
    for own, other in zip(ours.states, theirs.states, strict=True):
        assert_same_results(own, other)
        assert ((other.vm_pu[:, 1] >= 0.99) & (other.vm_pu[:, 1] <= 1.02)).all()


def test_a_controller_within_a_loop_is_named_as_not_followed():
    net = a_tap_apart()
    net.trafo[["tap_min", "tap_max"]] = -9, 9
    DiscreteTapControl(net, 0, 0.99, 1.02)
    with pytest.warns(
        PlanningWarning, match="controller 0 .* not followed: at trafo 0, the transformer lies in a loop"
    ):
        assert not build_feeder(net).regulators


def test_two_slacks_are_said_to_be_billed_as_one():
    with pytest.warns(PlanningWarning, match="ext_grid 0 and ext_grid 1 feed one meshed net.* billed as one"):
        build_feeder(two_slacks())


def test_too_many_loops_are_refused(monkeypatch):
    monkeypatch.setattr(loops, "MAX_LOOPS", 4)
    error = refusal(ties())
    assert isinstance(error, NotRadialError)
    assert "has 5 loops, and at most 4" in str(error)


def test_unlike_vector_groups_side_by_side_are_refused():
    net = substation()
    add_trafo(net, shift_degree=0)
    error = refusal(net)
    assert isinstance(error, NotRadialError)
    assert "trafo 1 closes a loop around which the phase shifts add up to 150°" in str(error)


def test_the_lossless_flow_divides_by_impedance():
    net = chain(3)
    pp.create_line(net, 0, 2, 2, CABLE)
    net.line["c_nf_per_km"] = 0.0
    feeder = build_feeder(net)
    flow_mva, _ = Network(feeder, limit_values(feeder, None), 1).flows_and_voltages(own_demand_mva(feeder))
    # 2 km beside 6 km take three quarters.
    assert flow_mva[0, feeder.supply_element.index(("line", 2))] == pytest.approx(0.75 * (2 + 0.5j))
    assert flow_mva[0, feeder.supply_element.index(("line", 0))] == pytest.approx(0.25 * (2 + 0.5j))


@pytest.mark.parametrize("build", [a_tap_apart, a_few_degrees_apart, two_slacks])
def test_the_lossless_flow_has_what_circulates(build):
    feeder = build_feeder(build())
    demand_mva = own_demand_mva(feeder)
    flow_mva, _ = Network(feeder, limit_values(feeder, None), 1).flows_and_voltages(demand_mva + feeder.shunt_mva)
    # The losses, and voltages that are a tenth off 1 pu, make the difference.
    assert_allclose(flow_mva.real, solve_ac(feeder, demand_mva).flow_mva.real, atol=0.5)


@pytest.mark.parametrize("build", [cigre, ties, two_slacks])
def test_no_demand_in_a_box_exceeds_the_bound_on_the_limits(build):
    feeder, rng = build_feeder(build()), np.random.default_rng(0)
    network, centre = Network(feeder, limit_values(feeder, None), 1), own_demand_mva(feeder)
    radius = rng.uniform(0, 0.1, centre.shape) + 1j * rng.uniform(0, 0.1, centre.shape)
    sensitivity = network.sensitivity(np.arange(len(network)))
    most = network.excess(centre) + abs(sensitivity.real) @ radius.real.T + abs(sensitivity.imag) @ radius.imag.T
    assert (network.excess_bound(centre, radius) >= most - 1e-9).all()


@pytest.mark.parametrize("build", NETS)
def test_tangents_are_the_slopes_of_the_power_flow(build):
    feeder, rng = build_feeder(build()), np.random.default_rng(0)
    values, base_mw = limit_values(feeder, None), 5
    limits = AcLimits(feeder, values, Network(feeder, values, base_mw), base_mw, Options(), None)
    demand = (own_demand_mva(feeder) + feeder.shunt_mva) / base_mw
    solved = limits.solve(demand)
    own = np.flatnonzero(np.isin(limits.kind[limits.first :], ["min_vm_pu", "max_vm_pu", "max_p_mw"]))
    rows = limits.first + own
    point, _ = limits.states_for(rows, solved[np.zeros(len(rows), dtype=int)])
    prices = limits.flow.prices(limits.expressions(rows, point)[0], point, np.zeros(feeder.n_nodes, dtype=bool))
    move = 1e-3 * (rng.normal(size=demand.shape) + 1j * rng.normal(size=demand.shape))
    found = (limits.solve(demand + move).excess - limits.solve(demand - move).excess)[own, 0] / 2
    assert prices.settled.all()
    assert_allclose((prices.power.conj() * move.T).real.sum(axis=0), found, atol=1e-8)
