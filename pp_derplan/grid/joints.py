"""Lines without impedance. They join their buses as a closed switch does, where ``runpp`` would divide by zero."""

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
