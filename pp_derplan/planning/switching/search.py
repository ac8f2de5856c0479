"""Plans the layouts that promise most, and bounds the others."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from pp_derplan.errors import InputError
from pp_derplan.grid.layouts import RadialLayout
from pp_derplan.notes import unsaid
from pp_derplan.options import SOLVER_GAP
from pp_derplan.plan.plan import Plan
from pp_derplan.planning.outcome import with_lower_bound
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.standing import best_of, rank_of, status_of
from pp_derplan.planning.switching.estimate import Estimate
from pp_derplan.planning.switching.exchanges import neighbours, promising
from pp_derplan.planning.switching.least_losses import SHED_SHARE, LeastLosses, passive_demands
from pp_derplan.planning.switching.mesh import Mesh
from pp_derplan.planning.switching.plate import Planner, plate_bound
from pp_derplan.solve.clock import Clock, Work
from pp_derplan.solve.milp import MilpSolver

#: Up to so many layouts are all planned, as far as the time allows and the bound does not rule them out.
_FEW_LAYOUTS = 300
#: Of more, the search ends after so many in a row that are no better; or after one, if the estimate has all remedies.
_PATIENCE = 4
#: A layout's share of the time that remains.
_LAYOUT_SHARE = 0.6
#: Costs that differ by less than this share are equal.
_TIE = 1e-7


def plan_switching(prepared: Prepared, planner: Planner, clock: Clock) -> tuple[Plan, Prepared]:
    """The best plan, and the study of its layout. ``planner`` plans a net as it is switched."""
    with clock.catching_interrupts():
        return _LayoutSearch(prepared, planner, clock).run()


class _LayoutSearch:
    def __init__(self, prepared: Prepared, planner: Planner, clock: Clock) -> None:
        assert prepared.remedies is not None
        self._prepared, self._planner, self._clock = prepared, planner, clock
        self._rewiring, self._layouts = prepared.remedies.rewiring, prepared.remedies.rewiring.layouts
        with unsaid():
            self._estimate = Estimate(prepared, Mesh(self._rewiring, prepared.feeder))
        self._gap = max(prepared.options.gap, SOLVER_GAP)
        #: None if there are too many to list.
        self._all = self._layouts.all_up_to(_FEW_LAYOUTS)
        self._plans: dict[RadialLayout, Plan] = {}
        #: The layouts that cannot be planned, each with the reason; None if it is only too dear for ``max_capex``.
        self._refused: dict[RadialLayout, InputError | None] = {}
        self._floors: dict[tuple[str, ...], tuple[float, float]] = {}

    def run(self) -> tuple[Plan, Prepared]:
        for layout in self._proposals():
            if self._plans and not self._clock.has_time():
                break
            if not self._plans or not self._is_ruled_out(layout):
                self._plan(layout)
        if not self._plans:
            raise next(filter(None, self._refused.values()), None) or InputError(
                "max_capex does not pay for the switching that makes the net radial. Raise it."
            )
        plan = self._plans[self._best]
        open_ones = [self._floor(each) for each in self._unplanned()]
        rivals = [
            each.lower_bound for each in self._plans.values() if rank_of(each) <= rank_of(plan) or _is_cut_short(each)
        ]
        plan = replace(with_lower_bound(plan, min([*rivals, *open_ones])), runtime_s=self._clock.elapsed_s)
        plan.notes = [*plan.notes, *self._notes(plan, min(open_ones, default=plan.cost))]
        with unsaid():
            return replace(plan, status=status_of(plan, self._clock.stop_reason)), self._prepared.laid_out(self._best)

    def _proposals(self) -> Iterator[RadialLayout]:
        """Today's layout comes first, unless the estimate can be trusted to know a better one."""
        estimate, prepared, start = self._estimate, self._prepared, self._layouts.cheapest()
        ranked = [start]
        with self._clock.share(Work.POLISH):
            ranked = promising(estimate, self._clock) if self._all is None else sorted(self._all, key=estimate)
        # It knows of no plant and no outage.
        is_complete = prepared.sites.empty and not prepared.options.n_minus_1
        is_trusted = is_complete and estimate.is_within_limits(ranked[0])
        yield from [start] * (not is_trusted) + ranked[: None if self._all else 1]
        if not self._plans:
            yield start
        while self._all is None and self._plans and not (is_trusted and not _has_faults(self._plans[self._best])):
            best = self._best
            near = (other for closing in sorted(best.opened) for other in neighbours(best, closing, estimate))
            untried = (
                each for each in sorted(dict.fromkeys([*ranked, *near]), key=estimate) if not self._is_tried(each)
            )
            for layout in islice(untried, 1 if is_complete else _PATIENCE):
                yield layout
                if self._best != best:
                    break
            else:
                return

    def _is_tried(self, layout: RadialLayout) -> bool:
        return layout in self._plans or layout in self._refused

    def _plan(self, layout: RadialLayout) -> None:
        budget = self._prepared.options.max_capex
        if budget is not None and self._rewiring.works(layout).costs.capex.sum() > budget:
            self._refused[layout] = None
        if self._is_tried(layout):
            return
        try:
            with unsaid():
                prepared = self._prepared.laid_out(layout)
        except InputError as error:
            self._refused[layout] = error
            return
        clock = self._clock.part(1 if self._all == [layout] else _LAYOUT_SHARE)
        plan = self._rewiring.completed(self._planner(prepared, clock), layout)
        self._plans[layout] = replace(plan, options=plan.options | {"max_capex": budget})

    @property
    def _best(self) -> RadialLayout:
        """Among equal plans, that with the fewest changes."""
        first = best_of(self._plans.values())
        most = first.upper_bound + _TIE * max(abs(first.upper_bound), 1)
        equal = (
            each for each, plan in self._plans.items() if rank_of(plan) == rank_of(first) and plan.upper_bound <= most
        )
        return min(equal, key=lambda layout: len(self._layouts.changed(layout)))

    def _unplanned(self) -> list[RadialLayout | None]:
        """None stands for all, where they are not listed."""
        return [None] if self._all is None else [each for each in self._all if not self._is_tried(each)]

    def _is_ruled_out(self, layout: RadialLayout) -> bool:
        best = self._plans[self._best]
        return self._is_tried(layout) or (not any(rank_of(best)) and self._floor(layout) >= self._enough(best))

    def _enough(self, plan: Plan) -> float:
        """A lower bound that closes a plan's gap."""
        return plan.upper_bound - 0.99 * self._gap * max(abs(plan.upper_bound), 1)

    def _floor(self, layout: RadialLayout | None) -> float:
        """No plan of a layout costs less, on the days of the best one."""
        best = self._plans[self._best]
        if (days := tuple(best.added_days)) not in self._floors:
            self._floors[days] = self._found_floors(best)
        plate, with_losses = self._floors[days]
        return max(plate + self._layouts.yearly_cost(layout or self._layouts.cheapest()), with_losses)

    def _found_floors(self, best: Plan) -> tuple[float, float]:
        """That of the copper plate; and with the least that losses and changes add."""
        prepared, estimate, clock = self._prepared, self._estimate, self._clock
        demands = None if best.added_days else passive_demands(prepared, estimate.mesh)
        plate = plate_bound(prepared, best, self._planner, clock, estimate.most_lost_mw, SHED_SHARE if demands else 1)
        if demands is None or self._enough(best) <= plate:
            return plate, plate
        losses = LeastLosses(estimate.mesh, demands, best.upper_bound - plate)
        milp = MilpSolver(prepared.options.solver, clock)
        return plate, plate + losses.bound([self._best, *estimate.best_known], self._enough(best) - plate, milp, clock)

    def _notes(self, plan: Plan, floor: float) -> Iterator[str]:
        if floor < self._enough(plan):
            own = self._plans[self._best]
            yield (
                f"Of the switchings on offer, {len(self._plans)} were planned. The lower bound also covers all others, "
                f"for which it neglects the net's limits, and so is wide. For its own switching, the plan's gap is "
                f"{100 * own.gap:.2g} %."
            )
        if errors := [error for error in self._refused.values() if error]:
            yield f"{len(errors)} switchings on offer cannot be planned, and are left out: {errors[0].problems[0]}"


def _has_faults(plan: Plan) -> bool:
    return any(rank_of(plan)) or plan.unserved_mwh > 0 or plan.curtailed_mwh > 0 or len(plan.upgrades) > 0


def _is_cut_short(plan: Plan) -> bool:
    """Such a plan's layout may have one that keeps more limits."""
    return plan.status in ("time_limit", "interrupted") or rank_of(plan)[0]
