"""Plans all stages together: each alone for its cuts, then a first pathway, the baselines, the search, the proofs."""

import math
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace

from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError
from pp_derplan.grid.layouts import RadialLayout
from pp_derplan.notes import unsaid
from pp_derplan.options import SOLVER_GAP, Options
from pp_derplan.plan.pathway import BASELINES, Pathway
from pp_derplan.plan.plan import Plan, on_linearised_bounds
from pp_derplan.planning.feed_in import has_premium
from pp_derplan.planning.feed_in_bounds import selling_most, unclaimed_premium
from pp_derplan.planning.loop_choices import ESTIMATED, most_lost_mw
from pp_derplan.planning.open_sizes import bounded, with_typed_limits
from pp_derplan.planning.outcome import iterations
from pp_derplan.planning.pathway.baselines import built_at_once, built_when_due
from pp_derplan.planning.pathway.joint import Builds, Goal
from pp_derplan.planning.pathway.joint_search import Itinerary, JointSearch
from pp_derplan.planning.pathway.results import stage_table, table_of, tidied, with_what_stands
from pp_derplan.planning.pathway.stage_planner import StagePlanner
from pp_derplan.planning.pathway.stages import Stage
from pp_derplan.planning.planner import LOOSE, workers
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.progress import progress_line
from pp_derplan.planning.run import completed
from pp_derplan.planning.standing import note_may_cover_more, status_of
from pp_derplan.planning.switching.estimate import Estimate
from pp_derplan.planning.switching.exchanges import promising
from pp_derplan.planning.switching.mesh import Mesh
from pp_derplan.planning.switching.plate import most_gained, on_a_plate
from pp_derplan.planning.threads import threaded
from pp_derplan.resources.sites import Sites
from pp_derplan.solve.clock import Clock, Work
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.record import Record

#: All layouts are planned if that makes no more studies than this. Else each stage gets up to so many.
_FEW_STUDIES, _SOME_LAYOUTS = 72, 3
#: The share of the gap that the search may use. The rest is for the proofs.
_SEARCH_SHARE = 0.8
#: The baselines only inform, so they are found to no less than this gap.
_BASELINE_GAP = 0.001
#: A proof may meet dearer days than the search knew of, and is then followed by another search, up to so often.
_PROOFS = 3

_SOME_SWITCHINGS = (
    "Of the switchings on offer, each stage could choose among {count}. The lower bound also covers all others, for "
    "which it neglects the net's limits, and so is wide."
)
_FEED_IN = (
    "export_price_per_mwh lies above price_per_mwh in some steps. The pathway is paid that as given, and both bounds "
    "hold for it, but another choice of the steps that export may be cheaper."
)
_OF_A_STAGE = (
    "This is what stands in the stage {label} of a pathway. Its bounds are those of operating that, and not of a free "
    "choice of what to build; see the pathway's own."
)


class PathwayPlanner:
    def __init__(self, studies: Mapping[Stage, Prepared], options: Options, clock: Clock) -> None:
        self._typed, self._options, self._clock = studies, options, clock
        self._weights = {stage: stage.weight(options.discount_rate_percent) for stage in studies}
        self._gap, self._milp = max(options.gap, SOLVER_GAP), MilpSolver(options.solver, clock)
        # What stands passes from stage to stage, so all have the same largest sizes.
        sites = max((bounded(study) for study in studies.values()), key=lambda study: study.system.base_mw).sites
        self._largest = {kind: rows.drop(columns="node") for kind, rows in sites.items()}
        self._layouts, self._has_all_layouts = self._chosen_layouts()
        self._estimates_loops = next(iter(studies.values())).alternatives.estimates_loops

    def _chosen_layouts(self) -> tuple[list[RadialLayout | None], bool]:
        """With whether those are all."""
        remedies = next(iter(self._typed.values())).remedies
        assert remedies is not None
        if not remedies.rewiring:
            return [None], True
        layouts = remedies.rewiring.layouts
        if (listed := layouts.all_up_to(max(_FEW_STUDIES // len(self._typed), 1))) is not None:
            return list(listed), True
        found: list[RadialLayout | None] = [layouts.cheapest()]
        with self._clock.share(Work.POLISH):
            for study in reversed(list(self._typed.values())):
                if len(set(found)) < _SOME_LAYOUTS:
                    found += promising(_estimate(study), self._clock)[:1]
        return list(dict.fromkeys(found)), False

    def _studies(self, stage: Stage) -> Iterator[tuple[Prepared, RadialLayout | None]]:
        """One for each layout that can be planned. The first always can."""
        for place, layout in enumerate(self._layouts):
            try:
                with unsaid():
                    study = self._typed[stage].laid_out(layout) if place and layout else self._typed[stage]
            except InputError:
                continue
            sites = Sites({kind: rows.assign(node=study.sites[kind].node) for kind, rows in self._largest.items()})
            yield _selling(replace(study, sites=sites, lasts_alone=False)), layout

    def plan(self, net: pandapowerNet, shortfall_penalty: float) -> Pathway:
        options, clock, self._penalty = self._options, self._clock, shortfall_penalty
        with (
            workers(next(iter(self._typed.values()))) as (each, each_block),
            progress_line(options.progress, 1, options.currency) as report,
        ):
            self._workers, record = (each, each_block), Record(clock, report)
            builds = self._builds({stage: list(self._studies(stage)) for stage in self._typed})
            search = JointSearch(builds, Goal(self._weights), _SEARCH_SHARE * self._gap, self._milp, record, clock)
            if builds.reinforces or options.n_minus_1:
                with clock.share(Work.CLOSING):
                    search.run(is_answer=True, only_a_first=True)
            baselines = self._baselines(builds, search)
            itinerary, plans = self._proven(search)
            cost, upper = (
                sum(self._weights[s] * getattr(p, name) for s, p in plans.items()) for name in ("cost", "upper_bound")
            )
            with clock.suspended():
                costs = {name: self._cost_of(search, baselines.get(name), cost) for name in BASELINES}
            lower = min(self._lower_bound(search, itinerary, plans, upper), cost)
        record.lower, record.upper = lower, upper
        record.log("proof", cost)
        pathway = Pathway(
            plans=[self._completed(net, stage, itinerary.designs[stage][0], plan) for stage, plan in plans.items()],
            stages=stage_table(list(plans), options.discount_rate_percent),
            builds=table_of(builds, itinerary),
            lower_bound=float(lower),
            upper_bound=float(upper),
            status="optimal",
            baselines=costs,
            history=iterations(record, 1).assign(lower_bound=lambda rows: rows.lower_bound.clip(upper=lower)),
            runtime_s=clock.elapsed_s,
        )
        is_open = bool(pathway.gap > self._gap)
        if _may_cover_more(itinerary, plans):
            note_may_cover_more(pathway, clock)
        pathway.status = status_of(pathway, clock.stop_reason)
        pathway.notes += dict.fromkeys(note for plan in pathway.plans for note in on_linearised_bounds(plan))
        pathway.notes += [LOOSE] * (is_open and search.is_loose)
        pathway.notes += [_SOME_SWITCHINGS.format(count=len(self._layouts))] * (is_open and not self._has_all_layouts)
        pathway.notes += [ESTIMATED] * (is_open and self._estimates_loops)
        pathway.notes += [_FEED_IN] * (is_open and any(map(has_premium, self._typed.values())))
        return pathway

    def _builds(self, studies: Mapping[Stage, list[tuple[Prepared, RadialLayout | None]]]) -> Builds:
        with self._clock.suspended():
            planners = {
                stage: [StagePlanner(*pair, self._penalty, self._clock, *self._workers) for pair in own]
                for stage, own in studies.items()
            }
        # The last stages come first, since they have most to learn.
        waiting = [(stage, planner) for stage, own in reversed(planners.items()) for planner in own]
        with self._clock.share(Work.SEARCH):
            for place, (stage, planner) in enumerate(waiting):
                with self._clock.among(len(waiting) - place):
                    planner.search_alone(sum(self._weights.values()) / self._weights[stage])
        return Builds(planners, self._options.max_capex)

    def _baselines(self, builds: Builds, search: JointSearch) -> dict[str, Itinerary]:
        """Those for which there is time. Each enters the search."""

        def search_for(goal: Goal) -> JointSearch:
            return JointSearch(
                builds, goal, max(self._gap, _BASELINE_GAP), self._milp, Record(self._clock), self._clock
            )

        found, clock = dict[str, Itinerary](), self._clock
        with clock.share(Work.SEARCH):
            with clock.share(Work.SEARCH):
                found["at_once"] = built_at_once(self._weights, search_for, search, clock)
            found["when_due"] = built_when_due(builds, self._weights, search_for, clock)
        with clock.suspended():
            for itinerary in found.values():
                search.enter(itinerary)
        return found

    def _proven(self, search: JointSearch) -> tuple[Itinerary, dict[Stage, Plan]]:
        clock, n_proofs = self._clock, 0
        while True:
            with clock.share(Work.CLOSING):
                search.run(is_answer=True)
            with clock.suspended():
                itinerary = tidied(search.builds, search.best_or_first())
                expected = search.cost(itinerary)
            plans = self._plans_of(itinerary)
            with clock.suspended():
                if search.revise(itinerary, is_answer=True, is_final=True):
                    continue
                n_proofs, cost = n_proofs + 1, search.cost(itinerary)
            has_risen = cost - expected > self._gap * abs(cost) / 10 and cost - search.record.lower > self._gap * abs(
                cost
            )
            if not (has_risen and n_proofs < _PROOFS and clock.allows_revision()):
                break
        # A cheaper pathway may fail an outage when there is no time left to mend it.
        if search.checked and search.checked.designs is not itinerary.designs and _may_cover_more(itinerary, plans):
            other = tidied(search.builds, search.checked)
            if not _may_cover_more(other, its_plans := self._plans_of(other)):
                itinerary, plans = other, its_plans
        return itinerary, {
            stage: with_what_stands(plan, search.builds, itinerary, stage) for stage, plan in plans.items()
        }

    def _plans_of(self, itinerary: Itinerary) -> dict[Stage, Plan]:
        """The passes through the stages' histories are half of a run's work, and need nothing of each other.

        Threads cannot share out the clock's time, so they are used only while there is plenty.
        """
        at_once = self._options.method == "history" and self._clock.allows_revision()
        with (
            threaded(self._options.threads, len(itinerary.designs) if at_once else 1) as each,
            self._clock.suspended() if at_once else nullcontext(),
        ):
            list(each(StagePlanner.settle_on, *zip(*itinerary.designs.values(), strict=True)))
        return {stage: planner.plan_of(design) for stage, (planner, design) in itinerary.designs.items()}

    def _cost_of(self, search: JointSearch, itinerary: Itinerary | None, least: float) -> float | None:
        """None for a baseline that there was no time for, or that breaks a limit which the pathway keeps.

        A baseline gets no proof, so its cost may be a little too low. It counts as no less than the pathway's.
        """
        if itinerary is None or search.breaks_limits(itinerary):
            return None
        in_ac = (
            self._weights[stage] * planner.excess_in_ac(design)
            for stage, (planner, design) in itinerary.designs.items()
        )
        return float(max(search.cost(tidied(search.builds, itinerary)) + sum(in_ac), least))

    def _lower_bound(
        self, search: JointSearch, itinerary: Itinerary, plans: Mapping[Stage, Plan], upper: float
    ) -> float:
        used, gains = {stage: planner for stage, (planner, _) in itinerary.designs.items()}, dict.fromkeys(plans, 0.0)
        if not self._has_all_layouts or self._estimates_loops:
            plates = {
                stage: _selling(on_a_plate(each.prepared, each.study.added_days, 1)) for stage, each in used.items()
            }
            builds = self._builds(
                {stage: [(replace(plate, lasts_alone=False), None)] for stage, plate in plates.items()}
            )
            search = JointSearch(builds, search.goal, self._gap, self._milp, Record(self._clock), self._clock)
            gains = {stage: most_gained(study, _most_lost_mw(study)) for stage, study in self._typed.items()}
            with self._clock.share(Work.REST):
                search.run(is_answer=False)
        if search.is_loose or math.isinf(search.record.lower):
            search.raise_proven_bound(upper)
        for stage, own in search.builds.planners.items():
            paid = [planner.prepared for planner in own if has_premium(planner.prepared)]
            gains[stage] += max((unclaimed_premium(study, plans[stage]) for study in paid), default=0)
        return search.record.lower - sum(self._weights[stage] * gain for stage, gain in gains.items())

    def _completed(self, net: pandapowerNet, stage: Stage, planner: StagePlanner, plan: Plan) -> Plan:
        typed = self._typed[stage]
        plan = replace(plan, status=status_of(plan, self._clock.stop_reason), runtime_s=self._clock.elapsed_s)
        plan.notes = [_OF_A_STAGE.format(label=stage.label), *plan.notes]
        with unsaid():
            return completed(with_typed_limits(plan, typed, planner.prepared), net, typed, planner.prepared)


def _may_cover_more(itinerary: Itinerary, plans: Mapping[Stage, Plan]) -> bool:
    return any(planner.may_cover_more(plans[stage]) for stage, (planner, _) in itinerary.designs.items())


def _estimate(study: Prepared) -> Estimate:
    assert study.remedies is not None
    with unsaid():
        return Estimate(study, Mesh(study.remedies.rewiring, study.feeder))


def _most_lost_mw(study: Prepared) -> float:
    assert study.remedies is not None
    return _estimate(study).most_lost_mw if study.remedies.rewiring else most_lost_mw(study)


def _selling(study: Prepared) -> Prepared:
    return replace(study, selling=selling_most(study)) if has_premium(study) else study
