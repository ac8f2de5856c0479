"""Checks the rows of the two upgrade tables, and works out what each makes of its line or transformer."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems, suggestion
from pp_derplan.grid.branches import PLACEHOLDER_KA, UNRATED_KA
from pp_derplan.grid.table import Table, name_rows
from pp_derplan.grid.tap_controls import controllers_of_trafos
from pp_derplan.resources.upgrade_ratio import in_place_of, tap_factors

#: By element, the costs in its upgrade table with their defaults; None where the user must give a value.
COSTS: dict[str, dict[str, float | None]] = {
    "line": {"capex_per_km": None, "fixed_capex": 0, "lifetime_years": 40, "om_percent": 0},
    "trafo": {"capex": None, "lifetime_years": 35, "om_percent": 0},
}
#: The numbers that a row may give, with their bounds.
GIVEN: dict[str, dict[str, Mapping[str, float]]] = {
    "line": {
        "parallel": {"at_least": 1},
        "r_ohm_per_km": {"at_least": 0},
        "x_ohm_per_km": {},
        "c_nf_per_km": {"at_least": 0},
        "max_i_ka": {"above": 0},
    },
    "trafo": {
        "parallel": {"at_least": 1},
        "vm_lower_pu": {"above": 0, "at_most": 2},
        "vm_upper_pu": {"above": 0, "at_most": 2},
        "tap_min": {"at_most": 0},
        "tap_max": {"at_least": 0},
        "tap_step_percent": {"above": 0},
    },
}
#: The columns of ``net.line`` and ``net.trafo`` that say what an element is.
VALUES = {
    "line": ["std_type", "parallel", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km", "max_i_ka"],
    "trafo": [
        *("std_type", "parallel", "sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "pfe_kw"),
        *("i0_percent", "shift_degree", "tap_side", "tap_changer_type", "tap_neutral", "tap_min", "tap_max"),
        *("tap_step_percent", "tap_step_degree", "tap_pos", "tap_dependency_table"),
    ],
}
BAND = ["vm_lower_pu", "vm_upper_pu"]
TEXTS = ("element", "name", "std_type", "tap_side", "tap_changer_type")

_REGULATED = {"tap_side": "hv", "tap_changer_type": "Ratio", "tap_step_degree": 0.0, "tap_dependency_table": 0.0}
_REGULATED |= {"tap_neutral": 0.0, "tap_pos": 0.0, "tap_min": -4.0, "tap_max": 4.0, "tap_step_percent": 2.5}
_TAP_KEYS = ("tap_min", "tap_max", "tap_step_percent")
#: A winding's rated voltage differs from its bus's by less, as 0.42 kV does from 0.4 kV.
_SAME_LEVEL = 0.15

Row = dict[str, Any]


def checked_offers(net: pandapowerNet, element: str, table: Table) -> pd.DataFrame:
    """An upgrade table with every column filled in. What is wrong with it is added to its ``problems``."""
    columns: dict[str, Any] = {element: table.references(element, net[element].index, element)}
    for column, default in COSTS[element].items():
        bound = {"above": 0} if column == "lifetime_years" else {"at_least": 0}
        columns[column] = table.numbers(column, default=default, **bound)
    columns["std_type"] = table.labels("std_type")
    for column, bounds in GIVEN[element].items():
        if column == "max_i_ka":
            columns[column] = np.nan_to_num(table.limits(column, **bounds), nan=math.nan, posinf=UNRATED_KA)
            continue
        columns[column] = values = table.numbers(column, default=math.nan, **bounds)
        if column in ("parallel", "tap_min", "tap_max"):
            table.report(values % 1 > 0, f"{column} is not a whole number. Round it.")
    if element == "trafo":
        keeps = table.flags("keep_ratio", default=False, gap=False)
        columns["keep_ratio"] = np.where(pd.isna(table.labels("keep_ratio")), np.array(None), keeps)
    table.report(pd.notna(table.labels("vm_band_pu")), "a table has no vm_band_pu. Give vm_lower_pu and vm_upper_pu.")
    columns |= {"name": table.labels("name"), "in_service": table.flags("in_service", default=True)}
    return pd.DataFrame(columns, index=table.index)


def resolved(net: pandapowerNet, element: str, table: Table) -> list[Row]:
    """For each row its costs and the element's new values, or nothing if the table itself has problems.

    ``was`` holds the element's present values, and ``given`` the row's own.
    """
    own = Table(table.name, table.rows, Problems())
    offers = checked_offers(net, element, own)
    table.problems.extend(own.problems)
    if own.problems or offers.empty:
        return []
    present = present_values(net, element, offers[element].unique())
    rows, complaints = [], dict[str, list[int]]()
    for index, offer in zip(offers.index, offers.to_dict("records"), strict=True):
        old = present[offer[element]]
        try:
            new = (_new_line if element == "line" else _new_trafo)(net, old, offer)
        except _Unbuildable as complaint:
            complaints.setdefault(str(complaint), []).append(index)
            continue
        capex = (
            offer["capex"] if element == "trafo" else offer["capex_per_km"] * old["length_km"] + offer["fixed_capex"]
        )
        name = None if offer["name"] is None else str(offer["name"])
        which = {"element": element, "element_index": offer[element], "candidate": index, "name": name}
        which |= {"was": old, "given": offer}
        rows.append(new | which | {key: offer[key] for key in ("lifetime_years", "om_percent")} | {"capex": capex})
    table.problems.extend(f"{name_rows(table.name, indices)}: {text}" for text, indices in complaints.items())
    return rows


def present_values(net: pandapowerNet, element: str, indices: np.ndarray) -> dict[int, Row]:
    """By index, the ``VALUES`` of these elements and what else an upgrade depends on."""
    # What is wrong with the net's own tables is reported where the feeder is built.
    table = Table.of(net, element, Problems())
    table = table.where(table.index.isin(indices))
    more = ["length_km"] if element == "line" else ["hv_bus", "lv_bus"]
    columns = {
        column: table.labels(column) if column in TEXTS else table.numbers(column, default=math.nan)
        for column in (*VALUES[element], *more)
    }
    columns["parallel"] = np.nan_to_num(columns["parallel"], nan=1)
    if element == "trafo":
        columns["tap_factor"] = tap_factors(net, table)
        columns |= {f"{end}_kv": net.bus.vn_kv.reindex(columns[end]).to_numpy(float) for end in more}
    rows = pd.DataFrame(columns, table.index).to_dict("index")
    if element == "trafo":
        controllers = controllers_of_trafos(net)
        for index, row in rows.items():
            row["controllers"] = controllers.get(index, {})
    return rows


class _Unbuildable(Exception):
    """The text says why, and what to change."""


def _new_line(net: pandapowerNet, old: Row, offer: Row) -> Row:
    given = _given(offer, *GIVEN["line"])
    new = old | _of_type(net, "line", offer["std_type"]) | given
    if given.keys() - {"parallel"} and offer["std_type"] is None:
        new["std_type"] = None
    if _same(old, new, VALUES["line"]):
        raise _Unbuildable("it changes nothing. Give a std_type, a parallel or values that differ from the line's own.")
    if old["length_km"] == 0 or any(row["r_ohm_per_km"] == row["x_ohm_per_km"] == 0 for row in (old, new)):
        raise _Unbuildable("the line has no impedance, before or after. Give it one, or remove the upgrade.")
    if new["max_i_ka"] < PLACEHOLDER_KA and not old["max_i_ka"] < PLACEHOLDER_KA:
        raise _Unbuildable(
            "it gives a rating to a line that has none. Set the line's present rating in net.line.max_i_ka, or give "
            "the upgrade by r_ohm_per_km and x_ohm_per_km alone."
        )
    return new


def _new_trafo(net: pandapowerNet, old: Row, offer: Row) -> Row:
    new = old | _of_type(net, "trafo", offer["std_type"]) | _given(offer, "parallel")
    if offer["std_type"] is not None:
        _require_same_levels(new)
        new = in_place_of(old, new, offer["keep_ratio"])
    band, taps = _given(offer, *BAND), _given(offer, *_TAP_KEYS)
    if band or taps:
        new |= _REGULATED | taps | band
        _require_regulation(new, band)
    bands = [[getattr(controller, edge, None) for edge in BAND] for controller in old["controllers"].values()]
    if _same(old, new, VALUES["trafo"]) and (not band or bands == [list(band.values())]):
        raise _Unbuildable(
            "it changes nothing. Give a std_type, a parallel or a vm_band_pu that differs from the transformer's own."
        )
    return new


def fits_buses(trafo: Row) -> bool:
    return not any(abs(trafo[f"vn_{side}_kv"] / trafo[f"{side}_bus_kv"] - 1) > _SAME_LEVEL for side in ("hv", "lv"))


def _require_same_levels(new: Row) -> None:
    if not fits_buses(new):
        raise _Unbuildable(
            f"std_type {new['std_type']!r} is made for {new['vn_hv_kv']:g}/{new['vn_lv_kv']:g} kV, and the "
            f"transformer's buses have {new['hv_bus_kv']:g}/{new['lv_bus_kv']:g} kV. Choose a type for those."
        )


def _require_regulation(new: Row, band: Row) -> None:
    if len(band) < len(BAND):
        raise _Unbuildable("a regulated transformer needs both edges of its band. Give vm_band_pu=(low, high).")
    if new["vm_lower_pu"] >= new["vm_upper_pu"]:
        raise _Unbuildable("the band is empty. Give vm_band_pu=(low, high), with the first below the second.")
    if new["tap_min"] == new["tap_max"] or new["tap_min"] * new["tap_step_percent"] <= -100:
        raise _Unbuildable("the taps have no range, or reach a ratio of zero. Correct tap_min, tap_max or the step.")
    if shared := [index for index, each in new["controllers"].items() if np.size(each.element_index) > 1]:
        raise _Unbuildable(
            f"it would replace {name_rows('controller', shared)}, which also moves other transformers. "
            "Give each its own controller."
        )


def _of_type(net: pandapowerNet, element: str, name: Any) -> Row:
    if name is None:
        return {}
    types = net.std_types.get(element, {})
    if not isinstance(name, str) or name not in types:
        raise _Unbuildable(f"the net has no {element} type {name!r}. {suggestion(name, types)}")
    values = {key: value for key, value in types[name].items() if key in VALUES[element] and pd.notna(value)}
    return values | {"std_type": name}


def _given(offer: Row, *columns: str) -> Row:
    return {column: offer[column] for column in columns if not math.isnan(offer[column])}


def _same(old: Row, new: Row, columns: list[str]) -> bool:
    """Whatever the type is called, wherever the tap stands, and with zero for an empty cell."""
    values = [column for column in columns if column not in ("std_type", "tap_pos")]
    return all(
        old[key] == new[key] if key in TEXTS else math.isclose(*(_or_zero(row[key]) for row in (old, new)))
        for key in values
    )


def _or_zero(value: float | None) -> float:
    return 0.0 if value is None or math.isnan(value) else value
