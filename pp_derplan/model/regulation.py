"""The voltages below tap controllers, as bounds that are linear in the demand.

A regulated bus rests no higher than max(min(band's top, voltage at the raising end), voltage at the lowering end).
Leaving out either term of the min gives an upper bound that is a max of linear terms. So a node has one squared voltage
for each *anchor* on its path: the slack, or a regulator at its band's top, with the regulators below the anchor at
their lowering ends. Each must keep the node's upper limit. The lower limit has the mirror image.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pp_derplan.grid.feeder import Feeder, Regulator

SLACK = -1
#: The load that tests whether a band is out of reach. Its drop across a transformer is that of a poor power factor.
_HEAVY_LOAD = 0.9 + 0.436j


class VoltageBound(NamedTuple):
    """A squared voltage: ``constant + gain² × the parent's − 2 Re(conj(z_pu) × the flow into flow_node)``."""

    #: The limit that it must keep, "min_vm_pu" or "max_vm_pu".
    kind: str
    #: The node of the regulator that stands at its band's edge, or ``SLACK``.
    anchor: int
    node: int
    constant: float
    gain: float
    z_pu: complex
    flow_node: int


def voltage_bounds(feeder: Feeder, peak_mw: float) -> list[VoltageBound]:
    """For each node below a regulator, parents first. ``peak_mw`` is the most that the loads draw together."""
    if not feeder.regulators:
        return []
    return [bound for kind in ("min_vm_pu", "max_vm_pu") for bound in _bounds(feeder, kind, peak_mw)]


def _bounds(feeder: Feeder, kind: str, peak_mw: float) -> Iterator[VoltageBound]:
    regulators = {regulator.node: regulator for regulator in feeder.regulators}
    # Of a regulator's positions, the one that pushes the voltage towards this limit, and the one that pulls it away.
    towards, away = (-1, 0) if kind == "max_vm_pu" else (0, -1)
    unreached = _out_of_reach(feeder, kind, peak_mw)
    z_pu = (feeder.r_pu + 1j * feeder.x_pu).tolist()
    anchors: dict[int, list[int]] = {}
    for node, parent in enumerate(feeder.parent.tolist()):
        regulator = regulators.get(node)
        if regulator is None and parent not in anchors:
            continue
        anchors[node] = list(anchors.get(parent, [SLACK]))
        if regulator is None:
            branch = 1 / float(feeder.ratio[node]), z_pu[node]
        else:
            branch = _branch_at(regulator, towards if node in unreached else away)
        yield from (VoltageBound(kind, anchor, node, 0.0, *branch, node) for anchor in anchors[node])
        if regulator is not None and node not in unreached:
            anchors[node].append(node)
            edge, bus = getattr(regulator, kind) ** 2, regulator.bus_node
            # A star point lies one winding above the bus that is held.
            scale = 1.0 if bus == node else float(feeder.ratio[bus]) ** 2
            yield VoltageBound(kind, node, node, scale * edge, 0.0, 0j if bus == node else -scale * z_pu[bus], bus)


def _branch_at(regulator: Regulator, position: int) -> tuple[float, complex]:
    """The gain and the impedance of the tapped branch."""
    place = regulator.branches.tolist().index(regulator.node)
    return float(regulator.gain[position]), complex(regulator.z_pu[place, position])


def _out_of_reach(feeder: Feeder, kind: str, peak_mw: float) -> set[int]:
    """The regulators for which the end of the range is a closer bound than the band's edge, whatever the load.

    Both are safe, so this only picks the better. For the lower edge each branch carries the peak, or else its rating.
    For the upper edge each exports at its rating.
    """
    upper = kind == "max_vm_pu"
    rating = feeder.limits.rating_mva
    flow = -rating if upper else np.minimum(rating, peak_mw / _HEAVY_LOAD.real)
    per_mva = feeder.r_pu if upper else feeder.r_pu * _HEAVY_LOAD.real + feeder.x_pu * _HEAVY_LOAD.imag
    drop = 2 * np.multiply(per_mva, flow, out=np.zeros(feeder.n_nodes), where=per_mva > 0)
    regulators = {regulator.node: regulator for regulator in feeder.regulators}
    squared, unreached = feeder.slack_vm_pu**2, set()
    for node in np.flatnonzero(feeder.parent >= 0).tolist():
        regulator = regulators.get(node)
        gain = np.full(2, 1 / feeder.ratio[node]) if regulator is None else regulator.gain[[0, -1]]
        lowered, raised = gain**2 * squared[feeder.parent[node]] - drop[node]
        edge = lowered
        if regulator is not None:
            edge, bus = getattr(regulator, kind) ** 2, regulator.bus_node
            edge = edge if bus == node else feeder.ratio[bus] ** 2 * (edge + drop[bus])
            if raised < edge if upper else lowered > edge:
                unreached.add(node)
        squared[node] = min(max(edge, lowered), raised)
    return unreached
