"""Tries a design in every single outage, and tabulates the way out of each."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.grid.build import Rebuilder
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.limits import LimitOptions
from pp_derplan.grid.outages import Outage, WayOut, with_outage_limits
from pp_derplan.grid.q_curves import QCurve
from pp_derplan.grid.sweep import Sweep
from pp_derplan.grid.wiring import Element
from pp_derplan.model.program import membership
from pp_derplan.operation.operator import on_feeder
from pp_derplan.operation.resupply import Resupply, Served, Stint
from pp_derplan.options import Options
from pp_derplan.resources.sites import Sites
from pp_derplan.solve.clock import Clock

_TYPES = {"element": object, "element_index": int, "stub": bool, "ok": bool, "close_element": object}
_TYPES |= {"close_index": float, "close_switches": object, "operated": bool, "dropped_mw": float}
_TYPES |= {"min_vm_pu": float, "min_vm_bus": float, "min_vm_time": object, "max_vm_pu": float}
_TYPES |= {"max_loading_percent": float, "loading_element": object, "loading_index": float, "loading_time": object}


def outage_table(rows: Sequence[Mapping]) -> pd.DataFrame:
    columns: dict = {name: np.array([row.get(name) for row in rows], kind) for name, kind in _TYPES.items()}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(rows)))


def on_outages(outages: pd.DataFrame) -> str:
    counted, n_stubs = outages[~outages.stub], int(outages.stub.sum())
    stubs = f"; {n_stubs} {'stub is' if n_stubs == 1 else 'stubs are'} exempt" * bool(n_stubs)
    return f"{counted.ok.sum()} of {len(counted)} covered{stubs}"


class OutageNets:
    """Builds the feeder of each way out, with the limits of an outage."""

    def __init__(self, net: pandapowerNet, normal: Feeder, options: Options) -> None:
        """``net`` is the one that the ``normal`` feeder was built from, but for upgrades, settings and switching."""
        limits = LimitOptions(options.min_vm_pu, options.max_vm_pu, options.max_loading_percent)
        self.net = with_outage_limits(net, limits, options.outage_min_vm_pu, options.outage_max_loading_percent)
        self._rebuilder, self.normal = Rebuilder(self.net, options.run_control), normal

    def feeder(self, net: pandapowerNet, way: WayOut, curves: Mapping[int, QCurve | None]) -> Feeder:
        """``net`` is ``self.net`` with any upgrades and settings."""
        return self._rebuilder.feeder(way.in_net(net), curves, self.normal)


@dataclass(frozen=True)
class Attempt:
    """A way out, through the stints up to the first in which it fails."""

    way: WayOut
    feeder: Feeder
    served: list[Served]

    @property
    def is_ok(self) -> bool:
        return self.served[-1].failing is None

    @property
    def severity(self) -> float:
        return float(self.served[-1].strains.severity.max(initial=0))


@dataclass(frozen=True)
class Survey:
    """For one design."""

    nets: OutageNets
    #: With the design's upgrades and settings.
    net: pandapowerNet
    curves: Mapping[int, QCurve | None]
    sites: Sites
    design_mw: np.ndarray
    options: Options
    stints: Sequence[Stint]
    clock: Clock
    #: The new lines that are in the net, but not built.
    unbuilt: Collection[Element] = ()
    #: By open point, how often closing it has failed.
    _failures: Counter = field(default_factory=Counter)

    def likeliest_first(self, ways: Iterable[WayOut]) -> list[WayOut]:
        """Other circuits, and then the open points that have failed least in the outages so far."""
        return sorted(ways, key=lambda way: self._failures[way.closed.element] if way.closed else -1)

    def allows(self, way: WayOut) -> bool:
        if way.thinned is not None:
            return bool(self.net[way.thinned[0]].parallel[way.thinned[1]] >= 2)
        return way.closed is None or way.closed.element not in self.unbuilt

    def resupply(self, way: WayOut) -> Resupply:
        feeder = self.nets.feeder(self.net, way, self.curves)
        return Resupply(feeder, on_feeder(self.sites, feeder), self.design_mw, self.options, self.clock)

    def attempts(self, ways: Iterable[WayOut]) -> list[Attempt]:
        """Of the ways that the design allows, up to the first that serves all load."""
        attempts: list[Attempt] = []
        for way in filter(self.allows, ways):
            self.clock.check()
            resupply, served = self.resupply(way), list[Served]()
            for stint in self.stints:
                served.append(resupply.served(stint))
                if served[-1].failing is not None:
                    break
            attempts.append(Attempt(way, resupply.feeder, served))
            if attempts[-1].is_ok:
                break
            self._failures.update([way.closed.element] if way.closed else [])
        return attempts

    def table(self, attempts: Mapping[Outage, list[Attempt]]) -> pd.DataFrame:
        """An outage that is not covered shows the way that fails by least. A stub counts as covered."""
        rows = []
        for outage, own in attempts.items():
            row = {"element": outage.element[0], "element_index": outage.element[1], "stub": outage.is_stub}
            best = min(own, key=lambda attempt: (not attempt.is_ok, attempt.severity), default=None)
            row |= {"ok": outage.is_stub or bool(best and best.is_ok), "dropped_mw": 0.0}
            rows.append(row | (_cells(best) if best else {"dropped_mw": self._load_below_mw[outage.element]}))
        return outage_table(rows)

    @cached_property
    def _load_below_mw(self) -> dict[Element, float]:
        """The peak of what the loads beyond each element draw."""
        feeder = self.nets.normal
        sweep, at_nodes = Sweep(feeder), membership(feeder.loads.node.to_numpy(int), feeder.n_nodes)
        loads_mw = (np.maximum(stint.by_customer_mva[: len(feeder.loads)].real, 0) for stint in self.stints)
        peak_mw = np.max([sweep.below(at_nodes @ own).max(axis=1) for own in loads_mw], axis=0)
        # A three-winding transformer's first member is the one that feeds it.
        by_member = zip(reversed(feeder.members.element), peak_mw[feeder.members.node[::-1]].round(12), strict=True)
        return dict.fromkeys((("line", index) for index in self.net.line.index), np.nan) | dict(by_member)


def _cells(attempt: Attempt) -> dict:
    feeder, tie = attempt.feeder, attempt.way.closed
    counted = attempt.served if attempt.is_ok else attempt.served[-1:]

    def worst(badness: Callable) -> tuple[Served, int]:
        """A step that diverges is the worst of all."""
        values = [np.nan_to_num(badness(each.strains), nan=np.inf) for each in counted]
        place = int(np.argmax([own.max() for own in values]))
        return counted[place], int(values[place].argmax())

    cells: dict = {"operated": attempt.is_ok and any(each.is_operated for each in counted)}
    if tie is not None:
        switches = ", ".join(str(index) for table, index in tie.opened_by if table == "switch") or None
        cells |= {"close_element": tie.element[0], "close_index": tie.element[1], "close_switches": switches}
    low, at = worst(lambda strains: -strains.min_vm_pu)
    cells |= {"min_vm_pu": low.strains.min_vm_pu[at], "min_vm_time": low.stint.labels[low.strains.step[at]]}
    if np.isnan(cells["min_vm_pu"]):
        return cells
    cells["min_vm_bus"] = feeder.node_element[low.strains.min_vm_node[at]][1]
    cells["max_vm_pu"] = max(each.strains.max_vm_pu.max() for each in counted)
    high, at = worst(lambda strains: strains.loading_percent)
    cells |= zip(
        ("loading_element", "loading_index"), feeder.supply_element[high.strains.loading_node[at]], strict=True
    )
    cells["max_loading_percent"] = high.strains.loading_percent[at]
    return cells | {"loading_time": high.stint.labels[high.strains.step[at]]}
