"""The bill for an operated history: by its parts, and month by month."""

import numpy as np
import pandas as pd

from pp_derplan.assessment.ac_check import AcCheck
from pp_derplan.assessment.history import History
from pp_derplan.operation.dispatch import Operation

#: The amounts of a month. They add up to an evaluation's figures of the same names.
AMOUNTS = ["energy_cost", "peak_cost", "export_revenue", "bill", "loss_cost"]


def monthly_bill(history: History, check: AcCheck) -> pd.DataFrame:
    """By month, the ``AMOUNTS`` as parts of a year's, and the sum of each substation's highest import, ``peak_mw``."""
    operation, profiles, options = history.operation, history.profiles, history.operator.options
    dispatch, hours, month = operation.dispatch, operation.hours_per_year, history.months
    peak_cost = _peak_cost(history, operation.import_mw, month)
    # Where the power flow diverges, the lossless import is all that is known.
    ac_import_mw = np.where(np.isnan(check.import_mw), operation.import_mw, check.import_mw)
    lost_energy = hours * _loss_cost_per_hour(operation, check.steps(profiles.index), options.loss_price_per_mwh)
    by_step = {
        "energy_cost": hours * (dispatch["import_mw"] * dispatch["price_per_mwh"]).to_numpy(),
        "peak_cost": peak_cost,
        "export_revenue": hours * (dispatch["export_mw"] * dispatch["export_price_per_mwh"]).to_numpy(),
        "loss_cost": np.nan_to_num(lost_energy) + _peak_cost(history, ac_import_mw, month) - peak_cost,
    }
    table = pd.DataFrame(by_step).groupby(month).sum()
    table["bill"] = table.energy_cost + table.peak_cost - table.export_revenue
    return table[AMOUNTS].assign(peak_mw=pd.DataFrame(operation.import_mw).groupby(month).max().sum(axis=1))


def _peak_cost(history: History, import_mw: np.ndarray, month: pd.Index) -> np.ndarray:
    """Each period's charge, spread evenly over its steps."""
    if (peaks := history.peaks_of(import_mw)).empty:
        return np.zeros(len(month))
    period = month.str[:4] if history.operator.options.peak_period == "year" else month
    return (peaks.cost.groupby(level="period").sum() / period.value_counts())[period].to_numpy()


def _loss_cost_per_hour(operation: Operation, ac_steps: pd.DataFrame, price_per_mwh: float | None) -> np.ndarray:
    """Unless they have a price of their own, losses raise the import, or lower the export, and cost that price."""
    if price_per_mwh is not None:
        return price_per_mwh * ac_steps.losses_mw.to_numpy()
    dispatch = operation.dispatch
    bought = (ac_steps.import_mw - dispatch["import_mw"]) * dispatch["price_per_mwh"]
    unsold = (dispatch["export_mw"] - ac_steps.export_mw) * dispatch["export_price_per_mwh"]
    return (bought + unsold).to_numpy()
