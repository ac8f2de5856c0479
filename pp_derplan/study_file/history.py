"""The ``[profiles]`` table: a source of series, overlaid with the user's files, and lined up."""

from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, warn
from pp_derplan.examples import ieee33_profiles
from pp_derplan.notes import noting, unsaid
from pp_derplan.plan.works import WORK_OFFERS
from pp_derplan.profiles import Profiles
from pp_derplan.profiles.controllers import controller_tables, followed_controllers
from pp_derplan.profiles.given import PRICES
from pp_derplan.profiles.plausibility import LOW_YIELD
from pp_derplan.profiles.simbench_profiles import simbench_pv, simbench_tables
from pp_derplan.resources.sites import KINDS
from pp_derplan.study_file import shortening
from pp_derplan.study_file.section import Section
from pp_derplan.study_file.series import SeriesReader
from pp_derplan.study_file.sources import Sources

SOURCES = ("ieee33", "simbench", "controllers", "files")
_SOURCE_OF_KEY = {"simbench_pv": "simbench", "start": "controllers", "source_step_hours": "controllers"}
_FILE_KEYS = ("load", "load_table", "load_shape", "sgen", "sgen_table", "pv")
KEYS = ("source", *_SOURCE_OF_KEY, "timezone", *_FILE_KEYS, *PRICES, *shortening.KEYS)


def read_history(section: Section, net: pandapowerNet | None, sources: Sources) -> Profiles | None:
    """None if it cannot be had; the section's problems then say why."""
    with unsaid(), noting() as notes:
        profiles = _read(section, net, sources)
    if net is not None and "pv" not in section and _has_offers(net) and not len(net.get("pv_candidate", ())):
        # A source brings its sun unasked. Whether PV would pay under it is nothing to a plan that can build none.
        notes = [note for note in notes if LOW_YIELD not in note]
    for note in notes:
        warn(note)
    if profiles is not None:
        profiles.notes = tuple(map(sources.without_paths, notes))
        if section.values.get("source") == "controllers":
            profiles.controllers = followed_controllers(net)
    return profiles


def _read(section: Section, net: pandapowerNet | None, sources: Sources) -> Profiles | None:
    n_problems = len(section.problems)
    reader = SeriesReader(section, net, sources)
    powers = {element: reader.powers(element) for element in ("load", "sgen")}
    own: dict[str, Any] = {key: reader.price(key) for key in PRICES if key in section}
    if "pv" in section:
        own["pv_pu"] = reader.pv()
    if net is None:
        return None
    with section.collect():
        tables = _source_tables(section, net, sources) | own
        _require_sun_and_price(section, tables, net)
        if len(section.problems) == n_problems:
            return Profiles(**_with_powers(tables, powers), **section.among(["timezone"]))
    return None


def _source_tables(section: Section, net: pandapowerNet, sources: Sources) -> dict[str, Any]:
    default = "simbench" if isinstance(net.get("profiles"), dict) and net["profiles"] else "files"
    source = section.choice("source", SOURCES) if "source" in section else default
    for key, needed in _SOURCE_OF_KEY.items():
        if key in section and source != needed:
            section.report(f'{key} only applies to source = "{needed}". Set that, or leave {key} out.')
    if source == "files":
        return {}
    sources.notes.append(f"Series that no file gives come from the source {source!r}.")
    if source == "controllers":
        return dict(controller_tables(net, section.values.get("start"), section.values.get("source_step_hours")))
    if source == "simbench":
        name = section.text("simbench_pv") if "simbench_pv" in section else None
        return simbench_tables(net) | ({} if "pv" in section else {"pv_pu": simbench_pv(net, name)})
    example = ieee33_profiles()
    return {"load_p_mw": example.load_p_mw, "pv_pu": example.pv_pu, "price_per_mwh": example.price_per_mwh}


def _require_sun_and_price(section: Section, tables: dict[str, Any], net: pandapowerNet) -> None:
    if "pv_pu" not in tables and len(net.get("pv_candidate", ())):
        section.report('PV candidates need the output of a plant. Add pv = "<file>".')
    # Where nothing on offer has active power, no choice need depend on the price.
    has_power = any(kind.power and len(net.get(kind.table, ())) for kind in KINDS)
    if "price_per_mwh" not in tables and (has_power or not _has_offers(net)):
        raise InputError("price_per_mwh is missing. Give a number, or a file.")


def _has_offers(net: pandapowerNet) -> bool:
    return any(len(net.get(table, ())) for table in (*(kind.table for kind in KINDS), *WORK_OFFERS))


def _with_powers(tables: dict[str, Any], powers: dict[str, list[pd.DataFrame]]) -> dict[str, Any]:
    joined: dict[str, Any] = {"load_p_mw": None, **tables}
    for element, own in powers.items():
        if own:
            joined[f"{element}_p_mw"] = _overlaid([*own, tables.get(f"{element}_p_mw", pd.DataFrame())])
        if f"{element}_q_mvar" in tables:
            # The source's reactive power belongs to the active power that a file has replaced.
            replaced = [index for table in own for index in table]
            kept = tables[f"{element}_q_mvar"].drop(columns=replaced, errors="ignore")
            joined[f"{element}_q_mvar"] = kept if kept.shape[1] else None
    return joined


def _overlaid(tables: list[pd.DataFrame]) -> pd.DataFrame | dict[int, pd.Series]:
    """Each element's series from the first table that has it."""
    columns: dict[int, pd.Series] = {}
    for table in tables:
        columns |= {index: table[index] for index in table if index not in columns}
    return tables[0] if len(columns) == tables[0].shape[1] else columns
