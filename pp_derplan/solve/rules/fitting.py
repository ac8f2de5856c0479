"""One scenario's rule, and the sizes of its stores: the cheapest with which every limit holds in every case.

The LP holds the free part of three operations: in the worst case found, and with the stores owing most and least. It
knows only the moves that raise the demand, and prices the adversary's other choices at the worst case's prices.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_derplan.model.program import Builder, membership
from pp_derplan.model.tableau import Bound
from pp_derplan.model.template import ONE
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.proof.exposure import Exposed
from pp_derplan.solve.proof.stores import Stores
from pp_derplan.solve.proof.subproblem import Subproblem
from pp_derplan.solve.rules.robust import TOLERANCE, RobustLp, RobustRows, Terms
from pp_derplan.solve.rules.signals import Signals
from pp_derplan.uncertainty.budgets import BudgetSet

#: Keeps a rule from answering where nothing needs it, which would only narrow the free part's range.
RELUCTANCE = 1e-4


@dataclass(frozen=True)
class Adversarial:
    """The moves that raise the demand."""

    effect: sparse.csr_array
    budgets: BudgetSet
    #: Those of the worst case found, and what each gains there over all scenarios if no limit has a price.
    made: np.ndarray
    gains: np.ndarray


@dataclass(frozen=True)
class Sizing:
    """By entry of the design: what it may be, [2, entry], and its price to one scenario."""

    bounds: np.ndarray
    price: np.ndarray


class Fit:
    def __init__(self, part: Subproblem, moves: Adversarial, signals: Signals, sizing: Sizing) -> None:
        self._part, self._moves, self._signals, self._stores = part, moves, signals, Stores(part)
        self._builder, self._blocks = Builder(), list[RobustRows]()
        program, columns = part.program, part.tableau.columns
        stored = self._stores.columns
        self._sized = np.isin(np.arange(len(program.cost)), stored) & (program.upper > 0)
        self.entries = np.unique(columns.upper.index[self._sized])
        self._sizes = self._builder.add_columns(
            len(self.entries), sizing.price[self.entries], *sizing.bounds[:, self.entries]
        )
        self._lower, self._upper = np.where(self._sized, 0, program.lower), np.where(self._sized, np.inf, program.upper)
        self._supplies = np.setdiff1d(np.flatnonzero((columns.node >= 0) & (columns.draw.real < 0)), stored)

    def solve(
        self,
        answers: tuple[np.ndarray, sparse.csr_array],
        steps: Sequence[Exposed],
        priced: np.ndarray,
        cost: np.ndarray,
        clock: Clock,
    ) -> tuple[sparse.csr_array, np.ndarray]:
        """The rule over the raising moves, and the sizes of ``entries``.

        ``priced`` are the limits that are known to bind, and ``cost`` is each column's at the prices of the rows.
        """
        terms = self._terms(*answers)
        # The free part cannot discharge where it must charge for the rule's sake.
        self._upper[self._stores.gives[np.isin(self._stores.takes, terms.amounts.indices)]] = 0
        worst = self._worst(terms)
        edges = self._edges(worst, terms)
        self._regret(terms, cost)
        first = [np.ones(len(block.room), dtype=bool) for block in self._blocks]
        for step in steps:
            rows = sparse.csr_array(step.rows) @ membership(step.columns, len(cost)).T
            self._hold(rows, edges, step.room, family=np.zeros(len(step.room)))
            first += [np.isin(step.limits, priced), np.ones(len(step.room) - len(step.limits), dtype=bool)]
        lp = RobustLp(self._builder.build(), self._rows(), terms, self._signals, self._moves.budgets)
        values = lp.solve(np.flatnonzero(np.concatenate(first)), clock)
        return terms.rule(values), values[self._sizes]

    def _terms(self, answer_step: np.ndarray, amounts: sparse.csr_array) -> Terms:
        """Each answer to each signal of its step; and for each signal, the share of its moves that are followed."""
        signals, builder, n_columns = self._signals, self._builder, amounts.shape[1]
        answer, signal = np.nonzero(answer_step[:, None] == signals.step)
        own = (self._moves.effect @ sparse.diags_array(signals.members.sum(axis=0))).tocoo()
        keep = (own.data != 0) & (self._part.tableau.columns.node[own.row] >= 0)
        column, move, change = own.row[keep], own.col[keep], own.data[keep]
        shares, share = np.unique(2 * signals.weights.argmax(axis=0)[move] + (change > 0), return_inverse=True)
        amounts = sparse.vstack([amounts[answer], membership(column, n_columns).T], format="csr")
        own_weights = sparse.diags_array(change) @ membership(move, own.shape[1]).T
        weights = sparse.vstack([signals.weights[signal], own_weights], format="csr")
        variable = np.r_[np.arange(len(answer)), len(answer) + share]
        cost = (amounts @ self._part.program.cost) * (weights @ self._moves.made)
        cost += RELUCTANCE * np.r_[np.ones(len(answer)), np.maximum(-change, 0)]
        upper = np.r_[np.full(len(answer), np.inf), np.ones(len(shares))]
        return Terms(amounts, weights, builder.add_columns(len(upper), np.bincount(variable, cost), 0, upper)[variable])

    def _at_worst(self, terms: Terms) -> sparse.csr_array:
        """What each term adds to each column in the worst case, [column, term]."""
        return (terms.amounts.T @ sparse.diags_array(terms.weights @ self._moves.made)).tocsr()

    def _worst(self, terms: Terms) -> np.ndarray:
        part, builder, added = self._part, self._builder, self._at_worst(terms)
        program, ruled = part.program, np.unique(terms.amounts.indices)
        available = np.maximum(self._upper + self._moves.effect @ self._moves.made, self._lower)
        upper = available.copy()
        upper[ruled] = self._upper[ruled]
        worst = builder.add_columns(
            len(upper), program.cost + RELUCTANCE * (part.tableau.columns.rival != 0), self._lower, upper
        )
        kept = np.flatnonzero(~part.tableau.rows.relaxing)
        matrix = program.matrix[kept]
        builder.add_rows(
            program.row_lower[kept], program.row_upper[kept], (matrix, worst), (matrix @ added, terms.variable)
        )
        supplies = np.intersect1d(self._supplies, ruled)
        builder.add_rows(-np.inf, available[supplies], (1, worst[supplies]), (added[supplies], terms.variable))
        return worst

    def _edges(self, worst: np.ndarray, terms: Terms) -> np.ndarray:
        """The variables that the limits count on: the ends of the boxes that hold all three operations."""
        part, builder, stores = self._part, self._builder, self._stores
        program, columns, least = part.program, part.tableau.columns, part.upper_range[0]

        def own(some: np.ndarray, upper: np.ndarray = self._upper) -> np.ndarray:
            variables = worst.copy()
            variables[some] = builder.add_columns(
                len(some), RELUCTANCE * (columns.rival[some] != 0), self._lower[some], upper[some]
            )
            return variables

        loads, boxed = np.flatnonzero(columns.sheddable), np.r_[part.tableau.rivals.ravel(), self._supplies]
        owing, edges = own(stores.columns), own(boxed)
        free = np.r_[stores.columns, self._supplies, loads, np.flatnonzero(part.traders)]
        sated = own(free, np.where(columns.sheddable, least, self._upper))
        sign, sized = np.sign(columns.draw.real[boxed]), np.flatnonzero(self._sized)
        for operation in (worst, owing, sated):
            builder.add_rows(0, np.inf, (sign, edges[boxed]), (-sign, operation[boxed]))
            self._hold_bounds(sized, operation)
        answering = np.intersect1d(loads, terms.amounts.indices[terms.amounts.data < 0])
        builder.add_rows(0, np.inf, (1, worst[answering]), (-1, sated[answering]))
        self._hold_bounds(np.union1d(answering, np.intersect1d(self._supplies, terms.amounts.indices)), edges)
        # A load may fall while it answers another's rise.
        self._hold(-membership(answering, len(worst)).T, None, least[answering])
        rows, flows = stores.rows.ravel(), np.r_[np.arange(part.tableau.n_balances), stores.rows.ravel()]
        self._hold(program.matrix[rows], owing, program.row_upper[rows] - 3 * TOLERANCE)
        self._hold(-program.matrix[flows], sated, -program.row_upper[flows] - TOLERANCE)
        return edges

    def _hold_bounds(self, some: np.ndarray, variables: np.ndarray) -> None:
        columns, pick = self._part.tableau.columns, membership(some, len(variables)).T.tocsr()
        sized = self._sized[some]
        family = np.where(np.isin(some, self._stores.levels), -1 - columns.unit[some], some)

        def by_size(bound: Bound, sign: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            at = np.flatnonzero(sized & (bound.index[some] != ONE))
            return -sign * bound.factor[some[at]], at, self._sizes[np.searchsorted(self.entries, bound.index[some[at]])]

        upper = np.where(sized, 0, self._upper[some])
        self._hold(pick, variables, upper, self._moves.effect[some], by_size(columns.upper, 1), family)
        self._hold(-pick, variables, -self._lower[some], None, by_size(columns.lower, -1), family)

    def _regret(self, terms: Terms, cost: np.ndarray) -> None:
        """What the adversary gains by leaving the worst case found: the dual of its choice, less its gain there."""
        builder, moves, budgets = self._builder, self._moves, self._moves.budgets
        follows = (np.diff(terms.amounts.indptr) == 1) & (terms.amounts.data[terms.amounts.indptr[:-1]] > 0)
        follows &= np.diff(moves.effect.indptr)[terms.amounts.indices[terms.amounts.indptr[:-1]]] > 0
        # A rise that is not followed is shed. A fall costs the same either way.
        rises = follows & (terms.weights.sum(axis=1) > 0)
        worth = np.where(follows, np.minimum(terms.amounts @ cost, 0) * rises, terms.amounts @ cost)
        gains = moves.gains - terms.weights.T @ (worth * rises)
        unspent = budgets.budget - np.bincount(budgets.group, moves.made, len(budgets.budget))
        threshold, regret = builder.add_columns(len(unspent), unspent), builder.add_columns(len(gains), 1)
        sign = 1 - 2 * moves.made
        ruled = sparse.diags_array(sign) @ terms.weights.T @ sparse.diags_array(worth)
        builder.add_rows(
            -np.inf, -sign * gains, (ruled, terms.variable), (-sign, threshold[budgets.group]), (-1, regret)
        )

    def _hold(
        self,
        rows: sparse.csr_array,
        variables: np.ndarray | None,
        room: np.ndarray,
        moved: sparse.csr_array | None = None,
        others: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None,
        family: np.ndarray | None = None,
    ) -> None:
        """Rows over the columns of an operation, whose free part is the variables."""
        entries, n_variables = sparse.coo_array(rows), self._builder.n_columns
        fixed = sparse.csr_array((len(room), n_variables))
        if variables is not None:
            fixed += sparse.csr_array((entries.data, (entries.row, variables[entries.col])), fixed.shape)
        if others is not None:
            fixed += sparse.csr_array((others[0], others[1:]), fixed.shape)
        moved = sparse.csr_array((len(room), self._moves.effect.shape[1])) if moved is None else moved
        family = np.arange(len(room)) if family is None else np.unique(family, return_inverse=True)[1]
        n_before = sum(len(block.room) for block in self._blocks)
        self._blocks.append(RobustRows(fixed, rows, moved, room, n_before + family))

    def _rows(self) -> RobustRows:
        for block in self._blocks:
            block.fixed.resize((len(block.room), self._builder.n_columns))
        fixed, ruled, moved, room, family = zip(*(vars(block).values() for block in self._blocks), strict=True)
        fixed, ruled, moved = (sparse.vstack(part, format="csr") for part in (fixed, ruled, moved))
        return RobustRows(fixed, ruled, moved, np.concatenate(room), np.concatenate(family))
