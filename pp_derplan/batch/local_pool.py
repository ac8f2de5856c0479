"""Worker processes on this machine. Loky starts them without importing the caller's script, so it needs no guard."""

import os
from collections.abc import Collection
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from loky import BrokenProcessPool, ProcessPoolExecutor

from pp_derplan.batch.jobs import attempt_packed
from pp_derplan.interrupts import follow

#: On Windows, Ctrl-C is seen only between two waits.
_WAIT_S = 0.2


class LocalPool:
    """Each worker has an executor of its own, because a death breaks an executor with all the jobs in it."""

    #: What a future raises when its worker has died.
    deaths: tuple[type[BaseException], ...] = (BrokenProcessPool,)
    jobs_per_worker = 1

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._idle: list[ProcessPoolExecutor] = []
        self._busy: dict[Future, ProcessPoolExecutor] = {}

    def n_workers(self) -> int:
        return self._workers

    def submit(self, packed_job: bytes) -> Future:
        executor = (
            self._idle.pop() if self._idle else ProcessPoolExecutor(1, initializer=follow, initargs=(os.getpid(),))
        )
        try:
            future = executor.submit(attempt_packed, packed_job)
        except BrokenProcessPool:
            executor.shutdown(kill_workers=True)
            return self.submit(packed_job)
        self._busy[future] = executor
        return future

    def wait(self, futures: Collection[Future]) -> Collection[Future]:
        while not (done := wait(futures, _WAIT_S, FIRST_COMPLETED).done):
            pass
        self._idle += [self._busy.pop(future) for future in done]
        return done

    def close(self, unfinished: Collection[Future]) -> None:
        # Loky kills with psutil, which is why that is a requirement. A worker without a job leaves when asked.
        for executor in self._busy.values():
            executor.shutdown(kill_workers=True)
        with ThreadPoolExecutor(self._workers) as together:
            list(together.map(ProcessPoolExecutor.shutdown, self._idle))
