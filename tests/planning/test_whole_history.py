"""Method "history", with every day a horizon and by cuts, against enumeration and by hand."""

import signal
from contextlib import nullcontext

import numpy as np
import pandapower as pp
import pytest
from campaign import by_cuts, check, check_bounds
from random_cases import planned, random_case

import pp_derplan as dp
from pp_derplan.solve.record import Record
from tests.planning.planning_helpers import HOURS, by_hand, days, offer_pv, offer_storage, one_bus, one_line
from tests.planning.test_holding import BATTERY, IDEAL, evenings, limited_substation, two_substations
from tests.planning.test_plans_with_tap_controllers import most_fed_in_mw, substation

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")


@pytest.fixture(params=[nullcontext, by_cuts], ids=["few days", "by cuts"])
def either_way(request):
    with request.param():
        yield


@pytest.fixture
def many_days():
    with by_cuts():
        yield


@pytest.mark.long
@pytest.mark.parametrize(
    ("seed", "traits", "options"),
    [
        (1, ("voltage", "export"), {}),
        (2, ("rating", "prosumer", "reverse"), {"enforce_ac": True}),
        (3, ("negative", "paid", "import"), {}),
        (4, ("floor", "ward", "generation"), {}),
        (5, ("capacitor", "transformer", "reactive"), {}),
    ],
)
def test_the_bounds_by_cuts_are_true(seed, traits, options):
    check(random_case(seed, traits, n_steps=2, n_days=8), "history", {}, options | {"by_cuts": True})


@pytest.mark.parametrize("options", [{"by_cuts": True}, {"by_cuts": True, "accelerate": False}], ids=str)
def test_the_bounds_under_three_growths_are_true(options):
    case = random_case(6, ("import", "export"), n_steps=2, n_days=4)
    case.growth_percent = (-10, 5, 25)
    assert check(case, "history", {}, options).status == "optimal"


@pytest.mark.parametrize(
    ("weights", "pv_mw", "mean_load", "history_cost"),
    [((0.3, 0.4, 0.3), 3, 1.5, 3e5 + 3 * HOURS * 100), ((0.8, 0, 0.2), 2, 1.2, None)],
)
def test_pv_grows_while_the_weight_of_the_higher_loads_pays_for_it(either_way, weights, pv_mw, mean_load, history_cost):
    # A MW pays if it is used with a weight of 100 / 219. Each covers half a MW in two of the four steps.
    data = dp.make_uncertainty(days([1] * 20), load_growth_percent=(0, 50, 100), growth_weights=weights)
    plan = by_hand(offer_pv(one_bus()), data, "history")
    covered = np.dot(weights, np.minimum([1, 1.5, 2], pv_mw / 2))
    assert plan.pv.p_mw.sum() == pytest.approx(pv_mw, rel=1e-4)
    assert plan.cost == pytest.approx(1e5 * pv_mw + (4 * mean_load - 2 * covered) * HOURS * 100)
    assert plan.autonomy_percent == pytest.approx(100 * covered / 2 / mean_load, rel=1e-4)
    assert plan.history_cost == (history_cost and pytest.approx(history_cost, rel=1e-5))
    assert plan.dispatch.demand_mw.to_numpy() == pytest.approx(1.5)


def test_the_energies_are_those_of_all_days(many_days):
    peaks = {day: 2 + day / 10 for day in range(1, 10)}
    plan = by_hand(limited_substation(), evenings(peaks), "history", max_capex=0)
    assert plan.unserved_mwh == pytest.approx(4.5 * HOURS / 10)
    assert sorted(plan.shedding.unserved_mw) == pytest.approx(np.arange(1, 10) / 10)


def test_an_autonomy_target_holds_over_the_history(many_days):
    # Of 4 + 12 MW in eight steps, a plant of 2 + x MW covers 4 + x.
    net = offer_pv(one_bus(), capex_per_mw=3e6)
    plan = by_hand(net, days(np.repeat([1, 3] * 3, 4)), "history", min_autonomy_percent=37.5)
    assert (plan.pv.p_mw.sum(), plan.autonomy_percent) == pytest.approx((4, 37.5))


@pytest.mark.parametrize(("max_capex", "lost_mw"), [(None, 0), (15 * BATTERY, 0.5)])
def test_islands_apart_and_together(either_way, max_capex, lost_mw):
    plan = by_hand(*two_substations(), "history", max_capex=max_capex)
    operation = (84 * 100 + lost_mw * 9900) * HOURS / 10
    assert [plan.cost, plan.history_cost] == pytest.approx([(2 - lost_mw) * BATTERY + operation] * 2)
    assert plan.unserved_mwh == pytest.approx(lost_mw * HOURS / 10, abs=1e-3)
    assert plan.autonomy_percent == pytest.approx(0, abs=1e-6)


def test_a_battery_moves_to_lower_losses_where_it_must_charge_more_slowly():
    # The short cable carries 0.7 MW. That is enough for 6 MWh in two steps, and they cost the same as in one.
    net = one_line()
    net.load.bus = 0
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 20), 1, 1, 0.5, 0, 0.7 / 20 / 3**0.5)
    for bus in (1, 2):
        offer_storage(net, bus, max_p_mw=1, max_e_mwh=6, capex_per_mw=0, fixed_capex=10 * bus, **IDEAL)
    plan = by_hand(net, days([1] * 8, price=(10, 10, 200, 200)), "history", max_storage_sites=1, gap=1e-3)
    assert plan.storage.bus.tolist() == [2]
    assert plan.cost == pytest.approx(30_002 + (3 * 10 + 200) * HOURS)


def test_a_limit_that_cannot_be_kept_on_some_days_is_given_up(either_way):
    # The capacitor needs a load, which has gone on three days. They differ from the others in nothing else that counts.
    net = offer_pv(one_bus(min_q_mvar=-0.2))
    net.load.q_mvar = 0.5
    pp.create_shunt(net, 0, q_mvar=-0.5)
    load = np.ones((10, 4))
    load[[2, 5, 7], 0] = 0.1
    plan = by_hand(net, days(load), "history")
    assert plan.unkept_limits.limit.tolist() == ["min_q_mvar"]
    assert plan.cost == pytest.approx(2e5 + (2 - 0.3 * 0.9) * HOURS * 100)
    assert plan.status == "optimal"


@pytest.mark.long
def test_pv_fills_the_room_above_a_tap_controller(many_days):
    net = offer_pv(substation(), 2, capex_per_mw=2e6)
    profiles = days([0] * 16, sun=(0, 1, 0.5, 0), export_price_per_mwh=90)
    plan = by_hand(net, profiles, "history", enforce_ac=True)
    assert plan.pv.p_mw.sum() == pytest.approx(most_fed_in_mw(1.06), rel=1e-4)
    assert plan.holds_in_ac


@pytest.mark.long
@pytest.mark.parametrize("enforce_ac", [False, True])
def test_with_no_time_the_bounds_are_true_and_the_status_says_so(many_days, enforce_ac):
    case = random_case(1, ("voltage", "export"), n_steps=2, n_days=8)
    plan = planned(case, "history", time_limit_s=1e-6, enforce_ac=enforce_ac)
    assert plan.status == "time_limit"
    check_bounds(case, plan, {})


@pytest.mark.parametrize("phase", ["proof", "sizes"])
def test_after_ctrl_c_the_bounds_are_true(many_days, monkeypatch, phase):
    """It comes at the bound that needs no solve, or while the first sites are sized."""
    log = Record.log

    def log_and_interrupt(record, *arguments):
        log(record, *arguments)
        if record.history[-1].phase == phase and [each.phase for each in record.history].count(phase) == 1:
            signal.getsignal(signal.SIGINT)(signal.SIGINT, None)

    monkeypatch.setattr(Record, "log", log_and_interrupt)
    case = random_case(1, ("voltage", "export"), n_steps=2, n_days=8)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        plan = planned(case, "history")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert plan.status == ("optimal" if plan.gap <= 1e-5 and phase != "proof" else "interrupted")
    check_bounds(case, plan, {})


def test_a_saved_plan_keeps_its_figures_and_not_the_history(many_days, tmp_path):
    plan = by_hand(limited_substation(), evenings({6: 3}), "history")
    plan.to_json(tmp_path / "plan.json")
    saved = dp.Plan.from_json(tmp_path / "plan.json")
    assert (saved.cost, saved.history_cost, len(saved.dispatch)) == (plan.cost, plan.history_cost, 2 * 4)
    assert dp.validate_plan(limited_substation(), saved).ok
    with pytest.raises(dp.InputError, match="needs every recorded day"):
        by_hand(limited_substation(), saved.uncertainty, "history")


@pytest.mark.long
def test_a_limit_that_binds_on_every_one_of_many_days_leaves_no_gap():
    """The substation takes 1 MW. The cost is convex in the plant's size, and least at one of its kinks."""
    sun = np.outer(1 - 0.1 * (np.arange(90) * 0.618 % 1), [0, 0.5, 0.8, 0])
    net = offer_pv(one_line(load_mw=0.1), 1, max_p_mw=12, capex_per_mw=450_000)
    net.line[["length_km", "max_i_ka"]] = 0.01, 1 / 20 / 3**0.5
    plan = by_hand(net, days(np.full(sun.shape, 0.1), sun, export_price_per_mwh=80), "history", gap=1e-3)

    sizes = 1.1 / sun[sun > 0]
    surplus = np.minimum(np.outer(sizes, sun) - 0.1, 1)
    costs = 45_000 * sizes - 8760 * (np.where(surplus > 0, 80, 100) * surplus).mean(axis=1)
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(costs.min(), rel=1e-3))
