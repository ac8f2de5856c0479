"""The entry point for planning in stages."""

import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, PlanningWarning, Problems, naming
from pp_derplan.notes import noting
from pp_derplan.options import Options, read_options
from pp_derplan.plan.pathway import Pathway
from pp_derplan.plan.plan import plan_warnings
from pp_derplan.planning.autonomy import PENALTIES, missed_by
from pp_derplan.planning.pathway.planner import PathwayPlanner
from pp_derplan.planning.pathway.results import of_one_stage
from pp_derplan.planning.pathway.stages import Stage, read_stages
from pp_derplan.planning.prepared import Prepared, prepare
from pp_derplan.planning.run import run_plan
from pp_derplan.planning.threads import one_blas_thread
from pp_derplan.profiles import Profiles
from pp_derplan.solve.clock import Clock
from pp_derplan.uncertainty import Uncertainty, make_uncertainty
from pp_derplan.uncertainty.outlook import under


def run_pathway(
    net: pandapowerNet,
    profiles: Profiles | Uncertainty,
    stages: Mapping[int, Any],
    end_year: int,
    *,
    future_weights: Mapping[str, float] | None = None,
    capex_factors: Mapping[str, Mapping[int, float]] | None = None,
    method: str = "history",
    **options: Any,
) -> Pathway:
    """Choose what to build in which year, for the lowest expected and discounted cost. The net is left unchanged.

    ``stages`` gives for each stage's first year the load growth in percent over the history, or an ``Outlook``. The
    last stage lasts through ``end_year``. A dict of those by name splits the study into futures, which are weighted by
    ``future_weights``, or else equally. What is built before the split is the same in all of them.

    ``capex_factors`` scale the overnight costs of a kind from a year on, as ``{"storage": {2032: 0.8}}``. The kinds are
    those of the plants, ``"line"`` and ``"trafo"``.

    The method and the options are those of ``run_plan``. ``max_capex`` limits what is spent in each stage, ``gap`` and
    ``time_limit_s`` are those of the whole pathway, and the others hold in each stage.

    Raises ``InputError`` with every problem in the input, before any solving.
    """
    clock, problems, arguments = Clock(), Problems(), {"method": method, **options}
    with problems.collect():
        tree = read_stages(stages, end_year, future_weights, capex_factors)
    with problems.collect():
        given = read_options(arguments)
    problems.raise_if_any()

    def data_of(stage: Stage) -> Uncertainty:
        if method == "history" and isinstance(profiles, Profiles):
            data = stage.outlook.profiles or profiles
            # That method plans profiles at their own step, and chooses its days itself.
            whole = make_uncertainty(data, days={data.dates[0]: 1}, step_hours=data.step_hours)
            return under(replace(stage.outlook, profiles=None), whole)
        return under(stage.outlook, profiles)

    if len(tree) == 1 and set(tree[0].capex_factors.values()) <= {1}:
        return of_one_stage(run_plan(net, data_of(tree[0]), **arguments), tree[0])
    studies: dict[Stage, Prepared] = {}
    with noting():
        for stage in tree:
            with naming(f"stage {stage.label}") if studies else nullcontext():
                studies[stage] = prepare(net, data_of(stage), arguments | {"max_capex": None})
    clock.set_limit(given.time_limit_s)
    with one_blas_thread, clock.catching_interrupts():
        pathway = _meeting_autonomy(net, studies, given, clock)
    said = [
        f"Stage {stage.label}: {text}"
        for stage in tree
        for text in plan_warnings(pathway.plan(stage.year, stage.future))
    ]
    for text in (*pathway.notes, *said):
        warnings.warn(text, PlanningWarning, stacklevel=2)
    return pathway


def _meeting_autonomy(net: pandapowerNet, studies: dict[Stage, Prepared], options: Options, clock: Clock) -> Pathway:
    """Plan at ever higher prices of missed autonomy, if there is a target. The lowest seldom does for all stages."""
    planner, target = PathwayPlanner(studies, options, clock), options.min_autonomy_percent
    for penalty in [0] if target is None else PENALTIES[1:]:
        pathway = planner.plan(net, penalty)
        stage, plan = max(zip(studies, pathway.plans, strict=True), key=lambda pair: missed_by(pair[1]))
        if not missed_by(plan):
            return pathway
        fault = f"Option min_autonomy_percent is {target:g}, but the stage {stage.label} reaches only "
        fault += f"{plan.autonomy_percent:.2f} %."
        if clock.stop_reason != "stalled":
            notes = [*pathway.notes, f"{fault} Its cost includes a penalty for that. Give the run more time."]
            return replace(pathway, status=clock.stop_reason, notes=notes)
    raise InputError(f"{fault} Lower it, or allow more sites, sizes or capital.")
