"""What the run of a plan and that of a pathway share: the other remedies, the files and the printout."""

import copy
import re
import warnings
from pathlib import Path

import pandapower as pp
import pandas as pd

from pp_derplan.assessment.evaluation import Evaluation
from pp_derplan.cli.console import say
from pp_derplan.comparisons.alternatives import other_offers, price_alternatives
from pp_derplan.errors import PlanningError, PlanningWarning
from pp_derplan.plan.curtailment_text import on_curtailment
from pp_derplan.plan.plan import Plan
from pp_derplan.plotting.geodata import bus_points
from pp_derplan.report.evidence import Evidence
from pp_derplan.report.geojson import why_not_on_earth, write_geojson
from pp_derplan.report.result_tables import CONTENTS, as_csv
from pp_derplan.report.stages import PathwayEvidence
from pp_derplan.report.wording import default_title
from pp_derplan.report.workbook import save_workbook, tables_of
from pp_derplan.report.write import first_page_of, save_critical_cases, save_report
from pp_derplan.study_file import StudyFile
from pp_derplan.write_back.apply import apply_plan

HANDED_IN = ("report.html", "plan.xlsx", "plan.geojson", "critical_cases.zip", "critical_cases.csv")
NAMES = ("plan.json", "net.json", *HANDED_IN, *(f"{name}.csv" for name in CONTENTS))


def other_remedies(study: StudyFile, plan: Plan, evaluation: Evaluation) -> pd.DataFrame | None:
    try:
        if names := list(other_offers(study.net, plan)):
            say(
                f"Pricing the other remedies, each alone: {', '.join(names)}. Each takes a plan and a pass over the "
                "history. Ctrl-C skips this, and so does --skip-alternatives.",
                err=True,
            )
        return price_alternatives(study.net, plan, evaluation, on_start=lambda name: say(f"  {name} ...", err=True))
    except KeyboardInterrupt:
        say("Interrupted. The other remedies were not priced.", err=True)
    except PlanningError as error:
        say(f"Warning: The other remedies were not priced. {error}", err=True)
    return None


def write_net(path: Path, study: StudyFile, plan: Plan) -> None:
    """The study's net with the plan built."""
    net = copy.copy(study.net)
    with warnings.catch_warnings():
        # The report tells of the curtailment.
        for text in on_curtailment(plan.pv_curtailment):
            warnings.filterwarnings("ignore", re.escape(text), PlanningWarning)
            say(f"{path.name} has the new PV at its installed power, so runpp may find limits broken.", err=True)
        apply_plan(net, plan)
    pp.to_json(net, str(path))


def write_results(folder: Path, study: StudyFile, evidence: Evidence | PathwayEvidence, with_cases: bool) -> None:
    """The files that a plan and a pathway both have."""
    plan = evidence.plan if isinstance(evidence, Evidence) else evidence.pathway
    say("Writing the report and the tables.", err=True)
    tables, title = tables_of(evidence), study.title or default_title(study.net, plan)
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)
    save_report(folder / "report.html", evidence, title, study.notes)
    save_workbook(folder / "plan.xlsx", evidence, title, tables)
    if with_cases:
        _write_cases(folder, evidence)
    if (reason := why_not_on_earth(study.net)) is None:
        write_geojson(folder / "plan.geojson", study.net, plan)
    elif len(bus_points(study.net)):
        say(f"There is no plan.geojson. {reason}", err=True)


def _write_cases(folder: Path, evidence: Evidence | PathwayEvidence) -> None:
    """A case that cannot be operated must not cost the plan."""
    say("Writing the critical cases. With many outages that takes a while: run --skip-cases leaves it out.", err=True)
    try:
        write_csv(folder / "critical_cases.csv", save_critical_cases(folder / "critical_cases.zip", evidence))
    except PlanningError as error:
        say(f"Warning: The critical cases were not written. {error}", err=True)


def show_results(folder: Path, study: StudyFile, evidence: Evidence | PathwayEvidence, warnings: list[str]) -> None:
    """The answer first, as the report's first page has it, and last where the files are."""
    say("", err=True)
    say(first_page_of(evidence, study.notes).as_text())
    notes = [f"- {note}" for note in evidence.notes if note not in study.notes]
    for lines in ([f"WARNING: {text}" for text in warnings], ["Notes:", *notes] * bool(notes)):
        if lines:
            say("\n".join(["", *lines]))
    cases = ", and nets for runpp in critical_cases.zip" * (folder / "critical_cases.zip").exists()
    say(f"\nThe results are in {folder}: the tables as CSV and in plan.xlsx{cases}.")
    say(f"Start with {folder / 'report.html'}")


def write_csv(path: Path, table: pd.DataFrame) -> None:
    path.write_bytes(as_csv(table))
