"""A cut from the relaxation of AC must lie below the cost of every design, in an operation that runpp accepts."""

import numpy as np
import pytest
from campaign import ROUNDING, check_in_ac
from enumeration import choices
from random_cases import TRAITS, inputs, upgraded
from random_remedies import REACTIVE, UPGRADES, random_remedies

from pp_derplan.operation.operate import operate
from pp_derplan.planning.prepared import prepare
from pp_derplan.planning.study import Study
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.cuts import Pricer
from pp_derplan.solve.situation_lp import SituationLp
from tests.solve.test_cuts_under_upgrades import random_design

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")


def random_ac_study(seed):
    rng = np.random.default_rng([seed, 6])
    traits = {*rng.choice(TRAITS, 2).tolist(), str(rng.choice(["voltage", "rating", "reverse"]))}
    remedies = [*rng.choice(UPGRADES[:-1], 2), *rng.choice([*REACTIVE, "flexible", "yearly"], rng.integers(2))]
    case = random_remedies(seed, traits, remedies)
    case.options |= {"max_pv_sites": 2, "max_storage_sites": 2}
    losses = [{}, {}, {"count_losses": True}, {"count_losses": True, "loss_price_per_mwh": 150}][seed % 4]
    return case, losses | ({"max_curtailment_percent": 0} if rng.random() < 0.25 else {})


def check_cuts(seed):
    """Returns how many cuts had a row with a price, and how many designs kept every limit."""
    case, options = random_ac_study(seed)
    study = Study(prepare(*inputs(case), {"method": "deterministic", **case.options, **options}))
    problem, system, rng = study.problem, study.system, np.random.default_rng(seed)
    investment, adversary, pricer = problem.investment, Adversary(problem, Clock()), Pricer(problem.tableaus[0])
    offered = [case.upgrades[int(name)] for name in system.alternatives.rows.name]
    whole = np.array([[one in chosen for one in offered] for chosen in choices(case)], dtype=float)
    cuts, costs, n_priced = [], [], 0
    for sizes in (seed, seed + 1):
        for place, built in enumerate([*whole, rng.dirichlet(np.full(len(whole), 0.5)) @ whole]):
            design = random_design(np.random.default_rng(sizes), investment, built)
            (outcome,), (recourse,) = adversary.evaluate(design, adversary.cases[0]).outcomes, adversary.recourses
            for each in (outcome, *recourse.limit_by_limit(design)):
                cuts.append(pricer.cut(each, design, each.tableau.columns.available, investment.program.upper))
            n_priced += len(outcome.limits) > 0
            real = recourse.solve(design, real=True)
            if place < len(whole) and not (len(real.unkept) or np.any(real.severity)):
                costs.append((design, real.cost))
                if sizes == seed and place in (0, len(whole) - 1):
                    situation = study.own(study.prepared.formulation.situations[0])
                    lps = [SituationLp(situation, adversary.problem.layout, recourse)]
                    operation = operate(system.upgraded(design, for_ac=True), design, [situation], None, lps=lps)
                    check_in_ac(upgraded(case, choices(case)[place]), operation.dispatch)
    for design, cost in costs:
        bounds = np.array([cut.constant + cut.slope @ design for cut in cuts])
        assert bounds.max() <= cost + ROUNDING * max(abs(cost), 1e6 * problem.cost_floor), (bounds.argmax(), cost)
    return n_priced, len(costs)


@pytest.mark.parametrize("seed", [0, 1, 2, 5, 6, 7])
def test_no_cut_lies_above_what_a_design_costs_in_ac(seed):
    assert all(check_cuts(seed))
