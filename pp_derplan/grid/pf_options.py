"""The entries of ``net.user_pf_options`` that change what a net means to ``runpp``."""

import math
from dataclasses import dataclass, fields
from numbers import Real

from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems

_CHOICES = {
    "trafo_model": ("t", "pi"),
    "trafo_loading": ("current", "power"),
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
}


@dataclass(frozen=True)
class PfOptions:
    """The defaults are ``runpp``'s."""

    trafo_model: str = "t"
    trafo_loading: str = "current"
    trafo3w_losses: str = "hv"
    switch_rx_ratio: float = 2.0
    calculate_voltage_angles: bool = True
    consider_line_temperature: bool = False
    neglect_open_switch_branches: bool = False
    voltage_depend_loads: bool = True
    enforce_p_lims: bool = False
    enforce_q_lims: bool = False


def read_pf_options(net: pandapowerNet, problems: Problems) -> PfOptions:
    given = net.get("user_pf_options") or {}
    if given.get("tdpf"):
        problems.append(
            "user_pf_options: temperature-dependent power flow (tdpf) cannot be modelled. "
            "Turn it off, and use consider_line_temperature for fixed temperatures."
        )
    chosen = {field.name: given[field.name] for field in fields(PfOptions) if field.name in given}
    if "trafo3w_losses" in chosen:
        chosen["trafo3w_losses"] = str(chosen["trafo3w_losses"]).lower()
    for name, choices in _CHOICES.items():
        if chosen.get(name, choices[0]) not in choices:
            problems.append(f"user_pf_options: {name} is {chosen.pop(name)!r}. Use one of: {', '.join(choices)}.")
    rx_ratio = chosen.get("switch_rx_ratio", 0)
    if not (isinstance(rx_ratio, Real) and math.isfinite(rx_ratio)):
        problems.append(f"user_pf_options: switch_rx_ratio is {chosen.pop('switch_rx_ratio')!r}. Set it to a number.")
    return PfOptions(**chosen)
