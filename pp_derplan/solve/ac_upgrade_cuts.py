"""What other upgrades would change in the rows of AC that have a price. ``upgrade_cuts`` makes a cut of that.

A row is the AC equations, each times its price, with planes in place of the squared currents. An upgrade changes a few
factors in the equations of its branch, and so adds some multiple of that branch's power, current and voltages. The
current is again replaced by the plane on the safe side. The power is the lossless flow, which the cut follows exactly,
plus the losses below. Those and the voltages are taken at the worse end of their ranges.
"""

from typing import TypeVar

import numpy as np

from pp_derplan.model.ac_rows import AcRows
from pp_derplan.model.alternatives import Choice
from pp_derplan.model.branch_flow import ByCase, Ranges, State, chord, dot, least, tangent

#: An option is far from a limit if its flow bears on it by less than this share of the nearest one's.
_FAR = 0.03

Cases = TypeVar("Cases", bound=ByCase)


def changes_of_rows(
    rows: AcRows, row: np.ndarray, step: np.ndarray, choice: Choice, is_bound: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Both [option, row]: an option adds at least Re(the first × the lossless flow through it) + the second.

    With ``is_bound`` false, that is only the change at each row's own point.
    """
    alternatives, effects, flow = choice.alternatives, choice.alternatives.effects, rows.limits.flow
    node, plain = alternatives.node[alternatives.element], ~effects.structural[alternatives.element, None]
    ends, origins = np.array([flow.parent[node], node]), [rows.origins[each] for each in row.tolist()]
    places = [place for _, place in origins]
    point = _gathered([origin.point for origin, _ in origins], places)
    prices = _gathered([origin.prices for origin, _ in origins], places)
    rated = _gathered([origin.rated for origin, _ in origins], places)
    every = rows.ranges[step] if is_bound else flow.ranges_at(point)
    point = State(*(values[node] for values in vars(point).values()))
    ranges = Ranges(*(values[:, node] for values in vars(every).values()))

    z = choice.relative(effects.z_pu)[:, None] * flow.base_mw
    y, permitted = (
        choice.relative(values).T[..., None] / flow.base_mw
        for values in (effects.shunt_mva, _finite(effects.permitted_mva))
    )
    is_own = (node[:, None] == rows.node[row]) & (rated.end == np.arange(2)[:, None, None])
    at_ends = prices.power[ends] + is_own * rated.direction
    on_current = dot(at_ends[0], z) - prices.vm[node] * (dot(z, z) + 2 * dot(z, flow.z[node]))
    plane = tangent(point).where(on_current >= 0, chord(point, ranges))
    on_power = on_current * plane.on_power - 2 * prices.vm[node] * z
    on_vm = dot(at_ends, y) - is_own * permitted * rated.per_vm
    besides = least(on_vm, every.squared_vm[:, ends]).sum(axis=0) - (is_own * permitted * rated.fixed).sum(axis=0)
    # The lossless flow has the shunts below at 1 pu, as they are with the upgrades at hand.
    added = besides + least(on_power, ranges.lost - (flow.above.T @ flow.y)[node])
    added += on_current * plane.constant + least(on_current * plane.on_vm, ranges.squared_vm)
    # Following the flow takes time, and next to nothing is gained by it far from a limit.
    is_far = (abs(on_power) < _FAR * abs(on_power * plain).max(axis=0)) & (rows.base[row] < rows.limits.first_loss)
    by_ranges = least(on_current, ranges.squared_current) + least(-2 * prices.vm[node] * z, ranges.power)
    added = np.where(is_far, besides + by_ranges, added)
    return on_power.conj() * (plain & ~is_far), added * plain


def _finite(values: np.ndarray) -> np.ndarray:
    """An end without a rating counts as one whose rating is far beyond any flow."""
    return np.where(np.isfinite(values), values, 1e3 * values[np.isfinite(values)].max(initial=1))


def _gathered(batches: list[Cases], places: list[int]) -> Cases:
    """One case of each batch."""
    cases = [vars(batch[np.array([place])]).values() for batch, place in zip(batches, places, strict=True)]
    return type(batches[0])(*(np.concatenate(arrays, axis=-1) for arrays in zip(*cases, strict=True)))
