"""Runs a study's jobs, and gathers their rows."""

from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import Any, TypeVar

import pandas as pd

from pp_derplan.batch.case import Inputs
from pp_derplan.batch.jobs import Job, Result
from pp_derplan.batch.rows import SITE_COUNTS, UPGRADE_COUNTS, PlanRef, plan_in_worker, plan_row
from pp_derplan.batch.workers import Workers
from pp_derplan.comparisons.arguments import Variant
from pp_derplan.errors import PlanningError, warn
from pp_derplan.operation.dispatch import Operation
from pp_derplan.plan.plan import Plan, built

Key = TypeVar("Key", bound=Hashable)
Row = dict[str, Any]

_TYPES = {
    **dict.fromkeys(("budget", *SITE_COUNTS, *UPGRADE_COUNTS, "iterations"), "Int64"),
    "holds_in_ac": "boolean",
}
_LAST = ["reason", "warnings", "plan"]


def run_all(team: Workers, jobs: Mapping[Key, Job], unit: str = "plan") -> dict[Key, Result]:
    """The results in the order of the jobs."""
    results = {}
    with team.bar(len(jobs), unit) as bar:
        for key, result in team.run(jobs.items()):
            results[key] = result
            bar.update()
    return {key: results[key] for key in jobs}


def planning_jobs(inputs: Inputs, variants: Mapping[str, Variant]) -> dict[str, Job]:
    return {name: partial(plan_in_worker, inputs, variant.options) for name, variant in variants.items()}


def row_of(result: Result) -> Row:
    """The row of a job that returns a plan."""
    if result.reason:
        return {"status": "failed", "reason": result.reason}
    return {**described(result.value), "warnings": " ".join(result.warnings)}


def described(plan: Plan) -> Row:
    return {
        **plan_row(plan),
        **{f"{kind.name}_buses": sorted(rows.bus.tolist()) for kind, rows in built(plan).items()},
        "iterations": len(plan.history),
        "master_s": float(plan.history.master_s.sum()),
        "subproblem_s": float(plan.history.subproblem_s.sum()),
        "runtime_s": plan.runtime_s,
        "plan": PlanRef(plan),
    }


def labelled(variant: Variant, row: Row) -> Row:
    return {"method": variant.method, "budget": variant.budget, **row}


def as_table(rows: Mapping[Any, Row], index_names: Iterable[str]) -> pd.DataFrame:
    """A row that failed keeps its place and its reason, with a warning. If none has a plan, that is an error."""
    table = pd.DataFrame(
        [{"reason": "", "warnings": "", "plan": None, **row} for row in rows.values()], pd.Index(list(rows))
    ).rename_axis(list(index_names))
    failed = table.reason[table.status == "failed"]
    if "cost" not in table:
        raise PlanningError(f"No plan of the study could be made: {table.reason.iloc[0]}")
    if len(failed):
        message = f"{len(failed)} of the study's {len(table)} rows failed. The first: {failed.iloc[0]}"
        warn(message, stacklevel=3)
    types = {column: kind for column, kind in _TYPES.items() if column in table}
    return table[[*table.columns.drop(_LAST), *_LAST]].astype(types)


def operated_row(plan: Plan, operation: Operation, basis: str) -> Row:
    """The figures that change when a plan is operated through other days."""
    peak_mw = float(operation.import_mw.max(axis=0).sum())
    return {
        **({"peak_mw": peak_mw, "peak_cost": operation.peak_cost} if len(plan.peaks) else {}),
        "operating_cost": operation.operating_cost,
        "cost": plan.investment_cost + operation.operating_cost,
        "cost_basis": basis,
        "unserved_mwh": operation.energy_mwh("unserved_mw"),
    }
