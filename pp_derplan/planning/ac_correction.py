"""Judges a design in AC, and says which limits to plan with next."""

from dataclasses import dataclass

import numpy as np

from pp_derplan.model.network import LimitValues
from pp_derplan.operation.ac_limits import direction, size_of
from pp_derplan.operation.tightening import MARGIN, Discrepancy, Tightener, differ
from pp_derplan.planning.prepared import Prepared

#: A corrected limit that binds while AC has more than this share of it to spare is loosened again, once.
_SPARE = {"min_vm_pu": 3e-4, "max_vm_pu": 3e-4, "forward_mva": 5e-3, "reverse_mva": 5e-3}


@dataclass(frozen=True)
class Verdict:
    holds: bool
    #: The limits to solve with next, or None if these stand.
    limits: dict[str, np.ndarray] | None
    looser: bool = False


class Corrector:
    def __init__(self, prepared: Prepared) -> None:
        self._original = prepared.original_limits
        self._tightener = Tightener(prepared.system, self._original, prepared.formulation.span)
        self._loosened = False

    def judge(self, node_demand_mva: np.ndarray, limits: LimitValues, may_loosen: bool) -> Verdict:
        """Compare the two models on a plan's own cases."""
        found = self._tightener.compare(node_demand_mva)
        if not found.holds:
            return Verdict(False, self._tightener.tighten(found, limits))
        if may_loosen and not self._loosened:
            looser = {**limits, **{kind: self._loosen(kind, limits[kind], found) for kind in _SPARE}}
            if differ(looser, limits):
                self._loosened = True
                return Verdict(True, looser, looser=True)
        return Verdict(True, None)

    def _loosen(self, kind: str, limit: np.ndarray, found: Discrepancy) -> np.ndarray:
        sign, size = direction(kind), size_of(self._original[kind])
        current, original = sign * limit, sign * self._original[kind]
        spare = -found.excess[kind].max(axis=0) - MARGIN * size
        binding = found.estimate[kind].max(axis=0) > current - MARGIN * size
        needless = (current < original) & binding & (spare > _SPARE[kind] * size)
        return sign * np.where(needless, np.minimum(current + np.where(needless, spare, 0), original), current)
