"""The user's extra constraints as rows of the investment, and a first design that keeps them."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pp_derplan.errors import InputError, PlanningError
from pp_derplan.model.alternatives import Alternatives, offered_in
from pp_derplan.model.extra_constraints import BUILT, Constraints, Key, holds_unbuilt, in_words
from pp_derplan.model.program import Program
from pp_derplan.resources.sites import Sites

#: What a solver's integer solution may break a row by, in units of the base power: HiGHS's own tolerance.
_TOLERANCE = 1e-6
#: The first design only has to keep the constraints, so its capital may be this far from the least.
_START_GAP = 0.1
#: A flag below this is the rounding of floats.
_NO_FLAG = 1e-13
#: ``milp``'s status for a programme that has no solution.
_INFEASIBLE = 2


@dataclass(frozen=True)
class ExtraRows:
    """lower ≤ matrix @ the investment's columns ≤ upper, each scaled so that its largest factor of a size is 1."""

    constraints: Constraints
    matrix: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, constraints: Constraints, columns: Mapping[Key, int], n_columns: int, base_mw: float) -> "ExtraRows":
        """A quantity that has no column belongs to a candidate that cannot be built, and counts as zero."""
        matrix, bounds = sparse.lil_array((len(constraints), n_columns)), np.empty((2, len(constraints)))
        for row, constraint in enumerate(constraints):
            terms = [(factor, tuple(key)) for factor, *key in constraint["terms"] if factor and tuple(key) in columns]
            of_sizes = [abs(factor) * base_mw for factor, key in terms if key[2] != BUILT]
            scale = max(of_sizes or [abs(factor) for factor, _ in terms] or [1])
            for factor, key in terms:
                matrix[row, columns[key]] += factor * (1 if key[2] == BUILT else base_mw) / scale
            for side, (name, free) in enumerate((("lower", -np.inf), ("upper", np.inf))):
                bounds[side, row] = free if constraint[name] is None else constraint[name] / scale
        return cls(constraints, matrix.tocsr(), *bounds)

    def hold(self, columns: np.ndarray) -> bool:
        sums = self.matrix @ columns
        return bool(((sums >= self.lower - _TOLERANCE) & (sums <= self.upper + _TOLERANCE)).all())

    def added_to(self, program: Program, rows: Sequence[int] | None = None) -> Program:
        own = np.arange(len(self.lower)) if rows is None else np.array(rows, dtype=int)
        return replace(
            program,
            matrix=sparse.vstack([program.matrix, self.matrix[own]], format="csr"),
            row_lower=np.r_[program.row_lower, self.lower[own]],
            row_upper=np.r_[program.row_upper, self.upper[own]],
        )

    def cheap_solution(self, program: Program) -> np.ndarray:
        """Columns that keep a programme and these rows. Raises ``InputError`` with the rows in conflict, if none do."""
        if (values := _solution(self.added_to(program))) is not None:
            return values
        named = [
            f"{self.constraints[row]['name']} ({in_words(self.constraints[row])})" for row in self._conflict(program)
        ]
        raise InputError(
            f"extra_constraints: no design keeps {' together with '.join(named)}, within the candidates' own sizes, "
            "one upgrade for each element, and any limit on sites or capital. A candidate that is out of service or "
            "not on offer counts as not built. Loosen one of them."
        )

    def _conflict(self, program: Program) -> list[int]:
        """Rows that cannot hold together, and could without any one of them. Bisection finds each in turn."""
        program, found, n_left = replace(program, cost=0 * program.cost), list[int](), len(self.lower)

        def fail_with_first(count: int) -> bool:
            return _solution(self.added_to(program, [*range(count), *found])) is None

        while n_left and not fail_with_first(0):
            n_left = bisect_left(range(n_left), True, lo=1, key=fail_with_first) - 1
            found.insert(0, n_left)
        return found


def investment_columns(sites: Sites, upgrades: pd.DataFrame, n_design: int) -> dict[Key, int]:
    """Where each quantity on offer lies among the investment's columns: the sizes first, and the flags last."""
    columns, flag = dict[Key, int](), n_design
    for kind, entries in sites.entries.items():
        for candidate, own in zip(sites[kind].index.tolist(), entries.tolist(), strict=True):
            columns |= {(kind.name, candidate, size): at for size, at in zip(kind.sizes.values(), own, strict=True)}
            columns[kind.name, candidate, BUILT] = flag
            flag += 1
    for place, row in enumerate(upgrades.itertuples()):
        columns[offered_in(row.element), row.candidate, BUILT] = flag + place
    return columns


def joins_islands(constraints: Constraints | None, sites: Sites, upgrades: Alternatives) -> bool:
    """Whether some constraint cannot be left to one island: it spans several, or fails with nothing on offer."""
    if not constraints:
        return False
    nodes = np.concatenate([sites.column("node"), upgrades.node[upgrades.element[: len(upgrades)]]])
    islands = np.searchsorted(upgrades.base.roots, nodes, side="right").tolist()
    flags = investment_columns(sites, upgrades.rows, n_design=0)
    for constraint in constraints:
        named = ((kind, candidate, BUILT) for _, kind, candidate, _ in constraint["terms"])
        own = {islands[flags[key]] for key in named if key in flags}
        if len(own) > 1 or not (own or holds_unbuilt(constraint)):
            return True
    return False


def concerning(constraints: Constraints | None, sites: Sites, upgrades: Alternatives) -> Constraints | None:
    """The constraints that name some of these candidates, such as an island's."""
    if not constraints:
        return None
    offered = investment_columns(sites, upgrades.rows, n_design=0)
    return [one for one in constraints if any(tuple(key) in offered for _, *key in one["terms"])] or None


def _solution(program: Program) -> np.ndarray | None:
    """None if there is none. With the integers settled it is solved again, so that no size leans on their tolerance."""
    if not len(program.cost):
        return np.empty(0) if program.allows(np.empty(0)) else None
    if (first := _solved(program)) is None:
        return None
    # Under a largest size of a million, a flag that the solver takes for 0 still allows a plant.
    for whole in (first.round(), np.ceil(first - _NO_FLAG)):
        lower, upper = (np.where(program.integer, whole, bound) for bound in (program.lower, program.upper))
        if (values := _solved(replace(program, lower=lower, upper=upper))) is not None:
            return values
    return None


def _solved(program: Program) -> np.ndarray | None:
    # The oldest SciPy that is supported takes only 32-bit indices here.
    matrix = sparse.csc_array(program.matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    result = milp(
        program.cost,
        integrality=program.integer,
        bounds=Bounds(program.lower, program.upper),
        constraints=LinearConstraint(matrix, program.row_lower, program.row_upper),
        options={"mip_rel_gap": _START_GAP},
    )
    if result.x is None and result.status != _INFEASIBLE:
        raise PlanningError(f"No design was found that keeps extra_constraints: {result.message}")
    return result.x
