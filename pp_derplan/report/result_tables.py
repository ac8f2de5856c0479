"""A plan's results as flat tables of numbers, for the workbook and for CSV files."""

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.evaluation import recorded_energies
from pp_derplan.assessment.validation import Validation
from pp_derplan.files import as_text
from pp_derplan.operation.dispatch import TOTALS
from pp_derplan.options import Options
from pp_derplan.plan.open_points import open_point_table
from pp_derplan.plan.plan import Plan, built, chosen
from pp_derplan.plan.works import Works
from pp_derplan.report import measures
from pp_derplan.report.evidence import Evidence
from pp_derplan.resources import flexible
from pp_derplan.resources.sites import KINDS, listed_kinds

#: By name, what each table holds, in the order in which a reader wants them.
CONTENTS = {
    "measures": "Each measure, with its place, type, length and investment",
    "costs": "The yearly costs that the saving rests on, and the plan's own cost with its bounds",
    "failures": "Each limit that is broken with nothing built, at its worst",
    **{f"{kind.name}_sites": f"The {kind.mass} to build" for kind in KINDS},
    "upgrades": "What each upgraded line or transformer becomes",
    "settings": "The set points, taps and Q curves that change",
    "switching": "The switches and lines whose normal state changes",
    "new_lines": "The new lines, and whether each is run closed",
    "open_points": "Where the net is open today and with the plan, if the plan changes that",
    "outages": "Each single outage, and the open point that mends it",
    "outages_nothing_built": "Each single outage with nothing built",
    "curtailment": "What each existing generator offers and loses in a year, in the steps that were checked",
    "evaluation": "Yearly costs, returns and energies over the history, beside building nothing",
    "alternatives": "What the other remedies would cost a year",
    "controls": "What the plan saves and its batteries earn a year, with foresight and without",
    "cash_flow": "The money that the plan moves in each year, against building nothing",
    "bills": "The bill for the recorded days of each month, and their highest import{losses}",
    "demand_charges": "The measured and billed peak of each demand charge and period, and its part of a year's cost",
    "energies": "The energies of the recorded days of each month{losses}",
    "stress": "Costs and shed load at the expected and at a high load growth",
    "peaks": "The peaks that the plan pays for, as planned{losses}",
    "ac_branches": "The highest loading of each line and transformer in AC",
    "ac_buses": "The lowest and highest voltage of each bus in AC",
    "ac_violations": "Each limit that the plan breaks in AC, by step",
    "ac_shedding": "The load that is shed in the steps that were checked",
    "ac_steps": "The extremes, losses, import and export of each step in AC",
    "schedule": "The operation in every step of the history, as it was billed{losses}. A heading is a quantity "
    "and an element's index",
    "dispatch": "The operation on the days that the plan keeps, as it was planned, with the same headings",
    "worst_case": "The loads and the sun that cost most, for a robust plan",
    "shedding": "The load that is shed as planned; of a long list, only the largest amounts",
    "corrections": "The limits of the lossless model that were corrected for AC",
    "unkept_limits": "The limits that no design keeps",
    "history": "The search's bounds by iteration",
}
_OF_PLAN = ("dispatch", "worst_case", "history", "shedding", "corrections", "unkept_limits", "peaks")


def contents(name: str, plan: Plan) -> str:
    return CONTENTS[name].format(losses=f", with{'' if Options(**plan.options).buys_losses else 'out'} losses")


def result_tables(evidence: Evidence) -> dict[str, pd.DataFrame]:
    """Those of ``CONTENTS`` that are known, each with one row of headings and no index."""
    net, plan, validation, evaluation = evidence.net, evidence.plan, evidence.checks[0], evidence.evaluation
    sites = built(plan)
    tables = {
        "measures": measures.of_plan(net, plan),
        "costs": _costs(evidence),
        "failures": failures(evidence, evidence.failures),
        **{f"{kind.name}_sites": _sites(sites[kind], chosen(plan)[kind], net) for kind in listed_kinds(net, sites)},
        "upgrades": _with_names(plan.upgrades, net),
        "settings": _with_names(plan.settings, net),
        "switching": _with_names(plan.switching, net),
        "new_lines": plan.new_lines.rename_axis("candidate"),
        "open_points": open_points(evidence),
        "curtailment": validation.curtailment,
        **{name: getattr(plan, name) for name in _OF_PLAN},
        **{f"ac_{name}": getattr(validation, name) for name in ("steps", "violations", "shedding")},
        **extremes(evidence),
    }
    if plan.worst_case.columns.empty:
        # A file without a heading is an error to most programs that read CSV.
        loads = plan.dispatch.columns[plan.dispatch.columns.isin(["load_p_mw"], level=0)]
        tables["worst_case"] = pd.DataFrame(columns=loads).rename_axis("step")
    if evaluation is not None:
        tables["evaluation"] = evaluation.table.rename_axis("figure")
        tables["cash_flow"] = evaluation.cash_flow
        tables |= {"bills": evaluation.recorded_bills, "energies": recorded_energies(evaluation)}
        tables |= {"demand_charges": evaluation.demand_charges} if plan.options["demand_charges"] else {}
        tables["schedule"] = _schedule(evaluation.dispatch)
    if plan.options["n_minus_1"]:
        tables["outages"] = plan.outages
    if evidence.unbuilt_outages is not None:
        tables["outages_nothing_built"] = evidence.unbuilt_outages
    if evidence.stress is not None:
        tables["stress"] = evidence.stress.table
    if evidence.controls is not None:
        tables["controls"] = evidence.controls
    if evidence.alternatives is not None:
        tables["alternatives"] = evidence.alternatives.drop(columns="plan")
    return {name: flattened(tables[name]) for name in CONTENTS if name in tables}


def _costs(evidence: Evidence) -> pd.DataFrame:
    """Without a history, no other table has these."""
    names = ("capex", "cost", "lower_bound", "upper_bound", "gap", "unserved_mwh", "curtailed_mwh")
    figures = vars(evidence.comparison) | {f"planned_{name}": getattr(evidence.plan, name) for name in names}
    return pd.DataFrame([figures])


def failures(evidence: Evidence, table: pd.DataFrame) -> pd.DataFrame:
    named = _with_names(table.rename(columns={"index": "element_index"}), evidence.net)
    return named.rename(columns={"growth_part": "from_year"})


def open_points(evidence: Evidence) -> pd.DataFrame:
    return _with_names(open_point_table(evidence.net, Works.of(evidence.plan)), evidence.net)


def extremes(evidence: Evidence) -> dict[str, pd.DataFrame]:
    """Of each branch and bus in AC, beside building nothing."""
    net, validation = evidence.net, evidence.checks[0]
    branches = _beside_nothing(validation, "branches", ["max_loading_percent"])
    return {
        "ac_branches": branches.assign(name=[net[table]["name"].get(index) for table, index in branches.index]),
        "ac_buses": _beside_nothing(validation, "buses", ["min_vm_pu", "max_vm_pu"]).assign(name=net.bus["name"]),
    }


def _schedule(dispatch: pd.DataFrame) -> pd.DataFrame:
    """The totals and what is controlled. The net's other elements repeat the input, and would take gigabytes."""
    quantities = {
        *TOTALS,
        *flexible.QUANTITIES,
        *(name for kind in KINDS for name in (*kind.quantities, kind.reactive)),
    }
    if dispatch["curtailed_mw"].any():
        quantities |= {"sgen_p_mw", "gen_p_mw"}
    return dispatch.loc[:, dispatch.columns.isin(quantities, level=0)]


def _sites(rows: pd.DataFrame, candidates: pd.DataFrame, net: pandapowerNet) -> pd.DataFrame:
    names = candidates["name"].reindex(rows.index)
    return rows.assign(name=names, bus_name=rows.bus.map(net.bus["name"])).rename_axis("candidate")


def _with_names(rows: pd.DataFrame, net: pandapowerNet) -> pd.DataFrame:
    names = [net.get(row.element, {}).get("name", {}).get(row.element_index) for row in rows.itertuples()]
    table = rows.copy()
    table.insert(2, "element_name", pd.Series(names, rows.index, dtype=object))
    return table


def _beside_nothing(validation: Validation, name: str, columns: list[str]) -> pd.DataFrame:
    unbuilt = getattr(validation.baseline or validation, name)[columns]
    own = getattr(validation, name)
    # A branch that the plan opens has results only with nothing built.
    return own.join(
        unbuilt.add_prefix("nothing built "), how="left" if unbuilt.index.isin(own.index).all() else "outer"
    )


def flattened(table: pd.DataFrame) -> pd.DataFrame:
    """An index that means something becomes the first columns."""
    flat = table.set_axis([_heading(label) for label in table.columns], axis=1)
    if any(flat.index.names) or isinstance(flat.index, pd.DatetimeIndex):
        return flat.reset_index(names=[name or "time" for name in flat.index.names])
    return flat


def as_csv(table: pd.DataFrame) -> bytes:
    """With one row of headings, and the byte-order mark by which Excel knows UTF-8."""
    flat = flattened(table)
    for column in flat.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        flat[column] = flat[column].map(as_text)
    return flat.rename(columns=as_text).to_csv(index=False).encode("utf-8-sig")


def _heading(label: object) -> str:
    return " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)
