"""The flexible connection, Q curves, and what is broken with nothing added."""

from functools import partial

import numpy as np
import pandapower as pp
import pytest

import pp_derplan as dp
from pp_derplan.assessment.hosting import capacity, island
from pp_derplan.assessment.hosting.margins import Margins
from pp_derplan.assessment.hosting.trials import Demands, Trials
from pp_derplan.grid.build import build_feeder
from pp_derplan.grid.q_curves import read_curve
from tests.assessment.hosting_helpers import day, follow_curve, largest, one_line, solved_with
from tests.assessment.test_hosting_in_every_step import N_STEPS, holds, plant, random_study

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")

CURVES = ["cos_phi_p", "vde_4105", "ieee_1547_b", [(1.0, 0), (1.06, -0.3)]]


def test_the_flexible_size_by_hand():
    """The line takes 5.25 MW at 1.05 pu. Of 2 S, the noon loses S − 5.25, which is a tenth at S = 6.5625."""
    net = one_line(1, 0)
    pp.create_bus(net, 10)
    profiles = day(net, [1] * 4, [0, 0.5, 1, 0.5])
    firm = dp.hosting_capacity(net, profiles, max_vm_pu=1.05)
    table = dp.hosting_capacity(net, profiles, max_vm_pu=1.05, max_curtailment_percent=10)
    assert firm.columns.tolist() == ["p_mw", "limit", "element", "element_index", "time", "already_broken"]
    assert table[firm.columns].equals(firm) and table.attrs["broken_limits"] == []
    assert table.flexible_p_mw.tolist() == [np.inf, pytest.approx(6.5625, rel=5e-4), 0]
    assert table.flexible_p_mw[1] <= 6.5625
    assert table.flexible_limit.tolist() == ["none", "max_vm_pu", "unsupplied"]
    assert table.loc[1, "flexible_element":].tolist() == ["bus", 1, 6]
    none = dp.hosting_capacity(net, profiles, max_vm_pu=1.05, max_curtailment_percent=0)
    assert none.flexible_p_mw.equals(firm.p_mw)


@pytest.mark.parametrize(("percent", "expected_mw"), [(3, 0), (4.9, 0), (5.1, 5.25 / 0.998), (10, 5.25 / 0.9)])
def test_a_limit_that_is_broken_is_named_and_costs_the_energy_of_its_hours(percent, expected_mw):
    """Generation breaks the limit in the step that has 0.1 of the plant's 2 units of energy."""
    net = one_line(1, 0, load_mw=-6)
    profiles = day(net, [1, 1, 0, 0, 0, 0], [0, 0.1, 0.45, 1, 0.45, 0])
    with pytest.warns(dp.PlanningWarning, match="bus 1: max_vm_pu .* for 8 of 24 hours, on 1 day, and 5 % of"):
        table = dp.hosting_capacity(net, profiles, 1, max_vm_pu=1.05, max_curtailment_percent=percent)
    assert (table.p_mw[1], table.flexible_p_mw[1]) == (0, pytest.approx(expected_mw, rel=5e-4))
    [broken] = table.attrs["broken_limits"]
    assert (broken["limit"], broken["element_indices"], broken["hours"]) == ("max_vm_pu", [1], 8)
    assert broken["worst_value"] == pytest.approx(solved_with(net, 1, 1, 0).res_bus.vm_pu[1])


@pytest.mark.parametrize("curve", CURVES)
def test_with_a_curve_pandapowers_controller_finds_the_limit_at_both_sizes(curve):
    """Only the bright step is curtailed, so it gives all but a tenth of the day's 1.3 S."""
    net = one_line(2, 1, load_mw=0.5)
    profiles = day(net, [1, 1], [0.3, 1])
    row = dp.hosting_capacity(net, profiles, 1, q_curve=curve, max_vm_pu=1.05, max_curtailment_percent=10).loc[1]
    assert row.p_mw > 1.05 * dp.hosting_capacity(net, profiles, 1, max_vm_pu=1.05).p_mw[1]
    assert solved_with(net, 1, row.p_mw, row.p_mw, curve).res_bus.vm_pu[1] == pytest.approx(1.05, abs=2e-6)
    vm_pu = solved_with(net, 1, row.flexible_p_mw, 0.87 * row.flexible_p_mw, curve).res_bus.vm_pu[1]
    assert 1.05 - 5e-5 < vm_pu <= 1.05 and row.curtailed_hours == 12


def test_a_curves_q_counts_at_night():
    """The load pulls the voltage down at night, where the curve's Q then fills the line."""
    net, curve = one_line(1, 0.1, load_mw=3, max_i_ka=0.19), [(0.98, 0.5), (0.99, 0)]
    row = dp.hosting_capacity(net, day(net, [1, 0], [0, 0.1]), 1, q_curve=curve).loc[1]
    assert (row.limit, row.time.hour) == ("max_loading_percent", 0)
    assert solved_with(net, 1, row.p_mw, 0, curve).res_line.loading_percent[0] == pytest.approx(100, abs=1e-3)


@pytest.mark.parametrize("curve", [None, "vde_4105"])
def test_a_plans_settings_hold(curve):
    net = one_line(2, 1)
    pp.create_sgen(net, 1, 1, sn_mva=1.2)
    design = dp.Design(settings={"ext_grid": {0: 0.99}, "sgen": {0: "ieee_1547_b"}})
    row = dp.hosting_capacity(net, day(net), 1, plan=design, q_curve=curve, max_vm_pu=1.05, max_curtailment_percent=20)
    net.ext_grid["vm_pu"] = 0.99
    follow_curve(net, 0, "ieee_1547_b")
    for size_mw, share in ((row.p_mw[1], 1), (row.flexible_p_mw[1], 0.8)):
        assert 1.05 - 5e-5 < solved_with(net, 1, size_mw, share * size_mw, curve).res_bus.vm_pu[1] < 1.05 + 2e-6


def lost_percent(keeps, offer_mw):
    """By plain bisection on the output of all steps at once."""
    low, high = keeps(offer_mw) * offer_mw, offer_mw
    for _ in range(20):
        kept = keeps(middle := (low + high) / 2)
        low, high = np.where(kept, middle, low), np.where(kept, high, middle)
    return 100 * (1 - low.sum() / offer_mw.sum())


@pytest.mark.parametrize(("seed", "with_taps"), [*((seed, False) for seed in range(4)), (6, True)])
def test_on_random_nets_the_plant_loses_its_share_and_a_larger_one_more(seed, with_taps, monkeypatch):
    if seed < 2:
        monkeypatch.setattr(island, "_SEARCHED_VALUES", 500)
        monkeypatch.setattr(capacity, "STRETCH_VALUES", 500)
    net, profiles, feeder, demand_mva = random_study(seed, with_taps)
    kind, power_factor, draw_mva = plant(seed, profiles)
    table = dp.hosting_capacity(net, profiles, [4, 7], kind, power_factor=power_factor, max_curtailment_percent=3)
    offer_pu, per_mw = abs(draw_mva.real), draw_mva.sum() / abs(draw_mva.real).sum()
    for bus, size_mw in table.flexible_p_mw.items():
        keeps = partial(lambda node, mw: holds(feeder, demand_mva, node, mw * per_mw), feeder.node_of_bus[bus])
        assert lost_percent(keeps, size_mw * offer_pu) <= 3 < lost_percent(keeps, 1.001 * size_mw * offer_pu)


@pytest.mark.parametrize(("seed", "curve"), list(enumerate(CURVES)))
def test_on_random_nets_a_curve_gives_what_a_net_with_that_inverter_does(seed, curve):
    net, profiles, _, _ = random_study(seed)
    row = dp.hosting_capacity(net, profiles, 7, q_curve=curve, max_curtailment_percent=3).loc[7]
    sgen, sun_pu = pp.create_sgen(net, 7, 0), profiles.pv_pu.iloc[:, 0].to_numpy()

    def keeps_at(size_mw):
        net.sgen["sn_mva"] = size_mw
        feeder = build_feeder(net, curves={sgen: read_curve(curve)})
        return lambda mw: holds_with_leaf(feeder, demand_of(feeder, profiles), -mw)

    assert keeps_at(row.p_mw)(row.p_mw * sun_pu).all()
    assert not keeps_at(1.0001 * row.p_mw)(1.0001 * row.p_mw * sun_pu).all()
    less, more = (lost_percent(keeps_at(mw), mw * sun_pu) for mw in (row.flexible_p_mw, 1.002 * row.flexible_p_mw))
    assert less <= 3 < more


def test_below_a_tap_controller_the_new_inverter_acts_like_one_of_the_net():
    net, profiles, feeder, demand_mva = random_study(6, with_taps=True)
    curve, steps = read_curve("vde_4105"), np.arange(5)
    trials = Trials(Margins(feeder), Demands(steps, demand_mva[steps], np.full(5, -1 + 0j)), curve)
    built = build_feeder(net, curves={pp.create_sgen(net, 4, 0, sn_mva=8): curve})
    built_mva = demand_of(built, profiles)[steps]
    built_mva[:, built.inverters.node] = -6
    expected = Margins(built).excess(built_mva)
    assert trials.excess(feeder.node_of_bus[4], steps, 8, 0.75) == pytest.approx(expected, abs=1e-6)


def holds_with_leaf(feeder, demand_mva, drawn_mw):
    return holds(feeder, demand_mva, feeder.inverters.node[0], drawn_mw)


def demand_of(feeder, profiles):
    demand_mva = np.zeros((N_STEPS, feeder.n_nodes), dtype=complex)
    demand_mva[:, feeder.loads.node] = profiles.load_p_mw + 1j * profiles.load_q_mvar
    return demand_mva


@pytest.mark.parametrize(("seed", "curve"), [*zip((0, 2, 2, 3), CURVES, strict=True), (5, None)])
def test_with_curves_the_screen_clears_only_steps_that_hold(seed, curve):
    net, profiles, _, _ = random_study(seed)
    sgen = pp.create_sgen(net, 6, 0, sn_mva=1.5)
    feeder = build_feeder(net, curves={sgen: read_curve([(1.0, 0.4), (1.07, -0.4)])} if seed > 2 else None)
    steps, sun_pu = np.arange(N_STEPS), profiles.pv_pu.iloc[:, 0].to_numpy() * np.linspace(0.05, 1, N_STEPS)
    trials = Trials(
        Margins(feeder), Demands(steps, demand_of(feeder, profiles), -sun_pu + 0j), curve and read_curve(curve)
    )
    node, n_close_calls = feeder.node_of_bus[7], 0
    for p_mw in np.geomspace(2, 30, 20):
        kept, cleared = (
            (trials.excess(node, steps, p_mw) <= 0).all(axis=1),
            np.delete(steps, trials.doubtful(node, p_mw)),
        )
        assert kept[cleared].all()
        n_close_calls += sun_pu[cleared].any() and not kept.all()
    assert n_close_calls


@pytest.mark.exhaustive
def test_bisection_with_runpp_alone_finds_the_same_loss():
    net, load_pu, sun_pu = one_line(2, 1, load_mw=1), [1, 0.2, 0.6, 1], np.array([0.2, 0.8, 1, 0.9])
    table = dp.hosting_capacity(
        net, day(net, load_pu, sun_pu), 1, q_curve="vde_4105", max_vm_pu=1.05, max_curtailment_percent=8
    )
    size_mw = table.flexible_p_mw[1]

    def keeps(load, p_mw):
        return solved_with(net, 1, size_mw, p_mw, "vde_4105", load).res_bus.vm_pu[1] <= 1.05

    given_mw = sum(largest(partial(keeps, load), size_mw * sun, 12) for load, sun in zip(load_pu, sun_pu, strict=True))
    assert given_mw / (size_mw * sun_pu.sum()) == pytest.approx(0.92, abs=5e-4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        *(({"max_curtailment_percent": bad}, "from 0 to below 100") for bad in (-1, 100, np.nan, "3", True)),
        ({"q_curve": "vde4105"}, "q_curve.*vde_4105"),
        ({"q_curve": [(1.05, 0), (1, -0.3)]}, "do not rise"),
        ({"q_curve": "vde_4105", "kind": "load"}, "is for PV"),
        ({"q_curve": "vde_4105", "power_factor": 0.9}, "only one of them"),
    ],
)
def test_bad_input_is_named(arguments, words):
    net = one_line(1, 0)
    with pytest.raises(dp.InputError, match=words):
        dp.hosting_capacity(net, day(net), **arguments)
