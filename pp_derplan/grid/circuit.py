"""The feeder's branches with the taps at given positions. Arrays are [..., step]; one column stands for all steps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pp_derplan.grid.feeder import Feeder


@dataclass(frozen=True)
class Circuit:
    """By node, as in ``Feeder``, and by member, as in ``Members``."""

    no_load_pu: np.ndarray
    ratio: np.ndarray
    z_pu: np.ndarray
    shunt_mva: np.ndarray
    shunt_loss_mw: np.ndarray
    share: np.ndarray
    member_shunt_mva: np.ndarray

    @cached_property
    def swept(self) -> tuple[np.ndarray, np.ndarray]:
        """The impedances and the admittances to ground, for voltages that are divided by their value at no load."""
        squared = self.no_load_pu**2
        return self.z_pu / squared, self.shunt_mva.conj() * squared

    def switched(self, demand_mva: np.ndarray) -> tuple["Circuit", np.ndarray]:
        """With the switched shunts of a demand [node, step] as in ``solve_ac``; and that demand's constant power."""
        power_mva, shunt_mva = np.split(demand_mva, [len(self.z_pu)])
        return replace(self, shunt_mva=self.shunt_mva + shunt_mva) if len(shunt_mva) else self, power_mva


def present_circuit(feeder: Feeder) -> Circuit:
    """With the taps where they stand."""
    vm_pu, ratio = feeder.slack_vm_pu.tolist(), feeder.ratio.tolist()
    for node, parent in enumerate(feeder.parent.tolist()):
        if parent >= 0:
            vm_pu[node] = vm_pu[parent] / ratio[node]
    by_node = np.array(vm_pu), feeder.ratio, feeder.r_pu + 1j * feeder.x_pu, feeder.shunt_mva, feeder.shunt_loss_mw
    return Circuit(*(values[..., None] for values in (*by_node, feeder.members.share, feeder.members.shunt_mva)))


class TapChanger:
    """Moves the taps of all regulators at once. ``after`` holds the first node after each node's subtree."""

    def __init__(self, feeder: Feeder, after: list[int]) -> None:
        regulators, members = feeder.regulators, feeder.members
        self._present = present_circuit(feeder)
        self._subtrees = [slice(regulator.node, after[regulator.node]) for regulator in regulators]
        self._nodes = [regulator.node for regulator in regulators]
        self._gains = [regulator.gain for regulator in regulators]
        self._branches = np.concatenate([regulator.branches for regulator in regulators])
        self._members = np.concatenate([np.flatnonzero(np.isin(members.node, one.branches)) for one in regulators])
        self._z_pu = _Rows([regulator.z_pu for regulator in regulators])
        self._share = _Rows([regulator.share for regulator in regulators])
        self._shunt_mva = [_Rows([regulator.shunt_mva[end] for regulator in regulators]) for end in (0, 1)]
        ends = np.concatenate([feeder.parent[members.node[self._members]], members.node[self._members]])
        entries = np.ones(len(ends)), (ends, np.arange(len(ends)))
        self._at_ends = sparse.csr_array(entries, shape=(feeder.n_nodes, len(ends)))

    def circuit(self, gain: np.ndarray) -> Circuit:
        """For gains [regulator, step]."""
        present, n_steps = self._present, gain.shape[1]
        moved = {
            name: np.repeat(getattr(present, name), n_steps, axis=-1)
            for name in ("no_load_pu", "ratio", "z_pu", "share", "member_shunt_mva")
        }
        place = np.empty(gain.shape)
        for k, (subtree, gains) in enumerate(zip(self._subtrees, self._gains, strict=True)):
            moved["no_load_pu"][subtree] *= gain[k] * present.ratio[subtree.start]
            place[k] = np.interp(gain[k], gains, np.arange(len(gains)))
        moved["ratio"][self._nodes] = 1 / gain
        moved["z_pu"][self._branches] = self._z_pu.at(place)
        moved["share"][self._members] = self._share.at(place)
        shunt_mva = np.stack([rows.at(place) for rows in self._shunt_mva])
        moved["member_shunt_mva"][:, self._members] = shunt_mva
        added_mva = self._at_ends @ (shunt_mva - present.member_shunt_mva[:, self._members]).reshape(-1, n_steps)
        return replace(
            present,
            **moved,
            shunt_mva=present.shunt_mva + added_mva,
            shunt_loss_mw=present.shunt_loss_mw + added_mva.real,
        )


class _Rows:
    """The rows of one table [row, position] of each regulator."""

    def __init__(self, tables: list[np.ndarray]) -> None:
        rows = [row for table in tables for row in table]
        self._regulator = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
        self._start = np.cumsum([0, *map(len, rows[:-1])])[:, None]
        self._values = np.concatenate(rows)
        self._slopes = np.diff(self._values, append=0)

    def at(self, place: np.ndarray) -> np.ndarray:
        """[row, step], for each regulator's place [regulator, step] among its positions, which need not be whole."""
        place = place[self._regulator]
        whole = place.astype(int)
        return self._values[self._start + whole] + (place - whole) * self._slopes[self._start + whole]
