"""What may be built and what it costs, stated once."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import sparse
from scipy.special import exprel

from pp_derplan.errors import InputError
from pp_derplan.model.alternatives import Choice
from pp_derplan.model.extra_rows import ExtraRows, investment_columns
from pp_derplan.model.meter import Meter
from pp_derplan.model.metering import highest_peaks
from pp_derplan.model.program import Program, compile_model
from pp_derplan.model.steps import Steps
from pp_derplan.model.system import System
from pp_derplan.options import Options
from pp_derplan.resources.kind import fade_percent
from pp_derplan.resources.reactive import has_inverter
from pp_derplan.resources.sites import Sites

#: A size below this share of the base power is a solver's rounding, not a plant.
_NO_SIZE = 1e-7
#: The size of a site that extra constraints want built, and that is best without any: just enough to be a plant.
_TOKEN_SIZE = 1.5 * _NO_SIZE


@dataclass(frozen=True)
class Offer:
    """The candidates of one resource. Arrays are [site] or [site, size], in MW, MWh and currency."""

    #: Where each size lies in the design.
    entries: np.ndarray
    capex: np.ndarray
    fixed_capex: np.ndarray
    smallest: np.ndarray
    largest: np.ndarray
    #: What a size is a whole multiple of; NaN where it may be any.
    steps: np.ndarray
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


def levelised_factor(
    discount_rate_percent: float,
    lifetime_years: np.ndarray,
    escalation_percent: float,
    fade_percent: np.ndarray | float,
) -> np.ndarray:
    """The constant yearly amount that is worth as much as earnings that begin at 1, and then escalate and fade.

    With g = (1 + escalation) × (1 − fade), it is Σ g^(y − 1) / (1 + r)^y over Σ 1 / (1 + r)^y, for the years y = 1 … n.
    """
    log_discount = -np.log1p(discount_rate_percent / 100)
    log_growth = np.log1p(escalation_percent / 100) + np.log1p(-fade_percent / 100)

    def mean_term(log_ratio: np.ndarray) -> np.ndarray:
        """Of a geometric series, in a form that also holds at a ratio of 1."""
        return exprel(lifetime_years * log_ratio) / exprel(log_ratio)

    return mean_term(log_growth + log_discount) / mean_term(log_discount)


def yearly_share(rows: pd.DataFrame, options: Options) -> np.ndarray:
    """The share of each row's overnight cost that falls due each year.

    Where prices escalate or the row fades, it is the first year's, of payments that follow its earnings. So it can be
    weighed against the first year's operation.
    """
    rate_percent, lifetime_years = options.discount_rate_percent, rows.lifetime_years.to_numpy(float)
    level = recovery_factor(rate_percent, lifetime_years) + rows.om_percent.to_numpy(float) / 100
    return level / levelised_factor(rate_percent, lifetime_years, options.price_escalation_percent, fade_percent(rows))


def offers(sites: Sites, options: Options) -> list[Offer]:
    return [
        Offer(
            sites.entries[kind],
            rows[[f"capex_per_{unit}" for unit in kind.sizes]].to_numpy(float),
            rows.fixed_capex.to_numpy(float),
            kind.smallest(rows),
            sites.largest(kind),
            kind.steps(rows),
            yearly_share(rows, options),
            options.max_sites(kind.name),
            has_inverter(rows),
        )
        for kind, rows in sites.items()
    ]


@dataclass(frozen=True)
class Autonomy:
    """The share of the expected demand that must be met locally. The investment divides it among the scenarios."""

    share: float
    weights: np.ndarray
    #: Each scenario's demand, summed over its steps.
    demand: np.ndarray


@dataclass(frozen=True)
class WholeSteps:
    """The sizes that are bought in whole steps. Each is its step times an integer entry of the design, its count."""

    sizes: np.ndarray
    counts: np.ndarray
    step: np.ndarray

    def __len__(self) -> int:
        return len(self.counts)


@dataclass(frozen=True)
class Investment:
    """What may be built. Its programme's columns are the design, then a flag for each site.

    The design holds the sizes, site by site; a 0 or 1 for each upgrade, which has a flag too; the products of upgrades
    and sizes that cuts need; the tariff's entries; any scenarios' caps on import less served demand; and the count of
    each size that is bought in steps.
    """

    program: Program
    #: The site of each entry of the design, or -1 for one that is no size.
    site: np.ndarray
    #: For each resource, its sites' entries of the design, [site, size].
    sizes: list[np.ndarray]
    max_sites: list[int]
    #: The design that a search starts from. It builds nothing, unless extra constraints forbid that.
    start: np.ndarray
    #: The entries that build their site when they are above zero.
    decisive: np.ndarray
    caps: np.ndarray
    steps: WholeSteps
    choice: Choice | None
    meter: Meter
    new_pv: sparse.csr_array
    #: The Pyomo model that the programme is compiled from, and the variable of each column. They have the names.
    statement: pyo.Block
    variables: list[pyo.Var]
    #: The user's own constraints, which are also the programme's last rows.
    extra: ExtraRows | None = None

    @property
    def n_design(self) -> int:
        return len(self.site)

    @property
    def largest(self) -> np.ndarray:
        """The upper bound of each entry of a design."""
        return self.program.upper[: self.n_design]

    @property
    def flags(self) -> np.ndarray:
        return np.arange(self.n_design, len(self.program.cost))

    @property
    def flags_by_resource(self) -> list[np.ndarray]:
        return [self.n_design + self.site[sizes[:, 0]] for sizes in self.sizes]

    @property
    def upgrades(self) -> np.ndarray:
        """The entries of the design that say, by 0 or 1, whether each upgrade is built."""
        return np.empty(0, dtype=int) if self.choice is None else self.choice.entries

    def completed(self, point: np.ndarray) -> np.ndarray:
        """A design, or the programme's columns, with the sums and products that its sizes and upgrades give."""
        point, choice, sizes = point.copy(), self.choice, point[: self.new_pv.shape[1]]
        point[self.steps.counts] = point[self.steps.sizes] / self.steps.step
        if len(self.meter.new_pv):
            point[self.meter.new_pv] = self.new_pv @ sizes
        if len(self.meter.billed):
            point[self.meter.charged] = self.meter.with_billed(point[self.meter.peaks])
        if choice is not None:
            point[choice.product_entries] = point[choice.entries[choice.product_upgrades]] * (
                choice.product_sums @ sizes
            )
        return point

    def built(self, design: np.ndarray) -> np.ndarray:
        """[site]: whether the design builds it."""
        return np.bincount(self.site[self.decisive], design[self.decisive] > _NO_SIZE, len(self.flags)) > 0

    def buildable(self, columns: np.ndarray) -> np.ndarray:
        """The design in a solver's integer solution, with nothing at the sites that are not built."""
        design = np.clip(columns[: len(self.program.cost)], self.program.lower, self.program.upper)[: self.n_design]
        design[self.upgrades] = design[self.upgrades].round()
        design[self.steps.sizes] = design[self.steps.counts].round() * self.steps.step
        flagged = columns[self.flags] > 0.5
        sites = self.built(design) & flagged
        return self._only_at(design, sites) if self._keeps_extra(design, sites) else self._with_tokens(design, flagged)

    def _only_at(self, design: np.ndarray, sites: np.ndarray) -> np.ndarray:
        return self.completed(design * np.append(sites, True)[self.site])

    def _keeps_extra(self, design: np.ndarray, sites: np.ndarray) -> bool:
        return self.extra is None or self.extra.hold(np.r_[self._only_at(design, sites), sites])

    def _with_tokens(self, design: np.ndarray, flagged: np.ndarray) -> np.ndarray:
        """Keep the flagged sites without a size that the extra constraints need, and give them a token size.

        A solution that breaks the constraints even so has leaned on the solver's tolerances. ``start`` replaces it.
        """
        sites, empty, design = flagged, flagged & ~self.built(design), design.copy()
        for site in np.flatnonzero(empty):
            fewer = sites & (np.arange(len(sites)) != site)
            sites = fewer if self._keeps_extra(design, fewer) else sites
        if not self._keeps_extra(design, sites):
            return self.start
        for site in np.flatnonzero(empty & sites):
            design[self.sizable[self.site[self.sizable] == site][:1]] = _TOKEN_SIZE
        return self._only_at(design, sites)

    @property
    def sizable(self) -> np.ndarray:
        """The decisive entries that may be above zero."""
        return self.decisive[self.program.upper[self.decisive] >= _TOKEN_SIZE]

    @property
    def unsizable_flags(self) -> np.ndarray:
        """Those of the sites whose largest size is zero."""
        return np.delete(self.flags, self.site[self.sizable])

    def columns(self, design: np.ndarray) -> np.ndarray:
        """With whole counts, so that the programme allows them only if the design's sizes are whole steps."""
        columns = np.concatenate([design, self.built(design)])
        columns[self.steps.counts] = columns[self.steps.counts].round()
        return columns

    def cost(self, design: np.ndarray) -> float:
        return float(self.program.cost @ self.columns(design))


def compile_investment(
    system: System, span: Sequence[Steps], autonomy: Autonomy | None, base_cost: float
) -> Investment:
    """What may be built in a system. The steps of ``span`` set how high the peaks that are paid for can get."""
    sites, choice, options, base_mw = system.sites, system.choice, system.options, system.base_mw
    m, offered = pyo.ConcreteModel(), offers(sites, options)
    m.resource = pyo.Block(range(len(offered)), rule=lambda b, index: _state_sites(b, offered[index], base_mw))
    # The cuts let a battery waste what may not be curtailed, so they may favour power that no real operation uses.
    for b, (kind, rows) in zip(m.resource.values(), sites.items(), strict=True):
        if options.max_curtailment_percent is not None and system.shortest_step_hours and not options.extra_constraints:
            _state_useful(b, kind.useful_per_first(rows, system.shortest_step_hours))
    blocks = list(m.resource.values())
    design = [size for b in blocks for size in b.size.values()]
    per_site = [offer.capex.shape[1] for offer in offered for _ in offer.capex]
    decisive = [np.union1d(offer.entries[:, 0], offer.entries[offer.any_size]) for offer in offered]
    if choice is not None:
        m.upgrades = pyo.Block(rule=lambda b: _state_upgrades(b, choice, options, design, offered, base_mw))
        design, blocks = [*design, *m.upgrades.chosen.values(), *m.upgrades.product.values()], [*blocks, m.upgrades]
        per_site, decisive = per_site + [1] * len(choice.entries), [*decisive, choice.entries]
    has_capex, nothing = bool(design), np.zeros(len(design) + len(system.meter.entries))
    largest = np.concatenate([offer.largest.ravel() for offer in offered]) / base_mw
    m.meter = pyo.Block(rule=lambda b: _state_tariff(b, system, design, largest, span))
    if len(system.meter.peaks):
        nothing[system.meter.charged] = system.meter.with_billed(highest_peaks(system, span, 0 * largest))
    design = [*design, *m.meter.new_pv.values(), *m.meter.billed.values(), *m.meter.peak.values()]
    if options.max_capex is not None and has_capex:
        m.budget = pyo.Constraint(expr=sum(b.capex for b in blocks) / base_cost <= options.max_capex / base_cost)
    even_caps = np.empty(0) if autonomy is None else -autonomy.share * autonomy.demand
    m.cap = pyo.Var(range(len(even_caps)))
    if autonomy is not None:
        _share_out(m, autonomy)
    counts = [count for b in m.resource.values() for count in b.n_steps.values()]
    columns = [*design, *m.cap.values(), *counts, *(flag for b in blocks for flag in b.built.values())]
    site = np.full(len(design) + len(even_caps) + len(counts), -1)
    step = np.concatenate([offer.steps.ravel() for offer in offered]) / base_mw
    stepped = np.flatnonzero(~np.isnan(step))
    site[: sum(per_site)] = np.repeat(np.arange(len(per_site)), per_site)
    investment = Investment(
        compile_model(m, columns, sum(b.yearly_cost for b in (*blocks, m.meter)) / base_cost),
        site,
        [offer.entries for offer in offered],
        [len(o.capex) if o.max_sites is None else min(o.max_sites, len(o.capex)) for o in offered],
        np.r_[nothing, even_caps, np.zeros(len(counts))],
        np.concatenate(decisive),
        len(design) + np.arange(len(even_caps)),
        WholeSteps(stepped, np.arange(len(site) - len(counts), len(site)), step[stepped]),
        choice,
        system.meter,
        system.new_pv,
        m,
        columns,
    )
    return _with_extra_constraints(investment, system, span) if options.extra_constraints else investment


def _with_extra_constraints(investment: Investment, system: System, span: Sequence[Steps]) -> Investment:
    """With their rows, and a start that keeps them. Raises ``InputError`` if no design does."""
    program = investment.program
    # A site that can have no size must not satisfy a constraint by its flag.
    never = set(investment.unsizable_flags.tolist())
    columns = investment_columns(system.sites, system.alternatives.rows, investment.n_design)
    columns = {key: column for key, column in columns.items() if column not in never}
    extra = ExtraRows.of(system.options.extra_constraints, columns, len(program.cost), system.base_mw)
    constrained = replace(investment, program=extra.added_to(program), extra=extra)
    if extra.hold(investment.columns(investment.start)):
        return constrained
    start = constrained.buildable(extra.cheap_solution(program))
    if start is investment.start:
        raise InputError(
            "extra_constraints: they ask for a size that the solver cannot tell from none. "
            "Leave out sizes below a millionth of the peak demand."
        )
    start[investment.caps] = investment.start[investment.caps]
    if len(system.meter.peaks):
        start[system.meter.charged] = system.meter.with_billed(highest_peaks(system, span, start))
    return replace(constrained, start=start)


def _state_tariff(
    b: pyo.Block, system: System, sizes: list[pyo.Var], largest: np.ndarray, span: Sequence[Steps]
) -> None:
    sums, most, meter = system.new_pv, (system.new_pv @ largest).tolist(), system.meter
    islands = range(len(system.meter.new_pv))
    b.new_pv = pyo.Var(islands, bounds=lambda b, i: (0, most[i]))
    b.summed = pyo.Constraint(
        islands, rule=lambda b, i: b.new_pv[i] == sum(sizes[k] for k in sums[[i]].indices.tolist())
    )
    low, high = meter.with_billed(0), meter.with_billed(highest_peaks(system, span, largest) if meter.billing else 0)
    b.billed, b.peak = pyo.Var(*map(range, meter.billed.shape)), pyo.Var(*map(range, meter.peaks.shape))
    charged, floors = [*b.billed.values(), *b.peak.values()], meter.floors
    for variable, bounds in zip(charged, zip(low.ravel().tolist(), high.ravel().tolist(), strict=True), strict=True):
        variable.bounds = bounds
    shares = {(line, peak, i): share for line, peak, share in floors for i in range(meter.peaks.shape[1])}
    b.floor = pyo.Constraint(list(shares), rule=lambda b, k, p, i: b.billed[k, i] >= shares[k, p, i] * b.peak[p, i])
    prices = meter.prices.ravel().tolist()
    b.yearly_cost = pyo.Expression(expr=sum(price * variable for price, variable in zip(prices, charged, strict=True)))


def _state_upgrades(
    b: pyo.Block, choice: Choice, options: Options, sizes: list[pyo.Var], offered: list[Offer], base_mw: float
) -> None:
    rows, element = choice.alternatives.rows, choice.alternatives.element[: len(choice.entries)]
    upgrades, capex = range(len(rows)), rows.capex.tolist()
    b.chosen, b.built = pyo.Var(upgrades, bounds=(0, 1)), pyo.Var(upgrades, within=pyo.Binary)
    b.whole = pyo.Constraint(upgrades, rule=lambda b, u: b.chosen[u] == b.built[u])
    b.one_each = pyo.Constraint(
        np.unique(element).tolist(),
        rule=lambda b, e: sum(b.built[u] for u in np.flatnonzero(element == e).tolist()) <= 1,
    )
    b.capex = pyo.Expression(expr=sum(capex[u] * b.built[u] for u in upgrades))
    b.yearly_cost = pyo.Expression(
        expr=sum(s * capex[u] * b.built[u] for u, s in enumerate(yearly_share(rows, options)))
    )

    members, upgrade = np.split(choice.product_sums.indices, choice.product_sums.indptr[1:-1]), choice.product_upgrades
    largest = np.concatenate([offer.largest.ravel() for offer in offered]) / base_mw
    allowed = np.concatenate(
        [np.full(o.largest.size, len(sizes) if o.max_sites is None else o.max_sites) for o in offered]
    )
    most = [float(np.sort(largest[own])[::-1][: allowed[own[0]]].sum()) for own in members[: len(upgrade)]]
    b.product = pyo.Var(range(len(upgrade)), bounds=lambda b, p: (0, most[p]))
    b.only_if_built = pyo.Constraint(
        range(len(upgrade)), rule=lambda b, p: b.product[p] <= most[p] * b.built[upgrade[p]]
    )
    # An element's upgrades share out each sum, and what they leave is there only if none of them is built.
    b.shared_out, alike = pyo.ConstraintList(), defaultdict(list)
    for p in range(len(upgrade)):
        alike[element[upgrade[p]], members[p][0]].append(p)
    for own in alike.values():
        left = sum(sizes[entry] for entry in members[own[0]].tolist()) - sum(b.product[p] for p in own)
        b.shared_out.add(left >= 0)
        b.shared_out.add(left <= most[own[0]] * (1 - sum(b.built[upgrade[p]] for p in own)))


def _state_useful(b: pyo.Block, per_first: np.ndarray) -> None:
    places = [(i, k) for i, k in np.argwhere(np.isfinite(per_first)).tolist()]
    b.useful = pyo.Constraint(places, rule=lambda b, i, k: b.size[i, k] <= float(per_first[i, k]) * b.size[i, 0])


def _share_out(m: pyo.Block, autonomy: Autonomy) -> None:
    expected = float(autonomy.weights @ autonomy.demand)
    for cap, weight, demand in zip(m.cap.values(), autonomy.weights.tolist(), autonomy.demand.tolist(), strict=True):
        cap.bounds = (-demand, (1 - autonomy.share) * expected / weight - demand)
    weighted = sum(weight * cap for weight, cap in zip(autonomy.weights.tolist(), m.cap.values(), strict=True))
    m.autonomy = pyo.Constraint(expr=weighted <= -autonomy.share * expected)


def _state_sites(b: pyo.Block, offer: Offer, base_mw: float) -> None:
    sites, kinds = (range(count) for count in offer.capex.shape)
    smallest, largest = (offer.smallest / base_mw).tolist(), (offer.largest / base_mw).tolist()
    capex, fixed_capex = (offer.capex * base_mw).tolist(), offer.fixed_capex.tolist()
    b.size = pyo.Var(sites, kinds, bounds=lambda b, i, k: (0, largest[i][k]))
    b.built = pyo.Var(sites, within=pyo.Binary)

    b.at_most = pyo.Constraint(sites, kinds, rule=lambda b, i, k: b.size[i, k] <= largest[i][k] * b.built[i])
    with_minimum = [(i, k) for i in sites for k in kinds if smallest[i][k] > 0]
    b.at_least = pyo.Constraint(with_minimum, rule=lambda b, i, k: b.size[i, k] >= smallest[i][k] * b.built[i])
    step = (offer.steps / base_mw).tolist()
    stepped = [(i, k) for i in sites for k in kinds if step[i][k] > 0]
    b.n_steps = pyo.Var(stepped, within=pyo.Integers, bounds=lambda b, i, k: (0, round(largest[i][k] / step[i][k])))
    b.in_steps = pyo.Constraint(stepped, rule=lambda b, i, k: b.size[i, k] == step[i][k] * b.n_steps[i, k])
    if offer.max_sites is not None and sites:
        b.site_limit = pyo.Constraint(expr=sum(b.built.values()) <= offer.max_sites)
    overnight = [fixed_capex[i] * b.built[i] + sum(capex[i][k] * b.size[i, k] for k in kinds) for i in sites]
    b.capex = pyo.Expression(expr=sum(overnight))
    b.yearly_cost = pyo.Expression(
        expr=sum(share * cost for share, cost in zip(offer.yearly_share.tolist(), overnight, strict=True))
    )
