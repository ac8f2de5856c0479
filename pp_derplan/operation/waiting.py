"""Flexible loads as they are operated: which of the net's can wait, and how much of their power does."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.table import name_rows
from pp_derplan.model.steps import columns_of, flexible_shares, with_flexible_loads
from pp_derplan.profiles import Profiles
from pp_derplan.profiles.elements import KINDS
from pp_derplan.resources.flexible import QUANTITIES, TABLE, delay_steps, read_flexible_loads
from pp_derplan.uncertainty import Uncertainty
from pp_derplan.uncertainty.growth import load_multipliers

_BACKLOG = QUANTITIES[1]
#: The columns of ``Plan.flexible_loads`` after ``load``, and their names among a feeder's loads.
_IN_FEEDER = {
    "max_delay_hours": "max_delay_hours",
    "share_percent": "flexible_share",
    "max_p_mw": "max_flexible_mw",
    "peak_mw": "flexible_peak_mw",
    "min_p_mw": "min_flexible_mw",
}
FLEXIBLE_COLUMNS = ["load", *_IN_FEEDER]


def no_flexible_loads() -> pd.DataFrame:
    return pd.DataFrame(columns=FLEXIBLE_COLUMNS, index=pd.Index([], dtype="int64")).astype({"min_p_mw": float})


def flexible_feeder(net: pandapowerNet, feeder: Feeder, data: Profiles | Uncertainty) -> Feeder:
    """With the net's flexible loads. Of a saved plan's uncertainty, the representative days stand for the history."""
    rows = read_flexible_loads(net)
    if isinstance(data, Uncertainty) and data.history is None:
        growth = load_multipliers(data.load_growth_factors, feeder.loads, data.load_growth_percent[1])
        return with_flexible_loads(feeder, rows, data.days, growth)
    return with_flexible_loads(feeder, rows, data if isinstance(data, Profiles) else data.history or data.days)


def flexible_table(feeder: Feeder) -> pd.DataFrame:
    """The feeder's flexible loads, as a plan keeps them."""
    if "flexible_share" not in feeder.loads:
        return no_flexible_loads()
    rows = feeder.loads[feeder.loads.flexible_share > 0]
    table = pd.DataFrame({name: rows[column].to_numpy(float) for name, column in _IN_FEEDER.items()})
    table.insert(0, "load", rows.index.get_level_values(-1).to_numpy(int))
    return table.assign(share_percent=100 * table.share_percent)


def as_planned(feeder: Feeder, table: pd.DataFrame) -> Feeder:
    """With the flexible loads of a plan, whose history need not be at hand."""
    if table.empty:
        return feeder
    own = table.set_axis(pd.MultiIndex.from_product([["load"], table.load])).reindex(feeder.loads.index)
    own = own.assign(share_percent=own.share_percent / 100)[list(_IN_FEEDER)].rename(columns=_IN_FEEDER)
    return replace(feeder, loads=feeder.loads.assign(**own.fillna(0).assign(max_flexible_mw=own.max_flexible_mw)))


def waiting_loads(feeder: Feeder, step_hours: float) -> list[int]:
    """The indices of ``net.load`` that can wait for a step of this length."""
    return feeder.loads.index[flexible_shares(feeder, step_hours) > 0].get_level_values(-1).tolist()


def unable_to_wait(net: pandapowerNet, feeder: Feeder, profiles: Profiles) -> Iterator[str]:
    """A sentence on each reason for which a row of the net's table has no effect."""
    rows, step_hours = read_flexible_loads(net), profiles.step_hours
    place = np.array([feeder.loads.index.get_loc(key) if key in feeder.loads.index else -1 for key in _keys(rows)], int)
    is_constant = np.append(columns_of(feeder.loads, "load", profiles.load_p_mw), 0)[place] < 0
    reasons = {
        "the load is out of service or not supplied, so the row is ignored.": place < 0,
        f"max_delay_hours is shorter than the step of {step_hours:g} h, so it stays an ordinary load. Use a shorter "
        "step_hours.": delay_steps(rows.max_delay_hours.to_numpy(), step_hours) == 0,
        "the load has no profile, so it draws its peak all the time and could never catch up. Give it a profile, or a "
        "higher max_p_mw.": is_constant & rows.max_p_mw.isna().to_numpy(),
    }
    unexplained = np.ones(len(rows), dtype=bool)
    for reason, applies in reasons.items():
        if len(own := rows[applies & unexplained]):
            yield f"{name_rows(TABLE, own.index)} ({name_rows('load', own.load.tolist())}): {reason}"
        unexplained &= ~applies


def _keys(rows: pd.DataFrame) -> list[tuple[str, int]]:
    return [("load", load) for load in rows.load.tolist()]


def put_off_mw(dispatch: pd.DataFrame, cycle_lengths: Sequence[int], step_hours: float) -> pd.DataFrame:
    """By load, the power that is put off in each row, or caught up if negative.

    The rows make some cycles. If they make none, nothing waits before the first.
    """
    if _BACKLOG not in dispatch:
        return pd.DataFrame(index=dispatch.index)
    table = dispatch[_BACKLOG]
    if not cycle_lengths:
        return (table - table.shift(fill_value=0)) / step_hours
    before = [np.roll(cycle, 1, axis=0) for cycle in np.split(table.to_numpy(), np.cumsum(cycle_lengths)[:-1])]
    return (table - np.vstack(before)) / step_hours


def total_put_off_mw(dispatch: pd.DataFrame) -> pd.Series:
    """The same for all loads together, in any rows: what they ask for, less what they draw or lose."""
    if _BACKLOG not in dispatch:
        return pd.Series(0.0, dispatch.index)
    quantity = dispatch.columns.get_level_values(0)
    drawn = dispatch.loc[:, quantity.isin([f"{table}_p_mw" for table in KINDS["load"]])].sum(axis=1)
    drawn -= dispatch.loc[:, quantity.isin([f"{table}_p_mw" for table in KINDS["sgen"]])].sum(axis=1)
    asked = dispatch["demand_mw"] - dispatch["unserved_mw"] - dispatch["generation_mw"] + dispatch["curtailed_mw"]
    return asked - drawn
