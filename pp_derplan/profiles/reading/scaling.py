"""The unit of a column, and its values brought to MW, per unit or per MWh."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading import vocabulary
from pp_derplan.profiles.reading.number_text import is_missing, is_number
from pp_derplan.profiles.reading.remedies import either, passing, refusal
from pp_derplan.profiles.reading.request import Reading
from pp_derplan.profiles.reading.table import Content, ParsedTable
from pp_derplan.profiles.reading.units import EXAMPLES, Unit, is_bare_unit, unit_from_argument, units_in
from pp_derplan.profiles.series import listed

# Inverters draw well under this share of their rating at night. More is a sign convention or a fault.
MAX_STANDBY_PU = 0.02
# Cold, bright days bring a little more than the rated power, but never this much.
MAX_OUTPUT_PU = 1.5
# In hundredths, no year's prices per kWh stay below 1. In whole units, all but a few scarce hours do.
MIN_SHARE_BELOW_ONE = 0.95
# What is tried in place of the answers that only the user has. The size is one that no output exceeds.
STAND_IN_UNITS = {"load": "kWh", "pv": "kWh", "price": "EUR/MWh"}
STAND_IN_SIZE_KW = 1e9
SUFFIX_OF_NUMBER = r"^[-+]?[\d.,' ]*\d ?([^\d.,' ].*)$"
CURRENCY_SIGN = r" ?[€$£] ?"


def find_unit(table: ParsedTable, column: int, values: np.ndarray, reading: Reading) -> Unit:
    if reading.kind == "price":
        _check_one_currency(table)
    stated = units_in(table.heading(column))
    if reading.unit is not None:
        unit = unit_from_argument(reading.unit, reading.kind)
        overruled = (
            f", though the file says {stated[0].name}" if stated and stated[0].is_clear and unit not in stated else ""
        )
        reading.tell(f"Unit {_described(unit)}, as passed{overruled}.")
        return unit
    ask = passing(f"Pass unit=: {EXAMPLES[reading.kind]}.", unit=STAND_IN_UNITS[reading.kind])
    sources = {
        "the heading": stated,
        f"{reading.provider.name}'s format": units_in(f"({reading.provider.unit})"),
        "the rows": _units_in_rows(table),
        "the text around the table": _units_around(table),
    }
    for source, units in sources.items():
        suitable = [unit for unit in units if unit.suits(reading.kind)]
        if len(suitable) == 1 and suitable[0].is_clear:
            reading.tell(f"Unit {_described(suitable[0])}, from {source}.")
            return suitable[0]
        if len(suitable) == 1 and suitable[0].unnamed_money and _are_whole_units(values):
            reading.warn(
                f"{suitable[0].name!r} in {source} names no money. The prices are too low for cents, so they are read "
                "as whole units of currency. Pass unit='EUR/kWh' or the like to confirm it."
            )
            return replace(suitable[0], factor=1000.0)
        if suitable or stated:
            named = listed(repr(unit.name) for unit in units)
            raise refusal(
                f"The unit of {table.name(column)!r} for kind={reading.kind!r} is in doubt: {named} in {source}.", ask
            )
    raise refusal("The file states no unit for its values.", ask)


def installed_mw(unit: Unit, reading: Reading) -> float:
    """What the values are divided by: 1, but for PV that is not yet per unit."""
    if reading.kind != "pv" or unit.relative:
        return 1.0
    size_kw = reading.installed_kw or reading.provider.installed_kw
    if not size_kw:
        raise refusal(
            f"The PV output is in {unit.name}, and the file does not state the installed size clearly.",
            passing("Pass installed_kw= with the plant's peak power.", installed_kw=STAND_IN_SIZE_KW),
        )
    reading.tell(f"Divided by {size_kw:g} kW installed, {'as passed' if reading.installed_kw else 'from the file'}.")
    return size_kw / 1000


def checked_pv(values_pu: pd.Series, reading: Reading) -> pd.Series:
    lowest, highest = np.nanmin(values_pu), np.nanmax(values_pu)
    if lowest < -MAX_STANDBY_PU:
        raise InputError(
            f"The PV output falls to {lowest:.3g} per unit at {values_pu.idxmin()}. Generation must be "
            "positive: check that this is the column of the output, and change its sign in the file."
        )
    if highest > MAX_OUTPUT_PU:
        reading.warn(f"The PV output reaches {highest:.3g} times the installed size. Check unit= and installed_kw=.")
    if lowest < 0:
        reading.tell(f"{(values_pu < 0).sum()} slightly negative values (standby demand) are set to 0.")
    return values_pu.clip(lower=0)


def _are_whole_units(price_per_kwh: np.ndarray) -> bool:
    return bool(np.mean(abs(price_per_kwh[~np.isnan(price_per_kwh)]) < 1) >= MIN_SHARE_BELOW_ONE)


def _described(unit: Unit) -> str:
    return f"{unit.name} in each interval" if unit.energy else unit.name


def _units_in_rows(table: ParsedTable) -> list[Unit]:
    labels = [label for column in table.holding(Content.TEXT) for label in table.cells[column].unique()]
    stating = [label for label in labels if is_bare_unit(label) or re.search(r"[(\[]", label)]
    # A status flag can be a lone W, so that letter only counts under a heading that says "unit".
    if not any(vocabulary.UNIT.within(table.heading(column)) for column in table.cells):
        stating = [label for label in stating if len(label) > 1]
    return list(dict.fromkeys(unit for label in stating for unit in units_in(label)))


def _units_around(table: ParsedTable) -> list[Unit]:
    """Units that are not those of a figure, such as a yearly total or the contracted power."""
    units = []
    for row in table.surroundings:
        cells = [cell for cell in row if cell]
        for before, cell, after in zip(["", *cells], cells, [*cells[1:], ""], strict=False):
            has_figure = is_number(before) or (is_number(after) and not is_bare_unit(cell))
            has_figure = has_figure or re.search(r"\d ?[kMG]?W|Wh?[)\]]?:? ?\d", cell, re.I) is not None
            if not has_figure or vocabulary.UNIT.within(f"{before} {cell}"):
                units += units_in(cell)
    return list(dict.fromkeys(units))


def _check_one_currency(table: ParsedTable) -> None:
    for column in table.holding(Content.TEXT):
        labels = table.cells[column].drop_duplicates()
        labels = labels[[not is_missing(label) for label in labels]]
        if len(labels) > 1 and vocabulary.CURRENCY.within(table.heading(column)):
            raise refusal(
                f"The currency changes from {labels.iloc[0]} to {labels.iloc[1]} in row {labels.index[1]}.",
                either("rows", *labels),
                by_hand="To read all rows, convert the prices to one currency.",
            )


def with_units_in_header(table: ParsedTable) -> ParsedTable:
    """A unit that ends all values of a column, as in "1.5 kWh", moves to its header. Prices lose a sign such as €."""
    for column in table.holding(Content.TEXT):
        cells = table.cells[column]
        suffixes = cells.drop_duplicates().str.extract(SUFFIX_OF_NUMBER)[0].dropna().unique()
        if len(suffixes) == 1 and is_bare_unit(suffixes[0]):
            table = _with_column(table, column, cells.str.removesuffix(suffixes[0]).str.strip())
            table = replace(table, subheadings=table.subheadings | {column: suffixes[0]})
        elif vocabulary.PRICE.within(heading := table.heading(column)) or any(u.price for u in units_in(heading)):
            table = _with_column(table, column, cells.str.replace(CURRENCY_SIGN, "", regex=True))
    return table


def _with_column(table: ParsedTable, column: int, values: pd.Series) -> ParsedTable:
    cells = table.cells.copy()
    cells[column] = values
    return replace(table, cells=cells)
