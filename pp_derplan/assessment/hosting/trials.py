"""Tries a new plant in some steps of an island: how far each limit is then broken, and which steps need no trial."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_derplan.assessment.hosting.inverter import LEAST_RATING_MVA, NewInverter
from pp_derplan.assessment.hosting.margins import Margins
from pp_derplan.assessment.hosting.screen import StepScreen
from pp_derplan.assessment.hosting.tap_screen import TapScreen
from pp_derplan.grid.q_curves import QCurve
from pp_derplan.model.ac_values import TOLERANCE

#: A bus that takes a terawatt has no limit, and one that takes less than a tenth of a watt takes nothing.
UNLIMITED_MW, NOTHING_MW = 1e6, 1e-7
#: The first size tried, and the least share of the room that a size is taken to use when the next is chosen.
FIRST_MW, LEAST_USED = 1e-3, 0.03
#: A limit that has got worse by this at half of a size gets worse from the start. The sweep's error is far less.
WORSENING = TOLERANCE / 10
#: The screen of a meshed island holds a number for each pair of nodes, which takes 100 MB for so many.
_MOST_MESHED_NODES = 2000


@dataclass(frozen=True)
class Demands:
    """Steps of one island in which the plant runs: their places in the history, and what is drawn in each."""

    step: np.ndarray
    #: As ``solve_ac`` takes it, without the plant.
    demand_mva: np.ndarray
    #: By 1 MW of the plant, without the Q of a curve.
    draw_mva: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "Demands":
        return Demands(self.step[chosen], self.demand_mva[chosen], self.draw_mva[chosen])

    @classmethod
    def joined(cls, parts: list["Demands"]) -> "Demands":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


class Trials:
    """A limit that is broken with nothing added counts only where the plant makes it worse.

    ``steps`` are places in ``demands``.
    """

    def __init__(self, margins: Margins, demands: Demands, curve: QCurve | None) -> None:
        self.margins, self.demands, self.curve = margins, demands, curve
        #: The excess [step, limit] with nothing added.
        self.unchanged = margins.excess(demands.demand_mva)
        #: By step, whether a limit has no room left then, or the power flow diverges.
        self.is_broken: np.ndarray = np.logical_not((self.unchanged <= -TOLERANCE).all(axis=1))

    @property
    def is_smooth(self) -> bool:
        """Whether no tap moves and no curve bends as the plant grows, so that voltages are concave in its size."""
        feeder = self.margins.feeder
        return not (feeder.regulators or len(feeder.inverters) or self.curve)

    @cached_property
    def _screen(self) -> StepScreen | TapScreen:
        feeder = self.margins.feeder
        power_mva = self.demands.demand_mva[:, : feeder.n_nodes]
        return (TapScreen if feeder.regulators else StepScreen)(
            feeder, power_mva, self.demands.draw_mva, curve=self.curve
        )

    def doubtful(self, node: int, p_mw: float) -> np.ndarray:
        """The steps that the screen cannot vouch for. It knows of no switched shunt."""
        if self.margins.feeder.is_meshed and self.margins.feeder.n_nodes > _MOST_MESHED_NODES:
            return np.arange(len(self.demands.step))
        is_switched = self.demands.demand_mva[:, self.margins.feeder.n_nodes :].any(axis=1)
        return np.union1d(self._screen.doubtful(node, p_mw), np.flatnonzero(is_switched))

    def excess(
        self, node: int, steps: np.ndarray, p_mw: np.ndarray | float, output: np.ndarray | float = 1
    ) -> np.ndarray:
        """[step, limit], over what is allowed, for this size giving the share ``output`` of its offer."""
        demand_mva, size_mw = self.demands.demand_mva[steps], np.broadcast_to(p_mw, len(steps))
        draw_mva = output * size_mw * self.demands.draw_mva[steps]
        if self.curve and self.curve.vm_pu:
            inverter = NewInverter(self.margins.feeder, node, self.curve)
            excess = self.margins.excess(demand_mva, -draw_mva.real, size_mw, solve=inverter.solve)
        else:
            if self.curve:
                p = -draw_mva.real / np.maximum(size_mw, LEAST_RATING_MVA)
                draw_mva = draw_mva - 1j * size_mw * self.curve.at(np.ones(len(steps)), p)
            demand_mva[:, node] += draw_mva
            excess = self.margins.excess(demand_mva)
        return excess - np.maximum(self.unchanged[steps] + TOLERANCE, 0)

    def room(self, steps: np.ndarray) -> np.ndarray:
        return np.maximum(-self.unchanged[steps], TOLERANCE)

    def urgency(self, steps: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """By step, the largest excess as a share of the room that there was: on a straight line, the first to fail."""
        return np.nan_to_num((excess / self.room(steps)).max(axis=1), nan=np.inf)
