"""One situation as a linear programme, which stays alive so that each design starts from the last one's basis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_derplan.model.fleet import Layout
from pp_derplan.model.limits import LimitIndex, LimitSteps
from pp_derplan.model.network import Network
from pp_derplan.model.situation import Situation
from pp_derplan.model.stacking import build_tableau
from pp_derplan.model.system import System
from pp_derplan.solve.ac_recourse import recourse_for
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.cuts import Pricer
from pp_derplan.solve.exclusion import operate_exclusively
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.recourse import Outcome, Recourse


@dataclass
class SituationLp:
    situation: Situation
    layout: Layout
    recourse: Recourse
    #: What an adversary's moves add to the availabilities of the programme's own steps.
    shift: np.ndarray | float = 0
    #: The columns that a design's charge modes close, and whether the operation must keep to those modes.
    closed: np.ndarray | None = None
    modes_are_fixed: bool = False

    @classmethod
    def of(
        cls, system: System, situation: Situation, clock: Clock | None = None, like: "SituationLp | None" = None
    ) -> "SituationLp":
        """It is quicker to make one ``like`` that of the same steps under other upgrades, or other margins."""
        system, model = system.under(situation), (like.recourse.tableau, like.layout) if like else None
        tableau, layout = build_tableau(system, situation, system.strain([situation.steps]), like=model)
        return cls(situation, layout, recourse_for(tableau, system.network, clock))

    @cached_property
    def pricer(self) -> Pricer:
        return Pricer(self.recourse.tableau)

    def cheapest(self, design: np.ndarray, milp: MilpSolver | None) -> Outcome:
        """The operation to report: it never charges and discharges at once, and breaks ties as the manual says."""
        outcomes = []
        if self.closed is None or not self.modes_are_fixed:
            outcomes.append(operate_exclusively(self.recourse, milp, design, self.shift, prefer=True))
        if self.closed is not None:
            outcomes.append(self.recourse.solve(design, self.shift, self.closed, prefer=True))
        return min(outcomes, key=lambda outcome: outcome.cost)

    def out_of_reach(self, design: np.ndarray) -> LimitSteps:
        """The limits that stay broken though every plant of a design does its best for each of them."""
        tableau, network = self.recourse.tableau, self.recourse.network
        return self.by_limit(tableau.out_of_reach(network, design)) if isinstance(network, Network) else {}

    def by_limit(self, numbered: np.ndarray) -> LimitSteps:
        """Some of its limits, such as those of ``Outcome.overstepped``, by element."""
        return LimitIndex(self.situation.feeder).by_limit(numbered, len(self.situation.steps))
