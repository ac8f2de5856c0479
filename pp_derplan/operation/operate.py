"""Operates what a plan builds through days that are given, each day on its own and with foresight of itself."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems
from pp_derplan.grid.build import build_feeder
from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.fleet import Layout
from pp_derplan.model.network import LimitValues, limit_values
from pp_derplan.model.program import membership
from pp_derplan.model.steps import Steps, customers
from pp_derplan.model.strain import NO_WAIVER
from pp_derplan.model.system import System
from pp_derplan.operation.dispatch import Operation, Tabulator
from pp_derplan.operation.islands import islands_of, joined_operation
from pp_derplan.operation.tightening import Tightener
from pp_derplan.options import Options
from pp_derplan.resources.sites import Sites
from pp_derplan.solve import highs
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.exclusion import operate_exclusively
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.recourse import Outcome, Recourse

#: A day is operated again at most so often. Two rounds mend a limit, but the strain may then move to another.
MAX_AC_ROUNDS = 6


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
    """For sites that are built."""

    feeder: Feeder
    sites: Sites
    options: Options
    limits: LimitValues

    def system(self, span: Sequence[Steps], step_hours: float) -> System:
        return System(self.feeder, self.sites, self.options, self.limits, step_hours, span)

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
        design = np.concatenate([self.sites.sizes(kind).ravel() for kind in self.sites]) / system.base_mw
        tabulator, reoperated = Tabulator(system, design), []
        recourse: Recourse | None = None
        original = limit_values(self.feeder, self.options.max_va_degree)
        shares = [1 / len(horizons)] * len(horizons) if weights is None else weights
        with highs.threads(self.options.threads):
            for (label, steps), weight in zip(horizons.items(), shares, strict=True):
                outcome, layout, recourse = _cheapest(system, design, steps, recourse)
                if sees_ac and (mended := _mended(system, original, design, steps, outcome)) is not outcome:
                    outcome = mended
                    reoperated.append(label)
                tabulator.add(steps, layout, outcome, weight)
        return replace(tabulator.operation(list(horizons)), reoperated=tuple(reoperated))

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
        demand = np.tile(feeder.fixed_mva.astype(complex), (len(dispatch), 1))
        for node, power in powers:
            demand += (membership(node.to_numpy(int), feeder.n_nodes) @ power.T).T
        return demand


def _cheapest(
    system: System, design: np.ndarray, steps: Steps, before: Recourse | None = None
) -> tuple[Outcome, Layout, Recourse]:
    """The operation of one horizon. A limit that the design cannot keep is given up."""
    strain = system.strain([steps])
    stage, layout = system.stage(steps, strain)
    unkept = stage.out_of_reach(system.network, design) if len(strain.limits) else strain.limits
    waiver = NO_WAIVER
    while True:
        if len(unkept):
            waiver = waiver.including([unkept], len(steps))
            stage = system.stage(steps, strain, waiver)[0]
        recourse = Recourse(stage, system.network)
        if before is not None:
            recourse.start_like(before, design)
        # What the relaxation cannot keep needs no search among the modes.
        if len(strain.limits) and len(unkept := recourse.solve(design).overstepped):
            continue
        outcome = operate_exclusively(recourse, MilpSolver("highs", Clock()), design, prefer=True)
        if not len(unkept := outcome.overstepped):
            return outcome, layout, recourse


def _mended(system: System, original: LimitValues, design: np.ndarray, steps: Steps, outcome: Outcome) -> Outcome:
    """The outcome itself if it holds in AC or no limit can move, and else the last of the attempts to mend it."""
    # The tighter limits are this horizon's alone.
    system = copy.copy(system)
    tightener = Tightener(system, original, [steps])
    for _ in range(MAX_AC_ROUNDS):
        demand_mva = outcome.part.demand(outcome.solution.values) * system.base_mw - system.feeder.shunt_mva
        found = tightener.compare(demand_mva)
        if found.holds or (limits := tightener.tighten(found, system.network.values)) is None:
            break
        system.network = system.network.with_limits(limits)
        outcome = _cheapest(system, design, steps)[0]
    return outcome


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
