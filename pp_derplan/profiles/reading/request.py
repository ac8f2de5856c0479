"""One reading of a file: its arguments, checked before the file is opened, and what is understood on the way."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import pandas as pd

from pp_derplan.arguments import is_among
from pp_derplan.errors import InputError, Problems, suggestion
from pp_derplan.profiles.clock import parse_zone
from pp_derplan.profiles.reading.providers import Provider
from pp_derplan.profiles.reading.units import unit_from_argument
from pp_derplan.profiles.series import is_number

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


@dataclass
class Reading:
    """An argument that is ``None`` leaves the matter to the file. ``replace`` starts a new reading with others."""

    kind: str
    column: str | int | list[str | int] | None
    unit: str | None
    timezone: Any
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
    #: Once checked, a Timestamp without a zone.
    start: Any
    provider: Provider = field(init=False)
    #: ``facts`` go into the summary. ``warnings`` do too, and are also raised once the file has been read.
    facts: list[str] = field(init=False, default_factory=list)
    warnings: list[str] = field(init=False, default_factory=list)

    def __post_init__(self) -> None:
        problems = Problems([*self._unknown_choices(), *self._unusable(), *self._misfits()])
        if self.timezone is not None:
            with problems.collect():
                parse_zone(self.timezone)
        if self.start is not None and not problems:
            with problems.collect():
                self._settle_start()
        if isinstance(self.unit, str) and self.kind in CHOICES["kind"]:
            with problems.collect():
                unit_from_argument(self.unit, self.kind)
        problems.raise_if_any()

    def tell(self, fact: str) -> None:
        if fact not in self.facts:
            self.facts.append(fact)

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    @property
    def wants_generation(self) -> bool:
        return self.kind == "pv" or self.element == "sgen"

    def _settle_start(self) -> None:
        """Text must have the year first, since 01/07/2023 is two dates. A zone stands in for ``timezone``."""
        text = str(self.start).strip()
        try:
            start = pd.Timestamp(text) if re.fullmatch(r"(19|2[01])\d\d(-\d\d?-\d\d?([T ].+)?)?", text) else None
        except ValueError:
            start = None
        if start is None:
            raise InputError(f"start={self.start!r} cannot be used. Give a date such as '2023-01-01', or a year.")
        if start.tz is not None:
            self.timezone = self.timezone or getattr(self.start, "tzinfo", start.tz)
            start = start.tz_convert(parse_zone(self.timezone))
        self.start = start.tz_localize(None)

    def _unknown_choices(self) -> list[str]:
        given = {name: known for name, known in OPTIONAL_CHOICES.items() if getattr(self, name) is not None}
        return [
            f"{name}={getattr(self, name)!r} is unknown. {suggestion(getattr(self, name), known)}"
            for name, known in (CHOICES | given).items()
            if not is_among(getattr(self, name), known)
        ]

    def _unusable(self) -> list[str]:
        wanted: dict[str, tuple[Callable[[Any], bool], str]] = {
            "column": (_is_labels, "a name, or a position counted from 1"),
            "rows": (_is_labels, "a label, or a list of labels"),
            "time_column": (_is_label, "a name, or a position counted from 1"),
            "unit": (_is_text, "text such as 'kWh'"),
            "sheet": (_is_text, "the name of a sheet"),
            "encoding": (_is_text, "text such as 'cp1250'"),
            "cumulative": (lambda value: isinstance(value, bool), "true or false"),
            "max_gap_hours": (lambda value: is_number(value) and value >= 0, "a number, 0 or more"),
            "installed_kw": (lambda value: is_number(value) and value > 0, "a number above 0"),
        }
        return [
            f"{name}={getattr(self, name)!r} cannot be used. Give {form}."
            for name, (fits, form) in wanted.items()
            if getattr(self, name) is not None and not fits(getattr(self, name))
        ]

    def _misfits(self) -> Iterator[str]:
        if self.installed_kw is not None and self.kind != "pv":
            yield "installed_kw only applies to kind='pv'. Leave it out."
        if self.net is not None and self.kind != "load":
            yield "net= reads a table of powers in MW. Pass kind='load', also for element='sgen'."
        elif self.net is not None and not (isinstance(self.net, dict) and "load" in self.net and "sgen" in self.net):
            yield f"net is of type {type(self.net).__name__}. Give a pandapower net."


def as_list(labels: str | int | list[str | int]) -> list[str | int]:
    return list(labels) if isinstance(labels, list | tuple) else [labels]


def _is_text(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _is_label(value: object) -> bool:
    return _is_text(value) or (isinstance(value, Integral) and not isinstance(value, bool))


def _is_labels(value: object) -> bool:
    return _is_label(value) or (isinstance(value, list | tuple) and bool(value) and all(map(_is_label, value)))
