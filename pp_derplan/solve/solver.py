"""The whole method: search for a design, prove its cost, and operate it in its dearest case."""

from collections.abc import Collection

import numpy as np

from pp_derplan.model.problem import Problem
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.closing import ROUNDS, Closer, Preference, Vetting
from pp_derplan.solve.exclusion import operate_exclusively
from pp_derplan.solve.keeping import Keeping, keeping_limits
from pp_derplan.solve.ledger import Ledger, Proven
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.plain import plain_loop
from pp_derplan.solve.record import Record
from pp_derplan.solve.recourse import Outcome
from pp_derplan.solve.search import Search
from pp_derplan.solve.trial import Trial

#: A gap of zero would ask for more than the LPs' tolerances can give.
_LEAST_GAP = 1e-7
#: After Ctrl-C, the seconds spent on an upper bound for the best design so far.
_AFTER_INTERRUPT_S = 2


class Solver:
    def __init__(
        self,
        adversary: Adversary,
        milp: MilpSolver,
        record: Record,
        clock: Clock,
        gap: float,
        accelerate: bool = True,
        prefer: Preference | None = None,
    ) -> None:
        self.adversary, self.record = adversary, record
        self._clock, self._accelerate, self._prefer = clock, accelerate, prefer
        self._gap = max(gap, _LEAST_GAP)
        self.search = Search(adversary, milp, record, clock)
        #: The verdict on the design that was proven last.
        self.keeping = Keeping(proven=False)
        self._restart(keep_cuts=False)

    @property
    def problem(self) -> Problem:
        return self.adversary.problem

    @property
    def proves_slowly(self) -> bool:
        """Whether the best design's proof will take about as long as finding it did."""
        return self._closer.sheds_heavily()

    def change_limits(
        self, problem: Problem, looser: bool, design: np.ndarray | None = None, n_lasting: int = 0
    ) -> None:
        """See ``Search.restart``."""
        self.adversary.aim_at(problem)
        self._restart(not looser, design, n_lasting)

    def _restart(self, keep_cuts: bool, design: np.ndarray | None = None, n_lasting: int = 0) -> None:
        self._ledger = Ledger(self.search, self._gap)
        self._closer = Closer(self._ledger, self._accelerate, self._prefer)
        with self._clock.suspended():
            self.search.restart(keep_cuts, design, n_lasting)
            self._ledger.enter_trivially(self.search.best)

    def find(self, rough_gap: float = 0) -> Trial:
        """The best design, not yet proven."""
        share = (0.35 if rough_gap else 0.5) if self._accelerate else 0.9
        with self._clock.share(self._closer.share_before_proof(share)):
            if self._accelerate:
                self.search.run(max(self._closer.search_gap, rough_gap), ROUNDS)
                if len(self.problem.investment.upgrades) and self._ledger.oversteps(self.search.best):
                    # That limit would be given up, and an upgrade that has not been tried may keep it.
                    self.search.run(max(self._closer.search_gap, rough_gap))
            else:
                plain_loop(self._ledger)
        if self._clock.ran_out and self.search.recorded.has_others:
            with self._clock.suspended():
                self.search.examine_best(max(self._gap, rough_gap))
        return self._closer.best()

    def resize(self, gap: float) -> Trial:
        """The same, sooner: mostly only the sizes follow a change of the limits."""
        with self._clock.share(0.35):
            self.search.resize(gap)
        return self._closer.best()

    def bound_roughly(self, trial: Trial) -> None:
        """A first bound, in the time that was kept for other checks if need be."""
        with self._clock.within_limit():
            self._closer.certify_with_own_modes(trial, roughly=True)

    def prove(self, vet: Vetting = lambda _: None) -> Proven:
        self._ledger.enter_trivially(self.search.best)
        with self._clock.share(1):
            self._closer.close(vet)
        if not (self._ledger.closed or self._ledger.lowest.searched or self._clock.interrupted):
            # The time that was kept for other checks is better spent on a first bound.
            with self._clock.within_limit():
                self._clock.check()
                vet(self._closer.best())
                self._closer.certify_with_own_modes(self._closer.best(), roughly=True)
        if self._clock.interrupted:
            with self._clock.share(1, _AFTER_INTERRUPT_S):
                self._closer.certify_with_own_modes(self.search.best)
        proven, self.keeping = keeping_limits(self._ledger, self._ledger.choice(), self._closer.few_moves)
        return proven

    def keep_to(self, trials: Collection[Trial]) -> Proven:
        """The best of some designs, with no more search."""
        proven = self._ledger.keep_to(trials)
        self.keeping = Keeping(proven=not self.adversary.at(proven.trial.design).problem.prices_oversteps)
        return proven

    def operate(self, trial: Trial) -> tuple[np.ndarray, list[Outcome]]:
        """The trial's worst case found, and the operation to report for it."""
        problem, design = self.adversary.at(trial.design).problem, trial.design
        modes = trial.modes if problem.fixed_modes else None
        milp = self.search.milp if self._clock.remaining_s > 0 else None
        with self._clock.suspended():
            vertex, cost = self.search.dearest(trial, [trial.vertex, *trial.suspects], milp)
            # If the search was cut short, the case that the lower bound rests on may not have been tried yet.
            for case in reversed(self.adversary.cases):
                if problem.gap(self.record.lower, cost) < -_LEAST_GAP:
                    vertex, cost = self.search.dearest(trial, [vertex, case], milp)
            shift, outcomes = problem.moves @ vertex, []
            for index, recourse in enumerate(self.adversary.at(design).recourses):
                options = [] if modes else [operate_exclusively(recourse, milp, design, shift, prefer=True)]
                if trial.modes:
                    options.append(recourse.solve(design, shift, trial.modes[index], prefer=True))
                outcomes.append(min(options, key=lambda outcome: outcome.cost))
        return vertex, outcomes
