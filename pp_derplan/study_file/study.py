"""``read_study``: every table of a study file, read and checked together."""

import copy
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import require_flag, require_path
from pp_derplan.assessment.control_words import NAMES
from pp_derplan.assessment.sensitivity import CHANGES, checked_changes
from pp_derplan.errors import InputError, NotRadialError, Problems, naming
from pp_derplan.notes import rewording_warnings, unsaid
from pp_derplan.operation.control.schedule import FORESIGHT, require_control
from pp_derplan.operation.omissions import guesses
from pp_derplan.operation.operator import feeder_for
from pp_derplan.options import Options, read_options
from pp_derplan.plan.tariff_words import on_tariff, tariff_doubts
from pp_derplan.plan.works import WORK_OFFERS
from pp_derplan.planning.pathway.stages import stages_of
from pp_derplan.planning.prepared import prepare
from pp_derplan.profiles import Profiles
from pp_derplan.resources.sites import listed_kinds
from pp_derplan.resources.switching import needs_switching
from pp_derplan.study_file import upgrades
from pp_derplan.study_file.candidates import SECTIONS, add_candidates
from pp_derplan.study_file.flexible_loads import add_flexible_loads
from pp_derplan.study_file.growth import add_new_loads, with_indices
from pp_derplan.study_file.history import read_history
from pp_derplan.study_file.layout import HOMES, TABLES, TOP_KEYS
from pp_derplan.study_file.nets import read_net
from pp_derplan.study_file.pathway import on_capex_factors, read_pathway, stage_lines
from pp_derplan.study_file.section import Section
from pp_derplan.study_file.shortening import shortened
from pp_derplan.study_file.sources import Sources
from pp_derplan.study_file.vary import Variation, read_variants
from pp_derplan.uncertainty import Uncertainty, make_uncertainty
from pp_derplan.uncertainty.generation import on_generation
from pp_derplan.uncertainty.growth import on_factors
from pp_derplan.uncertainty.outlook import Outlook, under


@dataclass(frozen=True, eq=False, repr=False)
class StudyFile:
    """What a study file describes, ready for ``run_plan(study.net, study.uncertainty, **study.options)``."""

    title: str
    #: With the candidates in it.
    net: pandapowerNet
    profiles: Profiles
    uncertainty: Uncertainty
    options: dict[str, Any]
    #: The study file and each file that it names, by that name; and the SHA-256 of each.
    files: dict[str, Path] = field(default_factory=dict)
    sha256: dict[str, str] = field(default_factory=dict)
    #: What was understood of each input.
    notes: list[str] = field(default_factory=list)
    #: For ``evaluate_plan``, and the keywords for ``sensitivity``.
    control: str = FORESIGHT
    sensitivity: dict[str, Any] = field(default_factory=dict)
    #: Under ``[pathway]``, for ``run_pathway(study.net, study.uncertainty, **study.pathway, **study.options)``.
    pathway: dict[str, Any] | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        counts = ", ".join(f"{len(self.net.get(kind.table, ()))} for {kind.mass}" for kind in listed_kinds(self.net))
        counts += "".join(f", {count} in {table}" for table in WORK_OFFERS if (count := len(self.net.get(table, ()))))
        options = ", ".join(f"{name} = {value}" for name, value in {"method": Options.method, **self.options}.items())
        sources = "\n".join([*self.notes, f"Candidates: {counts}."])
        options += f"\nThe plan is evaluated {NAMES[self.control]}." * (self.control != FORESIGHT)
        return "\n\n".join([self.title, sources, repr(self.profiles), self._days(), f"Options: {options}"])

    def _days(self) -> str:
        """The representative days and the bands have no bearing on method "history"."""
        stages = [] if self.pathway is None else stage_lines(self.pathway)
        if self.options.get("method") != "history":
            return "\n".join([repr(self.uncertainty), *stages])
        planned_hours = (self.uncertainty.history or self.profiles).step_hours
        averaged = f", in steps of {planned_hours:g} h" * (planned_hours != self.profiles.step_hours)
        used = f"Planning uses every day of the history{averaged}."
        if stages:
            return "\n".join([used, *stages])
        growths = " / ".join(f"{percent:g}%" for percent in dict.fromkeys(self.uncertainty.load_growth_percent))
        lines = [f"{used} Load growth: {growths}."]
        lines += on_generation(self.uncertainty.generation_growth_percent)
        return "\n".join([*lines, *on_factors(self.uncertainty.load_growth_factors)])


def read_study(path: str | os.PathLike[str]) -> StudyFile:
    """Read a TOML study file with its net, data and candidates, and check that it can be planned.

    The result has the ``net``, the ``profiles``, the ``uncertainty`` and the ``options``, ready for
    ``run_plan(study.net, study.uncertainty, **study.options)``. Printing it shows what was understood. A study
    with ``[pathway]`` also has ``pathway``, the further arguments of ``run_pathway``.

    Raises one ``InputError`` with every problem found.
    """
    require_path(path)
    variant, *_ = read_variants(Path(path))
    if variant.choices:
        raise InputError(f"{path} has a [vary] table, so it is many studies. Use pp-derplan batch, or remove [vary].")
    return checked(load(variant))


def checked(study: StudyFile) -> StudyFile:
    """The study, if the planner accepts it."""
    top = Section("", {}, Problems())
    with top.collect():
        prepared = prepare(study.net, study.uncertainty, study.options)
    top.problems.raise_if_any()
    _check_stages(study, top)
    options = asdict(prepared.options)
    study.notes.extend([*guesses(prepared.feeder, study.profiles), *on_tariff(options)])
    study.notes.extend(tariff_doubts(options, prepared.uncertainty.history))
    return study


def _check_stages(study: StudyFile, top: Section) -> None:
    """What is doubtful has been said for the study without growth, and planning says it for each stage."""
    seen: list[Outlook] = [Outlook()]
    for stage in stages_of(study.pathway) if study.pathway else ():
        if stage.outlook not in seen:
            seen.append(stage.outlook)
            with top.collect(), naming(f"stage {stage.label}"), unsaid():
                prepare(study.net, under(stage.outlook, study.uncertainty), study.options)
    top.problems.raise_if_any()


def load(variant: Variation) -> StudyFile:
    """Notes and warnings end up in results that are handed on, so they name no folder of this machine."""
    sources = Sources(variant.path.parent, {variant.path.name: variant.path})
    with rewording_warnings(sources.without_paths):
        study = _load(variant, sources)
    study.notes[:] = map(sources.without_paths, study.notes)
    return study


def _load(variant: Variation, sources: Sources) -> StudyFile:
    top = Section("", variant.document, Problems())
    top.allow(TOP_KEYS, HOMES)
    repeated = (*SECTIONS, *upgrades.KEYS, "new_loads", "flexible_loads")
    sections = {name: top.table(name) for name in TABLES if name not in repeated}
    for name, section in sections.items():
        section.allow(TABLES[name], HOMES)
    with top.collect():
        title = top.text("title") if "title" in top else variant.path.stem
    net = read_net(sections["net"], sources)
    for kind in SECTIONS:
        for section in top.tables(kind):
            add_candidates(section, kind, net, sources)
    for name in upgrades.KEYS:
        for section in top.tables(name):
            upgrades.add_upgrades(section, name, net)
    stage_history = partial(_stage_history, top, copy.deepcopy(net) if "pathway" in top else None, sources)
    profiles = _history(top, sections["profiles"], net, sources)
    # After a fault, new loads that other tables name may be missing from the net.
    has_all_loads = not (top.problems and "new_loads" in top)
    for section in top.tables("flexible_loads"):
        add_flexible_loads(section, net if has_all_loads else None, sources.notes)
    uncertainty = _uncertainty(sections["uncertainty"], net if has_all_loads else None, profiles)
    options, pathway = _options(sections["plan"]), None
    if "pathway" in top:
        options = {"method": "history", **options}
        pathway = read_pathway(
            sections["pathway"], sections["uncertainty"], net if has_all_loads else None, stage_history
        )
    control, changes = _control(sections["evaluation"]), _sensitivity(sections["sensitivity"])
    if top.problems and net is not None:
        # Its loops are no fault if the plan may open them.
        with top.collect(), suppress(*[NotRadialError] * ("offer_switching" in top or needs_switching(net))):
            feeder_for(net, Options())  # The net's own faults belong in the same list.
    top.problems.raise_if_any()
    assert profiles is not None and uncertainty is not None
    sources.notes += on_capex_factors(pathway or {})
    return StudyFile(
        title,
        net,
        profiles,
        uncertainty,
        options,
        sources.files,
        sources.digests(),
        sources.notes,
        control,
        changes,
        pathway=pathway,
    )


def _history(top: Section, section: Section, net: pandapowerNet | None, sources: Sources) -> Profiles | None:
    """It is shortened last, since a new load's file would bring its own step back."""
    profiles = read_history(section, net, sources)
    for new_loads in top.tables("new_loads"):
        profiles = add_new_loads(new_loads, net, profiles, sources)
    return None if profiles is None else shortened(section, profiles, sources.notes)


def _stage_history(top: Section, net: pandapowerNet | None, sources: Sources, own: Section) -> Profiles | None:
    """``[profiles]`` with a stage's keys in place of its own, and the new loads, which the net does not have yet."""
    own.allow(TABLES["profiles"])
    if top.problems:  # Those of the other tables would be repeated.
        return None
    net, n_notes = copy.deepcopy(net), len(sources.notes)
    profiles = _history(top, replace(own, values={**top.table("profiles").values, **own.values}), net, sources)
    # Only what was understood of the stage's own files is news.
    known = {note.partition(":")[2] or note for note in sources.notes[:n_notes]}
    sources.notes[n_notes:] = [
        note for note in sources.notes[n_notes:] if (note.partition(":")[2] or note) not in known
    ]
    return profiles


def _control(section: Section) -> str:
    control = section.values.get("control", FORESIGHT)
    with section.collect():
        require_control(control)
    return control


def _sensitivity(section: Section) -> dict[str, Any]:
    with section.collect():
        checked_changes(section.among(CHANGES))
    with section.collect():
        require_flag("count_shedding", section.values.get("count_shedding", True))
    return section.among(TABLES["sensitivity"])


def _uncertainty(section: Section, net: pandapowerNet | None, profiles: Profiles | None) -> Uncertainty | None:
    arguments = section.among(TABLES["uncertainty"])
    if arguments.get("n_days") == "all":
        arguments["n_days"] = None
    arguments = with_indices(section, arguments, ("load_growth_factors", "generation_growth_percent"), net)
    with section.collect():
        if profiles is not None:
            return make_uncertainty(profiles, **arguments)
        _check_without_history(arguments)
    return None


def _check_without_history(arguments: dict[str, Any]) -> None:
    """``make_uncertainty`` lists the faults of its other arguments beside that of the missing profiles."""
    missing: Any = None
    try:
        make_uncertainty(missing, **arguments)
    except InputError as error:
        Problems(problem for problem in error.problems if not problem.startswith("profiles ")).raise_if_any()


def plan_options(table: Mapping[str, Any]) -> dict[str, Any]:
    """The known keys of ``[plan]``. TOML has no None, which ``[vary]`` needs for "no limit"."""
    return {name: None if value == "none" else value for name, value in table.items() if name in TABLES["plan"]}


def _options(section: Section) -> dict[str, Any]:
    options = plan_options(section.values)
    with section.collect():
        read_options(options)
    return options
