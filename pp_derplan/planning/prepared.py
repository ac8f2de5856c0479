"""Checks all inputs together, before any solving."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import is_among
from pp_derplan.errors import InputError, PlanningWarning, Problems, checked_each, warn
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.layouts import RadialLayout
from pp_derplan.grid.outages import outages_of
from pp_derplan.model.alternatives import Alternatives
from pp_derplan.model.billing import Billing, one_peak
from pp_derplan.model.extra_constraints import read_constraints
from pp_derplan.model.extra_rows import concerning
from pp_derplan.model.formulations import Formulation, formulate
from pp_derplan.model.investment import compile_investment
from pp_derplan.model.recording import Recording
from pp_derplan.model.situation import with_steps
from pp_derplan.model.steps import ZERO_MW, Selling, sun_names
from pp_derplan.model.system import HOURS_PER_YEAR, System, links_days
from pp_derplan.money import money
from pp_derplan.notes import noting
from pp_derplan.operation.islands import Island, islands_of
from pp_derplan.operation.omissions import guesses, warn_about_omissions, warn_about_supply
from pp_derplan.operation.operator import on_feeder
from pp_derplan.operation.outage_table import OutageNets
from pp_derplan.operation.waiting import flexible_feeder
from pp_derplan.options import SOLVER_GAP, Options, read_options
from pp_derplan.planning.misstated_days import misstated_days
from pp_derplan.planning.offered_settings import warn_about_ratings
from pp_derplan.planning.offered_upgrades import changer, offered_upgrades
from pp_derplan.planning.outage_study import OutageStudy
from pp_derplan.planning.remedies import Remedies, read_remedies
from pp_derplan.planning.sample_days import with_sample_days
from pp_derplan.planning.sharing import separable
from pp_derplan.profiles import Profiles, check_against_net
from pp_derplan.profiles.demand_charge import needing_a_history, window_steps
from pp_derplan.resources.flexible import read_flexible_loads
from pp_derplan.resources.sites import Sites
from pp_derplan.solve.milp import check_solver
from pp_derplan.uncertainty import Uncertainty, make_uncertainty
from pp_derplan.uncertainty.generation import on_generation, with_generation_grown
from pp_derplan.uncertainty.growth import check_factors_against_net, on_factors

#: Both limits apply to what is solved at once: an island, or the whole net where its islands share something.
#: Decisions over all representative days. Each takes about 0.4 kB.
MAX_DECISIONS = 10_000_000
#: Nodes times the steps of one horizon. Checking the limits takes about 0.5 kB for each.
MAX_NODE_STEPS = 2_000_000
#: Up to so many days, each is a horizon of the study. That lets the modes of all be chosen with the design.
_FEW_DAYS = 60
#: The same for days that are one programme. Every candidate is priced on all its steps, for every design tried.
_FEW_STEPS = 400


@dataclass(frozen=True)
class Prepared:
    """Inputs that can be planned. The model is built on first use, so a net that is split never has a whole one."""

    feeder: Feeder
    sites: Sites
    uncertainty: Uncertainty
    options: Options
    alternatives: Alternatives
    #: What was left out, guessed or doubted.
    notes: list[str] = field(default_factory=list)
    #: Where export pays more than import costs, the steps that are planned to export.
    selling: Selling = field(default_factory=Selling)
    #: Under ``n_minus_1``.
    outages: OutageStudy | None = None
    #: All that the net offers, of which the fields above have what concerns one layout.
    remedies: Remedies | None = None
    #: Recorded days that are part of the study from the start.
    first_added_days: tuple[int, ...] = ()
    #: If not, it is a stage of a pathway, whose sizes may be of use in another stage.
    lasts_alone: bool = True

    @cached_property
    def formulation(self) -> Formulation:
        formulation = formulate(self.feeder, self.sites, self.uncertainty, self.options)
        if self.options.method != "history":
            return replace(
                formulation, situations=with_steps(formulation.situations, self.selling.on(formulation.horizons))
            )
        situations = [self.recording.run(days) for days in self.own_runs]
        return replace(formulation, situations=situations, further=(self.recording.extremes,))

    @cached_property
    def recording(self) -> Recording:
        """For method "history" under each growth, and for the others under the expected one."""
        uncertainty, charges = self.uncertainty, self.options.charges
        if self.options.method != "history":
            uncertainty, charges = replace(uncertainty, growth_weights=(0, 1, 0)), ()
        recording = Recording.under_each_growth(self.feeder, self.sites, uncertainty)
        return replace(recording, charges=charges, sells=self.selling.days)

    @property
    def billing(self) -> Billing | None:
        options, formulation = self.options, self.formulation
        if not options.charges:
            return None
        if options.method == "history":
            return self.recording.billing
        shares = [formulation.weights.min() / len(formulation.horizons[0])]
        shares += [1 / len(self.recording.profiles.index)] if self.may_add_days else []
        # A case that is not the dearest can afford some penalty, so an adversary's cases need a higher one.
        factor = np.clip(0.1 / max(options.gap, SOLVER_GAP), 100, 1e4) if len(formulation.moves.budgets) else 2
        return one_peak(options.charges, HOURS_PER_YEAR * min(shares[0] / factor, shares[-1] / 2))

    @cached_property
    def links_days(self) -> bool:
        """Whether stored energy or a backlog passes from one of the study's recorded days to the next."""
        history = self.uncertainty.history
        return history is not None and links_days(self.feeder, self.sites, self.options, history.step_hours)

    @property
    def is_rationed(self) -> bool:
        """Whether ``max_curtailment_percent`` ties all its days together."""
        return bool(self.options.max_curtailment_percent) and len(self.system.generators) > 0

    @property
    def needs_all_days(self) -> bool:
        """Whether method "history" must have every day among its own situations, however many they are."""
        return self.options.min_autonomy_percent is not None or not self.accelerated

    @cached_property
    def own_runs(self) -> list[np.ndarray]:
        """For method "history", the days of each own situation: all of a short history, else sample days."""
        recording = self.recording
        if not self.links_days and (len(recording) <= _FEW_DAYS or self.needs_all_days):
            return list(np.arange(len(recording))[:, None])
        # A problem's own situations are of one length.
        if self.links_days and len(set(map(len, recording.cycles))) == 1:
            is_short = len(recording) <= _FEW_DAYS and len(recording.profiles.index) <= _FEW_STEPS
            if is_short or self.needs_all_days:
                return recording.cycles
        return list(self._sample_days[:, None])

    @cached_property
    def is_long(self) -> bool:
        """Whether method "history" has days that are not, or not as they run, among its own situations."""
        if self.options.method != "history":
            return False
        is_apart = self.links_days and len(self.own_runs[0]) < max(map(len, self.recording.cycles))
        return is_apart or sum(map(len, self.own_runs)) < len(self.recording)

    @property
    def horizon_days(self) -> np.ndarray:
        return np.concatenate(self.own_runs)

    @cached_property
    def shown_days(self) -> dict[str, str]:
        """The sample days under the expected growth, which a plan shows: their dates by their labels."""
        recording = self.recording
        expected = np.flatnonzero(recording.under(self.uncertainty.load_growth_percent[1])).tolist()
        pairs = zip(expected, recording.dates, strict=False)
        return {recording.label(day): date for day, date in pairs if date in self.formulation.days}

    @property
    def _sample_days(self) -> np.ndarray:
        recording = self.recording
        # The extremes among them tell most under the highest growth.
        growth = int(np.argmax(recording.growth_percent))
        return growth * len(recording.dates) + recording.profiles.dates.get_indexer(self.uncertainty.days.dates)

    @property
    def accelerated(self) -> bool:
        return (
            self.options.accelerate
            or len(self.alternatives) > 0
            or bool(self.options.max_curtailment_percent)
            or self.options.n_minus_1
        )

    @property
    def may_add_days(self) -> bool:
        """Whether a history can have days that fail, and that the study does not have."""
        options, days, history = self.options, self.uncertainty.days, self.uncertainty.history
        if not options.hold_to_history or options.method == "history" or history is None:
            return False
        return not (options.method == "tsso" and len(days.index) == len(history.index))

    @cached_property
    def system(self) -> System:
        step_hours, span = self.uncertainty.step_hours, self.formulation.span
        system = System(self.feeder, self.sites, self.options, step_hours, span, None, self.alternatives, self.billing)
        if self.lasts_alone:
            system.shortest_step_hours = min(step_hours, (self.uncertainty.history or self.uncertainty.days).step_hours)
        return system

    @cached_property
    def parts(self) -> list["Prepared"]:
        """A study for each island if they can be planned apart, and else none."""
        if self.outages is not None or not separable(self.feeder, self.sites, self.alternatives, self.options):
            return []
        return [self._on(island) for island in islands_of(self.feeder)]

    @property
    def decisions_per_step(self) -> int:
        plants = sum(len(rows) * (3 if kind.stored else 1) for kind, rows in self.sites.items())
        return len(self.feeder.loads) + len(self.feeder.sgens) + plants

    @property
    def sun_names(self) -> list[str]:
        return sun_names(self.uncertainty.days.pv_pu, self.sites)

    def fresh(self) -> "Prepared":
        """The same inputs with a model of their own, which goes when the copy does."""
        return replace(self)

    def laid_out(self, layout: RadialLayout) -> "Prepared":
        """The same study in another layout. Raises ``InputError`` if the net cannot be planned so."""
        assert self.remedies is not None
        feeder, options = (
            self.remedies.feeder(layout),
            replace(self.options, max_capex=self.remedies.rewiring.options.max_capex),
        )
        feeder = replace(feeder, loads=self.feeder.loads.assign(node=feeder.loads.node))
        return _on_net(self.remedies, layout, feeder, self.uncertainty, options)

    def _on(self, island: Island) -> "Prepared":
        alternatives = self.alternatives.within(lambda feeder: replace(island, whole=feeder).feeder())
        sites = island.sites(self.sites)
        options = replace(
            self.options, extra_constraints=concerning(self.options.extra_constraints, sites, alternatives)
        )
        return replace(self, feeder=alternatives.base, sites=sites, options=options, alternatives=alternatives)


def prepare(net: pandapowerNet, data: Profiles | Uncertainty, given: Mapping[str, Any]) -> Prepared:
    """Raises one ``InputError`` with every problem found."""
    with noting() as notes:
        prepared = _prepared(net, data, given)
        feeder, days = prepared.feeder, prepared.uncertainty.days
        for note in days.notes:
            warnings.warn(note, PlanningWarning, stacklevel=4)
        warn_about_omissions(net, feeder, days)
        warn_about_ratings(prepared.alternatives, days)
        warn_about_supply(feeder, prepared.uncertainty)
    prepared.notes.extend([*notes, *guesses(feeder, days), *on_factors(prepared.uncertainty.load_growth_factors)])
    prepared.notes.extend(on_generation(prepared.uncertainty.generation_growth_percent))
    return prepared


def _prepared(net: pandapowerNet, data: Profiles | Uncertainty, given: Mapping[str, Any]) -> Prepared:
    if not isinstance(net, pandapowerNet):
        raise InputError(f"net is a {type(net).__name__}. Give a pandapower net as the first argument.")
    problems, options, candidates = Problems(), Options(), None
    with problems.collect():
        options = read_options(given)
        options = replace(options, extra_constraints=read_constraints(net, options.extra_constraints))
    problems.extend(needing_a_history(options.charges, options.method))
    if isinstance(solver := given.get("solver"), str):
        with problems.collect():
            check_solver(solver)
    if isinstance(data, Uncertainty):
        with problems.collect():
            net = with_generation_grown(net, data.generation_growth_percent)
    with problems.collect():
        remedies, feeder = read_remedies(net, options)
        candidates = remedies.candidates
    with problems.collect():
        read_flexible_loads(net)
    with problems.collect():
        if is_among(given.get("method"), ["history"]) and isinstance(data, Profiles | Uncertainty):
            uncertainty = with_sample_days(data, sum(map(len, (candidates or {}).values())), bool(options.charges))
            checked_each(lambda charge: window_steps(charge, uncertainty.history or uncertainty.days), options.charges)
        else:
            uncertainty = as_uncertainty(data)
        with problems.collect():
            check_against_net(uncertainty.days, net)
        with problems.collect():
            check_factors_against_net(uncertainty.load_growth_factors, net)
        if candidates is not None:
            with problems.collect():
                sun_names(uncertainty.days.pv_pu, candidates)
        _require_purpose(net, uncertainty.history or uncertainty.days)
    problems.raise_if_any()

    prepared = _on_net(remedies, remedies.first_layout, flexible_feeder(net, feeder, uncertainty), uncertainty, options)
    if prepared.sites.empty and not len(prepared.alternatives) and not remedies.rewiring:
        raise InputError(
            "No candidate is at a bus that a slack supplies. Move one, or put its bus in service."
            + " No setting on offer would change anything, either." * bool(len(remedies.settings))
        )
    if options.min_autonomy_percent is not None and prepared.is_long:
        warn(
            "min_autonomy_percent cannot be planned with energy running on through a history that has days missing, "
            "so each day is a cycle of its own, as with storage_cycle='day'. Fill the gaps, or take a part without any."
        )
        prepared = replace(prepared, options=replace(options, storage_cycle="day"))
    Problems(problem for part in prepared.parts or [prepared] for problem in _too_large(part)).raise_if_any()
    for part in map(Prepared.fresh, prepared.parts) if prepared.parts else [prepared]:
        if part.options.extra_constraints:
            # This refuses constraints that no design keeps, before any island is planned.
            compile_investment(part.system, part.formulation.span, None, base_cost=part.system.base_cost(1))
    parts = map(Prepared.fresh, prepared.parts) if prepared.parts else [prepared]
    doubts = [doubt for part in parts for doubt in _doubts(part)]
    for doubt in dict.fromkeys(doubts):
        warnings.warn(doubt, PlanningWarning, stacklevel=5)
    return prepared


def _on_net(
    remedies: Remedies, layout: RadialLayout | None, feeder: Feeder, uncertainty: Uncertainty, options: Options
) -> Prepared:
    net, rewiring, upgrades = remedies.net_of(layout), remedies.rewiring, remedies.upgrades
    if layout is not None:
        upgrades = rewiring.upgrades_in(layout, upgrades, feeder)
        if options.max_capex is not None:
            options = replace(options, max_capex=max(options.max_capex - rewiring.works(layout).costs.capex.sum(), 0))
    alternatives, outages = offered_upgrades(net, feeder, upgrades, remedies.settings, options), None
    if options.n_minus_1:
        optional = () if layout is None else rewiring.optional_lines(layout).line.tolist()
        failing, changed = (
            outages_of(net, rewiring.offers, rewiring.lines.line.tolist()),
            changer(net, upgrades, remedies.settings),
        )
        outages = OutageStudy(OutageNets(net, feeder, options), failing, alternatives, changed, options, optional)
    sites = on_feeder(remedies.candidates, feeder)
    return Prepared(feeder, sites, uncertainty, options, alternatives, outages=outages, remedies=remedies)


def as_uncertainty(data: Profiles | Uncertainty) -> Uncertainty:
    if not isinstance(data, Profiles | Uncertainty):
        raise InputError(f"data is a {type(data).__name__}. Give Profiles, or the result of make_uncertainty.")
    return make_uncertainty(data) if isinstance(data, Profiles) else data


def _require_purpose(net: pandapowerNet, days: Profiles) -> None:
    constant = net.load.p_mw.drop(days.load_p_mw.columns, errors="ignore")
    others = any(
        len(net.get(table, ())) for table in ("asymmetric_load", "motor", "ward", "sgen", "asymmetric_sgen", "storage")
    )
    paid = (days.export_price_per_mwh != 0).any()
    if not (constant.any() or days.load_p_mw.to_numpy().any() or others or paid):
        raise InputError(
            "load: the net has no demand, and export earns nothing, so there is nothing to plan for. "
            "Set p_mw in net.load, or give load profiles in MW."
        )


def _too_large(prepared: Prepared) -> Iterator[str]:
    n_days, n_steps = len(prepared.uncertainty.probabilities), prepared.uncertainty.days.steps_per_day
    n_days = len(prepared.horizon_days) if prepared.options.method == "history" else n_days
    fewer = "Shorten the history" if prepared.options.method == "history" else "Reduce n_days"
    per_step = prepared.decisions_per_step
    node_steps = prepared.feeder.n_nodes * n_steps * (n_days if prepared.options.method == "perfect" else 1)
    if n_days * n_steps * per_step > MAX_DECISIONS:
        yield (
            f"The study is too large: {n_days} days × {n_steps} steps × {per_step} decisions is over "
            f"{MAX_DECISIONS:,}. {fewer}, raise step_hours, or offer fewer candidates."
        )
    if node_steps > MAX_NODE_STEPS:
        yield (
            f"The study is too large: nodes × steps of one horizon is {node_steps:,}, over {MAX_NODE_STEPS:,}. "
            "Plan fewer feeders at once, raise step_hours, or (for method 'perfect') reduce n_days."
        )


def _doubts(prepared: Prepared) -> Iterator[str]:
    options, horizons = prepared.options, prepared.formulation.horizons
    yield from misstated_days(prepared.feeder, prepared.sites, prepared.uncertainty, options.method)
    paid_curtailment = options.curtailment_price_per_mwh > 0 and any(
        steps.customer_mva.real.min(initial=0) < -ZERO_MW for steps in prepared.formulation.span
    )
    if options.method == "sro" and (paid_curtailment or horizons[0].has_negative_price):
        yield (
            "Method 'sro' plans for high load and low sun. With negative prices or paid curtailment another corner "
            "may be dearer, and the bounds do not cover it. Method 'aro' with full budgets covers every corner."
        )
    if len(prepared.sites.weathered_nodes) and not prepared.uncertainty.days.pv_pu.to_numpy().any():
        yield "pv_pu is 0 throughout, so the PV candidates would generate nothing. Give the sun as pv_pu."
    if options.hold_to_history and prepared.uncertainty.history is None:
        yield (
            "The plan is not held to the history, because the uncertainty of a saved plan does not keep it. "
            "Give the result of make_uncertainty, or hold_to_history=False."
        )
    highest = max(steps.price_per_mwh.max() for steps in (*horizons, *prepared.formulation.further))
    if highest > options.unserved_price_per_mwh:
        yield (
            f"The price reaches {money(highest, options.currency)} per MWh, above unserved_price_per_mwh "
            f"({options.unserved_price_per_mwh:,.0f}), so shedding load is cheaper than buying. "
            "Raise unserved_price_per_mwh."
        )
