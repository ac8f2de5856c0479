"""Branches of no impedance or almost none, as converters write for switches.

A line without any joins its buses as a closed switch does, where ``runpp`` would divide by zero. With almost none,
``runpp`` may not stop: it waits for each bus's power mismatch to fall below a tolerance. The mismatch sums terms as
large as the admittances, so its rounding error is about eps / |z|, and a smaller tolerance is never met.
"""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.grid.branches import TwoPort
from pp_derplan.grid.source import Source
from pp_derplan.grid.switches import Switches
from pp_derplan.grid.table import name_rows

#: A bridged line stays in the net for its capacitance, and needs some impedance. No flow crosses it, so any will do.
_STAND_IN_OHM = 0.1 + 0.1j
DEFAULT_TOLERANCE_MVA = 1e-8
#: On 1 MVA. A branch raised to this drops 1e-8 pu for each MVA, and lets runpp reach a mismatch of a watt.
SMALLEST_PU = 1e-8
#: The mismatch that Newton's method reaches is up to a few times eps / |z|, and more where such branches meet.
_ROUNDING_MARGIN = 30
#: By table: the columns of buses, and those that the impedance is proportional to.
_COLUMNS = {
    "line": (["from_bus", "to_bus"], ["r_ohm_per_km", "x_ohm_per_km"]),
    "impedance": (["from_bus", "to_bus"], ["rft_pu", "xft_pu", "rtf_pu", "xtf_pu"]),
    "switch": (["bus", "element"], ["z_ohm"]),
}


def join_buses(source: Source, lines: list[TwoPort], switches: Switches) -> list[TwoPort]:
    """Add the lines without impedance to ``switches.fusing``. Returns all lines, each with an impedance."""
    lines, unequal = list(lines), []
    for place, line in enumerate(lines):
        if line.z_pu != 0:
            continue
        buses = [end.bus for end in line.ends]
        vn_kv = source.vn_kv(np.array(buses))
        lines[place] = replace(line, z_pu=_STAND_IN_OHM / vn_kv[0] ** 2)
        if all(bus in source.buses_in_service and ("line", line.index, bus) not in switches.open_at for bus in buses):
            switches.fusing.add_edge(*buses, key=line.name)
            unequal += [] if np.isclose(vn_kv[0], vn_kv[1], equal_nan=True) else [line.index]
    if unequal:
        source.problems.append(
            f"{name_rows('line', unequal)}: it has no impedance, and so joins buses of different vn_kv. "
            "Correct their voltages, or take it out of service."
        )
    return lines


def line_ohm(net: pandapowerNet) -> pd.Series:
    """The size of the series impedance of each line in service."""
    lines = net.line[net.line.in_service.astype(bool)] if "in_service" in net.line else net.line
    r, x, length_km = (
        pd.to_numeric(lines[column], errors="coerce") for column in ("r_ohm_per_km", "x_ohm_per_km", "length_km")
    )
    return np.hypot(r, x) * length_km / pd.to_numeric(lines.get("parallel", 1), errors="coerce")


def joints(net: pandapowerNet) -> pd.Index:
    z_ohm = line_ohm(net)
    return z_ohm.index[z_ohm == 0]


def bridge_joints(net: pandapowerNet) -> None:
    """Change the net so that ``runpp`` reads it as the feeder does: a closed switch beside each such line."""
    opened = net.switch.element[(net.switch.et == "l") & ~net.switch.closed.astype(bool)]
    for index in joints(net):
        line = net.line.loc[index]
        if index not in set(opened):
            pp.create_switch(net, line.from_bus, line.to_bus, "b", name=f"Bridge of line {index}")
        if line.length_km == 0:
            net.line.loc[index, ["length_km", "c_nf_per_km", "g_us_per_km"]] = 1, 0, 0
        z_ohm_per_km = _STAND_IN_OHM * line.get("parallel", 1) / net.line.length_km[index]
        net.line.loc[index, ["r_ohm_per_km", "x_ohm_per_km"]] = z_ohm_per_km.real, z_ohm_per_km.imag


def reachable_mva(net: pandapowerNet) -> dict[str, pd.Series]:
    """By table, the least ``tolerance_mva`` that each branch allows. ``runpp`` takes it per unit of ``net.sn_mva``."""
    scale = _ROUNDING_MARGIN * np.finfo(float).eps / net.sn_mva
    return {table: scale / z_pu for table, z_pu in _impedances_pu(net).items()}


def tolerance_mva(net: pandapowerNet) -> float:
    return (net.get("user_pf_options") or {}).get("tolerance_mva", DEFAULT_TOLERANCE_MVA)


def soften(net: pandapowerNet) -> None:
    """Change the net so that rounding cannot keep ``runpp`` from converging."""
    for table, z_pu in _impedances_pu(net).items():
        if (z_pu < SMALLEST_PU).any():
            buses, columns = _COLUMNS[table]
            # Parallel elements grow alike, so that they keep their shares.
            pairs = np.sort(net[table].loc[z_pu.index, buses].to_numpy(int), axis=1)
            factor = (SMALLEST_PU / z_pu.groupby(list(pairs.T)).transform("min")).clip(lower=1)
            net[table].loc[z_pu.index, columns] = net[table].loc[z_pu.index, columns].mul(factor, axis=0)
    least_mva = max(each.to_numpy().max(initial=0) for each in reachable_mva(net).values())
    net.user_pf_options["tolerance_mva"] = max(tolerance_mva(net), least_mva)


def _impedances_pu(net: pandapowerNet) -> dict[str, pd.Series]:
    """Their sizes on 1 MVA, where they are above zero."""
    z_ohm, impedances = line_ohm(net), net.impedance[net.impedance.in_service.astype(bool)]
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed.astype(bool)]
    sizes = {
        "line": z_ohm / net.line.from_bus[z_ohm.index].map(net.bus.vn_kv) ** 2,
        "impedance": (impedances.rft_pu**2 + impedances.xft_pu**2) ** 0.5 / impedances.sn_mva,
        "switch": couplers.get("z_ohm", 0) / couplers.bus.map(net.bus.vn_kv) ** 2,
    }
    return {table: z_pu[z_pu > 0].astype(float) for table, z_pu in sizes.items()}
