"""The upgrades of a plan or a design: as they are typed, and as they are built in a given net."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import as_list
from pp_derplan.errors import InputError, Problems, suggestion
from pp_derplan.grid.marks import ELEMENTS, before_upgrades
from pp_derplan.grid.table import Table, name_rows
from pp_derplan.resources.upgrade_rows import BAND, COSTS, GIVEN, TEXTS, VALUES, Row, resolved
from pp_derplan.resources.upgrade_tables import band_edges
from pp_derplan.resources.upgrades import UPGRADE_COLUMNS, as_upgrades, no_upgrades

Upgrades: TypeAlias = Mapping[str, Any] | pd.DataFrame | None

_WHICH = ["element", "element_index", "candidate"]
#: What a row typed by hand may say, as the keywords of the two ``create`` functions do.
_CHANGES = {element: ["std_type", *GIVEN[element]] for element in ELEMENTS}
_CHANGES["trafo"].append("keep_ratio")
_TYPED = {element: [*_WHICH, "name", *COSTS[element], *_CHANGES[element]] for element in ELEMENTS}
_FORMS = "Give {'line': {index: {'parallel': 2}}}, {'line_upgrade': [rows of that table]}, or a plan's upgrades."


def upgrade_table(given: Upgrades) -> pd.DataFrame:
    """What ``Design`` was given, as a table."""
    if isinstance(given, pd.DataFrame):
        return given.copy()
    if not isinstance(given, Mapping | None):
        raise InputError(f"design.upgrades is a {type(given).__name__}. {_FORMS}")
    rows = [row for key, chosen in (given or {}).items() for row in _typed_rows(key, chosen)]
    return pd.DataFrame(rows) if rows else no_upgrades()


def _typed_rows(key: object, chosen: Any) -> Iterator[Row]:
    keys = [*ELEMENTS, *(f"{element}_upgrade" for element in ELEMENTS)]
    if key not in keys:
        raise InputError(f"design.upgrades has a key {key!r}. {suggestion(key, keys)}")
    if key not in ELEMENTS and not isinstance(chosen, Mapping):
        for candidate in _candidates(key, chosen):
            yield {"element": str(key).removesuffix("_upgrade"), "candidate": candidate}
        return
    if (
        key not in ELEMENTS
        or not isinstance(chosen, Mapping)
        or not all(isinstance(v, Mapping) for v in chosen.values())
    ):
        raise InputError(f"design.upgrades[{key!r}] is {chosen!r}. {_FORMS}")
    for index, values in chosen.items():
        own = dict(values)
        if several := [
            name for name, value in own.items() if name != "vm_band_pu" and pd.api.types.is_list_like(value)
        ]:
            raise InputError(f"design.upgrades[{key!r}][{index!r}]: {several[0]} holds several values. Give one.")
        band = band_edges(own.pop("vm_band_pu")) if "vm_band_pu" in own else {}
        yield {"element": key, "element_index": index, **own, **band}


def _candidates(key: object, chosen: Any) -> list:
    """Indices of an upgrade table. Only a Series is a mask that says which rows it means without the net."""
    if isinstance(chosen, pd.Series) and chosen.dtype == bool:
        return chosen.index[chosen].tolist()
    candidates = [each for item in as_list(chosen) for each in as_list(item)]
    if any(isinstance(each, bool | np.bool_) for each in candidates):
        raise InputError(
            f"design.upgrades[{key!r}] holds True or False. Give indices of net.{key}, or a mask as a Series."
        )
    return candidates


def built_upgrades(net: pandapowerNet, given: pd.DataFrame, name: str) -> pd.DataFrame:
    """Checked rows like those of ``read_upgrades``. A cost that is not known is NaN."""
    if not len(given):
        return no_upgrades()
    net, problems = before_upgrades(net), Problems()
    table = Table.of({name: given}, name, problems)
    elements = table.labels("element")
    table.report(~pd.Series(elements).isin(ELEMENTS).to_numpy(), "element must be 'line' or 'trafo'. Correct it.")
    # Only a table that has been worked out, as a plan's is, has these.
    complete = _of_plan if {"length_km", "sn_mva"} & set(given) else _typed
    rows: dict[int, Row] = {}
    for element in ELEMENTS:
        if len(own := table.where(elements == element)):
            rows |= complete(net, element, own)
    problems.raise_if_any()
    built = as_upgrades(rows[index] for index in table.index).set_axis(table.index)
    for (element, index), twice in built.groupby(_WHICH[:2]):
        if len(twice) > 1:
            problems.append(f"{name_rows(name, twice.index)}: all upgrade {element} {index}. Keep one.")
    problems.raise_if_any()
    return built


def _of_plan(net: pandapowerNet, element: str, table: Table) -> dict[int, Row]:
    _allow(table, UPGRADE_COLUMNS)
    columns = {
        key: table.labels(key) if key in TEXTS else table.numbers(key, default=math.nan) for key in UPGRADE_COLUMNS
    }
    columns |= {
        "element_index": table.references("element_index", net[element].index, element),
        "candidate": table.numbers("candidate", gap=-1),
        "capex": table.numbers("capex", default=math.nan, at_least=0),
        "lifetime_years": table.numbers("lifetime_years", above=0),
        "om_percent": table.numbers("om_percent", default=0, at_least=0),
        "parallel": table.numbers("parallel", above=0),
    }
    low, high = (columns[edge] for edge in BAND)
    table.report(
        (pd.notna(low) | pd.notna(high)) & ~(low < high), "vm_lower_pu is not below vm_upper_pu. Correct them."
    )
    return pd.DataFrame(columns, table.index).to_dict("index")


def _typed(net: pandapowerNet, element: str, table: Table) -> dict[int, Row]:
    _allow(table, _TYPED[element])
    source, cost = f"{element}_upgrade", next(iter(COSTS[element]))
    on_offer = Table.of(net, source, table.problems)
    offers = resolved(net, element, on_offer.in_service())
    rows = {}
    for index in table.index:
        one = table.where(table.index == index)
        given = {key: value for key in _TYPED[element] if (value := one.labels(key)[0]) is not None}
        if not given.keys() & set(_CHANGES[element]):
            rows[index] = _offered(one, given, offers, source)
            continue
        costs = {key: default or 0 for key, default in COSTS[element].items()}
        own = pd.DataFrame([{**costs, **given, element: given.get("element_index")}], one.index, dtype=object)
        for row in resolved(net, element, Table(table.name, own, table.problems)):
            rows[index] = row | {"candidate": -1}
            if cost not in given:
                rows[index] = next((each for each in offers if _same(each, row)), rows[index] | {"capex": math.nan})
    return rows


def _offered(one: Table, given: Row, offers: list[Row], source: str) -> Row:
    """The row of the net's table that is named, or else its only one for that element."""
    named = {key: given[key] for key in _WHICH[1:] if key in given}
    found = [offer for offer in offers if all(offer[key] == value for key, value in named.items())]
    if len(found) != 1 or given.keys() & set(COSTS[given["element"]]):
        what = " and ".join(f"{key} {value}" for key, value in named.items()) or "no index"
        one.problems.append(
            f"{name_rows(one.name, one.index)}: net.{source} has {len(found) or 'no'} rows in service with {what}. "
            "Name one as candidate, without costs, or give the new values, such as parallel or std_type."
        )
    return found[0] if found else {}


def _same(one: Row, other: Row) -> bool:
    keys = ["element_index", *VALUES[one["element"]], *BAND]
    return as_upgrades([one])[keys].equals(as_upgrades([other])[keys])


def _allow(table: Table, known: list[str]) -> None:
    table.problems.extend(
        f"{table.name}: there is no column {column!r} for a {table.rows.element.iloc[0]}. {suggestion(column, known)}"
        for column, values in table.rows.items()
        if column not in known and values.notna().any()
    )
