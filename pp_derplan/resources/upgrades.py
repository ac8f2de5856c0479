"""Upgrades as one table, whose rows say what a line or a transformer becomes, and the net in which they are built."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control import DiscreteTapControl

from pp_derplan.errors import Problems, warn
from pp_derplan.grid.marks import ELEMENTS, before_upgrades, with_cells
from pp_derplan.grid.table import Table, name_rows
from pp_derplan.grid.tap_controls import controllers_of_trafos
from pp_derplan.resources.upgrade_rows import BAND, TEXTS, VALUES, Row, present_values, resolved, wakes_tap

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
    _warn_about_taps(net, [row for row in rows if row["element"] == "trafo"])
    return as_upgrades(rows)


def _warn_about_taps(net: pandapowerNet, rows: list[Row]) -> None:
    present = present_values(net, "trafo", np.array([row["element_index"] for row in rows])) if rows else {}
    if woken := [row["candidate"] for row in rows if wakes_tap(present[row["element_index"]], row)]:
        warn(
            f"{name_rows('trafo_upgrade', woken)}: the new type has a tap_changer_type and the transformer has none, "
            "so its tap_pos begins to count, and shifts the voltage. If it should not, set tap_pos to tap_neutral."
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
        for row in regulated:
            upgraded.controller.loc[list(replaced.get(row["element_index"], ())), "in_service"] = False
            DiscreteTapControl(upgraded, int(row["element_index"]), row["vm_lower_pu"], row["vm_upper_pu"])
    return upgraded


def new_cells(net: pandapowerNet, row: Mapping[str, Any]) -> dict[str, Any]:
    """What an upgrade writes into its element's row, by column."""
    element, name = row["element"], row["std_type"] if isinstance(row["std_type"], str) else None
    table, cells = net[element], {}
    if name is not None and ("std_type" not in table or name != table.at[row["element_index"], "std_type"]):
        # As change_std_type does, for what no power flow reads: the cross-section, or the zero sequence.
        others = net.std_types.get(element, {}).get(name, {})
        cells = {key: value for key, value in others.items() if key in table and key not in VALUES[element]}
    cells |= {key: row[key] for key in VALUES[element] if pd.notna(row[key])} | {"std_type": name}
    cells["parallel"] = int(row["parallel"]) if row["parallel"] % 1 == 0 else row["parallel"]
    if "tap_dependency_table" in cells:
        cells["tap_dependency_table"] = bool(cells["tap_dependency_table"])
    return cells
