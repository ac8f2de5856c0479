"""The AC equations of a net in branch-flow form, and the linear bounds that they give.

For the branch above node j, with the power S that arrives at j, the squared voltage v and the squared current ℓ:

    S_j = demand_j + y_j v_j + Σ over the children c (S_c + z_c ℓ_c)
    v_j = v_parent / ratio² − 2 Re(conj(z_j) S_j) − |z_j|² ℓ_j
    ℓ_j = |S_j|² / v_j

Only the last is not linear. It is convex, so each tangent lies below it; and over ranges of S and v, a chord lies above
it. Put either in its place, and whatever is linear in S, v and ℓ is linear in the demands. Take the tangent wherever
more current would raise that expression, and the chord wherever it would lower it, and the result is a lower bound on
the expression in AC. Take tangents everywhere, and it is the expression's own tangent, which is no bound.

In a meshed net, some power passes each loop's cut, such that both sides have one voltage and one angle. The angle falls
by arg(v_j + z_j conj(S_j)) along a branch, which is neither convex nor concave. So a mesh has tangents, and no bounds.

Powers are in units of a base. Arrays are [node, case], and a range is an array [2, ...] of the least and the most.
"""

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.sweep import Sweep
from pp_derplan.model.program import membership

#: The prices have settled once a round moves them by less than this share. A round gains a digit or so, and
#: ever less towards a collapse. They are given up once ten rounds have gained nothing.
_SETTLED, _ROUNDS, _PATIENCE = 1e-11, 1000, 10
#: Up to so many nodes, a dense product is quicker than a sparse one.
_DENSE_NODES = 100


@dataclass(frozen=True)
class ByCase:
    """Arrays whose last axis is the case."""

    def __getitem__(self, cases: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[..., cases] for field in fields(self)))


@dataclass(frozen=True)
class State(ByCase):
    """A solution of the equations."""

    power: np.ndarray
    squared_vm: np.ndarray
    #: The reactive power that switched shunts draw at 1 pu.
    switched: np.ndarray


@dataclass(frozen=True)
class Ranges(ByCase):
    """What the states can be in any operation that keeps the limits; a complex one, in each of its parts."""

    power: np.ndarray
    squared_vm: np.ndarray
    squared_current: np.ndarray
    switched: np.ndarray
    #: The part of ``power`` that is no demand: the losses, the shunts and the inverters' Q below.
    lost: np.ndarray


@dataclass(frozen=True)
class Expression(ByCase):
    """Re(conj(on_power) S) + on_current ℓ + on_vm v, summed over the nodes, plus the constant."""

    on_power: np.ndarray
    on_current: np.ndarray
    on_vm: np.ndarray
    constant: np.ndarray


@dataclass(frozen=True)
class Prices(ByCase):
    """An expression as Re(conj(power) demand) + switched × the switched shunts, summed, plus the constant."""

    power: np.ndarray
    switched: np.ndarray
    constant: np.ndarray
    #: What a higher squared voltage and a higher squared current would add to it, with all that follows from them.
    vm: np.ndarray
    current: np.ndarray
    #: Whether they settled. If not, they mean nothing.
    settled: np.ndarray


class Plane(NamedTuple):
    """Re(conj(on_power) S) + on_vm v + constant, in place of ℓ."""

    on_power: np.ndarray
    on_vm: np.ndarray
    constant: np.ndarray

    def at(self, point: State) -> np.ndarray:
        return dot(self.on_power, point.power) + self.on_vm * point.squared_vm + self.constant

    def where(self, mask: np.ndarray, other: "Plane") -> "Plane":
        return Plane(*(np.where(mask, own, others) for own, others in zip(self, other, strict=True)))


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Re(conj(first) × second)"""
    return first.real * second.real + first.imag * second.imag


def least(factor: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """That of Re(conj(factor) × a value in its range)."""
    value = np.where(factor.real > 0, *ranges.real) * factor.real
    return value + np.where(factor.imag > 0, *ranges.imag) * factor.imag if np.iscomplexobj(factor) else value


def tangent(point: State) -> Plane:
    current = point.power / point.squared_vm
    return Plane(2 * current, -dot(current, current), np.zeros(current.shape))


def chord(point: State, ranges: Ranges) -> Plane:
    """The lowest at a point, of three planes that lie above ℓ throughout the ranges.

    |S|² lies below the chords of its two parts, and ℓ v above McCormick's plane through either end of both ranges.
    """
    zero = np.zeros(point.power.shape)
    lowest = Plane(zero + 0j, zero, ranges.squared_current[1])
    for current, vm in zip(ranges.squared_current, ranges.squared_vm, strict=True):
        plane = Plane(ranges.power.sum(axis=0) / vm, -current / vm, current - dot(*ranges.power) / vm)
        lowest = plane.where(plane.at(point) < lowest.at(point), lowest)
    return lowest


class BranchFlow:
    """The equations of one feeder, with the taps where they stand."""

    def __init__(self, feeder: Feeder, base_mw: float) -> None:
        self.feeder, self.base_mw, self.is_fed = feeder, base_mw, feeder.parent >= 0
        #: A root is its own.
        self.parent = np.where(self.is_fed, feeder.parent, np.arange(feeder.n_nodes))
        self.z = ((feeder.r_pu + 1j * feeder.x_pu) * base_mw * self.is_fed)[:, None]
        self.y = feeder.shunt_mva[:, None] / base_mw
        self._sending_y = np.zeros(self.y.shape, dtype=complex)
        np.add.at(self._sending_y[:, 0], feeder.members.node, feeder.members.shunt_mva[0] / base_mw)
        #: [node, node]: 1 where the second is the first, or lies above it.
        self.above = _paths(feeder.parent.tobytes(), np.ones(feeder.n_nodes).tobytes()).T
        self._cuts = _Cuts(feeder, base_mw) if feeder.is_meshed else None

    def point(self, flow_mva: np.ndarray, vm_pu: np.ndarray, switched: np.ndarray) -> State:
        """From the arrays of an ``AcResult``, transposed."""
        parents_vm = vm_pu[self.parent] ** 2
        sent = flow_mva / self.base_mw - self._sending_y * parents_vm
        ratio = np.where(self.is_fed, self.feeder.ratio, 1)[:, None]
        return State(sent - self.z * dot(sent, sent) * ratio**2 / parents_vm, vm_pu**2, switched)

    def curve_slopes(self, point: State) -> tuple[np.ndarray, np.ndarray]:
        """[inverter, case]: of the Q that each draws, by its squared voltage and by the P that it draws."""
        inverters = self.feeder.inverters
        vm_pu = np.sqrt(point.squared_vm[inverters.node])
        by_vm, by_p = inverters.slopes(vm_pu, point.power.real[inverters.node] * self.base_mw)
        return by_vm / (2 * vm_pu * self.base_mw), by_p

    def ranges_at(self, point: State) -> Ranges:
        """Those that hold nothing but a solution."""
        current = dot(point.power, point.power) / point.squared_vm * self.is_fed[:, None]
        drawn = self.y * point.squared_vm + 1j * point.switched * (point.squared_vm - 1)
        drawn[self.feeder.inverters.node] = 1j * point.power.imag[self.feeder.inverters.node]
        lost = self.above.T @ (drawn + self.z * current) - self.z * current
        return Ranges(*(np.array([own, own]) for own in (point.power, point.squared_vm, current, point.switched, lost)))

    def prices(
        self, expression: Expression, point: State, held: np.ndarray, ranges: Ranges | None = None, damping: float = 1
    ) -> Prices:
        """With ``ranges``, a lower bound on the expressions; without, their tangents at the points.

        ``held`` masks the nodes whose voltage does not follow that above them. It is anywhere in its range.
        A tangent has the slopes of the inverters' curves, with the sweep's ``damping``. A bound leaves their Q to the
        caller.
        """
        assert ranges is None or self._cuts is None, "A meshed net has no bounds."
        follows = self.is_fed & ~held
        gains = np.divide(follows, self.feeder.ratio**2, out=np.zeros(len(held)), where=follows)
        below, z = _paths(self.feeder.parent.tobytes(), gains.tobytes()), self.z * follows[:, None]
        under, over = tangent(point), None if ranges is None else chord(point, ranges)
        corners = [(point.switched, point.squared_vm)] * 2 if ranges is None else _corners(point, ranges)
        switched = corners[0][0]
        is_switched = any(corner[0].any() for corner in corners)
        current, vm, impedance = expression.on_current, expression.on_vm, dot(z, z)
        inverters, answer = self.feeder.inverters.node, np.zeros(1)
        follows_curves = ranges is None and len(inverters) > 0
        per_vm = self.curve_slopes(point)[0] if follows_curves else 0
        on_power, on_vm = expression.on_power, expression.on_vm
        closing = self._cuts and _Closing(self._cuts, self, point, below)
        # A bound that is too loose to be of use does not settle, and may overflow.
        with np.errstate(all="ignore"):
            earlier = np.inf
            for n_rounds in range(1, _ROUNDS):
                plane = under if over is None else under.where(current >= 0, over)
                power = self.above @ (on_power - 2 * z * vm + current * plane.on_power)
                if closing:
                    power, vm, moved = closing.closed(power, vm)
                    on_power, on_vm = expression.on_power + closing.on_power, expression.on_vm + closing.on_vm
                own = on_vm + dot(power, self.y) + current * plane.on_vm
                if is_switched:
                    switched = np.where(power.imag > 0, corners[0][0], corners[1][0])
                    own += power.imag * switched
                if follows_curves:
                    answer = answer + (power.imag[inverters] * per_vm - answer) / damping
                    own[inverters] += answer
                last_current, last_vm, vm = current, vm, below @ own
                current = expression.on_current + dot(power[self.parent], self.z) - impedance * vm
                change = (abs(current - last_current) + abs(vm - last_vm)).max(axis=0) + (moved if closing else 0)
                if (settled := change <= _SETTLED * (abs(current) + abs(vm) + abs(power)).max(axis=0)).all():
                    break
                if n_rounds % _PATIENCE == 0:
                    if (settled | ~(change < earlier)).all():
                        break
                    earlier = change
            at_vm = np.where(power.imag > 0, corners[0][1], corners[1][1])
            held_vm = np.array([point.squared_vm] * 2) if ranges is None else ranges.squared_vm
            constant = current * plane.constant - power.imag * switched * at_vm + least(vm, held_vm) * ~follows[:, None]
            return Prices(power, power.imag * at_vm, expression.constant + constant.sum(axis=0), vm, current, settled)


class _Cuts:
    """Where a feeder's loops are cut."""

    def __init__(self, feeder: Feeder, base_mw: float) -> None:
        sweep = Sweep(feeder)
        assert sweep.loops is not None
        self.end, self.joined = feeder.loops.end, feeder.loops.joined
        #: [node, loop]: 1 at a cut end, and -1 at the node that it joins.
        self.across = (membership(self.end, feeder.n_nodes) - membership(self.joined, feeder.n_nodes)).toarray()
        #: [loop, loop], for squared voltages as shares of those at no load, which follow as [loop, 1].
        self.admittance = sweep.loops.admittance / base_mw
        self.no_load = sweep.present.no_load_pu[self.joined] ** 2


class _Closing:
    """The prices of the loops' equations in some tangents, and what they add to the expressions.

    They are right once power has the same price on both sides of each cut, since any amount may pass there. Each round
    moves them as far as would bring that about without losses.
    """

    def __init__(self, cuts: _Cuts, flow: BranchFlow, point: State, below: np.ndarray | sparse.csr_array) -> None:
        self._cuts, self._flow, self._below = cuts, flow, below
        self._branches = flow.above.T @ cuts.across
        # The slopes of the angle by which each node lags its parent.
        lag = point.squared_vm + flow.z * point.power.conj()
        self._lag_by_power, self._lag_by_vm = -1j * flow.z / lag, (1 / lag).imag
        self.on_power, self.on_vm = np.zeros(lag.shape, dtype=complex), np.zeros(lag.shape)
        self._scale = cuts.no_load / point.squared_vm[cuts.joined]

    def closed(self, power: np.ndarray, vm: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The prices of power and of voltage after one round, and by case how far they were off."""
        cuts, flow = self._cuts, self._flow
        apart = power[cuts.end] - power[cuts.joined]
        wanted = -cuts.admittance @ apart
        on_vm = cuts.across @ (-wanted.real / 2 / cuts.no_load)
        on_lag = -self._branches @ (wanted.imag / self._scale)
        on_power, added_vm = on_lag * self._lag_by_power, self._below @ on_vm
        self.on_power += on_power
        self.on_vm += on_vm + on_lag * self._lag_by_vm
        return power + flow.above @ (on_power - 2 * flow.z * added_vm), vm + added_vm, abs(apart).max(axis=0)


def _corners(point: State, ranges: Ranges) -> list[tuple[np.ndarray, np.ndarray]]:
    """Of a switched shunt and its voltage: the corners whose planes lie nearest below their product, and above it."""
    switched, vm, corners = ranges.switched, ranges.squared_vm, []
    for own_vm in (vm, vm[::-1]):
        error = abs((point.switched - switched) * (point.squared_vm - own_vm))
        corners.append((np.where(error[0] <= error[1], *switched), np.where(error[0] <= error[1], *own_vm)))
    return corners


@lru_cache(maxsize=32)
def _paths(parents: bytes, gains: bytes) -> np.ndarray | sparse.csr_array:
    """[node, node at or below it]: the product of the gains on the way down. The arguments are arrays by node."""
    parent, gain = np.frombuffer(parents, dtype=int), np.frombuffer(gains)
    above, node = np.arange(len(parent)), np.arange(len(parent))
    product, entries = np.ones(len(parent)), []
    while len(node):
        entries.append((product, above, node))
        goes_on = (parent[above] >= 0) & (gain[above] != 0)
        product, above, node = (product * gain[above])[goes_on], parent[above][goes_on], node[goes_on]
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    matrix = sparse.csr_array((values, (rows, columns)), shape=(len(parent),) * 2)
    return matrix.toarray() if len(parent) <= _DENSE_NODES else matrix
