"""The states in which tap controllers rest, against pandapower's own controllers and against every position in turn."""

import copy
import itertools
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from pp_derplan.errors import PlanningWarning
from pp_derplan.grid.ac import solve_ac
from pp_derplan.grid.build import build_feeder
from pp_derplan.grid.judge import confirm_with_runpp
from pp_derplan.model.ac_values import ac_values
from pp_derplan.model.network import Network, limit_values
from pp_derplan.operation.islands import islands_of
from tests.grid.grid_helpers import CABLE, add_trafo, assert_same_results, own_demand_mva, substation, three_winding

RANGE = {"tap_min": -7, "tap_max": 9}
BAND = (1.0, 1.04)


def controlled(net, band=BAND, index=0, **settings):
    DiscreteTapControl(net, index, *band, **settings)
    return net


def twins(**second):
    net = substation(**RANGE)
    add_trafo(net, **RANGE | {"sn_mva": 6} | second)
    return net


def tabular():
    net = substation(**RANGE, tap_dependency_table=True, id_characteristic_table=0)
    step = np.arange(-7, 10)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": step, "voltage_ratio": 1 + 0.014 * step + 2e-4 * step**2, "angle_deg": 0.0}
    ).assign(vk_percent=12 + 0.2 * step, vkr_percent=0.8)
    return net


def cascade(upper=DiscreteTapControl, settings=BAND, level=0):
    """A regulated distribution transformer at the end of a cable below the regulated substation."""
    net = substation(**RANGE)
    pp.create_buses(net, 2, [20, 0.4])
    pp.create_line(net, 1, 2, 8, CABLE)
    pp.create_transformer(net, 2, 3, "0.63 MVA 20/0.4 kV")
    net.trafo.loc[1, ["tap_min", "tap_max"]] = -4, 4
    pp.create_loads(net, [2, 3], [2, 0.4], [0.5, 0.1])
    upper(net, 0, *settings, level=level)
    return controlled(net, (0.97, 1.01), 1)


def solved(net):
    """The feeder, and each bus's lowest and highest voltage. runpp confirms each state."""
    feeder = build_feeder(net)
    demand_mva = own_demand_mva(feeder)
    ac = solve_ac(feeder, demand_mva)
    judged = confirm_with_runpp(net, feeder, demand_mva, [state.gain for state in ac.states])
    for ours, theirs in zip(ac.states, judged.states, strict=True):
        assert_same_results(ours, theirs)
    values = ac_values(feeder, ac, ac.flow_mva.real >= 0)
    return feeder, *(values[kind][0, feeder.node_of_bus] for kind in ("min_vm_pu", "max_vm_pu"))


def at_rest_from(net, table, starts):
    """The buses' voltages where pandapower's controllers stop, for each set of starting positions."""
    net, found = copy.deepcopy(net), []
    for start in starts:
        net[table]["tap_pos"] = np.array(start, dtype=float)
        pp.runpp(net, run_control=True, numba=False)
        found.append(net.res_bus.vm_pu.to_numpy(copy=True))
    return np.array(found)


WINDING = {"element": "trafo3w", "side": "mv"}
NETS = {
    "tap on the hv side": lambda: controlled(substation(**RANGE)),
    "tap on the lv side": lambda: controlled(substation(**RANGE, tap_side="lv")),
    "negative step": lambda: controlled(substation(**RANGE, tap_step_percent=-1.5)),
    "step at an angle": lambda: controlled(substation(**RANGE, tap_step_degree=30)),
    "fed from the lv side": lambda: controlled(substation(1, **RANGE), side="hv"),
    "band above the range": lambda: controlled(substation(tap_min=-2, tap_max=2), (1.06, 1.09)),
    "band below the range": lambda: controlled(substation(tap_min=-2, tap_max=2), (0.9, 0.93)),
    "tap table": lambda: controlled(tabular()),
    "twins with a controller each": lambda: controlled(controlled(twins()), index=1),
    "twins with one controller": lambda: controlled(twins(), index=[0, 1]),
    "three windings": lambda: controlled(three_winding(**RANGE), **WINDING),
    "three windings, tap on mv": lambda: controlled(three_winding(**RANGE, tap_side="mv"), **WINDING),
    "three windings, tap at the star": lambda: controlled(
        three_winding(**RANGE, tap_at_star_point=True, tap_step_degree=0), **WINDING
    ),
}


@pytest.mark.parametrize("name", NETS)
def test_the_extremes_are_where_the_controller_stops_from_either_side(name):
    net = NETS[name]()
    table = "trafo3w" if len(net.trafo3w) else "trafo"
    feeder, low, high = solved(net)
    # Each starts one position further out, and would stay there if that were a resting position too.
    (regulator,) = feeder.regulators
    places = np.searchsorted(
        regulator.gain, [state.gain[0, 0] for state in solve_ac(feeder, own_demand_mva(feeder)).states]
    )
    starts = regulator.tap_pos[:, np.clip(places + np.array([-1, 1]), 0, len(regulator.gain) - 1)].T
    found = at_rest_from(net, table, starts)
    assert_allclose([low, high], [found.min(axis=0), found.max(axis=0)], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("make", "settings", "bus"),
    [
        (lambda: substation(**RANGE), {}, 1),
        (lambda: substation(**RANGE, tap_side="lv"), {}, 1),
        (lambda: substation(tap_min=-2, tap_max=-1), {"check_tap_bounds": False}, 1),
        (lambda: three_winding(**RANGE), {"element": "trafo3w"}, 2),
    ],
)
def test_a_continuous_controller_rests_anywhere_within_its_tolerance(make, settings, bus):
    net = make()
    ContinuousTapControl(net, 0, 1.05, tol=0.002, **settings)
    feeder = build_feeder(net)
    ac = solve_ac(feeder, own_demand_mva(feeder))
    judged = confirm_with_runpp(net, feeder, own_demand_mva(feeder), [state.gain for state in ac.states])
    low, high = (state.vm_pu[0, feeder.node_of_bus] for state in judged.states)
    assert (low[bus], high[bus]) == pytest.approx((1.05 / 1.002, 1.05 / 0.998), abs=5e-6)
    pp.runpp(net, run_control=True, numba=False)
    assert (net.res_bus.vm_pu >= low - 1e-9).all() and (net.res_bus.vm_pu <= high + 1e-9).all()


def test_a_continuous_controller_stops_at_the_end_of_the_range():
    net = substation(tap_min=-2, tap_max=2, tap_pos=0)
    ContinuousTapControl(net, 0, 1.09)
    _, low, high = solved(net)
    pp.runpp(net, run_control=True, numba=False)
    assert net.trafo.tap_pos[0] == -2
    assert_allclose([low, high], [net.res_bus.vm_pu] * 2, rtol=0, atol=1e-6)


@pytest.mark.long
def test_a_cascade_covers_every_pair_of_positions_at_rest():
    net = cascade()
    _, low, high = solved(net)
    resting = []
    for positions in itertools.product(range(-4, 2), range(-3, 3)):
        net.trafo["tap_pos"] = positions
        pp.runpp(net, numba=False)
        if 1 < net.res_bus.vm_pu[1] < 1.04 and 0.97 < net.res_bus.vm_pu[3] < 1.01:
            resting.append(net.res_bus.vm_pu.to_numpy(copy=True))
    assert len(resting) > 3
    assert_allclose([low, high], [np.min(resting, axis=0), np.max(resting, axis=0)], rtol=0, atol=1e-6)


def test_below_a_continuous_controller_the_whole_band_counts():
    _, low, high = solved(cascade(ContinuousTapControl, (1.02, 0.02)))
    assert (low[3], high[3]) == pytest.approx((0.97, 1.01), abs=1e-6)


def test_a_band_narrower_than_a_step_is_checked_on_both_sides():
    net = substation(**RANGE)
    pp.runpp(net, numba=False)
    here_pu = net.res_bus.vm_pu[1]
    with pytest.warns(PlanningWarning, match="controller 0: its band.*may hunt"):
        _, low, high = solved(controlled(net, (here_pu + 0.004, here_pu + 0.008)))
    net.trafo["tap_pos"] -= 1
    pp.runpp(net, numba=False)
    assert (low[1], high[1]) == pytest.approx((here_pu, net.res_bus.vm_pu[1]), abs=1e-6)


def test_a_step_without_a_solution_leaves_the_others_alone():
    feeder = build_feeder(cascade())
    demand_mva = own_demand_mva(feeder) * np.array([[1], [50], [np.nan], [0.3]])
    together, alone = solve_ac(feeder, demand_mva), solve_ac(feeder, demand_mva[3:])
    assert together.converged.tolist() == [True, False, False, True]
    for place in (0, -1):
        assert_allclose(together.states[place].vm_pu[3], alone.states[place].vm_pu[0], rtol=0, atol=1e-9)


def test_an_island_keeps_its_regulator():
    net = substation(**RANGE)
    pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, 2)
    pp.create_load(net, 3, 5)
    feeder = build_feeder(controlled(net, index=add_trafo(net, 2, 3, **RANGE)))
    first, second = (island.feeder() for island in islands_of(feeder))
    assert not first.regulators
    whole, part = solve_ac(feeder, own_demand_mva(feeder)), solve_ac(second, own_demand_mva(second))
    assert_allclose(part.others[0].vm_pu, whole.others[0].vm_pu[:, 2:])


@pytest.mark.parametrize("name", [*NETS, "cascade"])
def test_the_linear_rows_bound_every_resting_state(name):
    """At a light load, where the lossless model's own error is small."""
    net = cascade() if name == "cascade" else NETS[name]()
    feeder = build_feeder(net, min_vm_pu=0.8, max_vm_pu=1.2)
    network = Network(feeder, limit_values(feeder, None), base_mw=10)
    random = np.random.default_rng(0)
    demand_mva = own_demand_mva(feeder) * random.uniform(-0.2, 0.2, (50, feeder.n_nodes))
    demand = (demand_mva + feeder.shunt_mva) / 10
    ac = solve_ac(feeder, demand_mva)
    values, excess = ac_values(feeder, ac, ac.flow_mva.real >= 0), network.excess(demand)
    linear = network.regulated_voltages(demand)
    for regulator in feeder.regulators:
        # The band's edge is no row of the bus that is held.
        node = regulator.bus_node
        linear["min_vm_pu"][:, node] = np.minimum(linear["min_vm_pu"][:, node], regulator.min_vm_pu)
        linear["max_vm_pu"][:, node] = np.maximum(linear["max_vm_pu"][:, node], regulator.max_vm_pu)
    assert (linear["min_vm_pu"] < values["min_vm_pu"] + 1e-3).all()
    assert (linear["max_vm_pu"] > values["max_vm_pu"] - 1e-3).all()
    rows = np.arange(len(network))
    assert_allclose((network.sensitivity(rows) @ demand.T).real - network.room[:, None], excess, atol=1e-12)
    radius = abs(demand.real).max(axis=0) + 1j * abs(demand.imag).max(axis=0)
    assert (network.excess_bound(0 * demand[:1], radius[None]) >= excess - 1e-12).all()


class OwnControl(DiscreteTapControl):
    pass


def own_class():
    net = substation(**RANGE)
    OwnControl(net, 0, *BAND)
    return net


def edited(net, table, **values):
    for column, value in values.items():
        net[table][column] = value
    return net


def short_table():
    net = controlled(tabular())
    net["trafo_characteristic_table"] = net.trafo_characteristic_table.iloc[2:]
    return net


def continuous_table():
    net = tabular()
    ContinuousTapControl(net, 0, 1.02)
    return net


@pytest.mark.parametrize(
    ("make", "named", "reason"),
    [
        (own_class, r"0 \(OwnControl\)", "what this class does"),
        (lambda: controlled(substation(**RANGE), side="hv"), "0", "holds the hv side"),
        (lambda: controlled(substation(**RANGE), (1.04, 1.0)), "0", "band is empty"),
        (lambda: controlled(substation(**RANGE), (None, None)), "0", "band is empty or not a number"),
        (lambda: controlled(substation()), "0", "tap_min to tap_max"),
        (lambda: controlled(substation(**RANGE, tap_pos=12)), "0", "tap_min to tap_max"),
        (lambda: controlled(substation(**RANGE, tap_pos=0.5)), "0", "whole steps"),
        (lambda: controlled(substation(**RANGE, tap_changer_type="Ideal")), "0", "changes no voltage"),
        (lambda: edited(controlled(substation(**RANGE)), "trafo", tap_changer_type=None), "0", "changes no voltage"),
        (lambda: controlled(controlled(substation(**RANGE))), "0, 1", "more than one controller"),
        (lambda: controlled(twins()), "0", "parallel trafo 1 has no controller"),
        (lambda: controlled(controlled(twins()), (1.0, 1.05), 1), "0, 1", "differ in class, band"),
        (lambda: controlled(twins(tap_max=5), index=[0, 1]), "0", "differ in range or step"),
        (lambda: controlled(three_winding(**RANGE, tap_side="lv"), **WINDING), "0", "does not feed the bus"),
        (short_table, "0", "not every position"),
        (continuous_table, r"0 \(ContinuousTapControl\)", "no rows between"),
    ],
)
def test_a_controller_that_cannot_be_followed_is_named(make, named, reason):
    with pytest.warns(PlanningWarning, match=f"controller {named}.*not followed.*{reason}"):
        assert build_feeder(make()).regulators == ()


def test_a_controller_that_finishes_before_the_one_above_is_named():
    with pytest.warns(PlanningWarning, match="controller 1 .*earlier level"):
        assert [regulator.elements for regulator in build_feeder(cascade(level=1)).regulators] == [[("trafo", 0)]]


def test_a_controller_that_does_nothing_needs_no_warning():
    idle = edited(controlled(substation(**RANGE)), "controller", in_service=False)
    spare = controlled(twins(in_service=False), index=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", PlanningWarning)
        assert build_feeder(idle).regulators == build_feeder(spare).regulators == ()


def test_a_saved_net_has_the_same_regulator():
    net = substation(**RANGE)
    DiscreteTapControl.from_tap_step_percent(net, 0, 1.02)
    (regulator,) = build_feeder(pp.from_json_string(pp.to_json(net))).regulators
    assert (regulator.min_vm_pu, regulator.max_vm_pu) == pytest.approx((1.02 - 0.0085, 1.02 + 0.0085))
