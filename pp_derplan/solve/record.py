"""What a solve has established so far, and its history."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pp_derplan.solve.clock import Clock


@dataclass(frozen=True)
class Iteration:
    phase: str
    #: Proven bounds, and the cost of the best design in the worst case found for it.
    lower_bound: float
    upper_bound: float
    best_cost: float
    master_s: float
    subproblem_s: float
    elapsed_s: float


class Record:
    def __init__(self, clock: Clock, report: Callable[[Iteration], None] | None = None) -> None:
        self.lower, self.upper = -math.inf, math.inf
        #: While the search follows a model that bounds nothing, ``lower`` only steers it, and this is what is proven.
        self.frozen_lower: float | None = None
        self.history: list[Iteration] = []
        self._clock, self._report = clock, report
        self._seconds = {"master": 0.0, "subproblem": 0.0}

    @contextmanager
    def timing(self, part: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self._seconds[part] += time.perf_counter() - start

    def aside(self, phase: str) -> "Record":
        """A record for another problem. Its iterations show here under one phase, and its bounds do not."""

        def forward(iteration: Iteration) -> None:
            self._seconds["master"] += iteration.master_s
            self._seconds["subproblem"] += iteration.subproblem_s
            self.log(phase, self.history[-1].best_cost)

        return Record(self._clock, forward)

    @property
    def proven_lower(self) -> float:
        return self.lower if self.frozen_lower is None else self.frozen_lower

    def raise_lower(self, bound: float) -> None:
        self.lower = max(self.lower, bound)

    def log(self, phase: str, best_cost: float) -> None:
        master_s, subproblem_s = self._seconds.values()
        self.history.append(
            Iteration(phase, self.proven_lower, self.upper, best_cost, master_s, subproblem_s, self._clock.elapsed_s)
        )
        self._seconds = dict.fromkeys(self._seconds, 0.0)
        if self._report is not None:
            self._report(self.history[-1])
