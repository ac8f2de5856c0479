"""One scenario's duty for stores that stand by, and the cheapest sizes that can do it. Nothing here is a bound."""

import numpy as np
from scipy import sparse

from pp_derplan.model.program import Builder, membership
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.proof.standby import Duty, conditions
from pp_derplan.solve.proof.stores import Stores
from pp_derplan.solve.proof.subproblem import Subproblem
from pp_derplan.solve.rules.fitting import RELUCTANCE, Sizing
from pp_derplan.solve.rules.robust import TOLERANCE, RobustLp, RobustRows, Terms
from pp_derplan.solve.rules.signals import Signals
from pp_derplan.uncertainty.budgets import BudgetSet

#: The most windows whose dearest cases are handed on.
_WINDOWS = 40
#: Gains that differ by less than this share are taken as equal.
_TILT = 1e-3


def fit_duty(
    part: Subproblem, signals: Signals, budgets: BudgetSet, sizing: Sizing, clock: Clock
) -> tuple[Duty, np.ndarray, list[np.ndarray]]:
    """The duty, the design, and the vertices that decide its sizes. The part is that of the largest sizes."""
    stores, builder, n_columns = Stores(part), Builder(), len(part.program.cost)
    must, cost = conditions(part, len(sizing.price)), part.most_cost
    sizes = builder.add_columns(len(sizing.price), sizing.price, *sizing.bounds)
    rivals = part.tableau.columns.rival != 0
    base = builder.add_columns(n_columns, cost + RELUCTANCE * rivals, part.program.lower, part.program.upper)

    # Each store answers each signal in its step, by charging less and by discharging more.
    columns = np.r_[stores.takes[:, signals.step].ravel(), stores.gives[:, signals.step].ravel()]
    amounts = sparse.diags_array(-np.sign(part.tableau.columns.draw.real[columns])) @ membership(columns, n_columns).T
    weights = signals.weights[np.arange(len(columns)) % len(signals.step)]
    terms = Terms(amounts.tocsr(), weights, builder.add_columns(len(columns), cost[columns] + RELUCTANCE))

    every = builder.n_columns
    fixed = must.rows @ membership(base, every).T - must.room[:, :-1] @ membership(sizes, every).T
    # The proof allows less rounding than this LP does in the rows that it holds only once they are broken.
    ruled = abs(must.rows) @ (rivals * 1.0) > 0
    room = must.room[:, [-1]].toarray().ravel() - 2 * TOLERANCE * ruled
    rows = RobustRows(fixed.tocsr(), must.rows, (must.moved - must.rows @ part.effect).tocsr(), room, must.family)
    first = np.flatnonzero(np.diff(must.rows.indptr) <= 2)
    values = RobustLp(builder.build(), rows, terms, signals, budgets).solve(first, clock)
    duty = Duty(values[base], terms.rule(values))

    gains = (rows.ruled @ duty.answers - rows.moved).tocsr()
    full = rows.fixed @ values + budgets.most(gains) > room - TOLERANCE
    deciding = np.flatnonzero(full & (abs(must.room[:, :-1]).sum(axis=1) > 0) & (np.diff(must.rows.indptr) > 2))
    # Of moves that gain the same, one vertex takes the earliest and one the latest.
    tilts = [1 + sign * _TILT * np.arange(len(budgets)) / len(budgets) for sign in (1, -1)]
    vertices = [budgets.best_vertex(gain * tilt) for gain in gains[deciding[-_WINDOWS:]].toarray() for tilt in tilts]
    return duty, values[sizes], vertices
