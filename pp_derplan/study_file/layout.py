"""Which keys stand in which table of a study file."""

import inspect
from dataclasses import fields

from pp_derplan.assessment.sensitivity import CHANGES
from pp_derplan.options import Options
from pp_derplan.study_file import candidates, flexible_loads, growth, history, nets, pathway, upgrades
from pp_derplan.uncertainty import make_uncertainty

TABLES: dict[str, tuple[str, ...]] = {
    "net": nets.KEYS,
    "profiles": history.KEYS,
    "uncertainty": tuple(inspect.signature(make_uncertainty).parameters)[1:],
    "plan": tuple(field.name for field in fields(Options)),
    "evaluation": ("control",),
    "sensitivity": (*CHANGES, "count_shedding"),
    "pathway": pathway.KEYS,
    "new_loads": growth.NEW_LOAD_KEYS,
    "flexible_loads": flexible_loads.KEYS,
    **candidates.KEYS,
    **upgrades.KEYS,
}
TOP_KEYS = ("format_version", "title", *TABLES, "vary")
#: Where a key belongs, for one that stands in the wrong table.
HOMES = {"above the first table": ("title",), **{f"to [{name}]": keys for name, keys in TABLES.items()}}
