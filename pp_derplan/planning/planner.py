"""The planning loop: find a design, check it, revise the study until no check objects, and prove the design's cost."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from pp_derplan.options import SOLVER_GAP
from pp_derplan.plan.plan import Plan
from pp_derplan.planning import autonomy
from pp_derplan.planning.ac_correction import first_margins
from pp_derplan.planning.checks import Checks, out_of_reach
from pp_derplan.planning.feed_in import choosing_exports
from pp_derplan.planning.history_check import HistoryCheck
from pp_derplan.planning.history_plan import history_fields
from pp_derplan.planning.joined_days import JoinedDays
from pp_derplan.planning.narrowing import narrowed_bound
from pp_derplan.planning.outage_cover import OutageCover
from pp_derplan.planning.outcome import iterations, with_outages
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.progress import progress_line
from pp_derplan.planning.running_history import RunningHistory
from pp_derplan.planning.siting import LossSiting
from pp_derplan.planning.standing import fails, note_may_cover_more, status_of
from pp_derplan.planning.study import Correction, Finding, Loose, Overstepped, Study, Uncovered
from pp_derplan.planning.threads import threaded
from pp_derplan.planning.whole_history import WholeHistory
from pp_derplan.solve import highs
from pp_derplan.solve.adversary import Adversary
from pp_derplan.solve.clock import Clock, Work
from pp_derplan.solve.ledger import Proven
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.record import Record
from pp_derplan.solve.solver import Solver

#: While a check may still revise the study, a design this close to the optimum tells it as much as a better one.
_DRAFT_GAP = 0.005
#: Below so many decisions in a situation, Python's share of a solve is too large for threads to pay.
_THREADED_COLUMNS = 3000

_NOT_PROVEN = (
    "Some limits hold only while load is served or a plant works. They hold in every case tried, but that is not "
    "proven for the whole set. In a case where one does not, the upper bound counts a high price for overstepping it."
)
LOOSE = (
    "The lower bound holds against AC power flow, and is loose here: it cannot rule out that another operation gains "
    "from its own losses, as against a high voltage or a rating in reverse flow, or from where a tap comes to rest. "
    "The plan itself holds in AC, and is mostly far nearer to the best than its gap shows."
)


@choosing_exports
def plan_prepared(prepared: Prepared, clock: Clock) -> Plan:
    """Plan a net, or one of its islands, on as many threads as pay.

    The loop runs more than once for an autonomy target, and where export pays more than import costs.
    """
    options, base_cost = prepared.options, prepared.system.base_cost(len(prepared.formulation.horizons[0]))
    with (
        clock.catching_interrupts(),
        progress_line(options.progress, base_cost, options.currency) as report,
        workers(prepared) as (each, each_block),
    ):

        def plan_at(shortfall_penalty: float) -> Plan:
            study, cover = first_study(prepared, shortfall_penalty, clock)
            return Planner(study, cover, clock, report, each, each_block).plan(study)

        return plan_at(0) if options.min_autonomy_percent is None else autonomy.meeting_target(prepared, plan_at, clock)


@contextmanager
def workers(prepared: Prepared) -> Iterator[tuple[Callable, Callable]]:
    """Two that map a function: over the situations, and over blocks of recorded days."""
    options, horizons = prepared.options, prepared.formulation.horizons
    large = len(prepared.system.customers) * len(horizons[0]) >= _THREADED_COLUMNS
    n_blocks = len(prepared.recording.blocks) if prepared.may_add_days or options.method == "history" else 1
    with (
        highs.threads(options.threads),
        threaded(options.threads, len(horizons) if large else 1) as each,
        threaded(options.threads, n_blocks) as each_block,
    ):
        yield each, each_block


def first_study(prepared: Prepared, shortfall_penalty: float, clock: Clock) -> tuple[Study, OutageCover | None]:
    """With what is known before any search: the limits that are out of reach, and the outages that fail today."""
    study = Study(prepared, shortfall_penalty, margins=first_margins(prepared), added_days=prepared.first_added_days)
    study = study.revised(finding) if (finding := out_of_reach(study)) else study
    cover = None if prepared.outages is None else OutageCover(study, clock)
    with clock.suspended():
        return study.revised(failing) if cover and (failing := cover.first_windows()) else study, cover


class Planner:
    def __init__(
        self,
        study: Study,
        cover: OutageCover | None,
        clock: Clock,
        report: Callable | None,
        each: Callable,
        each_block: Callable,
    ) -> None:
        """``each`` and ``each_block`` are the ``workers``."""
        prepared, options = study.prepared, study.prepared.options
        history = RunningHistory if prepared.links_days else WholeHistory
        self._days = history(study, clock, each_block) if prepared.is_long else JoinedDays(study, clock, each)
        if study.added_days:
            self._days.follow(study, keeps_cuts=False)
        self._cover = cover
        if cover is not None:
            self._days.cover = cover
            cover.follow(study)
        self._clock, self._history = clock, HistoryCheck(clock, each_block)
        self._solver = Solver(
            Adversary(study.problem, clock, each, self._days),
            MilpSolver(options.solver, clock),
            Record(clock, report),
            clock,
            options.gap,
            draft_gap=_DRAFT_GAP if options.enforce_ac and options.method != "history" else 0,
            accelerate=prepared.accelerated,
            prefer=LossSiting(lambda: self._days.study.system, clock),
        )
        clock.reserve_for_results()

    def plan(self, study: Study) -> Plan:
        solver, plans = self._solver, list[Plan]()
        while True:
            checks = Checks(study, solver, self._history, self._clock)
            # Find drafts, each better than the last, and stop at the first finding: it would void any further work.
            finding = next(filter(None, map(checks.finding, solver.drafts())), None)
            if finding is None:
                # Prove the cost, as far as time allows. The proof may improve the design, so that is checked too.
                proven = solver.prove(checks.is_worth_proving)
                finding = checks.finding(proven.trial, proven.is_final)
                if finding is None:
                    return self._concluded(_best([*plans, self._finished(proven, checks)]), study, proven)
                # A revision that only looks for a cheaper design must not lose one that is proven and sound.
                plans += [self._finished(sound, checks) for sound in self._sound(finding, proven)]
            study = study.revised(finding)
            self._restart(study, finding)

    def _sound(self, finding: Finding, proven: Proven) -> list[Proven]:
        """The proven design that a finding has no fault with, if there is one."""
        is_looser = isinstance(finding, Loose) or (isinstance(finding, Correction) and finding.looser)
        # Before the relaxation is left, each proof so far has operated its design in AC.
        earlier = self._solver.lowest_proven if isinstance(finding, Loose) else []
        return [each for each in ([proven] if is_looser and proven.is_final else earlier) if each.upper < np.inf]

    def _concluded(self, plan: Plan, study: Study, proven: Proven) -> Plan:
        """With its status, once all has been done for its lower bound."""
        target, clock, base_cost = max(plan.options["gap"], SOLVER_GAP), self._clock, 1 / study.problem.cost_floor
        # An earlier plan may be that of a study with other days or limits.
        is_current = len(plan.added_days) == len(study.added_days) and not (study.unkept or study.margins)
        if study.loose and plan.gap > target and is_current and np.isfinite(proven.upper):
            lower = min(narrowed_bound(study, self._solver, self._days, proven, clock) * base_cost, plan.cost)
            plan = replace(plan, lower_bound=lower, history=iterations(self._solver.record, base_cost))
        plan.notes += [LOOSE] * bool(study.loose and plan.gap > target)
        if self.may_cover_more(plan):
            note_may_cover_more(plan, clock)
        return replace(plan, status=status_of(plan, clock.stop_reason), runtime_s=clock.elapsed_s)

    def may_cover_more(self, plan: Plan) -> bool:
        """Whether it leaves more outages uncovered than every design is proven to."""
        return self._cover is not None and bool((~plan.outages.ok).sum() > self._cover.n_unavoidable)

    def _restart(self, study: Study, finding: Finding) -> None:
        """Turn the solver to a revised study. Its cuts are lower bounds, so they hold unless a cost may have fallen."""
        correction = finding if isinstance(finding, Correction) else None
        is_looser = isinstance(finding, Overstepped) or bool(correction and correction.looser)
        # An added day that has become one cycle with its neighbours can borrow their energy.
        days_merged = bool(study.added_days) and any(run not in study.added_runs for run in self._days.runs.values())
        # Cuts from the tangents of AC are no bounds.
        keeps_cuts = not (is_looser or days_merged or (self._days.study.loose is not None and study.loose is None))
        self._solver.record.frozen_lower = study.loose.bound if study.loose else None
        self._days.follow(study, keeps_cuts)
        if self._cover is not None:
            self._cover.follow(study)
        if isinstance(finding, Uncovered):
            self._solver.record.lower = -np.inf
        if isinstance(finding, Loose):
            with self._clock.share(Work.SEARCH):
                self._days.cut_again()
        self._solver.restart(study.problem, keeps_cuts, correction.design if correction else None)

    def _finished(self, proven: Proven, checks: Checks) -> Plan:
        """A design that holds in AC is never given up for a cheaper one that does not."""
        solver, verdict = self._solver, checks.verdict(proven.trial, whole=True)
        if not proven.is_final or (checks.sound and not verdict.holds_in_ac):
            proven = solver.best_among(checks.sound or [proven.trial])
            verdict = checks.verdict(proven.trial, whole=True)
        built, prepared = verdict.built, verdict.built.study.prepared
        notes = [] if solver.keeping.proven else [_NOT_PROVEN]
        plan = built.plan(solver.record, proven.upper, verdict.holds_in_ac, notes)
        if self._cover is not None:
            with self._clock.suspended():
                plan = with_outages(plan, self._cover.table(proven.trial.design))
        if prepared.options.method == "history":
            plan = replace(plan, **history_fields(built))
        elif prepared.may_add_days:
            failures = self._history.of_all_days(built)
            plan.held_to_history = failures is not None and not failures.outside(built, bool(verdict.holds_in_ac))
            # Those days were operated with no regard for a peak.
            if failures is not None and plan.peaks.empty:
                plan.history_cost = plan.investment_cost + failures.operating_cost
        return plan


def _best(plans: list[Plan]) -> Plan:
    """The last plan, unless an earlier one holds where it does not, or is cheaper."""
    usable = [plan for plan in plans if not fails(plan)]
    return min(reversed(usable or plans[-1:]), key=lambda plan: ((~plan.outages.ok).sum(), plan.upper_bound))
