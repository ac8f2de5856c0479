"""Closes the gap. ``PROOFS`` lists the ways in the order in which they are tried, each with when it applies.

A proof bounds a design's cost in every case that the adversary may choose, by showing some operation for each:

- *Boxes*: each unit stays in a range of its own, within which no limit can break. The network then drops out.
- *Rules*: stores answer the moves of the same step linearly, so that the boxes can be wider.
- *Policies*: every unit, shedding included, answers linearly. They suit a design that sheds much.
- *Duties*: where energy is free, stores only stand by, and must be able to give what each step may ask.
- The *exact subproblem* is the adversary's own mixed-integer programme, which only small studies can afford.
"""

import math
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Work
from pp_derplan.solve.exact_sizing import adapt_modes, choose_modes, for_each_choice, polished
from pp_derplan.solve.ledger import Ledger
from pp_derplan.solve.proof.standby import stands_by
from pp_derplan.solve.proof.subproblem import subproblems
from pp_derplan.solve.recourse import built_units
from pp_derplan.solve.rules.choosing import Ruler
from pp_derplan.solve.second_design import margin_trial
from pp_derplan.solve.stalling import Progress
from pp_derplan.solve.trial import Trial

#: Given a design and the cost that may be spent on it, another that the caller likes better.
Preference = Callable[[Adversary, Trial, float], np.ndarray]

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
#: The gap that rules must leave before a design with a margin is sought, which doubles the time; by whether it is slow.
_WORTH_A_MARGIN = {False: 0.002, True: 0.0025}
#: Policies seldom lose less than this.
_WORTH_POLICIES = 0.01
#: Where much is shed and the first boxes lose so many times as much as policies, better boxes do not catch up.
_LEAD = 2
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
        self.has_rivals = len(problem.tableaus[0].rivals) > 0
        self.fixed_modes = self.robust and problem.fixed_modes and self.has_rivals
        self.few_moves = self.robust and len(problem.budgets) * len(problem.tableaus) <= _NODAL_SIZE
        self.search_gap = ledger.gap * (_SEARCH_SHARE if self.robust else _SEARCH_SHARE_ALONE)
        self._slow = len(problem.tableaus) > 1 and not problem.is_small
        self._versions: dict[Trial, list[Trial]] = {}
        #: The cost of the latest design that was given rules.
        self._ruled_at = math.inf
        self._policies_tried = self.policies_lead = False

    def close(self) -> None:
        for proof in PROOFS:
            if not self.ledger.is_done and proof.applies(self):
                proof.run(self)

    def waste_pays(self) -> bool:
        """Whether charging and discharging at once pays, by the prices, in the search, or in a case of a proof."""
        in_search = self.search.has_met_waste and self.problem.is_small
        return self.has_rivals and (self.problem.surplus_costs or in_search or self.ledger.waste_pays())

    def polished_best(self) -> Trial:
        return self._versions_of(self.search.best)[0]

    def certify_with_own_modes(self, trial: Trial, roughly: bool = False) -> None:
        """Under fixed modes, a bound counts only with modes that are fixed."""
        if self.fixed_modes:
            modes = self.ledger.prover(trial).modes()
            trial = Trial(trial.design, trial.cost, trial.vertex, modes=modes)
        self.ledger.certify(trial, roughly=roughly)

    def fix_the_modes_found(self) -> None:
        self._search(self.search_gap, Work.SEARCH)
        self.certify_with_own_modes(self.polished_best())

    def choose_modes_at_the_sites(self) -> None:
        sites = self.problem.investment.built(self.polished_best().design)
        # These bounds hold for those sites alone.
        deque(choose_modes(self.ledger, self.polished_best(), sites, self.few_moves), maxlen=0)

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
        while not ledger.is_done and progress.made(search.record.upper - search.record.lower):
            self._search(self.search_gap, Work.SEARCH)
            best, expected = search.best, search.best.cost
            if not ledger.admitted(self.polished_best()):
                return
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

    def has_many_stores(self) -> bool:
        tableau = self.problem.tableaus[0]
        stores = np.unique(tableau.columns.unit[tableau.rivals])
        return self._may_try_policies() and built_units(tableau, self.search.best.design)[stores].sum() > _FEW_STORES

    def _may_try_policies(self) -> bool:
        return self.accelerate and not self._policies_tried and self.ledger.allows_policies

    def prove_policies_and_search(self) -> None:
        """The proof is slow, so it is made once, and only where a quick one by boxes loses much."""
        search, ledger = self.search, self.ledger
        self._search(max(self.search_gap, _WORTH_POLICIES), Work.DRAFT)
        if ledger.admitted(best := self.polished_best()):
            ledger.certify(best, roughly=True)
        if ledger.is_done or (by_boxes := self._lost()) <= _WORTH_POLICIES:
            return
        self._policies_tried, leads = True, False
        with search.clock.share(Work.REST):
            leads = _LEAD * ledger.certify_by_policies(best) < by_boxes
            self.policies_lead = leads and self.sheds_heavily()
        if leads:
            self._search(max(self.search_gap, min(self._lost(), _WIDE_GAP) / 8))

    def _search(self, gap: float, work: Work = Work.CLOSING, rounds: float = math.inf) -> None:
        if not self.ledger.is_done:
            with self.search.clock.share(work):
                self.search.run(gap, rounds)

    def is_wide_without_policies(self) -> bool:
        return self._may_try_policies() and self._lost() > _WORTH_POLICIES

    def prove_and_search(self, exact: bool) -> None:
        """Prove the best design; while the search's own gap is what keeps the bounds apart, search on."""
        search, ledger, record = self.search, self.ledger, self.search.record
        progress, out_of_reach = Progress(_PATIENCE), Progress(_PATIENCE_OUT_OF_REACH)
        second_untried = self.robust and not exact
        if search.recorded.is_long_history:
            # This proof takes longer than many rounds of the search.
            self._search(self.search_gap)
        # With no adversary each proof makes the cuts tight at its design, so only the search can stall.
        while not ledger.is_done and (
            progress.made(record.upper - record.lower) or (not self.robust and search.clock.has_time())
        ):
            best, version = search.best, search.recorded.version
            # A rule may resize the design, so the exact subproblem comes first where it has a chance.
            ruled = self.robust and not self.few_moves and self._try_rules()
            if ruled:
                best = search.best
            else:
                self._certify(best, exact)
                if not self.robust and not ledger.admitted(self._versions_of(best)[0]):
                    return
            if search.recorded.version == version and not ledger.is_done:
                search.recorded.learn_more()
            if search.recorded.version > version and not ledger.is_done:
                # The proof has met dearer days than the search knew of.
                self._search(self.search_gap, rounds=ROUNDS)
                continue
            if second_untried and ruled:
                second_untried = not self._try_design_with_margin()
            if ruled and self._slow and ledger.gap - self._lost() < _RULED_GAP / 2:
                return
            if self._lost() >= ledger.gap and not out_of_reach.made(record.upper - record.lower):
                return
            wanted = self._search_gap_wanted()
            if not (ledger.is_done or search.stalled) and self.problem.gap(record.lower, search.best.cost) > wanted:
                self._search(wanted, rounds=ROUNDS)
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
        known = self.search.recorded.version
        for version in self._versions_of(trial):
            # A proof that has met dearer days is followed by a search, and not by that of much the same design.
            if self.search.recorded.version == known and self.ledger.admitted(version):
                self.ledger.certify(version, exact)

    def _try_rules(self) -> bool:
        """Prove the best design with rules, if boxes alone fall short. Returns whether rules apply to it."""
        search, ledger = self.search, self.ledger
        if not (search.limits_bind and self._ruler(search.best).applies):
            return False
        if self._ruled_at == math.inf:
            self._search(max(self.search_gap, _RULED_GAP), Work.DRAFT)
            if ledger.admitted(self.polished_best()):
                ledger.certify(self.polished_best(), roughly=True)
        if self.problem.gap(search.best.cost, min(self._ruled_at, search.record.upper)) > self._lost() / 4:
            self._ruled_at = search.best.cost
            if not self.certify_with_rules(search.best):
                self._certify(search.best)
        return True

    def certify_with_rules(self, trial: Trial) -> bool:
        """Returns whether they apply."""
        if self.ledger.is_done or not (ruler := self._ruler(trial)).applies:
            return False
        if self.ledger.admitted(self._versions_of(trial)[0]):
            with self.search.record.timing("subproblem"):
                ruled = ruler.trial()
            self._certify_resized(ruled)
        return True

    def _certify_resized(self, trial: Trial) -> None:
        self.search.confirm(trial, self.ledger.slack / 10)
        if self.ledger.admitted(trial):
            self.ledger.certify(trial)

    def _ruler(self, trial: Trial) -> Ruler:
        return Ruler(self.search.adversary, self._versions_of(trial)[0], self.ledger.slack / 2, self.search.clock)

    def _try_design_with_margin(self) -> bool:
        """Where rules take most of the gap, prove a design that suits them better. Returns whether one was sought."""
        search, ledger = self.search, self.ledger
        left, worth_it = self.problem.gap(search.record.lower, search.record.upper), _WORTH_A_MARGIN[self._slow]
        if ledger.is_done or self._lost() <= 0.8 * ledger.gap or left <= worth_it:
            return False
        if (second := margin_trial(search, max(ledger.gap, min(self._lost(), _WIDE_GAP) / 2) / 8)) is not None:
            search.confirm(second, ledger.slack / 10)
            self.certify_with_rules(second)
            # The first design has its proof, which is not to be lost over a second that needs other limits.
            search.trials += [second] * (ledger.refused is None)
            ledger.refused = None
        return True

    def _versions_of(self, trial: Trial) -> list[Trial]:
        """The versions of a trial to prove, in turn: the caller's, if it costs about the same, and its own."""
        if trial not in self._versions:
            versions = self._versions[trial] = [trial]
            with self.search.clock.share(Work.POLISH):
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
