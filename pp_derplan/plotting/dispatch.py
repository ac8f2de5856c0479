"""How a plan is operated: where the power comes from, how full the batteries are, and what energy costs."""

from collections.abc import Sequence
from functools import partial
from itertools import cycle
from textwrap import shorten

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pp_derplan.arguments import as_list
from pp_derplan.assessment.energy import total_mw
from pp_derplan.errors import InputError, Problems, suggestion
from pp_derplan.operation.waiting import total_put_off_mw
from pp_derplan.plan.cost_words import day_noun
from pp_derplan.plan.plan import Plan, built, has_tied_cases
from pp_derplan.plan.remedy_words import is_statcom
from pp_derplan.plan.tariff_words import has_named_charges
from pp_derplan.plotting import style
from pp_derplan.plotting.arguments import require_plan
from pp_derplan.plotting.units import DisplayUnit
from pp_derplan.profiles.demand_charge import DemandCharge, charges_of, period_of_step
from pp_derplan.profiles.periods import Periods
from pp_derplan.resources.kind import Kind
from pp_derplan.resources.sites import KINDS

#: With more batteries than line styles, only their sum is drawn.
_LINES = ("-", "--", ":", "-.")
#: Those of the demand charges, in turn.
_CHARGE_COLOURS = (style.LIMIT, style.GREEN, style.PURPLE, style.GREY)
_CHARGE_LINES = ("--", "-.", ":")
#: So many characters of a charge's name fit a column of the legend.
_LEGEND_NAME = 24
#: So many dates fit side by side under the axis.
_MOST_NAMES = 9


def plot_dispatch(plan: Plan, cases: str | Sequence[str] | None = None) -> Figure:
    """The power balance, the batteries' charge, reactive power, the peak and the price, through the plan's days.

    ``cases`` picks days by their names in ``plan.dispatch``, such as ``"2016-08-14"``. For a robust method, the
    operation is that of the worst case found.
    """
    require_plan(plan)
    names = _checked_cases(plan, cases)
    dispatch = plan.dispatch.loc[names]
    hours = np.arange(len(dispatch) + 1) * plan.uncertainty.step_hours
    stores = [(kind, rows[~is_statcom(kind, rows)]) for kind, rows in built(plan).items() if kind.stored]
    stores = [(kind, rows) for kind, rows in stores if len(rows)]
    inverters = [kind for kind in KINDS if kind.reactive in dispatch]
    is_priced = bool(dispatch["price_per_mwh"].any())
    heights = [3, *[1.5] * (bool(stores) + bool(inverters) + (not plan.peaks.empty)), *[1] * is_priced]
    figure, panels = style.new_figure(len(heights), height=1.2 + sum(heights), sharex=True, height_ratios=heights)
    draw_balance(panels[0], dispatch, total_put_off_mw(dispatch).to_numpy(), hours)
    case = "one of many cases that cost nothing" if has_tied_cases(plan) else "the worst case found"
    panels[0].set_title(f"Operation in {case}" if len(plan.worst_case) else "Operation")
    for kind, rows in stores:
        _draw_charge(panels[1], plan, kind, rows, names)
    if inverters:
        _draw_reactive(panels[1 + bool(stores)], dispatch, inverters, hours)
    if len(plan.peaks):
        _draw_peak(panels[-1 - is_priced], plan, names, hours)
    if is_priced:
        draw_price(panels[-1], dispatch, hours, plan.currency)
    mark_days(panels, names, day_noun(plan.method))
    style.legend_below(figure, 3 if has_named_charges(plan.peaks) else 5)
    return figure


def _checked_cases(plan: Plan, cases: str | Sequence[str] | None) -> list[str]:
    known = list(plan.dispatch.index.unique("case"))
    names = known if cases is None else list(dict.fromkeys(map(str, as_list(cases))))
    if not names:
        raise InputError("cases is empty. Leave it out to draw them all.")
    Problems(f"The plan has no case {n!r}. {suggestion(n, known)}" for n in names if n not in known).raise_if_any()
    return names


def draw_balance(axes: Axes, dispatch: pd.DataFrame, put_off: np.ndarray, hours: np.ndarray) -> None:
    total = partial(total_mw, dispatch)

    def plants(stored: bool) -> list[tuple[str, np.ndarray, str, None]]:
        kinds = [kind for kind in KINDS if kind.power and bool(kind.stored) == stored]
        return [(*layer, None) for kind in kinds for layer in kind.layers(-kind.sign * total(kind.power))]

    unit = DisplayUnit.suiting(total("demand_mw"), total("generation_mw"), *(layer[1] for layer in plants(False)))
    # Sources are positive and stack upwards; what takes power besides the loads stacks downwards.
    layers: list[tuple[str, np.ndarray, str, str | None]] = [
        ("Existing generation", total("generation_mw") - total("curtailed_mw"), style.GREEN, None),
        *plants(stored=False),
        ("Existing storage", -total("existing_storage_p_mw"), style.PURPLE, None),
        *plants(stored=True),
        ("Load that waits", put_off, "white", "...."),
        ("Import", total("import_mw"), style.LIGHT_GREY, None),
        ("Export", -total("export_mw"), style.GREY, None),
        ("Shed load", total("unserved_mw"), style.LIMIT, "////"),
    ]
    top, bottom = np.zeros((2, len(dispatch)))
    for label, p_mw, colour, hatch in layers:
        if p_mw.any():
            base, power = np.where(p_mw < 0, bottom, top), p_mw * unit.factor
            axes.stairs(base + power, hours, baseline=base, fill=True, facecolor=colour, hatch=hatch, label=label)
            top, bottom = top + np.maximum(power, 0), bottom + np.minimum(power, 0)
    axes.stairs(total("demand_mw") * unit.factor, hours, baseline=None, color=style.INK, linewidth=1.3, label="Demand")
    axes.set_ylabel(f"Power ({unit.power})")
    axes.use_sticky_edges = False


def draw_price(axes: Axes, dispatch: pd.DataFrame, hours: np.ndarray, currency: str | None) -> None:
    axes.stairs(dispatch["price_per_mwh"].to_numpy(), hours, baseline=None, color=style.INK)
    axes.set_ylabel(f"Price ({style.plain(currency)}\nper MWh)" if currency else "Price\n(per MWh)")


def _draw_charge(axes: Axes, plan: Plan, kind: Kind, storage: pd.DataFrame, names: list[str]) -> None:
    stored = plan.dispatch[kind.stored]
    groups = {f"{kind.plant} at bus {bus}": list(rows) for bus, rows in storage.groupby("bus").groups.items()}
    if len(groups) > len(_LINES):
        groups = {f"All {len(storage)} {kind.plural}": list(storage.index)}
    for (label, rows), line in zip(groups.items(), cycle(_LINES)):
        percent = 100 * stored[rows].sum(axis=1) / storage[kind.main_size][rows].sum()
        # A level is that after its step. Each horizon ends where it began, and only "perfect" joins its days.
        before = pd.Series(np.roll(percent, 1), percent.index)
        for day, name in enumerate(names):
            levels = percent[name].to_numpy()
            levels = np.r_[before[name].iloc[0] if plan.method == "perfect" else levels[-1], levels]
            axes.plot(24 * day + np.linspace(0, 24, len(levels)), levels, line, color=kind.colour, label=label)
    axes.set(ylabel="State of\ncharge (%)", ylim=(-3, 103))


def _draw_reactive(axes: Axes, dispatch: pd.DataFrame, kinds: list[Kind], hours: np.ndarray) -> None:
    supplied_mvar = {kind: -kind.sign * dispatch[kind.reactive].to_numpy().sum(axis=1) for kind in kinds}
    unit = DisplayUnit.suiting(*supplied_mvar.values())
    for kind, q_mvar in supplied_mvar.items():
        axes.stairs(q_mvar * unit.factor, hours, baseline=None, color=kind.colour, label=f"Q of new {kind.mass}")
    axes.set_ylabel(f"Reactive power\nsupplied ({unit.reactive})")


def _draw_peak(axes: Axes, plan: Plan, names: list[str], hours: np.ndarray) -> None:
    import_mw, peaks = plan.dispatch.loc[names]["import_mw"].to_numpy(), plan.peaks
    unit, charges = DisplayUnit.suiting(peaks.peak_mw), charges_of(plan.options)
    if plan.method == "history":
        peaks = peaks[peaks.growth_percent == plan.uncertainty.load_growth_percent[1]]
    axes.stairs(import_mw * unit.factor, hours, fill=True, facecolor=style.LIGHT_GREY, label="Import")
    label = "Peak paid for" if peaks.ext_grid.nunique() == 1 else "Sum of the peaks paid for"
    for charge, colour, dashes in zip(charges, cycle(_CHARGE_COLOURS), cycle(_CHARGE_LINES), strict=False):
        if (own := peaks[peaks.charge == charge.name]).empty:
            continue
        paid_mw = [
            _paid_on(name, charge, own, plan) if plan.method == "history" else own.peak_mw.sum() for name in names
        ]
        edges = 24 * np.arange(len(names) + 1)
        if charge.is_timed:
            paid_mw, edges = np.where(_counts(charge, names, plan), np.c_[paid_mw], np.nan).ravel().tolist(), hours
        text = (
            style.plain(f"Peak: {shorten(str(charge.name), _LEGEND_NAME, placeholder='…')}")
            if has_named_charges(peaks)
            else label
        )
        line: dict = {"baseline": None, "color": colour, "linestyle": dashes, "label": text}
        # A charge with times is short, and often lies under one without.
        axes.stairs(np.multiply(paid_mw, unit.factor), edges, linewidth=3 if charge.is_timed else 1.3, **line)
    axes.set_ylabel(f"Import ({unit.power})")
    axes.margins(y=0.15)


def _counts(charge: DemandCharge, names: list[str], plan: Plan) -> np.ndarray:
    """[day, step]: whether the charge measures the step. A saved plan has only its sample days to tell by."""
    days = plan.uncertainty.history or plan.uncertainty.days
    places = days.dates.strftime("%Y-%m-%d").get_indexer([name[:10] for name in names])
    return period_of_step(charge, days, Periods.of(days, charge.period))[places] >= 0


def _paid_on(date: str, charge: DemandCharge, peaks: pd.DataFrame, plan: Plan) -> float:
    """The peaks of the date's period. NaN in a saved plan of several years like "2024/25", whose start is not kept."""
    by_period = peaks.groupby("period").peak_mw.sum()
    if len(by_period) == 1:
        return by_period.iloc[0]
    if (history := plan.uncertainty.history) is not None:
        periods = Periods.of(history, charge.period)
        date = periods.names[periods.of_step[history.dates.strftime("%Y-%m-%d").get_loc(date[:10]), 0]]
    return next((peak_mw for period, peak_mw in by_period.items() if date.startswith(period)), np.nan)


def mark_days(panels: list[Axes], names: list[str], noun: str) -> None:
    last = panels[-1]
    last.set_xlim(0, 24 * len(names))
    if len(names) == 1:
        last.set(xticks=range(0, 25, 3), xlabel=f"Time of day (h, standard time), {style.plain(names[0])}")
        return
    named = np.arange(0, len(names), -(-len(names) // _MOST_NAMES))
    last.set_xticks(24 * named + 12, [style.plain(names[day]) for day in named], fontsize=9)
    last.set_xticks(24 * np.arange(len(names) + 1), minor=True)
    last.set_xlabel(f"{noun.capitalize()} (24 h each)")
    for axes in panels:
        axes.grid(False, axis="x")
        axes.grid(True, axis="x", which="minor", color=style.GREY, linewidth=0.5)
        axes.tick_params(axis="x", which="major", length=0, pad=6)
