"""Small histories, and the verdict of runpp on a hosting capacity."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control.controller import DERController as der

import pp_derplan as dp
from tests.grid.grid_helpers import shipped

POINTS = {
    "vde_4105": [(0.93, 0.484), (0.97, 0), (1.03, 0), (1.07, -0.484)],
    "ieee_1547_b": [(0.92, 0.44), (0.98, 0), (1.02, 0), (1.08, -0.44)],
}


def series(values):
    """One day, in as many steps as there are values."""
    return pd.Series(values, pd.date_range("2021-06-01", periods=len(values), freq=f"{24 // len(values)}h"), float)


def day(net, load_pu=(1, 1), sun_pu=1):
    return dp.Profiles.from_shapes(net, series(load_pu), sun_pu if np.isscalar(sun_pu) else series(sun_pu), 100)


def one_line(r_ohm, x_ohm, load_mw=0.0, max_i_ka=1e6):
    """At 10 kV, where 100 Ω are 1 pu."""
    net = shipped("empty")
    pp.create_buses(net, 2, 10)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, r_ohm, x_ohm, 0, max_i_ka)
    pp.create_load(net, 1, load_mw)
    return net


def flow(net, bus, drawn_mva, load_pu=1, **runpp):
    net = copy.deepcopy(net)
    net.load[["p_mw", "q_mvar"]] *= load_pu
    pp.create_load(net, bus, drawn_mva.real, drawn_mva.imag)
    pp.runpp(net, numba=False, **runpp)
    return net


def limited_value(solved, row):
    column = "loading_percent" if row.limit == "max_loading_percent" else row.limit[4:]
    return solved[f"res_{row.element}"].at[row.element_index, column]


def assert_binds(net, row, limit, drawn_pu=-1, load_pu=1):
    """At the capacity, runpp finds the element that the row names at its limit."""
    solved = flow(net, row.name, row.p_mw * drawn_pu, load_pu)
    assert limited_value(solved, row) == pytest.approx(limit, rel=1e-5, abs=1e-5)
    return solved


def follow_curve(net, sgen, curve):
    """Gives the sgen pandapower's own controller for a curve."""
    if curve == "cos_phi_p":
        model = der.QModelCosphiPCurve({"p_points_pu": (0, 0.5, 1), "cosphi_points": (1, 1, -0.9)})
    else:
        vm_pu, q = zip(*POINTS.get(str(curve), curve), strict=True)
        model = der.QModelQVCurve({"vm_points_pu": vm_pu, "q_points_pu": q})
    # PQArea4105 needs shapely, so its limit at this P is given as a fixed one.
    most_q = 0.484322 * net.sgen.p_mw[sgen] / net.sgen.sn_mva[sgen]
    area = der.PQAreaSTATCOM(-most_q, most_q) if curve == "vde_4105" else None
    der.DERController(net, [sgen], q_model=model, pqv_area=area)


def solved_with(net, bus, size_mw, p_mw, curve=None, load_pu=1):
    """With a new plant of this size that gives ``p_mw``."""
    net = copy.deepcopy(net)
    net.load[["p_mw", "q_mvar"]] *= load_pu
    sgen = pp.create_sgen(net, bus, p_mw, sn_mva=size_mw)
    if curve:
        follow_curve(net, sgen, curve)
    pp.runpp(net, numba=False, run_control=len(net.controller) > 0, max_iter=200, init="flat")
    return net


def largest(holds, high, halvings):
    """Plain bisection."""
    low = 0
    for _ in range(halvings):
        low, high = ((low + high) / 2, high) if holds((low + high) / 2) else (low, (low + high) / 2)
    return low
