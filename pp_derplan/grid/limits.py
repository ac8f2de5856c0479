"""Which limit holds: the planner's option, else the net's own, else the default."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from pp_derplan.errors import Problems
from pp_derplan.grid.source import Source
from pp_derplan.grid.table import name_rows

DEFAULT_MIN_VM_PU = 0.9
DEFAULT_MAX_VM_PU = 1.1
DEFAULT_MAX_LOADING_PERCENT = 100.0
#: What pandapower writes where a bus was given no limit.
UNSET_MIN_VM_PU = 0.0
UNSET_MAX_VM_PU = 2.0


@dataclass(frozen=True)
class LimitOptions:
    """Limits for the whole net; None leaves the net's own."""

    min_vm_pu: float | None
    max_vm_pu: float | None
    max_loading_percent: float | None

    @classmethod
    def checked(cls, problems: Problems, **given: float | None) -> "LimitOptions":
        for name, value in given.items():
            number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
            if value is not None and not (0 <= number < math.inf if name == "min_vm_pu" else number > 0):
                problems.append(f"{name} is {value!r}. Give a positive number, or None for the net's own limits.")
                given[name] = None
        return cls(**given)

    def loading_percent(self, own_percent: float) -> float:
        if self.max_loading_percent is not None:
            return float(self.max_loading_percent)
        return DEFAULT_MAX_LOADING_PERCENT if math.isnan(own_percent) else own_percent


def read_voltage_bands(source: Source, options: LimitOptions, slack_buses: list[int]) -> pd.DataFrame:
    """The columns min_vm_pu and max_vm_pu, for each bus in service."""
    buses = source.buses.in_service()
    low, high = buses.limits("min_vm_pu", at_least=0), buses.limits("max_vm_pu", at_least=0)
    # A band of no width at a slack is how an OPF case pins the set point. It would forbid changing ext_grid.vm_pu.
    is_pin = (low == high) & buses.index.isin(slack_buses)
    low[is_pin | np.isnan(low) | (low == UNSET_MIN_VM_PU)] = DEFAULT_MIN_VM_PU
    high[is_pin | np.isnan(high) | (high == UNSET_MAX_VM_PU)] = DEFAULT_MAX_VM_PU
    for values, option in ((low, options.min_vm_pu), (high, options.max_vm_pu)):
        if option is not None:
            values[:] = option
    return pd.DataFrame({"min_vm_pu": low, "max_vm_pu": high}, index=buses.index)


def empty_bands(bands: pd.DataFrame, node_of_bus: pd.Series) -> list[str]:
    """The problems of supplied buses that no voltage suits, alone or with those to which they are fused."""
    by_node = bands.loc[node_of_bus.index].groupby(node_of_bus)
    tightest = pd.DataFrame(
        {"low": by_node["min_vm_pu"].transform("max"), "high": by_node["max_vm_pu"].transform("min")}
    )
    return [
        f"{name_rows('bus', buses.index)}: min_vm_pu ({low:g}) is above max_vm_pu ({high:g}). Lower the first or raise "
        "the second, in the options or in net.bus; buses joined by closed switches share the tightest limits."
        for (low, high), buses in tightest[tightest["low"] > tightest["high"]].groupby(["low", "high"])
    ]
