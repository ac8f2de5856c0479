"""The growth of existing generation, which is a change of the net: each generator's ``scaling`` rises.

``scaling`` multiplies a profile, a constant power and the rated power of a Q curve alike, in this package as in
``runpp``. So whatever reads the grown net sees the same growth.
"""

import copy
from collections.abc import Hashable, Mapping
from typing import TypeAlias

import pandas as pd
from pandapower import pandapowerNet

from pp_derplan.errors import InputError
from pp_derplan.profiles.elements import KINDS, PLAN_COLUMN, label_of, own_p_mw
from pp_derplan.profiles.series import listed
from pp_derplan.uncertainty.growth import DEFAULT, GrowthPercent, by_element_text, checked_percent

GenerationGrowth: TypeAlias = GrowthPercent
NAME = "generation_growth_percent"


def checked_generation_growth(given: object) -> GenerationGrowth:
    return checked_percent(NAME, "sgen", given)


def with_generation_grown(net: pandapowerNet, growth: GenerationGrowth) -> pandapowerNet:
    """A net that shares all tables but the generators' with this one. The plants of an applied plan do not grow."""
    if not growth or not isinstance(net, pandapowerNet):
        return net
    percents = _by_label(growth)
    known = own_p_mw(net, "sgen").index
    if unknown := [label for label in percents if label != DEFAULT and label not in known]:
        raise InputError(
            f"{NAME} names generators that the net lacks: {listed(unknown)}. "
            f"It has {listed(known) or 'none'}. Correct or drop them."
        )
    grown = copy.copy(net)
    for table in KINDS["sgen"]:
        if len(rows := net[table]):
            grown[table] = rows.assign(scaling=_grown_scaling(table, rows, percents))
    return grown


def _grown_scaling(table: str, rows: pd.DataFrame, percents: Mapping[Hashable, float]) -> pd.Series:
    """A value that is no number stays, so that the net's own check names it."""
    own = rows.reindex(columns=["scaling", PLAN_COLUMN])
    percent = pd.Series([percents.get(label_of(table, each), percents.get(DEFAULT, 0)) for each in rows.index])
    percent = percent.set_axis(rows.index).mask([isinstance(mark, str) for mark in own[PLAN_COLUMN]], 0)
    numbers = pd.to_numeric(own.scaling, errors="coerce").mask(own.scaling.isna(), 1)
    return (numbers * (1 + percent / 100)).where(numbers.notna(), own.scaling)


def _by_label(growth: GenerationGrowth) -> Mapping[Hashable, float]:
    return growth if isinstance(growth, Mapping) else {DEFAULT: growth}


def generation_text(growth: GenerationGrowth) -> str:
    """Such as "20 %", or "50 % for generator 1, 2; 0 % for all others"."""
    return by_element_text(
        "generator", {label: f"{each:g} %" for label, each in {DEFAULT: 0, **_by_label(growth)}.items()}
    )


def on_generation(growth: GenerationGrowth) -> list[str]:
    """A note that names the growth, or none if there is none."""
    return [f"Existing generation has grown by {generation_text(growth)}."] if growth else []
