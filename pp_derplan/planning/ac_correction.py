"""Tightens the lossless model's limits by the error that AC finds, where AC finds a limit broken."""

from dataclasses import dataclass

import numpy as np

from pp_derplan.grid.ac import solve_ac
from pp_derplan.model.network import LimitValues, rating_needed
from pp_derplan.planning.study import Study
from pp_derplan.results.ac_limits import ac_values, broken, by_limit, direction, size_of

#: The error shrinks as the limit tightens, so the first correction takes only this share of it. The next ones then
#: tighten as well, which keeps the cuts.
_FIRST_SHARE = 0.8
#: Added to a correction, as a share of the limit; it doubles each time that the same limit fails again.
_MARGIN = 2e-5
#: A corrected limit that binds while AC has more than this share of it to spare is loosened again, once.
_SPARE = {"min_vm_pu": 3e-4, "max_vm_pu": 3e-4, "forward_mva": 5e-3, "reverse_mva": 5e-3}
#: Where AC does not converge there is no error to measure, so the lowest voltage's limit rises by this much.
_DIVERGENCE_STEP_PU = 0.03


@dataclass(frozen=True)
class Verdict:
    holds: bool
    #: The limits to solve with next, or None if these stand.
    limits: dict[str, np.ndarray] | None
    looser: bool = False


class Corrector:
    def __init__(self, study: Study) -> None:
        self._system = system = study.system
        self._original = study.original_limits
        self._failures = {kind: np.zeros(system.feeder.n_nodes, dtype=int) for kind in self._original}
        self._loosened = False
        # A limit can be tightened only as far as doing nothing still keeps it.
        idle = self._linear(np.vstack([system.fixed_mva(steps) for steps in study.formulation.span]))[0]
        self._tightest = {kind: (direction(kind) * value).max(axis=0) for kind, value in idle.items()}

    def _linear(self, node_demand_mva: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        system = self._system
        flow, vm_pu = system.network.flows_and_voltages((node_demand_mva + system.feeder.shunt_mva) / system.base_mw)
        flow_mva, forward = flow * system.base_mw, flow.real >= 0
        return by_limit(vm_pu, flow_mva, rating_needed(flow_mva), forward), forward

    def judge(self, node_demand_mva: np.ndarray, limits: LimitValues, may_loosen: bool) -> Verdict:
        """Compare the two models on a plan's own cases. All limits are handled as upper ones, by their sign."""
        ac = solve_ac(self._system.feeder, node_demand_mva)
        linear, forward = self._linear(node_demand_mva)
        holds = bool(ac.converged.all())
        tighter, looser = dict(limits), dict(limits)
        for kind, value in ac_values(self._system.feeder, ac, forward).items():
            sign, size = direction(kind), size_of(self._original[kind])
            current, original, estimate = sign * limits[kind], sign * self._original[kind], sign * linear[kind]
            excess, failing = sign * value - original, broken(kind, value, self._original)
            failures = self._failures[kind]
            share = np.where(failures == 0, _FIRST_SHARE, 1)
            wanted = np.where(failing, estimate - share * excess - _MARGIN * size * 2.0**failures, np.inf).min(axis=0)
            if kind == "min_vm_pu":
                for step in np.flatnonzero(~ac.converged):
                    node = estimate[step].argmax()
                    wanted[node] = min(wanted[node], estimate[step, node] - _DIVERGENCE_STEP_PU)
            tighter[kind] = sign * np.minimum(current, np.maximum(wanted, self._tightest[kind]))
            failures += failing.any(axis=0)
            holds &= not failing.any()
            if kind in _SPARE and ac.converged.all():
                spare = -excess.max(axis=0) - _MARGIN * size
                needless = (
                    (current < original)
                    & (estimate.max(axis=0) > current - _MARGIN * size)
                    & (spare > _SPARE[kind] * size)
                )
                looser[kind] = sign * np.where(
                    needless, np.minimum(current + np.where(needless, spare, 0), original), current
                )
        if _differ(tighter, limits):
            return Verdict(holds, tighter)
        if holds and may_loosen and not self._loosened and _differ(looser, limits):
            self._loosened = True
            return Verdict(holds, looser, looser=True)
        return Verdict(holds, None)


def _differ(first: LimitValues, second: LimitValues) -> bool:
    return any((first[kind] != second[kind]).any() for kind in first)
