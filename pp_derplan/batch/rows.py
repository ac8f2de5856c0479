"""Planning in a worker, and a plan as a row of a table."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pp_derplan.batch.case import Inputs
from pp_derplan.batch.offers import offering
from pp_derplan.grid.marks import ELEMENTS
from pp_derplan.notes import unsaid
from pp_derplan.plan.cost_words import cost_basis
from pp_derplan.plan.pathway import Pathway, open_saved
from pp_derplan.plan.plan import Plan, builds_nothing, built
from pp_derplan.plan.tariff_words import expected_peaks
from pp_derplan.planning.pathway.run import run_pathway
from pp_derplan.planning.run import run_plan
from pp_derplan.resources.sites import KINDS, Sites

#: A worker has one core, and the batch has the progress bar.
WORKER_OPTIONS = {"threads": 1, "progress": False}
#: How the ``cost_basis`` of a pathway begins.
PRESENT_VALUE = "expected present values"
SITE_COUNTS = [f"{kind.name}_sites" for kind in KINDS]
UPGRADE_COUNTS = ["line_upgrades", "trafo_upgrades", "changed_settings", "switched", "new_lines"]
UPGRADE_TOTALS = [*UPGRADE_COUNTS, "upgraded_km", "upgrade_capex", "new_line_km"]


@dataclass(frozen=True, repr=False)
class PlanRef:
    """A table's cell that stands for a plan. A saved plan stays on disk until ``load()``."""

    _source: Plan | Pathway | Path

    def load(self) -> Any:
        """The ``Plan``, or the ``Pathway`` of a case with stages."""
        return open_saved(self._source) if isinstance(self._source, Path) else self._source

    def __repr__(self) -> str:
        return self._source.name if isinstance(self._source, Path) else f"<{type(self._source).__name__}>"


def plan_in_worker(inputs: Inputs, changes: Mapping[str, Any] | None = None) -> Plan:
    plan = run_plan(inputs.net, inputs.uncertainty, **{**inputs.options, **(changes or {}), **WORKER_OPTIONS})
    # The planner answers Ctrl-C with its best plan so far. In a batch, Ctrl-C is meant for the whole.
    if plan.status == "interrupted":
        raise KeyboardInterrupt
    return plan


def plan_with_saving(inputs: Inputs) -> tuple[Plan, dict[str, Any]]:
    plan = plan_in_worker(inputs)
    with unsaid():
        nothing = plan if builds_nothing(plan) else plan_in_worker(offering(inputs, {}))
    saving = nothing.cost - plan.cost
    return plan, {
        **plan_row(plan),
        "baseline_cost": nothing.cost,
        "baseline_unserved_mwh": nothing.unserved_mwh,
        "saving": saving,
        "saving_percent": 100 * saving / abs(nothing.cost) if nothing.cost else math.nan,
        "runtime_s": plan.runtime_s,
    }


def pathway_with_row(inputs: Inputs) -> tuple[Pathway, dict[str, Any]]:
    """What is built, and its yearly costs, are those of the first stage. The checks are of the worst stage."""
    # A missing argument is refused by name, like a wrong one.
    arguments: dict[str, Any] = {"stages": None, "end_year": None, **inputs.pathway, **inputs.options, **WORKER_OPTIONS}
    pathway = run_pathway(inputs.net, inputs.uncertainty, **arguments)
    if pathway.status == "interrupted":
        raise KeyboardInterrupt
    rows, stages = [plan_row(plan) for plan in pathway.plans], pathway.stages
    worst = {name: max(row[name] for row in rows) for name in rows[0].keys() & {"unserved_mwh", "uncovered_outages"}}
    verdicts = {row["holds_in_ac"] for row in rows}
    return pathway, {
        **rows[0],
        **worst,
        "status": pathway.status,
        "expected_capex": float(pathway.spending.capex @ stages.future_weight),
        "history_cost": math.nan,
        "cost": pathway.cost,
        "cost_basis": f"{PRESENT_VALUE} of {stages.year.min()} through {stages.last_year.max()}",
        **{f"cost_{name}": math.nan if cost is None else cost for name, cost in pathway.baselines.items()},
        "gap": pathway.gap,
        "holds_in_ac": next(verdict for verdict in (False, None, True) if verdict in verdicts),
        "runtime_s": pathway.runtime_s,
    }


def size_row(sites: Sites) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for kind, rows in sites.items():
        row[f"{kind.name}_sites"] = len(rows)
        row |= {f"{kind.name}_{unit}": float(rows[column].sum()) for unit, column in kind.sizes.items()}
    return row


def _upgrade_row(upgrades: pd.DataFrame) -> dict[str, Any]:
    counts = {f"{element}_upgrades": int((upgrades.element == element).sum()) for element in ELEMENTS}
    return counts | {"upgraded_km": float(upgrades.length_km.sum()), "upgrade_capex": float(upgrades.capex.sum())}


def _peak_row(plan: Plan) -> dict[str, Any]:
    """Under a demand charge, the sum of each substation's highest peak, and what all peaks cost a year."""
    if (peaks := expected_peaks(plan.peaks, plan.uncertainty.load_growth_percent[1])).empty:
        return {}
    return {"peak_mw": float(peaks.groupby("ext_grid").peak_mw.max().sum()), "peak_cost": float(plan.peaks.cost.sum())}


def plan_row(plan: Plan) -> dict[str, Any]:
    return {
        "method": plan.method,
        "status": plan.status,
        **size_row(built(plan)),
        **_upgrade_row(plan.upgrades),
        "changed_settings": len(plan.settings),
        "switched": len(plan.switching),
        "new_lines": len(plan.new_lines),
        "new_line_km": float(plan.new_lines.length_km.sum()),
        "capex": plan.capex,
        "investment_cost": plan.investment_cost,
        "operating_cost": plan.operating_cost,
        **_peak_row(plan),
        "history_cost": math.nan if plan.history_cost is None else plan.history_cost,
        "cost": plan.cost,
        "cost_basis": cost_basis(plan.method, plan.uncertainty.load_growth_percent),
        **({"currency": plan.currency} if plan.currency else {}),
        "gap": plan.gap,
        "unserved_mwh": plan.unserved_mwh,
        "holds_in_ac": plan.holds_in_ac,
        **({"uncovered_outages": int((~plan.outages.ok).sum())} if plan.options["n_minus_1"] else {}),
    }
