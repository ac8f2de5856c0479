"""What autonomy costs under perfect information, and where each method's plan lies beside that curve."""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.batch.case import Inputs
from pp_derplan.batch.jobs import Job, Result
from pp_derplan.batch.rows import PlanRef, plan_in_worker
from pp_derplan.batch.workers import Workers
from pp_derplan.comparisons.arguments import (
    PAPER_BUDGETS,
    PAPER_METHODS,
    checked_inputs,
    checked_numbers,
    variants,
)
from pp_derplan.comparisons.methods import PERFECT
from pp_derplan.comparisons.operating import operate_joined
from pp_derplan.comparisons.tables import Row, as_table, operated_row, planning_jobs, row_of, run_all
from pp_derplan.errors import InputError, Problems
from pp_derplan.plan.cost_words import cost_basis
from pp_derplan.plan.plan import Plan
from pp_derplan.profiles import Profiles
from pp_derplan.uncertainty import Uncertainty

_LEVELS_PERCENT = tuple(range(10, 101, 10))


def autonomy_curve(
    net: pandapowerNet,
    data: Profiles | Uncertainty,
    levels_percent: Iterable[float] = _LEVELS_PERCENT,
    methods: Iterable[str] = PAPER_METHODS,
    budgets: Iterable[int] = PAPER_BUDGETS,
    *,
    plans: pd.DataFrame | Mapping[str, Plan] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The least cost of each level of autonomy under perfect information, and each method's plan beside it.

    Rows with ``on_curve`` are "perfect", where no autonomy is enforced, and one for each level, such as "40 %".
    A level that no plan reaches has the status "unreachable", and its ``reason`` gives the most attainable.
    The other rows are the methods' plans. Every row's costs and ``autonomy_percent`` come from operating its plan over
    the representative days joined into one horizon.

    ``plans`` takes the place of ``methods`` and ``budgets``: the table of ``compare_methods``, or plans by name.
    The other arguments are those of ``compare_methods``.
    """
    problems = Problems()
    with problems.collect():
        levels = checked_numbers("levels_percent", levels_percent, 0, 100)
    with problems.collect():
        wanted = PERFECT | (variants(methods, budgets, options) if plans is None else {})
    with problems.collect():
        given = _given_plans(plans)
    with problems.collect():
        team = Workers(workers, client, progress)
    inputs = checked_inputs(net, data, options, problems)
    with team:
        made = run_all(team, planning_jobs(inputs, wanted))
        free = made.pop("perfect")
        curve = {"perfect": row_of(free)} | _curve(team, inputs, levels, free)
        placed = _placed(team, inputs, made | {name: Result(plan) for name, plan in given.items()})
    rows = {name: {"on_curve": True, "min_autonomy_percent": math.nan, **row} for name, row in curve.items()}
    for row in rows.values():
        row["autonomy_percent"] = row["plan"].load().autonomy_percent if "plan" in row else math.nan
    return as_table(rows | {name: {"on_curve": False, **row} for name, row in placed.items()}, ["name"])


def _given_plans(plans: pd.DataFrame | Mapping[str, Plan] | None) -> dict[str, Plan]:
    if plans is None:
        return {}
    if isinstance(plans, pd.DataFrame) and "plan" in plans:
        plans = {name: cell.load() for name, cell in plans.plan.items() if isinstance(cell, PlanRef)}
    if not isinstance(plans, Mapping) or not all(isinstance(plan, Plan) for plan in plans.values()):
        raise InputError("plans holds something else than plans. Give the table of compare_methods, or {name: plan}.")
    return {str(name): plan for name, plan in plans.items() if name != "perfect"}


def _curve(team: Workers, inputs: Inputs, levels: list[float], free: Result) -> dict[str, Row]:
    """Levels that the free optimum meets need no solve, and nor do those above one that is out of reach."""
    results = {level: free for level in levels if not free.reason and level <= free.value.autonomy_percent}
    unreachable: dict[float, str] = {}

    def jobs() -> Iterator[tuple[float, Job]]:
        for level in levels:
            if level not in results and not unreachable:
                yield level, partial(plan_in_worker, inputs, {"method": "perfect", "min_autonomy_percent": level})

    with team.bar(len(levels) - len(results), "level") as bar:
        for level, result in team.run(jobs()):
            results[level] = result
            if result.problems:
                unreachable[level] = result.reason
            bar.update()
        bar.update(len(levels) - len(results))
    first = min(unreachable, default=math.inf)
    return {
        f"{level:g} %": {
            "min_autonomy_percent": level,
            **(row_of(results[level]) if level < first else {"status": "unreachable", "reason": unreachable[first]}),
        }
        for level in levels
    }


def _placed(team: Workers, inputs: Inputs, made: Mapping[str, Result]) -> dict[str, Row]:
    jobs: dict[str, Job] = {
        name: partial(_place, inputs, result.value) for name, result in made.items() if not result.reason
    }
    rows = {name: row_of(result) for name, result in made.items()}
    for name, result in run_all(team, jobs, "operation").items():
        rows[name] = row_of(result) if result.reason else rows[name] | result.value
    return rows


def _place(inputs: Inputs, plan: Plan) -> Row:
    operation = operate_joined(inputs.net, plan, inputs.uncertainty)
    return {**operated_row(plan, operation, cost_basis("perfect")), "autonomy_percent": operation.autonomy_percent}
