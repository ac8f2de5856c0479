"""On random nets and histories, the steps that the search never solves hold too."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.assessment.hosting import capacity, island
from pp_derplan.assessment.hosting.screen import StepScreen
from pp_derplan.assessment.hosting.tap_screen import TapScreen
from pp_derplan.grid.ac import solve_ac
from pp_derplan.grid.build import build_feeder
from tests.assessment.hosting_helpers import limited_value
from tests.grid.grid_helpers import add_trafo, shipped

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")

N_BUSES, N_STEPS = 8, 24 * 12


def random_study(seed, with_taps=False):
    """The loads vary apart from each other, in P and in Q, so that many steps are nearly the worst."""
    rng = np.random.default_rng(seed)
    net = shipped("empty")
    pp.create_buses(net, N_BUSES, [110] + [20] * (N_BUSES - 1), min_vm_pu=0.93, max_vm_pu=1.07)
    pp.create_ext_grid(net, 0, min_p_mw=-rng.uniform(4, 30), max_q_mvar=rng.uniform(4, 12))
    add_trafo(net, sn_mva=rng.uniform(8, 25), tap_pos=1, vn_lv_kv=rng.uniform(20.8, 21.4), tap_min=-8, tap_max=10)
    if with_taps:
        pp.control.DiscreteTapControl(net, 0, 1.025, 1.045)
    fed = np.arange(2, N_BUSES)
    r_ohm, x_ohm, c_nf, i_ka = rng.uniform((0.1, 0.1, 0, 0.15), (0.6, 0.5, 300, 0.5), (len(fed), 4)).T
    pp.create_lines_from_parameters(net, rng.integers(1, fed), fed, 4, r_ohm, x_ohm, c_nf, i_ka)
    pp.create_loads(net, fed, 1)
    times = pd.date_range("2021-06-01", periods=N_STEPS, freq="h")
    p_mw, q_mvar = (pd.DataFrame(rng.uniform(-low, 2 * low, (N_STEPS, len(fed))), times) for low in (0.3, 0.15))
    sun_pu = pd.Series(rng.uniform(0.9, 1, N_STEPS) * (rng.random(N_STEPS) < 0.8), times)
    feeder = build_feeder(net)
    demand_mva = np.zeros((N_STEPS, feeder.n_nodes), dtype=complex)
    demand_mva[:, feeder.node_of_bus[fed]] = p_mw + 1j * q_mvar
    return net, dp.Profiles(p_mw, sun_pu, 100, load_q_mvar=q_mvar), feeder, demand_mva


def holds(feeder, demand_mva, node, drawn_mva):
    """By step. The sweep is held to runpp by the tests of the grid."""
    demand_mva = demand_mva.copy()
    demand_mva[:, node] += drawn_mva
    kept = np.ones(len(demand_mva), dtype=bool)
    for ac in solve_ac(feeder, demand_mva).states:
        kept &= (abs(ac.vm_pu - 1) <= 0.07 + 1e-12).all(axis=1) & (ac.loading_percent <= 100).all(axis=1)
        kept &= ac.flow_mva[:, 0].real >= feeder.limits.min_p_mw[0]
        kept &= ac.flow_mva[:, 0].imag <= feeder.limits.max_q_mvar[0]
    return kept


def plant(seed, profiles):
    kind, power_factor = ("pv", "load")[seed % 2], (1, 0.8, -0.8)[seed % 3]
    shape_pu = profiles.pv_pu.iloc[:, 0].to_numpy() if kind == "pv" else np.ones(N_STEPS)
    return kind, power_factor, shape_pu * complex(-1 if kind == "pv" else 1, np.tan(np.arccos(power_factor)))


@pytest.mark.parametrize(("seed", "with_taps"), [*((seed, False) for seed in range(6)), (6, True), (7, True)])
def test_every_step_holds_and_a_larger_plant_breaks_the_one_named(seed, with_taps, monkeypatch):
    if seed % 4 < 2:
        monkeypatch.setattr(island, "_SEARCHED_VALUES", 1000)
        monkeypatch.setattr(capacity, "STRETCH_VALUES", 1000)
    net, profiles, feeder, demand_mva = random_study(seed, with_taps)
    kind, power_factor, draw_mva = plant(seed, profiles)
    assert holds(feeder, demand_mva, 0, 0).all()
    table = dp.hosting_capacity(net, profiles, [1, 4, 7], kind, power_factor=power_factor)
    for bus, row in table.iterrows():
        node, step = feeder.node_of_bus[bus], profiles.index.get_loc(row.time)
        for share in (1,) if with_taps else (0.3, 0.7, 1):
            assert holds(feeder, demand_mva, node, share * row.p_mw * draw_mva).all()
        assert not holds(feeder, demand_mva, node, 1.00001 * row.p_mw * draw_mva)[step]
    if not with_taps:
        net.load["p_mw"], net.load["q_mvar"] = profiles.load_p_mw.iloc[step], profiles.load_q_mvar.iloc[step]
        pp.create_load(net, bus, row.p_mw * draw_mva[step].real, row.p_mw * draw_mva[step].imag)
        pp.runpp(net, numba=False)
        limit = 100 if row.limit == "max_loading_percent" else net[row.element].at[row.element_index, row.limit]
        assert limited_value(net, row) == pytest.approx(limit, rel=1e-5)


@pytest.mark.parametrize(
    ("seed", "with_taps"), [(0, False), (1, False), (2, False), (5, False), (18, True), (21, True)]
)
def test_the_screen_clears_only_steps_that_hold_at_every_size(seed, with_taps):
    _, profiles, feeder, demand_mva = random_study(seed, with_taps)
    draw_mva = plant(seed, profiles)[2]
    screen, n_close_calls = (TapScreen if with_taps else StepScreen)(feeder, demand_mva, draw_mva), 0
    for node in (4, 7):
        kept = np.ones(N_STEPS, dtype=bool)
        for p_mw in np.geomspace(2, 14, 14):
            kept &= holds(feeder, demand_mva, node, p_mw * draw_mva)
            cleared = np.delete(np.arange(N_STEPS), screen.doubtful(node, p_mw))
            assert kept[cleared].all()
            n_close_calls += draw_mva[cleared].any() and not kept.all()
            if not kept[draw_mva != 0].any():
                break
    assert n_close_calls
