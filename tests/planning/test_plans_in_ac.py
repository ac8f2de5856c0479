"""Plans as pandapower's own power flow judges them."""

import copy
import random
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import pp_derplan as dp
from pp_derplan.planning.tightening import Tightener
from tests.planning.planning_helpers import SUN, by_hand, days, empty_net, offer_pv, one_line, series

SAMPLES = Path(__file__).parents[3] / "shared" / "samples"

pytestmark = pytest.mark.filterwarnings(
    "ignore::pp_derplan.PlanningWarning", "ignore:tap_dependency_table is missing:DeprecationWarning"
)


def by_runpp(net, plan):
    """The extreme voltages and loading in the plan's own cases: its days, its worst case and each step's extremes."""
    dispatch = dp.validate_plan(net, plan).dispatch.drop_duplicates()
    net = copy.deepcopy(net)
    for table in ("load", "sgen", "storage"):
        net[table]["scaling"] = 1.0
    new = dp.apply_plan(net, plan)
    found = []
    for _, step in dispatch.iterrows():
        for quantity, table in (("load", "load"), ("sgen", "sgen"), ("existing_storage", "storage")):
            for column in ("p_mw", "q_mvar"):
                if (values := step.get(f"{quantity}_{column}")) is not None:
                    net[table].loc[values.index, column] = values.to_numpy()
        net.sgen.loc[new.sgen, "p_mw"] = np.array(step.get("pv_p_mw", []))
        net.storage.loc[new.storage, "p_mw"] = np.array(step.get("storage_p_mw", []))
        pp.runpp(net, numba=False)
        loading = max([*net.res_line.loading_percent.dropna(), *net.res_trafo.loading_percent.dropna()])
        found.append((net.res_bus.vm_pu.min(), net.res_bus.vm_pu.max(), loading))
    return pd.DataFrame(found, columns=["min_vm_pu", "max_vm_pu", "loading_percent"])


def offer(net, buses, size_mw):
    dp.create_pv_candidates(net, buses, max_p_mw=2.5 * size_mw, capex_per_mw=9e5, fixed_capex=7e4 * size_mw)
    dp.create_storage_candidates(
        net, buses, max_p_mw=size_mw, max_e_mwh=8 * size_mw, capex_per_mwh=3e5, capex_per_mw=3e5
    )


def two_days(net):
    shape = series([(0.4, 0.7, 0.8, 1), (0.3, 0.6, 0.9, 0.8)])
    return dp.Profiles.from_shapes(net, shape, series([SUN, (0, 0.2, 0.3, 0)]), series((80, 150, 150, 200) * 2))


@cache
def weak_uncertainty():
    return dp.make_uncertainty(dp.examples.ieee33_profiles(), n_days=2, step_hours=4)


def test_one_plant_goes_where_the_literature_puts_it():
    net = pn.case33bw()
    dp.create_pv_candidates(net, net.load.bus, min_size_mw=2.575, max_p_mw=2.575, capex_per_mw=9e5)
    plan = dp.run_plan(net, dp.Profiles.from_shapes(net, series([1] * 4), 1, 100), max_pv_sites=1)
    assert plan.pv.to_numpy().tolist() == [[5, 2.575]]
    assert plan.status == "optimal"
    dp.apply_plan(net, plan)
    pp.runpp(net, numba=False)
    assert 1000 * net.res_line.pl_mw.sum() == pytest.approx(103.97, abs=0.005)


@pytest.mark.exhaustive
def test_the_weak_feeder_fails_uncorrected_and_holds_corrected():
    net = dp.examples.ieee33_net(weak=True)
    net.bus.loc[1:, "min_vm_pu"] = 0.955
    options = dp.examples.ieee33_options() | {"load_budget": 3, "gap": 0.01, "hold_to_history": False}
    lossless, corrected = (dp.run_plan(net, weak_uncertainty(), enforce_ac=on, **options) for on in (False, True))
    assert by_runpp(net, lossless).min_vm_pu.min() < 0.955 - 1e-4
    assert lossless.holds_in_ac is None
    assert lossless.corrections.empty
    assert not dp.validate_plan(net, lossless).ok

    assert by_runpp(net, corrected).min_vm_pu.min() >= 0.955
    assert corrected.holds_in_ac
    assert dp.validate_plan(net, corrected).ok
    assert corrected.status == "optimal"
    assert set(corrected.corrections.limit) == {"min_vm_pu"}
    # The lossless model is off by at most 0.003 pu on this feeder, so no more is needed.
    assert corrected.corrections.corrected.between(0.955, 0.958).all()


def cable():
    net = empty_net()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 10, "NAYY 4x50 SE", max_loading_percent=80)
    pp.create_load(net, 1, 0)
    return net


def test_a_cable_serves_as_much_load_as_holds_in_ac():
    net = offer_pv(cable(), capex_per_mw=1e10)
    plan = by_hand(net, days(load=(1, 1, 1, 5)), enforce_ac=True)
    assert plan.dispatch.load_p_mw[0].max() == pytest.approx(3.681, rel=0.005)
    assert 79.999 <= by_runpp(net, plan).loading_percent.max() <= 80
    assert plan.corrections.empty


def test_under_an_adversary_the_rating_is_corrected_and_the_plan_says_what_that_costs():
    net, data = offer_pv(cable(), capex_per_mw=1e10), days(load=(1, 1, 1, 5))
    plan = by_hand(net, data, "aro", enforce_ac=True, hold_to_history=False)
    assert 79.6 <= by_runpp(net, plan).loading_percent.max() <= 80
    assert plan.corrections[["element", "index", "limit"]].to_numpy().tolist() == [["line", 0, "forward_mva"]]
    assert plan.correction_cost == pytest.approx(plan.cost - by_hand(net, data, "aro").cost)
    assert "in the lossless model as corrected for AC" in repr(plan)


def test_a_cable_exports_more_than_its_rating_at_nominal_voltage():
    """A rating is a current, and the voltage rises with the export."""
    net = offer_pv(cable(), bus=1)
    plan = by_hand(net, days(load=[0] * 4, export_price_per_mwh=90), enforce_ac=True)
    rating_mw = 0.8 * 3**0.5 * 20 * 0.142
    assert plan.dispatch.export_mw.max() > 1.05 * rating_mw
    assert 79.999 <= by_runpp(net, plan).loading_percent.max() <= 80
    assert plan.holds_in_ac
    assert plan.corrections.empty


@pytest.mark.long
def test_cigre_mv_is_held_at_its_voltage_limit():
    net = pn.create_cigre_network_mv()
    offer(net, net.load.bus.unique(), 1)
    plan = dp.run_plan(net, two_days(net), load_budget=2, min_vm_pu=0.97, gap=0.01)
    ac = by_runpp(net, plan)
    assert 0.97 <= ac.min_vm_pu.min() < 0.972
    assert ac.loading_percent.max() <= 100
    assert "min_vm_pu" in set(plan.corrections.limit)
    assert (plan.status, plan.holds_in_ac, plan.unserved_mwh) == ("optimal", True, 0)
    assert dp.validate_plan(net, plan).ok


@pytest.mark.exhaustive
def test_a_simbench_grid_with_its_own_profiles_fills_its_transformer():
    net = pytest.importorskip("simbench").get_simbench_net("1-LV-rural1--2-sw")
    offer(net, net.load.bus.unique(), 0.02)
    profiles = dp.Profiles.from_simbench(net, 250, export_price_per_mwh=90)
    del net["profiles"]
    plan = dp.run_plan(net, dp.make_uncertainty(profiles, n_days=3, step_hours=4), load_budget=6, gap=0.01)
    ac = by_runpp(net, plan)
    assert 95 < ac.loading_percent.max() <= 100
    assert 0.9 <= ac.min_vm_pu.min() <= ac.max_vm_pu.max() <= 1.1
    assert (plan.status, plan.holds_in_ac) == ("optimal", True)
    assert dp.validate_plan(net, plan).ok


def assert_is_planned(net):
    loads = net.load if len(net.load) else net.asymmetric_load
    size_mw = loads.filter(regex=r"^p_(._)?mw$").sum(axis=1).mean()
    offer(net, loads.bus.unique()[-3:], size_mw)
    profiles = two_days(net) if len(net.load) else dp.Profiles(None, series(SUN), 150)
    plan = dp.run_plan(net, profiles, load_budget=1, gap=0.01)
    assert (plan.status, plan.holds_in_ac) == ("optimal", True)
    assert dp.validate_plan(net, plan).ok


SHIPPED = {
    name: getattr(pn, name)
    for name in (
        "case33bw",
        "create_cigre_network_lv",
        "mv_oberrhein",
        "simple_mv_open_ring_net",
        "simple_four_bus_system",
        "panda_four_load_branch",
        "four_loads_with_branches_out",
        "create_kerber_landnetz_freileitung_1",
        "create_kerber_landnetz_freileitung_2",
        "create_kerber_landnetz_kabel_1",
        "create_kerber_landnetz_kabel_2",
        "create_kerber_dorfnetz",
        "kb_extrem_landnetz_freileitung",
        "kb_extrem_landnetz_kabel_trafo",
        "create_dickert_lv_network",
        "create_synthetic_voltage_control_lv_network",
        "ieee_european_lv_asymmetric",
    )
} | {"cigre_mv_with_der": partial(pn.create_cigre_network_mv, "all")}


@pytest.mark.parametrize("name", SHIPPED)
@pytest.mark.exhaustive
def test_a_radial_net_of_pandapower_is_planned_as_it_is(name):
    random.seed(0)
    assert_is_planned(SHIPPED[name]())


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="no folder of sample files beside the checkout")
@pytest.mark.parametrize("name", ["kerber_dorfnetz_v2", "mv_oberrhein_v2_0", "pylovo_landnetz"])
def test_a_net_saved_by_an_older_version_is_planned_or_told_what_to_mend(name):
    net = pp.from_json(str(SAMPLES / f"net_{name}.json"))
    if net.load.p_mw.any():
        assert_is_planned(net)
    else:
        offer(net, net.load.bus.unique(), 0.01)
        with pytest.raises(dp.InputError, match="no demand"):
            dp.run_plan(net, two_days(net))


@pytest.mark.long
def test_a_plan_that_held_is_kept_where_loosening_its_limits_ends_dearer(monkeypatch):
    """The loosening gives all back, and the correction after it goes 0.01 pu too far."""
    net, data = offer_pv(one_line(load_mw=3), bus=1, max_p_mw=1), days(load=(3, 3, 3, 3))
    options = {"min_vm_pu": 0.95, "enforce_ac": True, "hold_to_history": False}
    monkeypatch.setattr(Tightener, "loosened", lambda *_, **__: None)
    held, loosened, tightened = by_hand(net, data, "aro", **options), [], Tightener.tightened

    def all_given_back(*_, **__):
        return None if loosened else loosened.append(True) or {}

    def too_far(*arguments):
        margins, failures = tightened(*arguments)
        return {limit: margin + 0.01 * len(loosened) for limit, margin in margins.items()}, failures

    monkeypatch.setattr(Tightener, "loosened", all_given_back)
    monkeypatch.setattr(Tightener, "tightened", too_far)
    plan = by_hand(net, data, "aro", **options)
    assert loosened and len(held.corrections)
    assert (plan.cost, plan.holds_in_ac) == (pytest.approx(held.cost), True)
    assert by_runpp(net, plan).min_vm_pu.min() >= 0.95 - 1e-5
