"""The unit of a column, and its values brought to MW, per unit or per MWh."""

import math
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


def find_units(table: ParsedTable, column: int, values: np.ndarray, reading: Reading) -> tuple[list[Unit], np.ndarray]:
    """The units of a column, and for each row the position of its own among them."""
    if reading.kind == "price":
        _check_one_currency(table)
    units, codes = _units_by_row(table, column, reading.kind)
    if len(units) < 2:
        return [_one_unit(table, column, values, reading)], np.zeros(len(values), int)
    change = (
        f"The unit of {table.name(column)!r} changes from {units[0].name} to {units[1].name} in row "
        f"{table.cells.index[codes == 1][0]}."
    )
    remark = " unit= is not used." * (reading.unit is not None)
    if unclear := listed(repr(unit.name) for unit in units if not unit.is_clear):
        if reading.unit is None:
            ask = passing(
                f"Pass unit= with what it stands for: {EXAMPLES[reading.kind]}.", unit=STAND_IN_UNITS[reading.kind]
            )
            raise refusal(
                f"{change} {unclear} is in doubt.", ask, by_hand="If it is none of these, convert those rows."
            )
        units = [unit if unit.is_clear else unit_from_argument(reading.unit, reading.kind) for unit in units]
        remark = f" unit= is only used for {unclear}."
    remark += " Currencies are not converted." * units[0].price
    (reading.warn if remark else reading.tell)(f"{change} Each row is read in its own unit.{remark}")
    return units, codes


def _units_by_row(table: ParsedTable, column: int, kind: str) -> tuple[list[Unit], np.ndarray]:
    """From a column of units, or else from the heading and from what is written between blocks of rows."""
    known: dict[str, Unit] = {}

    def key(units: list[Unit]) -> str | None:
        """Prices of one worth may be in different money, so they go by their name."""
        if len(suitable := [unit for unit in units if unit.suits(kind)]) != 1:
            return None
        name = repr(replace(suitable[0], name=suitable[0].name.lower() if suitable[0].price else ""))
        known.setdefault(name, suitable[0])
        return name

    headed = key(units_in(table.heading(column)))
    # Beside other numbers, a column of units is for those whose heading has none. It follows its values.
    beside = [] if headed and len(table.holding(Content.NUMBER)) > 1 else table.holding(Content.TEXT)
    beside = sorted(set(beside) - set(table.unit_columns.values()), key=lambda c: (abs(c - column), c < column))
    for other in [table.unit_columns[column]] if column in table.unit_columns else beside:
        if any((stated := {label: key(units) for label, units in _units_of_labels(table, other).items()}).values()):
            if all(map(is_bare_unit, stated)):
                # Among plain units, any other word is a unit that is not known.
                words = [label for label in table.cells[other].unique() if not (stated.get(label) or is_missing(label))]
                known |= {word: Unit(word, math.nan) for word in words}
                stated |= {word: word for word in words}
            keys = table.cells[other].map(stated)
            break
    else:
        between = list(table.breaks.values())
        above = table.surroundings[: next((n for n, row in enumerate(table.surroundings) if row in between), 0)]
        blocks = {0: headed or key(_units_around(above))}
        for number, row in table.breaks.items():
            # A header speaks for the column, and a remark where there is no other word. A day's total does not.
            cells = row[column : column + 1]
            is_remark = vocabulary.UNIT.within(row[0]) or not (headed or any(cells))
            if not vocabulary.TOTAL.within(row[0]):
                blocks[number] = key(_units_around([row if is_remark else cells]))
        keys = pd.Series(blocks, dtype=object).dropna().reindex(table.cells.index, method="ffill")
    codes, used = pd.factorize(keys)
    return [known[name] for name in used], pd.Series(codes).where(codes >= 0).ffill().fillna(0).to_numpy(int)


def _one_unit(table: ParsedTable, column: int, values: np.ndarray, reading: Reading) -> Unit:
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
        "the text around the table": _units_around(table.surroundings),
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
    if unit.relative and reading.installed_kw:
        reading.tell("The values are per unit of installed power already, so installed_kw is not used.")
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


def warn_about_sign(values: pd.DataFrame, reading: Reading) -> None:
    """Some tools count demand as negative. A site that only ever feeds in looks the same, so the sign is kept."""
    if len(negative := values.columns[(values.max() <= 0) & (values.min() < values.max())]):
        whose = "" if reading.net is None else f" for {reading.element} {listed(negative)}"
        meant, read = ("generation", "demand") if reading.wants_generation else ("demand", "generation")
        reading.warn(
            f"The values{whose} are negative throughout, which is read as {read}. If they are {meant}, change their "
            "sign in the file."
        )


def _are_whole_units(price_per_kwh: np.ndarray) -> bool:
    return bool(np.mean(abs(price_per_kwh[~np.isnan(price_per_kwh)]) < 1) >= MIN_SHARE_BELOW_ONE)


def _described(unit: Unit) -> str:
    return f"{unit.name} in each interval" if unit.energy else unit.name


def _units_in_rows(table: ParsedTable) -> list[Unit]:
    stated = [units for column in table.holding(Content.TEXT) for units in _units_of_labels(table, column).values()]
    return list(dict.fromkeys(unit for units in stated for unit in units))


def _units_of_labels(table: ParsedTable, column: int) -> dict[str, list[Unit]]:
    stating = [label for label in table.cells[column].unique() if is_bare_unit(label) or re.search(r"[(\[]", label)]
    # A status flag can be a lone W, so that letter only counts beside other units, or where a heading says "unit".
    if len(stating) == 1 and not any(vocabulary.UNIT.within(table.heading(other)) for other in table.cells):
        stating = [label for label in stating if len(label) > 1]
    return {label: units_in(label) for label in stating}


def _units_around(rows: list[list[str]]) -> list[Unit]:
    """Units that are not those of a figure, such as a yearly total or the contracted power."""
    units = []
    for row in rows:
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
    """A unit after each value, as in "1.5 kWh", moves to the header, or to a new column if it varies.

    Prices lose a sign such as €.
    """
    for column in table.holding(Content.TEXT):
        cells = table.cells[column]
        suffixes = cells.drop_duplicates().str.extract(SUFFIX_OF_NUMBER)[0].dropna().unique()
        if len(suffixes) == 1 and is_bare_unit(suffixes[0]):
            table = _with_column(table, column, cells.str.removesuffix(suffixes[0]).str.strip())
            table = replace(table, subheadings=table.subheadings | {column: suffixes[0]})
        elif len(suffixes) > 1 and all(map(is_bare_unit, suffixes)):
            units, added = cells.str.extract(SUFFIX_OF_NUMBER)[0].fillna(""), max(table.cells) + 1
            numbers = [cell.removesuffix(unit).strip() for cell, unit in zip(cells, units, strict=True)]
            table = _with_column(_with_column(table, added, units), column, pd.Series(numbers, cells.index, object))
            names = table.names | {added: "unit"}
            table = replace(table, names=names, unit_columns=table.unit_columns | {column: added})
        elif vocabulary.PRICE.within(heading := table.heading(column)) or any(u.price for u in units_in(heading)):
            table = _with_column(table, column, cells.str.replace(CURRENCY_SIGN, "", regex=True))
    return table


def _with_column(table: ParsedTable, column: int, values: pd.Series) -> ParsedTable:
    cells = table.cells.copy()
    cells[column] = values.to_numpy()
    return replace(table, cells=cells)
