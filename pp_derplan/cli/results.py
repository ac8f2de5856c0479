"""The files that a run leaves."""

import copy
import re
import warnings
from pathlib import Path

import pandapower as pp
import pandas as pd

from pp_derplan.assessment.evaluation import Evaluation
from pp_derplan.assessment.stress import StressTest
from pp_derplan.assessment.validation import Validation
from pp_derplan.cli.console import say
from pp_derplan.errors import PlanningWarning
from pp_derplan.files import as_text
from pp_derplan.plan.curtailment_text import on_curtailment
from pp_derplan.plan.plan import Plan
from pp_derplan.plotting.geodata import bus_points
from pp_derplan.report.controls import control_alerts, control_answer
from pp_derplan.report.evidence import gather
from pp_derplan.report.geojson import why_not_on_earth, write_geojson
from pp_derplan.report.result_tables import CONTENTS, flattened, result_tables
from pp_derplan.report.wording import default_title
from pp_derplan.report.workbook import save_workbook
from pp_derplan.report.write import save_report
from pp_derplan.study_file import StudyFile
from pp_derplan.write_back.apply import apply_plan

NAMES = ("plan.json", "net.json", "report.html", "plan.xlsx", "plan.geojson", *(f"{name}.csv" for name in CONTENTS))


def write_results(
    folder: Path,
    study: StudyFile,
    plan: Plan,
    validation: Validation,
    evaluation: Evaluation | None,
    stress: StressTest | None,
    alternatives: pd.DataFrame | None,
    controls: pd.DataFrame | None,
) -> None:
    plan.to_json(folder / "plan.json")
    net = copy.copy(study.net)
    with warnings.catch_warnings():
        # The plan's printout has told of the curtailment.
        for text in on_curtailment(plan.pv_curtailment):
            warnings.filterwarnings("ignore", re.escape(text), PlanningWarning)
            say("net.json has the new PV at its installed power, so runpp may find limits broken.", err=True)
        apply_plan(net, plan)
    pp.to_json(net, str(folder / "net.json"))
    others, controlled = (False if table is None else table for table in (alternatives, controls))
    evidence = gather(study.net, plan, None, validation, evaluation, stress or False, others, controlled)
    for headline, text in control_alerts(evidence):
        say(f"Warning: {headline} {text}", err=True)
    for text in control_answer(evidence).values():
        say(text)
    tables, title = result_tables(evidence), study.title or default_title(study.net, plan)
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)
    save_report(folder / "report.html", evidence, title, study.notes)
    save_workbook(folder / "plan.xlsx", evidence, title, tables)
    if (reason := why_not_on_earth(study.net)) is None:
        write_geojson(folder / "plan.geojson", study.net, plan)
    elif len(bus_points(study.net)):
        say(f"There is no plan.geojson. {reason}", err=True)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """With one row of headings, and the byte-order mark by which Excel knows UTF-8."""
    flat = flattened(table)
    for column in flat.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        flat[column] = flat[column].map(as_text)
    flat.rename(columns=as_text).to_csv(path, index=False, encoding="utf-8-sig")
