"""What a controller moves. To it, a flexible load is a store too: one that is full while nothing waits."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.steps import ZERO_MW
from pp_derplan.resources import flexible
from pp_derplan.resources.storage import KIND as BATTERY


@dataclass(frozen=True)
class Steered:
    """Arrays whose last axis is the unit. A power is what the unit adds to the demand, and a level is 0 when full."""

    node: np.ndarray
    efficiency_in: np.ndarray
    efficiency_out: np.ndarray
    op_cost_per_mwh: np.ndarray
    start_mwh: np.ndarray
    #: [step, unit]: the range of the power, and the lowest level after the step.
    least_mw: np.ndarray
    most_mw: np.ndarray
    floor_mwh: np.ndarray
    #: [step, unit]: whether it has to take all that it can.
    is_hurried: np.ndarray

    @classmethod
    def of_batteries(cls, rows: pd.DataFrame, n_steps: int) -> "Steered":
        """For the rows of built sites."""
        (lowest_mwh, start_mwh, full_mwh), p_mw = BATTERY.levels_mwh(rows), rows[BATTERY.sizes["mw"]].to_numpy(float)
        given = {name: values[:, 0] for name, values in BATTERY.given(rows, n_steps=1, base_price=1).items()}
        by_step = -p_mw, p_mw, lowest_mwh - full_mwh, np.zeros(len(rows), dtype=bool)
        return cls(
            rows.node.to_numpy(int),
            given["stored_per_charged"],
            1 / given["spent_per_discharged"],
            given["op_cost"],
            start_mwh - full_mwh,
            *(np.broadcast_to(values, (n_steps, len(rows))) for values in by_step),
        )

    @classmethod
    def of_loads(cls, feeder: Feeder, which: np.ndarray, asked_mw: np.ndarray, step_hours: float) -> "Steered":
        """For some of the feeder's loads, whose flexible shares ask for [step, load]. Nothing waits at the start.

        Without a ``max_p_mw``, a load catches up at the most that it has asked for so far. One that has asked for more
        than its ``max_p_mw`` may need all of its delay for that, and so does not wait by choice.
        """
        loads = feeder.loads.iloc[which].reindex(
            columns=["node", "max_flexible_mw", "min_flexible_mw", "max_delay_hours"]
        )
        seen_mw, given_mw = np.maximum.accumulate(asked_mw), loads.max_flexible_mw.to_numpy(float)
        most_mw = np.where(np.isnan(given_mw), seen_mw, given_mw)
        delay = flexible.delay_steps(loads.max_delay_hours.to_numpy(float), step_hours)
        before = delay.max(initial=0)
        waiting_mwh = flexible.most_waiting(np.pad(asked_mw.T, ((0, 0), (before, 0))), delay, step_hours)[:, before:].T
        ones, zeros = np.ones(len(which)), np.zeros(len(which))
        least_mw = np.minimum(loads.min_flexible_mw.to_numpy(float), asked_mw)
        by_step = least_mw - asked_mw, most_mw - asked_mw, -waiting_mwh, seen_mw > most_mw + ZERO_MW
        return cls(loads.node.to_numpy(int), ones, ones, zeros, zeros, *by_step)

    def __len__(self) -> int:
        return len(self.node)

    def select(self, units: np.ndarray) -> "Steered":
        return replace(self, **{field.name: getattr(self, field.name)[..., units] for field in fields(self)})

    def at_share(self, share: np.ndarray, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        """The powers in some steps at a share [step, unit] of the range: the least at -1, idle at 0, the most at 1."""
        return share * np.where(share > 0, np.maximum(self.most_mw[rows], 0), -self.least_mw[rows])


class Running:
    """Stores on their way through the history, and the record of it, [step, unit]."""

    def __init__(self, stores: Steered, step_hours: float, net_range_mw: tuple[np.ndarray, np.ndarray]) -> None:
        """``net_range_mw`` has the least and the most power that the net's limits allow, [step, unit]."""
        self.stores, self.step_hours, self.net_range_mw = stores, step_hours, net_range_mw
        self.level_mwh = stores.start_mwh
        #: The power, the level after the step, and the load that could not be drawn in time.
        self.p_mw, self.levels_mwh, self.lost_mw = np.zeros((3, *stores.most_mw.shape))
        self._gain, self._loss = stores.efficiency_in * step_hours, step_hours / stores.efficiency_out
        self._weight = stores.most_mw - stores.least_mw

    def follow(self, step: int, wanted_mw: float) -> float:
        """Come as near to a total power as the units and the net allow, and return the total that is reached."""
        stores, level = self.stores, self.level_mwh
        high = np.minimum(stores.most_mw[step], -level / self._gain)
        low = np.minimum(np.maximum(stores.least_mw[step], (stores.floor_mwh[step] - level) / self._loss), high)
        low = np.where(stores.is_hurried[step], high, low)
        high = np.maximum(np.minimum(high, self.net_range_mw[1][step]), low)
        low = np.minimum(np.maximum(low, self.net_range_mw[0][step]), high)
        p_mw = self.p_mw[step] = _shared(wanted_mw, low, high, self._weight[step])
        level = level + p_mw * np.where(p_mw > 0, self._gain, self._loss)
        self.level_mwh = self.levels_mwh[step] = np.maximum(level, stores.floor_mwh[step])
        self.lost_mw[step] = (self.level_mwh - level) / self.step_hours
        return float(p_mw.sum())


def _shared(total: float, low: np.ndarray, high: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """A total in proportion to the weights, each part within its range. What one cannot take, the others share."""
    if len(low) == 1:
        return np.minimum(np.maximum(total, low), high)
    parts = np.minimum(np.maximum(0, low), high)
    while abs(left := total - parts.sum()) > ZERO_MW:
        free = weight * (parts < high if left > 0 else parts > low)
        if not free.any():
            break
        parts = np.minimum(np.maximum(parts + left * free / free.sum(), low), high)
    return parts
