"""A small study's operation inside the master, with the losses of each branch apart.

A cut from an operation is one tangent to the sum of all losses, and says little about other sites. Each branch's losses
depend on its own flow alone, so a few tangents to each describe every choice of sites. That settles which few of many
sites lose least in hundreds of nodes, where cuts would have to try the choices one by one.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pp_derplan.model.branch_flow import State, dot, tangent
from pp_derplan.model.problem import Problem
from pp_derplan.model.program import Builder, membership
from pp_derplan.model.tableau import Tableau
from pp_derplan.model.template import ONE
from pp_derplan.solve.sized_tableau import add_tableau

#: Nodes times the steps that differ. Beyond, each node of the master's tree takes longer than this saves.
_MOST_NODE_STEPS = 400
#: The share of the gap by which the tangents may understate the losses.
_GAP_SHARE = 0.2


class BranchLosses:
    """For a study whose steps do not depend on each other. Those that are equal are held once."""

    def __init__(self, steps: list[tuple[Tableau, float]]) -> None:
        """Each is a tableau with the columns of one step, and its weight."""
        ac = steps[0][0].ac
        assert ac is not None
        self._steps, self._ac = steps, ac
        self._weights, self.n_branches = np.array([weight for _, weight in steps]), len(steps) * ac.n_nodes

    @classmethod
    def of(cls, problem: Problem) -> "BranchLosses | None":
        """None unless the study counts losses, and is radial, small and plain enough."""
        first = problem.tableaus[0]
        if first.ac is None or not first.losses.size or first.choice or first.ac.feeder.regulators:
            return None
        if first.ac.feeder.is_meshed:
            return None
        found: dict[bytes, tuple[Tableau, float]] = {}
        for tableau, weight in zip(problem.tableaus, problem.weights.tolist(), strict=True):
            row_steps = tableau.row_steps
            if (
                row_steps is None
                or not weight
                or tableau.is_switched.any()
                or len(tableau.reliefs) + len(tableau.waived)
            ):
                return None
            for step in range(tableau.n_steps):
                part, key = _one_step(tableau, step, row_steps == step)
                found[key] = part, weight + found.get(key, (part, 0))[1]
                if len(found) * first.ac.n_nodes > _MOST_NODE_STEPS:
                    return None
        return cls(list(found.values()))

    def add_to(self, builder: Builder, worst: np.ndarray) -> None:
        """The builder begins with the design's columns. ``worst`` is that of the operating cost."""
        terms, constant, states, self._decisions = [], 0.0, [], []
        for tableau, weight in self._steps:
            self._decisions.append(columns := add_tableau(builder, tableau, tableau.columns.available))
            states.append(self._add_flows(builder, tableau, columns))
            terms.append((weight * tableau.columns.cost[None, :], columns))
            constant += weight * tableau.columns.forgone @ tableau.columns.available
        builder.add_rows(-np.inf, -constant, *terms, (-1, worst))
        #: The columns of P, Q, v and ℓ, each [node, step].
        self._states = np.stack(states, axis=-1)

    def _add_flows(self, builder: Builder, tableau: Tableau, decisions: np.ndarray) -> np.ndarray:
        """The equations of ``branch_flow`` but the last, the limits on voltages, and the losses that follow."""
        ac, columns, diag = self._ac, tableau.columns, sparse.diags_array
        flow, feeder, n_nodes = ac.flow, ac.feeder, ac.n_nodes
        z, y, is_fed = flow.z[:, 0], flow.y[:, 0], flow.is_fed
        least, most = (
            np.where(is_fed, ac.values[kind], feeder.slack_vm_pu) ** 2 for kind in ("min_vm_pu", "max_vm_pu")
        )
        p, q = builder.add_columns(n_nodes, lower=-np.inf), builder.add_columns(n_nodes, lower=-np.inf)
        vm, current = builder.add_columns(n_nodes, lower=least, upper=most), builder.add_columns(n_nodes, lower=0)
        children, on_net = membership(flow.parent, n_nodes) @ diag(is_fed * 1.0), columns.node >= 0
        at_nodes, fixed = membership(columns.node[on_net], n_nodes), tableau.fixed_demand[0] - y
        for power, part in ((p, np.real), (q, np.imag)):
            drawn = at_nodes @ diag(part(columns.draw[on_net])), decisions[on_net]
            below = (children, power), (children @ diag(part(z)), current)
            builder.add_rows(-part(fixed), -part(fixed), (-1, power), drawn, (part(y), vm), *below)
        fed = np.flatnonzero(is_fed)
        drop = (2 * z.real[fed], p[fed]), (2 * z.imag[fed], q[fed]), (dot(z, z)[fed], current[fed])
        builder.add_rows(0, 0, (1, vm[fed]), (-1 / feeder.ratio[fed] ** 2, vm[flow.parent[fed]]), *drop)
        islands = ac.in_island(ac.first_loss + np.arange(len(feeder.roots))).T
        # The losses that are bought include what the voltage adds to other shunts, as in ``AcLimits``.
        other = ac.other_y * (ac.options.loss_price_per_mwh is None)
        lost = (islands * z.real, current), (islands * (y.real - ac.other_y + other), vm)
        builder.add_rows(islands @ other, islands @ other, *lost, (-1, decisions[tableau.losses[0]]))
        return np.array([p, q, vm, current])

    def tangents(self, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """The rows factors · columns ≤ 0 that a solution of the master breaks by more than the gap allows."""
        p, q, vm, current = values[self._states]
        point, worth = State(p + 1j * q, vm, 0 * vm), self._ac.flow.z.real * self._weights
        plane = tangent(point)
        missing, share = worth * (plane.at(point) - current), _GAP_SHARE * max(self._ac.options.gap, 1e-5)
        allowed = share * (worth * plane.at(point)).sum() + 1e-9
        node, step = np.nonzero((missing > allowed / missing.size) & (missing.sum() > allowed))
        factors = np.array([plane.on_power.real, plane.on_power.imag, plane.on_vm, -np.ones(vm.shape)])
        return list(zip(self._states[:, node, step].T, factors[:, node, step].T, strict=True))

    def used_sizes(self, values: np.ndarray, n_design: int) -> np.ndarray:
        """By entry of the design, the least size that a solution's operation needs; infinite if it bounds a row."""
        used = np.zeros(n_design)
        for (tableau, _), columns in zip(self._steps, self._decisions, strict=True):
            upper, rows = tableau.columns.upper, tableau.rows
            own = np.flatnonzero((upper.index != ONE) & (upper.factor * tableau.columns.available > 0))
            np.maximum.at(
                used, upper.index[own], values[columns[own]] / (upper.factor * tableau.columns.available)[own]
            )
            for index in (rows.lower.index, rows.upper.index, tableau.columns.lower.index):
                used[index[index != ONE]] = np.inf
        return used


def _one_step(tableau: Tableau, step: int, rows: np.ndarray) -> tuple[Tableau, bytes]:
    """And a key that equal steps share."""
    own = tableau.columns.step == step
    columns = tableau.columns.select(own)
    columns = replace(columns, step=0 * columns.step, balance=columns.balance // tableau.n_steps)
    part = replace(
        tableau,
        columns=columns,
        rows=tableau.rows.select(rows),
        matrix=tableau.matrix[np.flatnonzero(rows)][:, np.flatnonzero(own)],
        fixed_demand=tableau.fixed_demand[[step]],
        n_balances=tableau.n_balances // tableau.n_steps,
    )
    bounds = columns.lower, columns.upper, part.rows.lower, part.rows.upper
    numbers = [columns.cost, columns.forgone, columns.available, columns.draw, part.fixed_demand, part.matrix.toarray()]
    numbers += [values for bound in bounds for values in (bound.factor, bound.index)]
    return part, b"".join(values.tobytes() for values in numbers)
