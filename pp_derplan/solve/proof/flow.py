"""One scenario's operation inside its boxes, and bounds on its prices.

What remains of the operation is a flow of energy through the steps: each column takes from at most one row and gives to
at most one. The dual of such a programme is supermodular on a lattice, so its prices rise with every demand and fall
with every supply. Two solves, at the two corners of the set, therefore bound all prices in all cases, whatever the sign
of the tariff. Reactive power is no part of that flow: the boxes fix it, and keep the output that allows it.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pp_derplan.model.program import Builder, Program
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.exclusion import IDLE
from pp_derplan.solve.highs import Lp
from pp_derplan.solve.proof.dual import Priced, span
from pp_derplan.solve.proof.subproblem import Subproblem, upper_range
from pp_derplan.uncertainty.budgets import BudgetSet

#: Added to the cost of rivals, so that using both at once is dearer than not, even where energy is worthless.
_WEAR = 1e-6


class Flow:
    """``response`` is what else each move adds to the ceilings, and then what is added without any."""

    def __init__(
        self, part: Subproblem, box: np.ndarray, response: sparse.csr_array, budgets: BudgetSet, clock: Clock
    ) -> None:
        program, rows = part.program, np.flatnonzero(~(part.tableau.rows.relaxing | part.tableau.rows.ties))
        columns = part.tableau.columns
        self._weight, self._clock = part.weight, clock
        self._takes = (columns.draw.real > 0) | ((columns.node < 0) & (columns.draw == 0))
        # Under a peak, a load joins two rows. It still counts as a demand if it is dearer to shed than to buy for.
        loads = columns.forgone[columns.sheddable] if len(part.tableau.tariff_rows) else np.empty(0)
        self._serves_loads = loads.min(initial=np.inf) > program.cost[part.traders].max()
        self._n_balances = part.tableau.n_balances
        # What is sold leaves the balance, so it must enter the feed-in cap's row with the other sign.
        feeds_in = np.isin(rows, part.tableau.tariff_rows) & (program.matrix[rows] @ (part.traders & self._takes) > 0)
        self._program = Program(
            program.cost + _WEAR * (part.tableau.columns.rival != 0),
            box[0],
            np.maximum(np.minimum(program.upper, box[1]), box[0]),
            (sparse.diags_array(1 - 2.0 * feeds_in) @ program.matrix[rows]).tocsr(),
            # A tariff's row can always be met exactly, by using less of its room.
            np.where(np.isin(rows, part.tableau.tariff_rows), program.row_upper[rows], program.row_lower[rows]),
            program.row_upper[rows],
            program.integer,
            program.offset,
        )
        # Between a mean and an edge the capped bound is concave, so the straight line restricts a little more.
        effect = part.effect.tocoo()
        at_edge = np.clip(program.upper[effect.row] + effect.data, *box[:, effect.row])
        self._effect = sparse.csr_array((at_edge - self._program.upper[effect.row], effect.coords), shape=effect.shape)
        self._effect += response[:, :-1]
        unmoved = response[:, [-1]].toarray().ravel()
        self._program = replace(self._program, upper=np.maximum(self._program.upper + unmoved, box[0]))
        self._effect.eliminate_zeros()
        self._offset_effect, self._budgets = part.offset_effect, budgets
        self._row_effect = (sparse.diags_array(1 - 2.0 * feeds_in) @ part.row_effect[rows]).tocsr()
        self._by_column = self._program.matrix.T.tocsr()
        self._lp = Lp(self._program)
        #: The corners, with each row free to trade at the bounds of its dual. They are made once all settling is done.
        self._traded: list[Lp] = []

    def is_flow(self) -> bool:
        entries = (self._by_column > 0).sum(axis=1), (self._by_column < 0).sum(axis=1)
        equal = (self._program.row_lower == self._program.row_upper).all()
        return bool(np.max(entries) <= 1 and equal and self._serves_loads)

    def settle(self, made: np.ndarray, left: np.ndarray) -> None:
        program, rest = self._program, np.flatnonzero(~(made | left))
        upper = np.maximum(program.upper + self._effect @ made, program.lower)
        right, offset = program.row_upper + self._row_effect @ made, program.offset + self._offset_effect @ made
        self._program = replace(program, upper=upper, row_lower=right, row_upper=right, offset=offset)
        self._row_effect, self._budgets = self._row_effect[:, rest], self._budgets.after(made, left)
        self._effect, self._offset_effect = self._effect[:, rest], self._offset_effect[rest]

    def _corners(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The columns' upper bounds and the rows' right-hand sides with the most demand, and with the most supply."""
        least, most = upper_range(self._program, self._effect)
        return [
            (upper, self._program.row_upper + sign * self._budgets.most(sign * self._row_effect))
            for sign, upper in ((-1, np.where(self._takes, most, least)), (1, np.where(self._takes, least, most)))
        ]

    def _corner_duals(self) -> np.ndarray:
        """[2, row], sorted."""
        duals = []
        for upper, right in self._corners()[::-1]:
            self._lp.set_row_bounds(np.arange(len(right)), right, right)
            self._lp.set_bounds(np.arange(len(upper)), self._program.lower, upper)
            duals.append(self._lp.solve(self._clock).row_duals)
        return np.sort(duals, axis=0)

    def narrowed(self, bounds: np.ndarray, side: int) -> np.ndarray:
        """Given bounds [2, row] on the duals, of which one on a side has been moved, move the others on that side.

        The duals within any bounds are a lattice too, so the best among them in one corner bound those of all cases.
        """
        if not self._traded:
            for upper, right in self._corners():
                rows = sparse.eye_array(len(right))
                builder = Builder()
                flows = builder.add_columns(len(upper), self._program.cost, self._program.lower, upper)
                builder.add_rows(
                    right,
                    right,
                    (self._program.matrix, flows),
                    (-rows, builder.add_columns(len(right))),
                    (rows, builder.add_columns(len(right))),
                )
                self._traded.append(Lp(builder.build()))
        self._traded[side].set_costs(np.r_[self._program.cost, -bounds[0], bounds[1]])
        narrower = bounds.copy()
        narrower[side] = np.clip(self._traded[side].solve(self._clock).row_duals, *bounds)
        return narrower

    def may_overlap(self, rivals: np.ndarray) -> np.ndarray:
        """For each pair, whether raising both, in the proportion that leaves their own rows alone, can pay."""
        program, duals = self._program, self._corner_duals()
        first, second = (self._by_column[rivals[:, side]] for side in (0, 1))
        amounts = [abs(other[:, self._n_balances :]).sum(axis=1) for other in (second, first)]
        both = sparse.diags_array(amounts[0]) @ first + sparse.diags_array(amounts[1]) @ second
        cost = amounts[0] * program.cost[rivals[:, 0]] + amounts[1] * program.cost[rivals[:, 1]]
        pays = cost - span(both.tocsr(), duals)[1] < _WEAR * (amounts[0] + amounts[1]) / 2
        return pays & (program.upper[rivals] > np.maximum(program.lower[rivals], IDLE)).all(axis=1)

    def priced(self) -> Priced:
        """The programme without the columns whose prices keep them at one bound in every case."""
        program, effect, duals = self._program, self._effect, self._corner_duals()
        reduced_cost = program.cost - span(self._by_column, duals)[::-1]
        full = (reduced_cost[1] <= 0) & np.isfinite(program.upper)
        kept = np.flatnonzero(~full & (reduced_cost[0] < 0))
        settled = np.where(full, program.upper, program.lower)
        settled[kept] = 0
        follows = sparse.diags_array(full * 1.0) @ effect
        right = program.row_upper - program.matrix @ settled
        rest = Program(
            program.cost[kept],
            program.lower[kept],
            program.upper[kept],
            program.matrix[:, kept],
            right,
            right,
            program.integer[kept],
            program.offset + program.cost @ settled,
        )
        savings = np.maximum(-reduced_cost[::-1, kept], 0)
        row_effect, offset_effect = (
            self._row_effect - program.matrix @ follows,
            self._offset_effect + follows.T @ program.cost,
        )
        return Priced(rest, self._weight, duals, savings, row_effect.tocsr(), effect[kept], offset_effect)
