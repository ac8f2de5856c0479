"""Writing a file so that it is either whole or untouched, and so that its text stays text."""

import itertools
import os
import uuid
from pathlib import Path

from pp_derplan.arguments import require_path
from pp_derplan.errors import InputError

#: A spreadsheet takes a cell that begins so for a formula.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
CLOSE_IT = "If another program has the file open, close it there."


def as_text(cell: object) -> object:
    """A table's cell that no spreadsheet will run."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA) else cell


class NotReplaced(InputError):
    """A file could not be replaced. It is as it was, and the new content is in ``kept``."""

    kept: Path


def unused_name(stem: str, suffix: str = "") -> Path:
    """``stem``, or else the first of ``stem-2``, ``stem-3``, ... that does not exist, each with the suffix."""
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(Path(name + suffix) for name in names if not os.path.lexists(name + suffix))


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write beside the target, then rename over it. Text is stored as UTF-8."""
    require_path(path)
    target = Path(path)
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            _replace(target, draft)
        finally:
            if draft.exists():
                draft.unlink()
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror}. Choose a writable file in an existing folder."
        ) from error


def _replace(target: Path, draft: Path) -> None:
    """Windows refuses to replace a file that another program has open."""
    try:
        draft.replace(target)
    except OSError as error:
        if not os.path.isfile(target):  # noqa: PTH113 (unlike Path.is_file, it never raises)
            raise
        kept = draft.rename(unused_name(str(target.with_suffix("")), target.suffix))
        refusal = NotReplaced(
            f"Cannot write {target}: {error.strerror}. It is unchanged, and the new one is {kept}. {CLOSE_IT}"
        )
        refusal.kept = kept
        raise refusal from error
