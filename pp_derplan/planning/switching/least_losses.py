"""A lower bound on what the losses and the changes of any layout cost, in a net that only feeds loads.

It is one MILP, in which each corridor carries power in one direction or the other, or is open. The branch-flow
equations hold with ℓ ≥ (P² + Q²) / u, where u is the squared voltage of the sending end if the direction is used, and
else 0. That cone makes it dear to use a direction only in part, and its tangents are linear. The least losses of a
layout are convex in the demand, so the mean of some steps stands for them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pp_derplan.grid.layouts import RadialLayout
from pp_derplan.model.program import Builder, membership
from pp_derplan.model.steps import joined
from pp_derplan.model.system import HOURS_PER_YEAR
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.switching.estimate import levels
from pp_derplan.planning.switching.mesh import Mesh
from pp_derplan.solve import highs
from pp_derplan.solve.clock import Clock, Work
from pp_derplan.solve.milp import Effort, MilpSolver

#: The share of the price of shedding that counts here. The copper plate has the rest.
SHED_SHARE = 0.5
#: The steps are grouped by their load into up to so many.
_LEVELS = 3
#: The rounds of tangents on the LP, and the MILPs after them.
_LP_ROUNDS, _MILPS = 12, 6
#: With more open points, the MILP would take minutes to gain little on its LP.
_FEW_OPEN_POINTS = 8
#: A tangent is added where a direction's losses are understated by more than this share of the ceiling.
_UNDERSTATED = 2e-6
#: The first tangents of a direction lie so many to a factor of e in its flow.
_PER_E = 6
#: Below this, a direction is not in use.
_UNUSED = 1e-6


@dataclass(frozen=True)
class DemandLevels:
    """[vertex, level], and by level what a MW of losses and a MW that is shed cost a year."""

    mva: np.ndarray
    loss_prices: np.ndarray
    shed_prices: np.ndarray
    #: The most Mvar that go with a MW that is shed.
    q_per_p: float


def passive_demands(prepared: Prepared, mesh: Mesh) -> DemandLevels | None:
    """None unless the losses count, nothing but lines can be built, and all power flows away from the infeeds."""
    options, formulation, feeder = prepared.options, prepared.formulation, prepared.feeder
    assert prepared.remedies is not None
    has_others = len(prepared.remedies.upgrades) or len(prepared.remedies.settings) or not prepared.sites.empty
    if not (options.count_losses and mesh.is_exact) or has_others or "flexible_share" in feeder.loads:
        return None
    if options.method == "history":
        recording = prepared.recording
        steps, weights = recording.steps(np.arange(len(recording))), recording.weights
    else:
        steps, weights = joined(formulation.horizons), formulation.weights
    price = steps.price_per_mwh if options.buys_losses else np.full(len(steps), options.loss_price_per_mwh)
    powers = np.hstack([steps.customer_mva, steps.existing_storage_mva]), feeder.fixed_mva, mesh.z_pu
    is_lossy = (mesh.z_pu.real > 0) | (mesh.z_pu == 0)
    if any((each.real < 0).any() or (each.imag < 0).any() for each in powers) or not is_lossy.all():
        return None
    if price.min() < 0 or not price.any() or not steps.customer_mva.any():
        return None
    hours = HOURS_PER_YEAR * np.repeat(weights, len(steps) // len(weights)) * len(weights) / len(steps)
    demand_mva, prices = levels(mesh.demand_mva(steps), hours * price, _LEVELS)
    shed_prices = prices * SHED_SHARE * options.unserved_price_per_mwh / price.max()
    return DemandLevels(demand_mva, prices, shed_prices, float(steps.q_per_p.max()))


class LeastLosses:
    def __init__(self, mesh: Mesh, demands: DemandLevels, ceiling: float) -> None:
        """No bound above the ``ceiling`` is of use, so layouts that cost more are not looked at. It counts as 1."""
        self._mesh, self._demands, self._ceiling, corridors = mesh, demands, ceiling, mesh.layouts.corridors
        arcs = [(k, *ends) for k, each in enumerate(corridors) for ends in (each.ends, each.ends[::-1]) if ends[1]]
        self._corridor, self._tail, self._head = np.array(arcs).T
        self._base_mw, self._builder = abs(demands.mva).sum(axis=0).max(), Builder()
        closed = np.array([each.closed[0].yearly_cost for each in corridors]) / ceiling
        opened = np.array([each.opened[0].yearly_cost if each.opened else 0 for each in corridors]) / ceiling
        self._builder.offset = opened.sum()
        self._used = self._builder.add_columns(len(arcs), (closed - opened)[self._corridor], 0, 1, integer=True)
        self._builder.add_rows(1, 1, (membership(self._head, len(demands.mva))[1:], self._used))
        must_close = [not each.opened for each in corridors]
        self._builder.add_rows(must_close, 1, (membership(self._corridor, len(corridors)), self._used))
        self._flows = [self._add_level(level) for level in range(len(demands.loss_prices))]

    def _add_level(self, level: int) -> np.ndarray:
        """Returns the columns of P, Q, u and ℓ, [4, direction]."""
        builder, demands, used, tail = self._builder, self._demands, self._used, self._tail
        demand, scale = demands.mva[1:, level] / self._base_mw, self._base_mw / self._ceiling
        z_pu, price = self._mesh.z_pu[self._corridor] * self._base_mw, demands.loss_prices[level] * scale
        into, out_of = (membership(end, len(demands.mva))[1:] for end in (self._head, tail))
        source_pu, r, x = self._mesh.source_pu[self._corridor], z_pu.real, z_pu.imag
        p, q, u, squared = (builder.add_columns(len(used), cost) for cost in (0, 0, 0, price * r))
        shed = builder.add_columns(len(demand), demands.shed_prices[level] * scale, 0, demand.real)
        builder.add_rows(demand.real, np.inf, (into - out_of, p), (-into * r, squared), (1, shed))
        builder.add_rows(demand.imag, np.inf, (into - out_of, q), (-into * x, squared), (demands.q_per_p, shed))
        voltage = builder.add_columns(len(demand))
        drops = (-2 * into * r, p), (-2 * into * x, q), (into * abs(z_pu) ** 2, squared)
        builder.add_rows(0, np.inf, (into, u), *drops, (-1, voltage))
        builder.add_rows(-np.inf, 0, (1, u[tail > 0]), (-1, voltage[tail[tail > 0] - 1]))
        most_lost = (1 + 1j * (x[r > 0] / r[r > 0]).max(initial=0)) / price
        most, top = demand.sum() + most_lost, np.where(tail == 0, source_pu, source_pu[tail == 0].max()) ** 2
        for columns, largest in ((p, most.real), (q, most.imag), (u, top)):
            builder.add_rows(-np.inf, 0, (1, columns), (-largest, used))
        builder.add_rows(-np.inf, 0, (r * price, squared), (-1, used))
        return np.array([p, q, u, squared])

    def _add_tangents(self, columns: np.ndarray, slopes: np.ndarray) -> None:
        """Where (P + jQ) / u has those values."""
        p, q, u, squared = columns
        terms = (2 * slopes.real, p), (2 * slopes.imag, q), (-(abs(slopes) ** 2), u), (-1, squared)
        self._builder.add_rows(-np.inf, 0, *terms)

    def _cut_off(self, values: np.ndarray) -> bool:
        """Whether it understates any losses."""
        n_rows, cost = self._builder.n_rows, self._builder.build().cost
        for columns in self._flows:
            p, q, u, squared = values[columns]
            slopes = (p + 1j * q) / np.maximum(u, _UNUSED)
            short = cost[columns[3]] * (abs(slopes) ** 2 * u - squared) > _UNDERSTATED
            # Any tangent holds, and a very steep one would only trouble the solver.
            self._add_tangents(columns[:, short], (slopes / np.maximum(abs(slopes) / 2, 1))[short])
        return self._builder.n_rows > n_rows

    def _touch(self, layouts: Sequence[RadialLayout]) -> None:
        """Add tangents at the flows of some layouts, but for those that are near one already."""
        direction = {pair: k for k, pair in enumerate(zip(self._corridor.tolist(), self._head.tolist(), strict=True))}
        known: set[tuple] = set()
        for place, layout in enumerate(layouts):
            flow = self._mesh.flow(layout, self._demands.mva)
            arcs = np.array(
                [direction[pair] for pair in zip(flow.corridor.tolist(), flow.vertex.tolist(), strict=True)]
            )
            sending = flow.voltage + self._mesh.z_pu[flow.corridor, None] * flow.current
            for level, slopes in enumerate(((flow.current / sending).conj() / self._base_mw).T):
                keys = [
                    (level, *pair) for pair in zip(arcs, np.rint(_PER_E * np.log(abs(slopes) + _UNUSED)), strict=True)
                ]
                is_new = np.array([key not in known for key in keys]) | (place == 0)
                known.update(keys)
                self._add_tangents(self._flows[level][:, arcs[is_new]], slopes[is_new])

    def bound(self, good: Sequence[RadialLayout], enough: float, milp: MilpSolver, clock: Clock) -> float:
        """It stops at one that is ``enough``. The ``good`` layouts, the best first, show where tangents matter."""
        bound, enough = 0.0, enough / self._ceiling
        self._touch(good)
        with clock.share(Work.CLOSING):
            try:
                for n_round in range(_LP_ROUNDS + _MILPS * (len(good[0].opened) <= _FEW_OPEN_POINTS)):
                    program = self._builder.build()
                    program = replace(program, integer=program.integer & (n_round >= _LP_ROUNDS))
                    effort = Effort((1 - enough) / 4, enough=enough, heuristics=False)
                    found = milp.solve(program, effort, self._start(good[0], len(program.cost)))
                    bound = max(bound, found.bound)
                    if bound >= enough or found.values is None:
                        break
                    if not self._cut_off(found.values) and n_round >= _LP_ROUNDS:
                        break
            except highs.Infeasible:
                bound = 1
        return min(bound, 1) * self._ceiling

    def _start(self, layout: RadialLayout, n_columns: int) -> np.ndarray:
        values = np.zeros(n_columns)
        values[self._used] = np.array(self._mesh.layouts.branching(layout).corridor)[self._head] == self._corridor
        return values
