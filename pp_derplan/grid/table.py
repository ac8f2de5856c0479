"""Checked reading of a net's tables, which users edit by hand."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import require_net as require_net
from pp_derplan.errors import Problems
from pp_derplan.grid.references import followed
from pp_derplan.profiles.series import listed

#: One mistake in a whole column should read as one line, not fill the screen.
MAX_ROWS_NAMED = 10


def name_rows(table: str, indices: pd.Index | list[int]) -> str:
    """As ``line 3, 4``; a long list ends with the number left out."""
    return f"{table} {listed(indices, MAX_ROWS_NAMED)}"


@dataclass(frozen=True)
class Table:
    """Rows of one table. A reader notes each bad value in ``problems`` and carries on, so that all are found."""

    name: str
    rows: pd.DataFrame
    problems: Problems

    @classmethod
    def of(cls, net: pandapowerNet, name: str, problems: Problems) -> "Table":
        """``net[name]``, or no rows if the net has no such table. Our own tables follow a renumbered net."""
        rows = net.get(name)
        if not isinstance(rows, pd.DataFrame):
            if rows is not None:
                problems.append(f"net.{name} is a {type(rows).__name__}. Make it a DataFrame.")
            rows = pd.DataFrame(index=pd.Index([], dtype=np.int64))
        if len(rows) and not pd.api.types.is_integer_dtype(rows.index.infer_objects()):
            problems.append(f"{name}: the index does not consist of whole numbers. Use reset_index(drop=True).")
            rows = rows.reset_index(drop=True)
        if not rows.columns.is_unique:
            twice = listed(rows.columns[rows.columns.duplicated()].unique())
            problems.append(f"{name}: the column {twice} is there more than once. Keep one.")
            rows = rows.loc[:, ~rows.columns.duplicated()]
        repeated = rows.index.duplicated()
        cls(name, rows, problems).report(repeated, "the index is used more than once. Give each row its own.")
        return cls(name, followed(net, name, rows[~repeated], problems), problems)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def index(self) -> pd.Index:
        return self.rows.index

    def where(self, keep: np.ndarray) -> "Table":
        return Table(self.name, self.rows[keep], self.problems)

    def in_service(self) -> "Table":
        return self.where(self.flags("in_service", default=True))

    def report(self, bad: np.ndarray, complaint: str) -> None:
        if bad.any():
            self.problems.append(f"{name_rows(self.name, self.index[bad])}: {complaint}")

    def numbers(
        self,
        column: str,
        *,
        default: float | None = None,
        gap: float | None = None,
        above: float = -math.inf,
        at_least: float = -math.inf,
        at_most: float = math.inf,
    ) -> np.ndarray:
        """Finite floats, and NaN in place of a bad value.

        ``default`` stands for an absent column and ``gap`` for an empty cell; without them, either is a problem.
        A default of NaN makes the column optional, cell by cell.
        """
        if not len(self):
            return np.empty(0)
        if column not in self.rows:
            fill = gap if default is None else default
            if fill is None:
                self.problems.append(f"{self.name}: the column {column} is missing. Add it.")
            return np.full(len(self), math.nan if fill is None else fill, dtype=float)
        if default is not None and math.isnan(default):
            gap = default
        values = self._floats(column)
        is_gap = self.rows[column].isna().to_numpy() & (gap is not None)
        bad = ~is_gap & ~(np.isfinite(values) & (values > above) & (values >= at_least) & (values <= at_most))
        self._report_values(bad, column, f"Set it to {_wanted_number(above, at_least, at_most)}.")
        values[bad] = np.nan
        values[is_gap] = gap
        return values

    def limits(self, column: str, *, above: float = -math.inf, at_least: float = -math.inf) -> np.ndarray:
        """Like ``numbers``, for an optional limit: NaN where none is given, and infinity is allowed."""
        if column not in self.rows:
            return np.full(len(self), math.nan)
        values = self._floats(column)
        finite = ~np.isinf(values) | (values < max(above, at_least))
        values[finite] = self.where(finite).numbers(column, default=math.nan, above=above, at_least=at_least)
        return values

    def flags(self, column: str, *, default: bool, gap: bool | None = None) -> np.ndarray:
        """Booleans, and False in place of a bad value. ``default`` and ``gap`` are as in ``numbers``."""
        if column not in self.rows:
            return np.full(len(self), default)
        if self.rows[column].dtype == bool:
            return self.rows[column].to_numpy(copy=True)
        cells = self.labels(column)
        cells[pd.isna(cells)] = gap
        self._report_values(np.array([cell not in (0, 1) for cell in cells], bool), column, "Set it to True or False.")
        return np.array([cell == 1 for cell in cells], dtype=bool)

    def labels(self, column: str) -> np.ndarray:
        """The cells as they are, and None where there is nothing."""
        if column not in self.rows:
            return np.full(len(self), None)
        cells = self.rows[column].to_numpy(dtype=object, na_value=None, copy=True)
        is_nested = np.array([pd.api.types.is_list_like(cell) for cell in cells], dtype=bool)
        self.report(is_nested, f"{column} holds a list or a table. Give one value for each row.")
        cells[is_nested] = None
        cells[cells == ""] = None
        return cells

    def references(self, column: str, known: pd.Index, target: str) -> np.ndarray:
        """Indices into the table ``target``, and -1 in place of one that it lacks."""
        values = self.numbers(column)
        is_flag = np.array([isinstance(cell, bool | np.bool_) for cell in self.rows.get(column, values)], dtype=bool)
        self._report_values(is_flag, column, f"A mask is no list of indices. Set it to an index of net.{target}.")
        found = np.isin(values, known)
        self._report_values(~found & ~np.isnan(values), column, f"Set it to an index of net.{target}.")
        return np.where(found, values, -1).astype(np.int64)

    def _floats(self, column: str) -> np.ndarray:
        """Text is NaN even if it reads as a number, since ``runpp`` cannot calculate with it."""
        cells = self.rows[column]
        if not pd.api.types.is_numeric_dtype(cells):
            cells = pd.Series([cell if isinstance(cell, Real) else np.nan for cell in cells], dtype=float)
        return cells.to_numpy(dtype=float, na_value=np.nan, copy=True)

    def _report_values(self, bad: np.ndarray, column: str, remedy: str) -> None:
        if bad.any():
            cells = self.rows[column][bad].iloc[:MAX_ROWS_NAMED]
            shown = dict.fromkeys(repr(cell) if isinstance(cell, str) else str(cell) for cell in cells)
            self.report(bad, f"{column} is {', '.join(shown)}. {remedy}")


def _wanted_number(above: float, at_least: float, at_most: float) -> str:
    bounds = {"above": above, "of at least": at_least, "at most": at_most}
    stated = " and ".join(f"{word} {bound:g}" for word, bound in bounds.items() if math.isfinite(bound))
    return f"a finite number {stated}".rstrip()
