"""The operation of many days without the network's limits. It costs no more than the real one, and mostly the same.

Without limits, place does not matter. So an island's loads are one lump, and so is its generation, and so are plants
that differ only in scale. A day shrinks to a few decisions a step, and a month of them is one quick LP.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pp_derplan.model import statements
from pp_derplan.model.ends import Boundary, Ends, opened
from pp_derplan.model.fleet import Fleet, Layout, stack
from pp_derplan.model.metering import metered
from pp_derplan.model.program import membership
from pp_derplan.model.stacking import by_horizon, flexible_data, loss_data, weather_data
from pp_derplan.model.steps import Steps
from pp_derplan.model.strain import ROOM_OVER_NEED
from pp_derplan.model.system import System
from pp_derplan.model.tableau import Tableau
from pp_derplan.model.template import Statement, compile_statement
from pp_derplan.resources import flexible
from pp_derplan.resources.kind import Kind

#: Plants whose proportions agree to this many decimals form a lump.
_DECIMALS = 9
#: The size, in units of the base power, that stands in for alike sites of which none is built. It gives their slope.
_TRACE = 1e-5


@dataclass(frozen=True)
class Totals:
    """All that the lumps need of some steps, in scaled units: [step, island], but for the weather."""

    demand: np.ndarray
    generation: np.ndarray
    fixed: np.ndarray
    #: Below the true one where idling breaks that, by all that an overstep or a waiver could allow.
    least_import: np.ndarray
    #: By kind, [step, family].
    weather: dict[Kind, np.ndarray]
    prices: dict[str, np.ndarray]
    #: As ``metered`` and ``flexible_data`` give them, and ``Steps.billing``.
    metered: tuple[np.ndarray, ...]
    flexible: dict[str, np.ndarray]
    billing: np.ndarray
    day_steps: int

    @classmethod
    def of(cls, system: System, steps: Steps, n_steps: int, ends: Ends | None = None) -> "Totals":
        available, n_islands = system.availability(steps), len(system.feeder.roots)
        demand = system.by_island(available["demand", "used"], system.consumers)
        generation = system.by_island(available["generation", "used"], system.generators)
        fixed = system.traded(system.idle_demand(steps)).real @ membership(system.island, n_islands).T
        least = np.broadcast_to(system.least_import, fixed.shape)
        lowest = fixed + np.minimum(system.added_losses, 0).sum(axis=1)
        needed = np.maximum(least - lowest, 0)
        relaxed = np.where(needed > 0, np.minimum(least - ROOM_OVER_NEED * needed, lowest + demand - generation), least)
        weather = {
            kind: available[kind.name, kind.weathered][:, np.unique(family, return_index=True)[1]]
            for kind, family in system.families.items()
            if kind.weathered
        }
        at_meter = metered(system, steps) if len(system.meter.entries) else ()
        before_mw = None if ends is None else ends.flexible_before_mw
        waiting = flexible_data(system, steps, n_steps, before_mw) if len(system.flexible) else {}
        return cls(
            demand,
            generation,
            fixed,
            relaxed,
            weather,
            system.prices(steps),
            at_meter,
            waiting,
            steps.billing,
            steps.day_steps,
        )


@dataclass(frozen=True)
class Lumped:
    """The lumps of one kind."""

    #: For each site its lump, and its share of it. A site that is not built counts to the first lump of its family.
    lump: np.ndarray
    share: np.ndarray
    #: For each lump one of its sites, and its sizes [lump, size].
    site: np.ndarray
    sizes: np.ndarray


class Lumps:
    """The lumps of a design's plants.

    With ``traces``, a family of sites of which none is built gets a lump of the size ``_TRACE``, so that the LP gives
    a slope for it. The cost is then that with those lumps.
    """

    def __init__(self, system: System, design: np.ndarray, traces: bool) -> None:
        self.system = system
        self.kinds = {
            kind: _lumped(system.families[kind], design[entries], system.sites.largest(kind) if traces else None)
            for kind, entries in system.sites.entries.items()
        }
        #: The lumps' sizes, followed by the tariff's entries of the design.
        self.sizes = np.concatenate([*(own.sizes.ravel() for own in self.kinds.values()), design[system.meter.entries]])
        self._first = dict(zip(self.kinds, np.cumsum([0, *(o.sizes.size for o in self.kinds.values())]), strict=False))

    @property
    def key(self) -> bytes:
        """Designs that share it have the same lumped operation."""
        return self.sizes.round(_DECIMALS).tobytes() + self.entries.tobytes()

    @property
    def entries(self) -> np.ndarray:
        """With traces: for each size in the design, the one of ``sizes`` whose slope bounds its own."""
        return np.concatenate([self._entries(kind)[own.lump].ravel() for kind, own in self.kinds.items()])

    def columns(self, n_design: int) -> np.ndarray:
        """For each entry of a design, its place among ``sizes``, then the upgrades that change losses, then a zero."""
        changing = np.flatnonzero(self.system.added_losses.any(axis=0))
        columns = np.full(n_design, len(self.sizes) + len(changing))
        columns[: len(self.entries)] = self.entries
        columns[len(self.entries) + changing] = len(self.sizes) + np.arange(len(changing))
        meter = self.system.meter.entries
        columns[meter] = len(self.sizes) - len(meter) + np.arange(len(meter))
        return columns

    def _entries(self, kind: Kind) -> np.ndarray:
        sizes = self.kinds[kind].sizes
        return self._first[kind] + np.arange(sizes.size).reshape(sizes.shape)

    def _of_lumps(self, end: Boundary) -> Boundary:
        """From values by site. A lump has the sum of its members' levels, and the price that they all have."""
        values = dict(end.values)
        for kind, own in self.kinds.items():
            if kind.name in values and len(own.site):
                by_site = np.atleast_2d(values[kind.name])
                values[kind.name] = (
                    by_site @ membership(own.lump, len(own.site)).T if end.is_fixed else by_site[:, own.site]
                )
        return Boundary(values, end.is_fixed)

    def tableau(self, totals: Totals, n_steps: int, ends: Ends | None = None) -> tuple[Tableau, Layout]:
        """The days side by side, as if each were further islands. Each has its own copy of ``sizes`` in the design."""
        system, n_islands = self.system, totals.fixed.shape[1]
        n_days = len(totals.fixed) // n_steps

        by_unit = partial(by_horizon, n_steps=n_steps)

        def fleet(statement: Statement, island: np.ndarray, given: dict, **sizes: Any) -> Fleet:
            copies = (np.arange(n_days)[:, None] * n_islands + island).ravel()
            return Fleet(compile_statement(statement, n_steps, system.step_hours), copies, copies, given, **sizes)

        def following(available: np.ndarray, price_per_mwh: float) -> dict:
            return {"available": by_unit(available), "q_per_p": 0, "penalty": price_per_mwh / system.base_price}

        islands, options = np.arange(n_islands), system.options
        trade = {name: by_unit(price) for name, price in totals.prices.items()}
        least = by_unit(totals.least_import)
        trade |= {"min_import": np.maximum(least, 0), "max_export": np.maximum(-least, 0)}
        fleets = {
            "substation": fleet(statements.substation, islands, trade),
            "demand": fleet(statements.demand, islands, following(totals.demand, options.unserved_price_per_mwh)),
            "generation": fleet(
                statements.generation, islands, following(totals.generation, options.curtailment_price_per_mwh)
            ),
        }
        for kind, (node, data, _) in system.plants(n_steps, totals.day_steps).items():
            if len(site := self.kinds[kind].site):
                given = {name: np.tile(values[site], (n_days, 1)) for name, values in data.items()}
                if kind.weathered:
                    given |= weather_data(by_unit(totals.weather[kind][:, system.families[kind][site]]))
                entries = np.vstack([self._entries(kind) + day * len(self.sizes) for day in range(n_days)])
                # Without limits, reactive power is of no use.
                fleets[kind.name] = fleet(kind.statement, system.island[node[site]], given, sizes=entries)
        if totals.flexible:
            node = system.customers.node.to_numpy()[system.flexible]
            fleets["flexible"] = fleet(flexible.statement_for(totals.flexible), system.island[node], totals.flexible)
        if system.counts_losses:
            given = {name: np.tile(values, (n_days, 1)) for name, values in loss_data(system).items()}
            fleets["losses"] = fleet(statements.losses, islands, given)
        if len((meter := system.meter).entries):
            shifts = (np.arange(n_days) + 1) * len(self.sizes) - len(meter.entries) - meter.entries[0]
            asked, offered = map(by_unit, totals.metered)
            fleets |= meter.fleets(asked, offered, totals.billing, shifts, system.step_hours)
        tableau = stack(fleets, by_unit(totals.fixed).T + 0j, np.arange(n_days * n_islands))
        layout = Layout(fleets, tableau)
        if ends is not None:
            start, end = self._of_lumps(ends.start), self._of_lumps(ends.end)
            tableau = opened(tableau, layout, start, end, totals.flexible.get("most_waiting_before"))
        return tableau, layout


def _lumped(family: np.ndarray, sizes: np.ndarray, largest: np.ndarray | None) -> Lumped:
    scale = sizes.sum(axis=1)
    share = (scale > 0).astype(float)
    if largest is not None:
        idle = np.unique(family, return_index=True)[1][np.bincount(family, scale) == 0]
        sizes = sizes.copy()
        usual = np.where(largest[idle].any(axis=1, keepdims=True), largest[idle], 1)
        sizes[idle] = _TRACE * usual / usual.sum(axis=1, keepdims=True)
        scale = sizes.sum(axis=1)
    built = np.flatnonzero(scale > 0)
    keys = np.column_stack([family[built], (sizes[built] / scale[built, None]).round(_DECIMALS)])
    _, first, of_built = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    lump = np.minimum(np.searchsorted(family[built[first]], family), max(len(first) - 1, 0))
    lump[built] = of_built.ravel()
    totals = membership(lump[built], len(first)) @ sizes[built]
    share[built] *= scale[built] / totals.sum(axis=1)[lump[built]]
    return Lumped(lump, share, built[first], totals)
