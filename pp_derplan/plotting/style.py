"""What all pictures share: the palette, the figure, and the way that labels are written."""

import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

# Okabe and Ito's palette, whose colours stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE = "#56B4E9", "#CC79A7"
INK, GREY, LIGHT_GREY = "#222222", "#777777", "#CCCCCC"
#: So that a print in grey still tells series apart.
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
#: A thing has the same colour in every picture.
PV, STORAGE, LIMIT = ORANGE, BLUE, VERMILION
UPGRADE, STATCOM, SETTING = GREEN, PURPLE, SKY
NEW_LINE, SWITCHING = PURPLE, SKY
BEFORE, AFTER = "Nothing built", "With the plan"
SIDE_COLOURS = {BEFORE: GREY, AFTER: BLUE}

#: Fills a notebook's column, and leaves 10-point text readable when shrunk to the width of a page.
WIDTH_INCHES = 9


class Picture(Figure):
    """A figure outside pyplot: it needs no backend, and a notebook shows it once, as the value of a cell."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_figure(rows: int = 1, columns: int = 1, *, height: float = 4, **subplots: Any) -> tuple[Figure, list[Axes]]:
    """A figure of ``height`` inches and its axes, row by row. Further keywords go to ``Figure.subplots``."""
    figure = Picture(figsize=(WIDTH_INCHES, height), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **subplots).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color=LIGHT_GREY, linewidth=0.5, alpha=0.6)
        axes.set_axisbelow(True)
    return figure, panels


def legend_below(figure: Figure, columns: int = 4) -> None:
    """One legend for all panels, where it covers no data. A label that several series share appears once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns, frameon=False)


def money_unit(currency: str | None) -> str:
    return plain(currency or "currency")


def cost_axis(axes: Axes, label: str) -> None:
    """Write the y axis in full with thousands separators, since an offset such as +1.2e6 is easily overlooked."""
    axes.set_ylabel(label)
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.12g}"))


def plain(name: object) -> str:
    """A user's text as a label: matplotlib would read what lies between two dollar signs as a formula."""
    return " ".join(str(name).split()).replace("$", r"\$")
