"""The network's limits in the user's words, and as a plan has corrected them."""

import numpy as np
import pandas as pd

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.network import LimitValues, limit_values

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


def element_of(feeder: Feeder, kind: str, node: int) -> tuple[str, int]:
    """The bus, branch or slack that a limit belongs to."""
    table, index = (feeder.node_element if LIMIT_WORDS[kind].endswith(" at") else feeder.supply_element)[node]
    return str(table), int(index)


def describe_limit(feeder: Feeder, kind: str, node: int) -> str:
    return "{} {} {}".format(LIMIT_WORDS[kind], *element_of(feeder, kind, node))


def correction_table(feeder: Feeder, original: LimitValues, corrected: LimitValues) -> pd.DataFrame:
    rows = [
        (*element_of(feeder, kind, node), kind, float(values[node]), float(corrected[kind][node]))
        for kind, values in original.items()
        for node in np.flatnonzero(values != corrected[kind]).tolist()
    ]
    return pd.DataFrame(rows, columns=CORRECTION_COLUMNS)


def corrected_limits(feeder: Feeder, max_va_degree: float | None, corrections: pd.DataFrame) -> dict[str, np.ndarray]:
    """The feeder's limits with the corrections, each of which applies as long as the net still has its original."""
    values = limit_values(feeder, max_va_degree)
    corrected = {(table, index, kind, original): new for table, index, kind, original, new in corrections.to_numpy()}
    for kind in set(corrections.limit):
        for node, original in enumerate(values[kind].tolist()):
            values[kind][node] = corrected.get((*element_of(feeder, kind, node), kind, original), original)
    return values
