import copy
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal

from pp_derplan.errors import NotRadialError
from pp_derplan.grid.build import build_feeder
from pp_derplan.grid.judge import confirm_with_runpp
from tests.grid.grid_helpers import CABLE, add_trafo, chain, own_demand_mva, refusal, shipped, three_winding


def named(table, text):
    return {int(index) for index in re.findall(rf"{table} (\d+)", text)}


def test_case33bw_with_its_ties_closed_has_five_loops():
    net = shipped("case33bw")
    net.line["in_service"] = True
    error = refusal(net, radial=True)
    assert isinstance(error, NotRadialError)
    loops = [named("line", problem) for problem in error.problems]
    assert len({frozenset(loop) for loop in loops}) == 5
    assert set.union(*loops) >= {32, 33, 34, 35, 36}
    for loop in loops:
        assert set(net.line.loc[list(loop), ["from_bus", "to_bus"]].stack().value_counts()) == {2}


def test_loop_names_exactly_the_switches_that_open_it():
    net = chain(4)
    a, b, spur = pp.create_buses(net, 3, 20)
    pp.create_switch(net, 3, a, "b")
    pp.create_switches(net, [a, a], [b, b], "b")
    pp.create_switch(net, 3, spur, "b")
    pp.create_switch(net, b, pp.create_line(net, b, 1, 1, CABLE), "l")
    pp.create_switch(net, 0, 0, "l")
    error = refusal(net, radial=True)
    assert named("line", str(error)) == {1, 2, 3}
    assert named("switch", str(error)) == {0, 4}
    for switch in (0, 4):
        net.switch["closed"] = net.switch.index != switch
        build_feeder(net, radial=True)


def test_two_slacks_in_one_island():
    net = chain()
    pp.create_gen(net, 2, 0, slack=True)
    pp.create_switch(net, 1, 1, "l")
    assert "ext_grid 0 and gen 0 are two slacks in one island, through line 0, line 1." in str(
        refusal(net, radial=True)
    )
    assert "switch 0" in str(refusal(net, radial=True))
    net.gen["bus"] = 0
    assert "two slacks in one island. Take one out of service." in str(refusal(net))


def test_no_slack():
    net = chain()
    net.bus.loc[0, "in_service"] = False
    assert "Nothing feeds the net" in str(refusal(net))
    assert "Nothing feeds the net" in str(refusal(shipped("empty")))


def test_something_other_than_a_net():
    assert "net is a str" in str(refusal("net.json"))


@pytest.mark.parametrize("table", ["xward", "dcline", "svc", "tcsc", "ssc", "vsc", "line_dc", "heat_pump"])
def test_element_that_cannot_be_modelled_is_refused_only_in_service(table):
    net = chain()
    net[table] = pd.DataFrame({"bus": 1, "in_service": [False, True]}, index=[4, 7])
    assert re.match(f"{table} 7: .* cannot be modelled", str(refusal(net)))
    net[table]["in_service"] = False
    build_feeder(net)


@pytest.mark.parametrize(
    ("table", "column", "value", "complaint"),
    [
        ("line", "length_km", -1, "length_km is -1"),
        ("line", "r_ohm_per_km", np.nan, "r_ohm_per_km is nan"),
        ("line", "x_ohm_per_km", "0.3", "x_ohm_per_km is '0.3'"),
        ("line", "max_i_ka", 0, "max_i_ka is 0"),
        ("line", "max_i_ka", -np.inf, "max_i_ka is -inf"),
        ("line", "to_bus", 99, "to_bus is 99"),
        ("line", "in_service", None, "in_service is None"),
        ("bus", "vn_kv", 0, "vn_kv is 0"),
        ("load", "p_mw", np.inf, "p_mw is inf"),
        ("load", "bus", 99, "bus is 99"),
        ("ext_grid", "vm_pu", np.nan, "vm_pu is nan"),
        ("ext_grid", "min_p_mw", 6, "min_p_mw is above max_p_mw"),
        ("switch", "element", 99, "element is 99"),
        ("switch", "bus", 1, "its bus is no end of its line"),
        ("switch", "et", "x", "et is none of"),
        ("impedance", "rtf_pu", 0.5, "an impedance that differs by direction"),
    ],
)
def test_bad_value_is_named(table, column, value, complaint):
    net = chain()
    net.ext_grid["max_p_mw"], net.ext_grid["min_p_mw"] = 5.0, 0.0
    pp.create_switch(net, 2, pp.create_line(net, 0, 2, 1, CABLE), "l", closed=False)
    pp.create_impedance(net, 1, pp.create_bus(net, 20), 0.1, 0.1, 1)
    net[table][column] = net[table][column].astype(object)
    net[table].loc[0, column] = value
    assert f"{table} 0: {complaint}" in str(refusal(net))


def test_no_bad_cell_escapes_as_another_exception():
    net = three_winding()
    add_trafo(net, 0, pp.create_bus(net, 20))
    pp.create_lines(net, [3, 3], [pp.create_bus(net, 20)] * 2, 1, CABLE)
    pp.create_switch(net, 4, pp.create_bus(net, 20), "b", z_ohm=1)
    pp.create_switch(net, 4, 0, "l", closed=False)
    pp.create_shunt(net, 4, 0.1)
    pp.create_motor(net, 4, 0.1, 0.9)
    for table in ("bus", "ext_grid", "load", "motor", "shunt", "line", "trafo", "trafo3w", "switch"):
        rows = net[table]
        numeric = rows.select_dtypes("number").columns
        for columns in (numeric, [column for column in numeric if "bus" not in column and column != "element"]):
            net[table] = rows.assign(**dict.fromkeys(columns, "?"))
            assert f"{table} 0" in str(refusal(net))
        net[table] = rows


def test_all_problems_come_in_one_error():
    net = chain(4)
    pp.create_line(net, 0, 2, 1, CABLE)
    pp.create_switch(net, 3, pp.create_bus(net, 10), "b")
    net.load = pd.concat([net.load, net.load]).drop(columns="q_mvar")
    pp.set_user_pf_options(net, tdpf=True, trafo_model="x")
    error = refusal(net, min_vm_pu=-1, radial=True)
    assert isinstance(error, NotRadialError)
    complaints = ["loop 1 of 1", "different vn_kv", "more than once", "q_mvar is missing", "tdpf", "trafo_model", "-1"]
    assert len(error.problems) == len(complaints)
    assert all(complaint in str(error) for complaint in complaints)


def test_a_bad_column_is_one_problem():
    net = shipped("case33bw")
    net.load["p_mw"] = np.nan
    (problem,) = refusal(net).problems
    assert problem.startswith("load 0, 1, 2, 3, 4, 5, 6, 7, 8, 9 and 22 more: p_mw is nan.")


def test_the_net_is_not_changed():
    net = three_winding()
    pp.create_ward(net, 1, 1, 1, 1, 1)
    pp.create_shunt(net, 1, 1)
    net.shunt["vn_kv"] = net.bus["min_vm_pu"] = np.nan
    net["profiles"] = {"load": pd.DataFrame({"a": [1.0]})}
    before = copy.deepcopy(net)
    feeder = build_feeder(net, max_vm_pu=1.2)
    confirm_with_runpp(net, feeder, 2 * own_demand_mva(feeder))
    assert net.keys() == before.keys()
    assert nets_equal(net, before, exclude_elms=["profiles"])
    assert net.res_bus.empty
