"""What a transformer of a new type takes over from the one that it replaces.

A type gives the size, the impedance and the losses. The phase shift, the rated voltages and the tap's setting belong to
the place: the voltages below depend on them, and so does every switch to a neighbouring station.
"""

import cmath
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems
from pp_derplan.grid.loops import RATIO_TOLERANCE
from pp_derplan.grid.source import Source
from pp_derplan.grid.table import Table
from pp_derplan.grid.taps import Taps

Values = Mapping[str, Any]

RATED = ("vn_hv_kv", "vn_lv_kv")
CHANGER = ("tap_side", "tap_changer_type", "tap_neutral", "tap_min", "tap_max", "tap_step_percent", "tap_step_degree")
#: Ratios closer than this were typed alike. Some nets are stored in single precision.
SAME_RATIO = 1e-6


def tap_factors(net: pandapowerNet, trafos: Table) -> np.ndarray:
    """The complex factor by which each tap, where it stands, multiplies the ratio of high to low voltage."""
    with np.errstate(invalid="ignore", divide="ignore"):
        taps = Taps(Source(net, Problems()), trafos)
        return np.nan_to_num(taps.factor("hv") / taps.factor("lv"), nan=1)


def rated_ratio(trafo: Values) -> float:
    return float(trafo["vn_hv_kv"] / trafo["vn_lv_kv"])


def in_place_of(old: Values, new: Values, keep_ratio: bool | None) -> dict[str, Any]:
    """The values ``new`` of a type, with the old phase shift and a tap that has the old one's effect.

    ``keep_ratio`` says whether the rated voltages stay too. By default they do for a larger type with the ratio of the
    buses, which was chosen for its size. Any other type may have been chosen for its ratio.
    """
    if keep_ratio is None:
        is_nominal = math.isclose(rated_ratio(new), old["hv_bus_kv"] / old["lv_bus_kv"], rel_tol=SAME_RATIO)
        keep_ratio = is_nominal and new["sn_mva"] > old["sn_mva"]
    placed = {**new, **{key: old[key] for key in RATED if keep_ratio}}
    # A tap table holds the old transformer's impedances, so it goes.
    placed |= {"shift_degree": np.nan_to_num(old["shift_degree"]), "tap_dependency_table": 0.0}
    if old["tap_dependency_table"] == 1:
        return _without_table(old, placed)
    position, factor = _nearest(new, old["tap_factor"])
    if abs(factor - old["tap_factor"]) < RATIO_TOLERANCE and _serves_controller(old, new):
        return placed | {"tap_pos": position}
    return placed | {key: old[key] for key in (*CHANGER, "tap_pos")}


def _without_table(old: Values, placed: dict[str, Any]) -> dict[str, Any]:
    """Even steps come as near to the table's ratio as they can, and the windings make up the rest."""
    stepped = {key: old[key] for key in CHANGER} | {"tap_changer_type": "Ratio"}
    placed = placed | (stepped if _has_even_steps(stepped) else {})
    position, factor = _nearest(placed, old["tap_factor"])
    rest, angle = cmath.polar(old["tap_factor"] / factor)
    windings = {"vn_hv_kv": placed["vn_hv_kv"] * rest, "shift_degree": placed["shift_degree"] + math.degrees(angle)}
    return placed | windings | {"tap_pos": position}


def _has_even_steps(trafo: Values) -> bool:
    """Whether each step of the tap adds the same voltage, in phase."""
    return (
        trafo["tap_changer_type"] in ("Ratio", "Symmetrical")
        and trafo["tap_side"] in ("hv", "lv")
        and pd.notna(trafo["tap_neutral"])
        and abs(trafo["tap_step_percent"]) > 0
        and not abs(trafo["tap_step_degree"]) > 0
    )


def _factor(trafo: Values, position: float) -> float:
    winding = 1 + (position - trafo["tap_neutral"]) * trafo["tap_step_percent"] / 100
    return float(winding if trafo["tap_side"] == "hv" else 1 / winding)


def _nearest(trafo: Values, factor: complex) -> tuple[float, float]:
    """The position whose factor is nearest to this one, and its factor. A tap of another kind stays at neutral."""
    if not _has_even_steps(trafo):
        return trafo["tap_neutral"], 1.0
    winding = abs(factor) if trafo["tap_side"] == "hv" else 1 / abs(factor)
    position = trafo["tap_neutral"] + round(100 * (winding - 1) / trafo["tap_step_percent"])
    position = float(np.fmin(np.fmax(position, trafo["tap_min"]), trafo["tap_max"]))
    return position, _factor(trafo, position)


def _serves_controller(old: Values, new: Values) -> bool:
    """Whether a controller can do with the new taps what it did with the old: reach as far, in steps as fine."""
    if not old["controllers"] or old["tap_changer_type"] is None:
        return True
    if not (_has_even_steps(old) and _has_even_steps(new)):
        return False
    (low, high), (new_low, new_high) = (
        sorted(_factor(trafo, trafo[end]) for end in ("tap_min", "tap_max")) for trafo in (old, new)
    )
    reaches = new_low <= low + RATIO_TOLERANCE and new_high >= high - RATIO_TOLERANCE
    return reaches and abs(new["tap_step_percent"]) <= abs(old["tap_step_percent"])
