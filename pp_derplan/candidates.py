"""Where PV and storage may be built: the tables ``net.pv_candidate`` and ``net.storage_candidate``."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, Problems
from pp_derplan.grid.table import Table

Numbers = float | Iterable[float]


@dataclass(frozen=True)
class CandidateKind:
    """The layout of one candidate table."""

    table: str
    #: The numeric columns and their defaults; None where the user must give a value.
    numbers: Mapping[str, float | None]
    texts: tuple[str, ...]
    #: Pairs of columns of which the first may not exceed the second.
    ordered: tuple[tuple[str, str], ...]


PV_CANDIDATES = CandidateKind(
    table="pv_candidate",
    numbers={
        "max_p_mw": None,
        "capex_per_mw": None,
        "min_size_mw": 0,
        "fixed_capex": 0,
        "lifetime_years": 25,
        "om_percent": 0,
        "op_cost_per_mwh": 0,
    },
    texts=("profile", "name"),
    ordered=(("min_size_mw", "max_p_mw"),),
)
STORAGE_CANDIDATES = CandidateKind(
    table="storage_candidate",
    numbers={
        "max_p_mw": None,
        "max_e_mwh": None,
        "capex_per_mwh": None,
        "capex_per_mw": 0,
        "min_size_mwh": 0,
        "fixed_capex": 0,
        "lifetime_years": 15,
        "om_percent": 0,
        "op_cost_per_mwh": 0,
        "charge_efficiency_percent": 95,
        "discharge_efficiency_percent": 95,
        "min_soc_percent": 10,
        "max_soc_percent": 90,
        "soc_percent": math.nan,
    },
    texts=("name",),
    ordered=(
        ("min_size_mwh", "max_e_mwh"),
        ("min_soc_percent", "max_soc_percent"),
        ("min_soc_percent", "soc_percent"),
        ("soc_percent", "max_soc_percent"),
    ),
)
#: No number may be negative; these columns have further bounds.
_BOUNDS: Mapping[str, Mapping[str, float]] = {
    "lifetime_years": {"above": 0},
    "charge_efficiency_percent": {"above": 0, "at_most": 100},
    "discharge_efficiency_percent": {"above": 0, "at_most": 100},
    "min_soc_percent": {"at_least": 0, "at_most": 100},
    "max_soc_percent": {"at_least": 0, "at_most": 100},
}


def create_pv_candidates(
    net: pandapowerNet,
    buses: Iterable[int],
    *,
    max_p_mw: Numbers,
    capex_per_mw: Numbers,
    min_size_mw: Numbers = 0,
    fixed_capex: Numbers = 0,
    lifetime_years: Numbers = 25,
    om_percent: Numbers = 0,
    op_cost_per_mwh: Numbers = 0,
    profile: str | Iterable[str | None] | None = None,
    name: str | Iterable[str | None] | None = None,
    in_service: bool | Iterable[bool] = True,
) -> np.ndarray:
    """Add a row to ``net.pv_candidate`` for each bus, and return the new indices.

    Each value is one for all buses, or one for each in the order of ``buses``. A plant is either not built, or has
    between ``min_size_mw`` and ``max_p_mw``. It costs ``fixed_capex`` plus ``capex_per_mw`` overnight, ``om_percent``
    of that each year, and ``op_cost_per_mwh`` of what it produces. ``profile`` names a column of ``pv_pu``.
    """
    return _create(PV_CANDIDATES, **locals())


def create_pv_candidate(
    net: pandapowerNet,
    bus: int,
    *,
    max_p_mw: float,
    capex_per_mw: float,
    min_size_mw: float = 0,
    fixed_capex: float = 0,
    lifetime_years: float = 25,
    om_percent: float = 0,
    op_cost_per_mwh: float = 0,
    profile: str | None = None,
    name: str | None = None,
    in_service: bool = True,
) -> int:
    """``create_pv_candidates`` for one bus. Returns the new index."""
    return _create_one(PV_CANDIDATES, **locals())


def create_storage_candidates(
    net: pandapowerNet,
    buses: Iterable[int],
    *,
    max_p_mw: Numbers,
    max_e_mwh: Numbers,
    capex_per_mwh: Numbers,
    capex_per_mw: Numbers = 0,
    min_size_mwh: Numbers = 0,
    fixed_capex: Numbers = 0,
    lifetime_years: Numbers = 15,
    om_percent: Numbers = 0,
    op_cost_per_mwh: Numbers = 0,
    charge_efficiency_percent: Numbers = 95,
    discharge_efficiency_percent: Numbers = 95,
    min_soc_percent: Numbers = 10,
    max_soc_percent: Numbers = 90,
    soc_percent: Numbers = math.nan,
    name: str | Iterable[str | None] | None = None,
    in_service: bool | Iterable[bool] = True,
) -> np.ndarray:
    """Add a row to ``net.storage_candidate`` for each bus, and return the new indices.

    Each value is one for all buses, or one for each in the order of ``buses``. A battery is either not built, or has
    between ``min_size_mwh`` and ``max_e_mwh``, and up to ``max_p_mw``. It costs ``fixed_capex`` plus ``capex_per_mwh``
    and ``capex_per_mw`` overnight, ``om_percent`` of that each year, and ``op_cost_per_mwh`` of what it discharges.
    Its charge stays between ``min_soc_percent`` and ``max_soc_percent``, and ends each horizon where it began: at
    ``soc_percent``, or wherever is best if that is NaN.
    """
    return _create(STORAGE_CANDIDATES, **locals())


def create_storage_candidate(
    net: pandapowerNet,
    bus: int,
    *,
    max_p_mw: float,
    max_e_mwh: float,
    capex_per_mwh: float,
    capex_per_mw: float = 0,
    min_size_mwh: float = 0,
    fixed_capex: float = 0,
    lifetime_years: float = 15,
    om_percent: float = 0,
    op_cost_per_mwh: float = 0,
    charge_efficiency_percent: float = 95,
    discharge_efficiency_percent: float = 95,
    min_soc_percent: float = 10,
    max_soc_percent: float = 90,
    soc_percent: float = math.nan,
    name: str | None = None,
    in_service: bool = True,
) -> int:
    """``create_storage_candidates`` for one bus. Returns the new index."""
    return _create_one(STORAGE_CANDIDATES, **locals())


def read_candidates(net: pandapowerNet) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Checked copies of the PV and the storage candidates in service, with every column filled in."""
    problems = Problems()
    pv, storage = (
        checked_rows(kind, Table.of(net, kind.table, problems).in_service(), net.bus.index)
        for kind in (PV_CANDIDATES, STORAGE_CANDIDATES)
    )
    if pv.empty and storage.empty and not problems:
        problems.append(
            "The net has no candidates in service, so there is nothing to plan. "
            "Add some with create_pv_candidates or create_storage_candidates."
        )
    problems.raise_if_any()
    return pv, storage


def _create_one(kind: CandidateKind, net: pandapowerNet, bus: int, **values: Any) -> int:
    if pd.api.types.is_list_like(bus):
        raise InputError(f"create_{kind.table} takes one bus. Use create_{kind.table}s for several.")
    return int(_create(kind, net, [bus], **values)[0])


def _create(kind: CandidateKind, net: pandapowerNet, buses: Iterable[int], **values: Any) -> np.ndarray:
    bus_list = list(buses) if pd.api.types.is_list_like(buses) else [buses]
    existing = net.get(kind.table)
    has_rows = isinstance(existing, pd.DataFrame) and len(existing) > 0
    first = int(existing.index.max()) + 1 if has_rows else 0
    index = pd.Index(np.arange(first, first + len(bus_list), dtype=np.int64))
    problems = Problems()
    given = pd.DataFrame(_spread(kind, {"bus": bus_list, **values}, len(index), problems), index=index, dtype=object)
    rows = checked_rows(kind, Table(kind.table, given, problems), net.bus.index)
    problems.raise_if_any()
    net[kind.table] = pd.concat([_with_defaults(kind, existing), rows]) if has_rows else rows
    return index.to_numpy()


def _spread(kind: CandidateKind, values: Mapping[str, Any], n_buses: int, problems: Problems) -> dict[str, list[Any]]:
    """One value for each bus. Sequences count by position, since ``net.load.bus`` is indexed by load, not by bus."""
    columns = {
        column: list(value) if pd.api.types.is_list_like(value) else [value] * n_buses
        for column, value in values.items()
    }
    for column, value in values.items():
        if isinstance(value, Mapping | set):
            problems.append(f"{kind.table}: {column} is a {type(value).__name__}. Give a list in the order of buses.")
        elif len(columns[column]) != n_buses:
            problems.append(
                f"{kind.table}: {column} has {len(columns[column])} values for {n_buses} buses. "
                "Give one for all, or one for each bus."
            )
    problems.raise_if_any()
    return columns


def _with_defaults(kind: CandidateKind, rows: pd.DataFrame) -> pd.DataFrame:
    """A table typed by hand may lack optional columns, which joining it with full rows would fill with NaN."""
    defaults = {column: float(value) for column, value in kind.numbers.items() if value is not None}
    return rows.assign(**{key: value for key, value in {**defaults, "in_service": True}.items() if key not in rows})


def checked_rows(kind: CandidateKind, table: Table, buses: pd.Index) -> pd.DataFrame:
    """The table with every column filled in. What is wrong with it is added to its ``problems``."""
    columns: dict[str, Any] = {"bus": table.references("bus", buses, "bus")}
    for column, default in kind.numbers.items():
        columns[column] = table.numbers(column, default=default, **_BOUNDS.get(column, {"at_least": 0}))
    for column in kind.texts:
        columns[column] = table.labels(column)
    columns["in_service"] = table.flags("in_service", default=True)
    rows = pd.DataFrame(columns, index=table.index)
    table.problems.extend(_disordered(kind, rows))
    return rows


def _disordered(kind: CandidateKind, rows: pd.DataFrame) -> Iterator[str]:
    for low, high in kind.ordered:
        for index, row in rows.loc[rows[low] > rows[high], [low, high]].iterrows():
            yield (
                f"{kind.table} {index}: {low} ({row[low]:g}) is above {high} ({row[high]:g}). "
                "Lower the first or raise the second."
            )
