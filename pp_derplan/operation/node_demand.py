"""From a dispatch back to what each node draws."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pp_derplan.errors import Problems
from pp_derplan.grid.ac import solve_ac
from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.program import membership
from pp_derplan.model.steps import customers
from pp_derplan.resources.sites import Sites


def node_demand_mva(feeder: Feeder, built: Sites, dispatch: pd.DataFrame) -> np.ndarray:
    """What each node draws in a dispatch, besides the net's own shunts, as ``solve_ac`` takes it."""
    elements = customers(feeder)
    powers = [
        (elements.node, _powers(dispatch, elements.index, "") * elements.sign.to_numpy()),
        (feeder.storages.node, _powers(dispatch, feeder.storages.index, "existing_")),
    ]
    for kind, rows in built.items():
        if kind.power:
            powers.append((rows.node, kind.sign * _columns(dispatch, [(kind.power, i) for i in rows.index])))
        rows = rows[kind.gives_q(rows)]
        q_mvar = kind.sign * _columns(dispatch, [(kind.reactive, i) for i in rows.index])
        powers.append((rows.node + feeder.n_nodes * kind.is_admittance, 1j * q_mvar))
    n_shunts = feeder.n_nodes * any(len(rows) for kind, rows in built.items() if kind.is_admittance)
    demand = np.tile(np.pad(feeder.fixed_mva.astype(complex), (0, n_shunts)), (len(dispatch), 1))
    for column, power in powers:
        demand += (membership(column.to_numpy(int), demand.shape[1]) @ power.T).T
    return demand


def follow_curves(feeder: Feeder, built: Sites, dispatch: pd.DataFrame) -> None:
    """Write the Q that the inverters' curves give into a dispatch. Where AC diverges, that is none."""
    if len(nodes := feeder.inverters.node):
        given_mvar = -solve_ac(feeder, node_demand_mva(feeder, built, dispatch)).flow_mva[:, nodes].imag
        dispatch[[("sgen_q_mvar", feeder.supply_element[node][1]) for node in nodes]] = np.nan_to_num(given_mvar) + 0.0


def _powers(dispatch: pd.DataFrame, elements: Iterable[tuple[str, int]], prefix: str) -> np.ndarray:
    p, q = ([(f"{prefix}{table}_{unit}", index) for table, index in elements] for unit in ("p_mw", "q_mvar"))
    return _columns(dispatch, p) + 1j * _columns(dispatch, q)


def _columns(dispatch: pd.DataFrame, wanted: list[tuple[str, int]]) -> np.ndarray:
    place = {column: index for index, column in enumerate(dispatch.columns)}
    Problems(
        f"The plan's dispatch has no {quantity} for index {index}, so the net has changed since it was made. "
        "Plan again, or check the plan with profiles."
        for quantity, index in wanted
        if (quantity, index) not in place
    ).raise_if_any()
    return dispatch.to_numpy()[:, [place[column] for column in wanted]]
