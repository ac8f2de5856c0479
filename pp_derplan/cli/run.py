"""``pp-derplan run`` and ``pp-derplan demo``: plan, check in AC, write."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from pp_derplan import examples
from pp_derplan.assessment.control_words import under_control
from pp_derplan.assessment.evaluation import Evaluation, evaluate_plan
from pp_derplan.assessment.stress import StressTest, calls_for_stress, stress_beside
from pp_derplan.assessment.validation import validate_plan
from pp_derplan.cli.console import Status, say
from pp_derplan.cli.folder import Folder
from pp_derplan.cli.pathway import result_names, run_stages
from pp_derplan.cli.results import other_remedies, show_results, write_net, write_results
from pp_derplan.errors import InputError, PlanningError
from pp_derplan.files import unused_name
from pp_derplan.operation.control.schedule import FORESIGHT, require_control
from pp_derplan.plan.cost_words import with_growth
from pp_derplan.plan.plan import Plan, plan_warnings
from pp_derplan.planning.run import run_plan
from pp_derplan.report.evidence import beside_forecast, gather, needs_control
from pp_derplan.solve.clock import Clock
from pp_derplan.study_file import StudyFile, read_study
from pp_derplan.uncertainty import make_uncertainty


def run_demo(out: Path | None, overwrite: bool, *, with_alternatives: bool) -> Status:
    profiles = examples.ieee33_profiles()
    net, options = examples.ieee33_net(), examples.ieee33_options()
    source = "The net, the year of data and the offers are those of the 33-bus example that comes with the program."
    study = StudyFile("IEEE 33-bus feeder", net, profiles, make_uncertainty(profiles), options, notes=[source])
    folder = _results_folder(out or unused_name("pp-derplan-demo"), overwrite, study)
    return _run(study, folder, with_history=True, with_alternatives=with_alternatives, with_cases=True)


def run_study(
    path: Path,
    out: Path | None,
    overwrite: bool,
    *,
    with_history: bool,
    with_alternatives: bool,
    with_cases: bool = True,
    control: str | None = None,
) -> Status:
    study = read_study(path)
    if control is not None:
        require_control(control)
        study = replace(study, control=control)
    if study.control != FORESIGHT and not with_history:
        raise InputError(f'The control "{study.control}" needs the history. Leave out --skip-history.')
    folder = _results_folder(out or unused_name(f"{path.stem}-results"), overwrite, study)
    say("\n".join([*study.notes, ""]), err=True)
    if study.pathway is not None:
        return run_stages(
            study, folder, with_history=with_history, with_alternatives=with_alternatives, with_cases=with_cases
        )
    return _run(study, folder, with_history=with_history, with_alternatives=with_alternatives, with_cases=with_cases)


def _results_folder(path: Path, overwrite: bool, study: StudyFile) -> Folder:
    folder = Folder(
        path, result_names(study, path), replace=overwrite, remedy="Give another folder with --out, or add --overwrite."
    )
    folder.require_writable(study.files.values())
    return folder


def _run(study: StudyFile, folder: Folder, *, with_history: bool, with_alternatives: bool, with_cases: bool) -> Status:
    say(f'Planning "{study.title}". Ctrl-C stops the search and keeps the best plan so far.', err=True)
    plan = run_plan(study.net, study.uncertainty, **study.options)
    plan.provenance["files_sha256"] = study.sha256
    evaluation, status = _over_history(study, plan) if with_history else (None, Status.SUCCESS)
    controls = _controls(study, plan, evaluation) if evaluation and needs_control(evaluation, plan) else None
    stress = _under_growth(study, plan, evaluation) if evaluation and calls_for_stress(plan) else None
    alternatives = other_remedies(study, plan, evaluation) if evaluation and with_alternatives else None
    # Little work is left, and without it there is no result: only a second Ctrl-C stops it.
    with Clock().catching_interrupts():
        validation = validate_plan(study.net, plan) if evaluation is None else evaluation.validation
        others, controlled = (False if table is None else table for table in (alternatives, controls))
        evidence = gather(study.net, plan, None, validation, evaluation, stress or False, others, controlled)
        with folder.filled() as draft:
            plan.to_json(draft / "plan.json")
            write_net(draft / "net.json", study, plan)
            write_results(draft, study, evidence, with_cases)
    # These say where, and what to do about it, which the first page leaves to its chapters.
    details = [*plan_warnings(plan), *validation.warnings, *(stress.warnings if stress else ())]
    show_results(folder.path, study, evidence, details)
    sound = validation.ok and plan.holds_in_ac is not False and plan.shedding.empty and validation.shedding.empty
    # A robust plan is only compared under high growth, and one of method "history" was made to hold there.
    sound = sound and not (stress and stress.history_plan is None and stress.warnings)
    return status if sound and plan.outages.ok.all() else Status.LIMITS_BROKEN


def _over_history(study: StudyFile, plan: Plan) -> tuple[Evaluation | None, Status]:
    """A history that is not finished must not cost the plan."""
    instead = "Only the plan's own cases are checked."
    if plan.status == "interrupted":
        say(f"The search was interrupted. {instead}", err=True)
        return None, Status.SUCCESS
    try:
        growth = plan.uncertainty.load_growth_percent[1]
        days = f"{len(study.profiles.dates)} days{with_growth(growth)}{under_control(study.control)}"
        say(f"Operating the plan over {days}, with AC power flow at each step.", err=True)
        evaluation = evaluate_plan(
            study.net,
            plan,
            study.profiles,
            load_growth_percent=growth,
            generation_growth_percent=None,
            control=study.control,
        )
        return evaluation, Status.SUCCESS
    except KeyboardInterrupt:
        say(f"Interrupted. {instead}", err=True)
        return None, Status.SUCCESS
    except PlanningError as error:
        say(f"Warning: The plan cannot be operated over the history. {instead} {error}", err=True)
        return None, Status.LIMITS_BROKEN


def _controls(study: StudyFile, plan: Plan, evaluation: Evaluation) -> pd.DataFrame | None:
    try:
        say("Comparing a control by forecast with foresight. Ctrl-C skips this.", err=True)
        return beside_forecast(study.net, plan, evaluation)
    except KeyboardInterrupt:
        say("Interrupted. The controls were not compared.", err=True)
    except PlanningError as error:
        say(f"Warning: The controls were not compared. {error}", err=True)
    return None


def _under_growth(study: StudyFile, plan: Plan, evaluation: Evaluation) -> StressTest | None:
    yardstick = "" if plan.method == "history" else ", beside a plan by method history"
    try:
        say(f"Operating it under high growth{yardstick}. Ctrl-C skips this.", err=True)
        return stress_beside(study.net, plan, evaluation)
    except KeyboardInterrupt:
        say("Interrupted. The plan was not tested under high growth.", err=True)
    except PlanningError as error:
        say(f"Warning: The plan was not tested under high growth. {error}", err=True)
    return None
