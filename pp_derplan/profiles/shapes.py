"""Load profiles from shapes and the net's own powers."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_derplan.errors import InputError
from pp_derplan.profiles.series import checked_series, element_index, listed


def shape_tables(net: pandapowerNet, load_pu: pd.Series | pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each load's shape times its ``p_mw``, by its argument of ``Profiles``."""
    shapes = checked_series("load_pu", load_pu).table
    loads = net.load.index if isinstance(load_pu, pd.Series) else shapes.columns.map(element_index)
    unknown = [repr(label) for label in loads if label not in net.load.index]
    if unknown:
        raise InputError(
            f"load_pu has columns that are no index of net.load: {listed(unknown)}. Name each column by its load's "
            "index, or give one Series for all loads."
        )
    nominal_mw = net.load.p_mw.loc[loads].astype(float)
    if not np.isfinite(nominal_mw).all():
        raise InputError(f"net.load {listed(loads[~np.isfinite(nominal_mw)])}: p_mw is NaN or infinite. Give a number.")
    load_p_mw = pd.DataFrame(shapes.to_numpy() * nominal_mw.to_numpy(), index=shapes.index, columns=loads)
    load_p_mw.attrs.update(load_pu.attrs)
    return {"load_p_mw": load_p_mw}
