"""Upgrades as one table, whose rows say what a line or a transformer becomes, and the net in which they are built."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control import DiscreteTapControl

from pp_derplan.errors import Problems, warn
from pp_derplan.grid.marks import ELEMENTS, before_upgrades, with_cells
from pp_derplan.grid.supply import control_levels
from pp_derplan.grid.table import Table, name_rows
from pp_derplan.grid.tap_controls import controllers_of_trafos
from pp_derplan.resources.upgrade_ratio import CHANGER, RATED, SAME_RATIO, rated_ratio
from pp_derplan.resources.upgrade_rows import BAND, TEXTS, VALUES, Row, resolved

#: ``candidate`` is the row's index in its own table, and ``capex`` the overnight cost. The values after ``length_km``
#: are all those of the upgraded element, changed or not. The band is given only where the upgrade brings a controller.
UPGRADE_COLUMNS = [
    *("element", "element_index", "candidate", "name", "capex", "lifetime_years", "om_percent", "length_km"),
    *dict.fromkeys([*VALUES["line"], *VALUES["trafo"], *BAND]),
]
_DTYPES = {column: object if column in TEXTS else float for column in UPGRADE_COLUMNS}
_DTYPES |= dict.fromkeys(("element_index", "candidate"), np.int64)


def as_upgrades(rows: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """A table with the ``UPGRADE_COLUMNS``, and NaN or None where a row has no value."""
    rows = list(rows)
    return pd.DataFrame({key: np.array([row.get(key) for row in rows], dtype) for key, dtype in _DTYPES.items()})


def no_upgrades() -> pd.DataFrame:
    return as_upgrades([])


def read_upgrades(net: pandapowerNet) -> pd.DataFrame:
    """The checked rows in service of ``net.line_upgrade`` and then ``net.trafo_upgrade``, numbered from 0."""
    net, problems, rows = before_upgrades(net), Problems(), []
    for element in ELEMENTS:
        rows += resolved(net, element, Table.of(net, f"{element}_upgrade", problems).in_service())
    problems.raise_if_any()
    remarks = defaultdict(list)
    for row in rows:
        if row["element"] == "trafo" and (name := row["given"]["std_type"]) is not None:
            for remark in _remarks(row, net.std_types["trafo"][name]):
                remarks[remark].append(row["candidate"])
    for remark, candidates in remarks.items():
        warn(f"{name_rows('trafo_upgrade', candidates)}: {remark}")
    return as_upgrades(rows)


def _remarks(row: Row, of_type: Row) -> Iterator[str]:
    """Where a new transformer is not what its type says, and where its type changes the voltage."""
    is_regulated = pd.notna(row.get("vm_lower_pu"))
    compared = ["shift_degree", *RATED, *(() if is_regulated else CHANGER)]
    if kept := [key for key in compared if _departs(row, of_type, key)]:
        yield (
            f"it keeps the present transformer's {', '.join(kept)} in place of the new type's, so that the voltages "
            "below stay as they are. Order it so."
        )
    rise = rated_ratio(row["was"]) / rated_ratio(row) - 1
    is_chosen = row["given"]["keep_ratio"] is not None or row["was"]["tap_dependency_table"] == 1
    if abs(rise) > SAME_RATIO and not (is_chosen or is_regulated):
        yield (
            f"the new type's rated ratio changes the voltage below by {100 * rise:+.2g} %. Give keep_ratio=True for "
            "the present ratio, or False if that is meant."
        )


def _departs(row: Mapping[str, Any], of_type: Row, key: str) -> bool:
    if pd.isna(of_type.get(key)) or pd.isna(row[key]):
        return False
    return bool(
        row[key] != of_type[key] if key in TEXTS else not math.isclose(row[key], of_type[key], rel_tol=SAME_RATIO)
    )


def with_upgrades(net: pandapowerNet, rows: pd.DataFrame) -> pandapowerNet:
    """A net with these upgrades in place of an applied plan's. It shares the tables that stay with ``net``."""
    net = before_upgrades(net)
    upgraded = copy.copy(net)
    if rows.empty:
        return upgraded
    Problems(
        f"{element} {index} has more than one upgrade, and they are alternatives. Keep one."
        for element, index in rows.loc[rows.duplicated(["element", "element_index"]), UPGRADE_COLUMNS[:2]].to_numpy()
    ).raise_if_any()
    records = rows.to_dict("records")
    for element in ELEMENTS:
        if own := {row["element_index"]: new_cells(net, row) for row in records if row["element"] == element}:
            upgraded[element] = with_cells(net[element], own)
    if regulated := [row for row in records if pd.notna(row["vm_lower_pu"])]:
        upgraded["controller"] = net.controller.copy()
        replaced = controllers_of_trafos(net)
        levels = control_levels(net, [row["element_index"] for row in regulated])
        for row, level in zip(regulated, levels, strict=True):
            upgraded.controller.loc[list(replaced.get(row["element_index"], ())), "in_service"] = False
            DiscreteTapControl(upgraded, int(row["element_index"]), row["vm_lower_pu"], row["vm_upper_pu"], level=level)
    return upgraded


def new_cells(net: pandapowerNet, row: Mapping[str, Any]) -> dict[str, Any]:
    """What an upgrade writes into its element's row, by column."""
    element, name = row["element"], row["std_type"] if isinstance(row["std_type"], str) else None
    table, cells = net[element], {}
    if name is not None and ("std_type" not in table or name != table.at[row["element_index"], "std_type"]):
        # As change_std_type does, for what no power flow reads: the cross-section, or the zero sequence.
        others = net.std_types.get(element, {}).get(name, {})
        # A second tap changer stays as it is set, and so does the vector group of a phase shift that is kept.
        stay = ("tap2_", *(["vector_group"] if _departs(row, others, "shift_degree") else []))
        cells = {
            key: value
            for key, value in others.items()
            if key in table and key not in VALUES[element] and not key.startswith(stay)
        }
    cells |= {key: row[key] for key in VALUES[element] if pd.notna(row[key])} | {"std_type": name}
    cells["parallel"] = int(row["parallel"]) if row["parallel"] % 1 == 0 else row["parallel"]
    if "tap_dependency_table" in cells:
        cells["tap_dependency_table"] = bool(cells["tap_dependency_table"])
    return cells
