"""Several infeeds, gens, and branches of little or no impedance, each against runpp."""

import copy

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose
from pandapower.toolbox import nets_equal

from pp_derplan.errors import NotRadialError, PlanningWarning
from pp_derplan.grid.ac import solve_ac
from pp_derplan.grid.build import build_feeder
from pp_derplan.grid.judge import confirm_with_runpp
from tests.grid.grid_helpers import (
    CABLE,
    add_trafo,
    assert_matches_runpp,
    assert_same_results,
    chain,
    own_demand_mva,
    refusal,
    substation,
)


def two_infeeds(**changes):
    net = substation()
    second, section = pp.create_bus(net, 110), pp.create_bus(net, 20)
    pp.create_switch(net, 1, section, "b")
    pp.create_ext_grid(net, second, vm_pu=1.01, va_degree=20)
    pp.create_load(net, second, 1, 0.3)
    add_trafo(net, second, section, **changes)
    return net


def solved(net):
    """The feeder and its sweep, which the judge confirms."""
    feeder = build_feeder(net)
    result = solve_ac(feeder, own_demand_mva(feeder))
    assert_same_results(result, confirm_with_runpp(net, feeder, own_demand_mva(feeder)))
    return feeder, result


@pytest.mark.filterwarnings("error::pp_derplan.errors.PlanningWarning")
@pytest.mark.parametrize("changes", [{}, {"sn_mva": 4, "vk_percent": 8}])
def test_two_infeeds_of_one_busbar_are_one_source(changes):
    net = two_infeeds(**changes)
    feeder, result = assert_matches_runpp(net)
    assert feeder.roots.tolist() == [0]
    assert result.flow_mva[0, 0].real == pytest.approx(net.res_ext_grid.p_mw.sum())


def test_two_slacks_at_one_bus_add_their_limits():
    net = chain()
    net.ext_grid["max_p_mw"] = 3.0
    pp.create_ext_grid(net, 0, vm_pu=1.02, max_p_mw=4)
    with pytest.warns(PlanningWarning, match="ext_grid 0 and ext_grid 1 are one source"):
        feeder, _ = assert_matches_runpp(net)
    assert feeder.limits.max_p_mw[0] == 7


@pytest.mark.parametrize(("column", "value"), [("vm_pu", 1.02), ("va_degree", 0)])
def test_infeeds_at_different_set_points_are_not_radial(column, value):
    net = two_infeeds()
    net.ext_grid.loc[1, column] = value
    assert "ext_grid 0 and ext_grid 1 are two slacks" in str(refusal(net, radial=True))


def test_infeeds_that_would_close_a_loop_are_not_radial():
    assert "differ in ratio" in str(refusal(two_infeeds(tap_pos=0), radial=True))
    net = chain(4)
    pp.create_ext_grid(net, 3, vm_pu=1.02)
    error = refusal(net, radial=True)
    assert isinstance(error, NotRadialError)
    assert "two slacks in one island, through line 0, line 1, line 2" in str(error)


@pytest.mark.parametrize("limited", [False, True])
def test_a_gen_has_the_reactive_power_of_a_power_flow(limited):
    net = chain(4)
    pp.create_gen(net, 2, 1.0, vm_pu=1.02, scaling=0.5, min_q_mvar=-0.4, max_q_mvar=0.4)
    pp.set_user_pf_options(net, enforce_q_lims=limited)
    with pytest.warns(PlanningWarning, match="gen 0: a gen that is no slack") as caught:
        feeder, _ = assert_matches_runpp(net)
    assert (net.res_gen.q_mvar[0] < 0.41) == limited
    assert f"{net.res_gen.q_mvar[0]:.4g} Mvar" in str(caught[0].message)

    pp.create_sgen(net, 3, 5, derplan="pv 0")
    with pytest.warns(PlanningWarning):
        assert_allclose(build_feeder(net).fixed_mva, feeder.fixed_mva)


def test_a_gen_without_a_power_flow_is_refused():
    net = chain()
    pp.create_gen(net, 0, 1.0, vm_pu=0.98)
    assert "gen 0: its reactive power is taken from a power flow of the net, which fails" in str(refusal(net))
    net.gen["bus"], net.load["p_mw"] = 1, 1e4
    assert "does not converge" in str(refusal(net))


@pytest.mark.parametrize("zero", [["length_km"], ["r_ohm_per_km", "x_ohm_per_km"]])
def test_a_line_without_impedance_joins_its_buses(zero):
    net = chain(4)
    switched = copy.deepcopy(net)
    pp.create_switch(switched, 1, 2, "b")
    switched.line.loc[1, "in_service"] = zero != ["length_km"]  # A line with a length keeps its capacitance.
    pp.runpp(switched, numba=False)
    net.line.loc[1, zero] = 0.0
    before = copy.deepcopy(net)
    with pytest.warns(PlanningWarning, match="line 1: a line of zero length or impedance joins its buses"):
        feeder, result = solved(net)
    assert_allclose(result.vm_pu[0, feeder.node_of_bus], switched.res_bus.vm_pu, rtol=0, atol=1e-8)
    assert nets_equal(net, before)


@pytest.mark.filterwarnings("ignore::pp_derplan.errors.PlanningWarning")
def test_a_line_without_impedance_obeys_its_switch_and_closes_loops():
    net = chain(4)
    tie = pp.create_line(net, 0, 3, 0, CABLE)
    assert "line 0" in str(refusal(net, radial=True))
    assert "Open one of" not in str(refusal(net, radial=True))
    pp.create_switch(net, 3, tie, "l", closed=False)
    feeder, _ = solved(net)
    assert feeder.node_of_bus.is_unique
    pp.create_line(net, 3, pp.create_bus(net, 10), 0, CABLE)
    assert "line 4: it has no impedance, and so joins buses of different vn_kv" in str(refusal(net))


@pytest.mark.parametrize(
    ("kind", "z_ohm"), [("line", 1e-5), ("parallel lines", 1e-7), ("switch", 1e-13), ("impedance", 1e-9)]
)
def test_runpp_confirms_a_net_with_a_stiff_branch(kind, z_ohm):
    net = chain()
    pp.runpp(net, numba=False)
    net.load["bus"] = customer = pp.create_bus(net, 20)
    if kind == "switch":
        pp.create_switch(net, 2, customer, "b", z_ohm=z_ohm)
    elif kind == "impedance":
        pp.create_impedance(net, 2, customer, z_ohm / 400, z_ohm / 400, 1)
    else:
        for factor in (1, 3) if kind == "parallel lines" else (1,):
            pp.create_line_from_parameters(net, 2, customer, factor, z_ohm, z_ohm, 0, 0.1)
    _, result = solved(net)
    assert np.min(result.vm_pu) == pytest.approx(net.res_bus.vm_pu[2], abs=1e-6)
