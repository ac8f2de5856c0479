"""NEM12, the meter data format of Australia's market, as a table with a row for each interval."""

import itertools

import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.profiles.reading import size_limits
from pp_derplan.profiles.reading.delimited import SAMPLE_ROWS, Rows
from pp_derplan.profiles.reading.stamp_text import MINUTES_PER_DAY, is_date
from pp_derplan.profiles.reading.table import ParsedTable

HEADINGS = ("NMI", "NEM12 channel", "Date", "Interval", "Value", "Unit")
# By the first letter of a channel's suffix, as the customer sees it.
FLOWS = {"E": "import", "B": "export", "Q": "reactive", "K": "reactive"}


def is_nem12(rows: Rows) -> bool:
    """A 200 record opens a channel, and each 300 record is a day of it. Portals often leave out the 100 record."""
    pairs = itertools.pairwise(itertools.islice(rows.values(), SAMPLE_ROWS))
    return any(
        upper[0] == "200" and not any(map(is_date, upper[1:2])) and lower[0] == "300" and any(map(is_date, lower[1:2]))
        for upper, lower in pairs
    )


def nem12_table(rows: Rows) -> ParsedTable:
    days: dict[int, list[list[str]]] = {}
    channel: list[str] = []
    for number, row in rows.items():
        if row[0] == "200":
            channel = _channel(number, row)
        elif row[0] == "300":
            days[number] = _day(number, row, channel)
        elif row[0] == "400" and days and len(row) > 3 and row[3].startswith("N") and (row[1] + row[2]).isdecimal():
            # Quality N, for null, says that the zeros of these intervals of the day above are no readings.
            for interval in days[next(reversed(days))][int(row[1] or 1) - 1 : int(row[2] or 0)]:
                interval[HEADINGS.index("Value")] = ""
    index = [number for number, intervals in days.items() for _ in intervals]
    size_limits.check_shape(len(index), len(index) * len(HEADINGS))
    cells = pd.DataFrame(itertools.chain.from_iterable(days.values()), index=index, dtype=object)
    return ParsedTable(cells, dict(enumerate(HEADINGS)), separator=",")


def _channel(number: int, row: list[str]) -> list[str]:
    if len(row) < 9 or not row[8].isdecimal() or not int(row[8]) or MINUTES_PER_DAY % int(row[8]):
        raise InputError(f"Row {number}: the NEM12 200 record has no interval length in cell 9. Export the file again.")
    nmi, suffix, unit, minutes = row[1], row[4], row[7], row[8]
    return [nmi, f"{suffix} {FLOWS.get(suffix[:1].upper(), '')}".strip(), unit, minutes]


def _day(number: int, row: list[str], channel: list[str]) -> list[list[str]]:
    if not channel:
        raise InputError(f"Row {number}: the NEM12 300 record has no 200 record above it. Export the file again.")
    nmi, name, unit, minutes = channel
    step = int(minutes)
    count = MINUTES_PER_DAY // step
    values, quality = row[2 : 2 + count], "".join(row[2 + count :]) or "A"
    if len(values) < count or not quality[0].isalpha():
        raise InputError(
            f"Row {number} does not hold the {count} values of {step} min that its NEM12 200 record announces. "
            "Export the file again."
        )
    clock = [f"{minute // 60}:{minute % 60:02}" for minute in range(0, MINUTES_PER_DAY + 1, step)]
    return [
        [nmi, name, row[1], f"{start} to {end}", "" if quality.startswith("N") else value, unit]
        for (start, end), value in zip(itertools.pairwise(clock), values, strict=True)
    ]
