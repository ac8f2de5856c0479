"""What a plan is made for: representative days, and bands for loads and sun."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import pandas as pd

from pp_derplan.errors import InputError, Problems
from pp_derplan.profiles import Profiles
from pp_derplan.profiles.clock import steps_in_day
from pp_derplan.profiles.meter_calendar import MeterCalendar
from pp_derplan.profiles.series import DAY, duration_text
from pp_derplan.uncertainty import arguments, bands, misstatement
from pp_derplan.uncertainty.bands import Band
from pp_derplan.uncertainty.curves import DayCurves
from pp_derplan.uncertainty.generation import GenerationGrowth, checked_generation_growth, on_generation
from pp_derplan.uncertainty.growth import GrowthFactors, checked_factors, grown, on_factors
from pp_derplan.uncertainty.reduction import assign_to_kept
from pp_derplan.uncertainty.selection import choose_days

# The repr lists this many days, enough for one of each month.
N_DAYS_SHOWN = 12
# Swanson's rule: the weights of a 10th, 50th and 90th percentile in an expectation.
SWANSON = (0.3, 0.4, 0.3)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The result of ``make_uncertainty``. The loads of its days and bands have already grown.

    Attributes:
        days: The representative days, in date order.
        probabilities: The probability of each, by date.
        load_band: The band of each load, in MW.
        pv_band: The band of each PV profile, per unit.
        load_q_mean_mvar: The mean day of the loads that have a reactive profile.
        load_growth_percent: The low, expected and high growth.
        reduction_error: The mean Euclidean distance from a day's PV curve to the nearest representative one, per unit.
        coverage_percent: The share of the history's steps whose total load, grown as expected, lies within the band.
        load_q_band: The least, mean and most that the history records of those reactive profiles, in Mvar.
        history: The days as recorded, without growth, at their own step unless ``step_hours`` was given. A saved plan
            does not keep it.
        growth_weights: What method "history" weights the low, expected and high growth by.
        select: What the days were chosen by, ``"sun"`` or ``"all"``; None if they were given.
        load_growth_factors: By load, what the growth figures are multiplied by. Empty if all loads grow alike.
        generation_growth_percent: That of existing generation, as a number or by generator. It is not in ``days``, but
            multiplies each generator's ``scaling``.
    """

    days: Profiles
    probabilities: pd.Series
    load_band: Band
    pv_band: Band
    load_q_mean_mvar: pd.DataFrame
    load_growth_percent: tuple[float, float, float]
    reduction_error: float
    coverage_percent: float
    load_q_band: Band | None = None
    history: Profiles | None = None
    growth_weights: tuple[float, ...] = SWANSON
    select: str | None = "sun"
    load_growth_factors: GrowthFactors = field(default_factory=dict)
    generation_growth_percent: GenerationGrowth = 0
    #: The arguments that chose its days, step and bands, so that it can be made again under another growth.
    _choices: Mapping[str, Any] = field(default_factory=dict)

    @property
    def step_hours(self) -> float:
        return self.days.step_hours

    @cached_property
    def comparison(self) -> pd.DataFrame | None:
        """Energy, yield and prices of the weighted ``days`` and the ``history``, before growth; None without one."""
        if self.history is None:
            return None
        return misstatement.compare_days(self.history, self.probabilities, self.days.steps_per_day)

    def __repr__(self) -> str:
        lines = [
            f"Uncertainty: {len(self.probabilities)} representative days, steps of "
            f"{duration_text(DAY / self.days.steps_per_day)}, reduction error {self.reduction_error:.3g} pu"
        ]
        lines += [f"  {date.date()}  {share:6.1%}" for date, share in self.probabilities.iloc[:N_DAYS_SHOWN].items()]
        if len(self.probabilities) > N_DAYS_SHOWN:
            lines.append(f"  and {len(self.probabilities) - N_DAYS_SHOWN} more")
        if self.comparison is not None and (errors := misstatement.errors_text(self.comparison)):
            lines.append(f"Against the history: {errors}")
        load_mwh = " / ".join(f"{energy.sum():.4g}" for energy in self._daily_energies(self.load_band))
        pv_mwh = " / ".join(f"{energy.iloc[0]:.3g}" for energy in self._daily_energies(self.pv_band))
        lines += [
            "Bands (low / mean / high):",
            f"  load    {load_mwh} MWh a day, covering {self.coverage_percent:.1f}% of the history",
            f"  PV      {pv_mwh} MWh per MW and day",
        ]
        if any(self.load_growth_percent):
            lines.append("  growth  " + " / ".join(f"{percent:g}%" for percent in self.load_growth_percent))
        return "\n".join(
            [*lines, *on_factors(self.load_growth_factors), *on_generation(self.generation_growth_percent)]
        )

    def _daily_energies(self, band: Band) -> list[pd.Series]:
        return [line.sum() * self.step_hours for line in (band.low, band.mean, band.high)]


def make_uncertainty(
    profiles: Profiles,
    n_days: int | None = 9,
    *,
    days: Mapping[Any, float] | pd.Series | None = None,
    select: Literal["sun", "all"] = "sun",
    step_hours: float | None = None,
    pv_percentiles: tuple[float, float] = (15, 85),
    load_band: Literal["days", "history"] = "days",
    load_growth_percent: float | tuple[float, float, float] = 0,
    growth_weights: tuple[float, float, float] = SWANSON,
    load_growth_factors: GrowthFactors | pd.Series | None = None,
    generation_growth_percent: GenerationGrowth | pd.Series = 0,
) -> Uncertainty:
    """Reduce a history to representative days, and find the bands within which loads and sun may move.

    The days are chosen by simultaneous backward reduction (Heitsch and Römisch, 2003). Each gets the probability of
    the days that it stands for, and keeps the loads, prices and generation of its date.

    Args:
        profiles: The history.
        n_days: How many days to keep. ``None``, or more than the history has, keeps all.
        days: Dates with weights that add up to 1, in place of the reduction.
        select: ``"sun"`` compares the days' PV curves, and load and price only where those are equal. ``"all"``
            compares sun, load and price together, keeps the extreme days at their own weight, and prefers days that
            give the history's energy, yield and price spread.
        step_hours: The step to plan in. By default the history's, but at least an hour. Under a demand charge, method
            "history" takes no longer one than the loads' own.
        pv_percentiles: The edges of the PV band, over the whole history.
        load_band: Whether the loads' minimum, mean and maximum are those of the representative ``"days"`` or of the
            whole ``"history"``.
        load_growth_percent: The total growth of every load, or ``(low, expected, high)`` for the band's three lines.
            The representative days grow by the expected value.
        growth_weights: For method "history", the weights of those three.
        load_growth_factors: For growth that differs by load, what those figures are multiplied by: with a growth of
            10 %, ``{3: 4, 7: 0}`` lets load 3 grow by 40 % and load 7 not at all. The other loads have the factor of
            the key ``"default"``, or else 1.
        generation_growth_percent: The total growth of existing generation and of its rated power, with or without a
            profile. It may be given by index of ``net.sgen``, as in ``{2: 150, "default": 40}``.

    Raises:
        InputError: With every problem found in the arguments.
    """
    problems = Problems()
    with problems.collect():
        if not isinstance(profiles, Profiles):
            raise InputError(f"profiles is of type {type(profiles).__name__}. Wrap the series in Profiles first.")
        weights = None if days is None else arguments.checked_weights(days, profiles)
    with problems.collect():
        n_days = arguments.checked_n_days(n_days)
    with problems.collect():
        arguments.check_select(select, days)
    with problems.collect():
        step_hours = None if step_hours is None else 24 / steps_in_day(step_hours)
    with problems.collect():
        percentiles = arguments.checked_percentiles(pv_percentiles)
    with problems.collect():
        arguments.check_load_band(load_band)
    with problems.collect():
        growth_percent = arguments.checked_growth(load_growth_percent)
        factors = checked_factors(load_growth_factors, growth_percent)
    with problems.collect():
        shares_of_growth = arguments.checked_growth_weights(growth_weights)
    with problems.collect():
        generation_growth = checked_generation_growth(generation_growth_percent)
    problems.raise_if_any()

    history = profiles.resample(step_hours or max(profiles.step_hours, 1))
    history._metered = _at_meter_step(profiles, step_hours) if step_hours else None
    probabilities, reduction_error = _representative_days(history, n_days, select, weights)
    kept = history.select_days(probabilities.index)
    basis, shares = (kept, probabilities.to_numpy()) if load_band == "days" else (history, bands.equal_weights(history))
    expected = growth_percent[1]
    band = bands.make_load_band(basis.load_p_mw, shares, growth_percent, factors)
    return Uncertainty(
        days=_grown(kept, factors, expected),
        probabilities=probabilities,
        load_band=band,
        pv_band=bands.make_pv_band(history, percentiles),
        load_q_mean_mvar=grown(bands.mean_day(basis.load_q_mvar, shares), factors, expected),
        load_growth_percent=growth_percent,
        reduction_error=reduction_error,
        coverage_percent=bands.coverage_percent(band, history, expected, factors),
        load_q_band=bands.make_load_band(history.load_q_mvar, bands.equal_weights(history), growth_percent, factors),
        history=profiles if step_hours is None else history,
        growth_weights=shares_of_growth,
        select=select if days is None else None,
        load_growth_factors=factors,
        generation_growth_percent=generation_growth,
        _choices={
            "n_days": n_days,
            "days": weights,
            "select": select,
            "step_hours": step_hours,
            "pv_percentiles": percentiles,
            "load_band": load_band,
        },
    )


def _at_meter_step(profiles: Profiles, step_hours: float) -> Profiles | None:
    """None if means over that many hours hide no peak of the meter's."""
    meter_hours = profiles.step_hours * profiles._calendar.window_steps(profiles.steps_per_day)
    if step_hours <= meter_hours:
        return None
    return profiles if meter_hours == profiles.step_hours else profiles.resample(meter_hours)


def _representative_days(
    history: Profiles, n_days: int | None, select: str, weights: pd.Series | None
) -> tuple[pd.Series, float]:
    """The probabilities by date, and the mean distance of the history's PV curves from the nearest of theirs."""
    dates, curves = history.dates, DayCurves.of(history)
    if weights is None:
        kept, counts = choose_days(curves, n_days or len(dates), select)
        shares = counts / len(dates)
    else:
        kept, shares = dates.get_indexer(weights.index), weights.to_numpy()
    _, distance = assign_to_kept(curves.sun, kept)
    return pd.Series(shares, index=dates[kept], name="probability"), float(distance.mean())


def _grown(days: Profiles, factors: GrowthFactors, growth_percent: float) -> Profiles:
    loads = {name: grown(getattr(days, name), factors, growth_percent) for name in ("load_p_mw", "load_q_mvar")}
    grown_days = days._with_tables({**days._tables(), **loads})
    # Representative days are not billed by period, so a saved plan need not keep their calendar.
    grown_days._calendar = MeterCalendar()
    return grown_days
