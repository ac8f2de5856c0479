"""The hidden folder that results are written to first. However a run ends, it does not stay for good."""

import os
import platform
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO

from pp_derplan.interrupts import before_termination

_PREFIX = ".pp-derplan-"
#: A draft has this file until it is whole, and its run holds a lock on it. The system frees the lock of a killed run.
_UNFINISHED = ".unfinished"


@contextmanager
def new_draft(target: Path) -> Iterator[Path]:
    """A folder on the target's file system, where renaming is atomic. It is removed unless the block succeeds."""
    draft = _nearest_existing(target) / f"{_PREFIX}{uuid.uuid4().hex}"
    remove = partial(shutil.rmtree, draft, ignore_errors=True)
    with before_termination(remove):
        try:
            draft.mkdir()
            with (draft / _UNFINISHED).open("wb", buffering=0) as mark:
                # Where files cannot be locked, the mark stays empty, and no other run takes the draft for abandoned.
                with suppress(OSError):
                    _lock(mark)
                    mark.write(_signature())
                yield draft
                mark.truncate(0)
        except BaseException:
            remove()
            raise
        # An emptied mark means nothing, so one that a virus scanner holds on to must not cost the results.
        with suppress(OSError):
            os.remove(mark.name)  # noqa: PTH107


def remove_abandoned_drafts(target: Path) -> None:
    """Those in and beside the target whose runs were killed before they could tidy up."""
    for home in {_nearest_existing(target), _nearest_existing(target.absolute().parent)}:
        for path in home.glob(f"{_PREFIX}*/{_UNFINISHED}"):
            with suppress(OSError):
                with path.open("r+b") as mark:
                    _lock(mark)
                    is_abandoned = mark.read() == _signature()
                if is_abandoned:
                    # Windows refuses this while the draft's run has the file open, which takes the place of the lock.
                    path.unlink()
                    shutil.rmtree(path.parent)


def _nearest_existing(target: Path) -> Path:
    return next(path for path in [target.absolute(), *target.absolute().parents] if path.exists())


def _signature() -> bytes:
    """Names the machine, because a shared disk may not pass its locks on to the others."""
    return f"Being written on {platform.node()}\n".encode()


def _lock(mark: IO[bytes]) -> None:
    """Raises ``OSError`` if another run holds the lock."""
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(mark, fcntl.LOCK_EX | fcntl.LOCK_NB)
