"""One design's pass through a block of days: all of them lumped, and each on its own where that breaks a limit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pp_derplan.model.lumps import Lumps
from pp_derplan.model.network import LIMIT_TOLERANCE
from pp_derplan.model.recording import Recording
from pp_derplan.model.steps import Steps
from pp_derplan.model.system import System
from pp_derplan.operation.dispatch import Tabulator
from pp_derplan.operation.tightening import Tightener
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.tally import Tally
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.exclusion import operate_exclusively
from pp_derplan.solve.lumped import Block
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.recorded import Day

#: The days of a block that a survey operates: those that the lumped operation breaks a limit on most.
_SURVEYED = 4


@dataclass(frozen=True)
class Passed:
    #: By day, in scaled units: the cost of each, and of those on which a limit has a price.
    costs: dict[int, float]
    limited: dict[int, float]
    #: The days that pay for overstepping a limit.
    overstepping: list[int]
    tally: Tally
    #: What the nodes draw in the steps that tell most about AC.
    telling_mva: np.ndarray


class Pass:
    def __init__(
        self, prepared: Prepared, design: np.ndarray, day_of: Callable[[System, int, Steps], Day], clock: Clock
    ) -> None:
        whole, built = prepared.system.upgraded(design, for_ac=True), prepared.sites.built(design)
        self._recording: Recording = prepared.recording.on(built)
        span, step_hours = [prepared.recording.extremes], self._recording.profiles.step_hours
        self._system = System(
            whole.feeder,
            built,
            whole.options,
            whole.network.values,
            step_hours,
            span,
            whole,
            None,
            whole.meter.billing,
        )
        self._design = self._system.design_of(built.design, design[whole.meter.peaks])
        self._day_of, self._clock = day_of, clock
        self._lumps, self._original = Lumps(self._system, self._design, traces=False), whole.own_limits

    def survey(self, days: np.ndarray, counted: np.ndarray, block: Block) -> dict[int, float]:
        """Like ``Passed.limited``, for a few days."""
        steps = self._recording.steps(days)
        excess = block.spread(self._lumps, steps, self._clock).excess * counted
        worst = np.argsort(-excess, kind="stable")[: min(_SURVEYED, (excess > LIMIT_TOLERANCE).sum())]
        return {
            int(days[place]): day.recourse.solve(self._design).cost for place, day in self._each(days, steps, worst)
        }

    def operate(self, days: np.ndarray, counted: np.ndarray, block: Block, milp: MilpSolver) -> Passed:
        system, recording, n_steps = self._system, self._recording, self._recording.profiles.steps_per_day
        steps = recording.steps(days)
        spread = block.spread(self._lumps, steps, self._clock)
        tabulator, limited, overstepping = Tabulator(system, self._design, steps, n_steps, spread), {}, []
        for place, day in self._each(days, steps, np.flatnonzero(counted & ~spread.sound)):
            outcome = operate_exclusively(day.recourse, milp, self._design, prefer=True)
            if len(outcome.limits) or "overstep" in day.layout.units:
                limited[int(days[place])] = outcome.cost
            tabulator.put(place, day.layout, outcome)
            overstepping += [int(days[place])] * bool(len(outcome.overstepped))
        demand_mva = system.demand_mva(tabulator.demand[np.repeat(counted, n_steps)])
        telling = np.empty(0, dtype=int)
        if system.options.enforce_ac and counted.any():
            tightener = Tightener(system, self._original, [])
            telling = tightener.telling_steps(tightener.compare(demand_mva))
        operation = tabulator.operation([recording.label(day) for day in days], recording.weights[days] * counted)
        costs = dict(zip(days[counted].tolist(), tabulator.costs[counted].tolist(), strict=True))
        return Passed(costs, limited, overstepping, Tally.of(operation), demand_mva[telling])

    def _each(self, days: np.ndarray, steps: Steps, places: np.ndarray) -> Iterator[tuple[int, Day]]:
        """The caller solves each before it asks for the next, which starts from it."""
        horizons, before = steps.days(self._recording.profiles.steps_per_day), None
        for place in places.tolist():
            day = self._day_of(self._system, int(days[place]), horizons[place])
            if before is not None:
                day.recourse.start_like(before.recourse, self._design)
            yield place, day
            before = day
