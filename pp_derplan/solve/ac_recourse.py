"""A scenario's operation within the limits of AC: solve, run the power flow, add rows where it objects, and repeat."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, replace

import numpy as np

from pp_derplan.model.ac_limits import Solved
from pp_derplan.model.ac_rows import AcRows, Drafts, Origin
from pp_derplan.model.network import Network
from pp_derplan.model.program import Program
from pp_derplan.model.tableau import Tableau
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.highs import FEASIBILITY, Infeasible, Lp, LpSolution
from pp_derplan.solve.recourse import LIMITS_PER_ROUND, Outcome, Recourse, worst_limits

#: A price below this is the LP's rounding, and so are losses.
_ROUNDING = 3 * FEASIBILITY
#: A limit mostly holds after three rows in its step. After so many, each local one keeps further from it.
_EXACT_ROWS, _MORE_CAUTION = 6, 2
#: A limit that is still broken after so many rows is taken to be so because a tap has moved.
_ROWS_AT_TAP = 5
#: The most rows for one limit in one step and one solve, by whether they are local.
_MOST_ROWS = {False: 14, True: 30}
#: The share of the gap by which an operation may misjudge its losses, and the least such share of them.
_LOSS_GAP_SHARE, _LEAST_LOSS_ERROR = 0.2, 1e-7
#: Load that is shed for no more than the tolerances is served instead, if it is less than this in units of the base.
_SLIVER = 1e-4


def recourse_for(tableau: Tableau, network: Network, clock: Clock | None = None) -> Recourse:
    """``network`` is the lossless one."""
    return Recourse(tableau, network, clock) if tableau.ac is None else AcRecourse(tableau, clock)


class AcRecourse(Recourse):
    """If the tableau ``is_relaxed``, it gets valid rows alone, unless a ``real`` operation is asked for."""

    network: AcRows

    def __init__(self, tableau: Tableau, clock: Clock | None) -> None:
        assert tableau.ac is not None
        super().__init__(tableau, AcRows(tableau.ac, tableau), clock)
        self._ac, self._local = tableau.ac, np.empty(0, dtype=int)
        #: The latest power flow; whether the last operation needed rows; and by limit and step, its rows in that solve.
        self._solved: Solved | None = None
        self._flowed: np.ndarray | None = None
        self._n_rows = np.zeros((len(self._ac) - self._ac.first, tableau.n_steps), dtype=np.int8)
        self._is_real = self._holds = True
        #: Whether a programme has been infeasible, so that no row may cut idling off.
        self._is_guarded = False
        #: Whether a limit may be passed by the AC check's tolerance.
        self._is_lenient = False
        #: Whether the local rows count on where the taps rest. They do only to avoid shedding load.
        self._follows_taps = False

    def solve(
        self,
        design: np.ndarray,
        shift: np.ndarray | float = 0,
        closed: np.ndarray | None = None,
        prefer: bool = False,
        real: bool = False,
    ) -> Outcome:
        is_real, is_relaxed = real or closed is not None, self.tableau.is_relaxed
        self._n_rows[:], self._is_guarded, self._is_real = 0, False, not is_relaxed
        if is_relaxed or self._follows_taps:
            self._drop(self._local)
        self._follows_taps = False
        outcome = self._solve(design, shift, closed, prefer)
        if is_real and not self._holds and is_relaxed:
            self._is_real, known = True, self.binding.copy()
            self._n_rows[:] = 0
            outcome, self.binding = self._solve(design, shift, closed, prefer), known
        if is_real and self._ac.feeder.regulators and len(self._local) and outcome.withheld > _SLIVER and outcome.sheds:
            self._drop(self._local)
            self._n_rows[:], self._follows_taps, known = 0, True, self.binding.copy()
            outcome, self.binding = self._solve(design, shift, closed, prefer), known
        if is_real and len(outcome.limits) and 0 < outcome.withheld < _SLIVER:
            outcome = self._without_sliver(outcome, lambda: self._solve(design, shift, closed, prefer))
        solved = self._power_flow(outcome.solution.values)
        if is_real and self._ac.options.count_losses:
            outcome = self._with_true_losses(outcome, solved)
        return replace(outcome, is_loose=not self._holds, severity=solved.severity)

    def _solve(self, design: np.ndarray, shift: np.ndarray | float, closed: np.ndarray | None, prefer: bool) -> Outcome:
        try:
            return super().solve(design, shift, closed, prefer)
        except Infeasible:
            if not len(self._local):
                raise
        # A tangent can be far too strict away from its own operation.
        self._drop(self._local)
        self._is_guarded, self._n_rows[:] = True, 0
        return super().solve(design, shift, closed, prefer)

    @property
    def n_binding(self) -> int:
        row, step = np.divmod(np.array(list(self.binding), dtype=int), self.tableau.n_steps)
        counts = np.unique(self.network.base[row] * self.tableau.n_steps + step, return_counts=True)[1]
        return int(np.minimum(counts, _MOST_ROWS[False]).sum())

    def start_like(self, other: Recourse, design: np.ndarray) -> None:
        """Rows serve only the operation that they were made for."""

    def take_over(self, other: Recourse) -> None:
        """Nor do they hold under other upgrades."""

    def _within_limits(self, solve: Callable[[], LpSolution], has_prices: bool = True) -> LpSolution:
        while True:
            solution = solve()
            if not (self._added_angles(solution) or self._added_rows(solution, has_prices)):
                return solution

    def _added_angles(self, solution: LpSolution) -> bool:
        if not len(angles := self._ac.angles):
            return False
        excess = self._part.excess(self._ac.network, solution.values)[angles]
        if len(violated := worst_limits(angles, excess, self._ac.network.room, self._limits)):
            self._add_limits(violated)
        return bool(len(violated))

    def _power_flow(self, values: np.ndarray) -> Solved:
        """Of the dispatch, whose banks switch whole steps. Only the steps that have changed are solved again."""
        demand, switched = self._part.ac_demand(values, in_whole_steps=self._is_real)
        flowed = np.hstack([demand, switched])
        if self._solved is None or self._flowed is None:
            self._solved = self._ac.solve(demand, switched)
        elif (changed := (abs(flowed - self._flowed) > FEASIBILITY / 1000).any(axis=1)).any():
            anew = self._ac.solve(demand[changed], switched[changed])
            if len(anew.vm_pu) != len(self._solved.vm_pu):
                anew, self._solved, changed = self._ac.solve(demand, switched), None, changed | True
            self._solved = anew if self._solved is None else _with_steps(self._solved, changed, anew)
        self._flowed = flowed
        return self._solved

    def _added_rows(self, solution: LpSolution, has_prices: bool) -> bool:
        """Add rows where AC objects, and move the local ones that bind where it has room."""
        ac, values, solved = self._ac, solution.values, self._power_flow(solution.values)
        base = np.arange(ac.first, len(ac))
        excess = solved.excess - self._part.reliefs_of(ac, values)
        allowed = self._allowed(solution, solved, has_prices)
        is_broken = excess > allowed
        # A step without a power flow needs less load, wherever its voltage was lowest before it lost that.
        for at in np.flatnonzero(np.isinf(solved.severity)):
            is_broken[np.where(ac.kind[base] == "min_vm_pu", excess[:, at], -np.inf).argmax(), at] = True
        self._holds = not is_broken.any()
        row, step = self._worst(is_broken & (self._n_rows < _MOST_ROWS[self._is_real]), excess)
        spare = self._with_room(solution, excess < -allowed) if has_prices and self._is_real else np.empty(0, dtype=int)
        if not (len(row) or len(spare)):
            return False
        moved = np.divmod(self._limits[spare], self.tableau.n_steps)
        row, step = np.r_[row, self.network.base[moved[0]] - ac.first], np.r_[step, moved[1]]
        drafts, origin = self._drafts(base[row], step, solved)
        cut_off = self._excess_of(drafts, values)
        # Where whole steps have broken a limit, its row must also move the share that the programme asks for.
        short = np.where(is_broken[row, step] & self._is_real, np.maximum(excess[row, step] - cut_off, 0), 0)
        drafts = replace(drafts, room=drafts.room - np.nan_to_num(short, posinf=0) - self._caution(row, step))
        drafts = self.network.kept_by_idling(drafts) if self._is_guarded or not self._is_real else drafts
        cut_off, is_moved = self._excess_of(drafts, values), np.arange(len(row)) >= len(row) - len(spare)
        tolerance = np.minimum(allowed[row, step] / 2, np.append(ac.inset, _ROUNDING)[np.minimum(row, len(ac.inset))])
        useful = np.where(is_moved, cut_off < -tolerance, cut_off > tolerance) & np.isfinite(drafts.room)
        self._n_rows[row, step] += 1
        if not self._is_real:
            # A chord is much the same from one round to the next.
            self._n_rows[row[~useful], step[~useful]] = _MOST_ROWS[False]
        if useful.any():
            self._drop(self._limits[spare[useful[is_moved]]])
            limits = self.network.add(drafts, origin, np.flatnonzero(useful))
            self._add_limits(limits)
            self._local = np.append(self._local, limits) if self._is_real else self._local
        return bool(useful.any())

    def _allowed(self, solution: LpSolution, solved: Solved, has_prices: bool) -> np.ndarray:
        """[row of AC, step]: the excess that counts as none."""
        ac, n_limits = self._ac, len(self._ac.allowance)
        allowed = np.where(self._is_lenient | (ac.inset == 0), ac.allowance, ac.inset / 2)[:, None].repeat(
            self.tableau.n_steps, 1
        )
        if not ac.options.count_losses:
            return allowed
        # Losses need only be as exact as their cost is. Those that are free now may be bought once they are counted.
        share, columns = max(_LOSS_GAP_SHARE * ac.options.gap, _LEAST_LOSS_ERROR), self._part.losses.T
        price = (self._part.columns.cost - self._part.shared @ solution.row_duals[: self._part.shared.shape[1]])[
            columns
        ]
        price = np.vstack(
            [np.maximum(price, 1) if ac.options.loss_price_per_mwh is None else price, -price * (not self._is_guarded)]
        )
        cost = abs(self._part.columns.cost @ solution.values + self._program.offset) / columns.size
        by_cost = np.divide(cost, price, out=np.full(price.shape, np.inf), where=(price > _ROUNDING) & has_prices)
        return np.vstack([allowed, share * np.maximum(by_cost, abs(solved.excess[n_limits:])) + _ROUNDING])

    def _worst(self, is_broken: np.ndarray, excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As rows of AC and steps: each step's losses, and the limits that it breaks most in relation to their room."""
        room = np.pad(self._ac.room, (0, len(excess) - len(self._ac.room)), constant_values=1e-300)
        row, step = np.nonzero(is_broken)
        order = np.lexsort((-excess[row, step] / room[row], step))
        row, step = row[order], step[order]
        rank = np.arange(len(step)) - np.searchsorted(step, step)
        kept = (rank < LIMITS_PER_ROUND) | (row >= len(self._ac.room))
        return row[kept], step[kept]

    def _with_room(self, solution: LpSolution, has_room: np.ndarray) -> np.ndarray:
        """The places in the programme of the local rows that have a price, though AC has room at their limits."""
        if not len(self._local):
            return self._local
        places = np.flatnonzero(solution.row_duals[len(self._program.row_upper) :] != 0)
        places = places[np.isin(self._limits[places], self._local)]
        row, step = np.divmod(self._limits[places], self.tableau.n_steps)
        at = self.network.base[row] - self._ac.first, step
        return places[has_room[at] & (self._n_rows[at] < _EXACT_ROWS)]

    def _drafts(self, base: np.ndarray, step: np.ndarray, solved: Solved) -> tuple[Drafts, Origin]:
        if not self._is_real:
            return self.network.valid(base, step, solved[step])
        at = base - self._ac.first, step
        at_edge = (not self._follows_taps) | ((self._n_rows[at] >= _ROWS_AT_TAP) & (solved.excess[at] > 0))
        return self.network.local(base, step, solved[step], at_edge, self._is_guarded)

    def _excess_of(self, drafts: Drafts, values: np.ndarray) -> np.ndarray:
        demand, switched = (own[drafts.step].T for own in self._part.ac_demand(values, in_whole_steps=False))
        relief = self._part.reliefs_of(self._ac, values)[drafts.base - self._ac.first, drafts.step]
        return self.network.reached(drafts.sensitivity, demand, switched) - relief - drafts.room

    def _caution(self, row: np.ndarray, step: np.ndarray) -> np.ndarray:
        """How much further than its inset a local row keeps from a limit that several have failed to keep."""
        inset = np.append(self._ac.inset, 0)[np.minimum(row, len(self._ac.inset))]
        failures = self._n_rows[row, step] - float(_EXACT_ROWS)
        return inset * _MORE_CAUTION**failures * (failures >= 0) * (self._is_real and not self._is_lenient)

    def _drop(self, limits: np.ndarray) -> None:
        """They stay in the programme, without a bound, until it is built anew."""
        if len(limits):
            self._widen(limits, np.inf)
            self._local = np.setdiff1d(self._local, limits)
            self._recent = [np.setdiff1d(recent, limits) for recent in self._recent]

    def _widen(self, limits: np.ndarray, by: np.ndarray | float) -> None:
        self.network.widen(limits // self.tableau.n_steps, by)
        places = np.flatnonzero(np.isin(self._limits, limits))
        room = self._part.limit_values(self.network, self._limits[places])[1]
        self._lp.set_row_bounds(len(self._program.row_upper) + places, np.full(len(places), -np.inf), room)

    def _without_sliver(self, outcome: Outcome, solve: Callable[[], Outcome]) -> Outcome:
        """A design that was sized to a limit's tolerance may use that tolerance, rather than shed next to nothing."""
        base = self.network.base[self._limits // self.tableau.n_steps] - self._ac.first
        is_limit = (base >= 0) & (base < len(self._ac.allowance))
        limits, leeway, holds = self._limits[is_limit], 0.9 * self._ac.allowance[base[is_limit]], self._holds
        self._widen(limits, leeway)
        self._n_rows[:], self._is_real, self._is_lenient, known = _EXACT_ROWS, True, True, self.binding.copy()
        try:
            eased = solve()
        finally:
            self._widen(limits, -leeway)
            self.binding, self._is_lenient = known, False
        if eased.withheld < outcome.withheld and self._holds:
            return eased
        self._holds = holds
        return outcome

    def _with_true_losses(self, outcome: Outcome, solved: Solved) -> Outcome:
        """The same operation of the net, with what the substation then trades. It keeps its prices."""
        part, program, values = self._part, self._program, outcome.solution.values.copy()
        values[part.losses] = solved.excess[len(self._ac.allowance) :][: part.losses.shape[1]].T
        is_free = part.columns.node < 0
        is_free[part.losses] = False
        shared, free = slice(part.shared.shape[1]), np.flatnonzero(is_free)
        left = part.shared.T @ np.where(is_free, 0, values)
        trade = Program(
            program.cost[free],
            program.lower[free],
            program.upper[free],
            part.shared[free].T.tocsr(),
            program.row_lower[shared] - left,
            program.row_upper[shared] - left,
            np.zeros(len(free), dtype=bool),
            0,
        )
        # Fewer losses than were counted may pass a cap on the feed-in. The operation then stands as it was.
        with suppress(Infeasible):
            values[free] = Lp(trade).solve().values
            cost = float(part.columns.cost @ values + program.offset)
            return replace(outcome, solution=replace(outcome.solution, values=values), cost=cost)
        return outcome

    def _each_broken_limit(self, part: Tableau, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ac, self._is_real = self._ac, not self.tableau.is_relaxed
        solved = ac.solve(*part.ac_demand(values, in_whole_steps=False))
        excess = (solved.excess - part.reliefs_of(ac, values))[: len(ac.allowance)]
        row = np.flatnonzero(excess.max(axis=1) > ac.allowance)
        if not len(row):
            return row, np.empty(0)
        drafts, origin = self._drafts(ac.first + row, excess[row].argmax(axis=1), solved)
        drafts = self.network.kept_by_idling(drafts)
        demand, switched = (own[drafts.step].T for own in part.ac_demand(values, in_whole_steps=False))
        cut_off = self.network.reached(drafts.sensitivity, demand, switched) - drafts.room
        cut_off -= part.reliefs_of(ac, values)[row, drafts.step]
        useful = np.flatnonzero(cut_off > ac.allowance[row])
        return self.network.add(drafts, origin, useful), cut_off[useful]


def _with_steps(solved: Solved, steps: np.ndarray, anew: Solved) -> Solved:
    arrays = [getattr(solved, field.name).copy() for field in fields(Solved)]
    for array, field in zip(arrays, fields(Solved), strict=True):
        array[..., steps] = getattr(anew, field.name)
    return Solved(*arrays)
