"""The network's limits in the user's words, and as a plan has corrected them."""

import numpy as np
import pandas as pd

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.limits import Limit, LimitSteps, direction, element_of
from pp_derplan.model.network import FIRM
from pp_derplan.model.system import System

#: An upgrade's rating is worked out twice, in ways that agree to this share.
_ROUNDING = 1e-12
CORRECTION_COLUMNS = ["element", "index", "limit", "original", "corrected"]
UNKEPT_COLUMNS = ["element", "index", "limit"]
#: In place of a limit: the outage of an element is not covered.
N_MINUS_1 = "n_minus_1"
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
    FIRM: "firm connection of",
    N_MINUS_1: "supply in an outage of",
}


def describe_limit(feeder: Feeder, kind: str, node: int) -> str:
    return "{} {} {}".format(LIMIT_WORDS[kind], *element_of(feeder, kind, node))


def correction_table(system: System) -> pd.DataFrame:
    """The limits on which a system has margins, as ``Plan.corrections`` lists them.

    Each has its tightest value in any step; or, if that is its own, its loosest.
    """
    original, corrected = system.own_limits, {}
    for kind, by_step in system.network.by_step.items():
        tightest, loosest = (
            system.network.values[kind],
            direction(kind) * np.atleast_2d(direction(kind) * by_step).max(axis=0),
        )
        corrected[kind] = np.where(np.isclose(tightest, original[kind], rtol=_ROUNDING, atol=0), loosest, tightest)
    rows = [
        (*element_of(system.feeder, kind, node), kind, float(values[node]), float(corrected[kind][node]))
        for kind, values in original.items()
        for node in np.flatnonzero(~np.isclose(values, corrected[kind], rtol=_ROUNDING, atol=0)).tolist()
    ]
    return pd.DataFrame(rows, columns=CORRECTION_COLUMNS)


def curtailable(unkept_limits: pd.DataFrame) -> LimitSteps:
    """The generators whose firm connection a plan has given up."""
    rows = unkept_limits[unkept_limits.limit == FIRM].itertuples(index=False)
    return {Limit(*row): np.empty(0, dtype=int) for row in rows}
