"""The master that holds whole operations: the extensive form, and the place where modes are chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pp_derplan.model.program import Builder
from pp_derplan.model.stage import Bound, Stage
from pp_derplan.model.template import ONE
from pp_derplan.solve.adversary import Modes
from pp_derplan.solve.exclusion import add_modes, closed_by
from pp_derplan.solve.milp import Effort
from pp_derplan.solve.recourse import built_units
from pp_derplan.solve.search import Search


@dataclass(frozen=True)
class Held:
    #: None if the solver stopped without one.
    design: np.ndarray | None
    modes: Modes | None
    #: No design at the sites allowed costs less.
    bound: float


def solve_held(
    search: Search,
    vertices: Sequence[np.ndarray],
    effort: Effort,
    with_modes: bool,
    sites: np.ndarray | None = None,
    count_sites: bool = True,
    adaptive: bool = False,
    keep_limits: bool = False,
) -> Held:
    """Solve the master with the operation at some vertices, under the limits that have bound so far.

    ``with_modes`` adds modes: one set for all the vertices, or a set for each if they are ``adaptive``. ``sites`` is a
    mask of those that may be built. ``keep_limits`` forbids the oversteps that have a price.
    """
    problem, investment, master, adversary = search.problem, search.investment, search.master, search.adversary
    # With the sites given and no modes to choose, nothing is left to branch on.
    linear = sites is not None and not with_modes
    builder = master.builder(count_sites and not linear)
    largest = investment.program.upper[: investment.n_design].copy()
    if sites is not None:
        largest *= np.append(sites, True)[investment.site]
        builder.add_rows(sites * linear, sites, (1, investment.flags))
    parts = [stage.select(built_units(stage, largest)) for stage in problem.stages]
    modes: list[np.ndarray | None] = [None] * len(parts)
    for vertex in vertices:
        terms, constant, shift = [], 0.0, problem.moves @ vertex
        for index, ((part, places), recourse) in enumerate(zip(parts, adversary.recourses, strict=True)):
            available = np.maximum(part.columns.available + shift[places], 0)
            available[keep_limits & part.priced_oversteps] = 0
            columns = _add_stage(builder, part, available)
            matrix, room, _ = part.limit_rows(problem.network, np.array(sorted(recourse.binding), dtype=int))
            builder.add_rows(-np.inf, room, (matrix, columns))
            if with_modes:
                most = part.columns.upper.at(largest)[part.rivals]
                modes[index] = add_modes(builder, columns[part.rivals], most, None if adaptive else modes[index])
            terms.append((problem.weights[index] * part.columns.cost[None, :], columns))
            constant += problem.weights[index] * (part.columns.forgone @ available)
        builder.add_rows(-np.inf, -constant, *terms, (-1, master.worst))
    program = builder.build()
    solution = search.milp.solve(replace(program, integer=program.integer & (not linear)), effort)
    if solution.values is None:
        return Held(None, None, solution.bound)
    if adaptive or not with_modes:
        return Held(investment.buildable(solution.values), None, solution.bound)
    closed = [np.zeros(problem.moves.shape[0], dtype=bool) for _ in parts]
    for mask, (part, places), binaries in zip(closed, parts, modes, strict=True):
        mask[places[closed_by(solution.values[binaries], part.rivals)]] = True
    return Held(investment.buildable(solution.values), closed, solution.bound)


def _add_stage(builder: Builder, stage: Stage, available: np.ndarray) -> np.ndarray:
    """A stage whose bounds follow the design, which lies in the builder's first columns."""
    lower, upper = stage.columns.lower, Bound(stage.columns.upper.factor * available, stage.columns.upper.index)
    columns = builder.add_columns(len(available), 0, *_constants(lower, upper))
    builder.add_rows(*_constants(stage.rows.lower, stage.rows.upper), (stage.matrix, columns))
    identity = sparse.eye_array(len(columns), format="csr")
    for matrix, bounds in ((identity, (lower, upper)), (stage.matrix, (stage.rows.lower, stage.rows.upper))):
        for bound, span in zip(bounds, ((0, np.inf), (-np.inf, 0)), strict=True):
            sized = np.flatnonzero(bound.index != ONE)
            builder.add_rows(*span, (matrix[sized], columns), (-bound.factor[sized], bound.index[sized]))
    return columns


def _constants(lower: Bound, upper: Bound) -> tuple[np.ndarray, np.ndarray]:
    return np.where(lower.index == ONE, lower.factor, -np.inf), np.where(upper.index == ONE, upper.factor, np.inf)
