"""Benders' loop over all stages: the joint master proposes a pathway, and each stage cuts at its own design."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pp_derplan.planning.pathway.joint import Builds, Goal, JointMaster
from pp_derplan.planning.pathway.stage_planner import StagePlanner
from pp_derplan.planning.pathway.stages import Stage
from pp_derplan.planning.study import FailingOutages
from pp_derplan.solve.benders import Point, converge
from pp_derplan.solve.clock import Clock, Work
from pp_derplan.solve.highs import Infeasible
from pp_derplan.solve.milp import Effort, MilpSolver
from pp_derplan.solve.record import Record
from pp_derplan.solve.stalling import Progress

#: The master solves, and the rounds of sizing, within which the gap must close noticeably.
_PATIENCE, _SIZING_PATIENCE = 12, 15
#: The branch-and-bound nodes of one master solve. A solve that brings nothing new is repeated once, with the second.
_NODES, _MORE_NODES = 500, 5000
#: A proposal that costs far more than the master expected is added to up to so often.
_MENDINGS = 6
#: While the gap is wide, sizes are found only to this share of it.
_COARSE = 0.2
#: The share of the gap that AC may add to a pathway's cost before the relaxation is left.
_TOLERATED_IN_AC = 0.2


@dataclass(frozen=True, eq=False)
class Itinerary:
    """A pathway as the solver has it."""

    #: The values of the builds' columns.
    builds: np.ndarray
    designs: Mapping[Stage, tuple[StagePlanner, np.ndarray]]
    #: The master's ``kept`` values, unless it was pieced together from searches of single stages.
    values: np.ndarray | None = None


class JointSearch:
    def __init__(self, builds: Builds, goal: Goal, gap: float, milp: MilpSolver, record: Record, clock: Clock) -> None:
        """The record's costs are in currency."""
        self.builds, self.goal, self._gap, self._milp, self.record, self._clock = builds, goal, gap, milp, record, clock
        self._unit = sum(weight * builds.planners[stage][0].usual_cost for stage, weight in goal.weights.items())
        #: With their costs, which may have risen since.
        self._itineraries: dict[Itinerary, float] = {}
        #: The bound of the masters as they are, which only steers where a stage has left the relaxation of AC.
        self._steering, self._scale = -math.inf, 1.0
        #: The last to which no check objected.
        self.checked: Itinerary | None = None

    @property
    def _slack(self) -> float:
        return self._gap * max(self._scale, 1)

    def _slack_of(self, stage: Stage) -> float:
        """Its share, as a yearly cost."""
        return self._slack / len(self.goal.weights) / self.goal.weights[stage]

    def cost(self, itinerary: Itinerary) -> float:
        parts = (
            weight * (self.builds.yearly(stage) @ itinerary.builds + planner.cost(design, self._slack_of(stage)))
            for stage, weight in self.goal.weights.items()
            for planner, design in [itinerary.designs[stage]]
        )
        return float(sum(parts))

    def enter(self, itinerary: Itinerary) -> float:
        self._itineraries[itinerary] = self.cost(itinerary)
        return self._itineraries[itinerary]

    @property
    def best(self) -> Itinerary:
        while True:
            best = min(self._itineraries, key=self._itineraries.__getitem__)
            known = self._itineraries[best]
            if self.enter(best) <= known:
                return best

    def best_or_first(self) -> Itinerary:
        """If the time ran out before there was any, the master's first."""
        if not self._itineraries:
            proposal = self._solved(JointMaster(self.builds, self.goal, self._unit))
            assert proposal is not None
            self.enter(self._itinerary(proposal.values))
        return self.best

    def run(self, is_answer: bool, only_a_first: bool = False) -> Itinerary:
        """Search, check the best pathway, and revise the stages' studies until no check objects.

        Only the search for what ``is_answer`` surveys all outages, and may give up a limit. One for
        ``only_a_first`` ends with any pathway that passes, so that there is one whenever the time runs out.
        """
        while True:
            self._converge(only_a_first)
            if not (self.revise(self.best, is_answer) or (is_answer and self._leave_relaxation(self.best))):
                self.checked = self.best
                return self.checked

    def start_from(self, other: "JointSearch") -> None:
        """With the upgrades of another search's best pathway, and what else this goal needs."""
        if self.builds.reinforces and other._itineraries and (values := other.best.values) is not None:
            self._scale = abs(self._relaxed_bound(JointMaster(self.builds, self.goal, self._unit)))
            self._mend(values, self._slack / 3)

    def breaks_limits(self, itinerary: Itinerary) -> bool:
        return any(planner.breaks_limits(design) for planner, design in itinerary.designs.values())

    def revise(self, itinerary: Itinerary, is_answer: bool, is_final: bool = False) -> bool:
        """Whether any check has found something."""
        pairs = [itinerary.designs[stage] for stage in self.goal.weights]
        # The last pathway needs these checks too, of all its stages.
        with self._clock.reserving():
            found = {planner: planner.finding(design, is_answer, is_final) for planner, design in pairs}
        findings = {planner: finding for planner, finding in found.items() if finding}
        for planner, finding in findings.items():
            planner.revise(finding)
        # More windows only raise the cost. Any other revision changes what is to be bounded.
        if not all(isinstance(finding, FailingOutages) for finding in findings.values()):
            self.record.lower = self._steering = -math.inf
            self._itineraries = {itinerary: -math.inf}
        return bool(findings)

    def _leave_relaxation(self, itinerary: Itinerary) -> bool:
        excess = {stage: planner.excess_in_ac(design) for stage, (planner, design) in itinerary.designs.items()}
        if sum(self.goal.weights[stage] * own for stage, own in excess.items()) <= _TOLERATED_IN_AC * self._slack:
            return False
        if not self._clock.allows_revision(is_needed=True):
            return False
        for stage in (stage for stage, own in excess.items() if own > _TOLERATED_IN_AC * self._slack_of(stage)):
            itinerary.designs[stage][0].leave_relaxation()
        self._itineraries, self._steering = {itinerary: -math.inf}, -math.inf
        return True

    @property
    def _planners(self) -> Iterable[StagePlanner]:
        return (planner for stage in self.goal.weights for planner in self.builds.planners[stage])

    @property
    def is_loose(self) -> bool:
        return any(planner.study.loose for planner in self._planners)

    def _open(self) -> float:
        """The best pathway's cost above the bound, once the long histories have nothing to add to it."""
        while self._itineraries:
            cost = self._itineraries[best := self.best]
            self._scale = abs(self._steering if self._steering > 0 else cost)
            if cost - self._steering > self._slack:
                return cost - self._steering
            own = [(*best.designs[stage], self._slack_of(stage) / 5) for stage in self.goal.weights]
            if not sum(planner.examine(design, slack) for planner, design, slack in own):
                return cost - self._steering
        return math.inf

    def _converge(self, only_a_first: bool) -> None:
        progress, tried, nodes = Progress(_PATIENCE), set[bytes](), _NODES
        while (left := self._open()) > self._slack and progress.made(min(left, 1e300)):
            if only_a_first and self._itineraries and not self.breaks_limits(self.best):
                return
            if self._improved_best():
                continue
            master, before = JointMaster(self.builds, self.goal, self._unit), (len(self._itineraries), self._steering)
            proposal = self._solved(master, nodes)
            self.record.raise_lower(-math.inf if self.is_loose else self._steering)
            self.record.log("sites", self._to_beat)
            if proposal is not None and (left := self._open()) > self._slack:
                slack = max(self._slack / 3, _COARSE * min(left, self._scale / 100))
                if self._falls_short(proposal, slack):
                    self._mend(proposal.values, slack)
                # The choices are finitely many, and none comes back once its cuts are tight.
                if (choices := master.choices(proposal.values)) not in tried:
                    tried.add(choices)
                    progress.renew()
            if before == (len(self._itineraries), self._steering):
                if nodes == _MORE_NODES:
                    return
                nodes = _MORE_NODES

    def _improved_best(self) -> bool:
        """Whether resizing or mending the best pathway pays. It often does once days or outages have joined."""
        if not self._itineraries or (values := self.best.values) is None:
            return False
        before, slack = self._to_beat, self._slack / 3
        self._size(values, slack)
        if self.breaks_limits(self.best):
            self._mend(values, slack)
        return self._to_beat < before - self._slack / 10

    @property
    def _to_beat(self) -> float:
        return min(self._itineraries.values(), default=math.inf)

    def _solved(self, master: JointMaster, nodes: int = _NODES) -> Point | None:
        if not self._itineraries:
            self._scale = abs(self._relaxed_bound(master))
        # The first solve must find a pathway, so it has no limit on its nodes, but a wider gap.
        gap, limit = (self._slack / 2, nodes) if self._itineraries else (self._slack, None)
        effort = Effort(gap / self._unit, limit, (self._to_beat - self._slack) / self._unit)
        with self.record.timing("master"):
            solution = self._milp.solve(master.program, effort)
        self._steering = max(self._steering, solution.bound * self._unit)
        return None if solution.values is None else master.proposal(solution.values)

    def _falls_short(self, proposal: Point, slack: float) -> bool:
        """Size a proposal. Returns whether it costs far more than the master expected."""
        return proposal.cost + self._slack < self._size(proposal.values, slack) < math.inf

    def _mend(self, values: np.ndarray, slack: float) -> None:
        """Keep what a pathway reinforces, and let the master add to it until it costs what was expected.

        Cuts are exact only at their own designs, so the master's proposals mostly fall a little short of some limit.
        Those that only add are quick to find, and soon hold.
        """
        for _ in range(_MENDINGS if self.builds.reinforces else 0):
            master, enough = JointMaster(self.builds, self.goal, self._unit), (self._to_beat - slack) / self._unit
            effort = Effort(self._slack / 4 / self._unit, _NODES, enough, heuristics=False)
            try:
                with self.record.timing("master"):
                    found = self._milp.solve(master.adding_to(values), effort)
            except Infeasible:
                # What a pathway spreads over its stages may be more than one stage is allowed to spend.
                return
            if found.values is None or found.bound >= enough:
                return
            if not self._falls_short(proposal := master.proposal(found.values), slack):
                return
            values = proposal.values

    def _size(self, choices: np.ndarray, slack: float) -> float:
        """The cost with the best sizes and peaks for a solution's whole numbers; infinite if none was worth a try."""

        def solve_master(_: Point | None) -> Point:
            master = JointMaster(self.builds, self.goal, self._unit)
            try:
                with self.record.timing("master"):
                    found = self._milp.solve(master.with_choices_of(choices), Effort(slack / 4 / self._unit))
            except Infeasible:
                found = None
            if found is None or found.values is None:
                return Point(choices, math.inf)
            bound = found.bound * self._unit
            return Point(found.values[master.kept], math.inf if self._to_beat - bound <= slack else bound)

        def cut_at(values: np.ndarray, *_: object) -> Point:
            with self.record.timing("subproblem"):
                return Point(values, self.enter(self._itinerary(values)))

        best = converge(solve_master, cut_at, lambda _: slack, _SIZING_PATIENCE)[0]
        return math.inf if best is None else best.cost

    def _itinerary(self, values: np.ndarray) -> Itinerary:
        planners, designs = list(self._planners), {}
        sizes = [len(self.builds.program.cost), *(len(each.investment.program.cost) for each in planners)]
        built, *columns = np.split(values, np.cumsum(sizes)[:-1])
        for stage in self.goal.weights:
            planner = self.builds.planners[stage][int(built[self.builds.columns[stage].layouts].argmax())]
            designs[stage] = planner, planner.offer(columns[planners.index(planner)], self._slack_of(stage) / 2)
        return Itinerary(np.clip(built, self.builds.program.lower, self.builds.program.upper), designs, values)

    def raise_proven_bound(self, upper: float) -> None:
        """From the relaxations, where some stage has left its own, or the time ran out before there was a bound."""
        master = JointMaster(self.builds, self.goal, self._unit, as_bound=True)
        effort = Effort(self._slack / 4 / self._unit, _NODES, (upper - self._slack) / self._unit)
        with self._clock.suspended():
            self.record.raise_lower(self._relaxed_bound(master))
        with self._clock.share(Work.REST):
            self.record.raise_lower(self._milp.solve(master.program, effort).bound * self._unit)

    def _relaxed_bound(self, master: JointMaster) -> float:
        program = replace(master.program, integer=master.program.integer & False)
        return self._milp.solve(program, Effort(0)).bound * self._unit
