"""Judges each method's plan on days that it has not seen and under load growth, against the best in hindsight."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.batch.case import Inputs
from pp_derplan.batch.jobs import Job, Result
from pp_derplan.batch.rows import plan_in_worker
from pp_derplan.batch.workers import Workers
from pp_derplan.comparisons.arguments import (
    PAPER_BUDGETS,
    PAPER_METHODS,
    Variant,
    checked_inputs,
    checked_numbers,
    variants,
)
from pp_derplan.comparisons.held_out import seen_and_unseen
from pp_derplan.comparisons.operating import operate_days
from pp_derplan.comparisons.tables import Row, as_table, labelled, operated_row, planning_jobs, row_of, run_all
from pp_derplan.errors import Problems
from pp_derplan.plan.installed import operator_for
from pp_derplan.plan.plan import Plan
from pp_derplan.profiles import Profiles, check_against_net
from pp_derplan.uncertainty import Uncertainty, make_uncertainty

_HINDSIGHT = Variant("tsso")
_BASIS = "over the unseen days"


def measure_regret(
    net: pandapowerNet,
    data: Profiles | Uncertainty,
    load_growth_percent: Iterable[float] = (0, 15, 30),
    methods: Iterable[str] = PAPER_METHODS,
    budgets: Iterable[int] = PAPER_BUDGETS,
    *,
    unseen: Profiles | None = None,
    max_unseen_days: int | None = 60,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Plan from ``data``, operate each plan through unseen days, and compare it with the best plan for those days.

    The rows are indexed by (load_growth_percent, name). For each growth, "hindsight" is the plan of least cost on the
    unseen days so grown, and ``regret`` is what another plan costs a year beyond that. As hindsight is only solved to
    within ``gap``, a regret may be negative by as much.

    ``unseen`` holds the days to judge on. Without it, ``data`` is a history of which every second week is held back.
    Of more than ``max_unseen_days``, so many are taken at even spaces. The other arguments are those of
    ``compare_methods``.

    A demand charge is paid on one peak for all the days that are judged, in every period, by hindsight too.
    """
    problems = Problems()
    with problems.collect():
        growths = checked_numbers("load_growth_percent", load_growth_percent, -99)
    with problems.collect():
        judged = variants(methods, budgets, options)
    with problems.collect():
        data, unseen = seen_and_unseen(data, unseen, max_unseen_days)
    with problems.collect():
        team = Workers(workers, client, progress)
    inputs = checked_inputs(net, data, options, problems)
    futures = {growth: _future(inputs, unseen, growth) for growth in growths}
    hindsight: dict[Any, Job] = {
        growth: partial(plan_in_worker, future, _HINDSIGHT.options) for growth, future in futures.items()
    }
    with team:
        made = run_all(team, hindsight | planning_jobs(inputs, judged))
        operated = run_all(team, _operating_jobs(futures, judged, made), "operation")
    rows = {}
    for growth in growths:
        best = labelled(_HINDSIGHT, row_of(made[growth]) | {"cost_basis": _BASIS})
        rows[growth, "hindsight"] = _with_regret(best, best)
        for name, variant in judged.items():
            row = _operated(made[name], operated.get((growth, name), made[growth]))
            rows[growth, name] = _with_regret(labelled(variant, row), best)
    return as_table(rows, ["load_growth_percent", "name"])


def _future(inputs: Inputs, unseen: Profiles, growth_percent: float) -> Inputs:
    """Every unseen day, equally likely, in the steps that the plans were made in."""
    check_against_net(unseen, inputs.net)
    step_hours = inputs.uncertainty.step_hours
    days = make_uncertainty(
        unseen,
        days=dict.fromkeys(unseen.dates, 1 / len(unseen.dates)),
        step_hours=step_hours,
        load_growth_percent=growth_percent,
        load_growth_factors=inputs.uncertainty.load_growth_factors if growth_percent else None,
        generation_growth_percent=inputs.uncertainty.generation_growth_percent,
    )
    return replace(inputs, uncertainty=days)


def _operating_jobs(
    futures: Mapping[float, Inputs], names: Iterable[str], made: Mapping[Any, Result]
) -> dict[tuple[float, str], Job]:
    return {
        (growth, name): partial(_operate, future, made[name].value)
        for growth, future in futures.items()
        for name in names
        if not (made[name].reason or made[growth].reason)
    }


def _operate(future: Inputs, plan: Plan) -> Row:
    operator = operator_for(future.net, plan, future.uncertainty)
    return operated_row(plan, operate_days(operator, future.uncertainty), _BASIS)


def _operated(planned: Result, operated: Result) -> Row:
    if planned.reason or operated.reason:
        return row_of(planned if planned.reason else operated)
    return row_of(planned) | operated.value


def _with_regret(row: Row, best: Row) -> Row:
    least = best.get("cost", math.nan)
    regret = row.get("cost", math.nan) - least
    return {**row, "regret": regret, "regret_percent": 100 * regret / abs(least) if least else math.nan}
