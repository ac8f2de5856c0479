"""Time stamps as people write them, taken apart into date, time of day, offset and end."""

import math
import re
from functools import lru_cache

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading.vocabulary import month_number
from pp_derplan.profiles.reading.zone_text import ABBREVIATIONS, OFFSET, PASS_MARKS, is_winter, offset_minutes

MINUTES_PER_DAY = 1440
# The day on which clocks go back has 25 hours, and some files count them through.
LATEST_MINUTE = 25 * 60
# A zone has two offsets, or three if its law changes. More different "-HH:MM" are the ends of ranges.
MAX_OFFSETS = 3

WORD = r"[^\W\d_]{3,10}"
# Ranges whose ends would each be a plain number, as in "00 - 01", "0.00-0.15" or "0000-0030".
BARE_CLOCK = r"(\d\d?)([ab]?)(?:(?:\.|(?<=\d\d))([0-5][05]))? ?(?:h|uhr)?"
BARE_RANGE = re.compile(rf"(?<![^ ,T]){BARE_CLOCK} ?(?:[-–—]|to|bis) ?{BARE_CLOCK}$", re.I)
DATE = "|".join(
    [
        r"\d{4}[-/.年] ?\d{1,2}[-/.月] ?\d{1,2}[.日]?",
        r"\d{1,2}[-/.] ?\d{1,2}[-/.] ?(?:\d{4}\.?|\d{2}(?!\d))",
        rf"\d{{1,2}}[-/. ]*{WORD}[-/., ]*(?:\d{{4}}|\d{{2}}(?!\d))",
        rf"{WORD}[-/. ]+\d{{1,2}},?[-/ ]\d{{4}}",
        r"(?:19|20)\d\d[01]\d[0-3]\d",
    ]
)
HALF_DAY = r" ?[ap]\.? ?m\.?"
CLOCK = rf"\d{{1,2}}[ab]?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?:{HALF_DAY}| ?uhr| ?h)?|\d{{1,2}}{HALF_DAY}"
# These would be plain numbers if they stood alone.
CLOCK_AFTER_DATE = rf"{CLOCK}|\d{{1,2}}\.\d\d(?:\.\d\d)?|\d{{4}}(?:\d\d)?"
ZONE = rf"(?:utc|gmt)? ?{OFFSET}|{'|'.join(ABBREVIATIONS)}|{'|'.join(PASS_MARKS)}|[*]"
END = rf"(?: ?(?:[-–—~/]|to|bis) ?(?:(?P<end_date>{DATE})[T ,]+)?(?P<end>{CLOCK}) ?\(?(?:{ZONE})?\)?)?"
ZONE_AND_END = rf" ?\(?(?P<zone>{ZONE})?\)?{END}"
WEEKDAY = r"(?:[^\W\d_]{2,10}[.,]* )??"
STAMP = re.compile(rf"'?{WEEKDAY}(?P<date>{DATE})(?:[-T ,:_]*(?P<time>{CLOCK_AFTER_DATE}){ZONE_AND_END})?", re.I)
TIME = re.compile(rf"(?P<date>)(?P<time>{CLOCK}){ZONE_AND_END}", re.I)
# As in "01.01.2024 Kl. 00-01" or "1 Jan 2024 at 13:00".
WORD_BEFORE_CLOCK = re.compile(r"(?<![^ ,])(?:klo?|godz|ore|at|um|om|à)\.? ?(?=\d)", re.I)
CLOCK_FIELDS = re.compile(r"(\d{1,2})[ab]?[:.h]?(\d\d)?[:.]?(\d\d)?", re.I)


def is_date(cell: str) -> bool:
    """Whether the cell is a date, with or without a time."""
    match = _match(cell)
    return match is not None and bool(match["date"])


def is_time(cell: str) -> bool:
    """Whether the cell is a time of day, or a range of two, without a date."""
    match = _match(cell)
    return match is not None and not match["date"]


def _match(cell: str) -> re.Match[str] | None:
    match = STAMP.fullmatch(cell) or TIME.fullmatch(cell)
    if match is None and WORD_BEFORE_CLOCK.search(cell):
        return _match(WORD_BEFORE_CLOCK.sub("", cell))
    if match is None and (bare := BARE_RANGE.search(cell)):
        hour, mark, minute, end_hour, _, end_minute = bare.groups()
        # Across a clock change, an hour's end is two hours later.
        if int(hour) <= 24 and (int(end_hour) - int(hour)) % 24 <= 2:
            return _match(f"{cell[: bare.start()]}{hour}{mark}:{minute or '00'} to {end_hour}:{end_minute or '00'}")
    # Letters amid digits make a date only if they name a month: 1SAG1100987654 is a meter.
    if match and cell.isalnum() and (word := re.search(WORD, match["date"])) and not month_number(word[0]):
        return None
    return match


def split_stamps(cells: pd.Series) -> pd.DataFrame:
    """The parts of each stamp, NaN where it lacks one.

    ``date`` and ``end_date`` are text. ``minute`` and ``end_minute`` count from midnight. ``winter`` is 1 or 0 where
    a mark tells the two passes of a repeated hour apart.
    """
    codes, texts = pd.factorize(cells.to_numpy())
    matches = [_match(text) for text in texts]
    _refuse(cells, np.array([match is None for match in matches])[codes])
    fields = [match.group("date", "time", "zone", "end") for match in matches if match]
    if len({zone for _, _, zone, _ in fields if zone and "-" in zone}) > MAX_OFFSETS:
        fields = [(date, time, None, (zone or "").strip("- ") or end) for date, time, zone, end in fields]
    parts = pd.DataFrame(
        [
            (date, _minute(time), offset_minutes(zone), _winter(time, zone), _minute(end))
            for date, time, zone, end in fields
        ],
        columns=["date", "minute", "offset_minutes", "winter", "end_minute"],
    ).assign(end_date=[match["end_date"] or "" for match in matches if match])
    _refuse(cells, (parts.minute > LATEST_MINUTE).to_numpy()[codes])
    return parts.iloc[codes].set_axis(cells.index)


def _refuse(cells: pd.Series, bad: np.ndarray) -> None:
    if bad.any():
        raise not_a_stamp(cells.index[bad][0], cells[bad].iloc[0])


def not_a_stamp(row: int, cell: str) -> InputError:
    return InputError(f"Row {row}: {cell!r} is not a valid date or time. Correct it, or remove the row.")


@lru_cache(maxsize=4096)
def _minute(clock: str | None) -> float:
    """Minutes since midnight, infinite if there is no such time. Loggers run seconds late, so those are rounded."""
    fields = CLOCK_FIELDS.match(clock or "")
    if not clock or not fields:
        return math.nan
    hour, minute, second = (int(field or 0) for field in fields.groups())
    if half := re.search(r"([ap])\.? ?m", clock.lower()):
        hour = hour % 12 + (12 if half[1] == "p" else 0)
    return hour * 60 + minute + round(second / 60) if minute < 60 and second < 60 else math.inf


@lru_cache(maxsize=4096)
def _winter(clock: str | None, zone: str | None) -> float:
    letter = re.match(r"\d+([ab]):", clock or "", re.I)
    return is_winter(letter[1] if letter else zone)
