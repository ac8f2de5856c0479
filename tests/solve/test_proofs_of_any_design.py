"""Each proof alone, on designs that no search would choose, against the dearest vertex."""

import numpy as np
import pytest
from enumeration import horizons, operating_cost, vertices
from hypothesis import given, settings
from hypothesis import strategies as st
from random_cases import TRAITS, inputs, random_case

from pp_derplan.model.formulations import build_problem
from pp_derplan.planning.prepared import prepare
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.proof.prover import Prover
from pp_derplan.solve.search import Trial

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")

#: The two implementations' solvers agree to about this share of a cost of a million.
ROUNDING = 2e-6


def proofs(case, method, budgets, sizes):
    """The bounds of the trivial proof, the boxes and the exact subproblem, per year."""
    study = prepare(*inputs(case), {"method": method, **budgets, **case.options})
    problem, _ = build_problem(study.system, study.formulation)
    clock, design = Clock(), sizes / study.system.base_mw
    adversary = Adversary(problem, clock)
    # A proof may not rely on being handed the worst case, so it gets the expected one.
    vertex = adversary.cases[0]
    trial = Trial(design, problem.investment.cost(design) + adversary.evaluate(design, vertex).cost, vertex)
    prover = Prover(adversary, MilpSolver("highs", clock), clock, trial)
    found = prover.trivial(), prover.by_branching(-np.inf, 1e-6), prover.by_nodal_milp(-np.inf, 1e-7)
    return [proof.bound / problem.cost_floor for proof in found]


def random_sizes(seed):
    """Two PV powers, then two batteries' energy and power."""
    rng = np.random.default_rng(seed)
    return rng.uniform(0.1, 1, 6) * [5, 5, 8, 1, 8, 1] * (rng.random(4) < 0.7)[[0, 1, 2, 2, 3, 3]]


def dearest(case, method, budgets, sizes):
    design = {"pv": {2: sizes[0], 4: sizes[1]}, "storage": {1: sizes[2:4], 4: sizes[4:]}}
    points = vertices(case, method, **budgets)
    return max(operating_cost(case, design, horizons(case, method, point), "free") for point in points)


@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 10**6),
    st.sets(st.sampled_from(TRAITS), min_size=1, max_size=4),
    st.sampled_from([("aro", {"joint_budget": 2}), ("arso", {"load_budget": 1})]),
)
def test_no_proof_is_below_the_dearest_vertex(seed, traits, budget_set):
    case, sizes = random_case(seed, traits), random_sizes(seed)
    worst = dearest(case, *budget_set, sizes)
    assert min(proofs(case, *budget_set, sizes)) >= worst - ROUNDING * max(abs(worst), 1e6)


@pytest.mark.parametrize("seed", range(3))
def test_the_boxes_are_exact_where_no_limit_can_bind(seed):
    case, sizes, budgets = random_case(seed, ("generation",)), random_sizes(seed) / 2, {"load_budget": 1}
    case.max_vm_pu = 1.5
    assert proofs(case, "arso", budgets, sizes)[1] == pytest.approx(dearest(case, "arso", budgets, sizes), abs=2)


@pytest.mark.parametrize("seed", range(3))
def test_under_reverse_flow_the_boxes_hold_and_the_exact_subproblem_is_exact(seed):
    case, sizes, budgets = random_case(seed, ("reverse",)), random_sizes(seed), {"load_budget": 1}
    worst = dearest(case, "arso", budgets, sizes)
    _, boxes, exact = proofs(case, "arso", budgets, sizes)
    assert worst - 2 <= boxes < np.inf
    assert exact == pytest.approx(worst, abs=2)
