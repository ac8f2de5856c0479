"""``check_outages`` and the hosting capacity in outages, against ``runpp`` and a second statement of the rules."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl
from pandapower.toolbox import nets_equal
from scipy.optimize import brentq

import pp_derplan as dp
from tests.planning.planning_helpers import series
from tests.planning.test_outages import N_1, evenings, weak_ring
from tests.support.plain_outages import assert_replays, open_ring, random_rings, replayed, verdicts

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")


def failing(table):
    return table.element_index[~table.ok].tolist()


@pytest.mark.parametrize(("seed", "n_days"), [(10, 1), (11, 150)])
def test_random_rings_have_the_verdicts_of_a_power_flow_in_every_step(seed, n_days):
    net, profiles, limits = random_rings(seed, n_days)
    before, expected = copy.deepcopy(net), verdicts(net, profiles, limits)
    table = dp.check_outages(net, profiles, **limits)
    del expected[None]
    assert {row.element_index: "stub" if row.stub else row.ok for row in table.itertuples()} == expected
    assert nets_equal(net, before)
    assert_replays(net, profiles, table)


def test_the_worst_step_of_a_long_history_is_found_beside_generation_that_must_be_curtailed():
    net, rng = weak_ring(), np.random.default_rng(0)
    pp.create_sgen(net, 2, 1)
    index = pd.date_range("2026-01-01", periods=24 * 200, freq="h")
    load_mw = pd.DataFrame(rng.uniform(0.2, 0.7, (len(index), 4)), index)
    sgen_mw = pd.DataFrame({0: rng.choice([0.0, 7.0], len(index))}, index)
    load_mw.iloc[1234], sgen_mw.iloc[1234] = 0.8, 0
    table = dp.check_outages(net, dp.Profiles(load_mw, sgen_p_mw=sgen_mw))
    assert table.ok.all() and table.operated.all() and (table.min_vm_time == index[1234]).all()
    load_mw.iloc[1234] = 0.86
    assert failing(dp.check_outages(net, dp.Profiles(load_mw, sgen_p_mw=sgen_mw))) == [0, 2]


def test_generation_that_has_grown_carries_more_of_an_outage():
    net = weak_ring()
    pp.create_sgen(net, 2, 0.4)
    assert failing(dp.check_outages(net, evenings())) == [0, 2]
    assert failing(dp.check_outages(net, evenings(), generation_growth_percent=100)) == []


def test_a_stub_is_exempt_whatever_is_built_and_lists_what_it_drops():
    net = open_ring()
    pp.create_load(net, pp.create_bus(net, 20), 0.3)
    line = pp.create_line_from_parameters(net, 1, 5, 1, 0.4, 0.3, 0, 0.2)
    for plan in (None, dp.Design(upgrades={"line": {line: {"parallel": 2}}})):
        row = dp.check_outages(net, evenings(), plan).iloc[-1]
        assert (row.element_index, row.stub, row.ok, row.dropped_mw) == (line, True, True, pytest.approx(0.3))


def test_the_limits_are_the_options_else_the_nets_own_for_outages_else_the_usual_ones():
    net = weak_ring()
    assert failing(dp.check_outages(net, evenings(), max_loading_percent=50)) == [0, 2]
    net.line["max_loading_percent_nminus1"] = [130, np.nan, np.nan, np.nan, np.nan]
    assert failing(dp.check_outages(net, evenings())) == [0]
    assert failing(dp.check_outages(net, evenings(), outage_max_loading_percent=130)) == []
    net.bus["min_vm_nminus1_pu"] = [np.nan, 0.995, np.nan, np.nan, np.nan]
    assert failing(dp.check_outages(net, evenings(), outage_max_loading_percent=130)) == [0, 2, 3]


def test_a_line_out_of_service_is_an_open_point_only_if_it_is_on_offer():
    net = open_ring()
    net.switch["closed"], net.line["in_service"] = True, net.line.index < 4
    assert dp.check_outages(net, evenings()).stub.all()
    dp.offer_switching(net, lines=[4])
    table = dp.check_outages(net, evenings())
    assert table.ok.all() and (table.close_index == 4).all()
    assert_replays(net, evenings(), table)


@pytest.mark.long
def test_a_plan_brings_its_options_and_growths_and_counts_once_when_applied():
    net = open_ring(max_i_ka=0.14)
    dp.create_storage_candidate(net, 2, max_p_mw=2, max_e_mwh=10, capex_per_mwh=1e4, capex_per_mw=1e4)
    grown = dp.make_uncertainty(evenings(), load_growth_percent=(0, 10, 30))
    plan = dp.run_plan(net, grown, "history", **N_1, enforce_ac=False)
    with pytest.warns(dp.PlanningWarning, match="lossless"):
        table = dp.check_outages(net, evenings(), plan)
    assert table.ok.all() and table.operated.any() and table.min_vm_time.str.endswith("+30 %").all()
    assert not dp.check_outages(net, evenings(), plan, load_growth_percent=0).operated.any()
    dp.apply_plan(net, plan)
    assert failing(dp.check_outages(net, evenings(), plan, enforce_ac=True)) == [0, 2]
    pd.testing.assert_frame_equal(dp.check_outages(net, evenings(), plan), table)
    with pytest.warns(dp.PlanningWarning, match="give that plan"):
        assert failing(dp.check_outages(net, evenings(), load_growth_percent=[0, 30])) == [0, 2]


@pytest.mark.long
def test_a_new_line_that_is_left_open_covers_an_outage_and_leaves_the_stubs_exempt():
    net = weak_ring()
    net.line.loc[4, "from_bus"], net.line.loc[4, "to_bus"], net.switch["bus"] = 1, 3, 3
    dp.create_line_candidates(
        net, [0, 0], [2, 4], length_km=3, capex_per_km=1e4, std_type="NA2XS2Y 1x95 RM/25 12/20 kV"
    )
    plan = dp.run_plan(net, evenings(), "history", **N_1)
    table = dp.check_outages(net, evenings(), plan)
    assert table.ok.all() and table.stub.tolist() == [False, True, False, True]
    assert table.close_index.dropna().tolist() == plan.new_lines.line.tolist() == [5, 6]
    names = [text.get_text() for text in dp.plotting.plot_outages(net, table, plan).axes[0].texts]
    assert {"line 5", "line 6"} <= set(names)
    dp.apply_plan(net, plan)
    pd.testing.assert_frame_equal(dp.check_outages(net, evenings(), plan), table)
    assert_replays(net, evenings(), table)


def substation(n_days):
    net = open_ring()
    net.ext_grid["bus"] = pp.create_bus(net, 110)
    for _ in range(2):
        pp.create_transformer(net, 5, 0, "25 MVA 110/20 kV")
    net.trafo["sn_mva"] = 5.0
    return net, evenings(n_days, n_days // 2)


@pytest.mark.long
def test_transformers_side_by_side_carry_on_for_each_other_and_their_taps_follow():
    net, profiles = substation(1000)
    table = dp.check_outages(net, profiles)
    assert table.ok.all() and table.close_index.isna().tolist() == [False] * 4 + [True] * 2
    assert_replays(net, profiles, table)
    strict = {"outage_min_vm_pu": table.min_vm_pu.min() + 0.01}
    assert failing(dp.check_outages(net, profiles, **strict))
    for trafo in net.trafo.index:
        DiscreteTapControl(net, trafo, 1.02, 1.05)
    assert dp.check_outages(net, profiles, **strict).ok.all()


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_the_substations_of_oberrhein_back_each_other_up():
    net = pn.mv_oberrhein()
    shape = series([0.4, 0.6, 0.5, 0.3])
    profiles = dp.Profiles(pd.DataFrame(np.outer(shape, net.load.p_mw), shape.index, net.load.index))
    table = dp.check_outages(net, profiles)
    trafos = table[table.element == "trafo"]
    assert len(trafos) == 2 and not trafos.stub.any() and (trafos.close_element == "line").all()
    assert_replays(net, profiles, pd.concat([trafos, table.iloc[::12]]))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"outage_min_vm": 0.9}, "outage_min_vm_pu"),
        ({"outage_max_loading_percent": 0}, "above 0"),
        ({"load_growth_percent": [0, "much"]}, "load_growth_percent is 'much'"),
        ({"plan": 3}, "holds no design"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(dp.InputError, match=words):
        dp.check_outages(open_ring(), evenings(), **arguments)


@pytest.mark.long
def test_a_bus_takes_the_load_at_which_runpp_reaches_a_limit_in_its_worst_outage():
    net, profiles = open_ring(), evenings(2, 1)
    table, outages = dp.hosting_capacity(net, profiles, kind="load", n_minus_1=True), dp.check_outages(net, profiles)

    def excess(p_mw, bus):
        more = dp.Profiles(profiles.load_p_mw + p_mw * (net.load.bus == bus))
        flows = (replayed(net, more, row, profiles.index[-1]) for row in outages.iloc[[0, 2]].itertuples())
        return max(flow.res_line.loading_percent.max() for flow in flows) - 100

    for bus, outage in ((1, 0), (4, 2)):
        assert table.p_mw[bus] == pytest.approx(brentq(excess, 2, 3, (bus,), xtol=1e-4), rel=1e-4)
        assert (table.outage_index[bus], table.element_index[bus]) == (outage, 2 - outage)
    assert table.p_mw[0] == np.inf and pd.isna(table.outage_index[0])


def test_no_load_is_taken_that_worsens_an_outage_which_is_not_covered():
    with pytest.warns(dp.PlanningWarning, match="line 0, 2: the outage is not covered"):
        table = dp.hosting_capacity(weak_ring(), evenings(), [1, 4], "load", n_minus_1=True)
    assert (table.p_mw == 0).all() and table.already_broken.all()
    with pytest.raises(dp.InputError, match="kind='load'"):
        dp.hosting_capacity(weak_ring(), evenings(), n_minus_1=True)
