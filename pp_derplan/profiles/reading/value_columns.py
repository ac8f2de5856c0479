"""Which column holds the values that the user asked for."""

from collections.abc import Callable

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading import vocabulary
from pp_derplan.profiles.reading.findings import Findings
from pp_derplan.profiles.reading.providers import Provider
from pp_derplan.profiles.reading.request import Request
from pp_derplan.profiles.reading.table import Content, Table
from pp_derplan.profiles.reading.units import units_in

# No power or price is written as a whole number of this many digits; a meter's number is.
IDENTIFIER_DIGITS = 10


def choose_column(table: Table, request: Request, provider: Provider, findings: Findings) -> int:
    if isinstance(request.column, str | int):
        return with_numbers(table, table.find(request.column, "column"))
    if provider.column is not None:
        return with_numbers(table, provider.column)
    numbers = table.holding(Content.NUMBER)
    if not numbers:
        raise InputError(
            f"No column holds numbers; row {table.cells.index[0]} reads {table.cells.iloc[0].tolist()}. "
            "Export the file again with its values as plain numbers."
        )
    columns = [column for column in numbers if _could_be(table.heading(column), request.kind)]
    columns = [column for column in columns if not _is_identifier(table, column)]
    if not columns:
        raise InputError(
            f"No column looks like kind={request.kind!r}: there are {table.offered(numbers)}. Check the kind, or "
            "pass column= and unit=."
        )
    for prefer in _preferences(table, request):
        columns = list(filter(prefer, columns)) or columns
    if len(columns) > 1:
        what = "price zones or products" if request.kind == "price" else "columns of values"
        wide = " For a column for each load, pass net=." if request.kind == "load" else ""
        raise InputError(
            f"There are several {what}. Pass column= with one of these, or a part of its name: "
            f"{table.offered(columns)}.{wide}"
        )
    if others := [column for column in numbers if column not in columns]:
        findings.tell(f"Not read: {table.offered(others)}.")
    return columns[0]


def with_numbers(table: Table, column: int) -> int:
    if table.contents[column] is not Content.NUMBER:
        raise InputError(
            f"{table.name(column)!r} holds no numbers; row {table.cells.index[0]} has {table.cells[column].iloc[0]!r}. "
            f"Pass column= with one that does: {table.offered(table.holding(Content.NUMBER)) or 'there is none'}."
        )
    return column


def is_opposite(label: str, request: Request) -> bool:
    """Whether the label names export where load is wanted, or the reverse."""
    wanted, other = vocabulary.IMPORT, vocabulary.EXPORT
    if request.wants_generation:
        wanted, other = other, wanted
    return request.kind != "price" and other.within(label) and not wanted.within(label)


def _could_be(heading: str, kind: str) -> bool:
    if units := units_in(heading):
        return any(unit.suits(kind) for unit in units)
    return kind == "price" or not (vocabulary.REACTIVE.within(heading) or vocabulary.OTHER_QUANTITY.within(heading))


def _preferences(table: Table, request: Request) -> list[Callable[[int], bool]]:
    """Each narrows the choice, unless it would leave nothing."""
    return [
        lambda column: not _counts_rows(table, column),
        lambda column: not is_opposite(table.heading(column), request),
        lambda column: bool(units_in(table.heading(column))) or names_flow(table.heading(column)),
        lambda column: vocabulary.DAY_AHEAD.within(table.heading(column)),
    ]


def names_flow(heading: str) -> bool:
    return vocabulary.IMPORT.within(heading) or vocabulary.EXPORT.within(heading)


def _is_identifier(table: Table, column: int) -> bool:
    cells, heading = table.cells[column], table.heading(column)
    if units_in(heading) or names_flow(heading) or not cells.str.isdecimal().all():
        return False
    return vocabulary.IDENTIFIER.within(heading) or len(cells.iloc[0]) >= IDENTIFIER_DIGITS


def _counts_rows(table: Table, column: int) -> bool:
    """Whether this is the row number that pandas writes, from 0, or that people type, from 1."""
    cells = table.cells[column].tolist()
    is_count = any(cells == [str(n) for n in range(first, first + len(cells))] for first in (0, 1))
    return is_count and not units_in(table.heading(column))
