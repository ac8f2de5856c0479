"""Proofs that follow a rule: valid for any rule, and tight for the one that is chosen."""

import itertools

import numpy as np
import pytest
from random_cases import TRAITS, inputs
from random_remedies import REACTIVE, TARIFFS, random_remedies
from scipy import sparse

import pp_derplan as dp
from pp_derplan.model.formulations import build_problem
from pp_derplan.planning.prepared import prepare
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.proof.prover import Prover
from pp_derplan.solve.proof.subproblem import subproblems
from pp_derplan.solve.record import Record
from pp_derplan.solve.rules.choosing import Ruler
from pp_derplan.solve.search import Search
from pp_derplan.solve.second_design import margin_trial
from pp_derplan.solve.trial import Trial
from pp_derplan.uncertainty.budgets import BudgetSet
from tests.planning.planning_helpers import HOURS, days, offer_storage, one_bus
from tests.solve.test_proofs_of_any_design import ROUNDING, dearest, random_sizes

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")


class Design:
    """Sizes in MW and MWh, and bounds on their operating cost in a year."""

    def __init__(self, net, data, options, sizes, peak_mw=0):
        study, self.clock = prepare(net, data, options), Clock()
        self.problem, self.base_mw = build_problem(study.system, study.formulation), study.system.base_mw
        self.adversary = Adversary(self.problem, self.clock)
        design = study.system.design_of(np.array(sizes, dtype=float), peak_mw) / self.base_mw
        worst = self.adversary.hunt(design, 1e-6)
        self.trial = Trial(design, self.problem.investment.cost(design) + worst.cost, worst.vertex)

    def ruled(self):
        ruler = Ruler(self.adversary, self.trial, 0, self.clock)
        return ruler.trial() if ruler.applies else None

    def bound(self, design=None, rules=None):
        design = self.trial.design if design is None else design
        trial = Trial(design, self.trial.cost, self.trial.vertex, rules=rules)
        prover = Prover(self.adversary, MilpSolver("highs", self.clock), self.clock, trial)
        return prover.by_branching(-np.inf, 1e-6).bound / self.problem.cost_floor


def two_steps_that_may_rise(max_e_mwh):
    """The substation carries 2 MW. One of the two middle steps may need 3 MW, for six hours."""
    lossless = {"charge_efficiency_percent": 100, "discharge_efficiency_percent": 100}
    net = offer_storage(one_bus(max_p_mw=2), min_soc_percent=0, max_soc_percent=100, **lossless)
    data = dp.make_uncertainty(days([(1, 1, 1, 1), (1, 3, 3, 1)]), load_band="history")
    return Design(net, data, {"method": "arso", "load_budget": 1}, [max_e_mwh, 1])


def test_a_rule_proves_that_a_battery_for_one_step_is_enough_where_boxes_need_one_for_two():
    design, bought = two_steps_that_may_rise(6), 7 * HOURS * 100
    assert design.bound() > 5 * bought
    ruled = design.ruled()
    assert ruled.design[0] * design.base_mw == pytest.approx(6, rel=1e-4)
    assert design.bound(ruled.design, ruled.rules) == pytest.approx(bought, rel=1e-4)


def test_a_store_grows_where_that_is_cheaper_than_the_shedding_that_its_rule_would_need():
    design = two_steps_that_may_rise(5)
    assert design.ruled().design[0] * design.base_mw == pytest.approx(6, rel=1e-4)


def random_rules(design, rng):
    """Any decision at a node may answer any move, in its own step or another."""
    rules = []
    for part in subproblems(design.problem, design.trial.design, None):
        size = rng.choice([0.01, 0.1]) * rng.normal(size=part.effect.shape) * (rng.random(part.effect.shape) < 0.1)
        follows = rng.choice([0, 0.5, 1]) * part.effect.maximum(0)
        rules.append(sparse.csr_array(size) + follows)
    return rules


def check_rules(seed):
    """Returns what the chosen rule saves on the bound of the boxes, as a share of the cost."""
    rng = np.random.default_rng([seed, 7])
    remedies = rng.choice([*REACTIVE, *TARIFFS, "feed-in", "flexible"], rng.integers(0, 3)).tolist()
    traits = [*rng.choice(TRAITS, 2).tolist(), str(rng.choice(["voltage", "rating"]))]
    case = random_remedies(seed, traits, remedies, n_steps=3 if seed % 4 < 2 and not remedies else 2)
    method, budgets = [("aro", {"joint_budget": 2}), ("arso", {"load_budget": 1})][seed % 2]
    sizes, peak_mw = random_sizes(seed), rng.uniform(2.5, 3.5)
    design = Design(*inputs(case), {"method": method, **budgets, **case.options}, sizes, peak_mw)
    if (worst := dearest(case, method, budgets, sizes, peak_mw)) == np.inf:
        return 0
    rounding, ruled = ROUNDING * max(abs(worst), 1e6), design.ruled()
    assert design.bound(rules=random_rules(design, rng)) >= worst - rounding
    if ruled is None:
        return 0
    bound = design.bound(rules=ruled.rules)
    assert bound >= worst - rounding
    return (design.bound() - bound) / abs(worst)


@pytest.mark.long
def test_no_rule_gives_a_bound_below_the_dearest_vertex():
    assert max(map(check_rules, range(10))) > 0.001


@pytest.mark.parametrize("seed", range(5))
def test_the_most_that_a_row_gains_is_that_of_its_best_vertex(seed):
    rng = np.random.default_rng(seed)
    budgets = BudgetSet(np.arange(7), rng.integers(3, size=7), np.array([1, 2, 0]))
    gains = rng.normal(size=(4, 7)) * (rng.random((4, 7)) < 0.8)
    points = np.array(list(itertools.product([0, 1], repeat=7)))
    allowed = [point for point in points if (np.bincount(budgets.group, point, 3) <= budgets.budget).all()]
    assert budgets.most(sparse.csr_array(gains)) == pytest.approx((gains @ np.transpose(allowed)).max(axis=1))


@pytest.mark.parametrize(("load_mw", "max_e_mwh"), [(3, 6 * 1.4), (1.5, 0)])
def test_a_design_with_a_margin_keeps_room_for_a_fifth_of_the_rise(load_mw, max_e_mwh):
    """The substation carries 2 MW. The load of 1 MW may rise in one step of six hours."""
    lossless = {"charge_efficiency_percent": 100, "discharge_efficiency_percent": 100}
    net = offer_storage(one_bus(max_p_mw=2), min_soc_percent=0, max_soc_percent=100, **lossless)
    data = dp.make_uncertainty(days([(1, 1, 1, 1)] * 999 + [(1, load_mw, 1, 1)]), n_days=1, load_band="history")
    design = Design(net, data, {"method": "arso", "load_budget": 1}, [0, 0])
    search = Search(design.adversary, MilpSolver("highs", design.clock), Record(design.clock), design.clock)
    search.restart(keeps_cuts=False)
    search.run(1e-6)
    second = margin_trial(search, 1e-6) or search.best
    assert second.design[0] * design.base_mw == pytest.approx(max_e_mwh, abs=0.01)
