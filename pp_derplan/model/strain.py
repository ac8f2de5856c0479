"""The limits that idling breaks: those that need a load, a plant or nothing less than another net to hold.

Such a limit may be overstepped at a price far above that of shedding, so every design has a cost in every case, and
idling with oversteps is feasible. Where the best design still pays that price, the limit is given up.

Limits are numbered as the network's rows, followed by each island's export limit, unless AC has a row for that.
A limit in a step is numbered limit × steps + step.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from pp_derplan.model.ac_limits import AcLimits
from pp_derplan.model.network import LIMIT_TOLERANCE, Network
from pp_derplan.model.program import membership

#: An overstep is measured by the power that would cure it at the most effective node, and costs so many times as much
#: as shedding that power. Any remedy that is worth building is far cheaper.
PRICE_OVER_SHEDDING = 100
#: An overstep may reach so many times what idling needs. From that room, the exact proof bounds the limit's price.
ROOM_OVER_NEED = 2


@dataclass(frozen=True)
class Strain:
    """The limits of a network that idling breaks in some step. Powers are in units of the base."""

    network: Network | AcLimits
    #: By node, its island; and by island, the least that it must import.
    island: np.ndarray
    least_import: np.ndarray
    limits: np.ndarray

    @classmethod
    def found(
        cls,
        network: Network | AcLimits,
        island: np.ndarray,
        least_import: np.ndarray,
        idle_demands: Iterable[np.ndarray],
    ) -> "Strain":
        broken = np.zeros(len(network) + len(least_import), dtype=bool)
        for demand in {demand.tobytes(): demand for demand in idle_demands}.values():
            # Idling often draws the same in every step.
            rows, excess = network.near_excess(demand[:1] if (demand == demand[0]).all() else demand)
            # Half of what the operation forgives, so that no rounding falls between the two.
            broken[rows] |= (excess > LIMIT_TOLERANCE / 2).any(axis=1)
            broken[len(network) :] |= (_import_short(island, least_import, demand) > LIMIT_TOLERANCE / 2).any(axis=1)
        return cls(network, island, least_import, np.flatnonzero(broken))

    @property
    def rows(self) -> np.ndarray:
        return self.limits[self.limits < len(self.network)]

    @property
    def islands(self) -> np.ndarray:
        """Those whose export limit is among the limits."""
        return self.limits[len(self.rows) :] - len(self.network)

    def overstep(self, demand: np.ndarray) -> np.ndarray:
        """How far the nodes' demands [step, node] overstep each limit, [limit, step]."""
        on_rows = self.network.excess(demand)[self.rows] * self.network.scales(self.rows)[:, None]
        return np.maximum(np.vstack([on_rows, _import_short(self.island, self.least_import, demand)[self.islands]]), 0)

    def given_way(
        self, given_up: Mapping[int, np.ndarray], idle: np.ndarray, unplanned: Iterable[np.ndarray]
    ) -> np.ndarray:
        """How far each limit gives way, [limit, step], for the steps of those that are given up, by name.

        Such a limit gives way to what the net reaches without the plan, idle or not. It does so in those steps, and
        wherever else the net breaks it as it stands: a plant that keeps a limit for half the day is no remedy.
        """
        needed, reached = self.overstep(idle), np.max([self.overstep(demand) for demand in unplanned], axis=0)
        gives_way = np.zeros(needed.shape, dtype=bool)
        for place, name in enumerate(self.network.names(self.limits).tolist()):
            if name in given_up:
                gives_way[place] = (needed[place] > 0) & (reached[place] > 0)
                gives_way[place, given_up[name]] = True
        return np.maximum(needed, reached) * gives_way


def _import_short(island: np.ndarray, least_import: np.ndarray, demand: np.ndarray) -> np.ndarray:
    return least_import[:, None] - membership(island, len(least_import)) @ demand.real.T
