"""Which column holds the values that the user asked for."""

from collections.abc import Callable

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading import vocabulary
from pp_derplan.profiles.reading.remedies import N_OFFERED, one_of, refusal
from pp_derplan.profiles.reading.request import Reading
from pp_derplan.profiles.reading.table import Content, ParsedTable
from pp_derplan.profiles.reading.units import units_in

# No power or price is written as a whole number of this many digits; a meter's number is.
IDENTIFIER_DIGITS = 10


def choose_columns(table: ParsedTable, reading: Reading) -> list[int]:
    """One column, or the listed ones, which are to be added up."""
    if isinstance(reading.column, list | tuple):
        columns = [with_numbers(table, table.find(wanted, "column")) for wanted in reading.column]
        if len(set(columns)) < len(columns):
            raise InputError(f"column={reading.column!r} names a column twice. List each one once.")
        return columns
    if reading.column is None:
        column = _likeliest(table, reading)
        if is_opposite(table.heading(column), reading):
            reading.warn(
                f"{table.name(column)!r} does not sound like kind={reading.kind!r}. Pass column= to confirm it."
            )
    else:
        column = with_numbers(table, table.find(reading.column, "column"))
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
        return with_numbers(table, reading.provider.column)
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
    for fits in _preferred_headings(reading):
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


def with_numbers(table: ParsedTable, column: int) -> int:
    if table.contents[column] is not Content.NUMBER:
        raise refusal(
            f"{table.name(column)!r} holds no numbers; row {table.cells.index[0]} has {table.cells[column].iloc[0]!r}.",
            table.choice("column", table.holding(Content.NUMBER), "Pass column= with one that does: {}."),
            by_hand="If this one is meant, export it again with plain numbers.",
        )
    return column


def is_opposite(label: str, reading: Reading) -> bool:
    """Whether the label names export where load is wanted, or the reverse."""
    wanted, other = vocabulary.IMPORT, vocabulary.EXPORT
    if reading.wants_generation:
        wanted, other = other, wanted
    return reading.kind != "price" and other.within(label) and not wanted.within(label)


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


def _preferred_headings(reading: Reading) -> list[Callable[[str], object]]:
    if reading.kind == "price":
        return [units_in, _names_price, vocabulary.DAY_AHEAD.within]
    return [lambda heading: not is_opposite(heading, reading), lambda heading: units_in(heading) or names_flow(heading)]


def names_flow(heading: str) -> bool:
    return vocabulary.IMPORT.within(heading) or vocabulary.EXPORT.within(heading)


def _is_identifier(table: ParsedTable, column: int) -> bool:
    cells, heading = table.cells[column], table.heading(column)
    if units_in(heading) or names_flow(heading) or not cells.str.isdecimal().all():
        return False
    names_meter = vocabulary.METER.within(heading) and cells.nunique() == 1
    return names_meter or vocabulary.IDENTIFIER.within(heading) or len(cells.iloc[0]) >= IDENTIFIER_DIGITS


def _counts_rows(table: ParsedTable, column: int) -> bool:
    """Whether this is the row number that pandas writes, from 0, or that people type, from 1."""
    cells = table.cells[column].tolist()
    is_count = any(cells == [str(n) for n in range(first, first + len(cells))] for first in (0, 1))
    return is_count and not units_in(table.heading(column))
