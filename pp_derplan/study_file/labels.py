"""Rows of a net's table, as a study file refers to them: a whole number is an index, and text is a name."""

import re
from collections import defaultdict
from collections.abc import Mapping

from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, checked_each, suggestion
from pp_derplan.profiles.reading.table import comparable
from pp_derplan.profiles.series import listed

#: A longer list of names hides the message.
_MAX_OFFERED = 10


class Labels:
    def __init__(self, net: pandapowerNet, table: str) -> None:
        self._where, self._rows = f"net.{table}", net[table]
        self._names = self._rows["name"].dropna().astype(str) if "name" in self._rows else {}
        self._named = defaultdict(list)
        for index, name in self._names.items():
            self._named[comparable(name)].append(index)

    def find(self, label: object) -> int:
        if isinstance(label, str):
            return self._by_name(label)
        if type(label) is not int or label not in self._rows.index:
            raise InputError(f"{label!r} is no index of {self._where}. It has {listed(self._rows.index) or 'none'}.")
        return label

    def find_all(self, label: object) -> list[int]:
        """Here a name stands for every row that has it."""
        named = self._named.get(comparable(label), []) if isinstance(label, str) else []
        return [int(index) for index in named] or [self.find(label)]

    def _by_name(self, name: str) -> int:
        found = self._named.get(comparable(name), [])
        if len(found) > 1:
            raise InputError(f"Several rows of {self._where} are named {name!r}. Give an index: {listed(found)}.")
        if not found:
            remedy = suggestion(name, dict.fromkeys(self._names))
            if not (remedy.startswith("Did") or 0 < len(self._names) <= _MAX_OFFERED):
                remedy = "Give one of its names, or an index without quotes."
            raise InputError(f"No row of {self._where} is named {name!r}. {remedy}")
        return int(found[0])


def find_rows(net: pandapowerNet, table: str, given: object) -> list[int]:
    """The indices for one label or a list of them."""
    return checked_each(Labels(net, table).find, given if isinstance(given, list) else [given])


def as_written(problem: str, table: str, noun: str, written: Mapping[int, int]) -> str:
    """Checks name rows of a table that the user has not seen. Here "line_upgrade 0, 1: …" becomes "line 7, 9: …"."""

    def renamed(match: re.Match[str]) -> str:
        rows = [int(index) for index in match[1].split(", ")]
        return f"{noun} {', '.join(dict.fromkeys(str(written.get(row, row)) for row in rows))}"

    return re.sub(rf"^{table} (\d+(?:, \d+)*)", renamed, problem)
