"""The condensed LP must give an optimum of the whole programme, and prices that prove it."""

import numpy as np
import pytest
from random_cases import inputs, random_case
from random_remedies import random_remedies
from scipy.optimize import LinearConstraint, milp

from pp_derplan.model.formulations import build_problem
from pp_derplan.planning.prepared import prepare
from pp_derplan.solve import recourse as recourse_module
from pp_derplan.solve.condensed import CondensedLp
from pp_derplan.solve.highs import Infeasible
from pp_derplan.solve.recourse import Recourse

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")

#: In scaled units, where shedding costs about a hundred.
ROUNDING = 1e-5
#: Two PV powers, then two batteries' energy and power: alike, of other proportions, with one gone, and alike again.
DESIGNS = [[1.5, 3, 6, 1, 3, 0.5], [4, 4, 6, 0.5, 3, 1], [0, 2, 0, 0, 4, 1], [5, 1, 2, 1, 4, 2]]


@pytest.fixture(autouse=True)
def always_condensed(monkeypatch):
    monkeypatch.setattr(recourse_module, "CONDENSED_FROM", 0)


def study_of(case):
    study = prepare(*inputs(case), {"method": "arso", "load_budget": 1, **case.options})
    designs = [study.system.design_of(np.array(sizes), 2) / study.system.base_mw for sizes in DESIGNS]
    return build_problem(study.system, study.formulation), designs


def assert_optimal(recourse, outcome):
    program, solution = recourse.last_program(), outcome.solution
    rows = LinearConstraint(program.matrix, program.row_lower, program.row_upper)
    least = milp(program.cost, constraints=rows, bounds=(program.lower, program.upper)).fun
    assert outcome.cost == pytest.approx(least + program.offset, abs=ROUNDING)
    values = np.r_[solution.values, program.matrix @ solution.values]
    lower, upper = np.r_[program.lower, program.row_lower], np.r_[program.upper, program.row_upper]
    assert (values >= lower - 1e-7).all() and (values <= upper + 1e-7).all()
    assert outcome.part.excess(outcome.network, solution.values).max() < 1e-7
    reduced_cost = program.cost - program.matrix.T @ solution.row_duals
    assert solution.column_duals == pytest.approx(reduced_cost, abs=1e-7)
    prices = np.r_[reduced_cost, solution.row_duals]
    priced = abs(prices) > 1e-7
    assert prices[priced] @ np.where(prices > 0, lower, upper)[priced] == pytest.approx(least, abs=ROUNDING)


@pytest.mark.parametrize(
    ("seed", "traits"),
    [
        (0, ()),
        (1, ("voltage", "export")),
        (2, ("negative", "paid", "prosumer", "export")),
        (3, ("floor", "rating", "reverse")),
        (4, ("import", "voltage", "capacitor")),
        (5, ("generation", "reverse", "giving", "slack")),
    ],
)
@pytest.mark.parametrize("remedies", [(), ("inverter", "yearly"), ("tied", "feed-in", "flexible")])
def test_values_and_prices_are_optimal_as_designs_and_cases_change(seed, traits, remedies):
    problem, designs = study_of(random_remedies(seed, traits, remedies))
    rng, before = np.random.default_rng(seed), None
    for tableau in problem.tableaus:
        recourse = Recourse(tableau, problem.network)
        if before is not None:
            recourse.start_like(before, designs[-1])
        for design in designs:
            vertex = problem.budgets.best_vertex(rng.normal(size=len(problem.budgets)))
            assert_optimal(recourse, recourse.solve(design, problem.moves @ vertex))
        before = recourse


def test_without_limits_the_solver_sees_one_battery_and_no_load():
    problem, designs = study_of(random_case(0, ()))
    tableau = problem.tableaus[0]
    # So little PV is never curtailed.
    lp = CondensedLp(tableau, tableau.program(designs[0] / 100, tableau.columns.available))
    lp.solve()
    # Each step has a relief, a purchase, a sale and three decisions of a battery; a balance and that of the battery.
    assert (lp._lp.n_columns, lp._lp.n_rows) == (6 * tableau.n_steps, 2 * tableau.n_steps)


def test_a_programme_without_a_solution_is_reported():
    problem, designs = study_of(random_case(0, ()))
    tableau = problem.tableaus[0]
    lp = CondensedLp(tableau, tableau.program(designs[0], tableau.columns.available))
    # The first row, a balance, now also asks for a sum below its own.
    lp.add_rows(tableau.matrix[[0]], tableau.rows.lower.factor[:1] - 1)
    with pytest.raises(Infeasible):
        lp.solve()
