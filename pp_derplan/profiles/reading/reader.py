"""``read_profile``: from a file to a series, one decision at a time."""

import os
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError, PlanningWarning, Problems
from pp_derplan.profiles.reading.day_parts import with_times_of_day
from pp_derplan.profiles.reading.findings import Findings
from pp_derplan.profiles.reading.gaps import close_gaps
from pp_derplan.profiles.reading.layout import find_table
from pp_derplan.profiles.reading.net_columns import match_columns
from pp_derplan.profiles.reading.number_text import decimal_mark, parse_numbers
from pp_derplan.profiles.reading.providers import Provider, recognise
from pp_derplan.profiles.reading.registers import check_not_register, differences
from pp_derplan.profiles.reading.request import Request
from pp_derplan.profiles.reading.row_labels import select_rows
from pp_derplan.profiles.reading.scaling import checked_pv, find_unit, installed_mw
from pp_derplan.profiles.reading.source import read_cells
from pp_derplan.profiles.reading.steps import on_grid
from pp_derplan.profiles.reading.summary import summarise
from pp_derplan.profiles.reading.table import Content, Table
from pp_derplan.profiles.reading.time_columns import TimeColumns, find_time_columns
from pp_derplan.profiles.reading.timeline import build_timeline
from pp_derplan.profiles.reading.unit_marks import with_units_in_header
from pp_derplan.profiles.reading.value_columns import choose_column, is_opposite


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
    max_gap_hours: float = 3,
    long_gaps: str = "refuse",
    net: Any = None,
    element: str = "load",
    match_by: str | None = None,
    quiet: bool = False,
) -> pd.Series | pd.DataFrame:
    """Read a time series from a CSV file (also gzipped) or an Excel workbook, as its provider wrote it.

    Start with the path and the kind. Where the file can be read in two ways, the ``InputError`` names the argument
    that settles it.

    Args:
        path: The file.
        kind: ``"load"`` gives MW, ``"pv"`` per unit of installed power, and ``"price"`` currency per MWh.
        column: The values: a name, a part of one, or a position counted from 1. With ``net``, also a list.
        unit: Such as ``"kW"``, ``"kWh"`` (in each interval), ``"pu"`` or ``"ct/kWh"``. Overrules the file.
        timezone: Such as ``"Europe/Berlin"`` or ``"UTC+01:00"``. A file that states its own zone is converted to it.
        stamps: Whether a stamp marks the ``"start"`` or the ``"end"`` of its interval.
        rows: The label of the rows to read, or a list of labels, where the rows hold several series.
        time_column: The stamps, where several columns hold different ones.
        sheet: The name of the sheet, where several hold a time series.
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``.
        decimal: ``"."`` or ``","``.
        encoding: Such as ``"cp1250"``, for a file that is neither Unicode nor Western European.
        installed_kw: The peak power by which PV output is divided. Overrules the file.
        cumulative: Whether energies are the readings of a register that counts up.
        skipped_hour: ``"drop"`` leaves out values in the hour that the clock skipped in spring.
        max_gap_hours: Gaps up to this length are interpolated, with a warning.
        long_gaps: ``"refuse"``, or ``"drop"`` to leave out the days that longer gaps touch.
        net: Read a table with a column for each element of this net.
        element: ``"load"`` or ``"sgen"``: the net's table that the columns belong to.
        match_by: ``"index"`` or ``"name"``, where the headings could be either.
        quiet: Do not print the summary.

    Returns:
        A Series, or with ``net`` a DataFrame whose columns are element indices. It is indexed by interval start, in
        its time zone if that is known. ``attrs["summary"]`` says what was understood, and ``attrs["typical_year"]``
        is true for a file without a year.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path is of type {type(path).__name__}. Give the path of a CSV or Excel file.")
    findings = Findings()
    try:
        request = Request(
            kind=kind,
            column=column,
            unit=unit,
            timezone=timezone,
            stamps=stamps,
            rows=rows,
            time_column=time_column,
            sheet=sheet,
            date_order=date_order,
            decimal=decimal,
            encoding=encoding,
            installed_kw=installed_kw,
            cumulative=cumulative,
            skipped_hour=skipped_hour,
            max_gap_hours=max_gap_hours,
            long_gaps=long_gaps,
            net=net,
            element=element,
            match_by=match_by,
        )
        profile = _read(Path(path), request, findings)
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {problem}" for problem in error.problems) from None
    for warning in findings.warnings:
        warnings.warn(f"{os.fspath(path)}: {warning}", PlanningWarning, stacklevel=2)
    if not quiet:
        _show(profile.attrs["summary"])
    return profile


def _read(path: Path, request: Request, findings: Findings) -> pd.Series | pd.DataFrame:
    table = with_times_of_day(with_units_in_header(find_table(read_cells(path, request, findings), findings)))
    provider = recognise(table, request.kind)
    time_columns = find_time_columns(table, request, provider)
    labels = _labelled_columns(table, request, provider, findings)
    table = select_rows(table, time_columns.stamp.positions, list(labels), request, provider, findings)
    grid = _grid(table, time_columns, list(labels), request, provider, findings).set_axis(list(labels.values()), axis=1)
    values = close_gaps(checked_pv(grid, findings) if request.kind == "pv" else grid, request, findings)
    profile = values if request.net is not None else values.iloc[:, 0]
    origin = f" from {provider.name}" if provider.name else ""
    title = f"{path.name}: {request.kind}{origin}, read from {table.offered(list(labels))}."
    summary = summarise(title, values, pd.Timedelta(grid.index.freq), request.kind, findings)
    profile.attrs = {"summary": summary, "typical_year": table.typical_year}
    return profile


def _labelled_columns(table: Table, request: Request, provider: Provider, findings: Findings) -> dict[int, Any]:
    """The columns of values, each with its label in the result."""
    if request.net is not None:
        return match_columns(table, request, findings)
    column = choose_column(table, request, provider, findings)
    if request.column is None and is_opposite(table.heading(column), request):
        findings.warn(f"{table.name(column)!r} does not sound like kind={request.kind!r}. Pass column= to confirm it.")
    return {column: {"load": "p_mw", "pv": "pv_pu", "price": "price_per_mwh"}[request.kind]}


def _grid(
    table: Table, time: TimeColumns, columns: list[int], request: Request, provider: Provider, findings: Findings
) -> pd.DataFrame:
    """The columns in the result's unit, at one step. Questions about the unit and about time are asked together."""
    values = _numbers(table, columns, request)
    problems = Problems()
    with problems.collect():
        units = [find_unit(table, column, request, provider, findings) for column in columns]
        factors = np.array([unit.factor / installed_mw(unit, request, provider, findings) for unit in units])
        is_energy = np.array([unit.energy for unit in units])
        if request.cumulative is None:
            check_not_register(values[:, is_energy])
        elif request.cumulative and not is_energy.all():
            raise InputError("cumulative=True needs readings of energy. Pass unit='kWh' or the like, or leave it out.")
    with problems.collect():
        timeline = build_timeline(table, time, values, request, provider, findings)
    problems.raise_if_any()
    return on_grid(differences(timeline, findings) if request.cumulative else timeline, is_energy, findings) * factors


def _numbers(table: Table, columns: list[int], request: Request) -> np.ndarray:
    others = [column for column in table.holding(Content.NUMBER) if column not in columns]
    decimal = request.decimal or decimal_mark(table.cells[columns], table.cells[others], table.separator)
    values = np.column_stack([parse_numbers(table.cells[column], decimal, table.name(column)) for column in columns])
    if empty := [column for column, has_none in zip(columns, np.isnan(values).all(axis=0), strict=True) if has_none]:
        raise InputError(f"The rows that are read have no values in {table.offered(empty)}. Check column= and rows=.")
    return values


def _show(summary: str) -> None:
    """Headings hold signs such as €, which not every console can print."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(summary.encode(encoding, errors="replace").decode(encoding))
