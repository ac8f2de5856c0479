"""Closes the gap. ``PROOFS`` lists the ways in the order in which they are tried, each with when it applies."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.extensive import adapt_modes, choose_modes, for_each_choice, polished
from pp_derplan.solve.ledger import Ledger
from pp_derplan.solve.proof.standby import stands_by
from pp_derplan.solve.proof.subproblem import subproblems
from pp_derplan.solve.recourse import built_units
from pp_derplan.solve.rules.choosing import Ruler
from pp_derplan.solve.safe_side import safe_side_trial
from pp_derplan.solve.second_design import margin_trial
from pp_derplan.solve.stalling import Progress
from pp_derplan.solve.trial import Trial

#: Given a design and the cost that may be spent on it, another that the caller likes better.
Preference = Callable[[Adversary, Trial, float], np.ndarray]
#: Sees each design before a proof by boxes is spent on it, and raises if that would be in vain.
Vetting = Callable[[Trial], None]

#: The master solves between two proofs. The proof tells how small a gap is worth searching for.
ROUNDS = 2
#: The share of the gap that the search aims for where a proof needs the rest, and where none does.
_SEARCH_SHARE, _SEARCH_SHARE_ALONE = 0.6, 0.9
#: The proofs within which the gap must close noticeably; and the same where the proof alone misses the target.
_PATIENCE, _PATIENCE_OUT_OF_REACH = 8, 2
#: However wide a proof leaves the gap, the searches aim for a share of no more than this.
_WIDE_GAP = 0.02
#: Rules take as long as many rounds of the search, so it first comes this close.
_RULED_GAP = 0.001
#: With less time left than this share of that spent, all of it goes to the rules.
_RULES_SHARE = 0.5
#: The gap that rules must leave before a design with a margin is sought, which doubles the time; and in a slow study.
_WORTH_A_MARGIN, _WORTH_A_SLOW_MARGIN = 0.002, 0.0025
#: Policies seldom lose less than this.
_WORTH_POLICIES = 0.01
#: Where much is shed and the first boxes lose so many times as much as policies, better boxes do not catch up.
_LEAD = 2
#: Policies take up to this share of the time that finding the design did.
_POLICIES_SHARE = 0.7
#: With more stores than these, choosing a rule takes many times as long as a policy.
_FEW_STORES = 5
#: The size (moves × scenarios) up to which the exact subproblem has a chance where safe-side boxes fell short.
_NODAL_SIZE = 600


class Closer:
    """For one set of limits."""

    def __init__(self, ledger: Ledger, accelerate: bool, prefer: Preference | None) -> None:
        self.ledger, self.search, self.accelerate, self._prefer = ledger, ledger.search, accelerate, prefer
        problem = self.problem = self.search.problem
        self.robust = len(problem.budgets) > 0
        self.has_rivals = len(problem.stages[0].rivals) > 0
        self.fixed_modes = self.robust and problem.fixed_modes and self.has_rivals
        self.few_moves = self.robust and len(problem.budgets) * len(problem.stages) <= _NODAL_SIZE
        self.search_gap = ledger.gap * (_SEARCH_SHARE if self.robust else _SEARCH_SHARE_ALONE)
        self._slow = len(problem.stages) > 1 and not problem.is_small
        self._versions: dict[Trial, list[Trial]] = {}
        self._vet: Vetting = lambda _: None
        #: The cost of the latest design that was given rules.
        self._ruled_at = math.inf
        self._policies_tried = self.policies_lead = False

    def close(self, vet: Vetting) -> None:
        self._vet = vet
        for proof in PROOFS:
            if not self.ledger.closed and proof.applies(self):
                proof.run(self)

    def waste_pays(self) -> bool:
        """Whether charging and discharging at once pays, by the prices or in a case that a proof has met."""
        return self.has_rivals and (self.problem.surplus_costs or self.ledger.waste_pays())

    def best(self) -> Trial:
        return self._finished(self.search.best)[0]

    def certify_with_own_modes(self, trial: Trial, roughly: bool = False) -> None:
        """Under fixed modes, a bound counts only with modes that are fixed."""
        if self.fixed_modes:
            modes = self.ledger.prover(trial).modes()
            trial = Trial(trial.design, trial.cost, trial.vertex, modes=modes)
        self.ledger.certify(trial, roughly=roughly)

    def fix_the_modes_found(self) -> None:
        with self.search.clock.share(0.4):
            self.search.run(self.search_gap)
        self.certify_with_own_modes(self.best())

    def choose_modes_at_the_sites(self) -> None:
        sites = self.problem.investment.built(self.best().design)
        # These bounds hold for those sites alone.
        deque(choose_modes(self.ledger, self.best(), sites, self.few_moves), maxlen=0)

    def stands_by(self) -> bool:
        """Whether energy is free, and the best design has stores to keep a limit."""
        search = self.search
        if not (self.accelerate and self.robust and search.limits_bind) or self.fixed_modes:
            return False
        design = search.best.design
        return all(map(stands_by, subproblems(search.adversary.at(design).problem, design, None)))

    def prove_duties_and_search(self) -> None:
        """Where nothing is shed no case has a price, so the adversary learns its dearest ones from the duties."""
        search, ledger, progress = self.search, self.ledger, Progress(_PATIENCE_OUT_OF_REACH)
        while not ledger.closed and progress.made(search.record.upper - search.record.lower):
            with search.clock.share(0.5):
                search.run(self.search_gap)
            best, expected = search.best, search.best.cost
            self._vet(self.best())
            with search.record.timing("subproblem"):
                if (standby := self._ruler(best).standby_trial()) is None:
                    return
            suspects, standby.suspects = tuple(standby.suspects), []
            self._certify_resized(standby)
            search.confirm(best, ledger.slack / 10, suspects)
            if best.cost <= expected:
                return

    def sheds_heavily(self) -> bool:
        return self.accelerate and self.ledger.needs_policies(self.search.best)

    def share_before_proof(self, share: float) -> float:
        """Of the time that remains, for a search. It leaves policies their time, since they give no bound early."""
        clock = self.search.clock
        left_s, needed_s = clock.remaining_s, _POLICIES_SHARE * clock.elapsed_s
        with clock.suspended():
            slow = self.search.has_relaxed and left_s > 0 and self.sheds_heavily()
        return share * max(1 - needed_s / left_s, 0) if slow else share

    def has_many_stores(self) -> bool:
        stage = self.problem.stages[0]
        stores = built_units(stage, self.search.best.design)[np.unique(stage.columns.unit[stage.rivals])]
        return self._may_try_policies() and bool(stores.sum() > _FEW_STORES)

    def _may_try_policies(self) -> bool:
        return self.accelerate and not self._policies_tried and self.ledger.allows_policies

    def prove_policies_and_search(self) -> None:
        """The proof is slow, so it is made once, and only where a quick one by boxes loses much."""
        search, ledger = self.search, self.ledger
        with search.clock.share(self.share_before_proof(0.25)):
            search.run(max(self.search_gap, _WORTH_POLICIES))
        self._vet(best := self.best())
        ledger.certify(best, roughly=True)
        if ledger.closed or (by_boxes := self._lost()) <= _WORTH_POLICIES:
            return
        self._policies_tried, leads = True, False
        with search.clock.share(0.9):
            leads = _LEAD * ledger.certify_by_policies(best) < by_boxes
            self.policies_lead = leads and self.sheds_heavily()
        if leads and not ledger.closed:
            with search.clock.share(0.9):
                search.run(max(self.search_gap, min(self._lost(), _WIDE_GAP) / 8))

    def is_wide_without_policies(self) -> bool:
        return self._may_try_policies() and self._lost() > _WORTH_POLICIES

    def prove_and_search(self, exact: bool) -> None:
        """Prove the best design; while the search's own gap is what keeps the bounds apart, search on."""
        search, ledger, record = self.search, self.ledger, self.search.record
        progress, out_of_reach = Progress(_PATIENCE), Progress(_PATIENCE_OUT_OF_REACH)
        second_untried = self.robust and not exact
        if search.recorded.has_others:
            # This proof takes longer than many rounds of the search.
            with search.clock.share(0.7):
                search.run(self.search_gap)
        while not ledger.closed and progress.made(record.upper - record.lower):
            best, version = search.best, search.recorded.version
            # A rule may resize the design, so the exact subproblem comes first where it has a chance.
            ruled = self.robust and not self.few_moves and self._try_rules()
            if ruled:
                best = search.best
            else:
                self._certify(best, exact)
            if search.recorded.version > version and not ledger.closed:
                # The proof has met dearer days than the search knew of.
                with search.clock.share(0.8):
                    search.run(self.search_gap, ROUNDS)
                continue
            if second_untried:
                second_untried = not self._try_second_designs(ruled)
            if ruled and self._slow and ledger.gap - self._lost() < _RULED_GAP / 2:
                return
            if self._lost() >= ledger.gap and not out_of_reach.made(record.upper - record.lower):
                return
            wanted = self._search_gap_wanted()
            if not (ledger.closed or search.stalled) and self.problem.gap(record.lower, search.best.cost) > wanted:
                with search.clock.share(0.8):
                    search.run(wanted, ROUNDS)
            elif search.best is best:
                return

    def _lost(self) -> float:
        """The part of the gap that is the proof's."""
        return self.problem.gap(self.search.best.cost, self.search.record.upper)

    def _search_gap_wanted(self) -> float:
        """What the proof leaves of the gap. Where it leaves nothing, the search need only be small beside it."""
        lost, gap = self._lost(), self.ledger.gap
        if lost >= gap:
            return min(lost, _WIDE_GAP) / (3 if self._slow else 8) if lost < 1 else self.search_gap
        return min(max(0.9 * (gap - lost), gap / 20), self.search_gap)

    def _certify(self, trial: Trial, exact: bool = False) -> None:
        for version in self._finished(trial):
            if self.robust and not self.ledger.closed:
                self._vet(version)
            self.ledger.certify(version, exact)

    def _try_rules(self) -> bool:
        """Prove the best design with rules, if boxes alone fall short. Returns whether rules apply to it."""
        search, ledger = self.search, self.ledger
        if not (search.limits_bind and self._ruler(search.best).applies):
            return False
        if self._ruled_at == math.inf:
            clock = search.clock
            with clock.share(0.4 if clock.remaining_s > _RULES_SHARE * clock.elapsed_s else 0):
                search.run(max(self.search_gap, _RULED_GAP))
            self._vet(self.best())
            ledger.certify(self.best(), roughly=True)
        if self.problem.gap(search.best.cost, min(self._ruled_at, search.record.upper)) > self._lost() / 4:
            self._ruled_at = search.best.cost
            if not self.certify_with_rules(search.best):
                self._certify(search.best)
        return True

    def certify_with_rules(self, trial: Trial) -> bool:
        """Returns whether they apply."""
        if self.ledger.closed or not (ruler := self._ruler(trial)).applies:
            return False
        self._vet(self._finished(trial)[0])
        with self.search.record.timing("subproblem"):
            ruled = ruler.trial()
        self._certify_resized(ruled)
        return True

    def _certify_resized(self, trial: Trial) -> None:
        self.search.confirm(trial, self.ledger.slack / 10)
        self._vet(trial)
        self.ledger.certify(trial)

    def _ruler(self, trial: Trial) -> Ruler:
        return Ruler(self.search.adversary, self._finished(trial)[0], self.ledger.slack / 2, self.search.clock)

    def _try_second_designs(self, ruled: bool) -> bool:
        """Where the proof takes most of the gap, prove designs that suit it better. Returns whether one was sought."""
        search, ledger, sought = self.search, self.ledger, False
        # Where rules apply, the safe side is seldom easier to prove.
        ways = [(margin_trial, _WORTH_A_SLOW_MARGIN if self._slow else _WORTH_A_MARGIN)] * ruled
        ways += [(safe_side_trial, _WIDE_GAP / 2 * (ruled and self._slow))]
        for find, worth_it in ways:
            left = self.problem.gap(search.record.lower, search.record.upper)
            if ledger.closed or self._lost() <= 0.8 * ledger.gap or left <= worth_it:
                continue
            sought, second = True, find(search, max(ledger.gap, min(self._lost(), _WIDE_GAP) / 2) / 8)
            if second is None:
                continue
            search.confirm(second, ledger.slack / 10)
            search.trials.append(second)
            if find is safe_side_trial:
                self._certify(second)
            if not self.few_moves:
                self.certify_with_rules(second)
        return sought

    def _finished(self, trial: Trial) -> list[Trial]:
        """The versions of a trial to prove, in turn: the caller's, if it costs about the same, and its own."""
        if trial not in self._versions:
            versions = self._versions[trial] = [trial]
            with self.search.clock.share(0.3):
                versions[0] = own = polished(self.ledger, trial)
                spare = self.ledger.slack / 5
                design = own.design if self._prefer is None else self._prefer(self.search.adversary, own, spare)
                if design is not own.design:
                    moved = Trial(design, -math.inf, own.vertex)
                    self.search.confirm(moved, spare / 5)
                    if moved.cost <= own.cost + spare:
                        versions.insert(0, polished(self.ledger, moved))
        return self._versions[trial]


class Way(NamedTuple):
    name: str
    applies: Callable[[Closer], bool]
    run: Callable[[Closer], object]


PROOFS = (
    Way(
        "stores that stand by",
        applies=lambda c: not c.few_moves and c.stands_by(),
        run=Closer.prove_duties_and_search,
    ),
    Way(
        "policies, where rules would be far slower",
        applies=lambda c: c.sheds_heavily() or c.has_many_stores(),
        run=Closer.prove_policies_and_search,
    ),
    Way(
        "safe-side boxes; with no adversary, the operation itself",
        applies=lambda c: c.accelerate and not c.fixed_modes and not c.policies_lead,
        run=lambda c: c.prove_and_search(exact=False),
    ),
    Way(
        "the exact subproblem",
        applies=lambda c: c.few_moves and not c.fixed_modes,
        run=lambda c: c.prove_and_search(exact=True),
    ),
    Way(
        "stores that stand by, which a larger study has tried at once",
        applies=lambda c: c.few_moves and c.stands_by(),
        run=Closer.prove_duties_and_search,
    ),
    Way(
        "boxes under rules, which a larger study has tried at once",
        applies=lambda c: c.accelerate and c.few_moves and not c.fixed_modes,
        run=lambda c: c.certify_with_rules(c.search.best),
    ),
    Way(
        "policies, where all those have left a wide gap",
        applies=Closer.is_wide_without_policies,
        run=Closer.prove_policies_and_search,
    ),
    Way(
        "the modes of the worst case found, fixed",
        applies=lambda c: c.accelerate and c.fixed_modes,
        run=Closer.fix_the_modes_found,
    ),
    Way(
        "sizes and modes chosen together, at the best sites",
        applies=lambda c: c.fixed_modes or (c.has_rivals and not c.robust) or c.waste_pays(),
        run=Closer.choose_modes_at_the_sites,
    ),
    Way(
        "sites, sizes and modes chosen together, which also raises the lower bound",
        applies=lambda c: c.fixed_modes or (not c.robust and (c.problem.is_small or c.waste_pays())),
        run=lambda c: for_each_choice(
            c.ledger, c.search.best, partial(choose_modes, c.ledger, sites=None, exact=c.few_moves)
        ),
    ),
    Way(
        "the same with modes of its own for each case",
        applies=lambda c: c.few_moves and not c.fixed_modes and c.waste_pays(),
        run=lambda c: for_each_choice(c.ledger, c.ledger.lowest.trial, partial(adapt_modes, c.ledger)),
    ),
)
