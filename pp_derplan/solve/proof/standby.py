"""A proof for studies in which energy is free, as it is to a grid operator: stores only stand by for the limits.

Each decision is x(v) = base + rule · v in the case v. For a store, x is no dispatch but a duty: in each step its net
discharge n must be at least gives − takes, and it discharges no more than it must. So its draw lies between −gives and
takes − gives, and it never does both at once. Its energy may then change by anything from at most zero up to at least

    gain = takes × charging efficiency − gives / discharging efficiency.

These are difference constraints on the levels, which have a solution if no cycle of them is negative: if the gains of a
whole horizon add up to at least zero, and ceiling[i] + gain[i + 1] + … + gain[j] >= floor[j] for every window of steps.
All conditions are linear in v, so the budgets give the worst of each. No rule for the level is needed, and a rule for
it would lose what a store that is full cannot take.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_derplan.model.program import membership
from pp_derplan.model.tableau import Bound
from pp_derplan.model.template import ONE
from pp_derplan.solve.highs import FEASIBILITY
from pp_derplan.solve.proof.exposure import exposed
from pp_derplan.solve.proof.stores import Stores
from pp_derplan.solve.proof.subproblem import Subproblem
from pp_derplan.uncertainty.budgets import BudgetSet


@dataclass(frozen=True)
class Duty:
    """One scenario's ``base`` [column], and its ``answers`` [column, move]. Each column also follows its own bound."""

    base: np.ndarray
    answers: sparse.csr_array


@dataclass(frozen=True)
class Conditions:
    """rows @ x(v) <= room @ (design, 1) + moved @ v. Those of a family are much alike."""

    rows: sparse.csr_array
    room: sparse.csr_array
    moved: sparse.csr_array
    family: np.ndarray


def stands_by(part: Subproblem) -> bool:
    """Whether energy is free, and each store is a plain cycle of levels in which it can rest."""
    tableau, stores = part.tableau, Stores(part)
    free = not part.program.cost[part.traders].any() and tableau.shared.shape[1] == tableau.n_balances
    if not (free and len(tableau.rivals) and stores.are_cycles):
        return False
    return part.program.matrix[stores.other_rows[tableau.n_balances :]][:, stores.columns].count_nonzero() == 0


def standby_bound(parts: Sequence[Subproblem], duties: Sequence[Duty], design: np.ndarray, budgets: BudgetSet) -> float:
    """On the operating cost. It is infinite unless every duty meets every condition in every case."""
    cost, gains = 0.0, np.zeros(len(budgets))
    for part, duty in zip(parts, duties, strict=True):
        if not stands_by(part):
            return math.inf
        must, rule = conditions(part, len(design)), (part.effect + duty.answers).tocsr()
        worst = must.rows @ duty.base + budgets.most((must.rows @ rule - must.moved).tocsr())
        if (worst > must.room @ np.append(design, 1) + FEASIBILITY).any():
            return math.inf
        cost += part.weight * (part.most_cost @ duty.base + part.program.offset)
        gains += part.weight * (part.offset_effect + rule.T @ part.most_cost)
    return float(cost + gains @ budgets.best_vertex(gains))


def conditions(part: Subproblem, n_design: int) -> Conditions:
    """Valid for any design that differs from the part's only by smaller stores."""
    tableau, program, stores = part.tableau, part.program, Stores(part)
    n_columns, n_moves = part.effect.shape
    blocks: list[Conditions] = []

    def sized(bound: Bound, scale: np.ndarray | float = 1) -> sparse.csr_array:
        entries = (
            bound.factor * scale,
            (np.arange(len(bound.index)), np.where(bound.index == ONE, n_design, bound.index)),
        )
        return sparse.csr_array(entries, shape=(len(bound.index), n_design + 1))

    def fixed(room: np.ndarray) -> sparse.csr_array:
        return sized(Bound(room, np.full(len(room), ONE)))

    def hold(rows: sparse.csr_array, room: sparse.csr_array, moved: sparse.csr_array | None = None) -> None:
        kept = np.flatnonzero(np.isfinite(room.sum(axis=1)))
        moved = sparse.csr_array((len(kept), n_moves)) if moved is None else moved[kept]
        blocks.append(Conditions(rows.tocsr()[kept], room[kept], moved, np.full(len(kept), len(blocks))))

    def hold_any_draw(rows: sparse.csr_array, room: np.ndarray) -> None:
        """Charging relieves nothing, since a store may be full."""
        takes = sparse.diags_array(np.isin(np.arange(n_columns), stores.takes) * 1.0)
        hold(rows - (rows @ takes).minimum(0), fixed(room))

    upper, lower = sized(tableau.columns.upper, tableau.columns.available), sized(tableau.columns.lower)
    chosen = np.setdiff1d(np.flatnonzero(~part.traders), stores.levels)
    hold(membership(chosen, n_columns).T, upper[chosen], part.effect[chosen])
    hold(-membership(chosen, n_columns).T, -lower[chosen])
    own = np.setdiff1d(np.flatnonzero((tableau.rows.unit >= 0) & ~tableau.rows.relaxing), stores.rows)
    hold(program.matrix[own], sized(tableau.rows.upper[own]))
    hold(-program.matrix[own], -sized(tableau.rows.lower[own]))

    balances, traders = program.matrix[: tableau.n_balances], np.flatnonzero(part.traders)
    for sign in (1, -1):
        traded = (sign * balances[:, traders]).tocsr()
        least = traded.minimum(0) @ part.upper_range[0][traders] + traded.maximum(0) @ program.lower[traders]
        rest = sign * balances @ sparse.diags_array(~part.traders * 1.0)
        hold_any_draw(rest, sign * program.row_upper[: tableau.n_balances] - least)
    for step in exposed(part):
        hold_any_draw(sparse.csr_array(step.rows) @ membership(step.columns, n_columns).T, step.room)

    windows, starts, ends = stores.windows
    for lost, levels in zip(stores.losses, stores.levels, strict=True):
        hold(windows @ lost, upper[levels[starts]] - lower[levels[ends]])
        hold(sparse.csr_array(lost.sum(axis=0)[None]), fixed(np.zeros(1)))
    rows, room, moved, family = zip(*(vars(block).values() for block in blocks), strict=True)
    rows, room, moved = (sparse.vstack(matrices, format="csr") for matrices in (rows, room, moved))
    return Conditions(rows, room, moved, np.concatenate(family))
