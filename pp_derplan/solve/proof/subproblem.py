"""A scenario's operation once the design is fixed, with what each move does to it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_derplan.model.network import Network
from pp_derplan.model.problem import Problem
from pp_derplan.model.program import Program
from pp_derplan.model.tableau import NO_LIMIT, Tableau
from pp_derplan.solve.adversary import Modes
from pp_derplan.solve.recourse import built_units


@dataclass(frozen=True)
class Proof:
    """No case in the set costs more than the bound. The vertices are dear ones met on the way."""

    bound: float
    vertices: tuple[np.ndarray, ...] = ()


@dataclass(frozen=True)
class Subproblem:
    """The built units' tableau, and its programme at the expected values, without the network's limits."""

    tableau: Tableau
    places: np.ndarray
    network: Network
    weight: float
    program: Program
    #: What each move adds to the columns' upper bounds, [column, move], and to the objective's offset.
    effect: sparse.csr_array
    offset_effect: np.ndarray
    #: Under a rule, what each move adds to the decisions besides the programme's own, [column, move].
    added: sparse.csr_array | None = None

    @cached_property
    def row_effect(self) -> sparse.csr_array:
        """What each move adds to the rows' bounds, [row, move]."""
        shape = len(self.program.row_upper), self.effect.shape[1]
        return sparse.csr_array(shape) if self.added is None else -(self.program.matrix @ self.added)

    @cached_property
    def upper_range(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each column's upper bound can be."""
        return upper_range(self.program, self.effect)

    @property
    def traders(self) -> np.ndarray:
        """The columns that buy or sell, as a mask."""
        columns = self.tableau.columns
        return (columns.node < 0) & (columns.draw != 0) & (columns.oversteps == NO_LIMIT)

    @cached_property
    def most_cost(self) -> np.ndarray:
        """Each column's cost, where a store may do less than its columns say."""
        return np.where(self.tableau.columns.rival != 0, np.maximum(self.program.cost, 0), self.program.cost)

    def upper_at(self, vertex: np.ndarray) -> np.ndarray:
        return np.maximum(self.program.upper + self.effect @ vertex, self.program.lower)

    @cached_property
    def full_box(self) -> np.ndarray:
        """[2, column]: all that each decision can be in some case."""
        return np.array([self.program.lower, self.upper_range[1]])


def upper_range(program: Program, effect: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    fall, rise = effect.minimum(0).sum(axis=1), effect.maximum(0).sum(axis=1)
    return np.maximum(program.upper + fall, program.lower), program.upper + rise


def subproblems(problem: Problem, design: np.ndarray, modes: Modes | None) -> list[Subproblem]:
    result = []
    for index, (tableau, weight) in enumerate(zip(problem.tableaus, problem.weights, strict=True)):
        part, places = tableau.select(built_units(tableau, design))
        program, moves = part.program(design, part.columns.available), problem.moves[places]
        if modes is not None:
            program.upper[modes[index][places]] = 0
        per_available = part.columns.upper.at(design)
        effect = sparse.diags_array(np.where(np.isfinite(per_available), per_available, 0)) @ moves
        result.append(
            Subproblem(part, places, problem.network, weight, program, effect.tocsr(), moves.T @ part.columns.forgone)
        )
    return result


def leave_idle(parts: list[Subproblem], problem: Problem) -> float:
    """A bound that needs no solve: every plant idles, and the loads get what the net can carry."""
    cost, gains = 0.0, np.zeros(len(problem.budgets))
    for part in parts:
        rest = idle(part)
        saved = _saved_by_serving(part, rest)
        loads = np.flatnonzero(saved)
        cost += part.weight * (
            part.program.cost @ rest + part.program.offset - saved[loads] @ part.program.upper[loads]
        )
        gains += part.weight * (part.offset_effect - part.effect.T @ saved)
    return float(cost + gains @ problem.budgets.best_vertex(gains))


def _saved_by_serving(part: Subproblem, rest: np.ndarray) -> np.ndarray:
    """For each unit of a column's upper bound. A step's loads get one share of theirs, which keeps every limit."""
    tableau, columns, network = part.tableau, part.tableau.columns, part.network
    buys = part.traders & (columns.draw.real < 0) & np.isinf(part.program.upper)
    price = np.full(tableau.n_balances, np.inf)
    price[columns.balance[buys]] = part.program.cost[buys]
    loads = columns.sheddable & (columns.draw.real > 0) & ~np.isin(columns.unit, tableau.rows.unit) & (rest == 0)
    # A tariff or a target would make the purchase dearer than its price.
    loads &= tableau.shared.shape[1] == tableau.n_balances
    saved = np.zeros(len(rest))
    saved[loads] = np.maximum(-part.program.cost[loads] - columns.draw.real[loads] * price[columns.balance[loads]], 0)

    least, most = np.where(saved > 0, part.upper_range, 0)
    taken = tableau.excess_bound(network, rest + (least + most) / 2, most - least) - network.excess(
        tableau.demand(rest)
    )
    room = np.maximum(-tableau.excess(network, rest), 0)
    share = np.divide(room, taken, out=np.ones(room.shape), where=taken > room).min(axis=0, initial=1)
    return saved * share[columns.step]


def idle(part: Subproblem) -> np.ndarray:
    """Decisions that are feasible in every case: nothing drawn at any node, and each balance met from outside.

    Each limit that this breaks is overstepped as far as it may be.
    """
    columns, program = part.tableau.columns, part.program
    oversteps = columns.oversteps != NO_LIMIT
    values = np.select([oversteps, columns.draw == 0], [program.upper, _resting(part)], program.lower)
    needed = (program.row_upper - program.matrix @ values)[columns.balance]
    trading = part.traders & (columns.draw.real * needed > 0)
    values[trading] += needed[trading] / columns.draw.real[trading]
    # Another shared row, such as a target for autonomy, has a column that makes up for it at a price.
    for row in range(part.tableau.n_balances, part.tableau.shared.shape[1]):
        if not (entries := program.matrix[[row]].toarray()[0]).any():
            continue
        column = np.flatnonzero((entries < 0) & (columns.draw == 0) & (columns.node < 0))[0]
        values[column] += max(entries @ values - program.row_upper[row], 0) / -entries[column]
    return values


def _resting(part: Subproblem) -> np.ndarray:
    """For each column, the highest lower bound of its unit: a level that a store can keep all day."""
    unit = part.tableau.columns.unit
    level = np.zeros(unit[-1] + 1)
    np.maximum.at(level, unit, part.program.lower)
    return level[unit]
