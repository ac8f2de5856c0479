"""The power flow with a new plant whose Q follows the voltage at its bus."""

from dataclasses import replace
from typing import Any

import numpy as np

from pp_derplan.grid.ac import AcResult, by_part, solve_ac
from pp_derplan.grid.feeder import Feeder, Limits
from pp_derplan.grid.q_curves import Inverters, QCurve
from pp_derplan.grid.sweep import Sweep

#: Stands for a size of 0, of which a power can be no share.
LEAST_RATING_MVA = 1e-12
#: A leaf has no impedance and no limits. What is not named here is 0.
_LEAF = {"ratio": 1, "slack_vm_pu": np.nan, "min_p_mw": -np.inf, "min_q_mvar": -np.inf}
_LEAF |= dict.fromkeys(("max_loading_percent", "max_vm_pu", "rating_mva", "max_p_mw", "max_q_mvar"), np.inf)


class NewInverter:
    """The sweep wants a node for each inverter, so this one gets a leaf that directly follows its bus's node."""

    def __init__(self, feeder: Feeder, node: int, curve: QCurve) -> None:
        self._without, self._leaf, self._curve = feeder, node + 1, curve
        self._feeder = _with_leaf(feeder, node)

    def solve(self, demand_mva: np.ndarray, given_mw: np.ndarray, size_mw: np.ndarray) -> AcResult:
        """Like ``solve_ac`` on the feeder without the leaf, for the plant's output and its size in each step."""
        leaf, others, size_mw = self._leaf, self._feeder.inverters, np.maximum(size_mw, LEAST_RATING_MVA)
        parts = np.insert(by_part(self._without, demand_mva), leaf, 0, axis=2)
        parts[:, 0, leaf] = -given_mw + 1j * size_mw
        inverters = Inverters(
            np.append(others.node, leaf), np.append(others.rated_mva, size_mw.max()), (*others.curves, self._curve)
        )
        feeder = replace(self._feeder, inverters=inverters)
        return self._without_leaf(solve_ac(feeder, parts.reshape(len(parts), -1), _SizedSweep(feeder)))

    def _without_leaf(self, ac: AcResult) -> AcResult:
        return replace(
            ac,
            vm_pu=np.delete(ac.vm_pu, self._leaf, axis=1),
            loading_percent=np.delete(ac.loading_percent, self._leaf, axis=1),
            flow_mva=np.delete(ac.flow_mva, self._leaf, axis=1),
            others=tuple(map(self._without_leaf, ac.others)),
        )


class _SizedSweep(Sweep):
    """The last inverter's rating differs by step, so that many sizes are solved at once.

    The rating stands in place of that node's Q in the demand, which a sweep does not read.
    """

    def once(
        self, state: np.ndarray, demand_mva: np.ndarray, z_pu: np.ndarray, y_pu: np.ndarray, at_inverters: np.ndarray
    ) -> np.ndarray:
        following = super().once(state, demand_mva, z_pu, y_pu, at_inverters)
        leaf, curve = self.feeder.inverters.node[-1], self.feeder.inverters.curves[-1]
        given_mw, size_mw = -demand_mva[leaf].real, demand_mva[leaf].imag
        wanted_mvar = -size_mw * curve.at(abs(following[leaf]) * at_inverters[-1], given_mw / size_mw)
        following[-1] = state[-1] + (wanted_mvar - state[-1]) / self.damping
        return following


def _with_leaf(feeder: Feeder, node: int) -> Feeder:
    """Only what a power flow reads is renumbered, and not the tables of buses and customers."""

    def moved(nodes: Any) -> Any:
        return nodes + (nodes > node)

    def extended(holder: Feeder | Limits) -> dict[str, np.ndarray]:
        arrays = {name: values for name, values in vars(holder).items() if isinstance(values, np.ndarray)}
        return {name: np.insert(values, node + 1, _LEAF.get(name, 0)) for name, values in arrays.items()}

    return replace(
        feeder,
        **extended(feeder) | {"parent": np.insert(moved(feeder.parent), node + 1, node)},  # type: ignore[arg-type]
        limits=Limits(**extended(feeder.limits)),
        members=replace(feeder.members, node=moved(feeder.members.node)),
        regulators=tuple(
            replace(one, node=moved(one.node), bus_node=moved(one.bus_node), branches=moved(one.branches))
            for one in feeder.regulators
        ),
        inverters=replace(feeder.inverters, node=moved(feeder.inverters.node)),
        loops=feeder.loops.renumbered(moved),
    )
