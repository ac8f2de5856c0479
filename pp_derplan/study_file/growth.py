"""``[[new_loads]]``, and the loads that ``load_growth_factors`` names."""

from collections.abc import Hashable, Mapping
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


def factors_by_index(section: Section, given: Mapping[str, Any], net: pandapowerNet | None) -> dict[Hashable, Any]:
    """TOML's keys are text, so digits are an index. A name stands for all loads that have it."""
    factors: dict[Hashable, Any] = {}
    if net is None:
        return factors
    loads = Labels(net, "load")
    for key, factor in given.items():
        with section.collect(), naming("load_growth_factors"):
            as_written = key == DEFAULT or element_of("load", key)[0] != "load"
            labels: list[Any] = [key] if as_written else loads.find_all(element_index(key))
            if twice := [label for label in labels if label in factors]:
                raise InputError(f"{key!r} gives load {listed(twice)} a second factor. Give each load one.")
            factors |= dict.fromkeys(labels, factor)
    return factors
