"""All limits of a feeder as one row of numbers for each step, from an AC power flow."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pp_derplan.grid.ac import AcResult, solve_ac
from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.ac_values import ac_values, size_of
from pp_derplan.model.limits import direction, element_of
from pp_derplan.model.network import limit_values

#: A rating counts once for each direction, so that an overload in one excuses none in the other.
_RATINGS = ("forward_mva", "reverse_mva")
#: Steps times nodes solved at once, which keeps the results of a power flow small.
_BATCH_VALUES = 2**16


class Margins:
    """A limit is known by its place in ``kind`` and ``node``."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        values = limit_values(feeder, None)
        values["min_vm_pu"] = np.where(values["min_vm_pu"] > 0, values["min_vm_pu"], -np.inf)
        self._nodes = {kind: np.flatnonzero(np.isfinite(own)) for kind, own in values.items()}
        self._nodes = {kind: nodes for kind, nodes in self._nodes.items() if len(nodes)}
        self.kind = [kind for kind, nodes in self._nodes.items() for _ in nodes]
        self.node = np.concatenate(list(self._nodes.values()))
        self._limit = np.concatenate([values[kind][nodes] for kind, nodes in self._nodes.items()])
        self._scale = np.array([direction(kind) for kind in self.kind]) / size_of(self._limit)

    def excess(
        self, demand_mva: np.ndarray, *by_step: np.ndarray, solve: Callable[..., AcResult] | None = None
    ) -> np.ndarray:
        """By what share each limit is broken, [step, limit]: negative where it is kept, NaN where AC diverges.

        ``solve`` takes the place of ``solve_ac``, and gets the demand and the other arrays ``by_step``.
        """
        solve = solve or partial(solve_ac, self.feeder)
        excess = np.empty((len(demand_mva), len(self.node)))
        n_steps = max(_BATCH_VALUES // self.feeder.n_nodes, 64)
        for start in range(0, len(excess), n_steps):
            ac = solve(*(values[start : start + n_steps] for values in (demand_mva, *by_step)))
            values = ac_values(self.feeder, ac, ac.flow_mva.real >= 0)
            found = np.hstack([values[kind][:, nodes] for kind, nodes in self._nodes.items()])
            excess[start : start + n_steps] = (found - self._limit) * self._scale
        return excess

    def name(self, limit: int) -> tuple[str, str, int]:
        """The column of the net that sets a limit, and the table and index of its element."""
        kind = self.kind[limit]
        return "max_loading_percent" if kind in _RATINGS else kind, *element_of(self.feeder, kind, self.node[limit])

    def value(self, limit: int, excess: float) -> float:
        """The voltage, loading or power that has this excess, in the unit of ``name``."""
        if self.kind[limit] in _RATINGS:
            return float((1 + excess) * self.feeder.max_loading_percent[self.node[limit]])
        return float(self._limit[limit] + excess / self._scale[limit])
