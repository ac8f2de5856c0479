"""Finds promising layouts by moving open points along their loops.

Plain exchanges stop at the first layout that no single one improves, which can be 2 % above the least losses. So they
also start from layouts that annealing has found. Those have low losses, and so evenly loaded feeders.
"""

import math
import random

import numpy as np

from pp_derplan.grid.layouts import RadialLayout
from pp_derplan.planning.switching.estimate import Estimate
from pp_derplan.solve.clock import Clock

#: In a net with more vertices, an open point moves by only so many switches at a time.
_SMALL_NET, _REACH = 150, 3
#: The runs of annealing; the temperatures of each; and the moves of each open point at one temperature.
_RUNS, _TEMPERATURES, _MOVES = 16, 35, 10
#: The best runs, which exchanges then improve.
_DESCENTS = 3
#: The first and the last temperature, as shares of the losses per open point.
_HOT, _COLD = 1.0, 3e-4


def promising(estimate: Estimate, clock: Clock) -> list[RadialLayout]:
    """The best first. Each is as good as its neighbours, unless the time ran out."""
    start = estimate.mesh.layouts.cheapest()
    found = [descended(start, estimate, clock)]
    if len(estimate.loss_prices) or not estimate.is_within_limits(found[0]):
        annealed = [_annealed(start, estimate, random.Random(seed)) for seed in range(_RUNS) if clock.has_time()]
        found += [descended(layout, estimate, clock) for layout in sorted(annealed, key=estimate)[:_DESCENTS]]
        for other in sorted([*annealed, *found], key=estimate):
            found.append(descended(_crossed(min(found, key=estimate), other, estimate), estimate, clock))
    return sorted(dict.fromkeys(found), key=estimate)


def neighbours(layout: RadialLayout, closing: int, estimate: Estimate) -> list[RadialLayout]:
    layouts = estimate.mesh.layouts
    return layouts.exchanges(layout, closing, None if len(layouts.number) <= _SMALL_NET else _REACH)


def descended(layout: RadialLayout, estimate: Estimate, clock: Clock) -> RadialLayout:
    before = None
    while layout != before and clock.has_time():
        before = layout
        for closing in sorted(before.opened):
            layout = min([layout, *neighbours(layout, closing, estimate)], key=estimate)
    return layout


def _crossed(layout: RadialLayout, other: RadialLayout, estimate: Estimate) -> RadialLayout:
    """The best on a way from one layout to another, on which each exchange is the cheapest.

    In a large net, each run of annealing gets some districts right. This brings them together.
    """
    best, layouts = layout, estimate.mesh.layouts
    while layout.opened != other.opened:
        steps = (
            each for closing in sorted(layout.opened - other.opened) for each in layouts.exchanges(layout, closing)
        )
        layout = min((each for each in steps if each.opened - layout.opened <= other.opened), key=estimate)
        best = min(best, layout, key=estimate)
    return best


def _annealed(layout: RadialLayout, estimate: Estimate, chance: random.Random) -> RadialLayout:
    """With the loads as fixed currents, an exchange adds one current around its loop, and so has a simple price."""
    mesh, corridors, prices = estimate.mesh, estimate.mesh.layouts.corridors, estimate.loss_prices
    demand_mva = estimate.typical_mva @ prices[:, None] / prices.sum() if len(prices) else estimate.extreme_mva[:, :1]
    resistance = (mesh.z_pu.real * (prices.sum() or 1)).tolist()
    opening_cost = np.where(np.isinf(estimate.opening_cost) | bool(len(prices)), estimate.opening_cost, 0).tolist()
    for share in np.geomspace(_HOT, _COLD, _TEMPERATURES).tolist():
        flow, tree, opened = mesh.flow(layout, demand_mva), mesh.layouts.branching(layout), sorted(layout.opened)
        parent, corridor = tree.parent, tree.corridor
        current = dict(zip(flow.vertex.tolist(), flow.current[:, 0].tolist(), strict=True))
        losses = sum(resistance[corridor[vertex]] * abs(own) ** 2 for vertex, own in current.items())
        temperature = share * losses / max(len(opened), 1)
        for place in chance.choices(range(len(opened)), k=_MOVES * len(opened)):
            closing = opened[place]
            ends = corridors[closing].ends
            paths = tree.paths(ends)
            drops = [sum(resistance[corridor[vertex]] * current[vertex] for vertex in path) for path in paths]
            loop = resistance[closing] + sum(resistance[corridor[vertex]] for path in paths for vertex in path)
            # The lowest cost with Gumbel noise is a draw from Boltzmann's distribution.
            least, move = opening_cost[closing] + temperature * math.log(chance.expovariate(1)), None
            for side, path in enumerate(paths):
                pull = 2 * (drops[1 - side] - drops[side])
                for depth, vertex in enumerate(path):
                    moved = current[vertex]
                    cost = ((loop * moved + pull) * moved.conjugate()).real + opening_cost[corridor[vertex]]
                    if (cost := cost + temperature * math.log(chance.expovariate(1))) < least:
                        least, move = cost, (side, depth)
            if move is not None:
                side, depth = move
                turned = paths[side][: depth + 1]
                moved, opened[place] = current[turned[-1]], corridor[turned[-1]]
                for sign, path in ((-1, paths[side]), (1, paths[1 - side])):
                    for vertex in path:
                        current[vertex] += sign * moved
                feeding = ends[1 - side], closing, moved
                for vertex in turned:
                    following = vertex, corridor[vertex], -current[vertex]
                    (parent[vertex], corridor[vertex], current[vertex]), feeding = feeding, following
        layout = RadialLayout(frozenset(opened))
    return layout
