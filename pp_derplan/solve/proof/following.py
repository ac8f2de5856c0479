"""An operation that follows a rule: each move adds a fixed amount to some decisions, on top of what is chosen freely.

Boxes alone must allow for every move in every step. Under a rule, a battery or a shed load answers a move only where it
is made, and the boxes hold just the free part. This is valid for any rule, however it was found.

The free part never uses both of a pair of rivals, so they overlap by no more than the rule adds to one of them. Netting
that overlap lowers the draw by its waste (see ``waste``), which every limit and the substation must have room for.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from pp_derplan.model.program import membership
from pp_derplan.solve.exclusion import IDLE
from pp_derplan.solve.proof.exposure import Exposed
from pp_derplan.solve.proof.subproblem import Subproblem
from pp_derplan.solve.proof.waste import doubts
from pp_derplan.uncertainty.budgets import BudgetSet


def following(
    part: Subproblem, steps: Sequence[Exposed], rule: sparse.csr_array, budgets: BudgetSet
) -> tuple[Subproblem, list[Exposed]]:
    """The free part's problem and limits. With the rule [column, move] added, it keeps the whole's in every case."""
    program = part.program
    # A column that the rule would take past its range follows it only so far. What is left is concave in that share.
    width, left = part.upper_range[0] - program.lower, _range_left(part, rule, budgets)
    share, short = np.ones(len(width)), left < 0
    share[short] = width[short] / (width[short] - left[short])
    rule = (sparse.diags_array(share * (part.tableau.columns.node >= 0)) @ rule).tocsr()
    waste, bought = netted(part, rule)
    added = (rule + bought).tocsr()
    added.eliminate_zeros()

    effect, below, above = _reserves(part, added, budgets)
    lower = program.lower + below
    upper, rivals = np.maximum(program.upper - above, lower), part.tableau.rivals
    needed = lower[rivals] > IDLE
    yielding = rivals[needed[:, ::-1] & ~needed]
    upper[yielding] = lower[yielding]
    program = replace(program, lower=lower, upper=upper)
    # At a negative price it costs not to buy what was allowed for.
    offset_effect = part.offset_effect + rule.T @ program.cost + bought.T @ np.maximum(program.cost, 0)
    free = replace(part, program=program, effect=effect, offset_effect=offset_effect, added=added)

    def taken(step: Exposed) -> np.ndarray:
        rows = sparse.csr_array(step.rows)
        draw = part.tableau.columns.draw.real[step.columns]
        per_draw = sparse.diags_array(np.divide(1, draw, out=np.zeros(len(draw)), where=draw != 0))
        lower_draw = (-rows @ per_draw).maximum(0)
        return budgets.most(rows @ rule[step.columns] + lower_draw @ waste[step.columns])

    return free, [replace(step, room=step.room - taken(step)) for step in steps]


def netted(part: Subproblem, rule: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The most that netting takes off each column's draw, and the purchases that it may make needless."""
    columns = part.tableau.columns
    waste = (sparse.diags_array(doubts(part, columns.rival != 0)) @ rule.maximum(0)).tocsr()
    by_balance = membership(columns.balance, part.tableau.n_balances)
    buys = sparse.diags_array((part.traders & (columns.draw.real < 0)) * 1.0)
    return waste, (buys @ by_balance.T @ by_balance @ waste).tocsr()


def _reserves(
    part: Subproblem, added: sparse.csr_array, budgets: BudgetSet
) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """The moves' effect on the free part's upper bounds, and what it must leave the rule below and above."""
    own = added.multiply(part.effect != 0).tocsr()
    return (part.effect - own).tocsr(), budgets.most(-added), budgets.most(added - own)


def _range_left(part: Subproblem, added: sparse.csr_array, budgets: BudgetSet) -> np.ndarray:
    """To the free part, in the case where it is least."""
    effect, below, above = _reserves(part, added, budgets)
    return part.program.upper - above + effect.minimum(0).sum(axis=1) - part.program.lower - below
