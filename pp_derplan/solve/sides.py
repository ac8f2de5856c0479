"""Where export pays more than import costs, a substation does only one of the two. That takes a binary a step."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pp_derplan.model.fleet import Layout
from pp_derplan.model.program import Builder, membership
from pp_derplan.model.tableau import Tableau
from pp_derplan.solve.exclusion import IDLE


@dataclass(frozen=True)
class Trade:
    """What the substations of a tableau can buy and sell. The arrays are by power balance, in scaled units."""

    tableau: Tableau
    bought: np.ndarray
    sold: np.ndarray
    premium: np.ndarray
    most_bought: np.ndarray
    most_sold: np.ndarray
    #: The most that is drawn by all but the ``chosen`` columns, which are those of plants and flexible loads.
    demand: np.ndarray
    chosen: sparse.csr_array
    #: The columns of the ordinary loads, and the most that can be sold while none of them is shed.
    loads: np.ndarray
    surplus: np.ndarray

    @classmethod
    def of(
        cls, tableau: Tableau, layout: Layout, premium: np.ndarray, largest: np.ndarray, leeway: float = 0
    ) -> "Trade":
        """For any design up to the ``largest``. The fixed demand may be up to ``leeway`` higher or lower."""
        bought, sold = (layout.columns("substation", name).T.ravel() for name in ("bought", "sold"))
        columns, fixed = tableau.columns, -tableau.rows.upper.factor[: tableau.n_balances]
        draw, upper = columns.draw.real.copy(), columns.upper.at(largest) * columns.available
        draw[bought] = draw[sold] = 0
        most = draw * np.where(draw != 0, upper, 0)
        is_chosen, loads = draw > 0, layout.columns("demand", "used").ravel()
        is_chosen[loads] = False
        drawn, given, demand = (
            np.bincount(columns.balance, np.maximum(part, 0), len(fixed)) for part in (most, -most, most * ~is_chosen)
        )
        places = columns.balance[is_chosen], np.flatnonzero(is_chosen)
        return cls(
            tableau,
            bought,
            sold,
            premium,
            np.maximum(drawn + fixed + leeway, 0),
            np.clip(given - fixed + leeway, 0, upper[sold]),
            demand + fixed + leeway,
            sparse.csr_array((draw[is_chosen], places), shape=(len(fixed), len(draw))),
            loads,
            given - demand - fixed + leeway,
        )

    @property
    def open(self) -> np.ndarray:
        """The balances that have a premium, and can export."""
        return np.flatnonzero((self.premium > 0) & (self.most_sold > IDLE))

    @property
    def cost(self) -> np.ndarray:
        """The columns' costs at the prices as given. The tableau must have been made with no step taken to export."""
        cost = self.tableau.columns.cost.copy()
        cost[self.sold[self.open]] -= self.premium[self.open]
        return cost

    def add_sides(self, builder: Builder, columns: np.ndarray) -> np.ndarray:
        """For each open balance a binary, which is 1 where it may export and 0 where it may import."""
        at = self.open
        sells, bought = builder.add_columns(len(at), upper=1, integer=True), columns[self.bought[at]]
        builder.add_rows(-np.inf, 0, (1, columns[self.sold[at]]), (-self.most_sold[at], sells))
        builder.add_rows(-np.inf, self.most_bought[at], (1, bought), (self.most_bought[at], sells))
        # These hold anyway for whole binaries, and make the relaxation far tighter: import goes to the loads or into
        # charging, and export beyond the surplus takes shedding.
        builder.add_rows(-np.inf, self.demand[at], (1, bought), (self.demand[at], sells), (-self.chosen[at], columns))
        own = self.tableau.columns
        served = membership(own.balance[self.loads], len(self.premium))[at]
        terms = (1, columns[self.sold[at]]), (-self.surplus[at], sells), (served, columns[self.loads])
        builder.add_rows(-np.inf, served @ own.available[self.loads], *terms)
        return sells

    def net_export(self, values: np.ndarray) -> np.ndarray:
        return values[self.sold] - values[self.bought]
