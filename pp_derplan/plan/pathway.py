"""The result of planning in stages: what to build when, and what planning ahead is worth."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.money import money
from pp_derplan.plan import pathway_file
from pp_derplan.plan.plan import Plan, bounded_model, plan_fields
from pp_derplan.plan.plan_file import IsAPathway
from pp_derplan.plan.plan_schema import STATUS_WORDS

BASELINES = {"at_once": "Building now for the last stage", "when_due": "Planning each stage when it comes"}
_SIZES = ["size_mw", "size_mwh", "size_mvar"]
_TYPES: dict[str, Any] = {"year": np.int64, "future": object, "kind": object, "element": object}
_TYPES |= {"element_index": np.int64, "candidate": float, "name": object, "value": object}
_TYPES |= dict.fromkeys((*_SIZES, "length_km", "capex"), float)
#: Builds that agree in these are the same thing.
_WHAT = ["kind", "element", "element_index", "candidate", "value"]


def as_builds(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame({name: np.array([row.get(name) for row in rows], kind) for name, kind in _TYPES.items()})


def _futures(stages: pd.DataFrame) -> list[str]:
    return list(stages.future.dropna().unique())


def stage_place(stages: pd.DataFrame, year: int, future: str | None) -> int:
    """In a table like ``Pathway.stages``, of the stage that a year lies in."""
    futures = _futures(stages)
    if future is not None and future not in futures:
        raise InputError(f"future is {future!r}. " + (f"Give one of {futures}." if futures else "Leave it out."))
    if not (isinstance(year, int | np.integer) and stages.year.min() <= year <= stages.last_year.max()):
        raise InputError(f"year is {year!r}. Give one from {stages.year.min()} to {stages.last_year.max()}.")
    is_then = (stages.year <= year) & (year <= stages.last_year)
    is_meant = is_then & (stages.future.isna() | (stages.future == future) | (is_then.sum() == 1))
    if not is_meant.any():
        raise InputError(f"By {year} the futures have split. Give future, one of {futures}.")
    return int(is_meant.to_numpy().argmax())


def open_saved(path: str | os.PathLike[str]) -> "Plan | Pathway":
    """Whichever the file says that it is."""
    try:
        return Plan.from_json(path)
    except IsAPathway:
        return Pathway.from_json(path)


@dataclass(eq=False, repr=False, kw_only=True)
class Pathway:
    """What ``run_pathway`` returns. Costs are expected present values in the first year. Print it for a summary."""

    #: A row for each stage in each future: ``year``, ``last_year``, ``future`` (None before the split), its
    #: ``future_weight``, and the ``weight`` with which the stage's yearly cost counts.
    stages: pd.DataFrame
    #: The plan of what stands in each.
    plans: list[Plan]
    #: A row for each thing that is built or changed: ``year``, ``future``, ``kind``, ``element``, ``element_index``,
    #: ``candidate``, ``name``, ``value``, ``size_mw``, ``size_mwh``, ``size_mvar``, ``length_km`` and ``capex``.
    builds: pd.DataFrame
    #: It is proven that no pathway costs less, and that this one costs no more.
    lower_bound: float
    upper_bound: float
    #: As that of a plan.
    status: str
    #: The cost of building "at_once" for the last stage, and of planning each stage "when_due". Each is the search's
    #: estimate for the cheapest such; None if it breaks a limit that the pathway keeps, or if there was no time for it.
    baselines: dict[str, float | None]
    #: The iterations, as in a plan.
    history: pd.DataFrame
    runtime_s: float
    notes: list[str] = field(default_factory=list)

    @property
    def cost(self) -> float:
        return float(sum(weight * plan.cost for weight, plan in zip(self.stages.weight, self.plans, strict=True)))

    @property
    def gap(self) -> float:
        """The distance between the bounds, as a share of the larger."""
        return (self.upper_bound - self.lower_bound) / max(abs(self.upper_bound), abs(self.lower_bound), 1)

    @property
    def futures(self) -> list[str]:
        return _futures(self.stages)

    @property
    def spending(self) -> pd.DataFrame:
        """By stage: the ``capex`` of its builds, the yearly costs of its plan, and its part of the pathway's cost."""
        keys, builds = self.stages[["year", "future"]], self.builds
        rows = [
            {"capex": builds.capex[(builds.year == year) & (builds.future.fillna("") == (future or ""))].sum()}
            | {name: getattr(plan, name) for name in ("investment_cost", "operating_cost", "unserved_mwh")}
            | {"present_value": weight * plan.cost}
            for (year, future), weight, plan in zip(keys.to_numpy(), self.stages.weight, self.plans, strict=True)
        ]
        return keys.join(pd.DataFrame(rows, keys.index))

    @property
    def no_regret(self) -> pd.DataFrame:
        """What is built in every future, and the ``year`` by which all have begun.

        A size is the least that any future builds there over the years, replacements included.
        """
        by_future = [self.builds[self.builds.future.isna() | (self.builds.future == each)] for each in self.futures]
        own = [rows.groupby(_WHAT, dropna=False, sort=False) for rows in by_future or [self.builds]]
        summed = pd.concat([rows[[*_SIZES, "capex"]].sum(min_count=1).join(rows.year.min()) for rows in own])
        alike = summed.groupby(level=_WHAT, dropna=False, sort=False)
        common = alike.min().assign(year=alike.year.max())[alike.size() == len(own)]
        return common.reset_index().sort_values("year", kind="stable", ignore_index=True)[
            ["year", *_WHAT, *_SIZES, "capex"]
        ]

    def plan(self, year: int, future: str | None = None) -> Plan:
        """That of what stands in a year. After the split it needs a future."""
        return self.plans[stage_place(self.stages, year, future)]

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Save as plain JSON with a format version."""
        pathway_file.save(vars(self) | {"plans": [plan._fields() for plan in self.plans]}, path)

    @classmethod
    def from_json(cls, path: str | os.PathLike[str]) -> "Pathway":
        """Open a pathway that this release or an earlier one saved. A damaged file is an ``InputError``."""
        return pathway_file.load(cls, lambda **fields: Plan(**plan_fields(fields)), list(_TYPES), path)

    def __repr__(self) -> str:
        tables = (
            f"{title}:\n{_shown(rows).to_string(index=False)}" if len(rows) else f"{title}: nothing"
            for title, rows in self._tables()
        )
        return "\n".join([*self._lines(), *tables, *self.notes])

    def _repr_html_(self) -> str:
        tables = (
            f"<h4>{title}</h4>{_shown(rows).to_html(index=False) if len(rows) else 'nothing'}"
            for title, rows in self._tables()
        )
        lines, notes = ("".join(f"<p>{escape(line)}</p>" for line in own) for own in (self._lines(), self.notes))
        return f"<div>{lines}{''.join(tables)}{notes}</div>"

    def _lines(self) -> list[str]:
        currency, stages = self.plans[0].options["currency"], self.stages
        lines = [
            f"Pathway from {stages.year.min()} through {stages.last_year.max()}: {STATUS_WORDS[self.status]}",
            f"Expected present cost: {money(self.cost, currency)}, at most {self.gap:.2%} above the best"
            + " in a linear model of the meshed net" * any(bounded_model(plan) == "linearised" for plan in self.plans),
        ]
        for name, cost in self.baselines.items():
            more = "not found" if cost is None else f"{money(cost, currency)} ({round(cost - self.cost):+,})"
            lines.append(f"{BASELINES[name]}: {more}")
        return lines

    def _tables(self) -> list[tuple[str, pd.DataFrame]]:
        return [
            ("Builds", self.builds),
            *[("In every future", self.no_regret)] * bool(self.futures),
            ("Spending", self.spending),
        ]


def _shown(rows: pd.DataFrame) -> pd.DataFrame:
    def cell(value: Any) -> str:
        if pd.isna(value):
            return ""
        return (f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}") if isinstance(value, float) else str(value)

    return rows.dropna(axis=1, how="all").astype(object).map(cell)
