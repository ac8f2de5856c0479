"""What the upgrades and settings on offer make of a feeder.

Most upgrades only change a branch's impedance, shunts and rating. Their effects add up, so any choice among them is the
same network with other numbers. The others are *structural*: they change a ratio or a controller, share a branch
with another element, or lie in a loop. Each choice among those is a *frame*, with a network of its own.

A setting counts as a structural upgrade, of an element that is all the elements which move together.

An *option* is an upgrade or, after all of those, an element as it stands.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse

from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.meshes import in_loops
from pp_derplan.model.network import LimitValues
from pp_derplan.model.program import membership

RATINGS = ("forward_mva", "reverse_mva")
#: The feeders that are kept once they have been built.
_KEPT = 32
#: Each choice of upgrades within loops needs cuts of its own. A search gets through so many in about a minute.
MOST_LOOP_CHOICES = 128
#: The ``element`` of a row that is a setting.
SETTING = "setting"


def offered_in(element: str) -> str:
    """The net's table that a row's ``candidate`` is an index of."""
    return "setting_offer" if element == SETTING else f"{element}_upgrade"


@dataclass(frozen=True)
class Effects:
    """What each option changes in the feeder. For a structural one, only the shunts are given here."""

    #: What is added to the branch's impedance, and to the shunts at its [parent, node].
    z_pu: np.ndarray
    shunt_mva: np.ndarray
    #: The branch's rating; and as in ``permitted_mva``, [option, end].
    rating_mva: np.ndarray
    permitted_mva: np.ndarray
    #: By element.
    structural: np.ndarray
    #: A tap scales the iron losses, so those of a new type on another tap are off the sum of both effects, by up to
    #: this.
    interplay_mw: np.ndarray
    #: By element, whether it is structural only for lying in a loop. For their options, the first and third above.
    only_looped: np.ndarray
    looped_z_pu: np.ndarray
    looped_rating_mva: np.ndarray


class Alternatives:
    def __init__(
        self,
        base: Feeder,
        rows: pd.DataFrame,
        build: Callable[[pd.DataFrame], Feeder],
        keeps_idle: bool = False,
        may_estimate: bool = True,
    ) -> None:
        """``build`` gives the feeder with some of the rows built.

        Rows of elements that it does not have are left out, unless it ``keeps_idle`` ones for the nets of outages.

        A setting's row has its ``changes``, and as ``anchors`` what feeds each of the nodes at which it acts.
        """
        # A three-winding transformer has several members, so the places of all others count on from those.
        place = {element: member for member, element in enumerate(base.members.element)}
        place |= {("", member): -1 for member in range(len(base.members.element) - len(place))}
        node_of = {element: node for node, element in enumerate(base.supply_element)}
        node_of |= dict(zip(base.members.element, base.members.node.tolist(), strict=True))
        nodes = {member: [node] for member, node in enumerate(base.members.node.tolist())}
        for row in rows[rows.element == SETTING].itertuples():
            if own := [node_of[anchor] for anchor in row.anchors if anchor in node_of]:
                nodes[place.setdefault((SETTING, row.element_index), len(place))] = own
        n_acting, keys = len(place), list(zip(rows.element, rows.element_index, strict=True))
        for key in keys if keeps_idle else ():
            nodes.setdefault(place.setdefault(key, len(place)), [0])
        member = np.array([place.get(key, -1) for key in keys], dtype=int)
        self.base, self.rows, self._build, self.may_estimate = base, rows[member >= 0], build, may_estimate
        members, of_row = np.unique(member[member >= 0], return_inverse=True)
        #: The element of each option.
        self.element = np.r_[of_row, np.arange(len(members))]
        #: By element: whether it is a setting; its member, or else -1; the nodes at which it acts, and the first.
        self.is_setting = (members >= len(base.members.node)) & (members < n_acting)
        self.member = np.where(members < len(base.members.node), members, -1)
        self.nodes = [nodes[each] for each in members.tolist()]
        self.node = np.array([own[0] for own in self.nodes], dtype=int)
        self._feeder = lru_cache(_KEPT)(self._built)

    @classmethod
    def none(cls, feeder: Feeder) -> "Alternatives":
        return cls(feeder, pd.DataFrame({"element": [], "element_index": []}), lambda _: feeder)

    def __len__(self) -> int:
        return len(self.rows)

    def among(self, kept: np.ndarray) -> "Alternatives":
        """Those of a mask."""
        return Alternatives(self.base, self.rows[kept], self._build, keeps_idle=True, may_estimate=self.may_estimate)

    def without_estimates(self) -> "Alternatives":
        return Alternatives(self.base, self.rows, self._build, keeps_idle=True, may_estimate=False)

    def within(self, part: Callable[[Feeder], Feeder]) -> "Alternatives":
        """Those of a part of the feeder."""
        return Alternatives(part(self.base), self.rows, lambda rows: part(self._build(rows)))

    def feeder(self, chosen: np.ndarray) -> Feeder:
        """With the upgrades of a mask built."""
        return self._feeder(tuple(np.flatnonzero(chosen).tolist()))

    def _built(self, chosen: tuple[int, ...]) -> Feeder:
        return replace(self._build(self.rows.iloc[list(chosen)]), loads=self.base.loads) if chosen else self.base

    @cached_property
    def n_changes(self) -> np.ndarray:
        """By row, the settings that it changes."""
        return np.array(
            [len(row.changes) if row.element == SETTING else 0 for row in self.rows.itertuples()], dtype=int
        )

    @property
    def n_ways_to_set(self) -> int:
        return math.prod(np.bincount(self.element)[self.is_setting].tolist())

    @cached_property
    def reaches_all(self) -> np.ndarray:
        """By element, whether it may change any limit: it acts at a slack, at an sgen, or at several nodes."""
        n_nodes = np.array([len(own) for own in self.nodes])
        return self.is_setting & ((n_nodes > 1) | ~np.isin(self.node, self.base.members.node))

    @cached_property
    def effects(self) -> Effects:
        """Read off one feeder with each element's first upgrade, one with its second, and so on."""
        base, element = self.base, self.element[: len(self)]
        z_pu, shunt_mva = np.zeros(len(self.element), dtype=complex), np.zeros((len(self.element), 2), dtype=complex)
        rating_mva = base.limits.rating_mva[self.node[self.element]]
        permitted = np.vstack([permitted_mva(base).T, np.ones(2)])[self.member[self.element]]
        structural = np.bincount(base.members.node, minlength=base.n_nodes)[self.node] > 1
        structural |= np.isin(self.node, self.node[self.is_setting]) & ((self.member >= 0) | self.is_setting)
        rank = pd.Series(element).groupby(element).cumcount().to_numpy()
        is_upgrade, regulated = self.member[element] >= 0, [k for one in base.regulators for k in one.branches]
        is_tap = (self.is_setting & ~self.reaches_all & ~np.isin(self.node, regulated))[element]
        upgrades, taps = ([of & (rank == place) for place in np.unique(rank[of])] for of in (is_upgrade, is_tap))
        for chosen in upgrades:
            own, feeder = np.flatnonzero(chosen), self.feeder(chosen)
            node, member = self.node[element[own]], self.member[element[own]]
            z_pu[own] = (feeder.r_pu - base.r_pu + 1j * (feeder.x_pu - base.x_pu))[node]
            shunt_mva[own] = (feeder.members.shunt_mva - base.members.shunt_mva).T[member]
            rating_mva[own], permitted[own] = feeder.limits.rating_mva[node], permitted_mva(feeder).T[member]
            is_regulated = np.isin(node, [*regulated, *(k for one in feeder.regulators for k in one.branches)])
            structural[element[own]] |= (feeder.ratio != base.ratio)[node] | is_regulated
        for chosen in taps:
            shunt_mva[np.flatnonzero(chosen)] = self._added_shunts(chosen)[self.node[element[chosen]]]
        looped = in_loops(base)[self.node] & ~structural & (self.member >= 0)
        structural |= looped
        plain, interplay_mw = ~structural[self.element], self._interplay_mw(upgrades, taps)
        plain_mva = np.where(plain, rating_mva, base.limits.rating_mva[self.node[self.element]])
        return Effects(
            z_pu * plain, shunt_mva, plain_mva, permitted, structural, interplay_mw, looped, z_pu, rating_mva
        )

    @cached_property
    def estimates_loops(self) -> bool:
        """Whether the choices of upgrades within loops are too many to try, so that cuts only estimate their worth."""
        if not (self.may_estimate and self.base.is_meshed and len(self)):
            return False
        return math.prod(np.bincount(self.element)[self.effects.only_looped].tolist()) > MOST_LOOP_CHOICES

    def _added_shunts(self, chosen: np.ndarray) -> np.ndarray:
        """[node, end], of the branch above it."""
        added = self.feeder(chosen).members.shunt_mva - self.base.members.shunt_mva
        return membership(self.base.members.node, self.base.n_nodes) @ added.T

    def _interplay_mw(self, upgrades: list[np.ndarray], taps: list[np.ndarray]) -> np.ndarray:
        most, node = np.zeros(self.base.n_nodes), self.node[self.element[: len(self)]]
        for upgraded, tapped in product(upgrades, taps):
            if np.isin(node[upgraded], node[tapped]).any():
                apart = self._added_shunts(upgraded) + self._added_shunts(tapped)
                most = np.maximum(most, abs((self._added_shunts(upgraded | tapped) - apart).real.sum(axis=1)))
        return most[self.node[self.element]]

    @property
    def is_plain(self) -> np.ndarray:
        """By element, whether its options change the feeder, and their effects add up."""
        return ~self.effects.structural & (self.member >= 0)

    @cached_property
    def ends(self) -> np.ndarray:
        """[option, 2]: the nodes of its shunts."""
        node = self.node[self.element]
        return np.column_stack([self.base.parent[node], node])

    @cached_property
    def below(self) -> np.ndarray:
        """[element, node]: whether the node's demand flows through the element."""
        parent = self.base.parent.tolist()
        end = list(range(1, len(parent) + 1))
        for node in reversed(range(len(parent))):
            if parent[node] >= 0:
                end[parent[node]] = max(end[parent[node]], end[node])
        nodes = np.arange(len(parent))
        return (nodes >= self.node[:, None]) & (nodes < np.array(end)[self.node, None])

    def products(self, node: np.ndarray, sort: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """For the sizes of a design, each at a node and of a sort: the sums that an upgrade's worth depends on.

        Returns the upgrade of each sum, and the sums as a matrix [sum, size].
        """
        plain = np.flatnonzero(self.is_plain[self.element[: len(self)]])
        members = [self.below[self.element[plain]][:, node] & (sort == each) for each in np.unique(sort)]
        sums = np.vstack([np.zeros((0, len(node)), dtype=bool), *members])
        return np.tile(plain, len(members))[sums.any(axis=1)], sparse.csr_array(sums[sums.any(axis=1)] * 1.0)

    def weights(self, built: np.ndarray) -> np.ndarray:
        """[option]: each one's share of its element, from the upgrades' entries of a design, which may be fractions.

        An element's shares add up to 1. A structural element cannot be mixed, so it takes its largest share whole.
        """
        weights = np.r_[built, np.maximum(1 - np.bincount(self.element[: len(self)], built, len(self.node)), 0)]
        for element in np.flatnonzero(self.effects.structural):
            own = np.flatnonzero(self.element == element)
            weights[own] = own == own[weights[own].argmax()]
        return weights

    def frame(self, weights: np.ndarray) -> np.ndarray:
        """The mask of the structural upgrades that are built."""
        return ((weights > 0) & self.effects.structural[self.element])[: len(self)]

    def mean(self, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
        """[element]: the sum of weight × value over its options."""
        by_element = membership(self.element, len(self.node)) @ sparse.diags_array(weights)
        by_element.eliminate_zeros()
        return by_element @ values

    def mixed(self, weights: np.ndarray) -> Feeder:
        """The feeder whose elements have the means of their options' values. It is far quicker than ``feeder``."""
        frame, effects, plain = self.feeder(self.frame(weights)), self.effects, self.is_plain
        node, member, members = self.node[plain], self.member[plain], frame.members
        z_pu, rating_mva = frame.r_pu + 1j * frame.x_pu, frame.limits.rating_mva.copy()
        z_pu[node] += self.mean(weights, effects.z_pu)[plain]
        rating_mva[node] = self.mean(weights, effects.rating_mva)[plain]
        added_mva, shunt_mva = self.mean(weights, effects.shunt_mva)[plain].T, members.shunt_mva.copy()
        shunt_mva[:, member] += added_mva
        capacity_mva = members.capacity_mva.copy()
        capacity_mva[:, member] = self.mean(weights, effects.permitted_mva)[plain].T / _permitted_share(frame)[member]
        at_nodes = membership(np.r_[frame.parent[node], node], frame.n_nodes) @ added_mva.ravel()
        return replace(
            frame,
            r_pu=z_pu.real,
            x_pu=z_pu.imag,
            shunt_mva=frame.shunt_mva + at_nodes,
            shunt_loss_mw=frame.shunt_loss_mw + at_nodes.real,
            limits=replace(frame.limits, rating_mva=rating_mva),
            members=replace(members, shunt_mva=shunt_mva, capacity_mva=capacity_mva),
        )


def permitted_mva(feeder: Feeder) -> np.ndarray:
    """[end, member]: the power that each may carry at nominal voltage."""
    return feeder.members.capacity_mva * _permitted_share(feeder)


def _permitted_share(feeder: Feeder) -> np.ndarray:
    share = feeder.max_loading_percent[feeder.members.node] / 100 / feeder.members.weight
    return np.where(np.isfinite(share), share, 1)


def rescaled(limits: LimitValues, rating_mva: np.ndarray, other_mva: np.ndarray) -> dict[str, np.ndarray]:
    """Limits for branches of other ratings, with the same share of each taken off."""
    changed, scaled = np.flatnonzero(rating_mva != other_mva), {kind: limits[kind].copy() for kind in RATINGS}
    for values in scaled.values():
        values[..., changed] = other_mva[changed] * (values[..., changed] / rating_mva[changed])
    return {**limits, **scaled}


@dataclass(frozen=True)
class Choice:
    """The upgrades that a tableau is made for, and where a design has them."""

    alternatives: Alternatives
    weights: np.ndarray
    base_mw: float
    #: By node.
    island: np.ndarray
    #: The upgrades' entries of the design; and the upgrade, the sum and the entry of each product of the two.
    entries: np.ndarray
    product_upgrades: np.ndarray
    product_sums: sparse.csr_array
    product_entries: np.ndarray

    def current(self, values: np.ndarray) -> np.ndarray:
        """From a value for each option: for each option, that which its element has now."""
        return self.alternatives.mean(self.weights, values)[self.alternatives.element]

    def relative(self, values: np.ndarray) -> np.ndarray:
        return values - self.current(values)
