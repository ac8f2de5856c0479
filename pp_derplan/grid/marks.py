"""The net before an applied plan changed it.

``apply_plan`` marks each line and transformer that it changes, with JSON text that says what the element was. The mark
stands in the element's own row, so that it survives files, new indices and the selection of a subnet. A regulated
transformer also shares a key with the controllers that its upgrade added and stopped, in a column of both tables.

Settings, switching and new lines are written after the upgrades, and marked in the same way in a column of their own.
``set_cells``, ``set_attributes``, ``mark_added`` and ``add_rows`` serve any table, and ``before_settings`` undoes them.
"""

import copy
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, warn
from pp_derplan.grid.tags import digest
from pp_derplan.grid.tap_controls import controllers_of_trafos
from pp_derplan.profiles.elements import PLAN_COLUMN, SETTING_COLUMN

#: The tables of the net whose elements can be upgraded.
ELEMENTS = ("line", "trafo")
#: The column with that key. In ``net.controller`` the key follows one of the two words.
_KEY, _ADDED, _STOPPED = "derplan_regulation", "added", "stopped"

ByRow = Mapping[int, Mapping[str, Any]]


def marked(net: pandapowerNet, upgraded: pandapowerNet, element: str, columns: Mapping[int, list[str]]) -> pd.DataFrame:
    """The upgraded net's table, with a mark on each element in whose ``columns`` an upgrade has written."""
    old, new = net[element], upgraded[element]
    return with_cells(new, {k: {PLAN_COLUMN: json.dumps(_mark(old, new, k, own))} for k, own in columns.items()})


def _mark(old: pd.DataFrame, new: pd.DataFrame, index: int, written: Iterable[str]) -> dict[str, Any]:
    present = [column for column in written if column in old]
    mark = {
        "was": {column: _plain(old.at[index, column]) for column in present},
        "types": {column: str(old[column].dtype) for column in present if old[column].dtype != new[column].dtype},
        "new_columns": [column for column in written if column not in old],
    }
    return {key: value for key, value in mark.items() if value}


def set_cells(net: pandapowerNet, name: str, cells: ByRow, notes: ByRow | None = None) -> None:
    """Replace a table by one with these values, by index and column, and mark their rows with any ``notes`` too."""
    old, net[name] = net[name], with_cells(net[name], cells)
    _add_marks(
        net, name, {k: {**_mark(old, net[name], k, own), **(notes or {}).get(k, {})} for k, own in cells.items()}
    )


def set_attributes(net: pandapowerNet, values: ByRow) -> None:
    """The same for the attributes of controllers. They are set, and set back, in the order given."""
    old = net.controller.object
    was = {k: {name: np.asarray(getattr(old[k], name)).tolist() for name in own} for k, own in values.items()}
    net["controller"] = with_attributes(net.controller, values)
    _add_marks(net, "controller", {index: {"attributes": own} for index, own in was.items()})


def mark_added(net: pandapowerNet, name: str, rows: Iterable[int]) -> None:
    """Rows that a plan has added, and that go with it."""
    _add_marks(net, name, {index: {"added": True} for index in rows})


def add_rows(net: pandapowerNet, name: str, longer: pd.DataFrame) -> None:
    """Replace a table by one with further rows, and mark those. Their gaps may have changed the type of a column."""
    old, net[name] = net[name], longer
    types = {column: str(own.dtype) for column, own in old.items() if own.dtype != longer[column].dtype}
    mark = {"added": True, "types": types, "new_columns": [column for column in longer if column not in old]}
    _add_marks(net, name, dict.fromkeys(longer.index.difference(old.index).tolist(), mark))


def marks_of(net: pandapowerNet, name: str, column: str = SETTING_COLUMN) -> dict[int, dict[str, Any]]:
    texts = net[name][column].items() if column in net[name] else ()
    return {index: json.loads(text) for index, text in texts if isinstance(text, str) and text}


def _add_marks(net: pandapowerNet, name: str, marks: ByRow) -> None:
    """Where a row is changed twice, it keeps the values from before the first time."""
    earlier, cells = marks_of(net, name), {}
    for index, mark in marks.items():
        first = earlier.get(index, {})
        both = {key: {**mark[key], **own} for key, own in first.items() if isinstance(own, dict) and key in mark}
        cells[index] = {SETTING_COLUMN: json.dumps({**mark, **first, **both})}
    net[name] = with_cells(net[name], cells)


def mark_controllers(net: pandapowerNet, before: pandapowerNet) -> None:
    """Tie the tap controllers that upgrades have added and stopped to their transformers. Tables are replaced."""
    had, trafos, controllers = controllers_of_trafos(before), {}, dict[int, dict[str, str]]()
    for trafo, own in controllers_of_trafos(net).items():
        if added := own.keys() - had.get(trafo, {}).keys():
            key = digest(net.trafo.loc[[trafo]], net.bus.filter(["name"]))
            trafos[trafo] = {_KEY: key}
            controllers |= {index: {_KEY: f"{_ADDED} {key}"} for index in added}
            controllers |= {index: {_KEY: f"{_STOPPED} {key}"} for index in had.get(trafo, ())}
    if trafos:
        net["trafo"], net["controller"] = with_cells(net.trafo, trafos), with_cells(net.controller, controllers)


def with_controllers_followed(net: pandapowerNet) -> pd.DataFrame:
    """``net.controller``, with those of regulated upgrades at today's index of their transformer, or gone with it."""
    table = net.controller
    if _KEY not in table or _KEY not in net.trafo:
        return table
    table = table.copy()
    for index, trafo in _trafos_of_controllers(net).items():
        controller = table.object[index]
        if trafo is None:
            table = table.drop(index)
        elif not _moves(net, index, trafo):
            table.at[index, "object"] = controller = copy.copy(controller)
            controller.element_index = [int(trafo)] if np.ndim(controller.element_index) else int(trafo)
    return table


def _trafos_of_controllers(net: pandapowerNet) -> dict[int, int | None]:
    """None where the transformer is gone. Merged copies of a net repeat a key, in the same order in both tables."""
    found: dict[int, int | None] = {}
    for cell, own in net.controller.groupby(_KEY, sort=False).groups.items():
        word, _, key = str(cell).partition(" ")
        trafos = net.trafo.index[net.trafo[_KEY] == key]
        if word in (_ADDED, _STOPPED) and len(trafos) and not len(own) % len(trafos):
            found |= zip(own, np.repeat(trafos, len(own) // len(trafos)).tolist(), strict=True)
        elif word == _ADDED and not len(trafos):
            found |= dict.fromkeys(own)
    return found


def before_upgrades(net: pandapowerNet) -> pandapowerNet:
    """A shallow copy without what an applied plan changed in the net itself, which would otherwise count twice."""
    before = before_settings(net)
    for element in ELEMENTS:
        if PLAN_COLUMN in net.get(element, ()):
            with _reading_marks(element, PLAN_COLUMN, "upgrades as built"):
                marks = marks_of(before, element, PLAN_COLUMN)
                if element == "trafo":
                    _restore_controllers(before, marks)
                _restore_cells(before, element, PLAN_COLUMN, marks)
    return before


def before_settings(net: pandapowerNet) -> pandapowerNet:
    """A shallow copy without the settings, the switching and the new lines, which still has the upgrades."""
    before = copy.copy(net)
    for name, table in net.items():
        if isinstance(table, pd.DataFrame) and SETTING_COLUMN in table:
            with _reading_marks(name, SETTING_COLUMN, "settings as made"):
                marks = marks_of(net, name)
                if attributes := {k: mark["attributes"] for k, mark in marks.items() if "attributes" in mark}:
                    before[name] = with_attributes(table, attributes)
                _drop(before, name, [index for index, mark in marks.items() if "added" in mark])
                _restore_cells(before, name, SETTING_COLUMN, {k: {"was": {}} | mark for k, mark in marks.items()})
    if "line" in net and before["line"] is not net["line"]:
        # A switch that the user has put on a new line would pass to the next line with that index.
        switches, gone = before.switch, net.line.index.difference(before.line.index)
        _drop(before, "switch", switches.index[(switches.et == "l") & switches.element.isin(gone)].tolist())
    return before


def _drop(net: pandapowerNet, name: str, rows: list[int]) -> None:
    for own in {name, f"res_{name}"} & net.keys() if rows else ():
        net[own] = net[own].drop(rows, errors="ignore")


@contextmanager
def _reading_marks(name: str, column: str, without: str) -> Iterator[None]:
    try:
        yield
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"net.{name}: a mark of apply_plan in the column {column} is damaged ({error!r}). Restore "
            f"it, or drop the column to take the {without}."
        ) from error


def _restore_cells(net: pandapowerNet, element: str, marked_in: str, marks: ByRow) -> None:
    cells = {index: dict.fromkeys(mark.get("new_columns", ())) | mark["was"] for index, mark in marks.items()}
    table = with_cells(net[element], {index: own for index, own in cells.items() if index in net[element].index})
    types = {column: kind for mark in marks.values() for column, kind in mark.get("types", {}).items()}
    added = {column for mark in marks.values() for column in mark.get("new_columns", ())}
    # Rows that came later, as from a merged net, may have values in an added column, or gaps in a retyped one.
    table = table.drop(columns=[marked_in, *(column for column in added if table[column].isna().all())])
    fitting = {column: kind for column, kind in types.items() if not table[column].hasnans or _holds_gaps(kind)}
    net[element] = table.astype(fitting)


def _holds_gaps(dtype: str) -> bool:
    return not dtype.startswith(("int", "uint")) and dtype != "bool"


def _restore_controllers(net: pandapowerNet, marks: Mapping[int, Mapping[str, Any]]) -> None:
    for trafo, mark in marks.items():
        if "new_controllers" in mark:
            _restore_by_index(net, trafo, mark)
    if _KEY not in net.trafo:
        return
    if _KEY in net.controller:
        net["controller"] = with_controllers_followed(net)
        keys, cells = net.trafo[_KEY], net.controller[_KEY]
        own = pd.Series([index for index, trafo in _trafos_of_controllers(net).items() if trafo in marks], dtype=object)
        # A key that only marked transformers have needs no pairing.
        undone = set(keys[list(marks)].dropna()) - set(keys.drop(list(marks)))
        is_own = cells.index.isin(own) | cells.map(lambda cell: str(cell).partition(" ")[2] in undone).astype(bool)
        is_added = cells.map(lambda cell: str(cell).startswith(_ADDED)).astype(bool)
        net.controller.loc[is_own & ~is_added, "in_service"] = True
        net["controller"] = _without_keys(net.controller[~(is_own & is_added)], cells.index[is_own & ~is_added])
    net["trafo"] = _without_keys(net.trafo, list(marks))


def _without_keys(table: pd.DataFrame, rows: Iterable[int]) -> pd.DataFrame:
    table = with_cells(table, {index: {_KEY: None} for index in rows})
    return table if any(isinstance(cell, str) and cell for cell in table[_KEY]) else table.drop(columns=_KEY)


def _restore_by_index(net: pandapowerNet, trafo: int, mark: Mapping[str, Any]) -> None:
    """Earlier releases noted the controllers by their index, which the user may have given to another since."""
    noted = [*mark["new_controllers"], *mark.get("stopped_controllers", ())]
    own = [each for each in mark["new_controllers"] if _moves(net, each, trafo)]
    stopped = [each for each in mark.get("stopped_controllers", ()) if _moves(net, each, trafo)]
    net["controller"] = net.controller.drop(own)
    net.controller.loc[stopped, "in_service"] = True
    if len(own) + len(stopped) < len(noted) and controllers_of_trafos(net):
        warn(
            f"trafo {trafo}: the controllers that apply_plan added or stopped for it are no longer where it left them. "
            "Check net.controller: remove the plan's tap controller, and put your own back in service."
        )


def _moves(net: pandapowerNet, index: int, trafo: int) -> bool:
    controller = net.controller.object.get(index)
    return getattr(controller, "element", None) == "trafo" and trafo in np.atleast_1d(controller.element_index)


def _plain(value: Any) -> Any:
    return None if value is pd.NA else value.item() if isinstance(value, np.generic) else value


def with_attributes(controllers: pd.DataFrame, values: ByRow) -> pd.DataFrame:
    """A copy of ``net.controller``, in which some objects are copies with these attributes."""
    cells = {index: {"object": copy.copy(controllers.object[index])} for index in values}
    for index, own in values.items():
        for name, value in own.items():
            setattr(cells[index]["object"], name, np.array(value) if isinstance(value, list) else value)
    return with_cells(controllers, cells)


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
