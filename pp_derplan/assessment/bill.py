"""The bill for an operated history: by its parts, and month by month."""

import numpy as np
import pandas as pd

from pp_derplan.assessment.ac_check import AcCheck
from pp_derplan.assessment.history import History
from pp_derplan.model.billing import as_metered
from pp_derplan.operation.dispatch import PRICES, Operation
from pp_derplan.options import Options
from pp_derplan.profiles.periods import Periods

#: The amounts of a month. They add up to an evaluation's figures of the same names.
AMOUNTS = ["energy_cost", "peak_cost", "export_revenue", "bill", "loss_cost"]


def charge_figure(name: object) -> str:
    """What a demand charge's part of ``peak_cost`` is called, in the bills and in an evaluation's table."""
    return f"peak_cost[{name}]"


def charge_figures(options: Options) -> dict[str, str]:
    """Those figures with their charges' names. ``peak_price_per_mw`` on its own is just ``peak_cost``."""
    return {charge_figure(charge.name): str(charge.name) for charge in options.charges if options.demand_charges}


def monthly_bill(history: History, check: AcCheck, *, recorded: bool = False) -> pd.DataFrame:
    """By month, the ``AMOUNTS`` as parts of a year's, and the sum of each substation's highest import, ``peak_mw``.

    The ``charge_figures`` follow. With ``recorded``, the amounts are those of the month's recorded days, as an
    invoice has them.
    """
    operation, profiles = history.operation, history.profiles
    dispatch, hours, month = operation.dispatch, operation.hours_per_year, history.months
    hours = np.full(len(hours), profiles.step_hours) if recorded else hours
    by_charge, lines = (
        _peak_costs(history, operation.import_mw, recorded),
        list(charge_figures(history.operator.options)),
    )
    peak_cost = by_charge.to_numpy().sum(axis=1)
    # Where the power flow diverges, the lossless import is all that is known.
    ac_import_mw = np.where(np.isnan(check.import_mw), operation.import_mw, check.import_mw)
    ac_peak_cost = _peak_costs(history, ac_import_mw, recorded).to_numpy().sum(axis=1)
    lost_energy = hours * _loss_cost_per_hour(history, operation, check.steps(profiles.index))
    by_step = {
        "energy_cost": hours * (dispatch["import_mw"] * dispatch["price_per_mwh"]).to_numpy(),
        "peak_cost": peak_cost,
        "export_revenue": hours * (dispatch["export_mw"] * dispatch["export_price_per_mwh"]).to_numpy(),
        "loss_cost": np.nan_to_num(lost_energy) + ac_peak_cost - peak_cost,
    }
    if history.operator.options.count_losses:
        # The operation has paid for them.
        by_step["loss_cost"] = np.zeros(len(hours))
    table = pd.DataFrame(by_step).join(by_charge).groupby(month).sum()
    table["bill"] = table.energy_cost + table.peak_cost - table.export_revenue
    table["peak_mw"] = pd.DataFrame(_metered_mw(history, operation.import_mw)).groupby(month).max().sum(axis=1)
    return table[[*AMOUNTS, "peak_mw", *lines]]


def highest_mw(history: History, import_mw: np.ndarray) -> float:
    """The sum of each substation's highest import [step, island], as its meter shows that."""
    return float(_metered_mw(history, import_mw).max(axis=0).sum())


def _metered_mw(history: History, import_mw: np.ndarray) -> np.ndarray:
    profiles = history.profiles
    return as_metered(import_mw, profiles._calendar.window_steps(profiles.steps_per_day))


def _peak_costs(history: History, import_mw: np.ndarray, recorded: bool) -> pd.DataFrame:
    """By step and ``charge_figure``: what is billed for each period, spread evenly over its steps."""
    peaks, by_step = history.peaks_of(import_mw).reset_index(), pd.DataFrame(index=range(len(import_mw)))
    for charge in history.operator.options.charges:
        periods, own = Periods.of(history.profiles, charge.period), peaks[peaks.charge == charge.name]
        costs = own.groupby("period").cost.sum().reindex(periods.names, fill_value=0).to_numpy(float)
        of_step, n_years = periods.of_step.ravel(), periods.n_years if recorded else 1
        by_step[charge_figure(charge.name)] = (n_years * costs / np.bincount(of_step))[of_step]
    return by_step


def _loss_cost_per_hour(history: History, operation: Operation, ac_steps: pd.DataFrame) -> np.ndarray:
    """Unless they have a price of their own, losses raise the import, or lower the export, and cost that price."""
    dispatch, feeder = operation.dispatch, history.operator.feeder
    price, export_price = (dispatch[name].to_numpy() for name in PRICES)
    if (loss_price := history.operator.options.loss_price_per_mwh) is not None:
        # The losses at no load are part of the lossless import, so the bill has paid for them once already.
        standing_mw = np.add.reduceat(feeder.shunt_loss_mw, feeder.roots)
        bought_mw = np.minimum(operation.import_mw, standing_mw).sum(axis=1)
        billed = bought_mw * price + (standing_mw.sum() - bought_mw) * export_price
        return loss_price * ac_steps.losses_mw.to_numpy() - billed
    bought = (ac_steps.import_mw - dispatch["import_mw"]).to_numpy() * price
    return bought + (dispatch["export_mw"] - ac_steps.export_mw).to_numpy() * export_price
