"""The demand charges, the feed-in cap and flexible load, in words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from pp_derplan.grid.table import name_rows
from pp_derplan.money import money
from pp_derplan.profiles import Profiles
from pp_derplan.profiles.demand_charge import PEAK_PRICE, DemandCharge, charges_of, period_of_step
from pp_derplan.profiles.periods import PERIODS_A_YEAR, Periods, has_calendar_years

#: Demand charges are some 10,000 to 200,000 per MW and year. One below this was probably given per kW.
_LEAST_LIKELY_PER_MW_YEAR = 1000


def on_tariff(options: Mapping[str, Any], dates: pd.DatetimeIndex | None = None) -> list[str]:
    """A sentence on each part that the options have. ``dates`` are those of the history that is billed."""
    found = [_on_charge(charge, options, dates) for charge in charges_of(options)]
    if (percent := options["max_export_percent"]) is not None:
        found.append(
            f"Each substation exports at most {percent:g} % of the new PV's power, plus what existing plants offer."
        )
    return found


def _on_charge(charge: DemandCharge, options: Mapping[str, Any], dates: pd.DatetimeIndex | None) -> str:
    amount = f"{charge.price_per_mw:,.10g} {options['currency'] or ''}".rstrip()
    is_calendar = charge.period == "month" or (dates is not None and has_calendar_years(dates))
    period = f"calendar {charge.period}" if is_calendar else "twelve months from the history's start"
    start = f"Under the demand charge {charge.name!r}, each" if options["demand_charges"] else "Each"
    measured = f"mean import over {charge.window_minutes:g} minutes" if charge.window_minutes else "import"
    text = f"{start} substation pays {amount} per MW of its highest {measured} in each {period}"
    if charge.is_timed:
        text += (
            f", counting only {'; '.join(str(own) for own in (charge.months, charge.weekdays, charge.hours) if own)}"
        )
    floors = [f"{charge.min_mw:g} MW"] * bool(charge.min_mw)
    if charge.ratchet_percent:
        before = f"{charge.ratchet_months} months" if charge.ratchet_months > 1 else "month"
        floors.append(f"{charge.ratchet_percent:g} % of the highest peak in the {before} before")
    return f"{text}. It pays for at least {', and at least '.join(floors)}." if floors else f"{text}."


def tariff_doubts(options: Mapping[str, Any], history: Profiles | None = None) -> list[str]:
    """What is likely to be a mistake, or is guessed. Some of that shows only in the ``history`` that is billed."""
    found = []
    if options["peak_period"] == "month" and not options["peak_price_per_mw"]:
        found.append(
            "peak_period has no effect on demand_charges, which have periods of their own."
            if options["demand_charges"]
            else "peak_period has no effect, since there is no demand charge. Give peak_price_per_mw."
        )
    found += [
        f"Demand charge {values['name']!r}: price_per_mw is 0, so it is left out."
        for values in options["demand_charges"] or ()
        if not values["price_per_mw"]
    ]
    return [*found, *(doubt for charge in charges_of(options) for doubt in _charge_doubts(charge, history))]


def _charge_doubts(charge: DemandCharge, history: Profiles | None) -> Iterator[str]:
    price, subject = charge.price_per_mw, f"Demand charge {charge.name!r}:"
    if price * PERIODS_A_YEAR[charge.period] < _LEAST_LIKELY_PER_MW_YEAR:
        key = "peak_price_per_mw" if charge.name == PEAK_PRICE else f"{subject} price_per_mw"
        yield f"{key} is only {price:g}. If that is per kW, give {1000 * price:,.10g}."
    if 0 < charge.ratchet_percent <= 1:
        percent = charge.ratchet_percent
        yield f"{subject} ratchet_percent is {percent:g}, which looks like a share. If so, multiply it by 100."
    if history is None or not charge.is_timed:
        return
    if (period_of_step(charge, history, Periods.of(history, charge.period)) < 0).all():
        yield f"{subject} no window of the history starts at its times, so it is not billed."
    elif charge.hours and ((zone := history._calendar.zone) is None or zone.utcoffset(None) is not None):
        yield (
            f"{subject} its hours are read {'as the data is stamped' if zone is None else f'in {zone}'}, without "
            "summer time. If the tariff follows local clocks, give the profiles a timezone such as 'Europe/Berlin'."
        )


def on_peaks(peaks: pd.DataFrame, method: str, currency: str | None) -> list[str]:
    """What a plan pays for, and for a method other than "history" what that leaves out."""
    if peaks.empty:
        return []
    low, high = (f"{p_mw:.4g}" for p_mw in (peaks.peak_mw.min(), peaks.peak_mw.max()))
    sizes = f"{high} MW" if low == high else f"{low} to {high} MW"
    paid = f"a peak of {sizes}" if len(peaks) == 1 else f"{len(peaks)} peaks of {sizes}"
    found = [f"{money(peaks.cost.sum(), currency)} a year of the operation, for {paid}"]
    if method != "history":
        found[0] += f", billed {' and '.join(peaks.period.unique())}"
        found.append(
            "That covers the study's days and cases only. The history may peak higher: evaluate_plan bills that."
        )
    if has_named_charges(peaks):
        found += [
            f"{money(cost, currency)} for {name}"
            for name, cost in peaks.groupby("charge", sort=False).cost.sum().items()
        ]
    return found


def has_named_charges(peaks: pd.DataFrame) -> bool:
    """Whether a plan's peaks are for more than ``peak_price_per_mw``, and so must say which charge is meant."""
    return bool((peaks.charge != PEAK_PRICE).any())


def expected_peaks(peaks: pd.DataFrame, growth_percent: float) -> pd.DataFrame:
    """Those under the expected growth, or all if that has none of its own."""
    expected = peaks[peaks.growth_percent == growth_percent]
    return expected if len(expected) else peaks


def on_waiting(loads: Sequence[int]) -> list[str]:
    text = "waits wherever that lowers the cost, with the plan and with nothing built alike."
    return [f"The flexible share of {name_rows('load', list(loads))} {text}"] if len(loads) else []
