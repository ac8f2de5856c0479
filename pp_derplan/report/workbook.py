"""A plan and its tables as one Excel workbook."""

import io
import math
import os
import re
import textwrap
from collections.abc import Collection, Iterable
from datetime import datetime
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import DEFAULT_FONT, Alignment, Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.page import PrintPageSetup
from pandapower.auxiliary import pandapowerNet

from pp_derplan.arguments import require_text
from pp_derplan.assessment.evaluation import Evaluation
from pp_derplan.assessment.evaluation_words import LABELS, return_labels
from pp_derplan.assessment.stress import StressTest
from pp_derplan.assessment.validation import Validation
from pp_derplan.files import as_text, write_atomically
from pp_derplan.plan.pathway import Pathway
from pp_derplan.plan.plan import Plan
from pp_derplan.profiles import Profiles
from pp_derplan.report import decision, pathway_tables
from pp_derplan.report.evidence import Evidence, require_subject
from pp_derplan.report.glossary import in_words
from pp_derplan.report.result_tables import contents, result_tables
from pp_derplan.report.stages import PathwayEvidence, gather_any
from pp_derplan.report.wording import default_title
from pp_derplan.report.write import first_page_of

#: A sheet has room for 1,048,576 rows and this many columns. Writing a million cells takes some ten seconds.
_MOST_COLUMNS, _MOST_CELLS = 16_384, 1_000_000
#: In characters: the two columns of the summary, and the least and the most for a column of a table.
_SUMMARY_WIDTHS, _WIDTHS = (32, 110), (14, 60)
#: The rows by which a column's width is judged.
_SAMPLE = 50
#: The characters that no XML file may hold.
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
#: The digits that are shown, as in 1.0284 pu and 34,677 EUR, and the decimals below which there is only solver noise.
_DIGITS, _MOST_DECIMALS = 5, 6
#: The height of a line of text, and the most for a row.
_LINE_POINTS, _MOST_POINTS = 15, 409
#: The file format's code for that paper.
_A4 = 9
#: In characters: shrunk to one page, more could not be read.
_PAGE_WIDTH = 220
#: Excel keeps the name "History" for itself.
_RENAMED = {"history": "search"}
_BOLD = Font(name=DEFAULT_FONT.name, size=DEFAULT_FONT.size, bold=True)
_WRAPPED = Alignment(wrap_text=True, vertical="top")
#: Text is indented, or it would touch the number to its left.
_LEFT, _RIGHT = Alignment(horizontal="left", indent=1), Alignment(horizontal="right", wrap_text=True)


def write_workbook(
    path: str | os.PathLike[str],
    net: pandapowerNet,
    plan: Plan | Pathway,
    profiles: Profiles | None = None,
    *,
    validation: Validation | None = None,
    evaluation: Evaluation | None = None,
    stress: StressTest | bool = True,
    alternatives: pd.DataFrame | bool = True,
    controls: pd.DataFrame | bool = True,
    title: str | None = None,
) -> None:
    """Write an .xlsx file: a summary with the report's recommendation, and a sheet for each table that has rows.

    The arguments are those of ``write_report``. The file has no formulas, and all text is stored as text. A table of
    more than a million cells is cut short, and the summary says so.
    """
    require_subject(path, net, plan)
    require_text("title", title)
    evidence = gather_any(net, plan, profiles, validation, evaluation, stress, alternatives, controls)
    save_workbook(path, evidence, str(title or default_title(net, plan)), tables_of(evidence))


def tables_of(evidence: Evidence | PathwayEvidence) -> dict[str, pd.DataFrame]:
    return result_tables(evidence) if isinstance(evidence, Evidence) else pathway_tables.result_tables(evidence)


def save_workbook(
    path: str | os.PathLike[str], evidence: Evidence | PathwayEvidence, title: str, found: dict[str, pd.DataFrame]
) -> None:
    tables = {name: _explained(table) for name, table in found.items() if not table.empty}
    book, content = Workbook(write_only=True), io.BytesIO()
    _write_summary(_new_sheet(book, "summary"), evidence, title, tables)
    for name, table in tables.items():
        _write_table(_new_sheet(book, _RENAMED.get(name, name)), _fitted(table))
    book.save(content)
    write_atomically(path, content.getvalue())


def _new_sheet(book: Workbook, name: str) -> Any:
    """It prints across A4, with its name and the page's number below."""
    sheet = book.create_sheet(name)
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.page_setup = PrintPageSetup(orientation="landscape", paperSize=_A4, fitToHeight=0)
    sheet.HeaderFooter.oddFooter.center.text = "&A, &P"
    return sheet


def _explained(table: pd.DataFrame) -> pd.DataFrame:
    """A table with a row for each of an evaluation's figures also gets them in words."""
    if "figure" not in table:
        return table
    meanings, above = {}, ""
    for figure, label in LABELS.items():
        is_part = label.startswith(" ")
        meanings[figure], above = (f"{above}: {label.strip()}", above) if is_part else (label, label)
    # These four value the load that is no longer shed, which the summary does not.
    meanings |= {figure: f"{meanings[figure]}: with avoided shedding at its value" for figure in return_labels(True)}
    return table.assign(meaning=table.figure.map(meanings).fillna(f"{meanings['peak_cost']}, under one demand charge"))


def _write_summary(
    sheet: Any, evidence: Evidence | PathwayEvidence, title: str, tables: dict[str, pd.DataFrame]
) -> None:
    first = first_page_of(evidence, [])
    if isinstance(evidence, Evidence):
        further, meanings = (
            decision.answers(evidence, first.verdict),
            {name: contents(name, evidence.plan) for name in tables},
        )
    else:
        further, meanings = {}, pathway_tables.CONTENTS
    groups: list[list[tuple[str, str]]] = [
        [("Study", title), ("Recommendation", str(first.verdict))],
        first.alerts,
        [(name, f"{value} ({remark})") for name, value, remark in first.key_figures],
        [*first.answers.items(), *further.items()],
        [("Note", in_words(note)) for note in evidence.notes],
        [(f"Sheet {_RENAMED.get(name, name)}", _described(meanings[name], table)) for name, table in tables.items()],
    ]
    _set_widths(sheet, _SUMMARY_WIDTHS)
    rows = [row for group in groups if group for row in (*group, None)]
    for place, row in enumerate(rows, start=1):
        cells = [_text(sheet, text) for text in row or ()]
        if row:
            cells[0].font, cells[0].alignment, cells[1].alignment = _BOLD, _WRAPPED, _WRAPPED
            # Not every program makes a row as high as its wrapped text.
            n_lines = max(len(textwrap.wrap(text, width)) for text, width in zip(row, _SUMMARY_WIDTHS, strict=True))
            sheet.row_dimensions[place].height = min(_LINE_POINTS * max(n_lines, 1), _MOST_POINTS)
        sheet.append(cells)


def _fitted(table: pd.DataFrame) -> pd.DataFrame:
    n_columns = min(table.shape[1], _MOST_COLUMNS)
    return table.iloc[: _MOST_CELLS // n_columns, :n_columns]


def _described(what: str, table: pd.DataFrame) -> str:
    text, shape = f"{what}.", _fitted(table).shape
    if shape != table.shape:
        text += " CUT SHORT to {:,} rows and {:,} columns, of {:,} and {:,}.".format(*shape, *table.shape)
    zones = {str(dtype.tz) for dtype in table.dtypes if isinstance(dtype, pd.DatetimeTZDtype)}
    return " ".join([text, *(f"Times are in {zone}." for zone in zones)])


def _write_table(sheet: Any, table: pd.DataFrame) -> None:
    longest = table.head(_SAMPLE).map(lambda value: 0 if isinstance(value, Real) else len(str(value))).max()
    # A heading of several words takes two lines, the last word on the second.
    lines = [heading.rpartition(" ")[::2] for heading in table.columns]
    widths = np.clip(np.maximum(longest, [max(map(len, each)) for each in lines]) + 3, *_WIDTHS)
    # Empty columns are hidden, such as a transformer's columns among upgrades of lines.
    _set_widths(sheet, widths, hidden=np.flatnonzero(table.isna().all()).tolist())
    sheet.row_dimensions[1].height = _LINE_POINTS * (1 + any(first for first, _ in lines))
    sheet.freeze_panes, sheet.print_title_rows, sheet.print_title_cols = "A2", "1:1", "A:A"
    headings = [_text(sheet, heading) for heading in table.columns]
    is_number = [dtype.kind in "biufM" for dtype in table.dtypes]
    for cell, on_right in zip(headings, is_number, strict=True):
        cell.font, cell.alignment = _BOLD, _RIGHT if on_right else _LEFT
    sheet.append(headings)
    # A table of figures has a unit in each row, and any other has one in each column.
    formats = None if "figure" in table else [_number_format(column) for _, column in table.items()]
    for row in table.itertuples(index=False, name=None):
        shown = formats or [_number_format(pd.Series([each for each in row if isinstance(each, float)]))] * len(row)
        sheet.append([_cell(sheet, value, form) for value, form in zip(row, shown, strict=True)])


def _number_format(values: pd.Series) -> str:
    """The decimals that give the largest value ``_DIGITS`` digits. A cell keeps all of its own."""
    if values.dtype.kind == "b":
        # Without a format of its own, LibreOffice shows a truth value in that of its neighbour.
        return '"TRUE";"TRUE";"FALSE"'
    if values.dtype.kind != "f":
        return "General"
    sizes = values[np.isfinite(values)].abs().round(_MOST_DECIMALS)
    if (sizes == sizes.round()).all():
        return "#,##0"
    decimals = int(np.clip(_DIGITS - 1 - math.floor(math.log10(sizes.max())), 0, _MOST_DECIMALS))
    return f"#,##0.{'0' * decimals}".rstrip(".")


def _set_widths(sheet: Any, widths: Iterable[float], hidden: Collection[int] = ()) -> None:
    shown = 0.0
    for place, width in enumerate(widths):
        column = sheet.column_dimensions[get_column_letter(place + 1)]
        column.width, column.hidden = float(width), place in hidden
        shown += 0 if column.hidden else width
    sheet.page_setup.fitToWidth = math.ceil(shown / _PAGE_WIDTH)


def _cell(sheet: Any, value: Any, number_format: str) -> Any:
    """A sheet knows no missing number, no infinity and no time zone."""
    if pd.isna(value) is True:
        return None
    if isinstance(value, datetime):
        return value.replace(tzinfo=None)
    if isinstance(value, bool | np.bool_):
        value = bool(value)
    if isinstance(value, Real) and math.isfinite(value):
        cell = WriteOnlyCell(sheet, value)
        cell.number_format = number_format
    else:
        cell = _text(sheet, str(value))
        cell.alignment = _RIGHT if isinstance(value, Real) else _LEFT
    return cell


def _text(sheet: Any, text: str) -> Any:
    """Left to itself, openpyxl takes "=…" for a formula and "#N/A" for an error, and refuses control characters."""
    cell = WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", text))
    cell.data_type = "s"
    if as_text(text) != text:
        # So that it also stays text when the cell is edited.
        cell.quotePrefix = True
    return cell
