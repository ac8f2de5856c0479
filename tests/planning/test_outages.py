"""Plans under ``n_minus_1``, against known answers, an enumeration, arithmetic by hand and ``runpp``."""

import numpy as np
import pandas as pd
import pytest

import pp_derplan as dp
from tests.planning.planning_helpers import series
from tests.planning.test_real_grid import IDEAL, ring
from tests.support.plain_outages import assert_replays, best_design, open_ring, random_rings

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
N_1 = {"n_minus_1": True, "gap": 1e-5, "threads": 1, "unserved_price_per_mwh": 1e5}
#: Of a line of 0.1 kA. The lossless model's rating is exact for active power.
RATING_MW = 0.1 * 20 * 3**0.5


def evenings(n_days=1, peak_day=0):
    """Each of the ring's four loads draws 0.4 MW, and 1 MW for six hours of one day."""
    shape = np.full((n_days, 4), 0.4)
    shape[peak_day, 3] = 1
    return dp.Profiles(pd.DataFrame(dict.fromkeys(range(4), series(shape))))


def weak_ring():
    """With a head out, the other one carries 4 MW."""
    return open_ring(max_i_ka=0.1)


@pytest.mark.parametrize("number", [6, *(pytest.param(k, marks=pytest.mark.long) for k in (11, 15))])
def test_the_rings_reach_their_known_cost_and_pass_their_check(number):
    net, profiles, case = ring(number)
    plan, least = dp.run_plan(net, profiles, "history", gap=1e-5, **case["options"]), case["answer"]["cost"]
    assert plan.status == "optimal" and plan.cost == pytest.approx(least, rel=1e-4)
    assert least * (1 - 1e-4) <= plan.lower_bound <= least + 0.1
    assert plan.outages.ok.all() and dp.check_outages(net, profiles, plan).ok.all()
    assert not dp.check_outages(net, profiles, **case["options"]).ok.all()


@pytest.mark.parametrize(
    ("seed", "in_ac"),
    [(1, False), (2, True), *(pytest.param(k, k > 3, marks=pytest.mark.long) for k in (3, 4, 5))],
)
def test_random_rings_match_an_enumeration_and_replay_in_runpp(seed, in_ac):
    net, profiles, limits = random_rings(seed)
    n_uncovered, capex = best_design(net, profiles, limits, in_ac)
    plan = dp.run_plan(net, profiles, "history", **N_1, **limits, enforce_ac=in_ac)
    assert (plan.status, (~plan.outages.ok).sum(), plan.capex) == ("optimal", n_uncovered, pytest.approx(capex))
    assert plan.unkept_limits["index"].tolist() == plan.outages.element_index[~plan.outages.ok].tolist()
    if in_ac:
        dp.apply_plan(net, plan)
        assert_replays(net, profiles, plan.outages)


@pytest.mark.parametrize("method", ["deterministic", "tsso", "sro", "aro", "arso", "perfect", "history"])
def test_every_method_buys_the_cheaper_cure_of_the_heads(method):
    """Twins on both heads carry on by themselves. A twin on one also carries the other's load."""
    net = weak_ring()
    dp.create_line_upgrades(net, [0, 2], parallel=2, capex_per_km=[50_000, 40_000])
    plan = dp.run_plan(net, evenings(), method, **N_1, enforce_ac=method in ("arso", "tsso"))
    assert (plan.status, plan.upgrades.element_index.tolist(), plan.outages.ok.all()) == ("optimal", [2], True)


@pytest.mark.parametrize(("n_days", "method"), [(1, "deterministic"), (70, "history"), (30, "tsso")])
def test_a_battery_stands_in_for_a_cable_on_the_one_day_that_needs_it(n_days, method):
    net = weak_ring()
    dp.create_line_upgrades(net, [0, 2], parallel=2, capex_per_km=1e6)
    dp.create_storage_candidate(net, 2, max_p_mw=2, max_e_mwh=10, capex_per_mwh=1e4, capex_per_mw=1e4, **IDEAL)
    plan = dp.run_plan(net, evenings(n_days, n_days // 2), method, **N_1, enforce_ac=False, hold_to_history=True)
    lacking_mw = 4 - RATING_MW
    assert plan.upgrades.empty and plan.outages.operated.tolist() == [True, False, True, False]
    assert plan.storage.iloc[0, 1:].tolist() == pytest.approx([lacking_mw, 6 * lacking_mw], rel=1e-4)


@pytest.mark.parametrize("with_switching", [False, True])
def test_a_search_that_might_cover_more_outages_is_never_optimal(monkeypatch, with_switching):
    monkeypatch.setattr("pp_derplan.planning.planner.Planner.may_cover_more", lambda *_: True)
    net = weak_ring()
    dp.create_line_upgrades(net, [2], parallel=2, capex_per_km=40_000)
    if with_switching:
        dp.offer_switching(net, capex=1e6)
    plan = dp.run_plan(net, evenings(), "history", **N_1, enforce_ac=False)
    assert plan.gap < 1e-5 and plan.status == "stalled" and any("may cover more" in note for note in plan.notes)


def test_a_load_that_waits_stands_in_for_a_cable():
    net = weak_ring()
    dp.create_line_upgrades(net, [0, 2], parallel=2, capex_per_km=1e5)
    dp.create_flexible_loads(net, [1], max_delay_hours=12)
    plan = dp.run_plan(net, evenings(2), "history", **N_1)
    assert plan.cost == 0 and plan.outages.ok.all() and plan.outages.operated.sum() == 2


def test_a_higher_set_point_covers_the_voltage_of_an_outage():
    net = open_ring(length_km=5)
    lowest_pu = dp.check_outages(net, evenings()).min_vm_pu.min()
    dp.offer_set_points(net, vm_pu=[1.01, 1.03], capex=1000)
    plan = dp.run_plan(net, evenings(), "history", **N_1, outage_min_vm_pu=lowest_pu + 0.02)
    assert plan.settings.new.tolist() == [1.03] and plan.outages.ok.all()


def test_as_few_outages_as_can_be_are_given_up_and_a_saved_plan_says_so(tmp_path):
    """The twin covers its own outage. The small line 3 cannot carry two loads."""
    net = weak_ring()
    net.line.loc[3, "max_i_ka"] = 0.05
    dp.create_line_upgrades(net, [2], parallel=2, capex_per_km=1e7)
    with pytest.warns(dp.PlanningWarning, match="in an outage of line 0, 1"):
        plan = dp.run_plan(net, evenings(), "history", **N_1)
    assert (plan.status, len(plan.upgrades)) == ("optimal", 1)
    assert plan.unkept_limits.to_numpy().tolist() == [["line", 0, "n_minus_1"], ["line", 1, "n_minus_1"]]
    plan.to_json(tmp_path / "plan.json")
    opened = dp.Plan.from_json(tmp_path / "plan.json")
    pd.testing.assert_frame_equal(opened.outages, plan.outages)
    assert "2 of 4 covered" in str(opened)


def test_a_run_that_is_cut_short_is_not_optimal_while_an_outage_could_be_covered(tmp_path):
    net = weak_ring()
    dp.create_line_upgrades(net, [0, 2], parallel=2, capex_per_km=1e5)
    plan = dp.run_plan(net, evenings(), "history", **N_1, time_limit_s=1e-6)
    assert plan.outages.ok.all() or plan.status == "time_limit"
    plan.to_json(tmp_path / "plan.json")
    assert dp.Plan.from_json(tmp_path / "plan.json").lower_bound <= plan.cost


def test_the_extensive_form_refuses_outages():
    net = weak_ring()
    dp.create_line_upgrades(net, [0], parallel=2, capex_per_km=1e5)
    with pytest.raises(dp.InputError, match="no outages"):
        dp.to_pyomo(net, evenings(), "history", n_minus_1=True)
