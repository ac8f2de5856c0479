"""A net from a file that pandapower saved as JSON or Excel."""

import json
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

import pandapower as pp
import pandas as pd
from openpyxl.utils import get_column_letter
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, naming
from pp_derplan.profiles.reading import size_limits
from pp_derplan.profiles.reading.source import ZIP_MARK, open_workbook, read_bytes
from pp_derplan.study_file import net_guard
from pp_derplan.study_file.sources import as_text

_PICKLE_MARK = b"\x80"
_PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
_REMEDY = "Save the net with pandapower's to_json or to_excel."


def read_net_file(path: Path) -> pandapowerNet:
    with naming(path):
        content = read_bytes(path)
        if content.startswith(_PICKLE_MARK) or path.suffix.lower() in _PICKLE_SUFFIXES:
            raise InputError(f"A pickled net is refused, since opening one can run code. {_REMEDY}")
        try:
            net = _from_excel(path, content) if content.startswith(ZIP_MARK) else _from_json(as_text(content, path))
        except InputError:
            raise
        except Exception as error:  # pandapower passes on whatever its parsers and converters raise.
            raise InputError(
                f"pandapower {pp.__version__} cannot load this as a net ({type(error).__name__}: {error}). {_REMEDY}"
            ) from error
        if not isinstance(net, pandapowerNet) or not isinstance(net.get("bus"), pd.DataFrame) or net.bus.empty:
            raise InputError(f"The file holds no pandapower net with buses. {_REMEDY}")
    return net


def _from_json(text: str) -> pandapowerNet | None:
    try:
        plain = net_guard.check_json(text)
    except json.JSONDecodeError as error:
        raise InputError(f"This is neither JSON nor an .xlsx workbook ({error}). {_REMEDY}") from None
    looks_like_net = isinstance(plain, dict) and (plain.get("_class") == "pandapowerNet" or "bus" in plain)
    return pp.from_json_string(text, convert=True) if looks_like_net else None


def _from_excel(path: Path, content: bytes) -> pandapowerNet:
    with closing(open_workbook(content)) as book:
        n_cells = 0
        for sheet in book.worksheets:
            n_cells += _checked_cells(sheet.title, sheet.iter_rows(values_only=True), n_cells)
    return pp.from_excel(str(path))


def _checked_cells(title: str, rows: Iterable[tuple[object, ...]], n_before: int) -> int:
    """How many cells pandas makes of a sheet. It visits all stored ones, and fills a rectangle around the values."""
    n_visited = height = width = 0
    for number, row in enumerate(rows, start=1):
        n_visited += max(len(row), 1)
        for column, cell in enumerate(row, start=1):
            if cell is not None:
                height, width = number, max(width, column)
                # pandapower decodes the cells of some columns as it does a JSON file.
                net_guard.check_text(cell)
        if n_before + max(n_visited, height * width) > size_limits.MAX_CELLS:
            raise InputError(
                f"The sheet {title!r} reaches to {get_column_letter(max(width, len(row), 1))}{number}, which takes the "
                f"workbook past the limit of {size_limits.MAX_CELLS:,} cells. Delete the rows and columns outside "
                "its table."
            )
    return max(n_visited, height * width)
