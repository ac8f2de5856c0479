"""Chooses among dispatches of equal cost.

The coarse preferences are added to the cost, at a small weight. A weight that ranked waiting and Q below those would
vanish in the LP's tolerance, so these are minimised afterwards, among the optima.
"""

from dataclasses import replace

import numpy as np

from pp_derplan.model.program import Program
from pp_derplan.model.tableau import Tableau
from pp_derplan.solve.highs import FEASIBILITY, Basis, Lp, LpSolution

#: Small enough to leave the cost alone (a ten-thousandth of a per cent of the tariff), and a hundred times the LP's
#: tolerance.
_COARSE_WEIGHT = 1e-6
#: Among the optima, Q counts this much beside waiting.
_Q_WEIGHT = 1e-4
#: A smaller price is the LP's rounding.
_NO_PRICE = 3 * FEASIBILITY


def _fine(tableau: Tableau) -> np.ndarray:
    """The columns that are best left at zero and draw no power: backlogs and Q."""
    return (tableau.columns.draw.real == 0) & (tableau.columns.preference > 0)


def preferring(tableau: Tableau, program: Program) -> Program:
    """With the coarse preferences."""
    return replace(program, cost=program.cost + _COARSE_WEIGHT * tableau.columns.preference * ~_fine(tableau))


def needs_settling(tableau: Tableau, solution: LpSolution) -> bool:
    return bool(solution.values[_fine(tableau)].any())


def among_optima(tableau: Tableau, program: Program, solution: LpSolution, basis: Basis | None) -> Lp:
    """For all preferences, with what has a price fixed where it is. Rows that came after the solution have none."""
    fixed, active = abs(solution.column_duals) > _NO_PRICE, np.flatnonzero(abs(solution.row_duals) > _NO_PRICE)
    row_lower, row_upper = program.row_lower.copy(), program.row_upper.copy()
    row_lower[active] = row_upper[active] = program.matrix[active] @ solution.values
    lower, upper = (np.where(fixed, solution.values, bound) for bound in (program.lower, program.upper))
    cost = tableau.columns.preference * np.where(tableau.reactive, _Q_WEIGHT, 1)
    fixed_program = replace(program, cost=cost, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)
    lp = Lp(fixed_program, presolve=basis is None)
    if basis is not None:
        lp.basis = basis
    return lp
