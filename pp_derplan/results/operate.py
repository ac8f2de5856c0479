"""Operates what a plan builds through days that are given, each day on its own and with foresight of itself."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems
from pp_derplan.grid.build import build_feeder
from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.inputs import Steps, customers
from pp_derplan.model.network import LimitValues
from pp_derplan.model.program import membership
from pp_derplan.model.system import Sites, System
from pp_derplan.options import Options
from pp_derplan.results.limits import describe_limit
from pp_derplan.results.operation import Operation, Tabulator
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.exclusion import operate_exclusively
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.recourse import LIMIT_TOLERANCE, Recourse


def feeder_for(net: pandapowerNet, options: Options) -> Feeder:
    return build_feeder(
        net, min_vm_pu=options.min_vm_pu, max_vm_pu=options.max_vm_pu, max_loading_percent=options.max_loading_percent
    )


def on_feeder(sites: pd.DataFrame, feeder: Feeder) -> pd.DataFrame:
    """Sites at supplied buses, with their nodes."""
    buses = sites.bus.astype(int)
    return sites.assign(bus=buses, node=feeder.node_of_bus.loc[buses].to_numpy(int))


@dataclass(frozen=True)
class Operator:
    """Sites that are built: PV with a ``p_mw``, and storage with its ``max_e_mwh`` and ``max_p_mw`` as installed."""

    feeder: Feeder
    sites: Sites
    options: Options
    limits: LimitValues

    def system(self, span: Sequence[Steps], step_hours: float) -> System:
        return System(self.feeder, self.sites, self.options, self.limits, step_hours, span)

    def operate(
        self, horizons: Mapping[str, Steps], step_hours: float, weights: Sequence[float] | None = None
    ) -> Operation:
        """The horizons are of one length, and count equally unless they have weights."""
        system = self.system(list(horizons.values()), step_hours)
        require_idle_feasible(system, horizons)
        sizes = self.sites.pv.p_mw, self.sites.storage[["max_e_mwh", "max_p_mw"]]
        design = np.concatenate([size.to_numpy(float).ravel() for size in sizes]) / system.base_mw
        tabulator, milp = Tabulator(system, design), MilpSolver("highs", Clock())
        shares = [1 / len(horizons)] * len(horizons) if weights is None else weights
        for steps, weight in zip(horizons.values(), shares, strict=True):
            stage, layout = system.stage(steps)
            outcome = operate_exclusively(Recourse(stage, system.network), milp, design, prefer=True)
            tabulator.add(steps, layout, outcome, weight)
        return tabulator.operation(list(horizons))

    def node_demand_mva(self, dispatch: pd.DataFrame) -> np.ndarray:
        """What each node draws in a dispatch, besides its shunts; complex [row, node]."""
        feeder, elements = self.feeder, customers(self.feeder)
        powers = [
            (elements.node, _powers(dispatch, elements.index, "") * elements.sign.to_numpy()),
            (feeder.storages.node, _powers(dispatch, feeder.storages.index, "existing_")),
            (self.sites.pv.node, -_columns(dispatch, [("pv_p_mw", index) for index in self.sites.pv.index])),
            (
                self.sites.storage.node,
                _columns(dispatch, [("storage_p_mw", index) for index in self.sites.storage.index]),
            ),
        ]
        demand = np.tile(feeder.fixed_mva.astype(complex), (len(dispatch), 1))
        for node, power in powers:
            demand += (membership(node.to_numpy(int), feeder.n_nodes) @ power.T).T
        return demand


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


def require_idle_feasible(system: System, horizons: Mapping[str, Steps]) -> None:
    """Refuse limits that stay broken when every load is shed and all generation curtailed."""
    feeder, network = system.feeder, system.network
    broken: dict[tuple[str, int], str] = {}
    seen: set[bytes] = set()
    for label, steps in horizons.items():
        fixed = (system.fixed_mva(steps) + feeder.shunt_mva) / system.base_mw
        if fixed.tobytes() in seen:
            continue
        seen = {fixed.tobytes()}
        excess = network.excess(fixed)
        for row in np.flatnonzero((excess > LIMIT_TOLERANCE).any(axis=1)):
            broken.setdefault((network.kind[row], network.node[row]), f"{label}, step {excess[row].argmax()}")
        short = network.values["min_p_mw"] / system.base_mw - network.flows_and_voltages(fixed)[0].real
        for node in np.flatnonzero((short > LIMIT_TOLERANCE).any(axis=0)):
            broken.setdefault(("min_p_mw", node), f"{label}, step {short[:, node].argmax()}")
    Problems(
        f"The {describe_limit(feeder, kind, node)} ({kind} {network.values[kind][node]:.6g}) is broken even with all "
        f"load shed and all generation curtailed ({when}). Widen that limit, or change the slack's vm_pu, a tap, "
        "a shunt or a fixed injection."
        for (kind, node), when in broken.items()
    ).raise_if_any()
