"""One scenario's operation for a given design: a warm LP that holds only the built units and the limits that bind."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pp_derplan.model.ac_rows import AcRows
from pp_derplan.model.network import LIMIT_TOLERANCE, Network
from pp_derplan.model.program import Builder, Program
from pp_derplan.model.tableau import Tableau
from pp_derplan.solve import ties
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.condensed import CondensedLp
from pp_derplan.solve.highs import Infeasible, Lp, LpSolution

#: The most limits that enter for one step at a time. Neighbouring limits are alike, so a few cure the rest.
LIMITS_PER_ROUND = 3
#: A power below this share of the base is the LP's rounding.
NO_POWER = 1e-7
#: With more limits than these for each step, most belong to days long past, and cost more than the basis saves.
_LIMITS_CARRIED = 15
#: Units that are no longer built stay in the LP, to keep its basis, until there are this many more than built ones.
_SPARE_UNITS = 6
#: The LP is built anew once it holds more limits than these for each step, besides those that were lately priced.
_IDLE_LIMITS = 20
#: It then starts with the limits that had a price in so many of the latest solves.
_RECENT_SOLVES = 10
#: From so many decisions on, condensing the LP saves more time than it takes.
CONDENSED_FROM = 1500
#: A limit that is eased by this share of its excess still has a price, which is that of the first remedy.
_EASED_SHARE = 0.999


@dataclass(frozen=True)
class Outcome:
    """An optimal operation. ``part`` is the tableau of the units in the LP, and ``columns`` its place in the whole."""

    tableau: Tableau
    network: Network | AcRows
    part: Tableau
    columns: np.ndarray
    #: The part's availabilities, after any moves.
    available: np.ndarray
    solution: LpSolution
    cost: float
    #: The limits with a price, numbered row × steps + step, and the cost's derivative with respect to their room.
    limits: np.ndarray
    limit_duals: np.ndarray
    #: Whether it keeps only a relaxation of AC's limits; and under those, ``Solved.severity``.
    is_loose: bool = False
    severity: np.ndarray | float = 0

    @cached_property
    def decisions(self) -> np.ndarray:
        values = np.zeros(len(self.tableau.columns.cost))
        values[self.columns] = self.solution.values
        return values

    @property
    def demand(self) -> np.ndarray:
        """Complex [step, node]."""
        return self.part.demand(self.solution.values)

    @property
    def sheds(self) -> bool:
        """Whether any load goes unserved. For an operation without moves."""
        columns = self.part.columns
        return bool(((columns.available - self.solution.values)[columns.sheddable] > NO_POWER).any())

    @property
    def withheld(self) -> float:
        """The most that is shed, curtailed against the rule or overstepped at a price, in any one place and step."""
        part, values = self.part, self.solution.values
        amounts = np.r_[(self.available - values)[part.columns.sheddable | part.is_firm], values[part.priced_oversteps]]
        return float(amounts[amounts > NO_POWER / 10].max(initial=0))

    @property
    def overstepped(self) -> np.ndarray:
        """The limits of the network, numbered name × steps + step, that the operation pays for overstepping."""
        return self.part.named(self.network, self.part.overstepped(self.solution.values))

    @property
    def unkept(self) -> np.ndarray:
        """Those, and the generators that it curtails against the rule."""
        return np.r_[self.overstepped, self.part.curtailed(self.solution.values, self.available)]

    @property
    def costs_by_step(self) -> np.ndarray:
        columns = self.part.columns
        return np.bincount(columns.step, columns.cost * self.solution.values + columns.forgone * self.available)

    @property
    def row_duals(self) -> np.ndarray:
        """Of the whole tableau's rows; 0 for those of a unit that is not in the LP."""
        present = np.isin(self.tableau.rows.unit, np.append(self.part.columns.unit, -1))
        duals = np.zeros(len(present))
        duals[present] = self.solution.row_duals[: present.sum()]
        return duals

    @property
    def shared_duals(self) -> np.ndarray:
        return self.solution.row_duals[: self.tableau.shared.shape[1]]

    @cached_property
    def priced_cost(self) -> np.ndarray:
        """Each column's cost, built or not, once it pays for its use of the shared rows and the network."""
        return self.tableau.columns.cost - self.tableau.shared @ self.shared_duals + self.network_cost

    @property
    def reduced_cost(self) -> np.ndarray:
        """The same, once it also pays for its unit's own rows; 0 for a column that is not in the LP."""
        values = np.zeros(len(self.tableau.columns.cost))
        values[self.columns] = self.solution.column_duals
        return values

    @cached_property
    def network_cost(self) -> np.ndarray:
        """What each column pays to the limits."""
        columns = self.tableau.columns
        if not len(self.limits):
            return np.zeros(len(columns.cost))
        row, step = np.divmod(self.limits, self.tableau.n_steps)
        sensitivity = self.network.sensitivity(row)
        price = np.zeros((self.tableau.n_steps, sensitivity.shape[1]), dtype=complex)
        np.subtract.at(price, step, self.limit_duals[:, None] * sensitivity)
        return (price[columns.step, self.tableau.sensed_at] * columns.draw).real * (columns.node >= 0)


def built_units(tableau: Tableau, design: np.ndarray) -> np.ndarray:
    """The units that need no investment, or have some."""
    columns = tableau.columns
    units = np.zeros(columns.unit[-1] + 1, dtype=bool)
    units[columns.unit[np.append(design, 1)[columns.upper.index] > 0]] = True
    return units


def worst_limits(rows: np.ndarray, excess: np.ndarray, room: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The limits, other than those ``present``, that each step oversteps most in relation to their room.

    ``excess`` is [one of the rows, step], and limits are numbered row × steps + step.
    """
    place, step = np.nonzero(excess > LIMIT_TOLERANCE)
    if not len(place):
        return place
    limits = rows[place] * excess.shape[1] + step
    order = np.lexsort((-excess[place, step] / (abs(room[rows[place]]) + LIMIT_TOLERANCE), step))
    order = order[~np.isin(limits[order], present)]
    return limits[order][np.arange(len(order)) - np.searchsorted(step[order], step[order]) < LIMITS_PER_ROUND]


class Recourse:
    def __init__(self, tableau: Tableau, network: Network | AcRows, clock: Clock | None = None) -> None:
        self.tableau, self.network, self._clock = tableau, network, clock
        #: Every limit that has had a price.
        self.binding: set[int] = set()
        self._recent: list[np.ndarray] = []
        self._units: np.ndarray | None = None
        self._limits: np.ndarray = np.empty(0, dtype=int)

    @property
    def binds_now(self) -> bool:
        """Whether a limit had a price in the latest solve."""
        return any(map(len, self._recent[-1:]))

    @property
    def n_binding(self) -> int:
        """It rises with ``binding``, but only finitely often."""
        return len(self.binding)

    def solve(
        self,
        design: np.ndarray,
        shift: np.ndarray | float = 0,
        closed: np.ndarray | None = None,
        prefer: bool = False,
        real: bool = False,
    ) -> Outcome:
        """Operate a design with the availabilities shifted, and the closed columns fixed at zero.

        ``prefer`` breaks ties between dispatches of equal cost, which spoils the prices for cuts. An operation that is
        ``real``, or has columns closed, keeps the limits themselves where cuts have only a relaxation of them.
        """
        available = np.maximum(self.tableau.columns.available + shift, 0)
        self._load(design, available)
        program = self._part.program(design, available[self._columns])
        if closed is not None:
            program.upper[closed[self._columns]] = 0
        if prefer:
            program = ties.preferring(self._part, program)
        self._update(program)
        solution = self._within_limits(lambda: self._lp.solve(self._clock))
        if prefer and ties.needs_settling(self._part, solution):
            solution = self._settled(solution)
        duals = solution.row_duals[len(program.row_upper) :] * self._scales
        priced = self._limits[duals != 0]
        self.binding.update(priced.tolist())
        self._recent = [*self._recent[1 - _RECENT_SOLVES :], priced]
        cost = float(self._part.columns.cost @ solution.values + program.offset)
        return Outcome(
            self.tableau,
            self.network,
            self._part,
            self._columns,
            available[self._columns],
            solution,
            cost,
            priced,
            duals[duals != 0],
        )

    def limit_by_limit(self, design: np.ndarray, shift: np.ndarray | float = 0) -> Iterator[Outcome]:
        """For each limit that the operation would break if there were none, the prices at which it begins to give way.

        Each outcome's cost is the Lagrangian at those prices, so it gives a valid cut. Next to nothing is shed in it,
        so that cut vanishes only for designs that keep the limit with all load served.
        """
        free = _Eased(self, np.empty(0, dtype=int), np.empty(0)).solve(design, shift)
        for limit, excess in zip(*self._each_broken_limit(free.part, free.solution.values), strict=True):
            # Where the first remedy is free, as generation is in an outage, only the limit itself has a price.
            for eased in (_EASED_SHARE * excess, 0):
                outcome = _Eased(self, np.array([limit]), np.array([eased])).solve(design, shift)
                if outcome.limit_duals.any():
                    yield replace(outcome, cost=outcome.cost - float(outcome.limit_duals.sum()) * eased)
                    break

    def meet(self, part: Tableau, values: np.ndarray) -> bool:
        """Count the limits as binding that some operation of some of its units breaks. Returns whether any is new."""
        known = self.n_binding
        self.binding.update(self._each_broken_limit(part, values)[0].tolist())
        return self.n_binding > known

    def _each_broken_limit(self, part: Tableau, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each in its worst step, numbered row × steps + step; and its excess there."""
        assert isinstance(self.network, Network)
        rows, excess = part.near_excess(self.network, values)
        order = np.argsort(-excess.max(axis=1), kind="stable")[: (excess > LIMIT_TOLERANCE).any(axis=1).sum()]
        # A rating has a row for each side of its polygon, and the worst stands for all.
        worst = order[np.unique(self.network.names(rows[order]), return_index=True)[1]]
        return rows[worst] * self.tableau.n_steps + excess[worst].argmax(axis=1), excess[worst].max(axis=1)

    def _within_limits(self, solve: Callable[[], LpSolution], has_prices: bool = True) -> LpSolution:
        """``has_prices`` is whether the duals that ``solve`` returns are those of the cost."""
        assert isinstance(self.network, Network)
        while True:
            solution = solve()
            violated = worst_limits(
                *self._part.near_excess(self.network, solution.values), self.network.room, self._limits
            )
            if not len(violated):
                return solution
            self._add_limits(violated)

    def _settled(self, first: LpSolution) -> LpSolution:
        """The optimum that waits least and gives the least Q, with the prices of the first."""
        least, basis = first, lambda: self._lp.basis if isinstance(self._lp, Lp) else None
        with suppress(Infeasible):
            least = self._within_limits(
                lambda: ties.among_optima(self._part, self.last_program(), first, basis()).solve(self._clock),
                has_prices=False,
            )
        row_duals = np.pad(first.row_duals, (0, self._lp.n_rows - len(first.row_duals)))
        return replace(first, values=least.values, row_duals=row_duals)

    def start_like(self, other: "Recourse", design: np.ndarray) -> None:
        """Start from the limits and the basis of another day, just solved for the same design."""
        self._load(design, self.tableau.columns.available)
        alike = other._part.matrix.shape == self._part.matrix.shape
        if len(other._limits) > _LIMITS_CARRIED * self.tableau.n_steps or not alike:
            self._add_limits(other._recent[-1])
        else:
            self._add_limits(other._limits)
            self._lp.start_like(other._lp)  # type: ignore[arg-type]

    def take_over(self, other: "Recourse") -> None:
        """Start from the limits that bound in the same horizon under other upgrades."""
        if other.network.kind is self.network.kind:
            self.binding, self._recent = other.binding, other._recent[-2:]

    def last_program(self) -> Program:
        """The programme last solved, with the limits that it had."""
        builder = Builder()
        columns = builder.add_program(self._program)
        matrix, room, _ = self._part.limit_rows(self.network, self._limits)
        builder.add_rows(-np.inf, room, (matrix, columns))
        return builder.build()

    def _load(self, design: np.ndarray, available: np.ndarray) -> None:
        """Build the LP anew if it lacks a unit of the design, or has gathered too much that is of no more use."""
        needed, loaded = built_units(self.tableau, design), self._units
        if loaded is not None:
            spare = loaded.sum() - needed.sum() - _SPARE_UNITS
            idle_limits = len(self._limits) - _IDLE_LIMITS * self.tableau.n_steps - 2 * sum(map(len, self._recent[-2:]))
            if not (needed & ~loaded).any() and spare <= needed[self.tableau.sited_units].sum() and idle_limits <= 0:
                return
        self._units = needed
        self._part, self._columns = self.tableau.select(needed)
        self._program = self._part.program(design, available[self._columns])
        large = len(self._columns) >= CONDENSED_FROM
        self._lp: Lp | CondensedLp = CondensedLp(self._part, self._program) if large else Lp(self._program)
        self._limits, self._scales = np.empty(0, dtype=int), np.empty(0)
        if self._recent:
            self._add_limits(np.unique(np.concatenate(self._recent)))

    def _update(self, program: Program) -> None:
        last, self._program = self._program, program
        columns = np.flatnonzero((program.lower != last.lower) | (program.upper != last.upper))
        self._lp.set_bounds(columns, program.lower[columns], program.upper[columns])
        rows = np.flatnonzero((program.row_lower != last.row_lower) | (program.row_upper != last.row_upper))
        self._lp.set_row_bounds(rows, program.row_lower[rows], program.row_upper[rows])
        if program.cost is not last.cost:
            self._lp.set_costs(program.cost)

    def _add_limits(self, limits: np.ndarray, eased: np.ndarray | float = 0) -> None:
        matrix, room, scales = self._part.limit_rows(self.network, limits)
        self._lp.add_rows(matrix, room + eased * scales)
        self._limits, self._scales = np.append(self._limits, limits), np.append(self._scales, scales)


def looseness(recourse: Recourse, outcome: Outcome, design: np.ndarray) -> float:
    """What the real operation costs beyond an outcome of the relaxation, where no adversary moves."""
    return max(recourse.solve(design, real=True).cost - outcome.cost, 0) if outcome.is_loose else 0


class _Eased(Recourse):
    """The same operation with only some of the limits, and more room in those."""

    def __init__(self, whole: Recourse, limits: np.ndarray, eased: np.ndarray) -> None:
        super().__init__(whole.tableau, whole.network, whole._clock)
        self._limited, self._eased = limits, eased

    def _within_limits(self, solve: Callable[[], LpSolution], has_prices: bool = True) -> LpSolution:
        if len(self._limited):
            self._add_limits(self._limited, self._eased)
        return solve()
