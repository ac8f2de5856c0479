"""``max_curtailment_percent`` above 0 in a search.

The search operates each day as if there were no such rule, which is a relaxation. The proof of a design shares out what
the generators may lose. At the prices that it finds, all days together give one cut on the whole operating cost.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pp_derplan.model.ration import Ration
from pp_derplan.model.situation import Situation
from pp_derplan.operation.curtailed import Curtailed, most_percent
from pp_derplan.operation.dispatch import Operation
from pp_derplan.operation.operate import operate
from pp_derplan.operation.rationing import Rationed, in_order, rationed
from pp_derplan.planning.study import Study
from pp_derplan.planning.tally import PassPart, Tally
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.cuts import Cut
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.situation_lp import SituationLp

#: The designs whose operation is remembered.
_KEPT = 3


class Days(Protocol):
    """The recorded days of a study."""

    def operated_under(self, design: np.ndarray, milp: MilpSolver, ration: Ration | None) -> list[PassPart]: ...
    def cut_under(self, design: np.ndarray, ration: Ration, curtailing: set[str]) -> Cut: ...


@dataclass(frozen=True)
class Year:
    """The operation of the method's own situations, as if they were the whole year, and that of the recorded days."""

    own: Operation
    recorded: list[PassPart]


class Allowances:
    """For one revision of a study. It keeps the operations from ``before`` if the days and rules are the same."""

    def __init__(self, study: Study, days: Days, clock: Clock, before: "Allowances | None" = None) -> None:
        self._study, self._days, self._clock = study, days, clock
        self._base_cost = 1 / study.problem.cost_floor
        self._found: dict[bytes, Rationed[Year]] = {}
        if before and before._study.given_up is study.given_up and before._study.added_days == study.added_days:
            self._found = before._found
        #: By design, what it costs beyond its own cut, in the solver's units.
        self.looseness: dict[bytes, float] = {}

    @property
    def designs(self) -> list[np.ndarray]:
        """Those whose operation is known."""
        return [np.frombuffer(key) for key in self._found]

    def known(self, design: np.ndarray) -> Rationed[Year] | None:
        return self._found.get(design.tobytes())

    def operated(self, design: np.ndarray, milp: MilpSolver) -> Rationed[Year]:
        if (found := self.known(design)) is not None:
            return found
        study, run, feeder = (
            self._study,
            self._run(design, milp),
            self._study.system.upgraded(design, for_ac=True).feeder,
        )
        with self._clock.reserving():
            invested = study.problem.investment.cost(design) * self._base_cost
            found = rationed(run, run(None), feeder, study.prepared.options, study.unkept, invested)
        self._found = {**dict(list(self._found.items())[1 - _KEPT :]), design.tobytes(): found}
        return found

    def binds(self, design: np.ndarray, milp: MilpSolver) -> bool:
        """Whether a generator would lose too much without the rule."""
        lost = self._run(design, milp)(None)[1].table(self._study.system.feeder)
        return most_percent(lost) > (self._study.prepared.options.max_curtailment_percent or 0)

    def _run(self, design: np.ndarray, milp: MilpSolver) -> Callable[[Ration | None], tuple[Year, Curtailed]]:
        study, system = self._study, self._study.system.upgraded(design, for_ac=True)

        def run(ration: Ration | None) -> tuple[Year, Curtailed]:
            situations = [replace(each.real, ration=ration if study.own_share else None) for each in self._situations]
            year = Year(
                operate(system, design, situations, milp, clock=self._clock),
                self._days.operated_under(design, milp, ration),
            )
            own = [Tally.of(year.own, study.own_share).curtailed] * bool(study.own_share)
            return year, in_order([*own, *(part.tally.curtailed for part in year.recorded)])

        return run

    @property
    def _situations(self) -> list[Situation]:
        return self._study.own_situations(self._study.prepared.formulation, share=1)

    def cut(self, design: np.ndarray, found: Rationed[Year]) -> Cut:
        """On the operating cost of all days together."""
        study, ration = self._study, Ration(found.price_per_mwh)
        system, largest = study.system.upgraded(design), study.problem.investment.largest
        total = self._days.cut_under(design, ration, set(found.curtailed.case[found.curtailed.lost_mw.any(axis=1)]))
        for situation in self._situations if study.own_share else ():
            lp = SituationLp.of(system, replace(situation, ration=ration), self._clock)
            outcome = lp.recourse.solve(design)
            cut = lp.pricer.cut(outcome, design, outcome.tableau.columns.available, largest)
            weight = study.own_share * situation.weight
            total += Cut(weight * cut.constant, weight * cut.slope)
        return total + Cut(-float((found.price_per_mwh * found.allowed_mwh).sum()) / self._base_cost, 0 * design)
