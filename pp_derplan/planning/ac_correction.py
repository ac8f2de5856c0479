"""Judges a design in AC, and says which limits to plan with next."""

from dataclasses import dataclass

import numpy as np

from pp_derplan.model.network import LimitValues
from pp_derplan.operation.tightening import MARGIN, Tightener
from pp_derplan.planning.prepared import Prepared

#: A corrected limit that binds while AC has more than this share of it to spare is loosened again, once.
_SPARE = {"min_vm_pu": 3e-4, "max_vm_pu": 3e-4, "forward_mva": 5e-3, "reverse_mva": 5e-3}
#: Where a slack decides, it is given back this share of its spare, up to so many times.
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
        self._tightener = Tightener(prepared.system, prepared.original_limits, prepared.formulation.span)
        self._original, self._loosened = prepared.original_limits, 0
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
        self, node_demand_mva: np.ndarray, limits: LimitValues, may_loosen: bool, slack: float | None = None
    ) -> Verdict:
        """Compare the two models on a plan's own cases.

        With a ``slack``, limits are loosened for as long as that promises to save more than it in a year.
        """
        found = self._tightener.compare(node_demand_mva)
        if not found.holds:
            return Verdict(False, self._tightener.tighten(found, limits))
        looser = None
        if may_loosen and slack is None and not self._loosened:
            looser = self._tightener.eased(found, limits, _SPARE, MARGIN)
        elif may_loosen and slack is not None and self._loosened < _LOOSENINGS:
            looser = self._tightener.eased(found, limits, dict.fromkeys(_SPARE, 0), MARGIN / 4, _LOOSENED_SHARE)
            looser = looser if looser and self.cost * self._share_given_back(limits, looser) > slack else None
        self._loosened += looser is not None
        return Verdict(True, looser, looser=looser is not None)

    def _share_given_back(self, limits: LimitValues, looser: LimitValues) -> float:
        moved = {kind: looser[kind] != limits[kind] for kind in _SPARE}
        return max(
            ((looser[kind][at] - limits[kind][at]) / (self._original[kind][at] - limits[kind][at])).max(initial=0)
            for kind, at in moved.items()
        )
