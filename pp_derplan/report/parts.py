"""What a page is made of. All text is plain, and the template escapes it."""

from dataclasses import dataclass, replace

#: A list of faults or inputs stops after about half a page, and says how many rows it leaves out.
MOST_ROWS = 20


@dataclass(frozen=True)
class ReportTable:
    caption: str
    columns: list[str]
    rows: list[list[str]]
    #: The places of the columns that hold numbers, which line up on the right.
    numeric: tuple[int, ...] = ()
    note: str = ""
    #: So many of the last rows are sums.
    n_totals: int = 0

    def shortened(self, most: int = MOST_ROWS) -> "ReportTable":
        if (count := len(self.rows) - self.n_totals) <= most:
            return self
        note = f"The first {most} of {count:,} rows. {self.note}".strip()
        return replace(self, rows=self.rows[:most] + self.rows[count:], note=note)

    def __bool__(self) -> bool:
        return bool(self.rows)


@dataclass(frozen=True)
class Image:
    #: The name of the chapter that shows it.
    chapter: str
    title: str
    caption: str
    source: str


#: A text is a paragraph, and a list has a bullet for each of its texts.
Block = str | list[str] | ReportTable | Image


@dataclass(frozen=True)
class Chapter:
    name: str
    title: str
    blocks: list[Block]


def numeric_from(first: int, columns: list[str]) -> tuple[int, ...]:
    return tuple(range(first, len(columns)))
