"""A lower bound for all layouts and upgrades: the same loads, plants and candidates on a copper plate."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_derplan.grid.feeder import Feeder, Limits, Loops, Members
from pp_derplan.grid.q_curves import Inverters
from pp_derplan.model.alternatives import Alternatives
from pp_derplan.model.system import HOURS_PER_YEAR
from pp_derplan.notes import unsaid
from pp_derplan.operation.operator import on_feeder
from pp_derplan.plan.plan import Plan
from pp_derplan.planning.prepared import Prepared
from pp_derplan.solve.clock import Clock

#: The share of the time that remains for its plan.
_PLATE_SHARE = 0.2

Planner = Callable[[Prepared, Clock], Plan]


def plate_bound(
    prepared: Prepared, plan: Plan, planner: Planner, clock: Clock, most_lost_mw: float, shed_share: float = 1
) -> float:
    """No plan costs less on the days of this one, however the net is switched or upgraded."""
    days = range(len(prepared.recording)) if plan.added_days else ()
    added = tuple(day for day in days if prepared.recording.label(day) in plan.added_days)
    # With no plant to size, it takes a moment. So it is made even when the time is up, which would leave it far too
    # low.
    own = Clock(clock) if prepared.sites.empty else clock.part(_PLATE_SHARE)
    with unsaid():
        on_plate = planner(on_a_plate(prepared, added, shed_share), own)
    return on_plate.lower_bound - most_gained(prepared, most_lost_mw)


def on_a_plate(prepared: Prepared, added_days: tuple[int, ...], shed_share: float) -> Prepared:
    """With those recorded days beside the method's own, and this share of the price of shedding."""
    options, feeder = prepared.options, _as_one_node(prepared.feeder)
    loosened: dict = dict.fromkeys(("max_va_degree", "max_curtailment_percent", "extra_constraints"))
    if options.buys_losses or len(prepared.feeder.roots) > 1:
        # Losses, or the load of another substation, could take up what may not be exported.
        loosened["max_export_percent"] = None
    options = replace(
        options,
        **loosened,
        enforce_ac=False,
        count_losses=False,
        n_minus_1=False,
        progress=False,
        hold_to_history=bool(added_days),
        unserved_price_per_mwh=shed_share * options.unserved_price_per_mwh,
    )
    sites, alternatives = on_feeder(prepared.sites, feeder), Alternatives.none(feeder)
    return Prepared(feeder, sites, prepared.uncertainty, options, alternatives, first_added_days=added_days)


def _as_one_node(feeder: Feeder) -> Feeder:
    one, pairs, root = np.ones(1), np.empty((2, 0)), feeder.roots[0]
    return replace(
        feeder,
        parent=np.array([-1]),
        r_pu=0 * one,
        x_pu=0 * one,
        ratio=one,
        slack_vm_pu=one,
        shunt_mva=one * complex((feeder.shunt_mva.real - feeder.shunt_loss_mw).sum()),
        fixed_mva=one * feeder.fixed_mva.sum(),
        limits=Limits(*(one * value for value in (0, np.inf, np.inf, -np.inf, np.inf, -np.inf, np.inf))),
        node_of_bus=0 * feeder.node_of_bus,
        node_element=[feeder.node_element[root]],
        supply_element=[feeder.supply_element[root]],
        **{name: getattr(feeder, name).assign(node=0) for name in ("loads", "sgens", "storages")},
        max_loading_percent=np.inf * one,
        members=Members(np.empty(0, dtype=int), [], pairs, pairs[0], pairs, pairs, pairs[0] > 0, pairs[0]),
        shunt_loss_mw=0 * one,
        regulators=(),
        inverters=Inverters.none(),
        loops=Loops.none(),
    )


def most_gained(prepared: Prepared, most_lost_mw: float) -> float:
    """What a real net can earn a year that the plate cannot.

    Its losses are paid for being bought at a negative price. Where
    export pays more than import costs, one substation can also export what another imports.
    """
    options, feeder, gained = prepared.options, prepared.feeder, 0.0
    records = [each for each in (prepared.uncertainty.days, prepared.uncertainty.history) if each is not None]
    prices = np.hstack([[each.price_per_mwh, each.export_price_per_mwh] for each in records])
    span = prepared.formulation.span
    own_mw = max(abs(np.hstack([each.customer_mva, each.existing_storage_mva])).sum(axis=1).max() for each in span)
    own_mw += abs(feeder.fixed_mva).sum() + sum(prepared.sites.largest(kind).sum() for kind in prepared.sites)
    if options.buys_losses and prices.min() < 0:
        gained -= prices.min() * most_lost_mw
    if len(feeder.roots) > 1:
        gained += max(np.diff(prices, axis=0).max(), 0) * own_mw
    return float(HOURS_PER_YEAR * gained)
