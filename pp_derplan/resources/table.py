"""Where plants may be built: adds to a kind's table in the net, and checks it."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import as_list, indices_of
from pp_derplan.errors import InputError, Problems
from pp_derplan.grid.references import store
from pp_derplan.grid.table import Table, require_net
from pp_derplan.resources.kind import LARGEST, Kind

Numbers = float | Iterable[float]


def create_one(kind: Kind, net: pandapowerNet, bus: int, **values: Any) -> int:
    if pd.api.types.is_list_like(bus):
        raise InputError(f"create_{kind.table} takes one bus. Use create_{kind.table}s for several.")
    return int(create(kind, net, [bus], **values)[0])


def create(kind: Kind, net: pandapowerNet, buses: Iterable[int], **values: Any) -> np.ndarray:
    require_net(net)
    bus_list, problems = indices_of(net, "bus", buses, "buses"), Problems()
    existing = Table.of(net, kind.table, problems).rows
    index = new_index(existing, len(bus_list))
    given = pd.DataFrame(spread(kind.table, {"bus": bus_list, **values}, len(index)), index=index, dtype=object)
    rows = checked_rows(kind, Table(kind.table, given, problems), net.bus.index)
    problems.raise_if_any()
    store(net, kind.table, pd.concat([with_defaults(kind, existing), rows]) if len(existing) else rows)
    return index.to_numpy()


def new_index(existing: object, n_rows: int) -> pd.Index:
    """The indices that new rows get in a table, which may be absent."""
    first = int(existing.index.max()) + 1 if isinstance(existing, pd.DataFrame) and len(existing) else 0
    return pd.Index(np.arange(first, first + n_rows, dtype=np.int64))


def spread(
    table: str, values: Mapping[str, Any], n_rows: int, nouns: tuple[str, str] = ("bus", "buses")
) -> dict[str, list[Any]]:
    """One value for each row. Sequences count by position, since ``net.load.bus`` is indexed by load, not by bus."""
    problems, (one, many) = Problems(), nouns
    columns = {
        column: as_list(value) * (1 if pd.api.types.is_list_like(value) else n_rows) for column, value in values.items()
    }
    for column, value in values.items():
        if isinstance(value, Mapping | set):
            problems.append(f"{table}: {column} is a {type(value).__name__}. Give a list in the order of {many}.")
        elif len(columns[column]) != n_rows:
            problems.append(
                f"{table}: {column} has {len(columns[column])} values for {n_rows} {many}. "
                f"Give one for all, or one for each {one}."
            )
    problems.raise_if_any()
    return columns


def appended(present: pd.DataFrame, rows: pd.DataFrame, defaults: Mapping[str, Any]) -> pd.DataFrame:
    """A table with more rows. Where it was typed by hand and lacks an optional column, it gets that one's default."""
    if not len(present):
        return rows
    present = present.assign(**{key: value for key, value in defaults.items() if key not in present})
    joined = pd.concat([each.dropna(axis=1, how="all") for each in (present, rows)])
    return joined.reindex(columns=list(dict.fromkeys([*rows, *present])))


def with_defaults(kind: Kind, rows: pd.DataFrame) -> pd.DataFrame:
    """A table typed by hand may lack optional columns, which joining it with full rows would fill with NaN."""
    defaults = {column: float(value) for column, value in kind.numbers.items() if value is not None}
    defaults |= {**dict.fromkeys(kind.switches, False), "in_service": True}
    return rows.assign(**{key: value for key, value in defaults.items() if key not in rows})


def checked_rows(kind: Kind, table: Table, buses: pd.Index) -> pd.DataFrame:
    """The table with every column filled in. What is wrong with it is added to its ``problems``."""
    columns: dict[str, Any] = {"bus": table.references("bus", buses, "bus")}
    for column, default in kind.numbers.items():
        usual = {"above": 0} if column.removeprefix("step_") in kind.sizes else {"at_least": 0}
        columns[column] = table.numbers(column, default=default, **kind.bounds.get(column, usual))
    for column in kind.switches:
        columns[column] = table.flags(column, default=False, gap=False)
    for column in kind.texts:
        columns[column] = table.labels(column)
    columns["in_service"] = table.flags("in_service", default=True)
    rows = pd.DataFrame(columns, index=table.index)
    table.problems.extend([*_disordered(kind, table.name, rows), *_without_a_step(kind, table.name, rows)])
    return rows


def _without_a_step(kind: Kind, name: str, rows: pd.DataFrame) -> Iterator[str]:
    for unit, steps, largest in zip(kind.sizes, kind.steps(rows).T, kind.largest(rows).T, strict=True):
        typed = rows[LARGEST[unit]].to_numpy(float)
        for place in np.flatnonzero((typed > 0) & (largest == 0)):
            yield (
                f"{name} {rows.index[place]}: step_{unit} ({steps[place]:g}) is above {LARGEST[unit]} "
                f"({typed[place]:g}), so not one step fits. Lower the first or raise the second."
            )


def _disordered(kind: Kind, name: str, rows: pd.DataFrame) -> Iterator[str]:
    for low, high in kind.ordered:
        for index, row in rows.loc[rows[low] > rows[high], [low, high]].iterrows():
            yield (
                f"{name} {index}: {low} ({row[low]:g}) is above {high} ({row[high]:g}). "
                "Lower the first or raise the second."
            )
