"""What the readers of all element tables share."""

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems
from pp_derplan.grid.pf_options import read_pf_options
from pp_derplan.grid.table import Table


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
