"""Solves a study: finds a design, corrects the limits until it holds in AC, and proves its cost."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

import numpy as np

from pp_derplan.model.formulations import Moves, build_problem
from pp_derplan.model.problem import Problem
from pp_derplan.model.strain import Waiver
from pp_derplan.operation.limit_words import correction_table
from pp_derplan.plan.plan import Plan
from pp_derplan.planning import autonomy
from pp_derplan.planning.ac_correction import Corrector, Verdict
from pp_derplan.planning.outcome import Built, status_of, unkept_table
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.progress import progress_line
from pp_derplan.planning.siting import LossSiting
from pp_derplan.solve import highs
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.record import Iteration, Record
from pp_derplan.solve.search import Lesson, Trial
from pp_derplan.solve.solver import Solver

#: While the limits still move, a design this close to the optimum tells as much about the AC error as a better one.
_ROUGH_GAP = 0.005
#: Corrections converge in three or four rounds. Margins double, so these many end even a stubborn one.
_MAX_CORRECTIONS = 15
#: A correction voids the upper bound, so none is made with less time left than this share of that spent.
_PROOF_SHARE = 0.5
#: Up to so many decisions in a scenario, the AC check is quick enough to make even after the time limit.
_QUICK_AC_COLUMNS = 2000
#: Below so many decisions in a scenario, Python's share of a solve is too large for threads to pay.
_THREADED_COLUMNS = 3000
#: The latest sets of cuts go on to the next budget. Earlier ones describe designs that were far off.
_LESSONS_KEPT = 60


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
    options = prepared.options
    base_cost = prepared.system.base_cost(len(prepared.formulation.horizons[0]))
    with clock.catching_interrupts(), progress_line(options.progress, base_cost) as report, _threads(prepared) as each:
        if options.min_autonomy_percent is None:
            return _Planner(prepared, clock, report, each).plan(memory)
        for penalty in autonomy.PENALTIES:
            planner = _Planner(prepared, clock, report, each, penalty)
            plan = planner.plan(Memory())
            missed_percent = options.min_autonomy_percent - plan.autonomy_percent
            if missed_percent <= 100 * autonomy.TOLERANCE:
                return plan
            if penalty == autonomy.PENALTIES[0]:
                autonomy.require_attainable(prepared, planner.solver.problem, planner.layout, clock)
            if clock.interrupted or clock.ran_out:
                return autonomy.cut_short(plan, clock)
        raise autonomy.unattainable(prepared, missed_percent)


@contextmanager
def _threads(prepared: Prepared) -> Iterator[Callable]:
    """A map over the scenarios. HiGHS releases Python's lock while it solves."""
    system, horizons = prepared.system, prepared.formulation.horizons
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = min(prepared.options.threads or cores, len(horizons))
    with highs.threads(prepared.options.threads):
        if threads == 1 or len(system.customers) * len(horizons[0]) < _THREADED_COLUMNS:
            yield map
            return
        with ThreadPoolExecutor(threads, initializer=highs.allow_threads, initargs=(1,)) as pool:

            def each(function: Callable, *iterables: Iterable) -> list:
                # All must have ended before an error passes on, or an LP would be in use when its next turn comes.
                futures = [pool.submit(function, *arguments) for arguments in zip(*iterables, strict=True)]
                wait(futures)
                return [future.result() for future in futures]

            yield each


class _Planner:
    def __init__(
        self, prepared: Prepared, clock: Clock, report: Callable[[Iteration], None], each: Callable, penalty: float = 0
    ) -> None:
        self._prepared, self._clock, self._penalty = prepared, clock, penalty
        options = prepared.options
        self._waiver = Waiver.none(len(prepared.formulation.horizons))
        problem = self._problem()
        largest = problem.investment.program.upper[: problem.investment.n_design]
        if self._waive([stage.out_of_reach(problem.network, largest) for stage in problem.stages]):
            problem = self._problem()
        siting = LossSiting(prepared.system, problem.stages[0], clock)
        adversary, milp = Adversary(problem, clock, each), MilpSolver(options.solver, clock)
        self.solver = Solver(adversary, milp, Record(clock, report), clock, options.gap, options.accelerate, siting)
        # Reporting a design costs about as much as setting up did.
        clock.reserve(min(clock.elapsed_s, clock.limit_s / 10))
        self._corrector = Corrector(prepared) if options.enforce_ac else None
        self._corrections = 0
        self._uncorrected_cost = 0.0
        self._uncorrected_lessons: int | None = None

    def _problem(self) -> Problem:
        self._verdicts: dict[tuple[Trial, bytes], tuple[Built, Verdict]] = {}
        problem, self.layout = build_problem(
            self._prepared.system, self._prepared.formulation, self._penalty, self._waiver
        )
        return problem

    def _waive(self, limits: Sequence[np.ndarray]) -> bool:
        """Give up some limits in each horizon. Returns whether there are any."""
        self._waiver = self._waiver.including(limits, len(self._prepared.formulation.horizons[0]))
        return any(map(len, limits))

    def _gave_way(self, trial: Trial) -> bool:
        """Waive the limits that the best design pays for overstepping, and start again without them."""
        if "overstep" not in self.layout.units:
            return False
        with self._clock.suspended():
            cases = [operated.outcomes for operated in self.solver.adversary.overstepping(trial.design, trial.vertex)]
        by_horizon = zip(self.solver.operate(trial)[1], *cases, strict=True)
        unkept = [np.concatenate([outcome.overstepped for outcome in outcomes]) for outcomes in by_horizon]
        if not self._waive(unkept):
            return False
        self._uncorrected_lessons = 0
        self.solver.change_limits(self._problem(), looser=True)
        return True

    def plan(self, memory: Memory) -> Plan:
        solver, clock, moves = self.solver, self._clock, self._prepared.formulation.moves
        for lesson in memory.recall(moves):
            solver.search.learn(*lesson)
        while True:
            if self._corrector is None or not self._prepared.options.accelerate:
                solver.find()
            else:
                trial = solver.find(_ROUGH_GAP)
                if self._gave_way(trial):
                    continue
                if self._has_time() and self._corrected(self._judged(trial)[1]):
                    continue
            proven = solver.prove()
            if self._gave_way(proven.trial):
                continue
            built, verdict = self._judged(proven.trial)
            if not self._corrected(verdict):
                break
        memory.keep(moves, solver.search.lessons[: self._uncorrected_lessons])
        system = self._prepared.system
        corrections = correction_table(system.feeder, self._prepared.original_limits, system.network.values)
        plan = built.plan(
            solver.record,
            proven.upper,
            status="interrupted" if clock.interrupted else "time_limit" if clock.ran_out else "stalled",
            corrections=corrections,
            unkept_limits=unkept_table(self._prepared, self._waiver.limits),
            correction_cost=max(built.cost - self._uncorrected_cost, 0.0) if len(corrections) else 0.0,
            holds_in_ac=None if verdict is None else verdict.holds,
            runtime_s=clock.elapsed_s,
        )
        plan.status = status_of(plan, plan.status)
        return plan

    def _judged(self, trial: Trial) -> tuple[Built, Verdict | None]:
        clock, start_s = self._clock, self._clock.elapsed_s
        vertex, outcomes = self.solver.operate(trial)
        # The design that is proven is mostly the one that was judged before. A verdict holds for its own dispatch.
        if (case := (trial, vertex.tobytes())) in self._verdicts:
            return self._verdicts[case]
        built = Built.of(self._prepared, self.layout, trial, vertex, outcomes)
        overdue = clock.elapsed_s >= clock.limit_s and self.layout.n_columns > _QUICK_AC_COLUMNS
        if self._corrector is None or overdue:
            return built, None
        if not self._corrections:
            self._uncorrected_cost = built.cost
        may_loosen = clock.elapsed_s < clock.limit_s / 3
        verdict = self._corrector.judge(built.own_demand_mva(), self._prepared.system.network.values, may_loosen)
        self._verdicts[case] = built, verdict
        clock.reserve(1.5 * (clock.elapsed_s - start_s))
        return built, verdict

    def _has_time(self) -> bool:
        """For another correction, and a proof after it."""
        enough = self._clock.remaining_s > _PROOF_SHARE * self._clock.elapsed_s
        self._clock.ran_out |= not enough
        return enough

    def _corrected(self, verdict: Verdict | None) -> bool:
        """Take over a verdict's limits, if it has any and there is time to solve with them."""
        if verdict is None or verdict.limits is None or self._corrections == _MAX_CORRECTIONS:
            return False
        if not self._has_time():
            return False
        if self._uncorrected_lessons is None:
            self._uncorrected_lessons = len(self.solver.search.lessons)
        self._corrections += 1
        system = self._prepared.system
        system.network = system.network.with_limits(verdict.limits)
        self.solver.change_limits(self._problem(), verdict.looser)
        return True
