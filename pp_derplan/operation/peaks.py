"""Operation under a demand charge: the peaks that give the least bill, and the bill for those that are reached."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np
import pandas as pd
from scipy import sparse

from pp_derplan.errors import warn
from pp_derplan.model.lumps import Lumps, Totals
from pp_derplan.model.meter import DETERRENCE, Billing, one_peak
from pp_derplan.model.metering import highest_peaks
from pp_derplan.model.program import Builder
from pp_derplan.model.recording import Recording
from pp_derplan.model.situation import Situation, with_steps
from pp_derplan.model.steps import Steps, joined
from pp_derplan.model.system import HOURS_PER_YEAR, System
from pp_derplan.operation.dispatch import Operation
from pp_derplan.operation.feed_in import with_best_sides
from pp_derplan.operation.operate import cheapest
from pp_derplan.operation.operator import Operator
from pp_derplan.solve.benders import Point, converge
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.highs import Lp
from pp_derplan.solve.lumped import Block
from pp_derplan.solve.milp import MilpSolver

#: The search ends when the bill is known to within this share, or so many passes have not closed its gap.
_ACCURACY, _PASSES = 1e-9, 10
#: The same for the further passes with the network's limits, where the lumped operation breaks one. These are slow.
_LIMITED_ACCURACY, _LIMITED_PASSES = 1e-6, 5
#: Those shares are of at least this, which is about one step of a day at the peak demand and the mean tariff.
_LEAST_BILL = 0.05
#: A window takes in so many days on each side, so that a peak at its edge is seen whole.
_OVERLAP_DAYS = 1


def for_least_bill_over(operator: Operator, recording: Recording) -> Operator:
    """The same for a history. Where energy runs on, they are found on overlapping windows, each taken as a cycle."""
    width = len(recording.blocks[0])

    def windows() -> Iterator[list[Situation]]:
        for cycle in recording.cycles:
            for days in np.array_split(
                cycle, 1 if len(cycle) <= width + 2 * _OVERLAP_DAYS else -(-len(cycle) // width)
            ):
                window = recording.run(recording.around(days.tolist(), _OVERLAP_DAYS))
                yield [replace(window, weight=float(recording.weights[days].sum()))]

    blocks = windows if operator.links_days(recording) else lambda: map(recording.situations, recording.blocks)
    return for_least_bill(operator, recording.billing(operator.options), blocks, [recording.extremes])


def for_least_bill(
    operator: Operator, billing: Billing, blocks: Callable[[], Iterable[Sequence[Situation]]], span: Sequence[Steps]
) -> Operator:
    """The operator with the peaks that minimise the demand charge plus the situations' weighted operating cost.

    ``blocks`` gives the situations a few at a time, each few of one length.
    """
    billed = replace(operator, billing=billing)
    system, sizes_mw = billed.system(span, next(iter(blocks()))[0].step_hours), operator.sites.design
    search = _PeakSearch(billed, system, blocks, span)
    peaks = search.converge(search.highest, False, _ACCURACY, _PASSES)
    if search.has_premium:
        # The peaks were found as if export paid no premium. With it, a higher peak may be worth its price.
        design = system.design_of(sizes_mw / system.base_mw, search.highest)
        selling = [with_steps(own, with_best_sides(system, design, [each.steps for each in own])) for own in blocks()]
        other = _PeakSearch(billed, system, lambda: selling, span)
        other_peaks = other.converge(peaks, False, _ACCURACY, _PASSES)
        if other.least < search.least:
            search, peaks = other, other_peaks
    peaks = search.converge(peaks, True, _LIMITED_ACCURACY, _LIMITED_PASSES)
    if search.gap > operator.options.gap + _LIMITED_ACCURACY:
        warn(
            f"The search for the peaks with the least bill has stalled. The operating cost "
            f"is that of the peaks reached, and other peaks may lower it by up to {100 * search.gap:.2g} %."
        )
    return replace(billed, peaks_mw=peaks * search.system.base_mw)


def peaks_reached(operator: Operator, import_mw: np.ndarray, peak_of_step: np.ndarray) -> pd.DataFrame:
    """From the import [step, island]: by ``period`` and ``ext_grid``, the ``peak_mw`` and its yearly ``cost``."""
    billing, feeder = operator.billing, operator.feeder
    assert billing is not None
    highest = pd.DataFrame(as_metered(import_mw, billing.window_steps)).groupby(peak_of_step).max().to_numpy()
    sources = [feeder.supply_element[root][1] for root in feeder.roots]
    cost = highest * billing.weights[:, None] * operator.options.peak_price_per_mw
    index = pd.MultiIndex.from_product([billing.period, sources], names=["period", "ext_grid"])
    return pd.DataFrame({"peak_mw": highest.ravel(), "cost": cost.ravel()}, index)


def as_metered(import_mw: np.ndarray, window_steps: int) -> np.ndarray:
    """[step, island]: in each step, the mean over the meter's interval that it lies in."""
    return np.repeat(import_mw.reshape(-1, window_steps, import_mw.shape[1]).mean(axis=1), window_steps, axis=0)


def operate_with_one_peak(operator: Operator, situations: Sequence[Situation]) -> Operation:
    """As ``Operator.operate_year``, with the cost of one peak for all the situations, if the tariff has a demand
    charge.

    As in a plan, a situation that weighs nothing sets no peak.
    """
    if not operator.options.peak_price_per_mw:
        return operator.operate_year(situations)
    days, weights = [each.steps for each in situations], np.array([each.weight for each in situations])
    billing = one_peak(operator.options, HOURS_PER_YEAR * weights[weights > 0].min() / len(days[0]) / DETERRENCE)
    operator = for_least_bill(operator, billing, lambda: [situations], days)
    operation = operator.operate_year(situations)
    counted_mw = operation.import_mw[operation.hours_per_year > 0]
    bill = peaks_reached(operator, counted_mw, np.zeros(len(counted_mw))).cost.sum()
    return replace(
        operation, operating_cost=operation.operating_cost - operation.penalty + bill, penalty=0, peak_cost=bill
    )


class _PeakSearch:
    """Benders on the peaks, with a cut for each situation. Costs are those of a mean step, in scaled units."""

    def __init__(self, operator: Operator, system: System, blocks: Callable, span: Sequence[Steps]) -> None:
        self._stated, sizes_mw = operator.stated, operator.sites.design
        self.system, self._situations, self._blocks, self.has_premium, weights = system, blocks, [], False, []
        for situations in blocks():
            steps, n_steps = joined([each.steps for each in situations]), len(situations[0].steps)
            self._blocks.append((Block(n_steps), Totals.of(system, steps, n_steps)))
            self.has_premium |= bool(steps.premium_per_mwh.any())
            weights += [each.weight / n_steps for each in situations]
        self._weights, self._design = np.array(weights), system.design_of(sizes_mw / system.base_mw)
        self.highest = np.broadcast_to(highest_peaks(system, span, self._design), system.meter.peaks.shape)
        builder, self._price = Builder(), system.peak_prices.ravel() / system.base_cost(1)
        builder.add_columns(self._price.size, self._price, 0, self.highest.ravel())
        builder.add_columns(len(weights), self._weights, -np.inf)
        self._master = Lp(builder.build())
        #: The best bill found, and the share of it by which the least may lie below it.
        self.least = self.gap = np.inf

    def converge(self, peaks: np.ndarray, limited: bool, accuracy: float, patience: int) -> np.ndarray:
        """From some peaks to the best. Unless it is ``limited``, the operation is without the network."""

        def cut_at(values: np.ndarray, *_: object) -> Point:
            self._design[self.system.meter.peaks.ravel()] = values
            costs, slopes = (np.concatenate(part) for part in zip(*self._operate(limited), strict=True))
            rows = sparse.hstack([sparse.csr_array(slopes), -sparse.eye_array(len(costs))], format="csr")
            self._master.add_rows(rows, slopes @ values - costs)
            return Point(values, float(self._price @ values + self._weights @ costs))

        def solve_master(_: object) -> Point:
            solution = self._master.solve()
            return Point(np.maximum(solution.values[: peaks.size], 0), solution.objective)

        first = cut_at(peaks.ravel())
        best, bound = converge(
            solve_master, cut_at, lambda cost: accuracy * max(abs(cost), _LEAST_BILL), patience, first, np.inf
        )
        values, self.least = best or first
        self.gap = (self.least - bound) / max(abs(self.least), _LEAST_BILL)
        return values.reshape(peaks.shape)

    def _operate(self, limited: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """By block, each situation's cost and its slopes [situation, peak]."""
        system, design, entries = self.system, self._design, self.system.meter.peaks.ravel()
        lumps, milp = Lumps(system, design, traces=False), MilpSolver("highs", Clock())
        for (block, totals), situations in zip(
            self._blocks, self._situations() if limited else repeat(()), strict=False
        ):
            constants, slopes = block.cuts(lumps, totals, None)
            costs = constants + slopes[:, : len(lumps.sizes)] @ lumps.sizes
            slopes = slopes[:, len(lumps.sizes) - len(entries) : len(lumps.sizes)]
            if situations:
                faulty = (
                    block.spread(lumps, joined([each.steps for each in situations]), None).faulty | system.counts_losses
                )
                for place in np.flatnonzero(faulty.reshape(len(situations), -1).any(axis=1)).tolist():
                    outcome = cheapest(system, design, self._stated(situations[place]), milp)[1]
                    columns = outcome.tableau.columns
                    worth = np.minimum(outcome.priced_cost, 0) * (columns.node < 0)
                    costs[place], slopes[place] = outcome.cost, columns.upper.slope(worth, len(design))[entries]
            yield costs, slopes
