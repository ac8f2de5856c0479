"""Writes a plan's upgrades, settings, switching and new lines into the net, in place of those of an earlier plan."""

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.grid.marks import (
    ELEMENTS,
    add_rows,
    before_settings,
    before_upgrades,
    mark_controllers,
    marked,
    set_attributes,
    set_cells,
)
from pp_derplan.options import Options
from pp_derplan.plan.works import Works
from pp_derplan.resources.new_lines import with_new_lines
from pp_derplan.resources.settings import SETTING_OF, centred_at, reached
from pp_derplan.resources.switching import STATE_OF, states_of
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
    for element, rows in works.switching.groupby("element"):
        column = STATE_OF[str(element)]
        set_cells(net, str(element), {index: {column: closed} for (_, index), closed in states_of(rows).items()})
    if len(works.new_lines):
        longer = with_new_lines(net, works.new_lines)
        for table in ("line", "switch"):
            add_rows(net, table, longer[table])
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
