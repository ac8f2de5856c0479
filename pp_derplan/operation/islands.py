"""Cuts a feeder into its islands, and joins their operations again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from pp_derplan.grid.feeder import Feeder, Limits, Members, Regulator
from pp_derplan.model.steps import Steps
from pp_derplan.operation.dispatch import PRICES, TOTALS, Operation, dispatch_columns
from pp_derplan.resources.sites import Sites


@dataclass(frozen=True)
class Island:
    """One tree of a feeder. The nodes are in depth-first order, so it is a run of them."""

    whole: Feeder
    nodes: slice

    def feeder(self) -> Feeder:
        whole, nodes = self.whole, self.nodes
        by_node = {name: value[nodes] for name, value in vars(whole).items() if isinstance(value, np.ndarray | list)}
        by_node["parent"] = np.maximum(whole.parent[nodes] - nodes.start, -1)
        return Feeder(
            **by_node,  # type: ignore[arg-type]
            limits=Limits(**{kind: values[nodes] for kind, values in vars(whole.limits).items()}),
            node_of_bus=whole.node_of_bus[self._has(whole.node_of_bus)] - nodes.start,
            loads=self._rows(whole.loads),
            sgens=self._rows(whole.sgens),
            storages=self._rows(whole.storages),
            members=self._members(),
            regulators=tuple(self._regulators()),
            inverters=whole.inverters.within(nodes),
            loops=whole.loops.within(nodes),
        )

    def sites(self, sites: Sites) -> Sites:
        return sites.each(self._rows)

    def steps(self, steps: Steps, sites: Sites) -> Steps:
        """The island's part of the steps of the whole feeder and its sites."""
        customers = self._has(np.concatenate([self.whole.loads.node, self.whole.sgens.node]))
        return replace(
            steps.of_customers(customers),
            existing_storage_mva=steps.existing_storage_mva[:, self._has(self.whole.storages.node)],
            pv_pu=steps.pv_pu[:, self._has(sites.weathered_nodes)],
        )

    def _has(self, node: np.ndarray | pd.Series) -> np.ndarray:
        return np.asarray((node >= self.nodes.start) & (node < self.nodes.stop))

    def _rows(self, table: pd.DataFrame) -> pd.DataFrame:
        rows = table[self._has(table.node)]
        return rows.assign(node=rows.node - self.nodes.start)

    def _regulators(self) -> Iterator[Regulator]:
        start = self.nodes.start
        for one in self.whole.regulators:
            if start <= one.node < self.nodes.stop:
                yield replace(one, node=one.node - start, bus_node=one.bus_node - start, branches=one.branches - start)

    def _members(self) -> Members:
        members = self.whole.members
        run = slice(*np.searchsorted(members.node, [self.nodes.start, self.nodes.stop]))
        arrays = {f.name: getattr(members, f.name)[..., run] for f in fields(Members) if f.name != "element"}
        arrays["node"] = arrays["node"] - self.nodes.start
        return Members(element=members.element[run], **arrays)


def islands_of(feeder: Feeder) -> Iterator[Island]:
    starts = feeder.roots.tolist()
    for start, stop in zip(starts, [*starts[1:], feeder.n_nodes], strict=True):
        yield Island(feeder, slice(start, stop))


def joined_operation(feeder: Feeder, built: Sites, parts: Sequence[Operation]) -> Operation:
    """The islands' operations through the same cases, as that of the whole feeder."""
    first = parts[0].dispatch
    columns = dispatch_columns(feeder, built, 24 / first.index.unique("step").size)
    values = np.zeros((len(first), len(columns)))
    for part in parts:
        values[:, columns.get_indexer(part.dispatch.columns)] += part.dispatch.to_numpy()
    for price in PRICES:
        values[:, TOTALS.index(price)] = first[price]
    shedding = stacked([part.shedding for part in parts])
    row = first.index.get_indexer(pd.MultiIndex.from_frame(shedding[["case", "step"]]))
    return Operation(
        pd.DataFrame(values, first.index, columns),
        parts[0].hours_per_year,
        sum(part.operating_cost for part in parts),
        shedding.assign(row=row).sort_values(["row", "element", "index"], ignore_index=True).drop(columns="row"),
    )


def stacked(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The rows of all, renumbered. Empty tables are left out, since their columns' types mean nothing."""
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
