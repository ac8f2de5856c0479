"""``pp-derplan run`` for a study with ``[pathway]``: plan the stages, check each in AC, write."""

import copy
import re
from collections.abc import Iterable
from pathlib import Path

import pandapower as pp

from pp_derplan.assessment.control_words import under_control
from pp_derplan.assessment.stage_checks import StageCheck, as_table, check_stages
from pp_derplan.cli.console import Status, say
from pp_derplan.cli.folder import Folder
from pp_derplan.cli.results import NAMES as PLAN_NAMES
from pp_derplan.cli.results import write_csv
from pp_derplan.notes import noting
from pp_derplan.plan.pathway import Pathway
from pp_derplan.planning.pathway.run import run_pathway
from pp_derplan.report.pathway import PathwayEvidence
from pp_derplan.report.write import save_pathway_report
from pp_derplan.solve.clock import Clock
from pp_derplan.study_file import StudyFile
from pp_derplan.study_file.pathway import stages_of
from pp_derplan.write_back.apply import apply_plan

NAMES = ("pathway.json", "report.html", "builds.csv", "no_regret.csv", "stages.csv")
_NET = re.compile(r"net-\d+(-[\w-]+)?\.json")
#: In characters, of a future's name in a file's.
_LONGEST_NAME = 40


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
    """A future's name is the user's text. Names that a file system could not tell apart get a number."""
    names: list[str] = []
    for year, future in stages:
        stem = f"net-{year}" + ("" if future is None else "-" + re.sub(r"\W", "_", future)[:_LONGEST_NAME])
        is_taken = f"{stem}.json".casefold() in map(str.casefold, names)
        names.append(f"{stem}-{len(names)}.json" if is_taken else f"{stem}.json")
    return names


def run_stages(study: StudyFile, folder: Folder, *, with_history: bool) -> Status:
    assert study.pathway is not None
    say(f'Planning "{study.title}" in stages. Ctrl-C stops the search and keeps the best pathway so far.', err=True)
    pathway = run_pathway(study.net, study.uncertainty, **study.pathway, **study.options)
    for plan in pathway.plans:
        plan.provenance["files_sha256"] = study.sha256
    say(f"\n{pathway}\n")
    with noting() as notes:
        checks = _over_history(study, pathway) if with_history and pathway.status != "interrupted" else None
        # Little work is left, and without it there is no result: only a second Ctrl-C stops it.
        with Clock().catching_interrupts():
            checks = checks or check_stages(study.net, pathway, None, with_history=False)
            with folder.filled() as draft:
                _write_results(draft, study, PathwayEvidence(study.net, pathway, checks, list(notes)))
    table = as_table(checks).set_axis([check.stage.label for check in checks])
    say(f"AC power flow by stage:\n{table.to_string(float_format='{:.4g}'.format)}")
    for check in checks:
        for text in check.warnings:
            say(f"Warning: Stage {check.stage.label}: {text.removesuffix(' The table shedding lists all.')}")
    say(f"\nThe results are in {folder.path}. Start with {folder.path / 'report.html'}")
    return Status.SUCCESS if all(check.is_sound for check in checks) else Status.LIMITS_BROKEN


def _over_history(study: StudyFile, pathway: Pathway) -> list[StageCheck] | None:
    say(f"Operating each stage over its history{under_control(study.control)}, in AC. Ctrl-C skips this.", err=True)
    try:
        return check_stages(study.net, pathway, study.profiles, control=study.control)
    except KeyboardInterrupt:
        say("Interrupted. Only each stage's own cases are checked.", err=True)
        return None


def _write_results(folder: Path, study: StudyFile, evidence: PathwayEvidence) -> None:
    pathway, stages = evidence.pathway, evidence.stages
    pathway.to_json(folder / "pathway.json")
    checked = as_table(evidence.checks).add_prefix("ac_")
    by_stage = pathway.stages.join(pathway.spending.drop(columns=["year", "future"])).join(checked)
    for name, table in (("builds", pathway.builds), ("no_regret", pathway.no_regret), ("stages", by_stage)):
        write_csv(folder / f"{name}.csv", table)
    for stage, name in zip(stages, _net_names((stage.year, stage.future) for stage in stages), strict=True):
        net = copy.copy(study.net)
        apply_plan(net, stage.plan)
        pp.to_json(net, str(folder / name))
    save_pathway_report(folder / "report.html", evidence, study.title, study.notes)
