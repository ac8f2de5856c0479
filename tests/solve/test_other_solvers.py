"""What each solver is told, and what becomes of its failures."""

import shutil
import signal
import subprocess

import highspy
import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError

import pp_derplan as dp
from pp_derplan.solve import highs, milp
from tests.planning.planning_helpers import small_answers, small_case

pytestmark = pytest.mark.filterwarnings("ignore:The plan (sheds load|does not hold)")

OPTIMUM = next(cost for given, cost in small_answers(1) if given["method"] == "tsso")


def run(**arguments):
    net, uncertainty, options = small_case(1)
    return dp.run_plan(net, uncertainty, "tsso", **options | {"gap": 1e-5} | arguments)


@pytest.fixture
def highs_options(monkeypatch):
    """The options of each HiGHS solve."""
    seen, solve = [], highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda self: (seen.append(_options(self)), solve(self))[1])
    return seen


def _options(solver):
    return {name: solver.getOptionValue(name)[1] for name in ("threads", "time_limit", "mip_rel_gap")}


def test_threads_reach_highs_in_one_run_after_another(highs_options):
    for threads in (1, 2):
        highs_options.clear()
        assert run(threads=threads).cost == pytest.approx(OPTIMUM, rel=1e-4)
        assert {options["threads"] for options in highs_options} == {threads}
    assert highs.allowed_threads.count == 0


def test_highs_by_pyomos_name_gets_the_time_limit(highs_options):
    run(solver="appsi_highs", time_limit_s=200, accelerate=False)
    limits = [options["time_limit"] for options in highs_options if options["mip_rel_gap"] == 0]
    assert 0 < min(limits) <= max(limits) < 200


@pytest.fixture
def outside_solver(monkeypatch):
    """Arranges for an executable solver that does as it is told."""

    def arrange(action):
        class Executable:
            def solve(self, model, options, **_):
                action(options)

        monkeypatch.setattr(milp, "_pyomo_name", lambda name: name)
        monkeypatch.setattr(pyo, "SolverFactory", lambda name: Executable())

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield arrange
    signal.signal(signal.SIGINT, previous)


def test_ctrl_c_that_kills_the_solver_leaves_a_plan(outside_solver):
    def killed(options):
        signal.raise_signal(signal.SIGINT)
        raise ApplicationError("Solver (glpk) did not exit normally")

    outside_solver(killed)
    plan = run(solver="glpk", gap=0, accelerate=False)
    assert plan.status == "interrupted"
    assert plan.lower_bound <= OPTIMUM <= plan.upper_bound


def test_a_solver_that_is_killed_for_overrunning_its_limit_leaves_a_plan(outside_solver):
    def overrunning(options):
        raise subprocess.TimeoutExpired("cbc", options["seconds"])

    outside_solver(overrunning)
    plan = run(solver="cbc", gap=0, time_limit_s=200, accelerate=False)
    assert plan.lower_bound <= OPTIMUM <= plan.upper_bound
    assert plan.status == "time_limit"


def test_a_solver_that_fails_is_a_planning_error_and_had_its_limits(outside_solver):
    told = {}

    def failing(options):
        told.update(options)
        raise ApplicationError("no licence")

    outside_solver(failing)
    with pytest.raises(dp.PlanningError, match=r"no licence.*Try solver='highs'"):
        run(solver="cplex_direct", threads=1, time_limit_s=200, accelerate=False)
    assert told["threads"] == 1
    assert 0 < told["timelimit"] <= 200


@pytest.mark.skipif(not shutil.which("glpsol"), reason="GLPK is not installed")
def test_glpk_finds_the_optimum():
    assert run(solver="glpk").cost == pytest.approx(OPTIMUM, rel=1e-4)
