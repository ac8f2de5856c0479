"""Which rows to read, where a file mixes several series: import and export, meters, price zones."""

from dataclasses import replace

import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading import vocabulary
from pp_derplan.profiles.reading.findings import Findings
from pp_derplan.profiles.reading.providers import Provider
from pp_derplan.profiles.reading.request import Request, as_list
from pp_derplan.profiles.reading.table import Content, Table, comparable
from pp_derplan.profiles.reading.value_columns import is_opposite, names_flow
from pp_derplan.profiles.series import listed

# A clock change repeats at most one row in 25. More repeats than this mean a second series.
MAX_SHARE_REPEATED = 0.1


def select_rows(
    table: Table, stamps: list[int], values: list[int], request: Request, provider: Provider, findings: Findings
) -> Table:
    """The table with the rows of one series. ``stamps`` and ``values`` are the columns that hold no labels."""
    labelled = [c for c in table.holding(Content.TEXT) + table.holding(Content.NUMBER) if c not in values]
    if request.rows is not None:
        cells = _named_rows(table.cells, labelled, [str(label) for label in as_list(request.rows)], findings)
    else:
        cells = table.cells
        for column in table.holding(Content.TEXT):
            cells = _without_unwanted(cells, column, stamps, request, provider, findings)
    _check_one_series(table, cells, stamps, labelled)
    return table if len(cells) == len(table.cells) else replace(table, cells=cells)


def _named_rows(cells: pd.DataFrame, columns: list[int], wanted: list[str], findings: Findings) -> pd.DataFrame:
    """Labels from one column are alternatives; labels from different columns must all fit."""
    labels = [(column, label) for column in columns for label in cells[column].unique()]
    chosen: dict[int, list[str]] = {}
    for text in wanted:
        found = [(column, label) for column, label in labels if comparable(label) == comparable(text)]
        found = found or [(column, label) for column, label in labels if comparable(text) in comparable(label)]
        if not found:
            known = sorted((cells[column].unique() for column in columns), key=lambda known: len(known) == 1)
            offered = listed(repr(label) for column in known for label in column)
            raise InputError(f"No row is labelled {text!r}. Pass rows= with a label of the file: {offered or 'none'}.")
        column = min((column for column, _ in found), key=lambda column: cells[column].nunique())
        chosen.setdefault(column, []).extend(label for other, label in found if other == column)
    for column, kept in chosen.items():
        cells = cells[cells[column].isin(kept)]
        findings.tell(f"Only the rows labelled {listed(map(repr, kept))}.")
    if cells.empty:
        raise InputError(f"No row has all of the labels {wanted}. Pass rows= with labels that occur together.")
    return cells


def _without_unwanted(
    cells: pd.DataFrame, column: int, stamps: list[int], request: Request, provider: Provider, findings: Findings
) -> pd.DataFrame:
    labels = cells[column].unique()
    unwanted = [
        label
        for label in labels
        if label in provider.left_out or is_opposite(label, request) or vocabulary.REACTIVE.within(label)
    ]
    kept = [label for label in labels if label not in unwanted]
    if not kept:
        findings.warn(f"The rows, all {listed(map(repr, labels))}, do not sound like kind={request.kind!r}.")
    # A remark such as "generated" in a column of statuses does not make a second series.
    is_mixed = provider.left_out or any(map(names_flow, kept)) or _has_several_series(cells, stamps)
    if not (unwanted and kept and is_mixed):
        return cells
    findings.tell(f"The rows labelled {listed(map(repr, kept))} are read, not {listed(map(repr, unwanted))}.")
    return cells[cells[column].isin(kept)]


def _has_several_series(cells: pd.DataFrame, stamps: list[int]) -> bool:
    return cells.duplicated(stamps).mean() > MAX_SHARE_REPEATED


def _check_one_series(table: Table, cells: pd.DataFrame, stamps: list[int], labelled: list[int]) -> None:
    if not _has_several_series(cells, stamps):
        return
    n_repeated = cells.duplicated(stamps).sum()
    splitting = [column for column in labelled if _splits(cells, stamps, column, n_repeated)]
    if splitting:
        column = min(splitting, key=lambda column: cells[column].nunique())
        raise InputError(
            f"The rows hold several series, told apart by {table.name(column)!r}. Pass rows= with one of: "
            f"{listed(map(repr, cells[column].unique()))}."
        )


def _splits(cells: pd.DataFrame, stamps: list[int], column: int, n_repeated: int) -> bool:
    n_explained = n_repeated - cells.duplicated([*stamps, column]).sum()
    return n_explained > MAX_SHARE_REPEATED * len(cells)
