"""The extensive form: a master that contains whole operations in place of cuts. Charge modes are chosen in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pp_derplan.model.program import Builder
from pp_derplan.model.tableau import Tableau
from pp_derplan.solve.adversary import Modes
from pp_derplan.solve.cuts import Cut
from pp_derplan.solve.exclusion import add_modes, closed_by
from pp_derplan.solve.milp import Effort
from pp_derplan.solve.recourse import Recourse, built_units
from pp_derplan.solve.search import Search
from pp_derplan.solve.sized_tableau import add_tableau


@dataclass(frozen=True)
class ExtensiveSolution:
    #: None if the solver stopped without one.
    design: np.ndarray | None
    modes: Modes | None
    #: No design at the sites allowed costs less.
    bound: float


class _Operation(NamedTuple):
    """One horizon in the master: its weighted cost as a term and a constant, and the binaries of its rivals."""

    cost: tuple[np.ndarray, np.ndarray]
    constant: float
    modes: np.ndarray | None
    rivals: np.ndarray
    #: Its tableau, that one's columns in the master, and its weight.
    part: Tableau
    columns: np.ndarray
    weight: float
    recourse: Recourse


def solve_extensive(
    search: Search,
    like: np.ndarray,
    vertices: Sequence[np.ndarray],
    effort: Effort,
    with_modes: bool,
    sites: np.ndarray | None = None,
    count_sites: bool = True,
    adaptive: bool = False,
    keep_limits: bool = False,
) -> ExtensiveSolution:
    """Solve the master with the operation at some vertices and on the recorded days, under the limits met so far.

    The upgrades are those of the design ``like``, and the bound holds for those alone.
    ``with_modes`` adds modes: one set for all the vertices, or a set for each if they are ``adaptive``. ``sites`` is a
    mask of those that may be built. ``keep_limits`` forbids the oversteps that have a price.
    """
    investment, master, adversary = search.investment, search.master, search.adversary.at(like)
    problem = adversary.problem
    # With the sites given and no modes to choose, nothing is left to branch on but sizes in whole steps.
    linear = sites is not None and not with_modes
    builder = master.builder(count_sites and not linear)
    largest = investment.largest.copy()
    builder.add_rows(like[investment.upgrades], like[investment.upgrades], (1, investment.upgrades))
    if sites is not None:
        largest *= np.append(sites, True)[investment.site]
        builder.add_rows(sites * linear, sites, (1, investment.flags))

    def add_operation(
        recourse: Recourse, shift: np.ndarray | float, weight: float, modes: np.ndarray | None
    ) -> _Operation:
        part, places = recourse.tableau.select(built_units(recourse.tableau, largest))
        available = np.maximum(recourse.tableau.columns.available + shift, 0)[places]
        available[keep_limits & part.priced_oversteps] = 0
        columns = add_tableau(builder, part, available)
        firm = keep_limits & part.is_firm
        builder.add_rows(available[firm], np.inf, (1, columns[firm]))
        matrix, room, _ = part.limit_rows(recourse.network, np.array(sorted(recourse.binding), dtype=int))
        builder.add_rows(-np.inf, room, (matrix, columns))
        if with_modes:
            modes = add_modes(builder, columns[part.rivals], part.columns.upper.at(largest)[part.rivals], modes)
        cost = (weight * part.columns.cost[None, :], columns)
        return _Operation(
            cost,
            weight * (part.columns.forgone @ available),
            modes,
            places[part.rivals],
            part,
            columns,
            weight,
            recourse,
        )

    def bound_from_below(column: np.ndarray, operations: Sequence[_Operation], rest: Cut | None = None) -> None:
        constant = sum(operation.constant for operation in operations) + (rest.constant if rest else 0)
        terms = [(rest.slope[None, :], np.arange(investment.n_design))] if rest else []
        builder.add_rows(-np.inf, -constant, *terms, *(operation.cost for operation in operations), (-1, column))

    added: list[_Operation] = []
    for vertex in vertices:
        shared = [None] * len(problem.tableaus) if adaptive or not added else [operation.modes for operation in added]
        scenarios = zip(adversary.recourses, problem.weights, shared, strict=True)
        added = [
            add_operation(recourse, problem.moves @ vertex, weight, modes) for recourse, weight, modes in scenarios
        ]
        bound_from_below(master.worst, added)
    recorded = search.recorded.at(like)
    others, every = recorded.cuts_of_others(like), list(added)
    for part in sorted({recorded.part_of(number) for number in recorded.days} & master.parts.keys()):
        days = [day for number, day in recorded.days.items() if recorded.part_of(number) == part]
        operations = [add_operation(day.recourse, 0, recorded.weight(day), None) for day in days]
        bound_from_below(np.array([master.parts[part]]), operations, others.get(part))
        every += operations
    if recorded.allowed is not None:
        _add_allowances(builder, every, recorded.allowed)
    program = builder.build()
    integer = program.integer & ~(np.isin(np.arange(len(program.cost)), investment.flags) & linear)
    solution = search.milp.solve(replace(program, integer=integer), effort)
    if solution.values is None:
        return ExtensiveSolution(None, None, solution.bound)
    # The search knows no such rule, so its operations need not have met the limits that bind under it.
    if recorded.allowed is not None and [
        one for one in every if one.recourse.meet(one.part, solution.values[one.columns])
    ]:
        return solve_extensive(search, like, vertices, effort, with_modes, sites, count_sites, adaptive, keep_limits)
    if adaptive or not with_modes:
        return ExtensiveSolution(investment.buildable(solution.values), None, solution.bound)
    closed = [np.zeros(problem.moves.shape[0], dtype=bool) for _ in added]
    for mask, operation in zip(closed, added, strict=True):
        mask[closed_by(solution.values[operation.modes], operation.rivals)] = True
    return ExtensiveSolution(investment.buildable(solution.values), closed, solution.bound)


def _add_allowances(builder: Builder, operations: Sequence[_Operation], allowed: np.ndarray) -> None:
    """These operations alone may curtail no more than the whole year may, or they pay as a firm generator would."""
    terms, offered = [], np.zeros(allowed.size)
    for *_, part, columns, weight, _ in operations:
        roles, own = part.roles, np.flatnonzero(np.isin(part.columns.unit, part.roles.generators))
        row = (
            roles.growth * allowed.shape[1] + roles.customers[np.searchsorted(roles.generators, part.columns.unit[own])]
        )
        used = sparse.csr_array((np.full(len(own), weight), (row, np.arange(len(own)))), (allowed.size, len(own)))
        terms.append((used, columns[own]))
        offered += used @ part.columns.available[own]
    beyond = builder.add_columns(allowed.size, cost=operations[0].part.roles.firm_penalty)
    builder.add_rows(offered - allowed.ravel(), np.inf, *terms, (1, beyond))
