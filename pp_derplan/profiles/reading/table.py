"""The table of a file, and what each of its columns holds."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property

import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading import vocabulary
from pp_derplan.profiles.reading.delimited import plain
from pp_derplan.profiles.reading.number_text import is_missing, is_number
from pp_derplan.profiles.reading.remedies import N_OFFERED, Remedy, refusal
from pp_derplan.profiles.reading.stamp_text import is_date, is_time
from pp_derplan.profiles.series import listed

# This many of a column's different values, spread over the file, show what it holds.
N_SAMPLED = 50


class Content(Enum):
    EMPTY = auto()
    DATE = auto()
    TIME = auto()
    NUMBER = auto()
    TEXT = auto()


@dataclass(frozen=True, eq=False)
class ParsedTable:
    """``cells`` is indexed by row number and by column position from 0.

    ``names`` are the headings; ``subheadings`` is the second row of a header, which usually holds units.
    ``surroundings`` are the rows that are neither header nor data; ``breaks`` are those amid the data, by row number.
    ``unit_columns`` has, for a column whose values end in different units, the column that those were moved to.
    ``stamps_lack`` is ``"year"`` or ``"all"`` where that much of the stamps was not in the file.
    """

    cells: pd.DataFrame
    names: dict[int, str]
    subheadings: dict[int, str] = field(default_factory=dict)
    surroundings: list[list[str]] = field(default_factory=list)
    separator: str = ""
    typical_year: bool = False
    numbered_intervals: bool = False
    breaks: dict[int, list[str]] = field(default_factory=dict)
    unit_columns: dict[int, int] = field(default_factory=dict)
    stamps_lack: str = ""

    @cached_property
    def contents(self) -> dict[int, Content]:
        different = {column: self.cells[column].unique() for column in self.cells}
        contents = {column: content_of(cells) for column, cells in different.items()}
        dates = {column: len(different[column]) for column, held in contents.items() if held is Content.DATE}
        # A meter's number may read as a date. Its heading gives it away, or that it hardly changes.
        labels = [
            column
            for column, count in dates.items()
            if not vocabulary.TIME.within(self.heading(column))
            and (
                vocabulary.IDENTIFIER.within(self.heading(column))
                or vocabulary.METER.within(self.heading(column))
                or (different[column][0].isalnum() and 2 * count <= max(dates.values()))
            )
        ]
        return contents | dict.fromkeys(labels if len(labels) < len(dates) else [], Content.TEXT)

    def holding(self, content: Content) -> list[int]:
        return [column for column, held in self.contents.items() if held is content]

    def name(self, column: int) -> str:
        return self.names.get(column) or self.subheadings.get(column) or f"column {column + 1}"

    def heading(self, column: int) -> str:
        """Both rows of the header."""
        name, below = self.names.get(column, ""), self.subheadings.get(column, "")
        return f"{name} ({below})" if name and below else name or below

    def offered(self, columns: Sequence[int]) -> str:
        return listed([repr(self.name(column)) for column in columns], N_OFFERED)

    def address(self, column: int) -> str | int:
        """What ``find`` takes for this column: its name, or its position if others have that name too."""
        return self.name(column) if self._by_name[comparable(self.name(column))] == [column] else column + 1

    def choice(self, argument: str, columns: Sequence[int], advice: str = "") -> Remedy:
        addresses = {column: self.address(column) for column in columns}
        choices = {
            repr(address) if isinstance(address, str) else f"{address} (for {self.name(column)!r})": {argument: address}
            for column, address in addresses.items()
        }
        return Remedy(advice or f"Pass {argument}= with one of: {{}}.", choices)

    def find(self, wanted: str | int, argument: str) -> int:
        """The column with this name, or the only one whose name contains it, or the one at this position."""
        if not isinstance(wanted, str):
            if wanted - 1 not in self.cells:
                raise InputError(f"{argument}={wanted} is no position in the table. Count from 1, or give a name.")
            return wanted - 1
        key = comparable(wanted)
        found = self._by_name.get(key) or [c for c in self.cells if key in comparable(self.heading(c))]
        if len(found) == 1:
            return found[0]
        if found:
            cause = f"{argument}={wanted!r} fits several columns: {self.offered(found)}."
        else:
            cause = f"{argument}={wanted!r} is not in the file."
            held = [Content.NUMBER] if argument == "column" else [Content.DATE, Content.TIME]
            found = [column for content in held for column in self.holding(content)]
        raise refusal(cause, self.choice(argument, found))

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        columns: dict[str, list[int]] = {}
        for column in self.cells:
            for key in {comparable(self.name(column)), comparable(self.heading(column))}:
                columns.setdefault(key, []).append(column)
        return columns


def comparable(name: object) -> str:
    return " ".join(plain(str(name)).casefold().split())


def content_of(cells: Sequence[str]) -> Content:
    sample = cells[:: max(1, len(cells) // N_SAMPLED)]
    counts = Counter(_content(cell) for cell in sample if not is_missing(cell))
    # A tie goes against text, so that a stray word among values is named by its row.
    return max(counts, key=lambda content: (counts[content], content is not Content.TEXT), default=Content.EMPTY)


def _content(cell: str) -> Content:
    if is_date(cell):
        return Content.DATE
    if is_time(cell):
        return Content.TIME
    return Content.NUMBER if is_number(cell) else Content.TEXT
