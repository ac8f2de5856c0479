"""The upper bounds that have been proven, each with its design."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

from pp_derplan.errors import PlanningError
from pp_derplan.solve.clock import Work
from pp_derplan.solve.policies.choosing import suits_policies
from pp_derplan.solve.proof.prover import Prover
from pp_derplan.solve.proof.subproblem import Proof
from pp_derplan.solve.search import Search
from pp_derplan.solve.trial import Trial

#: Bounds that cross by more than this gap are no rounding: one of them is false.
_CROSSED = 1e-5
#: In scaled units. Where the best cost is zero, the last digits of the LPs' sums are all that is left of it.
_ROUNDING = 1e-11
#: In AC an operation may pass a limit by its tolerance, which shows where the whole cost is that of a small excess.
_CROSSED_IN_AC = 1e-3

#: Whether a design is worth a slow proof.
Admission = Callable[[Trial], bool]


@dataclass(frozen=True)
class Proven:
    trial: Trial
    #: Infinite if there was no time for a proof.
    upper: float
    #: If not, the bound is the rough one that every design has at once.
    took_a_solve: bool = True
    #: False if a check objected to the design during its proof. The study is then revised, and this is no result.
    is_final: bool = True


class Ledger:
    """For one set of limits."""

    def __init__(self, search: Search, gap: float) -> None:
        self.search, self.gap = search, gap
        self._proven: list[Proven] = []
        search.record.upper = math.inf
        #: The caller's test of each design, and the first that has failed it.
        self.admits: Admission = lambda _: True
        self.refused: Trial | None = None

    @property
    def slack(self) -> float:
        """The gap as a cost."""
        return self.search.slack(self.gap)

    @property
    def closed(self) -> bool:
        return any(map(self._meets_gap, self._proven))

    @property
    def is_done(self) -> bool:
        return self.refused is not None or self.closed

    def admitted(self, trial: Trial) -> bool:
        """Whether to go on with a trial's proof. One that the caller refuses ends all proofs for these limits."""
        if not (self.is_done or self.admits(trial)):
            self.refused = trial
        return not self.is_done

    def _meets_gap(self, proven: Proven) -> bool:
        return self.search.problem.gap(self.search.record.lower, proven.upper) <= self.gap

    def choice(self) -> Proven:
        """The first design that meets the gap, or else the one with the lowest bound; with no proof, the cheapest."""
        record = self.search.record
        if self.search.has_estimated_cuts:
            # A design that costs less than such cuts say only shows how far they were off.
            record.lower = min(record.lower, record.upper)
        in_ac = self.search.problem.tableaus[0].ac is not None or any(
            day.recourse.tableau.ac for day in self.search.recorded.days.values()
        )
        crossed = self.search.problem.gap(record.proven_lower, record.upper) < -(_CROSSED_IN_AC if in_ac else _CROSSED)
        crossed &= record.proven_lower - record.upper > _ROUNDING
        if crossed and (in_ac or len(self.search.investment.upgrades)):
            # Neither the cuts of other upgrades nor the rows of AC allow for what a design pays for an overstep.
            with self.search.clock.suspended():
                crossed = not self.oversteps(self.lowest.trial)
        if crossed:
            raise PlanningError(
                "The lower bound has passed the upper one, so the solver's results cannot be trusted. "
                "Look for extreme values among the costs, sizes and impedances."
            )
        if not (self.closed or self.lowest.took_a_solve):
            # Bounds that needed no solve favour building nothing.
            return min(self._proven, key=lambda proven: (proven.trial.cost, proven.upper))
        return next(filter(self._meets_gap, self._proven), self.lowest)

    def oversteps(self, trial: Trial) -> bool:
        """Whether it pays for that on a recorded day, or in a case that is found."""
        search = self.search
        on_days = any(len(outcome.unkept) for outcome in search.recorded.outcomes(trial.design).values())
        return (
            on_days
            or bool(search.recorded.overdrawn(trial.design))
            or bool(search.adversary.overstepping(trial.design, trial.vertex))
        )

    @property
    def lowest(self) -> Proven:
        return min(self._proven, key=lambda proven: (proven.upper, proven.trial.cost))

    def waste_pays(self) -> bool:
        """Whether the search's best design, or that of the lowest bound, costs more than its relaxation says."""
        search = self.search
        return any(
            search.dearest(c, [c.vertex, *c.suspects], search.milp)[1] > c.cost + self.slack / 10
            for c in dict.fromkeys([search.best, self.lowest.trial])
        )

    def prover(self, trial: Trial) -> Prover:
        return Prover(self.search.adversary, self.search.milp, self.search.clock, trial)

    def enter(self, trial: Trial, proof: Proof, quickly: bool = False) -> None:
        search, record = self.search, self.search.record
        with record.timing("subproblem"):
            recorded = search.recorded.proven(trial.design, None if quickly else search.milp, quickly)
            invested = search.investment.cost(trial.design) + search.cover.penalty(trial.design, really=not quickly)
        self._proven.append(Proven(trial, invested + recorded + proof.bound, not quickly))
        record.upper = min(record.upper, self._proven[-1].upper)
        record.log("proof", trial.cost)

    def start_over(self, trial: Trial, exact: bool) -> Proven:
        """Forget the other designs, and prove this one."""
        self._proven, self.search.record.upper = [], math.inf
        self.enter_trivially(trial)
        self.certify(trial)
        self.certify(trial, exact)
        return self.lowest

    def best_among(self, trials: Collection[Trial]) -> Proven:
        """Forget all other designs. The cheapest of these is proven, if there is time and that has not been done."""
        self._proven = [proven for proven in self._proven if proven.trial in trials]
        self.search.record.upper = min((proven.upper for proven in self._proven), default=math.inf)
        cheapest = min(trials, key=lambda trial: trial.cost)
        self.enter_trivially(cheapest)
        with self.search.clock.share(Work.CLOSING):
            if not self.lowest.took_a_solve and self.needs_policies(cheapest):
                self.certify_by_policies(cheapest)
        with self.search.clock.share(Work.REST, is_needed=True):
            self.certify(cheapest, roughly=True)
        return self.choice()

    def enter_trivially(self, trial: Trial) -> None:
        with self.search.clock.suspended():
            self.enter(trial, self.prover(trial).trivial(), quickly=True)

    def certify(self, trial: Trial, exact: bool = False, roughly: bool = False) -> None:
        """Prove a trial, unless the gap is closed or that was done, and try it on the cases that the proof met."""
        way = "exact" if exact else "rough" if roughly else "boxes"
        if self.closed or way in trial.proofs or (roughly and trial.proofs):
            return
        trial.proofs.add(way)
        prover, enough = self.prover(trial), self._enough(trial)
        with self.search.record.timing("subproblem"):
            if not len(self.search.problem.budgets):
                proof = prover.by_operating()
            elif exact:
                proof = prover.by_nodal_milp(enough, self.slack / 10)
            elif trial.duties:
                proof = prover.by_standing_by(trial.duties)
            else:
                proof = prover.by_branching(enough, self.slack / 10, roughly)
        self._learn(trial, proof)
        if self._proven[-1].upper == math.inf and not len(self.search.problem.budgets):
            # The recorded days have put their part off.
            trial.proofs.discard(way)

    @property
    def allows_policies(self) -> bool:
        return self.search.limits_bind and suits_policies(self.search.problem)

    def needs_policies(self, trial: Trial) -> bool:
        return self.allows_policies and self.search.adversary.sheds_heavily(trial.design, trial.vertex)

    def certify_by_policies(self, trial: Trial) -> float:
        """Returns the part of the gap that is this proof's, which is infinite if it has found no bound."""
        with self.search.record.timing("subproblem"):
            proof = self.prover(trial).by_policies(self._enough(trial), self.slack / 10)
        if math.isinf(proof.bound):
            return math.inf
        trial.proofs.add("policies")
        self._learn(trial, proof)
        return self.search.problem.gap(trial.cost, self._proven[-1].upper)

    def _enough(self, trial: Trial) -> float:
        """A bound on the operating cost that closes the gap."""
        return self.search.record.lower + 0.99 * self.slack - self.search.certain_cost(trial.design)

    def _learn(self, trial: Trial, proof: Proof) -> None:
        self.enter(trial, proof)
        trial.suspects += proof.vertices
        self.search.confirm(trial, self.slack / 10, proof.vertices)
