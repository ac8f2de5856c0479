"""``[[line_upgrades]]``, ``[[trafo_upgrades]]`` and the ``[[offer_…]]`` tables, with their functions' keywords."""

import inspect
from collections.abc import Callable

from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, Problems, rewording
from pp_derplan.grid.marks import ELEMENTS
from pp_derplan.resources.setting_offers import offer_q_curves, offer_set_points, offer_taps
from pp_derplan.resources.table import new_index
from pp_derplan.resources.upgrade_tables import create_line_upgrades, create_trafo_upgrades
from pp_derplan.resources.usual_upgrades import offer_upgrades
from pp_derplan.study_file.labels import as_written, find_rows
from pp_derplan.study_file.section import Section

_FUNCTIONS: dict[str, Callable] = {
    "line_upgrades": create_line_upgrades,
    "trafo_upgrades": create_trafo_upgrades,
    "offer_upgrades": offer_upgrades,
    "offer_set_points": offer_set_points,
    "offer_taps": offer_taps,
    "offer_q_curves": offer_q_curves,
}
#: The tables that have settings. Their rows are given by index or by name.
_SET = ("ext_grid", "controller", "trafo", "sgen")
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
            for table in _SET if name != "offer_upgrades" else ():
                if (given := values.pop(f"{table}s", None)) is not None:
                    values[f"{table}s"] = _elements(net, table, given)
            _FUNCTIONS[name](net, **values)
            return
        rows = values[f"{element}s"] = _elements(net, element, values[f"{element}s"])
        table = f"{element}_upgrade"
        element_of = dict(zip(new_index(net.get(table), len(rows)), rows, strict=True))
        with rewording(lambda problem: as_written(problem, table, element, element_of)):
            _FUNCTIONS[name](net, **values)


def _elements(net: pandapowerNet, element: str, given: object) -> list[int]:
    if given == "all":
        return net[element].index[net[element].in_service.astype(bool)].tolist()
    if isinstance(given, str):
        raise InputError(f'{element}s is {given!r}. Give "all", or a list such as [3, 7, "High Street"].')
    return find_rows(net, element, given)
