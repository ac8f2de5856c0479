"""One table of a study file, which knows where it stands and names that in its problems."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pp_derplan.errors import InputError, Problems, rewording, suggestion

#: The library's remedies are written for Python.
_IN_TOML = {
    "True or False": "true or false, without quotes",
    "or None to keep all": 'or "all"',
    "vm_band_pu=(low, high)": "vm_band_pu = [low, high]",
    "(low, high), such as (0.98, 1.02)": "[low, high], such as [0.98, 1.02]",
    "cumulative=True": "cumulative=true",
    "create_pv_candidates, create_storage_candidates": "[[pv_candidates]], [[storage_candidates]]",
    "create_line_upgrades or offer_upgrades": "[[line_upgrades]] or [offer_upgrades]",
}


@dataclass(frozen=True)
class Section:
    """A reader notes each bad value in ``problems`` and carries on, so that all are found."""

    name: str
    values: Mapping[str, Any]
    problems: Problems

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def report(self, problem: str) -> None:
        self.problems.append(self._located(problem))

    @contextmanager
    def collect(self) -> Iterator[None]:
        """Take over the problems of an ``InputError`` raised in the block, and carry on after it."""
        with self.problems.collect(), rewording(self._located):
            yield

    def allow(self, known: Iterable[str], elsewhere: Mapping[str, Iterable[str]] | None = None) -> None:
        """Report unknown keys. ``elsewhere`` has the keys of other places, for a key that is only misplaced."""
        names = list(known)
        for key in self.values:
            if key not in names:
                home = next((place for place, keys in (elsewhere or {}).items() if key in keys), None)
                self.report(f"There is no key {key!r} here. {f'Move it {home}.' if home else suggestion(key, names)}")

    def among(self, keys: Iterable[str]) -> dict[str, Any]:
        return {key: self.values[key] for key in keys if key in self.values}

    def text(self, key: str) -> str:
        if key not in self.values:
            raise InputError(f'The key {key} is missing. Add {key} = "...".')
        if not isinstance(self.values[key], str):
            raise InputError(f"{key} is {self.values[key]!r}. Give text in quotes.")
        return self.values[key]

    def choice(self, key: str, known: Iterable[str]) -> str:
        if (value := self.text(key)) not in known:
            raise InputError(f"{key} = {value!r} is unknown. {suggestion(value, known)}")
        return value

    def one_of(self, *keys: str) -> str:
        """Which of these keys is given."""
        given = [key for key in keys if key in self.values]
        if len(given) != 1:
            found = f"It has {' and '.join(given)}. " if given else ""
            raise InputError(f"{found}Give exactly one of the keys {', '.join(keys)}.")
        return given[0]

    def table(self, key: str) -> "Section":
        """The table under this key; an empty one if there is none."""
        values = self.values.get(key, {})
        if not isinstance(values, dict):
            self.report(f"{key} must be one table. Write [{self._path(key)}] on a line, and its keys below.")
            values = {}
        return Section(self._path(key), values, self.problems)

    def tables(self, key: str) -> list["Section"]:
        """The tables under this key, whether there is one or a list. Text is short for a table that names a file."""
        given = self.values.get(key, [])
        entries = given if isinstance(given, list) else [given]
        entries = [{"file": entry} if isinstance(entry, str) else entry for entry in entries]
        if not all(isinstance(entry, dict) for entry in entries):
            self.report(f"{key} is {given!r}. Give a file's name in quotes, or a table of keys.")
            return []
        return [
            Section(self._path(key) + (f" no. {number}" if len(entries) > 1 else ""), entry, self.problems)
            for number, entry in enumerate(entries, start=1)
        ]

    def _path(self, key: str) -> str:
        return f"{self.name}.{key}" if self.name else key

    def _located(self, problem: str) -> str:
        for python, toml in _IN_TOML.items():
            problem = problem.replace(python, toml)
        return f"[{self.name}] {problem}" if self.name else problem
