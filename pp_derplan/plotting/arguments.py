"""Checks of what the pictures and the report are given."""

from pp_derplan.assessment.evaluation import Evaluation
from pp_derplan.assessment.validation import Validation
from pp_derplan.errors import InputError
from pp_derplan.plan.pathway_words import refuse_pathway
from pp_derplan.plan.plan import Plan
from pp_derplan.plotting.style import AFTER, BEFORE


def require_plan(plan: object) -> None:
    refuse_pathway(plan)
    if not isinstance(plan, Plan):
        raise InputError(f"plan is of type {type(plan).__name__}. Give what run_plan or Plan.from_json returns.")


def require_evaluation(evaluation: object) -> None:
    if not isinstance(evaluation, Evaluation):
        raise InputError(f"evaluation is of type {type(evaluation).__name__}. Give what evaluate_plan returns.")


def sides_of(result: object) -> dict[str, Validation]:
    """The AC results with nothing built and then, unless it is a baseline itself, those with the plan."""
    validation = result.validation if isinstance(result, Evaluation) else result
    if not isinstance(validation, Validation):
        raise InputError(f"validation is of type {type(validation).__name__}. Give what validate_plan returns.")
    return {BEFORE: validation} if validation.baseline is None else {BEFORE: validation.baseline, AFTER: validation}
