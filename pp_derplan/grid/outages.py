"""The single outages of a net, the ways out of each, and the limits that then apply."""

import copy
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import networkx as nx
import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems
from pp_derplan.grid.branches import own_loading_percent
from pp_derplan.grid.limits import DEFAULT_MAX_LOADING_PERCENT, DEFAULT_MIN_VM_PU, LimitOptions, read_voltage_bands
from pp_derplan.grid.slacks import read_slacks
from pp_derplan.grid.source import Source
from pp_derplan.grid.wiring import INFEED, Element, Link, Wiring, graph_of, switched

_FAILING = ("line", "trafo", "trafo3w")
#: pandapower writes 0 where a bus has no limit, so a limit of 0 is stated as this.
_NO_VOLTAGE_PU = 1e-9


@dataclass(frozen=True)
class WayOut:
    """How the net runs while an element is out."""

    #: The elements that are opened, and the open point that is closed.
    opened: tuple[Element, ...] = ()
    closed: Link | None = None
    #: The element that runs with one circuit less. That is a way out only if it has two or more.
    thinned: Element | None = None

    def in_net(self, net: pandapowerNet) -> pandapowerNet:
        closing = dict.fromkeys(self.closed.opened_by if self.closed else (), True)
        changed = switched(net, closing | dict.fromkeys(self.opened, False))
        if self.thinned is not None:
            table, index = self.thinned
            circuits = net[table].parallel.astype(float)
            changed[table] = net[table].assign(
                parallel=circuits.mask((circuits.index == index) & (circuits >= 2), circuits - 1)
            )
        return changed


@dataclass(frozen=True)
class Outage:
    element: Element
    is_stub: bool
    ways: tuple[WayOut, ...]


def outages_of(net: pandapowerNet, on_offer: Collection[Element], new_lines: Collection[int]) -> list[Outage]:
    """Those of a net as it is switched, before any upgrade. The ``new_lines`` are in it, but were not there before."""
    wiring = Wiring(net, [element for element in on_offer if element[0] == "line"])
    closed = graph_of(link for link in wiring.live_links if link.is_closed)
    open_points = [link for link in wiring.live_links if not link.is_closed]
    stubs = set(
        _stubs([link for link in wiring.links if link.element[0] != "line" or link.element[1] not in new_lines])
    )
    tree, outages = nx.bfs_tree(closed, INFEED), []
    in_rings = {link.element for link in _in_rings([link for link in wiring.live_links if link.is_closed])}
    for element in (element for element in in_rings if element[0] in _FAILING):
        # The rest of its ring carries on, with no switching.
        thinned = [WayOut(thinned=element)] * (element[0] != "trafo3w")
        outages.append(Outage(element, False, (*thinned, WayOut((element,)))))
    for above, below in tree.edges:
        beside = closed.edges[above, below]["links"]
        # A star point is left by the same transformer that feeds it.
        if isinstance(above, tuple):
            continue
        pieces = list(tree.successors(below)) if isinstance(below, tuple) else [below]
        cut_off, whole = nx.descendants(tree, below) | {below}, tuple(link.element for link in beside)
        ties = [tie for tie in open_points if len(pieces) == 1 and len(cut_off & set(tie.vertices)) == 1]
        for link in (link for link in beside if link.element[0] in _FAILING and link.element not in in_rings):
            ways = [WayOut((link.element,))] * (len(beside) > 1)
            ways += [WayOut(thinned=link.element)] * (link.element[0] != "trafo3w")
            ways += [WayOut(whole, tie) for tie in ties]
            outages.append(Outage(link.element, link.element in stubs, tuple(ways)))
    return sorted(outages, key=lambda outage: outage.element)


def _in_rings(closed: list[Link]) -> Iterator[Link]:
    """Those without which, and without any beside them, every bus is still supplied."""
    graph = graph_of(closed)
    bridges = {frozenset(edge) for edge in nx.bridges(graph)}
    for link in closed:
        if not bridges.isdisjoint(map(frozenset, link.edges)):
            continue
        # A three-winding transformer takes three edges with it.
        if len(link.edges) == 1 or nx.is_connected(nx.restricted_view(graph, [link.element], [])):
            yield link


def _stubs(links: list[Link]) -> Iterator[Element]:
    """The single circuits that are the only way to some bus, with every open point closed."""
    graph = graph_of(links)
    for edge in nx.bridges(graph):
        first, *others = graph.edges[edge]["links"]
        if not others and first.circuits < 2:
            yield first.element


def with_outage_limits(
    net: pandapowerNet, normal: LimitOptions, min_vm_pu: float | None, max_loading_percent: float | None
) -> pandapowerNet:
    """A net whose own limits are those that hold in an outage. Raises ``InputError`` if those cannot be read."""
    problems, changed = Problems(), copy.copy(net)
    source = Source(net, problems)
    bands = read_voltage_bands(source, normal, [slack.bus for slack in read_slacks(source)]).reindex(net.bus.index)
    low, high = (source.buses.limits(f"{end}_vm_nminus1_pu", at_least=0) for end in ("min", "max"))
    low = np.where(low > 0, low, np.fmin(bands.min_vm_pu, DEFAULT_MIN_VM_PU))
    low = low if min_vm_pu is None else np.full(len(low), min_vm_pu)
    # pandapower fills the gaps in such a column with 0.
    high = np.where(high > 0, high, bands.max_vm_pu)
    changed["bus"] = net.bus.assign(min_vm_pu=np.maximum(low, _NO_VOLTAGE_PU), max_vm_pu=high)
    for name in _FAILING:
        table = source.table(name)
        percent = np.maximum(
            [normal.loading_percent(own) for own in own_loading_percent(table)], DEFAULT_MAX_LOADING_PERCENT
        )
        for column in ("max_loading_nminus1_percent", "max_loading_percent_nminus1"):
            given = table.limits(column, at_least=0)
            percent = np.where(given > 0, given, percent)
        changed[name] = net[name].assign(max_loading_percent=max_loading_percent or percent)
    problems.raise_if_any()
    return changed
