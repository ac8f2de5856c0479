"""The adversary's problem: the operation's dual, derived from its matrices, with the products linearised.

The worst case maximises the dual objective over prices and moves together. A move z adds z × its gain, which is linear
in the prices. Moves whose gains are multiples of one sum of prices share it as a *channel*. With the channel between
two bounds, the product is bounded by its McCormick envelope, which is exact where z is 0 or 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_derplan.model.program import Builder, Program, membership
from pp_derplan.uncertainty.budgets import BudgetSet

#: A price known to within this is a constant, taken at the end that favours the adversary.
_KNOWN = 1e-9
#: Gains that are proportional to this many decimals share a channel.
_DECIMALS = 11


@dataclass(frozen=True)
class Priced:
    """A scenario's programme, with bounds that some optimal dual of the worst case keeps to.

    Its rows are equalities or have no lower bound, and its columns have finite lower bounds.
    """

    program: Program
    weight: float
    #: [2, row]: bounds on the rows' duals. [2, column]: bounds on what one more unit of upper bound saves.
    row_prices: np.ndarray
    savings: np.ndarray
    #: What each move adds to the rows' right-hand sides, the columns' upper bounds, and the offset.
    row_effect: sparse.csr_array
    upper_effect: sparse.csr_array
    offset_effect: np.ndarray

    def dual_bounds(self, row_prices: np.ndarray) -> np.ndarray:
        """[2, dual]: narrower bounds on the rows' duals, followed by those on the savings that they imply."""
        savings = np.maximum(span(self._by_column, row_prices) - self.program.cost, 0)
        return np.hstack([row_prices, savings[:, np.isfinite(self.program.upper)]])

    def on_rows(self, of_duals: np.ndarray) -> np.ndarray:
        """A weight on each dual, with that of a saving passed on to the rows of its column."""
        n_rows = len(self.program.row_upper)
        return of_duals[:n_rows] + self._rows_of_capped @ of_duals[n_rows:]

    @cached_property
    def _by_column(self) -> sparse.csr_array:
        return self.program.matrix.T.tocsr()

    @cached_property
    def _rows_of_capped(self) -> sparse.csr_array:
        return abs(self._by_column[np.isfinite(self.program.upper)]).T.tocsr()

    def gain_range(self) -> np.ndarray:
        """[2, move]"""
        by_rows = span(self.row_effect.T.tocsr(), self.row_prices)
        return self.weight * (self.offset_effect + by_rows + span(-self.upper_effect.T.tocsr(), self.savings))


def span(matrix: sparse.csr_array, bounds: np.ndarray) -> np.ndarray:
    """The least and the most of matrix @ x for x between bounds, which may be infinite."""
    # Up to SciPy 1.15 both parts share the matrix's index arrays, which dropping the zeros would rewrite.
    positive, negative = matrix.maximum(0).copy(), matrix.minimum(0).copy()
    positive.eliminate_zeros()
    negative.eliminate_zeros()
    return np.array([positive @ bounds[0] + negative @ bounds[1], positive @ bounds[1] + negative @ bounds[0]])


def add_dual(builder: Builder, scenario: Priced) -> sparse.coo_array:
    """Add minus the weighted dual, and return the moves' gains as [move, column of the builder].

    The dual of min c·y with A y (= or <=) b and l <= y <= u is max c·l + (b − A l)·λ − (u − l)·σ with A'λ − σ <= c,
    σ >= 0, and λ <= 0 for the inequalities.
    """
    program, weight = scenario.program, scenario.weight
    capped = np.flatnonzero(np.isfinite(program.upper))
    low, high = scenario.row_prices
    high = np.where(np.isfinite(program.row_lower), high, np.minimum(high, 0))
    prices = builder.add_columns(len(low), -weight * (program.row_upper - program.matrix @ program.lower), low, high)
    savings = builder.add_columns(
        len(capped), weight * (program.upper - program.lower)[capped], *scenario.savings[:, capped]
    )
    builder.add_rows(
        -np.inf, program.cost, (program.matrix.T, prices), (-membership(capped, len(program.cost)), savings)
    )
    builder.offset -= weight * (program.cost @ program.lower + program.offset)
    before = sparse.coo_array((len(scenario.offset_effect), builder.n_columns - len(prices) - len(savings)))
    return weight * sparse.hstack([before, scenario.row_effect.T, -scenario.upper_effect[capped].T], format="coo")


class DualProblem:
    """``program`` minimises minus the worst cost. Its integer columns are the moves."""

    def __init__(self, scenarios: Sequence[Priced], budgets: BudgetSet) -> None:
        builder = Builder()
        blocks, self.scenarios, self.spans = [], scenarios, list[slice]()
        for scenario in scenarios:
            blocks.append(add_dual(builder, scenario))
            self.spans.append(slice(self.spans[-1].stop if self.spans else 0, builder.n_columns))
        for block in blocks:
            block.resize((len(budgets), builder.n_columns))
        self._duals = builder.build()
        bounds = np.array([self._duals.lower, self._duals.upper])
        gains = sum((block.tocsr() for block in blocks[1:]), blocks[0].tocsr())
        known = bounds[1] - bounds[0] <= _KNOWN
        self._constant = np.sum([scenario.weight * scenario.offset_effect for scenario in scenarios], axis=0)
        self._constant += span(gains @ sparse.diags_array(known * 1.0), bounds)[1]
        channels, self.products, self.channel, self.multiple = _channels(gains @ sparse.diags_array(~known * 1.0))
        #: [2, channel]
        self.bounds = span(channels, bounds)
        #: [channel, dual], and the duals' own bounds. ``spans`` has each scenario's place among those.
        self.channels, self.dual_bounds = channels, bounds

        self.budgets = budgets
        self.prices = builder.add_columns(channels.shape[0], 0, *self.bounds)
        builder.add_rows(0, 0, (channels, np.arange(channels.shape[1])), (-1, self.prices))
        self.moves = builder.add_columns(len(budgets), -self._constant, upper=1, integer=True)
        builder.add_rows(-np.inf, budgets.budget, (membership(budgets.group, len(budgets.budget)), self.moves))
        _, cell, rivals = np.unique(budgets.cell, return_inverse=True, return_counts=True)
        builder.add_rows(-np.inf, 1, (membership(cell, len(rivals))[np.flatnonzero(rivals > 1)], self.moves))
        self.earned = builder.add_columns(len(self.products), -1, -np.inf)
        moves, (least, most) = self.moves[self.products], self.gain_bounds(self.bounds)
        #: Without a bound on one side the envelope lacks a row: it still bounds the product, but is not exact.
        self.bounded = bool((np.isfinite(least) | np.isfinite(most)).all())
        most_cap, least_cap = np.where(np.isfinite(most), 0, np.inf), -least
        least, most = (np.where(np.isfinite(side), side, 0) for side in (least, most))
        self.made_rows = builder.add_rows(-np.inf, most_cap, (1, self.earned), (-most, moves))
        price = (-self.multiple, self.prices[self.channel])
        self.left_rows = builder.add_rows(-np.inf, least_cap, (1, self.earned), price, (-least, moves))
        self.program = builder.build()

    def gain_bounds(self, bounds: np.ndarray) -> np.ndarray:
        """[2, product]: the range of what each move gains through its channel."""
        return np.sort(self.multiple * bounds[:, self.channel], axis=0)

    def best_response(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """The best vertex at a solution's prices, and a cost that it reaches."""
        gains = self._constant.copy()
        gains[self.products] += self.multiple * values[self.prices[self.channel]]
        vertex = self.budgets.best_vertex(gains)
        duals = self._duals
        return vertex, float(gains @ vertex - duals.cost @ values[: len(duals.cost)] - duals.offset)

    def errors(self, values: np.ndarray) -> np.ndarray:
        """By how much the envelope overstates each channel's products."""
        true = self.multiple * values[self.prices[self.channel]] * values[self.moves[self.products]]
        return np.bincount(self.channel, values[self.earned] - true, len(self.prices))


def _channels(gains: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray, np.ndarray, np.ndarray]:
    """The distinct directions among the rows; the rows that are not zero; and each one's direction and multiple."""
    gains.eliminate_zeros()
    gains.sort_indices()
    products = np.flatnonzero(np.diff(gains.indptr))
    found: dict[bytes, int] = {}
    channel, multiple = np.zeros(len(products), dtype=int), np.zeros(len(products))
    for index, move in enumerate(products):
        entries = slice(gains.indptr[move], gains.indptr[move + 1])
        values = gains.data[entries]
        multiple[index] = abs(values).sum() * np.sign(values[0])
        key = gains.indices[entries].tobytes() + (values / multiple[index]).round(_DECIMALS).tobytes()
        channel[index] = found.setdefault(key, len(found))
    first = np.unique(channel, return_index=True)[1]
    return sparse.diags_array(1 / multiple[first]).tocsr() @ gains[products[first]], products, channel, multiple
