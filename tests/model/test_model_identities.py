"""Runs that must cost the same, whatever the data and the units."""

from itertools import pairwise

import pytest
from random_cases import inputs, random_case

import pp_derplan as dp
from tests.planning.planning_helpers import small_case

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")

GAP = 1e-5
#: Line ratings bind in one, and a voltage limit in the other.
CASES = (2, 5)


def cost(study, method, **arguments):
    net, uncertainty, options = study
    plan = dp.run_plan(net, uncertainty, method, gap=GAP, **options | arguments)
    assert plan.status == "optimal"
    return plan.cost


@pytest.mark.exhaustive
@pytest.mark.parametrize("number", CASES)
def test_aro_runs_from_deterministic_to_sro_and_never_falls(number):
    study = small_case(number)
    costs = [cost(study, "aro", load_budget=budget, pv_budget=budget) for budget in range(5)]
    assert costs[0] == pytest.approx(cost(study, "deterministic"), rel=GAP)
    assert costs[-1] == pytest.approx(cost(study, "sro"), rel=GAP)
    assert costs[-1] == pytest.approx(cost(study, "aro", joint_budget=12), rel=GAP)
    assert all(larger >= smaller * (1 - GAP) for smaller, larger in pairwise(costs))


@pytest.mark.long
def test_arso_never_falls_as_its_set_grows():
    study = small_case(3)
    sets = [{"load_budget": 0}, {"load_budget": 1, "budget_scope": "system"}, {"load_budget": 1}, {"joint_budget": 2}]
    costs = [cost(study, "arso", **budgets) for budgets in [*sets, {"load_budget": 2}]]
    assert all(larger >= smaller * (1 - GAP) for smaller, larger in pairwise(costs))
    assert costs[-1] > 1.01 * costs[0]


@pytest.mark.parametrize("number", CASES)
def test_on_one_day_tsso_and_arso_are_perfect_information(number):
    net, uncertainty, options = small_case(number)
    study = net, dp.make_uncertainty(uncertainty.days, days={"2021-06-03": 1}), options
    assert [cost(study, "tsso"), cost(study, "arso")] == pytest.approx([cost(study, "perfect")] * 2, rel=GAP)


@pytest.mark.parametrize(
    ("seed", "traits", "method"),
    [
        (1, ("voltage", "export"), "arso"),
        (2, ("rating", "generation"), "aro"),
        (4, ("import", "reverse", "paid"), "tsso"),
        (4, ("import", "reverse", "paid"), "aro"),
    ],
)
def test_units_of_power_and_money_do_not_matter(seed, traits, method):
    """The largest PV plant runs from 5 kW to 50 MW."""
    case = random_case(seed, traits)

    def in_own_units(scale_mw, scale_price):
        options = {name: value * scale_price if "price" in name else value for name, value in case.options.items()}
        budgets = {"load_budget": 1, "pv_budget": 1, "charge_modes": "fixed" if "paid" in traits else "adaptive"}
        study = *inputs(case, scale_mw, scale_price), options | budgets
        return cost(study, method, enforce_ac=False) / (scale_mw * scale_price)

    scaled = [in_own_units(*scales) for scales in ((1e-3, 1), (10, 1), (1e-3, 1e3), (10, 1e3))]
    assert scaled == pytest.approx([in_own_units(1, 1)] * 4, rel=GAP)
