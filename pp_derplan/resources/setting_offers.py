"""Offers set points, taps and Q curves, as rows of ``net.setting_offer``."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control import ContinuousTapControl, DiscreteTapControl

from pp_derplan.arguments import as_list, indices_of
from pp_derplan.errors import InputError, Problems, checked_each, naming
from pp_derplan.grid.injections import existing
from pp_derplan.grid.marks import before_upgrades
from pp_derplan.grid.q_curves import read_curve
from pp_derplan.grid.references import store
from pp_derplan.grid.table import Table, require_net
from pp_derplan.grid.tap_controls import controllers_of_trafos
from pp_derplan.resources.settings import SETTING_OF, Row
from pp_derplan.resources.table import Numbers, appended, new_index, spread

TABLE = "setting_offer"
#: No net is run outside these, so such a set point is in kV or in percent.
_SET_POINTS_PU = {"at_least": 0.5, "at_most": 1.5}
#: No tap changer has more.
_MOST_POSITIONS = 100
_TAP_COLUMNS = "tap_changer_type='Ratio', tap_side, tap_pos, tap_min, tap_max and tap_step_percent"


def offer_set_points(
    net: pandapowerNet,
    *,
    ext_grids: Iterable[int] | None = None,
    controllers: Iterable[int] | None = None,
    vm_pu: Numbers,
    capex: Numbers = 0,
    name: str | None = None,
    in_service: bool = True,
) -> np.ndarray:
    """Let the plan choose the voltage of each ``ext_grid``, or of each tap controller, among those of ``vm_pu``.

    With neither given, it is that of every external grid in service. A controller's band keeps its width, and is
    centred on the voltage. The plan keeps the present setting for nothing, or pays ``capex`` for a change: one value
    for all, or one for each element. Returns the new indices of ``net.setting_offer``, one for each element and
    voltage.
    """
    require_net(net)
    if ext_grids is None and controllers is None:
        ext_grids = Table.of(net, "ext_grid", Problems()).in_service().index
    elements = [
        (table, index)
        for table, given in (("ext_grid", ext_grids), ("controller", controllers))
        for index in ([] if given is None else indices_of(net, table, given, f"{table}s"))
    ]
    options = [{"value": value} for value in _several(vm_pu, "vm_pu")]
    return _offer(net, elements, [options] * len(elements), capex, name, in_service)


def offer_taps(
    net: pandapowerNet,
    trafos: Iterable[int] | None = None,
    *,
    tap_pos: Numbers | None = None,
    capex: Numbers = 0,
    name: str | None = None,
    in_service: bool = True,
) -> np.ndarray:
    """Let the plan choose the tap position of each transformer, among those of ``tap_pos`` or else all that it has.

    By default that is every two-winding transformer in service that has taps and no controller. Those side by side
    move together. One that is upgraded takes the position as far as its new taps reach. ``capex`` and what is returned
    are as in ``offer_set_points``.
    """
    require_net(net)
    before = before_upgrades(net)
    ranges = _tap_ranges(before)
    if trafos is None:
        served = Table.of(before, "trafo", Problems()).in_service().index
        if not (
            trafos := [index for index in ranges if index in served and index not in controllers_of_trafos(before)]
        ):
            raise InputError(
                f"No transformer has taps and no controller. In net.trafo, set {_TAP_COLUMNS}. For a controller, use "
                "offer_set_points."
            )
    indices, given = (
        indices_of(net, "trafo", trafos, "trafos"),
        None if tap_pos is None else _several(tap_pos, "tap_pos"),
    )
    options = [[{"value": position} for position in given or ranges.get(index, [0])] for index in indices]
    return _offer(net, [("trafo", index) for index in indices], options, capex, name, in_service)


def offer_q_curves(
    net: pandapowerNet,
    sgens: Iterable[int] | None = None,
    *,
    curves: str | Iterable[Any],
    capex: Numbers = 0,
    name: str | None = None,
    in_service: bool = True,
) -> np.ndarray:
    """Let the plan give all these sgens together one of some curves for their reactive power; by default all in
    service.

    A curve is "cos_phi_p", "vde_4105" or "ieee_1547_b", or a list of ``(vm_pu, q)`` points. Its Q is a share of the
    sgen's ``sn_mva``, or else of its ``p_mw``, and positive when giving. It replaces the sgen's own Q, and follows its
    P after curtailment. ``capex`` is paid for each sgen. Curves need ``enforce_ac`` and a method without an adversary.
    """
    require_net(net)
    if sgens is None:
        sgens = existing(Table.of(net, "sgen", Problems()).in_service()).index
    given = _several(curves, "curves")
    are_points = all(pd.api.types.is_list_like(each) and all(isinstance(v, Real) for v in each) for each in given)
    with naming("curves"):
        read = checked_each(read_curve, [given] if are_points else given)
    group = np.nanmax(np.r_[-1, Table.of(net, TABLE, Problems()).numbers("group", default=math.nan)]) + 1
    elements = [("sgen", index) for index in indices_of(net, "sgen", sgens, "sgens")]
    options = [{"curve": curve.text, "group": group} for curve in read]
    return _offer(net, elements, [options] * len(elements), capex, name, in_service)


def _several(given: Any, name: str) -> list:
    if not (values := as_list(given)) or isinstance(given, dict | pd.DataFrame):
        raise InputError(f"{name} is {given!r:.60}. Give a list of at least one value to choose from.")
    return values


def _offer(
    net: pandapowerNet, elements: Sequence[tuple], options: Sequence[list[Row]], capex: Any, name: Any, in_service: Any
) -> np.ndarray:
    if not elements:
        raise InputError(f"{TABLE}: there is no element to offer a setting for. Name at least one.")
    problems = Problems()
    shared = spread(TABLE, {"capex": capex, "name": name, "in_service": in_service}, len(elements), ("one", "elements"))
    records = [
        {"element": table, "element_index": index, **option, **{key: own[place] for key, own in shared.items()}}
        for place, (table, index) in enumerate(elements)
        for option in options[place]
    ]
    present = Table.of(net, TABLE, problems).rows
    index = new_index(present, len(records))
    rows = _checked(before_upgrades(net), Table(TABLE, pd.DataFrame(records, index, dtype=object), problems))
    problems.raise_if_any()
    store(net, TABLE, appended(present, rows, {"capex": 0.0, "in_service": True}))
    return index.to_numpy()


def read_setting_offers(net: pandapowerNet) -> pd.DataFrame:
    """The checked rows in service."""
    net, problems = before_upgrades(net), Problems()
    rows = _checked(net, Table.of(net, TABLE, problems).in_service())
    problems.raise_if_any()
    return rows


def _checked(net: pandapowerNet, table: Table) -> pd.DataFrame:
    element = table.labels("element")
    table.report(
        ~np.isin(element.astype(str), list(SETTING_OF)), f"element is none of {', '.join(SETTING_OF)}. Correct it."
    )
    rows = pd.DataFrame({"element": element, "element_index": -1, "value": math.nan, "curve": None}, table.index)
    for name in SETTING_OF:
        if len(own := table.where(element == name)):
            index = own.references("element_index", net[name].index, name)
            rows.loc[own.index, "element_index"] = index
            rows.loc[own.index, "curve" if name == "sgen" else "value"] = checked_values(net, name, own, index)
    return rows.assign(
        group=table.numbers("group", default=math.nan),
        capex=table.numbers("capex", default=0, at_least=0),
        name=table.labels("name"),
        in_service=table.flags("in_service", default=True),
    )


def checked_values(net: pandapowerNet, element: str, table: Table, index: np.ndarray, column: str = "") -> np.ndarray:
    """The new settings of some elements of one table. An index of -1 has been reported already."""
    is_known = index >= 0
    if element == "sgen":
        texts = table.labels(column or "curve")
        for text in dict.fromkeys(texts):
            try:
                read_curve(text)
            except InputError as error:
                table.report(texts == text, error.problems[0])
        rated = Table("sgen", net.sgen.loc[index[is_known]], Problems())
        is_unrated = ~(np.fmax(rated.numbers("sn_mva", default=math.nan), rated.numbers("p_mw")) > 0)
        table.where(is_known).report(is_unrated, "the sgen has no rated power. Set its sn_mva.")
        return texts
    if element == "trafo":
        positions, ranges = table.numbers(column or "value"), _tap_ranges(net)
        table.report(positions % 1 > 0, "the tap position is not a whole number. Round it.")
        table.report(
            is_known & ~np.isin(index, list(ranges)),
            f"the transformer has no taps that change its ratio. Set {_TAP_COLUMNS}.",
        )
        table.report(
            np.isin(index, list(controllers_of_trafos(net))),
            "a controller moves that transformer's tap. Change its set point instead, as offer_set_points does.",
        )
        return positions
    if element == "controller":
        is_tap = [type(net.controller.object.get(k)) in (DiscreteTapControl, ContinuousTapControl) for k in index]
        table.report(
            is_known & ~np.array(is_tap), "the controller is no DiscreteTapControl or ContinuousTapControl. Name one."
        )
    return table.numbers(column or "value", **_SET_POINTS_PU)


def _tap_ranges(net: pandapowerNet) -> dict[int, list[int]]:
    """The positions of each transformer that has taps."""
    table = Table.of(net, "trafo", Problems())
    low, high, position, step = (
        table.numbers(column, default=math.nan) for column in ("tap_min", "tap_max", "tap_pos", "tap_step_percent")
    )
    # runpp ignores a tap whose changer has no type, as in SimBench's nets, and an ideal one only shifts the phase.
    changes_ratio = np.isin(table.labels("tap_changer_type").astype(str), ["Ratio", "Symmetrical"])
    has_steps = (np.nan_to_num(step) != 0) & changes_ratio | table.flags(
        "tap_dependency_table", default=False, gap=False
    )
    has_taps = has_steps & pd.notna(table.labels("tap_side")) & ~np.isnan(position)
    has_taps &= (abs(high - low) > 0) & (abs(high - low) <= _MOST_POSITIONS)
    ends = np.sort([low, high], axis=0)[:, has_taps].astype(int).T.tolist()
    return {index: list(range(a, b + 1)) for index, (a, b) in zip(table.index[has_taps].tolist(), ends, strict=True)}
