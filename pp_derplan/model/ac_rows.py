"""The linear rows that stand for the limits of AC in one situation. They are made as its operation needs them.

A row is *valid* if every operation that keeps its limit in AC keeps the row too, whatever is built. Those give lower
bounds. They are exact where less load helps, but too kind where losses help, as they do against a high voltage. A
*local* row is the limit's tangent at one operation. A few of those make an operation hold, but they prove nothing.

Rows are numbered on from those of ``AcLimits``, and each serves one step.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pp_derplan.model.ac_limits import AcLimits, Rated, Solved
from pp_derplan.model.alternatives import RATINGS
from pp_derplan.model.branch_flow import ByCase, Expression, Prices, Ranges, State, dot
from pp_derplan.model.flow_ranges import DemandRanges
from pp_derplan.model.limits import direction
from pp_derplan.model.network import LIMIT_KINDS
from pp_derplan.model.tableau import Tableau


@dataclass(frozen=True)
class Drafts(ByCase):
    """Rows that may join a programme: Re(sensitivity · demand) ≤ room. See ``AcRows.sensitivity``."""

    #: The row of ``AcLimits`` that each stands for.
    base: np.ndarray
    step: np.ndarray
    sensitivity: np.ndarray
    room: np.ndarray


class Origin(NamedTuple):
    """How some rows came about, which tells how an upgrade would change them."""

    point: State
    prices: Prices
    rated: Rated


class AcRows:
    """It stands in for a ``Network`` in the programme of a tableau."""

    def __init__(self, limits: AcLimits, tableau: Tableau) -> None:
        self.limits, self._tableau, self.n_nodes = limits, tableau, limits.n_nodes
        #: By row, the one of ``limits`` that it stands for.
        self.base = np.arange(len(limits))
        self._room = np.zeros(len(limits))
        self._sensitivities: dict[int, np.ndarray] = {}
        self.origins: dict[int, tuple[Origin, int]] = {}
        self._width = limits.n_nodes * (1 + tableau.is_switched.any())

    @property
    def kind(self) -> np.ndarray:
        return self.limits.kind[self.base]

    @property
    def node(self) -> np.ndarray:
        return self.limits.node[self.base]

    def names(self, rows: np.ndarray) -> np.ndarray:
        return self.limits.names(self.base[rows])

    def scales(self, rows: np.ndarray) -> np.ndarray:
        return self.limits.scales(self.base[rows])

    def stands_for(self, rows: np.ndarray) -> np.ndarray:
        return self.base[rows]

    def on_losses(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row an island, and the factor on the losses that the programme counts there."""
        base = self.base[rows]
        return (base - self.limits.first_loss) % len(self.limits.feeder.roots), -self.limits.loss_signs(base)

    def sensitivity(self, rows: np.ndarray) -> np.ndarray:
        """As that of a ``Network``. With switched shunts, a second column for each node follows, for those."""
        for row in set(rows.tolist()) - self._sensitivities.keys():
            self._sensitivities[row] = np.resize(self.limits.network.sensitivity(np.array([row])), self._width)
        return np.array([self._sensitivities[row] for row in rows.tolist()]).reshape(len(rows), self._width)

    def room_at(self, row: np.ndarray, step: np.ndarray) -> np.ndarray:
        room, is_lossless = self._room[row], row < self.limits.first
        room[is_lossless] = self.limits.network.room_at(row[is_lossless], step[is_lossless])
        return room

    def add(self, drafts: Drafts, origin: Origin, chosen: np.ndarray) -> np.ndarray:
        """Take in some of the drafts, and return them as limits: row × steps + step."""
        rows, drafts = len(self.base) + np.arange(len(chosen)), drafts[chosen]
        self.base, self._room = np.append(self.base, drafts.base), np.append(self._room, drafts.room)
        self._sensitivities.update(zip(rows.tolist(), drafts.sensitivity.T, strict=True))
        if self.limits.choice is not None:
            origin = Origin(origin.point[chosen], origin.prices[chosen], origin.rated[chosen])
            self.origins.update({row: (origin, place) for place, row in enumerate(rows.tolist())})
        return rows * self._tableau.n_steps + drafts.step

    def widen(self, rows: np.ndarray, by: np.ndarray | float) -> None:
        self._room[rows] += by

    @cached_property
    def ranges(self) -> Ranges:
        """By step, for every design that can be built. A limit that may be overstepped narrows nothing."""
        limits, tableau = self.limits, self._tableau
        loose = np.union1d(tableau.waived, limits.names(np.unique(tableau.columns.oversteps[tableau.reliefs])))
        kept = {
            kind: np.where(
                np.isin(place * self.n_nodes + np.arange(self.n_nodes), loose),
                direction(kind) * np.inf,
                limits.values[kind],
            )
            for place, kind in enumerate(LIMIT_KINDS)
        }
        return limits.spans.ranges(_demands(tableau), kept)

    def valid(self, base: np.ndarray, step: np.ndarray, solved: Solved) -> tuple[Drafts, Origin]:
        """For some rows of the limits, each in a step. ``solved`` has that step for each of them."""
        limits, regulators = self.limits, self.limits.feeder.regulators
        point, _ = limits.states_for(base, solved)
        expression, rated = limits.expressions(base, point)
        held = np.zeros(self.n_nodes, dtype=bool)
        held[[node for regulator in regulators for node in regulator.branches]] = True
        needs_ranges = (
            regulators or len(limits.feeder.inverters) or self._width > self.n_nodes or "ranges" in vars(self)
        )
        prices = None if needs_ranges else limits.flow.prices(expression, point, held)
        # Where more current helps nowhere, the tangent is the bound, and the ranges need not be worked out.
        if prices is None or (prices.current[limits.flow.is_fed] < 0).any():
            prices = limits.flow.prices(expression, point, held, self.ranges[step])
        constant = prices.constant - (self._moved_by_taps(base, step, prices, rated) if regulators else 0)
        sensitivity = self._on_columns(base, prices)
        if len(nodes := limits.feeder.inverters.node):
            per_p, fixed = self._within_curves(step, point, -sensitivity.imag[nodes])
            sensitivity[nodes], constant = sensitivity.real[nodes] + per_p, constant + fixed
        room = (sensitivity[: self.n_nodes] * limits.flow.y).real.sum(axis=0) - constant
        # How far a rating may be overstepped is a current, and its row has that only at one voltage.
        is_eased = np.isin(limits.kind[base], RATINGS) & np.isin(limits.names(base), self._tableau.waived)
        room[~prices.settled | is_eased] = np.inf
        return Drafts(base, step, sensitivity, room), Origin(point, prices, rated)

    def _within_curves(self, step: np.ndarray, point: State, on_q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least that the inverters' Q adds to some rows: for each unit of the P that they draw, and besides.

        Q is anywhere in its range. Where it helps to absorb, and the curve allows that only with P, it goes with P.
        """
        inverters, power = self.limits.feeder.inverters, self.ranges.power[:, self.limits.feeder.inverters.node]
        power = power[..., step]
        best = np.where(on_q > 0, *power.imag)
        ratio = inverters.most_drawn_per_mw(power.real[0] * self.limits.flow.base_mw)
        ratio = np.where((on_q < 0) & (power.real[1] <= 0), ratio, np.inf)
        goes_with_p = np.isfinite(ratio)
        ratio = np.where(goes_with_p, ratio, 0)
        goes_with_p &= -ratio * point.power.real[inverters.node] <= best
        return -on_q * ratio * goes_with_p, (on_q * best * ~goes_with_p).sum(axis=0)

    def _moved_by_taps(self, base: np.ndarray, step: np.ndarray, prices: Prices, rated: Rated) -> np.ndarray:
        """By how much a row can fall because a tap also changes its transformer's impedance and shunts."""
        flow, spans, ranges = self.limits.flow, self.limits.spans, self.ranges[step]
        vm, z_current = ranges.squared_vm[1], spans.tapped_z[:, None] * ranges.squared_current[1]
        moved = abs(prices.power[flow.parent]) * z_current + abs(prices.power) * spans.tapped_y[:, None] * vm
        sent = np.sqrt(ranges.squared_current[1] * vm) + abs(flow.z) * ranges.squared_current[1] + z_current
        shunts = spans.tapped_y[:, None] * vm
        own = spans.tapped_share[:, None] * sent + z_current + shunts + shunts[flow.parent]
        node = self.limits.node[base]
        is_tapped = np.isin(node, [each for regulator in flow.feeder.regulators for each in regulator.branches])
        return moved.sum(axis=0) + abs(rated.direction) * own[node, np.arange(len(base))] * is_tapped

    def local(
        self, base: np.ndarray, step: np.ndarray, solved: Solved, at_edge: np.ndarray, keeps_idling: bool
    ) -> tuple[Drafts, Origin]:
        """The same for tangents. A tap with positions left is taken to hold its bus where it is.

        But its position jumps as the load changes. So the rows that are ``at_edge`` take the worse edge of its band.
        With ``keeps_idling``, a tangent that idling would break is turned about its point until it passes through that.
        """
        limits, regulators, case = self.limits, self.limits.feeder.regulators, np.arange(len(base))
        point, gain = limits.states_for(base, solved)
        expression, rated = limits.expressions(base, point)
        held, edge = np.zeros(point.power.shape, dtype=bool), point.squared_vm.copy()
        for regulator, own in zip(regulators, gain, strict=True):
            held[regulator.bus_node] = (own > regulator.gain[0]) & (own < regulator.gain[-1])
            for kind in ("min_vm_pu", "max_vm_pu"):
                edge[regulator.bus_node, limits.kind[base] == kind] = getattr(regulator, kind) ** 2
        prices = self._tangents(expression, point, held)
        excess = solved.excess[base - limits.first, case]
        excess = excess + (np.maximum(prices.vm * (edge - point.squared_vm), 0) * held).sum(axis=0) * at_edge
        sensitivity = self._on_columns(base, prices)
        if len(nodes := limits.feeder.inverters.node):
            sensitivity[nodes] = sensitivity.real[nodes] - sensitivity.imag[nodes] * limits.flow.curve_slopes(point)[1]
        room = self.reached(sensitivity, solved.demand, solved.switched) - excess
        if keeps_idling:
            lacking = self.kept_by_idling(Drafts(base, step, sensitivity, room)).room - room
            away = solved.demand - self._tableau.fixed_demand[step].T
            turn = away.conj() * lacking / np.maximum(dot(away, away).sum(axis=0), 1e-12)
            # A limit that no decision bears on stays as it is.
            turn *= abs(turn).max(axis=0) < abs(sensitivity).max(axis=0)
            sensitivity += np.resize(turn, sensitivity.shape)
            room += (turn * solved.demand).real.sum(axis=0)
        room[~prices.settled] = np.inf
        return Drafts(base, step, sensitivity, room), Origin(point, prices, rated)

    def _tangents(self, expression: Expression, point: State, held: np.ndarray) -> Prices:
        tangents = partial(self.limits.flow.prices, damping=self.limits.sweep.damping)
        prices = tangents(expression, point, held[:, 0])
        for pattern in np.unique(held, axis=1).T if (held != held[:, :1]).any() else ():
            own = np.flatnonzero((pattern == held.T).all(axis=1))
            for name, values in vars(tangents(expression[own], point[own], pattern)).items():
                getattr(prices, name)[..., own] = values
        return prices

    def _on_columns(self, base: np.ndarray, prices: Prices) -> np.ndarray:
        """The sensitivities [node, row]. The losses are what the root delivers beyond its island's demands."""
        on_demand = prices.power.conj()
        if (sign := self.limits.loss_signs(base)).any():
            on_demand -= sign * self.limits.in_island(base)
        return np.nan_to_num(np.vstack([on_demand, -1j * prices.switched])[: self._width], posinf=0, neginf=0)

    def reached(self, sensitivity: np.ndarray, demand: np.ndarray, switched: np.ndarray) -> np.ndarray:
        """The left side of some rows, each at its demand [node, row]."""
        placed = np.vstack([demand - 1j * switched, 1j * switched]) if self._width > self.n_nodes else demand
        return dot(sensitivity.conj(), placed).sum(axis=0)

    def kept_by_idling(self, drafts: Drafts) -> Drafts:
        """With the room that idling needs beyond its oversteps, so that every design has an operation."""
        tableau, limits = self._tableau, self.limits
        idle = tableau.fixed_demand[drafts.step].T
        needed = self.reached(drafts.sensitivity, idle, 0 * idle.real)
        needed -= tableau.relief(tableau.columns.upper.factor, drafts.base, drafts.step) / limits.scales(drafts.base)
        return replace(
            drafts, room=np.where(drafts.base < limits.first_loss, np.maximum(drafts.room, needed), drafts.room)
        )


def _demands(tableau: Tableau) -> DemandRanges:
    """For any design."""
    columns = tableau.columns
    own, ends = np.flatnonzero((columns.node >= 0) & (columns.draw != 0)), np.zeros((2, len(columns.cost)))
    ends[1, own] = np.maximum(columns.upper[own].at(tableau.largest), 0) * columns.available[own]
    ends[0, own] = np.where(tableau.is_firm[own], ends[1, own], np.minimum(columns.lower[own].at(tableau.largest), 0))
    drawn = np.sort(columns.draw.real * ends, axis=0) + 1j * np.sort(columns.draw.imag * ends, axis=0)

    def by_node(mask: np.ndarray) -> np.ndarray:
        return np.array([tableau.by_node(end * mask).T for end in drawn])

    together = np.zeros((2, 1, tableau.n_steps), dtype=complex)
    for units, count in tableau.roles.sites:
        by_site = np.zeros((len(units), tableau.n_steps, 2), dtype=complex)
        own = np.flatnonzero(np.isin(columns.unit, units) & ~tableau.is_switched)
        np.add.at(by_site, (columns.unit[own] - units[0], columns.step[own]), drawn[:, own].T)
        for part, unit in ((by_site.real, 1), (by_site.imag, 1j)):
            together[:, 0] += unit * (np.sort(abs(part), axis=0)[::-1][:count].sum(axis=0) * [-1, 1]).T
    is_sited = np.isin(columns.unit, tableau.sited_units)
    standing, plants = tableau.fixed_demand.T + by_node(~is_sited), by_node(is_sited & ~tableau.is_switched)
    return DemandRanges(standing, plants, together, by_node(tableau.is_switched).imag)
