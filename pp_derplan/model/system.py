"""A feeder with its candidate sites: which resources it has, and their data, in scaled units."""

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.ac_limits import AcLimits
from pp_derplan.model.alternatives import Alternatives, Choice, rescaled
from pp_derplan.model.billing import Billing
from pp_derplan.model.limits import LimitIndex, Margins
from pp_derplan.model.meter import Meter
from pp_derplan.model.network import LimitValues, Network, limit_values
from pp_derplan.model.program import membership
from pp_derplan.model.situation import Physics, Situation
from pp_derplan.model.steps import ZERO_MW, Steps, customers, flexible_shares
from pp_derplan.model.strain import Strain
from pp_derplan.options import Options
from pp_derplan.resources.kind import Kind
from pp_derplan.resources.pv import PV
from pp_derplan.resources.sites import Sites

HOURS_PER_YEAR = 8760
#: Where energy has no price, shedding costs so many base prices: about as many as where it has one.
_SHEDDING_IN_BASE_PRICES = 100


class System:
    """Solvers' tolerances are absolute, so powers are in units of ``base_mw`` and prices in units of ``base_price``.

    ``span`` holds the steps to be operated, or their extremes. It sets the bases, and which customers ever consume and
    which ever generate. A system ``like`` another takes its bases, and on the same feeder its compiled network.
    """

    def __init__(
        self,
        feeder: Feeder,
        sites: Sites,
        options: Options,
        step_hours: float,
        span: Sequence[Steps],
        like: "System | None" = None,
        alternatives: Alternatives | None = None,
        billing: Billing | None = None,
    ) -> None:
        self.feeder, self.sites, self.options, self.step_hours = feeder, sites, options, step_hours
        #: Of all steps that a design is planned for. With 0, a size may exceed what those can use.
        self.shortest_step_hours = 0.0
        self.customers = customers(feeder)
        self.consumers, self.generators = _roles(span)
        self.base_mw: float = like.base_mw if like else _base_mw(span)
        self.base_price: float = like.base_price if like else _base_price(span, options)
        #: The feeder's limits, and the margins that ``network`` has on them.
        self.own_limits: LimitValues = limit_values(feeder, options.max_va_degree)
        self.margins: Margins = {}
        self.physics = Physics.LOSSLESS
        # Systems that differ only in their steps, margins or flow share these.
        self._ac: list[AcLimits] = []
        same = like is not None and like.feeder is feeder
        self.network: Network = (
            like.network.with_limits(self.own_limits)
            if like and same
            else Network(feeder, self.own_limits, self.base_mw)
        )
        self.island = np.empty(feeder.n_nodes, dtype=int)
        self.island[feeder.roots] = np.arange(len(feeder.roots))
        for node in np.flatnonzero(feeder.parent >= 0):
            self.island[node] = self.island[feeder.parent[node]]
        self.alternatives = Alternatives.none(feeder) if alternatives is None else alternatives
        #: The upgrades that this system has built, if any are on offer.
        self.choice = self._nothing_chosen() if len(self.alternatives) else None
        n_entries = sum(entries.size for entries in sites.entries.values())
        n_entries += len(self.choice.entries) + len(self.choice.product_entries) if self.choice else 0
        self.meter = Meter.of(options, billing, self.base_mw, self.base_price, len(feeder.roots), n_entries)
        self._frames: dict[bytes, Network] = {}
        self._weather, self.plants = sites.weather, cache(self._plants_for)
        self.at_nodes = [membership(t.node.to_numpy(int), feeder.n_nodes) for t in (self.customers, feeder.storages)]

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
        alternatives, other = self.alternatives, copy.copy(self)
        weights = alternatives.weights(design[self.choice.entries])
        frame = alternatives.feeder(structural := alternatives.frame(weights))
        if structural.any() and structural.tobytes() not in self._frames:
            self._frames[structural.tobytes()] = Network(frame, self.network.values, self.base_mw)
        other.feeder, other._ac = alternatives.mixed(weights), []
        added_pu = other.feeder.r_pu - frame.r_pu + 1j * (other.feeder.x_pu - frame.x_pu)
        rating_mva = other.feeder.limits.rating_mva
        limits = rescaled(self.network.by_step, self.feeder.limits.rating_mva, rating_mva)
        other.network = self._frames.get(structural.tobytes(), self.network).with_impedances(added_pu, limits)
        other.choice = replace(self.choice, weights=weights)
        other.own_limits = rescaled(self.own_limits, self.feeder.limits.rating_mva, rating_mva)
        if for_ac:
            other.feeder = alternatives.feeder(weights[: len(alternatives)] > 0.5)
            other.own_limits = limit_values(other.feeder, self.options.max_va_degree)
        return other

    def within(self, margins: Margins, physics: Physics = Physics.LOSSLESS) -> "System":
        """With this flow, and these margins on the feeder's limits, in place of its own.

        AC has no relaxation in a meshed net, which gets AC's own tangents instead.
        """
        physics = Physics.AC if physics is Physics.RELAXED and self.feeder.is_meshed else physics
        other = self if physics is self.physics else copy.copy(self)
        other.physics = physics
        if margins is not self.margins and (margins or self.margins):
            other, values = copy.copy(other), LimitIndex(self.feeder).within(self.own_limits, margins)
            other.margins, other.network = margins, self.network.with_limits(values)
        return other

    @property
    def ac(self) -> AcLimits | None:
        """The limits that apply in place of the network's, unless the flow is the lossless one."""
        if self.physics is Physics.LOSSLESS:
            return None
        if not self._ac:
            values = self.own_limits
            if not self.export_is_a_row:
                values = {**values, "min_p_mw": np.full(self.feeder.n_nodes, -np.inf)}
            self._ac.append(AcLimits(self.feeder, values, self.network, self.base_mw, self.options, self.choice))
        return self._ac[0]

    @property
    def export_is_a_row(self) -> bool:
        """Whether the export limit applies to another power than the one that is traded, as it does with losses."""
        has_losses = len(self.feeder.members.node) > 0 or self.feeder.shunt_mva.real.any()
        return self.physics is not Physics.LOSSLESS and bool(
            has_losses and np.isfinite(self.own_limits["min_p_mw"]).any()
        )

    @property
    def counts_losses(self) -> bool:
        return self.options.count_losses and self.physics is not Physics.LOSSLESS

    def under(self, situation: Situation, span: Sequence[Steps] = ()) -> "System":
        """For a situation's net, sites and limits, in the same units.

        On another net or with other sites it has no upgrades on offer, and is for the steps of the ``span``.
        """
        system, feeder, sites = self, situation.feeder, situation.sites
        if sites is not self.sites or not (feeder is self.feeder or feeder is self.alternatives.base):
            span, billing = span or [situation.steps], self.meter.billing
            system = System(feeder, sites, self.options, situation.step_hours, span, self, billing=billing)
        return system.within(situation.margins, situation.physics)

    def carried_from(self, other: "System", design: np.ndarray) -> np.ndarray:
        """A design of another system as one of this, which has some of its sites and all its substations."""
        if self.sites is other.sites and self.alternatives is other.alternatives:
            return design
        sizes = [
            design[other.sites.entries[kind]][other.sites[kind].index.get_indexer(rows.index)].ravel()
            for kind, rows in self.sites.items()
        ]
        return self.design_of(np.concatenate(sizes), design[other.meter.peaks])

    def for_share(self, share: float) -> "System":
        """For situations that keep only this share of their weight."""
        other = copy.copy(self)
        other.meter = self.meter.for_share(share, self.base_price)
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
        """[island, upgrade]: the least that each adds to the shunts' active power, as far as the balances have that."""
        alternatives, n_upgrades = self.alternatives, len(self.alternatives)
        island = membership(self.island[alternatives.node[alternatives.element[:n_upgrades]]], len(self.feeder.roots))
        effects, is_setting = alternatives.effects, alternatives.is_setting[alternatives.element]
        added_mw = (effects.shunt_mva.real.sum(axis=1) - effects.interplay_mw * is_setting)[:n_upgrades]
        added_mw *= not self.counts_losses
        return island.toarray() * added_mw / self.base_mw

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
        """The design of these sizes and peaks, for a system with no upgrades on offer."""
        new_pv = (self.new_pv @ sizes)[: len(self.meter.new_pv)]
        return np.r_[sizes, new_pv, self.meter.with_billed(peaks).ravel()]

    def by_island(self, values: np.ndarray, customers: np.ndarray) -> np.ndarray:
        """From [step, one of the customers] to [step, island]."""
        return values @ membership(self.island[self.customers.node.to_numpy()[customers]], len(self.feeder.roots)).T

    @property
    def least_import(self) -> np.ndarray:
        """[island]: the lower limit of what it trades, in units of the base power. An export limit is negative."""
        limit_mw = self.network.values["min_p_mw"][self.feeder.roots]
        return np.where(self.export_is_a_row, -np.inf, limit_mw / self.base_mw)

    def prices(self, steps: Steps) -> dict[str, np.ndarray]:
        """[step, island]. A step with a premium has one price both ways, so buying to sell at once gains nothing."""
        premium = steps.premium_per_mwh[:, None] * steps.sells * np.ones(len(self.feeder.roots))
        price = (steps.price_per_mwh[:, None] + premium) / self.base_price
        return {
            "price": price,
            "export_price": np.minimum(steps.export_price_per_mwh[:, None] / self.base_price, price),
        }

    def base_cost(self, n_steps: int) -> float:
        """The yearly cost that a tableau's objective of 1 stands for."""
        return self.base_mw * self.base_price * HOURS_PER_YEAR / n_steps

    def strain(self, horizons: Iterable[Steps]) -> Strain:
        """The limits that idling breaks in some step of the horizons."""
        return Strain.found(self.ac or self.network, self.island, self.least_import, map(self.idle_demand, horizons))

    def idle_demand(self, steps: Steps) -> np.ndarray:
        return (self.fixed_mva(steps) + self.feeder.shunt_mva) / self.base_mw

    def traded(self, demand: np.ndarray) -> np.ndarray:
        """A demand as the power balances have it. Losses that are a decision include those at no load."""
        return demand - self.feeder.shunt_loss_mw / self.base_mw if self.counts_losses else demand

    @cached_property
    def largest_sizes(self) -> np.ndarray:
        return np.concatenate([self.sites.largest(kind).ravel() for kind in self.sites]) / self.base_mw

    def fixed_mva(self, steps: Steps) -> np.ndarray:
        """What remains at each node, besides its shunts, when everything is shed and curtailed; [step, node]."""
        fixed_q = 1j * (steps.customer_mva.imag - steps.customer_mva.real * steps.q_per_p)
        at_customers, at_storages = self.at_nodes
        return self.feeder.fixed_mva + (at_customers @ fixed_q.T + at_storages @ steps.existing_storage_mva.T).T

    def availability(self, steps: Steps) -> dict[tuple[str, str], np.ndarray]:
        """By (fleet, decision), the availabilities [step, unit]. A negative demand is generation."""
        power = _not_waiting_mw(steps) / self.base_mw
        return {
            ("demand", "used"): np.maximum(power[:, self.consumers], 0),
            ("generation", "used"): np.maximum(-power[:, self.generators], 0),
            **{(k.name, k.weathered): steps.pv_pu[:, own] for k, own in self._weather.items() if k.weathered},
        }

    def _plants_for(
        self, n_steps: int, day_steps: int | None = None
    ) -> dict[Kind, tuple[np.ndarray, dict, np.ndarray]]:
        """By kind: the sites' nodes, their statement's data for some steps, and their entries of the design."""
        plants, day_steps = {}, min(day_steps or n_steps, n_steps)
        for kind, rows in self.sites.items():
            given = kind.given(rows, day_steps, self.base_price)
            by_day = {name: np.tile(own, n_steps // day_steps) for name, own in given.items() if own.shape[1] > 1}
            plants[kind] = rows.node.to_numpy(int), given | by_day, self.sites.entries[kind]
        return plants


def links_days(feeder: Feeder, sites: Sites, options: Options, step_hours: float) -> bool:
    """Whether anything passes from one recorded day to the next."""
    stores = any(kind.stored and len(rows) for kind, rows in sites.items())
    return options.storage_cycle == "history" and bool(stores or flexible_shares(feeder, step_hours).any())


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
    return float(prices if prices > 0 else options.unserved_price_per_mwh / _SHEDDING_IN_BASE_PRICES)
