"""Checks of the arguments of ``make_uncertainty``. Each returns its argument in one form."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import pandas as pd

from pp_derplan.errors import InputError, Problems, suggestion
from pp_derplan.profiles import Profiles
from pp_derplan.profiles.series import is_number, listed

LOAD_BANDS = ("days", "history")
SELECTIONS = ("sun", "all")
# Accepts weights that were rounded to six decimals; they are then scaled to add up exactly.
WEIGHT_SUM_TOLERANCE = 1e-5


def checked_n_days(n_days: object) -> int | None:
    if n_days is None:
        return None
    if isinstance(n_days, Integral) and not isinstance(n_days, bool) and int(n_days) >= 1:
        return int(n_days)
    raise InputError(f"n_days={n_days!r} is no number of days. Give a whole number from 1, or None to keep all.")


def checked_weights(days: object, profiles: Profiles) -> pd.Series:
    """The weights by date, in date order."""
    if not isinstance(days, Mapping | pd.Series):
        raise InputError("days must map dates to weights, such as {'2016-03-01': 0.4, '2016-08-01': 0.6}.")
    labels, weights = list(days.keys()), [weight for _, weight in days.items()]
    problems = Problems()
    with problems.collect():
        dates = pd.DatetimeIndex(profiles._known_dates(labels), name="date").as_unit("ns")
        if dates.has_duplicates:
            problems.append(f"days names {listed(dates[dates.duplicated()].date)} twice. Give each date once.")
    invalid = [label for label, weight in zip(labels, weights, strict=True) if not (is_number(weight) and weight > 0)]
    if invalid:
        problems.append(f"days: the weight of {listed(invalid)} is not a positive number. Give one, or drop the day.")
    elif weights and abs(sum(weights) - 1) > WEIGHT_SUM_TOLERANCE:
        problems.append(f"days: the weights add up to {float(sum(weights)):g}, not to 1. Divide each by their sum.")
    problems.raise_if_any()
    return pd.Series(weights, index=dates, dtype=float).sort_index() / math.fsum(weights)


def checked_percentiles(percentiles: object) -> tuple[float, ...]:
    values = _ascending_numbers(percentiles)
    if len(values) != 2 or values[0] < 0 or values[1] > 100:
        raise InputError(
            f"pv_percentiles={percentiles!r} is no pair of percentiles. Give (low, high) with 0 <= low <= high <= 100."
        )
    return values


def check_load_band(load_band: object) -> None:
    if not isinstance(load_band, str) or load_band not in LOAD_BANDS:
        raise InputError(f"load_band={load_band!r} is unknown. {suggestion(load_band, LOAD_BANDS)}")


def check_select(select: object, days: object) -> None:
    if not isinstance(select, str) or select not in SELECTIONS:
        raise InputError(f"select={select!r} is unknown. {suggestion(select, SELECTIONS)}")
    if select != "sun" and days is not None:
        raise InputError(f"select={select!r} chooses the days, but days gives them. Leave out one of the two.")


def checked_growth(growth_percent: object) -> tuple[float, float, float]:
    values = _ascending_numbers([growth_percent] * 3 if is_number(growth_percent) else growth_percent)
    if len(values) != 3 or values[0] <= -100:
        raise InputError(
            f"load_growth_percent={growth_percent!r} is no growth. Give a number above -100, "
            "or three of them as (low, expected, high) with low <= expected <= high."
        )
    return values[0], values[1], values[2]


def checked_growth_weights(weights: Any) -> tuple[float, ...]:
    values = list(weights) if pd.api.types.is_list_like(weights) and not isinstance(weights, Mapping) else []
    valid = len(values) == 3 and all(is_number(value) and value >= 0 for value in values)
    if not valid or abs(sum(values) - 1) > WEIGHT_SUM_TOLERANCE:
        raise InputError(
            f"growth_weights={weights!r} are no weights. Give three numbers from 0 that add up to 1, "
            "for the low, expected and high growth."
        )
    return tuple(value / math.fsum(values) for value in values)


def _ascending_numbers(values: Any) -> tuple[float, ...]:
    """The values if they are finite numbers in ascending order, else nothing."""
    items = list(values) if pd.api.types.is_list_like(values) and not isinstance(values, Mapping) else []
    return tuple(map(float, items)) if all(map(is_number, items)) and items == sorted(items) else ()
