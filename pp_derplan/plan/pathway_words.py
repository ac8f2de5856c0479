"""A pathway's stages and builds in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.plan.pathway import Pathway
from pp_derplan.plan.plan import Plan
from pp_derplan.resources.sites import KINDS

_PLANTS = {kind.name: kind.plant for kind in KINDS}
_WORKS = {"upgrade": "Upgrade", "new_line": "New line", "switching": "Switching", "setting": "Setting"}


@dataclass(frozen=True)
class PlannedStage:
    """One stage in one future, with what then stands and the ``builds`` at its start."""

    year: int
    last_year: int
    future: str | None
    plan: Plan
    builds: pd.DataFrame

    @property
    def label(self) -> str:
        return stage_label(self.year, self.future)


def planned_stages(pathway: Pathway) -> Iterator[PlannedStage]:
    builds = pathway.builds
    for row, plan in zip(pathway.stages.itertuples(), pathway.plans, strict=True):
        future = row.future if isinstance(row.future, str) else None
        own = builds[(builds.year == row.year) & (builds.future.isna() if future is None else builds.future == future)]
        yield PlannedStage(int(row.year), int(row.last_year), future, plan, own)


def refuse_pathway(plan: object) -> None:
    if isinstance(plan, Pathway):
        raise InputError("plan is a Pathway, which has a plan for each stage. Give pathway.plan(year, future).")


def stage_label(year: int, future: object) -> str:
    return f"{year} ({future})" if isinstance(future, str) else str(year)


def is_plant(build: Any) -> bool:
    """Of a row of ``Pathway.builds``."""
    return build.kind in _PLANTS


def measure_name(kind: str) -> str:
    return (_PLANTS | _WORKS).get(kind, kind)
