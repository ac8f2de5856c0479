"""A planning problem as the solvers see it: matrices, in scaled units."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pp_derplan.model.fleet import Layout
from pp_derplan.model.investment import Investment
from pp_derplan.model.network import Network
from pp_derplan.model.tableau import Tableau
from pp_derplan.uncertainty.budgets import BudgetSet

#: In decisions, over all scenarios.
_SMALL = 2000
#: From so many scenarios on, operating them all once takes about as long as a whole search on a few.
_MANY = 100


@dataclass(frozen=True)
class Problem:
    """Minimise the investment plus the largest, over the budgeted set, of the tableaus' weighted operating costs."""

    investment: Investment
    network: Network
    #: One for each scenario, all with the same columns.
    tableaus: list[Tableau]
    #: Where each fleet lies in them.
    layout: Layout
    weights: np.ndarray
    #: How each move changes the availabilities, [column, move]; the same in every tableau.
    moves: sparse.csr_array
    move_steps: np.ndarray
    budgets: BudgetSet
    #: Whether the choice between rival decisions is made before the adversary moves.
    fixed_modes: bool
    #: Whether a price makes it pay to waste energy.
    surplus_costs: bool
    #: One unit of currency, the least that a gap is taken relative to.
    cost_floor: float
    #: Where upgrades are on offer, this problem has none, and this gives the one with those of a design.
    upgraded: "Callable[[np.ndarray], Problem] | None" = None

    def changed(self, change: "Callable[[Problem], Problem]") -> "Problem":
        """Under every choice of upgrades."""
        upgraded = self.upgraded
        return replace(change(self), upgraded=upgraded and (lambda design: change(upgraded(design))))

    @property
    def shares(self) -> np.ndarray:
        """How typical each scenario is of the year, also where the recorded days have all its weight."""
        return (
            self.weights / self.weights.sum()
            if self.weights.any()
            else np.full(len(self.weights), 1 / len(self.weights))
        )

    @property
    def n_decisions(self) -> int:
        return self.moves.shape[0] * len(self.tableaus)

    @property
    def is_small(self) -> bool:
        """Whether the extensive form is quick even with every site open."""
        return self.n_decisions <= _SMALL

    @property
    def has_many_scenarios(self) -> bool:
        return len(self.tableaus) >= _MANY

    @property
    def prices_oversteps(self) -> bool:
        return any(tableau.priced_oversteps.any() or len(tableau.roles.firm) for tableau in self.tableaus)

    def gap(self, lower: float, upper: float) -> float:
        return (upper - lower) / self.scale(lower, upper)

    def scale(self, *costs: float) -> float:
        return max(*map(abs, costs), self.cost_floor)
