"""The arguments of ``read_profile``, checked before the file is opened."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from pp_derplan.errors import Problems, suggestion
from pp_derplan.profiles.clock import parse_zone
from pp_derplan.profiles.reading.units import unit_from_argument

CHOICES = {
    "kind": ("load", "pv", "price"),
    "long_gaps": ("refuse", "drop"),
    "skipped_hour": ("refuse", "drop"),
    "element": ("load", "sgen"),
}
OPTIONAL_CHOICES = {
    "stamps": ("start", "end"),
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "match_by": ("index", "name"),
}


@dataclass(frozen=True)
class Request:
    """What the user asked for. ``None`` leaves the matter to the file."""

    kind: str
    column: str | int | list[str | int] | None
    unit: str | None
    timezone: str | None
    stamps: str | None
    rows: str | int | list[str | int] | None
    time_column: str | int | None
    sheet: str | None
    date_order: str | None
    decimal: str | None
    encoding: str | None
    installed_kw: float | None
    cumulative: bool | None
    skipped_hour: str
    max_gap_hours: float | None
    long_gaps: str
    net: Any
    element: str
    match_by: str | None

    def __post_init__(self) -> None:
        problems = Problems([*self._unknown_choices(), *self._wrong_types(), *self._bad_numbers(), *self._misfits()])
        if self.timezone is not None:
            with problems.collect():
                parse_zone(self.timezone)
        if isinstance(self.unit, str) and self.kind in CHOICES["kind"]:
            with problems.collect():
                unit_from_argument(self.unit, self.kind)
        problems.raise_if_any()

    @property
    def wants_generation(self) -> bool:
        return self.kind == "pv" or self.element == "sgen"

    def _unknown_choices(self) -> list[str]:
        given = {name: known for name, known in OPTIONAL_CHOICES.items() if getattr(self, name) is not None}
        return [
            f"{name}={getattr(self, name)!r} is unknown. {suggestion(getattr(self, name), known)}"
            for name, known in (CHOICES | given).items()
            if getattr(self, name) not in known
        ]

    def _wrong_types(self) -> list[str]:
        wanted = {
            "column": (_is_labels, "a name, or a position counted from 1"),
            "rows": (_is_labels, "a label, or a list of labels"),
            "time_column": (_is_label, "a name, or a position counted from 1"),
            "unit": (_is_text, "text such as 'kWh'"),
            "sheet": (_is_text, "the name of a sheet"),
            "encoding": (_is_text, "text such as 'cp1250'"),
            "cumulative": (lambda value: isinstance(value, bool), "true or false"),
        }
        return [
            f"{name}={getattr(self, name)!r} cannot be used. Give {form}."
            for name, (fits, form) in wanted.items()
            if getattr(self, name) is not None and not fits(getattr(self, name))
        ]

    def _bad_numbers(self) -> list[str]:
        problems = []
        if self.max_gap_hours is not None and not (_is_number(self.max_gap_hours) and self.max_gap_hours >= 0):
            problems.append(f"max_gap_hours={self.max_gap_hours!r} cannot be used. Give a number, 0 or more.")
        if self.installed_kw is not None and not (_is_number(self.installed_kw) and self.installed_kw > 0):
            problems.append(f"installed_kw={self.installed_kw!r} cannot be used. Give a number above 0.")
        return problems

    def _misfits(self) -> list[str]:
        problems = []
        if self.installed_kw is not None and self.kind != "pv":
            problems.append("installed_kw only applies to kind='pv'. Leave it out.")
        if self.net is None:
            return problems
        if self.kind != "load":
            problems.append("net= reads a table of powers in MW. Pass kind='load', also for element='sgen'.")
        elif not (isinstance(self.net, dict) and "load" in self.net and "sgen" in self.net):
            problems.append(f"net is of type {type(self.net).__name__}. Give a pandapower net.")
        return problems


def as_list(labels: str | int | list[str | int]) -> list[str | int]:
    return list(labels) if isinstance(labels, list | tuple) else [labels]


def _is_text(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _is_label(value: object) -> bool:
    return _is_text(value) or (isinstance(value, Integral) and not isinstance(value, bool))


def _is_labels(value: object) -> bool:
    return _is_label(value) or (isinstance(value, list | tuple) and bool(value) and all(map(_is_label, value)))


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
