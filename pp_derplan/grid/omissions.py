"""What the feeder cannot hold is refused by name, and what it leaves out or simplifies is announced."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from pp_derplan.errors import Problems
from pp_derplan.grid.branches import TwoPort
from pp_derplan.grid.injections import POWER_TABLES, Injections
from pp_derplan.grid.joints import joints
from pp_derplan.grid.references import REFERENCES
from pp_derplan.grid.slacks import Slack
from pp_derplan.grid.source import Source
from pp_derplan.grid.table import Table, name_rows

_BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance", "switch")
_READ_TABLES = ("bus", "ext_grid", "gen", "shunt", "ward", *POWER_TABLES, *_BRANCH_TABLES)
#: These have a column in_service, but a plain ``runpp`` never acts on them.
_PASSIVE_TABLES = ("controller", "protection")
_REMEDIES = {
    "xward": "Replace it by a ward, or take it out of service.",
    "dcline": "Replace it by a load and an sgen, or take it out of service.",
    "svc": "Replace it by a shunt, or take it out of service.",
    "tcsc": "Replace it by an impedance, or take it out of service.",
}
_ZERO_IMPEDANCE = {
    "trafo3w": "its short-circuit voltages leave a winding with no impedance, which runpp refuses. Correct them.",
    "impedance": "it is zero, so runpp divides by zero. Give it a value, or replace it by a closed bus-bus switch.",
}
_VOLTAGE_DEPENDENCE = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")


def refuse_unknown_elements(source: Source) -> None:
    known = (*_READ_TABLES, *_PASSIVE_TABLES, *REFERENCES, *candidate_tables(source.net))
    for name, rows in source.net.items():
        is_elements = isinstance(rows, pd.DataFrame) and "in_service" in rows and len(rows) > 0
        if is_elements and not name.startswith(("res_", "_")) and name not in known:
            table = Table(name, rows, source.problems)
            remedy = _REMEDIES.get(name, "Take it out of service.")
            table.report(table.flags("in_service", default=True), f"this kind of element cannot be modelled. {remedy}")


def zero_impedances(ports: list[TwoPort]) -> Iterator[str]:
    for table, complaint in _ZERO_IMPEDANCE.items():
        if indices := sorted({port.index for port in ports if port.table == table and port.z_pu == 0}):
            yield f"{name_rows(table, indices)}: {complaint}"


def simplifications(
    source: Source, injections: Injections, sources: list[list[Slack]], supplied_buses: pd.Index
) -> Iterator[str]:
    """The text of each warning."""
    if dead := list(_unsupplied(source, injections, supplied_buses)):
        yield (
            f"Left out, since their buses have no path to a slack: {'; '.join(dead)}. "
            "If they belong to the study, check the switches and in_service."
        )
    loads = Table.of(source.net, "load", Problems()).in_service()
    shares = [loads.numbers(column, gap=0) for column in _VOLTAGE_DEPENDENCE]
    dependent = np.any(shares, axis=0) & np.isin(source.bus(loads), supplied_buses)
    if source.options.voltage_depend_loads and dependent.any():
        yield (
            f"{name_rows('load', loads.index[dependent])}: voltage-dependent loads count as constant power, "
            "in planning and in its AC check."
        )
    lines = source.net.line.loc[joints(source.net)]
    if len(lines := lines[lines.from_bus.isin(supplied_buses) & lines.to_bus.isin(supplied_buses)]):
        yield (
            f"{name_rows('line', lines.index)}: a line of zero length or impedance joins its buses, as a closed switch "
            "does, and its rating is not checked. runpp cannot solve such a line: give it a length and an impedance, "
            "or replace it by a closed bus-bus switch."
        )
    if "gen" in injections.fixed.index.unique("table"):
        q_mvar = -injections.fixed.loc["gen", "q_mvar"]
        yield (
            f"{name_rows('gen', q_mvar.index)}: a gen that is no slack does not hold its voltage, in planning or in "
            f"its AC check. It feeds in its active power, and a constant {q_mvar.sum():.4g} Mvar in all, which is what "
            "runpp gives for the net as it stands. At other loads, runpp's voltages will differ."
        )
    for twins in sources:
        if len(twins) > 1 and np.isfinite([slack.limits for slack in twins]).any():
            yield (
                f"{' and '.join(slack.name for slack in twins)} are one source. Only the sums of their limits on P and "
                "Q are kept, so one of them may pass its own."
            )


def joined_slacks(islands: list[list[Slack]]) -> Iterator[str]:
    """A warning for each island that several slacks feed."""
    for slacks in (slacks for slacks in islands if len(slacks) > 1):
        yield (
            f"{' and '.join(slack.name for slack in slacks)} feed one meshed net. Each holds its own voltage, but "
            f"they are billed as one connection, under the name of {slacks[0].name}."
        ) + " Only the sums of their limits on P and Q are kept, so one of them may pass its own." * bool(
            np.isfinite([slack.limits for slack in slacks]).any()
        )


def _unsupplied(source: Source, injections: Injections, supplied_buses: pd.Index) -> Iterator[str]:
    for elements in (injections.loads, injections.sgens, injections.storages, injections.fixed):
        dead = elements[~elements["bus"].isin(supplied_buses)]
        for name, rows in dead.groupby(level="table"):
            yield name_rows(str(name), rows.index.get_level_values("index"))
    for name in candidate_tables(source.net):
        # Their own reader reports what is wrong with them.
        candidates = Table.of(source.net, name, Problems()).in_service()
        buses = source.bus(candidates)
        if (is_dead := (buses >= 0) & ~np.isin(buses, supplied_buses)).any():
            yield name_rows(name, candidates.index[is_dead])


def candidate_tables(net: Mapping[str, object]) -> list[str]:
    return sorted(name for name in net if name.endswith("_candidate"))
