"""Plans a net's islands one after the other, within one time limit."""

import gc
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pp_derplan.plan.plan import Plan
from pp_derplan.planning.memory import Memory
from pp_derplan.planning.merging import followed_by, merged_plan
from pp_derplan.planning.planner import plan_prepared
from pp_derplan.planning.prepared import Prepared
from pp_derplan.solve.clock import Clock

#: The share of the time limit that is kept for merging the plans, and for the last island's overrun.
_RESERVE = 0.02
#: Most islands need little of their share of the time and a few need more, so the one at hand counts so many times.
_CLAIM = 3
#: After Ctrl-C, the seconds that the islands not yet planned share for proving what they cost.
_AFTER_INTERRUPT_S = 2
#: Islands aim this far inside the gap that the sum needs, since their costs are not known beforehand.
_GAP_SAFETY = 0.8
#: However much the others have left, an island aims for no more than so many times the target.
_WIDEST = 2
#: Models hold cycles, which Python frees late. Below this size, a full collection takes longer than it is worth.
_COLLECTED_SIZE = 100


class _IslandClock(Clock):
    """Counts one island's time, and hears the Ctrl-C of the whole run."""

    def __init__(self, run: Clock, limit_s: float) -> None:
        self._run = run
        super().__init__()
        self.set_limit(limit_s)

    @property
    def interrupted(self) -> bool:
        return self._run.interrupted

    @interrupted.setter
    def interrupted(self, value: bool) -> None:
        self._run.interrupted |= value


def plan_by_island(prepared: Prepared, clock: Clock, memory_of: Callable[[Prepared], Memory]) -> Plan:
    """One plan for a study that has ``parts``."""
    parts = dict(enumerate(prepared.parts))
    with clock.catching_interrupts():
        plans = dict(_plan_each(parts, clock, memory_of, share_gap=True))
        if (gap := _gap_needed(list(plans.values()), prepared.options.gap)) is not None and clock.remaining_s > 0:
            options = replace(prepared.options, gap=gap)
            loose = {place: replace(parts[place], options=options) for place in plans if plans[place].gap > gap}
            for place, closer in _plan_each(loose, clock, memory_of, share_gap=False):
                plans[place] = followed_by(plans[place], closer)
                if clock.interrupted:
                    break
        return merged_plan(prepared, [plans[place] for place in parts], clock)


def _plan_each(
    parts: Mapping[int, Prepared], clock: Clock, memory_of: Callable[[Prepared], Memory], share_gap: bool
) -> Iterator[tuple[int, Plan]]:
    """The smallest first, so that the time and the gap that they leave go to those that are likeliest to need them."""
    done: list[tuple[float, float, int]] = []
    size_left, end_s = sum(map(_size, parts.values())), (1 - _RESERVE) * clock.limit_s
    for place, part in sorted(parts.items(), key=lambda item: _size(item[1])):
        if clock.interrupted:
            end_s = min(end_s, clock.elapsed_s + _AFTER_INTERRUPT_S)
        claim = _CLAIM * _size(part)
        limit_s = max(end_s - clock.elapsed_s, 0) * claim / (claim + size_left - _size(part))
        gap = shared_gap(part.options.gap, done, size_left) if share_gap else part.options.gap
        size_left -= _size(part)
        own = replace(part, options=replace(part.options, gap=gap))
        plan = plan_prepared(own, _IslandClock(clock, limit_s), memory_of(part))
        done.append((plan.lower_bound, plan.upper_bound, _size(part)))
        yield place, plan
        if _size(part) > _COLLECTED_SIZE:
            gc.collect()


def shared_gap(target: float, done: Sequence[tuple[float, float, int]], size_left: int) -> float:
    """The gap for the next island: the target, and its part of what the islands that are done have left of theirs.

    Those are given as (lower bound, upper bound, size). The rest are expected to cost as much for their size.
    """
    lower, upper, size = np.reshape(done, (-1, 3)).sum(axis=0)
    if lower <= 0:
        return target
    spare = max(target * lower - (upper - lower), 0)
    return float(min(target + _GAP_SAFETY * spare / (lower * size_left / size), _WIDEST * target))


def _size(prepared: Prepared) -> int:
    return prepared.feeder.n_nodes + prepared.decisions_per_step


def _gap_needed(plans: list[Plan], target: float) -> float | None:
    """The gap that will do, if each island meets the target and their sum does not, as when earnings offset costs."""
    bounds = np.array([(plan.lower_bound, plan.upper_bound) for plan in plans])
    allowed = target * max(abs(bounds.sum(axis=0)).max(), 1)
    if any(plan.status != "optimal" for plan in plans) or np.diff(bounds).sum() <= allowed:
        return None
    return float(_GAP_SAFETY * allowed / np.maximum(abs(bounds).max(axis=1), 1).sum())
