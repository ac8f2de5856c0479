"""The demand charge, the feed-in cap and flexible load, in words."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pp_derplan.grid.table import name_rows
from pp_derplan.money import money
from pp_derplan.profiles.periods import has_calendar_years

#: Demand charges are some 10,000 to 200,000 per MW and year. One below this was probably given per kW.
_LEAST_LIKELY_PER_MW_YEAR = 1000


def on_tariff(options: Mapping[str, Any], dates: pd.DatetimeIndex | None = None) -> list[str]:
    """A sentence on each part that the options have. ``dates`` are those of the history that is billed."""
    found = []
    if price := options["peak_price_per_mw"]:
        amount, period = f"{price:,.10g} {options['currency'] or ''}".rstrip(), options["peak_period"]
        is_calendar = period == "month" or (dates is not None and has_calendar_years(dates))
        period = f"calendar {period}" if is_calendar else "twelve months from the history's start"
        found.append(f"Each substation pays {amount} per MW of its highest import in each {period}.")
    if (percent := options["max_export_percent"]) is not None:
        found.append(
            f"Each substation exports at most {percent:g} % of the new PV's power, plus what existing plants offer."
        )
    return found


def tariff_doubts(options: Mapping[str, Any]) -> list[str]:
    price, is_monthly = options["peak_price_per_mw"], options["peak_period"] == "month"
    if is_monthly and not price:
        return ["peak_period has no effect, since there is no demand charge. Give peak_price_per_mw."]
    if 0 < price * (12 if is_monthly else 1) < _LEAST_LIKELY_PER_MW_YEAR:
        return [f"peak_price_per_mw is only {price:g}. If that is per kW, give {1000 * price:,.10g}."]
    return []


def on_peaks(peaks: pd.DataFrame, method: str, currency: str | None) -> list[str]:
    """What a plan pays for, and for a method other than "history" what that leaves out."""
    if peaks.empty:
        return []
    low, high = (f"{p_mw:.4g}" for p_mw in (peaks.peak_mw.min(), peaks.peak_mw.max()))
    sizes = f"{high} MW" if low == high else f"{low} to {high} MW"
    paid = f"a peak of {sizes}" if len(peaks) == 1 else f"{len(peaks)} peaks of {sizes}"
    found = [f"{money(peaks.cost.sum(), currency)} a year of the operation, for {paid}"]
    if method != "history":
        found[0] += f", billed {peaks.period.iloc[0]}"
        found.append(
            "That covers the study's days and cases only. The history may peak higher: evaluate_plan bills that."
        )
    return found


def expected_peaks(peaks: pd.DataFrame, growth_percent: float) -> pd.DataFrame:
    """Those under the expected growth, or all if that has none of its own."""
    expected = peaks[peaks.growth_percent == growth_percent]
    return expected if len(expected) else peaks


def on_waiting(loads: Sequence[int]) -> list[str]:
    text = "waits wherever that lowers the cost, with the plan and with nothing built alike."
    return [f"The flexible share of {name_rows('load', list(loads))} {text}"] if len(loads) else []
