"""The bytes of a CSV file, decoded and split into cells."""

import codecs
import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading import size_limits
from pp_derplan.profiles.reading.number_text import is_number
from pp_derplan.profiles.reading.stamp_text import is_date, is_time

# The cells of each row that has any, by the row's number as an editor or a spreadsheet shows it.
Rows: TypeAlias = dict[int, list[str]]

# The comma is last, so that it loses a tie: it is also a decimal mark.
SEPARATORS = ";\t|,"
# Reaches well past any preamble, into the data.
SAMPLE_CHARACTERS = 100_000
SAMPLE_ROWS = 300
MAC_SPACE_IN_NUMBER = re.compile(rb"\d\xca[-\d]")
# A heading may be wrapped over a few lines. A cell of more has swallowed rows.
MAX_LINES_IN_CELL = 5


@dataclass(frozen=True)
class Sheet:
    """``separator`` is empty for the cells of a workbook."""

    rows: Rows
    separator: str = ""


def decoded(content: bytes, encoding: str | None, facts: list[str]) -> str:
    name = encoding or _marked_encoding(content)
    try:
        return content.decode(name or "utf-8")
    except LookupError as error:
        raise InputError(f"encoding={name!r} is unknown. Give one such as 'utf-8' or 'cp1250'.") from error
    except UnicodeError as error:
        if name:
            raise InputError(f"The file is not valid {name}. Pass its encoding=, or save it as UTF-8.") from error
    # Digits and separators are the same in every code page, so a wrong one can only garble names and no-break spaces.
    name = "mac_roman" if MAC_SPACE_IN_NUMBER.search(content) else "cp1252"
    facts.append(f"The text is not UTF-8 and is read as {name}; pass encoding= if names look wrong.")
    return content.decode(name, errors="replace")


def plain(text: str) -> str:
    """One spelling for accents, full-width signs, no-break spaces and the minus."""
    return unicodedata.normalize("NFKC", text).replace("\ufeff", "").replace("−", "-")


def split_text(text: str) -> Sheet:
    n_lines = max(text.count("\n"), text.count("\r"))
    size_limits.check_shape(n_lines, 0)
    text = plain(text).rstrip("\x00\x1a")
    sample = text[:SAMPLE_CHARACTERS]
    if "\x00" in sample or sample.lstrip().startswith(("<", "{", "[{", "%PDF")):
        raise InputError("This is neither a CSV file nor an Excel workbook. Export the data as CSV or .xlsx.")
    separator = max(SEPARATORS, key=lambda separator: _n_understood(sample, separator))
    size_limits.check_shape(n_lines, n_lines + text.count(separator))
    return Sheet(dict(_rows(text, separator)), separator)


def _marked_encoding(content: bytes) -> str | None:
    # UTF-32 is first, as its little-endian mark begins with that of UTF-16.
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows by the zero in every other byte of Latin text.
    zeros = "".join("0" if byte == 0 else "x" for byte in content[:4])
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros)


def _reader(text: str, separator: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)


def _n_understood(sample: str, separator: str) -> int:
    """How many stamps and numbers appear when the text is split at this separator."""
    rows = itertools.islice(_reader(sample, separator), SAMPLE_ROWS)
    # "5," is a number followed by an empty cell sooner than one with a decimal comma.
    cells = (cell.strip() for row in rows for cell in row if not cell.endswith(","))
    return sum(is_number(cell) or is_date(cell) or is_time(cell) for cell in cells)


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    number = 1
    try:
        for row in _reader(text, separator):
            n_breaks = "".join(row).count("\n")
            if n_breaks and any(cell.count("\n") >= MAX_LINES_IN_CELL for cell in row):
                raise csv.Error
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield number, cells
            number += 1 + n_breaks
    except csv.Error as error:
        raise InputError(f"Row {number} opens a quote that is not closed, or is far too long. Mend it.") from error
