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
from pp_derplan.model.stage import Bound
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
    stage, program, stores = part.stage, part.program, Stores(part)
    if not (len(stage.rivals) and stores.regular) or stage.shared.shape[1] > stage.n_balances:
        return False
    matrix, levels, rows = program.matrix, stores.levels.ravel(), stores.rows.ravel()
    own = np.eye(stage.n_steps)
    cycles = sparse.block_diag([sparse.csr_array(own - np.roll(own, -1, axis=1))] * len(stores.levels))
    others = np.setdiff1d(np.flatnonzero(~stage.rows.relaxing), np.r_[np.arange(stage.n_balances), rows])
    gained, spent = (matrix[rows][:, columns.ravel()] for columns in (stores.takes, stores.gives))
    return bool(
        not program.cost[part.traders].any()
        and not program.cost[levels].any()
        and not program.lower[stage.rivals].any()
        and not program.row_upper[rows].any()
        and (matrix[rows][:, levels] - cycles).count_nonzero() == 0
        and matrix[rows].count_nonzero() == cycles.count_nonzero() + 2 * len(rows)
        and ((gained.diagonal() < 0) & (spent.diagonal() >= -gained.diagonal())).all()
        and matrix[others][:, stores.columns].count_nonzero() == 0
        and (program.lower[stores.levels].max(axis=1) <= program.upper[stores.levels].min(axis=1)).all()
    )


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
        cost += part.weight * (most_cost(part) @ duty.base + part.program.offset)
        gains += part.weight * (part.offset_effect + rule.T @ most_cost(part))
    return float(cost + gains @ budgets.best_vertex(gains))


def most_cost(part: Subproblem) -> np.ndarray:
    """For each unit of x. A store may do less than x says."""
    return np.where(part.stage.columns.rival != 0, np.maximum(part.program.cost, 0), part.program.cost)


def conditions(part: Subproblem, n_design: int) -> Conditions:
    """Valid for any design that differs from the part's only by smaller stores."""
    stage, program, stores = part.stage, part.program, Stores(part)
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

    upper, lower = sized(stage.columns.upper, stage.columns.available), sized(stage.columns.lower)
    chosen = np.setdiff1d(np.flatnonzero(~part.traders), stores.levels)
    hold(membership(chosen, n_columns).T, upper[chosen], part.effect[chosen])
    hold(-membership(chosen, n_columns).T, -lower[chosen])
    own = np.setdiff1d(np.flatnonzero((stage.rows.unit >= 0) & ~stage.rows.relaxing), stores.rows)
    hold(program.matrix[own], sized(stage.rows.upper[own]))
    hold(-program.matrix[own], -sized(stage.rows.lower[own]))

    balances, traders = program.matrix[: stage.n_balances], np.flatnonzero(part.traders)
    for sign in (1, -1):
        traded = (sign * balances[:, traders]).tocsr()
        least = traded.minimum(0) @ part.upper_range[0][traders] + traded.maximum(0) @ program.lower[traders]
        rest = sign * balances @ sparse.diags_array(~part.traders * 1.0)
        hold_any_draw(rest, sign * program.row_upper[: stage.n_balances] - least)
    for step in exposed(part):
        hold_any_draw(sparse.csr_array(step.rows) @ membership(step.columns, n_columns).T, step.room)

    start, length = np.divmod(np.arange(stage.n_steps**2), stage.n_steps)
    since_start = (np.arange(stage.n_steps) - start[:, None] - 1) % stage.n_steps
    windows = sparse.csr_array((since_start < length[:, None]) * 1.0)
    flows = sparse.diags_array((stage.columns.rival != 0) * 1.0)
    for rows, levels in zip(stores.rows, stores.levels, strict=True):
        lost = program.matrix[rows] @ flows
        hold(windows @ lost, upper[levels[start]] - lower[levels[(start + length) % stage.n_steps]])
        hold(sparse.csr_array(lost.sum(axis=0)[None]), fixed(np.zeros(1)))
    rows, room, moved, family = zip(*(vars(block).values() for block in blocks), strict=True)
    rows, room, moved = (sparse.vstack(matrices, format="csr") for matrices in (rows, room, moved))
    return Conditions(rows, room, moved, np.concatenate(family))
