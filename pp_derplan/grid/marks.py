"""The net before an applied plan upgraded it.

``apply_plan`` marks each line and transformer that it changes, with JSON text that says what the element was. The mark
stands in the element's own row, so that it survives files, new indices and the selection of a subnet.
"""

import copy
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError
from pp_derplan.grid.tap_controls import controllers_of_trafos
from pp_derplan.profiles.elements import PLAN_COLUMN

#: The tables of the net whose elements can be upgraded.
ELEMENTS = ("line", "trafo")


def marked(net: pandapowerNet, upgraded: pandapowerNet, element: str, columns: Mapping[int, list[str]]) -> pd.DataFrame:
    """The upgraded net's table, with a mark on each element in whose ``columns`` an upgrade has written."""
    old, new = net[element], upgraded[element]
    had, has = (controllers_of_trafos(each) if element == "trafo" else {} for each in (net, upgraded))
    marks = {}
    for index, written in columns.items():
        before, after = set(had.get(index, ())), set(has.get(index, ()))
        present = [column for column in written if column in old]
        mark = {
            "was": {column: _plain(old.at[index, column]) for column in present},
            "types": {column: str(old[column].dtype) for column in present if old[column].dtype != new[column].dtype},
            "new_columns": [column for column in written if column not in old],
            "new_controllers": sorted(map(int, after - before)),
            "stopped_controllers": sorted(map(int, before - after)),
        }
        marks[index] = {PLAN_COLUMN: json.dumps({key: value for key, value in mark.items() if value})}
    return with_cells(new, marks)


def before_upgrades(net: pandapowerNet) -> pandapowerNet:
    """A shallow copy without the upgrades of an applied plan, which would otherwise count twice."""
    before = copy.copy(net)
    for element in ELEMENTS:
        if PLAN_COLUMN in net.get(element, ()):
            try:
                _restore(before, element)
            except (AttributeError, LookupError, TypeError, ValueError) as error:
                raise InputError(
                    f"net.{element}: a mark of apply_plan in the column {PLAN_COLUMN} is damaged ({error!r}). Restore "
                    "it, or drop the column to take the upgrades as built."
                ) from error
    return before


def _restore(net: pandapowerNet, element: str) -> None:
    texts = net[element][PLAN_COLUMN].items()
    marks = {index: json.loads(text) for index, text in texts if isinstance(text, str) and text}
    table = with_cells(net[element], {index: mark["was"] for index, mark in marks.items()})
    types = {column: kind for mark in marks.values() for column, kind in mark.get("types", {}).items()}
    added = {column for mark in marks.values() for column in mark.get("new_columns", ())}
    net[element] = table.drop(columns=[PLAN_COLUMN, *added], errors="ignore").astype(types)
    for index, mark in marks.items():
        if "new_controllers" in mark:
            # The user may have removed a controller since, and given its index to another.
            own = [each for each in mark["new_controllers"] if _moves(net, each, index)]
            stopped = [each for each in mark.get("stopped_controllers", ()) if _moves(net, each, index)]
            net["controller"] = net.controller.drop(own)
            net.controller.loc[stopped, "in_service"] = True


def _moves(net: pandapowerNet, index: int, trafo: int) -> bool:
    controller = net.controller.object.get(index)
    return getattr(controller, "element", None) == "trafo" and trafo in np.atleast_1d(controller.element_index)


def _plain(value: Any) -> Any:
    return None if value is pd.NA else value.item() if isinstance(value, np.generic) else value


def with_cells(table: pd.DataFrame, cells: Mapping[int, Mapping[str, Any]]) -> pd.DataFrame:
    """A copy with these values, by index and column. A column keeps its type if that can hold them."""
    changed = table.copy()
    places = dict(zip(cells, table.index.get_indexer(list(cells)), strict=True))
    for column in dict.fromkeys(key for row in cells.values() for key in row):
        values = table[column].to_numpy(object, copy=True) if column in table else np.full(len(table), None)
        for index, row in cells.items():
            if column in row:
                values[places[index]] = row[column]
        typed = pd.Series(values, table.index, dtype=object)
        if column in table and table[column].dtype != object:
            typed = typed.infer_objects()
            if typed.dtype.kind in "iu" and table[column].dtype.kind in "iuf":
                typed = typed.astype(table[column].dtype)
        changed[column] = typed
    return changed
