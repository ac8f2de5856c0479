"""The proof for studies that shed much: valid for any policy that passes its check, and tight for the chosen one."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from random_cases import TRAITS, inputs
from random_remedies import REACTIVE, TARIFFS, random_remedies

import pp_derplan as dp
from pp_derplan.solve.policies.choosing import choose_policies
from pp_derplan.solve.proof.branching import Aim
from pp_derplan.solve.proof.policy import policy_bound
from pp_derplan.solve.proof.subproblem import subproblems
from tests.planning.planning_helpers import HOURS, offer_storage, one_bus, series
from tests.solve.test_proofs_of_any_design import ROUNDING, dearest, random_sizes
from tests.solve.test_rules import Design, two_steps_that_may_rise

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")

SETS = [
    ("aro", {"joint_budget": 2}),
    ("arso", {"load_budget": 1}),
    ("aro", {"load_budget": 2, "pv_budget": 1, "budget_scope": "system"}),
]


def chosen(design):
    found = design.trial.cost - design.problem.investment.cost(design.trial.design)
    return choose_policies(design.adversary, design.trial, Aim(found, -np.inf, 1e-6), design.clock)


def bound(design, policies, share=1):
    parts = subproblems(design.problem, design.trial.design * share, None)
    return policy_bound(parts, policies, design.problem.budgets).bound / design.problem.cost_floor


def test_a_load_is_served_as_far_as_the_others_leave_room():
    """Two loads of 1 MW may each reach 2 MW in one step, behind 2.5 MW. Boxes would shed in both middle steps."""
    net, load = offer_storage(one_bus(max_p_mw=2.5)), series([(0, 0, 0, 0), (0, 2, 2, 0)])
    pp.create_load(net, 0, p_mw=1)
    data = dp.make_uncertainty(dp.Profiles({0: load, 1: load}, 0 * load, 0 * load + 100), load_band="history")
    design = Design(net, data, {"method": "arso", "load_budget": 1}, [0, 0])
    assert bound(design, chosen(design)) == pytest.approx(HOURS * (4.5 * 100 + 1.5 * 10_000))


def test_a_store_keeps_a_reserve_for_whichever_step_rises():
    """Its 3 MWh give 0.5 MW for six hours. Spread over both steps in advance, they would give half as much."""
    design = two_steps_that_may_rise(3)
    policies = chosen(design)
    assert bound(design, policies) == pytest.approx(HOURS * (6.5 * 100 + 0.5 * 10_000), rel=1e-4)
    assert bound(design, policies, share=0.99) == np.inf
    assert bound(design, [replace(policy, spare=0 * policy.spare) for policy in policies]) == np.inf


def check_policies(seed):
    """Returns how far the bound lies above the dearest vertex. No policy near the chosen one may give a false bound."""
    rng = np.random.default_rng([seed, 9])
    remedies = rng.choice([*REACTIVE, *TARIFFS, "feed-in", "flexible"], rng.integers(0, 3)).tolist()
    traits = [*rng.choice(TRAITS, 2).tolist(), str(rng.choice(["voltage", "rating", "import", "reverse"]))]
    case = random_remedies(seed, traits, remedies, n_steps=3 if seed % 4 < 2 and not remedies else 2)
    (method, budgets), sizes, peak_mw = SETS[seed % 3], random_sizes(seed) * rng.choice([0.2, 1]), rng.uniform(2, 3.5)
    design = Design(*inputs(case), {"method": method, **budgets, **case.options}, sizes, peak_mw)
    worst = dearest(case, method, budgets, sizes, peak_mw)
    if worst == np.inf or (policies := chosen(design)) is None:
        return None
    tried = [policies]
    for _ in range(4):
        tried.append([replace(policy, answers=policy.answers * rng.uniform(0, 1.1)) for policy in policies])
        tried.append([replace(policy, base=policy.base * rng.uniform(0.98, 1.02)) for policy in policies])
    bounds = [bound(design, one) for one in tried]
    assert min(bounds) >= worst - ROUNDING * max(abs(worst), 1e6), (bounds, worst)
    assert bounds[0] < np.inf
    return (bounds[0] - worst) / max(abs(worst), 1e6)


@pytest.mark.long
def test_no_policy_gives_a_bound_below_the_dearest_vertex():
    losses = [loss for loss in map(check_policies, range(10)) if loss is not None]
    assert len(losses) >= 7
    assert np.median(losses) < 0.05


@pytest.mark.long
def test_a_plan_that_sheds_much_is_proven_to_a_few_per_cent():
    options = dp.examples.ieee33_options() | {"min_vm_pu": 0.985, "gap": 0.1, "enforce_ac": False}
    plan = dp.run_plan(dp.examples.ieee33_net(), dp.make_uncertainty(dp.examples.ieee33_profiles(), 2), **options)
    assert plan.unserved_mwh > 1000
    assert plan.status == "optimal"
