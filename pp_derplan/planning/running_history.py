"""A long history through which stored energy and backlog run on.

The search needs days that are apart. So each midnight has a price for each level, at which the day before sells it
and the day after buys it. Any such prices give a lower bound on the cost, and the upper one comes from operating the
history in order. While no limit binds, most midnights need no price; see ``stretches``.

Where the bounds differ, the prices are set to what that operation found the levels to be worth. Where they still do,
neighbouring days are joined into a *run*, which is one programme with no price between its days.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_derplan.model.ends import Boundary, Ends
from pp_derplan.model.program import membership
from pp_derplan.model.ration import Ration
from pp_derplan.model.situation import Situation
from pp_derplan.operation.cycle import CycleOperator, Part
from pp_derplan.planning.stretches import Stretches, suits_stretches
from pp_derplan.planning.study import Study
from pp_derplan.planning.tally import PassPart
from pp_derplan.planning.whole_history import WholeHistory
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.cuts import Cut
from pp_derplan.solve.day_cuts import DayCuts
from pp_derplan.solve.lumped import Block
from pp_derplan.solve.milp import MilpSolver

#: The prices stay while they understate a design's cost by less than so many slacks, each a fifth of the search's gap.
_TOLERATED_SLACKS = 2
#: The stretches get new prices at most so often. What they still miss lies in a few midnights, which runs cure.
_NEW_PRICES = 1
#: The most steps that runs have in all. Each is solved, and every candidate priced on it, for every design tried.
_RUN_STEPS = 2000
#: The days with a binding limit that are cut at the old prices first.
_FEW_LIMITED = 30
#: A level is scarce if it is worth so many times the highest tariff.
_SCARCE = 2
#: Joining such days is enough for one pass, if it closes this share of the distance to the true cost.
_WORTH_A_SEARCH = 0.1
#: The days or runs that take in their neighbours after one pass. Twice as many do each time that this is not enough.
_WIDENED = 4
#: While the bound lies so far below a design's cost, runs may have more steps, however slow that is.
_WIDE_GAP = 0.01


class _Pass(NamedTuple):
    """What the operation of a design through the whole history has found, by day."""

    design: np.ndarray
    costs: np.ndarray
    #: By fleet, the levels at the day's start and what they are worth; and whether that is far more than the tariff.
    levels: dict[str, np.ndarray]
    worth: dict[str, np.ndarray]
    is_scarce: np.ndarray
    #: The days on which a limit may have raised the cost.
    limited: list[int]


class RunningHistory(WholeHistory):
    def __init__(self, study: Study, clock: Clock, each: Callable) -> None:
        recording, system = study.prepared.recording, study.system
        # To begin with, stored energy is worth what it costs to buy in the first step, and a backlog as much less.
        tariff = np.tile(
            recording.profiles.price_per_mwh.to_numpy()[:: recording.profiles.steps_per_day],
            len(recording.growth_percent),
        )
        worth = tariff[:, None] / system.base_price / recording.profiles.step_hours
        #: For each fleet with a level, its price at the start of each day: [day, site or flexible load].
        self._prices = {kind.name: np.tile(worth, len(rows)) for kind, rows in system.sites.items() if kind.stored}
        self._prices["flexible"] = -np.tile(
            worth, len(system.for_steps([recording.extremes], recording.profiles.step_hours).flexible)
        )
        self._scarce = (
            _SCARCE
            * max(abs(recording.extremes.price_per_mwh).max() / system.base_price, 1)
            / recording.profiles.step_hours
        )
        self._windows: dict[tuple[str, int], Block] = {}
        #: The designs at which the present prices have given cuts.
        self._designs: list[np.ndarray] = []
        self._totals_given: list[Cut] = []
        self._n_widened, self._run_steps = _WIDENED, _RUN_STEPS
        self._latest_pass: _Pass | None = None
        #: The last gets the lumped cuts, until a limit binds or new prices no longer help. Then single days get them.
        self._stretches: list[Stretches] = []
        self._by_stretch = suits_stretches(study.prepared.recording)
        super().__init__(study, clock, each)

    def _first_cuts(self, design: np.ndarray) -> DayCuts:
        self._lump_days(design)
        return self._new_stretches(design).cuts if self._by_stretch else self._cuts

    def _new_stretches(self, design: np.ndarray) -> Stretches:
        self._stretches.append(Stretches(self._system(), self._recording, self._prices, self._each_block))
        self._stretches[-1].cut_at(design, None, self._keeps)
        return self._stretches[-1]

    def cost(self, design: np.ndarray) -> float:
        totals = (cut.at(design) for cut in self.total_cuts)
        return max([super().cost(design), *totals, *(each.cuts.values(design).sum() for each in self._stretches)])

    def cuts(self, design: np.ndarray, largest: np.ndarray) -> dict[int, Cut]:
        cuts = super().cuts(design, largest)
        best = max(self._stretches, key=lambda each: each.cuts.values(design).sum(), default=None)
        if best is not None and best.cuts.values(design).sum() > super().cost(design):
            self.total_cuts.append(best.total(design))
        self._totals_given.append(sum(cuts.values(), Cut(0, 0 * design)))
        return cuts

    def follow(self, study: Study, keeps_cuts: bool) -> None:
        self._latest_pass = self._latest_pass if study.given_up is self.study.given_up else None
        if not keeps_cuts:
            self.total_cuts, self._totals_given = [], []
        super().follow(study, keeps_cuts)

    def equate(self, sizes: np.ndarray, design: np.ndarray) -> None:
        """The stretches must learn it too, or the master would ask for power without energy again and again."""
        if self._by_stretch and self.cost(sizes) < self.cost(design) - self._slack:
            self._lump(sizes, self._clock)
        super().equate(sizes, design)

    def learn_more(self) -> None:
        """Where the bound lies below what the latest pass has found, take new prices or widen the runs further."""
        if (found := self._latest_pass) is None:
            return
        design, cost, n_linked = found.design, self._recording.weights @ found.costs, self._n_linked
        if (missing := cost - self.cost(design)) <= _TOLERATED_SLACKS * self._slack:
            return
        if self._by_stretch:
            if len(self._stretches) <= _NEW_PRICES:
                self._retire_cuts()
                self._take_prices(found)
                self._new_stretches(design)
            else:
                self._cut_single_days(found)
            self.version += 1
            return
        self._retire_cuts()
        self._n_widened *= 2
        self._widen(found)
        if self._n_linked != n_linked:
            return
        is_wide = missing > _WIDE_GAP * abs(cost + self.study.problem.investment.cost(design))
        if is_wide and self._run_steps < len(found.costs) * self._recording.profiles.steps_per_day:
            self._run_steps *= 2
        else:
            self._latest_pass = None

    @property
    def _n_linked(self) -> int:
        """The midnights that lie within runs."""
        return sum(len(days) - (self._recording.following[days[-1]] != days[0]) for days in self.runs.values())

    def _ends(self, first: np.ndarray, last: np.ndarray) -> Ends | None:
        following = self._recording.following[last]
        start, end = (
            Boundary({fleet: own[days] for fleet, own in self._prices.items()}) for days in (first, following)
        )
        return self._recording.ends(first, start, end)

    def _situation(self, days: Sequence[int]) -> Situation:
        is_cycle = self._recording.following[days[-1]] == days[0]
        return self.study.run_situation(days, None if is_cycle else self._ends(np.array(days[:1]), np.array(days[-1:])))

    def _lump(self, design: np.ndarray, clock: Clock | None = None) -> None:
        if self._by_stretch:
            self._stretches[-1].cut_at(design, clock, self._keeps)
        else:
            self._lump_days(design, clock)

    def _lump_days(self, design: np.ndarray, clock: Clock | None = None) -> None:
        self._designs.append(design)
        super()._lump_days(design, clock)

    def _operate(self, design: np.ndarray, milp: MilpSolver, ration: Ration | None = None) -> list[PassPart]:
        system, sizes, recording = self._as_built(design)

        def situation_of(days: np.ndarray, ends: tuple[Boundary, Boundary] | None) -> Situation:
            situation = self.study.run_situation(days, ends and recording.ends(days[:1], *ends), recording)
            return replace(situation.real, ration=ration)

        operator = CycleOperator(
            system, sizes, situation_of, len(recording.blocks[0]), milp, clock=self._clock, blocks=self._windows
        )
        self._parts = [part for cycle in self._each_block(operator.operate, recording.cycles) for part in cycle]
        return [
            PassPart.of(operation, days.tolist(), self.study.prepared.shown_days) for days, operation in self._parts
        ]

    def _learn(self, design: np.ndarray, parts: list[PassPart]) -> None:
        operated, self._parts = self._parts, list[Part]()
        costs = np.zeros(len(self._recording))
        costs[[day for part in parts for day in part.costs]] = [cost for part in parts for cost in part.costs.values()]
        worth, levels = (self._by_site(design, operated, field) for field in ("level_prices", "levels"))
        is_scarce = np.any([(abs(own) > self._scarce).any(axis=1) for own in worth.values()], axis=0)
        limited = [day for part in parts for day in part.limited]
        self._latest_pass = _Pass(design, costs, levels, worth, is_scarce, limited)
        # Where no limit binds, the stretches mostly close the gap as they are.
        if limited or not self._by_stretch:
            self._cut_single_days(self._latest_pass)

    def _cut_single_days(self, found: _Pass) -> None:
        """Cut where a limit binds; then take new prices, and then widen runs, for as long as the bound is too low."""
        design, cost = found.design, self._recording.weights @ found.costs

        def is_close(bound: float) -> bool:
            return cost - bound <= _TOLERATED_SLACKS * self._slack

        def cut_limited_days() -> None:
            costs = found.costs + self._payments(found.levels)
            self._cut_days(design, {day: costs[day] for day in found.limited})

        if self._by_stretch and is_close(self.cost(design)):
            return
        self._by_stretch = False
        self._lump_days(design)
        # Where limits bind on many days, cuts are slow, and the prices will mostly have to change anyway.
        if len(found.limited) <= _FEW_LIMITED:
            cut_limited_days()
        if is_close(before := super().cost(design)):
            return
        self._retire_cuts()
        if found.is_scarce.any():
            # Such a price is right for this design alone, so the days on which levels run short are better joined.
            self._widen(found)
            if super().cost(design) > before + _WORTH_A_SEARCH * (cost - before):
                return
        self._take_prices(found)
        cut_limited_days()
        if not is_close(super().cost(design)):
            self._widen(found)

    def _by_site(self, design: np.ndarray, parts: list[Part], field: str) -> dict[str, np.ndarray]:
        """An operation's levels or their prices at the start of each day, [day, unit]; 0 at sites not built."""
        values, sites = {fleet: np.zeros(own.shape) for fleet, own in self._prices.items()}, self.study.system.sites
        built = {kind.name: design[entries].any(axis=1) for kind, entries in sites.entries.items()}
        for days, operation in parts:
            for fleet, own in getattr(operation, field).items():
                units = np.flatnonzero(built[fleet]) if fleet in built else np.arange(own.shape[1])
                if field == "levels":
                    values[fleet][np.ix_(self._recording.following[days], units)] = own[1:]
                else:
                    values[fleet][np.ix_(days, units)] = own[:-1]
        return values

    def _payments(self, levels: dict[str, np.ndarray]) -> np.ndarray:
        """By day, what it would pay for the levels that it began with, less what it would get for those it left."""
        worth = np.sum([(prices * levels[fleet]).sum(axis=1) for fleet, prices in self._prices.items()], axis=0)
        return worth - worth[self._recording.following]

    def _take_prices(self, found: _Pass) -> None:
        """Sites that operate alike are one lump, so they need one price: the mean of those built, by their sizes."""
        system, design = self.study.system, found.design
        self._prices["flexible"] = found.worth["flexible"]
        for kind, family in system.families.items():
            if kind.stored and len(family):
                size = design[system.sites.entries[kind][:, 0]]
                total = np.bincount(family, size)[family]
                mean = (found.worth[kind.name] * size @ membership(family, family.max() + 1).T)[:, family]
                np.divide(mean, total, out=self._prices[kind.name], where=total > 0)
        self._cuts.layers, self._lumped = [], {}
        self._lump_days(design)
        self.join(list(self.runs.values()))

    def _retire_cuts(self) -> None:
        """Cuts on single days hold only with one set of prices. Their sums over the whole history hold for good."""
        every = np.ones(len(self._recording), dtype=bool)
        designs = {design.tobytes(): design for design in self._designs}.values()
        at_designs = [sum(self._cuts.sums(design, every).values(), Cut(0, 0 * design)) for design in designs]
        self.total_cuts = [*self.total_cuts, *self._totals_given, *at_designs]
        self._totals_given, self._designs = [], []
        self.epoch += 1

    def _widen(self, found: _Pass) -> None:
        """Join the days and runs whose bounds lie furthest below their costs in a pass with their neighbours."""
        design, costs, is_scarce = found.design, found.costs + self._payments(found.levels), found.is_scarce
        recording, outcomes = self._recording, self.outcomes(design)
        errors = recording.weights * costs - self._cuts.values(design)
        for first, days in self.runs.items():
            errors[days] = 0
            errors[first] = recording.weights[first] * (costs[days].sum() - outcomes[first].cost)
        n_days = self._run_steps // recording.profiles.steps_per_day
        # A run that is a whole cycle links its first day too.
        linked = {day for days in self.runs.values() for day in days[int(recording.following[days[-1]] != days[0]) :]}
        for first in np.argsort(-errors, kind="stable")[: self._n_widened].tolist():
            days = self.runs.get(first, [first])
            # A run doubles, so that few passes find the length that it needs. It never ends where a level is scarce.
            wider = recording.around(days, (len(days) + 1) // 2)
            while (is_scarce[wider[0]] or is_scarce[recording.following[wider[-1]]]) and len(wider) < n_days // 2:
                wider, before = recording.around(wider, 1), wider
                if wider == before:
                    break
            more = linked | set(wider[1:] if len(wider) < len(recording.cycle_of(first)) else wider)
            if errors[first] > errors.max() / self._n_widened and len(more) <= n_days:
                linked = more
        joined = (
            {day for days in self.runs.values() for day in days} | linked | {recording.preceding[d] for d in linked}
        )
        self.days, self.runs = {}, {}
        self.join(recording.runs(joined, linked))
