"""Numbers as people write them: either decimal mark, groups of thousands, and the marks for no value."""

import contextlib
import math
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading.remedies import either, refusal

NO_VALUE = re.compile(
    r"[-–—?.]*|n[/.]?[aev]\.?|nan|null|none|missing|no data|k\.? ?a\.?|#[\w/]+[!?]?",
    re.IGNORECASE,
)
NUMBER = {
    decimal: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    )
    for decimal, group in (".,", ",.")
}
WITHOUT_GROUPS = {decimal: str.maketrans(decimal, ".", f"{group} '’") for decimal, group in (".,", ",.")}
# Accountants write (5), and SAP writes 5-.
OTHER_NEGATIVE = re.compile(r"\(([\d., ']+)\)|([\d., ']+)-")
# A little over one, or over a thousand.
TWO_READINGS = re.compile(r"[-+(]?[1-9]\d{0,2}[.,]\d{3}[-)]?")


def is_missing(cell: str) -> bool:
    return NO_VALUE.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return _value(cell, ".") is not None or _value(cell, ",") is not None


def unambiguous_text(number: float) -> str:
    """A workbook's number as text whose point cannot be taken for a mark of thousands."""
    text = repr(number).removesuffix(".0")
    return text + "0" if TWO_READINGS.fullmatch(text) else text


def decimal_mark(wanted: pd.DataFrame, others: pd.DataFrame, separator: str) -> str:
    """The mark that the wanted columns prove, or else that the other columns of numbers prove."""
    if mark := _proven_mark(wanted.to_numpy().ravel()):
        return mark
    doubtful = next((cell for cell in wanted.to_numpy().ravel() if TWO_READINGS.fullmatch(cell)), None)
    # Where points group thousands, the comma is the decimal mark and does not separate cells.
    if doubtful is None or (separator == "," and "." in doubtful):
        return "."
    if mark := _proven_mark(others.to_numpy().ravel()):
        return mark
    row = wanted.index[(wanted == doubtful).any(axis=1)][0]
    raise refusal(
        f"Row {row}: {doubtful!r} is {_value(doubtful, '.'):g} with a decimal point and {_value(doubtful, ','):g} "
        "with a decimal comma, and no other number settles it.",
        either("decimal", ".", ","),
    )


def parse_numbers(cells: pd.Series, decimal: str, name: str) -> np.ndarray:
    """The values of a column, with NaN where it marks one as missing."""
    codes, texts = pd.factorize(cells.to_numpy())
    if decimal == ".":
        with contextlib.suppress(ValueError):  # The usual spelling is converted at once.
            if np.isfinite(values := texts.astype(float)).all():
                return values[codes]
    parsed = [math.nan if is_missing(text) else _value(text, decimal) for text in texts]
    bad = np.array([value is None or math.isinf(value) for value in parsed])[codes]
    if bad.any():
        count = f" ({bad.sum()} such rows)" if bad.sum() > 1 else ""
        raise InputError(
            f"Row {cells.index[bad][0]}: {cells[bad].iloc[0]!r} in {name!r} is not a finite number with the decimal "
            f"mark {decimal!r}{count}. Correct it, or empty the cell to make it a gap."
        )
    return np.array(parsed)[codes]


def _value(cell: str, decimal: str) -> float | None:
    if negative := OTHER_NEGATIVE.fullmatch(cell):
        cell = "-" + (negative[1] or negative[2])
    return float(cell.translate(WITHOUT_GROUPS[decimal])) if NUMBER[decimal].fullmatch(cell) else None


def _proven_mark(cells: Iterable[str]) -> str | None:
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark in NUMBER if _value(cell, mark) is not None]
            if len(fitting) == 1:
                return fitting[0]
    return None
