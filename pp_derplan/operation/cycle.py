"""Operates a design through consecutive days as one cycle, with energy and backlog running on through midnight.

A short cycle is one programme. A long one is operated window by window: each starts from the levels that the last has
left, and looks some days past those that it keeps. The last ends at the levels with which the first began.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from pp_derplan.model.ends import Boundary
from pp_derplan.model.lumps import Lumps
from pp_derplan.model.situation import Situation
from pp_derplan.model.system import System
from pp_derplan.operation.dispatch import Operation, Tabulator
from pp_derplan.operation.operate import operate
from pp_derplan.solve.clock import Clock
from pp_derplan.solve.highs import Infeasible
from pp_derplan.solve.lumped import Block
from pp_derplan.solve.milp import MilpSolver

#: Given some days, and their two ends unless they are a cycle.
SituationOf = Callable[[np.ndarray, tuple[Boundary, Boundary] | None], Situation]
#: Consecutive days, and their operation.
Part = tuple[np.ndarray, Operation]

#: A window looks at least so many days ahead: flexible load waits for up to one, and a battery needs a night to charge.
_LEAST_LOOKAHEAD = 2
#: It also looks so many times as far as the slowest store takes to fill.
_FILLINGS = 4
#: A level that a window values so many tariffs above what the last one did would have spared it some shedding.
_SCARCE = 10


@dataclass
class CycleOperator:
    """For one design. The other fields are the arguments of ``operate``."""

    system: System
    design: np.ndarray
    situation_of: SituationOf
    #: The days that a window keeps at most, unless it has to look further than that.
    n_kept: int
    milp: MilpSolver | None
    gives_up: bool = False
    clock: Clock = field(default_factory=Clock)
    #: The lumped programmes by their first day and their length. Passed on, they give the next design a warm start.
    blocks: dict[tuple[str, int], Block] = field(default_factory=dict)

    def operate(self, cycle: np.ndarray) -> list[Part]:
        """The parts cover the cycle's days in order."""
        ahead = self._lookahead_days()
        width, parts, stop, retried = max(self.n_kept, ahead), list[Part](), 0, set[int]()
        if len(cycle) <= width + 2 * ahead:
            whole = self.situation_of(cycle, None)
            return [(cycle, self._operated(whole, None, self._block(whole)))]
        while (first := sum(len(days) for days, _ in parts)) < len(cycle):
            self.clock.check()
            window = self._window(cycle, parts, max(stop, first + width), ahead)
            if first >= stop:
                # Most days need no limit. Those that do get a programme with the network, and days of room around them.
                table, is_hard = self._lumped(*window)
                hard = np.flatnonzero(is_hard)
                n_easy = min(len(window[1]), hard[0] - ahead) if len(hard) else len(window[1])
                if n_easy > 0:
                    parts.append((cycle[first : first + n_easy], table.operation(window[1][:n_easy])))
                    continue
                ends = np.append(np.diff(hard) > 2 * ahead, True)
                stop = first + min(hard[ends.argmax()] + 1, width)
            situation, kept = self._window(cycle, parts, stop, ahead)
            try:
                operation = self._operated(situation, kept)
            except Infeasible:
                # The levels with which the cycle began are out of reach from here, so the window starts earlier.
                if not parts:
                    raise
                parts.pop()
                stop = len(cycle)
                continue
            if parts and stop not in retried and _lacks_energy(parts[-1][1], operation):
                retried.add(stop)
                parts.pop()
            else:
                parts.append((cycle[first : first + len(kept)], operation))
        return parts

    def _lookahead_days(self) -> int:
        hours = [0.0]
        for kind, entries in self.system.sites.entries.items():
            if kind.stored:
                energy, power = (self.design[entries[:, list(kind.sizes).index(unit)]] for unit in ("mwh", "mw"))
                hours += (energy[power > 0] / power[power > 0]).tolist()
        return max(_LEAST_LOOKAHEAD, int(np.ceil(_FILLINGS * max(hours) / 24)))

    def _window(self, cycle: np.ndarray, parts: list[Part], stop: int, ahead: int) -> tuple[Situation, np.ndarray]:
        """From the end of the parts to the day before ``stop`` and beyond; and the places of the days to keep in it."""
        first = sum(len(days) for days, _ in parts)
        if not parts and stop + 2 * ahead >= len(cycle):
            return self.situation_of(cycle, None), np.arange(len(cycle))
        if not parts:
            # No levels are known yet. As a cycle of its own, with days to spare at both ends, it finds fair ones.
            return self.situation_of(cycle[np.arange(-ahead, stop + ahead)], None), ahead + np.arange(stop)
        start = Boundary({fleet: levels[-1] for fleet, levels in parts[-1][1].levels.items()}, is_fixed=True)
        if stop + ahead < len(cycle):
            return self.situation_of(cycle[first : stop + ahead], (start, Boundary({}))), np.arange(stop - first)
        end = Boundary({fleet: levels[0] for fleet, levels in parts[0][1].levels.items()}, is_fixed=True)
        return self.situation_of(cycle[first:], (start, end)), np.arange(len(cycle) - first)

    def _lumped(self, situation: Situation, kept: np.ndarray) -> tuple[Tabulator, np.ndarray]:
        """A window's operation without the network; and for each day from the first kept, whether that fails."""
        system, n_days, spread = self.system.under(situation), len(situation.day_labels), None
        if not system.counts_losses:
            with suppress(Infeasible):
                lumps = Lumps(system, self.design, traces=False)
                spread = self._block(situation).spread(lumps, situation.steps, None, situation.ends)
        if spread is None:
            return Tabulator(system, self.design, [situation]), np.ones(len(kept), dtype=bool)
        is_hard = spread.faulty_under(situation.ration).reshape(n_days, -1)[kept[0] :].sum(axis=1) > 0
        return Tabulator(system, self.design, [situation], spread), is_hard

    def _block(self, situation: Situation) -> Block:
        return self.blocks.setdefault((situation.label, len(situation.day_labels)), Block(len(situation.steps)))

    def _operated(self, situation: Situation, kept: np.ndarray | None, block: Block | None = None) -> Operation:
        flags: dict = {"gives_up": self.gives_up, "clock": self.clock}
        return operate(self.system, self.design, [situation], self.milp, block=block, kept=kept, **flags)


def _lacks_energy(before: Operation, after: Operation) -> bool:
    """Whether the window ``after`` a midnight would pay far more for other levels than the one before thought."""
    return any(
        (abs(after.level_prices[fleet][0] - prices[-1]) > _SCARCE).any()
        for fleet, prices in before.level_prices.items()
    )
