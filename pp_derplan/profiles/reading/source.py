"""A file opened by what it holds, whatever its name ends in."""

import gzip
import io
import zlib
from pathlib import Path

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading import size_limits
from pp_derplan.profiles.reading.delimited import Sheet, decoded, split_text
from pp_derplan.profiles.reading.workbook import read_sheets

GZIP_MARK = b"\x1f\x8b"
ZIP_MARK = b"PK\x03\x04"
OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"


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
