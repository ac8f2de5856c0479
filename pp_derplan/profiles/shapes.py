"""Load profiles from shapes and the net's own powers."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_derplan.arguments import require_net
from pp_derplan.errors import InputError, Problems
from pp_derplan.profiles.elements import element_of, own_p_mw
from pp_derplan.profiles.series import checked_series, element_index, listed


def shape_tables(net: pandapowerNet, load_pu: pd.Series | pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each load's shape times its active power, by its argument of ``Profiles``."""
    require_net(net)
    shapes, own_mw = checked_series("load_pu", load_pu).table, own_p_mw(net, "load")
    loads = own_mw.index if isinstance(load_pu, pd.Series) else shapes.columns.map(element_index)
    unknown = [repr(label) for label in loads if label not in own_mw.index]
    if unknown:
        raise InputError(
            f"load_pu has columns that are no index of net.load: {listed(unknown)}. Name each column by its load's "
            "index, or like 'asymmetric_load 3' or 'motor 0'; or give one Series for all loads."
        )
    nominal_mw = own_mw.loc[loads]
    faulty = [element_of("load", label) for label in nominal_mw.index[~np.isfinite(nominal_mw)]]
    Problems(
        f"net.{table} {listed(index for name, index in faulty if name == table)}: "
        f"{'p_mw' if table == 'load' else 'its active power'} is NaN or infinite. Give a number."
        for table, _ in faulty
    ).raise_if_any()
    load_p_mw = pd.DataFrame(shapes.to_numpy() * nominal_mw.to_numpy(), shapes.index, nominal_mw.index)
    load_p_mw.attrs.update(load_pu.attrs)
    return {"load_p_mw": load_p_mw}
