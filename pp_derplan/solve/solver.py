"""The solver as the planner sees it: it finds a design, proves its cost, and starts again when the study is revised."""

from collections.abc import Collection, Iterator

import numpy as np

from pp_derplan.model.problem import Problem
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock, Work
from pp_derplan.solve.closing import ROUNDS, Closer, Preference
from pp_derplan.solve.exclusion import operate_exclusively
from pp_derplan.solve.keeping import Keeping, keeping_limits, needs_proof
from pp_derplan.solve.ledger import Admission, Ledger, Proven
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.plain import plain_loop
from pp_derplan.solve.record import Record
from pp_derplan.solve.recourse import looseness
from pp_derplan.solve.sampling import sampled_design
from pp_derplan.solve.search import Search
from pp_derplan.solve.trial import Trial

#: A gap of zero would ask for more than the LPs' tolerances can give.
_LEAST_GAP = 1e-7


class Solver:
    def __init__(
        self,
        adversary: Adversary,
        milp: MilpSolver,
        record: Record,
        clock: Clock,
        gap: float,
        draft_gap: float = 0,
        accelerate: bool = True,
        prefer: Preference | None = None,
    ) -> None:
        """Drafts are found only to the ``draft_gap``, if that is wider than the target."""
        self.adversary, self.record, self.search = adversary, record, Search(adversary, milp, record, clock)
        self._clock, self._accelerate, self._prefer = clock, accelerate, prefer
        self._gap, self._draft_gap = max(gap, _LEAST_GAP), draft_gap
        #: Whether the design that was proven last keeps the limits that idling breaks.
        self.keeping = Keeping(proven=False)
        self._start(keeps_cuts=False, design=sampled_design(self.problem, milp, clock) if accelerate else None)

    @property
    def problem(self) -> Problem:
        return self.adversary.problem

    def restart(self, problem: Problem, keeps_cuts: bool, corrected: np.ndarray | None = None) -> None:
        """Go on with a revised problem; from the design whose limits were ``corrected``, if that was the revision."""
        self.adversary.aim_at(problem)
        self._start(keeps_cuts, None if problem.is_small else corrected)

    def _start(self, keeps_cuts: bool, design: np.ndarray | None = None) -> None:
        self._ledger = Ledger(self.search, self._gap)
        self._closer = Closer(self._ledger, self._accelerate, self._prefer)
        self._worst_cases: dict[tuple[Trial, bytes, int], np.ndarray] = {}
        self._resizes = keeps_cuts and design is not None and not len(self.problem.investment.upgrades)
        with self._clock.suspended():
            self.search.restart(keeps_cuts, design)
            self._ledger.enter_trivially(self.search.best)

    def drafts(self) -> Iterator[Trial]:
        """The best design, not yet proven. After a correction, the last one with new sizes comes first, since it is
        found far sooner, and mostly shows that the limits need another.
        """
        search, clock = self.search, self._clock
        if self._resizes and self._accelerate:
            with clock.share(Work.DRAFT):
                search.resize(self._draft_gap)
            yield self._closer.polished_best()
        gap = max(self._closer.search_gap, self._draft_gap)
        with clock.share((Work.DRAFT if self._draft_gap else Work.SEARCH) if self._accelerate else Work.CLOSING):
            if not self._accelerate:
                plain_loop(self._ledger)
            else:
                search.run(gap, ROUNDS)
                if search.is_short or (len(self.problem.investment.upgrades) and self._ledger.oversteps(search.best)):
                    # That limit or outage would be given up, and an upgrade that has not been tried may keep it.
                    search.run(gap)
        with clock.suspended():
            if clock.ran_out and search.recorded.is_long_history:
                search.examine_best(max(self._gap, self._draft_gap))
            clock.proves_slowly = self._closer.sheds_heavily()
        yield self._closer.polished_best()

    def prove(self, admits: Admission = lambda _: True) -> Proven:
        """Close the gap. If the caller no longer ``admits`` the design at hand, stop and return that, unproven."""
        ledger, closer, clock = self._ledger, self._closer, self._clock
        ledger.enter_trivially(self.search.best)
        ledger.admits = admits
        with clock.share(Work.REST):
            closer.close()
        if not (ledger.is_done or ledger.lowest.took_a_solve or clock.interrupted):
            # The time that was kept for other checks is better spent on a first bound.
            with clock.share(Work.REST, is_needed=True):
                clock.check()
                if ledger.admitted(closer.polished_best()):
                    closer.certify_with_own_modes(closer.polished_best(), roughly=True)
        if ledger.refused is not None:
            return Proven(ledger.refused, np.inf, took_a_solve=False, is_final=False)
        if clock.interrupted:
            with clock.after_interrupt():
                closer.certify_with_own_modes(self.search.best)
        proven, self.keeping = keeping_limits(ledger, ledger.choice(), closer.few_moves)
        return proven

    def best_among(self, trials: Collection[Trial]) -> Proven:
        """The best of some designs, with no more search."""
        proven = self._ledger.best_among(trials)
        self.keeping = Keeping(proven=not needs_proof(self.adversary.at(proven.trial.design).problem))
        return proven

    def prove_only(self, trial: Trial) -> Proven:
        """Prove a design as it is, once ``best_among`` has been given no other."""
        with self._clock.share(Work.POLISH):
            if len(self.problem.budgets):
                self._ledger.certify(trial)
        return self._ledger.lowest

    def oversteps(self, trial: Trial) -> bool:
        return self._ledger.oversteps(trial)

    @property
    def lowest_proven(self) -> list[Proven]:
        """The design with the lowest upper bound, if that took a solve."""
        return [self._ledger.lowest] if self._ledger.lowest.took_a_solve else []

    @property
    def milp_if_time(self) -> MilpSolver | None:
        """Without one, an operation still never charges and discharges at once, but may not be the cheapest such."""
        return self.search.milp if self._clock.has_time() else None

    def worst_case(self, trial: Trial) -> np.ndarray:
        """The dearest vertex found for a trial, in which its plan shows it."""
        if (key := (trial, trial.vertex.tobytes(), len(trial.suspects))) in self._worst_cases or not len(trial.vertex):
            return self._worst_cases.get(key, trial.vertex)
        milp = self.milp_if_time
        with self._clock.suspended():
            vertex, cost = self.search.dearest(trial, [trial.vertex, *trial.suspects], milp)
            # If the search was cut short, the case that the lower bound rests on may not have been tried yet.
            for case in reversed(self.adversary.cases):
                if self.problem.gap(self.record.lower, cost) < -_LEAST_GAP:
                    vertex, cost = self.search.dearest(trial, [vertex, case], milp)
        return self._worst_cases.setdefault(key, vertex)

    def looseness(self, trial: Trial) -> float:
        """``excess_in_ac``, as a share of the target gap."""
        return self.excess_in_ac(trial) / self._ledger.slack

    def excess_in_ac(self, trial: Trial) -> float:
        """What a design costs in AC beyond its cost in the relaxation."""
        design, problem, loose = trial.design, self.problem, self.search.recorded.looseness(trial.design)
        loose += self.search.cover.penalty(design, really=True) - self.search.cover.penalty(design)
        if problem.tableaus[0].is_relaxed:
            outcomes = self.adversary.evaluate(design, trial.vertex).outcomes
            pairs = zip(self.adversary.recourses, outcomes, problem.weights, strict=True)
            loose += sum(weight * looseness(recourse, outcome, design) for recourse, outcome, weight in pairs if weight)
        return float(loose)

    def openness(self, trial: Trial) -> float:
        """The same for how far it lies above the lower bound in the relaxation."""
        self.search.confirm(trial, self._ledger.slack / 10)
        return (trial.cost - self.record.lower) / self._ledger.slack

    @property
    def meets_gap(self) -> bool:
        return self._ledger.closed

    def overstepped(self, trial: Trial, is_final: bool) -> list[np.ndarray]:
        """By scenario, the limits that a design pays for overstepping in a case found, numbered name × steps + step."""
        design, adversary = trial.design, self.adversary
        if not adversary.at(design).problem.prices_oversteps:
            return []
        # What the relaxation cannot keep needs no search among the charge modes, which is slow where waste pays.
        cases = [case.outcomes for case in adversary.overstepping(design, trial.vertex)]
        if is_final and not cases:
            vertex, milp = self.worst_case(trial), self.search.milp
            if self.problem.fixed_modes and trial.modes:
                cases = [adversary.evaluate(design, vertex, trial.modes).outcomes]
            else:
                shift = adversary.at(design).problem.moves @ vertex
                cases = [[operate_exclusively(recourse, milp, design, shift) for recourse in adversary.recourses]]
        found = [np.concatenate([one.unkept for one in own]) for own in zip(*cases, strict=True)]
        return self.keeping.overstepped if is_final and not any(map(len, found)) else found
