"""A net as arrays: all that the model and the AC sweep know of a pandapower net.

Per-unit values are on 1 MVA and each node's nominal voltage, so per-unit power is MW and Mvar. A node is a set of fused
buses, or a point inside an element. Parents come before their children, and a branch is stored at the node below it.
The order is depth first: the nodes below a node follow it without a gap. A meshed net is a tree too, with
``Loops`` that say where it was cut.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pp_derplan.grid.q_curves import Inverters


@dataclass(frozen=True)
class Limits:
    """What the operation must keep to, one value for each node. An absent limit is infinite, or 0 for ``min_vm_pu``."""

    min_vm_pu: np.ndarray
    max_vm_pu: np.ndarray
    #: Of the branch above the node, at nominal voltage and the permitted loading.
    rating_mva: np.ndarray
    #: What the external grid delivers; finite at roots only.
    min_p_mw: np.ndarray
    max_p_mw: np.ndarray
    min_q_mvar: np.ndarray
    max_q_mvar: np.ndarray


@dataclass(frozen=True)
class Members:
    """The lines, windings and other elements that make up the branches, sorted by node. Parallel ones share a node.

    Pairs are [end, member], with the end at the parent first.
    """

    node: np.ndarray
    element: list[tuple[str, int]]
    #: Pair: what pandapower's result columns call the end, such as "from" or "lv"; "internal" is a star point.
    side: np.ndarray
    #: The member's complex share of its branch's series current.
    share: np.ndarray
    #: Pair: the member's own part of ``Feeder.shunt_mva``.
    shunt_mva: np.ndarray
    #: Pair: the power that loads the end to 100 % at nominal voltage; infinite if it is unrated.
    capacity_mva: np.ndarray
    #: Whether loading is measured by power rather than by current.
    by_power: np.ndarray
    #: The branch's permitted loading over the member's own, which puts members with different limits on one scale.
    weight: np.ndarray


@dataclass(frozen=True)
class Regulator:
    """A tap that a controller moves, or those of parallel transformers that move together.

    The last axis of each table is the position, from the lowering end of the range to the raising end.
    """

    #: The branch above ``node`` has the tap, and ``bus_node`` is held. They differ where ``node`` is a star point.
    node: int
    bus_node: int
    #: The band in which the controller rests.
    min_vm_pu: float
    max_vm_pu: float
    #: Whether the tap can also rest between the positions.
    stepless: bool
    #: 1 / ``Feeder.ratio`` of the tapped branch.
    gain: np.ndarray
    #: The transformers, and their ``tap_pos`` as [transformer, position].
    elements: list[tuple[str, int]]
    tap_pos: np.ndarray
    #: The nodes of all their branches, in order, and those branches' impedances as [branch, position].
    branches: np.ndarray
    z_pu: np.ndarray
    #: As in ``Members``, for the members of those branches.
    share: np.ndarray
    shunt_mva: np.ndarray


@dataclass(frozen=True)
class Loops:
    """Each loop is cut at one end of a branch. That end is a leaf of the tree, and really one with the node it joins.

    So the branch has its rating, its members and its upgrades like any other. A loop through two slacks passes from the
    root to the second by a branch without impedance, whose ratio gives that slack its set point.
    """

    end: np.ndarray
    joined: np.ndarray
    #: The angle by which the end would lead the joined node at no load, for the phase shifts on the way to each.
    lead_rad: np.ndarray

    @classmethod
    def none(cls) -> "Loops":
        return cls(np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0))

    def __len__(self) -> int:
        return len(self.end)

    def renumbered(self, moved: Callable[[np.ndarray], np.ndarray]) -> "Loops":
        return Loops(moved(self.end), moved(self.joined), self.lead_rad)

    def within(self, nodes: slice) -> "Loops":
        """Those of one tree, numbered from its root."""
        own = (self.end >= nodes.start) & (self.end < nodes.stop)
        return Loops(self.end[own] - nodes.start, self.joined[own] - nodes.start, self.lead_rad[own])


@dataclass(frozen=True)
class Feeder:
    """One or more trees, each fed at its root, and the loops within each."""

    #: -1 at a root.
    parent: np.ndarray
    #: The branch above each node, such that v² = v_parent² / ratio² − 2 (r P + x Q) without losses.
    r_pu: np.ndarray
    x_pu: np.ndarray
    ratio: np.ndarray
    #: The set point at a root, NaN elsewhere.
    slack_vm_pu: np.ndarray
    #: Admittance to ground, as the MW + j Mvar that it consumes at 1 pu: cables, magnetising branches, shunts.
    shunt_mva: np.ndarray
    #: Constant MW + j Mvar consumed by what can be neither shed nor curtailed, and has no row in the tables below.
    fixed_mva: np.ndarray
    limits: Limits
    #: The node of each supplied bus, by bus index.
    node_of_bus: pd.Series
    #: For each node, the (table, index) that names it, and the one that names what feeds it: its branch or its slack.
    #: Of parallel elements, that is the first to reach its limit.
    node_element: list[tuple[str, int]]
    supply_element: list[tuple[str, int]]
    #: Supplied elements in service, indexed by (table, index), with the columns node, p_mw, q_mvar and scaling. Powers
    #: are the net's own, in the table's own sign and before scaling. Loads can be shed, sgens can be curtailed, and
    #: existing storage is a fixed injection. Sgens also have the column is_pv.
    loads: pd.DataFrame
    sgens: pd.DataFrame
    storages: pd.DataFrame
    #: The permitted loading of the branch above each node; infinite at a root.
    max_loading_percent: np.ndarray
    members: Members
    #: The part of ``shunt_mva.real`` that lies in branches, and so counts as their losses.
    shunt_loss_mw: np.ndarray
    #: In the order of their nodes. The arrays above have each tap at its present position.
    regulators: tuple[Regulator, ...] = ()
    #: In AC, their curves take the place of their own reactive power.
    inverters: Inverters = field(default_factory=Inverters.none)
    loops: Loops = field(default_factory=Loops.none)

    @property
    def is_meshed(self) -> bool:
        return len(self.loops) > 0

    @property
    def n_nodes(self) -> int:
        return len(self.parent)

    @property
    def roots(self) -> np.ndarray:
        return np.flatnonzero(self.parent < 0)

    @property
    def slack_nodes(self) -> np.ndarray:
        """The roots, and the further slacks of meshed islands."""
        return np.flatnonzero([table in ("ext_grid", "gen") for table, _ in self.supply_element])
