"""The net's limits, keyed by pandapower's elements, so that they mean the same however the net is switched or upgraded.

The model numbers a limit by its place in the tree: its *name* is the place of its kind in ``LIMIT_KINDS`` × nodes + its
node. This module translates between the two.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_derplan.grid.feeder import Feeder
from pp_derplan.model.alternatives import RATINGS
from pp_derplan.model.network import FIRM, LIMIT_KINDS, LimitValues, firm_names

_AT_BUSES = ("min_vm_pu", "max_vm_pu", "max_va_degree")


class Limit(NamedTuple):
    element: str
    element_index: int
    #: One of ``LIMIT_KINDS``, or ``FIRM``.
    kind: str
    #: Which of the element's branches is meant, where it has several, as a three-winding transformer does.
    winding: int = 0


#: How far each limit is moved to its safe side: one number, or one for each step. That of a rating is a share of it,
#: so it carries over to an upgrade. The others are in the limit's own unit.
Margins = Mapping[Limit, float | np.ndarray]
#: For each limit, some steps of one situation.
LimitSteps = Mapping[Limit, np.ndarray]


def direction(kind: str) -> int:
    """1 for an upper limit, -1 for a lower one."""
    return -1 if kind.startswith("min") else 1


def element_of(feeder: Feeder, kind: str, node: int) -> tuple[str, int]:
    """The bus, branch or slack that a limit belongs to."""
    table, index = (feeder.node_element if kind in _AT_BUSES else feeder.supply_element)[node]
    return str(table), int(index)


class LimitIndex:
    """Translates the limits of one feeder. A limit of an element that this feeder does not supply is passed over."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder

    @cached_property
    def _nodes(self) -> dict[tuple[bool, str, int], list[int]]:
        """By (whether the limit is a bus's, table, index). Any of some elements in parallel stands for their branch."""
        feeder, nodes = self._feeder, defaultdict(set)
        members = zip(feeder.members.node.tolist(), feeder.members.element, strict=True)
        for node, element in (*enumerate(feeder.supply_element), *members):
            nodes[False, *element].add(node)
        for node, element in enumerate(feeder.node_element):
            nodes[True, *element].add(node)
        return {key: sorted(own) for key, own in nodes.items()}

    def limit(self, kind: str, node: int) -> Limit:
        element = element_of(self._feeder, kind, node)
        return Limit(*element, kind, self._nodes[kind in _AT_BUSES, *element].index(node))

    def node(self, limit: Limit) -> int | None:
        nodes = self._nodes.get((limit.kind in _AT_BUSES, limit.element, limit.element_index), [])
        return nodes[limit.winding] if limit.winding < len(nodes) else None

    def by_limit(self, numbered: np.ndarray, n_steps: int) -> LimitSteps:
        """From limits in steps, numbered name × steps + step."""
        name, step = np.divmod(np.unique(numbered), n_steps)
        return {self._named(each): step[name == each] for each in np.unique(name).tolist()}

    def _named(self, name: int) -> Limit:
        kind, node = divmod(name, self._feeder.n_nodes)
        if kind < len(LIMIT_KINDS):
            return self.limit(LIMIT_KINDS[kind], node)
        return next(limit for limit, own in self._firm.items() if own == name)

    @cached_property
    def _firm(self) -> dict[Limit, int]:
        elements = [*self._feeder.loads.index, *self._feeder.sgens.index]
        names = firm_names(np.arange(len(elements)), self._feeder.n_nodes).tolist()
        return {Limit(str(table), int(index), FIRM): name for (table, index), name in zip(elements, names, strict=True)}

    def _name(self, limit: Limit) -> int | None:
        if limit.kind == FIRM:
            return self._firm.get(limit)
        node = self.node(limit)
        return None if node is None else LIMIT_KINDS.index(limit.kind) * self._feeder.n_nodes + node

    def by_name(self, limits: LimitSteps) -> dict[int, np.ndarray]:
        return {name: steps for limit, steps in limits.items() if (name := self._name(limit)) is not None}

    def within(self, own: LimitValues, margins: Margins) -> dict[str, np.ndarray]:
        """The limits with their margins. Those of a kind that has margins by step are [step, node]."""
        values = {kind: by_node.copy() for kind, by_node in own.items()}
        for limit, margin in margins.items():
            if (node := self.node(limit)) is None:
                continue
            kind = limit.kind
            if np.ndim(margin) and values[kind].ndim == 1:
                values[kind] = np.tile(values[kind], (np.size(margin), 1))
            given = own[kind][node]
            values[kind][..., node] = given * (1 - margin) if kind in RATINGS else given - direction(kind) * margin
        return values

    def margins(self, own: LimitValues, moved: LimitValues) -> Margins:
        """The inverse of ``within``."""
        return {
            self.limit(kind, node): (
                1 - values[..., node] / own[kind][node]
                if kind in RATINGS
                else direction(kind) * (own[kind][node] - values[..., node])
            )
            for kind, values in moved.items()
            for node in np.flatnonzero(np.atleast_2d(values != own[kind]).any(axis=0)).tolist()
        }


def united(*parts: LimitSteps) -> LimitSteps:
    """Each limit of any part, with all its steps."""
    steps: dict[Limit, np.ndarray] = {}
    for part in parts:
        steps |= {limit: np.union1d(steps.get(limit, own), own) for limit, own in part.items()}
    return steps
