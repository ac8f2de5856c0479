"""Brings what pp_derplan keeps in a net up to date, after pandapower's toolbox or a file has changed the net."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.timeseries import DFData

from pp_derplan.arguments import require_flag
from pp_derplan.errors import Problems, warn
from pp_derplan.grid.injections import INJECTION_TABLES
from pp_derplan.grid.marks import with_controllers_followed
from pp_derplan.grid.references import followed, lost_rows, references_of, referred_to, refresh
from pp_derplan.grid.replays import BEFORE_RUN, ELEMENT_TAGS, last_written, replayed_elements
from pp_derplan.grid.table import name_rows, require_net
from pp_derplan.grid.tags import TAG
from pp_derplan.notes import unsaid
from pp_derplan.profiles.controllers import is_milliseconds
from pp_derplan.write_back.curves import add_curve_controllers, drop_curve_controllers
from pp_derplan.write_back.stamps import ZONE, StampedFrame, as_stamps


def refresh_net(net: pandapowerNet, *, drop_lost: bool = False) -> None:
    """Write today's indices into the candidates, upgrades and flexible loads, and into the controllers of a plan.

    Planning and the checks follow a renumbered net by themselves. ``run_timeseries`` and ``runpp`` do not, so call this
    after renumbering or merging a net to which a plan was applied. Call it before, where tables were typed by hand or
    saved by an earlier release: it tags their elements. After ``from_json`` it also restores a replay's time
    stamps and a plan's Q curves, which the file has lost.

    A row whose element has been dropped is an ``InputError``, after which the net is as it was. With ``drop_lost``
    such rows are dropped, and a warning names them.
    """
    require_net(net)
    require_flag("drop_lost", drop_lost)
    draft, problems, lost = copy.copy(net), Problems(), lost_rows(net)
    names = "; ".join(name_rows(name, rows) for name, rows in lost.items())
    if lost and not drop_lost:
        problems.append(
            f"{names}: the element is no longer in the net. Give each row another, or drop them with drop_lost=True."
        )
    with unsaid():
        refresh(draft, referred_to(draft))
        for name, rows in lost.items():
            draft[name] = draft[name].drop(rows)
        for name, rows in draft.items():
            if references_of(name) and isinstance(rows, pd.DataFrame):
                followed(draft, name, rows, problems)
    problems.raise_if_any()
    draft["controller"] = with_controllers_followed(draft)
    drop_curve_controllers(draft)
    _follow_replays(draft)
    _restore_stamps(draft)
    add_curve_controllers(draft)
    if lost:
        warn(f"{names}: dropped, since the element is no longer in the net.")
    net.update(draft)


def _follow_replays(net: pandapowerNet) -> None:
    replaced: dict[int, Any] = {}
    for table in INJECTION_TABLES:
        if replays := replayed_elements(net, table):
            if any(len(own) < np.size(old.element_index) for old, own in replays):
                warn(f"The replay has lost rows of net.{table}, so it no longer fits. Call attach_operation again.", 3)
            refresh(net, [table])
            replaced |= {id(old): _pointed_at(old, own, net[table][TAG]) for old, own in replays}
    _replace(net, replaced)


def _pointed_at(old: Any, elements: dict[int, int], tags: pd.Series) -> Any:
    """A copy of a replay's controller for these elements, by position among its data's columns. None for none."""
    if not elements:
        return None
    new, columns, written = copy.copy(old), list(elements), last_written(old)
    new.element_index = [int(index) for index in elements.values()]
    new.matching_params = {**old.matching_params, "element_index": new.element_index}
    new.data_source = DFData(old.data_source.df.iloc[:, columns])
    new.profile_name = new.data_source.df.columns.tolist()
    new.values = np.array([written[column] for column in columns]) if written else None
    setattr(new, BEFORE_RUN, np.take(getattr(old, BEFORE_RUN), columns).tolist())
    setattr(new, ELEMENT_TAGS, tags[new.element_index].tolist())
    return new


def _restore_stamps(net: pandapowerNet) -> None:
    """Of all data sources, since those that a replay was fitted to have its labels."""
    zones = {getattr(controller, ZONE) for controller in net.controller.object if hasattr(controller, ZONE)}
    if len(zones) != 1:
        return
    sourced = [each for each in net.controller.object if isinstance(getattr(each, "data_source", None), DFData)]
    is_replay_alone, zone, replaced = all(hasattr(each, ZONE) for each in sourced), zones.pop(), {}
    for old in sourced:
        table = old.data_source.df
        if is_milliseconds(table.index):
            table = table.set_axis(as_stamps(table.index, zone))
        if is_replay_alone and all(isinstance(column, str) for column in table):
            table = StampedFrame(table)
        if table is not old.data_source.df:
            replaced[id(old)] = new = copy.copy(old)
            new.data_source = copy.copy(old.data_source)
            new.data_source.df = table
    _replace(net, replaced)


def _replace(net: pandapowerNet, replaced: dict[int, Any]) -> None:
    """Controllers by their ``id``, since pandapower compares them by value. None removes one."""
    if replaced:
        objects = pd.Series([replaced.get(id(each), each) for each in net.controller.object], net.controller.index)
        net["controller"] = net.controller.assign(object=objects)[objects.notna()].copy()
