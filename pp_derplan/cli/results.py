"""The files that a run leaves."""

import copy
from pathlib import Path

import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.evaluation import Evaluation
from pp_derplan.assessment.stress import StressTest
from pp_derplan.assessment.validation import Validation
from pp_derplan.files import as_text
from pp_derplan.plan.plan import Plan, built, chosen
from pp_derplan.report import write_report
from pp_derplan.resources.sites import KINDS
from pp_derplan.study_file import StudyFile
from pp_derplan.write_back.apply import apply_plan

_PLAN_TABLES = ("dispatch", "worst_case", "history", "shedding", "corrections", "unkept_limits", "peaks")
_AC_TABLES = ("steps", "buses", "violations", "shedding")
_TABLES = (
    *(f"{kind.name}_sites" for kind in KINDS),
    "upgrades",
    *_PLAN_TABLES,
    *(f"ac_{name}" for name in _AC_TABLES),
    "evaluation",
    "bills",
    "stress",
)
NAMES = ("plan.json", "net.json", "report.html", *(f"{name}.csv" for name in _TABLES))


def write_results(
    folder: Path,
    study: StudyFile,
    plan: Plan,
    validation: Validation,
    evaluation: Evaluation | None,
    stress: StressTest | None,
) -> None:
    plan.to_json(folder / "plan.json")
    net = copy.copy(study.net)
    apply_plan(net, plan)
    pp.to_json(net, str(folder / "net.json"))
    tables = {
        **{f"{kind.name}_sites": _sites(rows, chosen(plan)[kind], net) for kind, rows in built(plan).items()},
        "upgrades": _upgrades(plan.upgrades, net),
        **{name: getattr(plan, name) for name in _PLAN_TABLES},
        **{f"ac_{name}": getattr(validation, name) for name in _AC_TABLES},
        **({} if evaluation is None else {"evaluation": evaluation.table.rename_axis("figure")}),
        **({} if evaluation is None else {"bills": evaluation.bills}),
        **({} if stress is None else {"stress": stress.table}),
    }
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)
    profiles = None if evaluation is None else study.profiles
    write_report(
        folder / "report.html",
        study.net,
        plan,
        profiles,
        validation=validation,
        evaluation=evaluation,
        stress=stress or False,
        title=study.title,
    )


def _sites(rows: pd.DataFrame, candidates: pd.DataFrame, net: pandapowerNet) -> pd.DataFrame:
    return rows.assign(name=candidates["name"], bus_name=rows.bus.map(net.bus["name"])).rename_axis("candidate")


def _upgrades(rows: pd.DataFrame, net: pandapowerNet) -> pd.DataFrame:
    names = [net[element]["name"].get(index) for element, index in zip(rows.element, rows.element_index, strict=True)]
    table = rows.copy()
    table.insert(2, "element_name", pd.Series(names, rows.index, dtype=object))
    return table


def write_csv(path: Path, table: pd.DataFrame) -> None:
    """With one row of headings, and the byte-order mark by which Excel knows UTF-8."""
    flat = table.set_axis([_heading(label) for label in table.columns], axis=1)
    if any(flat.index.names) or isinstance(flat.index, pd.DatetimeIndex):
        flat = flat.reset_index(names=[name or "time" for name in flat.index.names])
    for column in flat.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        flat[column] = flat[column].map(as_text)
    flat.rename(columns=as_text).to_csv(path, index=False, encoding="utf-8-sig")


def _heading(label: object) -> str:
    return " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)
