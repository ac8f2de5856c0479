"""``pp-derplan run`` for a study with ``[pathway]``: plan the stages, check each in AC, write."""

import re
from collections.abc import Iterable
from pathlib import Path

from pp_derplan.assessment.control_words import under_control
from pp_derplan.assessment.stage_checks import StageCheck, check_stages
from pp_derplan.cli.console import Status, say
from pp_derplan.cli.folder import Folder
from pp_derplan.cli.results import HANDED_IN, other_remedies, show_results, write_net, write_results
from pp_derplan.cli.results import NAMES as PLAN_NAMES
from pp_derplan.notes import noting
from pp_derplan.plan.pathway import Pathway
from pp_derplan.planning.pathway.run import run_pathway
from pp_derplan.planning.pathway.stages import stages_of
from pp_derplan.report.pathway_tables import CONTENTS
from pp_derplan.report.stages import PathwayEvidence, dearest, file_stems
from pp_derplan.solve.clock import Clock
from pp_derplan.study_file import StudyFile

NAMES = ("pathway.json", *HANDED_IN, *(f"{name}.csv" for name in CONTENTS))
_NET = re.compile(r"net-\d+(-[\w-]+)?\.json")


def result_names(study: StudyFile, folder: Path) -> list[str]:
    """The files of a run, and those of any earlier one in the folder, which must not stay beside them."""
    if study.pathway is None:
        own = list(PLAN_NAMES)
    else:
        own = [*NAMES, *_net_names((stage.year, stage.future) for stage in stages_of(study.pathway))]
    if (folder / NAMES[0]).is_file():
        own += [*NAMES, *sorted(path.name for path in folder.iterdir() if _NET.fullmatch(path.name))]
    if (folder / PLAN_NAMES[0]).is_file():
        own += PLAN_NAMES
    return list(dict.fromkeys(own))


def _net_names(stages: Iterable[tuple[int, str | None]]) -> list[str]:
    return [f"net-{stem}.json" for stem in file_stems(stages)]


def run_stages(
    study: StudyFile, folder: Folder, *, with_history: bool, with_alternatives: bool, with_cases: bool
) -> Status:
    assert study.pathway is not None
    say(f'Planning "{study.title}" in stages. Ctrl-C stops the search and keeps the best pathway so far.', err=True)
    pathway = run_pathway(study.net, study.uncertainty, **study.pathway, **study.options)
    for plan in pathway.plans:
        plan.provenance["files_sha256"] = study.sha256
    with noting() as doubts:
        checks = _over_history(study, pathway) if with_history and pathway.status != "interrupted" else None
        check = dearest(checks) if checks and with_alternatives else None
        others = other_remedies(study, check.stage.plan, check.evaluation) if check and check.evaluation else None
        # Little work is left, and without it there is no result: only a second Ctrl-C stops it.
        with Clock().catching_interrupts():
            checks = checks or check_stages(study.net, pathway, None, with_history=False)
            evidence = PathwayEvidence(study.net, pathway, checks, list(doubts), others)
            with folder.filled() as draft:
                pathway.to_json(draft / "pathway.json")
                names = _net_names((stage.year, stage.future) for stage in evidence.stages)
                for name, plan in zip(names, pathway.plans, strict=True):
                    write_net(draft / name, study, plan)
                write_results(draft, study, evidence, with_cases)
    show_results(folder.path, study, evidence, [])
    return Status.SUCCESS if all(check.is_sound for check in checks) else Status.LIMITS_BROKEN


def _over_history(study: StudyFile, pathway: Pathway) -> list[StageCheck] | None:
    say(f"Operating each stage over its history{under_control(study.control)}, in AC. Ctrl-C skips this.", err=True)
    try:
        return check_stages(study.net, pathway, study.profiles, control=study.control)
    except KeyboardInterrupt:
        say("Interrupted. Only each stage's own cases are checked.", err=True)
        return None
