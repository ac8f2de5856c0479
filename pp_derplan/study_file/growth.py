"""``[[new_loads]]``, and the elements that a growth names."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, checked_both, naming
from pp_derplan.profiles import Profiles
from pp_derplan.profiles.elements import element_of
from pp_derplan.profiles.new_loads import create_new_loads
from pp_derplan.profiles.series import element_index, listed
from pp_derplan.study_file.candidates import find_buses
from pp_derplan.study_file.labels import Labels
from pp_derplan.study_file.section import Section
from pp_derplan.study_file.series import READING_KEYS, SeriesReader
from pp_derplan.study_file.sources import Sources
from pp_derplan.uncertainty.growth import DEFAULT

_ARGUMENTS = ("count", "peak_mw", "power_factor", "name")
NEW_LOAD_KEYS = ("buses", "file", *_ARGUMENTS, *READING_KEYS)


def add_new_loads(
    section: Section, net: pandapowerNet | None, profiles: Profiles | None, sources: Sources
) -> Profiles | None:
    """The profiles with these loads. Without a net or a history, only what does not depend on it is checked."""
    reader = SeriesReader(section, net, sources)
    with section.collect():
        series, buses = checked_both(lambda: reader.read(section, "load", NEW_LOAD_KEYS), lambda: _buses(section, net))
        if net is not None and profiles is not None:
            index, profiles = create_new_loads(net, profiles, buses, series, **section.among(_ARGUMENTS))
            sources.notes[-1] += (
                f" It is the profile of the new loads {listed(index)} at buses {listed(buses)}, which peak at "
                f"{net.load.p_mw[index].sum():.4g} MW together."
            )
    return profiles


def _buses(section: Section, net: pandapowerNet | None) -> list[int]:
    if "buses" not in section:
        raise InputError("buses is missing. Add it.")
    return [] if net is None else find_buses(net, section.values["buses"])


def with_indices(
    section: Section, arguments: Mapping[str, Any], names: Iterable[str], net: pandapowerNet | None
) -> dict[str, Any]:
    """The arguments, in which those of these names go by the net's indices if they are given by element."""
    by_element = [name for name in names if isinstance(arguments.get(name), dict)]
    return {**arguments, **{name: _by_index(section, name, arguments[name], net) for name in by_element}}


def _by_index(section: Section, name: str, given: Mapping[str, Any], net: pandapowerNet | None) -> dict[Hashable, Any]:
    """TOML's keys are text, so digits are an index. A name stands for all elements that have it."""
    values: dict[Hashable, Any] = {}
    if net is None:
        return values
    table, noun = "load" if name.startswith("load") else "sgen", "factor" if name.endswith("factors") else "growth"
    elements = Labels(net, table)
    for key, value in given.items():
        with section.collect(), naming(name):
            as_written = key == DEFAULT or element_of(table, key)[0] != table
            labels: list[Any] = [key] if as_written else elements.find_all(element_index(key))
            if twice := [label for label in labels if label in values]:
                raise InputError(f"{key!r} gives {table} {listed(twice)} a second {noun}. Give each {table} one.")
            values |= dict.fromkeys(labels, value)
    return values
