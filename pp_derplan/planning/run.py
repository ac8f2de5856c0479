"""The planner's entry point."""

import warnings
from typing import Any

from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import PlanningWarning
from pp_derplan.operation.waiting import flexible_table
from pp_derplan.plan.constraint_words import on_extra_constraints
from pp_derplan.plan.numbering import NUMBERING, numbering_of
from pp_derplan.plan.plan import Plan, idealised, on_linearised_bounds, plan_warnings
from pp_derplan.plan.tariff_words import tariff_doubts
from pp_derplan.plan.year_words import on_levelised_cost
from pp_derplan.planning.by_island import plan_by_island
from pp_derplan.planning.curtailing import planned_curtailment
from pp_derplan.planning.loop_choices import plan_among_loops
from pp_derplan.planning.offered_upgrades import outgrown_offers
from pp_derplan.planning.open_sizes import within_useful_sizes
from pp_derplan.planning.prepared import Prepared, prepare
from pp_derplan.planning.present_settings import no_dearer_than_present
from pp_derplan.planning.switching.search import plan_switching
from pp_derplan.planning.threads import one_blas_thread
from pp_derplan.profiles import Profiles
from pp_derplan.resources.settings import reached
from pp_derplan.resources.upgrades import with_upgrades
from pp_derplan.solve.clock import Clock
from pp_derplan.uncertainty import Uncertainty
from pp_derplan.uncertainty.outlook import Outlook, on_its_own


def run_plan(
    net: pandapowerNet,
    data: Profiles | Uncertainty | Outlook,
    method: str = "arso",
    *,
    load_budget: int = 10,
    pv_budget: int = 10,
    **options: Any,
) -> Plan:
    """Choose the sites and sizes of PV and storage with the lowest yearly cost. The net is left unchanged.

    ``data`` is an ``Uncertainty``, or ``Profiles``, to which the defaults of ``make_uncertainty`` are applied, or an
    ``Outlook`` with profiles.
    ``method`` names the operating cost that is added to the investment:

    - ``"history"``: the mean over every recorded day, at the data's own step, under each growth;
    - ``"deterministic"``: that of the expected day;
    - ``"tsso"``: the expectation over the representative days;
    - ``"sro"``: that of the day with every load high and the sun low;
    - ``"aro"``: that of the dearest day with up to ``load_budget`` moves of each load and ``pv_budget`` of the sun;
    - ``"arso"``: the expectation over the days' sun and prices, for the dearest loads within ``load_budget``;
    - ``"perfect"``: that of the representative days joined into one horizon.

    Options, with their defaults:

    - ``discount_rate_percent=5``
    - ``price_escalation_percent=0``: by how much all prices of operation rise each year. With that, or with plants
      that fade, the cost and its bounds are those of the first year, in which each investment is levelised.
    - ``max_pv_sites``, ``max_storage_sites``, ``max_capex``: limits on what is built.
    - ``extra_constraints``: a function ``f(model)`` that adds linear Pyomo constraints on
      ``model.size["pv", candidate, "p_mw"]``, ``model.built["pv", candidate]`` and their like, in MW and MWh.
    - ``min_autonomy_percent``: for the methods other than ``"aro"`` and ``"arso"``.
    - ``unserved_price_per_mwh=10_000``, ``curtailment_price_per_mwh=0``
    - ``max_curtailment_percent``: the share of its energy that each existing generator may lose. 0 is a firm
      connection, and the only value for ``"aro"`` and ``"arso"``.
    - ``count_losses=False``; with ``True``, AC losses are part of the cost. Not for ``"aro"`` and ``"arso"``.
    - ``loss_price_per_mwh``: what losses cost, in a plan or its evaluation. By default they are bought with the rest.
    - ``peak_price_per_mw=0``: paid on each substation's highest import in each ``peak_period="year"``, or ``"month"``.
    - ``demand_charges``: a list of ``DemandCharge``, for time windows, seasons, ratchets and a least demand.
    - ``max_export_percent``: of the new PV's power, besides what existing generation offers.
    - ``budget_scope="load"``, or ``"system"`` for loads that move together. ``joint_budget`` replaces both budgets.
    - ``charge_modes="adaptive"``, or ``"fixed"`` before the adversary moves.
    - ``storage_cycle="history"``: wherever recorded days are operated, stored energy and waiting load run on through
      midnight, and the last step leads to the first. With ``"day"``, each day is a cycle of its own.
    - ``min_vm_pu``, ``max_vm_pu``, ``max_loading_percent``: the net's own, else 0.9, 1.1 and 100. ``max_va_degree``.
    - ``n_minus_1=False``; with ``True``, all load is served in any single outage, within ``outage_min_vm_pu`` and
      ``outage_max_loading_percent``. See ``check_outages``.
    - ``enforce_ac=True``: the limits are those of ``runpp``, and so are the bounds. ``"aro"`` and ``"arso"``
      correct the lossless model's limits until the plan holds in AC, and their bounds are those of that model.
      In a meshed net, the other methods' lower bound is that of AC's tangents, and no proof.
    - ``hold_to_history``, by default as ``enforce_ac``: recorded days on which the plan sheds load or breaks a limit in
      AC join the study, until none is left outside.
    - ``run_control=True``: follow the net's tap controllers, wherever in their bands they come to rest. With ``False``,
      taps stay where they are.
    - ``gap=0.001``, ``time_limit_s=300``. The time limit and Ctrl-C return the best plan so far.
    - ``accelerate=True``; ``False`` is the paper's plain loop.
    - ``solver="highs"``, or another that Pyomo drives, for the mixed-integer solves.
    - ``threads``: all cores. ``progress``: on at a terminal and in a notebook.
    - ``currency``: a name such as ``"EUR"``, to be shown with every amount. Nothing is converted.

    A net's islands are planned one at a time, unless they share a limit on what is built or a move of the adversary.

    Raises ``InputError`` with every problem in the input, before any solving.
    """
    arguments = {"method": method, "load_budget": load_budget, "pv_budget": pv_budget, **options}
    clock = Clock()
    prepared = prepare(net, on_its_own(data) if isinstance(data, Outlook) else data, arguments)
    clock.set_limit(prepared.options.time_limit_s)
    with one_blas_thread:
        if prepared.remedies and prepared.remedies.rewiring:
            plan, chosen = plan_switching(prepared, _plan_as_switched, clock)
        else:
            plan, chosen = _plan_as_switched(prepared, clock), prepared
    plan = completed(plan, net, prepared, chosen)
    for warning in plan_warnings(plan):
        warnings.warn(warning, PlanningWarning, stacklevel=2)
    return plan


def completed(plan: Plan, net: pandapowerNet, prepared: Prepared, chosen: Prepared) -> Plan:
    """With its notes, and all else that no search needs. ``chosen`` is the study of its own layout."""
    plan.notes = [*plan.notes, *outgrown_offers(chosen.alternatives, plan)]
    for note in plan.notes:
        warnings.warn(note, PlanningWarning, stacklevel=3)
    doubts = tariff_doubts(plan.options, prepared.uncertainty.history)
    plan.notes = [*prepared.notes, *doubts, *on_extra_constraints(plan), *plan.notes]
    plan.notes += on_linearised_bounds(plan)
    plan.notes += idealised(plan) + on_levelised_cost(prepared.options.price_escalation_percent, prepared.sites)
    plan.settings = reached(with_upgrades(net, plan.upgrades), plan.settings) if len(plan.settings) else plan.settings
    plan.provenance[NUMBERING] = numbering_of(net)
    plan.flexible_loads = flexible_table(prepared.feeder)
    if plan.method != "history":
        plan.pv_curtailment = planned_curtailment(net, chosen, plan)
    return plan


def _plan_as_switched(prepared: Prepared, clock: Clock) -> Plan:
    return within_useful_sizes(prepared, lambda each: no_dearer_than_present(each, _plan_islands, clock))


def _plan_islands(prepared: Prepared, clock: Clock) -> Plan:
    return (plan_by_island if prepared.parts else plan_among_loops)(prepared, clock)
