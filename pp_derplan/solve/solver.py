"""The whole method: search for a design, prove its cost, and go back to the search with what the proof found."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_derplan.model.problem import Problem
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.exclusion import operate_exclusively
from pp_derplan.solve.held import solve_held
from pp_derplan.solve.milp import Effort, MilpSolver
from pp_derplan.solve.proof.prover import Prover
from pp_derplan.solve.proof.subproblem import Proof
from pp_derplan.solve.record import Record
from pp_derplan.solve.recourse import Outcome
from pp_derplan.solve.safe_side import safe_side_candidate
from pp_derplan.solve.search import Candidate, Search
from pp_derplan.solve.stalling import Progress

#: Given a design and the cost that may be spent on it, another that the caller likes better.
Preference = Callable[[Adversary, Candidate, float], np.ndarray]

#: The share of the gap that the search aims for where a proof needs the rest, and where none does.
_SEARCH_SHARE, _SEARCH_SHARE_ALONE = 0.6, 0.9
#: A gap of zero would ask for more than the LPs' tolerances can give.
_LEAST_GAP = 1e-7
#: The size (moves × scenarios) up to which the exact subproblem has a chance where safe-side boxes fell short.
_NODAL_SIZE = 400
#: The nodes of a master that holds operations.
_HELD_NODES = 1000
#: The most solves of an extensive form, each with the limits that the last one broke.
_POLISHES = 10
#: After Ctrl-C, the seconds spent on an upper bound for the best design so far.
_AFTER_INTERRUPT_S = 2


@dataclass(frozen=True)
class Proven:
    candidate: Candidate
    upper: float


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
        self._milp, self._clock, self._accelerate, self._prefer = milp, clock, accelerate, prefer
        self._gap = max(gap, _LEAST_GAP)
        self.search = Search(adversary, milp, record, clock)
        self._restart(keep_cuts=False)

    @property
    def problem(self) -> Problem:
        return self.adversary.problem

    def change_limits(self, problem: Problem, looser: bool) -> None:
        self.adversary.aim_at(problem)
        self._restart(keep_cuts=not looser)

    def _restart(self, keep_cuts: bool) -> None:
        self._search_gap = self._gap * (_SEARCH_SHARE if len(self.problem.budgets) else _SEARCH_SHARE_ALONE)
        self._proven: list[Proven] = []
        self._preferred: list[tuple[Candidate, Candidate]] = []
        self.record.upper, self._tried_safe_side = math.inf, False
        with self._clock.suspended():
            self.search.restart(keep_cuts)
            self._enter(self.search.best, self._prover(self.search.best).trivial())

    def find(self, rough_gap: float = 0) -> Candidate:
        """The best design, not yet proven."""
        with self._clock.share(0.5):
            if self._accelerate:
                self.search.run(max(self._search_gap, rough_gap), rounds=2)
            else:
                self._plain_loop()
        with self._clock.share(0.2):
            return self._favourites()[0]
        return self.search.best

    def prove(self) -> Proven:
        """The first design that meets the gap, or else the one with the lowest bound."""
        best = self.search.best
        self._enter(best, self._prover(best).trivial())
        with self._clock.share(1):
            self._close_gap()
        if self._clock.interrupted and not self.closed:
            with self._clock.share(1, _AFTER_INTERRUPT_S):
                self._certify(self.search.best)
        return next(filter(self._meets_gap, self._proven), min(self._proven, key=lambda p: (p.upper, p.candidate.cost)))

    @property
    def closed(self) -> bool:
        return any(map(self._meets_gap, self._proven))

    def _meets_gap(self, proven: Proven) -> bool:
        return self.problem.gap(self.record.lower, proven.upper) <= self._gap

    def _close_gap(self) -> None:
        problem, robust = self.problem, len(self.problem.budgets) > 0
        small = robust and len(problem.budgets) * len(problem.stages) <= _NODAL_SIZE
        if self._accelerate and not (robust and problem.fixed_modes):
            self._prove_and_search(exact=False)
            if small:
                self._prove_and_search(exact=True)
        elif self._accelerate:
            with self._clock.share(0.4):
                self.search.run(self._search_gap)
        has_rivals = len(problem.stages[0].rivals) > 0
        if has_rivals and not self.closed and (problem.surplus_costs or (robust and problem.fixed_modes)):
            self._choose_modes(problem.investment.built(self._favourites()[0].design), small)
            if not self.closed and (problem.fixed_modes or not robust):
                self._choose_modes(None, small)
        elif robust and problem.fixed_modes and not has_rivals:
            self._prove_and_search(exact=small)

    def _prove_and_search(self, exact: bool) -> None:
        """Prove the best design; while the search's own gap is what keeps the bounds apart, search on."""
        progress, tried = Progress(patience=8), []
        while not self.closed and progress.made(self.record.upper - self.record.lower):
            for candidate in self._favourites():
                if not (self.closed or any(candidate is other for other in tried)):
                    tried.append(candidate)
                    self._certify(candidate, exact)
            if self.closed:
                return
            best = self.search.best
            if not exact and self.problem.gap(best.cost, self.record.upper) > self._gap:
                self._try_safe_side()
            # Where the proof alone misses the gap, the search need only be well within what the proof reached.
            lost = self.problem.gap(best.cost, self.record.upper)
            wanted = 0.9 * (self._gap - lost) if lost < 0.9 * self._gap else max(lost / 8, self._gap / 20)
            wanted = min(wanted, self._gap * _SEARCH_SHARE) if lost < self._gap else wanted
            if self.problem.gap(self.record.lower, best.cost) > wanted and not self.search.stalled and not self.closed:
                with self._clock.share(0.8):
                    self.search.run(wanted, rounds=2)
            elif any(self._favourites()[-1] is other for other in tried):
                return

    def _try_safe_side(self) -> None:
        """A design sized for the proof's own restriction costs a little more, but is proven at once."""
        if self._tried_safe_side:
            return
        self._tried_safe_side = True
        lost = self.problem.gap(self.search.best.cost, self.record.upper)
        safe = safe_side_candidate(
            self.search, self._milp, self.record, self._clock, max(self._gap, min(lost, 0.01) / 5) / 2
        )
        if safe is not None:
            self.search.confirm(safe, self.search.slack(self._gap) / 10)
            self.search.candidates.append(safe)
            for candidate in self._favourites(safe):
                if not self.closed:
                    self._certify(candidate)

    def _favourites(self, candidate: Candidate | None = None) -> list[Candidate]:
        """The caller's version of the best candidate, if it costs about the same, and then that candidate itself."""
        best = candidate or self.search.best
        for original, preferred in self._preferred:
            if original is best:
                return (
                    [preferred] if preferred is best or (self.problem.investment.site < 0).any() else [preferred, best]
                )
        preferred, spare = best, self.search.slack(self._gap) / 5
        design = best.design if self._prefer is None else self._prefer(self.adversary, best, spare)
        if design is not best.design:
            moved = Candidate(design, -math.inf, best.vertex)
            self.search.confirm(moved, spare / 5)
            preferred = moved if moved.cost <= best.cost + spare else best
        if (self.problem.investment.site < 0).any():
            # Cuts leave a priced constraint slightly broken. The extensive form at the chosen sites does not.
            for _ in range(_POLISHES):
                known = self._n_binding()
                preferred = (
                    self.hold([best.vertex], self.problem.investment.built(preferred.design), False)[0] or preferred
                )
                if self._n_binding() == known:
                    break
            self._preferred.append((best, preferred))
            return [preferred]
        self._preferred.append((best, preferred))
        return self._favourites(best)

    def _prover(self, candidate: Candidate) -> Prover:
        return Prover(self.adversary, self._milp, self._clock, candidate)

    def _certify(self, candidate: Candidate, exact: bool = False) -> None:
        slack, prover = self.search.slack(self._gap), self._prover(candidate)
        enough = self.record.lower + 0.99 * slack - self.problem.investment.cost(candidate.design)
        with self.record.timing("subproblem"):
            if not len(self.problem.budgets):
                proof = prover.by_operating()
            else:
                proof = (prover.by_nodal_milp if exact else prover.by_branching)(enough, slack / 10)
        self._enter(candidate, proof)
        self.search.confirm(candidate, slack / 10, proof.vertices)

    def _enter(self, candidate: Candidate, proof: Proof) -> None:
        self._proven.append(Proven(candidate, self.problem.investment.cost(candidate.design) + proof.bound))
        self.record.upper = min(self.record.upper, self._proven[-1].upper)
        self.record.log("proof", candidate.cost)

    def _plain_loop(self) -> None:
        """The paper's loop: the master holds the latest worst case, and a MILP finds the next one every time."""
        adversary, search = self.adversary, self.search
        vertex, progress = adversary.cases[0], Progress(patience=50)
        while progress.made(search.best.cost - self.record.lower):
            slack = search.slack(self._gap)
            with self.record.timing("master"):
                held = solve_held(
                    search.master, adversary, self._milp, [vertex], Effort(slack / 3), False, count_sites=False
                )
            self.record.raise_lower(held.bound)
            if held.design is None or self.problem.gap(self.record.lower, search.best.cost) <= self._search_gap / 10:
                return
            candidate = Candidate(held.design, -math.inf, vertex)
            with self.record.timing("subproblem"):
                proof = self._worst_case(candidate, slack / 3)
            search.candidates.append(candidate)
            vertex = candidate.vertex
            if self.problem.fixed_modes and len(vertex):
                self.record.log("sites", search.best.cost)
                if self.problem.gap(self.record.lower, search.best.cost) <= self._search_gap:
                    return
            else:
                self._enter(candidate, proof)
                if self.closed:
                    return

    def _worst_case(self, candidate: Candidate, slack: float) -> Proof:
        """The subproblem MILP: inside safe-side boxes, whose price bounds are tight, and exactly if those cost anything."""
        prover, invested = self._prover(candidate), self.problem.investment.cost(candidate.design)
        proofs = [lambda: prover.by_pooled_milp(slack), lambda: prover.by_nodal_milp(-math.inf, slack)]
        bound = math.inf
        for prove in proofs if len(candidate.vertex) else [prover.by_operating]:
            proof = prove()
            bound = min(bound, proof.bound)
            evaluation = self.adversary.evaluate(candidate.design, (*proof.vertices, candidate.vertex)[0])
            self.search.add_cuts(candidate.design, evaluation)
            if invested + evaluation.cost > candidate.cost:
                candidate.cost, candidate.vertex = invested + evaluation.cost, evaluation.vertex
            if bound <= evaluation.cost + 2 * slack:
                break
        return Proof(bound)

    def _choose_modes(self, sites: np.ndarray | None, small: bool) -> None:
        """Choose sizes and modes together against the dear cases; at the given sites, or anywhere."""
        vertices, progress = [self.search.best.vertex], Progress(patience=4)
        while not self.closed:
            slack, known = self.search.slack(self._gap), self._n_binding()
            candidate, bound = self.hold(vertices, sites, with_modes=True)
            if candidate is None:
                return
            for exact in (False, True)[: 1 + small]:
                if not self.closed and (candidate.cost <= bound + slack or not progress.left):
                    self._certify(candidate, exact)
            new = not any(np.array_equal(candidate.vertex, vertex) for vertex in vertices)
            if not (new or self._n_binding() > known) or not progress.made(candidate.cost - bound):
                if not any(proven.candidate is candidate for proven in self._proven):
                    self._certify(candidate)
                return
            vertices += [candidate.vertex] * new

    def hold(
        self, vertices: list[np.ndarray], sites: np.ndarray | None, with_modes: bool
    ) -> tuple[Candidate | None, float]:
        """The best design for the operations at some vertices, tried against the adversary; and the master's bound."""
        slack = self.search.slack(self._gap)
        with self.record.timing("master"), self._clock.share(0.7):
            effort = Effort(slack / 4, _HELD_NODES)
            held = solve_held(self.search.master, self.adversary, self._milp, vertices, effort, with_modes, sites)
            if sites is None:
                self.record.raise_lower(held.bound)
            if held.design is not None:
                candidate = Candidate(held.design, -math.inf, vertices[-1], modes=held.modes)
                self.search.confirm(candidate, slack / 10, tuple(vertices))
                return candidate, held.bound
        return None, -math.inf

    def _n_binding(self) -> int:
        return sum(len(recourse.binding) for recourse in self.adversary.recourses)

    def operate(self, candidate: Candidate) -> tuple[np.ndarray, list[Outcome]]:
        """The candidate's worst case found, and the operation to report for it."""
        problem, design = self.problem, candidate.design
        modes = candidate.modes if problem.fixed_modes else None
        milp = self._milp if self._clock.remaining_s > 0 else None
        with self._clock.suspended():
            # If the search was cut short, the case that the lower bound rests on may not have been tried yet.
            worst = self.adversary.evaluate(design, candidate.vertex, modes)
            for case in reversed(self.adversary.cases):
                if problem.investment.cost(design) + worst.cost < self.record.lower:
                    worst = max(worst, self.adversary.evaluate(design, case, modes), key=lambda found: found.cost)
            outcomes = []
            for index, recourse in enumerate(self.adversary.recourses):
                options = [] if modes else [operate_exclusively(recourse, milp, design, worst.shift, prefer=True)]
                if candidate.modes:
                    options.append(recourse.solve(design, worst.shift, candidate.modes[index], prefer=True))
                outcomes.append(min(options, key=lambda outcome: outcome.cost))
        return worst.vertex, outcomes
