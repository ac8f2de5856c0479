"""Writing a file so that it is either whole or untouched."""

import os
import uuid
from pathlib import Path

from pp_derplan.errors import InputError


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
