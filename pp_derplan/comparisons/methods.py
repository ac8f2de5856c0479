"""The methods side by side, and how far each is from perfect information."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.batch.jobs import Result
from pp_derplan.batch.workers import Workers
from pp_derplan.comparisons.arguments import PAPER_BUDGETS, PAPER_METHODS, Variant, checked_inputs, variants
from pp_derplan.comparisons.tables import Row, as_table, labelled, planning_jobs, row_of, run_all
from pp_derplan.errors import Problems
from pp_derplan.profiles import Profiles
from pp_derplan.uncertainty import Uncertainty

PERFECT = {"perfect": Variant("perfect")}


def compare_methods(
    net: pandapowerNet,
    data: Profiles | Uncertainty,
    methods: Iterable[str] = PAPER_METHODS,
    budgets: Iterable[int] = PAPER_BUDGETS,
    *,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Plan by each method, and by "aro" and "arso" at each budget. A row for each: "perfect", "tsso", "aro 10", ...

    ``pv_deviation_mw`` and ``storage_deviation_mwh`` are the installed capacity less that under perfect information.
    Each ``cost`` is the method's own objective, so costs of different methods are no ranking: ``history_cost``
    is, where it is known, and so is ``measure_regret``. ``methods`` may also hold "history".
    ``table.plan["arso 10"].load()`` gives a row's ``Plan``.

    A budget is both ``load_budget`` and ``pv_budget``, unless one of them is among the ``options``, which are those of
    ``run_plan``. ``workers``, ``client`` and ``progress`` are those of ``run_plans``.
    """
    problems = Problems()
    with problems.collect():
        compared = PERFECT | variants(methods, budgets, options)
    with problems.collect():
        team = Workers(workers, client, progress)
    inputs = checked_inputs(net, data, options, problems)
    with team:
        results = run_all(team, planning_jobs(inputs, compared))
    return as_table(compared_rows(compared, results), ["name"])


def compared_rows(compared: Mapping[str, Variant], results: Mapping[str, Result]) -> dict[str, Row]:
    rows = {name: labelled(variant, row_of(results[name])) for name, variant in compared.items()}
    for row in rows.values():
        for deviation, size in (("pv_deviation_mw", "pv_mw"), ("storage_deviation_mwh", "storage_mwh")):
            row[deviation] = row.get(size, math.nan) - rows["perfect"].get(size, math.nan)
    return rows
