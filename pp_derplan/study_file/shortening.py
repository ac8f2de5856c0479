"""``select_days`` and ``resample_hours`` of ``[profiles]``: a shorter or coarser history, for a quicker study."""

import pandas as pd

from pp_derplan.errors import InputError, naming, rewording
from pp_derplan.profiles import Profiles
from pp_derplan.profiles.clock import parse_date
from pp_derplan.study_file.section import Section

KEYS = ("select_days", "resample_hours")


def shortened(section: Section, profiles: Profiles, notes: list[str]) -> Profiles:
    """The history that is planned and checked. Each change gets a note, since the results hold for no more."""
    n_days, step_hours = len(profiles.dates), profiles.step_hours
    if "select_days" in section:
        with section.collect(), naming("select_days"):
            profiles = profiles.select_days(_days(section.values["select_days"]))
    if "resample_hours" in section:
        with section.collect(), rewording(lambda problem: problem.replace("step_hours", "resample_hours")):
            profiles = profiles.resample(section.values["resample_hours"])
    if len(profiles.dates) < n_days:
        notes.append(
            f"select_days keeps {len(profiles.dates)} of {n_days} days. They stand for the whole year in every cost, "
            "and the other days are not checked."
        )
    if profiles.step_hours > step_hours:
        notes.append(
            f"resample_hours averages steps of {step_hours:g} h to {profiles.step_hours:g} h. Shorter peaks are "
            "neither planned for nor checked."
        )
    return profiles


def _days(given: object) -> list[pd.Timestamp]:
    """From a list of dates and of ranges, which include both their ends."""
    days: list[pd.Timestamp] = []
    for entry in given if isinstance(given, list) else [given]:
        ends = entry if isinstance(entry, list) else [entry, entry]
        if len(ends) != 2:
            raise InputError(f"A range has {len(ends)} dates. Give its first and last, as in [2016-01-11, 2016-01-17].")
        first, last = (parse_date(end, ends) for end in ends)
        if last < first:
            raise InputError(
                f"The range from {first.date()} to {last.date()} runs backwards. Give its first day first."
            )
        days.extend(pd.date_range(first, last))
    return days
