"""``[pathway]``: the stages of a study, as the arguments of ``run_pathway``."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import as_list
from pp_derplan.planning.pathway.stages import ARGUMENTS, stages_of
from pp_derplan.profiles import Profiles
from pp_derplan.study_file.growth import with_indices
from pp_derplan.study_file.section import Section
from pp_derplan.uncertainty.generation import generation_text
from pp_derplan.uncertainty.growth import load_growth_text
from pp_derplan.uncertainty.outlook import Outlook, growth_arguments

KEYS = ARGUMENTS
OUTLOOK_KEYS = tuple(field.name for field in fields(Outlook))
_GROWTHS = ("load_growth_percent", "generation_growth_percent")
#: The keys of ``[uncertainty]`` whose place each stage's growth takes.
_REPLACED = (*_GROWTHS, "load_growth_factors")
#: A key this like one of an outlook's is a misspelling of it, and no future's name.
_ALIKE = 0.7

HistoryReader = Callable[[Section], Profiles | None]


def read_pathway(
    section: Section, uncertainty: Section, net: pandapowerNet | None, read_history: HistoryReader
) -> dict[str, Any]:
    """``read_history`` reads the ``profiles`` table of a stage."""
    for key in uncertainty.among(_REPLACED):
        uncertainty.report(f"{key} has no effect beside [pathway]. Give each stage's growth in [pathway.stages].")
    arguments, n_problems = section.among(KEYS), len(section.problems)
    for key, example in (("stages", "{ 2026 = 0, 2035 = 30 }"), ("end_year", "2050")):
        if key not in section:
            section.report(f"The key {key} is missing. Add it, as in {key} = {example}.")
    stages = section.table("stages")
    arguments["stages"] = _by_year({year: _stage(stages, year, net, read_history) for year in stages.values})
    if isinstance(factors := arguments.get("capex_factors"), dict):
        arguments["capex_factors"] = {kind: _by_year(own) for kind, own in factors.items()}
    if len(section.problems) == n_problems:
        with section.collect():
            stages_of(arguments)
    return arguments


def on_capex_factors(arguments: Mapping[str, Any]) -> list[str]:
    """Notes for the results, since a ``Pathway`` shows only the prices that were paid."""
    return [
        f"The overnight costs of the kind {kind} are multiplied by "
        f"{', '.join(f'{factor:g} from {year}' for year, factor in sorted(by_year.items()))}."
        for kind, by_year in arguments.get("capex_factors", {}).items()
        if by_year
    ]


def stage_lines(arguments: Mapping[str, Any]) -> list[str]:
    """What was understood of each stage."""
    lines = ["Stages:"]
    for stage in stages_of(arguments):
        outlook, growth = stage.outlook, growth_arguments(stage.outlook)
        loads = load_growth_text(as_list(growth["load_growth_percent"]), growth["load_growth_factors"] or {})
        parts = [f"through {stage.last_year}", *[f"weight {stage.future_weight:.3g}"] * (stage.future is not None)]
        parts += [f"load growth {loads}", f"generation growth {generation_text(outlook.generation_growth_percent)}"]
        parts += ["its own profiles"] * (outlook.profiles is not None)
        lines.append(f"  {stage.label}: {', '.join(parts)}")
    return lines


def _by_year(table: Any) -> Any:
    """TOML's keys are text. Anything else stays, for the check of the arguments to name."""
    if not isinstance(table, dict):
        return table
    return {int(key) if key.isdecimal() and key == str(int(key)) else key: value for key, value in table.items()}


def _stage(stages: Section, year: str, net: pandapowerNet | None, read_history: HistoryReader) -> Any:
    value = stages.values[year]
    if not isinstance(value, dict) or any(get_close_matches(key, OUTLOOK_KEYS, 1, _ALIKE) for key in value):
        return _outlook(stages, year, net, read_history)
    return {future: _outlook(stages.table(year), future, net, read_history) for future in value}


def _outlook(parent: Section, key: str, net: pandapowerNet | None, read_history: HistoryReader) -> Any:
    """A value that is no table stays as it is: the load growth."""
    if not isinstance(parent.values[key], dict):
        return parent.values[key]
    section = parent.table(key)
    section.allow(OUTLOOK_KEYS)
    arguments = with_indices(section, section.among(_GROWTHS), _GROWTHS, net)
    profiles = read_history(section.table("profiles")) if "profiles" in section else None
    with section.collect():
        return Outlook(**arguments, profiles=profiles)
    return None
