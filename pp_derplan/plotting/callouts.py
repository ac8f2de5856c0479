"""Names in the margins of a map, each with a leader to its place. A large net has no room for them inside."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from pandapower.auxiliary import pandapowerNet

from pp_derplan.plotting import style
from pp_derplan.plotting.layout import Drawing, halfway

Callout = tuple[np.ndarray, str, str]
#: More open points than these would crowd the margins.
MOST_OPEN_POINTS = 10
#: In characters. A longer name would squeeze the map.
_LONGEST_NAME = 26
_NOUNS = {"trafo": "transformer", "trafo3w": "transformer"}


def titled(net: pandapowerNet, table: str, index: int, fact: str) -> str:
    """Such as "line 3: 117 %", and below that its name, if it has one that says more."""
    name, start = net[table]["name"].get(index), f"{_NOUNS.get(table, table)} {index}"
    name = "" if pd.isna(name) or str(name).strip().lower() in (str(index), start) else str(name)
    name = name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"
    return f"{start}: {fact}" + f"\n{style.plain(name)}" * bool(name)


def of_open_points(net: pandapowerNet, drawing: Drawing) -> list[Callout]:
    paths = drawing.open_paths if len(drawing.open_paths) <= MOST_OPEN_POINTS else {}
    return [(halfway(path), titled(net, *element, "open"), style.GREY) for element, path in paths.items()]


def call_out(axes: Axes, callouts: Sequence[Callout]) -> None:
    """Each is a point, a text and its colour. The left half goes to the left, and each side is ordered by height."""
    by_x = sorted(callouts, key=lambda each: each[0][0])
    for x, align, own in ((0, "right", by_x[: len(by_x) // 2]), (1, "left", by_x[len(by_x) // 2 :])):
        for place, (point, text, colour) in enumerate(sorted(own, key=lambda each: each[0][1])):
            leader = {"arrowstyle": "-", "color": colour, "linewidth": 0.5, "shrinkB": 2, "relpos": (1 - x, 0.5)}
            look: dict = {"ha": align, "va": "center", "size": 9, "arrowprops": leader, "zorder": 2.5}
            ink = style.INK if colour == style.GREY else colour
            axes.annotate(
                text, tuple(point), (x, (place + 0.5) / len(own)), textcoords="axes fraction", color=ink, **look
            )
