"""``read_profile``: from a file to a series, one decision at a time."""

import os
import sys
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_derplan.arguments import require_flag
from pp_derplan.errors import InputError, Problems, naming, warn
from pp_derplan.profiles.reading import size_limits, vocabulary
from pp_derplan.profiles.reading.day_parts import with_times_of_day
from pp_derplan.profiles.reading.empty_steps import (
    with_idle_tariffs_at_zero,
    with_longer_steps_spread,
    with_nights_at_zero,
)
from pp_derplan.profiles.reading.gaps import close_gaps, without_markers
from pp_derplan.profiles.reading.layout import find_table
from pp_derplan.profiles.reading.number_text import decimal_mark, parse_numbers
from pp_derplan.profiles.reading.providers import recognise
from pp_derplan.profiles.reading.registers import check_not_register, power_of_registers
from pp_derplan.profiles.reading.remedies import Arguments, advised, passing, refusal
from pp_derplan.profiles.reading.request import Reading
from pp_derplan.profiles.reading.row_labels import select_rows, side_by_side
from pp_derplan.profiles.reading.scaling import (
    checked_pv,
    find_units,
    installed_mw,
    warn_about_sign,
    with_units_in_header,
)
from pp_derplan.profiles.reading.source import read_cells
from pp_derplan.profiles.reading.steps import on_grid
from pp_derplan.profiles.reading.summary import summarise
from pp_derplan.profiles.reading.table import Content, ParsedTable
from pp_derplan.profiles.reading.time_columns import TimeColumns, find_time_columns
from pp_derplan.profiles.reading.timeline import build_timeline
from pp_derplan.profiles.reading.value_columns import choose_columns, match_columns

NAMES = {"load": "p_mw", "pv": "pv_pu", "price": "price_per_mwh"}


def read_profile(
    path: str | os.PathLike[str],
    kind: str,
    *,
    column: str | int | list[str | int] | None = None,
    unit: str | None = None,
    timezone: str | None = None,
    stamps: str | None = None,
    rows: str | int | list[str | int] | None = None,
    time_column: str | int | None = None,
    sheet: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    installed_kw: float | None = None,
    cumulative: bool | None = None,
    skipped_hour: str = "refuse",
    max_gap_hours: float | None = None,
    long_gaps: str = "refuse",
    net: Any = None,
    element: str = "load",
    match_by: str | None = None,
    start: str | int | date | None = None,
    quiet: bool = False,
) -> pd.Series | pd.DataFrame:
    """Read a time series from a CSV file (also gzipped) or an Excel workbook, as its provider wrote it.

    Start with the path and the kind. Where the file can be read in two ways, the ``InputError`` names the argument
    that settles it, after trying it on the file.

    Args:
        path: The file.
        kind: ``"load"`` gives MW, ``"pv"`` per unit of installed power, and ``"price"`` currency per MWh.
        column: The values: a name, a part of one, or a position counted from 1. The columns of a list are
            added up, or with ``net`` are those to read.
        unit: Such as ``"kW"``, ``"kWh"`` (in each interval), ``"pu"`` or ``"ct/kWh"``. Overrules the file.
        timezone: Such as ``"Europe/Berlin"`` or ``"UTC+01:00"``. A file that states its own zone is converted to it.
        stamps: Whether a stamp marks the ``"start"`` or the ``"end"`` of its interval.
        rows: The label of the rows to read, where they hold several series. The series of a list are added up.
        time_column: The stamps, where several columns hold different ones.
        sheet: The name of the sheet, where several hold a time series.
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``.
        decimal: ``"."`` or ``","``.
        encoding: Such as ``"cp1250"``, for a file that is neither Unicode nor Western European.
        installed_kw: The peak power by which PV output is divided. Overrules the file.
        cumulative: Whether energies are the readings of a register that counts up.
        skipped_hour: ``"drop"`` leaves out values in the hour that the clock skipped in spring.
        max_gap_hours: Gaps up to this length are interpolated, with a warning. By default it is 3, and no more than a
            fifth of the steps are filled.
        long_gaps: ``"refuse"``, or ``"drop"`` to leave out the days that longer gaps touch.
        net: Read a table with a column for each element of this net.
        element: ``"load"`` or ``"sgen"``: the net's table that the columns belong to.
        match_by: ``"index"`` or ``"name"``, where the headings could be either.
        start: Such as ``"2023-01-01"``: when the first step begins, for a file with one value for each step of a year
            and no stamps, or with stamps that have no year.
        quiet: Do not print the summary.

    Returns:
        A Series, or with ``net`` a DataFrame whose columns are element indices. It is indexed by interval start, in
        its time zone if that is known. ``attrs["summary"]`` says what was understood, ``attrs["file"]`` has the
        file's name, and ``attrs["typical_year"]`` is true for a file without a year, unless ``start`` gives one.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is of type {type(path).__name__}. Give the path of a CSV or Excel file.")
    require_flag("quiet", quiet)
    arguments = {name: value for name, value in locals().items() if name not in ("path", "quiet")}
    with naming(os.fspath(path)):
        reading = Reading(**arguments)
        profile = _File(Path(path)).read_or_advise(reading)
    for warning in reading.warnings:
        warn(f"{os.fspath(path)}: {warning}")
    if not quiet:
        _show(profile.attrs["summary"])
    return profile


@dataclass
class _File:
    """A file that is split into cells once, however many remedies are tried on it."""

    path: Path
    tables: dict[tuple[object, ...], tuple[ParsedTable, list[str]]] = field(default_factory=dict)
    n_rows_read: int = 0

    def read_or_advise(self, reading: Reading) -> pd.Series | pd.DataFrame:
        try:
            return self.read(reading)
        except InputError as error:
            self.n_rows_read = 0
            raise InputError(advised(error.problems, partial(self._try, reading))) from None

    def _try(self, reading: Reading, arguments: Arguments) -> None:
        """Once enough rows have been read, remedies are taken on trust."""
        if self.n_rows_read < size_limits.MAX_ROWS_TRIED:
            self.read(replace(reading, **arguments))

    def read(self, reading: Reading) -> pd.Series | pd.DataFrame:
        # Rows without stamps are laid out by the start, and split by the decimal mark.
        key = (reading.sheet, reading.start, reading.start and reading.decimal)
        if key not in self.tables:
            facts: list[str] = []
            table = find_table(read_cells(self.path, reading.sheet, reading.encoding, facts), facts, reading)
            self.tables[key] = with_units_in_header(with_times_of_day(table)), facts
        table, facts = self.tables[key]
        self.n_rows_read += max(len(table.cells), size_limits.MIN_ROWS_OF_TRIAL)
        reading.facts += facts
        return _read(table, self.path.name, reading)


def _read(table: ParsedTable, file_name: str, reading: Reading) -> pd.Series | pd.DataFrame:
    if reading.start is not None and not table.stamps_lack:
        raise InputError("The file has stamps with a year, so start= does not apply. Leave it out.")
    reading.provider = recognise(table, reading.kind)
    time = find_time_columns(table, reading)
    untimed = table if time.part is None else replace(table, cells=table.cells.drop(columns=time.part))
    elements = {} if reading.net is None else match_columns(untimed, reading)
    columns = list(elements) or choose_columns(untimed, reading)
    grid = _grid(table, time, columns, reading)
    if elements:
        grid = grid.set_axis(list(elements.values()), axis=1)
    else:
        if grid.shape[1] > 1:
            reading.tell(f"{grid.shape[1]} series are added up.")
        total = grid.sum(axis=1, skipna=False).rename(NAMES[reading.kind])
        grid = (checked_pv(with_nights_at_zero(total, reading), reading) if reading.kind == "pv" else total).to_frame()
    values = close_gaps(grid, reading)
    if reading.kind == "load":
        warn_about_sign(values, reading)
    profile = values if elements else values.iloc[:, 0]
    origin = f" from {reading.provider.name}" if reading.provider.name else ""
    title = f"{file_name}: {reading.kind}{origin}, read from {table.offered(columns)}."
    summary = summarise(title, values, pd.Timedelta(grid.index.freq), reading)
    typical_year = table.typical_year and reading.start is None
    profile.attrs = {"summary": summary, "file": file_name, "typical_year": typical_year}
    return profile


def _grid(table: ParsedTable, time: TimeColumns, columns: list[int], reading: Reading) -> pd.DataFrame:
    """The columns in the result's unit, at one step. Questions about the unit and about time are asked together."""
    table, labels = select_rows(table, time.positions, columns, reading)
    values = _numbers(table, columns, reading)
    problems, energy = Problems(), np.zeros(values.shape, bool)
    with problems.collect():
        values, energy = _scaled(table, columns, values, labels is not None, reading)
    stamped, values = side_by_side(table, values, time.positions, labels)
    energy = side_by_side(table, energy, time.positions, labels)[1]
    if reading.net is None and not reading.cumulative:
        values = with_idle_tariffs_at_zero(values, reading)
    is_energy = (energy == 1).any(axis=0)
    # A series that is power in some rows and energy in others becomes two, each 0 in the rows of the other.
    mixed = np.flatnonzero(is_energy & (energy == 0).any(axis=0))
    values = np.hstack([values * ((energy != 0) | ~is_energy), (values * (energy == 0))[:, mixed]])
    is_energy = np.r_[is_energy, np.zeros(len(mixed), bool)]
    with problems.collect():
        timeline = build_timeline(stamped, time, values, reading)
        values = timeline.values
    if reading.cumulative is None:
        with problems.collect():
            check_not_register(values, is_energy, any(vocabulary.REGISTER.within(table.heading(c)) for c in columns))
    problems.raise_if_any()
    if reading.cumulative:
        return power_of_registers(timeline, reading)
    grid = with_longer_steps_spread(on_grid(timeline, is_energy, reading), is_energy, reading)
    for column in mixed[::-1]:
        grid[column] += grid.pop(grid.columns[-1])
    return grid


def _scaled(
    table: ParsedTable, columns: list[int], values: np.ndarray, adds_rows: bool, reading: Reading
) -> tuple[np.ndarray, np.ndarray]:
    """The values in MW or MWh, per unit or per MWh, and which of them are energies."""
    factors, energies = [], []
    for column in columns:
        units, of_row = find_units(table, column, values, reading)
        if (adds_rows or len(columns) > 1) and any(unit.relative for unit in units):
            raise InputError("Values per unit of different plants cannot be added up. Read one at a time.")
        factors.append(np.array([unit.factor / installed_mw(unit, reading) for unit in units])[of_row])
        energies.append(np.array([unit.energy for unit in units])[of_row])
    if reading.cumulative and not np.all(energies):
        raise refusal(
            "cumulative=True needs readings of energy.",
            passing("If that is what they are, pass unit='kWh' or the like.", unit="kWh"),
            passing("If they are not, leave out cumulative=.", cumulative=None),
        )
    return values * np.column_stack(factors), np.column_stack(energies)


def _numbers(table: ParsedTable, columns: list[int], reading: Reading) -> np.ndarray:
    others = [column for column in table.holding(Content.NUMBER) if column not in columns]
    decimal = reading.decimal or decimal_mark(table.cells[columns], table.cells[others], table.separator)
    parsed = {column: parse_numbers(table.cells[column], decimal, table.name(column)) for column in columns}
    values = np.column_stack([without_markers(parsed[column], table.name(column), reading) for column in columns])
    if empty := [column for column, has_none in zip(columns, np.isnan(values).all(axis=0), strict=True) if has_none]:
        raise InputError(f"The rows that are read have no values in {table.offered(empty)}. Check column= and rows=.")
    return values


def _show(summary: str) -> None:
    """Headings hold signs such as €, which not every console can print."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(summary.encode(encoding, errors="replace").decode(encoding))
