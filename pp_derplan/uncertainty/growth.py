"""Growth that differs by load: a load's growth is the study's figure times that load's factor.

So one figure still names each future, and a plan can be tested under any other figure.
"""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from pp_derplan.errors import InputError, Problems, warn
from pp_derplan.profiles.elements import KINDS, element_of, label_of, own_p_mw
from pp_derplan.profiles.series import element_index, is_number, listed

#: By the load's label in ``load_p_mw``.
GrowthFactors: TypeAlias = Mapping[Hashable, float]
#: The key whose factor goes to all loads without one of their own.
DEFAULT = "default"
#: One figure for all elements of a kind, or figures by label.
GrowthPercent: TypeAlias = float | Mapping[Hashable, float]


def checked_percent(name: str, kind: str, given: Any) -> GrowthPercent:
    """A growth of loads or sgens in one form: a number if all grow alike, else sorted and without what says nothing."""
    by_element = isinstance(given, Mapping | pd.Series)
    problems, percents = Problems(), dict[Hashable, float]()
    for key, percent in given.items() if by_element else [(DEFAULT, given)]:
        label = element_index(key)
        if isinstance(key, bool) or not (label == DEFAULT or isinstance(element_of(kind, label)[1], int)):
            problems.append(
                f"{name}: {key!r} names no {kind}. Give an index of net.{kind}, a label such as "
                f"'{KINDS[kind][-1]} 0', or {DEFAULT!r} for all others."
            )
        elif label in percents:
            problems.append(f"{name} names {kind} {label} twice. Give it one growth.")
        elif is_number(percent) and percent > -100:
            percents[label] = float(percent)
        elif by_element:
            problems.append(f"{name}: the growth of {key!r} is {percent!r}. Give a number above -100.")
        else:
            problems.append(
                f"{name}={given!r} is no growth. Give a number above -100, or one by {kind}, "
                f"such as {{3: 80, {DEFAULT!r}: 20}}."
            )
    problems.raise_if_any()
    default = percents.pop(DEFAULT, 0.0)
    telling = sorted((each for each in percents if percents[each] != default), key=lambda x: (isinstance(x, str), x))
    return {**{label: percents[label] for label in telling}, DEFAULT: default} if telling else default


def checked_factors(given: object, growths_percent: Iterable[float]) -> GrowthFactors:
    """In one form, however they were written: sorted, and without those that say nothing."""
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"load_growth_factors is {given!r}. Give a factor by load, such as {{3: 2.5, 7: 0}}.")
    problems, factors, growths = Problems(), {}, list(growths_percent)
    for key, factor in given.items():
        label = element_index(key)
        if isinstance(key, bool) or not (label == DEFAULT or isinstance(element_of("load", label)[1], int)):
            problems.append(
                f"load_growth_factors: {key!r} names no load. Give an index of net.load, a label such as 'motor 0', "
                f"or {DEFAULT!r} for all others."
            )
        elif label in factors:
            problems.append(f"load_growth_factors names load {label} twice. Give it one factor.")
        elif not is_number(factor):
            problems.append(f"load_growth_factors: the factor of {key!r} is {factor!r}. Give a finite number.")
        elif (least := min((factor * percent for percent in growths), default=0)) <= -100:
            problems.append(
                f"load_growth_factors: the factor {factor:g} of {key!r} gives a growth of {least:g} %, which leaves "
                "no load. Bring the factor or the growth nearer to 0."
            )
        else:
            factors[label] = float(factor)
    problems.raise_if_any()
    if factors and growths and not any(growths):
        warn("load_growth_factors multiply load_growth_percent, which is 0, so no load grows. Give that too.", 3)
    telling = [label for label in factors if factors[label] != (1 if label == DEFAULT else factors.get(DEFAULT, 1))]
    return {label: factors[label] for label in sorted(telling, key=lambda label: (isinstance(label, str), label))}


def check_factors_against_net(factors: GrowthFactors, net: pandapowerNet) -> None:
    known = own_p_mw(net, "load").index
    if unknown := [label for label in factors if label != DEFAULT and label not in known]:
        raise InputError(
            f"load_growth_factors names loads that the net lacks: {listed(unknown)}. "
            f"It has {listed(known) or 'none'}. Correct or drop them."
        )


def multipliers(factors: GrowthFactors, labels: Iterable[Hashable], growth_percent: float) -> np.ndarray:
    """What the power of each of these loads is multiplied by."""
    default = factors.get(DEFAULT, 1)
    return 1 + np.array([factors.get(label, default) for label in labels], dtype=float) * growth_percent / 100


def load_multipliers(factors: GrowthFactors, loads: pd.DataFrame, growth_percent: float) -> np.ndarray:
    """``multipliers`` for a feeder's loads, which are indexed by (table, index)."""
    return multipliers(factors, (label_of(*element) for element in loads.index), growth_percent)


def grown(loads: pd.DataFrame, factors: GrowthFactors, growth_percent: float) -> pd.DataFrame:
    """A table with a column for each load, after that growth."""
    return loads * multipliers(factors, loads.columns, growth_percent)


def by_element_text(noun: str, texts: Mapping[Hashable, str]) -> str:
    """Such as "4 for load 1, 2; 1 for all others", or only the default's text if no element has its own."""
    groups: dict[str, list[Hashable]] = {}
    for label, text in texts.items():
        if label != DEFAULT:
            groups.setdefault(text, []).append(label)
    named = [f"{text} for {noun} {listed(labels)}" for text, labels in groups.items()]
    return f"{listed(named, joint='; ')}; {texts[DEFAULT]} for all others" if named else texts[DEFAULT]


def load_growth_text(growths_percent: Iterable[float], factors: GrowthFactors) -> str:
    growths = list(dict.fromkeys(growths_percent))
    own = {label: [factor * each + 0.0 for each in growths] for label, factor in {DEFAULT: 1, **factors}.items()}
    return by_element_text("load", {label: " / ".join(map("{:g}".format, each)) + " %" for label, each in own.items()})


def on_factors(factors: GrowthFactors) -> list[str]:
    """A note that names the factors, or none if all loads grow alike."""
    text = by_element_text("load", {label: f"{factor:g}" for label, factor in {DEFAULT: 1, **factors}.items()})
    others = "" if set(factors) - {DEFAULT} else " for all others"
    return [f"Growth differs by load. Each growth figure is multiplied by {text}{others}."] if factors else []
