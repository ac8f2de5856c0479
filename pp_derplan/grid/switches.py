"""What switches do: fuse buses, act as branches, or open the end of a line or transformer."""

import math
from collections import defaultdict
from dataclasses import dataclass

import networkx as nx
import numpy as np

from pp_derplan.grid.branches import TwoPort, ends, two_ports
from pp_derplan.grid.source import Source
from pp_derplan.grid.table import Table

#: The table that each value of ``et`` points into, and its columns of buses.
_SWITCHED = {
    "l": ("line", ("from_bus", "to_bus")),
    "t": ("trafo", ("hv_bus", "lv_bus")),
    "t3": ("trafo3w", ("hv_bus", "mv_bus", "lv_bus")),
}

#: (table, index, bus)
Place = tuple[str, int, int]


@dataclass(frozen=True)
class Switches:
    #: The buses in service, joined by closed switches without impedance. An edge's key is the switch's index,
    #: or the name of a line without impedance.
    fusing: nx.MultiGraph
    #: Closed bus-bus switches with an impedance.
    branches: list[TwoPort]
    open_at: set[Place]
    closed_at: dict[Place, list[int]]


def read_switches(source: Source) -> Switches:
    switches = source.table("switch")
    kind, closed = switches.labels("et"), switches.flags("closed", default=True)
    known = np.array([et == "b" or et in _SWITCHED for et in kind], dtype=bool)
    switches.report(~known, f"et is none of b, {', '.join(_SWITCHED)}. Set it to the kind of element that it switches.")
    fusing, branches = _read_couplers(source, switches.where((kind == "b") & closed))
    open_at: set[Place] = set()
    closed_at = defaultdict(list)
    for et, (table, bus_columns) in _SWITCHED.items():
        open_at.update(_open_places(source, switches.where((kind == et) & ~closed), table, bus_columns))
        # A closed switch changes nothing, so it needs no check. It only serves as a hint for opening a loop.
        hints = switches.where((kind == et) & closed)
        for index, element, bus in zip(hints.index, hints.labels("element"), hints.labels("bus"), strict=True):
            closed_at[table, element, bus].append(index)
    return Switches(fusing, branches, open_at, dict(closed_at))


def _read_couplers(source: Source, couplers: Table) -> tuple[nx.MultiGraph, list[TwoPort]]:
    one, other = source.bus(couplers), source.bus(couplers, "element")
    z_ohm = couplers.numbers("z_ohm", default=0)
    live = np.isin([one, other], list(source.buses_in_service)).all(axis=0)
    resists = live & (z_ohm > 0)
    fuses = live & ~resists
    couplers.report(
        fuses & ~np.isclose(source.vn_kv(one), source.vn_kv(other), equal_nan=True),
        "it joins buses of different vn_kv. Correct their voltages, or open it.",
    )
    fusing = nx.MultiGraph()
    fusing.add_nodes_from(sorted(source.buses_in_service))
    joined = zip(one[fuses].tolist(), other[fuses].tolist(), couplers.index[fuses].tolist(), strict=True)
    fusing.add_edges_from((*edge, {}) for edge in joined)
    rx_ratio = source.options.switch_rx_ratio
    z_pu = z_ohm * (rx_ratio + 1j) / math.hypot(rx_ratio, 1) / source.vn_kv(one) ** 2
    return fusing, two_ports(
        couplers.where(resists), ends("from", one[resists]), ends("to", other[resists]), z_pu=z_pu[resists]
    )


def _open_places(source: Source, switches: Table, table: str, bus_columns: tuple[str, ...]) -> list[Place]:
    if not len(switches):
        return []
    elements = source.table(table)
    element, bus = switches.references("element", elements.index, table), source.bus(switches)
    terminals = elements.rows.reindex(index=element, columns=list(bus_columns)).to_numpy(dtype=object, na_value=None)
    switches.report(
        (element >= 0) & (bus >= 0) & ~(terminals == bus[:, None]).any(axis=1),
        f"its bus is no end of its {table}. Correct bus or element.",
    )
    return [(table, *place) for place in zip(element.tolist(), bus.tolist(), strict=True)]
