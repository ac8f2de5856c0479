"""What a year to come looks like: the growth since the history, or profiles of its own."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from pp_derplan.errors import InputError, Problems
from pp_derplan.profiles import Profiles
from pp_derplan.uncertainty.arguments import checked_growth
from pp_derplan.uncertainty.generation import checked_generation_growth
from pp_derplan.uncertainty.growth import DEFAULT, GrowthPercent, checked_percent
from pp_derplan.uncertainty.uncertainty import Uncertainty, make_uncertainty


@dataclass(frozen=True)
class Outlook:
    """The loads and the existing generation of a stage, for ``run_pathway``.

    A growth is a total in percent, not a yearly rate. It is a number, or a dict or Series by element, such as
    ``{3: 80, "default": 20}``. Elements that it does not name grow by its ``"default"``, or else not at all.

    Attributes:
        load_growth_percent: By index of ``net.load``, or by a label such as ``"motor 0"``. It may also be
            ``(low, expected, high)`` for all loads.
        generation_growth_percent: By index of ``net.sgen``, or by a label such as ``"gen 1"``. The rated power grows
            with the output.
        profiles: A history of its own, such as one with heat pumps, to which the growths then apply.

    Raises:
        InputError: With every problem found in the arguments.
    """

    load_growth_percent: GrowthPercent | tuple[float, float, float] = field(default=0, hash=False)
    generation_growth_percent: GrowthPercent = field(default=0, hash=False)
    profiles: Profiles | None = None

    def __post_init__(self) -> None:
        problems = Problems()
        with problems.collect():
            object.__setattr__(self, "load_growth_percent", _checked_load_growth(self.load_growth_percent))
        with problems.collect():
            growth = checked_generation_growth(self.generation_growth_percent)
            object.__setattr__(self, "generation_growth_percent", growth)
        if not isinstance(self.profiles, Profiles | None):
            problems.append(f"profiles is of type {type(self.profiles).__name__}. Wrap the series in Profiles first.")
        problems.raise_if_any()


def _checked_load_growth(given: object) -> GrowthPercent | tuple[float, float, float]:
    if pd.api.types.is_list_like(given) and not isinstance(given, Mapping | pd.Series):
        return checked_growth(given)
    return checked_percent("load_growth_percent", "load", given)


def under(outlook: Outlook, data: Profiles | Uncertainty) -> Uncertainty:
    """The data, or the outlook's own profiles, with the outlook's growth in place of any that the data has.

    The other choices of an ``Uncertainty`` stay: how its days were chosen, its step, its bands and its weights.
    """
    if not isinstance(data, Profiles | Uncertainty):
        raise InputError(f"data is a {type(data).__name__}. Give Profiles, or the result of make_uncertainty.")
    growth = growth_arguments(outlook)
    if isinstance(data, Profiles):
        return make_uncertainty(outlook.profiles or data, **growth)
    if data.history is None:
        raise InputError(
            "Growth applies to the history, and the uncertainty of a saved plan does not keep that. "
            "Give the Profiles, or make_uncertainty's result."
        )
    arguments: dict[str, Any] = {**data._choices, "growth_weights": data.growth_weights, **growth}
    if outlook.profiles is not None:
        return make_uncertainty(outlook.profiles, **arguments)
    # The history itself is kept, since it knows the meter's step from before any averaging.
    return replace(make_uncertainty(data.history, **arguments), history=data.history)


def on_its_own(outlook: Outlook) -> Uncertainty:
    if outlook.profiles is None:
        raise InputError("data is an Outlook without profiles. Give it the history, as in Outlook(20, profiles=...).")
    return under(outlook, outlook.profiles)


def growth_arguments(outlook: Outlook) -> dict[str, Any]:
    """For ``make_uncertainty``. Growth by load becomes factors on one figure: the default, or else the largest."""
    percent, factors = outlook.load_growth_percent, None
    if isinstance(percent, Mapping):
        by_load = {DEFAULT: 0.0, **percent}
        percent = by_load[DEFAULT] or max(by_load.values(), key=abs)
        factors = {label: own / percent for label, own in by_load.items()}
    return {
        "load_growth_percent": percent,
        "load_growth_factors": factors,
        "generation_growth_percent": outlook.generation_growth_percent,
    }
