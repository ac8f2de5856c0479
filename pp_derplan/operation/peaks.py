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
from pp_derplan.model.situation import Situation
from pp_derplan.model.steps import Steps, joined
from pp_derplan.model.system import HOURS_PER_YEAR, System
from pp_derplan.operation.dispatch import Operation
from pp_derplan.operation.feed_in import with_best_sides
from pp_derplan.operation.operate import cheapest
from pp_derplan.operation.operator import Operator
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.highs import Lp
from pp_derplan.solve.lumped import Block
from pp_derplan.solve.milp import MilpSolver

#: The search ends when the bill is known to within this share. It takes a handful of passes.
_ACCURACY, _PASSES = 1e-9, 30
#: The same for the further passes with the network's limits, where the lumped operation breaks one. These are slow.
_LIMITED_ACCURACY, _LIMITED_PASSES = 1e-6, 15


def for_least_bill(
    operator: Operator,
    billing: Billing,
    blocks: Callable[[], Iterable[Steps]],
    weights: np.ndarray,
    span: Sequence[Steps],
    step_hours: float,
) -> Operator:
    """The operator with the peaks that minimise demand charge + Σ weight × a horizon's operating cost.

    ``blocks`` gives the horizons a few at a time.
    """
    billed = replace(operator, billing=billing)
    system, sizes_mw = billed.system(span, step_hours), operator.sites.design
    search = _PeakSearch(system, sizes_mw, blocks, weights, span)
    peaks = search.converge(search.highest, False, _ACCURACY, _PASSES)
    if any(steps.premium_per_mwh.any() for steps in blocks()):
        # The peaks were found as if export paid no premium. With it, a higher peak may be worth its price.
        design = system.design_of(sizes_mw / system.base_mw, search.highest)
        selling = [joined(with_best_sides(system, design, steps.days(search.n_steps))) for steps in blocks()]
        other = _PeakSearch(system, sizes_mw, lambda: selling, weights, span)
        other_peaks = other.converge(peaks, False, _ACCURACY, _PASSES)
        if other.least < search.least:
            search, peaks = other, other_peaks
    peaks = search.converge(peaks, True, _LIMITED_ACCURACY, _LIMITED_PASSES)
    if search.gap > operator.options.gap + _LIMITED_ACCURACY:
        warn(
            f"The search for the peaks with the least bill stopped after {_LIMITED_PASSES} passes. The operating cost "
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


def operate_with_one_peak(operator: Operator, situations: Sequence[Situation], in_ac: bool) -> Operation:
    """As ``Operator.operate``, with the cost of one peak for all the situations, if the tariff has a demand charge.

    As in a plan, a situation that weighs nothing sets no peak.
    """
    if not operator.options.peak_price_per_mw:
        return operator.operate(situations, in_ac)
    days, weights = [each.steps for each in situations], np.array([each.weight for each in situations])
    billing = one_peak(operator.options, HOURS_PER_YEAR * weights[weights > 0].min() / len(days[0]) / DETERRENCE)
    operator = for_least_bill(operator, billing, lambda: [joined(days)], weights, days, situations[0].step_hours)
    operation = operator.operate(situations, in_ac)
    counted_mw = operation.import_mw[operation.hours_per_year > 0]
    bill = peaks_reached(operator, counted_mw, np.zeros(len(counted_mw))).cost.sum()
    return replace(
        operation, operating_cost=operation.operating_cost - operation.penalty + bill, penalty=0, peak_cost=bill
    )


class _PeakSearch:
    """Benders on the peaks, with a cut for each horizon."""

    def __init__(
        self, system: System, sizes_mw: np.ndarray, blocks: Callable, weights: np.ndarray, span: Sequence[Steps]
    ) -> None:
        self.system, self._steps, self._weights = system, blocks, weights
        self.n_steps = n_steps = sum(map(len, blocks())) // len(weights)
        self._blocks = [(Block(n_steps), Totals.of(system, steps, n_steps)) for steps in blocks()]
        self._design = system.design_of(sizes_mw / system.base_mw)
        self.highest = np.broadcast_to(highest_peaks(system, span, self._design), system.meter.peaks.shape)
        builder, self._price = Builder(), system.peak_prices / system.base_cost(n_steps)
        builder.add_columns(self._price.size, self._price.ravel(), 0, self.highest.ravel())
        builder.add_columns(len(weights), weights, -np.inf)
        self._master = Lp(builder.build())
        #: The best bill found, and the share of it by which the least may lie below it.
        self.least = self.gap = np.inf

    def converge(self, peaks: np.ndarray, limited: bool, accuracy: float, passes: int) -> np.ndarray:
        best, least = peaks, np.inf
        for _ in range(passes):
            self._design[self.system.meter.peaks] = peaks
            costs, slopes = (np.concatenate(part) for part in zip(*self._operate(limited), strict=True))
            if (bill := float((self._price * peaks).sum() + self._weights @ costs)) < least:
                best, least = peaks, bill
            rows = sparse.hstack([sparse.csr_array(slopes), -sparse.eye_array(len(costs))], format="csr")
            self._master.add_rows(rows, slopes @ peaks.ravel() - costs)
            solution = self._master.solve()
            self.gap = (least - solution.objective) / max(abs(least), 1)
            if self.gap <= accuracy:
                break
            peaks = np.maximum(solution.values[: peaks.size], 0).reshape(peaks.shape)
        self.least = least
        return best

    def _operate(self, limited: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """By block, each horizon's cost and its slopes [horizon, peak]."""
        system, design, entries = self.system, self._design, self.system.meter.peaks.ravel()
        lumps = Lumps(system, design, traces=False)
        checked: Iterable = self._steps() if limited else repeat(None)
        for (block, totals), steps in zip(self._blocks, checked, strict=False):
            constants, slopes = block.cuts(lumps, totals, None)
            costs = constants + slopes[:, : len(lumps.sizes)] @ lumps.sizes
            slopes = slopes[:, len(lumps.sizes) - len(entries) : len(lumps.sizes)]
            for day in np.flatnonzero(~block.spread(lumps, steps, None).sound).tolist() if steps else ():
                own = steps.days(self.n_steps)[day]
                situation = Situation("", own, system.step_hours, system.feeder, system.sites, 1, system.margins)
                outcome = cheapest(system, design, situation, MilpSolver("highs", Clock()))[1]
                columns = outcome.stage.columns
                worth = np.minimum(outcome.priced_cost, 0) * (columns.node < 0)
                costs[day], slopes[day] = outcome.cost, columns.upper.slope(worth, len(design))[entries]
            yield costs, slopes
