"""The days that the plans of a regret study are made from, and those that they are judged on."""

from numbers import Integral

import numpy as np

from pp_derplan.errors import InputError, warn
from pp_derplan.profiles import Profiles
from pp_derplan.uncertainty import Uncertainty

_WEEK_DAYS = 7


def seen_and_unseen(
    data: Profiles | Uncertainty, unseen: Profiles | None, max_unseen_days: int | None
) -> tuple[Profiles | Uncertainty, Profiles]:
    if max_unseen_days is not None and (not isinstance(max_unseen_days, Integral) or max_unseen_days < 1):
        raise InputError(f"max_unseen_days is {max_unseen_days!r}. Give a whole number from 1, or None for all.")
    if unseen is None:
        data, unseen = _alternate_weeks(data)
    elif not isinstance(unseen, Profiles):
        raise InputError(f"unseen is a {type(unseen).__name__}. Give Profiles of days that data does not hold.")
    elif isinstance(data, Profiles | Uncertainty):
        _warn_about_overlap(data if isinstance(data, Profiles) else data.history or data.days, unseen)
    n_days = len(unseen.dates)
    kept = min(max_unseen_days or n_days, n_days)
    return data, unseen.select_days(unseen.dates[((np.arange(kept) + 0.5) * n_days / kept).astype(int)])


def _alternate_weeks(data: Profiles | Uncertainty) -> tuple[Profiles, Profiles]:
    """Whole weeks give both halves every season and weekday, and part most days from their like neighbours."""
    if not isinstance(data, Profiles):
        raise InputError("data has no days to hold back. Give the whole history as Profiles, or other days as unseen.")
    if len(data.dates) < 2 * _WEEK_DAYS:
        raise InputError(
            f"The history has {len(data.dates)} days, too few to hold back every second week. "
            "Give 14 or more, or other days as unseen."
        )
    held_back = np.arange(len(data.dates)) // _WEEK_DAYS % 2 == 1
    return data.select_days(data.dates[~held_back]), data.select_days(data.dates[held_back])


def _warn_about_overlap(seen: Profiles, unseen: Profiles) -> None:
    if shared := int(unseen.dates.isin(seen.dates).sum()):
        warn(
            f"{shared} of the unseen days are also in data, which flatters the plans. Part them with select_days.",
            stacklevel=4,
        )
