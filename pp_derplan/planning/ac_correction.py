"""Judges a design in AC, and says which limits to plan with next."""

from dataclasses import dataclass

import numpy as np

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.alternatives import rescaled
from pp_derplan.model.network import LimitValues
from pp_derplan.model.system import System
from pp_derplan.operation.tightening import MARGIN, Tightener
from pp_derplan.planning.prepared import Prepared

#: A corrected limit that binds while AC has more than this share of it to spare is loosened again, once.
_SPARE = {"min_vm_pu": 3e-4, "max_vm_pu": 3e-4, "forward_mva": 5e-3, "reverse_mva": 5e-3}
#: Where it is loosened gradually, it is given back this share of its spare, up to so many times.
_LOOSENED_SHARE, _LOOSENINGS = 0.85, 3
#: Corrections converge in three or four rounds. Margins double, so these many end even a stubborn one.
_MAX_CORRECTIONS = 15


@dataclass(frozen=True)
class Verdict:
    holds: bool
    #: The limits to solve with next, or None if these stand.
    limits: dict[str, np.ndarray] | None
    looser: bool = False


class Corrector:
    def __init__(self, prepared: Prepared) -> None:
        self._prepared, self._loosened = prepared, 0
        self._failures: dict[str, np.ndarray] = {}
        self._latest: tuple[Feeder, Tightener] | None = None
        #: What the corrections have added to the yearly cost.
        self.cost = 0.0
        self._corrections, self._latest_cost = 0, 0.0

    @property
    def exhausted(self) -> bool:
        return self._corrections >= _MAX_CORRECTIONS + 3 * self._loosened

    def count_correction(self) -> None:
        self._corrections += 1

    def note_cost(self, cost: float) -> None:
        """That of the latest design."""
        self.cost += (cost - self._latest_cost) * bool(self._corrections)
        self._latest_cost = cost

    def start_afresh(self) -> None:
        """The study has changed for another reason, which the next design's cost is due to."""
        self._corrections = 0

    def judge(
        self, system: System, node_demand_mva: np.ndarray, slack: float, gradually: bool, hurried: bool
    ) -> Verdict:
        """Compare the two models on a plan's own cases. The system has the plan's upgrades, and the verdict none.

        Limits are loosened only if that promises to save the ``slack`` in a year: once, or ``gradually``.
        """
        if self._latest is None or self._latest[0] is not system.feeder:
            span = self._prepared.formulation.span
            self._latest = system.feeder, Tightener(system, system.own_limits, span, self._failures)
        tightener, limits = self._latest[1], system.network.values
        found = tightener.compare(node_demand_mva)
        if not found.holds:
            return Verdict(False, self._as_it_stands(system, tightener.tighten(found, limits, hurried)))
        looser = None
        if not (gradually or self._loosened):
            looser = tightener.eased(found, limits, _SPARE, MARGIN)
        elif gradually and self._loosened < _LOOSENINGS:
            # A limit that is too tight may force an upgrade, and then bind no more.
            slack_too = system is not self._prepared.system and not self._loosened
            looser = tightener.eased(found, limits, dict.fromkeys(_SPARE, 0), MARGIN / 4, _LOOSENED_SHARE, slack_too)
        if looser and slack and self.cost * _share_given_back(system, looser) <= slack:
            looser = None
        self._loosened += looser is not None
        return Verdict(True, self._as_it_stands(system, looser), looser=looser is not None)

    def _as_it_stands(self, system: System, limits: LimitValues | None) -> dict[str, np.ndarray] | None:
        if limits is None:
            return None
        standing = self._prepared.system
        scaled = rescaled(limits, system.feeder.limits.rating_mva, standing.feeder.limits.rating_mva)
        before = system.network.values
        return {
            kind: np.where(limits[kind] == before[kind], standing.network.values[kind], scaled[kind]) for kind in limits
        }


def _share_given_back(system: System, looser: LimitValues) -> float:
    """Of the correction of any one limit."""
    limits, original, shares = system.network.values, system.own_limits, [0.0]
    for kind in _SPARE:
        at = looser[kind] != limits[kind]
        shares += ((looser[kind][at] - limits[kind][at]) / (original[kind][at] - limits[kind][at])).tolist()
    return max(shares)
