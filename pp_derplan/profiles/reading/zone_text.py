"""Time zones as files name them."""

import math
import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import available_timezones

from pp_derplan.profiles.clock import parse_zone

OFFSET = r"[-+](?:[01]?\d)(?::?[0-5]\d)?"
# A zone, its standard offset in hours, and its abbreviations in winter and in summer. IST and CST are left out:
# each names several zones.
REGIONS = [
    ("Europe/Berlin", 1, "cet mez", "cest mesz"),
    ("Europe/London", 0, "wet", "west bst"),
    ("Europe/Helsinki", 2, "eet oez", "eest oesz"),
    ("America/New_York", -5, "est", "edt"),
    ("America/Chicago", -6, "", "cdt"),
    ("America/Denver", -7, "mst", "mdt"),
    ("America/Los_Angeles", -8, "pst", "pdt"),
    ("Australia/Sydney", 10, "aest", "aedt"),
    ("Australia/Adelaide", 9.5, "acst", "acdt"),
    ("Pacific/Auckland", 12, "nzst", "nzdt"),
]
WINTER_HOURS = {name: hours for _, hours, winter, _ in REGIONS for name in winter.split()}
SUMMER_HOURS = {name: hours + 1 for _, hours, _, summer in REGIONS for name in summer.split()}
ABBREVIATIONS = {"z": 0, "utc": 0, "gmt": 0} | WINTER_HOURS | SUMMER_HOURS
# Marks on a stamp that state no offset. ERCOT puts DST on the repeated hour's second pass, and others on its first,
# so that mark leaves it to the order of the rows.
SECOND_PASS, FIRST_PASS = ("b", "cst", "st", "std", "winterzeit"), ("a", "sommerzeit")
PASS_MARKS = (*SECOND_PASS, *FIRST_PASS, "dst", "x")
# Australia's market keeps standard time all year, and its abbreviations are not used loosely for summer time.
STRICT_HOURS = {"aest": 10, "acst": 9.5, "awst": 8, "nem": 10}
CHANGING_ZONES = [parse_zone(name) for name, *_ in REGIONS]


@lru_cache(maxsize=256)
def offset_minutes(mark: str | None) -> float:
    """The offset from UTC that a stamp's suffix states, or NaN."""
    if offset := re.search(r"([-+])(\d{1,2}?):?(\d\d)?$", mark or ""):
        return int(offset[1] + "1") * (int(offset[2]) * 60 + int(offset[3] or 0))
    return ABBREVIATIONS.get((mark or "").lower(), math.nan) * 60


def is_winter(mark: str | None) -> float:
    """1 for a mark of the repeated hour's second pass, 0 for one of its first, else NaN."""
    mark = (mark or "").lower()
    if mark in WINTER_HOURS or mark in (*SECOND_PASS, "*"):
        return 1
    return 0 if mark in SUMMER_HOURS or mark in FIRST_PASS else math.nan


def fixed_zone(minutes: float) -> tzinfo:
    return timezone(timedelta(minutes=float(minutes))) if minutes else UTC


def zones_named(text: str) -> list[tzinfo]:
    """The zones that a heading may mean, the literal one first.

    "CET" and "GMT+1" are written both above clocks that change and above clocks that do not.
    """
    for name in re.findall(r"[A-Z][a-z]+(?:/[A-Z][\w-]+)+", text):
        if name in available_timezones():
            return [parse_zone(name)]
    if offset := re.search(rf"(?:utc|gmt) ?({OFFSET})", text, re.I):
        minutes = offset_minutes(offset[1])
        alike = [parse_zone(name) for name, hours, *_ in REGIONS if minutes / 60 in (hours, hours + 1)]
        return [fixed_zone(minutes), *alike]
    words = set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", text).lower()))
    # Short words such as "est" and "west" only name a zone when they are written in capitals.
    words -= {"est", "west", "wet"} - {word.lower() for word in re.findall(r"[A-Z]+", text)}
    if (strict := sorted(words & STRICT_HOURS.keys())) and not words & SUMMER_HOURS.keys():
        return [fixed_zone(STRICT_HOURS[strict[0]] * 60)]
    for name, hours, winter, summer in REGIONS:
        if words & set(summer.split()):
            return [parse_zone(name)]
        if words & set(winter.split()):
            return [parse_zone(name), fixed_zone(hours * 60)]
    if "gmt" in words:
        return [UTC, parse_zone("Europe/London")]
    return [UTC] if "utc" in words else []
