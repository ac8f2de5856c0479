"""The workers of a Dask cluster. Dask places the jobs, and moves those of a worker that dies."""

from collections.abc import Collection
from typing import Any

from pp_derplan.batch.jobs import attempt_packed
from pp_derplan.errors import InputError, PlanningError


class DaskPool:
    #: One job waits behind each that runs, so that no worker idles and an adaptive cluster sees a reason to grow.
    jobs_per_worker = 2

    def __init__(self, client: Any) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError("client needs Dask. Install it: pip install 'dask[distributed]'.") from error
        if not isinstance(client, str | distributed.Client):
            raise InputError(f"client is a {type(client).__name__}. Give a Dask Client or its scheduler's address.")
        self.deaths: tuple[type[BaseException], ...] = (distributed.KilledWorker,)
        self._wait, self._ours = distributed.wait, isinstance(client, str)
        self._client: Any
        try:
            self._client = distributed.Client(client, set_as_default=False) if isinstance(client, str) else client
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {client!r} ({error}). Check the address.") from error
        if self._client.status != "running":
            raise InputError(f"The Dask client is {self._client.status}. Give one that is connected.")

    def n_workers(self) -> int:
        return max(len(self._client.nthreads()), 1)

    def submit(self, packed_job: bytes) -> Any:
        return self._client.submit(attempt_packed, packed_job, pure=False)

    def wait(self, futures: Collection[Any]) -> Collection[Any]:
        with self._client.as_current():
            try:
                return self._wait(list(futures), return_when="FIRST_COMPLETED").done
            except Exception as error:
                raise PlanningError(f"The Dask cluster dropped the batch ({error!r}). Run it again.") from error

    def close(self, unfinished: Collection[Any]) -> None:
        if self._ours:
            self._client.close()
        elif unfinished and self._client.status == "running":
            self._client.cancel(list(unfinished))
