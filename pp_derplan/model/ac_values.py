"""AC results in the units of the net's limits, so that one rule tells where any of them is broken."""

from functools import reduce

import numpy as np

from pp_derplan.grid.ac import AcResult
from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.limits import direction
from pp_derplan.model.network import LimitValues

#: A limit counts as kept within this share of it, or of 1 kW where it is smaller: the accuracy of a power flow.
TOLERANCE = 1e-6
_LEAST_MW = 1e-3
#: One tap's position changes the losses, and so moves another's bus by up to this. A controller that has positions
#: left does not rest outside its band, so such a slip is not held against a limit at the band's edge.
_COUPLING_PU = 2e-4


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
    """For each kind of limit, the worst of the states in which the tap controllers can rest."""
    rating = feeder.limits.rating_mva
    per_percent = np.divide(rating, feeder.max_loading_percent, out=np.zeros(len(rating)), where=np.isfinite(rating))
    states = [
        by_limit(_resting_vm_pu(feeder, state), state.flow_mva, state.loading_percent * per_percent, forward)
        for state in ac.states
    ]
    return {
        kind: reduce(np.maximum if direction(kind) > 0 else np.minimum, (values[kind] for values in states))
        for kind in states[0]
    }


def _resting_vm_pu(feeder: Feeder, state: AcResult) -> np.ndarray:
    if state.gain is None or len(feeder.regulators) == 1:
        return state.vm_pu
    vm_pu = state.vm_pu.copy()
    for regulator, gain in zip(feeder.regulators, state.gain.T, strict=True):
        found = vm_pu[:, regulator.bus_node]
        held = np.clip(found, regulator.min_vm_pu, regulator.max_vm_pu)
        can_move = gain != np.where(found > held, regulator.gain[0], regulator.gain[-1])
        np.copyto(found, held, where=can_move & (abs(found - held) < _COUPLING_PU))
    return vm_pu


def left_by_controller(feeder: Feeder, kind: str, excess: np.ndarray) -> np.ndarray:
    """Where the excess [step, node] over a limit of the net lies within a tap's band, so that no operation mends it."""
    content = np.zeros(excess.shape, dtype=bool)
    for regulator in feeder.regulators if kind.endswith("vm_pu") else ():
        node = regulator.bus_node
        overhang_pu = direction(kind) * (getattr(regulator, kind) - getattr(feeder.limits, kind)[node])
        content[:, node] = excess[:, node] <= overhang_pu + TOLERANCE
    return content


def size_of(limit: np.ndarray) -> np.ndarray:
    """What tolerances and margins are shares of."""
    return np.maximum(np.where(np.isfinite(limit), abs(limit), 0), _LEAST_MW)


def broken(kind: str, value: np.ndarray, limits: LimitValues) -> np.ndarray:
    """[step, node]. A step that diverged breaks nothing here."""
    return direction(kind) * (value - limits[kind]) > TOLERANCE * size_of(limits[kind])
