"""Moves the lossless model's limits by the error that AC finds, for the methods whose proofs need a linear model."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_derplan.grid.ac import at_one_pu, solve_ac
from pp_derplan.model.ac_values import (
    ac_values,
    broken,
    by_limit,
    left_by_controller,
    size_of,
)
from pp_derplan.model.limits import Limit, LimitIndex, Margins, direction
from pp_derplan.model.network import LimitValues, rating_needed
from pp_derplan.model.steps import Steps
from pp_derplan.model.system import System

#: Added to a correction, as a share of the limit; it doubles each time that the same limit fails again.
MARGIN = 2e-5
#: The error shrinks as the limit tightens, so the first correction takes only this share of it. The next ones then
#: tighten as well, which keeps a planner's cuts and sheds no load needlessly.
_FIRST_SHARE = 0.8
#: Loosening gives back this share of the spare room, since the error grows as the limit loosens.
_LOOSENED_SHARE = 0.85
#: A correction that must be the last takes the margin of a limit that has failed so many more times.
_LAST_DOUBLINGS = 3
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
    """Finds margins for the limits of a system, which will apply to the steps of the ``span``."""

    def __init__(self, system: System, span: Sequence[Steps]) -> None:
        self._system, self._original, self._span = system, system.own_limits, span
        self._index = LimitIndex(system.feeder)

    def _limits(self, margins: Margins) -> dict[str, np.ndarray]:
        return self._index.within(self._original, margins)

    def _moved(self, margins: Margins, limits: LimitValues) -> Margins | None:
        """The margins that give some limits, or None if those are the ones that they had."""
        before = self._limits(margins)
        if all((limits[kind] == before[kind]).all() for kind in limits):
            return None
        return self._index.margins(self._original, limits)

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

    def tightened(
        self, found: Discrepancy, margins: Margins, failures: Counter[Limit], is_last: bool = False
    ) -> tuple[Margins, Counter[Limit]] | None:
        """The margins to try next, and how often each limit has now been broken. None if no broken one can move.

        The step that is worst sets a limit in all, or the strain would only move to another.
        A correction that ``is_last`` takes the whole error and more, so as to need no further round.
        """
        limits, failures = self._limits(margins), failures.copy()
        for kind, failing in found.failing.items():
            sign, counts = direction(kind), np.zeros(self._system.feeder.n_nodes)
            # Where the lossless model is past the limit too, that was given up, and a tighter one would change nothing.
            is_kept = self._by_step(found.estimate[kind]) <= sign * limits[kind] + MARGIN * size_of(limits[kind])
            failing = failing & is_kept.reshape(failing.shape)
            for node in np.flatnonzero(failing.any(axis=0)).tolist():
                counts[node] = failures[limit := self._index.limit(kind, node)]
                failures[limit] += 1
            wanted = self._wanted(kind, found, failing, counts, is_last)
            limits[kind] = sign * np.minimum(sign * limits[kind], np.maximum(wanted, self._tightest[kind]))
        if (tighter := self._moved(margins, limits)) is None:
            # What one limit has been given beyond its own may be what breaks another.
            own = {
                kind: direction(kind) * np.minimum(direction(kind) * values, direction(kind) * self._original[kind])
                for kind, values in limits.items()
            }
            tighter = self._moved(margins, own)
        return None if tighter is None else (tighter, failures)

    def loosened(self, found: Discrepancy, margins: Margins, slack_too: bool) -> Margins | None:
        """In each step, give most of the room that AC has to spare to the limits that bind, even beyond their own.

        With ``slack_too``, a limit that was tightened and binds no more gets back what it can of its own.
        """
        limits = self._limits(margins)
        for kind in found.excess:
            sign, size = direction(kind), found.size[kind]
            reached, excess = (self._by_step(of[kind]).max(axis=0) for of in (found.estimate, found.excess))
            current, original = sign * limits[kind], sign * self._original[kind]
            binds, spare = (
                reached > current - MARGIN * size,
                np.nan_to_num(-excess - MARGIN / 4 * size, posinf=0, neginf=0),
            )
            if kind == "min_p_mw":
                # This one is a bound of the substation, and the same in all steps.
                reached, binds, spare = reached.max(axis=0), binds.any(axis=0), spare.min(axis=0)
            looser = current + _LOOSENED_SHARE * np.where(binds & (spare > MARGIN * size), spare, 0)
            if slack_too:
                unused = np.subtract(current, reached, out=np.zeros(spare.shape), where=current < original)
                regained = np.minimum(current + _LOOSENED_SHARE * np.maximum(spare - unused, 0), original)
                looser = np.where(binds.any(axis=0), looser, np.maximum(looser, regained))
            limits[kind] = limits[kind] if (looser == current).all() else sign * looser
        return self._moved(margins, limits)

    def widened(self, found: Discrepancy) -> Margins:
        """Where the lossless model breaks a limit by more than AC does, the margins by step that make up for that."""
        limits = self._limits({})
        for kind, estimate in found.estimate.items():
            sign, original = direction(kind), direction(kind) * self._original[kind]
            at_limit = np.where(
                (estimate > original) & found.converged[:, None], estimate - found.excess[kind], -np.inf
            )
            looser = np.maximum(self._by_step(at_limit).max(axis=0), original)
            if (looser > original).any():
                limits[kind] = sign * (looser.max(axis=0) if kind == "min_p_mw" else looser)
        return self._index.margins(self._original, limits)

    def _by_step(self, values: np.ndarray) -> np.ndarray:
        """From [step of any case, node] to [case, step, node]."""
        return values.reshape(-1, len(self._span[0]), values.shape[1])

    def _wanted(
        self, kind: str, found: Discrepancy, failing: np.ndarray, failures: np.ndarray, is_last: bool
    ) -> np.ndarray:
        """By node, the limit at which AC would just hold, signed like an upper one."""
        estimate = found.estimate[kind]
        share = np.where(failures + is_last == 0, _FIRST_SHARE, 1)
        margin = MARGIN * size_of(self._original[kind]) * 2.0 ** (failures + _LAST_DOUBLINGS * is_last)
        failing = failing & ~left_by_controller(self._system.feeder, kind, found.excess[kind])
        wanted = np.where(failing, estimate - share * found.excess[kind] - margin, np.inf).min(axis=0)
        if kind == "min_vm_pu":
            for step in np.flatnonzero(~found.converged):
                node = estimate[step].argmax()
                wanted[node] = min(wanted[node], estimate[step, node] - _DIVERGENCE_STEP_PU)
        return wanted

    def _linear(self, node_demand_mva: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        system = self._system
        demand = (at_one_pu(system.feeder, node_demand_mva) + system.feeder.shunt_mva) / system.base_mw
        flow, vm_pu = system.network.flows_and_voltages(demand)
        flow_mva, forward = flow * system.base_mw, flow.real >= 0
        values = by_limit(vm_pu, flow_mva, rating_needed(flow_mva), forward)
        return values | system.network.regulated_voltages(demand), forward
