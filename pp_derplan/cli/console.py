"""What the terminal shows, and the exit statuses."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

import typer

from pp_derplan.interrupts import INTERRUPTED_STATUS


class Status(IntEnum):
    SUCCESS = 0
    FAILURE = 1
    BAD_INPUT = 2
    LIMITS_BROKEN = 3
    INTERRUPTED = INTERRUPTED_STATUS


def say(text: object, *, err: bool = False) -> None:
    """Names from a net may hold signs that not every console can print."""
    encoding = getattr(sys.stderr if err else sys.stdout, "encoding", None) or "utf-8"
    typer.echo(str(text).encode(encoding, errors="replace").decode(encoding), err=err)


def _not_about_numba(record: logging.LogRecord) -> bool:
    """Some built-in nets run a power flow, which advises to install numba. Planning would gain nothing by it."""
    return "numba" not in record.getMessage()


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show warnings and the planner's errors as lines of text. Any other error is a bug, and keeps its traceback."""
    # The errors derive from pandapower's, which the help must not wait for.
    from pp_derplan.errors import InputError, PlanningError, PlanningWarning

    logging.getLogger("pandapower.auxiliary").addFilter(_not_about_numba)
    shown = set()

    def show_once(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say(f"Warning: {message}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", PlanningWarning)
        # These are meant for the programmers of the libraries' callers.
        warnings.simplefilter("ignore", FutureWarning)
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.showwarning = show_once
        try:
            yield
        except PlanningError as error:
            say(f"Error: {error}", err=True)
            raise typer.Exit(Status.BAD_INPUT if isinstance(error, InputError) else Status.FAILURE) from None
        except KeyboardInterrupt:
            say("Interrupted.", err=True)
            raise typer.Exit(Status.INTERRUPTED) from None
