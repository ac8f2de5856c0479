"""What robustness costs, and how the plan changes with it."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import is_among, require_flag
from pp_derplan.batch.case import Inputs
from pp_derplan.batch.rows import WORKER_OPTIONS
from pp_derplan.batch.workers import Workers
from pp_derplan.comparisons.arguments import Variant, checked_budgets, checked_inputs, swept_budgets
from pp_derplan.comparisons.operating import operate_days
from pp_derplan.comparisons.tables import Row, as_table, described, row_of, run_all
from pp_derplan.errors import Problems
from pp_derplan.options import ADVERSARIAL_METHODS
from pp_derplan.plan.installed import operator_for
from pp_derplan.plan.plan import plan_warnings
from pp_derplan.planning.run import run_plan
from pp_derplan.profiles import Profiles
from pp_derplan.uncertainty import Uncertainty

#: From no move to a move in every step: for hours, 0, 4, ..., 24.
_DEFAULT_POINTS = 7


def sweep_budgets(
    net: pandapowerNet,
    data: Profiles | Uncertainty,
    budgets: Iterable[int] | None = None,
    method: str = "arso",
    *,
    joint: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Plan by "aro" or "arso" at each budget, by default from 0 to the steps of a day. The rows are by budget.

    ``cost`` is that of the worst case, and ``expected_cost`` that of the same plan on the representative days as they
    were recorded. ``robustness_cost`` is the rise of the latter over the first row's: what the protection costs a year
    if the worst does not come.

    A budget is both ``load_budget`` and ``pv_budget``, unless one of them is among the ``options``, which are those of
    ``run_plan``. With ``joint``, it is the ``joint_budget``. ``workers``, ``client`` and ``progress`` are those of
    ``run_plans``.
    """
    require_flag("joint", joint)
    problems = Problems()
    if not is_among(method, ADVERSARIAL_METHODS):
        problems.append(f"method is {method!r}, which has no budget. Give 'aro' or 'arso'.")
    if joint and budgets is None:
        problems.append("A joint budget counts the moves of all loads, and has no usual range. Give budgets=[...].")
    with problems.collect():
        levels = None if budgets is None else checked_budgets(budgets)
    with problems.collect():
        swept = ["joint_budget"] if joint else swept_budgets(options)
    with problems.collect():
        team = Workers(workers, client, progress)
    inputs = checked_inputs(net, data, options, problems)
    ascending = [Variant(method, level, swept) for level in levels or _default_budgets(inputs.uncertainty)]
    with team:
        results = run_all(team, {each.budget: partial(_planned, inputs, each) for each in ascending}, "run")
    table = as_table(
        {budget: row_of(each) if each.reason else each.value for budget, each in results.items()}, ["budget"]
    )
    after = table.columns.get_loc("expected_cost") + 1
    table.insert(after, "robustness_cost", table.expected_cost - table.expected_cost.iloc[0])
    return table


def _default_budgets(uncertainty: Uncertainty) -> list[int]:
    return np.unique(np.linspace(0, uncertainty.days.steps_per_day, _DEFAULT_POINTS).round().astype(int)).tolist()


def _planned(inputs: Inputs, variant: Variant) -> Row:
    net, uncertainty = inputs.net, inputs.uncertainty
    plan = run_plan(net, uncertainty, **{**inputs.options, **variant.options, **WORKER_OPTIONS})
    if plan.status == "interrupted":
        raise KeyboardInterrupt
    operation = operate_days(operator_for(net, plan, uncertainty), uncertainty)
    expected_cost = plan.investment_cost + operation.operating_cost
    return {**described(plan), "expected_cost": expected_cost, "warnings": " ".join(plan_warnings(plan))}
