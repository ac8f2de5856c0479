"""Branches of almost no impedance, as converters write for switches.

``runpp`` stops when each bus's power mismatch is below a tolerance. The mismatch sums terms as large as the
admittances, so its rounding error is about eps / |z|, and a smaller tolerance is never met.
"""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.grid.joints import line_ohm

DEFAULT_TOLERANCE_MVA = 1e-8
#: On 1 MVA. A branch raised to this drops 1e-8 pu for each MVA, and lets runpp reach a mismatch of a watt.
SMALLEST_PU = 1e-8
#: The mismatch that Newton's method reaches is up to a few times eps / |z|, and more where such branches meet.
_ROUNDING_MARGIN = 30
#: By table: the columns of buses, and those that the impedance is proportional to.
_COLUMNS = {
    "line": (["from_bus", "to_bus"], ["r_ohm_per_km", "x_ohm_per_km"]),
    "impedance": (["from_bus", "to_bus"], ["rft_pu", "xft_pu", "rtf_pu", "xtf_pu"]),
    "switch": (["bus", "element"], ["z_ohm"]),
}


def reachable_mva(net: pandapowerNet) -> dict[str, pd.Series]:
    """By table, the least ``tolerance_mva`` that each branch allows. ``runpp`` takes it per unit of ``net.sn_mva``."""
    scale = _ROUNDING_MARGIN * np.finfo(float).eps / net.sn_mva
    return {table: scale / z_pu for table, z_pu in _impedances_pu(net).items()}


def tolerance_mva(net: pandapowerNet) -> float:
    return (net.get("user_pf_options") or {}).get("tolerance_mva", DEFAULT_TOLERANCE_MVA)


def soften(net: pandapowerNet) -> None:
    """Change the net so that rounding cannot keep ``runpp`` from converging."""
    for table, z_pu in _impedances_pu(net).items():
        if (z_pu < SMALLEST_PU).any():
            buses, columns = _COLUMNS[table]
            # Parallel elements grow alike, so that they keep their shares.
            pairs = np.sort(net[table].loc[z_pu.index, buses].to_numpy(int), axis=1)
            factor = (SMALLEST_PU / z_pu.groupby(list(pairs.T)).transform("min")).clip(lower=1)
            net[table].loc[z_pu.index, columns] = net[table].loc[z_pu.index, columns].mul(factor, axis=0)
    least_mva = max(each.to_numpy().max(initial=0) for each in reachable_mva(net).values())
    net.user_pf_options["tolerance_mva"] = max(tolerance_mva(net), least_mva)


def _impedances_pu(net: pandapowerNet) -> dict[str, pd.Series]:
    """Their sizes on 1 MVA, where they are above zero."""
    z_ohm, impedances = line_ohm(net), net.impedance[net.impedance.in_service.astype(bool)]
    couplers = net.switch[(net.switch.et == "b") & net.switch.closed.astype(bool)]
    sizes = {
        "line": z_ohm / net.line.from_bus[z_ohm.index].map(net.bus.vn_kv) ** 2,
        "impedance": (impedances.rft_pu**2 + impedances.xft_pu**2) ** 0.5 / impedances.sn_mva,
        "switch": couplers.get("z_ohm", 0) / couplers.bus.map(net.bus.vn_kv) ** 2,
    }
    return {table: z_pu[z_pu > 0].astype(float) for table, z_pu in sizes.items()}
