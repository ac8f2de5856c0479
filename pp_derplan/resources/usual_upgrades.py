"""Offers the upgrades that a grid engineer would try first, on a whole net."""

import copy
import math
import re
from collections.abc import Iterator, Mapping
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, Problems, warn
from pp_derplan.grid.branches import PLACEHOLDER_KA
from pp_derplan.grid.joints import joints
from pp_derplan.grid.marks import ELEMENTS, before_upgrades
from pp_derplan.grid.table import Table, name_rows, require_net
from pp_derplan.grid.tap_controls import controllers_of_trafos
from pp_derplan.profiles.series import is_number
from pp_derplan.resources.upgrade_rows import Row, present_values, wakes_tap
from pp_derplan.resources.upgrade_tables import create_line_upgrades, create_trafo_upgrades
from pp_derplan.resources.upgrades import read_upgrades

Price: TypeAlias = float | Mapping[str | float, float] | None

#: The highest voltage of each level, in kV.
LEVELS = {"lv": 1, "mv": 52, "hv": math.inf}
#: The voltage with which the name of a line type ends: "NA2XS2Y 1x95 RM/25 12/20 kV", "48-AL1/8-ST1A 20.0".
_RATED_KV = re.compile(r"(\d+(?:\.\d+)?) ?kV$| (\d+\.\d+)$")
#: Rated voltages within this share are the same, as 0.42 kV and 0.4 kV are.
_SAME_KV = 0.07
#: A line type's voltage over the net's. A type for 10 kV is insulated for 12 kV, and one for 20 kV is dear at 10 kV.
_LEAST_RATED, _MOST_RATED = 1 / 1.2, 1.5


def offer_upgrades(
    net: pandapowerNet,
    *,
    line_capex_per_km: Price = None,
    trafo_capex: Price = None,
    regulated_trafo_capex: Price = None,
    twins: bool = True,
    larger_types: int = 1,
    vm_band_pu: tuple[float, float] = (0.98, 1.02),
    line_lifetime_years: float = 40,
    trafo_lifetime_years: float = 35,
    om_percent: float = 0,
) -> pd.DataFrame:
    """Add the usual upgrades to ``net.line_upgrade`` and ``net.trafo_upgrade``, for all that is given a price.

    A price is for one cable or transformer. It is a number, or a mapping from the level (``"lv"``, ``"mv"``, ``"hv"``
    or a voltage in kV) to a number; a level that it lacks gets no offer. A transformer has the level of its lower side.

    - Each line gets a twin, unless ``twins`` is False, and the next ``larger_types`` types of ``net.std_types`` for its
      voltage and its ``type``, cable or overhead line.
    - Each transformer gets the next ``larger_types`` types, or a twin where there is none.
    - With ``regulated_trafo_capex``, each transformer to low voltage that has no controller and no other beside it may
      become a regulated one that holds ``vm_band_pu``: at its size, or at a larger one for the sum of both prices.

    Elements that are out of service or switched off get none. Returns the new offers, with the columns of
    ``Plan.upgrades``. After an error the net is as it was.
    """
    require_net(net)
    given = {
        "line_capex_per_km": line_capex_per_km,
        "trafo_capex": trafo_capex,
        "regulated_trafo_capex": regulated_trafo_capex,
    }
    _check(given, twins, larger_types)
    draft = before_upgrades(net)
    lines = list(_line_offers(draft, line_capex_per_km, twins, larger_types))
    trafos = list(_trafo_offers(draft, trafo_capex, regulated_trafo_capex, twins, larger_types, vm_band_pu))
    if not lines and not trafos:
        raise InputError(
            "No line or transformer in service has an upgrade at these prices. Give prices for the net's voltage "
            f"levels, {', '.join(f'{kv:g}' for kv in sorted(net.bus.vn_kv.unique()))} kV."
        )
    added: dict[str, np.ndarray] = {}
    values: dict[str, Any]
    if lines:
        values = _columns(lines) | {"lifetime_years": line_lifetime_years, "om_percent": om_percent}
        added["line"] = create_line_upgrades(draft, **values)
    if trafos:
        values = _columns(trafos) | {"lifetime_years": trafo_lifetime_years, "om_percent": om_percent}
        added["trafo"] = create_trafo_upgrades(draft, **values)
    new = copy.copy(draft)
    for element in ELEMENTS:
        new.pop(table := f"{element}_upgrade", None)
        if element in added:
            net[table], new[table] = draft[table], draft[table].loc[added[element]]
    return read_upgrades(new)


def _check(prices: Mapping[str, Price], twins: object, larger_types: object) -> None:
    problems = Problems()
    if all(price is None for price in prices.values()):
        problems.append(f"No price is given, so nothing is offered. Give any of {', '.join(prices)}.")
    for name, price in prices.items():
        by_level = price if isinstance(price, Mapping) else {} if price is None else {"lv": price}
        for level, value in by_level.items():
            if not (is_number(value) and value >= 0) or (str(level).lower() not in LEVELS and not _kv(level) > 0):
                problems.append(
                    f"{name} is {price!r}. Give a number from 0, or one for each level: lv, mv, hv, or a voltage in kV "
                    'such as "0.4".'
                )
    if not isinstance(twins, bool | np.bool_):
        problems.append(f"twins is {twins!r}. Give True or False.")
    if isinstance(larger_types, bool) or not isinstance(larger_types, Integral) or larger_types < 0:
        problems.append(f"larger_types is {larger_types!r}. Give a whole number from 0.")
    problems.raise_if_any()


def _line_offers(net: pandapowerNet, prices: Price, twins: bool, larger_types: int) -> Iterator[Row]:
    indices = _in_use(net, "line").difference(joints(net)) if prices is not None else pd.Index([])
    bus_kv = net.line.from_bus.map(net.bus.vn_kv)
    types = {kv: _line_types(net, kv, bus_kv) for kv in bus_kv[indices].unique()}
    kinds, unrated = net.line.get("type", {}), []
    for index, line in present_values(net, "line", indices.to_numpy()).items():
        if (price := _price(prices, bus_kv[index])) is None:
            continue
        if twins:
            yield {"lines": index, "capex_per_km": price, "parallel": line["parallel"] + 1}
        if not line["max_i_ka"] < PLACEHOLDER_KA:
            unrated.append(index)
            continue
        kind = kinds.get(index) if kinds.get(index) in ("cs", "ol") else "cs"
        larger = {
            name: own["max_i_ka"]
            for name, own in types[bus_kv[index]].items()
            if own.get("type", kind) == kind and own["max_i_ka"] > line["max_i_ka"]
            if own["r_ohm_per_km"] <= line["r_ohm_per_km"]
        }
        for name in _next(larger, larger_types):
            yield {"lines": index, "capex_per_km": price * line["parallel"], "std_type": name}
    if unrated and larger_types:
        warn(f"{name_rows('line', unrated)}: without a rating in max_i_ka, no larger type is offered.", stacklevel=3)


def _line_types(net: pandapowerNet, vn_kv: float, bus_kv: pd.Series) -> dict[str, Row]:
    """Those that the net uses at this voltage, and those that are made for it or for up to half as much again."""
    in_use = set(net.line.std_type[bus_kv == vn_kv]) if "std_type" in net.line else set()

    def suits(name: str, values: Row) -> bool:
        if not (match := _RATED_KV.search(name)):
            return str(values.get("voltage_rating")).lower() == _level(vn_kv)
        rated_kv = float(match[1] or match[2])
        return _level(rated_kv) == "lv" if _level(vn_kv) == "lv" else _LEAST_RATED <= rated_kv / vn_kv <= _MOST_RATED

    return {name: values for name, values in net.std_types["line"].items() if name in in_use or suits(name, values)}


def _trafo_offers(
    net: pandapowerNet, prices: Price, regulated_prices: Price, twins: bool, larger_types: int, band: Any
) -> Iterator[Row]:
    trafos, controlled = present_values(net, "trafo", _in_use(net, "trafo").to_numpy()), controllers_of_trafos(net)
    # Transformers that share a high-voltage bus and feed one low-voltage bus must keep equal ratios.
    ends = [(trafo["hv_bus"], trafo["lv_bus"]) for trafo in trafos.values()]
    for index, trafo in trafos.items():
        vn_kv, count = net.bus.vn_kv.get(trafo["lv_bus"], math.nan), trafo["parallel"]
        is_alone = ends.count((trafo["hv_bus"], trafo["lv_bus"])) == 1
        sizes: list[Row] = []
        if (price := _price(prices, vn_kv)) is not None:
            larger = _next(_larger_trafos(net, trafo, is_alone), larger_types)
            sizes = [{"trafos": index, "capex": price * count, "std_type": name} for name in larger]
            if twins and not larger:
                sizes = [{"trafos": index, "capex": price, "parallel": count + 1}]
        yield from sizes
        price = _price(regulated_prices, vn_kv)
        if price is not None and _level(vn_kv) == "lv" and is_alone and index not in controlled:
            for size in [{"trafos": index, "capex": 0}, *sizes]:
                yield size | {"capex": size["capex"] + price * (size.get("parallel") or count), "vm_band_pu": band}


def _larger_trafos(net: pandapowerNet, trafo: Row, is_alone: bool) -> dict[str, float]:
    """By name, the power of the types for the same voltages. Beside another transformer, none is sure to match it."""
    # Of equal sizes the first is offered, which should leave the voltage as it is.
    types = sorted(net.std_types["trafo"].items(), key=lambda item: wakes_tap(trafo, trafo | item[1]))
    return {
        name: own["sn_mva"]
        for name, own in types
        if is_alone and own["sn_mva"] > trafo["sn_mva"]
        if all(math.isclose(own[side], trafo[side], rel_tol=_SAME_KV) for side in ("vn_hv_kv", "vn_lv_kv"))
    }


def _in_use(net: pandapowerNet, element: str) -> pd.Index:
    opened = net.switch.element[(net.switch.et == element[0]) & ~net.switch.closed.astype(bool)]
    return Table.of(net, element, Problems()).in_service().index.difference(opened)


def _next(sizes: Mapping[str, float], count: int) -> list[str]:
    """The first name of each of the smallest sizes."""
    first = {size: name for name, size in reversed(list(sizes.items()))}
    return [first[size] for size in sorted(first)[:count]]


def _price(prices: Price, vn_kv: float) -> float | None:
    """A voltage counts before its level."""
    if not isinstance(prices, Mapping):
        return prices
    exact = [price for level, price in prices.items() if math.isclose(_kv(level), vn_kv)]
    return next(iter(exact + [price for level, price in prices.items() if str(level).lower() == _level(vn_kv)]), None)


def _level(vn_kv: float) -> str | None:
    return next((name for name, highest_kv in LEVELS.items() if vn_kv <= highest_kv), None)


def _kv(level: Any) -> float:
    try:
        return float(level)
    except (TypeError, ValueError):
        return math.nan


def _columns(offers: list[Row]) -> dict[str, Any]:
    return {
        key: [offer.get(key) for offer in offers] for key in dict.fromkeys(key for offer in offers for key in offer)
    }
