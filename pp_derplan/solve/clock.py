"""Spends a run's time. The time limit and Ctrl-C both stop the work at its next safe point.

Every decision that depends on the time is made here, and none is made in the first third of the limit. So a run that
ends within that third gives the same plan on any machine.
"""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from enum import Enum

from pp_derplan.interrupts import on_interrupt

#: The share of the limit within which no work is cut short, and no choice is made to save time.
UNHURRIED_SHARE = 1 / 3
#: After Ctrl-C, the seconds that are spent on an upper bound for the best design so far.
_AFTER_INTERRUPT_S = 2
#: A proof by policies gives no bound until it is done, and takes up to this share of the time spent before it.
_SLOW_PROOF_SHARE = 0.7
#: A revision voids the upper bound, so it needs this share of the time spent to be left; by whether the proof is slow.
_REVISION_SHARES = {False: 0.5, True: 1.0}
#: In durations of an AC check: a correction and the check of what it leads to; and a whole search and proof after one.
_ROUND_CHECKS, _SEARCH_CHECKS = 3, 8
#: The same in shares of the limit, for two rounds of correction. A round has a search too, however quick the check is.
_LAST_ROUNDS_SHARE = 0.25
#: Work that must be repeated for the final design is kept so many times its duration.
_RESERVE_FACTOR = 1.5
#: An optional check is still begun up to this multiple of the limit.
_OVERRUN = 1.03
#: The share of the limit that islands leave for merging their plans, and for the last one's overrun.
_MERGING_SHARE = 0.02


class OutOfTime(Exception):
    """The time for the current piece of work is over."""


class Work(Enum):
    """Each piece of work may take this share of the time that remains."""

    #: Work on the side, such as moving and resizing a design that has been found.
    POLISH = 0.3
    #: A search whose limits may still be corrected, after which it starts again.
    DRAFT = 0.35
    SEARCH = 0.5
    #: The master's LP within a search, and the improvement of a policy.
    RELAXATION = 0.6
    #: A search, master or proof after which little else has to follow.
    CLOSING = 0.8
    REST = 1.0


class Clock:
    def __init__(self, whole: "Clock | None" = None) -> None:
        """The clock of a part hears the Ctrl-C of the ``whole``, and tells that one when it runs out."""
        self._start = time.perf_counter()
        self._whole = whole
        self._run: Clock = whole._run if whole else self
        self._limit_s = self._deadline_s = self._unhurried_s = math.inf
        self._interrupted = self._grace = False
        self._reserved_s, self._reserving, self._check_s = 0.0, True, 0.0
        self._parts_end_s = math.inf
        #: Whether any work was cut short, after which a result may depend on the machine.
        self.ran_out = False
        #: Whether the proof will be by policies, for which searches must leave time.
        self.proves_slowly = False

    def set_limit(self, limit_s: float | None) -> None:
        """Counted from the clock's start."""
        self._limit_s = self._deadline_s = math.inf if limit_s is None else limit_s
        self._unhurried_s, self._parts_end_s = UNHURRIED_SHARE * self._limit_s, (1 - _MERGING_SHARE) * self._limit_s

    def part(self, share: float) -> "Clock":
        """One for an island or a layout, with a share of the time that remains. It is unhurried while this one is."""
        now_s, part = self.elapsed_s, Clock(self)
        if self.interrupted:
            self._parts_end_s, self._unhurried_s = min(self._parts_end_s, now_s + _AFTER_INTERRUPT_S), 0
        part.set_limit(max(share * (self._parts_end_s - now_s), _RESERVE_FACTOR * (self._unhurried_s - now_s), 0))
        part._unhurried_s = max(part._unhurried_s, self._unhurried_s - now_s)
        return part

    @property
    def elapsed_s(self) -> float:
        return time.perf_counter() - self._start

    @property
    def interrupted(self) -> bool:
        return self._run._interrupted

    def interrupt(self) -> None:
        self._run._interrupted = True

    @property
    def stop_reason(self) -> str:
        """The status of a plan that has not met its gap."""
        return "interrupted" if self.interrupted else "time_limit" if self.ran_out else "stalled"

    @property
    def remaining_s(self) -> float:
        """For the current piece of work."""
        deadline_s = self._deadline_s
        if self._reserving and deadline_s < math.inf:
            deadline_s = min(deadline_s, max(self._limit_s - self._reserved_s, self._unhurried_s))
        return 0 if self.interrupted and not self._grace else max(deadline_s - self.elapsed_s, 0)

    def has_time(self) -> bool:
        """Whether any is left for the current piece of work."""
        return self._unless_out(self.remaining_s > 0)

    def check(self) -> None:
        if not self.has_time():
            raise OutOfTime

    def note_cut_short(self, is_so: bool = True) -> None:
        self.ran_out |= is_so
        if self._whole is not None:
            self._whole.note_cut_short(is_so)

    def _unless_out(self, allowed: bool) -> bool:
        self.note_cut_short(not allowed)
        return allowed

    @property
    def is_unhurried(self) -> bool:
        return self.elapsed_s < self._unhurried_s and not self.interrupted

    @property
    def has_time_left(self) -> bool:
        """Of the whole limit. Unlike ``has_time``, asking cuts nothing short."""
        return self.elapsed_s < self._limit_s and not self.interrupted

    def _fits(self, n_checks: float) -> bool:
        return self.is_unhurried or self.elapsed_s + n_checks * self._check_s < self._limit_s

    def allows_revision(self, is_needed: bool = False) -> bool:
        """Whether there is time to change the study, search again, and prove the result.

        A revision ``is_needed`` while no design holds in AC. That comes before the proof, so one more round will do.
        """
        proof_s = _REVISION_SHARES[self.proves_slowly] * self.elapsed_s
        with_proof = self.is_unhurried or (self.remaining_s > proof_s and self._fits(_SEARCH_CHECKS))
        return self._unless_out(with_proof or (is_needed and self._fits(_ROUND_CHECKS) and not self.interrupted))

    @property
    def is_last_correction(self) -> bool:
        """Whether a correction should overshoot, since there will be no time for another."""
        is_late = not self.is_unhurried and self.elapsed_s > (1 - _LAST_ROUNDS_SHARE) * self._limit_s
        return is_late or not self._fits(2 * _ROUND_CHECKS)

    def allows_check(self) -> bool:
        """For a slow check without which there is still a plan."""
        return self._unless_out(self.is_unhurried or self.elapsed_s < _OVERRUN * self._limit_s)

    @contextmanager
    def share(self, work: Work, is_needed: bool = False) -> Iterator[None]:
        """Give the block its share of the time that remains, and carry on after it if that runs out.

        Work that ``is_needed`` for a usable plan may also take the time that is reserved.
        """
        outer, self._reserving = self._reserving, self._reserving and not is_needed
        now_s, left_s = self.elapsed_s, self.remaining_s
        for_proof_s = _SLOW_PROOF_SHARE * now_s if self.proves_slowly and work in (Work.DRAFT, Work.SEARCH) else 0
        deadline_s = max(now_s + work.value * max(left_s - for_proof_s, 0), min(self._unhurried_s, now_s + left_s))
        try:
            with self._until(deadline_s, self._grace):
                yield
        except OutOfTime:
            pass
        except KeyboardInterrupt:
            if self.interrupted:
                raise
            self.interrupt()
        finally:
            self._reserving = outer

    @contextmanager
    def among(self, count: int) -> Iterator[None]:
        """Like ``share``, for the first of so many like pieces of work. Most need less, so it may take two parts."""
        now_s, left_s = self.elapsed_s, self.remaining_s
        deadline_s = max(now_s + left_s * 2 / (count + 1), min(self._unhurried_s, now_s + left_s))
        with self._until(deadline_s, self._grace), suppress(OutOfTime):
            yield

    @contextmanager
    def after_interrupt(self) -> Iterator[None]:
        """Give the block a few seconds although Ctrl-C was pressed."""
        with self._until(min(self.elapsed_s + _AFTER_INTERRUPT_S, self._deadline_s), True), self.share(Work.REST):
            yield

    def suspended(self) -> AbstractContextManager[None]:
        """For the little work without which there is no result at all."""
        return self._until(math.inf, True)

    @contextmanager
    def _until(self, deadline_s: float, grace: bool) -> Iterator[None]:
        outer = self._deadline_s, self._grace
        self._deadline_s, self._grace = deadline_s, grace
        try:
            yield
        finally:
            self._deadline_s, self._grace = outer

    @contextmanager
    def reserving(self, times: float = _RESERVE_FACTOR, is_ac_check: bool = False) -> Iterator[None]:
        """Time a block of work that the final design will need too, and keep so many ``times`` as much free for it.

        What would take a quarter of the limit is not waited for, unless it is no more than the block itself.
        """
        start_s = self.elapsed_s
        yield
        seconds = self.elapsed_s - start_s
        if times <= _RESERVE_FACTOR or times * seconds < self._limit_s / 4:
            self._reserved_s = max(self._reserved_s, times * seconds)
        self._check_s = seconds if is_ac_check else self._check_s

    def reserve_for_results(self) -> None:
        """Tabulating a design takes about as long as setting up has."""
        self._reserved_s = max(self._reserved_s, min(self.elapsed_s, self._limit_s / 10))

    def catching_interrupts(self) -> AbstractContextManager[None]:
        """Turn the first Ctrl-C into a request to stop. A second one raises as usual."""

        def request_stop(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupt()

        return on_interrupt(request_stop)
