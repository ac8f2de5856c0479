"""How far the stores may charge and discharge in each step before the net reaches a limit in AC.

An island's stores move together here, each at the same share of its power. A step's answer needs only that step's load
and sun, so a controller may know it.
"""

from collections.abc import Callable

import numpy as np

from pp_derplan.grid.ac import Sweep, solve_ac
from pp_derplan.model.ac_values import TOLERANCE, ac_values, size_of
from pp_derplan.model.limits import direction
from pp_derplan.model.program import membership
from pp_derplan.model.system import System

#: The limits that more demand strains, and those that less does.
_STRAINED = {1: ("min_vm_pu", "forward_mva", "max_p_mw"), -1: ("max_vm_pu", "reverse_mva", "min_p_mw")}
#: So many halvings find the share to within 0.2 % of the stores' power, on the safe side.
_HALVINGS = 10

#: Given some steps and a share for each [step, island], what the nodes then draw, [step, node].
DemandAt = Callable[[np.ndarray, np.ndarray], np.ndarray]


def furthest_share(system: System, demand_at: DemandAt, n_steps: int, way: int) -> np.ndarray:
    """[step, island]: the highest share that keeps the limits, or with a ``way`` of -1 the lowest.

    A limit that stays broken whatever the stores do is only kept from being worse than at their best.
    """
    feeder, sweep, limits = system.feeder, Sweep(system.feeder), system.own_limits
    islands = membership(system.island, len(feeder.roots))

    def excess(rows: np.ndarray, share: np.ndarray) -> np.ndarray:
        """[kind, step, node], as a share of the limit. It is NaN where the power flow diverges."""
        ac = solve_ac(feeder, demand_at(rows, share), sweep)
        values = ac_values(feeder, ac, ac.flow_mva.real >= 0)
        return np.array([direction(k) * (values[k] - limits[k]) / size_of(limits[k]) for k in _STRAINED[way]])

    def holds(rows: np.ndarray, share: np.ndarray, allowed: np.ndarray | float) -> np.ndarray:
        return ~(excess(rows, share) <= allowed).all(axis=0) @ islands.T == 0

    share = np.full((n_steps, len(feeder.roots)), float(way))
    if not len(rows := np.flatnonzero(~holds(np.arange(n_steps), share, 0).all(axis=1))):
        return share
    safe, unsafe = -share[rows], share[rows]
    at_best = excess(rows, safe)
    allowed = np.where(at_best > 0, at_best + TOLERANCE, 0)
    safe = np.where(holds(rows, unsafe, allowed), unsafe, safe)
    for _ in range(_HALVINGS):
        middle = (safe + unsafe) / 2
        is_safe = holds(rows, middle, allowed)
        safe, unsafe = np.where(is_safe, middle, safe), np.where(is_safe, unsafe, middle)
    share[rows] = safe
    return share
