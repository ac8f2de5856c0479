"""Which rows to read, where a file mixes several series: import and export, meters, price zones."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading import vocabulary
from pp_derplan.profiles.reading.remedies import N_OFFERED, one_of, passing, refusal
from pp_derplan.profiles.reading.request import Reading, as_list
from pp_derplan.profiles.reading.table import Content, ParsedTable, comparable
from pp_derplan.profiles.reading.value_columns import names_another, names_flow
from pp_derplan.profiles.series import listed

# A clock change repeats at most one row in 25. More repeats than this mean a second series.
MAX_SHARE_REPEATED = 0.1


def select_rows(
    table: ParsedTable, stamps: list[int], values: list[int], reading: Reading
) -> tuple[ParsedTable, int | None]:
    """The table with the rows that are read, and the column of their labels if they are series to be added up.

    ``stamps`` and ``values`` are the columns that hold no labels.
    """
    labelled = [c for c in table.holding(Content.TEXT) + table.holding(Content.NUMBER) if c not in values + stamps]
    wanted = [] if reading.rows is None else [str(label) for label in as_list(reading.rows)]
    cells, named = _named_rows(table.cells, labelled, wanted, reading) if wanted else (table.cells, [])
    for column in table.holding(Content.TEXT):
        if not wanted or (column not in named and _has_several_series(cells, stamps)):
            cells = _without_unwanted(cells, column, stamps, reading)
    can_add = reading.kind != "price" and reading.net is None
    added = next((c for c in named if can_add and named.count(c) > 1 and _splits(cells, stamps, c)), None)
    keys = stamps if added is None else [*stamps, added]
    if splitting := [c for c in labelled if _has_several_series(cells, keys) and _splits(cells, keys, c)]:
        column = min(splitting, key=lambda column: cells[column].nunique())
        kept = [label for label, other in zip(wanted, named, strict=True) if other != column]
        raise _several_series(table.name(column), list(cells[column].unique()), kept, can_add)
    for column in named if can_add and not isinstance(reading.rows, list | tuple) else []:
        parts = vocabulary.parts_with(cells[column].iloc[0], list(table.cells[column].unique()))
        if not set(parts) <= set(cells[column]):
            reading.warn(
                f"These rows look like one tariff or channel of several. To add them up, pass rows={parts}; "
                "to confirm these, pass their label in a list of its own."
            )
    return table if len(cells) == len(table.cells) else replace(table, cells=cells), added


def _several_series(name: str, labels: list[str], kept: list[str], can_add: bool) -> InputError:
    """``kept`` are the labels of other columns that have been passed, and must be passed again."""
    parts = vocabulary.parts_with(labels[0], labels) if can_add else []
    return refusal(
        f"The rows hold several series, told apart by {name!r}.",
        one_of(
            "rows", [kept + parts] if parts else [], "They look like parts of one meter: to add them up, pass rows={}."
        ),
        one_of("rows", [[*kept, label] if kept else label for label in labels]),
    )


def _named_rows(
    cells: pd.DataFrame, columns: list[int], wanted: list[str], reading: Reading
) -> tuple[pd.DataFrame, list[int]]:
    """The rows, and the column of each label. Labels from one column are alternatives; the columns must all fit."""
    named = []
    labels = [(column, label) for column in columns for label in cells[column].unique()]
    chosen: dict[int, list[str]] = {}
    for text in wanted:
        found = [(column, label) for column, label in labels if comparable(label) == comparable(text)]
        found = found or [(column, label) for column, label in labels if comparable(text) in comparable(label)]
        if not found:
            known = sorted((cells[column].unique() for column in columns), key=lambda known: len(known) == 1)
            offered = [label for column in known for label in column[:N_OFFERED] if label][:N_OFFERED]
            raise refusal(
                f"No row is labelled {text!r}.",
                one_of("rows", offered),
                passing("The file is also read without rows=.", rows=None),
            )
        column = min((column for column, _ in found), key=lambda column: cells[column].nunique())
        named.append(column)
        chosen.setdefault(column, []).extend(label for other, label in found if other == column)
    for column, kept in chosen.items():
        cells = cells[cells[column].isin(kept)]
        reading.tell(f"Only the rows labelled {listed(map(repr, kept))}.")
    if cells.empty:
        raise InputError(f"No row has all of the labels {wanted}. Pass rows= with labels that occur together.")
    return cells, named


def _without_unwanted(cells: pd.DataFrame, column: int, stamps: list[int], reading: Reading) -> pd.DataFrame:
    labels = list(cells[column].unique())
    unwanted = [
        label for label in labels if label in reading.provider.left_out or names_another(label, labels, reading)
    ]
    kept = [label for label in labels if label not in unwanted]
    if not kept:
        reading.warn(f"The rows, all {listed(map(repr, labels))}, do not sound like kind={reading.kind!r}.")
    # A remark such as "generated" in a column of statuses does not make a second series.
    is_mixed = reading.provider.left_out or any(map(names_flow, kept)) or _has_several_series(cells, stamps)
    if not (unwanted and kept and is_mixed):
        return cells
    reading.tell(f"The rows labelled {listed(map(repr, kept))} are read, not {listed(map(repr, unwanted))}.")
    return cells[cells[column].isin(kept)]


def _has_several_series(cells: pd.DataFrame, stamps: list[int]) -> bool:
    return cells.duplicated(stamps).mean() > MAX_SHARE_REPEATED


def _splits(cells: pd.DataFrame, stamps: list[int], column: int) -> bool:
    n_explained = cells.duplicated(stamps).sum() - cells.duplicated([*stamps, column]).sum()
    return n_explained > MAX_SHARE_REPEATED * len(cells)


def side_by_side(
    table: ParsedTable, values: np.ndarray, stamps: list[int], labels: int | None
) -> tuple[ParsedTable, np.ndarray]:
    """A row for each stamp, with the columns of ``values`` once for each label in the column ``labels``."""
    if labels is None:
        return table, values
    cells = table.cells.reset_index(drop=True)
    # The two passes of a repeated hour stay two rows.
    passes = cells.groupby([*stamps, labels], sort=False).cumcount()
    row = cells.groupby([*(cells[column] for column in stamps), passes], sort=False).ngroup().to_numpy()
    label, names = pd.factorize(cells[labels])
    wide = np.full((row.max() + 1, len(names), values.shape[1]), np.nan)
    wide[row, label] = values
    return replace(table, cells=table.cells.iloc[np.unique(row, return_index=True)[1]]), wide.reshape(len(wide), -1)
