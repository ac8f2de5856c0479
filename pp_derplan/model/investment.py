"""What may be built and what it costs, stated once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from pp_derplan.model.program import Program, compile_model
from pp_derplan.options import Options
from pp_derplan.resources.reactive import gives_q
from pp_derplan.resources.sites import Sites

#: A size below this share of the base power is a solver's rounding, not a plant.
_NO_SIZE = 1e-7


@dataclass(frozen=True)
class Offer:
    """The candidates of one resource. Arrays are [site] or [site, size], in MW, MWh and currency."""

    #: Where each size lies in the design.
    entries: np.ndarray
    capex: np.ndarray
    fixed_capex: np.ndarray
    smallest: np.ndarray
    largest: np.ndarray
    #: The share of the overnight cost that falls due each year.
    yearly_share: np.ndarray
    max_sites: int | None
    #: Whether a site is of use without its first size.
    any_size: np.ndarray

    def overnight(self, sizes: np.ndarray) -> np.ndarray:
        """Each site's overnight cost at sizes [site, size]."""
        return self.fixed_capex * sizes.any(axis=1) + (self.capex * sizes).sum(axis=1)


def recovery_factor(discount_rate_percent: float, lifetime_years: np.ndarray) -> np.ndarray:
    """The yearly payment that repays 1 over a lifetime: r / (1 − (1 + r)^−n), and 1 / n at r = 0."""
    rate = discount_rate_percent / 100
    return rate / -np.expm1(-lifetime_years * np.log1p(rate)) if rate else 1 / lifetime_years


def offers(sites: Sites, options: Options) -> list[Offer]:
    return [
        Offer(
            sites.entries[kind],
            rows[[f"capex_per_{unit}" for unit in kind.sizes]].to_numpy(float),
            rows.fixed_capex.to_numpy(float),
            kind.smallest(rows),
            sites.largest(kind),
            recovery_factor(options.discount_rate_percent, rows.lifetime_years.to_numpy(float))
            + rows.om_percent.to_numpy(float) / 100,
            options.max_sites(kind.name),
            gives_q(rows),
        )
        for kind, rows in sites.items()
    ]


@dataclass(frozen=True)
class Autonomy:
    """The share of the expected demand that must be met locally. The first stage divides it among the scenarios."""

    share: float
    weights: np.ndarray
    #: Each scenario's demand, summed over its steps.
    demand: np.ndarray


@dataclass(frozen=True)
class Investment:
    """The first stage. Its programme's columns are the design, then a flag for each site.

    The design holds the sizes, site by site, and then any scenarios' caps on import less served demand.
    """

    program: Program
    #: The site of each entry of the design, or -1 for one that is no size.
    site: np.ndarray
    #: For each resource, its sites' entries of the design, [site, size].
    sizes: list[np.ndarray]
    max_sites: list[int]
    #: The design that builds nothing.
    nothing: np.ndarray
    #: The entries that build their site when they are above zero.
    decisive: np.ndarray

    @property
    def n_design(self) -> int:
        return len(self.site)

    @property
    def flags(self) -> np.ndarray:
        return np.arange(self.n_design, len(self.program.cost))

    @property
    def flags_by_resource(self) -> list[np.ndarray]:
        return [self.n_design + self.site[sizes[:, 0]] for sizes in self.sizes]

    def built(self, design: np.ndarray) -> np.ndarray:
        """By site."""
        return np.bincount(self.site[self.decisive], design[self.decisive] > _NO_SIZE, len(self.flags)) > 0

    def buildable(self, columns: np.ndarray) -> np.ndarray:
        """The design in a solver's integer solution, with nothing at the sites that are not built."""
        design = np.clip(columns[: len(self.program.cost)], self.program.lower, self.program.upper)[: self.n_design]
        return design * np.append(self.built(design) & (columns[self.flags] > 0.5), True)[self.site]

    def columns(self, design: np.ndarray) -> np.ndarray:
        return np.concatenate([design, self.built(design)])

    def cost(self, design: np.ndarray) -> float:
        return float(self.program.cost @ self.columns(design))


def compile_investment(
    offers: Sequence[Offer], max_capex: float | None, autonomy: Autonomy | None, base_mw: float, base_cost: float
) -> Investment:
    m = pyo.ConcreteModel()
    m.resource = pyo.Block(range(len(offers)), rule=lambda b, index: _state(b, offers[index], base_mw))
    blocks = list(m.resource.values())
    if max_capex is not None and any(offer.capex.size for offer in offers):
        m.budget = pyo.Constraint(expr=sum(b.capex for b in blocks) / base_cost <= max_capex / base_cost)
    even_caps = np.empty(0) if autonomy is None else -autonomy.share * autonomy.demand
    m.cap = pyo.Var(range(len(even_caps)))
    if autonomy is not None:
        _share_out(m, autonomy)
    design = [size for b in blocks for size in b.size.values()] + list(m.cap.values())
    flags = [flag for b in blocks for flag in b.built.values()]
    program = compile_model(m, design + flags, sum(b.yearly_cost for b in blocks) / base_cost)

    per_site = [offer.capex.shape[1] for offer in offers for _ in offer.capex]
    site = np.r_[np.repeat(np.arange(len(per_site)), per_site), np.full(len(even_caps), -1)].astype(int)
    max_sites = [len(o.capex) if o.max_sites is None else min(o.max_sites, len(o.capex)) for o in offers]
    sizes, nothing = [offer.entries for offer in offers], np.r_[np.zeros(sum(per_site)), even_caps]
    decisive = np.concatenate([np.union1d(o.entries[:, 0], o.entries[o.any_size]) for o in offers])
    return Investment(program, site, sizes, max_sites, nothing, decisive)


def _share_out(m: pyo.Block, autonomy: Autonomy) -> None:
    expected = float(autonomy.weights @ autonomy.demand)
    for cap, weight, demand in zip(m.cap.values(), autonomy.weights.tolist(), autonomy.demand.tolist(), strict=True):
        cap.bounds = (-demand, (1 - autonomy.share) * expected / weight - demand)
    weighted = sum(weight * cap for weight, cap in zip(autonomy.weights.tolist(), m.cap.values(), strict=True))
    m.autonomy = pyo.Constraint(expr=weighted <= -autonomy.share * expected)


def _state(b: pyo.Block, offer: Offer, base_mw: float) -> None:
    sites, kinds = (range(count) for count in offer.capex.shape)
    smallest, largest = (offer.smallest / base_mw).tolist(), (offer.largest / base_mw).tolist()
    capex, fixed_capex = (offer.capex * base_mw).tolist(), offer.fixed_capex.tolist()
    b.size = pyo.Var(sites, kinds, bounds=lambda b, i, k: (0, largest[i][k]))
    b.built = pyo.Var(sites, within=pyo.Binary)

    b.at_most = pyo.Constraint(sites, kinds, rule=lambda b, i, k: b.size[i, k] <= largest[i][k] * b.built[i])
    with_minimum = [(i, k) for i in sites for k in kinds if smallest[i][k] > 0]
    b.at_least = pyo.Constraint(with_minimum, rule=lambda b, i, k: b.size[i, k] >= smallest[i][k] * b.built[i])
    if offer.max_sites is not None and sites:
        b.site_limit = pyo.Constraint(expr=sum(b.built.values()) <= offer.max_sites)
    overnight = [fixed_capex[i] * b.built[i] + sum(capex[i][k] * b.size[i, k] for k in kinds) for i in sites]
    b.capex = pyo.Expression(expr=sum(overnight))
    b.yearly_cost = pyo.Expression(
        expr=sum(share * cost for share, cost in zip(offer.yearly_share.tolist(), overnight, strict=True))
    )
