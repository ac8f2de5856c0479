"""Small nets, and the comparison with runpp that most tests of the grid end in."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from numpy.testing import assert_allclose

from pp_derplan.errors import InputError
from pp_derplan.grid.ac import solve_ac
from pp_derplan.grid.build import build_feeder
from pp_derplan.grid.judge import confirm_with_runpp

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"
#: A tenth of the promised 1e-5 pu. runpp's own tolerance leaves 1e-7 pu.
VM_TOLERANCE_PU = 1e-6
POWER_TOLERANCE_MVA = 1e-5
LOADING_TOLERANCE_PERCENT = 1e-3


@cache
def _template(name):
    return pp.create_empty_network() if name == "empty" else getattr(pn, name)()


def shipped(name):
    """A copy is several times quicker than building or loading a net."""
    return copy.deepcopy(_template(name))


def chain(n_buses=3):
    """20 kV cables 0, 1, ... from an external grid at bus 0 to a load at the last bus."""
    net = shipped("empty")
    buses = pp.create_buses(net, n_buses, 20)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_lines(net, buses[:-1], buses[1:], 6 / (n_buses - 1), CABLE)
    pp.create_load(net, buses[-1], 2, 0.5)
    return net


def add_trafo(net, hv_bus=0, lv_bus=1, **changes):
    """Its rated voltages differ from the buses', and its magnetising current is large enough to show an error."""
    values = {
        "sn_mva": 10, "vn_hv_kv": 115, "vn_lv_kv": 21, "vk_percent": 12, "vkr_percent": 0.8, "pfe_kw": 40,
        "i0_percent": 3, "shift_degree": 150, "tap_side": "hv", "tap_neutral": 1, "tap_pos": -2,
        "tap_step_percent": 1.5, "tap_changer_type": "Ratio",
    }  # fmt: skip
    return pp.create_transformer_from_parameters(net, hv_bus, lv_bus, **values | changes)


def substation(slack_bus=0, **changes):
    """A 110/20 kV transformer from bus 0 to bus 1, with a load on each side."""
    net = shipped("empty")
    pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, slack_bus, vm_pu=1.01, va_degree=20)
    pp.create_loads(net, [0, 1], [4, 6], [1, 2])
    add_trafo(net, **changes)
    return net


def three_winding(slack_bus=0, **changes):
    net = shipped("empty")
    pp.create_buses(net, 3, [110, 20, 10])
    pp.create_ext_grid(net, slack_bus)
    pp.create_loads(net, [0, 1, 2], [3, 12, 5], [1, 3, -1])
    values = {
        "vn_hv_kv": 112, "vn_mv_kv": 21, "vn_lv_kv": 10.5, "sn_hv_mva": 40, "sn_mv_mva": 25, "sn_lv_mva": 15,
        "vk_hv_percent": 10, "vk_mv_percent": 7, "vk_lv_percent": 12, "vkr_hv_percent": 0.3, "vkr_mv_percent": 0.35,
        "vkr_lv_percent": 0.4, "pfe_kw": 35, "i0_percent": 2, "shift_lv_degree": 30, "tap_side": "hv", "tap_pos": 3,
        "tap_neutral": 0, "tap_step_percent": 1.2, "tap_changer_type": "Ratio",
    }  # fmt: skip
    pp.create_transformer3w_from_parameters(net, 0, 1, 2, **values | changes)
    return net


def own_demand_mva(feeder):
    """The net's own injections, as one step."""
    demand_mva = feeder.fixed_mva.copy()
    for rows, sign in ((feeder.loads, 1), (feeder.sgens, -1), (feeder.storages, 1)):
        np.add.at(demand_mva, rows.node.to_numpy(), (sign * (rows.p_mw + 1j * rows.q_mvar) * rows.scaling).to_numpy())
    return demand_mva[None]


def lossless_vm_pu(feeder):
    flow_mva = own_demand_mva(feeder)[0] + feeder.shunt_mva
    fed = np.flatnonzero(feeder.parent >= 0)
    for node in fed[::-1]:
        flow_mva[feeder.parent[node]] += flow_mva[node]
    squared = feeder.slack_vm_pu**2
    for node in fed:
        drop = 2 * (feeder.r_pu[node] * flow_mva[node].real + feeder.x_pu[node] * flow_mva[node].imag)
        squared[node] = squared[feeder.parent[node]] / feeder.ratio[node] ** 2 - drop
    return np.sqrt(squared)


def assert_matches_runpp(net, *, judge=True):
    """The sweep agrees with runpp on the net as it is, and with the judge on the net's injections."""
    feeder = build_feeder(net)
    result = solve_ac(feeder, own_demand_mva(feeder))
    if judge:
        assert_same_results(result, confirm_with_runpp(net, feeder, own_demand_mva(feeder)))
    pp.runpp(net, numba=False)
    vm_pu = net.res_bus.vm_pu.dropna().sort_index()
    assert feeder.node_of_bus.index.tolist() == vm_pu.index.tolist()
    assert_allclose(result.vm_pu[0, feeder.node_of_bus], vm_pu, rtol=0, atol=VM_TOLERANCE_PU)
    losses_mw = sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w", "impedance"))
    if not (net.switch.z_ohm > 0).any():
        assert result.losses_mw[0] == pytest.approx(losses_mw, abs=POWER_TOLERANCE_MVA)
    highest = max(np.nan_to_num(net[f"res_{table}"].loading_percent.max()) for table in ("line", "trafo", "trafo3w"))
    assert result.loading_percent.max() == pytest.approx(highest, abs=LOADING_TOLERANCE_PERCENT)
    return feeder, result


def assert_same_results(ours, theirs):
    assert ours.converged.tolist() == theirs.converged.tolist()
    assert_allclose(ours.vm_pu, theirs.vm_pu, rtol=0, atol=VM_TOLERANCE_PU)
    assert_allclose(ours.loading_percent, theirs.loading_percent, rtol=0, atol=LOADING_TOLERANCE_PERCENT)
    assert_allclose(ours.flow_mva, theirs.flow_mva, rtol=0, atol=POWER_TOLERANCE_MVA)
    assert_allclose(ours.losses_mw, theirs.losses_mw, rtol=0, atol=POWER_TOLERANCE_MVA)


def refusal(net, **options):
    with pytest.raises(InputError) as raised:
        build_feeder(net, **options)
    return raised.value
