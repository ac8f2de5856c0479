"""A price as a bill states it: energy, a time-of-use table, fees and a tax."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import timezone, tzinfo
from typing import Any

import pandas as pd

from pp_derplan.errors import InputError, Problems
from pp_derplan.profiles.series import is_number
from pp_derplan.profiles.time_of_use import TimeOfUse

#: Per kWh, fees and network charges lie below this in euros, dollars or pounds. Per MWh, they hardly ever do.
_LEAST_PER_MWH = 1.0


class Tariff:
    """An import or export price for ``Profiles``: (energy + time of use + fees) × (1 + tax).

    Args:
        energy_per_mwh: A market series, which is lined up like any price, or a number.
        time_of_use: Rows, as dicts or a DataFrame. Each has a ``price_per_mwh`` and may have a ``name``, ``months``
            such as ``"Jun-Sep"``, ``weekdays`` such as ``"Mon-Fri"``, and ``hours`` such as ``"8-12, 18:30-23"``. A key
            that is left out means all, and ``hours="other"`` means what the other rows leave. Every minute needs
            exactly one row. The times are those on the clocks of the profiles' ``timezone``, summer time included.
        holidays: Dates that the table treats as Sundays, such as ``"2024-10-03"`` or ``"03.10.2024"``.
        fees_per_mwh: A number, or several by name. What is deducted from an export price is negative.
        tax_percent: Added to all of it.

    Raises:
        InputError: With every problem found, such as the table's gaps and overlaps.
    """

    def __init__(
        self,
        energy_per_mwh: pd.Series | float = 0,
        *,
        time_of_use: Sequence[Mapping[str, Any]] | pd.DataFrame | None = None,
        holidays: Iterable[object] = (),
        fees_per_mwh: float | Mapping[str, float] = 0,
        tax_percent: float = 0,
    ) -> None:
        problems = Problems()
        if not (is_number(energy_per_mwh) or isinstance(energy_per_mwh, pd.Series)):
            problems.append(f"energy_per_mwh is {energy_per_mwh!r:.40}. Give a finite number, or a series of prices.")
        with problems.collect():
            if time_of_use is None and not (isinstance(holidays, list | tuple) and not holidays):
                raise InputError("holidays apply to a time_of_use table. Give one, or leave them out.")
            self._table = None if time_of_use is None else TimeOfUse(time_of_use, holidays)
        with problems.collect():
            self.fees_per_mwh = _total(fees_per_mwh)
        if not (is_number(tax_percent) and tax_percent > -100):
            problems.append(f"tax_percent is {tax_percent!r}. Give a number above -100, such as 19.")
        problems.raise_if_any()
        self.energy_per_mwh, self.tax_percent = energy_per_mwh, tax_percent

    def __repr__(self) -> str:
        energy, parts = self.energy_per_mwh, []
        if isinstance(energy, pd.Series):
            parts.append("a market series")
        elif energy or self._table is None:
            parts.append(f"{energy:,g} for energy")
        if self._table is not None:
            prices = self._table.price_per_mwh
            parts.append(f"{prices.min():,g} to {prices.max():,g} by time of use ({self._table.n_rows} rows)")
        if self.fees_per_mwh:
            parts.append(f"fees of {self.fees_per_mwh:,g}")
        tax = f", with {self.tax_percent:g} % of tax on top" if self.tax_percent else ""
        return f"Tariff per MWh: {' + '.join(parts)}{tax}."


def _total(fees: float | Mapping[str, float]) -> float:
    named = {f"fees_per_mwh[{name!r}]": fee for name, fee in fees.items()} if isinstance(fees, Mapping) else None
    by_name: dict[str, Any] = {"fees_per_mwh": fees} if named is None else named
    Problems(
        f"{name} is {fee!r:.40}. Give a finite number{', or a table of them by name' * (named is None)}."
        for name, fee in by_name.items()
        if not is_number(fee)
    ).raise_if_any()
    return float(sum(by_name.values()))


def billed(
    tariff: Tariff, energy_per_mwh: pd.DataFrame, starts: pd.DatetimeIndex, step: pd.Timedelta, zone: tzinfo | None
) -> pd.DataFrame:
    """The whole price, from its energy price on the study's index. The table follows the steps' own ``starts``."""
    by_time = 0 if tariff._table is None else tariff._table.mean_prices(starts, step, zone)
    return energy_per_mwh.add(by_time + tariff.fees_per_mwh, axis=0) * (1 + tariff.tax_percent / 100)


def doubts(tariff: Tariff, zone: tzinfo | None, is_zone_given: bool, is_typical_year: bool) -> Iterator[str]:
    table = tariff._table
    if 0 < tariff.tax_percent < 1:
        yield f"tax_percent is {tariff.tax_percent:g}, which looks like a share. If so, multiply it by 100."
    amounts = {
        "energy_per_mwh": 0 if isinstance(tariff.energy_per_mwh, pd.Series) else abs(tariff.energy_per_mwh),
        "fees_per_mwh": abs(tariff.fees_per_mwh),
        "time_of_use": 0 if table is None else abs(table.price_per_mwh).max(),
    }
    for name, amount in amounts.items():
        if 0 < amount < _LEAST_PER_MWH:
            yield f"{name} comes to {amount:g} at most, which looks like a price per kWh. If so, multiply it by 1000."
    if table is None:
        return
    if not is_zone_given and (zone is None or isinstance(zone, timezone) or str(zone) == "UTC"):
        yield (
            f"The time-of-use table is read {'on the stamps as they are' if zone is None else f'in {zone}'}, without "
            "summer time. Give the profiles a timezone: one such as 'Europe/Berlin' to follow its clocks, or an offset "
            "such as 'UTC+01:00' if the tariff has no summer time."
        )
    if is_typical_year and table.knows_weekdays:
        yield "The time-of-use table differs by weekday, but the weekdays of a typical year of load are arbitrary."
