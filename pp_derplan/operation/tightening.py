"""Tightens the lossless model's limits by the error that AC finds, where AC finds a limit broken."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_derplan.grid.ac import solve_ac
from pp_derplan.model.network import LimitValues, rating_needed
from pp_derplan.model.steps import Steps
from pp_derplan.model.system import System
from pp_derplan.operation.ac_limits import (
    TOLERANCE,
    ac_values,
    broken,
    by_limit,
    direction,
    left_by_controller,
    size_of,
)

#: Added to a correction, as a share of the limit; it doubles each time that the same limit fails again.
MARGIN = 2e-5
#: The error shrinks as the limit tightens, so the first correction takes only this share of it. The next ones then
#: tighten as well, which keeps a planner's cuts and sheds no load needlessly.
_FIRST_SHARE = 0.8
#: A correction that must be the last takes the margin of a limit that has failed so many more times.
_HURRIED_DOUBLINGS = 3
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
    #: By node, what an excess is a share of.
    size: dict[str, np.ndarray]

    def during(self, steps: slice) -> "Discrepancy":
        estimate, excess, failing = (
            {kind: values[steps] for kind, values in of.items()} for of in (self.estimate, self.excess, self.failing)
        )
        return Discrepancy(self.converged[steps], estimate, excess, failing, self.size)

    @property
    def holds(self) -> bool:
        return not self.severity.any()

    @cached_property
    def severity(self) -> np.ndarray:
        """By step, the largest excess over a limit that is broken, as a share of it; infinite where AC diverges."""
        worst = np.where(self.converged, 0, np.inf)
        for kind, failing in self.failing.items():
            if failing.any():
                worst = np.maximum(worst, np.where(failing, self.excess[kind] / self.size[kind], 0).max(axis=1))
        return worst


class Tightener:
    """``original`` holds the net's own limits, and ``span`` the steps that the tightened ones will apply to."""

    def __init__(
        self,
        system: System,
        original: LimitValues,
        span: Sequence[Steps],
        failures: dict[str, np.ndarray] | None = None,
    ) -> None:
        """``failures`` counts, by kind and node, how often a limit has been broken. Tighteners may share it."""
        self._system, self._original, self._span = system, original, span
        self._failures = {} if failures is None else failures
        for kind in original:
            self._failures.setdefault(kind, np.zeros(system.feeder.n_nodes, dtype=int))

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
            {kind: size_of(self._original[kind]) for kind in values},
        )

    def telling_steps(self, found: Discrepancy) -> np.ndarray:
        """For each limit that is broken or has been tightened, the step that strains it most; and one that diverges."""
        steps, limits = [np.flatnonzero(~found.converged)[:1]], self._system.network.values
        for kind, excess in found.excess.items():
            nodes = found.failing[kind].any(axis=0) | (limits[kind] != self._original[kind])
            steps += [np.nan_to_num(by[:, nodes], nan=-np.inf).argmax(axis=0) for by in (excess, found.estimate[kind])]
        return np.unique(np.concatenate(steps))

    def tighten(self, found: Discrepancy, limits: LimitValues, hurried: bool = False) -> dict[str, np.ndarray] | None:
        """The limits to try next, or None if none is broken or none can move.

        When ``hurried``, it takes the whole error and a wider margin, so as to need no further round.
        """
        tighter = dict(limits)
        for kind, failing in found.failing.items():
            sign = direction(kind)
            # Where the lossless model is past the limit too, it was waived, and a tighter one would change nothing.
            failing = failing & (found.estimate[kind] <= sign * limits[kind] + MARGIN * size_of(limits[kind]))
            wanted = np.maximum(self._wanted(kind, found, failing, hurried), self._tightest[kind])
            tighter[kind] = sign * np.minimum(sign * limits[kind], wanted)
            self._failures[kind] += failing.any(axis=0)
        return tighter if differ(tighter, limits) else None

    def eased(
        self,
        found: Discrepancy,
        limits: LimitValues,
        needless: Mapping[str, float],
        margin: float,
        share: float = 1,
        slack_too: bool = False,
    ) -> dict[str, np.ndarray] | None:
        """Give back a share of the room that AC has to spare at tightened limits, less a margin.

        ``needless`` is, by kind, the least spare worth giving back. It and the margin are shares of the limit.
        A limit that does not bind stays, unless ``slack_too``.
        """
        looser = dict(limits)
        for kind, least in needless.items():
            sign, size = direction(kind), found.size[kind]
            current, original = sign * limits[kind], sign * self._original[kind]
            spare = -found.excess[kind].max(axis=0) - margin * size
            binding = found.estimate[kind].max(axis=0) > current - MARGIN * size
            if slack_too:
                unused = np.subtract(
                    current, found.estimate[kind].max(axis=0), out=np.zeros(len(size)), where=current < original
                )
                spare, binding = spare - unused, np.ones_like(binding)
            given = np.where((current < original) & binding & (spare > least * size), share * spare, 0)
            looser[kind] = sign * np.where(given > 0, np.minimum(current + given, original), current)
        return looser if differ(looser, limits) else None

    def fitted(self, found: Discrepancy, limits: LimitValues) -> dict[str, np.ndarray] | None:
        """Limits [step, node] that close in from the safe side on those at which AC just holds. None if they have."""
        if not found.converged.all():
            return None
        fitted, moved = dict(limits), False
        for kind in found.excess.keys() - {"min_p_mw"}:
            sign, size, excess = direction(kind), found.size[kind], found.excess[kind]
            current, original = sign * limits[kind], sign * self._original[kind]
            binding = (current < original) & (found.estimate[kind] > current - MARGIN * size)
            spare = binding & (excess < -2 * TOLERANCE * size)
            wanted = found.estimate[kind] - excess * np.where(spare, _FIRST_SHARE, 1)
            wanted = np.where(spare, np.maximum(wanted, current), np.maximum(wanted, self._tightest[kind]))
            fitted[kind] = sign * np.minimum(np.where(spare | found.failing[kind], wanted, current), original)
            moved |= bool((spare | found.failing[kind]).any())
        return fitted if moved else None

    def _wanted(self, kind: str, found: Discrepancy, failing: np.ndarray, hurried: bool) -> np.ndarray:
        failures, estimate = self._failures[kind], found.estimate[kind]
        share = np.where(failures + hurried == 0, _FIRST_SHARE, 1)
        margin = MARGIN * size_of(self._original[kind]) * 2.0 ** (failures + _HURRIED_DOUBLINGS * hurried)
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
