"""Where a net is open, today and with a plan."""

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems
from pp_derplan.grid.marks import before_upgrades
from pp_derplan.grid.wiring import Element
from pp_derplan.plan.works import Works
from pp_derplan.resources.switching import open_points, states_of

OPEN, CLOSED, NOT_BUILT = "open", "closed", "not built"
OPEN_POINT_COLUMNS = ["element", "element_index", "from_bus", "to_bus", "today", "with_plan"]


def rewired(net: pandapowerNet, works: Works) -> pandapowerNet:
    """The net with the switching and the new lines alone."""
    named: list[Element] = list(states_of(works.switching))
    named += [("bus", bus) for bus in (*works.new_lines.from_bus, *works.new_lines.to_bus)]
    Problems(
        f"The plan names {table} {index}, which this net lacks. Give the net that the plan was made for."
        for table, index in dict.fromkeys(named)
        if index not in net[table].index
    ).raise_if_any()
    return Works(switching=works.switching, new_lines=works.new_lines).done_in(net)


def open_point_table(net: pandapowerNet, works: Works) -> pd.DataFrame:
    """A row for each line, transformer or coupler that is open today or with the plan, if the plan rewires."""
    if works.switching.empty and works.new_lines.empty:
        return pd.DataFrame(columns=OPEN_POINT_COLUMNS)
    today, planned = (
        {link.element: link.buses[:2] for link in open_points(each, states_of(works.switching))}
        for each in (before_upgrades(net), rewired(net, works))
    )
    new = {("line", line) for line in works.new_lines.line}
    rows = [
        (
            *each,
            *buses,
            NOT_BUILT if each in new else OPEN if each in today else CLOSED,
            OPEN if each in planned else CLOSED,
        )
        for each, buses in sorted((today | planned).items())
    ]
    return pd.DataFrame(rows, columns=OPEN_POINT_COLUMNS)
