"""What ``n_minus_1`` asks of a study: its outages, the nets of their ways out, and the steps that each must serve."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.outages import Outage, WayOut
from pp_derplan.grid.q_curves import QCurve
from pp_derplan.model.alternatives import Alternatives
from pp_derplan.operation.outage_table import OutageNets, Survey
from pp_derplan.operation.resupply import Stint
from pp_derplan.options import Options
from pp_derplan.resources.sites import Sites
from pp_derplan.solve.clock import Clock

#: The changed nets that are remembered.
_KEPT = 32
#: Gives a net with some rows of ``Alternatives`` built, and the curves of its sgens.
Changer = Callable[[pandapowerNet, pd.DataFrame], tuple[pandapowerNet, Mapping[int, QCurve | None]]]


@dataclass(frozen=True)
class OutageStudy:
    nets: OutageNets
    outages: Sequence[Outage]
    alternatives: Alternatives
    changed: Changer
    options: Options
    #: The lines that stand in the net for new ones which may be built and left open. Each is built by its upgrade.
    optional_lines: Collection[int] = ()

    @cached_property
    def _with_rows(self) -> Callable[[tuple], tuple[pandapowerNet, Mapping[int, QCurve | None]]]:
        """By their labels. Every way out asks for the same few choices."""
        net, rows, changed = self.nets.net, self.alternatives.rows, self.changed
        return lru_cache(_KEPT)(lambda labels: changed(net, rows.loc[list(labels)]))

    def ways_of(self, outage: Outage) -> list[WayOut]:
        """Those that some design allows. A stub needs none."""
        allowed = [(way, self.rows_that_allow(way)) for way in outage.ways if not outage.is_stub]
        return [way for way, rows in allowed if rows is None or rows.any()]

    def rows_that_allow(self, way: WayOut) -> np.ndarray | None:
        """By upgrade, and last for none: whether the element that the way depends on then allows it.

        An upgrade of another element counts as none. None if every design allows the way.
        """
        rows, tie = self.alternatives.rows, way.closed.element if way.closed else None
        if tie is not None and tie[0] == "line" and tie[1] in self.optional_lines:
            return np.r_[(rows.element == "line") & (rows.element_index == tie[1]), False]
        if way.thinned is None:
            return None
        table, index = way.thinned
        stands = self.nets.net[table].parallel[index] >= 2
        allows = np.r_[
            np.where((rows.element == table) & (rows.element_index == index), rows.parallel >= 2, stands), stands
        ]
        return None if allows.all() else allows

    def alternatives_of(self, way: WayOut) -> Alternatives:
        """With the same rows as the normal net has."""

        def build(rows: pd.DataFrame) -> Feeder:
            net, curves = self._with_rows(tuple(rows.index))
            return self.nets.feeder(net, way, curves)

        rows = self.alternatives.rows
        return Alternatives(
            build(rows.iloc[:0]), rows, build, keeps_idle=True, may_estimate=self.alternatives.may_estimate
        )

    def survey(
        self, chosen: np.ndarray, sites: Sites, sizes_mw: np.ndarray, stints: Sequence[Stint], clock: Clock
    ) -> Survey:
        rows = self.alternatives.rows[chosen]
        unbuilt = [
            ("line", index) for index in set(self.optional_lines) - set(rows.element_index[rows.element == "line"])
        ]
        net, curves = self._with_rows(tuple(rows.index))
        return Survey(self.nets, net, curves, sites, sizes_mw, self.options, stints, clock, unbuilt)
