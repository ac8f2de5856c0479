"""One island's history, taken a stretch at a time, and the capacities of its nodes over all of it."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from pp_derplan.assessment.hosting.broken import BrokenLimits
from pp_derplan.assessment.hosting.flexible import FlexibleCapacity, FlexibleSearch, estimated_mw
from pp_derplan.assessment.hosting.margins import Margins
from pp_derplan.assessment.hosting.search import Capacity, SizeSearch
from pp_derplan.assessment.hosting.trials import UNLIMITED_MW, Demands, Trials
from pp_derplan.grid.feeder import Feeder
from pp_derplan.grid.q_curves import QCurve
from pp_derplan.model.ac_values import TOLERANCE

#: Steps times nodes that are searched together. Each takes about 0.15 kB meanwhile.
_SEARCHED_VALUES = 2**20
#: The flexible search passes through the history several times, and keeps this many parts ready between passes.
_KEPT_PARTS = 2
#: The steps from which the flexible size is first estimated. They give it to a few percent.
_SAMPLED_STEPS = 128


class HostingIsland:
    """The search on one feeder, for a new plant that may follow a ``curve``."""

    def __init__(self, feeder: Feeder, curve: QCurve | None = None) -> None:
        self.margins, self._curve = Margins(feeder), curve
        self.broken = BrokenLimits(self.margins)
        n_limits = len(self.margins.node)
        self._parts: list[Demands] = []
        #: The most Q that 1 MW of the plant gives or absorbs without any P, as at night.
        self._idle_mvar = 0 if curve is None or curve.within_area else max(map(abs, curve.q), default=0)
        #: With a linear model, each limit binds in the step that has the least room for each MW that the plant draws,
        #: whichever bus the plant is at. These hold that room and that step so far; the last entry is for divergence.
        self._least_room, self._likely = np.full(n_limits + 1, np.inf), np.full(n_limits + 1, -1)

    def add(self, demands: Demands) -> None:
        """The next steps of the history, with those in which the plant does not run."""
        excess = self.margins.excess(demands.demand_mva)
        self.broken.add(demands.step, excess)
        diverged = np.isnan(excess[:, 0])
        excess[diverged] = -np.inf
        most_mva = np.hypot(abs(demands.draw_mva), self._idle_mvar)
        if not (runs := most_mva > 0).any():
            return
        demands = demands[runs]
        room = np.column_stack([np.maximum(-excess[runs], TOLERANCE), ~diverged[runs]]) / most_mva[runs, None]
        less = room.min(axis=0) < self._least_room
        self._least_room[less], self._likely[less] = room.min(axis=0)[less], demands.step[room.argmin(axis=0)][less]
        if self._parts and self._parts[-1].demand_mva.size + demands.demand_mva.size <= _SEARCHED_VALUES:
            demands = Demands.joined([self._parts.pop(), demands])
        self._parts.append(demands)

    def capacities(self, nodes: list[int], most_mw: Mapping[int, float] | None = None) -> dict[int, Capacity]:
        """Of a plant that is never curtailed. A node that takes its ``most_mw`` gets that, and no limit."""
        likely = self._trials(Demands.joined([part[np.isin(part.step, self._likely)] for part in self._parts]))
        found = {node: SizeSearch(likely).estimated(node, (most_mw or {}).get(node, UNLIMITED_MW)) for node in nodes}
        #: For each part, the size at which it last held for each node.
        held_mw: list[dict[int, float]] = [{} for _ in self._parts]
        while True:
            before = dict(found)
            for part, held in zip(self._parts, held_mw, strict=True):
                if due := [node for node in nodes if found[node].p_mw not in (0, held.get(node))]:
                    search = SizeSearch(self._trials(part))
                    held |= {node: found[node].p_mw for node in due}
                    found |= {node: search.verified(node, found[node]) for node in due}
            # Without tap controllers and curves, what holds for a size has been verified for all smaller ones.
            if found == before or likely.is_smooth:
                return found

    def flexible_capacities(self, nodes: list[int], share: float) -> dict[int, FlexibleCapacity]:
        """Of a plant that may lose this share of its energy. All nodes share each pass, to save memory."""
        shape_pu = np.zeros(self._parts[-1].step[-1] + 1)
        for part in self._parts:
            shape_pu[part.step] = abs(part.draw_mva.real)
        sample, has_curve = self._trials(self._sample(shape_pu)), self._curve is not None
        searches = {
            node: FlexibleSearch(node, share, shape_pu, estimated_mw(sample, node, share), has_curve) for node in nodes
        }
        trials_of = lru_cache(_KEPT_PARTS)(lambda place: self._trials(self._parts[place]))
        places = [place for place, part in enumerate(self._parts) if part.draw_mva.any()]
        while due := [search for search in searches.values() if search.result is None]:
            for place in places:
                for search in due:
                    search.curtail(trials_of(place))
            for search in due:
                search.advance()
            # The next pass starts with the parts that are still ready.
            places.reverse()
        return {node: search.result for node, search in searches.items() if search.result}

    def _sample(self, shape_pu: np.ndarray) -> Demands:
        """Steps that each stand for the same energy, from the dullest to the brightest."""
        order = np.argsort(shape_pu, kind="stable")
        energies = (np.arange(_SAMPLED_STEPS) + 0.5) / _SAMPLED_STEPS * shape_pu.sum()
        steps = order[np.searchsorted(np.cumsum(shape_pu[order]), energies)]
        return Demands.joined(
            [part[np.searchsorted(part.step, steps[np.isin(steps, part.step)])] for part in self._parts]
        )

    def _trials(self, demands: Demands) -> Trials:
        return Trials(self.margins, demands, self._curve)
