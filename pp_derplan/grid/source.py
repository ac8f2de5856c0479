"""What the readers of all element tables share: the buses, and the options that change what a net means."""

import math
from dataclasses import dataclass, fields
from numbers import Real

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems
from pp_derplan.grid.table import Table

_CHOICES = {
    "trafo_model": ("t", "pi"),
    "trafo_loading": ("current", "power"),
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
}


class Source:
    """A net being read: its buses, its power-flow options, and the problems found so far."""

    def __init__(self, net: pandapowerNet, problems: Problems) -> None:
        self.net = net
        self.problems = problems
        self.options = read_pf_options(net, problems)
        self.buses = self.table("bus")
        self.buses_in_service: set[int] = set(self.buses.in_service().index.tolist())
        # The last entry answers for unknown buses, whose position is -1.
        self._vn_kv = np.append(self.buses.numbers("vn_kv", above=0), np.nan)

    def table(self, name: str) -> Table:
        return Table.of(self.net, name, self.problems)

    def bus(self, table: Table, column: str = "bus") -> np.ndarray:
        """The bus of each row, or -1 if the net has no such bus."""
        return table.references(column, self.buses.index, "bus")

    def vn_kv(self, buses: np.ndarray) -> np.ndarray:
        return self._vn_kv[self.buses.index.get_indexer(buses)]

    def characteristic(self, table: Table, name: str, step_column: str) -> Table:
        """For each row of ``table``, the row of ``net[name]`` for its characteristic and step. Where that is missing,
        the result lacks the row's index."""
        points = self.table(name) if len(table) else Table(name, table.rows, self.problems)
        keys = zip(points.numbers("id_characteristic"), points.numbers("step"), strict=True)
        position_of = {key: position for position, key in enumerate(keys)}
        wanted = zip(table.numbers("id_characteristic_table"), table.numbers(step_column), strict=True)
        positions = np.array([position_of.get(key, -1) for key in wanted], dtype=int)
        found = positions >= 0
        table.report(~found, f"net.{name} has no row for its id_characteristic_table and {step_column}. Add one.")
        rows = points.rows.iloc[positions[found]].set_axis(table.index[found])
        return Table(f"{name}, the row for {table.name}", rows, self.problems)


@dataclass(frozen=True)
class PfOptions:
    """Entries of ``net.user_pf_options``. The defaults are ``runpp``'s."""

    trafo_model: str = "t"
    trafo_loading: str = "current"
    trafo3w_losses: str = "hv"
    switch_rx_ratio: float = 2.0
    calculate_voltage_angles: bool = True
    consider_line_temperature: bool = False
    neglect_open_switch_branches: bool = False
    voltage_depend_loads: bool = True
    enforce_p_lims: bool = False
    enforce_q_lims: bool = False


def read_pf_options(net: pandapowerNet, problems: Problems) -> PfOptions:
    given = net.get("user_pf_options") or {}
    if given.get("tdpf"):
        problems.append(
            "user_pf_options: temperature-dependent power flow (tdpf) cannot be modelled. "
            "Turn it off, and use consider_line_temperature for fixed temperatures."
        )
    chosen = {field.name: given[field.name] for field in fields(PfOptions) if field.name in given}
    if "trafo3w_losses" in chosen:
        chosen["trafo3w_losses"] = str(chosen["trafo3w_losses"]).lower()
    for name, choices in _CHOICES.items():
        if chosen.get(name, choices[0]) not in choices:
            problems.append(f"user_pf_options: {name} is {chosen.pop(name)!r}. Use one of: {', '.join(choices)}.")
    rx_ratio = chosen.get("switch_rx_ratio", 0)
    if not (isinstance(rx_ratio, Real) and math.isfinite(rx_ratio)):
        problems.append(f"user_pf_options: switch_rx_ratio is {chosen.pop('switch_rx_ratio')!r}. Set it to a number.")
    return PfOptions(**chosen)
