"""Who answers Ctrl-C, also while a process starts. This module must import nothing that is slow to load."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

#: What a shell reports after Ctrl-C.
INTERRUPTED_STATUS = 130
_PARENT_CHECK_S = 1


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
