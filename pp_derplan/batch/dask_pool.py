"""The workers of a Dask cluster. Dask places the jobs, and moves those of a worker that dies."""

import asyncio
import time
from collections.abc import Collection
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from pp_derplan.batch.jobs import attempt_packed
from pp_derplan.errors import InputError, PlanningError, warn

#: How often the workers are counted while no job finishes.
_WAIT_S = 1.0
#: A nanny restarts a dead worker sooner than this.
_WARN_AFTER_S = 10.0
#: How long a cluster may be without workers, unless Dask's own setting says otherwise.
_PATIENCE = "10 minutes"
_PATIENCE_SETTING = "distributed.scheduler.no-workers-timeout"


class DaskPool:
    #: One job waits behind each that runs, so that no worker idles and an adaptive cluster sees a reason to grow.
    jobs_per_worker = 2

    def __init__(self, client: Any) -> None:
        try:
            import dask
            import distributed
        except ImportError as error:
            raise InputError("client needs Dask. Install it: pip install 'dask[distributed]'.") from error
        if not isinstance(client, str | distributed.Client):
            raise InputError(f"client is a {type(client).__name__}. Give a Dask Client or its scheduler's address.")
        self.deaths: tuple[type[BaseException], ...] = (distributed.KilledWorker,)
        self._patience_s = dask.utils.parse_timedelta(dask.config.get(_PATIENCE_SETTING, None) or _PATIENCE)
        self._ours = isinstance(client, str)
        self._tasks: dict[Future, Any] = {}
        self._client: Any
        try:
            self._client = distributed.Client(client, set_as_default=False) if isinstance(client, str) else client
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {client!r} ({error}). Check the address.") from error
        if self._client.status != "running":
            raise InputError(f"The Dask client is {self._client.status}. Give one that is connected.")

    def n_workers(self) -> int:
        return max(self._count_workers(), 1)

    def submit(self, packed_job: bytes) -> Future:
        """Done when the result is here. Dask's own future is done earlier, while its worker can still lose it."""
        task = self._client.submit(attempt_packed, packed_job, pure=False)
        future = asyncio.run_coroutine_threadsafe(_fetched(task), self._client.loop.asyncio_loop)
        self._tasks[future] = task
        return future

    def wait(self, futures: Collection[Future]) -> Collection[Future]:
        last_seen_s, warned = time.monotonic(), False
        while not (done := wait(futures, _WAIT_S, FIRST_COMPLETED).done):
            if self._count_workers():
                last_seen_s, warned = time.monotonic(), False
            deserted_s = time.monotonic() - last_seen_s
            if deserted_s > self._patience_s:
                raise PlanningError(
                    f"The Dask cluster has had no worker for {self._patience_s:g} s. Start workers and run the batch "
                    f"again. To wait longer, raise Dask's setting {_PATIENCE_SETTING}."
                )
            if deserted_s > _WARN_AFTER_S and not warned:
                warned = True
                warn(f"The Dask cluster has no worker. Start one: the batch waits {self._patience_s:g} s for it.")
        tasks = [self._tasks.pop(future) for future in done]
        if any(task.cancelled() for task in tasks) or any(future.cancelled() for future in done):
            raise _dropped("its jobs were cancelled")
        return done

    def close(self, unfinished: Collection[Future]) -> None:
        for future in unfinished:
            future.cancel()
        if self._ours:
            self._client.close()
        elif self._tasks and self._client.status == "running":
            self._client.cancel(list(self._tasks.values()))

    def _count_workers(self) -> int:
        if self._client.status != "running":
            raise _dropped(f"the client is {self._client.status}")
        try:
            return len(self._client.nthreads())
        except Exception as error:
            raise _dropped(repr(error)) from error


async def _fetched(task: Any) -> Any:
    return await task


def _dropped(why: str) -> PlanningError:
    return PlanningError(f"The Dask cluster dropped the batch ({why}). Run it again.")
