"""The bounds against every vertex of the set, on small feeders where limits bind."""

import numpy as np
import pytest
from enumeration import design_of, horizons, operating_cost, optimum, vertices
from hypothesis import given, settings
from hypothesis import strategies as st
from random_cases import TRAITS, planned, random_case

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")

#: The two implementations' solvers agree to about this share of a cost of a million.
ROUNDING = 2e-6
SETS = [
    ("aro", {"load_budget": 1, "pv_budget": 1}),
    ("arso", {"load_budget": 1}),
    ("aro", {"load_budget": 2, "pv_budget": 1, "budget_scope": "system"}),
    ("arso", {"load_budget": 2, "budget_scope": "system"}),
    ("aro", {"joint_budget": 2}),
    ("arso", {"joint_budget": 2}),
    ("aro", {"joint_budget": 2, "budget_scope": "system"}),
]


def check_robust(case, method, budgets, charge_modes, **options):
    plan = planned(case, method, charge_modes=charge_modes, **budgets, **options)
    points = vertices(case, method, **budgets)
    rounding = ROUNDING * max(abs(plan.upper_bound), 1e6)
    best = optimum(case, method, points, fixed_modes=charge_modes == "fixed")
    assert plan.lower_bound <= best + rounding
    assert best <= plan.upper_bound + rounding

    # Without convexity the dearest case may lie inside the set, so some points between vertices are tried too.
    rng = np.random.default_rng(0)
    pairs = rng.integers(len(points), size=(0 if (case.load_mw < 0).any() else 8, 2))
    between = [tuple((one + other) / 2 for one, other in zip(points[i], points[j], strict=True)) for i, j in pairs]
    worst = max(
        operating_cost(case, design_of(plan), horizons(case, method, point), "free") for point in points + between
    )
    assert plan.investment_cost + worst <= plan.upper_bound + rounding

    surplus_is_free = case.price.min() > 0 and "curtailment_price_per_mwh" not in case.options
    if surplus_is_free or charge_modes == "fixed":
        assert plan.status == "optimal"
    assert (plan.status == "optimal") == (plan.gap <= 1e-5)
    return plan


@pytest.mark.parametrize("charge_modes", ["adaptive", "fixed"])
@pytest.mark.parametrize("number", range(len(SETS)))
def test_every_scope_and_both_modes(number, charge_modes):
    traits = [("voltage", "export"), ("rating", "negative"), ("import", "generation"), ("reverse", "paid")][number % 4]
    check_robust(random_case(number, traits), *SETS[number], charge_modes)


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.sets(st.sampled_from(TRAITS), min_size=1, max_size=4), st.sampled_from(SETS))
def test_random_feeders(seed, traits, budget_set):
    check_robust(random_case(seed, traits), *budget_set, "adaptive")


@pytest.mark.parametrize("options", [{"accelerate": False}, {"solver": "scip"}], ids=["plain loop", "scip"])
@pytest.mark.parametrize("charge_modes", ["adaptive", "fixed"])
def test_other_ways_to_solve(options, charge_modes):
    check_robust(random_case(11, ("voltage", "import")), *SETS[0], charge_modes, **options)


@settings(max_examples=16, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 10**6),
    st.sets(st.sampled_from(TRAITS), max_size=4),
    st.sampled_from(["deterministic", "tsso", "sro", "perfect"]),
)
def test_methods_without_an_adversary_are_exact(seed, traits, method):
    case = random_case(seed, traits, n_steps=4)
    plan = planned(case, method)
    best = optimum(case, method, vertices(case, method), fixed_modes=True)
    assert plan.status == "optimal"
    assert (
        plan.lower_bound - ROUNDING * max(abs(best), 1e6) <= best <= plan.upper_bound + ROUNDING * max(abs(best), 1e6)
    )
