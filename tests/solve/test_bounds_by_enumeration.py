"""The bounds against every vertex of the set, on small feeders where limits bind."""

from functools import partial

import pytest
from campaign import (
    SETS,
    WITHOUT_ADVERSARY,
    check,
    check_firm,
    check_long,
    constrained,
    random_firm_study,
    random_history,
    random_long_history,
    random_study,
    with_remedies,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from random_cases import TRAITS, random_case
from random_remedies import random_remedies

pytestmark = pytest.mark.filterwarnings("ignore::pp_derplan.PlanningWarning")


def check_robust(case, method, budgets, charge_modes, **options):
    plan = check(case, method, budgets, {"charge_modes": charge_modes, **options})
    surplus_is_free = case.price.min() > 0 and "curtailment_price_per_mwh" not in case.options
    if (surplus_is_free and not case.sgen_q_per_p) or charge_modes == "fixed":
        assert plan.status == "optimal"


@pytest.mark.parametrize("charge_modes", ["adaptive", "fixed"])
@pytest.mark.parametrize("number", range(len(SETS)))
def test_every_scope_and_both_modes(number, charge_modes):
    traits = [("voltage", "export"), ("rating", "negative"), ("import", "generation"), ("reverse", "paid")][number % 4]
    # The sixth set takes longest to enumerate, so it gets a shorter day.
    check_robust(random_case(number, traits, n_steps=2 if number == 5 else 3), *SETS[number], charge_modes)


@settings(max_examples=5, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 10**6), st.sets(st.sampled_from(TRAITS[:10]), min_size=1, max_size=4), st.sampled_from(SETS))
def test_random_feeders(seed, traits, budget_set):
    # A budget for each of two loads has seven times the vertices, and the test above has those sets.
    n_loads = 1 if budget_set in SETS[:2] else 2
    check_robust(random_case(seed, traits, n_loads=n_loads), *budget_set, "adaptive")


@pytest.mark.parametrize("options", [{"accelerate": False}, {"solver": "scip"}], ids=["plain loop", "scip"])
@pytest.mark.parametrize("charge_modes", ["adaptive", "fixed"])
def test_other_ways_to_solve(options, charge_modes):
    check_robust(random_case(11, ("voltage", "import")), *SETS[0], charge_modes, **options)


@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 10**6),
    st.sets(st.sampled_from(TRAITS), max_size=4),
    st.sampled_from(WITHOUT_ADVERSARY),
)
def test_methods_without_an_adversary_are_exact(seed, traits, method):
    assert check(random_case(seed, traits, n_steps=4), method, {}, {}).status == "optimal"


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(6, 12))]
)
def test_the_first_studies_of_the_long_campaign(seed):
    check(*random_study(seed))


@pytest.mark.long
def test_an_earlier_plan_that_is_kept_is_bounded_under_its_own_margins():
    check(*random_study(911))


@pytest.mark.parametrize("seed", [682, 1191, 1259, 1341])
def test_a_least_import_is_kept_without_waste_in_every_case(seed):
    check(*random_study(seed))


@pytest.mark.parametrize("seed", [10, 11, 12, 14, 16, pytest.param(17, marks=pytest.mark.exhaustive)])
def test_quick_studies_of_the_campaign_with_remedies(seed):
    check(*(random_history if seed == 17 else random_study)(seed, with_remedies))


@pytest.mark.parametrize(("seed", "make_case"), [(3, random_case), (3, with_remedies)])
def test_quick_studies_of_the_campaign_with_long_histories(seed, make_case):
    check_long(*random_long_history(seed, make_case))


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in range(3, 6))]
)
def test_no_choice_of_upgrades_that_runpp_accepts_is_cheaper(seed):
    check_firm(*random_firm_study(seed))


@pytest.mark.parametrize("method", ["sro", "perfect"])
def test_all_remedies_at_once_by_the_methods_that_have_no_known_answer(method):
    remedies = ("tied", "inverter", "cables", "regulated", "monthly", "feed-in", "flexible")
    case = random_remedies(2, ("voltage", "reverse"), remedies)
    # The tap now holds the voltage above its limit.
    case.tap = -8
    plan = check(case, method, {}, {"enforce_ac": method == "sro"})
    assert len(plan.upgrades) and (plan.holds_in_ac if method == "sro" else plan.status == "optimal")


@pytest.mark.parametrize("seed", [0, 1, 6, 14, 17])
def test_no_plan_breaks_an_extra_constraint_and_its_bounds_hold_among_those_that_keep_them(seed):
    study_of = random_history if seed == 14 else random_study
    plan = check(*constrained(partial(study_of, random_case=with_remedies) if seed % 2 else study_of, seed))
    assert plan.status == "optimal"
