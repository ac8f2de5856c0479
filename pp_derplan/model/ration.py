"""``max_curtailment_percent`` above 0 ties all days together. These are the terms on which one day is still operated
alone.

With a price on each generator's curtailment, the days' least costs give a lower bound. With a cap for each day, they
give an operation that keeps the rule.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from pp_derplan.model.fleet import Fleet, Layout
from pp_derplan.model.tableau import Bound, Rows, Tableau
from pp_derplan.model.template import ONE

#: The fleet that goes beyond the caps.
BEYOND = "beyond_ration"


@dataclass(frozen=True)
class Ration:
    #: [growth, customer], on top of ``curtailment_price_per_mwh``.
    price_per_mwh: np.ndarray
    #: By the label of a day, the mean power that each customer may lose in it. Infinite for one that is exempt.
    caps_mw: Mapping[str, np.ndarray] | None = None
    #: Whether the days of one situation share their caps. They cannot if only some of them are kept.
    is_pooled: bool = True


def beyond_ration(b: pyo.Block, step_hours: float) -> None:
    b.given.penalty = pyo.Var()
    b.mw = pyo.Var(b.steps, within=pyo.NonNegativeReals)
    b.cost = pyo.Expression(expr=b.given.penalty * sum(b.mw.values()))


def capped(tableau: Tableau, fleets: Mapping[str, Fleet], caps: Sequence[np.ndarray] | np.ndarray) -> Tableau:
    """With a shared row for each generator in each of some equal parts of the steps. ``caps`` are mean powers."""
    layout, n_parts, n_shared = Layout(fleets, tableau), len(caps), int((tableau.rows.unit < 0).sum())
    used, beyond = layout.columns("generation", "used"), layout.columns(BEYOND, "mw")
    length, n_generators = len(used) // n_parts, used.shape[1]
    row = (np.arange(len(used))[:, None] // length * n_generators + np.arange(n_generators)).ravel()
    entries = -np.ones(2 * len(row)), (np.tile(row, 2), np.r_[used.ravel(), beyond.ravel()])
    added = sparse.csr_array(entries, shape=(n_parts * n_generators, tableau.matrix.shape[1]))
    room = np.minimum(length * np.ravel(caps) - np.bincount(row, tableau.columns.available[used].ravel()), 0)

    def inserted(values: np.ndarray, new: np.ndarray | float) -> np.ndarray:
        return np.insert(values, n_shared, np.broadcast_to(new, len(room)))

    old = tableau.rows
    lower, upper = (
        Bound(inserted(bound.factor, new), inserted(bound.index, ONE))
        for bound, new in ((old.lower, -np.inf), (old.upper, room))
    )
    matrix = sparse.vstack([tableau.matrix[:n_shared], added, tableau.matrix[n_shared:]], format="csr")
    return replace(
        tableau, rows=Rows(lower, upper, inserted(old.unit, -1), inserted(old.relaxing, False)), matrix=matrix
    )
