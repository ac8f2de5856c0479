"""What the net's tap controllers ask for, one transformer at a time."""

from dataclasses import dataclass

import numpy as np
from pandapower.auxiliary import pandapowerNet
from pandapower.control import ContinuousTapControl, DiscreteTapControl, TrafoController

from pp_derplan.errors import Problems
from pp_derplan.grid.table import Table


class Unfollowable(Exception):
    """The text says why, and what to change."""


@dataclass(frozen=True)
class Rule:
    """Controllers with equal rules move in step."""

    #: The side whose bus is held, and the band in which the controller rests.
    side: str
    min_vm_pu: float
    max_vm_pu: float
    continuous: bool
    keeps_to_range: bool
    #: ``run_control`` finishes one level before it starts the next, and does not go back.
    level: float


@dataclass(frozen=True)
class TapControl:
    controller: int
    element: tuple[str, int]
    rule: Rule


def tap_controllers(net: pandapowerNet) -> dict[int, TrafoController]:
    """Those in service, by their index."""
    table = Table.of(net, "controller", Problems()).in_service()
    rows = zip(table.index.tolist(), table.labels("object"), strict=True)
    return {index: controller for index, controller in rows if isinstance(controller, TrafoController)}


def controllers_of_trafos(net: pandapowerNet) -> dict[int, dict[int, TrafoController]]:
    """For each two-winding transformer that has any, its controllers in service by their index."""
    found: dict[int, dict[int, TrafoController]] = {}
    for index, controller in tap_controllers(net).items():
        if getattr(controller, "element", None) == "trafo":
            for trafo in np.atleast_1d(getattr(controller, "element_index", [])).tolist():
                found.setdefault(trafo, {})[index] = controller
    return found


def read_tap_controls(net: pandapowerNet, index: int, controller: TrafoController) -> list[TapControl]:
    """One for each transformer that the controller moves. Raises ``Unfollowable``."""
    if type(controller) not in (DiscreteTapControl, ContinuousTapControl):
        raise Unfollowable("what this class does is not known. Use DiscreteTapControl or ContinuousTapControl.")
    continuous = isinstance(controller, ContinuousTapControl)
    try:
        elements = np.atleast_1d(controller.element_index).astype(int).tolist()
        low, high = (np.broadcast_to(np.asarray(edge, dtype=float), len(elements)) for edge in _band(controller))
        keeps_to_range = not continuous or bool(controller.check_tap_bounds)
        level = float(np.max(net.controller.at[index, "level"]))
        table, side = controller.element, controller.side
    except (ArithmeticError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise Unfollowable(f"its settings cannot be read ({error}). Create it again.") from error
    if not ((low > 0) & (low <= high) & np.isfinite(high)).all():
        wanted = "vm_set_pu above 0, and tol between 0 and 1" if continuous else "0 < vm_lower_pu < vm_upper_pu"
        raise Unfollowable(f"its band is empty or not a number. Set {wanted}.")
    if table not in ("trafo", "trafo3w") or not np.isin(elements, net[table].index).all():
        raise Unfollowable("the net has no such transformer. Correct its element_index, or remove it.")
    return [
        TapControl(index, (table, element), Rule(side, bottom, top, continuous, keeps_to_range, level))
        for element, bottom, top in zip(elements, low.tolist(), high.tolist(), strict=True)
    ]


def _band(controller: TrafoController) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(controller, DiscreteTapControl):
        return controller.vm_lower_pu, controller.vm_upper_pu
    # It rests where |1 − vm_set_pu / v| < tol.
    set_pu, tolerance = np.asarray(controller.vm_set_pu, dtype=float), np.asarray(controller.tol, dtype=float)
    return set_pu / (1 + tolerance), set_pu / (1 - tolerance)
