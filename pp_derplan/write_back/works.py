"""Writes a plan's upgrades and settings into the net, in place of those of an earlier plan."""

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.grid.marks import (
    ELEMENTS,
    before_settings,
    before_upgrades,
    mark_controllers,
    marked,
    set_attributes,
    set_cells,
)
from pp_derplan.options import Options
from pp_derplan.plan.works import Works
from pp_derplan.resources.settings import SETTING_OF, centred_at, reached
from pp_derplan.resources.upgrades import new_cells, with_upgrades
from pp_derplan.write_back.curves import write_curves


def write_works(net: pandapowerNet, works: Works, options: Options) -> None:
    """Tables are replaced, and never edited."""
    net.update(before_settings(net))
    _write_upgrades(net, works.upgrades)
    for element, rows in reached(net, works.settings).groupby("element"):
        new = dict(zip(rows.element_index.tolist(), rows.new, strict=True))
        if element == "controller":
            set_attributes(net, {index: centred_at(net.controller.object[index], vm) for index, vm in new.items()})
        elif element != "sgen":
            set_cells(net, str(element), {index: {SETTING_OF[str(element)]: value} for index, value in new.items()})
    write_curves(net, works, options)


def _write_upgrades(net: pandapowerNet, rows: pd.DataFrame) -> None:
    before = before_upgrades(net)
    upgraded = with_upgrades(before, rows)
    for element in ELEMENTS:
        own = rows[rows.element == element].to_dict("records")
        written = {row["element_index"]: list(new_cells(before, row)) for row in own}
        net[element] = marked(before, upgraded, element, written) if own else before[element]
    net["controller"] = upgraded.controller
    mark_controllers(net, before)
