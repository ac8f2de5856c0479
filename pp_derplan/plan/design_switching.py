"""The switching and the new lines of a plan or a design: as they are typed, and as they are made in a given net."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import as_list
from pp_derplan.errors import InputError, Problems, naming, suggestion, warn
from pp_derplan.grid.marks import before_upgrades
from pp_derplan.grid.supply import Supply
from pp_derplan.grid.table import Table, name_rows
from pp_derplan.resources import new_lines
from pp_derplan.resources.new_lines import NEW_LINE_COLUMNS, no_new_lines, read_line_candidates, resolved_lines
from pp_derplan.resources.switching import (
    STATE_OF,
    SWITCHING_COLUMNS,
    as_switching,
    checked_elements,
    no_switching,
    read_switching_offers,
)
from pp_derplan.resources.table import new_index
from pp_derplan.resources.upgrade_rows import COSTS

Switching: TypeAlias = Mapping[str, Any] | pd.DataFrame | None
NewLines: TypeAlias = Mapping[int, bool] | Iterable[int | Mapping[str, Any]] | pd.DataFrame | None

_SWITCHING_FORMS = "Give {'switch': {index: closed}}, {'line': {index: in_service}}, or a plan's switching."
_LINE_FORMS = (
    "Give indices of net.line_candidate, {index: closed}, a list of dicts with from_bus, to_bus, length_km, "
    "capex_per_km and std_type, or a plan's new_lines."
)
#: What a line typed by hand may say.
_TYPED = [*(name for name in NEW_LINE_COLUMNS if name not in ("line", "capex")), *COSTS["line"], "candidate"]


def switching_table(given: Switching) -> pd.DataFrame:
    """What ``Design`` was given, as a table."""
    if isinstance(given, pd.DataFrame):
        return given.copy()
    if not isinstance(given, Mapping | None):
        raise InputError(f"design.switching is a {type(given).__name__}. {_SWITCHING_FORMS}")
    rows = []
    for element, states in (given or {}).items():
        if element not in STATE_OF:
            raise InputError(f"design.switching has a key {element!r}. {suggestion(element, STATE_OF)}")
        if not isinstance(states, Mapping):
            raise InputError(f"design.switching[{element!r}] is {states!r:.60}. {_SWITCHING_FORMS}")
        rows += [{"element": element, "element_index": index, "closed": closed} for index, closed in states.items()]
    return pd.DataFrame(rows, dtype=object) if rows else no_switching()


def new_line_table(given: NewLines) -> pd.DataFrame:
    """What ``Design`` was given, as a table."""
    if isinstance(given, pd.DataFrame):
        return given.copy()
    if isinstance(given, Mapping):
        items = [{"candidate": candidate, "closed": closed} for candidate, closed in given.items()]
    else:
        items = [] if given is None else as_list(given)
    rows = [dict(item) if isinstance(item, Mapping) else {"candidate": item} for item in items]
    if not all(pd.api.types.is_integer(row.get("candidate", 0)) for row in rows):
        raise InputError(f"design.new_lines is {given!r:.60}. {_LINE_FORMS}")
    return pd.DataFrame(rows, dtype=object) if rows else no_new_lines()


def made_switching(net: pandapowerNet, given: pd.DataFrame, name: str) -> pd.DataFrame:
    """Checked rows with the ``SWITCHING_COLUMNS``. A change without a cost takes that of the net's offer, or else is
    free. A state that the net has already is no change."""
    if not len(given):
        return no_switching()
    net, problems = before_upgrades(net), Problems()
    table = Table.of({name: given}, name, problems)
    _allow(table, SWITCHING_COLUMNS)
    rows = checked_elements(net, table)
    table.report((rows.duplicated() & (rows.element_index >= 0)).to_numpy(), "the element is there twice. Keep one.")
    if "closed" not in given:
        problems.append(f"{name}: the column closed is missing. Add it.")
    closed, capex = table.flags("closed", default=True), table.numbers("capex", default=math.nan, at_least=0)
    problems.raise_if_any()
    offered = read_switching_offers(net) if np.isnan(capex).any() else {}
    states, costs = {}, {}
    for element, index, state, cost in zip(rows.element, rows.element_index.tolist(), closed, capex, strict=True):
        if state != bool(net[element].at[index, STATE_OF[element]]) or cost > 0:
            states[element, index] = bool(state)
            costs[element, index] = offered.get((element, index), 0.0) if math.isnan(cost) else cost
    return as_switching(states, costs)


def built_lines(net: pandapowerNet, given: pd.DataFrame, name: str) -> pd.DataFrame:
    """Checked rows with the ``NEW_LINE_COLUMNS``, each with an index that is free in ``net.line``."""
    if not len(given):
        return no_new_lines()
    net, problems = before_upgrades(net), Problems()
    table = Table.of({name: given}, name, problems)
    closed = table.flags("closed", default=False, gap=False)
    # Only a table that has been worked out, as a plan's is, has these.
    rows = _of_plan(net, table) if {"line", "capex"} <= set(given) else _typed(net, table)
    problems.raise_if_any()
    lines = rows.line.to_numpy(copy=True)
    if (is_taken := (rows.line.isin(net.line.index) | rows.line.duplicated()).to_numpy()).any():
        lines[is_taken] = max(new_index(net.line, 1)[0], lines.max() + 1) + np.arange(is_taken.sum())
        warn(
            f"{name_rows(name, rows.index[is_taken])}: the index in its column line is taken, so it becomes "
            f"{name_rows('line', lines[is_taken].tolist())}."
        )
    return rows.assign(line=lines, closed=closed)


def _of_plan(net: pandapowerNet, table: Table) -> pd.DataFrame:
    """A plan carries all values, so that later edits of the candidates or the types do not change it."""
    _allow(table, NEW_LINE_COLUMNS)
    lines, capex = (np.nan_to_num(table.numbers(column, at_least=0)) for column in ("line", "capex"))
    values = table.rows.assign(std_type=None, capex_per_km=0, fixed_capex=capex)
    rows = resolved_lines(net, Table(table.name, values, table.problems))
    return rows.assign(line=lines.astype(np.int64), std_type=table.labels("std_type"))


def _typed(net: pandapowerNet, table: Table) -> pd.DataFrame:
    _allow(table, _TYPED)
    candidates = read_line_candidates(net)
    is_named = pd.notna(table.labels("candidate"))
    named, own = table.where(is_named), table.where(~is_named)
    chosen = pd.Index(named.labels("candidate"))
    named.report(~chosen.isin(candidates.index), f"net.{new_lines.TABLE} has no such row in service. Name one of its.")
    named.report(chosen.duplicated(), "that candidate is built twice. Keep one.")
    has_values = named.rows.drop(columns=["candidate", "closed"], errors="ignore").notna().any(axis=1).to_numpy(bool)
    named.report(has_values, "it has both a candidate and values. Give only one of the two.")
    defaults = {column: value for column, value in COSTS["line"].items() if value is not None}
    filled = pd.DataFrame([defaults | row.dropna().to_dict() for _, row in own.rows.iterrows()], own.index)
    typed = resolved_lines(net, Table(table.name, filled, table.problems))
    table.problems.raise_if_any()
    parts = candidates.loc[chosen].set_axis(named.index), typed.assign(line=typed.line + len(candidates))
    return pd.concat([part for part in parts if len(part)]).loc[table.index]


def _allow(table: Table, known: list[str]) -> None:
    table.problems.extend(
        f"{table.name}: there is no column {column!r}. {suggestion(column, dict.fromkeys(known))}"
        for column in table.rows
        if column not in known
    )


def require_same_supply(before: pandapowerNet, after: pandapowerNet, name: str) -> None:
    """The net as it is switched ``after`` must be radial, and supply the buses that are supplied ``before``."""
    today, planned, problems = Supply(before), Supply(after), Problems()
    with problems.collect(), naming(f"With the {name}'s switching and new lines"):
        if dropped := sorted(today.buses - planned.buses):
            raise InputError(
                f"{name_rows('bus', dropped)} would not be supplied. Close an open point or a new line that leads "
                "there, or open less."
            )
        if gained := sorted(planned.buses - today.buses):
            raise InputError(
                f"{name_rows('bus', gained)} would be supplied, and today is not. Leave the way there open, or connect "
                "it in the net itself."
            )
    with problems.collect(), naming(f"With the {name}'s switching and new lines"):
        planned.require_radial()
    problems.raise_if_any()
