"""The time limit and Ctrl-C, which both stop the work at its next safe point."""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from pp_derplan.interrupts import on_interrupt


class OutOfTime(Exception):
    """The time for the current piece of work is over."""


class Clock:
    def __init__(self) -> None:
        self._start = time.perf_counter()
        self.limit_s = self._deadline_s = math.inf
        self.interrupted = False
        self._grace = False
        self._reserved_s, self._reserving = 0.0, True
        #: Whether any work was cut short, after which a result may depend on the machine.
        self.ran_out = False

    def set_limit(self, limit_s: float | None) -> None:
        """Counted from the clock's start."""
        self.limit_s = self._deadline_s = math.inf if limit_s is None else limit_s

    @property
    def elapsed_s(self) -> float:
        return time.perf_counter() - self._start

    @property
    def remaining_s(self) -> float:
        deadline_s = self._deadline_s
        if self._reserving and deadline_s < math.inf:
            deadline_s = min(deadline_s, self.limit_s - self._reserved_s)
        return 0 if self.interrupted and not self._grace else max(deadline_s - self.elapsed_s, 0)

    def check(self) -> None:
        if self.remaining_s <= 0:
            self.ran_out = True
            raise OutOfTime

    @contextmanager
    def share(self, share: float, after_interrupt_s: float = 0) -> Iterator[None]:
        """Give the block a share of the time that remains, and carry on after it if that runs out.

        After Ctrl-C the block gets ``after_interrupt_s`` instead.
        """
        outer = self._deadline_s, self._grace
        if self.interrupted and not self._grace:
            self._deadline_s, self._grace = min(self.elapsed_s + after_interrupt_s, self._deadline_s), True
        else:
            self._deadline_s = self.elapsed_s + share * self.remaining_s
        try:
            yield
        except OutOfTime:
            pass
        except KeyboardInterrupt:
            if self.interrupted:
                raise
            self.interrupted = True
        finally:
            self._deadline_s, self._grace = outer

    @contextmanager
    def suspended(self) -> Iterator[None]:
        """For the little work without which there is no result at all."""
        outer = self._deadline_s, self._grace
        self._deadline_s, self._grace = math.inf, True
        try:
            yield
        finally:
            self._deadline_s, self._grace = outer

    @contextmanager
    def within_limit(self) -> Iterator[None]:
        """Let the block use the time that was reserved, and carry on after it if the limit is reached."""
        self._reserving = False
        try:
            with self.share(1):
                yield
        finally:
            self._reserving = True

    def reserve(self, seconds: float) -> None:
        """Keep so much of the limit free for what follows the solve."""
        self._reserved_s = max(self._reserved_s, seconds)

    def catching_interrupts(self) -> AbstractContextManager[None]:
        """Turn the first Ctrl-C into a request to stop. A second one raises as usual."""

        def request_stop(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        return on_interrupt(request_stop)
