"""A plan and its tables as one Excel workbook."""

import io
import math
import os
import re
from collections.abc import Iterable
from datetime import datetime
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter
from pandapower.auxiliary import pandapowerNet

from pp_derplan.assessment.evaluation import Evaluation
from pp_derplan.assessment.stress import StressTest
from pp_derplan.assessment.validation import Validation
from pp_derplan.files import as_text, write_atomically
from pp_derplan.plan.plan import Plan
from pp_derplan.profiles import Profiles
from pp_derplan.report import decision, inputs
from pp_derplan.report.evidence import Evidence, gather, require_subject
from pp_derplan.report.glossary import in_words
from pp_derplan.report.recommendation import judge
from pp_derplan.report.result_tables import CONTENTS, result_tables
from pp_derplan.report.wording import default_title

#: A sheet has room for 1,048,576 rows and this many columns. Writing a million cells takes some ten seconds.
_MOST_COLUMNS, _MOST_CELLS = 16_384, 1_000_000
#: In characters: the two columns of the summary, and the least and the most for a column of a table.
_SUMMARY_WIDTHS, _WIDTHS = (32, 110), (11, 45)
#: The rows by which a column's width is judged.
_SAMPLE = 50
#: The characters that no XML file may hold.
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_BOLD, _WRAPPED = Font(bold=True), Alignment(wrap_text=True, vertical="top")


def write_workbook(
    path: str | os.PathLike[str],
    net: pandapowerNet,
    plan: Plan,
    profiles: Profiles | None = None,
    *,
    validation: Validation | None = None,
    evaluation: Evaluation | None = None,
    stress: StressTest | bool = True,
    alternatives: pd.DataFrame | bool = True,
    title: str | None = None,
) -> None:
    """Write an .xlsx file: a summary with the report's recommendation, and a sheet for each table that has rows.

    The arguments are those of ``write_report``. The file has no formulas, and all text is stored as text. A table of
    more than a million cells is cut short, and the summary says so.
    """
    require_subject(path, net, plan)
    evidence = gather(net, plan, profiles, validation, evaluation, stress, alternatives)
    found = result_tables(net, plan, evidence.checks[0], evidence.evaluation, evidence.stress, evidence.alternatives)
    tables = {name: table for name, table in found.items() if not table.empty}
    book, content = Workbook(write_only=True), io.BytesIO()
    _write_summary(book.create_sheet("summary"), evidence, title or default_title(net, plan), tables)
    for name, table in tables.items():
        _write_table(book.create_sheet(name), _fitted(table))
    book.save(content)
    write_atomically(path, content.getvalue())


def _write_summary(sheet: Any, evidence: Evidence, title: str, tables: dict[str, pd.DataFrame]) -> None:
    verdict = judge(evidence)
    groups: list[Iterable[tuple[str, str]]] = [
        [("Study", title), ("Recommendation", str(verdict))],
        decision.alerts(evidence, verdict),
        [*decision.answers(evidence, verdict).items(), ("What does it rest on?", inputs.in_brief(evidence, []))],
        [("Note", in_words(note)) for note in evidence.notes],
        [(f"Sheet {name}", _described(name, table)) for name, table in tables.items()],
    ]
    _set_widths(sheet, _SUMMARY_WIDTHS)
    for group in filter(None, groups):
        for heading, text in group:
            first, second = _text(sheet, heading), _text(sheet, text)
            first.font, first.alignment, second.alignment = _BOLD, _WRAPPED, _WRAPPED
            sheet.append([first, second])
        sheet.append([])


def _fitted(table: pd.DataFrame) -> pd.DataFrame:
    n_columns = min(table.shape[1], _MOST_COLUMNS)
    return table.iloc[: _MOST_CELLS // n_columns, :n_columns]


def _described(name: str, table: pd.DataFrame) -> str:
    text, shape = f"{CONTENTS[name]}.", _fitted(table).shape
    if shape != table.shape:
        text += " CUT SHORT to {:,} rows and {:,} columns, of {:,} and {:,}.".format(*shape, *table.shape)
    zones = {str(dtype.tz) for dtype in table.dtypes if isinstance(dtype, pd.DatetimeTZDtype)}
    return " ".join([text, *(f"Times are in {zone}." for zone in zones)])


def _write_table(sheet: Any, table: pd.DataFrame) -> None:
    longest = table.head(_SAMPLE).map(lambda value: 0 if isinstance(value, Real) else len(str(value))).max()
    _set_widths(sheet, np.clip(np.maximum(longest, table.columns.str.len()) + 2, *_WIDTHS))
    sheet.freeze_panes = "A2"
    headings = [_text(sheet, heading) for heading in table.columns]
    for cell in headings:
        cell.font = _BOLD
    sheet.append(headings)
    for row in table.itertuples(index=False, name=None):
        sheet.append([_cell(sheet, value) for value in row])


def _set_widths(sheet: Any, widths: Iterable[float]) -> None:
    for place, width in enumerate(widths, start=1):
        sheet.column_dimensions[get_column_letter(place)].width = float(width)


def _cell(sheet: Any, value: Any) -> Any:
    """A sheet knows no missing number, no infinity and no time zone."""
    if pd.isna(value) is True:
        return None
    if isinstance(value, datetime):
        return value.replace(tzinfo=None)
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return value if isinstance(value, Real) and math.isfinite(value) else _text(sheet, str(value))


def _text(sheet: Any, text: str) -> Any:
    """Left to itself, openpyxl takes "=…" for a formula and "#N/A" for an error, and refuses control characters."""
    cell = WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", text))
    cell.data_type = "s"
    if as_text(text) != text:
        # So that it also stays text when the cell is edited.
        cell.quotePrefix = True
    return cell
