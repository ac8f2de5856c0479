"""An evaluation in words."""

import math
from typing import TYPE_CHECKING

import pandas as pd

from pp_derplan.results.summary import Summary, energy_text

if TYPE_CHECKING:
    from pp_derplan.results.evaluation import Evaluation

LABELS = {
    "yearly_cost": "Yearly cost",
    "investment_cost": "  investment and upkeep",
    "operating_cost": "  operation",
    "loss_cost": "  AC losses",
    "unserved_cost": "Of operation, for unserved load",
    "capex": "Overnight cost",
    "savings": "Savings a year",
    "npv": "Net present value",
    "irr_percent": "Internal rate of return, %",
    "payback_years": "Payback, years",
    "autonomy_percent": "Autonomy, %",
    "import_mwh": "Import, MWh a year",
    "export_mwh": "Export, MWh a year",
    "losses_mwh": "Losses, MWh a year",
    "pv_mwh": "New PV produced, MWh a year",
    "pv_curtailed_mwh": "New PV curtailed, MWh a year",
    "curtailed_mwh": "Existing generation curtailed, MWh a year",
    "unserved_mwh": "Unserved load, MWh a year",
    "battery_cycles": "Battery cycles a year",
}
_NEED_COSTS = ("yearly_cost", "investment_cost", "capex", "savings", "npv", "irr_percent", "payback_years")


def summarise(evaluation: "Evaluation") -> Summary:
    is_unknown = math.isnan(evaluation.capex)
    cells = {
        name: {
            LABELS[figure]: "unknown"
            if is_unknown and name == "plan" and figure in _NEED_COSTS
            else _cell(figure, value)
            for figure, value in column.items()
        }
        for name, column in evaluation.table.items()
    }
    return Summary(_title(evaluation), evaluation.warnings, pd.DataFrame(cells), evaluation.notes)


def _title(evaluation: "Evaluation") -> str:
    growth = f", with loads grown by {evaluation.load_growth_percent:g} %" if evaluation.load_growth_percent else ""
    scope = f"Operated over {len(evaluation.validation.steps):,} steps{growth}"
    if math.isnan(evaluation.savings):
        return f"{scope}, the plan saves {evaluation.operating_savings:,.0f} a year before its unknown investment"
    if evaluation.savings < 0:
        return f"{scope}, the plan costs {-evaluation.savings:,.0f} a year more than building nothing"
    return f"{scope}, the plan saves {evaluation.savings:,.0f} a year against building nothing"


def _cell(figure: str, value: float) -> str:
    if not math.isfinite(value):
        return "never" if value == math.inf else "-"
    if figure.endswith("_mwh"):
        return energy_text(value)
    return f"{value:z,.1f}" if figure.endswith(("_percent", "_years", "_cycles")) else f"{round(value):,}"
