"""The planner of one stage in one layout, which tries the designs that the joint master gives it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_derplan.grid.layouts import RadialLayout
from pp_derplan.model.investment import Investment
from pp_derplan.model.program import Program
from pp_derplan.plan.plan import Plan
from pp_derplan.planning.checks import Checks
from pp_derplan.planning.planner import Planner, first_study
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.study import Correction, FailingDays, FailingOutages, Finding, Loose, Uncovered
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.trial import Trial

#: A stage alone is searched to no less than this gap. Its cuts are only a start for the joint search.
_ALONE_GAP = 0.003
#: Of the base cost. It stands in for the cost of a stage that has next to none.
_LEAST_SHARE = 1e-5


class StagePlanner(Planner):
    """Its costs are yearly ones in currency, and leave out what is built."""

    def __init__(
        self,
        prepared: Prepared,
        layout: RadialLayout | None,
        shortfall_penalty: float,
        clock: Clock,
        each: Callable,
        each_block: Callable,
    ) -> None:
        self.prepared, self.layout = prepared, layout
        self.study, cover = first_study(prepared, shortfall_penalty, clock)
        super().__init__(self.study, cover, clock, None, each, each_block)
        #: The yearly cost that its solver counts as 1.
        self.base_cost = 1 / self.study.problem.cost_floor
        self._trials: dict[bytes, Trial] = {}
        self._checks = Checks(self.study, self._solver, self._history, clock)

    @property
    def investment(self) -> Investment:
        return self._solver.search.investment

    @property
    def usual_cost(self) -> float:
        """The order of its yearly cost. Where energy has no price and shedding a high one, it is far below the base."""
        return self.base_cost * float(np.clip(abs(self._solver.record.lower), _LEAST_SHARE, 1))

    def search_alone(self, outage_weight: float) -> None:
        """That gives it cuts, a lower bound, and the days that bind. No survey of the outages is spent on its designs.

        An outage that is not covered is to cost so many times as much as it does in a study of its own.
        """
        search = self._solver.search
        search.cover.price *= outage_weight
        while self._clock.has_time():
            search.run(max(self.prepared.options.gap, _ALONE_GAP))
            finding = self._checks.finding(search.best, with_survey=False)
            if finding is None or isinstance(finding, Loose):
                return
            self.revise(finding)

    def master(self, as_bound: bool) -> tuple[Program, float]:
        """In the solver's units, and the least that its objective can be. Only ``as_bound`` are both proven."""
        if (loose := self.study.loose) is not None and as_bound:
            return loose.master, loose.bound
        return self._solver.search.master.builder(count_sites=False).build(), self._solver.record.lower

    def offer(self, columns: np.ndarray, slack: float) -> np.ndarray:
        """Cut at the investment's columns, and return their design."""
        trial = self._solver.search.offer_columns(columns, slack / self.base_cost)
        self._trials[trial.design.tobytes()] = trial
        return trial.design

    def _trial(self, design: np.ndarray, slack: float = 0) -> Trial:
        if (key := design.tobytes()) not in self._trials:
            self._trials[key] = self._solver.search.offer(design, slack / self.base_cost)
        return self._trials[key]

    def cost(self, design: np.ndarray, slack: float) -> float:
        """In the dearest case that is known."""
        search, trial = self._solver.search, self._trial(design, slack)
        while trial.tried < len(search.adversary.cases) or trial.version < search.recorded.version:
            search.confirm(trial, slack / self.base_cost / 10)
        return (trial.cost - self.built_cost @ self.investment.columns(design)) * self.base_cost

    @property
    def built_cost(self) -> np.ndarray:
        """By column of the investment, the part of its cost that pays for plants and works, and not for peaks."""
        investment = self.investment
        return investment.program.cost * np.r_[investment.site >= 0, np.ones(len(investment.flags))]

    def examine(self, design: np.ndarray, slack: float) -> bool:
        """Whether the other days of a long history raise a design's cost."""
        return self._solver.search.recorded.examine(design, slack / self.base_cost)

    def excess_in_ac(self, design: np.ndarray) -> float:
        """What a design costs in AC beyond the relaxation."""
        is_relaxed = self.prepared.options.enforce_ac and self.study.loose is None
        return self._solver.excess_in_ac(self._trial(design)) * self.base_cost if is_relaxed else 0.0

    def breaks_limits(self, design: np.ndarray) -> bool:
        """Those that have not been given up."""
        return bool(self._solver.search.cover.penalty(design)) or self._solver.oversteps(self._trial(design))

    def finding(self, design: np.ndarray, is_answer: bool, is_final: bool = False) -> Finding | None:
        """Only a pathway that ``is_answer`` is tried in all outages, and may give up a limit or an outage."""
        cover, finding = self._solver.search.cover, self._checks.finding(self._trial(design), is_final, is_answer)
        if is_answer and finding is None and cover.penalty(design):
            return Uncovered(len(cover.unmet(design)))
        is_stricter = isinstance(finding, FailingOutages | FailingDays) or (
            isinstance(finding, Correction) and not finding.looser
        )
        is_looser = isinstance(finding, Loose | Correction) and not is_stricter
        return finding if is_stricter or (is_answer and not is_looser) else None

    def leave_relaxation(self) -> None:
        self.revise(Loose(*self.master(as_bound=True)[::-1]))

    def revise(self, finding: Finding) -> None:
        self.study, self._trials = self.study.revised(finding), {}
        self._restart(self.study, finding)
        self._checks = Checks(self.study, self._solver, self._history, self._clock)

    def settle_on(self, design: np.ndarray) -> None:
        """Forget all other designs, and operate this one through a long history."""
        self._solver.best_among([self._trial(design)])

    def plan_of(self, design: np.ndarray) -> Plan:
        """Of the design settled on, with its cost proven. Its lower bound is that of operating this design."""
        trial, self._checks = self._trial(design), Checks(self.study, self._solver, self._history, self._clock)
        plan = self._finished(self._solver.prove_only(trial), self._checks)
        return replace(plan, lower_bound=min(trial.cost * self.base_cost, plan.cost))
