"""Settings as one table, with a row for each that changes, and the net in which they are made."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control import DiscreteTapControl, TrafoController

from pp_derplan.grid.marks import with_attributes, with_cells
from pp_derplan.grid.q_curves import QCurve, read_curve

SETTING_COLUMNS = ["element", "element_index", "setting", "old", "new", "capex"]
#: For each table of the net, what its setting is called.
SETTING_OF = {"ext_grid": "vm_pu", "controller": "vm_set_pu", "trafo": "tap_pos", "sgen": "q_curve"}
#: A setting, or the state of a switch, is paid for over so many years.
LIFETIME_YEARS = 40

Row = dict[str, Any]


def as_settings(rows: list[Row]) -> pd.DataFrame:
    """``old`` and ``new`` are numbers, but for a curve: its name or its points as text, and None for no curve."""
    types = {"element_index": np.int64, "capex": float}
    return pd.DataFrame({key: np.array([row[key] for row in rows], types.get(key, object)) for key in SETTING_COLUMNS})


def no_settings() -> pd.DataFrame:
    return as_settings([])


def present_setting(net: pandapowerNet, element: str, index: int) -> float | None:
    if element == "sgen":
        return None
    if element == "controller":
        return round(float(np.mean(_centre(net.controller.object[index]))), 12)
    return float(net[element].at[index, SETTING_OF[element]])


def _centre(controller: TrafoController) -> np.ndarray:
    if isinstance(controller, DiscreteTapControl):
        return (np.asarray(controller.vm_lower_pu, dtype=float) + np.asarray(controller.vm_upper_pu, dtype=float)) / 2
    return np.asarray(controller.vm_set_pu, dtype=float)


def centred_at(controller: TrafoController, vm_pu: float) -> dict[str, Any]:
    """The attributes that put a tap controller's band around a voltage, in the order in which they are to be set.

    Setting ``vm_set_pu`` of a ``DiscreteTapControl`` makes its band one step wide, so the edges come after it.
    """
    shift = vm_pu - _centre(controller)
    names = ["vm_set_pu"] * (controller.vm_set_pu is not None)
    names += ["vm_lower_pu", "vm_upper_pu"] * isinstance(controller, DiscreteTapControl)
    return {name: (np.asarray(getattr(controller, name), dtype=float) + shift).round(12).tolist() for name in names}


def reached(net: pandapowerNet, settings: pd.DataFrame) -> pd.DataFrame:
    """With each tap as far as its transformer's taps reach, in a net that has its upgrades."""
    is_tap = (settings.element == "trafo").to_numpy()
    if not is_tap.any():
        return settings
    ends = np.sort(net.trafo.loc[settings.element_index[is_tap], ["tap_min", "tap_max"]].to_numpy(float), axis=1)
    new = settings.new.to_numpy(object, copy=True)
    new[is_tap] = np.fmin(np.fmax(new[is_tap].astype(float), ends[:, 0]), ends[:, 1]).tolist()
    return settings.assign(new=new)


def with_settings(net: pandapowerNet, settings: pd.DataFrame) -> pandapowerNet:
    """A net with its upgrades, and now with these set points and taps. It shares the tables that stay with ``net``.

    Curves have no place in a power flow's tables; see ``curves_of``.
    """
    changed = copy.copy(net)
    for element, rows in reached(net, settings).groupby("element"):
        new = dict(zip(rows.element_index.tolist(), rows.new, strict=True))
        if element == "controller":
            centred = {index: centred_at(net.controller.object[index], vm_pu) for index, vm_pu in new.items()}
            changed[element] = with_attributes(net.controller, centred)
        elif element != "sgen":
            cells = {index: {SETTING_OF[str(element)]: value} for index, value in new.items()}
            changed[element] = with_cells(net[element], cells)
    return changed


def curves_of(settings: pd.DataFrame) -> dict[int, QCurve]:
    """By index of ``net.sgen``, as ``build_feeder`` takes them."""
    rows = settings[settings.element == "sgen"]
    curves = {text: read_curve(text) for text in rows.new}
    return {index: curves[text] for index, text in zip(rows.element_index.tolist(), rows.new, strict=True)}
