"""The best PV without the network's limits, for any export price and any number of steps.

Where nothing links the steps, a step's cost at one price for import and export is linear in the sizes. Its bill is the
lower of two such lines where export pays more than import costs, and else the highest over the prices between the two.
So the year's is a concave plus a convex function of a few sums of sizes, which branching on those sums minimises.
"""

import heapq
from itertools import count, product

import numpy as np

from pp_derplan.model.investment import Investment
from pp_derplan.model.lumps import Totals
from pp_derplan.model.program import Builder, membership
from pp_derplan.model.steps import Steps
from pp_derplan.model.system import System
from pp_derplan.resources.pv import PV
from pp_derplan.solve.highs import Infeasible
from pp_derplan.solve.milp import Effort, MilpSolver

#: A box of sizes has two to the power of so many corners.
_MOST_FAMILIES = 4
#: The boxes that are solved. One family takes about twenty.
_MOST_BOXES = 400
#: A box is split no nearer to its side than this share of its width, so that both halves shrink.
_MARGIN = 0.1


def has_only_pv(system: System) -> bool:
    """Whether that is all that a design and its operation can choose, besides shedding and curtailment."""
    others = any(len(rows) for kind, rows in system.sites.items() if kind is not PV)
    linked = others or len(system.flexible) or len(system.meter.entries) or len(system.alternatives)
    return not linked and len(np.unique(system.families[PV])) <= _MOST_FAMILIES


class PvSizing:
    def __init__(
        self, system: System, investment: Investment, steps: list[Steps], totals: list[Totals], worth: list[np.ndarray]
    ) -> None:
        """``worth`` is each step's weight in the objective."""
        options, base, family = system.options, system.base_price, system.families[PV]
        first = np.unique(family, return_index=True)[1]
        node, given, self._entries = system.plants(2)[PV]
        self._investment, self._sums = investment, membership(family, len(first))
        op_cost, on_island = given["op_cost"][first, 0], system.island[node[first]] == np.c_[: len(system.feeder.roots)]
        shedding, curtailing = options.unserved_price_per_mwh / base, options.curtailment_price_per_mwh / base

        price = np.concatenate([own.price_per_mwh for own in steps]) / base
        export_price = np.concatenate([own.export_price_per_mwh for own in steps]) / base
        # [price, step, 1]: a line's slope changes only at these, so the highest is at one of them.
        turns = np.c_[[-np.inf, np.inf, shedding, -curtailing, *op_cost]]
        prices = np.clip(turns, np.minimum(price, export_price), np.maximum(price, export_price))[:, :, None]
        fixed, demand, generation = (
            np.concatenate([getattr(own, name) for own in totals]) for name in ("fixed", "demand", "generation")
        )
        weight, sun = np.concatenate(worth)[:, None], np.concatenate([own.weather[PV] for own in totals])
        constants = (
            prices * fixed + np.minimum(prices, shedding) * demand + np.minimum(-prices, curtailing) * generation
        )
        slopes = (np.minimum(op_cost - prices, 0) * sun * weight)[:, :, None] * on_island
        # The lines: constants [price, step, island], and slopes that have the families as a further axis.
        paid = export_price > price
        self._concave = (weight * constants)[:2, paid], slopes[:2, paid]
        self._convex = (weight * constants)[:, ~paid], slopes[:, ~paid]
        self._tangents: list[tuple[float, np.ndarray]] = []

    def solve(self, milp: MilpSolver, gap: float) -> tuple[float, np.ndarray]:
        """A lower bound on the cost, and the best design found."""
        investment, order = self._investment, count()
        design, largest = investment.start, self._sizes(investment.program.upper)
        least = self._cost(design)
        # Each has its bound, a number that breaks ties, and its lowest and highest sizes.
        boxes: list[tuple] = [(-np.inf, next(order), np.zeros(len(largest)), largest)]
        for _ in range(_MOST_BOXES):
            if not boxes or boxes[0][0] >= least - gap * abs(least):
                break
            known, _, low, high = heapq.heappop(boxes)
            try:
                bound, found = self._bound(low, high, milp, gap * abs(least) / 4)
            except Infeasible:
                continue
            sizes = self._sizes(found)
            convex_error = -max(constant + slope @ sizes for constant, slope in self._tangents)
            cost = self._cost(found)
            convex_error += self._tangents[-1][0] + self._tangents[-1][1] @ sizes
            design, least = (found, cost) if cost < least else (design, least)
            halves = [(low, high)] if convex_error > (cost - bound) / 2 else _split(low, high, sizes, largest)
            for half in halves:
                heapq.heappush(boxes, (max(bound, known), next(order), *half))
        return min(boxes[0][0], least) if boxes else least, design

    def _sizes(self, design: np.ndarray) -> np.ndarray:
        return self._sums @ design[self._entries[:, 0]]

    def _concave_part(self, sizes: np.ndarray) -> float:
        return float((self._concave[0] + self._concave[1] @ sizes).min(axis=0).sum())

    def _cost(self, design: np.ndarray) -> float:
        """Also keeps the tangent of the convex part there."""
        sizes, (constants, slopes) = self._sizes(design), self._convex
        highest = (constants + slopes @ sizes).argmax(axis=0), *np.indices(constants.shape[1:])
        constant, slope = constants[highest].sum(), slopes[highest].sum(axis=(0, 1))
        self._tangents.append((constant, slope))
        return self._investment.cost(design) + self._concave_part(sizes) + constant + slope @ sizes

    def _bound(self, low: np.ndarray, high: np.ndarray, milp: MilpSolver, slack: float) -> tuple[float, np.ndarray]:
        """Within a box, a concave function lies above every mean of its values at the corners."""
        builder, corners = Builder(), np.array(list(product(*zip(low, high, strict=True))))
        builder.add_program(self._investment.program)
        shares = builder.add_columns(len(corners), [self._concave_part(corner) for corner in corners])
        builder.add_rows(1, 1, (np.ones((1, len(corners))), shares))
        builder.add_rows(0, 0, (corners.T, shares), (-self._sums, self._entries[:, 0]))
        constants, slopes = map(np.array, zip(*self._tangents, strict=True))
        convex = np.repeat(builder.add_columns(1, cost=1, lower=-np.inf), len(constants))
        builder.add_rows(constants, np.inf, (1, convex), (-slopes @ corners.T, shares))
        solution = milp.solve(builder.build(), Effort(slack))
        found = self._investment.start if solution.values is None else self._investment.buildable(solution.values)
        return solution.bound, found


def _split(
    low: np.ndarray, high: np.ndarray, at: np.ndarray, largest: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Across the size in which a point lies farthest from the sides."""
    room = (at - low) * (high - at) / np.maximum(largest, np.finfo(float).eps) ** 2
    across, margin = np.arange(len(at)) == room.argmax(), _MARGIN * (high - low)
    middle = np.clip(at, low + margin, high - margin)
    return [(low, np.where(across, middle, high)), (np.where(across, middle, low), high)]
