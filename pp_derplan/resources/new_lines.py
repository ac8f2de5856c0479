"""Lines that may be built, as rows of ``net.line_candidate``, and the net in which they are."""

import copy
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import indices_of
from pp_derplan.errors import Problems, suggestion
from pp_derplan.grid.marks import before_upgrades
from pp_derplan.grid.references import store
from pp_derplan.grid.table import Table, require_net
from pp_derplan.resources.table import Numbers, appended, new_index, spread
from pp_derplan.resources.upgrade_rows import COSTS, GIVEN
from pp_derplan.resources.upgrade_tables import Texts

TABLE = "line_candidate"
_ENDS = ["from_bus", "to_bus"]
_PER_KM = ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"]
#: ``line`` is the index that it gets in ``net.line``, and ``capex`` its overnight cost.
_TYPES: dict[str, Any] = dict.fromkeys(("line", *_ENDS), np.int64) | {"closed": bool, "name": object}
_TYPES |= {"length_km": float, "std_type": object}
_TYPES |= dict.fromkeys((*_PER_KM, "g_us_per_km", "capex", "lifetime_years", "om_percent"), float)
NEW_LINE_COLUMNS = list(_TYPES)


def create_line_candidates(
    net: pandapowerNet,
    from_buses: Iterable[int],
    to_buses: Iterable[int],
    *,
    length_km: Numbers,
    capex_per_km: Numbers,
    std_type: Texts = None,
    r_ohm_per_km: Numbers | None = None,
    x_ohm_per_km: Numbers | None = None,
    c_nf_per_km: Numbers | None = None,
    max_i_ka: Numbers | None = None,
    fixed_capex: Numbers = 0,
    lifetime_years: Numbers = 40,
    om_percent: Numbers = 0,
    name: Texts = None,
    in_service: bool | Iterable[bool] = True,
) -> np.ndarray:
    """Add a row to ``net.line_candidate`` for each pair of buses, and return the new indices.

    Each value is one for all lines, or one for each. A line has the values of its ``std_type``, and then those given;
    without a type, only ``c_nf_per_km`` may be left out. It is built whole or not at all, and costs as an upgrade does.
    Once built it may be left open at its ``to_bus``, as a way out of outages, or be closed in place of a line of
    ``offer_switching``.
    """
    values = {key: value for key, value in locals().items() if key not in ("net", "from_buses", "to_buses")}
    require_net(net)
    problems = Problems()
    ends = indices_of(net, "bus", from_buses, "from_buses"), indices_of(net, "bus", to_buses, "to_buses")
    present = Table.of(net, TABLE, problems).rows
    index = new_index(present, len(ends[0]))
    cells = spread(TABLE, dict(zip(_ENDS, ends, strict=True)) | values, len(index), ("line", "lines"))
    given = Table(TABLE, pd.DataFrame(cells, index, dtype=object), problems)
    resolved_lines(net, given)
    problems.raise_if_any()
    numbers = dict.fromkeys(("length_km", *_PER_KM, *COSTS["line"]), float)
    rows = given.rows.astype(numbers | dict.fromkeys(_ENDS, np.int64) | {"in_service": bool})
    defaults = {key: value for key, value in COSTS["line"].items() if value is not None} | {"in_service": True}
    store(net, TABLE, appended(present, rows, defaults))
    return index.to_numpy()


def read_line_candidates(net: pandapowerNet) -> pd.DataFrame:
    """The checked rows in service, like ``Plan.new_lines`` and all open."""
    net, problems = before_upgrades(net), Problems()
    rows = resolved_lines(net, Table.of(net, TABLE, problems).in_service())
    problems.raise_if_any()
    return rows


def resolved_lines(net: pandapowerNet, table: Table) -> pd.DataFrame:
    """With the ``NEW_LINE_COLUMNS``. What is wrong with the candidates is added to the table's ``problems``."""
    if not len(table):
        return no_new_lines()
    cells: dict[str, Any] = {end: table.references(end, net.bus.index, "bus") for end in _ENDS}
    levels_kv = [net.bus.vn_kv.reindex(cells[end]).to_numpy(float) for end in _ENDS]
    is_same = (cells["from_bus"] == cells["to_bus"]) & (cells["to_bus"] >= 0)
    table.report(is_same, "from_bus and to_bus are the same. Give two buses.")
    table.report(abs(levels_kv[0] - levels_kv[1]) > 0, "its buses differ in vn_kv. Give two of one voltage level.")
    types, names = net.std_types["line"], table.labels("std_type")
    for name in dict.fromkeys(str(name) for name in names if pd.notna(name) and str(name) not in types):
        table.report(names.astype(str) == name, f"there is no line type {name!r}. {suggestion(name, types)}")
    for column in (*_PER_KM, "g_us_per_km"):
        given = table.numbers(column, default=math.nan, **GIVEN["line"].get(column, {"at_least": 0}))
        usual = 0 if column in ("c_nf_per_km", "g_us_per_km") else math.nan
        cells[column] = np.where(
            np.isnan(given), [types.get(str(name), {}).get(column, usual) for name in names], given
        )
        table.report(pd.isna(names) & np.isnan(cells[column]), f"it has no {column}. Give that, or a std_type.")
    is_ideal = (cells["r_ohm_per_km"] == 0) & (cells["x_ohm_per_km"] == 0)
    table.report(is_ideal, "its impedance is zero. Give r_ohm_per_km or x_ohm_per_km.")
    cells["length_km"] = table.numbers("length_km", above=0)
    for column, default in COSTS["line"].items():
        bound = {"above": 0} if column == "lifetime_years" else {"at_least": 0}
        cells[column] = table.numbers(column, default=default, **bound)
    cells["capex"] = cells["capex_per_km"] * cells["length_km"] + cells["fixed_capex"]
    cells |= {"line": new_index(net.line, len(table)), "closed": False, "name": table.labels("name"), "std_type": names}
    return pd.DataFrame(cells, table.index)[NEW_LINE_COLUMNS].astype(_TYPES)


def no_new_lines() -> pd.DataFrame:
    return pd.DataFrame({column: np.empty(0, kind) for column, kind in _TYPES.items()}, pd.Index([], dtype="int64"))


def with_new_lines(net: pandapowerNet, rows: pd.DataFrame) -> pandapowerNet:
    """A net that also has these, each with a switch at its ``to_bus``. It shares the tables that stay with ``net``."""
    changed = copy.copy(net)
    if rows.empty:
        return changed
    changed["line"], changed["switch"] = net.line.copy(), net.switch.copy()
    values = {column: rows[column].to_numpy() for column in ("length_km", *_PER_KM, "g_us_per_km", "name")}
    lines, to_buses = rows.line.to_numpy(), rows.to_bus.to_numpy()
    pp.create_lines_from_parameters(changed, rows.from_bus.to_numpy(), to_buses, index=lines, **values)
    changed.line.loc[lines, "std_type"] = rows.std_type.to_numpy()
    types = net.std_types["line"]
    changed.line.loc[lines, "type"] = [types.get(name, {}).get("type") for name in rows.std_type]
    switches = switches_of(net, rows)
    pp.create_switches(changed, to_buses, lines, et="l", closed=rows.closed.to_numpy(bool), index=switches)
    return changed


def switches_of(net: pandapowerNet, rows: pd.DataFrame) -> np.ndarray:
    """The index of each new line's switch. Like the line's own, it does not depend on which others are built."""
    return new_index(net.switch, 1)[0] + rows.line.to_numpy() - min(new_index(net.line, 1)[0], rows.line.min())
