"""The limits that an island breaks with nothing added: which, where, how badly and for how long."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pp_derplan.assessment.hosting.margins import Margins
from pp_derplan.grid.table import name_rows
from pp_derplan.model.ac_values import TOLERANCE


class BrokenLimits:
    """Limits count together if the same column of the same table sets them."""

    def __init__(self, margins: Margins) -> None:
        self._margins, n_limits = margins, len(margins.node)
        #: Each limit's largest excess, and its step.
        self._worst, self._worst_step = np.full(n_limits, -np.inf), np.zeros(n_limits, dtype=int)
        #: By column and table, the steps in which any such limit is broken.
        self._steps: dict[tuple[str, str], set[int]] = {}
        self._diverged: list[int] = []

    def add(self, steps: np.ndarray, excess: np.ndarray) -> None:
        self._diverged += steps[np.isnan(excess[:, 0])].tolist()
        excess = np.where(np.isnan(excess), -np.inf, excess)
        worst = excess.max(axis=0)
        worse = worst > self._worst
        self._worst[worse], self._worst_step[worse] = worst[worse], steps[excess.argmax(axis=0)][worse]
        for limit in np.flatnonzero(worst > TOLERANCE).tolist():
            own = self._steps.setdefault(self._margins.name(limit)[:2], set())
            own.update(steps[excess[:, limit] > TOLERANCE].tolist())

    def records(self, times: pd.DatetimeIndex, step_hours: float, shape_pu: np.ndarray) -> Iterator[dict[str, Any]]:
        """``shape_pu`` is the new plant's. The values are plain, since pandas compares and saves ``attrs``."""
        name = self._margins.name
        broken = sorted(np.flatnonzero(self._worst > TOLERANCE).tolist(), key=name)
        for (column, table), steps in sorted(self._steps.items()):
            limits = [limit for limit in broken if name(limit)[:2] == (column, table)]
            worst = limits[self._worst[limits].argmax()]
            yield {
                "limit": column,
                "element": table,
                "element_indices": list(dict.fromkeys(int(name(limit)[2]) for limit in limits)),
                "hours": len(steps) * step_hours,
                "days": len(set(times[sorted(steps)].date)),
                "energy_percent": float(100 * shape_pu[sorted(steps)].sum() / shape_pu.sum()),
                "worst_value": self._margins.value(worst, self._worst[worst]),
                "worst_index": int(name(worst)[2]),
                "worst_time": f"{times[self._worst_step[worst]]:%Y-%m-%d %H:%M}",
            }

    def warnings(self, times: pd.DatetimeIndex, step_hours: float, shape_pu: np.ndarray) -> Iterator[str]:
        for one in self.records(times, step_hours, shape_pu):
            yield (
                f"{name_rows(one['element'], one['element_indices'])}: {one['limit']} is broken with nothing added, "
                f"at worst with {one['worst_value']:.5g} at {one['element']} {one['worst_index']} on "
                f"{one['worst_time']}. It is broken for {one['hours']:,g} of {len(times) * step_hours:,g} hours, on "
                f"{one['days']:,} day{'s' * (one['days'] > 1)}, and {one['energy_percent']:.3g} % of the new plant's "
                "energy falls in those hours. A bus takes no firm plant that would make it worse by however little, "
                "and otherwise it is not held against the bus. To see the room behind it, give a larger share as "
                "max_curtailment_percent, widen the limit or give a plan that mends it."
            )
        if self._diverged:
            yield (
                "{} {}: ".format(*self._margins.feeder.supply_element[0])
                + f"the power flow of its net diverges with nothing added in {len(self._diverged):,} steps, first on "
                f"{times[self._diverged[0]]:%Y-%m-%d %H:%M}. If the plant runs in one, no bus there takes a firm one. "
                "Check the units of the loads."
            )
