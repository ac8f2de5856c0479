"""The days of method "history" that are not among the study's horizons.

Each has cuts of its own, which bound its cost from below: from the lumped operation, and where a limit binds from its
real one. The days whose cuts err most join the search. An upper bound comes from operating every day.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_derplan.model.ends import Ends
from pp_derplan.model.lumps import Lumps, Totals
from pp_derplan.model.ration import Ration
from pp_derplan.model.recording import Recording
from pp_derplan.model.situation import Situation
from pp_derplan.model.system import System
from pp_derplan.operation.operate import operate
from pp_derplan.planning.joined_days import JoinedDays
from pp_derplan.planning.study import Study
from pp_derplan.planning.tally import PassPart
from pp_derplan.solve.clock import Clock, Work
from pp_derplan.solve.cuts import Cut
from pp_derplan.solve.day_cuts import DayCuts, Layer, size_by_cuts
from pp_derplan.solve.lumped import Block
from pp_derplan.solve.milp import MilpSolver
from pp_derplan.solve.situation_lp import SituationLp

#: The sums that the master bounds. Neighbouring days belong to different ones, so the hard days rarely share one.
_PARTS = 12
#: The days that join after one pass through the history, and in all. Each is solved for every design tried.
_JOINING, _JOINED = 5, 20
#: The days that are cut first. If a relaxation of AC misses this share of their errors, the rest are spared.
_PROBED, _BLIND = 20, 0.5
#: The lumped start is sized to this gap, or to the target if that is wider.
_START_GAP = 0.0005
#: Under prices on curtailment, up to so many days in a row are one programme, with no price on the levels between.
_RUN_DAYS = 7
#: The designs whose pass is remembered.
_KEPT = 3
#: Up to so many steps of all islands, the lumped tableaus stay in memory during the start. Each step takes about 2 kB.
_KEPT_STEPS = 50_000


class WholeHistory(JoinedDays):
    is_long_history = True

    def __init__(self, study: Study, clock: Clock, each: Callable) -> None:
        super().__init__(study, clock, map)
        prepared, investment, self._each_block = study.prepared, study.problem.investment, each
        recording, system = prepared.recording, self._system()
        self._recording, self._largest = recording, investment.largest
        self._outside = ~np.isin(np.arange(len(recording)), prepared.horizon_days if study.own_share else [])
        n_steps = recording.profiles.steps_per_day
        self._blocks = [Block(n_steps) for _ in recording.blocks]
        self._totals = list(
            each(
                lambda days: Totals.of(system, recording.steps(days), n_steps, self._ends(days, days)), recording.blocks
            )
        )
        days = np.arange(len(recording))
        peaks = recording.period_of(days)
        # The days of one part count towards one peak.
        each_peak = max(_PARTS // (peaks.max() + 1), 1)
        self._cuts = DayCuts(peaks * each_peak + days % each_peak)
        self._lumped: dict[bytes, Layer] = {}
        self._passes: dict[bytes, list[PassPart]] = {}
        #: The arguments of the latest ``_cut_days``, and the looseness of the days that it cut.
        self._latest_cut: tuple[np.ndarray, dict[int, float]] | None = None
        self._looseness = 0.0
        self._slack = 0.0
        self._keeps = len(recording) * n_steps * len(system.feeder.roots) <= _KEPT_STEPS
        cuts = self._first_cuts(investment.start)
        # The best sizes without the network's limits are quickly found, and leave the cuts dense around them.
        with clock.share(Work.SEARCH):
            gap = max(prepared.options.gap, _START_GAP)
            size_by_cuts(cuts, investment, lambda design: self._lump(self._gathered(design)), gap, clock)
        self._keeps = False

    def _first_cuts(self, design: np.ndarray) -> DayCuts:
        """Those to which ``_lump`` adds."""
        self._lump(design)
        return self._cuts

    def part_of(self, day: int) -> int:
        return int(self._cuts.part[day])

    @property
    def _others(self) -> np.ndarray:
        others = self._outside.copy()
        others[[day for days in self.runs.values() for day in days]] = False
        return others

    def cost_of_others(self, design: np.ndarray) -> float:
        return float(self._cuts.values(design)[self._others].sum())

    def cuts_of_others(self, design: np.ndarray) -> dict[int, Cut]:
        return self._cuts.sums(design, self._others)

    def follow(self, study: Study, keeps_cuts: bool) -> None:
        # A pass is in AC, whichever rows the search has for that.
        if study.given_up is not self.study.given_up:
            self._passes, self._latest_cut = {}, None
        super().follow(study, keeps_cuts)
        self._looseness = 0
        if not keeps_cuts:
            self._cuts.layers = list(self._lumped.values())

    def examine(self, design: np.ndarray, slack: float) -> bool:
        self._slack, before = slack, self.cost(design)
        self._lump(design, self._clock)
        risen = bool(self.cost(design) > before + slack)
        self.version += risen
        return risen

    def equate(self, sizes: np.ndarray, design: np.ndarray) -> None:
        if self.cost_of_others(sizes) < self.cost_of_others(design) - self._slack:
            self._lump_days(sizes, self._clock)
            latest = self._latest_cut, self._looseness
            self._cut_days(sizes, dict(enumerate(self._cuts.values(design) / self._recording.weights)))
            self._latest_cut, self._looseness = latest

    def _proven_freely(self, design: np.ndarray, milp: MilpSolver | None, quickly: bool) -> float:
        return math.inf if quickly else sum(self.costs_of_others(design, milp).values())

    def operated(self, design: np.ndarray, milp: MilpSolver, whole: bool) -> tuple[list[PassPart], bool]:
        if whole or design.tobytes() in self._passes:
            return self._pass(design, milp, learns=False), True
        return super().operated(design, milp, whole)

    def operated_under(self, design: np.ndarray, milp: MilpSolver, ration: Ration | None) -> list[PassPart]:
        return self._pass(design, milp, learns=False) if ration is None else self._operate(design, milp, ration)

    def cut_under(self, design: np.ndarray, ration: Ration, curtailing: set[str]) -> Cut:
        """A price on curtailment lowers no cost, so the other days keep the cuts that they have."""
        recording, outside = self._recording, np.flatnonzero(self._outside).tolist()
        days = {day for day in outside if recording.label(day) in curtailing}
        days |= {day for run in self.runs.values() for day in run}
        days |= {day for part in self._passes.get(design.tobytes(), ()) for day in part.limited}
        links_days = self.study.prepared.links_days
        linked = {day for day in days if links_days and recording.preceding[day] in days and day % _RUN_DAYS}
        others = self._cuts.sums(design, self._outside & ~np.isin(np.arange(len(recording)), list(days)))
        return sum(others.values(), self._cut_runs(recording.runs(days, linked), design, ration))

    def costs_of_others(self, design: np.ndarray, milp: MilpSolver | None = None) -> dict[int, float]:
        weights = self._recording.weights.tolist()
        return {day: weights[day] * cost for part in self._pass(design, milp) for day, cost in part.costs.items()}

    def _ends(self, first: np.ndarray, last: np.ndarray) -> Ends | None:
        """Those of some days, or runs of days, side by side. None if each is a cycle."""
        return None

    def _gathered(self, design: np.ndarray) -> np.ndarray:
        """Each family's sizes at one of its sites."""
        system, gathered = self.study.system, design.copy()
        for kind, entries in system.sites.entries.items():
            gathered[entries] = 0
            first = np.unique(system.families[kind], return_index=True)[1]
            np.add.at(gathered, entries[first[system.families[kind]]], design[entries])
        return gathered

    def _lump(self, design: np.ndarray, clock: Clock | None = None) -> None:
        self._lump_days(design, clock)

    def _lump_days(self, design: np.ndarray, clock: Clock | None = None) -> None:
        lumps = Lumps(self._system(), design, traces=True)
        if (key := lumps.key) not in self._lumped:

            def cuts_of(days: np.ndarray, block: Block, totals: Totals) -> tuple[np.ndarray, np.ndarray]:
                return block.cuts(lumps, totals, clock, self._keeps, self._ends(days, days))

            found = list(self._each_block(cuts_of, self._recording.blocks, self._blocks, self._totals))
            constants, slopes = (np.concatenate(part) for part in zip(*found, strict=True))
            days = np.arange(len(constants))
            weights = self._recording.weights
            self._lumped[key] = Layer(days, weights * constants, weights[:, None] * slopes, lumps.columns(len(design)))
            self._cuts.layers.append(self._lumped[key])

    def _pass(self, design: np.ndarray, milp: MilpSolver | None, learns: bool = True) -> list[PassPart]:
        """Operate every day; and unless the search is over, learn from those that cost more than their cuts say."""
        if (key := design.tobytes()) in self._passes:
            return self._passes[key]
        before = self.cost(design)
        with self._clock.reserving():
            parts = self._operate(design, milp or MilpSolver("highs", self._clock))
        self._passes = {**dict(list(self._passes.items())[1 - _KEPT :]), key: parts}
        if not learns:
            self._join_overstepping(parts)
            return parts
        self._lump(design)
        epoch = self.epoch
        self._learn(design, parts)
        self._join_overstepping(parts)
        self.version += bool(self.epoch > epoch or self.cost(design) > before + self._slack / 10)
        return parts

    def _join_overstepping(self, parts: list[PassPart]) -> None:
        """Only on a day that has joined can a limit be given up."""
        self.join([[day] for part in parts for day in part.overstepping if self._others[day]][:_JOINING])

    def looseness(self, design: np.ndarray) -> float:
        """With what the latest pass has found, whichever design that was for. Another would take too long."""
        return super().looseness(design) + self._looseness

    def cut_again(self) -> None:
        if self._latest_cut is not None:
            self._cut_days(*self._latest_cut)
        super().cut_again()

    def _as_built(self, design: np.ndarray) -> tuple[System, np.ndarray, Recording]:
        """The system, the design and the days with only the sites that are built, which makes them far smaller."""
        whole = self.study.system.upgraded(design, for_ac=True)
        built = self._recording.on(whole.sites.built(design), whole.feeder)
        system = whole.under(self.study.day_situations([0], built)[0].real, [self._recording.extremes])
        return system, system.carried_from(whole, design), built

    def _operate(self, design: np.ndarray, milp: MilpSolver, ration: Ration | None = None) -> list[PassPart]:
        system, sizes, built = self._as_built(design)

        def on_block(days: np.ndarray, block: Block) -> PassPart | None:
            if not (outside := days[self._outside[days]].tolist()):
                return None
            situations = [replace(each.real, ration=ration) for each in self.study.day_situations(outside, built)]
            operation = operate(system, sizes, situations, milp, block=block, clock=self._clock)
            return PassPart.of(operation, outside, self.study.prepared.shown_days)

        return list(filter(None, self._each_block(on_block, built.blocks, self._blocks)))

    def _learn(self, design: np.ndarray, parts: list[PassPart]) -> None:
        self._cut_days(design, {day: cost for part in parts for day, cost in part.limited.items()})

    def _cut_days(self, design: np.ndarray, costs: dict[int, float]) -> None:
        """From what some days cost under a design. After that the cuts are tight there, so the search cannot stall."""
        values, weights, others = self._cuts.values(design), self._recording.weights, self._others
        self._latest_cut, self._looseness = (design, costs), 0
        errors = {day: weights[day] * cost - values[day] for day, cost in costs.items() if others[day]}
        worst = sorted(errors, key=lambda day: -errors[day])
        # The days whose errors add up to next to nothing are left as they are.
        worst = worst[: (np.cumsum([errors[day] for day in reversed(worst)]) > self._slack / 4).sum()]
        self.join([[day] for day in worst[: max(min(_JOINING, _JOINED - len(self.days)), 0)]])
        system = self._system(design)

        def cut(number: int, situation: Situation) -> tuple[Cut, float]:
            ends = self._ends(np.array([number]), np.array([number]))
            day = SituationLp.of(system, replace(situation, ends=ends), self._clock)
            outcome = day.recourse.solve(design)
            looseness = self.weight(day) * max(costs[number] - outcome.cost, 0) * outcome.is_loose
            return self.cut(day, outcome, design, self._largest), looseness

        days = [day for day in worst if day not in self.days]
        for batch in (days[:_PROBED], days[_PROBED:]):
            if not batch:
                return
            cuts, loose = zip(*self._each_block(cut, batch, self.study.day_situations(batch)), strict=True)
            constants, slopes = np.array([cut.constant for cut in cuts]), np.array([cut.slope for cut in cuts])
            self._cuts.layers.append(Layer(np.array(batch), constants, slopes, np.arange(len(design))))
            self._looseness += (missed := sum(loose))
            # A relaxation that misses most of the cost here is not worth the time that the rest would take.
            if missed > _BLIND * (error := sum(errors[day] for day in batch)):
                self._looseness = missed / error * sum(errors[day] for day in days)
                return
