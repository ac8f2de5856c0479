"""A pathway over the years: what stands when, and what each stage costs."""

from collections.abc import Hashable
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pp_derplan.errors import InputError
from pp_derplan.plan.pathway import Pathway
from pp_derplan.plan.pathway_words import PlannedStage, is_plant, measure_name, planned_stages
from pp_derplan.plotting import style
from pp_derplan.plotting.units import DisplayUnit

_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.PURPLE, style.SKY, style.VERMILION)
#: For the futures beyond those.
_HATCHES = ("", "///", "...", "xxx")
_SHARED = "Before the futures split"
#: More lanes, one for each measure in each future, would not fit a page.
_MOST_LANES = 48
_LANE_INCHES = 0.2
#: About so many of a label's fit across the years.
_CHARACTERS = 110
#: Of the room for a row or a stage, what its bars fill.
_FILLED = 0.8
_ELEMENTS = {"ext_grid": "external grid", "trafo": "transformer", "sgen": "generator"}
_SIZES = {"size_mw": "mw", "size_mwh": "mwh", "size_mvar": "mvar"}


def plot_timeline(pathway: Pathway) -> Figure:
    """A row for each measure, with a bar in each future for the years in which it stands, and the size of each build.

    Of many measures it shows those that cost most.
    """
    stages, futures, looks = _stages(pathway), pathway.futures, _looks(pathway)
    n_lanes, capex = max(len(futures), 1), dict[Hashable, float]()
    for build in pathway.builds.itertuples():
        capex[_measure(build)] = capex.get(_measure(build), 0) + build.capex
    dearest = sorted(capex, key=lambda each: -capex[each])[: max(_MOST_LANES // max(n_lanes, 2), 1)]
    rows: dict[Any, int] = {each: row for row, each in enumerate(each for each in capex if each in dearest)}
    figure, (axes,) = style.new_figure(height=1.4 + max(len(rows), 1) * max(n_lanes, 1.5) * _LANE_INCHES / _FILLED)
    end = stages[-1].last_year + 1
    for stage in stages:
        height = _FILLED if stage.future is None else _FILLED / n_lanes
        offset = 0 if stage.future is None else (futures.index(stage.future) + 0.5) * height - _FILLED / 2
        standing = np.array([rows[each] for each in _standing(stage, stages) if each in rows])
        if len(standing):
            years = stage.last_year + 1 - stage.year
            axes.barh(standing + offset, years, height, stage.year, alpha=0.4, **looks[stage.future])
        for build in stage.builds.itertuples():
            if (row := rows.get(_measure(build))) is not None:
                axes.barh(row + offset, 0, height, stage.year, edgecolor=style.INK, linewidth=2)
                text = style.plain(f"+{size_text(build)}" if is_plant(build) else build.value)
                place: dict = {"textcoords": "offset points", "va": "center", "size": 8, "in_layout": False}
                # A text that would run off the picture stands before its stroke.
                is_late = len(text) / _CHARACTERS > (end - stage.year) / (end - stages[0].year)
                side: dict = {"xytext": (-4, 0), "ha": "right"} if is_late else {"xytext": (4, 0)}
                axes.annotate(text, (stage.year, row + offset), **side, **place)
    names = [f"{measure_name(kind)}, {_ELEMENTS.get(element, element)} {index}" for kind, element, index, _ in rows]
    axes.set_yticks(range(len(rows)), names)
    axes.set_ylim(max(len(rows), 1) - 0.5, -0.5)
    _year_axis(axes, stages)
    part = f": the {len(rows)} dearest of {len(capex)} measures" if len(rows) < len(capex) else ""
    axes.set_title(f"What is built when{part}" if rows else "The pathway builds nothing")
    if futures and rows:
        style.legend_below(figure)
    return figure


def plot_spending(pathway: Pathway) -> Figure:
    """By stage and future, the investment at its start, and the cost of each of its years."""
    stages, futures, looks = _stages(pathway), pathway.futures, _looks(pathway)
    years, unit = sorted({stage.year for stage in stages}), style.money_unit(pathway.plans[0].currency)
    figure, (outlay, yearly) = style.new_figure(1, 2, height=3.6)
    for stage in stages:
        width = _FILLED / max(len(futures), 2)
        offset = 0 if stage.future is None else (futures.index(stage.future) - (len(futures) - 1) / 2) * width
        for axes, amount in ((outlay, stage.builds.capex.sum()), (yearly, stage.plan.cost)):
            axes.bar(years.index(stage.year) + offset, amount, width, **looks[stage.future])
    for axes, title, label in ((outlay, "Investment", unit), (yearly, "Annuities and operation", f"{unit} a year")):
        axes.set_xticks(range(len(years)), map(str, years), rotation=90 * (len(years) > 8))
        axes.set(title=title, xlim=(-0.6, len(years) - 0.4), xlabel="Stage")
        axes.grid(False, axis="x")
        style.cost_axis(axes, label)
    if not pathway.builds.capex.any():
        outlay.set_ylim(0, 1)
        outlay.set_yticks([0])
    if futures:
        style.legend_below(figure)
    return figure


def size_text(build: Any) -> str:
    """Of a row of ``Pathway.builds`` that is a plant."""
    sizes = {unit: size for column, unit in _SIZES.items() if (size := getattr(build, column)) > 0}
    display = DisplayUnit.suiting([*sizes.values()])
    return ", ".join(display.size_text(size, unit) for unit, size in sizes.items())


def _stages(pathway: Pathway) -> list[PlannedStage]:
    if not isinstance(pathway, Pathway):
        raise InputError(f"pathway is of type {type(pathway).__name__}. Give what run_pathway returns.")
    return list(planned_stages(pathway))


def _looks(pathway: Pathway) -> dict[str | None, dict[str, Any]]:
    """By future."""
    weights = pathway.stages.groupby("future").future_weight.first()
    styles = cycle([{"color": colour, "hatch": hatch} for hatch in _HATCHES for colour in _COLOURS])
    looks: dict[str | None, dict[str, Any]] = {
        # matplotlib leaves a label that begins with an underscore out of the legend.
        future: {**look, "label": f" {style.plain(future)} ({100 * weights[future]:.3g} %)"}
        for future, look in zip(pathway.futures, styles, strict=False)
    }
    return looks | {None: {"color": style.GREY if pathway.futures else style.BLUE, "label": _SHARED}}


def _measure(build: Any) -> Hashable:
    """What has one row: a site, or an element with whatever is done to it."""
    return build.kind, build.element, build.element_index, build.candidate if is_plant(build) else None


def _standing(stage: PlannedStage, stages: list[PlannedStage]) -> set[Hashable]:
    """Plants wear out. All else stands, or is paid for, from its stage on."""
    past = [each.builds for each in stages if each.year <= stage.year and each.future in (None, stage.future)]
    return {
        _measure(build)
        for build in pd.concat(past).itertuples()
        if not is_plant(build) or build.candidate in getattr(stage.plan, build.kind).index
    }


def _year_axis(axes: Axes, stages: list[PlannedStage]) -> None:
    years = sorted({*(stage.year for stage in stages), stages[-1].last_year + 1})
    margin = 0.01 * (years[-1] - years[0])
    axes.set_xticks(years, map(str, years), rotation=90 * (len(years) > 14))
    axes.set(xlim=(years[0] - margin, years[-1] + margin), xlabel="Start of the year")
    axes.grid(False, axis="y")
