"""Everything that consumes or produces at a single bus."""

import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_derplan.grid.replays import before_run
from pp_derplan.grid.source import Source
from pp_derplan.grid.table import Table
from pp_derplan.profiles.elements import KINDS, PLAN_COLUMN, power_mva

#: Matches the types "PV", "pv_mv", "Rooftop PV", "photovoltaic" and "solar".
_PV_TYPE = re.compile(r"(?<![a-z])pv(?![a-z])|photovolta|solar", re.IGNORECASE)
#: The tables whose rows are nothing but a power.
POWER_TABLES = ("load", "asymmetric_load", "motor", "sgen", "asymmetric_sgen", "storage")
#: All that are read here, and so all that a plan may write its plants into.
INJECTION_TABLES = (*POWER_TABLES, "gen", "ward", "shunt")
_BOUNDS = {
    "pn_mech_mw": {"at_least": 0},
    "loading_percent": {"at_least": 0},
    "efficiency_percent": {"above": 0, "at_most": 100},
    "cos_phi": {"above": 0, "at_most": 1},
}


@dataclass(frozen=True)
class Injections:
    """Elements in service, indexed by (table, index), with the columns bus, p_mw, q_mvar and scaling."""

    loads: pd.DataFrame
    sgens: pd.DataFrame
    storages: pd.DataFrame
    #: The constant-power part of wards, and the reactive power of gens.
    fixed: pd.DataFrame
    #: Constant impedances, by what they consume at 1 pu.
    shunts: pd.DataFrame


def read_injections(source: Source) -> Injections:
    rows = {name: before_run(source.net, name) for name in INJECTION_TABLES}
    tables = {name: existing(Table.of(rows, name, source.problems).in_service()) for name in rows}
    sgens, storages, wards = tables["sgen"], tables["storage"], tables["ward"]
    gens = tables["gen"].where(~tables["gen"].flags("slack", default=False, gap=False))
    loads = [(tables[name], _own_mva(tables[name])) for name in KINDS["load"]]
    generation = [
        (sgens, _sgen_mva(source, sgens)),
        (tables["asymmetric_sgen"], _own_mva(tables["asymmetric_sgen"])),
        (gens, _generated_mw(source, gens) + 0j),
    ]
    gens.numbers("vm_pu", above=0)  # Checked here for the power flow that gives their reactive power.
    shunts = [(tables["shunt"], _shunt_mva(source, tables["shunt"])), (wards, _power_mva(wards, "pz_mw", "qz_mvar"))]
    return Injections(
        loads=_frame(source, loads),
        sgens=_frame(source, generation).assign(is_pv=np.concatenate([_is_pv(table) for table, _ in generation])),
        storages=_frame(source, [(storages, _power_mva(storages))]),
        fixed=_frame(source, [(wards, _power_mva(wards, "ps_mw", "qs_mvar"))]),
        shunts=_frame(source, shunts),
    )


def existing(table: Table) -> Table:
    """Without the rows of an applied plan, which would otherwise count twice."""
    return table.where(np.array([not isinstance(mark, str) for mark in table.labels(PLAN_COLUMN)], dtype=bool))


def _is_pv(plants: Table) -> np.ndarray:
    # Of a gen, "PV" names the kind of bus as often as the kind of plant.
    return np.array([plants.name != "gen" and bool(_PV_TYPE.search(str(kind))) for kind in plants.labels("type")], bool)


def _frame(source: Source, parts: list[tuple[Table, np.ndarray]]) -> pd.DataFrame:
    tables = [table for table, _ in parts]
    power_mva = np.concatenate([mva for _, mva in parts])
    names = [table.name for table in tables for _ in range(len(table))]
    indices = np.concatenate([table.index.to_numpy(dtype=np.int64) for table in tables])
    scaling = [
        np.ones(len(table)) if table.name in ("ward", "shunt") else table.numbers("scaling", default=1)
        for table in tables
    ]
    columns = {
        "bus": np.concatenate([source.bus(table) for table in tables]),
        "p_mw": power_mva.real,
        "q_mvar": power_mva.imag,
        "scaling": np.concatenate(scaling),
    }
    return pd.DataFrame(columns, index=pd.MultiIndex.from_arrays([names, indices], names=["table", "index"]))


def _power_mva(table: Table, p_column: str = "p_mw", q_column: str = "q_mvar") -> np.ndarray:
    return table.numbers(p_column) + 1j * table.numbers(q_column)


def _own_mva(table: Table) -> np.ndarray:
    return power_mva(table.name, lambda column: table.numbers(column, **_BOUNDS.get(column, {})))


def _generated_mw(source: Source, plants: Table) -> np.ndarray:
    p_mw = plants.numbers("p_mw")
    if source.options.enforce_p_lims:
        return np.fmin(np.fmax(p_mw, plants.limits("min_p_mw")), plants.limits("max_p_mw"))
    return p_mw


def _sgen_mva(source: Source, sgens: Table) -> np.ndarray:
    p_mw, q_mvar = _generated_mw(source, sgens), sgens.numbers("q_mvar")
    if source.options.enforce_q_lims:
        q_mvar = np.fmin(np.fmax(q_mvar, sgens.limits("min_q_mvar")), sgens.limits("max_q_mvar"))
        sgens.report(
            sgens.flags("reactive_capability_curve", default=False, gap=False),
            "a reactive capability curve cannot be modelled. Turn it off, or the option enforce_q_lims.",
        )
    return p_mw + 1j * q_mvar


def _shunt_mva(source: Source, shunts: Table) -> np.ndarray:
    is_tabular = shunts.flags("step_dependency_table", default=False, gap=False)
    stepped, tabular = shunts.where(~is_tabular), shunts.where(is_tabular)
    points = source.characteristic(tabular, "shunt_characteristic_table", "step")
    rated_mva = np.empty(len(shunts), dtype=complex)
    rated_mva[~is_tabular] = _power_mva(stepped) * stepped.numbers("step", default=1)
    rated_mva[is_tabular] = pd.Series(_power_mva(points), points.index).reindex(tabular.index)
    to_rated = source.vn_kv(source.bus(shunts)) / shunts.numbers("vn_kv", default=math.nan, above=0)
    return rated_mva * np.nan_to_num(to_rated, nan=1) ** 2
