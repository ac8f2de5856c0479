"""The methods: which horizons each operates, and what its adversary may move."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.fleet import Layout
from pp_derplan.model.investment import Autonomy, compile_investment
from pp_derplan.model.metering import metered
from pp_derplan.model.problem import Problem
from pp_derplan.model.stage import Stage
from pp_derplan.model.staging import Shortfall, build_stage
from pp_derplan.model.steps import Bands, Steps, bands, representative_days
from pp_derplan.model.strain import NO_WAIVER, Waiver
from pp_derplan.model.system import System
from pp_derplan.options import ADVERSARIAL_METHODS, Options
from pp_derplan.resources.sites import Sites
from pp_derplan.uncertainty.budgets import BudgetSet
from pp_derplan.uncertainty.uncertainty import Uncertainty

#: In ``Moves.customer``: a move of all loads together, and a move of the sun.
ALL_LOADS, SUN = -1, -2


@dataclass(frozen=True)
class Moves:
    """Each move takes one step's value from its mean to an edge of its band."""

    customer: np.ndarray
    step: np.ndarray
    up: np.ndarray
    budgets: BudgetSet

    def carried_to(self, other: "Moves", vertex: np.ndarray) -> np.ndarray | None:
        """A vertex of this set as a vertex of another, or None if it is not in that."""
        own, theirs = (2 * moves.budgets.cell + moves.up for moves in (self, other))
        carried = np.isin(theirs, own[vertex])
        spent = np.bincount(other.budgets.group[carried], minlength=len(other.budgets.budget))
        return carried if carried.sum() == vertex.sum() and (spent <= other.budgets.budget).all() else None


@dataclass(frozen=True)
class Formulation:
    """The horizons whose weighted cost a method minimises, before any move."""

    labels: list[str]
    horizons: list[Steps]
    weights: np.ndarray
    bands: Bands
    moves: Moves
    #: The representative days, by date.
    days: dict[str, Steps]
    #: Further steps that the study must be able to hold.
    further: tuple[Steps, ...] = ()
    #: Whether horizons that are equal may be solved as one.
    merges: bool = False

    @cached_property
    def scenario_of(self) -> np.ndarray:
        """Each horizon's place among those that are solved. Under ARSO with no sun and one tariff, all are equal."""
        places: dict[bytes, int] = {}
        if not self.merges:
            return np.arange(len(self.horizons))
        keys = (b"".join(series.tobytes() for series in vars(steps).values()) for steps in self.horizons)
        return np.array([places.setdefault(key, len(places)) for key in keys])

    @property
    def solved(self) -> "Formulation":
        """With one horizon for each that is solved, and the weight of all that equal it."""
        first = np.unique(self.scenario_of, return_index=True)[1].tolist()
        labels, horizons = [self.labels[at] for at in first], [self.horizons[at] for at in first]
        weights = np.bincount(self.scenario_of, self.weights).astype(float)
        return replace(self, labels=labels, horizons=horizons, weights=weights)

    @property
    def span(self) -> list[Steps]:
        corners = (self.bands.corner(high) for high in (False, True))
        return [*self.horizons, *self.days.values(), *corners, *self.further]

    def extremes(self) -> list[list[Steps]]:
        """The horizons with every load that can move at its high edge, and at its low one."""
        loads = self.moves.customer != SUN
        return [self.at(loads & (self.moves.up == up)) for up in (True, False)]

    def at(self, vertex: np.ndarray) -> list[Steps]:
        """The horizons after the adversary's moves."""
        if not vertex.any():
            return self.horizons
        mean, moves = self.bands.mean, self.moves
        power, sun = mean.customer_mva.real.copy(), mean.pv_pu.copy()
        for up, corner in ((True, self.bands.corner(True)), (False, self.bands.corner(False))):
            one, all_loads = (
                vertex & (moves.up == up) & kind for kind in (moves.customer >= 0, moves.customer == ALL_LOADS)
            )
            for place in (moves.step[one], moves.customer[one]), moves.step[all_loads]:
                power[place] = corner.customer_mva.real[place]
            steps = moves.step[vertex & (moves.up != up) & (moves.customer == SUN)]
            sun[steps] = corner.pv_pu[steps]
        loads = slice(0, self.bands.n_loads)
        moved = [horizon.moved(loads, power[:, loads]) for horizon in self.horizons]
        return [replace(horizon, pv_pu=sun) for horizon in moved] if (moves.customer == SUN).any() else moved


def formulate(feeder: Feeder, sites: Sites, uncertainty: Uncertainty, options: Options) -> Formulation:
    joined = representative_days(feeder, uncertainty, sites)
    dates = [str(date.date()) for date in uncertainty.days.dates]
    days = dict(zip(dates, joined.days(uncertainty.days.steps_per_day), strict=True))
    band = bands(feeder, uncertainty, sites)
    probability = dict(zip(dates, uncertainty.probabilities.tolist(), strict=True))
    if options.method in ("tsso", "arso", "history"):
        horizons = {date: day for date, day in days.items() if probability[date] > 0}
        if options.method == "arso":
            horizons = {date: day.with_loads_of(band.mean, band.n_loads) for date, day in horizons.items()}
    else:
        horizons = {
            "deterministic": {"expected day": band.mean},
            "aro": {"worst day": band.mean},
            "sro": {"corner day": band.corner(True)},
            "perfect": {"joined days": joined},
        }[options.method]
    weights = np.array([probability.get(label, 1.0) for label in horizons])
    merges = options.method == "arso" and options.min_autonomy_percent is None
    return Formulation(
        list(horizons), list(horizons.values()), weights, band, _moves(band, options), days, merges=merges
    )


def _moves(band: Bands, options: Options) -> Moves:
    """More sun is no move: it may be curtailed for nothing, so it never costs."""
    mean = band.mean.customer_mva.real[:, : band.n_loads]
    n_steps = len(mean)
    found = [np.empty((3, 0), dtype=int)]
    for up, edge in ((1, band.high_mw), (0, band.low_mw)) if options.method in ADVERSARIAL_METHODS else ():
        step, customer = np.nonzero(edge != mean)
        if options.budget_scope == "system":
            step = np.unique(step)
            customer = np.full(len(step), ALL_LOADS)
        found.append(np.array([customer, step, np.full(len(step), up)]))
    if options.method == "aro":
        step = np.flatnonzero((band.low_pv_pu != band.mean.pv_pu).any(axis=1))
        found.append(np.array([np.full(len(step), SUN), step, np.zeros_like(step)]))
    customer, step, up = np.hstack(found)
    if options.joint_budget is None:
        group, budget = customer - SUN, np.array([options.pv_budget, *[options.load_budget] * (mean.shape[1] + 1)])
    else:
        group, budget = np.zeros_like(customer), np.array([options.joint_budget])
    keep = budget[group] > 0
    budgets = BudgetSet((customer - SUN) * n_steps + step, group, np.minimum(budget, len(step))).select(keep)
    return Moves(customer[keep], step[keep], up[keep] > 0, budgets)


def build_problem(
    system: System, formulation: Formulation, shortfall_penalty: float = 0, waiver: Waiver | None = None
) -> tuple[Problem, Layout]:
    options, horizons = system.options, formulation.horizons
    base_cost = system.base_cost(len(horizons[0]))
    autonomy = None
    if options.min_autonomy_percent is not None:
        demand = np.array([metered(system, steps)[0].sum() for steps in horizons])
        autonomy = Autonomy(options.min_autonomy_percent / 100, formulation.weights, demand)
    investment = compile_investment(system, formulation.span, autonomy, base_cost)
    shortfalls = {index: Shortfall(cap, shortfall_penalty) for index, cap in enumerate(investment.caps.tolist())}
    extremes = formulation.extremes() if waiver and len(waiver.limits) else []

    def staged(system: System, like: Sequence[tuple[Stage, Layout] | None]) -> list[tuple[Stage, Layout]]:
        strain = system.strain(horizons)
        waivers = [waiver.on(index) if waiver else NO_WAIVER for index in range(len(horizons))]
        return [
            build_stage(
                system, steps, strain, waivers[i], [corner[i] for corner in extremes], shortfalls.get(i), like[i]
            )
            for i, steps in enumerate(horizons)
        ]

    def upgraded(design: np.ndarray) -> Problem:
        other = system.upgraded(design)
        own, moves = staged(other, stages), problem.moves.copy()
        # Only the oversteps differ, which come last, and which no move changes.
        moves.resize((own[0][1].n_columns, moves.shape[1]))
        return replace(problem, network=other.network, stages=[stage for stage, _ in own], moves=moves, upgraded=None)

    stages = staged(system, [None] * len(horizons))
    layout = stages[0][1]
    paid_curtailment = options.curtailment_price_per_mwh > 0 and len(system.generators) > 0
    negative_prices = any(steps.has_negative_price for steps in horizons)
    problem = Problem(
        investment,
        system.network,
        [stage for stage, _ in stages],
        formulation.weights,
        _move_matrix(system, formulation, layout),
        formulation.moves.step,
        formulation.moves.budgets,
        fixed_modes=options.charge_modes == "fixed",
        surplus_costs=len(stages[0][0].rivals) > 0 and (paid_curtailment or negative_prices),
        cost_floor=1 / base_cost,
        upgraded=upgraded if system.choice else None,
    )
    return problem, layout


def _move_matrix(system: System, formulation: Formulation, layout: Layout) -> sparse.csr_array:
    moves, band = formulation.moves, formulation.bands
    shape = (layout.n_columns, len(moves.step))
    matrix = sparse.csr_array(shape)
    if not shape[1]:
        return matrix
    # Indexed by step and customer; the last two columns are SUN's and ALL_LOADS'.
    move_at = np.full((2, len(band.mean), len(system.customers) + 2), -1)
    move_at[moves.up.astype(int), moves.step, moves.customer] = np.arange(shape[1])
    owners = {"demand": system.consumers, "generation": system.generators}
    mean = system.availability(band.mean)
    for high in (False, True):
        for (fleet, decision), edge in system.availability(band.corner(high)).items():
            move = move_at[int(high == (fleet in owners))][:, owners.get(fleet, np.full(edge.shape[1], SUN))]
            if fleet in owners:
                move = np.maximum(move, move_at[int(high)][:, [ALL_LOADS]])
            change = edge - mean[fleet, decision]
            keep = (move >= 0) & (change != 0)
            matrix += sparse.csr_array((change[keep], (layout.columns(fleet, decision)[keep], move[keep])), shape=shape)
    # The tariff's rows follow what each island's customers ask for and offer.
    for follower, fleet in (("asked", "demand"), ("existing_feed_in", "generation")):
        if follower in layout.units:
            sources = layout.columns(fleet, "used")
            targets = layout.columns(follower, "mw")[:, system.island[system.customers.node.to_numpy()[owners[fleet]]]]
            summed = sparse.csr_array(
                (np.ones(sources.size), (targets.ravel(), sources.ravel())), shape=(shape[0],) * 2
            )
            matrix += summed @ matrix
    return matrix
