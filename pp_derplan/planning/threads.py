"""Maps a function over scenarios or blocks of days on all cores. HiGHS releases Python's lock while it solves."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cached_property
from threading import Lock

from threadpoolctl import ThreadpoolController

from pp_derplan.solve import highs


class _OneBlasThread:
    """Our products of matrices are small, and after each one a threaded BLAS spins on the cores that the LPs need.

    The limit is the whole process's, so of plans that overlap in a user's threads, the last to end lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._lift = Lock(), 0, ExitStack()

    @cached_property
    def _libraries(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._lift.enter_context(self._libraries.limit(limits=1))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._lift.close()


one_blas_thread = _OneBlasThread()


@contextmanager
def threaded(allowed: int | None, useful: int) -> Iterator[Callable]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if (threads := min(allowed or cores, useful)) <= 1:
        yield map
        return
    with ThreadPoolExecutor(threads, initializer=highs.allow_threads, initargs=(1,)) as pool:

        def each(function: Callable, *iterables: Iterable) -> list:
            # All must have ended before an error passes on, or an LP would be in use when its next turn comes.
            futures = [pool.submit(function, *arguments) for arguments in zip(*iterables, strict=True)]
            wait(futures)
            return [future.result() for future in futures]

        yield each
