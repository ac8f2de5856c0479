"""The days of method "history" that are not among the study's horizons.

Each has cuts of its own, which bound its cost from below: from the lumped operation, and where a limit binds from its
real one. The days whose cuts err most join the study. An upper bound comes from operating every day.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pp_derplan.model.investment import Investment
from pp_derplan.model.lumps import Lumps, Totals
from pp_derplan.planning.joined_days import JoinedDays
from pp_derplan.planning.passing import Pass, Passed
from pp_derplan.planning.prepared import Prepared
from pp_derplan.planning.tally import Tally
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.cuts import Cut
from pp_derplan.solve.day_cuts import DayCuts, Layer, converge
from pp_derplan.solve.lumped import Block
from pp_derplan.solve.milp import MilpSolver

#: The sums that the master bounds. Neighbouring days belong to different ones, so the hard days rarely share one.
_PARTS = 12
#: The days that join after one pass through the history, and in all. Each is solved for every design tried.
_JOINING, _JOINED = 5, 20
#: The days that get a cut of their own after the first pass: those whose cuts err most. The number then doubles.
_CUT = 15
#: The designs whose pass is remembered.
_KEPT = 3
#: Up to so many steps of all islands, the lumped stages stay in memory during the start. Each step takes about 2 kB.
_KEPT_STEPS = 50_000


class WholeHistory(JoinedDays):
    has_others = True

    def __init__(self, prepared: Prepared, investment: Investment, clock: Clock, each: Callable) -> None:
        super().__init__(prepared, investment.program.upper[: investment.n_design], clock, map)
        self._investment, self._each_block = investment, each
        recording, system = self.recording, self._system()
        self._outside = ~np.isin(np.arange(len(recording)), prepared.horizon_days)
        n_steps = recording.profiles.steps_per_day
        self._blocks = [Block(len(days), n_steps) for days in recording.blocks]
        self._totals = list(each(lambda days: Totals.of(system, recording.steps(days), n_steps), recording.blocks))
        days = np.arange(len(recording))
        peaks = recording.peak_of(days)
        # The days of one part count towards one peak.
        each_peak = max(_PARTS // (peaks.max() + 1), 1)
        self._cuts = DayCuts(peaks * each_peak + days % each_peak)
        self._lumped: dict[bytes, Layer] = {}
        self._passes: dict[bytes, list[Passed]] = {}
        self._slack, self._n_cut = 0.0, _CUT
        self._keeps = len(recording) * n_steps * len(system.feeder.roots) <= _KEPT_STEPS
        self._lump(investment.start, None)

    def start(self, gap: float) -> None:
        """Find the best sizes without the network's limits, which leaves the cuts dense around them."""
        try:
            converge(self._cuts, self._investment, lambda design: self._lump(self._gathered(design)), gap, self._clock)
        finally:
            self._keeps = False

    @property
    def own_share(self) -> float:
        return 1

    def part_of(self, day: int) -> int:
        return int(self._cuts.part[day])

    @property
    def _others(self) -> np.ndarray:
        others = self._outside.copy()
        others[list(self.days)] = False
        return others

    def cost_of_others(self, design: np.ndarray) -> float:
        return float(self._cuts.values(design)[self._others].sum())

    def cuts_of_others(self, design: np.ndarray) -> dict[int, Cut]:
        return self._cuts.sums(design, self._others)

    def follow_limits(self, waived: np.ndarray, looser: bool) -> None:
        super().follow_limits(waived, looser)
        self._passes = {}
        if looser:
            self._cuts.layers = list(self._lumped.values())

    def examine(self, design: np.ndarray, slack: float, limits_bind: bool) -> bool:
        self._slack, before = slack, self.cost(design)
        self._lump(design, self._clock)
        if limits_bind and self.cost(design) <= before + slack:
            surveys = self._through(Pass(self._prepared, design, self._day, self._clock).survey, self._others)
            self._learn(design, {day: cost for survey in surveys for day, cost in survey.items()})
        risen = self.cost(design) > before + slack
        self.version += risen
        return risen

    def proven(self, design: np.ndarray, milp: MilpSolver | None, quickly: bool = False) -> float:
        return math.inf if quickly else sum(self.day_costs(design, milp).values())

    def operated(self, design: np.ndarray, milp: MilpSolver | None, whole: bool) -> tuple[list[Tally], np.ndarray]:
        if not (whole or design.tobytes() in self._passes):
            return super().operated(design, milp, whole)
        parts = self._passed(design, milp)
        return [part.tally for part in parts], np.vstack([part.telling_mva for part in parts])

    def day_costs(self, design: np.ndarray, milp: MilpSolver | None = None) -> dict[int, float]:
        """Weighted."""
        weights = self._weights(np.arange(len(self.recording))).tolist()
        return {day: weights[day] * cost for part in self._passed(design, milp) for day, cost in part.costs.items()}

    def _gathered(self, design: np.ndarray) -> np.ndarray:
        """Each family's sizes at one of its sites."""
        system, gathered = self._prepared.system, design.copy()
        for kind, entries in system.sites.entries.items():
            gathered[entries] = 0
            first = np.unique(system.families[kind], return_index=True)[1]
            np.add.at(gathered, entries[first[system.families[kind]]], design[entries])
        return gathered

    def _lump(self, design: np.ndarray, clock: Clock | None = None) -> None:
        lumps = Lumps(self._system(), design, traces=True)
        if (key := lumps.sizes.round(9).tobytes() + lumps.entries.tobytes()) not in self._lumped:
            found = list(
                self._each_block(
                    lambda block, totals: block.cuts(lumps, totals, clock, self._keeps), self._blocks, self._totals
                )
            )
            constants, slopes = (np.concatenate(part) for part in zip(*found, strict=True))
            days = np.arange(len(constants))
            weights = self._weights(days)
            self._lumped[key] = Layer(days, weights * constants, weights[:, None] * slopes, lumps.columns(len(design)))
            self._cuts.layers.append(self._lumped[key])

    def _through(self, work: Callable, counted: np.ndarray) -> list:
        def on(days: np.ndarray, block: Block) -> object:
            return work(days, counted[days], block)

        return list(self._each_block(on, self.recording.blocks, self._blocks))

    def _passed(self, design: np.ndarray, milp: MilpSolver | None) -> list[Passed]:
        """Operate every day, and learn from those that cost more than their cuts say."""
        if (key := design.tobytes()) in self._passes:
            return self._passes[key]
        start_s, before = self._clock.elapsed_s, self.cost(design)
        operate = Pass(self._prepared, design, self._day, self._clock).operate
        parts = self._through(partial(operate, milp=milp or MilpSolver("highs", self._clock)), self._outside)
        self._passes = {**dict(list(self._passes.items())[1 - _KEPT :]), key: parts}
        self._clock.reserve(1.5 * (self._clock.elapsed_s - start_s))
        self._lump(design)
        self._learn(design, {day: cost for part in parts for day, cost in part.limited.items()})
        # Only on a day that has joined can a limit be given up.
        self.join([day for part in parts for day in part.overstepping if day not in self.days][:_JOINING])
        self.version += self.cost(design) > before + self._slack / 10
        return parts

    def _learn(self, design: np.ndarray, costs: dict[int, float]) -> None:
        """From what some days cost under a design."""
        values = self._cuts.values(design)
        errors = {day: self._weights(day) * cost - values[day] for day, cost in costs.items() if day not in self.days}
        worst = sorted(errors, key=lambda day: -errors[day])
        # The days whose errors add up to next to nothing are left as they are.
        worst = worst[: (np.cumsum([errors[day] for day in reversed(worst)]) > self._slack / 4).sum()]
        if not worst:
            return
        self.join(worst[: max(min(_JOINING, _JOINED - len(self.days)), 0)])
        system = self._system(design)

        def cut(number: int) -> Cut:
            day = self._day(system, number, self.recording.steps([number]))
            return day.cut(day.recourse.solve(design), design, self._largest)

        if days := [day for day in worst if day not in self.days][: self._n_cut]:
            self._n_cut *= 2
            constants, slopes = zip(*((cut.constant, cut.slope) for cut in self._each_block(cut, days)), strict=True)
            self._cuts.layers.append(
                Layer(np.array(days), np.array(constants), np.array(slopes), np.arange(len(design)))
            )
