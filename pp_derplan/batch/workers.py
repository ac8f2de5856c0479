"""Hands jobs to the workers as these come free. A job that fails, or kills its worker, costs only itself."""

from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import Any, Self, TypeVar

import cloudpickle
import loky
from tqdm import tqdm

from pp_derplan.batch.dask_pool import DaskPool
from pp_derplan.batch.jobs import Job, Result, attempt_on_one_core
from pp_derplan.batch.local_pool import LocalPool
from pp_derplan.errors import Problems
from pp_derplan.planning.progress import watched

Key = TypeVar("Key")
Pool = DaskPool | LocalPool

_DIED = (
    "Its worker died, and again when the case ran alone; most often memory ran out. "
    "Give the workers more, or reduce the study."
)


class Workers:
    """Where jobs run: on a Dask cluster, in local processes, or with ``workers=1`` in this process.

    The workers are there within a ``with`` block, and leaving it stops what they still do.
    """

    def __init__(self, workers: int | None, client: Any, progress: bool | None) -> None:
        problems = Problems()
        if workers is not None and (isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1):
            problems.append(f"workers is {workers!r}. Give a whole number from 1, or leave it out for all cores.")
        if workers is not None and client is not None:
            problems.append("Both workers and client are given. Leave out workers: the cluster has its own.")
        if progress is not None and not isinstance(progress, bool):
            problems.append(f"progress is {progress!r}. Give True or False.")
        problems.raise_if_any()
        self._workers, self._client = workers, client
        self._shown = watched() if progress is None else progress
        self._pool: Pool | None = None
        #: The jobs that the pool has been given and has not answered, and those whose worker died.
        self._running: dict[Any, tuple[Any, bytes]] = {}
        self._lost: list[tuple[Any, bytes]] = []

    def __enter__(self) -> Self:
        if self._client is not None:
            self._pool = DaskPool(self._client)
        elif self._workers != 1:
            self._pool = LocalPool(int(self._workers or loky.cpu_count()))
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.close(self._running)

    def count(self) -> int:
        return 1 if self._pool is None else self._pool.n_workers()

    def bar(self, total: int, unit: str) -> tqdm:
        return tqdm(total=total, unit=unit, disable=not self._shown)

    def run(self, jobs: Iterable[tuple[Key, Job]]) -> Iterator[tuple[Key, Result]]:
        """Results as they come. A job is drawn only when there is room for it."""
        if self._pool is None:
            return ((key, attempt_on_one_core(job)) for key, job in jobs)
        return self._hand_out(self._pool, jobs)

    def _hand_out(self, pool: Pool, jobs: Iterable[tuple[Key, Job]]) -> Iterator[tuple[Key, Result]]:
        for key, job in jobs:
            try:
                packed = cloudpickle.dumps(job)
            except Exception as error:
                yield key, Result(reason=f"It cannot be sent to a worker ({error!r}). Use workers=1.")
                continue
            self._running[pool.submit(packed)] = key, packed
            capacity = pool.n_workers() * pool.jobs_per_worker
            while len(self._running) >= capacity or any(future.done() for future in self._running):
                yield from self._collect(pool)
        while self._running:
            yield from self._collect(pool)
        # The death may have been a neighbour's doing, so each of these gets a second try with no other beside it.
        while self._lost:
            key, packed = self._lost.pop(0)
            self._running[pool.submit(packed)] = key, packed
            yield from self._collect(pool, last_try=True)

    def _collect(self, pool: Pool, last_try: bool = False) -> Iterator[tuple[Any, Result]]:
        for future in pool.wait(self._running):
            key, packed = self._running.pop(future)
            try:
                result = future.result()
            except pool.deaths:
                if not last_try:
                    self._lost.append((key, packed))
                    continue
                result = Result(reason=_DIED)
            except Exception as error:
                result = Result.of_error(error)
            yield key, result
