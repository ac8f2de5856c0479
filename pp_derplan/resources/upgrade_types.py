"""Which of a net's standard types are made for a voltage."""

import math
import re
from collections.abc import Mapping
from typing import Any

from pandapower.auxiliary import pandapowerNet

from pp_derplan.grid.branches import PLACEHOLDER_KA
from pp_derplan.profiles.series import is_number
from pp_derplan.resources.upgrade_ratio import RATED
from pp_derplan.resources.upgrade_rows import Row, fits_buses

#: The highest voltage of each level, in kV.
LEVELS = {"lv": 1, "mv": 52, "hv": math.inf}

_NUMBER = r"(\d+(?:[.,]\d+)?)"
#: As in "NA2XSY 6/10 kV 3x1x300", "N2XSY 12/20(24)kV" and, for pandapower's overhead lines, "48-AL1/8-ST1A 20.0".
_STATED_KV = re.compile(rf"{_NUMBER} ?(?:\([\d.,]+\))?[ _-]?kV(?![a-z])| (\d+\.\d+)$", re.IGNORECASE)
#: As in "NA2XSY 6/10 3x1x300": the voltages to earth and between phases, whose ratio is near √3.
_PAIR, _PAIR_RATIOS = re.compile(rf"(?<![\w.,/]){_NUMBER}/{_NUMBER}(?![\w.,/])"), (1.6, 1.8)
#: As in "NAYY 4x150 SE". Only at low voltage does a cable carry the neutral as a fourth core.
_FOUR_CORES = re.compile(r"(?<![\dx])4 ?x ?\d", re.IGNORECASE)
#: A line type's voltage over the net's. A type for 10 kV is insulated for 12 kV, and one for 20 kV is dear at 11 kV.
_LEAST_RATED, _MOST_RATED = 1 / 1.2, 1.7
#: Rated voltages within this share are the same, as 0.42 kV and 0.4 kV are.
_SAME_KV = 0.07


def level_of(vn_kv: float) -> str | None:
    return next((name for name, highest_kv in LEVELS.items() if vn_kv <= highest_kv), None)


def line_types(net: pandapowerNet, vn_kv: float) -> tuple[dict[str, Row], dict[str, Row]]:
    """The rated types that suit this voltage, and those whose voltage nothing tells."""
    bus_kv = net.line.from_bus.map(net.bus.vn_kv)
    used_kv = bus_kv.groupby(net.line.std_type).unique() if "std_type" in net.line else {}
    # "MV" may mean 10 kV or 20 kV, so it is safe only for the lowest of the net's voltages at that level.
    is_lowest = not any(level_of(kv) == level_of(vn_kv) and kv / vn_kv < _LEAST_RATED for kv in bus_kv.unique())
    suiting, unknown = {}, {}
    for name, values in net.std_types.get("line", {}).items():
        if not _has(values, "r_ohm_per_km", "x_ohm_per_km", "max_i_ka"):
            continue
        if values["max_i_ka"] >= PLACEHOLDER_KA or not values["r_ohm_per_km"] > 0:
            continue
        used, level = list(used_kv.get(name, ())), str(values.get("voltage_rating")).lower()
        if stated_kv := _stated_kv(str(name)):
            suits = _suits(stated_kv, vn_kv) or (vn_kv in used and stated_kv > vn_kv)
        elif used:
            suits = any(_suits(kv, vn_kv) for kv in used)
        elif level in LEVELS:
            suits = level == level_of(vn_kv) and (is_lowest or level == "lv")
        elif _FOUR_CORES.search(str(name)):
            suits = level_of(vn_kv) == "lv"
        else:
            suits, unknown[name] = False, values
        if suits:
            suiting[name] = values
    return suiting, unknown


def _stated_kv(name: str) -> float | None:
    if match := _STATED_KV.search(name):
        return float((match[1] or match[2]).replace(",", "."))
    pairs = ([float(text.replace(",", ".")) for text in pair] for pair in _PAIR.findall(name))
    return next((high for low, high in pairs if _PAIR_RATIOS[0] * low < high < _PAIR_RATIOS[1] * low), None)


def _suits(rated_kv: float, vn_kv: float) -> bool:
    is_dear = level_of(rated_kv) != "lv" and (level_of(vn_kv) == "lv" or rated_kv / vn_kv > _MOST_RATED)
    return rated_kv / vn_kv >= _LEAST_RATED and not is_dear


def trafo_types(net: pandapowerNet, trafo: Row) -> dict[str, Row]:
    """Those for the transformer's rated voltages, or for those of its buses."""
    voltages = [[trafo[key] for key in keys] for keys in (RATED, ("hv_bus_kv", "lv_bus_kv"))]
    return {
        name: values
        for name, values in net.std_types.get("trafo", {}).items()
        if _has(values, *RATED, "sn_mva", "vk_percent", "vkr_percent") and fits_buses(trafo | values)
        if values["sn_mva"] > 0 and 0 <= values["vkr_percent"] <= values["vk_percent"] > 0
        if any(
            all(math.isclose(values[key], kv, rel_tol=_SAME_KV) for key, kv in zip(RATED, pair, strict=True))
            for pair in voltages
        )
    }


def _has(values: Mapping[str, Any], *keys: str) -> bool:
    return all(is_number(values.get(key)) for key in keys)
