"""The months and years that a history is billed in."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_derplan.profiles.profiles import Profiles

PERIODS_A_YEAR = {"year": 1, "month": 12}


@dataclass(frozen=True)
class Periods:
    """A month begins at midnight on the user's clocks, and a year is twelve months from the history's first day."""

    names: list[str]
    #: How often each is billed in a year: its share of its days that is present, scaled to a year.
    weights: np.ndarray
    #: The period of each step, [day, step]. In summer time a day's last hour has the next day's date.
    of_step: np.ndarray
    #: The years that the history is billed for. A whole month is a twelfth, however many days it has.
    n_years: float

    @classmethod
    def of(cls, profiles: Profiles, kind: str) -> "Periods":
        dates, local_dates = profiles.dates, profiles._calendar.local_dates(profiles.index)
        first, n_months = dates[0].replace(day=1) if kind == "month" else dates[0], 12 // PERIODS_A_YEAR[kind]
        count = (dates[-1].year - first.year + 2) * PERIODS_A_YEAR[kind] + 1
        starts = pd.DatetimeIndex([first + pd.DateOffset(months=n_months * number) for number in range(count)])
        present, of_day = np.unique(starts.searchsorted(dates, "right") - 1, return_inverse=True)
        share = np.bincount(of_day) / (starts[present + 1] - starts[present]).days.to_numpy()

        # An hour of a period that has no day in the history counts a year earlier, or else with its own day.
        numbers, of_step = starts.searchsorted(local_dates, "right") - 1, np.repeat(of_day, profiles.steps_per_day)
        for wanted in (numbers - PERIODS_A_YEAR[kind], numbers):
            of_step = np.where(np.isin(wanted, present), np.searchsorted(present, wanted), of_step)
        names = starts[present].strftime("%Y-%m").tolist() if kind == "month" else _years(starts[present], dates)
        n_years = share.sum() / PERIODS_A_YEAR[kind]
        return cls(names, share * PERIODS_A_YEAR[kind] / share.sum(), of_step.reshape(len(dates), -1), n_years)


def has_calendar_years(dates: pd.DatetimeIndex) -> bool:
    return dates[0].is_year_start or dates[0].year == dates[-1].year


def _years(starts: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> list[str]:
    """Such as "2024", or "2024/25" for one that runs through New Year."""
    if has_calendar_years(dates):
        return [str(year) for year in starts.year]
    return [f"{year}/{(year + 1) % 100:02}" for year in starts.year]


def month_of_step(profiles: Profiles) -> pd.Index:
    """As "2024-01"."""
    months = Periods.of(profiles, "month")
    return pd.Index(np.array(months.names, dtype=object)[months.of_step.ravel()].tolist(), name="month")
