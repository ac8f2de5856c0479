"""The headings of a table's columns, from the rows right above its data."""

import itertools

from pp_derplan.profiles.reading import vocabulary
from pp_derplan.profiles.reading.number_text import is_number
from pp_derplan.profiles.reading.stamp_text import is_date
from pp_derplan.profiles.reading.units import is_bare_unit


def cell_at(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def names_time(row: list[str], anchor: int) -> bool:
    return vocabulary.TIME.within(cell_at(row, anchor))


def is_header(row: list[str], values: list[int]) -> bool:
    covers_values = any(cell_at(row, column) for column in values) if values else sum(map(bool, row)) > 1
    return covers_values and not any(is_date(cell) for cell in row)


def header_rows(above: list[list[str]], anchor: int, values: list[int]) -> list[list[str]]:
    """No row, the row of names, or that and a second one. ``anchor`` is the column of dates."""
    upper, lower = (above[-n] if len(above) >= n else [] for n in (2, 1))
    if not is_header(lower, values):
        return [upper] if names_time(upper, anchor) and is_header(upper, values) else []
    if not is_header(upper, values):
        return [lower]
    below = [cell_at(lower, column) for column in values]
    if names_time(lower, anchor):
        # Names above units that repeat are all that tells those columns apart.
        continues = any(map(is_bare_unit, below)) and len(set(below)) < len(below)
    else:
        continues = names_time(upper, anchor) or (not cell_at(lower, anchor) and not all(map(is_number, below)))
    return [upper, lower] if continues else [lower]


def headings(above: list[list[str]], header: list[list[str]], anchor: int, values: list[int]) -> list[dict[int, str]]:
    """The names and the subheadings. Where ``header`` does not name the values, the rows above it are taken in."""
    names, subheadings = ({n: " ".join(cell.split()) for n, cell in enumerate(row)} for row in [*header, [], []][:2])
    tall = list(itertools.takewhile(lambda row: row in header or _heads(row, anchor, values), reversed(above)))[::-1]
    given = [names.get(column, "") for column in values]
    lacks_names = len(set(given)) < len(given) or any(map(is_bare_unit, given))
    timed = [row for row in tall if names_time(row, anchor)]
    lacks_time = bool(timed) and not any(row in header for row in timed)
    if not header or len(tall) <= len(header) or not (lacks_names or lacks_time):
        return [names, subheadings]
    if lacks_time:
        names, subheadings = dict(enumerate(timed[-1])), {}
    units = next((row for row in reversed(tall) if any(is_bare_unit(cell_at(row, c)) for c in values)), [])
    naming = [row for row in tall if row is not units]
    # A row that says the same of every column, such as the type of the device, tells none apart.
    naming = [row for row in naming if len({cell_at(row, column) for column in values}) > 1] or naming
    for column in values:
        names[column] = " ".join(word for row in naming for word in cell_at(row, column).split())
        subheadings[column] = cell_at(units, column)
    return [names, subheadings]


def _heads(row: list[str], anchor: int, values: list[int]) -> bool:
    """A preamble has a key and one value in each row; a row of the header has no key, or several values."""
    n_filled = sum(bool(cell_at(row, column)) for column in values)
    return is_header(row, values) and (n_filled > 1 or not cell_at(row, anchor) or names_time(row, anchor))
