"""Worker processes on this machine. Loky starts them without importing the caller's script, so it needs no guard."""

import os
import signal
import threading
import time
from collections.abc import Collection
from concurrent.futures import FIRST_COMPLETED, Future, wait

from loky import BrokenProcessPool, ProcessPoolExecutor
from tqdm import tqdm

from pp_derplan.batch.jobs import attempt_packed

_PARENT_CHECK_S = 1


class LocalPool:
    """Each worker has an executor of its own, because a death breaks an executor with all the jobs in it."""

    deaths: tuple[type[BaseException], ...] = (BrokenProcessPool,)
    jobs_per_worker = 1

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._idle: list[ProcessPoolExecutor] = []
        self._busy: dict[Future, ProcessPoolExecutor] = {}

    def n_workers(self) -> int:
        return self._workers

    def submit(self, packed_job: bytes) -> Future:
        executor = self._idle.pop() if self._idle else _new_worker()
        try:
            future = executor.submit(attempt_packed, packed_job)
        except BrokenProcessPool:
            executor.shutdown(kill_workers=True)
            return self.submit(packed_job)
        self._busy[future] = executor
        return future

    def wait(self, futures: Collection[Future]) -> Collection[Future]:
        done = wait(futures, return_when=FIRST_COMPLETED).done
        self._idle += [self._busy.pop(future) for future in done]
        return done

    def close(self, unfinished: Collection[Future]) -> None:
        for executor in [*self._idle, *self._busy.values()]:
            executor.shutdown(kill_workers=True)


def _new_worker() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, initializer=_follow, initargs=(os.getpid(),))


def _follow(parent_pid: int) -> None:
    """Leave Ctrl-C to the parent, and end if the parent is killed."""

    def watch() -> None:
        while os.getppid() == parent_pid:
            time.sleep(_PARENT_CHECK_S)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # tqdm's own lock is a semaphore of the system, which a killed worker would leak.
    tqdm.set_lock(threading.RLock())
    # On Windows a launcher may stand between the two, and an orphan keeps its parent's id.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
