"""How much new PV an operation curtails to keep a limit or the feed-in cap, as opposed to what does not pay to feed in.

In each step the curtailed power is put back, and the lossless model says which limits that breaks. If feeding in would
have paid, all of a site's curtailment is for a limit. If it would have cost money, only the share is that the limits
need: a limit's excess is linear in the power put back, so that share is excess after / (after − before).
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pp_derplan.grid.ac import at_one_pu
from pp_derplan.model.network import Network, limit_values
from pp_derplan.model.program import membership
from pp_derplan.model.steps import customers
from pp_derplan.operation.limit_words import describe_limit
from pp_derplan.operation.operator import Operator
from pp_derplan.resources.pv import PV

#: Less than this share of a site's size is the LP's rounding.
_ROUNDING = 1e-5
#: Rows of limits times steps worked on at once.
_CHUNK_VALUES = 2**21
#: A sensitivity below this share of its row's largest is the rounding of a zero.
_NO_EFFECT = 1e-9
_CAP = "max_export_percent"


def pv_curtailment(operator: Operator, dispatch: pd.DataFrame, hours_per_year: np.ndarray) -> pd.DataFrame:
    """By site that is curtailed for a limit: ``bus``, ``curtailed_mwh`` a year, ``max_curtailed_mw``, and the ``limit``
    that would be broken most in the step with that most."""
    sites = operator.sites[PV]
    available_mw, output_mw = (
        dispatch[[(quantity, index) for index in sites.index]].to_numpy(float)
        for quantity in ("pv_available_mw", "pv_p_mw")
    )
    least_mw = _ROUNDING * sites.p_mw.to_numpy(float)
    lost_mw = np.where(available_mw - output_mw > least_mw, available_mw - output_mw, 0)
    needed_mw, limit = np.zeros(lost_mw.shape), np.full(lost_mw.shape, "", dtype=object)
    if len(steps := np.flatnonzero(lost_mw.any(axis=1))):
        rows = _LimitRows(operator)
        for chunk in np.array_split(steps, min(len(steps) * len(rows.kind) // _CHUNK_VALUES + 1, len(steps))):
            for step, site, share, words in _blamed(operator, rows, dispatch.iloc[chunk], lost_mw[chunk]):
                needed_mw[chunk[step], site], limit[chunk[step], site] = share * lost_mw[chunk[step], site], words
    needed_mw[needed_mw <= least_mw] = 0
    columns = {
        "bus": sites.bus.to_numpy(int),
        "curtailed_mwh": hours_per_year @ needed_mw,
        "max_curtailed_mw": needed_mw.max(axis=0),
        "limit": limit[needed_mw.argmax(axis=0), np.arange(len(sites))],
    }
    return pd.DataFrame(columns, sites.index)[needed_mw.any(axis=0)]


class _LimitRows:
    """The network's rows, followed by the export limit of each root, and then its feed-in cap."""

    def __init__(self, operator: Operator) -> None:
        feeder = operator.feeder
        limits = limit_values(feeder, operator.options.max_va_degree)
        self._network, self._min_p_mw = Network(feeder, limits, 1.0), limits["min_p_mw"]
        self._roots = feeder.roots[np.isfinite(self._min_p_mw[feeder.roots])]
        self._operator, self._island = operator, np.searchsorted(feeder.roots, range(feeder.n_nodes), side="right") - 1
        self._capped = feeder.roots[: 0 if operator.options.max_export_percent is None else None]
        self.kind = np.array([*self._network.kind, *["min_p_mw"] * len(self._roots), *[_CAP] * len(self._capped)])
        self.node = np.concatenate([self._network.node, self._roots, self._capped])

    def excess(self, demand_mva: np.ndarray, cap_mw: np.ndarray | float = 0) -> np.ndarray:
        """[row, step]"""
        flow_mw = self._network.flows_and_voltages(demand_mva)[0].real
        beyond_cap = -flow_mw[:, self._capped] - cap_mw
        return np.vstack([self._network.excess(demand_mva), (self._min_p_mw - flow_mw).T[self._roots], beyond_cap.T])

    def cap_mw(self, dispatch: pd.DataFrame) -> np.ndarray | float:
        """[step, island]. What existing generation gives stands for what it offers, since it is curtailed last."""
        feeder, sites = self._operator.feeder, self._operator.sites[PV]
        if (percent := self._operator.options.max_export_percent) is None:
            return 0

        def by_island(values: np.ndarray, node: ArrayLike) -> np.ndarray:
            return values @ membership(self._island[np.asarray(node, dtype=int)], len(feeder.roots)).T

        def powers(elements: pd.DataFrame, prefix: str) -> np.ndarray:
            return dispatch[[(f"{prefix}{table}_p_mw", index) for table, index in elements.index]].to_numpy(float)

        own = customers(feeder)
        generated = by_island(np.maximum(-powers(own, "") * own.sign.to_numpy(), 0), own.node)
        fixed = by_island(powers(feeder.storages, "existing_"), feeder.storages.node)
        fixed += np.bincount(self._island, (feeder.fixed_mva + feeder.shunt_mva).real)
        return generated + np.maximum(-fixed, 0) + by_island(sites.p_mw.to_numpy(float), sites.node) * percent / 100

    def describe(self, row: int) -> str:
        feeder, node = self._operator.feeder, self.node[row]
        if self.kind[row] == _CAP:
            return "feed-in cap at {} {}".format(*feeder.supply_element[node])
        return describe_limit(feeder, self.kind[row], node)


def _blamed(
    operator: Operator, rows: _LimitRows, dispatch: pd.DataFrame, lost_mw: np.ndarray
) -> Iterator[tuple[np.ndarray, int, np.ndarray, list[str]]]:
    """For each site, the steps in which it is curtailed for a limit, the share that is, and the limit in words."""
    feeder, sites = operator.feeder, operator.sites[PV]
    at_nodes = membership(sites.node.to_numpy(int), feeder.n_nodes)
    demand_mva = at_one_pu(feeder, operator.node_demand_mva(dispatch)) + feeder.shunt_mva
    cap_mw = rows.cap_mw(dispatch)
    before, after = rows.excess(demand_mva, cap_mw), rows.excess(demand_mva - (at_nodes @ lost_mw.T).T, cap_mw)
    rise = after - before
    # A share of 1 is a limit that binds, and one below 0 a limit with room to spare.
    share = np.divide(after, rise, out=np.full(rise.shape, -np.inf), where=rise > 0)
    at_rest = rows.excess(np.zeros((1, feeder.n_nodes), dtype=complex))
    per_mw = rows.excess(-at_nodes.T.toarray().astype(complex)) - at_rest
    strains = per_mw > _NO_EFFECT * abs(per_mw).max(axis=1, keepdims=True)
    price, export_price, import_mw = (
        dispatch[name].to_numpy(float).ravel() for name in ("price_per_mwh", "export_price_per_mwh", "import_mw")
    )
    # Of several islands, the import may be another's.
    worth = np.where((import_mw > 0) & (len(feeder.roots) == 1), price, export_price)
    for site, op_cost in enumerate(sites.op_cost_per_mwh):
        steps, own = np.flatnonzero(lost_mw[:, site]), np.flatnonzero(strains[:, site])
        if not (len(steps) and len(own)):
            continue
        row = own[share[np.ix_(own, steps)].argmax(axis=0)]
        needed = np.clip(share[row, steps], 0, 1)
        # The limits that were kept may be AC's, or corrected ones. The price then still gives the cause away.
        needed[(worth[steps] > op_cost) | ((worth[steps] == op_cost) & (needed > 0))] = 1
        yield steps, site, needed, [rows.describe(each) for each in row]
