"""Plans a net's islands one after the other, within one time limit."""

import gc
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pp_derplan.plan.plan import Plan
from pp_derplan.planning.loop_choices import plan_among_loops
from pp_derplan.planning.merging import followed_by, merged_plan
from pp_derplan.planning.prepared import Prepared
from pp_derplan.solve.clock import Clock

#: Most islands need little of their share of the time and a few need more, so the one at hand counts so many times.
_CLAIM = 3
#: Islands aim this far inside the gap that the sum needs, since their costs are not known beforehand.
_GAP_SAFETY = 0.8
#: However much the others have left, an island aims for no more than so many times the target.
_WIDEST = 2
#: Models hold cycles, which Python frees late. Below this size, a full collection takes longer than it is worth.
_COLLECTED_SIZE = 100


def plan_by_island(prepared: Prepared, clock: Clock) -> Plan:
    """One plan for a study that has ``parts``."""
    parts = dict(enumerate(prepared.parts))
    with clock.catching_interrupts():
        plans = dict(_plan_each(parts, clock, share_gap=True))
        if (gap := _gap_needed(list(plans.values()), prepared.options.gap)) is not None and clock.has_time():
            options = replace(prepared.options, gap=gap)
            loose = {place: replace(parts[place], options=options) for place in plans if plans[place].gap > gap}
            for place, closer in _plan_each(loose, clock, share_gap=False):
                plans[place] = followed_by(plans[place], closer)
                if clock.interrupted:
                    break
        return merged_plan(prepared, [plans[place] for place in parts], clock)


def _plan_each(parts: Mapping[int, Prepared], clock: Clock, share_gap: bool) -> Iterator[tuple[int, Plan]]:
    """The smallest first, so that the time and the gap that they leave go to those that are likeliest to need them."""
    done: list[tuple[float, float, int]] = []
    size_left = sum(map(_size, parts.values()))
    for place, part in sorted(parts.items(), key=lambda item: _size(item[1])):
        share = _CLAIM * _size(part) / ((_CLAIM - 1) * _size(part) + size_left)
        gap = shared_gap(part.options.gap, done, size_left) if share_gap else part.options.gap
        size_left -= _size(part)
        own = replace(part, options=replace(part.options, gap=gap))
        plan = plan_among_loops(own, clock.part(share))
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
