"""The upgrades that a study can choose from, and what it says of the others."""

import copy

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import rewording, warn
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.table import name_rows
from pp_derplan.model.alternatives import Alternatives
from pp_derplan.notes import unsaid
from pp_derplan.operation.operate import feeder_for
from pp_derplan.options import Options
from pp_derplan.resources.upgrades import with_upgrades


def offered_upgrades(net: pandapowerNet, feeder: Feeder, rows: pd.DataFrame, options: Options) -> Alternatives:
    """Raises ``InputError`` if the net cannot be planned with one of them."""
    net = copy.copy(net)

    def build(built: pd.DataFrame) -> Feeder:
        with unsaid():
            return feeder_for(with_upgrades(net, built), options)

    if not options.run_control:
        _say_left_out(rows[rows.vm_lower_pu.notna()], "run_control=False moves no tap")
        rows = rows[rows.vm_lower_pu.isna()]
    alternatives = Alternatives(feeder, rows, build)
    _say_left_out(rows.drop(alternatives.rows.index), "no power flows through its element")
    if len(alternatives) and not options.accelerate:
        warn("accelerate=False is ignored, because the paper's plain loop cannot choose upgrades.")
    with rewording(lambda problem: f"With the upgrades on offer: {problem}"):
        _ = alternatives.effects
        # Transformers side by side may each be upgraded without the other.
        node = alternatives.node[alternatives.element[: len(alternatives)]]
        beside = np.bincount(alternatives.node, minlength=feeder.n_nodes)[node] > 1
        for row in np.flatnonzero(beside & (alternatives.rows.element == "trafo").to_numpy()):
            alternatives.feeder(np.arange(len(alternatives)) == row)
    return alternatives


def _say_left_out(rows: pd.DataFrame, reason: str) -> None:
    for element, candidates in rows.groupby("element").candidate:
        warn(f"{name_rows(f'{element}_upgrade', candidates.tolist())}: left out, because {reason}.")
