"""The paper's subproblem: the exact adversary's problem, with the network's limits and a price at every node.

Its envelopes need a bound on what one more unit of each uncertain bound can save. Those come from idling, which is
feasible in every case. Against any optimal dual, idling costs more than the optimum by exactly the sum of price × slack
over all rows and bounds. That sum is therefore at most the *regret*: the cost of idling less the least that any case
costs. Each term is positive, so each price is at most the regret over its slack. Nothing is assumed about signs.
"""

import numpy as np
from scipy import sparse

from pp_derplan.model.program import Builder, membership
from pp_derplan.solve.adversary import Modes
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.highs import Lp
from pp_derplan.solve.proof.dual import DualProblem, Priced, span
from pp_derplan.solve.proof.exposure import exposed
from pp_derplan.solve.proof.subproblem import Subproblem, idle
from pp_derplan.solve.proof.waste import doubts, strained_by_waste, trading_waste
from pp_derplan.uncertainty.budgets import BudgetSet

#: A bound on a price above this, in units of the tariff, is left out: it would harm the solver more than it helps.
_LARGEST_PRICE = 1e7
#: Added to the regret for the LP's rounding.
_ROUNDING = 1e-6


def nodal_problem(parts: list[Subproblem], losers: Modes, budgets: BudgetSet, clock: Clock) -> DualProblem:
    """Its optimum bounds the cost of exclusive operation, whichever of each pair of rivals is named the loser."""
    pairs = zip(parts, losers, strict=True)
    return DualProblem([_priced(part, doubts(part, named[part.places]), clock) for part, named in pairs], budgets)


def _priced(part: Subproblem, doubt: np.ndarray, clock: Clock) -> Priced:
    numbers = np.concatenate([np.empty(0, dtype=int), *(step.limits for step in exposed(part))])
    limits, room, _ = part.tableau.limit_rows(part.network, numbers)
    limits = strained_by_waste(part, limits, doubt)
    builder = Builder()
    builder.add_rows(-np.inf, room, (limits, builder.add_program(trading_waste(part, doubt))))
    program = builder.build()
    least, most = part.upper_range
    richest = Lp(program)
    richest.set_bounds(np.arange(len(most)), program.lower, most)
    rest = idle(part)
    room = np.maximum(room - limits @ rest, 0)
    regret = program.cost @ rest + program.offset - richest.solve(clock).objective + _ROUNDING

    # What the limits can add to a column's price, and take off it: the regret, spent on the limit that does most.
    per_room = sparse.diags_array(_over(regret, room)) @ limits if len(room) else sparse.csr_array((1, len(most)))
    dearer, cheaper = (np.maximum((sign * per_room).max(axis=0).toarray().ravel(), 0) for sign in (1, -1))
    # Output is also worth the Q that it allows. Some optimal dual prices a tie no higher than the limits price that Q.
    if (ties := part.tableau.matrix[np.flatnonzero(part.tableau.rows.ties)]).shape[0]:
        dearest_q = (ties.maximum(0) @ sparse.diags_array(cheaper)).max(axis=1).toarray().ravel()
        cheaper = cheaper + span((-ties).maximum(0).T.tocsr(), np.array([dearest_q, dearest_q]))[1]
    by_tariff = _tariff_prices(part)
    dearer, cheaper = dearer + by_tariff[1], cheaper - by_tariff[0]
    slack = np.maximum(least - rest, 0)
    columns = part.tableau.columns
    energy = _energy_prices(part, limits, room, slack, regret, by_tariff[1])[:, columns.balance]
    with np.errstate(invalid="ignore"):
        paid = np.sort(np.where(columns.draw.real == 0, 0, columns.draw.real * energy), axis=0)
    savings = np.maximum([-program.cost - paid[1] - dearer, -program.cost - paid[0] + cheaper], 0)
    savings[1] = np.minimum(savings[1], _over(regret, slack))
    moved = np.diff(part.effect.indptr) > 0
    savings[0, ~moved] = 0
    savings[1, ~moved | (savings[1] > _LARGEST_PRICE)] = np.inf
    n_rows, n_moves = len(program.row_upper), part.effect.shape[1]
    free = np.tile([[-np.inf], [np.inf]], n_rows)
    return Priced(
        program, part.weight, free, savings, sparse.csr_array((n_rows, n_moves)), part.effect, part.offset_effect
    )


def _tariff_prices(part: Subproblem) -> np.ndarray:
    """[2, column]: the least and the most that the tariff's rows add to a price.

    A row is worth no more than the price of going beyond it, where that can be done.
    """
    rows = part.tableau.matrix[part.tableau.tariff_rows]
    entries, most = rows.tocoo(), np.full(rows.shape[0], np.inf)
    beyond = (entries.data < 0) & np.isinf(part.program.upper[entries.col])
    most[entries.row[beyond]] = part.program.cost[entries.col[beyond]]
    return span(rows.T.tocsr(), np.array([np.zeros(len(most)), most]))


def _energy_prices(
    part: Subproblem, limits: sparse.csr_array, room: np.ndarray, slack: np.ndarray, regret: float, dearer: np.ndarray
) -> np.ndarray:
    """[2, balance]: bounds on the price of energy at the root.

    A decision with no rows of its own and no upper bound would be used without end at a price that favours it.
    Consumers with an upper bound earn at a low price, and what they earn counts against the regret. That leaves out
    those that a tariff's row can make ``dearer``, such as exports under a feed-in cap.
    """
    tableau, program = part.tableau, part.program
    columns, draw = tableau.columns, tableau.columns.draw.real
    simple = ~np.isin(columns.unit, tableau.rows.unit) & (draw != 0)
    bounds = np.tile([[-np.inf], [np.inf]], tableau.n_balances)
    endless = simple & np.isinf(program.upper)
    for side, tighten, which in ((0, np.maximum, endless & (draw > 0)), (1, np.minimum, endless & (draw < 0))):
        tighten.at(bounds[side], columns.balance[which], -(program.cost + dearer)[which] / draw[which])

    amounts = np.where(simple & ~endless & (draw > 0) & (dearer == 0), slack, 0)
    together = membership(columns.balance, tableau.n_balances) @ sparse.diags_array(amounts)
    cost = np.full(tableau.n_balances, regret)
    if len(room):
        burden = sparse.diags_array(_over(regret, room)) @ (limits @ together.T)
        cost = np.maximum(cost, burden.max(axis=0).toarray().ravel())
    drawn = together @ draw
    bounds[0] = np.maximum(
        bounds[0],
        np.divide(-(together @ program.cost) - cost, drawn, out=np.full(len(drawn), -np.inf), where=drawn > 0),
    )
    return bounds


def _over(regret: float, slack: np.ndarray) -> np.ndarray:
    return np.divide(regret, slack, out=np.full(len(slack), np.inf), where=slack > 0)
