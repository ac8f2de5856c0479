"""How a run behaves: what it leaves alone, how it stops, and what it shows."""

import signal

import pandapower as pp
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pp_derplan as dp
from pp_derplan.options import METHODS
from pp_derplan.planning.prepared import prepare
from pp_derplan.planning.progress import progress_line
from pp_derplan.solve.record import Iteration, Record
from tests.planning.planning_helpers import HOURS, SUN, by_hand, days, offer_pv, one_bus, small_answers, small_case

pytestmark = pytest.mark.filterwarnings("ignore:The plan (sheds load|does not hold)")

#: The small case in which a voltage limit binds.
WEAK = 1
#: Each method's optimal cost at budgets of one.
OPTIMA = {given["method"]: cost for given, cost in small_answers(WEAK) if given.get("load_budget", 1) == 1}


def run(**arguments):
    net, uncertainty, options = small_case(WEAK)
    return dp.run_plan(net, uncertainty, **options | {"gap": 1e-5, "load_budget": 1, "pv_budget": 1} | arguments)


def assert_honest(plan, optimum, status):
    # The answers are rounded to 0.1, and come from a solver with tolerances of its own.
    rounding = 2e-6 * optimum
    assert plan.lower_bound - rounding <= optimum <= plan.upper_bound + rounding
    assert plan.lower_bound <= plan.cost <= plan.upper_bound
    assert plan.status == ("optimal" if plan.gap <= 1e-5 else status)


def assert_same(first, second):
    for table in ("pv", "storage", "dispatch", "worst_case", "corrections"):
        pd.testing.assert_frame_equal(getattr(first, table), getattr(second, table), check_exact=True)
    assert (first.lower_bound, first.cost, first.upper_bound) == (second.lower_bound, second.cost, second.upper_bound)


@pytest.fixture
def press_ctrl_c(monkeypatch):
    """Arranges for a real SIGINT after each of the given iterations."""

    def arrange(*iterations):
        log = Record.log

        def log_and_interrupt(record, *arguments):
            log(record, *arguments)
            for _ in range(iterations.count(len(record.history))):
                signal.raise_signal(signal.SIGINT)

        monkeypatch.setattr(Record, "log", log_and_interrupt)

    # A test run in the background inherits a handler that ignores the signal.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield arrange
    signal.signal(signal.SIGINT, previous)


@pytest.mark.long
@pytest.mark.parametrize("method", ["perfect", "aro", "arso"])
def test_planning_changes_nothing_and_repeats_itself(method):
    net, uncertainty, options = small_case(WEAK)
    before, loads = pp.to_json(net), uncertainty.days.load_p_mw.copy()
    options |= {"enforce_ac": True, "hold_to_history": method != "arso", "load_budget": 1, "pv_budget": 1, "gap": 0.01}
    first, second = (dp.run_plan(net, uncertainty, method, **options) for _ in range(2))
    assert pp.to_json(net) == before
    pd.testing.assert_frame_equal(uncertainty.days.load_p_mw, loads)
    assert_same(first, second)


@pytest.mark.parametrize("method", METHODS)
def test_a_time_limit_that_has_passed_at_the_start_still_gives_a_plan(method):
    plan = run(method=method, time_limit_s=1e-6)
    assert_honest(plan, OPTIMA[method], "time_limit")
    assert plan.status == "time_limit"
    assert "stopped at the time limit" in str(plan)


def test_the_ac_verdict_is_true_when_there_is_no_time_to_correct():
    plan = run(time_limit_s=1e-6, enforce_ac=True)
    assert plan.status == "time_limit"
    assert plan.holds_in_ac is dp.validate_plan(small_case(WEAK)[0], plan).ok is False


@pytest.mark.parametrize(("method", "iteration"), [("tsso", 1), ("perfect", 5), ("aro", 1), ("aro", 5), ("arso", 5)])
def test_ctrl_c_returns_the_best_plan_so_far(press_ctrl_c, method, iteration):
    press_ctrl_c(iteration)
    plan = run(method=method)
    assert_honest(plan, OPTIMA[method], "interrupted")
    assert iteration > 1 or plan.status == "interrupted"
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_second_ctrl_c_raises(press_ctrl_c):
    press_ctrl_c(3, 3)
    with pytest.raises(KeyboardInterrupt):
        run()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_running_out_of_time_does_not_call_an_autonomy_unattainable():
    assert run(method="tsso", min_autonomy_percent=35).autonomy_percent >= 35 - 1e-5
    with pytest.warns(dp.PlanningWarning, match="below min_autonomy_percent"):
        assert run(method="tsso", min_autonomy_percent=35, time_limit_s=1e-6).status == "time_limit"


def test_progress_shows_bounds_and_gap_only_when_asked_or_watched(capfd):
    run()
    assert capfd.readouterr() == ("", "")
    plan = run(progress=True)
    out, err = capfd.readouterr()
    assert not out
    assert f"lower bound {plan.lower_bound:,.0f}, upper bound {plan.upper_bound:,.0f}, gap 0.00%" in err


def test_progress_shows_no_gap_below_zero(capfd):
    with progress_line(True, base_cost=1e6) as show:
        show(Iteration("proof", 1 + 1e-12, 1, 1, 0, 0, 0))
    assert "gap 0.00%" in capfd.readouterr().err


@pytest.mark.parametrize("method", METHODS)
def test_a_gap_of_zero_is_met_at_the_solvers_tolerance(method):
    plan = run(method=method, gap=0, enforce_ac=False)
    assert plan.status == "optimal"
    assert plan.cost == pytest.approx(OPTIMA[method], rel=2e-6)


@pytest.mark.parametrize("method", ["tsso", "aro"])
def test_every_bound_in_the_history_holds(method):
    history, optimum = run(method=method).history, OPTIMA[method]
    assert history.lower_bound.is_monotonic_increasing
    assert history.upper_bound.is_monotonic_decreasing
    assert [history.lower_bound.max(), history.upper_bound.min()] == pytest.approx([optimum] * 2, rel=2e-5)


def test_a_saved_plan_reopens_as_it_was(tmp_path):
    plan = run(enforce_ac=True, gap=0.05)
    plan.to_json(tmp_path / "plan.json")
    reopened = dp.Plan.from_json(tmp_path / "plan.json")
    assert_same(plan, reopened)
    assert str(reopened) == str(plan)


def test_days_that_differ_only_in_their_load_are_one_scenario_of_arso_and_each_is_reported():
    """Two days share their sun, and the third has none. The loads' mean is 2 MW."""
    history = days([(1,) * 4, (2,) * 4, (3,) * 4], [SUN, SUN, (0,) * 4])
    net, data = offer_pv(one_bus()), dp.make_uncertainty(history, n_days=3)
    assert len(prepare(net, data, {"method": "arso"}).formulation.solved.horizons) == 2
    plan = by_hand(net, data, "arso", load_budget=0)
    assert plan.cost == pytest.approx(4 * 100_000 + (2 / 3 * 4 + 1 / 3 * 8) * HOURS * 100)
    assert plan.dispatch.import_mw.groupby("case").sum().tolist() == pytest.approx([4, 4, 8])


def test_blas_has_one_thread_while_planning_and_its_own_number_afterwards(monkeypatch):
    def blas_threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    seen, log = set(), Record.log
    monkeypatch.setattr(Record, "log", lambda *arguments: seen.update(blas_threads()) or log(*arguments))
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("This BLAS has no threads to set.")
        by_hand(offer_pv(one_bus()), days())
        assert (seen, blas_threads()) == ({1}, {2})
