"""Which columns hold the values: those that the user asked for, or one for each element of a net."""

import re
from collections.abc import Callable

import pandas as pd

from pp_derplan.errors import InputError, Problems
from pp_derplan.profiles.reading import vocabulary
from pp_derplan.profiles.reading.remedies import N_OFFERED, either, one_of, refusal
from pp_derplan.profiles.reading.request import Reading, as_list
from pp_derplan.profiles.reading.table import Content, ParsedTable, comparable
from pp_derplan.profiles.reading.units import units_in, without_unit
from pp_derplan.profiles.series import listed

# No power or price is written as a whole number of this many digits; a meter's number is.
IDENTIFIER_DIGITS = 10


def choose_columns(table: ParsedTable, reading: Reading) -> list[int]:
    """One column, or the listed ones, which are to be added up."""
    if isinstance(reading.column, list | tuple):
        columns = [_with_numbers(table, table.find(wanted, "column")) for wanted in reading.column]
        if len(set(columns)) < len(columns):
            raise InputError(f"column={reading.column!r} names a column twice. List each one once.")
        return columns
    if reading.column is None:
        column = _likeliest(table, reading)
        if names_another(table.heading(column), [table.heading(column)], reading):
            reading.warn(
                f"{table.name(column)!r} does not sound like kind={reading.kind!r}. Pass column= to confirm it."
            )
    else:
        column = _with_numbers(table, table.find(reading.column, "column"))
        if reading.kind == "price" and not _could_be(table.heading(column), "price"):
            reading.warn(f"{table.name(column)!r} does not sound like a price. Check column=.")
    if parts := _parts(table, column, reading):
        reading.warn(
            f"{table.name(column)!r} looks like one tariff or phase of several. To add them up, pass column={parts}; "
            "to confirm this one, pass it in a list of its own."
        )
    return [column]


def _parts(table: ParsedTable, column: int, reading: Reading) -> list[str | int]:
    headings = {other: table.heading(other) for other in table.holding(Content.NUMBER)}
    parts = [] if reading.kind == "price" else vocabulary.parts_with(headings[column], list(headings.values()))
    return [table.address(other) for other, heading in headings.items() if heading in parts]


def _likeliest(table: ParsedTable, reading: Reading) -> int:
    if reading.provider.column is not None:
        return _with_numbers(table, reading.provider.column)
    numbers = table.holding(Content.NUMBER)
    if not numbers:
        raise InputError(
            f"No column holds numbers; row {table.cells.index[0]} reads {table.cells.iloc[0].tolist()}. "
            "Export the file again with its values as plain numbers."
        )
    columns = [column for column in numbers if _could_be(table.heading(column), reading.kind)]
    columns = [column for column in columns if not _is_identifier(table, column)]
    if not columns:
        needed = "column=" if reading.unit else "unit=, and column="
        raise refusal(
            f"No column looks like kind={reading.kind!r}: there are {table.offered(numbers)}.",
            table.choice("column", numbers, f"If one is meant all the same, pass {needed} with it: {{}}."),
            by_hand="Check the kind and the file.",
        )
    # Each preference narrows the choice, unless it would leave nothing.
    columns = [column for column in columns if not _counts_rows(table, column)] or columns
    for fits in _preferred_headings([table.heading(column) for column in columns], reading):
        columns = [column for column in columns if fits(table.heading(column))] or columns
    if len(columns) > 1:
        raise _several(table, columns, reading)
    if others := [column for column in numbers if column not in columns]:
        reading.tell(f"Not read: {table.offered(others)}.")
    return columns[0]


def _several(table: ParsedTable, columns: list[int], reading: Reading) -> InputError:
    wide = " For a column for each load, pass net=." if reading.kind == "load" else ""
    pick = table.choice("column", columns, "Pass column= with one of these, or a part of its name: {}." + wide)
    if reading.kind == "price":
        return refusal("There are several price zones or products.", pick)
    if sums := [parts for column in columns[:N_OFFERED] if (parts := _parts(table, column, reading))]:
        add = one_of("column", sums, "To add them up, pass column={}.")
        return refusal("Several columns look like the tariffs or phases of one meter.", add, pick)
    add = one_of("column", [list(map(table.address, columns))], "If they are parts of one whole, a list adds them up.")
    return refusal("There are several columns of values.", pick, add)


def _with_numbers(table: ParsedTable, column: int) -> int:
    if table.contents[column] is not Content.NUMBER:
        raise refusal(
            f"{table.name(column)!r} holds no numbers; row {table.cells.index[0]} has {table.cells[column].iloc[0]!r}.",
            table.choice("column", table.holding(Content.NUMBER), "Pass column= with one that does: {}."),
            by_hand="If this one is meant, export it again with plain numbers.",
        )
    return column


def names_another(label: str, labels: list[str], reading: Reading) -> bool:
    """Whether one of the labels rules its series out, whatever its unit: gas, an imbalance price, export for a load."""
    # "Gas station" beside "School" is a site, so among loads another label must name electricity.
    if _names_other_carrier(label) and (
        reading.kind == "price" or len(labels) == 1 or any(map(_names_electricity, labels))
    ):
        return True
    if reading.kind == "price":
        return vocabulary.OTHER_PRICE.within(label) and not vocabulary.DAY_AHEAD.within(label)
    wanted, other = vocabulary.IMPORT, vocabulary.EXPORT
    if reading.wants_generation:
        wanted, other = other, wanted
    return vocabulary.REACTIVE.within(label) or (other.within(label) and not wanted.within(label))


def _could_be(heading: str, kind: str) -> bool:
    if units := units_in(heading):
        return any(unit.suits(kind) for unit in units)
    is_other = vocabulary.REACTIVE.within(heading) or vocabulary.OTHER_QUANTITY.within(heading)
    if kind != "price":
        return not (is_other or vocabulary.PRICE.within(heading))
    is_amount = names_flow(heading) or vocabulary.AMOUNT.within(heading)
    return _names_price(heading) or not (is_amount or (is_other and not vocabulary.COST.within(heading)))


def _names_price(heading: str) -> bool:
    return vocabulary.PRICE.within(heading) or vocabulary.RATE.within(heading)


def _preferred_headings(headings: list[str], reading: Reading) -> list[Callable[[str], object]]:
    """A unit and a telling word count the same: that one heading is more complete does not make it the one meant."""
    words = [_names_price, vocabulary.SPOT.within] if reading.kind == "price" else [names_flow, _names_electricity]
    preferred: list[Callable[[str], object]] = [lambda heading: not names_another(heading, headings, reading)]
    if not any(map(_names_other_carrier, filter(preferred[0], headings))):
        preferred.append(lambda heading: units_in(heading) or any(names(heading) for names in words))
    # Beside a price for selling, only the caller knows which of the two is being read.
    if reading.kind == "price" and not any(map(vocabulary.SELLING.within, headings)):
        preferred.append(vocabulary.DAY_AHEAD.within)
    return preferred


def _names_other_carrier(heading: str) -> bool:
    return vocabulary.OTHER_CARRIER.within(heading) and not _names_electricity(heading)


def _names_electricity(heading: str) -> bool:
    return vocabulary.ELECTRICITY.within(heading) and "factor" not in heading.lower()


def names_flow(heading: str) -> bool:
    return vocabulary.IMPORT.within(heading) or vocabulary.EXPORT.within(heading)


def _is_identifier(table: ParsedTable, column: int) -> bool:
    cells, heading = table.cells[column], table.heading(column)
    if units_in(heading) or names_flow(heading) or not cells.str.isdecimal().all():
        return False
    if table.stamps_lack == "all" and _counts_rows(table, column):
        return True
    names_meter = vocabulary.METER.within(heading) and cells.nunique() == 1
    return names_meter or vocabulary.IDENTIFIER.within(heading) or len(cells.iloc[0]) >= IDENTIFIER_DIGITS


def _counts_rows(table: ParsedTable, column: int) -> bool:
    """Whether this is the row number that pandas writes, from 0, or that people type, from 1."""
    cells = table.cells[column].tolist()
    is_count = any(cells == [str(n) for n in range(first, first + len(cells))] for first in (0, 1))
    return is_count and not units_in(table.heading(column))


def match_columns(table: ParsedTable, reading: Reading) -> dict[int, int]:
    """For each column of a wide table, the index of its element. All are matched by name, or all by index."""
    elements, where = reading.net[reading.element], f"net.{reading.element}"
    columns = _value_columns(table, reading)
    by_name = {column: _named(elements, table.name(column)) for column in columns}
    by_index = {column: _indexed(elements, table.name(column)) for column in columns}
    if all(by_name.values()) and all(by_index.values()) and by_name != by_index and reading.match_by is None:
        cause = f"The headings are both names and indices of {where}, but of different elements."
        raise refusal(cause, either("match_by", "name", "index"))
    ways = {"index": by_index, "name": by_name}
    way = reading.match_by or max(ways, key=lambda way: sum(map(bool, ways[way].values())))
    _check_matches(table, ways[way], way, where, elements)
    matched = {column: indices[0] for column, indices in ways[way].items()}
    reading.tell(f"{len(matched)} columns are matched to {where} by {way}.")
    if len(left := elements.index.difference(list(matched.values()))):
        reading.tell(f"No column is given for {where} {listed(left)}.")
    return matched


def _value_columns(table: ParsedTable, reading: Reading) -> list[int]:
    if reading.column is not None:
        return [_with_numbers(table, table.find(wanted, "column")) for wanted in as_list(reading.column)]
    elements = reading.net[reading.element]
    # A column without numbers that is headed like an element is a fault, not a remark.
    others = table.holding(Content.EMPTY) + table.holding(Content.TEXT)
    alike = [c for c in others if _named(elements, table.name(c)) or _indexed(elements, table.name(c))]
    columns = [_with_numbers(table, column) for column in sorted(table.holding(Content.NUMBER) + alike)]
    if not columns:
        raise InputError("No column holds numbers. Give a column of values for each element.")
    return columns


def _named(elements: pd.DataFrame, heading: str) -> list[int]:
    names = elements.name.dropna().map(comparable)
    return names.index[names == comparable(heading)].tolist() or (
        names.index[names == comparable(without_unit(heading))].tolist()
    )


def _indexed(elements: pd.DataFrame, heading: str) -> list[int]:
    number = re.fullmatch(r"(\d+)(?:\.0)?", without_unit(heading))
    return [int(number[1])] if number and int(number[1]) in elements.index else []


def _check_matches(
    table: ParsedTable, matches: dict[int, list[int]], way: str, where: str, elements: pd.DataFrame
) -> None:
    problems = Problems()
    if unmatched := [column for column, indices in matches.items() if not indices]:
        problems.append(
            f"These columns match no {way} in {where}: {table.offered(unmatched)}. Head all columns with indices "
            f"({listed(elements.index)}) or all with names ({listed(elements.name.dropna()) or 'there are none'}), "
            "or pass column= with a list of those to read."
        )
    if shared := [column for column, indices in matches.items() if len(indices) > 1]:
        problems.append(f"Several rows of {where} are named {table.offered(shared)}. Head the columns with indices.")
    firsts = pd.Series({column: indices[0] for column, indices in matches.items() if indices})
    if len(twice := firsts.index[firsts.duplicated(keep=False)]):
        problems.append(f"The columns {table.offered(twice)} belong to the same element. Keep one for each.")
    problems.raise_if_any()
