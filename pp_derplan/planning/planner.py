"""Solves a study: finds a design, changes the study until that holds in AC and in the history, and proves its cost."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from pp_derplan.model.formulations import Moves, build_problem
from pp_derplan.model.problem import Problem
from pp_derplan.model.strain import Waiver
from pp_derplan.plan.plan import Plan
from pp_derplan.planning import autonomy
from pp_derplan.planning.ac_correction import Corrector, Verdict
from pp_derplan.planning.history_plan import history_fields
from pp_derplan.planning.holding import Holder
from pp_derplan.planning.joined_days import JoinedDays
from pp_derplan.planning.outcome import Built, status_of, unkept_table
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.progress import progress_line
from pp_derplan.planning.siting import LossSiting
from pp_derplan.planning.threads import threaded
from pp_derplan.planning.whole_history import WholeHistory
from pp_derplan.solve import highs
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.extensive import EXTENSIVE_SIZE
from pp_derplan.solve.ledger import Proven
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.record import Record
from pp_derplan.solve.search import Lesson, Trial
from pp_derplan.solve.solver import Solver

#: While the limits still move, a design this close to the optimum tells as much about the AC error as a better one.
_ROUGH_GAP = 0.005
#: A correction voids the upper bound, so none is made with less time left than this share of that spent.
_PROOF_SHARE = 0.5
#: Up to so many decisions in a scenario, the AC check is quick enough to make even after the time limit.
_QUICK_AC_COLUMNS = 2000
#: Below so many decisions in a scenario, Python's share of a solve is too large for threads to pay.
_THREADED_COLUMNS = 3000
#: The latest sets of cuts go on to the next budget. Earlier ones describe designs that were far off.
_LESSONS_KEPT = 60
_NOT_PROVEN = (
    "Some limits hold only while load is served or a plant works. They hold in every case tried, but that is not "
    "proven for the whole set. In a case where one does not, the upper bound counts a high price for overstepping it."
)


class Memory:
    """Carries cuts and their cases from one study to the next, which must differ from it in the budgets alone."""

    def __init__(self) -> None:
        self._moves: Moves | None = None
        self._lessons: list[Lesson] = []

    def keep(self, moves: Moves, lessons: list[Lesson]) -> None:
        self._moves, self._lessons = moves, lessons[-_LESSONS_KEPT:]

    def recall(self, moves: Moves) -> Iterator[Lesson]:
        for vertex, cuts in self._lessons:
            if self._moves is not None and (carried := self._moves.carried_to(moves, vertex)) is not None:
                yield carried, cuts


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
        self._waiver = Waiver.none(len(prepared.formulation.horizons))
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
            with clock.share(0.3):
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
        self._uncorrected_lessons: int | None = None

    def _problem(self, own_share: float = 1) -> Problem:
        self._verdicts: dict[tuple[Trial, bytes, bool], tuple[Built, Verdict]] = {}
        problem, self.layout = build_problem(
            self._prepared.system, self._prepared.formulation, self._penalty, self._waiver
        )
        return problem.changed(lambda one: replace(one, weights=own_share * one.weights))

    def _restart(self, looser: bool) -> None:
        """On the limits and the days as they now are."""
        system = self._prepared.system
        system.meter = system.meter.for_share(self._recorded.own_share, system.base_price)
        self._recorded.follow_limits(self._waiver.limits, looser)
        self.solver.change_limits(self._problem(self._recorded.own_share), looser)

    def plan(self, memory: Memory) -> Plan:
        solver, moves = self.solver, self._prepared.formulation.moves
        for lesson in memory.recall(moves):
            solver.search.learn(*lesson)
        while True:
            if self._corrector is None or not self._prepared.accelerated:
                solver.find()
            elif self._sent_back(solver.find(_ROUGH_GAP)):
                continue
            proven = solver.prove()
            if self._gave_way(proven.trial):
                continue
            built, verdict = self._judged(proven.trial, whole=True)
            # Operating the whole history may have met further limits that cannot be kept.
            gave_way = self._recorded.has_others and self._gave_way(proven.trial)
            if not (gave_way or self._corrected(verdict) or self._joined(built, verdict)):
                break
        memory.keep(moves, solver.search.lessons[: self._uncorrected_lessons])
        return self._finished(proven, built, verdict)

    def _sent_back(self, trial: Trial) -> bool:
        """Whether a design that is not yet proven already shows that the study must change."""
        if self._gave_way(trial, proven=False):
            return True
        if not self._has_time():
            return False
        built, verdict = self._judged(trial, whole=False)
        # The proof comes first where it is quick, so that no day joins for a design that is not the plan.
        slow = self.solver.search.limits_bind and self.solver.problem.n_decisions > EXTENSIVE_SIZE
        return self._corrected(verdict) or (slow and self._joined(built, verdict))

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
        if any(stage.priced_oversteps.any() for stage in self.solver.adversary.at(trial.design).problem.stages):
            with self._clock.suspended():
                cases = [case.outcomes for case in self.solver.adversary.overstepping(trial.design, trial.vertex)]
            # What the relaxation cannot keep needs no search among the modes, which is slow where waste pays so well.
            if cases := cases or ([self.solver.operate(trial)[1]] if proven else []):
                by_horizon = zip(*cases, strict=True)
                gave_way |= self._waive([np.concatenate([one.overstepped for one in own]) for own in by_horizon])
            if proven and not gave_way and self.solver.keeping.overstepped:
                gave_way = self._waive(self.solver.keeping.overstepped)
        if gave_way:
            self._uncorrected_lessons = 0
            self._restart(looser=True)
        return gave_way

    def _judged(self, trial: Trial, whole: bool) -> tuple[Built, Verdict | None]:
        """Without the ``whole``, the days of method "history" that have not joined may be left out."""
        clock, start_s, recorded = self._clock, self._clock.elapsed_s, self._recorded
        vertex, outcomes = self.solver.operate(trial)
        # The design that is proven is mostly the one that was judged before. A verdict holds for its own dispatch.
        if (case := (trial, vertex.tobytes(), whole and recorded.has_others)) in self._verdicts:
            return self._verdicts[case]
        with clock.suspended():
            tallies, recorded_mva = recorded.operated(trial.design, self._milp, whole)
        built = Built.of(self._prepared, self.layout, trial, vertex, outcomes)
        built = replace(built, share=recorded.own_share, recorded=tallies)
        overdue = clock.elapsed_s >= clock.limit_s and self.layout.n_columns > _QUICK_AC_COLUMNS
        if self._corrector is None or overdue:
            return built, None
        base_cost = self._prepared.system.base_cost(len(built.horizons[0]))
        self._corrector.note_cost(trial.cost * base_cost if recorded.has_others else built.cost)
        demand_mva = np.vstack([built.own_demand_mva(), recorded_mva])
        # Room to spare on a few days of a history tells nothing about the rest.
        may_loosen = clock.elapsed_s < clock.limit_s / 3 and (whole or not recorded.has_others)
        options = self._prepared.options
        slack: float | None = max(options.gap, _ROUGH_GAP / 10) * abs(built.cost) / 2
        slack = slack if options.method == "history" or len(self._prepared.alternatives) else None
        self._verdicts[case] = built, self._corrector.judge(built.system, demand_mva, may_loosen, slack)
        clock.reserve(1.5 * (clock.elapsed_s - start_s))
        return self._verdicts[case]

    def _has_time(self) -> bool:
        """For another change of the study, and a proof after it."""
        enough = self._clock.remaining_s > _PROOF_SHARE * self._clock.elapsed_s
        self._clock.ran_out |= not enough
        return enough

    def _corrected(self, verdict: Verdict | None) -> bool:
        """Take over a verdict's limits, if it has any and there is time to solve with them."""
        if self._corrector is None or verdict is None or verdict.limits is None or self._corrector.exhausted:
            return False
        if not self._has_time():
            return False
        if self._uncorrected_lessons is None:
            self._uncorrected_lessons = len(self.solver.search.lessons)
        self._corrector.count_correction()
        system = self._prepared.system
        system.network = system.network.with_limits(verdict.limits)
        self._restart(verdict.looser)
        return True

    def _joined(self, built: Built, verdict: Verdict | None) -> bool:
        """Let recorded days on which a design fails join the study, if there are any and there is time."""
        if self._holder is None:
            return False
        self._held, days = False, None
        # Where the plan's own cases fail in AC, no limit is left to move, and more days would change nothing.
        with self._clock.within_limit():
            days = self._holder.next_days(built, set(self._recorded.days), bool(verdict and verdict.holds))
        self._held = days == []
        if not (days and self._has_time()):
            return False
        if self._corrector is not None:
            self._corrector.start_afresh()
        self._recorded.join(days)
        self._restart(looser=False)
        return True
