"""Where an operated history's energy comes from and goes, month by month."""

import numpy as np
import pandas as pd

from pp_derplan.assessment.history import History
from pp_derplan.resources.sites import KINDS

#: A balance that is out by less than this share of its largest part has only the solver's tolerance in it.
_ROUNDING = 1e-6


def monthly_energy(history: History) -> pd.DataFrame:
    """Parts of a year's MWh. The other columns add up to ``demand_mwh + standing_mwh + export_mwh``.

    Each kind of plant has what it supplies less what it takes, which for a store is minus its losses. ``standing_mwh``
    is what the net draws whatever the load, as in iron losses, shunts and wards. The losses under load are left out,
    unless the import includes them.
    """
    dispatch = history.operation.dispatch
    p_mw = {
        "demand_mwh": total_mw(dispatch, "demand_mw"),
        "import_mwh": total_mw(dispatch, "import_mw"),
        "export_mwh": total_mw(dispatch, "export_mw"),
        "existing_generation_mwh": total_mw(dispatch, "generation_mw") - total_mw(dispatch, "curtailed_mw"),
        "existing_storage_mwh": -total_mw(dispatch, "existing_storage_p_mw"),
        **{f"{kind.name}_mwh": -kind.sign * total_mw(dispatch, kind.power) for kind in KINDS if kind.power},
        "unserved_mwh": total_mw(dispatch, "unserved_mw"),
    }
    table = pd.DataFrame(p_mw).mul(history.hours_per_year, axis=0).groupby(history.months).sum()
    standing = table.drop(columns=["demand_mwh", "export_mwh"]).sum(axis=1) - table.demand_mwh - table.export_mwh
    table.insert(1, "standing_mwh", standing.where(standing.abs() > _ROUNDING * table.abs().max(axis=1), 0))
    return table + 0.0


def total_mw(dispatch: pd.DataFrame, quantity: str) -> np.ndarray:
    """By step, the sum over the quantity's elements; zero if it has none."""
    return dispatch.loc[:, dispatch.columns.get_level_values(0) == quantity].to_numpy(float).sum(axis=1)
