"""A pathway's results as flat tables, for the workbook and for CSV files."""

import pandas as pd

from pp_derplan.assessment.failures import failure_table
from pp_derplan.plan.pathway import BASELINES
from pp_derplan.report.evidence import Evidence
from pp_derplan.report.first_page import asked
from pp_derplan.report.result_tables import CONTENTS as OF_A_PLAN
from pp_derplan.report.result_tables import extremes, failures, flattened, open_points
from pp_derplan.report.stages import PathwayEvidence

_BY_STAGE = ["failures", "open_points", "outages", "outages_nothing_built", "curtailment", "evaluation"]
_BY_STAGE += ["alternatives", "ac_branches", "ac_buses", "ac_violations", "ac_shedding"]
#: By name, what each table holds, in the order in which a reader wants them.
CONTENTS = {
    "stages": "Each stage's weight, costs and saving, its AC check, and what it asks of others",
    "measures": "Each measure by stage, with its place, type, length and investment",
    "builds": "The same as the pathway keeps them, with the sizes as numbers",
    "no_regret": "What every future builds",
    "baselines": "The present cost of the pathway, its lower bound, and the cost of the other ways to plan",
    **{name: f"{OF_A_PLAN[name]}, by stage" for name in _BY_STAGE},
    "history": OF_A_PLAN["history"],
}


def result_tables(evidence: PathwayEvidence) -> dict[str, pd.DataFrame]:
    """Those of ``CONTENTS`` that are known. A table that each stage has begins with its ``year`` and ``future``."""
    pathway, parts = evidence.pathway, dict[str, list[pd.DataFrame]]()
    for stage, own, measures in zip(evidence.stages, evidence.by_stage, evidence.measures, strict=True):
        for name, table in {"measures": measures, **_of_stage(own)}.items():
            if table is not None:
                flat = flattened(table)
                parts.setdefault(name, []).append(
                    flat.assign(year=stage.year, future=stage.future)[["year", "future", *flat]]
                )
    tables = {
        name: pd.concat([table for table in own if len(table)] or own[:1], ignore_index=True)
        for name, own in parts.items()
    }
    checked = [
        {"checked_in": "history" if each.evaluation else "own cases", **each.figures} for each in evidence.checks
    ]
    stages = pathway.stages.join(pathway.spending.drop(columns=["year", "future"])).assign(savings=evidence.savings)
    others = pd.DataFrame(map(asked, evidence.by_stage)).drop(columns="unserved_mwh")
    tables["stages"] = stages.join(pd.DataFrame(checked).add_prefix("ac_")).join(others)
    costs = {"pathway": pathway.cost, "lower_bound": pathway.lower_bound, "upper_bound": pathway.upper_bound}
    costs |= {name: pathway.baselines.get(name) for name in BASELINES}  # type: ignore[misc]
    tables["baselines"] = pd.DataFrame({"way": list(costs), "present_cost": list(costs.values())})
    tables |= {name: getattr(pathway, name) for name in ("builds", "no_regret", "history")}
    return {name: flattened(tables[name]) for name in CONTENTS if name in tables}


def _of_stage(evidence: Evidence) -> dict[str, pd.DataFrame | None]:
    plan, check, evaluation, others = evidence.plan, evidence.checks[0], evidence.evaluation, evidence.alternatives
    return {
        "failures": failures(evidence, failure_table(evidence.unbuilt)),
        "open_points": open_points(evidence),
        "outages": plan.outages if plan.options["n_minus_1"] else None,
        "outages_nothing_built": evidence.unbuilt_outages,
        "curtailment": check.curtailment,
        "evaluation": None if evaluation is None else evaluation.table.rename_axis("figure"),
        "alternatives": None if others is None else others.drop(columns="plan"),
        **extremes(evidence),
        "ac_violations": check.violations,
        "ac_shedding": check.shedding,
    }
