"""Maps a function over scenarios or blocks of days on all cores. HiGHS releases Python's lock while it solves."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

from pp_derplan.solve import highs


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
