"""What the flows, voltages and currents can be in a step, whatever is built and however it is operated.

These are the ranges over which ``branch_flow`` takes its chords. They follow from the ranges of the demands and from
the limits, by interval arithmetic on the AC equations. They hold under every upgrade that leaves the ratios and the
controllers as they are, and wherever a tap rests. A range is an array [2, node, ...] of the least and the most.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_derplan.grid.feeder import Regulator
from pp_derplan.model.alternatives import Choice, permitted_mva
from pp_derplan.model.branch_flow import BranchFlow, Ranges
from pp_derplan.model.network import LimitValues

#: Outside these, a power flow counts as collapsed, whatever the limits are.
LEAST_VM_PU, MOST_VM_PU = 0.5, 1.5
#: Each pass narrows the currents by the voltages, and those by the currents. A fourth gains next to nothing.
_PASSES = 3


class DemandRanges(NamedTuple):
    """The ranges of what the nodes draw in each step."""

    #: All that the net has as it stands, with its shunts at 1 pu.
    standing: np.ndarray
    #: The new plants; and with one row for all nodes, as many of them together as may be built.
    plants: np.ndarray
    together: np.ndarray
    #: The reactive power at 1 pu of new shunts, which are not among those.
    switched: np.ndarray


class Spans:
    """The ranges of a feeder's own values: over the upgrades on offer, and over the positions of its taps."""

    def __init__(self, flow: BranchFlow, choice: Choice | None) -> None:
        feeder, members, base_mw = flow.feeder, flow.feeder.members, flow.base_mw
        self._flow = flow
        #: By node: how far the taps can move its impedance, its shunts, and any member's share of its current.
        self.tapped_z, self.tapped_y, self.tapped_share = np.zeros((3, feeder.n_nodes))
        self._gain = np.tile(np.where(flow.is_fed, 1 / feeder.ratio**2, 0), (2, 1))
        for regulator in feeder.regulators:
            self._add_taps(regulator)
        self._z, self._y = flow.z[:, 0] + _around(self.tapped_z), flow.y[:, 0] + _around(self.tapped_y)
        # Any one member limits its branch. At the node's end, it carries its share of S less what its shunt draws.
        permitted, shunt = permitted_mva(feeder)[1] / base_mw, abs(members.shunt_mva[1]) / base_mw
        if choice is not None:
            self._add_upgrades(choice, permitted, shunt)
        share = np.maximum(abs(members.share) - self.tapped_share[members.node], 1e-12)
        first = np.unique(members.node, return_index=True)[1]
        self._rated, self._by_power = np.zeros((2, feeder.n_nodes, 1)), np.zeros((feeder.n_nodes, 1), dtype=bool)
        self._rated[:, members.node[first], 0] = (np.array([permitted, shunt + self.tapped_y[members.node]]) / share)[
            :, first
        ]
        self._by_power[members.node[first], 0] = members.by_power[first]

    def _add_taps(self, regulator: Regulator) -> None:
        flow, members = self._flow, self._flow.feeder.members
        own = np.flatnonzero(np.isin(members.node, regulator.branches))
        self._gain[:, regulator.node] = regulator.gain[[0, -1]] ** 2
        self.tapped_z[regulator.branches] = abs(regulator.z_pu * flow.base_mw - flow.z[regulator.branches]).max(axis=1)
        np.maximum.at(self.tapped_share, members.node[own], abs(regulator.share - members.share[own, None]).max(axis=1))
        moved = abs(regulator.shunt_mva - members.shunt_mva[:, own, None]).max(axis=2) / flow.base_mw
        np.add.at(self.tapped_y, np.array([flow.parent[members.node[own]], members.node[own]]), moved)

    def _add_upgrades(self, choice: Choice, permitted: np.ndarray, shunt: np.ndarray) -> None:
        alternatives, effects, base_mw = choice.alternatives, choice.alternatives.effects, self._flow.base_mw
        plain = alternatives.is_plain[alternatives.element]
        member, n_elements = alternatives.member[alternatives.element], len(alternatives.node)

        def by_element(values: np.ndarray) -> np.ndarray:
            parts = np.zeros((2, 2, n_elements))
            for side, extreme in enumerate((np.minimum, np.maximum)):
                for part, own in enumerate((values.real, values.imag)):
                    extreme.at(parts[side, part], alternatives.element[plain], own[plain])
            return parts[:, 0] + 1j * parts[:, 1]

        np.add.at(self._z.T, alternatives.node, by_element(choice.relative(effects.z_pu)).T * base_mw)
        shunts = choice.relative(effects.shunt_mva) / base_mw
        for end, node in enumerate((self._flow.parent[alternatives.node], alternatives.node)):
            np.add.at(self._y.T, node, by_element(shunts[:, end]).T)
        np.maximum.at(permitted, member[plain], effects.permitted_mva[plain, 1] / base_mw)
        np.maximum.at(shunt, member[plain], shunt[member[plain]] + abs(shunts[plain, 1]))

    @cached_property
    def _levels(self) -> list[np.ndarray]:
        """The nodes by their depth, from the roots down."""
        depth = np.asarray(self._flow.above.sum(axis=1)).astype(int)
        return [np.flatnonzero(depth == level) for level in range(1, depth.max() + 1)]

    @cached_property
    def _impedance(self) -> np.ndarray:
        """The range of |z|²."""
        return _square(self._z.real) + _square(self._z.imag)

    @cached_property
    def _most_current(self) -> np.ndarray:
        """What the voltages at its two ends can drive through a branch."""
        across = MOST_VM_PU**2 * (1 + np.sqrt(self._gain[1])) ** 2
        return np.divide(across, self._impedance[0], out=np.full(len(across), np.inf), where=self._impedance[0] > 0)

    def most_losses(self, overload: float) -> np.ndarray:
        """By node, the active power that its branch and its shunts can lose, at so many times the permitted loading."""
        rated = overload * (self._rated[0, :, 0] / LEAST_VM_PU + self._rated[1, :, 0] * MOST_VM_PU)
        current, r = np.minimum(rated**2, self._most_current), abs(self._z.real).max(axis=0)
        return r * np.where(np.isfinite(current), current, 0) + abs(self._y.real).max(axis=0) * MOST_VM_PU**2

    def ranges(self, demands: DemandRanges, limits: LimitValues) -> Ranges:
        """By step, for the operations that keep some limits."""
        flow, feeder, switched, shape = self._flow, self._flow.feeder, demands.switched, demands.switched.shape
        vm = np.clip([limits["min_vm_pu"], limits["max_vm_pu"]], LEAST_VM_PU, MOST_VM_PU) ** 2
        vm[:, feeder.roots] = feeder.slack_vm_pu[feeder.roots] ** 2
        vm, current = np.repeat(vm[..., None], shape[2], axis=2), np.zeros(shape)
        current[1] = self._most_current[:, None]
        is_rated = np.isfinite(limits["forward_mva"]) & np.isfinite(limits["reverse_mva"])
        allowed = np.empty(shape, dtype=complex)
        allowed.real, allowed.imag = (
            np.array([limits[f"min_{name}"], limits[f"max_{name}"]])[..., None] / flow.base_mw
            for name in ("p_mw", "q_mvar")
        )
        standing = demands.standing - flow.y
        below = [np.array([flow.above.T @ end for end in own]) for own in (standing, demands.plants)]
        lossless = below[0] + _within(below[1], demands.together)
        for _ in range(_PASSES):
            rated = self._rated[0] * np.where(self._by_power, 1, np.sqrt(vm[1])) + self._rated[1] * vm[1]
            rated[~is_rated] = np.inf
            # From the leaves up, each branch carries what lies below it.
            lost = _scaled(self._y[..., None] + 1j * switched, vm)
            summed, power = standing + demands.plants + lost, np.empty(shape, dtype=complex)
            if len(own := feeder.inverters.node):
                drawn = feeder.inverters.range_mvar(np.sqrt(vm[:, own]), standing.real[:, own] * flow.base_mw)
                summed.imag[:, own] = drawn / flow.base_mw
                lost.imag[:, own] = drawn / flow.base_mw - standing.imag[::-1, own]
            for nodes in self._levels[::-1]:
                own = _within(_within(summed[:, nodes], lossless[:, nodes] + lost[:, nodes]), allowed[:, nodes])
                if not flow.is_fed[nodes[0]]:
                    power[:, nodes], current[:, nodes] = own, 0
                    break
                power[:, nodes] = own = self._narrowed(nodes, own, rated[nodes], vm, current[:, nodes])
                squared = (_square(own.real) + _square(own.imag)) / vm[::-1, nodes]
                current[:, nodes] = np.minimum(squared, current[1, nodes])
                losses = _scaled(self._z[:, nodes, None], current[:, nodes])
                np.add.at(summed.swapaxes(0, 1), flow.parent[nodes], (own + losses).swapaxes(0, 1))
                np.add.at(lost.swapaxes(0, 1), flow.parent[nodes], (lost[:, nodes] + losses).swapaxes(0, 1))
            # From the roots down, it carries no more than its parent may, given the most that all the rest can take.
            z, allowed = self._z[..., None], power.copy()
            for nodes in self._levels[1:]:
                spare = allowed[:, flow.parent[nodes]] - summed[::-1, flow.parent[nodes]]
                allowed[:, nodes] = _within(power[::-1, nodes] + spare, power[:, nodes])
            drop = (
                2 * (_times(z.real, allowed.real) + _times(z.imag, allowed.imag)) + self._impedance[..., None] * current
            )
            for nodes in self._levels[1:]:
                reached = self._gain[:, nodes, None] * vm[:, flow.parent[nodes]] - drop[::-1, nodes]
                vm[:, nodes] = np.clip(self._at_rest(nodes, reached, vm, drop), *vm[:, nodes])
        return Ranges(allowed, vm, current, switched, lost - 1j * switched[::-1])

    def _narrowed(
        self, nodes: np.ndarray, power: np.ndarray, rated: np.ndarray, vm: np.ndarray, current: np.ndarray
    ) -> np.ndarray:
        """The power that arrives at some nodes, as far as their ratings and the voltages at both ends allow it."""
        p, q, z = np.clip(power.real, -rated, rated), np.clip(power.imag, -rated, rated), self._z[:, nodes, None]
        parents = self._gain[:, nodes, None] * vm[:, self._flow.parent[nodes]]
        by_q, has_r = _times(z.imag, q)[::-1], z.real[0] > 0
        per_r, own, impedance = 1 / np.where(has_r, z.real, 1), vm[:, nodes], self._impedance[1, nodes, None]
        for _ in range(_PASSES):
            # 2 (r P + x Q) = the parent's v − (v + |z|² |S|² / v), and that sum is highest at an end of v's range.
            squared = np.minimum((_square(p) + _square(q))[1], current[1] * own[1])
            across = parents - [(own + impedance * squared / own).max(axis=0), own[0]]
            p = np.where(has_r, np.clip(_times(across / 2 - by_q, per_r), *p), p)
        return p + 1j * q

    def _at_rest(self, nodes: np.ndarray, reached: np.ndarray, vm: np.ndarray, drop: np.ndarray) -> np.ndarray:
        """A tap holds its bus within its band, unless it is at the end of its range."""
        for regulator in self._flow.feeder.regulators:
            if (node := regulator.node) == regulator.bus_node and node in nodes:
                at_ends = self._gain[::-1, node, None] * vm[:, self._flow.parent[node]] - drop[::-1, node]
                band = _resting_band(regulator) ** 2
                widest = np.array([np.minimum(band[0], at_ends[0]), np.maximum(band[1], at_ends[1])])
                place = np.searchsorted(nodes, node)
                reached[:, place] = np.clip(widest, *reached[:, place])
        return reached


def _resting_band(regulator: Regulator) -> np.ndarray:
    """Where one step may jump its band, a controller hunts between the positions on either side."""
    band = np.array([regulator.min_vm_pu, regulator.max_vm_pu])
    step = 1 if regulator.stepless else (regulator.gain[1:] / regulator.gain[:-1]).max(initial=1)
    return band * [1 / step**2, step**2] if band[1] < band[0] * step else band


def _within(ranges: np.ndarray, others: np.ndarray) -> np.ndarray:
    """What two complex ranges have in common; if nothing, the nearer end of the second."""
    return np.clip(ranges.real, *others.real) + 1j * np.clip(ranges.imag, *others.imag)


def _around(radius: np.ndarray) -> np.ndarray:
    return np.outer([-1 - 1j, 1 + 1j], radius)


def _square(values: np.ndarray) -> np.ndarray:
    return np.array([np.clip(0, *values) ** 2, (values**2).max(axis=0)])


def _times(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    products = first[:, None] * second[None]
    return np.array([products.min(axis=(0, 1)), products.max(axis=(0, 1))])


def _scaled(values: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Complex values times a real factor."""
    return _times(values.real, factor) + 1j * _times(values.imag, factor)
