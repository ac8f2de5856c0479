"""The screen for an island with a tap controller: one for each position at which the tap may come to rest."""

import numpy as np

from pp_derplan.assessment.hosting.screen import StepScreen
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.q_curves import QCurve
from pp_derplan.grid.resting import resting_gains
from pp_derplan.grid.sweep import Sweep

#: Positions screened on each side of those that a step has without the plant: one to move to, and one to rule out.
_BEYOND = 2


class TapScreen:
    """Clears nothing where there are several regulators, whose positions would multiply, or one without steps."""

    def __init__(
        self, feeder: Feeder, demand_mva: np.ndarray, draw_mva: np.ndarray, curve: QCurve | None = None
    ) -> None:
        self._regulator, self._n_steps = feeder.regulators[0], len(demand_mva)
        #: By position, the steps that are screened there.
        self._screens: dict[int, tuple[np.ndarray, StepScreen]] = {}
        if len(feeder.regulators) > 1 or self._regulator.stepless:
            return
        with np.errstate(all="ignore"):
            low, high = np.searchsorted(self._regulator.gain, resting_gains(Sweep(feeder), demand_mva))[:, 0]
        for position, gain in enumerate(self._regulator.gain):
            if len(steps := np.flatnonzero((low - _BEYOND <= position) & (position <= high + _BEYOND))):
                self._screens[position] = steps, StepScreen(feeder, demand_mva[steps], draw_mva[steps], gain, curve)

    def doubtful(self, node: int, p_mw: float) -> np.ndarray:
        """The steps in which, at some size up to ``p_mw``, the tap could rest at a position that is not cleared."""
        regulator = self._regulator
        shape = len(regulator.gain), self._n_steps
        holds, lowest_pu, highest_pu = np.zeros(shape, dtype=bool), np.full(shape, -np.inf), np.full(shape, np.inf)
        for position, (steps, screen) in self._screens.items():
            if (bounds := screen.bounds(node, p_mw, regulator.bus_node)) is not None:
                holds[position, steps], lowest_pu[position, steps], highest_pu[position, steps] = bounds
        # A tap leaves a position outside the band, and comes back only if the next lies beyond its other edge.
        too_high = (lowest_pu[1:] > regulator.max_vm_pu) & (lowest_pu[:-1] > regulator.min_vm_pu)
        too_low = (highest_pu[:-1] < regulator.min_vm_pu) & (highest_pu[1:] < regulator.max_vm_pu)
        holds[1:] |= np.logical_or.accumulate(too_high)
        holds[:-1] |= np.logical_or.accumulate(too_low[::-1])[::-1]
        return np.flatnonzero(~holds.all(axis=0))
