"""Generators that hold their voltage, which planning takes at the reactive power of one power flow."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_derplan.errors import InputError
from pp_derplan.grid.injections import Injections
from pp_derplan.grid.private import converges, private_copy
from pp_derplan.grid.source import Source
from pp_derplan.grid.table import name_rows


def with_reactive_power_of_gens(source: Source, injections: Injections, supplied_buses: pd.Index) -> Injections:
    """Adds each gen's reactive power as a fixed injection, since it does not fall when the gen is curtailed."""
    sgens = injections.sgens
    gens = sgens[(sgens.index.get_level_values("table") == "gen") & sgens["bus"].isin(supplied_buses)]
    if gens.empty:
        return injections
    q_mvar = _solved_q_mvar(source, gens.index.get_level_values("index"))
    fixed = gens.assign(p_mw=0.0, q_mvar=-q_mvar, scaling=1.0)
    return replace(injections, fixed=pd.concat([injections.fixed, fixed]) if len(injections.fixed) else fixed)


def _solved_q_mvar(source: Source, gens: pd.Index) -> np.ndarray:
    private = private_copy(source.net)
    # The default start is a DC flow, which divides by each reactance.
    if (private.line.x_ohm_per_km == 0).any():
        private.user_pf_options["calculate_voltage_angles"] = False
    try:
        if converges(private):
            return private.res_gen.q_mvar.loc[gens].to_numpy(float)
        fault = "does not converge"
    except UserWarning as error:  # How pandapower refuses a net, such as for two set points at one bus.
        fault = f"fails ({str(error).rstrip('.')})"
    raise InputError(
        f"{name_rows('gen', gens)}: its reactive power is taken from a power flow of the net, which {fault}. "
        "Correct its vm_pu or p_mw, replace it by an sgen, or take it out of service."
    )
