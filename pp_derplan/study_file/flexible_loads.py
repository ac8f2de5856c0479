"""``[[flexible_loads]]``, with the keywords of ``create_flexible_loads``."""

import inspect

from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems, checked_each, rewording
from pp_derplan.grid.table import name_rows
from pp_derplan.resources.flexible import TABLE, create_flexible_loads
from pp_derplan.study_file.labels import Labels, as_written
from pp_derplan.study_file.section import Section

KEYS = tuple(inspect.signature(create_flexible_loads).parameters)[1:]


def add_flexible_loads(section: Section, net: pandapowerNet | None, notes: list[str]) -> None:
    """Without a net, only the keys are checked."""
    section.allow(KEYS)
    values = section.among(KEYS)
    with section.collect():
        required = ("loads", "max_delay_hours")
        Problems(f"{key} is missing. Add it." for key in required if key not in values).raise_if_any()
        if net is None:
            return
        loads = values["loads"] = _loads(net, values["loads"])
        before = dict(net[TABLE].get("load", {})) if TABLE in net else {}
        load_of = before | dict(enumerate(loads, start=max(before, default=-1) + 1))
        with rewording(lambda problem: as_written(problem, TABLE, "load", load_of)):
            index = create_flexible_loads(net, **values)
        rows = net[TABLE].loc[index]
        for (share, hours), own in rows[rows.in_service.eq(True)].groupby(["share_percent", "max_delay_hours"]):
            notes.append(f"Of {name_rows('load', own.load.tolist())}, {share:g} % may wait for up to {hours:g} h.")


def _loads(net: pandapowerNet, given: object) -> list[int]:
    """A name stands for all loads that have it, such as those of one ``[[new_loads]]``."""
    if given == "all":
        return net.load.index[net.load.in_service.astype(bool)].tolist()
    found = checked_each(Labels(net, "load").find_all, given if isinstance(given, list) else [given])
    return [load for loads in found for load in loads]
