"""``[vary]``: one study with lists of values becomes a study for each combination."""

import copy
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pp_derplan.errors import InputError, Problems, naming, suggestion
from pp_derplan.study_file.document import read_document
from pp_derplan.study_file.layout import TABLES
from pp_derplan.study_file.section import Section

#: More is a slip: it would be weeks of solving.
MAX_VARIANTS = 10_000
#: The keys of these tables may stand in ``[vary]`` without the table's name.
_IMPLIED = ("plan", "uncertainty")
#: A batch only plans, so these tables would not tell its variants apart.
_AFTER_PLANNING = ("evaluation", "sensitivity")


@dataclass(frozen=True)
class Variation:
    """A study file with one choice of its varied values put in."""

    path: Path
    document: dict[str, Any]
    choices: dict[str, Any]

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.choices.items())


def read_variants(path: Path) -> list[Variation]:
    """Every combination, the last key changing fastest. A file without ``[vary]`` has one."""
    document = read_document(path)
    with naming(path):
        lists = _checked_lists(Section("", document, Problems()).table("vary"))
    base = {key: value for key, value in document.items() if key != "vary"}
    combinations = (dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values()))
    return [Variation(path, _with_choices(base, choices), choices) for choices in combinations]


def _checked_lists(section: Section) -> dict[str, list[Any]]:
    lists = dict(_flattened(section.values))
    targets = [_full_key(key) for key in lists]
    known = [f"{table}.{key}" for table, keys in TABLES.items() for key in keys if table not in _AFTER_PLANNING]
    for (key, values), target in zip(lists.items(), targets, strict=True):
        if ".".join(target[:2]) not in known:
            short = [name.split(".")[1] if name.startswith(_IMPLIED) else name for name in known]
            section.report(f"There is no key {key!r} to vary. {suggestion(key, short)}")
        elif not isinstance(values, list) or not values:
            section.report(f"{key} is {values!r}. Give a list of values in [brackets].")
        elif targets.count(target) > 1 or len(set(map(repr, values))) < len(values):
            section.report(f"{key} or one of its values is given twice. Give each once.")
    section.problems.raise_if_any()
    if (count := math.prod(map(len, lists.values()))) > MAX_VARIANTS:
        raise InputError(f"[vary] makes {count:,} combinations, over {MAX_VARIANTS:,}. Vary fewer values.")
    return lists


def _flattened(table: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        yield from _flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


def _full_key(key: str) -> list[str]:
    return next(([table, key] for table in _IMPLIED if key in TABLES[table]), key.split("."))


def _with_choices(base: dict[str, Any], choices: dict[str, Any]) -> dict[str, Any]:
    document = copy.deepcopy(base)
    for key, value in choices.items():
        document = _with_value(document, _full_key(key), value)
    return document


def _with_value(node: Any, keys: list[str], value: Any) -> Any:
    """In a list of tables, each gets the value."""
    if not keys:
        return value
    if isinstance(node, list):
        return [_with_value(entry, keys, value) for entry in node]
    table = node if isinstance(node, dict) else {"file": node} if isinstance(node, str) else {}
    return table | {keys[0]: _with_value(table.get(keys[0]), keys[1:], value)}
