"""The methods: which situations each is costed on, and the problem that those make."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.fleet import Layout
from pp_derplan.model.investment import Autonomy, compile_investment
from pp_derplan.model.metering import metered
from pp_derplan.model.moves import ALL_LOADS, SUN, Moves
from pp_derplan.model.problem import Problem
from pp_derplan.model.situation import Situation
from pp_derplan.model.stacking import Shortfall, build_tableau
from pp_derplan.model.steps import Bands, Steps, bands, representative_days
from pp_derplan.model.system import System
from pp_derplan.model.tableau import Tableau
from pp_derplan.options import Options
from pp_derplan.resources.sites import Sites
from pp_derplan.uncertainty.uncertainty import Uncertainty


@dataclass(frozen=True)
class Formulation:
    """The situations whose weighted cost a method minimises. They are of one length, and share their adversary."""

    situations: list[Situation]
    moves: Moves
    #: The representative days, by date.
    days: dict[str, Steps]
    #: Further steps that the model must be able to take.
    further: tuple[Steps, ...] = ()
    #: Whether situations that are equal may be solved as one.
    merges: bool = False

    @property
    def labels(self) -> list[str]:
        return [situation.label for situation in self.situations]

    @property
    def horizons(self) -> list[Steps]:
        return [situation.steps for situation in self.situations]

    @property
    def weights(self) -> np.ndarray:
        return np.array([situation.weight for situation in self.situations])

    @property
    def bands(self) -> Bands:
        return self.moves.bands

    @cached_property
    def scenario_of(self) -> np.ndarray:
        """Each situation's place among those that are solved. Under ARSO with no sun and one tariff, all are equal."""
        places: dict[bytes, int] = {}
        if not self.merges:
            return np.arange(len(self.situations))
        keys = (b"".join(series.tobytes() for series in vars(steps).values()) for steps in self.horizons)
        return np.array([places.setdefault(key, len(places)) for key in keys])

    @property
    def solved(self) -> "Formulation":
        """With one situation for each that is solved, and the weight of all that equal it."""
        first = np.unique(self.scenario_of, return_index=True)[1].tolist()
        weights = np.bincount(self.scenario_of, self.weights).tolist()
        situations = [replace(self.situations[at], weight=weight) for at, weight in zip(first, weights, strict=True)]
        return replace(self, situations=situations)

    @property
    def span(self) -> list[Steps]:
        corners = (self.bands.corner(high) for high in (False, True))
        return [*self.horizons, *self.days.values(), *corners, *self.further]


def formulate(feeder: Feeder, sites: Sites, uncertainty: Uncertainty, options: Options) -> Formulation:
    joined = representative_days(feeder, uncertainty, sites)
    dates = [str(date.date()) for date in uncertainty.days.dates]
    days = dict(zip(dates, joined.days(uncertainty.days.steps_per_day), strict=True))
    band = bands(feeder, uncertainty, sites)
    moves = Moves.within(band, options)
    mean = moves.mean
    probability = dict(zip(dates, uncertainty.probabilities.tolist(), strict=True))
    if options.method in ("tsso", "arso", "history"):
        horizons = {date: day for date, day in days.items() if probability[date] > 0}
        if options.method == "arso":
            horizons = {date: day.with_loads_of(mean, band.n_loads) for date, day in horizons.items()}
    else:
        horizons = {
            "deterministic": {"expected day": band.mean},
            "aro": {"worst day": mean},
            "sro": {"corner day": band.corner(True)},
            "perfect": {"joined days": joined},
        }[options.method]
    situations = [
        Situation(label, steps, uncertainty.step_hours, feeder, sites, probability.get(label, 1.0), moves=moves)
        for label, steps in horizons.items()
    ]
    if options.method == "perfect":
        situations = [replace(situations[0], days=tuple(days))]
    return Formulation(
        situations, moves, days, merges=options.method == "arso" and options.min_autonomy_percent is None
    )


def build_problem(system: System, formulation: Formulation, shortfall_penalty: float = 0) -> Problem:
    """The matrices of a method's situations."""
    system, options, horizons = system.under(formulation.situations[0]), system.options, formulation.horizons
    base_cost = system.base_cost(len(horizons[0]))
    autonomy = None
    if options.min_autonomy_percent is not None:
        demand = np.array([metered(system, steps)[0].sum() for steps in horizons])
        autonomy = Autonomy(options.min_autonomy_percent / 100, formulation.weights, demand)
    investment = compile_investment(system, formulation.span, autonomy, base_cost)
    shortfalls = {index: Shortfall(cap, shortfall_penalty) for index, cap in enumerate(investment.caps.tolist())}

    def stacked(system: System, like: Sequence[tuple[Tableau, Layout] | None]) -> list[tuple[Tableau, Layout]]:
        strain = system.strain(horizons)
        return [
            build_tableau(system, situation, strain, shortfalls.get(place), like[place])
            for place, situation in enumerate(formulation.situations)
        ]

    def upgraded(design: np.ndarray) -> Problem:
        other = system.upgraded(design)
        own, moves = stacked(other, tableaus), problem.moves.copy()
        # Only the oversteps differ, which come last, and which no move changes.
        moves.resize((own[0][1].n_columns, moves.shape[1]))
        return replace(
            problem, network=other.network, tableaus=[tableau for tableau, _ in own], moves=moves, upgraded=None
        )

    tableaus = stacked(system, [None] * len(horizons))
    layout = tableaus[0][1]
    paid_curtailment = (options.curtailment_price_per_mwh > 0 or options.is_firm) and len(system.generators) > 0
    negative_prices = any(steps.has_negative_price for steps in horizons)
    problem = Problem(
        investment,
        system.network,
        [tableau for tableau, _ in tableaus],
        layout,
        formulation.weights,
        _move_matrix(system, formulation, layout),
        formulation.moves.step,
        formulation.moves.budgets,
        fixed_modes=options.charge_modes == "fixed",
        surplus_costs=len(tableaus[0][0].rivals) > 0 and (paid_curtailment or negative_prices),
        cost_floor=1 / base_cost,
        upgraded=upgraded if system.choice else None,
    )
    return problem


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
