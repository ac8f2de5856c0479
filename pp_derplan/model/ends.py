"""Steps that are no cycle of their own, but are cut out of a longer one.

A battery's energy and a flexible load's backlog are *levels*: they pass from each step to the next. Where a cycle is
cut, either the levels are given, and the pieces join up to an operation of the whole; or each piece buys its first
levels and sells its last at given prices. Whatever those prices are, the payments cancel round the cycle, so the
pieces' least costs then add up to a lower bound on its cost.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pp_derplan.model.fleet import Layout
from pp_derplan.model.tableau import Bound, Tableau
from pp_derplan.model.template import ONE

#: In scaled units, by the name of each fleet that has a level: [..., unit].
ByFleet = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Boundary:
    """The levels at one end of some steps, or their prices. A fleet that has no price may leave any level for free."""

    values: ByFleet
    is_fixed: bool = False


@dataclass(frozen=True)
class Ends:
    start: Boundary
    end: Boundary
    #: ``Steps.flexible_mw`` of the day before, some of which may still be waiting.
    flexible_before_mw: np.ndarray


def opened(
    tableau: Tableau, layout: Layout, start: Boundary, end: Boundary, most_waiting: np.ndarray | None
) -> Tableau:
    """A tableau whose last step no longer leads to its first. ``most_waiting`` bounds the backlogs before the first."""
    columns, rows, matrix, cost = tableau.columns, tableau.rows, tableau.matrix, tableau.columns.cost.copy()
    lower, upper, row_lower, row_upper = (
        Bound(bound.factor.copy(), bound.index.copy())
        for bound in (columns.lower, columns.upper, rows.lower, rows.upper)
    )
    for fleet, link in layout.links.items():
        # The first row is: its other terms + factor × the level before = 0.
        first, last = layout.link_rows(fleet)[0], layout.columns(fleet, link.decision)[-1]
        matrix = matrix - sparse.csr_array((np.full(len(first), link.factor), (first, last)), shape=matrix.shape)
        least, most = columns.lower[last], columns.upper[last]
        if fleet == "flexible" and most_waiting is not None:
            most = Bound(most_waiting, most.index)
        if start.is_fixed:
            least = most = Bound(start.values[fleet].ravel(), np.full(len(first), ONE))
        elif fleet in start.values:
            cost -= start.values[fleet].ravel() / link.factor @ matrix[first]
        for bound, level in zip((row_lower, row_upper), (least, most)[:: 1 if link.factor < 0 else -1], strict=True):
            bound.factor[first], bound.index[first] = -link.factor * level.factor, level.index
        if end.is_fixed:
            for bound in (lower, upper):
                bound.factor[last], bound.index[last] = end.values[fleet].ravel(), ONE
        elif fleet in end.values:
            cost[last] -= end.values[fleet].ravel()
    matrix.eliminate_zeros()
    columns, rows = (
        replace(columns, cost=cost, lower=lower, upper=upper),
        replace(rows, lower=row_lower, upper=row_upper),
    )
    return replace(tableau, columns=columns, rows=rows, matrix=matrix)
