"""Warnings about series that are valid but look like a slip of unit or time zone."""

import pandas as pd

from pp_derplan.errors import warn
from pp_derplan.profiles.weather import is_called_wind, is_never_dark

# A longer step that touches midnight also touches a summer dawn or dusk.
MIN_STEPS_TO_SEE_MIDNIGHT = 8
# As a share of the mean day's peak. The midnight sun in the Arctic stays below it over a year.
MAX_MIDNIGHT_SHARE = 0.05
# Cold, bright moments take a module a little past its rating, never this far.
MAX_PV_PU = 1.5
# In kWh per kW and year. A roof in Scotland or Norway that faces the sun yields over 700, and a tracker in the Atacama
# under 3,000. Beside a better column, one may be a wall that faces away.
MIN_YIELD, MIN_YIELD_OF_A_WALL, MAX_YIELD = 700.0, 150.0, 3200.0
# A yield is judged only if the history has this many days of each month, since the seasons differ tenfold.
MIN_DAYS_OF_A_MONTH = 14
DAYS_OF_MONTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
# Mean prices per kWh lie below this in euros, dollars or pounds, and mean prices per MWh far above it.
MIN_MEAN_PRICE_PER_MWH = 2.0
# In those currencies, even the retail prices of 2022 stayed below half of this, while 2 cents per kWh that are taken
# for whole units reach it. The median is compared, since scarcity prices pass it for hours.
MAX_MEDIAN_PRICE_PER_MWH = 2000.0
# The words by which the warning of a low yield is known.
LOW_YIELD = "yields only"


def warn_about_pv(pv_pu: pd.DataFrame, steps_per_day: int) -> None:
    yields = _yearly_yields(pv_pu, steps_per_day)
    for label, column in pv_pu.items():
        name = "pv_pu" if pv_pu.shape[1] == 1 else f"pv_pu[{label!r}]"
        mean_day = column.to_numpy().reshape(-1, steps_per_day).mean(axis=0)
        midnight_pu = max(mean_day[0], mean_day[-1])
        if is_called_wind(label) or is_never_dark(column):
            warn(
                f"{name} is taken for wind or another source that is not the sun. Its candidates are planned and "
                "reported as PV, with that output, and apply_plan does not give them the type PV. If it is meant to be "
                "the sun, it should be 0 at night: check the column."
            )
            if column.max() <= MAX_PV_PU:
                continue
        elif steps_per_day >= MIN_STEPS_TO_SEE_MIDNIGHT and midnight_pu > MAX_MIDNIGHT_SHARE * mean_day.max():
            warn(
                f"{name} produces at midnight ({midnight_pu:.2g} pu on average) and peaks at about "
                f"{mean_day.argmax() * 24 // steps_per_day}:00. Check its time zone, or pass timezone= with the net's."
            )
        if column.max() > MAX_PV_PU:
            warn(f"{name} reaches {column.max():.3g}, where 1 is the installed power. Divide it by the plant's size.")
        elif yields is not None and yields[label] > MAX_YIELD:
            warn(
                f"{name} yields {yields[label]:,.0f} kWh per kW and year, more than PV does anywhere. Check that it is "
                "the output per unit of the modules' power."
            )
        elif yields is not None and 0 < yields[label] < (
            MIN_YIELD if yields.idxmax() == label else MIN_YIELD_OF_A_WALL
        ):
            warn(
                f"{name} {LOW_YIELD} {yields[label]:,.0f} kWh per kW and year, where a roof in central Europe yields "
                "about 950, so PV will seem to pay less than it does. Unless the site is shaded or faces away from the "
                "sun, give a series for the site (from PVGIS, for example), or scale this one to the site's yield."
            )


def _yearly_yields(pv_pu: pd.DataFrame, steps_per_day: int) -> pd.Series | None:
    """By column, in kWh per kW, with each month counted once. None if the history lacks a season."""
    months = pv_pu.groupby(pv_pu.index.month)
    if (months.size() >= MIN_DAYS_OF_A_MONTH * steps_per_day).sum() < len(DAYS_OF_MONTHS):
        return None
    return months.mean().mul(DAYS_OF_MONTHS, axis=0).sum() * 24


def warn_about_price(name: str, price_per_mwh: pd.Series) -> None:
    mean_per_mwh = price_per_mwh.abs().mean()
    if 0 < mean_per_mwh < MIN_MEAN_PRICE_PER_MWH:
        warn(f"{name} averages {mean_per_mwh:.3g}, which looks like a price per kWh. If so, multiply it by 1000.")
    if (median_per_mwh := price_per_mwh.median()) > MAX_MEDIAN_PRICE_PER_MWH:
        warn(
            f"{name} is typically {median_per_mwh:,.0f}, or {median_per_mwh / 1000:,.1f} per kWh. In euros, dollars or "
            "pounds that is far too high, as when cents are read as whole units or a load as a price: check the unit "
            "and the column. In a currency such as JPY, HUF or CZK it may be right; then give all costs in that one."
        )
