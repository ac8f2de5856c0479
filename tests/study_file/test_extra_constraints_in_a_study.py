import pytest

import pp_derplan as dp
from tests.cli.cli_helpers import CANDIDATES, NET, PROFILES, problems_of, write_study

RULE = '[[plan.extra_constraints]]\nname = "roof"\nterms = [[2, "pv", {row}, "p_mw"]]\nlower = 0.2\nupper = 0.2\n'


@pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")
def test_a_study_file_gives_them_as_data():
    study = dp.read_study(write_study(NET, PROFILES, CANDIDATES, RULE.format(row=0)))
    plan = dp.run_plan(study.net, study.uncertainty, "deterministic", **study.options)
    assert plan.pv.p_mw[0] == pytest.approx(0.1)


def test_a_row_that_is_not_there_is_named():
    (problem,) = problems_of(NET, PROFILES, CANDIDATES, RULE.format(row=99))
    assert "roof uses size['pv', 99, 'p_mw']. The kind's table has no such row" in problem
