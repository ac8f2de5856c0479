"""The columns of a wide table, matched to the elements of a net."""

import re

import pandas as pd

from pp_derplan.errors import InputError, Problems
from pp_derplan.profiles.reading.remedies import either, refusal
from pp_derplan.profiles.reading.request import Reading, as_list
from pp_derplan.profiles.reading.table import Content, ParsedTable, comparable
from pp_derplan.profiles.reading.units import without_unit
from pp_derplan.profiles.reading.value_columns import with_numbers
from pp_derplan.profiles.series import listed


def match_columns(table: ParsedTable, reading: Reading) -> dict[int, int]:
    """For each column of values, the index of its element. All are matched by name, or all by index."""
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
        return [with_numbers(table, table.find(wanted, "column")) for wanted in as_list(reading.column)]
    elements = reading.net[reading.element]
    # A column without numbers that is headed like an element is a fault, not a remark.
    columns = [
        with_numbers(table, column)
        for column, content in table.contents.items()
        if content is Content.NUMBER
        or (content in (Content.EMPTY, Content.TEXT) and _is_of_element(elements, table.name(column)))
    ]
    if not columns:
        raise InputError("No column holds numbers. Give a column of values for each element.")
    return columns


def _is_of_element(elements: pd.DataFrame, heading: str) -> bool:
    return bool(_named(elements, heading) or _indexed(elements, heading))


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
