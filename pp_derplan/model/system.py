"""A feeder with its candidate sites: which resources it has, and their data, in scaled units."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model import statements
from pp_derplan.model.alternatives import Alternatives, Choice, rescaled
from pp_derplan.model.fleet import Fleet, Layout, stack, with_fixed_demand
from pp_derplan.model.meter import Billing, Meter
from pp_derplan.model.network import LimitValues, Network, limit_values
from pp_derplan.model.program import membership
from pp_derplan.model.stage import Stage
from pp_derplan.model.steps import ZERO_MW, Steps, customers, flexible_shares
from pp_derplan.model.strain import NO_WAIVER, PRICE_OVER_SHEDDING, Strain, Waiver
from pp_derplan.model.template import Statement, compile_statement
from pp_derplan.options import Options
from pp_derplan.resources import flexible
from pp_derplan.resources.kind import Kind
from pp_derplan.resources.pv import PV
from pp_derplan.resources.sites import Sites

HOURS_PER_YEAR = 8760


@dataclass(frozen=True)
class Shortfall:
    """Puts a stage under an autonomy target: the entry of the design that caps it, and the price of missing it."""

    cap: int
    penalty: float


class System:
    """Solvers' tolerances are absolute, so powers are in units of ``base_mw`` and prices in units of ``base_price``.

    ``span`` holds the steps to be operated, or their extremes. It sets the bases, and which customers ever consume and
    which ever generate. A system ``like`` another on the same feeder takes its bases and its compiled network.
    """

    def __init__(
        self,
        feeder: Feeder,
        sites: Sites,
        options: Options,
        limits: LimitValues,
        step_hours: float,
        span: Sequence[Steps],
        like: "System | None" = None,
        alternatives: Alternatives | None = None,
        billing: Billing | None = None,
    ) -> None:
        self.feeder, self.sites, self.options, self.step_hours = feeder, sites, options, step_hours
        self.customers = customers(feeder)
        self.consumers, self.generators = _roles(span)
        self.base_mw: float = like.base_mw if like else _base_mw(span)
        self.base_price: float = like.base_price if like else _base_price(span, options)
        self.network: Network = like.network.with_limits(limits) if like else Network(feeder, limits, self.base_mw)
        self.island = np.empty(feeder.n_nodes, dtype=int)
        self.island[feeder.roots] = np.arange(len(feeder.roots))
        for node in np.flatnonzero(feeder.parent >= 0):
            self.island[node] = self.island[feeder.parent[node]]
        self.alternatives = Alternatives.none(feeder) if alternatives is None else alternatives
        #: The upgrades that this system has built, if any are on offer.
        self.choice = self._nothing_chosen() if len(self.alternatives) else None
        n_entries = sum(entries.size for entries in sites.entries.values())
        n_entries += len(self.choice.entries) + len(self.choice.product_entries) if self.choice else 0
        self.meter = Meter.of(options, billing, self.base_price, len(feeder.roots), n_entries)
        self._frames: dict[bytes, Network] = {}
        self._weather, self.plants = sites.weather, cache(self._plants_for)
        self._at_nodes = [membership(t.node.to_numpy(int), feeder.n_nodes) for t in (self.customers, feeder.storages)]

    def _nothing_chosen(self) -> Choice:
        alternatives, entries = self.alternatives, self.sites.entries
        node = np.concatenate([np.repeat(self.sites[kind].node.to_numpy(int), len(kind.sizes)) for kind in entries])
        sort = np.concatenate([np.tile(own[:1].ravel(), len(own)) for own in entries.values()])
        upgrades, sums = alternatives.products(node, sort)
        own, products = np.split(len(node) + np.arange(len(alternatives) + len(upgrades)), [len(alternatives)])
        weights = alternatives.weights(np.zeros(len(alternatives)))
        return Choice(alternatives, weights, self.base_mw, self.island, own, upgrades, sums, products)

    def upgraded(self, design: np.ndarray, for_ac: bool = False) -> "System":
        """This system, which has no upgrade, with those of a design. Unless it is ``for_ac``, they may be fractions."""
        if self.choice is None or not design[self.choice.entries].any():
            return self
        alternatives, effects, other = self.alternatives, self.alternatives.effects, copy.copy(self)
        weights = alternatives.weights(design[self.choice.entries])
        frame = alternatives.feeder(structural := alternatives.frame(weights))
        if structural.any() and structural.tobytes() not in self._frames:
            self._frames[structural.tobytes()] = Network(frame, self.network.values, self.base_mw)
        plain, added_pu = ~effects.structural, np.zeros(frame.n_nodes, dtype=complex)
        added_pu[alternatives.node[plain]] = alternatives.mean(weights, effects.z_pu)[plain]
        rating_mva = frame.limits.rating_mva.copy()
        rating_mva[alternatives.node[plain]] = alternatives.mean(weights, effects.rating_mva)[plain]
        limits = rescaled(self.network.values, self.feeder.limits.rating_mva, rating_mva)
        other.network = self._frames.get(structural.tobytes(), self.network).with_impedances(added_pu, limits)
        other.choice = replace(self.choice, weights=weights)
        # Besides the network, the lossless model reads only the shunts.
        other.feeder = replace(frame, shunt_mva=frame.shunt_mva + alternatives.added_shunts_mva(weights))
        if for_ac:
            other.feeder = alternatives.feeder(weights[: len(alternatives)] > 0.5)
        return other

    def for_steps(self, span: Sequence[Steps], step_hours: float) -> "System":
        """A system for other steps, in the same units and with the network as it is now."""
        other = copy.copy(self)
        other.step_hours, (other.consumers, other.generators) = step_hours, _roles(span)
        return other

    @cached_property
    def families(self) -> dict[Kind, np.ndarray]:
        """For each site a number, shared by the sites of its island that operate alike."""
        families = {}
        for kind, (node, given, _) in self.plants(2).items():
            weather = pd.factorize(self.sites[kind].profile)[0] if kind.weathered else np.zeros(len(node))
            keys = np.column_stack([self.island[node], weather, *given.values()])
            families[kind] = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        return families

    @property
    def added_losses(self) -> np.ndarray:
        """[island, upgrade]: what each adds to the active power of the shunts."""
        alternatives, n_upgrades = self.alternatives, len(self.alternatives)
        island = membership(self.island[alternatives.node[alternatives.element[:n_upgrades]]], len(self.feeder.roots))
        return island.toarray() * alternatives.effects.shunt_mva.real.sum(axis=1)[:n_upgrades] / self.base_mw

    @property
    def own_limits(self) -> LimitValues:
        """Those of the feeder, with no correction."""
        return limit_values(self.feeder, self.options.max_va_degree)

    @property
    def flexible(self) -> np.ndarray:
        """The customers with a share that may wait."""
        return np.flatnonzero(flexible_shares(self.feeder, self.step_hours))

    @cached_property
    def new_pv(self) -> sparse.csr_array:
        """The matrix that sums a design's PV by island, as far as its sizes reach."""
        entries, n_sizes = self.sites.entries[PV][:, 0], sum(entries.size for entries in self.sites.entries.values())
        places = self.island[self.sites[PV].node.to_numpy(int)], entries
        return sparse.csr_array((np.ones(len(entries)), places), shape=(len(self.feeder.roots), n_sizes))

    def design_of(self, sizes: np.ndarray, peaks: np.ndarray | float = 0) -> np.ndarray:
        """For a system with no upgrades on offer."""
        new_pv = (self.new_pv @ sizes)[: len(self.meter.new_pv)]
        return np.r_[sizes, new_pv, np.broadcast_to(peaks, self.meter.peaks.shape).ravel()]

    @property
    def peak_prices(self) -> np.ndarray:
        """The yearly cost of a unit of each peak, [peak, island]."""
        weights = self.meter.billing.weights if self.meter.billing else np.empty(0)
        return np.outer(weights, np.full(len(self.feeder.roots), self.options.peak_price_per_mw * self.base_mw))

    def highest_peaks(self, span: Sequence[Steps], sizes: np.ndarray) -> np.ndarray:
        """By island, one that no operation of so large a design can pass."""
        most = np.max([np.maximum(steps.customer_mva.real, 0).max(axis=0) for steps in span], axis=0) / self.base_mw
        if "flexible_share" in self.feeder.loads:
            peak_mw = np.max([steps.flexible_peak_mw.max(axis=0) for steps in span], axis=0)[: len(self.feeder.loads)]
            most[: len(peak_mw)] += np.fmax(peak_mw, self.feeder.loads.max_flexible_mw.to_numpy()) / self.base_mw
        charging_mw = np.max([abs(steps.existing_storage_mva.real).max(axis=0) for steps in span], axis=0)
        fixed_mw = abs((self.feeder.fixed_mva + self.feeder.shunt_mva).real) + self._at_nodes[1] @ charging_mw
        by_node = self._at_nodes[0] @ most + fixed_mw / self.base_mw
        for kind, entries in self.sites.entries.items():
            if kind.sign > 0:
                np.add.at(by_node, self.sites[kind].node.to_numpy(int), sizes[entries[:, list(kind.sizes).index("mw")]])
        by_island = np.bincount(self.island, by_node) + np.maximum(self.added_losses, 0).sum(axis=1)
        return by_island + np.maximum(self.least_import, 0)

    def by_island(self, values: np.ndarray, customers: np.ndarray) -> np.ndarray:
        """From [step, one of the customers] to [step, island]."""
        return values @ membership(self.island[self.customers.node.to_numpy()[customers]], len(self.feeder.roots)).T

    def metered(self, steps: Steps) -> tuple[np.ndarray, np.ndarray]:
        """[step, island]: what the loads ask for, and what existing generation and fixed injections offer."""
        # Iron losses take nothing from what is offered, so that it is the same whatever is upgraded.
        available = self.availability(steps)
        fixed = (self.fixed_mva(steps).real + np.minimum(self.feeder.shunt_mva.real, 0)) / self.base_mw
        asked = self.by_island(available["demand", "used"], self.consumers)
        asked += self.by_island(steps.flexible_mw[:, self.flexible] / self.base_mw, self.flexible)
        surplus = np.maximum(-fixed @ membership(self.island, len(self.feeder.roots)).T, 0)
        return asked, self.by_island(available["generation", "used"], self.generators) + surplus

    def flexible_data(self, steps: Steps, n_steps: int) -> dict[str, np.ndarray]:
        """That of the statement, [horizon × load, step], for horizons one after the other."""
        which, loads = self.flexible, self.feeder.loads.iloc[self.flexible]
        given_mw = loads.max_flexible_mw.to_numpy()
        most_mw = np.where(np.isnan(given_mw), steps.flexible_peak_mw[:, which], given_mw)
        columns = steps.flexible_mw[:, which] / self.base_mw, steps.q_per_p[:, which], most_mw / self.base_mw
        power, q_per_p, most = (by_horizon(values, n_steps) for values in columns)
        delay = np.resize(flexible.delay_steps(loads.max_delay_hours.to_numpy(), self.step_hours), len(power))
        waiting = flexible.most_waiting(power, delay, self.step_hours)
        penalty = np.array(self.options.unserved_price_per_mwh / self.base_price)
        return {"available": power, "q_per_p": q_per_p, "most_drawn": most, "most_waiting": waiting, "penalty": penalty}

    @property
    def least_import(self) -> np.ndarray:
        """By island."""
        return self.network.values["min_p_mw"][self.feeder.roots] / self.base_mw

    def prices(self, steps: Steps) -> dict[str, np.ndarray]:
        base = self.base_price
        return {"price": steps.price_per_mwh / base, "export_price": steps.export_price_per_mwh / base}

    def base_cost(self, n_steps: int) -> float:
        """The yearly cost that a stage's objective of 1 stands for."""
        return self.base_mw * self.base_price * HOURS_PER_YEAR / n_steps

    def strain(self, horizons: Iterable[Steps]) -> Strain:
        """The limits that idling breaks in some step of the horizons."""
        return Strain.found(self.network, self.island, self.least_import, map(self.idle_demand, horizons))

    def stage(
        self,
        steps: Steps,
        strain: Strain,
        waiver: Waiver = NO_WAIVER,
        extremes: Sequence[Steps] = (),
        shortfall: Shortfall | None = None,
        like: tuple[Stage, Layout] | None = None,
    ) -> tuple[Stage, Layout]:
        """A waived limit gives way as far as the net needs without the plan, in these steps or at their extremes.

        It is quicker to make one ``like`` that of the same steps under other upgrades.
        """
        fixed = self.idle_demand(steps)
        if like is not None and not len(strain.limits) and "overstep" not in like[1].units:
            return replace(with_fixed_demand(like[0], fixed, self.island), choice=self.choice), like[1]
        fleets = self._fleets(steps)
        least_import = np.tile(strain.least_import[:, None], len(steps))
        given_way = np.zeros((len(strain.limits), len(steps)))
        if len(waiver.limits):
            unplanned = ((self.unplanned_mva(s) + self.feeder.shunt_mva) / self.base_mw for s in (steps, *extremes))
            given_way = strain.given_way(waiver, fixed, unplanned)
            least_import[strain.islands] -= given_way[len(strain.rows) :]
        fleets = {"substation": self._substations(steps, least_import), **fleets}
        if shortfall is not None:
            template = compile_statement(statements.shortfall, len(steps), self.step_hours)
            fleets["shortfall"] = Fleet(template, np.array([-1]), np.array([0]), {"penalty": shortfall.penalty})
        if len(strain.limits):
            fleets["overstep"] = self._oversteps(strain, strain.overstep(fixed) * (given_way == 0), given_way)
        stage = stack(fleets, fixed, self.island, shortfall.cap if shortfall else None)
        return replace(stage, choice=self.choice, waived=waiver.limits), Layout(fleets)

    def _oversteps(self, strain: Strain, needed: np.ndarray, given_way: np.ndarray) -> Fleet:
        on_row = strain.limits < len(self.network)
        free = given_way * on_row[:, None]
        price = PRICE_OVER_SHEDDING * self.options.unserved_price_per_mwh / self.base_price
        # Twice the need leaves idling some room, from which the exact proof bounds the limit's price.
        given = {"least": free, "most": free + 2 * needed, "penalty": price * (needed > 0), "draws": ~on_row[:, None]}
        node = np.r_[self.network.node[strain.rows], np.full(len(strain.islands), -1)]
        island = np.r_[self.island[self.network.node[strain.rows]], strain.islands]
        template = compile_statement(statements.overstep, needed.shape[1], self.step_hours)
        return Fleet(template, node, island, given, oversteps=strain.limits)

    def idle_demand(self, steps: Steps) -> np.ndarray:
        return (self.fixed_mva(steps) + self.feeder.shunt_mva) / self.base_mw

    def demand_mva(self, demand: np.ndarray) -> np.ndarray:
        """A stage's demand as the AC power flow takes it: without the shunts."""
        return demand * self.base_mw - self.feeder.shunt_mva

    def fixed_mva(self, steps: Steps) -> np.ndarray:
        """What remains at each node, besides its shunts, when everything is shed and curtailed; [step, node]."""
        fixed_q = 1j * (steps.customer_mva.imag - steps.customer_mva.real * steps.q_per_p)
        at_customers, at_storages = self._at_nodes
        return self.feeder.fixed_mva + (at_customers @ fixed_q.T + at_storages @ steps.existing_storage_mva.T).T

    def unplanned_mva(self, steps: Steps) -> np.ndarray:
        """What each node draws, besides its shunts, when nothing is built, shed or curtailed; [step, node]."""
        following = steps.customer_mva.real * (1 + 1j * steps.q_per_p)
        return self.fixed_mva(steps) + (self._at_nodes[0] @ following.T).T

    def availability(self, steps: Steps) -> dict[tuple[str, str], np.ndarray]:
        """By (fleet, decision), the availabilities [step, unit]. A negative demand is generation."""
        power = _not_waiting_mw(steps) / self.base_mw
        return {
            ("demand", "used"): np.maximum(power[:, self.consumers], 0),
            ("generation", "used"): np.maximum(-power[:, self.generators], 0),
            **{(k.name, k.weathered): steps.pv_pu[:, own] for k, own in self._weather.items() if k.weathered},
        }

    def _fleets(self, steps: Steps) -> dict[str, Fleet]:
        def fleet(statement: Statement, node: np.ndarray, given: dict, **sizes: np.ndarray) -> Fleet:
            template = compile_statement(statement, len(steps), self.step_hours)
            return Fleet(template, node, self.island[node], given, **sizes)

        def following(which: np.ndarray, name: str, price_per_mwh: float) -> tuple[np.ndarray, dict]:
            given = {"available": available[name, "used"].T, "q_per_p": steps.q_per_p[:, which].T}
            return self.customers.node.to_numpy()[which], {**given, "penalty": price_per_mwh / self.base_price}

        available = self.availability(steps)
        options = self.options
        fleets = {
            "demand": fleet(statements.demand, *following(self.consumers, "demand", options.unserved_price_per_mwh)),
            "generation": fleet(
                statements.generation, *following(self.generators, "generation", options.curtailment_price_per_mwh)
            ),
        }
        for kind, (node, given, entries) in self.plants(len(steps)).items():
            weather = weather_data(available[kind.name, kind.weathered].T) if kind.weathered else {}
            fleets[kind.name] = fleet(kind.statement_for(self.sites[kind]), node, given | weather, sizes=entries)
        if len(self.flexible):
            node = self.customers.node.to_numpy()[self.flexible]
            fleets["flexible"] = fleet(flexible.statement, node, self.flexible_data(steps, len(steps)))
        if len((meter := self.meter).entries):
            asked, offered = self.metered(steps)
            peaks = meter.peaks[steps.billing[0]] if len(meter.peaks) else meter.peaks.ravel()
            fleets |= meter.fleets(asked.T, offered.T, meter.new_pv, peaks, self.step_hours)
        return fleets

    def _plants_for(self, n_steps: int) -> dict[Kind, tuple[np.ndarray, dict, np.ndarray]]:
        return {
            kind: (rows.node.to_numpy(int), kind.given(rows, n_steps, self.base_price), self.sites.entries[kind])
            for kind, rows in self.sites.items()
        }

    def _substations(self, steps: Steps, least_import: np.ndarray) -> Fleet:
        roots = self.feeder.roots
        given = {
            **self.prices(steps),
            "min_import": np.maximum(least_import, 0),
            "max_export": np.maximum(-least_import, 0),
        }
        template = compile_statement(statements.substation, len(steps), self.step_hours)
        return Fleet(template, np.full(len(roots), -1), self.island[roots], given)


def by_horizon(values: np.ndarray, n_steps: int) -> np.ndarray:
    """From [horizon × step, unit] to [horizon × unit, step]."""
    return values.reshape(len(values) // n_steps, n_steps, -1).transpose(0, 2, 1).reshape(-1, n_steps)


def weather_data(available: np.ndarray) -> dict[str, np.ndarray]:
    """What a statement may know of the weather. No move raises the availability above the second."""
    return {"available": available, "at_least_sun": np.maximum(available, 1)}


def _not_waiting_mw(steps: Steps) -> np.ndarray:
    return steps.customer_mva.real - (steps.flexible_mw if steps.flexible_mw.shape[1] else 0)


def _roles(span: Sequence[Steps]) -> tuple[np.ndarray, np.ndarray]:
    """The customers that ever consume, and those that ever generate."""
    highest = np.max([steps.customer_mva.real.max(axis=0) for steps in span], axis=0)
    lowest = np.min([_not_waiting_mw(steps).min(axis=0) for steps in span], axis=0)
    return np.flatnonzero(highest > ZERO_MW), np.flatnonzero(lowest < -ZERO_MW)


def _base_mw(span: Sequence[Steps]) -> float:
    peak_mw = max(abs(steps.customer_mva.real).sum(axis=1).max() for steps in span)
    return float(peak_mw if peak_mw > ZERO_MW else 1)


def _base_price(span: Sequence[Steps], options: Options) -> float:
    prices = np.mean([abs(steps.price_per_mwh).mean() for steps in span])
    return float(prices if prices > 0 else options.unserved_price_per_mwh / 100)
