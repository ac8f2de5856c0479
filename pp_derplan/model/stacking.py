"""Fills the statements of all a system's resources with the data of one horizon, and stacks them into a tableau."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_derplan.model import statements
from pp_derplan.model.ends import opened
from pp_derplan.model.fleet import Fleet, Layout, stack, with_fixed_demand
from pp_derplan.model.limits import LimitIndex
from pp_derplan.model.metering import metered
from pp_derplan.model.moves import Moves
from pp_derplan.model.network import firm_names
from pp_derplan.model.ration import BEYOND, beyond_ration, capped
from pp_derplan.model.situation import Physics, Situation
from pp_derplan.model.steps import Steps, unplanned_mva
from pp_derplan.model.strain import PRICE_OVER_SHEDDING, ROOM_OVER_NEED, Strain
from pp_derplan.model.system import System
from pp_derplan.model.tableau import Roles, Tableau
from pp_derplan.model.template import Statement, compile_statement
from pp_derplan.resources import flexible
from pp_derplan.resources.kind import Kind


@dataclass(frozen=True)
class Shortfall:
    """Puts a tableau under an autonomy target: the entry of the design that caps it, and the price of missing it."""

    cap: int
    penalty: float


def build_tableau(
    system: System,
    situation: Situation,
    strain: Strain,
    shortfall: Shortfall | None = None,
    like: tuple[Tableau, Layout] | None = None,
) -> tuple[Tableau, Layout]:
    """The matrices of a situation, for a system that is already ``under`` it.

    It is quicker to make one ``like`` that of the same steps under other upgrades or margins.
    """
    steps, given_up = situation.steps, LimitIndex(situation.feeder).by_name(situation.given_up)
    fixed = system.idle_demand(steps)
    net: dict[str, Any] = {"choice": system.choice, "ac": system.ac, "is_relaxed": system.physics is Physics.RELAXED}
    if like is not None and not (len(strain.limits) or "overstep" in like[1].units or _has_other_frame(system)):
        return replace(with_fixed_demand(like[0], fixed, system.traded(fixed), system.island), **net), like[1]
    names = firm_names(system.generators, system.feeder.n_nodes)
    is_firm = ~np.isin(names, list(given_up)) & system.options.is_firm
    ends, waiting = situation.ends, {}
    if len(system.flexible):
        waiting = flexible_data(system, steps, len(steps), ends.flexible_before_mw if ends else None)
    ration, surcharge = situation.ration, is_firm * _overstep_price(system)
    if ration is not None:
        surcharge = ration.price_per_mwh[situation.growth, system.generators] / system.base_price
    fleets = _fleets(system, steps, situation.moves, waiting, surcharge)
    caps_mw = ration.caps_mw if ration is not None and len(system.generators) else None
    if caps_mw is not None:
        template, outside = compile_statement(beyond_ration, len(steps), system.step_hours), np.full(len(is_firm), -1)
        fleets[BEYOND] = Fleet(template, outside, 0 * outside, {"penalty": _overstep_price(system)})
    least_import = np.tile(strain.least_import[:, None], len(steps))
    given_way = np.zeros((len(strain.limits), len(steps)))
    if given_up:
        feeder, extremes = system.feeder, [] if situation.moves is None else situation.moves.extremes(steps)
        unplanned = ((unplanned_mva(feeder, s) + feeder.shunt_mva) / system.base_mw for s in (steps, *extremes))
        given_way = strain.given_way(given_up, fixed, unplanned)
        least_import[strain.islands] -= given_way[len(strain.rows) :]
    fleets = {"substation": _substations(system, steps, least_import), **fleets}
    if shortfall is not None:
        template = compile_statement(statements.shortfall, len(steps), system.step_hours)
        fleets["shortfall"] = Fleet(template, np.array([-1]), np.array([0]), {"penalty": shortfall.penalty})
    if system.counts_losses:
        fleets["losses"] = Fleet(
            compile_statement(statements.losses, len(steps), system.step_hours),
            np.full(len(system.feeder.roots), -1),
            system.island[system.feeder.roots],
            loss_data(system),
        )
    if len(strain.limits):
        fleets["overstep"] = _oversteps(system, strain, strain.overstep(fixed) * (given_way == 0), given_way)
    tableau = stack(fleets, fixed, system.island, shortfall.cap if shortfall else None)
    if ration is not None and caps_mw is not None:
        caps = np.array([caps_mw[day][system.generators] for day in situation.day_labels]) / system.base_mw
        tableau = capped(tableau, fleets, caps.mean(axis=0, keepdims=True) if ration.is_pooled else caps)
    layout = Layout(fleets, tableau)
    if ends is not None:
        tableau = opened(tableau, layout, ends.start, ends.end, waiting.get("most_waiting_before"))
    if system.counts_losses:
        tableau = with_fixed_demand(tableau, fixed, system.traded(fixed), system.island)
    waived = np.array(list(given_up), dtype=int)
    largest = system.largest_sizes if net["is_relaxed"] or system.choice else np.empty(0)
    return replace(
        tableau, **net, waived=waived, roles=_roles(system, layout, names, is_firm, situation.growth), largest=largest
    ), layout


def _has_other_frame(system: System) -> bool:
    """Whether the losses may have another range under other upgrades."""
    return system.counts_losses and system.choice is not None and bool(system.alternatives.effects.structural.any())


def _roles(system: System, layout: Layout, names: np.ndarray, is_firm: np.ndarray, growth: int) -> Roles:
    def most(kind: Kind, n_sites: int) -> int:
        return n_sites if (given := system.options.max_sites(kind.name)) is None else given

    switched = [kind for kind, rows in system.sites.items() if kind.is_admittance and len(rows) and system.ac]
    return Roles(
        layout.units.get("losses", np.empty(0, dtype=int)),
        np.concatenate([np.empty(0, dtype=int), *(layout.units[kind.name] for kind in switched)]),
        np.concatenate([np.empty(0), *(kind.switching_steps(system.sites[kind]) for kind in switched)])
        / system.base_mw,
        layout.units["generation"][is_firm],
        names[is_firm],
        _overstep_price(system),
        layout.units["generation"],
        system.generators,
        growth,
        tuple((layout.units[kind.name], most(kind, len(rows))) for kind, rows in system.sites.items() if len(rows)),
    )


def _overstep_price(system: System) -> float:
    return PRICE_OVER_SHEDDING * system.options.unserved_price_per_mwh / system.base_price


def loss_data(system: System) -> dict[str, np.ndarray]:
    """That of the losses' statement, [island, 1]."""
    assert system.ac is not None
    price, (least, most) = system.options.loss_price_per_mwh, system.ac.loss_range[:, :, None]
    ones = np.ones(least.shape)
    return {
        "least": least,
        "most": most,
        "price": ones * (price or 0) / system.base_price,
        "buys": ones * (price is None),
    }


def flexible_data(
    system: System, steps: Steps, n_steps: int, before_mw: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """The data of the flexible loads' statement, [horizon × load, step], for horizons of ``n_steps`` each.

    Each is a cycle, unless ``before_mw`` has the ``flexible_mw`` of the day before it.
    """
    which, loads = system.flexible, system.feeder.loads.iloc[system.flexible]
    given_mw = loads.max_flexible_mw.to_numpy()
    most_mw = np.where(np.isnan(given_mw), steps.flexible_peak_mw[:, which], given_mw)
    columns = steps.flexible_mw[:, which] / system.base_mw, steps.q_per_p[:, which], most_mw / system.base_mw
    power, q_per_p, most = (by_horizon(values, n_steps) for values in columns)
    delay = np.resize(flexible.delay_steps(loads.max_delay_hours.to_numpy(), system.step_hours), len(power))
    before = power[:, :0]
    if before_mw is not None:
        before = by_horizon(before_mw[:, which] / system.base_mw, len(before_mw) * n_steps // len(steps))
    waiting = flexible.most_waiting(np.hstack([before, power]), delay, system.step_hours)
    penalty = np.array(system.options.unserved_price_per_mwh / system.base_price)
    least = np.resize(loads.min_flexible_mw.to_numpy() / system.base_mw, len(power))[:, None]
    return {
        **({"most_put_off": np.maximum(power - least, 0)} if least.any() else {}),
        "available": power,
        "q_per_p": q_per_p,
        "most_drawn": most,
        "most_waiting": waiting[:, before.shape[1] :],
        "most_waiting_before": waiting[:, before.shape[1] - 1],
        "penalty": penalty,
    }


def _fleets(
    system: System, steps: Steps, moves: Moves | None, waiting: dict[str, np.ndarray], surcharge: np.ndarray
) -> dict[str, Fleet]:
    """``surcharge`` is what curtailing each generator costs beyond its real price."""

    def fleet(statement: Statement, node: np.ndarray, given: dict, **sizes: Any) -> Fleet:
        template = compile_statement(statement, len(steps), system.step_hours)
        return Fleet(template, node, system.island[node], given, **sizes)

    def following(which: np.ndarray, name: str, price_per_mwh: float | np.ndarray) -> tuple[np.ndarray, dict]:
        q_per_p = steps.q_per_p if moves is None else moves.q_per_p(steps, generating=name == "generation")
        given = {"available": available[name, "used"].T, "q_per_p": q_per_p[:, which].T}
        return system.customers.node.to_numpy()[which], {**given, "penalty": price_per_mwh / system.base_price}

    available = system.availability(steps)
    options = system.options
    curtailing = options.curtailment_price_per_mwh + surcharge[:, None] * system.base_price
    fleets = {
        "demand": fleet(statements.demand, *following(system.consumers, "demand", options.unserved_price_per_mwh)),
        "generation": fleet(statements.generation, *following(system.generators, "generation", curtailing)),
    }
    for kind, (node, given, entries) in system.plants(len(steps), steps.day_steps).items():
        weather = weather_data(available[kind.name, kind.weathered].T) if kind.weathered else {}
        fleets[kind.name] = fleet(kind.statement_for(system.sites[kind]), node, given | weather, sizes=entries)
    if len(system.flexible):
        node = system.customers.node.to_numpy()[system.flexible]
        fleets["flexible"] = fleet(flexible.statement_for(waiting), node, waiting)
    if len((meter := system.meter).entries):
        asked, offered = metered(system, steps)
        fleets |= meter.fleets(asked.T, offered.T, steps.billing, np.zeros(1, dtype=int), system.step_hours)
    return fleets


def _substations(system: System, steps: Steps, least_import: np.ndarray) -> Fleet:
    roots = system.feeder.roots
    given = {
        **{name: price.T for name, price in system.prices(steps).items()},
        "min_import": np.maximum(least_import, 0),
        "max_export": np.maximum(-least_import, 0),
    }
    template = compile_statement(statements.substation, len(steps), system.step_hours)
    return Fleet(template, np.full(len(roots), -1), system.island[roots], given)


def _oversteps(system: System, strain: Strain, needed: np.ndarray, given_way: np.ndarray) -> Fleet:
    on_row, row_node = strain.limits < len(strain.network), strain.network.node[strain.rows]
    free = given_way * on_row[:, None]
    price = _overstep_price(system)
    most = free + ROOM_OVER_NEED * needed
    given = {"least": free, "most": most, "penalty": price * (needed > 0), "draws": ~on_row[:, None]}
    node = np.r_[row_node, np.full(len(strain.islands), -1)]
    island = np.r_[system.island[row_node], strain.islands]
    template = compile_statement(statements.overstep, needed.shape[1], system.step_hours)
    return Fleet(template, node, island, given, oversteps=strain.limits)


def by_horizon(values: np.ndarray, n_steps: int) -> np.ndarray:
    """From [horizon × step, unit] to [horizon × unit, step]."""
    return values.reshape(len(values) // n_steps, n_steps, -1).transpose(0, 2, 1).reshape(-1, n_steps)


def weather_data(available: np.ndarray) -> dict[str, np.ndarray]:
    """What a statement may know of the weather. No move raises the availability above the second."""
    return {"available": available, "at_least_sun": np.maximum(available, 1)}
