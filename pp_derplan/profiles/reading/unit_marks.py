"""Values that each carry their unit, such as "1.5 kWh" or "€81.20"."""

from dataclasses import replace

import pandas as pd

from pp_derplan.profiles.reading import vocabulary
from pp_derplan.profiles.reading.table import Content, ParsedTable
from pp_derplan.profiles.reading.units import is_bare_unit, units_in

SUFFIX_OF_NUMBER = r"^[-+]?[\d.,' ]*\d ?([^\d.,' ].*)$"
CURRENCY_SIGN = r" ?[€$£] ?"


def with_units_in_header(table: ParsedTable) -> ParsedTable:
    """A unit that ends all values of a column moves to its header. Prices lose their currency sign."""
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
