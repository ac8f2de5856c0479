"""The table of a file, and what each of its columns holds."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property

import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading.delimited import plain
from pp_derplan.profiles.reading.number_text import is_missing, is_number
from pp_derplan.profiles.reading.stamp_text import is_date, is_time

# This many of a column's different values, spread over the file, show what it holds.
N_SAMPLED = 50
# Enough for all the price zones of a SMARD file.
N_OFFERED = 20


class Content(Enum):
    EMPTY = auto()
    DATE = auto()
    TIME = auto()
    NUMBER = auto()
    TEXT = auto()


@dataclass(frozen=True, eq=False)
class Table:
    """``cells`` is indexed by row number and by column position from 0.

    ``names`` are the headings; ``subheadings`` is the second row of a header, which usually holds units.
    ``surroundings`` are the rows above and below the table.
    """

    cells: pd.DataFrame
    names: dict[int, str]
    subheadings: dict[int, str] = field(default_factory=dict)
    surroundings: list[list[str]] = field(default_factory=list)
    separator: str = ""
    typical_year: bool = False
    numbered_intervals: bool = False

    @cached_property
    def contents(self) -> dict[int, Content]:
        return {column: content_of(self.cells[column].unique()) for column in self.cells}

    def holding(self, content: Content) -> list[int]:
        return [column for column, held in self.contents.items() if held is content]

    def name(self, column: int) -> str:
        return self.names.get(column) or self.subheadings.get(column) or f"column {column + 1}"

    def heading(self, column: int) -> str:
        """Both rows of the header."""
        name, below = self.names.get(column, ""), self.subheadings.get(column, "")
        return f"{name} ({below})" if name and below else name or below

    def offered(self, columns: Sequence[int]) -> str:
        names = [repr(self.name(column)) for column in columns]
        more = f" and {len(names) - N_OFFERED} more" if len(names) > N_OFFERED else ""
        return ", ".join(names[:N_OFFERED]) + more

    def find(self, wanted: str | int, argument: str) -> int:
        """The column with this name, or the only one whose name contains it, or the one at this position."""
        if not isinstance(wanted, str):
            if wanted - 1 not in self.cells:
                raise InputError(f"{argument}={wanted} is no position in the table. Count from 1, or give a name.")
            return wanted - 1
        key = comparable(wanted)
        found = [column for column in self.cells if key in map(comparable, (self.name(column), self.heading(column)))]
        found = found or [column for column in self.cells if key in comparable(self.heading(column))]
        if not found:
            raise InputError(f"{argument}={wanted!r} is not in the file. Use one of: {self.offered(list(self.cells))}.")
        if len(found) > 1:
            raise InputError(
                f"{argument}={wanted!r} fits several columns: {self.offered(found)}. Give the whole name, or the "
                f"position: {', '.join(str(column + 1) for column in found)}."
            )
        return found[0]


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
