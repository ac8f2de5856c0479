"""Loads and generation as they were before ``run_timeseries`` replayed a plan.

A run leaves its last values in the net. For PV that follows the sun that is the night's 0, in place of its size,
and a load that ends at 0 has lost its power factor.
"""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

#: The attribute in which a plan's controller keeps the values that its elements had.
BEFORE_RUN = "derplan_before_run"


def before_run(net: pandapowerNet, table: str) -> pd.DataFrame:
    """The table, with each value put back that is still the one that such a controller wrote."""
    rows = net.get(table)
    for controller in net.controller.object:
        if hasattr(controller, BEFORE_RUN) and controller.element == table and controller.values is not None:
            before = pd.Series(getattr(controller, BEFORE_RUN), controller.element_index)
            is_written = np.isclose(rows[controller.variable].reindex(before.index).astype(float), controller.values)
            rows = rows.copy()
            rows.loc[before.index[is_written], controller.variable] = before[is_written]
    return rows
