"""A linear or mixed-integer programme as matrices: minimise cost · x + offset."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.repn import generate_standard_repn
from scipy import sparse

#: What a solver's solution may overstep a bound by, in scaled units.
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Program:
    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    integer: np.ndarray
    offset: float = 0.0

    def allows(self, values: np.ndarray) -> bool:
        """Whether the values keep to the bounds and the rows."""
        sums = np.concatenate([values, self.matrix @ values])
        lower, upper = np.concatenate([self.lower, self.row_lower]), np.concatenate([self.upper, self.row_upper])
        return bool(((sums >= lower - _ROUNDING) & (sums <= upper + _ROUNDING)).all())


class Builder:
    """Assembles a programme from blocks of columns and rows."""

    def __init__(self) -> None:
        self.n_columns = 0
        self.n_rows = 0
        self.offset = 0.0
        self._columns = [np.empty((4, 0))]
        self._rows = [np.empty((2, 0))]
        self._entries = [(np.empty(0), np.empty(0, dtype=int), np.empty(0, dtype=int))]

    def add_columns(
        self,
        count: int,
        cost: ArrayLike = 0,
        lower: ArrayLike = 0,
        upper: ArrayLike = np.inf,
        integer: ArrayLike = False,
    ) -> np.ndarray:
        self._columns.append(_stacked(count, cost, lower, upper, integer))
        self.n_columns += count
        return np.arange(self.n_columns - count, self.n_columns)

    def add_rows(self, lower: ArrayLike, upper: ArrayLike, *terms: tuple[ArrayLike, np.ndarray]) -> np.ndarray:
        """Rows that bound a sum of terms (coefficients, columns).

        A matrix of coefficients multiplies the columns as a vector. A number or a vector gives each row one column.
        """
        count = 0
        for coefficients, columns in terms:
            if np.ndim(coefficients) == 2:
                block = sparse.coo_array(coefficients)
                count = block.shape[0]
                self._entries.append((block.data, block.row + self.n_rows, columns[block.col]))
            else:
                count = len(columns)
                self._entries.append((_stacked(count, coefficients)[0], np.arange(count) + self.n_rows, columns))
        self._rows.append(_stacked(count, lower, upper))
        self.n_rows += count
        return np.arange(self.n_rows - count, self.n_rows)

    def add_program(self, program: Program, weight: float = 1) -> np.ndarray:
        """Take in another programme, its objective weighted, and return its columns."""
        columns = self.add_columns(
            len(program.cost), weight * program.cost, program.lower, program.upper, program.integer
        )
        self.add_rows(program.row_lower, program.row_upper, (program.matrix, columns))
        self.offset += weight * program.offset
        return columns

    def build(self) -> Program:
        cost, lower, upper, integer = np.hstack(self._columns)
        row_lower, row_upper = np.hstack(self._rows)
        values, rows, columns = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), shape=(self.n_rows, self.n_columns))
        # SciPy 1.13.0 leaves repeated entries apart, and HiGHS refuses those.
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return Program(cost, lower, upper, matrix, row_lower, row_upper, integer > 0, self.offset)


def _stacked(count: int, *values: ArrayLike) -> np.ndarray:
    stack = np.empty((len(values), count))
    for line, value in zip(stack, values, strict=True):
        line[:] = value
    return stack


def membership(group: np.ndarray, n_groups: int) -> sparse.csr_array:
    """The matrix that sums a vector's entries by group."""
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=(n_groups, len(group)))


def linear_terms(
    expressions: Sequence[pyo.Expression], variables: Sequence[pyo.Var]
) -> tuple[sparse.csr_array, np.ndarray]:
    """Linear Pyomo expressions as a matrix over the variables, and their constants."""
    position = {id(variable): index for index, variable in enumerate(variables)}
    values, columns, starts, constants = [], [], [0], []
    for expression in expressions:
        form = generate_standard_repn(expression, quadratic=False)
        values += form.linear_coefs
        columns += [position[id(variable)] for variable in form.linear_vars]
        starts.append(len(values))
        constants.append(form.constant)
    shape = (len(expressions), len(variables))
    return sparse.csr_array((values, columns, starts), shape=shape, dtype=float), np.array(constants, dtype=float)


def compile_model(model: pyo.Block, variables: Sequence[pyo.Var], cost: pyo.Expression) -> Program:
    """A linear Pyomo model as a programme whose columns are the variables, in the order given."""
    constraints = list(model.component_data_objects(pyo.Constraint))
    matrix, constants = linear_terms([constraint.body for constraint in constraints], variables)
    objective, offset = linear_terms([cost], variables)
    lower, upper = _bounds(variables)
    row_lower, row_upper = _bounds(constraints) - constants
    integer = np.array([variable.is_integer() for variable in variables], dtype=bool)
    return Program(objective.toarray()[0], lower, upper, matrix, row_lower, row_upper, integer, offset[0])


def _bounds(components: Sequence[pyo.Component]) -> np.ndarray:
    lower = [-np.inf if item.lb is None else item.lb for item in components]
    upper = [np.inf if item.ub is None else item.ub for item in components]
    return np.array([lower, upper], dtype=float)
