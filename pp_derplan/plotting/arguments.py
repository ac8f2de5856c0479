"""Checks of what the pictures and the report are given."""

from pp_derplan.errors import InputError
from pp_derplan.plan.plan import Plan


def require_plan(plan: object) -> None:
    if not isinstance(plan, Plan):
        raise InputError(f"plan is of type {type(plan).__name__}. Give what run_plan or Plan.from_json returns.")
