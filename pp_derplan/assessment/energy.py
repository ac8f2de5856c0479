"""Where an operated history's energy comes from and goes, month by month."""

import numpy as np
import pandas as pd

from pp_derplan.assessment.history import History
from pp_derplan.resources.sites import KINDS


def monthly_energy(history: History) -> pd.DataFrame:
    """Parts of a year's MWh, without losses. The columns after ``demand_mwh``, less ``export_mwh``, add up to it.

    Each kind of plant has what it supplies less what it takes, which for a store is minus its losses.
    """
    dispatch = history.operation.dispatch
    p_mw = {
        "demand_mwh": total_mw(dispatch, "demand_mw"),
        "import_mwh": total_mw(dispatch, "import_mw"),
        "export_mwh": total_mw(dispatch, "export_mw"),
        "existing_generation_mwh": total_mw(dispatch, "generation_mw") - total_mw(dispatch, "curtailed_mw"),
        "existing_storage_mwh": -total_mw(dispatch, "existing_storage_p_mw"),
        **{f"{kind.name}_mwh": -kind.sign * total_mw(dispatch, kind.quantities[0]) for kind in KINDS},
        "unserved_mwh": total_mw(dispatch, "unserved_mw"),
    }
    return pd.DataFrame(p_mw).mul(history.hours_per_year, axis=0).groupby(history.months).sum() + 0.0


def total_mw(dispatch: pd.DataFrame, quantity: str) -> np.ndarray:
    """By step, the sum over the quantity's elements; zero if it has none."""
    return dispatch.loc[:, dispatch.columns.get_level_values(0) == quantity].to_numpy(float).sum(axis=1)
