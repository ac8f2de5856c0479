"""Writes upgrades into the net's lines and transformers, in place of those of an earlier plan."""

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.grid.marks import ELEMENTS, before_upgrades, mark_controllers, marked
from pp_derplan.resources.upgrades import new_cells, with_upgrades


def write_upgrades(net: pandapowerNet, rows: pd.DataFrame) -> None:
    before = before_upgrades(net)
    upgraded = with_upgrades(before, rows)
    for element in ELEMENTS:
        own = rows[rows.element == element].to_dict("records")
        written = {row["element_index"]: list(new_cells(before, row)) for row in own}
        net[element] = marked(before, upgraded, element, written) if own else before[element]
    net["controller"] = upgraded.controller
    mark_controllers(net, before)
