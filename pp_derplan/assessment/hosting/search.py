"""The size at which a new plant first breaks a limit in AC, in any of some steps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pp_derplan.assessment.hosting.trials import FIRST_MW, LEAST_USED, NOTHING_MW, UNLIMITED_MW, WORSENING, Trials
from pp_derplan.model.ac_values import TOLERANCE

#: The next size tried lies this far past the one that would use all the room.
_OVERSHOOT = 1.5
#: A capacity lies below the size that breaks a limit by at most this share.
_PRECISION = 2e-6
#: The sizes solved at once in one step. They cost little more than one.
_RUNGS = 32
#: A slope is measured over this share of a range of sizes: over less, the sweep's own error would show.
_SLOPE_SHARE = 0.01
#: Each halving of a range quarters the doubt about a peak in it. After so many, it is below the tolerance.
_HALVINGS = 10
#: With tap controllers or curves, smaller sizes are tried in so many of the steps that come closest to a limit.
_CLOSEST = 8


@dataclass(frozen=True)
class Capacity:
    """A size that holds, and what the next larger one breaks."""

    p_mw: float = UNLIMITED_MW
    #: In the history; None without a limit.
    step: int | None = None
    #: Its place in ``Margins``; None if the power flow diverges.
    limit: int | None = None
    already_broken: bool = False


class SizeSearch:
    """For a firm plant, which is never curtailed."""

    def __init__(self, trials: Trials) -> None:
        self._demands, self._unchanged, self._is_smooth = trials.demands, trials.unchanged, trials.is_smooth
        self._doubtful, self._excess = trials.doubtful, trials.excess
        self._room, self._urgency = trials.room, trials.urgency

    def estimated(self, node: int, most_mw: float = UNLIMITED_MW) -> Capacity:
        """No less than the capacity in these steps, and mostly equal to it; or ``most_mw``, if that is less."""
        steps, p_mw = np.arange(len(self._unchanged)), FIRST_MW if most_mw == UNLIMITED_MW else most_mw
        while (urgency := self._urgency(steps, self._excess(node, steps, p_mw)).max()) <= 0:
            if p_mw == most_mw:
                return Capacity(most_mw)
            # To somewhat past the limit on a straight line. Far past it, the sweeps would labour near voltage collapse.
            p_mw = min(p_mw * _OVERSHOOT / max(1 + urgency, LEAST_USED), UNLIMITED_MW)
        return self._lowered(node, steps, Capacity(p_mw))[0]

    def verified(self, node: int, found: Capacity) -> Capacity:
        """``found`` if every step holds up to that size, or else a lower capacity."""
        steps = self._doubtful(node, found.p_mw)
        if len(steps) and not self._is_smooth:
            return self._verified_on_ladders(node, steps, found)
        while found.p_mw and (failure := self._failure_up_to(node, steps, found.p_mw)) is not None:
            found = self._first_breach(node, *failure)
            steps = np.intersect1d(steps, self._doubtful(node, found.p_mw))
        return found

    def _verified_on_ladders(self, node: int, steps: np.ndarray, found: Capacity) -> Capacity:
        """Taps and curves make a voltage fall back, so a smaller plant can break what a larger one keeps."""
        found, closest = self._lowered(node, steps, found)
        steps = np.repeat(closest, _RUNGS)
        sizes_mw = np.tile(np.linspace(0, found.p_mw, _RUNGS + 1)[1:], len(closest))
        failing = np.flatnonzero(self._urgency(steps, self._excess(node, steps, sizes_mw)) > 0)
        if not found.p_mw or not len(failing):
            return found
        first = failing[sizes_mw[failing].argmin()]
        return self._first_breach(node, steps[first], sizes_mw[first])

    def _lowered(self, node: int, steps: np.ndarray, found: Capacity) -> tuple[Capacity, np.ndarray]:
        """Until the steps that fail at the size found hold. With it, the steps that came closest to failing."""
        urgency = self._urgency(steps, self._excess(node, steps, found.p_mw))
        closest = steps[np.argsort(-urgency, kind="stable")[:_CLOSEST]]
        while found.p_mw and len(steps := steps[urgency > 0]):
            found = self._first_breach(node, steps[urgency[urgency > 0].argmax()], found.p_mw)
            urgency = self._urgency(steps, self._excess(node, steps, found.p_mw))
        return found, closest

    def _first_breach(self, node: int, step: int, high_mw: float) -> Capacity:
        """Below a size that fails in a step, on ever finer ladders of sizes."""
        low_mw, steps = 0.0, np.full(_RUNGS, step)
        while True:
            sizes_mw = np.linspace(low_mw, high_mw, _RUNGS + 1)
            excess = self._excess(node, steps, sizes_mw[1:])
            rung = np.r_[(excess[:-1] <= 0).all(axis=1), False].argmin()
            low_mw, high_mw = sizes_mw[rung : rung + 2]
            if high_mw - low_mw <= _PRECISION * high_mw or high_mw <= NOTHING_MW:
                limit = None if np.isnan(excess[rung]).any() else int(excess[rung].argmax())
                return self._capacity(node, step, low_mw, limit)

    def _capacity(self, node: int, step: int, p_mw: float, limit: int | None) -> Capacity:
        before = self._unchanged[step, limit or 0]
        if limit is not None and before > -TOLERANCE:
            # Where the limit gets worse from the start, the size found is only what the tolerance lets through.
            worsening = self._excess(node, np.array([step]), p_mw / 2)[0, limit] + TOLERANCE
            p_mw = 0 if worsening > WORSENING else p_mw
        already_broken = np.isnan(before) if limit is None else before > TOLERANCE
        return Capacity(float(p_mw) * (p_mw > NOTHING_MW), int(self._demands.step[step]), limit, bool(already_broken))

    def _failure_up_to(self, node: int, steps: np.ndarray, p_mw: float) -> tuple[int, float] | None:
        """A step and a size that fail."""
        for tried, sizes_mw, excess in self._trials(node, steps, p_mw):
            if len(tried) and (urgency := self._urgency(tried, excess)).max() > 0:
                return tried[urgency.argmax()], sizes_mw[urgency.argmax()]
        return None

    def _trials(self, node: int, steps: np.ndarray, p_mw: float) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Steps, sizes and their excess: the full size first, and then smaller ones wherever a peak could hide.

        Losses grow with the square of the size, so a voltage or an export can rise and then fall. It is concave, and so
        lies below its tangents at both ends of a range of sizes. A range is halved while they meet above the limit.
        """
        low_mw, width_mw = np.zeros(len(steps)), p_mw
        for _ in range(_HALVINGS):
            ends = []
            for share in (1, 1 - _SLOPE_SHARE):
                ends.append(self._excess(node, steps, sizes_mw := low_mw + share * width_mw))
                yield steps, sizes_mw, ends[-1]
            fall = (ends[1] - ends[0]) / _SLOPE_SHARE
            top = ends[0] + fall
            unclear = (top > 0).any(axis=1)
            steps, low_mw, fall, top = steps[unclear], low_mw[unclear], fall[unclear], top[unclear]
            start = self._excess(node, steps, low_mw) if low_mw.any() else -self._room(steps)
            after_start = self._excess(node, steps, sizes_mw := low_mw + _SLOPE_SHARE * width_mw)
            yield steps, sizes_mw, after_start
            rise = (after_start - start) / _SLOPE_SHARE
            unclear = ((rise > 0) & (fall > 0) & (start * fall + rise * top > 0)).any(axis=1)
            if not unclear.any():
                return
            width_mw /= 2
            steps, low_mw = np.tile(steps[unclear], 2), np.r_[low_mw[unclear], low_mw[unclear] + width_mw]
