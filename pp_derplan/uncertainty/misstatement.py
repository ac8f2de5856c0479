"""How far the representative days miss the history that they stand for, and when that deserves a warning."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from pp_derplan.profiles import Profiles
from pp_derplan.profiles.clock import resampled
from pp_derplan.profiles.profiles import HOURS_PER_YEAR

LOAD, GENERATION, YIELD, PRICE, SPREAD = "load", "existing generation", "PV yield", "mean price", "daily price spread"
UNITS = {LOAD: "MWh a year", GENERATION: "MWh a year", YIELD: "kWh per kW", PRICE: "per MWh", SPREAD: "per MWh"}
# Nine days of recorded weather and prices usually miss by about half of this, at little cost to the plan.
MAX_ERROR = {LOAD: 0.1, GENERATION: 0.15, YIELD: 0.1, PRICE: 0.15, SPREAD: 0.2}
# A figure that is small beside another, as a few roofs are beside a town's load, must also miss by this share of that.
MIN_SHARE, BESIDE = 0.03, {GENERATION: LOAD, SPREAD: PRICE}
# A spike is a day with this many times the mean price spread.
SPIKE_RATIO = 3
# It is named if it stands for this many times the days that reach half its spread, and for at least this share.
MAX_SPIKE_OVERWEIGHT, MIN_SPIKE_SHARE = 2, 0.02


def compare_days(history: Profiles, probabilities: pd.Series, steps_per_day: int) -> pd.DataFrame:
    """Each figure's mean over the representative ``days`` and over the ``history``, both without growth."""
    daily = {
        (LOAD, ""): _daily_mean(history.load_p_mw, history) * HOURS_PER_YEAR,
        (GENERATION, ""): _daily_mean(history.sgen_p_mw, history) * HOURS_PER_YEAR,
        **{(YIELD, str(name)): _daily_mean(sun, history) * HOURS_PER_YEAR for name, sun in history.pv_pu.items()},
        (PRICE, ""): _daily_mean(history.price_per_mwh, history),
        (SPREAD, ""): _daily_spread(history, steps_per_day),
    }
    table = pd.DataFrame(daily, index=history.dates).rename_axis(columns=["figure", "profile"])
    return pd.DataFrame({"days": probabilities @ table.loc[probabilities.index], "history": table.mean()})


def errors_text(comparison: pd.DataFrame) -> str:
    """By how many percent the days miss each figure that the history has; of the yields, the first."""
    firsts = comparison.groupby(level="figure", sort=False).first()
    firsts = firsts[~np.isclose(firsts.history, 0)]
    return ", ".join(f"{figure} {(days - real) / abs(real):+z.1%}" for figure, days, real in firsts.itertuples())


def misstated_figures(comparison: pd.DataFrame, figures: Collection[str], suns: Collection[str]) -> Iterator[str]:
    """Those of these figures that miss by much, in words. Of the yields, only those of ``suns``."""
    several_suns = len(comparison.loc[YIELD]) > 1
    for (figure, profile), days, history in comparison.itertuples():
        if figure not in figures or (figure == YIELD and profile not in suns):
            continue
        floor = MIN_SHARE * abs(comparison.history[BESIDE[figure], ""]) if figure in BESIDE else 0
        if abs(days - history) > max(MAX_ERROR[figure] * abs(history), floor) and not np.isclose(days, history):
            name = f"{figure} of {profile!r}" if figure == YIELD and several_suns else figure
            share = f" ({100 * (days - history) / abs(history):+.0f} %)" if history else ""
            yield f"the {name} is {_number(days)} {UNITS[figure]} on them and {_number(history)} in the history{share}"


def overweighted_spikes(history: Profiles, probabilities: pd.Series, steps_per_day: int) -> Iterator[str]:
    """The days of a price spike that stand for far more days than are like them, in words."""
    spread = pd.Series(_daily_spread(history, steps_per_day), index=history.dates)
    for date, share in probabilities.items():
        alike = (spread >= spread[date] / 2).mean()
        if spread[date] > SPIKE_RATIO * spread.mean() and share > max(MAX_SPIKE_OVERWEIGHT * alike, MIN_SPIKE_SHARE):
            yield (
                f"the price spike of {date.date()}, a spread of {_number(spread[date])} per MWh, stands for "
                f"{100 * share:.0f} % of the history, though only {100 * alike:.1f} % of its days reach half of that"
            )


def _daily_mean(powers: pd.DataFrame | pd.Series, history: Profiles) -> np.ndarray:
    """Each day's mean of the sum of all columns."""
    values = pd.DataFrame(powers).to_numpy().sum(axis=1)
    return values.reshape(-1, history.steps_per_day).mean(axis=1)


def _daily_spread(history: Profiles, steps_per_day: int) -> np.ndarray:
    """The highest price less the lowest, in the steps of planning."""
    prices = resampled(history.price_per_mwh.to_numpy()[:, None], history.steps_per_day, steps_per_day)
    return np.ptp(prices.reshape(-1, steps_per_day), axis=1)


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
