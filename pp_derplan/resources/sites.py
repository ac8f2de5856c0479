"""The kinds that exist, and the sites of all of them together."""

from collections.abc import Callable
from importlib import import_module

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_derplan.errors import Problems
from pp_derplan.grid.omissions import candidate_tables
from pp_derplan.grid.references import REFERENCES
from pp_derplan.grid.table import Table
from pp_derplan.resources.kind import Kind
from pp_derplan.resources.table import checked_rows

_MODULES = ["pv", "storage", "capacitor"]
KINDS: list[Kind] = [import_module(f"pp_derplan.resources.{name}").KIND for name in _MODULES]
#: Rounding to these shows six steps of 0.3 as 1.8, and not as 1.7999999999999998.
_STEP_DECIMALS = 12


class Sites(dict[Kind, pd.DataFrame]):
    """For each kind, rows like its candidates'. On a feeder they also have their ``node``."""

    def each(self, change: Callable[[pd.DataFrame], pd.DataFrame]) -> "Sites":
        return Sites({kind: change(rows) for kind, rows in self.items()})

    @property
    def empty(self) -> bool:
        return not any(map(len, self.values()))

    def column(self, name: str) -> np.ndarray:
        return np.concatenate([rows[name].to_numpy() for rows in self.values()])

    @property
    def entries(self) -> dict[Kind, np.ndarray]:
        """Where the sizes lie in a design, [site, size]."""
        return self._numbered({kind: len(kind.sizes) for kind in self})

    @property
    def weather(self) -> dict[Kind, np.ndarray]:
        """The columns of ``Steps.pv_pu`` that belong to each kind."""
        numbered = self._numbered({kind: int(bool(kind.weathered)) for kind in self})
        return {kind: places.ravel() for kind, places in numbered.items()}

    @property
    def weathered_nodes(self) -> np.ndarray:
        return np.concatenate([rows.node for kind, rows in self.items() if kind.weathered])

    def _numbered(self, per_site: dict[Kind, int]) -> dict[Kind, np.ndarray]:
        places, first = {}, 0
        for kind, count in per_site.items():
            places[kind] = first + np.arange(len(self[kind]) * count).reshape(len(self[kind]), count)
            first += places[kind].size
        return places

    def sizes(self, kind: Kind) -> np.ndarray:
        """Of sites that are built, [site, size]."""
        return self[kind][list(kind.sizes.values())].to_numpy(float)

    @property
    def design(self) -> np.ndarray:
        """Of sites that are built, all their sizes."""
        return np.concatenate([self.sizes(kind).ravel() for kind in self])

    def largest(self, kind: Kind) -> np.ndarray:
        """Of candidates, [site, size]."""
        return kind.largest(self[kind])

    def sized_as(self, sized: "Sites") -> "Sites":
        """The candidates that a plan's tables name, with their sizes."""
        return Sites({kind: self[kind].loc[rows.index].assign(**rows) for kind, rows in sized.items()})

    def built(self, design: np.ndarray) -> "Sites":
        """The candidates that a design in MW and MWh builds, with their sizes."""
        sized = Sites()
        for kind, entries in self.entries.items():
            own = np.where(kind.steps(self[kind]) > 0, design[entries].round(_STEP_DECIMALS), design[entries])
            sizes = dict(zip(kind.sizes.values(), own.T, strict=True))
            sized[kind] = self[kind].assign(**sizes)[design[entries].any(axis=1)]
        return sized


def listed_kinds(net: pandapowerNet | None = None, sites: Sites | None = None) -> list[Kind]:
    """The kinds that a printout has a place for: the usual ones, and those that the net offers or the sites have."""
    return [
        kind
        for kind in KINDS
        if kind.is_always_listed or len((net or {}).get(kind.table, ())) or (sites and len(sites[kind]))
    ]


def read_candidates(net: pandapowerNet, required: bool = True) -> Sites:
    """Checked copies of the candidates in service, with every column filled in."""
    problems = Problems()
    sites = Sites({k: checked_rows(k, Table.of(net, k.table, problems).in_service(), net.bus.index) for k in KINDS})
    for name in set(candidate_tables(net)) - {*REFERENCES, *(kind.table for kind in KINDS)}:
        if len(Table.of(net, name, problems).in_service()):
            problems.append(f"{name}: there is no such kind of plant. Take its rows out of service.")
    if sites.empty and required and not problems:
        problems.append(
            "The net has no candidates in service, so there is nothing to plan. "
            "Add some with create_pv_candidates, create_storage_candidates, create_line_upgrades or offer_upgrades."
        )
    problems.raise_if_any()
    return sites
