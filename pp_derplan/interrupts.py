"""Who answers Ctrl-C and requests to terminate, also while a process starts.

This module must import nothing that is slow to load.
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

#: What a shell reports after Ctrl-C.
INTERRUPTED_STATUS = 130
_PARENT_CHECK_S = 1
#: What a scheduler, ``timeout`` or a closed terminal sends. Windows has only the first.
_TERMINATIONS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def on_interrupt(handler: Callable[..., None]) -> Iterator[None]:
    """Answer Ctrl-C in the block with the handler, unless the program has its own or this is another thread."""
    previous = signal.getsignal(signal.SIGINT)
    ours = threading.current_thread() is threading.main_thread() and previous is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, previous)


@contextmanager
def _on_termination(handler: Callable[..., None]) -> Iterator[None]:
    """A signal that the program ignores or answers itself, as under ``nohup``, is left alone."""
    is_main = threading.current_thread() is threading.main_thread()
    ours = [number for number in _TERMINATIONS if is_main and signal.getsignal(number) is signal.SIG_DFL]
    for number in ours:
        signal.signal(number, handler)
    try:
        yield
    finally:
        for number in ours:
            signal.signal(number, signal.SIG_DFL)


def _terminate(number: int) -> None:
    """End by the signal, so that the sender sees why. A container's first process is immune to it, and exits."""
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
    os._exit(128 + number)


def before_termination(tidy_up: Callable[[], object]) -> AbstractContextManager[None]:
    """If the process is told to terminate during the block, it calls ``tidy_up`` first."""

    def leave(number: int, _: object) -> None:
        tidy_up()
        _terminate(number)

    return _on_termination(leave)


@contextmanager
def delaying_termination() -> Iterator[None]:
    """For a short block that must not be left half done: a request to terminate takes effect after it."""
    received: list[int] = []
    try:
        with _on_termination(lambda number, _: received.append(number)):
            yield
    finally:
        if received:
            _terminate(received[0])


def loading() -> AbstractContextManager[None]:
    """For the command's imports: Ctrl-C ends the process at once, which has nothing to save yet.

    ``KeyboardInterrupt`` would not do, since libraries that are loading swallow it or turn it into other errors.
    """

    def leave(*_: object) -> None:
        try:
            os.write(2, b"Interrupted.\n")
        finally:
            os._exit(INTERRUPTED_STATUS)

    return on_interrupt(leave)


def follow(parent_pid: int) -> None:
    """For a worker, before it loads the planner: leave Ctrl-C to the parent, and end if the parent is killed."""

    def watch() -> None:
        while os.getppid() == parent_pid:
            time.sleep(_PARENT_CHECK_S)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    from tqdm import tqdm

    # tqdm's own lock is a semaphore of the system, which a killed worker would leak.
    tqdm.set_lock(threading.RLock())
    # On Windows a launcher may stand between the two, and an orphan keeps its parent's id.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
