"""The whole method: search for a design, prove its cost, and go back to the search with what the proof found."""

import math
from collections.abc import Callable

import numpy as np

from pp_derplan.model.problem import Problem
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.exclusion import operate_exclusively
from pp_derplan.solve.extensive import choose_modes, polished
from pp_derplan.solve.ledger import Ledger, Proven
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.plain import plain_loop
from pp_derplan.solve.record import Record
from pp_derplan.solve.recourse import Outcome
from pp_derplan.solve.safe_side import safe_side_candidate
from pp_derplan.solve.search import Candidate, Search
from pp_derplan.solve.stalling import Progress

#: Given a design and the cost that may be spent on it, another that the caller likes better.
Preference = Callable[[Adversary, Candidate, float], np.ndarray]

#: The share of the gap that the search aims for where a proof needs the rest, and where none does.
_SEARCH_SHARE, _SEARCH_SHARE_ALONE = 0.6, 0.9
#: The master solves between two proofs. The proof tells how small a gap is worth searching for.
_ROUNDS = 2
#: The proofs within which the gap must close noticeably; and the same where the proof alone misses the target.
_PATIENCE, _PATIENCE_OUT_OF_REACH = 8, 2
#: However wide a proof leaves the gap, the searches aim for a share of no more than this.
_WIDE_GAP = 0.02
#: A gap of zero would ask for more than the LPs' tolerances can give.
_LEAST_GAP = 1e-7
#: The size (moves × scenarios) up to which the exact subproblem has a chance where safe-side boxes fell short.
_NODAL_SIZE = 600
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
        self._robust = len(self.problem.budgets) > 0
        self._search_gap = self._gap * (_SEARCH_SHARE if self._robust else _SEARCH_SHARE_ALONE)
        self.search = Search(adversary, milp, record, clock)
        self._restart(keep_cuts=False)

    @property
    def problem(self) -> Problem:
        return self.adversary.problem

    def change_limits(self, problem: Problem, looser: bool) -> None:
        self.adversary.aim_at(problem)
        self._restart(keep_cuts=not looser)

    def _restart(self, keep_cuts: bool) -> None:
        self._ledger, self._tried_safe_side = Ledger(self.search, self._gap), False
        self._versions: dict[Candidate, list[Candidate]] = {}
        with self._clock.suspended():
            self.search.restart(keep_cuts)
            self._ledger.enter_trivially(self.search.best)

    def find(self, rough_gap: float = 0) -> Candidate:
        """The best design, not yet proven."""
        with self._clock.share(0.5 if self._accelerate else 0.9):
            if self._accelerate:
                self.search.run(max(self._search_gap, rough_gap), _ROUNDS)
            else:
                plain_loop(self._ledger)
        return self._finished(self.search.best)[0]

    def prove(self) -> Proven:
        self._ledger.enter_trivially(self.search.best)
        with self._clock.share(1):
            self._close_gap()
        if self._clock.interrupted:
            with self._clock.share(1, _AFTER_INTERRUPT_S):
                self._ledger.certify(self._provable(self.search.best))
        return self._ledger.choice()

    def _provable(self, candidate: Candidate) -> Candidate:
        """Under fixed modes, a bound counts only with modes that are fixed."""
        if not (self._robust and self.problem.fixed_modes):
            return candidate
        return Candidate(
            candidate.design, candidate.cost, candidate.vertex, modes=self._ledger.prover(candidate).modes()
        )

    def _close_gap(self) -> None:
        problem, ledger = self.problem, self._ledger
        small = self._robust and len(problem.budgets) * len(problem.stages) <= _NODAL_SIZE
        has_rivals = len(problem.stages[0].rivals) > 0
        fixed_modes = self._robust and problem.fixed_modes and has_rivals
        if not fixed_modes:
            if self._accelerate:
                self._prove_and_search(exact=False)
            if small:
                self._prove_and_search(exact=True)
        elif self._accelerate:
            with self._clock.share(0.4):
                self.search.run(self._search_gap)
            ledger.certify(self._provable(self._finished(self.search.best)[0]))
        if has_rivals and not ledger.closed and (fixed_modes or problem.surplus_costs or not self._robust):
            choose_modes(ledger, problem.investment.built(self._finished(self.search.best)[0].design), small)
            # Only where the modes matter can choosing them among all sites tell more than the cuts have.
            if not ledger.closed and (fixed_modes or (problem.surplus_costs and not self._robust)):
                choose_modes(ledger, None, small)

    def _prove_and_search(self, exact: bool) -> None:
        """Prove the best design; while the search's own gap is what keeps the bounds apart, search on."""
        search, ledger = self.search, self._ledger
        progress, out_of_reach = Progress(_PATIENCE), Progress(_PATIENCE_OUT_OF_REACH)
        while not ledger.closed and progress.made(self.record.upper - self.record.lower):
            best = search.best
            self._certify(best, exact)
            if (
                not (exact or ledger.closed or self._tried_safe_side)
                and self._robust
                and self._lost() > 0.8 * self._gap
            ):
                self._try_safe_side()
            if self._lost() >= self._gap and not out_of_reach.made(self.record.upper - self.record.lower):
                return
            wanted = self._search_gap_wanted()
            if not (ledger.closed or search.stalled) and self.problem.gap(self.record.lower, search.best.cost) > wanted:
                with self._clock.share(0.8):
                    search.run(wanted, _ROUNDS)
            elif search.best is best:
                return

    def _lost(self) -> float:
        """The part of the gap that is the proof's."""
        return self.problem.gap(self.search.best.cost, self.record.upper)

    def _search_gap_wanted(self) -> float:
        """What the proof leaves of the gap. Where it leaves nothing, the search need only be small beside it."""
        lost = self._lost()
        if lost >= self._gap:
            return min(lost, _WIDE_GAP) / 8 if lost < 1 else self._search_gap
        return min(max(0.9 * (self._gap - lost), self._gap / 20), self._search_gap)

    def _certify(self, candidate: Candidate, exact: bool = False) -> None:
        for version in self._finished(candidate):
            self._ledger.certify(version, exact)

    def _try_safe_side(self) -> None:
        """A design sized for the proof's own restriction costs a little more, but is proven at once."""
        self._tried_safe_side = True
        safe = safe_side_candidate(self.search, max(self._gap, min(self._lost(), _WIDE_GAP) / 2) / 8)
        if safe is not None:
            self.search.confirm(safe, self._ledger.slack / 10)
            self.search.candidates.append(safe)
            self._certify(safe)

    def _finished(self, candidate: Candidate) -> list[Candidate]:
        """The versions of a candidate to prove, in turn: the caller's, if it costs about the same, and its own."""
        if candidate not in self._versions:
            versions = self._versions[candidate] = [candidate]
            with self._clock.share(0.3):
                versions[0] = own = polished(self._ledger, candidate)
                spare = self._ledger.slack / 5
                design = own.design if self._prefer is None else self._prefer(self.adversary, own, spare)
                if design is not own.design:
                    moved = Candidate(design, -math.inf, own.vertex)
                    self.search.confirm(moved, spare / 5)
                    if moved.cost <= own.cost + spare:
                        versions.insert(0, polished(self._ledger, moved))
        return self._versions[candidate]

    def operate(self, candidate: Candidate) -> tuple[np.ndarray, list[Outcome]]:
        """The candidate's worst case found, and the operation to report for it."""
        problem, design = self.problem, candidate.design
        modes = candidate.modes if problem.fixed_modes else None
        milp = self.search.milp if self._clock.remaining_s > 0 else None
        with self._clock.suspended():
            # If the search was cut short, the case that the lower bound rests on may not have been tried yet.
            worst = self.adversary.evaluate(design, candidate.vertex, modes)
            for case in reversed(self.adversary.cases):
                if problem.gap(self.record.lower, problem.investment.cost(design) + worst.cost) < -_LEAST_GAP:
                    worst = max(worst, self.adversary.evaluate(design, case, modes), key=lambda found: found.cost)
            outcomes = []
            for index, recourse in enumerate(self.adversary.recourses):
                options = [] if modes else [operate_exclusively(recourse, milp, design, worst.shift, prefer=True)]
                if candidate.modes:
                    options.append(recourse.solve(design, worst.shift, candidate.modes[index], prefer=True))
                outcomes.append(min(options, key=lambda outcome: outcome.cost))
        return worst.vertex, outcomes
