"""The files that a study names: where they are, their digests, and what was understood of them."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from pp_derplan.errors import InputError, warn
from pp_derplan.profiles.reading.delimited import decoded


@dataclass
class Sources:
    folder: Path
    #: By the name that the study file gives it.
    files: dict[str, Path] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def locate(self, name: str) -> Path:
        if any(character < " " for character in name):
            raise InputError(f"file = {name!r}: a backslash in double quotes is an escape. Write / between folders.")
        # A study written on Windows should run on a cluster.
        self.files[name] = self.folder / name.replace("\\", "/")
        return self.files[name]

    def digests(self) -> dict[str, str]:
        return {name: hashlib.sha256(path.read_bytes()).hexdigest() for name, path in self.files.items()}


def as_text(content: bytes, path: Path, encoding: str | None = None) -> str:
    guesses: list[str] = []
    text = decoded(content, encoding, guesses)
    if guesses:
        message = f"{path} is not UTF-8 and is read as cp1252. If names look wrong, save it as UTF-8."
        warn(message)
    return text.lstrip("\ufeff")
