import math

import numpy as np
import pandapower as pp
import pytest

from pp_derplan.grid.ac import solve_ac
from pp_derplan.grid.build import build_feeder
from tests.grid.grid_helpers import CABLE, chain, own_demand_mva, refusal, shipped

CABLE_MVA = math.sqrt(3) * 20 * 0.252


def half_limited():
    net = chain(4)
    net.bus["min_vm_pu"] = [np.nan, 0.0, 0.95, 0.85]
    net.bus["max_vm_pu"] = [np.nan, 2.0, 1.04, np.inf]
    net.line["max_loading_percent"] = [np.nan, 0, 60]
    return net


def test_gaps_in_the_nets_limits_get_the_defaults():
    feeder = build_feeder(half_limited())
    assert feeder.limits.min_vm_pu.tolist() == [0.9, 0.9, 0.95, 0.85]
    assert feeder.limits.max_vm_pu.tolist() == [1.1, 1.1, 1.04, np.inf]
    assert feeder.max_loading_percent.tolist() == [np.inf, 100, 100, 60]
    assert feeder.limits.rating_mva == pytest.approx(np.array([np.inf, 1, 1, 0.6]) * CABLE_MVA)


def test_options_replace_the_nets_limits_even_where_those_are_tighter():
    limits = build_feeder(half_limited(), min_vm_pu=0.92, max_vm_pu=1.06, max_loading_percent=80).limits
    assert (set(limits.min_vm_pu), set(limits.max_vm_pu)) == ({0.92}, {1.06})
    assert limits.rating_mva[1:] == pytest.approx(0.8 * CABLE_MVA)


def test_fused_buses_take_the_tightest_limits():
    net = half_limited()
    net.bus.loc[3, "max_vm_pu"] = 1.03
    pp.create_switch(net, 2, 3, "b")
    limits = build_feeder(net).limits
    assert (limits.min_vm_pu[2], limits.max_vm_pu[2]) == (0.95, 1.03)
    net.bus.loc[3, "max_vm_pu"] = 0.94
    assert "bus 2, 3: min_vm_pu (0.95) is above max_vm_pu (0.94)" in str(refusal(net))


def test_case33bw_has_substation_limits_no_ratings_and_no_band_at_its_slack():
    limits = build_feeder(shipped("case33bw")).limits
    assert (limits.min_p_mw[0], limits.max_p_mw[0], limits.min_q_mvar[0], limits.max_q_mvar[0]) == (0, 10, -10, 10)
    assert np.isinf([limits.min_p_mw[1:], limits.max_q_mvar[1:], limits.rating_mva[1:]]).all()
    assert (limits.min_vm_pu[0], limits.max_vm_pu[0]) == (0.9, 1.1)


def test_line_without_a_current_is_unrated():
    net = chain()
    net.line.loc[0, "max_i_ka"] = np.nan
    feeder = build_feeder(net)
    assert feeder.limits.rating_mva[1] == np.inf
    assert solve_ac(feeder, own_demand_mva(feeder)).loading_percent[0, 1] == 0


def test_parallel_lines_with_different_limits_report_the_one_that_binds():
    net = chain(2)
    pp.create_line(net, 0, 1, 3, CABLE)
    net.line["max_loading_percent"] = [20.0, 100.0]
    feeder = build_feeder(net)
    pp.runpp(net, numba=False)
    assert (feeder.supply_element[1], feeder.max_loading_percent[1]) == (("line", 0), 20)
    assert feeder.limits.rating_mva[1] == pytest.approx(3 * 0.2 * CABLE_MVA)
    loading_percent = solve_ac(feeder, own_demand_mva(feeder)).loading_percent[0, 1]
    assert loading_percent == pytest.approx(net.res_line.loading_percent[0], abs=1e-4)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"min_vm_pu": 1.05, "max_vm_pu": 0.95}, "bus 0, 1, 2: min_vm_pu (1.05) is above max_vm_pu (0.95)"),
        ({"min_vm_pu": 95}, "min_vm_pu (95) is above max_vm_pu (1.1)"),
        ({"max_vm_pu": np.nan}, "max_vm_pu is nan"),
        ({"max_loading_percent": 0}, "max_loading_percent is 0"),
        ({"max_loading_percent": "80"}, "max_loading_percent is '80'"),
    ],
)
def test_bad_option(options, complaint):
    assert complaint in str(refusal(chain(), **options))
