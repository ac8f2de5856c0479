"""What each field of a plan holds, so that a damaged file is refused when it is opened."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd
from pandas.api.types import is_numeric_dtype

from pp_derplan.errors import InputError
from pp_derplan.model.extra_constraints import faults_in
from pp_derplan.operation.curtailed import CURTAILED_COLUMNS
from pp_derplan.operation.dispatch import SHEDDING_COLUMNS, TOTALS
from pp_derplan.operation.limit_words import CORRECTION_COLUMNS, LIMIT_WORDS, UNKEPT_COLUMNS
from pp_derplan.operation.waiting import FLEXIBLE_COLUMNS
from pp_derplan.options import Options, read_options
from pp_derplan.plan.curtailment_text import CURTAILMENT_COLUMNS
from pp_derplan.resources.kind import FADE
from pp_derplan.resources.new_lines import NEW_LINE_COLUMNS
from pp_derplan.resources.settings import SETTING_COLUMNS
from pp_derplan.resources.sites import KINDS
from pp_derplan.resources.switching import SWITCHING_COLUMNS
from pp_derplan.resources.upgrade_rows import TEXTS
from pp_derplan.resources.upgrades import UPGRADE_COLUMNS

STATUS_WORDS = {
    "optimal": "optimal",
    "stalled": "stalled: the gap stopped closing before it met its target",
    "time_limit": "stopped at the time limit",
    "interrupted": "interrupted",
}
_NUMBERS = (
    "investment_cost",
    "operating_cost",
    "capex",
    "lower_bound",
    "upper_bound",
    "unserved_mwh",
    "curtailed_mwh",
    "autonomy_percent",
    "correction_cost",
    "runtime_s",
)
SITE_COLUMNS = {kind.name: ["bus", *kind.typed] for kind in KINDS}
SITE_COLUMNS |= {f"{kind.name}_candidates": ["bus", *kind.numbers, *kind.switches, *kind.texts] for kind in KINDS}
#: Those that are no fields of ``Plan``.
FURTHER_TABLES = [name for name in SITE_COLUMNS if name.removesuffix("_candidates") not in ("pv", "storage")]
PEAK_COLUMNS = ["ext_grid", "period", "growth_percent", "peak_mw", "cost", "charge"]
#: The columns of ``Plan.history`` that are costs.
HISTORY_COSTS = ["lower_bound", "upper_bound", "best_cost"]
#: The columns that each table must have. It may have more.
_COLUMNS: dict[str, list] = {
    **SITE_COLUMNS,
    "dispatch": [(total, "") for total in TOTALS],
    "worst_case": [],
    "history": ["phase", "lower_bound", "upper_bound", "best_cost", "master_s", "subproblem_s", "elapsed_s"],
    "shedding": SHEDDING_COLUMNS,
    "corrections": CORRECTION_COLUMNS,
    "unkept_limits": UNKEPT_COLUMNS,
    "pv_curtailment": CURTAILMENT_COLUMNS,
    "upgrades": UPGRADE_COLUMNS,
    "settings": SETTING_COLUMNS,
    "switching": SWITCHING_COLUMNS,
    "new_lines": NEW_LINE_COLUMNS,
    "curtailment": CURTAILED_COLUMNS,
    "outages": ["element", "element_index", "stub", "ok"],
    "peaks": PEAK_COLUMNS,
    "flexible_loads": FLEXIBLE_COLUMNS,
}
#: A plan that has rows in none of these is saved without them, in a format that earlier releases know.
LATER_TABLES = ("settings", "switching", "new_lines", "curtailment", "outages", *FURTHER_TABLES)
#: Format version 1 lacks these.
_OPTIONAL = (
    "unkept_limits",
    "pv_curtailment",
    "upgrades",
    "peaks",
    "flexible_loads",
    *LATER_TABLES,
)
_TEXTS = ("phase", "case", "element", "limit", "period", "setting", "charge")
#: These hold nothing but numbers, in columns of (quantity, element).
_BY_ELEMENT = ("dispatch", "worst_case")
#: A bound is unknown until something is proven, and some of the candidates' numbers are NaN by default.
_MAY_BE_MISSING = ["lower_bound", "upper_bound", "best_cost", "growth_percent"]
_MAY_BE_MISSING += [name for kind in KINDS for name, default in kind.numbers.items() if default != default]
_MAY_BE_MISSING += UPGRADE_COLUMNS[UPGRADE_COLUMNS.index("length_km") :]
#: As a share of the costs. Ten times the solvers' tolerance, so that no plan is refused for their rounding.
_ROUNDING = 1e-5


def no_peaks() -> pd.DataFrame:
    return pd.DataFrame(columns=PEAK_COLUMNS, index=pd.Index([], dtype="int64"))


def no_sites(name: str) -> pd.DataFrame:
    """One of ``SITE_COLUMNS``, without rows."""
    types = {"bus": "int64", "name": object, "profile": object}
    columns = {column: pd.Series(dtype=types.get(column, float)) for column in SITE_COLUMNS[name]}
    return pd.DataFrame(columns, index=pd.Index([], dtype="int64"))


def faults(fields: Mapping[str, Any]) -> list[str]:
    """What keeps these fields from being a plan."""
    found = list(_in_values(fields))
    for name, columns in _COLUMNS.items():
        if name in fields or name not in _OPTIONAL:
            found += _in_table(name, fields.get(name), columns)
    return found or [*_between_tables(fields), *_in_bounds(fields)]


def _in_values(fields: Mapping[str, Any]) -> Iterator[str]:
    for name in _NUMBERS:
        if type(fields.get(name)) not in (int, float) or not math.isfinite(fields[name]):
            yield f"{name} is not a number"
    if fields.get("status") not in list(STATUS_WORDS):
        yield f"status is none of {', '.join(STATUS_WORDS)}"
    for name in ("holds_in_ac", "held_to_history"):
        if not isinstance(fields.get(name), bool | None):
            yield f"{name} is not true, false or null"
    if not isinstance(fields.get("history_cost"), int | float | None):
        yield "history_cost is not a number or null"
    for name in ("notes", "added_days"):
        if not (isinstance(texts := fields.get(name, []), list) and all(isinstance(text, str) for text in texts)):
            yield f"{name} is not a list of texts"
    provenance = fields.get("provenance", {})
    if not (isinstance(provenance, dict) and isinstance(provenance.get("versions", {}), dict)):
        yield "provenance or its versions is not a table of names and values"
    yield from _in_options(fields.get("options"))


def _in_options(options: Any) -> Iterator[str]:
    if not isinstance(options, dict):
        yield "options is not a table of names and values"
        return
    yield from (f"options lacks {name}" for name in asdict(Options()) if name not in options)
    if options.get("extra_constraints") is not None:
        yield from (fault.rstrip(".") for fault in faults_in(options["extra_constraints"]))
    try:
        read_options(options)
    except InputError as error:
        yield from (problem.rstrip(".") for problem in error.problems)


def _in_table(name: str, table: Any, columns: list) -> Iterator[str]:
    if not isinstance(table, pd.DataFrame) or not table.columns.is_unique:
        yield f"{name} is not a table with distinct columns"
        return
    # Earlier releases saved candidates without it, and those do not fade.
    present = {*table.columns, FADE}
    yield from (f"{name} lacks the column {column}" for column in columns if column not in present)
    for column, values in table.items() if len(table) else ():
        if column in _TEXTS and not all(isinstance(value, str) for value in values):
            yield f"{column} of {name} is not all text"
        is_numeric = column not in (*_TEXTS, *TEXTS, "profile", "old", "new") and (
            name in _BY_ELEMENT or column in columns
        )
        if is_numeric and (not is_numeric_dtype(values) or (values.hasnans and not _may_be_missing(name, column))):
            yield f"{column} of {name} is not all numbers"


def _may_be_missing(table: str, column: object) -> bool:
    return column in _MAY_BE_MISSING or (table, column) == ("flexible_loads", "max_p_mw")


def _in_bounds(fields: Mapping[str, Any]) -> Iterator[str]:
    """The bounds must enclose the cost, and bear out the status."""
    lower, upper, target = fields["lower_bound"], fields["upper_bound"], fields["options"]["gap"]
    investment, operation = fields["investment_cost"], fields["operating_cost"]
    # Earnings may cancel the investment, but not its rounding.
    rounding = _ROUNDING * max(abs(investment), abs(operation), 1)
    if lower > upper + rounding:
        yield f"lower_bound, {lower:.8g}, is above upper_bound, {upper:.8g}"
    elif not lower - rounding <= investment + operation <= upper + rounding:
        yield f"the cost, {investment + operation:.8g}, is not between the bounds, {lower:.8g} and {upper:.8g}"
    elif fields["status"] == "optimal" and upper - lower > target * max(abs(lower), abs(upper), 1) + rounding:
        yield f"status is optimal, but the bounds, {lower:.8g} and {upper:.8g}, miss the gap of {target:g}"


def _between_tables(fields: Mapping[str, Any]) -> Iterator[str]:
    dispatch, weights = fields["dispatch"], fields["uncertainty"].probabilities
    n_steps, likely = fields["uncertainty"].days.steps_per_day, (weights > 0).sum()
    by_method = {"perfect": len(weights), **dict.fromkeys(("tsso", "arso", "history"), likely)}
    n_cases = by_method.get(fields["options"]["method"], 1)
    if list(dispatch.index.names) != ["case", "step"] or len(dispatch) != n_cases * n_steps:
        yield "dispatch does not have a row for each case and step"
    if len(fields["worst_case"]) not in (0, n_steps):
        yield "worst_case does not have a row for each step"
    if fields["history"].empty:
        yield "history is empty"
    for name in ("corrections", "unkept_limits"):
        if name in fields and not fields[name].limit.isin(list(LIMIT_WORDS)).all():
            yield f"{name} names a limit that does not exist"
