"""Operates what a plan builds through days that are given, each day on its own and with foresight of itself."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems
from pp_derplan.grid.build import build_feeder
from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.fleet import Layout
from pp_derplan.model.lumps import Lumps
from pp_derplan.model.meter import Billing
from pp_derplan.model.network import LimitValues, Network, limit_values
from pp_derplan.model.program import membership
from pp_derplan.model.stage import Stage
from pp_derplan.model.staging import build_stage
from pp_derplan.model.steps import Steps, customers, joined
from pp_derplan.model.strain import NO_WAIVER
from pp_derplan.model.system import System
from pp_derplan.operation.dispatch import Operation, Tabulator
from pp_derplan.operation.feed_in import with_best_sides
from pp_derplan.operation.islands import islands_of, joined_operation
from pp_derplan.operation.tightening import Discrepancy, Tightener
from pp_derplan.options import Options
from pp_derplan.resources.reactive import gives_q
from pp_derplan.resources.sites import Sites
from pp_derplan.solve import highs
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.exclusion import operate_exclusively
from pp_derplan.solve.lumped import Block
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.recourse import Outcome, Recourse

#: A day is operated again at most so often. Two rounds mend a limit, but the strain may then move to another.
MAX_AC_ROUNDS = 6
#: One that then sheds load is operated again at most so often.
_EASINGS = 5
#: From so many horizons on, it pays to operate them all without the network first.
_LUMPED_FROM = 12


def feeder_for(net: pandapowerNet, options: Options) -> Feeder:
    return build_feeder(
        net,
        min_vm_pu=options.min_vm_pu,
        max_vm_pu=options.max_vm_pu,
        max_loading_percent=options.max_loading_percent,
        run_control=options.run_control,
    )


def on_feeder(sites: Sites, feeder: Feeder) -> Sites:
    """The sites at supplied buses, with their nodes."""
    supplied = sites.each(lambda rows: rows[rows.bus.isin(feeder.node_of_bus.index)].astype({"bus": int}))
    return supplied.each(lambda rows: rows.assign(node=feeder.node_of_bus.loc[rows.bus].to_numpy(int)))


@dataclass(frozen=True)
class Operator:
    """A feeder with the sites that a plan builds, and the limits that their operation keeps."""

    feeder: Feeder
    sites: Sites
    options: Options
    limits: LimitValues
    #: A system on the same feeder, whose network need then not be compiled again.
    like: System | None = None
    #: The peaks that the operation keeps to as far as it can, in MW [peak, island]. Without them it knows of no charge.
    billing: Billing | None = None
    peaks_mw: np.ndarray | float = 0
    #: Is asked before each day that is operated on its own, and raises ``OutOfTime`` if its time is up.
    clock: Clock = field(default_factory=Clock)

    def system(self, span: Sequence[Steps], step_hours: float) -> System:
        return System(
            self.feeder, self.sites, self.options, self.limits, step_hours, span, self.like, None, self.billing
        )

    def operate(
        self,
        horizons: Mapping[str, Steps],
        step_hours: float,
        weights: Sequence[float] | None = None,
        sees_ac: bool = False,
    ) -> Operation:
        """The horizons are of one length, and count equally unless they have weights.

        With ``sees_ac``, one that breaks a limit in AC is operated again within tighter limits of its own.
        """
        system = self.system(list(horizons.values()), step_hours)
        design = system.design_of(self.sites.design / system.base_mw, self.peaks_mw / system.base_mw)
        days, n_steps = list(horizons.values()), len(next(iter(horizons.values())))
        recourse: Recourse | None = None
        with highs.threads(self.options.threads):
            days = with_best_sides(system, design, days)
            steps, spread = joined(days), None
            if len(days) >= _LUMPED_FROM:
                spread = Block(len(days), n_steps).spread(Lumps(system, design, False), steps, None)
            tabulator = Tabulator(system, design, steps, n_steps, spread)
            for day in range(len(days)) if spread is None else np.flatnonzero(~spread.sound).tolist():
                self.clock.check()
                outcome, layout, recourse = cheapest(system, design, days[day], recourse)
                tabulator.put(day, layout, outcome)
            original = limit_values(self.feeder, self.options.max_va_degree)
            severities = _mend(system, original, design, days, tabulator, self.clock) if sees_ac else {}
        labels = list(horizons)
        return replace(
            tabulator.operation(labels, [1 / len(days)] * len(days) if weights is None else weights),
            reoperated=tuple(labels[day] for day, (moved, _) in severities.items() if moved),
            unmended={labels[day]: left for day, (_, left) in severities.items() if left},
        )

    def operate_by_island(self, horizons: Mapping[str, Steps], step_hours: float) -> Operation:
        """Where several operations cost the same, an island gets the one that it would get as a net of its own."""
        if len(self.feeder.roots) == 1:
            return self.operate(horizons, step_hours)
        parts = []
        for island in islands_of(self.feeder):
            operator = Operator(island.feeder(), island.sites(self.sites), self.options, island.limits(self.limits))
            own = {label: island.steps(steps, self.sites) for label, steps in horizons.items()}
            parts.append(operator.operate(own, step_hours))
        return joined_operation(self.feeder, self.sites, parts)

    def node_demand_mva(self, dispatch: pd.DataFrame) -> np.ndarray:
        """What each node draws in a dispatch, besides its shunts; complex [row, node]."""
        feeder, elements = self.feeder, customers(self.feeder)
        powers = [
            (elements.node, _powers(dispatch, elements.index, "") * elements.sign.to_numpy()),
            (feeder.storages.node, _powers(dispatch, feeder.storages.index, "existing_")),
        ]
        for kind, rows in self.sites.items():
            powers.append((rows.node, kind.sign * _columns(dispatch, [(kind.quantities[0], i) for i in rows.index])))
            rows = rows[gives_q(rows)]
            powers.append((rows.node, 1j * kind.sign * _columns(dispatch, [(kind.reactive, i) for i in rows.index])))
        demand = np.tile(feeder.fixed_mva.astype(complex), (len(dispatch), 1))
        for node, power in powers:
            demand += (membership(node.to_numpy(int), feeder.n_nodes) @ power.T).T
        return demand


def cheapest(
    system: System,
    design: np.ndarray,
    steps: Steps,
    before: Recourse | None = None,
    like: tuple[Stage, Layout] | None = None,
) -> tuple[Outcome, Layout, Recourse]:
    """The operation of one horizon. A limit that the design cannot keep is given up.

    ``like`` is the stage of the same horizon under other limits, but for that on export.
    """
    strain = system.strain([steps])
    stage, layout = build_stage(system, steps, strain, like=like)
    unkept = stage.out_of_reach(system.network, design) if len(strain.limits) else strain.limits
    waiver = NO_WAIVER
    while True:
        if len(unkept):
            waiver = waiver.including([unkept], len(steps))
            stage = build_stage(system, steps, strain, waiver)[0]
        recourse = Recourse(stage, system.network)
        if before is not None:
            recourse.start_like(before, design)
        # What the relaxation cannot keep needs no search among the modes.
        if len(strain.limits) and len(unkept := recourse.solve(design).overstepped):
            continue
        outcome = operate_exclusively(recourse, MilpSolver("highs", Clock()), design, prefer=True)
        if not len(unkept := outcome.overstepped):
            return outcome, layout, recourse


def _mend(
    system: System, original: LimitValues, design: np.ndarray, days: list[Steps], tabulator: Tabulator, clock: Clock
) -> dict[int, tuple[bool, float]]:
    """For each horizon that breaks a limit in AC: whether it was operated again, and the severity that is left."""
    found = Tightener(system, original, days).compare(system.demand_mva(tabulator.demand))
    results = {}
    for day in np.flatnonzero(found.severity.reshape(len(days), -1).any(axis=1)).tolist():
        clock.check()
        mended, left = _mended(system, original, design, days[day], found.during(tabulator.rows(day)))
        if mended is not None:
            tabulator.put(day, mended[1], mended[0])
        results[day] = mended is not None, left
    return results


def _mended(
    system: System, original: LimitValues, design: np.ndarray, steps: Steps, found: Discrepancy
) -> tuple[tuple[Outcome, Layout, Recourse] | None, float]:
    """The last of the attempts to mend a horizon, or None if no limit can move."""
    # The tighter limits are this horizon's alone.
    system = copy.copy(system)
    tightener, attempt = Tightener(system, original, [steps]), None

    def within(network: Network) -> tuple[tuple[Outcome, Layout, Recourse], Discrepancy]:
        same_export = np.array_equal(network.values["min_p_mw"], system.network.values["min_p_mw"])
        system.network, like = network, (attempt[0].stage, attempt[1]) if attempt and same_export else None
        again = cheapest(system, design, steps, attempt and attempt[2], like)
        return again, tightener.compare(system.demand_mva(again[0].demand))

    for _ in range(MAX_AC_ROUNDS):
        if found.holds or (tighter := tightener.tighten(found, system.network.values)) is None:
            break
        attempt, found = within(system.network.with_limits(tighter))
    if attempt is None or not found.holds:
        return attempt, float(found.severity.max())
    # The worst step has set the limits of all. No load is to be shed for that, so each step gets its own.
    best, limits, network = attempt, system.network.values, system.network
    for _ in range(_EASINGS):
        if not best[0].sheds or (by_step := tightener.fitted(found, limits)) is None:
            break
        limits = by_step
        attempt, found = within(network.with_limits_by_step(limits))
        if found.holds and attempt[0].cost < best[0].cost:
            best = attempt
    return best, 0


def _powers(dispatch: pd.DataFrame, elements: Iterable[tuple[str, int]], prefix: str) -> np.ndarray:
    p, q = ([(f"{prefix}{table}_{unit}", index) for table, index in elements] for unit in ("p_mw", "q_mvar"))
    return _columns(dispatch, p) + 1j * _columns(dispatch, q)


def _columns(dispatch: pd.DataFrame, wanted: list[tuple[str, int]]) -> np.ndarray:
    place = {column: index for index, column in enumerate(dispatch.columns)}
    Problems(
        f"The plan's dispatch has no {quantity} for index {index}, so the net has changed since it was made. "
        "Plan again, or check the plan with profiles."
        for quantity, index in wanted
        if (quantity, index) not in place
    ).raise_if_any()
    return dispatch.to_numpy()[:, [place[column] for column in wanted]]
