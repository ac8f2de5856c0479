"""The costs that a separate implementation of the model found."""

import os
from functools import cache

import pytest

import pp_derplan as dp
from tests.planning.planning_helpers import read_case, small_answers, small_case

pytestmark = pytest.mark.filterwarnings("ignore:The plan sheds load")

RUNS = read_case("reference")["runs"]
#: The other runs on the weak feeder take too long for a test, and are in the benchmark.
QUICK_WEAK_RUNS = ("weak-sro", "weak-aro-3-3", "weak-aro-10-3", "weak-aro-20-20")


def name_of(run):
    return "-".join(str(value) for key, value in run.items() if key not in ("low", "high"))


@pytest.mark.parametrize("number", [0, 1, *(pytest.param(k, marks=pytest.mark.long) for k in range(2, 6))])
def test_small_case_by_every_method(number):
    net, uncertainty, options = small_case(number)
    for arguments, cost in small_answers(number):
        plan = dp.run_plan(net, uncertainty, gap=1e-5, **arguments, **options)
        assert plan.cost == pytest.approx(cost, rel=1e-4), arguments
        assert plan.status == "optimal", arguments
        assert plan.lower_bound <= plan.cost <= plan.upper_bound
        assert plan.gap <= 1e-5


@pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
@pytest.mark.parametrize("number", range(8))
def test_remedies_and_tariffs(number):
    answers = small_answers(number, "remedies")
    # Each case and each method has its turn.
    for arguments, cost in answers if os.environ.get("ALL_KNOWN_ANSWERS") else [answers[(number + 2) % 5]]:
        net, uncertainty, options = small_case(number, "remedies", arguments["method"])
        plan = dp.run_plan(net, uncertainty, gap=1e-5, storage_cycle="day", **arguments, **options)
        assert plan.cost == pytest.approx(cost, rel=1e-4), arguments
        assert plan.status == "optimal", arguments


@cache
def ieee33_uncertainty():
    return dp.make_uncertainty(dp.examples.ieee33_profiles())


@pytest.mark.parametrize(
    "run", [run for run in RUNS if run["feeder"] == "standard" or name_of(run) in QUICK_WEAK_RUNS], ids=name_of
)
def test_33_bus_bounds_overlap_the_reference(run):
    weak = run["feeder"] == "weak"
    gap = 0.01 if weak else 0.001
    options = dp.examples.ieee33_options() | {name: value for name, value in run.items() if name.endswith("_budget")}
    net = dp.examples.ieee33_net(weak)
    plan = dp.run_plan(net, ieee33_uncertainty(), run["method"], enforce_ac=False, gap=gap, **options)
    assert plan.lower_bound <= run["high"]
    assert plan.upper_bound >= run["low"]
    assert plan.status == "optimal"
    assert plan.gap <= gap
    assert len(plan.pv) <= 3
    assert len(plan.storage) <= 3
