"""Stored energy and waiting load run on through midnight: by hand, and against one programme of the whole history."""

import json
from contextlib import nullcontext
from unittest.mock import patch

import history_oracle
import numpy as np
import pyomo.environ as pyo
import pytest
from campaign import by_cuts, with_remedies
from enumeration import design_of
from random_cases import inputs, planned, random_case

import pp_derplan as dp
from pp_derplan.assessment.history import History
from pp_derplan.planning import stretches
from tests.planning.planning_helpers import HOURS, by_hand, days, offer_storage, one_bus, one_line
from tests.planning.test_holding import FIRST_DAY, IDEAL, limited_substation

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")

#: The yearly cost of a MWh, and of a MW.
PER_MWH, PER_MW = 5_000, 10_000


@pytest.fixture(params=[nullcontext, by_cuts], ids=["one programme", "by windows and cuts"])
def either_way(request):
    with request.param():
        yield


def night_shift(n_days=20, night=4):
    """1 MW, but 3 MW in the two steps around one midnight. The substation carries 2 MW."""
    load = np.ones(4 * n_days)
    load[[4 * night - 1, 4 * night % len(load)]] = 3
    return days(load)


def bill(profiles):
    return 8760 * 100 * profiles.load_p_mw.to_numpy().mean()


@pytest.mark.parametrize("night", [4, 5, 20])
@pytest.mark.parametrize(("storage_cycle", "e_mwh"), [("history", 12), ("day", 6)])
def test_a_battery_is_not_emptied_twice(either_way, storage_cycle, e_mwh, night):
    net, profiles = limited_substation(), night_shift(night=night)
    plan = by_hand(net, profiles, "history", storage_cycle=storage_cycle)
    assert (plan.status, plan.storage.max_e_mwh.item()) == ("optimal", pytest.approx(e_mwh, rel=1e-4))
    assert plan.cost == pytest.approx(e_mwh * PER_MWH + PER_MW + bill(profiles), rel=1e-5)
    assert dp.evaluate_plan(net, plan, profiles).yearly_cost == pytest.approx(plan.cost, rel=1e-5)


def test_an_evaluation_sheds_what_a_battery_for_one_day_cannot_cover(either_way):
    net, profiles = limited_substation(), night_shift()
    for storage_cycle, shed_mwh in (("history", 6), ("day", 0)):
        evaluation = dp.evaluate_plan(net, dp.Design(storage={0: (1, 6)}, storage_cycle=storage_cycle), profiles)
        assert evaluation.unserved_mwh == pytest.approx(shed_mwh * 365 / 20, abs=1e-4)


def test_the_schedule_s_levels_follow_from_its_powers_round_the_whole_cycle(either_way):
    price = np.random.default_rng(0).uniform(20, 200, 120)
    design = dp.Design(storage={0: (1, 18)})
    dispatch = dp.evaluate_plan(limited_substation(), design, days([1] * 120, price=price)).dispatch
    level, power = (dispatch[name].to_numpy().ravel() for name in ("storage_e_mwh", "storage_p_mw"))
    assert level - np.roll(level, 1) == pytest.approx(6 * power, abs=1e-6)
    assert np.ptp(level) == pytest.approx(18)


def test_a_peak_through_midnight_is_shaved_by_one_charge(either_way):
    net, profiles = offer_storage(one_bus(), max_e_mwh=6, **IDEAL), night_shift()
    plan = by_hand(net, profiles, "history", peak_price_per_mw=200_000)
    assert plan.peaks.peak_mw.item() == pytest.approx(2.5, rel=1e-4)
    assert dp.evaluate_plan(net, plan, profiles).peak_mw == pytest.approx(2.5, rel=1e-4)


def test_load_waits_for_tomorrow_and_never_for_this_morning(either_way):
    # It is asked for on the evening of the third day. The mornings cost 30 on that day, and 200 on the next.
    net, load, price = offer_storage(one_bus(), capex_per_mwh=1e8), np.zeros(80), np.full(80, 300.0)
    dp.create_flexible_loads(net, [0], max_delay_hours=6)
    load[11], price[8], price[12] = 1, 30, 200
    profiles = days(load, price=price)
    assert by_hand(net, profiles, "history").cost == pytest.approx(200 * HOURS / 20)
    evaluation = dp.evaluate_plan(net, dp.Design(), profiles)
    assert (evaluation.yearly_cost, evaluation.shifted_mwh) == pytest.approx((200 * HOURS / 20, HOURS / 20))


def test_a_battery_with_a_level_for_midnight_keeps_to_it(either_way):
    net = offer_storage(one_bus(max_p_mw=2), soc_percent=50, **IDEAL)
    plan = by_hand(net, night_shift(), "history")
    assert plan.storage.max_e_mwh.item() == pytest.approx(12, rel=1e-4)
    level = dp.evaluate_plan(net, plan, night_shift()).dispatch["storage_e_mwh"].to_numpy().reshape(-1, 4)
    assert level[:, -1] == pytest.approx(6, rel=1e-4)


def test_no_energy_passes_over_a_missing_day():
    # The first two days are cheap and the last two dear, and the third is missing.
    whole = days([1] * 20, price=np.repeat([10, 10, 0, 500, 500], 4))
    profiles = whole.select_days(whole.dates[[0, 1, 3, 4]])
    plan = by_hand(limited_substation(), profiles, "history")
    assert (plan.status, len(plan.storage), plan.cost) == ("optimal", 0, pytest.approx(8760 * 255))
    with pytest.warns(dp.PlanningWarning, match="each day is a cycle of its own"):
        uneven = whole.select_days(whole.dates[[0, 1, 3]])
        assert (
            by_hand(limited_substation(), uneven, "history", min_autonomy_percent=0).options["storage_cycle"] == "day"
        )


@pytest.mark.parametrize("method", ["deterministic", "arso"])
def test_a_plan_that_is_held_to_the_history_adds_the_days_around_a_midnight(method):
    net, profiles = limited_substation(), night_shift(10)
    plan = by_hand(net, dp.make_uncertainty(profiles, days=FIRST_DAY), method, hold_to_history=True)
    assert {"2021-06-04", "2021-06-05"} <= set(plan.added_days)
    assert (plan.held_to_history, plan.storage.max_e_mwh.item()) == (True, pytest.approx(12, rel=1e-4))
    assert dp.validate_plan(net, plan, profiles).unserved_mwh == 0


def test_in_ac_a_battery_charges_on_the_days_before_it_is_needed(either_way):
    # The line keeps 0.96 pu up to 1.53 MW, so each step of 1.4 MW leaves room for 0.13 MW.
    net, load = offer_storage(one_line(), 1, **IDEAL), np.full(80, 1.4)
    load[[43, 44]] = 1.8
    design = dp.Design(storage={1: (1, 3.4)}, min_vm_pu=0.96)
    validation = dp.validate_plan(net, design, days(load))
    assert (validation.ok, validation.unserved_mwh) == (True, 0)
    assert validation.min_vm_pu == pytest.approx(0.96, abs=1e-4)


def test_the_extensive_form_runs_through_midnight_too():
    model = dp.to_pyomo(limited_substation(), night_shift(5), "history", discount_rate_percent=0)
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.cost) == pytest.approx(12 * PER_MWH + PER_MW + bill(night_shift(5)))


def test_a_plan_that_was_saved_without_the_option_has_days_as_cycles(tmp_path):
    by_hand(limited_substation(), night_shift(5), "history").to_json(path := tmp_path / "plan.json")
    assert dp.Plan.from_json(path).options["storage_cycle"] == "history"
    path.write_text(json.dumps(json.loads(path.read_text(), object_hook=_without_the_option)))
    assert dp.Plan.from_json(path).options["storage_cycle"] == "day"


def _without_the_option(table):
    return {name: value for name, value in table.items() if name != "storage_cycle"}


@pytest.mark.parametrize(
    ("seed", "traits", "make"),
    [
        (1, ("voltage", "export"), random_case),
        (2, ("rating", "prosumer"), random_case),
        (3, ("import",), with_remedies),
        (4, ("rating",), with_remedies),
    ],
)
def test_the_bounds_enclose_the_optimum_of_one_programme(seed, traits, make, monkeypatch):
    # Stretches of five days, so that some midnights between them have a price.
    monkeypatch.setattr(stretches, "_STEPS", 15)
    case = make(seed, traits, n_steps=3, n_days=16)
    case.missing = (9,) * (seed % 2)
    with by_cuts():
        plan = planned(case, "history", threads=1, gap=1e-3, storage_cycle="history")
    best, rounding = history_oracle.optimum(case, "history"), 2e-6 * abs(plan.cost)
    assert plan.lower_bound - rounding <= best.exclusive
    assert best.relaxed <= plan.cost + rounding
    assert plan.status == "optimal" or best.exclusive > best.relaxed + rounding


def test_windows_operate_a_design_as_cheaply_as_one_programme():
    case = random_case(5, ("voltage",), n_steps=4, n_days=30)
    case.storage["capex_per_mwh"] /= 5
    plan = planned(case, "history", threads=1, gap=1e-2, storage_cycle="history")
    net, uncertainty = inputs(case)
    with patch("pp_derplan.model.recording._BLOCK_STEPS", 24):
        operation = History.checked(net, plan, uncertainty.history, sees_ac=False).run()
    assert len(plan.storage)
    best = history_oracle.optimum(case, "history", design_of(plan))
    assert plan.investment_cost + operation.operating_cost == pytest.approx(best.relaxed, rel=1e-3)
