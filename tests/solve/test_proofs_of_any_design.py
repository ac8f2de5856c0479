"""Each proof alone, on designs that no search would choose, against the dearest vertex."""

import numpy as np
import pytest
from enumeration import horizons, operating_cost, peak_prices, vertices
from hypothesis import given, settings
from hypothesis import strategies as st
from random_cases import TRAITS, inputs, random_case
from random_remedies import REACTIVE, TARIFFS, random_remedies

from pp_derplan.model.formulations import build_problem
from pp_derplan.planning.prepared import prepare
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.proof.prover import Prover
from pp_derplan.solve.trial import Trial

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")

#: The two implementations' solvers agree to about this share of a cost of a million.
ROUNDING = 2e-6
ARSO = "arso", {"load_budget": 1}


def proofs(case, method, budgets, sizes, peak_mw=0):
    """The bounds of the trivial proof, the boxes and the exact subproblem, per year."""
    study = prepare(*inputs(case), {"method": method, **budgets, **case.options})
    problem = build_problem(study.system, study.formulation)
    clock, design = Clock(), study.system.design_of(sizes, peak_mw) / study.system.base_mw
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


def dearest(case, method, budgets, sizes, peak_mw=0):
    """With the bill for any peak above that given."""
    design = {"pv": {2: sizes[0], 4: sizes[1]}, "storage": {1: sizes[2:4], 4: sizes[4:]}}
    points, prices = vertices(case, method, **budgets), peak_prices(case, method)
    design["peaks"] = dict.fromkeys(prices, peak_mw)
    return max(operating_cost(case, design, horizons(case, method, point), "free", prices) for point in points)


@pytest.mark.long
@settings(max_examples=6, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 10**6),
    st.sets(st.sampled_from(TRAITS), min_size=1, max_size=4),
    st.sampled_from([("aro", {"joint_budget": 2}), ("arso", {"load_budget": 1})]),
)
def test_no_proof_is_below_the_dearest_vertex(seed, traits, budget_set):
    case, sizes = random_case(seed, traits), random_sizes(seed)
    worst = dearest(case, *budget_set, sizes)
    assert min(proofs(case, *budget_set, sizes)) >= worst - ROUNDING * max(abs(worst), 1e6)


def check_with_remedies(seed):
    """Returns the bounds, and the dearest vertex's cost."""
    rng = np.random.default_rng([seed, 6])
    remedies = rng.choice([*REACTIVE, *TARIFFS, "feed-in", "flexible", "flexible"], rng.integers(1, 5)).tolist()
    traits = [*rng.choice(TRAITS, 2).tolist(), str(rng.choice(["voltage", "rating", "reverse", "negative"]))]
    case, budget_set = (
        random_remedies(seed, traits, remedies, n_steps=2),
        [("aro", {"joint_budget": 2}), ARSO][seed % 2],
    )
    arguments = case, *budget_set, random_sizes(seed), rng.uniform(2.5, 3.5)
    bounds, worst = proofs(*arguments), dearest(*arguments)
    # No cost can be compared where the design oversteps a limit.
    assert worst == np.inf or min(bounds) >= worst - ROUNDING * max(abs(worst), 1e6), (bounds, worst)
    return bounds, worst


@pytest.mark.long
def test_no_proof_is_below_the_dearest_vertex_with_q_tariffs_and_flexible_load():
    assert sum(check_with_remedies(seed)[1] < np.inf for seed in range(8)) >= 6


@pytest.mark.parametrize("remedies", [("feed-in",), ("yearly",), ("feed-in", "monthly", "flexible", "tied")], ids=str)
def test_the_boxes_are_exact_under_a_tariff_where_no_limit_can_bind(remedies):
    case = random_remedies(3, ("generation",), remedies, n_steps=2)
    case.max_vm_pu, case.max_export_mw = 1.5, 50
    arguments = case, *ARSO, np.array([5, 3, 4, 1, 0, 0]), 3
    assert proofs(*arguments)[1] == pytest.approx(dearest(*arguments), abs=2)


def test_idling_misses_a_target_for_autonomy_whatever_load_may_wait():
    case = random_remedies(0, (), ("flexible",))
    case.flexible = case.flexible._replace(delay_hours=24)
    study = prepare(*inputs(case), {"method": "deterministic", "min_autonomy_percent": 60, **case.options})
    problem = build_problem(study.system, study.formulation, shortfall_penalty=3e3)
    clock, design = Clock(), problem.investment.start
    adversary = Adversary(problem, clock)
    prover = Prover(adversary, MilpSolver("highs", clock), clock, Trial(design, 0, adversary.cases[0]))
    # All load is shed at 2,000 per MWh, and 60 % of it is missed at the penalty.
    demand_mwh = 8760 * np.dot([0.6, 0.4], case.load_mw[[0, 2]].sum(axis=2).mean(axis=1))
    expected = demand_mwh * (2000 + 0.6 * 3e3 * study.system.base_price)
    assert prover.trivial().bound / problem.cost_floor == pytest.approx(expected)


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
