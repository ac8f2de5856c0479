"""The controllers that ``attach_operation`` leaves in a net: which elements they mean, and what those were before."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.grid.tags import TAG, Unfound, as_tag, locate, tags_of

#: The attributes in which such a controller keeps, for each column of its data, the element's former value and its tag.
BEFORE_RUN, ELEMENT_TAGS = "derplan_before_run", "derplan_tags"


def replayed_elements(net: pandapowerNet, table: str) -> list[tuple[Any, dict[int, int]]]:
    """Each such controller of a table, and today's index of the element for each position among its data's columns.

    pandapower renumbers no controller, so ``element_index`` may be out of date. Elements that are gone are left out.
    """
    controllers = [each for each in net.controller.object if hasattr(each, BEFORE_RUN) and each.element == table]
    if not controllers:
        return []
    meant = [dict(zip(_columns(each), np.ravel(each.element_index).tolist(), strict=True)) for each in controllers]
    kept = defaultdict(list)
    for controller, own in zip(controllers, meant, strict=True):
        for column, text in enumerate(getattr(controller, ELEMENT_TAGS, ()) if TAG in net[table] else ()):
            if (tag := as_tag(text)) and own.get(column) == tag.number:
                kept[controller.variable].append((own, column, tag))
    present = tags_of(net[table])
    for wanted in kept.values():
        for (own, column, _), now in zip(wanted, locate([tag for *_, tag in wanted], present), strict=True):
            if isinstance(now, Unfound):
                del own[column]
            else:
                own[column] = now
    return [
        (controller, {column: index for column, index in own.items() if index in net[table].index})
        for controller, own in zip(controllers, meant, strict=True)
    ]


def _columns(controller: Any) -> list[int]:
    """pandapower takes dropped elements out of a controller, and leaves its data whole."""
    return controller.data_source.df.columns.get_indexer(list(controller.profile_name)).tolist()


def last_written(controller: Any) -> dict[int, float]:
    """By position among its data's columns, what the controller wrote in the last step that was run."""
    values = [] if controller.values is None else np.ravel(controller.values).tolist()
    is_whole = len(values) == len(getattr(controller, BEFORE_RUN))
    columns = range(len(values)) if is_whole else _columns(controller)
    return dict(zip(columns, values, strict=True)) if len(columns) == len(values) else {}


def before_run(net: pandapowerNet, table: str) -> pd.DataFrame:
    """The table, with each value put back that is still the one that a plan's controller wrote.

    ``run_timeseries`` leaves its last values in the net. For PV that follows the sun that is the night's 0, in place of
    its size, and a load that ends at 0 has lost its power factor.
    """
    rows = net.get(table)
    for controller, elements in replayed_elements(net, table):
        written = last_written(controller)
        if columns := [column for column in elements if column in written]:
            before = pd.Series(np.take(getattr(controller, BEFORE_RUN), columns), [elements[each] for each in columns])
            now = rows[controller.variable].reindex(before.index).astype(float)
            is_written = np.isclose(now, [written[column] for column in columns])
            rows = rows.copy()
            rows.loc[before.index[is_written], controller.variable] = before[is_written]
    return rows
