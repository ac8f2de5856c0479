"""A plan's sites, upgrades, settings, switching and new lines, marked on a drawing of the net."""

from itertools import compress

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Affine2D
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems
from pp_derplan.plan.numbering import require_same_numbers
from pp_derplan.plan.open_points import CLOSED, OPEN, open_point_table
from pp_derplan.plan.plan import Plan, built
from pp_derplan.plan.remedy_words import SETTING_NOUNS, plants_and_statcoms, setting_buses
from pp_derplan.plan.works import Works
from pp_derplan.plotting import style
from pp_derplan.plotting.arguments import require_plan
from pp_derplan.plotting.canvas import mark
from pp_derplan.plotting.layout import Drawing, halfway, lay_out_both
from pp_derplan.resources.kind import Kind

#: The area of the marker of the largest plant, and the least for any, in square points.
_LARGEST_AREA, _SMALLEST_AREA = 200, 22
_SETTING_MARKERS = {"set point": "d", "tap position": "v", "Q curve": "p"}
_MOVES = {(CLOSED, OPEN): ("Opened by the plan", "s"), (OPEN, CLOSED): ("Closed by the plan", ">")}


def most_sites(drawing: Drawing) -> int:
    """Of a kind with more sites, the markers shrink and have no labels. The buses of a large net lie closer."""
    return 12 if drawing.is_small else 6


def drawings_for(net: pandapowerNet, plan: Plan, layout: str) -> tuple[Drawing, Drawing]:
    """With nothing built, and with the plan."""
    require_plan(plan)
    require_same_numbers(net, plan)
    before, after = lay_out_both(net, layout, Works.of(plan))
    _require_own_net(plan, after)
    return before, after


def _require_own_net(plan: Plan, drawing: Drawing) -> None:
    drawn = drawing.paths_by_element()
    feeder, remedy = drawing.feeder, "which this net does not supply. Give the net that the plan was made for."
    buses = dict.fromkeys([*built(plan).column("bus"), *plan.shedding.bus])
    problems = Problems(f"The plan names bus {bus}, {remedy}" for bus in buses if bus not in feeder.node_of_bus.index)
    for table, index in zip(plan.upgrades.element, plan.upgrades.element_index, strict=True):
        if (table, index) not in drawn:
            problems.append(f"The plan upgrades {table} {index}, {remedy}")
    problems.raise_if_any()


def sites_by_bus(plan: Plan) -> tuple[dict[Kind, pd.DataFrame], pd.Series]:
    """The sizes of each kind that is built, and the Mvar of the STATCOMs."""
    plants, statcoms = plants_and_statcoms(plan)
    sizes = {kind: rows.groupby("bus").sum() for kind, rows in plants.items() if len(rows)}
    return sizes, statcoms.groupby("bus").q_mvar.sum()


def mark_sites(axes: Axes, plan: Plan, drawing: Drawing, *, beside: bool = False) -> None:
    """With ``beside``, the markers are small and of one size, and stand above their buses, which stay visible."""
    sizes, q_mvar = sites_by_bus(plan)
    looks = []
    for kind, rows in sizes.items():
        largest = _LARGEST_AREA * np.clip(most_sites(drawing) / len(rows), 0.5, 1) * (1 if drawing.is_small else 0.6)
        areas = (largest * rows[kind.main_size] / rows[kind.main_size].max()).clip(lower=_SMALLEST_AREA)
        looks.append((f"New {kind.noun}", kind.marker, kind.colour, areas))
    looks.append(("New STATCOM", "h", style.STATCOM, pd.Series(130.0, q_mvar.index)))
    for place, (label, marker, colour, areas) in enumerate(looks):
        if beside:
            areas = pd.Series(60.0 if drawing.is_small else 35.0, areas.index)
        # At a bus that has several kinds, they stand side by side, or the larger would hide the others.
        present = np.array([areas.index.isin(other.index) for *_, other in looks])
        shifts = present[:place].sum(axis=0) - (present.sum(axis=0) - 1) / 2
        for shift, own in sorted(areas.groupby(shifts), key=lambda group: abs(group[0])):
            moved = MarkerStyle(marker, transform=Affine2D().translate(shift, 1.4 * beside))
            mark(axes, drawing.at_buses(own.index), label, moved, colour, own, zorder=4)


def mark_upgrades(axes: Axes, upgrades: pd.DataFrame, drawing: Drawing, width: float) -> None:
    """An upgraded line lies on a band of ``width`` points."""
    drawn = drawing.paths_by_element()
    paths = [drawn[each] for each in zip(upgrades.element, upgrades.element_index, strict=True)]
    middles = np.array([path[-2:].mean(axis=0) for path in paths])
    is_trafo, is_regulated = (upgrades.element == "trafo").to_numpy(), upgrades.vm_lower_pu.notna().to_numpy()
    if lines := list(compress(paths, ~is_trafo)):
        look: dict = {"colors": style.UPGRADE, "linewidths": width, "alpha": 0.55, "zorder": 0.5}
        axes.add_collection(LineCollection(lines, label="Upgraded line", **look))
    for own, label, marker in (
        (is_trafo & ~is_regulated, "Upgraded transformer", "P"),
        (is_regulated, "Regulated transformer", "*"),
    ):
        if own.any():
            above = MarkerStyle(marker, transform=Affine2D().translate(0, 1))
            mark(axes, middles[own], label, above, style.UPGRADE, 170, zorder=4)


def mark_new_lines(axes: Axes, new_lines: pd.DataFrame, drawing: Drawing, width: float) -> None:
    """Each lies on a band of ``width`` points, whether it is closed or open."""
    drawn = drawing.paths_by_element()
    if lines := [drawn["line", line] for line in new_lines.line if ("line", line) in drawn]:
        look: dict = {"colors": style.NEW_LINE, "linewidths": width, "alpha": 0.55, "zorder": 0.5}
        axes.add_collection(LineCollection(lines, label="New line", **look))


def mark_switching(axes: Axes, net: pandapowerNet, plan: Plan, drawing: Drawing) -> None:
    """The open points that the plan makes, and those that it closes. A coupler that is closed lies at its buses."""
    points, drawn = open_point_table(net, Works.of(plan)), drawing.paths_by_element()
    for (today, planned), (label, marker) in _MOVES.items():
        own = points[(points.today == today) & (points.with_plan == planned)]
        places = [
            halfway(drawn.get((row.element, row.element_index), drawing.at_buses([row.from_bus])))
            for row in own.itertuples()
        ]
        if places:
            (x, y), area = np.transpose(places), 80 if drawing.is_small else 50
            axes.scatter(x, y, area, style.SWITCHING, marker=marker, edgecolors=style.INK, zorder=3.6, label=label)


def mark_settings(axes: Axes, net: pandapowerNet, settings: pd.DataFrame, drawing: Drawing) -> None:
    """Below the buses at which they act."""
    buses = pd.Series(setting_buses(net, settings), settings.index, dtype=int)
    buses = buses[buses.isin(drawing.feeder.node_of_bus.index)]
    for noun, own in buses.groupby(settings.element.map(SETTING_NOUNS), sort=False):
        below = MarkerStyle(_SETTING_MARKERS[str(noun)], transform=Affine2D().translate(-0.9, -0.9))
        area = 60 if drawing.is_small else 30
        mark(axes, drawing.at_buses(own.unique()), f"New {noun}", below, style.SETTING, area, zorder=4)


def mark_shedding(axes: Axes, shedding: pd.DataFrame, drawing: Drawing) -> None:
    """Beside the buses, so that what is built there stays visible."""
    if len(buses := shedding.bus.unique()):
        beside = MarkerStyle("X", transform=Affine2D().translate(-0.8, 0.8))
        mark(axes, drawing.at_buses(buses), "Shed load", beside, style.LIMIT, 70 if drawing.is_small else 30, zorder=5)
