"""A file opened by what it holds, whatever its name ends in: text, packed text, or the sheets of a workbook."""

import gzip
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterable
from datetime import datetime, time, timedelta
from pathlib import Path

import openpyxl

from pp_derplan.errors import InputError, suggestion
from pp_derplan.profiles.reading import size_limits
from pp_derplan.profiles.reading.delimited import Sheet, decoded, plain, split_text
from pp_derplan.profiles.reading.number_text import unambiguous_text

GZIP_MARK = b"\x1f\x8b"
ZIP_MARK = b"PK\x03\x04"
OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
# Excel counts days from here, so a time of 24:00 or more comes back as a date just after it.
DAY_ZERO = datetime(1899, 12, 31)
# Times are stored as fractions of a day, and come back a few microseconds early or late.
HALF_SECOND = timedelta(milliseconds=500)


def read_cells(path: Path, sheet: str | None, encoding: str | None, facts: list[str]) -> dict[str, Sheet]:
    """The cells as text, by sheet. A text file has one sheet, without a name."""
    content = read_bytes(path, "Give the path of a CSV or Excel file.")
    if content.startswith(GZIP_MARK):
        content = _unpacked(content)
    if content.startswith(ZIP_MARK):
        return read_sheets(content, sheet)
    if content.startswith(OLD_EXCEL_MARK):
        raise InputError("This is an .xls workbook, or one with a password. Save it as .xlsx without one, or as CSV.")
    if sheet is not None:
        raise InputError("This is a text file, which has no sheets. Leave out sheet=.")
    return {"": split_text(decoded(content, encoding, facts))}


def read_bytes(path: Path, remedy: str = "Check the path.") -> bytes:
    """``remedy`` is for a path that leads to a folder or a device."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"This is not a file. {remedy}")
        size_limits.check_bytes(path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"The file cannot be opened: {error.strerror}. Check the path.") from error


def _unpacked(packed: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(packed)) as stream:
            content = stream.read(size_limits.MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError("The compressed file is damaged or cut short. Download it again.") from error
    size_limits.check_bytes(len(content))
    return content


def read_sheets(content: bytes, sheet: str | None) -> dict[str, Sheet]:
    """The named sheet, or else all that are not hidden."""
    try:
        with warnings.catch_warnings():
            # They are about styles and extensions, which are not read.
            warnings.filterwarnings("ignore", module="openpyxl")
            return _sheets(content, sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML parsers raise.
        raise InputError(
            "This is a ZIP archive, but no workbook that can be read. Unpack it, or save it again as .xlsx or CSV."
        ) from error


def open_workbook(content: bytes) -> openpyxl.Workbook:
    """As pandas opens one, to be read row by row."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size_limits.check_bytes(sum(member.file_size for member in archive.infolist()))
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        # Some programs state a wrong size, which would cut the table short.
        sheet.reset_dimensions()
    return book


def _sheets(content: bytes, name: str | None) -> dict[str, Sheet]:
    book = open_workbook(content)
    if name is not None and name not in book.sheetnames:
        raise InputError(f"There is no sheet {name!r}. {suggestion(name, book.sheetnames)}")
    sheets = [book[name]] if name else [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    found, n_cells = {}, 0
    for sheet in sheets:
        found[sheet.title], n_cells = _sheet(sheet.iter_rows(values_only=True), n_cells)
    return found


def _sheet(values: Iterable[tuple[object, ...]], n_before: int) -> tuple[Sheet, int]:
    """The sheet, and the count of cells with those of the sheets before it, since all are held at once."""
    rows, n_cells = {}, n_before
    for number, row in enumerate(values, start=1):
        n_cells += max(len(row), 1)
        _check_size(number, n_cells, n_before)
        cells = [_text(value) for value in row]
        if any(cells):
            rows[number] = cells
    if rows and not any(any(cells[1:]) for cells in rows.values()):
        # A CSV file that Excel opened with the wrong separator has each line in one cell.
        # Many cells can share one stored text, so the lines may be far longer than the file.
        size_limits.check_bytes(sum(len(cells[0]) for cells in rows.values()))
        sheet = split_text("\n".join(rows.get(number, [""])[0] for number in range(1, max(rows) + 1)))
        n_cells += sum(len(cells) - 1 for cells in sheet.rows.values())
        _check_size(len(sheet.rows), n_cells, n_before)
        return sheet, n_cells
    return Sheet(rows), n_cells


def _check_size(n_rows: int, n_cells: int, n_before: int) -> None:
    size_limits.check_shape(n_rows, n_cells - n_before)
    if n_cells > size_limits.MAX_CELLS:
        raise InputError(
            f"The sheets together are past the limit of {size_limits.MAX_CELLS:,} cells. Pass sheet= with the name of "
            "the one to read."
        )


def _text(value: object) -> str:
    if isinstance(value, time):
        value = datetime.combine(DAY_ZERO, value)
    if isinstance(value, datetime):
        if value.year > DAY_ZERO.year + 1:
            return (value + HALF_SECOND).isoformat(" ", "seconds")
        value = value - DAY_ZERO
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        return unambiguous_text(value)
    return "" if value is None else plain(str(value)).strip()
