"""AC results in the units of the net's limits, so that one rule tells where any of them is broken."""

import numpy as np

from pp_derplan.grid.ac import AcResult
from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.network import LimitValues

#: A limit counts as kept within this share of it, or of 1 kW where it is smaller: the accuracy of a power flow.
TOLERANCE = 1e-6
_LEAST_MW = 1e-3


def by_limit(
    vm_pu: np.ndarray, flow_mva: np.ndarray, rating_used_mva: np.ndarray, forward: np.ndarray
) -> dict[str, np.ndarray]:
    """For each kind of limit that AC is checked against, the value [step, node] that it applies to."""
    return {
        "min_vm_pu": vm_pu,
        "max_vm_pu": vm_pu,
        "forward_mva": rating_used_mva * forward,
        "reverse_mva": rating_used_mva * ~forward,
        "min_p_mw": flow_mva.real,
        "max_p_mw": flow_mva.real,
        "min_q_mvar": flow_mva.imag,
        "max_q_mvar": flow_mva.imag,
    }


def ac_values(feeder: Feeder, ac: AcResult, forward: np.ndarray) -> dict[str, np.ndarray]:
    rating = feeder.limits.rating_mva
    per_percent = np.divide(rating, feeder.max_loading_percent, out=np.zeros(len(rating)), where=np.isfinite(rating))
    return by_limit(ac.vm_pu, ac.flow_mva, ac.loading_percent * per_percent, forward)


def direction(kind: str) -> int:
    """1 for an upper limit, -1 for a lower one."""
    return -1 if kind.startswith("min") else 1


def size_of(limit: np.ndarray) -> np.ndarray:
    """What tolerances and margins are shares of."""
    return np.maximum(np.where(np.isfinite(limit), abs(limit), 0), _LEAST_MW)


def broken(kind: str, value: np.ndarray, limits: LimitValues) -> np.ndarray:
    """[step, node]. A step that diverged breaks nothing here."""
    return direction(kind) * (value - limits[kind]) > TOLERANCE * size_of(limits[kind])
