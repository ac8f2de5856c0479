"""Offers the upgrades that a grid engineer would try first, on a whole net."""

import copy
import math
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
from pp_derplan.grid.references import take_over
from pp_derplan.grid.supply import Supply
from pp_derplan.grid.table import MAX_ROWS_NAMED, Table, name_rows, require_net
from pp_derplan.profiles.series import is_number, listed
from pp_derplan.resources.switching import open_points
from pp_derplan.resources.upgrade_needs import Need, estimate_needs
from pp_derplan.resources.upgrade_rows import Row, present_values
from pp_derplan.resources.upgrade_sizes import Size, curing_sizes, larger_sizes
from pp_derplan.resources.upgrade_tables import create_line_upgrades, create_trafo_upgrades
from pp_derplan.resources.upgrade_types import LEVELS, level_of, line_types, trafo_types
from pp_derplan.resources.upgrades import read_upgrades

Price: TypeAlias = float | Mapping[str | float, float] | None


def offer_upgrades(
    net: pandapowerNet,
    *,
    line_capex_per_km: Price = None,
    trafo_capex: Price = None,
    regulated_trafo_capex: Price = None,
    twins: bool = True,
    larger_types: int | None = None,
    vm_band_pu: tuple[float, float] = (0.98, 1.02),
    line_lifetime_years: float = 40,
    trafo_lifetime_years: float = 35,
    om_percent: float = 0,
) -> pd.DataFrame:
    """Add the usual upgrades to ``net.line_upgrade`` and ``net.trafo_upgrade``, for all that is given a price.

    A price is for one cable or transformer. It is a number, or a mapping from the level (``"lv"``, ``"mv"``, ``"hv"``
    or a voltage in kV) to a number; a level that it lacks gets no offer. A transformer has the level of its lower side.

    - Each line gets a twin, and the next larger type of ``net.std_types`` for its voltage and its ``type``, cable or
      overhead line.
    - Each transformer gets the next larger type, or a twin where there is none. It keeps its ratio, tap and shift.
    - Both also get the largest type, and as many circuits as twice the net's own load or generation would need. Of
      these, none is offered that another offer matches at no higher price.
    - A number for ``larger_types`` offers just so many of the next types instead. ``twins=False`` adds no circuit.
    - With ``regulated_trafo_capex``, each transformer to low voltage that has no controller and no other beside it may
      become a regulated one that holds ``vm_band_pu``: at its size, or at a larger one for the sum of both prices.

    - A line that open switches keep apart, or that ``offer_switching`` has named before this call, gets offers too.
      They reach as far as is needed to carry the feeder at either end, and so do those of the lines that lead to it.

    Other elements through which no power can flow get none. Returns the new offers, with the columns of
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
    offers = _Offers(draft, twins, larger_types)
    lines = list(offers.of_lines(line_capex_per_km))
    trafos = list(offers.of_trafos(trafo_capex, regulated_trafo_capex, vm_band_pu))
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
            new[table] = draft[table].loc[added[element]]
    take_over(net, draft)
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
    is_count = isinstance(larger_types, Integral) and not isinstance(larger_types, bool) and int(larger_types) >= 0
    if larger_types is not None and not is_count:
        problems.append(f"larger_types is {larger_types!r}. Give a whole number from 0, or leave it out.")
    problems.raise_if_any()


class _Offers:
    """Gives the offers as keywords of the two ``create`` functions."""

    def __init__(self, net: pandapowerNet, twins: bool, larger_types: int | None) -> None:
        self._net, self._twins, self._larger_types = net, twins, larger_types
        self._supply = Supply(net)
        self._ties = [link for link in open_points(net) if link.element[0] == "line"]
        self._needs: dict[tuple[str, int], Need] = (
            estimate_needs(net, self._ties) if twins and larger_types is None else {}
        )

    def of_lines(self, prices: Price) -> Iterator[Row]:
        net = self._net
        ties = pd.Index([link.element[1] for link in self._ties], dtype=np.int64)
        indices = self._in_use("line").union(ties).difference(joints(net)) if prices is not None else pd.Index([])
        bus_kv = net.line.from_bus.map(net.bus.vn_kv)
        types = {kv: line_types(net, kv) for kv in bus_kv[indices].dropna().unique()}
        kinds, unrated, passed_over = net.line.get("type", {}), [], set()
        for index, line in present_values(net, "line", indices.to_numpy()).items():
            if bus_kv[index] not in types or (price := _price(prices, bus_kv[index])) is None:
                continue
            present, other_kind = Size.of("line", line), "cs" if kinds.get(index) == "ol" else "ol"
            larger, doubtful = (
                larger_sizes(
                    "line", present, {name: own for name, own in some.items() if own.get("type") != other_kind}
                )
                for some in types[bus_kv[index]]
            )
            passed_over |= {size.std_type for size in doubtful if not larger}
            if not line["max_i_ka"] < PLACEHOLDER_KA:
                unrated.append(index)
            for size in self._sizes(("line", index), present, larger, twin=True):
                yield {"lines": index, "capex_per_km": price * size.bought, **_changes(size, present)}
        if unrated and self._larger_types != 0:
            warn(
                f"{name_rows('line', unrated)}: without a rating in max_i_ka, no larger type is offered.", stacklevel=3
            )
        if passed_over and self._larger_types != 0:
            warn(
                f"The line types {listed(sorted(map(repr, passed_over)), MAX_ROWS_NAMED)} are not offered, because "
                "nothing tells their voltage. Give each a voltage_rating, or a name with its kV.",
                stacklevel=3,
            )

    def of_trafos(self, prices: Price, regulated_prices: Price, band: Any) -> Iterator[Row]:
        for index, trafo in present_values(self._net, "trafo", self._in_use("trafo").to_numpy()).items():
            element, vn_kv, present = ("trafo", index), trafo["lv_bus_kv"], Size.of("trafo", trafo)
            # Beside another transformer, a type of another short-circuit voltage would not take its share of the load.
            is_alone, offers = self._supply.is_alone(element), []
            if (price := _price(prices, vn_kv)) is not None:
                larger = larger_sizes("trafo", present, trafo_types(self._net, trafo)) if is_alone else []
                for size in self._sizes(element, present, larger, twin=not larger or self._larger_types == 0):
                    own = {"capex": price * size.bought, "keep_ratio": True if size.std_type else None}
                    offers.append({"trafos": index, **own, **_changes(size, present)})
            yield from offers
            price = _price(regulated_prices, vn_kv)
            can_regulate = is_alone and not trafo["controllers"] and self._supply.feeds(element, trafo["lv_bus"])
            if price is not None and level_of(vn_kv) == "lv" and can_regulate:
                for offer in [{"trafos": index, "capex": 0}, *offers]:
                    count = offer.get("parallel") or present.parallel
                    yield offer | {"capex": offer["capex"] + price * count, "vm_band_pu": band}

    def _sizes(self, element: tuple[str, int], present: Size, larger: list[Size], twin: bool) -> list[Size]:
        usual = [present.with_more(1)] if twin and self._twins else []
        if self._larger_types is not None:
            return usual + larger[: self._larger_types]
        usual += larger[:1]
        return usual + curing_sizes(present, larger, usual, self._needs.get(element), self._twins)

    def _in_use(self, table: str) -> pd.Index:
        switches = self._net.switch
        opened = switches.element[(switches.et == table[0]) & ~switches.closed.astype(bool)]
        indices = Table.of(self._net, table, Problems()).in_service().index.difference(opened)
        # A net that has no slack yet does not tell where power will flow.
        idle = [index for index in indices if self._supply.is_fed and not self._supply.carries_flow((table, index))]
        return indices.difference(idle)


def _changes(size: Size, present: Size) -> Row:
    return {"std_type": size.std_type, "parallel": None if size.parallel == present.parallel else size.parallel}


def _price(prices: Price, vn_kv: float) -> float | None:
    """A voltage counts before its level."""
    if not isinstance(prices, Mapping):
        return prices
    exact = [price for level, price in prices.items() if math.isclose(_kv(level), vn_kv)]
    return next(iter(exact + [price for level, price in prices.items() if str(level).lower() == level_of(vn_kv)]), None)


def _kv(level: Any) -> float:
    try:
        return float(level)
    except (TypeError, ValueError):
        return math.nan


def _columns(offers: list[Row]) -> dict[str, Any]:
    return {
        key: [offer.get(key) for offer in offers] for key in dict.fromkeys(key for offer in offers for key in offer)
    }
