"""``[[pv_candidates]]`` and its like for each kind: buses with their values, or a table of them."""

import inspect
from typing import Any

from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, Problems, checked_both, naming, rewording
from pp_derplan.profiles.elements import KINDS as ELEMENTS
from pp_derplan.profiles.series import listed
from pp_derplan.resources.sites import KINDS
from pp_derplan.resources.table import create, new_index
from pp_derplan.study_file.candidate_table import read_candidate_table
from pp_derplan.study_file.labels import Labels, as_written, find_rows
from pp_derplan.study_file.section import Section
from pp_derplan.study_file.sources import Sources

SECTIONS = {f"{kind.table}s": kind for kind in KINDS}
_REQUIRED = inspect.Parameter.empty
_FILE_KEYS = ("sheet", "decimal", "encoding")
#: By kind of candidate: each value's name and default.
_DEFAULTS = {
    section: {name: _REQUIRED if default is None else default for name, default in kind.numbers.items()}
    | {**dict.fromkeys(kind.switches, False), **dict.fromkeys(kind.texts), "in_service": True}
    for section, kind in SECTIONS.items()
}
KEYS = {kind: ("buses", "file", *_FILE_KEYS, *defaults) for kind, defaults in _DEFAULTS.items()}


def add_candidates(section: Section, kind: str, net: pandapowerNet | None, sources: Sources) -> None:
    """Without a net, only what does not depend on it is checked."""
    section.allow(KEYS[kind])
    values = _DEFAULTS[kind] | section.among(_DEFAULTS[kind])
    with section.collect():
        if section.one_of("buses", "file") == "file":
            _add_table(section, kind, values, net, sources)
            return
        Problems(f"{key} is missing. Add it." for key, value in values.items() if value is _REQUIRED).raise_if_any()
        if net is not None:
            create(SECTIONS[kind], net, find_buses(net, section.values["buses"]), **values)


def find_buses(net: pandapowerNet, given: object) -> list[int]:
    if given == "loads":
        return sorted({bus for name in ELEMENTS["load"] for bus in net[name].bus[net[name].in_service.astype(bool)]})
    if given == "all":
        return net.bus.index[net.bus.in_service.astype(bool)].difference(net.ext_grid.bus).tolist()
    if isinstance(given, str):
        raise InputError(f'buses is {given!r}. Give "loads", "all", or a list such as [3, 7, "School"].')
    return find_rows(net, "bus", given)


def _add_table(
    section: Section, kind: str, shared: dict[str, Any], net: pandapowerNet | None, sources: Sources
) -> None:
    path = sources.locate(section.text("file"))
    arguments = {key: section.text(key) for key in _FILE_KEYS if key in section}
    with naming(path):
        table = read_candidate_table(path, shared, **arguments)
        if net is None:
            return
        buses, columns = checked_both(lambda: _row_buses(table, net), lambda: _columns(table, shared))
        name = SECTIONS[kind].table
        row_numbers = dict(zip(new_index(net.get(name), len(table)), table, strict=True))
        with rewording(lambda problem: as_written(problem, name, "Row", row_numbers)):
            create(SECTIONS[kind], net, buses, **columns)
    sources.notes.append(f"{path.name}: {len(buses)} candidates, at buses {listed(buses)}.")


def _columns(table: dict[int, dict[str, Any]], shared: dict[str, Any]) -> dict[str, list[Any]]:
    """Each key's value for each row: the row's own, or else the shared one."""
    problems = Problems()
    for key, value in shared.items():
        if isinstance(value, list | dict):
            problems.append(f"{key} is {value!r} in the study file. Give one value, or a column of the table.")
        elif value is _REQUIRED and (empty := [number for number, row in table.items() if key not in row]):
            problems.append(f"Row {listed(empty)}: {key} is missing. Fill it in, or give it in the study file.")
    problems.raise_if_any()
    return {key: [row.get(key, value) for row in table.values()] for key, value in shared.items()}


def _row_buses(table: dict[int, dict[str, Any]], net: pandapowerNet) -> list[int]:
    labels, problems, buses = Labels(net, "bus"), Problems(), []
    for number, row in table.items():
        with problems.collect(), naming(f"Row {number}"):
            found = {labels.find(row[key]) for key in ("bus", "bus_name") if key in row}
            if len(found) != 1:
                raise InputError("bus and bus_name differ. Empty one." if found else "The bus is missing. Fill it in.")
            buses.append(found.pop())
    problems.raise_if_any()
    return buses
