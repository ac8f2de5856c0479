"""A rough estimate of how much stronger each line and transformer may have to become.

It decides only how far the offers reach. What is built is for the plan to find, from the time series.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError
from pp_derplan.grid.build import build_feeder
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.sweep import Sweep
from pp_derplan.grid.wiring import Link
from pp_derplan.notes import unsaid

#: The net's own powers count so many times, since the study may bring growth, higher peaks and narrower limits.
HEADROOM = 2.0


class Need(NamedTuple):
    """The factors by which an element's rating and its admittance would have to grow."""

    rating: float
    admittance: float


def estimate_needs(net: pandapowerNet, ties: Sequence[Link] = ()) -> dict[tuple[str, int], Need]:
    """By element, for all load without generation and the reverse. Empty if the net has no powers, or has faults.

    Each of the open lines among ``ties`` may have to carry the feeder at either of its ends. Only ratings count then,
    and the closed lines get no headroom on top, since the limits of an outage are wider.
    """
    try:
        with unsaid():
            feeder = build_feeder(net)
    except InputError:
        return {}
    drawn = pd.concat([feeder.loads, feeder.storages, feeder.sgens.assign(scaling=-feeder.sgens.scaling)])
    drawn_mva = HEADROOM * ((drawn.p_mw + 1j * drawn.q_mvar) * drawn.scaling).to_numpy(complex)
    if not drawn_mva.any():
        return {}
    rating, admittance = np.zeros((2, feeder.n_nodes))
    tie_mva = dict.fromkeys((tie.element for tie in ties), 0.0)
    for sign in (1, -1):
        flow_mva, own = feeder.fixed_mva.copy(), sign * drawn_mva.real >= 0
        np.add.at(flow_mva, drawn.node.to_numpy(int)[own], drawn_mva[own])
        flow_mva = Sweep(feeder).lossless(flow_mva[:, None])[:, 0]
        rating = np.maximum(rating, abs(flow_mva) / feeder.limits.rating_mva)
        admittance = np.maximum(admittance, _for_voltage(feeder, flow_mva, sign))
        for tie in ties:
            for taken_mva, nodes, nodes_mva in _taken_over(feeder, flow_mva, tie):
                tie_mva[tie.element] = max(tie_mva[tie.element], abs(taken_mva))
                rating[nodes] = np.maximum(rating[nodes], abs(nodes_mva) / HEADROOM / feeder.limits.rating_mva[nodes])
    members = zip(feeder.members.element, feeder.members.node, strict=True)
    needs = {element: Need(rating[node], admittance[node]) for element, node in members}
    return needs | {tie.element: Need(tie_mva[tie.element] / _rating_mva(net, tie), 0) for tie in ties}


def _taken_over(feeder: Feeder, flow_mva: np.ndarray, tie: Link) -> Iterator[tuple[complex, list[int], np.ndarray]]:
    """For each end of a tie whose feeder loses its first line: the flow over the tie, the nodes of the lines around
    the ring, and their flows."""
    ways = [[int(feeder.node_of_bus[bus])] for bus in tie.buses]
    for way in ways:
        while feeder.supply_element[way[-1]][0] in ("line", "switch"):
            way.append(int(feeder.parent[way[-1]]))
    one, other = ([node for node in way[:-1] if node not in shared] for way, shared in (ways, ways[::-1]))
    for lost, giving in ((one, other), (other, one)):
        if lost:
            taken_mva = flow_mva[lost[-1]]
            yield taken_mva, lost + giving, np.r_[taken_mva - flow_mva[lost], taken_mva + flow_mva[giving]]


def _rating_mva(net: pandapowerNet, tie: Link) -> float:
    """Infinite if it has none."""
    line = net.line.loc[tie.element[1]]
    rating_mva = np.sqrt(3) * net.bus.vn_kv[line.from_bus] * line.max_i_ka * line.df * line.parallel
    return rating_mva if rating_mva > 0 else np.inf


def _for_voltage(feeder: Feeder, flow_mva: np.ndarray, sign: int) -> np.ndarray:
    """By node: the factor on its branch's admittance that keeps the lowest voltage, or for a sign of -1 the highest.

    On the way to a bus, branch i changes the voltage by d_i, and there is room for D. Factors n_i with Σ d_i / n_i = D
    cost least, in Σ n_i |z_i|, at n_i = w_i Σ (d_j / w_j) / D with w_i = √(d_i / |z_i|). So a trunk needs more than a
    house connection. A tap controller begins a new way.
    """
    edge = "min_vm_pu" if sign > 0 else "max_vm_pu"
    held_pu = {regulator.bus_node: getattr(regulator, edge) for regulator in feeder.regulators}
    change_pu = np.maximum(sign * (feeder.r_pu * flow_mva.real + feeder.x_pu * flow_mva.imag), 0)
    z_pu, fed = np.hypot(feeder.r_pu, feeder.x_pu), np.flatnonzero(feeder.parent >= 0)
    no_load_pu, (total, weight) = feeder.slack_vm_pu.copy(), np.zeros((2, feeder.n_nodes))
    for node, parent in zip(fed, feeder.parent[fed], strict=True):
        no_load_pu[node] = held_pu.get(int(node), no_load_pu[parent] / feeder.ratio[node])
        if node not in held_pu and z_pu[node]:
            weight[node] = np.sqrt(change_pu[node] / z_pu[node])
            total[node] = total[parent] + weight[node] * z_pu[node]
    room_pu = sign * (no_load_pu - getattr(feeder.limits, edge))
    # No cable mends a voltage that is beyond its limit without any load.
    worst = np.divide(total, room_pu, out=np.zeros(feeder.n_nodes), where=room_pu > 0)
    for node in fed[::-1]:
        if node not in held_pu:
            worst[feeder.parent[node]] = max(worst[feeder.parent[node]], worst[node])
    return weight * worst
