"""Writing a file so that it is either whole or untouched, and so that its text stays text."""

import os
import uuid
from pathlib import Path

from pp_derplan.errors import InputError

#: A spreadsheet takes a cell that begins so for a formula.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def as_text(cell: object) -> object:
    """A table's cell that no spreadsheet will run."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA) else cell


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write beside the target, then rename over it. Text is stored as UTF-8."""
    target = Path(path)
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            draft.replace(target)
        finally:
            if draft.exists():
                draft.unlink()
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror}. Choose a writable file in an existing folder."
        ) from error
