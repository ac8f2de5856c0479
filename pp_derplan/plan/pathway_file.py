"""The pathway's file format: one JSON object with its fields, and each stage's plan as in a plan's file."""

import json
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.files import write_atomically
from pp_derplan.plan import plan_file
from pp_derplan.plan.plan_schema import STATUS_WORDS

NOUN, FORMAT_VERSION = "pathway", 1
STAGE_COLUMNS = ["year", "last_year", "future", "future_weight", "weight"]
#: As a share of the cost.
_ROUNDING = 1e-5

T = TypeVar("T")


def save(fields: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    content: dict[str, Any] = {"format": f"pp_derplan {NOUN}", "format_version": FORMAT_VERSION}
    content["plans"] = [plan_file.as_content(plan) for plan in fields["plans"]]
    content["tables"] = {
        name: plan_file.packed(each) for name, each in fields.items() if isinstance(each, pd.DataFrame)
    }
    content["values"] = {name: each for name, each in fields.items() if name not in (*content["tables"], "plans")}
    write_atomically(path, json.dumps(content, allow_nan=False, separators=(",", ":")))


def load(
    build: Callable[..., T], build_plan: Callable, build_columns: Sequence[str], path: str | os.PathLike[str]
) -> T:
    content = plan_file.read(path, NOUN, FORMAT_VERSION)
    try:
        plans = [plan_file.from_content(build_plan, each, path) for each in content["plans"]]
        tables = {name: plan_file.unpacked(each) for name, each in content["tables"].items()}
        pathway = build(plans=plans, **tables, **content["values"])
        fault = next(_faults(pathway, build_columns), None)
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        fault = repr(error)
    if fault is not None:
        raise InputError(f"{path} is a damaged pathway ({fault}). Restore the file, or plan again.")
    return pathway


def _faults(pathway: Any, build_columns: Sequence[str]) -> Iterator[str]:
    for name, columns in (("stages", STAGE_COLUMNS), ("builds", build_columns)):
        yield from (f"{name} lacks the column {column}" for column in columns if column not in getattr(pathway, name))
    if not pathway.plans or len(pathway.plans) != len(pathway.stages):
        yield "it does not have a plan for each stage"
    if pathway.status not in list(STATUS_WORDS):
        yield f"status is none of {', '.join(STATUS_WORDS)}"
    if not (isinstance(pathway.notes, list) and all(isinstance(note, str) for note in pathway.notes)):
        yield "notes is not a list of texts"
    rounding = _ROUNDING * max(abs(pathway.cost), 1)
    if not (
        math.isfinite(pathway.gap) and pathway.lower_bound - rounding <= pathway.cost <= pathway.upper_bound + rounding
    ):
        yield "its cost is not between its bounds"
    # All that is derived must follow from the file.
    repr(pathway)
