"""Tightens the lossless model's limits by the error that AC finds, where AC finds a limit broken."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_derplan.grid.ac import solve_ac
from pp_derplan.model.network import LimitValues, rating_needed
from pp_derplan.model.steps import Steps
from pp_derplan.model.system import System
from pp_derplan.operation.ac_limits import ac_values, broken, by_limit, direction, left_by_controller, size_of

#: Added to a correction, as a share of the limit; it doubles each time that the same limit fails again.
MARGIN = 2e-5
#: The error shrinks as the limit tightens, so the first correction takes only this share of it. The next ones then
#: tighten as well, which keeps a planner's cuts and sheds no load needlessly.
_FIRST_SHARE = 0.8
#: Where AC does not converge there is no error to measure, so the lowest voltage's limit rises by this much.
_DIVERGENCE_STEP_PU = 0.03


@dataclass(frozen=True)
class Discrepancy:
    """The two models on the same steps. By kind of limit, arrays [step, node], signed as if it were an upper limit."""

    converged: np.ndarray
    #: The lossless model's value.
    estimate: dict[str, np.ndarray]
    #: How far AC is past the net's own limit, and where that counts as broken.
    excess: dict[str, np.ndarray]
    failing: dict[str, np.ndarray]

    @property
    def holds(self) -> bool:
        return bool(self.converged.all()) and not any(failing.any() for failing in self.failing.values())


class Tightener:
    """``original`` holds the net's own limits, and ``span`` the steps that the tightened ones will apply to."""

    def __init__(self, system: System, original: LimitValues, span: Sequence[Steps]) -> None:
        self._system, self._original = system, original
        self._failures = {kind: np.zeros(system.feeder.n_nodes, dtype=int) for kind in original}
        self._span = span

    @cached_property
    def _tightest(self) -> dict[str, np.ndarray]:
        """A limit that idling keeps in AC need never be so tight that idling breaks it in the lossless model."""
        demands = {row.tobytes(): row for steps in self._span for row in self._system.fixed_mva(steps)}
        idle = self.compare(np.array(list(demands.values())))
        return {
            kind: np.where(idle.failing[kind].any(axis=0), -np.inf, estimate.max(axis=0))
            for kind, estimate in idle.estimate.items()
        }

    def compare(self, node_demand_mva: np.ndarray) -> Discrepancy:
        ac = solve_ac(self._system.feeder, node_demand_mva)
        linear, forward = self._linear(node_demand_mva)
        values = ac_values(self._system.feeder, ac, forward)
        return Discrepancy(
            ac.converged,
            {kind: direction(kind) * linear[kind] for kind in values},
            {kind: direction(kind) * (value - self._original[kind]) for kind, value in values.items()},
            {kind: broken(kind, value, self._original) for kind, value in values.items()},
        )

    def tighten(self, found: Discrepancy, limits: LimitValues) -> dict[str, np.ndarray] | None:
        """The limits to try next, or None if none is broken or none can move."""
        tighter = dict(limits)
        for kind, failing in found.failing.items():
            sign = direction(kind)
            # Where the lossless model is past the limit too, it was waived, and a tighter one would change nothing.
            failing = failing & (found.estimate[kind] <= sign * limits[kind] + MARGIN * size_of(limits[kind]))
            wanted = np.maximum(self._wanted(kind, found, failing), self._tightest[kind])
            tighter[kind] = sign * np.minimum(sign * limits[kind], wanted)
            self._failures[kind] += failing.any(axis=0)
        return tighter if differ(tighter, limits) else None

    def _wanted(self, kind: str, found: Discrepancy, failing: np.ndarray) -> np.ndarray:
        failures, estimate = self._failures[kind], found.estimate[kind]
        share = np.where(failures == 0, _FIRST_SHARE, 1)
        margin = MARGIN * size_of(self._original[kind]) * 2.0**failures
        failing = failing & ~left_by_controller(self._system.feeder, kind, found.excess[kind])
        wanted = np.where(failing, estimate - share * found.excess[kind] - margin, np.inf).min(axis=0)
        if kind == "min_vm_pu":
            for step in np.flatnonzero(~found.converged):
                node = estimate[step].argmax()
                wanted[node] = min(wanted[node], estimate[step, node] - _DIVERGENCE_STEP_PU)
        return wanted

    def _linear(self, node_demand_mva: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        system = self._system
        demand = (node_demand_mva + system.feeder.shunt_mva) / system.base_mw
        flow, vm_pu = system.network.flows_and_voltages(demand)
        flow_mva, forward = flow * system.base_mw, flow.real >= 0
        values = by_limit(vm_pu, flow_mva, rating_needed(flow_mva), forward)
        return values | system.network.regulated_voltages(demand), forward


def differ(first: LimitValues, second: LimitValues) -> bool:
    return any((first[kind] != second[kind]).any() for kind in first)
