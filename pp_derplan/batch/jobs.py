"""A piece of work for a worker, and what comes back from it."""

import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from pp_derplan.errors import InputError, PlanningError, PlanningWarning

Job = Callable[[], Any]

#: Pyomo and the warning filters are not safe in threads, and a Dask worker may have several.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class Result:
    """A job's value, or the reason why it has none."""

    value: Any = None
    reason: str = ""
    #: The problems of an ``InputError``, if that was the reason.
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of_error(cls, error: BaseException) -> "Result":
        reason = str(error) if isinstance(error, PlanningError) else f"{type(error).__name__}: {error}"
        return cls(reason=reason or repr(error), problems=error.problems if isinstance(error, InputError) else [])


def attempt(job: Job) -> Result:
    """Run a job, and keep its error or its warnings as text, which any process can read."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PlanningWarning)
        try:
            value = job()
        except Exception as error:
            return Result.of_error(error)
    ours = [str(warning.message) for warning in caught if issubclass(warning.category, PlanningWarning)]
    return Result(value, warnings=list(dict.fromkeys(ours)))


def attempt_on_one_core(job: Job) -> Result:
    with _ONE_AT_A_TIME, threadpool_limits(1):
        return attempt(job)


def attempt_packed(packed_job: bytes) -> Result:
    """Jobs travel as bytes, so that one that a worker cannot unpack fails like any other."""
    unpacked = attempt(lambda: cloudpickle.loads(packed_job))
    return unpacked if unpacked.reason else attempt_on_one_core(unpacked.value)
