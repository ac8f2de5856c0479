"""Solves a study: finds a design, changes the study until that holds in AC and in the history, and proves its cost."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pp_derplan.model.formulations import build_problem
from pp_derplan.model.problem import Problem
from pp_derplan.model.strain import Waiver
from pp_derplan.plan.plan import Plan
from pp_derplan.planning import autonomy
from pp_derplan.planning.ac_correction import Corrector, Verdict
from pp_derplan.planning.checking import Checker
from pp_derplan.planning.feed_in import paying_feed_in
from pp_derplan.planning.history_plan import history_fields
from pp_derplan.planning.holding import Holder
from pp_derplan.planning.joined_days import JoinedDays
from pp_derplan.planning.memory import Memory
from pp_derplan.planning.outcome import Built, status_of, unkept_table
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.progress import progress_line
from pp_derplan.planning.siting import LossSiting
from pp_derplan.planning.threads import threaded
from pp_derplan.planning.whole_history import WholeHistory
from pp_derplan.solve import highs
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.ledger import Proven
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.record import Record
from pp_derplan.solve.solver import Solver
from pp_derplan.solve.trial import Trial

#: While the limits still move, a design this close to the optimum tells as much about the AC error as a better one.
_ROUGH_GAP = 0.005
#: A correction voids the upper bound, so none is made with less time left than this share of that spent.
_PROOF_SHARE = 0.5
#: The same where much is shed. Nearly every day of the history then fails, and they could not all join anyway.
_SLOW_PROOF_SHARE = 1.0
#: A correction, and the check of what it leads to, take about so many times as long as a check.
_ROUND_CHECKS = 3
#: With time for fewer checks than these, no better design could be found, corrected and bounded any more.
_LAST_CHECKS = 8
#: Below so many decisions in a scenario, Python's share of a solve is too large for threads to pay.
_THREADED_COLUMNS = 3000
_NOT_PROVEN = (
    "Some limits hold only while load is served or a plant works. They hold in every case tried, but that is not "
    "proven for the whole set. In a case where one does not, the upper bound counts a high price for overstepping it."
)


class _Unsound(Exception):
    """Its argument is a design that was about to be proven, and calls for other limits."""


@paying_feed_in
def plan_prepared(prepared: Prepared, clock: Clock, memory: Memory) -> Plan:
    options, system, horizons = prepared.options, prepared.system, prepared.formulation.horizons
    large = len(system.customers) * len(horizons[0]) >= _THREADED_COLUMNS
    n_blocks = len(prepared.recording.blocks) if prepared.is_held or options.method == "history" else 1
    with (
        clock.catching_interrupts(),
        progress_line(options.progress, system.base_cost(len(horizons[0])), options.currency) as report,
        highs.threads(options.threads),
        threaded(options.threads, len(horizons) if large else 1) as each,
        threaded(options.threads, n_blocks) as each_block,
    ):
        if options.min_autonomy_percent is None:
            return _Planner(prepared, clock, report, each, each_block).plan(memory)
        for penalty in autonomy.PENALTIES:
            planner = _Planner(prepared, clock, report, each, each_block, penalty)
            plan = planner.plan(Memory())
            missed_percent = options.min_autonomy_percent - plan.autonomy_percent
            if missed_percent <= 100 * autonomy.TOLERANCE:
                return plan
            if penalty == autonomy.PENALTIES[0]:
                autonomy.require_attainable(prepared, planner.solver.adversary.as_it_stands, planner.layout, clock)
            if clock.interrupted or clock.ran_out:
                return autonomy.cut_short(plan, clock)
        raise autonomy.unattainable(prepared, missed_percent)


class _Planner:
    def __init__(
        self,
        prepared: Prepared,
        clock: Clock,
        report: Callable,
        each: Callable,
        each_block: Callable,
        penalty: float = 0,
    ) -> None:
        self._prepared, self._clock, self._penalty = prepared, clock, penalty
        options = prepared.options
        self._waiver = Waiver.none(len(prepared.formulation.solved.horizons))
        problem = self._problem()
        largest = problem.investment.program.upper[: problem.investment.n_design]
        # What no plant can keep, an upgrade may.
        if not len(prepared.alternatives) and self._waive(
            [s.out_of_reach(problem.network, largest) for s in problem.stages]
        ):
            problem = self._problem()
        self._recorded = JoinedDays(prepared, largest, clock, each)
        if options.method == "history" and len(prepared.horizon_days) < len(prepared.recording):
            self._recorded = WholeHistory(prepared, problem.investment, clock, each_block)
            with clock.share(0.5):
                self._recorded.start(max(options.gap, _ROUGH_GAP / 10))
        self._recorded.follow_limits(self._waiver.limits, looser=False)
        adversary, self._milp = Adversary(problem, clock, each, self._recorded), MilpSolver(options.solver, clock)
        siting = LossSiting(prepared.system, clock)
        self.solver = Solver(
            adversary, self._milp, Record(clock, report), clock, options.gap, prepared.accelerated, siting
        )
        # Reporting a design costs about as much as setting up did.
        clock.reserve(min(clock.elapsed_s, clock.limit_s / 10))
        self._corrector = Corrector(prepared) if options.enforce_ac else None
        self._holder = Holder(prepared, clock, each_block) if prepared.is_held else None
        self._held: bool | None = None
        self._checker = Checker(prepared, self.solver, self._recorded, self._corrector, clock)
        self._may_resize = False
        self._before_loosening: Plan | None = None
        self._uncorrected_lessons: int | None = None

    def _problem(self, own_share: float = 1) -> Problem:
        problem, self.layout = build_problem(
            self._prepared.system, self._prepared.formulation.solved, self._penalty, self._waiver
        )
        return problem.changed(lambda one: replace(one, weights=own_share * one.weights))

    def _restart(self, looser: bool, design: np.ndarray | None = None) -> None:
        """On the limits and the days as they now are."""
        system = self._prepared.system
        system.meter = system.meter.for_share(self._recorded.own_share, system.base_price)
        self._recorded.follow_limits(self._waiver.limits, looser)
        self._checker.forget()
        self.solver.change_limits(
            self._problem(self._recorded.own_share), looser, design, self._uncorrected_lessons or 0
        )

    def plan(self, memory: Memory) -> Plan:
        solver, moves = self.solver, self._prepared.formulation.moves
        for lesson in memory.recall(moves):
            solver.search.learn(*lesson)
        while True:
            if self._corrector is None or not self._prepared.accelerated:
                solver.find()
            elif not self._settled():
                continue
            try:
                proven = solver.prove(self._vet)
            except _Unsound as unsound:
                if self._corrected(unsound.args[0], self._judged(unsound.args[0], whole=False)[1]):
                    continue
                proven = solver.keep_to(self._checker.sound or unsound.args)
            if self._gave_way(proven.trial):
                continue
            built, verdict = self._judged(proven.trial, whole=True)
            # Operating the whole history may have met further limits that cannot be kept.
            gave_way = self._recorded.has_others and self._gave_way(proven.trial)
            if verdict and verdict.looser and self._holder is None and not gave_way:
                self._before_loosening = self._cheaper(self._finished(proven, built, verdict))
            if not (gave_way or self._corrected(proven.trial, verdict) or self._joined(built, verdict)):
                break
        if not (verdict and verdict.holds) and self._checker.sound:
            proven, self._held = solver.keep_to(self._checker.sound), None if self._holder is None else False
            built, verdict = self._judged(proven.trial, whole=True)
        memory.keep(moves, solver.search.lessons[: self._uncorrected_lessons])
        return self._cheaper(self._finished(proven, built, verdict))

    def _cheaper(self, plan: Plan) -> Plan:
        """Looser limits may lead to a design that fails in AC, and mending that may cost more than they saved."""
        earlier = self._before_loosening
        if earlier is None or (plan.holds_in_ac and plan.upper_bound <= earlier.upper_bound):
            return plan
        status = status_of(earlier, "interrupted") if self._clock.interrupted else earlier.status
        return replace(earlier, status=status, runtime_s=plan.runtime_s)

    def _settled(self) -> bool:
        """Find a design. Returns whether the study stands as it is for that."""
        if self._may_resize:
            self._may_resize = False
            if self._sent_back(self.solver.resize(_ROUGH_GAP)):
                return False
        return not self._sent_back(self.solver.find(_ROUGH_GAP))

    def _vet(self, trial: Trial) -> None:
        """A proof is slow only where limits bind, and a correction would void it."""
        if self._corrector is not None and not self._corrector.exhausted and self.solver.search.limits_bind:
            verdict = self._judged(trial, whole=False)[1]
            if verdict is not None and verdict.limits is not None and not (verdict.holds and not self._has_time()):
                raise _Unsound(trial)

    def _sent_back(self, trial: Trial) -> bool:
        """Whether a design that is not yet proven already shows that the study must change."""
        if self._gave_way(trial, proven=False):
            return True
        if not self._has_time() and self._recorded.has_others:
            return False
        built, verdict = self._judged(trial, whole=False)
        # The proof comes first where it is quick, so that no day joins for a design that is not the plan.
        slow = self.solver.search.limits_bind and not self.solver.problem.is_small
        if self._corrected(trial, verdict):
            return True
        if self._ends_soon() and verdict is not None and verdict.holds:
            self.solver.bound_roughly(trial)
        return slow and self._has_time() and self._joined(built, verdict, whole=False)

    def _finished(self, proven: Proven, built: Built, verdict: Verdict | None) -> Plan:
        prepared, clock, recorded = self._prepared, self._clock, self._recorded
        plan = built.plan(
            self.solver.record,
            # A run that is stopped before its first pass through the history has only that of the last verdict.
            proven.upper if np.isfinite(proven.upper) else -np.inf,
            status="interrupted" if clock.interrupted else "time_limit" if clock.ran_out else "stalled",
            unkept_limits=unkept_table(prepared.feeder, recorded.unkept),
            correction_cost=0.0,
            holds_in_ac=None if verdict is None else verdict.holds,
            held_to_history=self._held,
            notes=[] if self.solver.keeping.proven else [_NOT_PROVEN],
            runtime_s=0,
        )
        if self._corrector is not None and len(plan.corrections):
            plan.correction_cost = max(self._corrector.cost, 0.0)
        if prepared.options.method == "history":
            costs = recorded.day_costs(proven.trial.design) if isinstance(recorded, WholeHistory) else {}
            plan = replace(plan, **history_fields(built, costs))
        elif self._holder is not None:
            plan.added_days = sorted(map(prepared.recording.label, recorded.days))
            # Those days were operated with no regard for a peak.
            if (operating_cost := self._holder.operating_cost(built.design)) is not None and plan.peaks.empty:
                plan.history_cost = plan.investment_cost + operating_cost
        plan.status, plan.runtime_s = status_of(plan, plan.status), clock.elapsed_s
        return plan

    def _waive(self, limits: Sequence[np.ndarray]) -> bool:
        """Give up some limits in each horizon. Returns whether there are any."""
        self._waiver = self._waiver.including(limits, len(self._prepared.formulation.horizons[0]))
        return any(map(len, limits))

    def _gave_way(self, trial: Trial, proven: bool = True) -> bool:
        """Waive the limits that the best design pays for overstepping, and start again without them.

        A design that is not proven may keep them by wasting energy. The proof then sizes it anew.
        """
        with self._clock.suspended():
            gave_way = self._recorded.give_way(trial.design, self._milp, may_waste=not proven)
        if self.solver.adversary.at(trial.design).problem.prices_oversteps:
            with self._clock.suspended():
                cases = [case.outcomes for case in self.solver.adversary.overstepping(trial.design, trial.vertex)]
            # What the relaxation cannot keep needs no search among the modes, which is slow where waste pays so well.
            if cases := cases or ([self.solver.operate(trial)[1]] if proven else []):
                by_horizon = zip(*cases, strict=True)
                gave_way |= self._waive([np.concatenate([one.overstepped for one in own]) for own in by_horizon])
            if proven and not gave_way and self.solver.keeping.overstepped:
                gave_way = self._waive(self.solver.keeping.overstepped)
        if gave_way:
            self._uncorrected_lessons, self._before_loosening = 0, None
            self._restart(looser=True)
        return gave_way

    def _judged(self, trial: Trial, whole: bool) -> tuple[Built, Verdict | None]:
        return self._checker.judged(trial, self.layout, whole)

    def _has_time(self) -> bool:
        """For another change of the study, and a proof after it."""
        left_s, spent_s = self._clock.remaining_s, self._clock.elapsed_s
        enough = left_s > _PROOF_SHARE * spent_s and not self._ends_soon()
        if enough and left_s <= _SLOW_PROOF_SHARE * spent_s:
            with self._clock.suspended():
                enough = not self.solver.proves_slowly
        self._clock.ran_out |= not enough
        return enough

    def _ends_soon(self) -> bool:
        """Whether a design holds in AC, and what time is left must go to its bound."""
        left_s, has_adversary = self._clock.limit_s - self._clock.elapsed_s, len(self.solver.problem.budgets) > 0
        return has_adversary and left_s < _LAST_CHECKS * self._checker.seconds and bool(self._checker.sound)

    def _corrected(self, trial: Trial, verdict: Verdict | None) -> bool:
        """Take over a verdict's limits, if it has any and there is time to solve with them."""
        if self._corrector is None or verdict is None or verdict.limits is None or self._corrector.exhausted:
            return False
        # With no design in hand that holds, holding comes before the proof, for as long as another round fits in.
        clock = self._clock
        fits = clock.elapsed_s + _ROUND_CHECKS * self._checker.seconds < clock.limit_s and not clock.interrupted
        if not (self._has_time() or (fits and not self._checker.sound)):
            return False
        self._may_resize = not (verdict.looser or self.solver.problem.is_small or len(self._prepared.alternatives))
        if self._uncorrected_lessons is None:
            self._uncorrected_lessons = len(self.solver.search.lessons)
        self._corrector.count_correction()
        system = self._prepared.system
        system.network = system.network.with_limits(verdict.limits)
        self._restart(verdict.looser, None if self.solver.problem.is_small else trial.design)
        return True

    def _joined(self, built: Built, verdict: Verdict | None, whole: bool = True) -> bool:
        """Let recorded days on which a design fails join the study, if there are any and there is time."""
        if self._holder is None:
            return False
        self._held, days = False, None
        # Where the plan's own cases fail in AC, no limit is left to move, and more days would change nothing.
        with self._clock.within_limit():
            days = self._holder.next_days(built, set(self._recorded.days), bool(verdict and verdict.holds), whole)
        self._held = whole and days == []
        if not (days and self._has_time()):
            return False
        if self._corrector is not None:
            self._corrector.start_afresh()
        self._recorded.join(days)
        self._restart(looser=False)
        return True
