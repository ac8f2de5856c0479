"""Plans many cases, and returns a row for each."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any

import pandas as pd
from tqdm import tqdm

from pp_derplan.arguments import as_list
from pp_derplan.batch.case import Case, Inputs, Loader
from pp_derplan.batch.digest import former_digests, input_digest
from pp_derplan.batch.jobs import Job, Result, attempt
from pp_derplan.batch.rows import (
    SITE_COUNTS,
    UPGRADE_COUNTS,
    UPGRADE_TOTALS,
    PlanRef,
    pathway_with_row,
    plan_with_saving,
)
from pp_derplan.batch.store import Store
from pp_derplan.batch.workers import Workers
from pp_derplan.errors import InputError, Problems, checked_both, warn
from pp_derplan.resources.sites import KINDS

_PLANTS = [f"{kind.name}_{what}" for kind in KINDS for what in ("sites", *kind.sizes)]
_SIZES = _PLANTS + UPGRADE_TOTALS
_OWN_COSTS = ["cost", "cost_basis", "baseline_cost", "saving", "saving_percent"]
_OF_PATHWAYS = ["expected_capex", "cost_at_once", "cost_when_due"]
_COSTS = ["capex", "investment_cost", "operating_cost", "peak_mw", "peak_cost", "history_cost", *_OWN_COSTS]
_COSTS += [*_OF_PATHWAYS, "currency"]
#: Shown only if a case has them.
_OPTIONAL = ("peak_mw", "peak_cost", "currency", "uncovered_outages", *_OF_PATHWAYS)
_CHECKS = ["gap", "holds_in_ac", "uncovered_outages", "unserved_mwh", "baseline_unserved_mwh"]
_COLUMNS = ["method", "status", *_SIZES, *_COSTS, *_CHECKS, "runtime_s", "reused", "reason", "warnings", "plan"]
#: What the caller keeps of a case while a worker has it: its name, its digest, and the warnings of loading it.
_Ticket = tuple[str, str, list[str]]
_TYPES = {**dict.fromkeys((*SITE_COUNTS, *UPGRADE_COUNTS), "Int64"), "holds_in_ac": "boolean"}


def run_plans(
    cases: Iterable[Case],
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Plan every case, and return a table with a row for each, by name and in the order given.

    A case that cannot be planned has the status ``"failed"`` and a ``reason``; the others go on. ``saving`` is per
    year, against building nothing under the same method. ``table.plan[name].load()`` gives a case's ``Plan``,
    or its ``Pathway`` if it has ``stages``.

    Args:
        cases: ``Case`` objects with different names.
        out: A folder in which each case is saved when it finishes, and the table as ``summary.csv``. A case that is
            already there with the same inputs is not planned again. Without it, all plans stay in memory.
        workers: How many local processes to use; by default one for each core. With 1, this process does the work.
        client: A Dask ``Client`` or its scheduler's address, to plan there instead.
        progress: Whether to show a bar. By default, at a terminal and in a notebook.
    """
    listed, team = checked_both(lambda: _checked(cases), lambda: Workers(workers, client, progress))
    with team, team.bar(len(listed), "case") as bar:
        table = _Batch(listed, None if out is None else Store(out), bar).run(team)
    if len(failed := table[table.status == "failed"]):
        warn(
            f"{len(failed)} of {len(table)} cases failed; see the column reason. "
            f"The first is {failed.index[0]!r}: {failed.reason.iloc[0]}"
        )
    return table


def _checked(cases: Iterable[Case]) -> list[Case]:
    listed = as_list(cases)
    if strangers := sorted({type(case).__name__ for case in listed if not isinstance(case, Case)}):
        raise InputError(f"cases holds a {' and a '.join(strangers)}. Give a flat list of Case(name, net, data).")
    if not listed:
        raise InputError("cases is empty. Give at least one Case(name, net, data).")
    Problems(
        f"{count} cases are named {name!r}. Give each its own name."
        for name, count in Counter(case.name for case in listed).items()
        if count > 1
    ).raise_if_any()
    return listed


class _Batch:
    def __init__(self, cases: list[Case], store: Store | None, bar: tqdm) -> None:
        self._cases, self._store, self._bar = cases, store, bar
        self._loader = Loader()
        self._rows: dict[str, dict[str, Any]] = {}

    def run(self, team: Workers) -> pd.DataFrame:
        try:
            for ticket, result in team.run(self._jobs()):
                self._finish(*ticket, result)
        finally:
            table = self._table()
            if self._store is not None:
                table.attrs["summary_file"] = str(self._store.save_summary(table))
        return table

    def _jobs(self) -> Iterator[tuple[_Ticket, Job]]:
        for case in self._cases:
            loaded = attempt(partial(self._load, case))
            if loaded.reason:
                self._note(case.name, status="failed", reason=loaded.reason)
                continue
            inputs, digest = loaded.value
            if row := self._stored_row(case.name, inputs, digest):
                # A row that was stored before a kind existed builds none of it.
                self._note(case.name, **(dict.fromkeys(_PLANTS, 0) | row), reused=True)
            else:
                job = pathway_with_row if inputs.pathway else plan_with_saving
                yield (case.name, digest, loaded.warnings), partial(job, inputs)

    def _stored_row(self, name: str, inputs: Inputs, digest: str) -> dict[str, Any] | None:
        if self._store is None:
            return None
        for known in chain([digest], former_digests(inputs)):
            if row := self._store.finished_row(name, known):
                return self._store.in_currency(name, known, row, inputs.options.get("currency"))
        return None

    def _load(self, case: Case) -> tuple[Inputs, str]:
        inputs = self._loader.inputs(case)
        return inputs, "" if self._store is None else input_digest(inputs)

    def _finish(self, name: str, digest: str, warnings: list[str], result: Result) -> None:
        if result.reason:
            self._note(name, status="failed", reason=result.reason)
            return
        plan, row = result.value
        row["warnings"] = " ".join(warnings + result.warnings)
        kept = PlanRef(plan) if self._store is None else self._store.save(name, digest, plan, row)
        self._note(name, **row, plan=kept)

    def _note(self, name: str, /, **row: Any) -> None:
        self._rows[name] = row
        self._bar.update()

    def _table(self) -> pd.DataFrame:
        blank = {"status": "pending", "reused": False, "reason": "", "warnings": "", "plan": None}
        rows = [{**blank, **case.varied, **self._rows.get(case.name, {})} for case in self._cases]
        shown = [name for name in _COLUMNS if name not in _OPTIONAL or any(row.get(name) is not None for row in rows)]
        columns = dict.fromkeys([*(option for case in self._cases for option in case.varied), *shown])
        names = pd.Index([case.name for case in self._cases], name="case")
        return pd.DataFrame(rows, names, list(columns)).astype(_TYPES)
