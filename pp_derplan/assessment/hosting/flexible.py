"""The flexible connection: the largest plant that loses at most a share of its energy by making way for the limits.

In each step the plant gives all that it is offered if that keeps the limits, and else as much as just does. That is its
*cap* in the step. From the caps at one size follows the size that would lose the allowed share. That is tried next,
since it may need caps in further steps, and since a curve's Q, and so the caps, change with the size.
"""

from dataclasses import dataclass

import numpy as np

from pp_derplan.assessment.hosting.trials import FIRST_MW, LEAST_USED, NOTHING_MW, UNLIMITED_MW, WORSENING, Trials
from pp_derplan.model.ac_values import TOLERANCE

#: A cap is found to this share of the step's offer, and the size to the second share of itself. The size must be the
#: coarser, or the caps' errors would steer its search. Each further digit costs a power flow in every capped step.
_CAP_PRECISION, _SIZE_PRECISION = 1e-4, 3e-4
#: Secants settle a smooth case in three or four trials. After this many, as at a tap's jump, every other one bisects.
_SECANTS = 6
#: The estimate from a sample ends when it moves by less than the sample's own error, or after so many trials.
_SAMPLE_ERROR, _ESTIMATES = 0.05, 12
#: While the caps found say too little of larger sizes, the size grows by this factor, which is then squared each time.
_GROWTH = 1.2
#: Steps with a broken limit are tried so many at a time: a few hundred bright ones are 3 % of a year's sun.
_BROKEN_STEPS = 256
#: In place of a limit, where the power flow diverges.
_DIVERGED = -1


@dataclass(frozen=True)
class FlexibleCapacity:
    p_mw: float
    #: In how many steps it is curtailed.
    n_steps: int = 0
    #: The place in ``Margins`` of the limit that costs it most energy; None for divergence, and without curtailment.
    limit: int | None = None


def size_losing(share: float, shape_pu: np.ndarray, cap_mw: np.ndarray, weight: np.ndarray | float = 1) -> float:
    """The size that loses this share of its energy under fixed caps.

    Any set of steps loses at least size × Σ shape − Σ cap. That is exact for the steps that are capped, which are the
    first in the order of cap / shape.
    """
    order = np.flatnonzero(np.isfinite(cap_mw))
    order = order[np.argsort(cap_mw[order] / shape_pu[order])]
    beyond_pu = np.cumsum((weight * shape_pu)[order]) - share * (weight * shape_pu).sum()
    return float(np.min(np.cumsum((weight * cap_mw)[order])[beyond_pu > 0] / beyond_pu[beyond_pu > 0], initial=np.inf))


def estimated_mw(sample: Trials, node: int, share: float) -> float:
    """A size to start from, out of steps that each stand for the same energy, with their caps on straight lines."""
    shape_pu, p_mw = abs(sample.demands.draw_mva.real), FIRST_MW
    steps = np.arange(len(shape_pu))
    for _ in range(_ESTIMATES):
        used = np.clip(1 + sample.urgency(steps, sample.excess(node, steps, p_mw)), LEAST_USED, 1 / LEAST_USED)
        last_mw, p_mw = p_mw, min(size_losing(share, shape_pu, p_mw * shape_pu / used, 1 / shape_pu), UNLIMITED_MW)
        if abs(p_mw / last_mw - 1) < _SAMPLE_ERROR or p_mw < FIRST_MW:
            break
    return min(max(p_mw * (1 + _SAMPLE_ERROR), FIRST_MW), UNLIMITED_MW)


class FlexibleSearch:
    """For one node. Until there is a ``result``: ``curtail`` in every part of the history, then ``advance``.

    Arrays are by step of the history, whose ``shape_pu`` is the plant's offer per MW of its size.
    """

    def __init__(self, node: int, share: float, shape_pu: np.ndarray, first_mw: float, has_curve: bool) -> None:
        self._node, self._share, self._shape_pu, self._has_curve = node, share, shape_pu, has_curve
        self.result: FlexibleCapacity | None = None
        self._p_mw, self._growth = first_mw, _GROWTH
        #: The largest size that loses no more than it may, and the least that does.
        self._held, self._failed_mw = FlexibleCapacity(0), np.inf
        #: Each size tried, and the size that its caps lead to.
        self._tried: list[tuple[float, float]] = []
        #: At this size, the last, and the one before; infinite where the plant is not curtailed.
        self._caps_mw = np.full((3, len(shape_pu)), np.inf, dtype=float)
        #: What caps the plant, and how fast that limit's urgency rises for each MW of output.
        self._limit, self._slope = np.zeros(len(shape_pu), dtype=np.int32), np.ones(len(shape_pu), dtype=np.float32)
        #: The energy, per MW of the size, of the steps in which any output worsens a limit that is broken already.
        self._blocked_pu = 0.0

    def curtail(self, trials: Trials) -> None:
        """Find the caps of these steps, at the size that is being tried."""
        if self._is_blocked:
            return
        steps, shape_pu = trials.doubtful(self._node, self._p_mw), self._shape_pu[trials.demands.step]
        steps = steps[shape_pu[steps] > 0]
        # Those with a broken limit go first, from the brightest down, since they may soon show that no size will do.
        broken = steps[trials.is_broken[steps]]
        broken = broken[np.argsort(-shape_pu[broken], kind="stable")]
        for chunk in np.split(broken, range(_BROKEN_STEPS, len(broken), _BROKEN_STEPS)):
            self._blocked_pu += shape_pu[chunk][self._capped_mw(trials, chunk) == 0].sum()
            if self._is_blocked:
                return
        self._capped_mw(trials, steps[~trials.is_broken[steps]])

    @property
    def _is_blocked(self) -> bool:
        return bool(self._blocked_pu > self._share * self._shape_pu.sum())

    def _capped_mw(self, trials: Trials, steps: np.ndarray) -> np.ndarray:
        """Finds, keeps and returns the caps."""
        places = trials.demands.step[steps]
        offer_mw, last_mw = self._p_mw * self._shape_pu[places], self._caps_mw[1, places]
        # Without a curve a cap holds for any size. One found for a far larger size is too coarse, though.
        is_kept = (last_mw < offer_mw) & (
            trials.is_smooth and bool(self._tried) and self._tried[-1][0] < 2 * self._p_mw
        )
        self._caps_mw[0, places[is_kept]] = last_mw[is_kept]
        output = self._outputs(trials, steps[~is_kept])
        self._caps_mw[0, places[~is_kept]] = np.where(output < 1, output * offer_mw[~is_kept], np.inf)
        return self._caps_mw[0, places]

    def advance(self) -> None:
        """Judge the size that was tried, and choose the next or end."""
        p_mw = self._p_mw
        led_to_mw = size_losing(self._share, self._shape_pu, self._caps_mw[0])
        self._tried.append((p_mw, led_to_mw))
        if self._is_blocked or p_mw <= NOTHING_MW:
            self.result = FlexibleCapacity(0)
            return
        if holds := p_mw <= led_to_mw:
            self._held = self._capacity()
        else:
            self._failed_mw = p_mw
        aim_mw = self._aim_mw()
        is_close = holds and (p_mw <= aim_mw <= p_mw * (1 + _SIZE_PRECISION) or p_mw == UNLIMITED_MW)
        if is_close or self._failed_mw <= self._held.p_mw * (1 + _SIZE_PRECISION):
            self.result = self._held
            return
        self._p_mw = self._safeguarded_mw(aim_mw * (1 - _SIZE_PRECISION / 2))
        self._caps_mw[1:] = self._caps_mw[:2].copy()
        self._caps_mw[0], self._blocked_pu = np.inf, 0.0

    def _aim_mw(self) -> float:
        """The size that would lead to itself: on the secant through the last two, if a curve makes the caps move."""
        p_mw, led_to_mw = self._tried[-1]
        if self._has_curve and len(self._tried) > 1 and np.isfinite(self._tried[-2:]).all():
            before_mw, before_led_to_mw = self._tried[-2]
            if 0 < (slope := (led_to_mw - before_led_to_mw) / (p_mw - before_mw)) < 1:
                return p_mw + (led_to_mw - p_mw) / (1 - slope)
        return led_to_mw

    def _safeguarded_mw(self, aim_mw: float) -> float:
        low_mw, high_mw = self._held.p_mw, self._failed_mw
        if np.isinf(high_mw):
            most_mw, self._growth = low_mw * self._growth, min(self._growth**2, 1 / LEAST_USED)
            return min(aim_mw if low_mw < aim_mw < most_mw else most_mw, UNLIMITED_MW)
        is_slow = len(self._tried) > _SECANTS and len(self._tried) % 2
        return aim_mw if low_mw < aim_mw < high_mw and not is_slow else (low_mw + high_mw) / 2

    def _capacity(self) -> FlexibleCapacity:
        capped = np.flatnonzero(np.isfinite(self._caps_mw[0]))
        if not len(capped):
            return FlexibleCapacity(self._p_mw)
        lost_mw = self._p_mw * self._shape_pu[capped] - self._caps_mw[0, capped]
        limit = int(np.bincount(self._limit[capped] - _DIVERGED, lost_mw).argmax()) + _DIVERGED
        return FlexibleCapacity(self._p_mw, len(capped), None if limit == _DIVERGED else limit)

    def _expected_mw(self, places: np.ndarray) -> np.ndarray:
        """The caps, on a straight line through those of the last two sizes."""
        _, last_mw, before_mw = self._caps_mw[:, places]
        if len(self._tried) < 2:
            return last_mw
        (before, _), (last, _) = self._tried[-2:]
        with np.errstate(invalid="ignore"):
            moved_mw = (last_mw - before_mw) * (self._p_mw - last) / (last - before)
        return last_mw + np.where(np.isfinite(moved_mw), moved_mw, 0)

    def _outputs(self, trials: Trials, steps: np.ndarray) -> np.ndarray:
        """By step, a share of the offer that holds in AC: 1, or one just below a share that fails.

        0 is a plant that is switched off. All steps take their secants together, each within its own bracket.
        """
        places = trials.demands.step[steps]
        offer_mw = self._p_mw * self._shape_pu[places]
        held, failed = np.zeros(len(steps)), np.full(len(steps), np.inf)
        # Where the cap is expected, or else in full. With no output, all the room is left: an urgency of -1.
        output = np.clip(self._expected_mw(places) / offer_mw, 0, 1)
        output[output == 0] = 1
        is_expected, last_output, last_urgency = output < 1, np.zeros(len(steps)), np.full(len(steps), -1.0)
        due, n_trials = np.arange(len(steps)), 0
        while len(due):
            tried, n_trials = output[due], n_trials + 1
            urgency = self._urgency(trials, steps[due], tried)
            held[due], failed[due] = np.where(urgency > 0, (held[due], tried), (tried, failed[due]))
            with np.errstate(all="ignore"):
                slope = (urgency - last_urgency[due]) / (tried - last_output[due])
                if n_trials == 1:
                    slope = np.where(is_expected, self._slope[places] * offer_mw, slope)
                root = np.where((slope > 0) & (abs(urgency) < 1 / TOLERANCE**2), tried - urgency / slope, np.nan)
                self._slope[places[due]] = slope / offer_mw[due]
            last_output[due], last_urgency[due] = tried, urgency
            low, high, aim = held[due], failed[due], np.minimum(root - _CAP_PRECISION / 2, 1)
            aim = np.where((low == 0) & (aim <= 0), _CAP_PRECISION / 2, aim)
            is_trusted = (low < aim) & (aim < high) & (n_trials <= _SECANTS or n_trials % 2 == 0)
            output[due] = np.where(is_trusted, aim, np.minimum((low + high) / 2, 1))
            is_close = (urgency <= 0) & (root - tried <= _CAP_PRECISION)
            due = due[~(is_close | (low == 1) | (high - low <= _CAP_PRECISION))]
        return np.where(self._only_tolerated(trials, steps, held), 0, held)

    def _urgency(self, trials: Trials, steps: np.ndarray, output: np.ndarray) -> np.ndarray:
        """Also notes the limit that is most urgent."""
        shares = trials.excess(self._node, steps, self._p_mw, output) / trials.room(steps)
        limit = shares.argmax(axis=1)
        urgency = shares[np.arange(len(steps)), limit]
        self._limit[trials.demands.step[steps]] = np.where(np.isnan(urgency), _DIVERGED, limit)
        return np.where(np.isnan(urgency), np.inf, urgency)

    def _only_tolerated(self, trials: Trials, steps: np.ndarray, output: np.ndarray) -> np.ndarray:
        """Where a broken limit gets worse from the start, so that only the tolerance lets any output through."""
        limit = self._limit[trials.demands.step[steps]]
        found = (output > 0) & (output < 1) & (trials.unchanged[steps, limit] > -TOLERANCE)
        excess = trials.excess(self._node, steps[found], self._p_mw, output[found] / 2)
        found[found] = excess[np.arange(len(excess)), limit[found]] + TOLERANCE > WORSENING
        return found
