"""A programme whose columns and rows have names, and the Pyomo model that it becomes."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.expr import LinearExpression
from scipy import sparse

from pp_derplan.model.program import Builder

#: The blocks from the model down. One that is indexed is a pair of its name and its key.
Path = tuple[str | tuple[str, str], ...]
Term = tuple[ArrayLike, np.ndarray]


class Name(NamedTuple):
    path: Path
    component: str
    key: tuple


def by_step(path: Path, items: Iterable[tuple[str, tuple]], n_steps: int) -> list[Name]:
    """For each pair of a component and a key, a name in every step."""
    return [Name(path, component, (*key, step)) for component, key in items for step in range(n_steps)]


class NamedProgram:
    """The column ``one`` stands for the number 1, so a constant and a binary can take each other's place in a row."""

    def __init__(self) -> None:
        self._builder = Builder()
        self._column_names, self._row_names = [Name((), "", ())], list[Name]()
        self.one = int(self._builder.add_columns(1, lower=1, upper=1)[0])
        self._sums: dict[str, list[tuple[np.ndarray, np.ndarray]]] = defaultdict(list)

    def add_columns(
        self, names: Sequence[Name], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf, integer: ArrayLike = False
    ) -> np.ndarray:
        self._column_names += names
        return self._builder.add_columns(len(names), 0, lower, upper, integer)

    def add_rows(self, names: Sequence[Name], lower: ArrayLike, upper: ArrayLike, *terms: Term) -> None:
        """As ``Builder.add_rows``."""
        self._row_names += names
        self._builder.add_rows(lower, upper, *terms)

    def add_to(self, expression: str, factors: ArrayLike, columns: ArrayLike) -> None:
        """Add terms to one of the model's named expressions."""
        self._sums[expression].append((np.ravel(factors), np.ravel(columns)))

    def write(self, model: pyo.Block) -> None:
        """State it on a model. Variables that the model already has are given their bounds."""
        program, variables = self._builder.build(), np.empty(len(self._column_names), dtype=object)
        for (path, component), keys in _grouped(self._column_names[1:], first=1).items():
            block = _block_at(model, path)
            if block.component(component) is None:
                block.add_component(component, pyo.Var(*_index(keys)))
            for key, column in keys.items():
                variable = variables[column] = block.component(component)[key or None]
                variable.bounds = _finite(program.lower[column]), _finite(program.upper[column])
                if program.integer[column]:
                    variable.domain = pyo.Binary if program.upper[column] <= 1 else pyo.Integers
        constants, matrix = program.matrix[:, [self.one]].toarray().ravel(), program.matrix[:, 1:]
        lower, upper = program.row_lower - constants, program.row_upper - constants
        bodies = _sums(matrix, variables[1:])
        # A row without a variable or without a bound says nothing.
        tells = (np.diff(matrix.indptr) > 0) & (np.isfinite(lower) | np.isfinite(upper))
        for (path, component), rows in _grouped(self._row_names).items():
            keys = {key: row for key, row in rows.items() if tells[row]}
            if keys:
                _block_at(model, path).add_component(component, constraints := pyo.Constraint(*_index(keys)))
            for key, row in keys.items():
                low, high = _finite(lower[row]), _finite(upper[row])
                constraints[key or None] = bodies[row] == low if low == high else (low, bodies[row], high)
        for name, parts in self._sums.items():
            factors, columns = map(np.concatenate, zip(*parts, strict=True))
            summed = np.bincount(columns, factors, len(variables))
            body = _sums(sparse.csr_array(summed[None, 1:]), variables[1:])[0]
            model.add_component(name, pyo.Expression(expr=body + float(summed[self.one])))


def _grouped(names: Sequence[Name], first: int = 0) -> dict[tuple[Path, str], dict[tuple, int]]:
    """By component and key, the place of each name."""
    groups: dict[tuple[Path, str], dict[tuple, int]] = defaultdict(dict)
    for place, name in enumerate(names, first):
        if groups[name.path, name.component].setdefault(name.key, place) != place:
            raise ValueError(f"{name} is given twice")
    return groups


def _index(keys: dict[tuple, int]) -> list[pyo.Set]:
    """Nothing for a component without an index."""
    lengths = set(map(len, keys))
    return (
        [] if lengths == {0} else [pyo.Set(initialize=list(keys), dimen=lengths.pop() if len(lengths) == 1 else None)]
    )


def _block_at(block: pyo.Block, path: Path) -> pyo.Block:
    for part in path:
        name, key = (part, None) if isinstance(part, str) else part
        if block.component(name) is None:
            block.add_component(name, pyo.Block() if key is None else pyo.Block(pyo.Set(dimen=1)))
        block = block.component(name)
        if key is not None and key not in block.index_set():
            block.index_set().add(key)
        block = block[key]
    return block


def _sums(matrix: sparse.csr_array, variables: np.ndarray) -> list[LinearExpression]:
    factors, terms, starts = matrix.data.tolist(), variables[matrix.indices].tolist(), matrix.indptr.tolist()
    return [
        LinearExpression(linear_coefs=factors[start:stop], linear_vars=terms[start:stop])
        for start, stop in pairwise(starts)
    ]


def _finite(bound: float) -> float | None:
    return float(bound) + 0.0 if np.isfinite(bound) else None
