"""The settings of a plan or a design: as they are typed, and as they are made in a given net."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import InputError, Problems, naming, suggestion
from pp_derplan.grid.marks import before_upgrades
from pp_derplan.grid.q_curves import read_curve
from pp_derplan.grid.table import Table
from pp_derplan.resources.setting_offers import TABLE, checked_values
from pp_derplan.resources.settings import SETTING_COLUMNS, SETTING_OF, as_settings, no_settings, present_setting

Settings: TypeAlias = Mapping[str, Any] | pd.DataFrame | None

_FORMS = (
    "Give {'ext_grid': {index: vm_pu}}, {'trafo': {index: tap_pos}}, {'sgen': {index: curve}}, or a plan's settings."
)


def setting_table(given: Settings) -> pd.DataFrame:
    """What ``Design`` was given, as a table."""
    if isinstance(given, pd.DataFrame):
        return given.copy()
    if not isinstance(given, Mapping | None):
        raise InputError(f"design.settings is a {type(given).__name__}. {_FORMS}")
    rows = []
    for element, values in (given or {}).items():
        if element not in SETTING_OF:
            raise InputError(f"design.settings has a key {element!r}. {suggestion(element, SETTING_OF)}")
        if not isinstance(values, Mapping):
            raise InputError(f"design.settings[{element!r}] is {values!r:.60}. {_FORMS}")
        for index, value in values.items():
            with naming(f"design.settings[{element!r}][{index!r}]"):
                new = read_curve(value).text if element == "sgen" else value
            rows.append({"element": element, "element_index": index, "setting": SETTING_OF[element], "new": new})
    return pd.DataFrame(rows, dtype=object) if rows else no_settings()


def made_settings(net: pandapowerNet, given: pd.DataFrame, name: str) -> pd.DataFrame:
    """Checked rows with the ``SETTING_COLUMNS``. One without a cost takes that of the net's offer, or else is free."""
    if not len(given):
        return no_settings()
    net, problems = before_upgrades(net), Problems()
    table = Table.of({name: given}, name, problems)
    problems.extend(
        f"{name}: there is no column {column!r}. {suggestion(column, SETTING_COLUMNS)}"
        for column in given
        if column not in SETTING_COLUMNS
    )
    elements, rows = table.labels("element"), []
    table.report(
        ~np.isin(elements.astype(str), list(SETTING_OF)), f"element is none of {', '.join(SETTING_OF)}. Correct it."
    )
    for element, setting in SETTING_OF.items():
        if len(own := table.where(elements == element)):
            indices = own.references("element_index", net[element].index, element)
            own.report(
                pd.Series(indices).duplicated().to_numpy() & (indices >= 0), "the element is set twice. Keep one."
            )
            new = checked_values(net, element, own, indices, "new").tolist()
            capex = own.numbers("capex", default=math.nan, at_least=0).tolist()
            rows += [
                {"element": element, "element_index": index, "setting": setting, "new": value, "capex": cost}
                for index, value, cost in zip(indices.tolist(), new, capex, strict=True)
            ]
    offers = Table.of(net, TABLE, problems).in_service()
    problems.raise_if_any()
    values = np.where(offers.labels("element") == "sgen", offers.labels("curve"), offers.labels("value"))
    keys = zip(offers.labels("element"), offers.labels("element_index"), values, strict=True)
    offered = dict(zip(keys, offers.numbers("capex", default=0).tolist(), strict=True))
    for row in rows:
        row["old"] = present_setting(net, row["element"], row["element_index"])
        if math.isnan(row["capex"]):
            row["capex"] = offered.get((row["element"], row["element_index"], row["new"]), 0.0)
    return as_settings(rows)
