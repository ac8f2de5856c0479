"""The network's limits in the user's words, and as a plan has corrected them."""

import numpy as np
import pandas as pd

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.limits import LimitIndex, Margins, element_of
from pp_derplan.model.network import limit_values
from pp_derplan.model.system import System

#: An upgrade's rating is worked out twice, in ways that agree to this share.
_ROUNDING = 1e-12
CORRECTION_COLUMNS = ["element", "index", "limit", "original", "corrected"]
UNKEPT_COLUMNS = ["element", "index", "limit"]
LIMIT_WORDS = {
    "min_vm_pu": "lowest voltage at",
    "max_vm_pu": "highest voltage at",
    "max_va_degree": "voltage angle at",
    "forward_mva": "rating of",
    "reverse_mva": "rating, in reverse flow, of",
    "max_p_mw": "import limit of",
    "min_p_mw": "export limit of",
    "min_q_mvar": "lower reactive power limit of",
    "max_q_mvar": "upper reactive power limit of",
}


def describe_limit(feeder: Feeder, kind: str, node: int) -> str:
    return "{} {} {}".format(LIMIT_WORDS[kind], *element_of(feeder, kind, node))


def correction_table(system: System) -> pd.DataFrame:
    """The limits on which a system has margins, as ``Plan.corrections`` lists them."""
    original, corrected = system.own_limits, system.network.values
    rows = [
        (*element_of(system.feeder, kind, node), kind, float(values[node]), float(corrected[kind][node]))
        for kind, values in original.items()
        for node in np.flatnonzero(~np.isclose(values, corrected[kind], rtol=_ROUNDING, atol=0)).tolist()
    ]
    return pd.DataFrame(rows, columns=CORRECTION_COLUMNS)


def margins_of(corrections: pd.DataFrame, feeder: Feeder) -> Margins:
    """Those of a plan's corrections. Each applies for as long as the net still has its original limit."""
    own, values = limit_values(feeder, None), limit_values(feeder, None)
    corrected = {(table, index, kind, original): new for table, index, kind, original, new in corrections.to_numpy()}
    for kind in set(corrections.limit):
        for node, original in enumerate(own[kind].tolist()):
            values[kind][node] = corrected.get((*element_of(feeder, kind, node), kind, original), original)
    return LimitIndex(feeder).margins(own, values)
