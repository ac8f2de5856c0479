"""The critical cases as a ZIP file of pandapower nets with an index, and the report's chapter that names them."""

import io
import os
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.binding_steps import HIGH, LOW, binding_steps, step_text
from pp_derplan.assessment.validation import Validation
from pp_derplan.files import write_atomically
from pp_derplan.grid.private import converges
from pp_derplan.notes import unsaid
from pp_derplan.plan.plan import builds_nothing
from pp_derplan.report.evidence import Evidence
from pp_derplan.report.glossary import capitalised
from pp_derplan.report.parts import Block, ReportTable
from pp_derplan.report.result_tables import as_csv
from pp_derplan.report.wording import power
from pp_derplan.write_back.critical_cases import CriticalCase, critical_cases

INDEX = "index.csv"
_SIDES = {True: "plan", False: "nothing-built"}
_BRANCHES = ("line", "trafo", "trafo3w")
_FIGURES = ["max_loading_percent", "loading_at", "min_vm_pu", "min_vm_bus", "max_vm_pu", "import_mw", "unsupplied_mw"]
_COLUMNS = ["file", "case", "built", "when", "way_out", "covered", "converges", *_FIGURES, "shed_mw"]
_HOW = (
    "Each critical case is a pandapower net, with the powers and the switching of one step. A colleague needs only "
    "pandapower: net = pp.from_json(file), then pp.runpp(net). The command run writes them to critical_cases.zip, and "
    f"so does write_critical_cases. Its {INDEX} says what each net should show."
)


def save_cases(path: str | os.PathLike[str], by_folder: Mapping[str, Evidence]) -> pd.DataFrame:
    """Returns the index. A pathway has a folder for each stage, and a plan the one called ""."""
    rows, content = [], io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive, unsaid():
        for folder, evidence in by_folder.items():
            for case in _cases(evidence):
                name = f"{folder}/" * bool(folder) + _file_name(case.name, case.has_plan)
                archive.writestr(name, pp.to_json(case.net))
                rows.append({"file": name, **_described(case), **_solved(case.net)})
        index = pd.DataFrame(rows, columns=_COLUMNS).astype({"min_vm_bus": "Int64"})
        archive.writestr(INDEX, as_csv(index))
    write_atomically(path, content.getvalue())
    return index


def _cases(evidence: Evidence) -> Iterator[CriticalCase]:
    plan, profiles = evidence.plan, None if evidence.evaluation is None else evidence.evaluation.profiles
    outages = evidence.unbuilt_outages
    return critical_cases(evidence.net, plan, evidence.checks[0], profiles, outages, not builds_nothing(plan))


def _file_name(name: str, has_plan: bool) -> str:
    return f"{_SIDES[has_plan]}/{name.replace(' of ', ' ').replace(' ', '-')}.json"


def _described(case: CriticalCase) -> dict[str, Any]:
    own = {name: getattr(case, name) for name in ("when", "way_out", "covered", "shed_mw")}
    return {"case": case.name, "built": "plan" if case.has_plan else "nothing", **own}


def _solved(net: pandapowerNet) -> dict[str, Any]:
    """What ``runpp`` finds."""
    if not converges(net):
        return {"converges": False}
    vm_pu = net.res_bus.vm_pu
    loading = pd.concat({table: net[f"res_{table}"].loading_percent.astype(float) for table in _BRANCHES}).dropna()
    loads = net.load[net.load.in_service.astype(bool)]
    return {
        "converges": True,
        "max_loading_percent": loading.max(),
        "loading_at": "{} {}".format(*loading.idxmax()) if len(loading) else "",
        "min_vm_pu": vm_pu.min(),
        "min_vm_bus": vm_pu.idxmin(),
        "max_vm_pu": vm_pu.max(),
        "import_mw": net.res_ext_grid.p_mw.sum() + net.res_gen.p_mw.sum(),
        "unsupplied_mw": loads.p_mw[np.isnan(vm_pu[loads.bus].to_numpy())].sum(),
    }


def chapter(evidence: Evidence) -> list[Block]:
    sides = {True: evidence.checks[0]} | ({} if builds_nothing(evidence.plan) else {False: evidence.unbuilt})
    rows = [
        [_file_name(name, has_plan), step_text(label), _shown(check, name, label)]
        for has_plan, check in sides.items()
        for name, label in binding_steps(check).items()
    ]
    note = _on_outages(evidence, "")
    return [_HOW, ReportTable("The steps that bind", ["File", "Step", "It shows"], rows, note=note)]


def chapter_of_stages(by_folder: Mapping[str, Evidence]) -> list[Block]:
    folder, evidence = next(iter(by_folder.items()))
    names = ", ".join(name for name in binding_steps(evidence.checks[0]))
    text = (
        f"Each stage has a folder: {', '.join(by_folder)}. In it, {_SIDES[True]} has the net as planned and "
        f"{_SIDES[False]} the net of today under that stage's growth, each in its steps of the {names}. "
    )
    return [_HOW, text + _on_outages(evidence, f"{folder}/")]


def _on_outages(evidence: Evidence, folder: str) -> str:
    if (outages := evidence.plan.outages[~evidence.plan.outages.stub]).empty:
        return ""
    example = _file_name(f"outage {outages.element.iloc[0]} {outages.element_index.iloc[0]}", True)
    return (
        f"Each outage but those of stubs has a net too, such as {folder}{example}, with its way out switched. "
        f"{_SIDES[False]} has those that are not covered without the plan."
    )


def _shown(check: Validation, name: str, label: Any) -> str:
    step = check.steps.loc[label]
    if not step.converged:
        return "The power flow diverges"
    figures = {
        LOW: f"{step.min_vm_pu:.3f} pu",
        HIGH: f"{step.max_vm_pu:.3f} pu",
        "highest import": power(step.import_mw),
        "highest export": power(step.export_mw),
        "highest loading": f"{step.max_loading_percent:.1f} %",
    }
    return capitalised(name) + (f": {figures[name]}" if name in figures else "")
