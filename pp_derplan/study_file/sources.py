"""The files that a study names: where they are, their digests, and what was understood of them."""

import hashlib
import re
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath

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
        return {self.shown(name): hashlib.sha256(path.read_bytes()).hexdigest() for name, path in self.files.items()}

    def shown(self, name: str) -> str:
        """What results call a file. A full path is cut to the name, with a number if that is taken."""
        if not _is_full(name):
            return name
        short = PureWindowsPath(name).name
        alike = [each for each in self.files if _is_full(each) and PureWindowsPath(each).name == short]
        number = alike.index(name) + 1 + (short in self.files)
        return short if number == 1 else f"{short} ({number})"

    def without_paths(self, text: str) -> str:
        """A message, with each of the files called as in the results."""
        names = {spelling: name for name, path in self.files.items() for spelling in (str(path), name)}
        pattern = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        return re.sub(pattern, lambda match: self.shown(names[match[0]]), text)


def _is_full(name: str) -> bool:
    """Whether it starts at a root or a drive, on any system."""
    return bool(PureWindowsPath(name).anchor)


def as_text(content: bytes, path: Path, encoding: str | None = None) -> str:
    guesses: list[str] = []
    text = decoded(content, encoding, guesses)
    if guesses:
        message = f"{path.name} is not UTF-8 and is read as cp1252. If names look wrong, save it as UTF-8."
        warn(message)
    return text.lstrip("\ufeff")
