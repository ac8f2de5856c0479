"""The tables of upgrades, of line candidates and of ``[[offer_…]]``, with their functions' keywords."""

import inspect
from collections.abc import Callable

from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, Problems, rewording
from pp_derplan.grid.marks import ELEMENTS
from pp_derplan.resources.new_lines import create_line_candidates
from pp_derplan.resources.setting_offers import offer_q_curves, offer_set_points, offer_taps
from pp_derplan.resources.switching import offer_switching
from pp_derplan.resources.table import new_index
from pp_derplan.resources.upgrade_tables import create_line_upgrades, create_trafo_upgrades
from pp_derplan.resources.usual_upgrades import offer_upgrades
from pp_derplan.study_file.labels import as_written, find_rows
from pp_derplan.study_file.section import Section

#: In the order in which they are read: ``offer_upgrades`` reaches the lines that ``offer_switching`` has named.
_FUNCTIONS: dict[str, Callable] = {
    "offer_switching": offer_switching,
    "line_candidates": create_line_candidates,
    "line_upgrades": create_line_upgrades,
    "trafo_upgrades": create_trafo_upgrades,
    "offer_upgrades": offer_upgrades,
    "offer_set_points": offer_set_points,
    "offer_taps": offer_taps,
    "offer_q_curves": offer_q_curves,
}
#: The keys that give rows of a table of the net, by index or by name.
_TABLE_OF = {f"{table}s": table for table in ("ext_grid", "controller", "trafo", "sgen", "line")}
_TABLE_OF |= {"switches": "switch", "from_buses": "bus", "to_buses": "bus"}
_PARAMETERS = {name: list(inspect.signature(add).parameters.values())[1:] for name, add in _FUNCTIONS.items()}
KEYS = {name: tuple(each.name for each in parameters) for name, parameters in _PARAMETERS.items()}


def add_upgrades(section: Section, name: str, net: pandapowerNet | None) -> None:
    """Without a net, only the keys are checked."""
    section.allow(KEYS[name])
    values, element = section.among(KEYS[name]), name.removesuffix("_upgrades")
    with section.collect():
        required = [each.name for each in _PARAMETERS[name] if each.default is each.empty]
        Problems(f"{key} is missing. Add it." for key in required if key not in values).raise_if_any()
        if net is None:
            return
        if element not in ELEMENTS:
            for key in (key for key in _TABLE_OF if key in values):
                table, given = _TABLE_OF[key], values[key]
                if name == "offer_switching" and given == "all":
                    # Those that are open today are on offer too.
                    values[key] = net[table].index.tolist()
                else:
                    values[key] = find_rows(net, table, given) if table == "bus" else _elements(net, key, table, given)
            _FUNCTIONS[name](net, **values)
            return
        rows = values[f"{element}s"] = _elements(net, f"{element}s", element, values[f"{element}s"])
        table = f"{element}_upgrade"
        element_of = dict(zip(new_index(net.get(table), len(rows)), rows, strict=True))
        with rewording(lambda problem: as_written(problem, table, element, element_of)):
            _FUNCTIONS[name](net, **values)


def _elements(net: pandapowerNet, key: str, element: str, given: object) -> list[int]:
    if given == "all":
        return net[element].index[net[element].in_service.astype(bool)].tolist()
    if isinstance(given, str):
        raise InputError(f'{key} is {given!r}. Give "all", or a list such as [3, 7, "High Street"].')
    return find_rows(net, element, given)
