"""Operation under demand charges: the peaks that give the least bill, and the bill for those that are reached."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import repeat

import numpy as np
import pandas as pd
from scipy import sparse

from pp_derplan.errors import warn
from pp_derplan.model.billing import DETERRENCE, Billing, one_peak
from pp_derplan.model.lumps import Lumps, Totals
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

#: What names a line of the bill, and its figures.
LINE, FIGURES = ["charge", "period", "ext_grid"], ["measured_mw", "peak_mw", "cost"]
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
    if recording.billing is None:
        return operator
    width = len(recording.blocks[0])

    def windows() -> Iterator[list[Situation]]:
        for cycle in recording.cycles:
            for days in np.array_split(
                cycle, 1 if len(cycle) <= width + 2 * _OVERLAP_DAYS else -(-len(cycle) // width)
            ):
                window = recording.run(recording.around(days.tolist(), _OVERLAP_DAYS))
                yield [replace(window, weight=float(recording.weights[days].sum()))]

    blocks = windows if operator.links_days(recording) else lambda: map(recording.situations, recording.blocks)
    return for_least_bill(operator, recording.billing, blocks, [recording.extremes])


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


def peaks_reached(
    operator: Operator, billing: Billing, import_mw: np.ndarray, peak_of_step: np.ndarray
) -> pd.DataFrame:
    """From the import [step, island] and ``Steps.billing``, the figures of ``Billing.table`` by ``LINE``."""
    sources = [operator.feeder.supply_element[root][1] for root in operator.feeder.roots]
    return billing.table(billing.measured_mw(import_mw, peak_of_step), sources).set_index(LINE)[FIGURES]


def no_peaks_reached() -> pd.DataFrame:
    return pd.DataFrame(columns=FIGURES, index=pd.MultiIndex.from_arrays([[]] * len(LINE), names=LINE), dtype=float)


def operate_with_one_peak(operator: Operator, situations: Sequence[Situation]) -> Operation:
    """As ``Operator.operate_year``, with the cost of one peak for all the situations, if the tariff has a demand
    charge.

    As in a plan, a situation that weighs nothing sets no peak.
    """
    charges = [charge for charge in operator.options.charges if not charge.is_timed]
    if timed := [str(charge.name) for charge in operator.options.charges if charge.is_timed]:
        warn(
            f"demand_charges: days without their calendar are operated and billed without {', '.join(timed)}, since "
            "only some times count there. evaluate_plan bills every charge over a history."
        )
    if not charges:
        return operator.operate_year(situations)
    days, weights = [each.steps for each in situations], np.array([each.weight for each in situations])
    billing = one_peak(charges, HOURS_PER_YEAR * weights[weights > 0].min() / len(days[0]) / DETERRENCE)
    operator = for_least_bill(operator, billing, lambda: [situations], days)
    operation = operator.operate_year(situations)
    counted_mw = operation.import_mw[operation.hours_per_year > 0]
    bill = peaks_reached(operator, billing, counted_mw, np.zeros((len(counted_mw), 1), dtype=int)).cost.sum()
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
        self._price = system.meter.prices.ravel() / system.base_cost(1)
        self._master = self._first_master()
        #: The best bill found, and the share of it by which the least may lie below it.
        self.least = self.gap = np.inf

    def _first_master(self) -> Lp:
        """Its columns are the billed peaks, the measured ones, and the cost of each situation."""
        meter, builder = self.system.meter, Builder()
        builder.add_columns(
            self._price.size, self._price, meter.with_billed(0).ravel(), meter.with_billed(self.highest).ravel()
        )
        builder.add_columns(len(self._weights), self._weights, -np.inf)
        master = Lp(builder.build())
        if floors := meter.floors:
            line, peak, share = map(np.array, zip(*floors, strict=True))
            column, first = sparse.eye_array(self._price.size + len(self._weights), format="csr"), meter.charged[0, 0]
            billed, measured = (column[(own - first).ravel()] for own in (meter.billed[line], meter.peaks[peak]))
            rows = sparse.diags_array(share.repeat(meter.peaks.shape[1])) @ measured - billed
            master.add_rows(sparse.csr_array(rows), np.zeros(rows.shape[0]))
        return master

    def converge(self, peaks: np.ndarray, limited: bool, accuracy: float, patience: int) -> np.ndarray:
        """From some peaks to the best. Unless it is ``limited``, the operation is without the network."""
        meter = self.system.meter
        # A situation's cut spans the peaks of every register, so more of those take more passes to pin down.
        patience *= len(meter.billing.window_steps) if meter.billing else 1

        def cut_at(values: np.ndarray, *_: object) -> Point:
            charged = self._design[meter.charged] = meter.with_billed(values.reshape(peaks.shape))
            costs, slopes = (np.concatenate(part) for part in zip(*self._operate(limited), strict=True))
            on_billed = sparse.csr_array((len(costs), meter.billed.size))
            rows = sparse.hstack([on_billed, sparse.csr_array(slopes), -sparse.eye_array(len(costs))], format="csr")
            self._master.add_rows(rows, slopes @ values - costs)
            return Point(values, float(self._price @ charged.ravel() + self._weights @ costs))

        def solve_master(_: object) -> Point:
            solution = self._master.solve()
            return Point(np.maximum(solution.values[meter.billed.size : meter.charged.size], 0), solution.objective)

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
