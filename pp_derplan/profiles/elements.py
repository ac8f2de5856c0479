"""Which elements of a net can have a profile, and what their columns are called."""

import json
import re
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

#: The text column that marks the rows that ``apply_plan`` wrote, and the attribute that marks a plan's controllers.
PLAN_COLUMN = "derplan"
#: The text column in which ``apply_plan`` notes what a row was before a setting changed it; see ``grid.marks``.
SETTING_COLUMN = "derplan_setting"
#: The tables whose rows are columns of ``load_p_mw``, ``sgen_p_mw`` and ``storage_p_mw``. A row of the first table is
#: labelled by its index, and any other like "motor 3".
KINDS = {
    "load": ("load", "asymmetric_load", "motor"),
    "sgen": ("sgen", "asymmetric_sgen", "gen"),
    "storage": ("storage",),
}
PHASE_P = ("p_a_mw", "p_b_mw", "p_c_mw")
PHASE_Q = ("q_a_mvar", "q_b_mvar", "q_c_mvar")
#: By table, the columns that make up the power before scaling.
POWER_COLUMNS = {
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar")),
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), (*PHASE_P, *PHASE_Q)),
    "motor": ("pn_mech_mw", "loading_percent", "efficiency_percent", "cos_phi"),
    "gen": ("p_mw",),
}


def label_of(table: str, index: int) -> int | str:
    return index if table in KINDS else f"{table} {index}"


def element_of(kind: str, label: Hashable) -> tuple[str, Hashable]:
    """The table and index that a column's label stands for."""
    named = re.fullmatch(r"(\w+) (\d+)", label) if isinstance(label, str) else None
    return (named[1], int(named[2])) if named and named[1] in KINDS[kind][1:] else (kind, label)


def power_mva(table: str, value: Callable[[str], Any]) -> Any:
    """MW + j Mvar before scaling, from the ``value`` of each of the table's ``POWER_COLUMNS``."""
    if table == "motor":
        p_mw = value("pn_mech_mw") * value("loading_percent") / value("efficiency_percent")
        return p_mw * (1 + 1j * np.tan(np.arccos(value("cos_phi"))))
    return sum(value(column) * (1j if column.endswith("mvar") else 1) for column in POWER_COLUMNS[table])


def as_typed(row: pd.Series) -> pd.Series:
    """An element's row with its own values, where the controller of a plan's Q curve may have overwritten them."""
    mark = row.get(SETTING_COLUMN)
    return pd.Series({**row, **json.loads(mark).get("was", {})}) if isinstance(mark, str) and mark else row


def own_p_mw(net: pandapowerNet, kind: str) -> pd.Series:
    """By label, the active power of every element of a kind, before scaling. NaN where the net has no number."""
    labels = [label_of(table, index) for table in KINDS[kind] for index in net[table].index]
    return pd.Series(np.concatenate([_own_p_mw(net[table], table) for table in KINDS[kind]]), labels)


def _own_p_mw(rows: pd.DataFrame, table: str) -> np.ndarray:
    def value(column: str) -> np.ndarray:
        if column.endswith("mvar") or column == "cos_phi":  # A fault in these is not this power's.
            return np.ones(len(rows))
        return pd.to_numeric(rows.reindex(columns=[column])[column], errors="coerce").to_numpy(float)

    with np.errstate(all="ignore"):
        return np.real(power_mva(table, value))
