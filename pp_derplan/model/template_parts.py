"""One unit's operation as arrays of terms, in which NumPy fills in the data of any number of units."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

#: In place of an index: the factor is the number 1.
ONE = -1
#: A term is its coefficient times one given value and one decision or size.
TERM = np.dtype([("coefficient", float), ("given", int), ("variable", int), ("row", int)])


class StepLink(NamedTuple):
    """A level that passes from step to step: the decision, the place of its constraint, and its factor a step later."""

    decision: str
    constraint: int
    factor: float


@dataclass(frozen=True)
class Template:
    """One unit's operation. Its columns run through the steps of each decision in turn."""

    n_steps: int
    decisions: list[str]
    sizes: list[str]
    #: The values that each size has: one, or one for each step.
    size_lengths: list[int]
    #: Where each named datum lies in a unit's vector of given values.
    given: dict[str, slice]
    #: Terms over the decisions, by expression.
    expressions: dict[str, np.ndarray]
    #: The cost of each column's availability, whether it is used or not.
    forgone: np.ndarray
    #: Terms over the decisions, for the unit's own rows.
    entries: np.ndarray
    #: One term over the sizes for each column, or row.
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    #: The rows that relax the exclusion, and the pairs of columns that exclude each other.
    relaxing: np.ndarray
    exclusive: np.ndarray
    #: The columns that the availability bounds, by step.
    limited: np.ndarray
    #: The name and the index of each row's constraint.
    row_names: list[tuple[str, tuple]]
    link: StepLink | None = None

    @property
    def n_columns(self) -> int:
        return len(self.lower)

    def data(self, n_units: int, given: Mapping[str, ArrayLike]) -> np.ndarray:
        """The units' vectors of given values, from arrays that broadcast to [unit, step]. The availability is 1."""
        table = np.ones((n_units, max((place.stop for place in self.given.values()), default=0) + 1))
        for name, place in self.given.items():
            if name != "available":
                table[:, place] = given[name]
        return table

    def by_column(self, terms: np.ndarray, data: np.ndarray) -> np.ndarray:
        """Each column's coefficient in a sum of terms, for all units in turn."""
        table = np.zeros((len(data), self.n_columns))
        if len(terms):
            np.add.at(table.T, terms["variable"], evaluate(terms, data).T)
        return table.ravel()


def evaluate(terms: np.ndarray, data: np.ndarray) -> np.ndarray:
    """The terms' coefficients, [unit, term]."""
    return terms["coefficient"] * data[:, terms["given"]]
