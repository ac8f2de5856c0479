"""``check_outages``: a net as it stands, or with a plan built, in every single outage."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.history import History, require_growth, warn_about_applied_plan
from pp_derplan.errors import InputError, Problems, warn
from pp_derplan.grid.marks import before_upgrades
from pp_derplan.grid.outages import Outage, outages_of
from pp_derplan.model.recording import Recording
from pp_derplan.notes import noting
from pp_derplan.operation.omissions import guesses
from pp_derplan.operation.outage_table import OutageNets, Survey
from pp_derplan.operation.resupply import Stint
from pp_derplan.options import read_options
from pp_derplan.plan.design import PlanLike, with_options
from pp_derplan.plan.plan import Plan
from pp_derplan.plan.works import Works
from pp_derplan.profiles import Profiles
from pp_derplan.resources.settings import curves_of
from pp_derplan.resources.switching import read_switching_offers, states_of
from pp_derplan.solve import highs
from pp_derplan.solve.clock import Clock
from pp_derplan.uncertainty.generation import GenerationGrowth, with_generation_grown
from pp_derplan.uncertainty.growth import GrowthFactors, checked_factors

#: The options of ``run_plan`` that bear on an outage.
OUTAGE_OPTIONS: tuple[str, ...] = ("outage_min_vm_pu", "outage_max_loading_percent", "min_vm_pu", "max_vm_pu")
OUTAGE_OPTIONS += ("max_loading_percent", "enforce_ac", "run_control", "storage_cycle", "threads")


def check_outages(
    net: pandapowerNet,
    profiles: Profiles,
    plan: PlanLike | None = None,
    *,
    load_growth_percent: float | Iterable[float] | None = None,
    load_growth_factors: GrowthFactors | None = None,
    generation_growth_percent: GenerationGrowth | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Whether all load is served through a history while any one line or transformer is out. The net is not changed.

    The way out of an outage is the same in all steps: one open point is closed, or the element's other circuits carry
    on. Generation may be curtailed, and batteries and flexible loads are operated for the outage.

    Args:
        plan: A plan or a design that is built first. Its options are the defaults.
        load_growth_percent: One growth of the loads, or several that must all hold. By default those at which a plan
            was held to its history, and else 0.
        load_growth_factors, generation_growth_percent: As in ``make_uncertainty``; by default the plan's.
        options: Those of ``run_plan``. ``outage_min_vm_pu``, ``outage_max_loading_percent``, the normal limits,
            ``enforce_ac``, ``run_control`` and ``storage_cycle`` apply; prices and budgets do not bear on an outage.

    Returns:
        A row for each ``element`` and ``element_index``. A ``stub`` is the only way to its buses: it is exempt, and so
        ``ok``. Where no way out exists, ``dropped_mw`` is the peak load beyond the element. ``close_element`` and
        ``close_index`` name the open point to close, with its ``close_switches``; they are empty where other circuits
        carry on. ``operated`` says that the way needs curtailment, a battery or a load that waits. ``min_vm_pu`` is at
        ``min_vm_bus`` and ``min_vm_time``, and ``max_loading_percent`` at ``loading_element``, ``loading_index`` and
        ``loading_time``. An outage that is not ``ok`` shows the way that fails by least, with nothing operated; its
        figures are NaN if the power flow diverges. ``attrs["notes"]`` has the warnings and guesses.
    """
    problems = Problems()
    with noting() as notes:
        with problems.collect():
            read_options({**options, "method": "history"})
            built = with_options(plan, {name: options[name] for name in OUTAGE_OPTIONS if name in options})
            growths = _growths(plan, load_growth_percent)
            history = History.checked(
                net,
                built,
                profiles,
                max(growths, key=abs),
                growth_factors=load_growth_factors,
                generation_growth=generation_growth_percent,
            )
            checked_factors(history.growth_factors, growths)
        problems.raise_if_any()
        if plan is None:
            warn_about_applied_plan(net)
        if not history.operator.options.enforce_ac:
            warn("The outages are checked in the lossless model. Give enforce_ac=True to check them in AC.", 2)
        survey, outages = survey_of(net, history, growths), outages_with(net, history.works)
        with highs.threads(survey.options.threads):
            tried = {own: [] if own.is_stub else survey.attempts(survey.likeliest_first(own.ways)) for own in outages}
        table = survey.table(tried)
    guessed = guesses(history.operator.feeder, profiles)
    table.attrs["notes"] = [*notes, *(text for text in guessed if "price_per_mwh" not in text)]
    return table


def planned_growths(plan: Plan) -> list[float]:
    """Those at which it is held to its history."""
    percents = plan.uncertainty.load_growth_percent
    weights = plan.uncertainty.growth_weights if plan.method == "history" else (0, 1, 0)
    return [percent for percent, weight in zip(percents, weights, strict=True) if weight > 0]


def _growths(plan: PlanLike | None, given: Any) -> tuple[float, ...]:
    given = planned_growths(plan) if given is None and isinstance(plan, Plan) else given
    is_several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    if not (growths := list(given) if is_several else [0 if given is None else given]):
        raise InputError("load_growth_percent is empty. Give one number, or several.")
    for percent in growths:
        require_growth("load_growth_percent", percent)
    return tuple(dict.fromkeys(growths))


def outages_with(net: pandapowerNet, works: Works) -> list[Outage]:
    """Those of the net with the switching and the new lines. Upgrades do not change which are stubs."""
    on_offer = {*read_switching_offers(net), *states_of(works.switching)}
    laid_out = Works(switching=works.switching, new_lines=works.new_lines).done_in(before_upgrades(net))
    return outages_of(laid_out, on_offer, set(works.new_lines.line))


def survey_of(net: pandapowerNet, history: History, growths: tuple[float, ...]) -> Survey:
    """Of the history's design, through all its steps at each growth."""
    operator, works = history.operator, history.works
    net = with_generation_grown(net, operator.generation_growth)
    feeder, sites, options = operator.feeder, operator.sites, operator.options
    weights = tuple(np.full(len(growths), 1 / len(growths)))
    recording = Recording(feeder, sites, history.profiles, growths, weights, history.growth_factors)
    nets, stints = OutageNets(works.done_in(net), feeder, options), [Stint.of_history(recording, options)]
    return Survey(nets, nets.net, curves_of(works.settings), sites, sites.design, options, stints, Clock())
