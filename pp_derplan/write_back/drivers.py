"""Which of a net's controllers drive which elements."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control import ConstControl

from pp_derplan.errors import InputError
from pp_derplan.grid.injections import INJECTION_TABLES
from pp_derplan.grid.references import untag
from pp_derplan.grid.replays import ELEMENT_TAGS, before_run
from pp_derplan.profiles.elements import PLAN_COLUMN, POWER_COLUMNS

_POWER_VARIABLES = {"scaling", "step", *(column for columns in POWER_COLUMNS.values() for column in columns)}


def drop_own_controllers(net: pandapowerNet) -> None:
    """Those of ``attach_operation`` and of Q curves, which carry an attribute named like the plan's column."""
    for table in INJECTION_TABLES:
        net[table] = before_run(net, table)
    is_own = [getattr(controller, PLAN_COLUMN, False) for controller in net.controller.object]
    if targets := {each.element for each in net.controller.object if hasattr(each, ELEMENT_TAGS)}:
        untag(net, targets)
    net["controller"] = net.controller[~np.array(is_own, dtype=bool)].copy()


def driven_elements(net: pandapowerNet, table: str) -> set[int]:
    """The elements whose power a controller in service sets."""
    return {
        element
        for index, controller, elements in controllers_of(net, table)
        if net.controller.in_service[index] and _sets_power(controller)
        for element in elements
    }


def release(net: pandapowerNet, table: str, rows: pd.Index, *, series_only: bool = False) -> None:
    """Take rows out of the controllers that act on them, or only out of those that give them a power series."""
    for index, controller, elements in list(controllers_of(net, table)):
        kept = ~np.isin(elements, rows)
        if kept.all() or (series_only and not (isinstance(controller, ConstControl) and _sets_power(controller))):
            continue
        if not kept.any():
            net["controller"] = net.controller.drop(index)
        elif isinstance(controller, ConstControl):
            net.controller.at[index, "object"] = _narrowed(controller, kept)
        else:
            raise InputError(
                f"controller {index} acts on the applied plan's {table} rows together with others, and those rows "
                "are being replaced. Give the plan's rows a controller of their own, or remove this one."
            )


def controllers_of(net: pandapowerNet, table: str) -> Iterator[tuple[int, Any, list[int]]]:
    for index, controller in net.controller.object.items():
        if getattr(controller, "element", None) == table and hasattr(controller, "element_index"):
            yield index, controller, np.atleast_1d(controller.element_index).tolist()


def _sets_power(controller: Any) -> bool:
    return getattr(controller, "variable", "p_mw") in _POWER_VARIABLES


def _narrowed(controller: ConstControl, kept: np.ndarray) -> ConstControl:
    narrowed = copy.copy(controller)
    narrowed.element_index = np.asarray(controller.element_index)[kept].tolist()
    narrowed.matching_params = {**controller.matching_params, "element_index": narrowed.element_index}
    narrowed.values = None
    for name in ("profile_name", "scale_factor"):
        value = getattr(controller, name)
        if pd.api.types.is_list_like(value) and len(value) == len(kept):
            setattr(narrowed, name, [item for item, keep in zip(value, kept, strict=True) if keep])
    return narrowed
