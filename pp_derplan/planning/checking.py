"""Operates a study's designs and judges them in AC, each once for one set of limits."""

import math
from dataclasses import replace

import numpy as np

from pp_derplan.model.fleet import Layout
from pp_derplan.planning.ac_correction import Corrector, Verdict
from pp_derplan.planning.joined_days import JoinedDays
from pp_derplan.planning.outcome import Built
from pp_derplan.planning.prepared import Prepared
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.solver import Solver
from pp_derplan.solve.trial import Trial

#: Up to so many decisions in a scenario, the AC check is quick enough to make even after the time limit.
_QUICK_AC_COLUMNS = 2000
#: A larger one is begun up to this multiple of the limit.
_OVERRUN = 1.03
#: With time for fewer checks than these, a correction is hurried.
_CHECKS_LEFT = 6
#: However small the gap, loosening a limit must promise half this share of the cost.
_WORTH_LOOSENING = 0.0005


class Checker:
    def __init__(
        self, prepared: Prepared, solver: Solver, recorded: JoinedDays, corrector: Corrector | None, clock: Clock
    ) -> None:
        self._prepared, self._solver, self._recorded = prepared, solver, recorded
        self._corrector, self._clock = corrector, clock
        self._verdicts: dict[tuple[Trial, bytes, bool], tuple[Built, Verdict]] = {}
        #: A trial's dearest case, for as long as it has met no others.
        self._dearest: dict[tuple[Trial, bytes, int], bytes] = {}
        #: What the latest check took.
        self.seconds = 0.0

    def forget(self) -> None:
        self._verdicts, self._dearest = {}, {}

    @property
    def sound(self) -> list[Trial]:
        """The designs that are known to hold in AC, on all their days."""
        verdicts = {case[0]: found[1] for case, found in self._verdicts.items() if case[2] == self._recorded.has_others}
        return [trial for trial, verdict in verdicts.items() if verdict.holds]

    def judged(self, trial: Trial, layout: Layout, whole: bool) -> tuple[Built, Verdict | None]:
        """Without the ``whole``, the days of method "history" that have not joined may be left out."""
        clock, start_s, recorded = self._clock, self._clock.elapsed_s, self._recorded
        whole_history = whole and recorded.has_others
        known = trial, trial.vertex.tobytes(), len(trial.suspects)
        if (case := (trial, self._dearest.get(known, b"?"), whole_history)) in self._verdicts:
            return self._verdicts[case]
        vertex, outcomes = self._solver.operate(trial)
        self._dearest[known] = vertex.tobytes()
        # The design that is proven is mostly the one that was judged before. A verdict holds for its own dispatch.
        if (case := (trial, vertex.tobytes(), whole_history)) in self._verdicts:
            return self._verdicts[case]
        with clock.suspended():
            tallies, recorded_mva = recorded.operated(trial.design, self._solver.search.milp, whole)
        built = Built.of(self._prepared, layout, trial, vertex, outcomes)
        built = replace(built, share=recorded.own_share, recorded=tallies)
        overdue = (
            clock.elapsed_s >= _OVERRUN * clock.limit_s
            and layout.n_columns > _QUICK_AC_COLUMNS
            and not recorded.has_others
        )
        if self._corrector is None or overdue:
            return built, None
        base_cost = self._prepared.system.base_cost(len(built.horizons[0]))
        self._corrector.note_cost(trial.cost * base_cost if recorded.has_others else built.cost)
        demand_mva = np.vstack([built.own_demand_mva(), recorded_mva])
        # Room to spare on a few days of a history tells nothing about the rest.
        may_loosen = clock.elapsed_s < clock.limit_s / 3 and (whole or not recorded.has_others)
        options = self._prepared.options
        slack = max(options.gap, _WORTH_LOOSENING) * abs(built.cost) / 2
        gradually = options.method == "history" or len(self._prepared.alternatives) > 0
        # Loosening voids the cuts, which only a small study soon has again.
        slack *= gradually or not self._solver.problem.is_small
        hurried = clock.elapsed_s + _CHECKS_LEFT * (clock.elapsed_s - start_s) > clock.limit_s
        verdict = self._corrector.judge(built.system, demand_mva, slack if may_loosen else math.inf, gradually, hurried)
        self._verdicts[case], self.seconds = (built, verdict), clock.elapsed_s - start_s
        clock.reserve(1.5 * self.seconds)
        return built, verdict
