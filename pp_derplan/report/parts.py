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

    def as_text(self) -> str:
        """For a terminal, which has room for the first line of each cell."""
        rows = [[cell.partition("\n")[0] for cell in row] for row in (self.columns, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        sides = [str.rjust if place in self.numeric else str.ljust for place in range(len(widths))]
        lines = (
            "  ".join(side(cell, width) for side, cell, width in zip(sides, row, widths, strict=True)) for row in rows
        )
        return "\n".join([f"{self.caption}:", *(f"  {line}".rstrip() for line in lines)])

    def __bool__(self) -> bool:
        return bool(self.rows)


@dataclass(frozen=True)
class Image:
    #: The name of the chapter that shows it.
    chapter: str
    title: str
    caption: str
    source: str


#: A text is a paragraph, and a list has a bullet for each of its texts. A dict has questions and their answers.
Block = str | list[str] | dict[str, str] | ReportTable | Image


@dataclass(frozen=True)
class Chapter:
    name: str
    title: str
    blocks: list[Block]


def numeric_from(first: int, columns: list[str]) -> tuple[int, ...]:
    return tuple(range(first, len(columns)))
