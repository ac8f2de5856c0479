"""A finished design in its net, as evaluation, validation and write-back hand it to ``operate``."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.grid.build import build_feeder
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.q_curves import QCurve
from pp_derplan.model.billing import Billing
from pp_derplan.model.ends import Boundary
from pp_derplan.model.limits import LimitSteps, Margins
from pp_derplan.model.ration import Ration
from pp_derplan.model.recording import Recording
from pp_derplan.model.situation import Physics, Situation, with_steps
from pp_derplan.model.steps import Steps
from pp_derplan.model.system import System, links_days
from pp_derplan.operation.curtailed import Curtailed
from pp_derplan.operation.cycle import CycleOperator, Part
from pp_derplan.operation.dispatch import Operation
from pp_derplan.operation.feed_in import with_best_sides, with_best_sides_throughout
from pp_derplan.operation.islands import islands_of, joined_operation
from pp_derplan.operation.node_demand import node_demand_mva
from pp_derplan.operation.operate import operate
from pp_derplan.operation.rationing import in_order, rationed
from pp_derplan.options import Options
from pp_derplan.resources.sites import Sites
from pp_derplan.solve import highs
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.uncertainty.generation import GenerationGrowth

#: Steps times nodes and customers in a stretch of days. Each takes about 0.15 kB while it is worked on. Shorter
#: stretches would spend their time compiling the network again.
STRETCH_VALUES = 2**20
#: Days that are operated side by side have at most so many steps. Beyond that, the simplex takes longer for each.
_STRETCH_STEPS = 3000


def days_in_a_stretch(feeder: Feeder, steps_per_day: int) -> int:
    return max(STRETCH_VALUES // (steps_per_day * (feeder.n_nodes + len(feeder.loads) + len(feeder.sgens))), 1)


def feeder_for(
    net: pandapowerNet,
    options: Options,
    curves: Mapping[int, QCurve | None] | None = None,
    *,
    radial: bool = False,
    like: Feeder | None = None,
) -> Feeder:
    return build_feeder(
        net,
        min_vm_pu=options.min_vm_pu,
        max_vm_pu=options.max_vm_pu,
        max_loading_percent=options.max_loading_percent,
        run_control=options.run_control,
        curves=curves,
        radial=radial,
        like=like,
    )


def on_feeder(sites: Sites, feeder: Feeder) -> Sites:
    """The sites at supplied buses, with their nodes."""

    def placed(rows: pd.DataFrame) -> pd.DataFrame:
        place = feeder.node_of_bus.index.get_indexer(rows.bus.to_numpy())
        supplied = rows[place >= 0]
        return supplied.assign(bus=supplied.bus.to_numpy(int), node=feeder.node_of_bus.to_numpy(int)[place[place >= 0]])

    return sites.each(placed)


@dataclass(frozen=True)
class Operator:
    """A feeder with a design's upgrades, and the sites that the design builds, with their sizes."""

    feeder: Feeder
    sites: Sites
    options: Options
    physics: Physics = Physics.LOSSLESS
    #: The generators that may be curtailed in spite of ``max_curtailment_percent``.
    given_up: LimitSteps = field(default_factory=dict)
    #: On the feeder's own limits, for the lossless flow.
    margins: Margins = field(default_factory=dict)
    #: A system on the same feeder, whose network need then not be compiled again.
    like: System | None = None
    #: The peaks that the operation keeps to as far as it can, in MW [peak, island]. Without them it knows of no charge.
    billing: Billing | None = None
    peaks_mw: np.ndarray | float = 0
    ration: Ration | None = None
    #: By how much the feeder's generators have grown beyond the net's.
    generation_growth: GenerationGrowth = 0

    def system(self, span: Sequence[Steps], step_hours: float) -> System:
        system = System(self.feeder, self.sites, self.options, step_hours, span, self.like, billing=self.billing)
        return system.within(self.margins, self.physics)

    def situations(
        self, horizons: Mapping[str, Steps], step_hours: float, weights: Sequence[float] | None = None
    ) -> list[Situation]:
        """For steps by their labels. They count equally, unless they have weights."""
        weights = [1 / len(horizons)] * len(horizons) if weights is None else weights
        return [
            Situation(label, steps, step_hours, self.feeder, self.sites, weight)
            for (label, steps), weight in zip(horizons.items(), weights, strict=True)
        ]

    def stated(self, situation: Situation) -> Situation:
        """With this operator's limits."""
        return replace(situation, physics=self.physics, margins=self.margins, ration=self.ration).giving_up(
            self.given_up
        )

    def in_ac(self, is_wanted: bool = True) -> "Operator":
        """Within the net's own limits: those of AC, or else the lossless ones."""
        return replace(self, physics=Physics.AC if is_wanted else Physics.LOSSLESS, margins={})

    def operate(self, situations: Sequence[Situation], clock: Clock | None = None) -> Operation:
        """See ``operate``. A limit that the design cannot keep gives way."""
        situations, horizons = list(map(self.stated, situations)), [situation.steps for situation in situations]
        system = self.system(horizons, situations[0].step_hours)
        design = system.design_of(self.sites.design / system.base_mw, self.peaks_mw / system.base_mw)
        with highs.threads(self.options.threads):
            situations, milp = (
                with_steps(situations, with_best_sides(system, design, horizons)),
                MilpSolver("highs", Clock()),
            )
            return operate(system, design, situations, milp, gives_up=True, clock=clock)

    def links_days(self, recording: Recording) -> bool:
        return links_days(self.feeder, self.sites, self.options, recording.profiles.step_hours)

    def operate_year(self, situations: Sequence[Situation]) -> Operation:
        """The same for situations that stand for a whole year, and so share ``max_curtailment_percent``."""
        return next(self._rationed(lambda operator: [(np.empty(0), operator.operate(situations))]))[1]

    def operate_history(self, recording: Recording, clock: Clock | None = None) -> Iterator[Part]:
        """All days in order, some at a time, so that memory stays bounded."""
        return self._rationed(lambda operator: operator._through(recording, clock))

    def _rationed(self, parts_of: Callable[["Operator"], Iterable[Part]]) -> Iterator[Part]:
        if not self.options.max_curtailment_percent:
            yield from parts_of(self)
            return

        def run(ration: Ration | None) -> tuple[list[Part], Curtailed]:
            parts = list(parts_of(replace(self, ration=ration)))
            return parts, in_order([operation.curtailed for _, operation in parts if operation.curtailed])

        found = rationed(run, run(None), self.feeder, self.options, self.given_up)
        losing = found.losing_cases(self.feeder)
        for days, operation in found.operation:
            unkept = {case: losing[case] for case in operation.dispatch.index.unique("case") if case in losing}
            yield days, replace(operation, unkept=unkept)

    def _through(self, recording: Recording, clock: Clock | None) -> Iterator[Part]:
        n_days = days_in_a_stretch(recording.feeder, recording.profiles.steps_per_day)
        if not self.links_days(recording):
            n_days = min(n_days, max(_STRETCH_STEPS // recording.profiles.steps_per_day, 1))
            for days in np.split(np.arange(len(recording)), range(n_days, len(recording), n_days)):
                yield days, self.operate(recording.situations(days), clock)
            return
        system = self.system([recording.extremes], recording.profiles.step_hours)
        design = system.design_of(self.sites.design / system.base_mw, self.peaks_mw / system.base_mw)
        recording = with_best_sides_throughout(system, design, recording)

        def situation_of(days: np.ndarray, ends: tuple[Boundary, Boundary] | None) -> Situation:
            return self.stated(recording.run(days, ends and recording.ends(days[:1], *ends)))

        milp, n_kept = MilpSolver("highs", Clock()), len(recording.blocks[0])
        operator = CycleOperator(system, design, situation_of, n_kept, milp, True, clock or Clock())
        for cycle in recording.cycles:
            with highs.threads(self.options.threads):
                parts = operator.operate(cycle)
            while parts:
                yield parts.pop(0)

    def operate_by_island(self, horizons: Mapping[str, Steps], step_hours: float) -> Operation:
        """Where several operations cost the same, an island gets the one that it would get as a net of its own."""
        if len(self.feeder.roots) == 1:
            return self.operate(self.situations(horizons, step_hours))
        parts = []
        for island in islands_of(self.feeder):
            operator = replace(self, feeder=island.feeder(), sites=island.sites(self.sites), like=None)
            own = {label: island.steps(steps, self.sites) for label, steps in horizons.items()}
            parts.append(operator.operate(operator.situations(own, step_hours)))
        return joined_operation(self.feeder, self.sites, parts)

    def node_demand_mva(self, dispatch: pd.DataFrame) -> np.ndarray:
        return node_demand_mva(self.feeder, self.sites, dispatch)
